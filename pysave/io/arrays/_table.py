"""Choosing among the readings of a table, and refusing where two remain."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.io.arrays._block import block
from pysave.io.arrays._cells import EMPTY, FAULT, HEAD, NUMBER, TEXT, Cells
from pysave.io.arrays._columns import named, triplets
from pysave.io.arrays._notes import is_like, told_as_words, without_notes
from pysave.io.arrays._spec import Ambiguous, ArraySpec, ParsedArray

_DATE = re.compile(r"\d+/\d+|\(\d+\)")


def agreed(readings: Iterable[Cells], wanted: ArraySpec, *, commas: bool) -> ParsedArray:
    """Return the table, if every reading that makes sense gives the same numbers.

    `commas` says whether the file has a comma between digits.
    """
    found: list[ParsedArray] = []
    failures = []
    for cells in readings:
        try:
            found.append(replace(_read(cells, wanted), comma=commas and cells.decimal == ","))
        except InputError as error:
            failures.append((int((cells.kinds == FAULT).sum()), error))
    if not found:
        raise min(failures, key=lambda failure: failure[0])[1]
    evidence = wanted.evidence
    favoured = [f for f in found if (f.comma if evidence.comma else evidence.knows(f.rows))]
    found = favoured or found
    first, *others = (
        f.values.data if sparse.issparse(f.values) else f.values.ravel() for f in found
    )
    for other in others:
        if not np.array_equal(first, other, equal_nan=True):
            k = np.argmax(abs(first - other) > 0) if first.size == other.size else 0
            raise Ambiguous(
                f"Its decimal mark is ambiguous: number {k + 1} may be {first[k]:.15g} or "
                f"{other[k]:.15g}. Give --decimal point or --decimal comma (for this file alone, "
                'FILE,decimal=comma or { file = "FILE", decimal = "comma" }).'
            )
    return found[0]


def _read(cells: Cells, wanted: ArraySpec) -> ParsedArray:
    cells, doubts = without_notes(cells, wanted)
    return _doubted(_laid_out(cells, wanted), doubts)


def _doubted(found: ParsedArray, doubts: list[str]) -> ParsedArray:
    return replace(found, doubts=(*found.doubts, *doubts))


def _laid_out(cells: Cells, wanted: ArraySpec) -> ParsedArray:
    if wanted.by_name:
        return named(cells, wanted)
    if wanted.kind == "matrix" and (listed := triplets(cells, wanted)):
        return listed
    cells = _with_mixed_labels(cells, wanted)
    try:
        return block(cells, wanted)
    except Ambiguous:
        raise
    except InputError:
        count = _titles(cells)
        others = [cells.without(range(count))] if count else []
        for other in *others, *filter(None, map(_with_dates, [cells, *others])):
            with suppress(InputError):
                titles = range(len(cells.lines) - len(other.lines))
                numbered = [i for i in titles if is_like(cells.kinds[i], cells.kinds[-1])]
                return _doubted(block(other, wanted), told_as_words(cells, numbered, "a title"))
        raise


def _with_mixed_labels(cells: Cells, wanted: ArraySpec) -> Cells:
    """Return the cells with labels such as slack, 1, 2 all as text, if they are surely labels."""
    kinds = cells.kinds
    left, right = cells.span(len(kinds) - 1) if len(kinds) else (0, 0)
    if (
        right - left < 2
        or not np.isin(kinds[-max(wanted.n or 0, right) :, left], (TEXT, FAULT)).any()
    ):
        return cells
    for top in range(min(HEAD, len(kinds) - 1)):
        down, across = kinds[top:, left], kinds[top - 1, left + 1 : right]
        if not down.all() or NUMBER not in down or not np.isin(down, (TEXT, FAULT)).any():
            continue
        labels = cells.down(left, top)
        mirrored = top > 0 and sorted(labels) == sorted(cells.across(top - 1, left + 1, right))
        cornered = top > 0 and not kinds[top - 1, left] and (across == TEXT).all()
        if mirrored or cornered or wanted.evidence.knows(labels):
            places = [(i, left) for i in range(top, len(kinds))]
            return _as_text(
                cells, places + [(top - 1, j) for j in range(left + 1, right) if mirrored]
            )
    return cells


def _as_text(cells: Cells, places: list[tuple[int, int]]) -> Cells:
    texts = cells.texts | {(cells.lines[i], j): cells.text(i, j) for i, j in places}
    values, kinds, where = cells.values.copy(), cells.kinds.copy(), tuple(np.transpose(places))
    values[where], kinds[where] = np.nan, TEXT
    return replace(cells, values=values, kinds=kinds, texts=texts)


def _with_dates(cells: Cells) -> Cells | None:
    """Return the cells with 1/3 and (2) as labels, if there are any such."""
    places = [place for place, text in cells.texts.items() if _DATE.fullmatch(text)]
    rows = {line: i for i, line in enumerate(cells.lines.tolist())} if places else {}
    places = [(rows[line], j) for line, j in places if line in rows]
    return _as_text(cells, places) if places else None


def _titles(cells: Cells) -> int:
    """Count the first rows if they are titles, though a cell such as a year is a number."""
    for i in range(1, min(HEAD, len(cells.lines) - 1)):
        kinds, inside = cells.kinds[: i + 1], cells.kinds[-1] == NUMBER
        j = int(np.argmax(kinds[-2] != EMPTY))
        if kinds[-2, j] != TEXT or (kinds[:-1] == NUMBER).sum() > 2:
            break
        header = (kinds[-1, inside] == TEXT).all() and kinds[-1, j] in (TEXT, EMPTY)
        apart = cells.lines[i] > cells.lines[i - 1] + 1
        prose = " " in cells.text(i - 1, j) or cells.text(i - 1, j).endswith(":")
        unlike = not (cells.kinds[-1] == kinds[-2]).all()
        if NUMBER in kinds[:-1] and (header or (apart and (prose or unlike))):
            return i
    return 0
