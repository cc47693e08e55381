"""Tables that are read by the names of their columns: observations, scenarios and triplets."""

import re
import unicodedata

import numpy as np
from scipy import sparse

from pysave._errors import InputError, unknown
from pysave.io.arrays._cells import EMPTY, HEAD, NUMBER, TEXT, Cells
from pysave.io.arrays._levels import joined
from pysave.io.arrays._notes import left_out
from pysave.io.arrays._spec import ArraySpec, ParsedArray, check_size
from pysave.io.arrays._totals import outcome_rows
from pysave.problem._labels import Labels, key

PROBABILITY = ("probability", "probabilities", "prob")
_NAME = re.compile(r"|#|names?|(?:scenario|case)s?(?:[ _]\w+)?|id|index|label|year|unnamed: 0")
_TRIPLET = (
    re.compile(r"i|r|rows?(?:[ _]?(?:index|idx|id))?|from|equation"),
    re.compile(r"j|c|col(?:umn)?s?(?:[ _]?(?:index|idx|id))?|to|variable"),
    re.compile(r"v|x|val(?:ue)?s?|data|entry|coef\w*|weight|[abm](?:[_(\[]?i,? ?j[)\]]?)?"),
)


def folded_name(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().lstrip("#%\ufeff").split())


def named(cells: Cells, wanted: ArraySpec) -> ParsedArray:
    """Return the named columns. The others may hold anything."""
    if not len(cells.lines):
        raise InputError("It is empty. Give a table with a row of column names.")
    head = _header(cells, wanted)
    names, top = cells.across(head), head + 1
    taken = _places(names, wanted, cells.lines[head])
    if top == len(cells.lines):
        raise InputError("It has no rows below its column names. Give at least one.")
    # A cell with no name above it means that the names may stand over the wrong columns.
    beyond = cells.kinds[top:, cells.span(head, top)[1] :] != EMPTY
    if beyond.any() and not cells.sheet:
        raise InputError(
            f"Row {cells.lines[top + int(beyond.any(axis=1).argmax())]} has more cells than the "
            f"header in row {cells.lines[head]}. "
            "Name every column, and quote a cell that holds the separator."
        )
    columns = np.array(list(taken.values()))
    weights = [j for name, j in taken.items() if name in PROBABILITY]
    cells, doubts = outcome_rows(cells, top, np.sort(columns), weights, wanted)
    cells.check_filled(top, columns, gaps=bool(wanted.optional))
    cells.check_filled(top, weights)
    cells.check_unbroken(top, columns[0])
    others = [j for j in range(*cells.span(head)) if j not in taken.values()]
    rows, used = _row_names(cells, top, {j: names[j] for j in others}, columns.min(), wanted)
    others = [j for j in others if j not in used and cells.kinds[top:, j].any()]
    unused = tuple(names[j] for j in others if NUMBER in cells.kinds[top:, j] and names[j])
    dropped = left_out(cells, top, head, tuple(names[j] for j in others if names[j]))
    return ParsedArray(
        cells.values[top:, columns], rows, tuple(taken), dropped, doubts, unused=unused
    )


def _header(cells: Cells, wanted: ArraySpec) -> int:
    sought = set(map(folded_name, wanted.columns + wanted.optional))
    # The header stands above the first row that is like the last, or is itself the first row.
    like_last = (cells.kinds[:100] == cells.kinds[-1]).all(axis=1)
    above = max(int(like_last.argmax()), 1) if like_last.any() else len(like_last)

    def merit(i: int) -> tuple[int, int]:  # a title may repeat a name, but has fewer cells
        names = set(map(folded_name, cells.across(i)))
        return len(names & sought), int((cells.kinds[i] == TEXT).sum())

    best = max(range(above), key=merit)
    if merit(best)[0]:
        return best
    later = max(range(min(HEAD, len(cells.lines))), key=merit)  # its names may be numbers
    return later if merit(later)[0] and TEXT in cells.kinds[later] else best


def _places(names: Labels, wanted: ArraySpec, line: int) -> dict[str, int]:
    exact: dict[str, list[int]] = {}
    folded: dict[str, list[int]] = {}
    for j, name in enumerate(names):
        exact.setdefault(name, []).append(j)
        if name not in wanted.optional:
            folded.setdefault(folded_name(name), []).append(j)
    places = {}
    for name in wanted.columns + wanted.optional:
        alike = exact.get(name) or folded.get(folded_name(name), [])
        if len(alike) > 1:
            raise InputError(f"Row {line} has two columns named {name!r}. Rename one.")
        if alike:
            places[name] = alike[0]
        elif name in wanted.columns:
            raise unknown("column", name, filter(None, names))
    if not places:
        raise unknown("column", next(filter(None, names[::-1])), wanted.optional)
    return places


