"""The cells of a text file or a worksheet, each told as a number, a label or a fault."""

import math
import re
from array import array
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pysave._errors import InputError
from pysave.io.arrays._spec import check_bytes
from pysave.linalg._matrices import Array
from pysave.problem._labels import Labels

EMPTY, NUMBER, TEXT, FAULT = range(4)
UNCOMPUTED = "#FORMULA!"  # stands for the = of a formula that was saved without its value

HEAD = 20  # rows within which titles and headers are looked for
_MOST_LABELS = 10_000  # rows within which labels that look like numbers are compared

MINUS = "−–‒‐‑﹣－"
_FULL_WIDTH = "０１２３４５６７８９．，＋％ｅＥ"
_SPELLING = str.maketrans(
    MINUS + _FULL_WIDTH + "Dd", "-" * len(MINUS) + "0123456789.,+%eeee", "\u200b\u200e\u200f\ufeff"
)
_PLAIN = {".": re.compile(r"[-+0-9.eE ]*"), ",": re.compile(r"[-+0-9,eE ]*")}
_GROUPS = " '’\u00a0\u202f\u2009"
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(?:[0-9]*|[1-9][0-9]{{0,2}}([{other}{_GROUPS}])[0-9]{{3}}(?:\1[0-9]{{3}})*)"
        rf"(?:{fraction})?(?:[eE][-+]?[0-9]+)?"
    )
    for mark, other, fraction in ((".", ",", r"\.[0-9]*"), (",", ".", ",[0-9]+"))
}
# What was meant as a number can never pass for a title or a label.
_FAULT = re.compile(
    rf"(?!\d\d?\.\d\d?\.\d{{4}}$)[-+(]?[.,]?\d[\d.,;\t{_GROUPS}]*(?:[-+]?e[-+]?\d*)?[%)]?"
    r"|[-+\d.,]+(?: +[-+\d.,]+)+|[-+\d.]+,\S*|\S+,[-+\d.]+"
    r"|[-+]?(?:nan|inf|infinity)|n/?a|null|none|true|false|[-?.]+|#[a-z/0]+[!?]|#n/a|#+"
    rf"|{UNCOMPUTED}.*",
    re.IGNORECASE,
)
_COMPLEX = re.compile(r"\(?[-+]?[\d.][-+\d.eE ]*[ij]\)?")
_CURRENCY = re.compile(r"(?:US|[ACR])?[$€£¥₹]\s*|\s+(?=[$€£¥₹])")
# A number that, as a label, must keep its spelling.
CODE = re.compile(r"0\d+|\d+[dDeE]\d+|[０-９．]+")
_SECTION = re.compile(r"\d+\.\d+0")  # likewise, but only beside its twin: 1.10 and 1.1
NEARLY_A_NUMBER = re.compile(r"[-+−~≈$€£]?[.,]?\d[\d.,]* ?\S{1,4}")  # 1O, 10 kN


def number(text: str, decimal: str) -> float | None:
    text = text.translate(_SPELLING).strip()
    if not (match := _NUMBER[decimal].fullmatch(text)):
        return None
    try:
        value = float((text.replace(match[1], "") if match[1] else text).replace(",", "."))
    except ValueError:
        return None
    return value if math.isfinite(value) else None


def _dressed(text: str, decimal: str) -> float | None:
    """Return the value of 15%, (2.25), $1.50 or 1/2."""
    if not re.search(r"[$€£¥₹(%/]", text := text.replace("％", "%")):
        return None
    if (money := _CURRENCY.sub("", text)) != text and len(re.findall(r"[\d.,]+", text)) > 1:
        return None
    text, sign = money.strip(), 1
    if re.fullmatch(r"\(\s*[\d.,].*\)", text):
        text, sign = text[1:-1], -1
    if fraction := re.fullmatch(r"([-+−]?\d{1,15}) ?/ ?([1-9]\d{0,14})", text):
        return sign * int(fraction[1].replace("−", "-")) / int(fraction[2])
    value = number(re.sub(r"\s*%$", "e-2", text), decimal)
    return None if value is None else sign * value


