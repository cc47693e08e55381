"""The empty cells in a table of bounds, each of which is no bound."""

from dataclasses import replace

import numpy as np

from pysave.io.arrays._cells import EMPTY, NUMBER, TEXT, Cells
from pysave.io.arrays._spec import HUGE, ArraySpec
from pysave.problem._labels import key

_Places = list[tuple[int, int]]  # lines and columns


def with_named_gaps_filled(cells: Cells, wanted: ArraySpec) -> Cells:
    """Fill the gaps beside or under the labels of the unknowns, or under the header 0 of pandas."""
    if not (wanted.infinite and wanted.n and len(cells.lines)):
        return cells
    (left, right), known = cells.span(0), wanted.evidence.labels
    if right - left == 1 and cells.values[0, left] == 0:
        places = [(cells.lines[0] + 1 + k, left) for k in range(wanted.n)]
        if places[-1][0] == cells.last_line and len(cells.lines) <= wanted.n > 1:
            return _filled(cells.with_labels({(0, left): wanted.role}), places, wanted)
    side = cells.down(left, 0)
    rows = [i for i, label in enumerate(side) if key(label) in known][-wanted.n :]
    labelled = len(rows) == wanted.n > 1 and wanted.evidence.knows(tuple(side[i] for i in rows))
    if labelled and np.count_nonzero(cells.kinds[rows, left + 1 :] == NUMBER) < wanted.n:
        return _filled(cells, [(cells.lines[i], left + 1) for i in rows], wanted)
    return cells


def with_gaps_filled(cells: Cells, wanted: ArraySpec) -> Cells | None:
    """Fill the gaps of one column or one row that has a place for each unknown."""
    if not (wanted.infinite and wanted.n and len(cells.lines)):
        return None
    places = _beside(cells, wanted.n) or _under(cells, wanted) or _bare(cells, wanted.n)
    return _filled(cells, places, wanted) if places else None


def _beside(cells: Cells, n: int) -> _Places:
    if len(cells.lines) < n:
        return []
    top = len(cells.lines) - n
    left, right = cells.span(top)
    side = cells.kinds[top:, left]
    counted = any(np.array_equal(cells.values[top:, left], np.arange(n) + k) for k in (0, 1))
    labelled = (side == TEXT).all() or (counted and cells.span(0)[1] == left + 2)
    return [(k, left + 1) for k in cells.lines[top:]] if labelled and right <= left + 2 else []


def _under(cells: Cells, wanted: ArraySpec) -> _Places:
    for i in range(len(cells.lines))[-2:]:
        columns = np.flatnonzero(cells.kinds[i])[-(wanted.n or 0) :]
        labels = tuple(cells.text(i, j) for j in columns)
        worded = (cells.kinds[i, columns] == TEXT).all() or wanted.evidence.knows(labels)
        if len(columns) == wanted.n and worded:
            line = max(cells.lines[-1], cells.lines[i] + 1)
            return [(line, j) for j in columns]
    return []


def _bare(cells: Cells, n: int) -> _Places:
    """Without labels, the entries start in the file's first cell, or below its last words."""
    worded = cells.lines[(cells.kinds == TEXT).any(axis=1)]
    start = max((*worded[-1:], *cells.skipped, 0)) + 1
    i, j = np.nonzero(cells.kinds == NUMBER)
    if not i.size or cells.lines[i[0]] < start:
        return []
    # A sheet may not store its last empty cells. But one number alone is a bound for all.
    short, wide = cells.sheet and i.size > 1, not cells.sheet and cells.widths[-1] == n
    if (
        np.ptp(j) == 0
        and cells.lines[-1] < start + n
        and (short or cells.last_line == start + n - 1)
    ):
        return [(start + k, j[0]) for k in range(n)]
    if np.ptp(i) == 0 and not cells.first_column and (short or wide) and j[-1] < n:
        return [(cells.lines[-1], k) for k in range(n)]
    return []


def _filled(cells: Cells, places: _Places, wanted: ArraySpec) -> Cells:
    """Return the cells with an infinite bound in each of the places that is empty."""
    where, columns = (np.array(axis) for axis in zip(*places, strict=True))
    lines = np.union1d(cells.lines, where)
    old, width = np.searchsorted(lines, cells.lines), cells.kinds.shape[1]
    values = np.full((len(lines), max(width, columns.max() + 1)), np.nan)
    kinds, widths = np.zeros(values.shape, np.int8), np.full(len(lines), columns.max() + 1)
    values[old, :width], kinds[old, :width] = cells.values, cells.kinds
    rows = np.searchsorted(lines, where)
    empty = kinds[rows, columns] == EMPTY
    gaps = rows[empty], columns[empty]
    if not empty.any():
        return cells
    values[gaps], kinds[gaps] = HUGE if wanted.role == "upper" else -HUGE, NUMBER
    return replace(cells, values=values, kinds=kinds, lines=lines, widths=widths)
