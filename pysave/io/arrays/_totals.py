"""Rows or columns that sum up the others.

A row is a summary if its label is a word for one and its numbers are that summary of the others.
Each that is left out, and each that looks like one and is kept, is told in a doubt.
"""

import re
from collections.abc import Callable, Collection, Sequence
from itertools import product, takewhile
from typing import Any

import numpy as np

from pysave.io.arrays._cells import EMPTY, HEAD, NUMBER, TEXT, Cells
from pysave.io.arrays._notes import listing, told_as_words
from pysave.io.arrays._spec import Ambiguous, ArraySpec, for_one_file
from pysave.linalg._matrices import Array
from pysave.problem._labels import key

_TOTAL = r"(?:grand |sub-?)?totals?|sum(?:me)?"
_SUM = rf"(?:.+ )?(?:{_TOTAL})\b.*|.*gesamt.*|somm[ae]|sum+a|tota(?:le|al)|yhteensä|итого|合計|σ|∑"
_SUMMARIES: dict[str, Callable[..., Any]] = {
    rf"{_SUM}|all|overall|margin": np.sum,
    r"mean|average|avg|mittel\w*|moyenne|media|all|overall": np.mean,
    r"median": np.median,
    r"min(?:imum)?": np.min,
    r"max(?:imum)?": np.max,
    r"count": np.size,
    r"var(?:iance)?": np.var,
    r"sd|st(?:d|andard)?\.? ?(?:dev\w*)?": np.std,
}
_WORD = re.compile("|".join((*_SUMMARIES, "n")))  # N may be north, so it goes only with others
_ROUNDED = 5e-3  # a computed summary may be shown to three digits
_EXACT = 1e-9
_FEW = 4  # scenarios, among which one is often called average, and is that too
_MANY = 3  # rows, with fewer of which an extreme or an unnamed sum is met by chance
_IF_DATA = f"give totals = false ({for_one_file('totals', 'false')})."


def without_summaries(
    cells: Cells, top: int, columns: Array, wanted: ArraySpec, data: Collection[str] = ()
) -> tuple[Cells, list[str]]:
    """Drop the summaries above and below the data. Rows with a label in `data` are none."""
    count, first = len(cells.lines) - top, cells.span(top)[0]
    if wanted.layout.totals is not None or count < 2:
        return cells.without([-1] if wanted.layout.totals and count > 1 else []), []
    if cells.kinds[top, first] == EMPTY and not wanted.by_name:  # a header of numbers
        top, count = top + 1, count - 1
    values, labels = cells.values[top:, columns], [""] * count
    for i in np.flatnonzero((cells.kinds[top:] == TEXT).any(axis=1)).tolist():
        labels[i] = cells.text(top + i, int(np.argmax(cells.kinds[top + i] == TEXT)))
    words, size = as_words(labels, {*wanted.evidence.labels, *data}), wanted.n
    apart = np.flatnonzero(np.diff(cells.lines[top:]) > 1) + 1
    found = summaries(words, values, size, int(apart[0]) if apart.size == 1 else count)
    if wanted.optional and count <= _FEW:
        found = [i for i in found if re.fullmatch(_TOTAL, words[i])]
    if re.fullmatch(_TOTAL, words[-1]) and count - 1 not in found:
        raise Ambiguous(
            f"Row {cells.lines[-1]} sums up the others, or seems to. "
            f"Remove it, or if it is data, {_IF_DATA}"
        )
    kept = lookalikes(words, values, size)
    if wanted.optional:  # a scenario that changes nothing, or a note
        kept += np.flatnonzero(np.isnan(values).all(axis=1)).tolist()
    names = {i: f"{cells.lines[top + i]} {labels[i]!r}".removesuffix(" ''") for i in found + kept}
    return cells.without([top + i for i in found]), told("row", names, found)


def outcome_rows(
    cells: Cells, top: int, columns: Array, weights: list[int], wanted: ArraySpec
) -> tuple[Cells, tuple[str, ...]]:
    """Keep the outcomes of a table that is read by name. Probabilities of sum 1 settle them."""
    titles = [i for i in range(top - 1) if NUMBER in cells.kinds[i, columns]]
    doubts = told_as_words(cells, titles, "a title")
    if weights:
        last = range(len(cells.lines) - 1, top, -1)
        notes = sorted(takewhile(lambda i: not cells.kinds[i, columns].any(), last))
        cells, doubts = cells.without(notes), doubts + told_as_words(cells, notes, "a note")
        if np.isclose(cells.values[top:, weights[0]].sum(), 1):
            return cells, tuple(doubts)
    cells, more = without_summaries(cells, top, columns, wanted)
    return cells, (*doubts, *more)


def as_words(labels: Sequence[str], data: Collection[str]) -> list[str]:
    """Return the labels as they are compared, but none for those that are known to name `data`."""
    return ["" if not label or key(label) in data else key(label).rstrip(":.") for label in labels]