@dataclass(frozen=True, eq=False)
class Cells:
    """The rows that are not blank, padded to one width."""

    values: Array
    kinds: Array
    lines: Array  # each row's number in the file
    widths: Array  # each row's cells, empty ones included
    texts: dict[tuple[int, int], str]  # by line and column, of all but plain numbers
    pointed: dict[int, bool]  # by line, whether a decimal mark is written; of the first rows
    decimal: str
    sheet: bool  # whether this is a worksheet
    first_column: int
    skipped: tuple[int, ...] = ()  # the lines that were dropped
    last_line: int = 0  # of those that the file stores, even if its cells are empty

    @classmethod
    def of(
        cls,
        rows: Iterable[tuple[int, Sequence[Any]]],
        decimal: str,
        *,
        body: tuple[Array, Array] | None = None,
        sheet: bool = False,
        first_column: int = 0,
    ) -> "Cells":
        """`body` is the lines and the numbers of further rows, which are parsed already."""
        flat, widths, lines, widest = array("d"), array("q"), array("q"), 0
        texts: dict[tuple[int, int], str] = {}
        pointed, last = {}, 0
        for line, row in rows:
            last = line
            values, known = (
                list(row) if sheet else _plain(row, decimal, len(lines) < HEAD),
                len(texts),
            )
            for j in (odd := [j for j, value in enumerate(values) if type(value) is not float]):
                values[j], text = _told(values[j], decimal)
                if text:
                    texts[line, j] = text
            if len(odd) == len(row) and len(texts) == known and all(map(math.isnan, values)):
                continue
            flat.extend(values)
            widths.append(len(values))
            lines.append(line)
            if len(lines) <= HEAD and not sheet:
                pointed[line] = any(decimal in c and number(c, decimal) is not None for c in row)
            if len(values) > widest or not len(lines) % 64:
                widest = max(widest, len(values))
                check_bytes(8 * widest * len(lines))
        more, numbers = body or (np.empty(0, int), np.empty((0, 0)))
        shape = len(lines) + len(more), max(widest, numbers.shape[1])
        check_bytes(8 * math.prod(shape))
        table = np.full(shape, np.nan)
        table[: len(lines)][np.arange(shape[1]) < np.array(widths)[:, None]] = flat
        table[len(lines) :, : numbers.shape[1]] = numbers
        kinds, places = np.isfinite(table).astype(np.int8), {k: i for i, k in enumerate(lines)}
        for (line, j), text in texts.items():
            if not kinds[places[line], j]:
                fault = _FAULT.fullmatch(text.translate(_SPELLING)) or _COMPLEX.fullmatch(text)
                kinds[places[line], j] = FAULT if fault else TEXT
        sizes = np.r_[widths, np.full(len(more), numbers.shape[1])]
        every = np.r_[lines, more]
        return cls(
            table, kinds, every, sizes, texts, pointed, decimal, sheet, first_column, (), last
        )

    def with_labels(self, labels: Mapping[tuple[int, int], str]) -> "Cells":
        """Return the cells with these texts, by row and column. An empty one clears its cell."""
        texts = self.texts | {(self.lines[i], j): text for (i, j), text in labels.items()}
        values, kinds = self.values.copy(), self.kinds.copy()
        for place, text in labels.items():
            values[place], kinds[place] = np.nan, TEXT if text else EMPTY
        return replace(self, values=values, kinds=kinds, texts=texts)

    def keep_spellings(self, row: Callable[[int], Sequence[Any]], known: Collection[str]) -> None:
        """Keep a label 1.10 apart from 1.1, where its row or column or the `known` have both.

        `row` gives the cells of a line as they are written.
        """
        numbers = self.kinds == NUMBER
        if not numbers.any() or self.kinds.shape[1] < 2:
            return
        top, left = int(numbers.any(axis=1).argmax()), int(numbers.any(axis=0).argmax())
        twins = [float(label) for label in known if _SECTION.fullmatch(label)]
        across = np.full(numbers.shape[1], top), np.arange(numbers.shape[1])
        down = (
            np.arange(min(len(numbers), _MOST_LABELS)),
            np.full(len(numbers), left)[:_MOST_LABELS],
        )
        for rows, columns in across, down:
            values = self.values[rows, columns]
            distinct, counts = np.unique(values[values % 1 > 0], return_counts=True)
            alike = np.isin(values, [*distinct[counts > 1], *twins])
            lines = {i: row(self.lines[i]) for i in set(rows[alike].tolist())}
            places = zip(rows[alike].tolist(), columns[alike].tolist(), strict=True)
            spelt = {(i, j): str(lines[i][j]).strip() for i, j in places if j < len(lines[i])}
            written = set(spelt.values())
            for (i, j), text in spelt.items():
                if _SECTION.fullmatch(text) and (text in known or text.rstrip("0") in written):
                    self.texts[self.lines[i], j] = text

    def without(self, rows: Any) -> "Cells":
        if not len(rows):
            return self
        kept = {
            name: np.delete(getattr(self, name), rows, axis=0)
            for name in ("values", "kinds", "lines", "widths")
        }
        return replace(self, skipped=(*self.skipped, *self.lines[rows].tolist()), **kept)

    def text(self, i: int, j: int) -> str:
        value = self.values[i, j]
        # pandas saves the label =A1 as a formula.
        known = self.texts.get((self.lines[i], j), "").replace(UNCOMPUTED, "=")
        return known or ("" if math.isnan(value) else f"{value:.15g}")

    def across(self, i: int, left: int = 0, right: int | None = None) -> Labels:
        return tuple(self.text(i, j) for j in range(self.kinds.shape[1])[left:right])

    def down(self, j: int, top: int) -> Labels:
        return tuple(self.text(i, j) for i in range(top, len(self.lines)))

    def span(self, top: int, bottom: int | None = None) -> tuple[int, int]:
        """Return the first column that these rows use, and the one after their last."""
        used = np.flatnonzero((self.kinds[top:bottom] != EMPTY).any(axis=0))
        return int(used[0]), int(used[-1]) + 1

    def check_filled(self, top: int, columns: Any, *, gaps: bool = False) -> None:
        kinds = self.kinds[top:, columns]
        bad = (kinds > NUMBER) if gaps else (kinds != NUMBER)
        if bad.any():
            i, j = np.unravel_index(bad.argmax(), bad.shape)
            raise self.fault(top + int(i), int(columns[j]))

    def check_unbroken(self, top: int, column: int) -> None:
        """A blank line is an empty cell if the lines have one cell each and are unevenly spaced."""
        steps = np.diff(self.lines[top:])
        spacing = 1 if self.sheet or steps.size < 2 else steps.min()
        if (steps > spacing).any() and (self.kinds[top:] != EMPTY).sum(axis=1).max() == 1:
            raise self.gap(self.lines[top + int(np.argmax(steps > spacing))] + 1, column)

    def place(self, line: int, j: int) -> str:
        column = int(self.first_column + j + 1)
        if not self.sheet:
            return f"Row {line}, column {column}"
        letters, rest = "", column
        while rest:
            rest, k = divmod(rest - 1, 26)
            letters = chr(ord("A") + k) + letters
        return f"Row {line}, column {column} (cell {letters}{line})"

    def fault(self, i: int, j: int) -> InputError:
        place, text = self.place(self.lines[i], j), self.text(i, j)
        if not text:
            return self.gap(self.lines[i], j)
        if self.texts.get((self.lines[i], j), "").startswith(UNCOMPUTED):
            return InputError(
                f"{place} is empty, since its formula was never computed. "
                "Open the workbook in a spreadsheet program, recalculate it and save it."
            )
        if _COMPLEX.fullmatch(text):
            return InputError(f"{place} holds the complex number {text!r}. Give a real one.")
        mark = ", and use one decimal mark throughout" * bool(re.search(r"\d[.,]", text))
        return InputError(
            f"{place} holds {text[:40]!r}, which is not a finite number. Correct it{mark}."
        )

    def gap(self, line: int, j: int) -> InputError:
        formula = " If it has a formula, save the workbook from a spreadsheet program."
        return InputError(
            f"{self.place(line, j)} is empty. Fill it in, with 0 if that is meant."
            + (formula if self.sheet else "")
        )


def _plain(row: Sequence[str], decimal: str, first: bool) -> list[Any]:
    """The quick way, for a row that holds nothing but plain numbers, perhaps after a label."""
    if any(map(CODE.fullmatch, row if first else row[:1])):
        return list(row)
    for start in 0, 1:
        if _PLAIN[decimal].fullmatch("".join(cells := row[start:])):
            with suppress(ValueError):
                spelt = cells if decimal == "." else (c.replace(",", ".") for c in cells)
                if math.isfinite(sum(values := list(map(float, spelt)))):
                    return [*row[:start], *values]
    return list(row)


def _told(cell: Any, decimal: str) -> tuple[float, str]:
    """Return a cell's number or NaN, and its text unless it is a plain number."""
    if type(cell) is int:
        return float(cell), ""
    if not (text := str(cell).strip()):
        return math.nan, ""
    if (value := number(text, decimal)) is not None:
        return value, text if CODE.fullmatch(text) else ""
    value = _dressed(text, decimal)
    return math.nan if value is None else value, text
