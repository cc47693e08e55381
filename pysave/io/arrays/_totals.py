"""What stands around the data of a table: footnotes, and rows that sum up the others."""

import re
from collections.abc import Collection
from functools import partial
from itertools import product, takewhile
from typing import Any

import numpy as np

from pysave._display import few
from pysave.io.arrays._cells import EMPTY, FAULT, HEAD, NEARLY_A_NUMBER, NUMBER, TEXT, Cells
from pysave.io.arrays._spec import Ambiguous, ArraySpec, for_one_file
from pysave.linalg._matrices import Array
from pysave.problem._labels import Labels, key

_NOTE = re.compile(r"(?i)(?:(?:data )?sources?|notes?|quelle|fuente|nb|units?) ?: *\S|[*†]+ ?\w")
_TOTAL = re.compile(r"(?:grand |sub-?)?totals?|sum(?:me)?")
_MEAN = re.compile(r"mean|average")
# These count only where the numbers bear them out.
_STATISTIC = re.compile(
    r"(?:\w+ )?(?:sub)?(?:totals?|sum)\b.*|all|overall|margin|.*gesamt.*|somme|suma|totale|σ|∑|"
    r"avg|mittel\w*|moyenne|media|median|min(?:imum)?|max(?:imum)?|count|n|var(?:iance)?|"
    r"sd|st(?:d|andard)?\.? ?(?:dev\w*)?|\d\d%"
)
_FIGURES: dict[str, Any] = {"mi": np.min, "ma": np.max, "me": np.median, "s": np.std, "v": np.var}
_ROUNDED = 5e-3  # a summary may be shown to three digits
_EXACT = 1e-9  # without a label, only a sum to every digit is evidence
_FEW = 4  # scenarios, among which one is often called average, and is that too
_NO_ACCIDENT = 6  # rows, from which on one does not equal their sum by chance


def without_notes(cells: Cells) -> Cells:
    """Drop the last rows if they read as notes, or are words after an empty row."""
    kinds, end = cells.kinds, len(cells.lines)
    for i in range(end - 1, max(end - HEAD, 0), -1):
        j = int(np.argmax(kinds[i] != EMPTY))
        if kinds[i, j] != TEXT or NEARLY_A_NUMBER.fullmatch(cells.text(i, j)):
            break
        if _NOTE.match(" ".join(cells.across(i, j, j + 3))):
            end = i if i == end - 1 else end
            if end == i:
                continue
        above = kinds[:i][(kinds[:i] == NUMBER).any(axis=1)][-1:] == NUMBER
        under = kinds[i : i + 1][above] if above.size else kinds[i]
        prose = TEXT in under or (EMPTY in under and cells.text(i, j).count(" ") > 1)
        if not prose and (NUMBER in kinds[i] or FAULT in kinds[i]):
            break
        if (
            above.size
            and cells.lines[i] > cells.lines[i - 1] + 1
            and not (kinds[i:end, above[0]] == NUMBER).all(axis=1).any()
        ):
            end = i
    return cells.without(range(end, len(cells.lines)))


def without_summaries(
    cells: Cells, top: int, columns: Array, wanted: ArraySpec, data: Collection[str] = ()
) -> Cells:
    """Drop the summaries above and below the data. Rows with a label in `data` are none."""
    count, first = len(cells.lines) - top, cells.span(top)[0]
    if wanted.layout.totals is not None or count < 2:
        return cells.without([-1] if wanted.layout.totals and count > 1 else [])
    values = cells.values[top:, columns]
    if (cells.kinds[top:, first] == EMPTY)[0] and not wanted.by_name:  # a header of numbers
        top, count, values = top + 1, count - 1, values[1:]
    labels = [""] * count
    for i in np.flatnonzero((cells.kinds[top:, : columns[-1]] == TEXT).any(axis=1)).tolist():
        labels[i] = key(cells.text(top + i, int(np.argmax(cells.kinds[top + i] == TEXT))))
    known = {*wanted.evidence.labels, *data}
    if wanted.optional and count <= _FEW:
        known |= {word for word in labels if not _TOTAL.fullmatch(word.rstrip(":"))}
    apart = np.flatnonzero(np.diff(cells.lines[top:]) > 1) + 1
    found = summaries(labels, values, known, int(apart[0]) if apart.size == 1 else count)
    for i in sorted({0, count - 1} - set(found)):
        word = "" if labels[i] in known else labels[i].rstrip(":")
        if (i and _MEAN.fullmatch(word)) or (
            _TOTAL.fullmatch(word) and (i or wanted.kind == "table")
        ):
            raise summary_error(cells, top + i)
    if wanted.kind == "table":
        if not found and count > _NO_ACCIDENT and is_sum(values, _NO_ACCIDENT):
            raise summary_error(cells, -1)
        _check_subtotals(cells, top, labels, values, found)
    return cells.without([top + i for i in found])