def summaries(words: list[str], values: Array, size: int | None, apart: int) -> list[int]:
    """Return the summaries at either end. The rows from `apart` on stand after an empty row."""
    count = len(words)
    if count == size:
        return []
    spare = count - 1 == size or count - 1 == apart >= _MANY  # so its label may be any word
    if spare and words[-1] and _agree(values[-1], values[:-1].sum(axis=0)):
        return [count - 1]
    last_rows = range(count - 1, 0, -1)[:HEAD]
    below = list(takewhile(lambda i: i >= apart or _WORD.fullmatch(words[i]), last_rows))
    above = list(takewhile(lambda i: _WORD.fullmatch(words[i]), range(count - len(below) - 1)))
    # The data may themselves begin or end with such a word, so fewer rows are tried in turn.
    for last, first in product(range(len(below), -1, -1), range(len(above[:HEAD]), -1, -1)):
        rows, others = above[:first] + below[:last], values[first : count - last]
        borne = [_is_summary(words[i], values[i], others) for i in rows]
        block = len(others) > max(last, 2) and (count - last == apart or last >= _MANY)
        if rows and (all(borne) or (block and any(borne[first:]) and all(borne[:first]))):
            return sorted(rows)
    if re.fullmatch(_TOTAL, words[-1]):  # a grand total does not count the subtotals
        others = np.delete(values[:-1], _subtotals(values[:-1]), axis=0)
        return [count - 1] if len(others) and _is_summary(words[-1], values[-1], others) else []
    return []


def _is_summary(word: str, row: Array, others: Array) -> bool:
    full = ~np.isnan(row) & ~np.isnan(others).any(axis=0)
    if not full.any() or len(others) < 2:
        return bool(re.fullmatch(_TOTAL, word)) and _agree(row[full], others[0, full])
    row, others = row[full], others[:, full]
    if word in ("all", "overall") and not np.ptp(others, 0).any():  # equal rows are no evidence
        return bool(row.any()) and _agree(row, others.sum(axis=0), _ROUNDED)
    for f in (f for words, f in _SUMMARIES.items() if re.fullmatch(words, word)):
        if f in (np.min, np.max, np.size) and len(others) < _MANY:
            continue
        slack = _EXACT if f in (np.min, np.max) else _ROUNDED
        for sample in [{}, {"ddof": 1}] if f in (np.std, np.var) else [{}]:
            if _agree(row, f(others, axis=0, **sample), slack, abs(others).max(axis=0)):
                return True
    return False


def _agree(row: Array, figure: Array, slack: float = _EXACT, scale: Array | float = 0) -> bool:
    return bool((abs(figure - row) <= slack * abs(row) + _EXACT * scale).all())


def lookalikes(words: list[str], values: Array, size: int | None) -> list[int]:
    """Return the rows that may be summaries by their label alone, or by their numbers alone."""
    count = len(words)

    def is_suspect(i: int) -> bool:
        if re.fullmatch(r"(?:min|max)\w*|n", words[i]):  # data, unless another row reaches it
            return bool((values == values[i]).all(axis=1).sum() > 1)
        return count > _FEW + 1 or i in (0, count - 1) or bool(re.fullmatch(_SUM, words[i]))

    def stands_out(i: int) -> bool:  # day 3 after day 2 is no subtotal, whatever its numbers
        return re.sub(r"\d", "", words[i]) != re.sub(r"\d", "", words[abs(i - 1)])

    worded = [i for i, word in enumerate(words) if word and _WORD.fullmatch(word)]
    rows = list(filter(is_suspect, worded[:HEAD] + worded[-HEAD:]))
    if size or count <= _MANY:
        return rows
    if any(words) and (sums := _subtotals(values)) and sums[-1] >= _MANY:
        rows += filter(stands_out, sums)
    if np.count_nonzero(values, axis=0).min() > (_MANY if any(words) else 2 * _MANY):
        ends = [i for i in (0, count - 1) if stands_out(i) or not words[i]]
        rows += [i for i in ends if _agree(2 * values[i], values.sum(axis=0))]
    return rows


def _subtotals(values: Array) -> list[int]:
    """Return the rows that are the sum of two or more above, back to the top or another such."""
    values = np.nan_to_num(values)
    sums, found = np.r_[0, np.cumsum(values.sum(axis=1))].tolist(), list[int]()
    starts = [0]
    for i in range(2, len(values)):
        own = sums[i + 1] - sums[i]
        for start in starts[-_MANY:]:  # the latest may have been met by chance
            near = abs(sums[i] - sums[start] - own) < _ROUNDED * abs(own)
            terms = values[start:i]
            if near and terms.any(axis=1).sum() > 1 and _agree(values[i], terms.sum(axis=0)):
                found = [*(k for k in found if k < start), i]
                starts.append(i + 1)
                break
    return found


def told(kind: str, names: dict[int, str], dropped: Collection[int]) -> list[str]:
    """Return the doubts on these rows or columns, of which some were dropped."""
    doubts = []
    if gone := [names[i] for i in sorted(dropped)]:
        doubts.append(f"Left out as a summary: {listing(kind, gone)}. If that is data, {_IF_DATA}")
    if kept := [names[i] for i in sorted(names) if i not in dropped]:
        doubts.append(
            f"Read as data, though it may be a subtotal, a summary or a note: "
            f"{listing(kind, kept)}. Remove it, or if it is data, {_IF_DATA}"
        )
    return doubts