def _row_names(
    cells: Cells, top: int, others: dict[int, str], left: int, wanted: ArraySpec
) -> tuple[Labels | None, list[int]]:
    """Return the labels of the rows, and which of the `others` columns hold them.

    The data begin in the column `left`. Labels may have gaps, or several levels.
    """
    levels = [j for j in others if j < left and cells.kinds[top:, j].any()]
    merged = (
        len(levels) > 1 and cells.kinds[top, levels[0]] and not cells.kinds[top:, levels[0]].all()
    )
    if merged and cells.kinds[top:, levels[-1]].all():
        sides = [cells.down(j, top) for j in levels]
        if len(set(sides[-1])) < len(set(labels := joined(sides))) == len(labels):
            return labels, levels
    best: tuple[tuple[bool, ...], Labels | None, list[int]] = (), None, []
    for j, name in others.items():
        kinds, titled = cells.kinds[top:, j], bool(_NAME.fullmatch(key(name)))
        whole = bool(kinds.all())
        gapped = wanted.kind == "table" and kinds.any() and (j < left or (titled and name))
        if (whole or gapped) and (titled or TEXT in kinds or wanted.kind == "vector"):
            labels = cells.down(j, top)
            known = wanted.kind == "vector" and wanted.evidence.knows(labels)
            worded, distinct = TEXT in kinds, len(set(labels)) == len(labels)
            merit = known, titled and bool(name), worded and distinct, titled, worded
            if any(merit) and (whole, *merit) > best[0]:
                best = (whole, *merit), labels, [j]
    return best[1:]


def triplets(cells: Cells, wanted: ArraySpec) -> ParsedArray | None:
    """Return the sparse matrix, if the header says that each row is a place and its entry."""
    for head in range(min(HEAD, len(cells.lines) - 1)):
        if len(used := np.flatnonzero(cells.kinds[head]).tolist()) == 3:
            names = [folded_name(cells.text(head, j)) for j in used]
            places = [
                [j for j, k in zip(used, names, strict=True) if p.fullmatch(k)] for p in _TRIPLET
            ]
            if all(len(place) == 1 for place in places):
                return _assembled(cells, head, [place[0] for place in places], wanted)
    return None


def _assembled(
    cells: Cells, head: int, columns: list[int], wanted: ArraySpec
) -> ParsedArray | None:
    top = head + 1
    labels: list[Labels] = [(), ()]
    doubts: tuple[str, ...] = ()
    places = cells.values[top:, columns[:2]]
    if (places < 0).any() or (places % 1 > 0).any():
        return None
    cells.check_filled(top, columns[2:])
    if not cells.kinds[top:, columns].all():
        cells.check_filled(top, columns)
    axes = [cells.down(j, top) for j in columns[:2]] if np.isnan(places).any() else []
    if axes:
        if set(map(key, axes[0])) & set(map(key, axes[1])):
            labels = [_distinct(axes[0] + axes[1])] * 2
        else:
            labels = list(map(_distinct, axes))
        where = [{key(label): k for k, label in enumerate(side)} for side in labels]
        places = np.array(
            [[at[key(c)] for c in axis] for at, axis in zip(where, axes, strict=True)]
        ).T
        shape = len(where[0]), len(where[1])
    else:
        base = int(places.min() > 0)
        shape = (max(wanted.n or 0, int(places.max()) + 1 - base),) * 2
        if base and places.max() < shape[0]:
            doubts = ("Its rows and columns are taken to count from 1.",)
        places = places - base
    check_size(shape, len(places))
    entries = cells.values[top:, columns[2]]
    M = sparse.csr_array((entries, tuple(places.astype(np.int64).T)), shape)
    if M.nnz < len(entries):
        again = np.setdiff1d(range(len(places)), np.unique(places, axis=0, return_index=True)[1])
        raise InputError(f"Row {cells.lines[top + again[0]]} repeats a place. List each once.")
    return ParsedArray(
        M, labels[0] or None, labels[1] or None, left_out(cells, top, head, ()), doubts
    )


def _distinct(labels: Labels) -> Labels:
    first: dict[str, str] = {}
    for label in labels:
        first.setdefault(key(label), label)
    return tuple(first.values())
