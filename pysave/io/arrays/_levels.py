"""Labels with gaps: the merged levels of a MultiIndex from pandas, and rows without a name."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate

import numpy as np

from pysave.io.arrays._cells import EMPTY, HEAD, NUMBER, TEXT, Cells
from pysave.io.arrays._spec import ArraySpec
from pysave.problem._labels import Labels, key

_MOST_LEVELS = 4


def joined(levels: Iterable[Labels]) -> Labels:
    """Return labels such as north,2030. An empty cell of an outer level repeats the one before."""
    *outer, inner = levels
    filled = (accumulate(level, _or_last) for level in outer)
    return tuple(map(",".join, zip(*filled, inner, strict=True)))


def _or_last(last: str, label: str) -> str:
    return label or last


def with_joined_levels(cells: Cells, wanted: ArraySpec) -> Cells | None:
    """Return the cells with one column and one row of labels, if they have several levels."""
    if not len(cells.lines):
        return None
    left, right = cells.span(0)[0], cells.span(len(cells.lines) - 1)[1]
    for start in range(min(left + _MOST_LEVELS, right - 1), left + 1, -1):
        kinds = cells.kinds[:HEAD]
        whole = kinds[:, left:start].all(axis=1) & (kinds[:, start:right] == NUMBER).all(axis=1)
        top = int(whole.argmax())
        if not whole.any() or not cells.kinds[top:, start - 1].all():
            continue
        rows = joined(cells.down(j, top) for j in range(left, start))
        heads = [i for i in range(top) if kinds[i, start]]
        heads = heads[left - start :] if heads and kinds[heads[-1], start:right].all() else []
        columns = joined(cells.across(i, start, right) for i in heads) if heads else ()
        # An inner level of numbers could be data, so something else must mark it as labels.
        inner = cells.kinds[top:, start - 1]
        sure = (inner == TEXT).all() or any(map(wanted.evidence.knows, (rows, rows[1:])))
        sure = sure or set(map(key, rows)) == set(map(key, columns))
        sure = sure or (len(heads) == 1 and not kinds[heads[0], left:start].any())
        if not sure or len(set(rows)) < len(rows):
            continue
        labels = {(i, j): "" for i in range(top, len(cells.lines)) for j in range(left, start)}
        labels |= {(i, start - 1): label for i, label in enumerate(rows, top)}
        if len(heads) < 2 or wanted.kind == "vector":
            return cells.with_labels(labels)
        labels |= {(heads[-1], j): "" for j in range(left, start)}
        labels |= {(heads[-1], j): label for j, label in enumerate(columns, start)}
        spent = np.setdiff1d(range(heads[0], top), heads[-1])  # outer levels, and their names
        return replace(cells.with_labels(labels).without(spent), skipped=cells.skipped)
    return None


def unnamed_outcomes(cells: Cells, wanted: ArraySpec) -> dict[tuple[int, int], str]:
    """Return a label, which is its position, for each outcome that lacks one among named ones."""
    numeric = np.flatnonzero((cells.kinds == NUMBER).any(axis=1)).tolist()
    if wanted.role != "values" or not numeric:
        return {}
    left = cells.span(numeric[0])[0]
    if cells.kinds[numeric[0], left] == EMPTY and cells.values[numeric[0], left + 1] == 0:
        numeric = numeric[1:]  # the header that pandas writes
    if set(cells.kinds[numeric, left]) != {TEXT, EMPTY}:
        return {}
    return {(i, left): str(k) for k, i in enumerate(numeric) if cells.kinds[i, left] == EMPTY}
