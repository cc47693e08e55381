"""The notes below a table, and how rows that are left out are named to the user."""

import re
from collections.abc import Sequence

import numpy as np

from pysave._display import few
from pysave.io.arrays._cells import EMPTY, FAULT, HEAD, NEARLY_A_NUMBER, NUMBER, TEXT, Cells
from pysave.io.arrays._spec import ArraySpec
from pysave.linalg._matrices import Array
from pysave.problem._labels import Labels

FIGURE = re.compile(r"(?<![\w.])\.?\d")  # a number among words
_NOTE = re.compile(r"(?i)(?:(?:data )?sources?|notes?|quelle|fuente|nb|units?) ?: *\S|[*†]+ ?\w")


def without_notes(cells: Cells, wanted: ArraySpec) -> tuple[Cells, list[str]]:
    """Drop the last rows if they read as notes, or are words after an empty row."""
    kinds, end = cells.kinds, len(cells.lines)
    for i in range(end - 1, max(end - HEAD, 0), -1):
        j = int(np.argmax(kinds[i] != EMPTY))
        if kinds[i, j] != TEXT or NEARLY_A_NUMBER.fullmatch(cells.text(i, j)):
            break
        if i == end - 1 and _NOTE.match(" ".join(cells.across(i, j, j + 3))):
            end = i
            continue
        above = (kinds[:i][(kinds[:i] == NUMBER).any(axis=1)][-1:] == NUMBER).any(axis=0)
        under = kinds[i, above]
        prose = TEXT in under or (EMPTY in under and cells.text(i, j).count(" ") > 1)
        if not prose and (NUMBER in kinds[i] or FAULT in kinds[i]):
            break
        apart = cells.lines[i] > cells.lines[i - 1] + 1
        if apart and not (kinds[i:end, above] == NUMBER).all(axis=1).any():
            end = i

    def may_be_data(i: int) -> bool:
        text = " ".join(cells.across(i)).strip()
        if wanted.n or wanted.kind == "matrix":
            return is_like(kinds[i], kinds[end - 1])
        if _NOTE.match(re.sub(r"^\W+(?=\d)", "", text)):
            return NUMBER in kinds[i]
        return bool(wanted.optional or FIGURE.search(text))

    notes = range(end, len(kinds))
    return cells.without(notes), told_as_words(cells, list(filter(may_be_data, notes)), "a note")


def is_like(row: Array, data: Array) -> bool:
    """Return whether a row has a number wherever a row of the data has one, by their kinds."""
    return NUMBER in data and bool((row[data == NUMBER] == NUMBER).all())


def told_as_words(cells: Cells, rows: Sequence[int], what: str) -> list[str]:
    """Return the doubt on rows that are left out for their words, but may be data."""
    names = [f"{cells.lines[i]} {', '.join(filter(None, cells.across(i)))[:40]!r}" for i in rows]
    remedy = "If that is data, write it like the other rows."
    return [f"Left out as {what}: {listing('row', names)}. {remedy}"] if names else []


def left_out(cells: Cells, top: int, head: int | None, columns: Labels) -> tuple[str, ...]:
    """Name the rows that are neither data nor their header, and these columns."""
    lines = sorted({*cells.skipped, *(int(cells.lines[i]) for i in range(top) if i != head)})
    named = ("row", list(map(str, lines))), ("column", list(map(repr, columns)))
    return tuple(listing(kind, names) for kind, names in named if names)


def listing(kind: str, names: list[str]) -> str:
    return f"{kind}{'s' * (len(names) > 1)} {few(names, HEAD)}"
