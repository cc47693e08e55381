"""CSV, TSV and text with spaces, in any encoding and with either decimal mark."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from pysave._errors import InputError
from pysave.io.arrays._cells import CODE, FAULT, HEAD, NUMBER, TEXT, Cells
from pysave.io.arrays._spec import Ambiguous, ArraySpec, ParsedArray, check_bytes, for_one_file
from pysave.io.arrays._table import agreed
from pysave.linalg._matrices import Array

_COMMENT = re.compile(r"\s*(?:#(?:\s|$)|%(?:[\s%]|$))")
_OPEN_QUOTE = re.compile(r'(?:^|[,;\t])"')
_INLINE = re.compile(
    r"^([-+\d.,;eE \t]*\d)[ \t]+(?:# |(?:#|//|[!%]) *[a-z]).*|(?<=\d) +# [^,;|\t\"\d]*$"
)
_DATA = re.compile(r"\s*[-+.]?\d|\w[^,;\t]*[,;\t] ?-?[\d.]+(?:[,;\t]|$)")
_NUMBERED = re.compile(r"# +\d+ *[,;|\t]")  # a row's label, or a row that is commented out
_FACTOR = re.compile(r"\s*1(?:\.0*)?e([-+]\d{1,3}) +\*\s*")  # as MATLAB and Octave print it
_SPACED = re.compile(r"\s*([^\W\d][^,]*?) +(-?\d+),(\d+)\s*")  # bus 7,4 or min 0,94
_WHOLE_LINE = "\0"  # as a separator it splits nothing


def read_text(text: str, wanted: ArraySpec, *, named_csv: bool) -> ParsedArray:
    lines = text.split("\n")
    if declared := re.fullmatch(r'"?sep=([^"])"?[,;\t]*', lines[0]):
        lines[0] = ""
    power = _take_factor(lines)
    comments = _take_comments(lines) if any(sign in text for sign in "#%!/") else ()
    commas = "," in text and bool(re.search(r",(?<=\d,)\d", text))

    def read(readings: list[tuple[str, str]]) -> ParsedArray:
        cells = (replace(_cells(lines, *r, wanted), skipped=comments) for r in readings)
        found = agreed(cells, wanted, commas=commas)
        scaled = found.values * 10.0**power if power > 0 else found.values / 10.0**-power
        return replace(found, values=scaled) if power else found

    tried, errors = [], []
    for tail in _tails(lines):
        readings = []
        for separator in [declared[1]] if declared else _separators(tail):
            # Points are decimal, unless commas in cells, semicolons or another file raise a doubt.
            doubt = ("," in text and (separator != "," or '"' in text)) or separator == ";"
            marks = ".," if doubt or (wanted.evidence.comma and separator != ",") else "."
            readings += [(separator, mark) for mark in wanted.layout.decimal or marks]
        if (readings := _plausible(readings, lines, tail, wanted, named_csv)) in tried:
            continue
        tried.append(readings)
        if wanted.layout.decimal == "," and (others := [r for r in readings if r[0] != ","]):
            with suppress(InputError):  # commas separate only if they cannot be decimal marks
                return read(others)
        try:
            found = read(readings)
        except Ambiguous:
            raise
        except InputError as error:
            errors.append(error)
            continue
        if (
            not wanted.layout.decimal
            and readings[0][0] == ","
            and (cut := _cut_number(found, tail))
        ):
            found = replace(found, doubts=(*found.doubts, cut))
        return found
    raise errors[0]


def _cut_number(found: ParsedArray, tail: list[str]) -> str | None:
    """Return a doubt if a line such as "bus 7,4" may also be a label and a decimal comma."""
    if not (found.rows and all(map(_SPACED.fullmatch, tail))):
        return None
    stems = {label.rpartition(" ")[0] for label in found.rows}
    if len(stems) < len(found.rows) or "" in stems:
        return None
    return (
        f"{tail[0].strip()!r} is read as the label {found.rows[-1]!r} and a number. If its comma "
        f"is a decimal mark, give --decimal comma ({for_one_file('decimal', 'comma')}), "
        "or else --decimal point."
    )


def _has_decimal_commas(lines: list[str], wanted: ArraySpec) -> bool:
    """Return whether lines such as "min 0,94" end in one number, unlike "bus 7" and 4.

    They are if the words alone tell the rows apart, and the comma makes a poor separator: it is
    missing from a line, or leaves a number such as 05, or a label that ends in 0 or in -3.
    """
    if not _SPACED.fullmatch(next(filter(str.strip, reversed(lines)), "").partition(",")[0] + ",0"):
        return False
    rows = [
        match for line in lines if (match := _SPACED.fullmatch(line + ",0" * ("," not in line)))
    ]
    stems = tuple(row[1] for row in rows)
    if wanted.evidence.knows(tuple(f"{row[1]} {row[2]}" for row in rows)):
        return False
    if wanted.evidence.knows(stems):
        return True
    whole = sum("," not in line and bool(_SPACED.fullmatch(line + ",0")) for line in lines[1:])
    poor = whole or any(row[2] == "0" or row[2][0] == "-" or CODE.fullmatch(row[3]) for row in rows)
    return bool(poor) and len(set(stems)) == len(stems) > 1


def _take_factor(lines: list[str]) -> int:
    """Return the power of ten that is printed above the numbers, and blank its line."""
    for k, line in enumerate(lines[:HEAD]):
        if (factor := _FACTOR.fullmatch(line)) and abs(int(factor[1])) < 309:
            lines[: k + 1] = ["" if re.fullmatch(r"\w+ =\s*", x) else x for x in lines[:k]] + [""]
            return int(factor[1])
        if re.match(r"\s*[-+.]?\d", line):
            break
    return 0


def _take_comments(lines: list[str]) -> tuple[int, ...]:
    """Blank the comments, and return the numbers of those lines that were nothing else."""
    numeric = any(re.match(r'\s*"?[-+.]?\d', line) for line in lines)
    plain = any(map(_DATA.match, lines))
    numbers, started = [], False
    for k, line in enumerate(lines):
        if not _COMMENT.match(line):
            started = started or bool(_DATA.match(line))
            if any(sign in line for sign in "#%!/"):
                lines[k] = _INLINE.sub(lambda match: match[1] or "", line)
        elif numeric or not _NUMBERED.match(line):
            line = line.lstrip("#% ")  # above the data, it may hold the names of the columns
            kept = not started and re.match(r"[^\W\d]", line) and not (plain and _DATA.match(line))
            lines[k] = line if kept else ""
            numbers += [k + 1] if line and not lines[k] else []
    return tuple(numbers)


def _tails(lines: list[str]) -> Iterator[list[str]]:
    """Yield pairs of lines with digits, by which to judge the separator.

    The last come first, since titles are at the other end. Earlier ones serve if those are notes.
    """
    last = list(islice((line for line in reversed(lines) if re.search(r"\d", line)), 6)) or [""]
    return (last[k : k + 2] for k in range(max(len(last) - 1, 1)))


def _separators(tail: list[str]) -> list[str]:
    last, *before = (re.sub(r'"[^"]*"', "x", line) for line in tail)
    if not re.search(r"[,;|\t]|\S +\S", last):  # one column, or a row that is cut short
        last += "".join(before)
    for separator in "\t;|":
        aligned = (
            separator == "\t" and re.search(r"(^|\s)[-+\d.]+ +[-+\d]", last) and "," not in last
        )
        if separator in last.strip(" ") and not aligned:
            return [separator]
    return [","] * ("," in last) + [" "] * bool(re.search(r"\S\s+\S", last)) + [_WHOLE_LINE]


def _plausible(
    readings: list[tuple[str, str]],
    lines: list[str],
    tail: list[str],
    wanted: ArraySpec,
    named_csv: bool,
) -> list[tuple[str, str]]:
    """Drop the readings that the last line or the header speaks against."""
    kinds = {(s, mark): Cells.of(_rows(tail[:1], s), mark).kinds for s, mark in readings}
    kept = [r for r in readings if (kinds[r] == NUMBER).any()]
    if not wanted.columns:
        kept = [r for r in kept if not (kinds[r] == FAULT).any()]
    if (by_comma := [r for r in kept if r[0] == ","]) and not wanted.evidence.comma:
        # "Node 1,4" has a label, and ",0" or "name,value" is a header over two columns.
        head = next((line for line in lines if "," in line), "")
        headed = re.fullmatch(r'(|"?[^\W\d][^,]*|""),("?[^\W\d][^,]*|0)', head)
        if (" ", ",") in kept and _has_decimal_commas(lines, wanted):
            return [(" ", ",")]
        if (named_csv and kinds[by_comma[0]][0, 0] == TEXT) or (headed and ", " not in head):
            return by_comma
    return kept or readings[:2]


def _cells(lines: list[str], separator: str, mark: str, wanted: ArraySpec) -> Cells:
    body = _body(lines, separator) if mark == "." else None
    cells = Cells.of(_rows(lines[: HEAD if body else None], separator), mark, body=body)
    cells.keep_spellings(lambda k: _split(lines[k - 1], separator, k), wanted.labels)
    _add_corner(cells, lines, separator, wanted)
    if wanted.infinite:  # line ends after the last cell are no cells
        cells = replace(cells, last_line=max((k for k, x in enumerate(lines, 1) if x), default=0))
    return cells


def _body(lines: list[str], separator: str) -> tuple[Array, Array] | None:
    """Return the numbers of the lines below the head, and their entries, if all are plain."""
    body = lines[HEAD:]
    if not any(map(str.strip, body)) or "".join(lines[:HEAD]).count('"') % 2:
        return None
    if any(line[:1] == "0" and line[1:2].isdigit() for line in body):  # a label such as 007
        return None
    check_bytes(8 * len(body) * (body[0].count(separator) + 1) * (separator != " "))
    delimiter: Any = {" ": None, _WHOLE_LINE: "\x1f"}.get(separator, separator)
    try:
        values = np.loadtxt(body, delimiter=delimiter, comments=None, ndmin=2)
    except (ValueError, TypeError):
        return None
    numbers = np.arange(len(values))
    if any(body[len(values) :]):
        numbers = np.flatnonzero([bool(line.strip()) for line in body])
    whole = np.isfinite(values).all() and len(numbers) == len(values)
    return (numbers + HEAD + 1, values) if whole else None


def _add_corner(cells: Cells, lines: list[str], separator: str, wanted: ArraySpec) -> None:
    """Move a header one cell to the right, if it lacks a cell above the labels of the rows.

    R's write.table and a printed DataFrame are like that.
    """
    widths, kinds = cells.widths, cells.kinds
    short = np.flatnonzero(widths != widths[-1:])
    if not short.size or widths[i := short[-1]] != widths[-1] - 1:
        return
    numeric = (kinds[:i] == NUMBER).any(axis=1)  # only a title may hold a number above it
    words = (kinds[:i] == TEXT).sum(axis=1)
    if (numeric & (words < np.where(widths[:i] < widths[i], 1, 2))).any():
        return
    if not kinds[i, : widths[i]].all() or not kinds[i + 1 :, 0].all():
        return
    head, first = (lines[cells.lines[k] - 1] for k in (i, i + 1))
    quoted = first.startswith('"') and first.count('"') < 2 * widths[-1] and head.startswith('"')
    spelt = all((line, 0) in cells.texts for line in cells.lines[i + 1 :])  # as 1/3 and $5 are
    dressed = spelt and (cells.lines[-1], 1) not in cells.texts and FAULT not in kinds[i + 1 :, 0]
    worded = ((kinds[i + 1 :, 0] == TEXT).all() or dressed) and widths[i] > 1
    index = cells.values[i + 1 :, 0]
    counted = (np.diff(index) == 1).all() and index[0] in (0, 1) and separator != ","
    if quoted or worded or (counted and (head[0].isspace() or wanted.by_name)):
        line, columns = cells.lines[i], range(widths[i])
        moved = {(line, j + 1): text for j in columns if (text := cells.texts.pop((line, j), ""))}
        cells.texts.update(moved)
        cells.values[i], kinds[i] = np.roll(cells.values[i], 1), np.roll(kinds[i], 1)


def _rows(lines: list[str], separator: str) -> Iterator[tuple[int, list[str]]]:
    held = ""
    for number, line in enumerate(lines, 1):
        # A quoted cell may run over several lines.
        if (held or ('"' in line and _OPEN_QUOTE.search(line))) and (held + line).count('"') % 2:
            held += line + " "
            if len(held) > 10_000 or number == len(lines):
                raise InputError(f"A quote in or above row {number} is never closed. Close it.")
            continue
        yield number, _split(held + line, separator, number)
        held = ""


def _split(line: str, separator: str, number: int) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        cells = line.split(separator)
        return list(filter(None, cells)) if separator == " " else cells
    try:
        delimiter = "\x1f" if separator == _WHOLE_LINE else separator
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise InputError(f"Row {number} cannot be split: {error}. Check its quotes.") from None
