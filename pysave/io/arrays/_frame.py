"""Finding a block of numbers among titles, headers, labels and notes."""

import re
from dataclasses import dataclass, field

import numpy as np

from pysave.io.arrays._cells import EMPTY, FAULT, NEARLY_A_NUMBER, NUMBER, TEXT, Cells
from pysave.io.arrays._spec import ArraySpec, for_one_file
from pysave.linalg._matrices import Array
from pysave.problem._labels import Labels, key

NOTES = re.compile(r"(?i)notes?|comments?|remarks?|description")


@dataclass
class Frame:
    """The part of the cells that holds the data. Each step narrows it."""

    cells: Cells
    wanted: ArraySpec
    top: int = 0
    left: int = 0
    right: int = 0
    headed: bool = False  # whether the row above is a header
    worded: bool = False  # whether the row above was left out for its words
    beside: list[int] = field(default_factory=list)  # the columns with labels or notes
    labelled: bool = False  # whether one of them is on the left
    doubts: list[str] = field(default_factory=list)

    @property
    def values(self) -> Array:
        return self.cells.values[self.top :, self.left : self.right]

    def fits(self, less_rows: int = 0, less_columns: int = 0) -> bool:
        rows, columns = self.values.shape
        return self.wanted.fits(rows - less_rows, columns - less_columns)

    def header(self) -> Labels:
        return self.cells.across(self.top - 1, self.left, self.right) if self.headed else ()

    def take_row(self) -> None:
        self.top, self.headed, self.worded = self.top + 1, True, False

    def take_column(self) -> None:
        self.beside.append(self.left)
        self.left, self.labelled = self.left + 1, True

    def find_words(self) -> None:
        """Leave out the rows above and the columns beside the data that hold words."""
        cells, kinds, layout = self.cells, self.cells.kinds, self.wanted.layout
        inside = kinds[-1] == NUMBER
        if not inside.any():
            raise cells.fault(len(kinds) - 1, int(np.argmax(kinds[-1] != EMPTY)))
        # A title or a header has text where the last row has numbers, or nothing there but text.
        worded = (kinds[:, inside] == TEXT).any(axis=1)
        worded |= (kinds == TEXT).any(axis=1) & (kinds[:, inside] == EMPTY).all(axis=1)
        self.top = int(np.argmin(worded))
        named = kinds[self.top - 1, inside] != EMPTY  # the column of an index may lack a name
        self.worded = self.top > 0
        self.headed = self.worded and bool(
            named.all() or named[1:].all() or 1 < named.sum() == named.size - 1
        )
        if self.headed and named.size == 2 and not named.all():  # a title in the second column
            self.headed = counts(cells.values[self.top :, inside.argmax()], True, ordered=False)
            self.headed |= self.wanted.kind == "vector"
        if layout.header and not self.headed and self.top + 1 < len(kinds):
            self.take_row()
            if layout.shared and self.wanted.kind != "matrix" and not self.wanted.n:
                self.doubts.append(
                    f"header = true leaves out its row {cells.lines[self.top - 1]}, which holds "
                    f"{cells.text(self.top - 1, int(inside.argmax()))}. If that is data, give "
                    f"header = false ({for_one_file('header', 'false')})."
                )
        self.left, self.right = cells.span(self.top)
        while self.left + 1 < self.right and (
            self._is_words(self.left) or self._is_index_of_words()
        ):
            self.take_column()
        while self.right - 1 > self.left and self._is_notes(self.right - 1):
            self.right -= 1
            self.beside.append(self.right)
        if layout.row_labels and not self.labelled and self.left + 1 < self.right:
            self.take_column()

    def _is_words(self, j: int) -> bool:
        kinds = self.cells.kinds[self.top :, j]
        if kinds[0] not in (TEXT, EMPTY):
            return False
        return (kinds[1:] == TEXT).all() or not kinds.any()

    def _is_index_of_words(self) -> bool:
        """Return whether the first column only numbers the labels that follow it."""
        column = self.cells.values[self.top :, self.left]
        follows = self.left + 2 < self.right and self.headed and self._is_words(self.left + 1)
        return follows and self.cells.kinds[-1, self.left + 1] == TEXT and _are_ids(column)

    def _is_notes(self, j: int) -> bool:
        cells, kinds = self.cells, self.cells.kinds[self.top :, j]
        name = cells.text(self.top - 1, j) if self.headed else ""
        if NOTES.fullmatch(name) and NUMBER not in kinds[[0, -1]]:
            return True
        if NUMBER in kinds or FAULT in kinds:
            return False
        texts = list(filter(None, cells.down(j, self.top)))
        if not (texts and name):
            return not (texts or name) or self.wanted.evidence.knows(tuple(texts))
        return not all(re.match(r"\W?\d", text) for text in texts)

    def find_numeric_labels(self) -> None:
        """Take a first row or column as labels, if the shape and the evidence both say so."""
        cells, layout, values = self.cells, self.wanted.layout, self.values
        header, index = layout.header is None, layout.row_labels is None
        top, left, right = self.top, self.left, self.right
        several = right - left > 1
        cornered = self.headed and several and not self.labelled and not self.header()[0]
        if index and cornered and self._column_is_labels(True):
            return self.take_column()  # pandas and R leave the corner empty
        unnamed = self.labelled and not cells.kinds[top, :left].any() and len(values) > 1
        if header and unnamed and from_zero(values[0]):
            return self.take_row()
        if self.fits() and not np.isnan(values).any():
            return None
        if header and index and several and self.fits(1, 1):
            sides = cells.across(top, left + 1, right), cells.down(left, top + 1)
            numbers = values[0, 1:], values[1:, 0]
            sure = _same(*sides) or any(map(self.wanted.evidence.knows, sides))
            if all(map(_are_ids, numbers)):
                sure |= any(counts(ids, True) for ids in numbers)
                sure |= self._stands_out(values[1:, 1:])
            if sure and cells.kinds[top, left] in (EMPTY, TEXT) and all(sides[0] + sides[1]):
                self.take_row()
                return self.take_column()
        if header and self.fits(1, 0) and self._row_is_labels():
            return self.take_row()
        if (
            index
            and self.fits(0, 1)
            and self.wanted.kind != "table"
            and self._column_is_labels(self.headed)
        ):
            return self.take_column()
        return None

    def _row_is_labels(self) -> bool:
        cells, values, evidence = self.cells, self.values, self.wanted.evidence
        labels = cells.across(self.top, self.left, self.right)
        beside = [cells.down(j, self.top) for j in self.beside]
        cornered = self.labelled and not any(side[0] for side in beside)
        if cornered and not self.headed and all(labels):
            return True
        if evidence.knows(labels) or any(_same(labels, side[1:]) for side in beside):
            return len(labels) > 1
        if self.labelled and key(beside[0][0]) in evidence.labels:
            return False
        zero = values.shape[1] == 1 and values[0, 0] == 0
        if self.labelled:
            marked = zero or values.shape[1] > 1 or not evidence.axes
        else:
            likely = evidence.headed or self.wanted.role == "values" or self._stands_out(values[1:])
            marked = zero and likely and (not self.headed or self._stands_out(values[1:]))
        if counts(values[0], marked):
            return True
        return self._are_foreign(values[0], values[1:]) and not self.headed

    def _column_is_labels(self, marked: bool) -> bool:
        labels, values = self.cells.down(self.left, self.top), self.values
        kinds = self.cells.kinds[self.top :, self.left]
        if self.wanted.evidence.knows(labels) or _same(labels, self.header()[1:]):
            return True
        words = [labels[i] for i in np.flatnonzero(kinds == TEXT)]
        if 2 * sum(not NEARLY_A_NUMBER.fullmatch(word) for word in words) >= kinds.size > 1:
            return all(labels)
        vector = self.wanted.kind == "vector" and len(values) > 2
        if counts(values[:, 0], marked or vector, ordered=len(values) < 4 and not marked):
            return True
        cornered = self.headed and not self.header()[0] and self.fits(0, 1)
        if cornered and _are_ids(values[:, 0]):
            return True
        return self._are_foreign(values[:, 0], values[:, 1:])

    def _are_foreign(self, numbers: Array, rest: Array) -> bool:
        """Return whether these are a matrix's ids, being whole numbers unlike the `rest`."""
        if self.wanted.kind != "matrix" or numbers.size < 2 or not _are_ids(numbers):
            return False
        fractions = bool(np.mean(rest % 1 > 0) > 0.5)
        if numbers.size == 2:
            return fractions and (counts(numbers, True) or numbers.min() > abs(rest).max())
        return fractions or numbers.min() > abs(rest).max()

    def _stands_out(self, rest: Array) -> bool:
        """Return whether the first row is written in whole numbers, and the `rest` is not."""
        pointed, (first, *others) = self.cells.pointed, self.cells.lines[self.top :][:9].tolist()
        if self.cells.sheet:
            return bool((rest % 1 > 0).any())
        return not pointed.get(first, True) and any(map(pointed.get, others))


def counts(numbers: Array, marked: bool, *, ordered: bool = True) -> bool:
    """A short count could be data, unless something else marks the table as labelled."""
    starts = [k for k, least in ((0, 2), (1, 4)) if marked or numbers.size >= least]
    numbers = numbers if ordered else np.sort(numbers)
    return any(np.array_equal(numbers, np.arange(numbers.size) + k) for k in starts)


def from_zero(numbers: Array) -> bool:
    return np.array_equal(numbers, np.arange(numbers.size))


def _are_ids(numbers: Array) -> bool:
    return bool(((numbers >= 0) & (numbers % 1 == 0)).all()) and len(set(numbers)) == len(numbers)


def _same(labels: Labels, others: Labels) -> bool:
    keys = set(map(key, labels))
    return len(keys) == len(labels) == len(others) and keys == set(map(key, others))
