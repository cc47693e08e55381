"""Choosing among the readings of a table, and refusing where two remain."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.io.arrays._block import block
from pysave.io.arrays._bounds import with_gaps_filled, with_named_gaps_filled
from pysave.io.arrays._cells import EMPTY, FAULT, HEAD, NUMBER, TEXT, Cells
from pysave.io.arrays._columns import named, triplets
from pysave.io.arrays._levels import unnamed_outcomes, with_joined_levels
from pysave.io.arrays._notes import is_like, told_as_words, without_notes
from pysave.io.arrays._spec import Ambiguous, ArraySpec, ParsedArray

_DATE = re.compile(r"\d+/\d+|\(\d+\)")
_DRESSED = re.compile(r"\d+ ?/ ?\d+|.*[$€£¥₹].*")  # a number, or a label such as 1/3 or $5
_UNIT = re.compile(r"[-–—]+|[(\[].*[)\]]|%|[^\W\d][\w/^·*]{0,5}|[$€£¥₹°]\D*|")


def agreed(readings: Iterable[Cells], wanted: ArraySpec, *, commas: bool) -> ParsedArray:
    """Return the table, if every reading that makes sense gives the same numbers.

    `commas` says whether the file has a comma between digits.
    """
    read: list[tuple[Cells, ParsedArray]] = []
    failures = []
    for cells in readings:
        try:
            read.append((cells, _read(cells, wanted)))
        except InputError as error:
            failures.append((cells, error))
    if not (read or any(isinstance(error, Ambiguous) for _, error in failures)):
        read = [(cells, f) for cells, _ in failures if (f := _read_otherwise(cells, wanted))]
    if not read:
        raise min(failures, key=lambda failure: (failure[0].kinds == FAULT).sum())[1]
    found = [replace(f, comma=commas and cells.decimal == ",") for cells, f in read]
    if wanted.kind == "table":
        found = [f for f in found if f.values.shape[1] == wanted.width] or found
    # A last row such as "Mean;1,625" is a summary with one decimal mark only, which settles it.
    found = [f for f in found if not any(_extends(f, other) for other in found)]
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


def _extends(found: ParsedArray, other: ParsedArray) -> bool:
    """Return whether a reading is the other one with further rows below."""
    count = other.values.shape[0]
    longer = found.values.shape[0] > count and not sparse.issparse(found.values)
    return longer and np.array_equal(found.values[:count], other.values, equal_nan=True)


def _read_otherwise(cells: Cells, wanted: ArraySpec) -> ParsedArray | None:
    """Read a table that has prices as labels, a row of units, levels of labels, or gaps.

    Only a file that makes no sense as it stands comes here, so no other reading changes.
    """
    plain, doubts = without_notes(cells, wanted)
    if not wanted.by_name and (found := _with_dressed_labels(plain, wanted)):
        return _doubted(found, doubts)
    others, doubts = [], []
    if (row := _units(cells)) is not None:
        if not (wanted.n or wanted.kind == "matrix"):  # or else the shape confirms it
            units = ", ".join(filter(None, cells.across(row)))[:40]
            doubts.append(f"Row {cells.lines[row]} is left out as the units: {units!r}.")
        others.append(cells := cells.without([row]))
    others += filter(None, (f(cells, wanted) for f in (with_joined_levels, with_gaps_filled)))
    for other in others:
        with suppress(InputError):
            return _doubted(_read(other, wanted), doubts)
    if labels := unnamed_outcomes(cells, wanted):
        doubts += [f"Row {cells.lines[i]} is read as an outcome without a name." for i, _ in labels]
        with suppress(InputError):
            return _doubted(_read(cells.with_labels(labels), wanted), doubts)
    return None


def _units(cells: Cells) -> int | None:
    """Return the row between the header and the numbers, if it has units, or dashes for none."""
    kinds = cells.kinds[:HEAD]
    top = int((kinds == NUMBER).any(axis=1).argmax()) if kinds.size else 0
    if top < 2:
        return None
    inside, texts = kinds[top] == NUMBER, cells.across(top - 1)
    dashes = [bool(text) and not text.strip("-–—([])") for text in texts]
    # Under the labels' own name, a word would make it a row of data with its numbers missing.
    unlabelled = all(dashes[j] or not texts[j] for j in np.flatnonzero(kinds[top] == TEXT))
    headed = (kinds[top - 2, inside] == TEXT)[-1]
    marked = (
        any(dashes) or np.count_nonzero(kinds[top - 1]) > 1 or texts[inside.argmax()][:1] in "(["
    )
    return (
        top - 1 if headed and unlabelled and marked and all(map(_UNIT.fullmatch, texts)) else None
    )


def _read(cells: Cells, wanted: ArraySpec) -> ParsedArray:
    cells, doubts = without_notes(with_named_gaps_filled(cells, wanted), wanted)
    return _doubted(_laid_out(cells, wanted), doubts)


def _doubted(found: ParsedArray, doubts: list[str]) -> ParsedArray:
    return replace(found, doubts=(*found.doubts, *doubts))


def _laid_out(cells: Cells, wanted: ArraySpec) -> ParsedArray:
    if wanted.by_name:
        return named(cells, wanted)
    if wanted.kind == "matrix" and (listed := triplets(cells, wanted)):
        return listed
    cells = _with_mixed_labels(cells, wanted)
    if wanted.kind == "table" and (found := _with_dressed_labels(cells, wanted)):
        return found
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


def _with_dressed_labels(cells: Cells, wanted: ArraySpec) -> ParsedArray | None:
    """Return the table whose only fractions and prices are labels, if that gives it its shape."""
    places = _spelt(cells, _DRESSED)
    if not places or wanted.layout.header is wanted.layout.row_labels is False:
        return None
    (top, _), left = min(places), min(j for _, j in places)
    if any(i > top and j > left for i, j in places):
        return None
    labelled = _as_text(cells, places)
    if NUMBER in labelled.kinds[top] and NUMBER in labelled.kinds[top:, left]:
        return None
    if wanted.layout.header is False and NUMBER not in labelled.kinds[top]:
        return None
    whole = not any(cells.values[place] % 1 for place in places)
    if whole and NUMBER not in labelled.kinds[top:, left] and wanted.layout.row_labels is None:
        wanted = replace(wanted, layout=replace(wanted.layout, row_labels=True))  # even of 0, 1, …
    with suppress(InputError):
        found = block(labelled, wanted)
        if wanted.kind != "table" or found.values.shape[1] == wanted.width:
            doubt = (
                f"Cells such as {cells.text(*min(places))!r} are read as labels. If they are "
                "data, write them as plain numbers."
            )
            return found if found.doubts else _doubted(found, [doubt])
    return None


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
    return cells.with_labels({place: cells.text(*place) for place in places})


def _with_dates(cells: Cells) -> Cells | None:
    """Return the cells with 1/3 and (2) as labels, if there are any such."""
    places = _spelt(cells, _DATE)
    return _as_text(cells, places) if places else None


def _spelt(cells: Cells, spelling: re.Pattern[str]) -> list[tuple[int, int]]:
    """Return the places of the numbers that are written in this way."""
    places = [place for place, text in cells.texts.items() if spelling.fullmatch(text)]
    rows = {line: i for i, line in enumerate(cells.lines.tolist())} if places else {}
    return [(rows[k], j) for k, j in places if k in rows and cells.kinds[rows[k], j] != TEXT]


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