def summaries(labels: list[str], values: Array, known: Collection[str], apart: int) -> list[int]:
    """Return the rows at either end whose labels and numbers both say that they are summaries.

    The rows from `apart` on stand after an empty row.
    """
    count = len(labels)
    numbered = count > 4 and all(re.search(r"\d", label) for label in labels[1:4])

    def is_suspect(i: int, below: bool) -> bool:
        word = labels[i].rstrip(":.")
        odd = (numbered and not re.search(r"\d", word)) or (bool(word) and apart <= i)
        return labels[i] not in known and (_is_worded(word) or (below and odd))

    below = list(takewhile(partial(is_suspect, below=True), range(count - 1, 0, -1)[:HEAD]))
    above = list(takewhile(partial(is_suspect, below=False), range(count - len(below) - 1)[:HEAD]))
    # The data may themselves begin or end with such a word, so fewer rows are tried in turn.
    for last, first in product(range(len(below), -1, -1), range(len(above), -1, -1)):
        rows, core = above[:first] + below[:last], values[first : count - last]
        if not rows:
            continue
        set_off = 0 < count - last == apart and len(core) > max(last, 2)
        if not (set_off or numbered or all(_is_worded(labels[i].rstrip(":.")) for i in rows)):
            continue
        borne = [_sums_up(labels[i], values[i], core, set_off and last > 0) for i in rows]
        block = (set_off or 2 < last < len(core)) and any(borne[first:])
        if all(borne) or (block and all(borne[:first])):
            return sorted(rows)
    return []


def _is_worded(word: str) -> bool:
    return any(words.fullmatch(word) for words in (_TOTAL, _MEAN, _STATISTIC))


def _sums_up(label: str, row: Array, core: Array, set_off: bool) -> bool:
    word, full = label.rstrip(":."), ~np.isnan(row) & ~np.isnan(core).any(axis=0)
    if not full.any():
        return bool(_TOTAL.fullmatch(word) and np.isnan(row).all())
    row, core = row[full], core[:, full]
    if len(core) < 2:
        return bool(_TOTAL.fullmatch(word)) and np.array_equal(row, core[0])
    with np.errstate(all="ignore"):
        known = [core.sum(axis=0)]
        if set_off or _is_worded(word):  # a scenario named base is often the mean of the others
            known.append(core.mean(axis=0))
        if len(core) > 2 and _is_worded(word):
            known += [f(core, axis=0) for start, f in _FIGURES.items() if word.startswith(start)]
            known += [core.std(axis=0, ddof=1)] * word.startswith("s")
            known += [np.full(row.size, len(core))] * (word == "count")
        sure = _TOTAL.fullmatch(word) or _MEAN.fullmatch(word)
        if not (sure or (row.any() and np.ptp(core, axis=0).any())):
            return False
        rounded = _is_worded(word) and len(word) > 1
        slack = _ROUNDED * abs(row) * rounded + _EXACT * abs(core).max(axis=0)
        return any((abs(figure - row) <= slack).all() for figure in known)


def is_sum(values: Array, least: int) -> bool:
    """Return whether the last row is the sum of the others, with `least` terms in each column."""
    with np.errstate(all="ignore"):
        if not (values[-1].all() and np.allclose(values[:-1].sum(axis=0), values[-1], _EXACT, 0)):
            return False
    return bool(np.count_nonzero(values[:-1], axis=0).min() >= least)


def _check_subtotals(
    cells: Cells, top: int, labels: list[str], values: Array, found: list[int]
) -> None:
    start = 0
    for i, label in enumerate(labels):
        if "total" in label or "sum" in label:
            if i not in found and i > start + 1 and is_sum(values[start : i + 1], 0):
                raise summary_error(cells, top + i)
            start = i + 1


def summary_error(cells: Cells, i: int) -> Ambiguous:
    return Ambiguous(
        f"Row {cells.lines[i]} sums up the others, or seems to. Remove it, or if it is data, "
        f"give totals = false ({for_one_file('totals', 'false')})."
    )


def left_out(cells: Cells, top: int, head: int | None, columns: Labels) -> tuple[str, ...]:
    """Name the rows that are neither data nor their header, and these columns."""
    lines = sorted({*cells.skipped, *(int(cells.lines[i]) for i in range(top) if i != head)})
    named = ("row", list(map(str, lines))), ("column", list(map(repr, columns)))
    return tuple(listing(kind, names) for kind, names in named if names)


def listing(kind: str, names: list[str]) -> str:
    return f"{kind}{'s' * (len(names) > 1)} {few(names)}"
