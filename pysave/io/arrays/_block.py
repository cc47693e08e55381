"""Reading the block that was found: its faults, the doubts about it, and its labels."""

import re

import numpy as np

from pysave._errors import InputError
from pysave.io.arrays._cells import FAULT, NEARLY_A_NUMBER, NUMBER, TEXT, Cells
from pysave.io.arrays._frame import NOTES, Frame, counts, from_zero
from pysave.io.arrays._notes import FIGURE, left_out, listing, told_as_words
from pysave.io.arrays._spec import Ambiguous, ArraySpec, ParsedArray, for_one_file
from pysave.io.arrays._totals import as_words, lookalikes, summaries, told, without_summaries
from pysave.problem._labels import Labels, key

_OPTIONS = (
    "If its first row or column holds labels, give --header or --row-labels "
    f"({for_one_file('header', 'true')}, and likewise row_labels)."
)
_HEADER = f"header = true ({for_one_file('header', 'true')})"


def block(cells: Cells, wanted: ArraySpec) -> ParsedArray:
    if not (cells.kinds == NUMBER).any():
        if (cells.kinds == FAULT).any():
            raise cells.fault(*np.argwhere(cells.kinds == FAULT)[0])
        raise InputError(f"It holds no numbers. Give {wanted}.")
    frame = _Block(cells, wanted)
    frame.find_words()
    frame.drop_summaries()
    frame.find_numeric_labels()
    frame.check()
    frame.weigh_counts()
    frame.weigh_headings()
    return frame.found()


class _Block(Frame):
    def drop_summaries(self) -> None:
        cells, wanted = self.cells, self.wanted
        columns = self.left + np.flatnonzero(cells.kinds[-1, self.left : self.right] == NUMBER)
        if not columns.size:
            return
        matrix, values = wanted.kind == "matrix", cells.values[self.top :, columns].T
        if wanted.layout.totals and matrix and not self.fits(1, 0):
            self.right -= 1
            self.beside.append(self.right)
        guessed = self.headed and wanted.layout.totals is None and columns.size > 1
        names = [cells.text(self.top - 1, int(j)) for j in columns] if guessed else []
        words = as_words(names, wanted.evidence.labels)
        size = None if wanted.kind == "table" else wanted.n
        summed = summaries(words, values, size, len(words)) if words else []
        data = {key(name) for k, name in enumerate(names) if matrix and k not in summed}
        self.cells, doubts = without_summaries(cells, self.top, columns, wanted, data)
        both = len(self.cells.lines) < len(cells.lines)
        if wanted.kind == "table" or (matrix and not both and self.fits()):
            summed = []
        elif both and matrix and not (summed or self.fits()) and self.fits(-1, 0):
            self.cells, doubts = cells, told("row", {0: str(self.cells.skipped[-1])}, ())
        self.beside += columns[summed].tolist()
        while self.left in self.beside:
            self.left += 1
        while self.right - 1 in self.beside:
            self.right -= 1
        if matrix:  # a label that a row has too is judged there
            words = as_words(words, {key(label) for label in self._rows()[0]})
        odd = summed + (lookalikes(words, values, size) if words else [])
        self.doubts += doubts + told("column", {k: repr(names[k]) for k in odd}, summed)

    def check(self) -> None:
        cells, wanted, top, right = self.cells, self.wanted, self.top, self.right
        cells.check_filled(top, np.arange(self.left, right))
        if not (wanted.n and self.fits()):
            cells.check_unbroken(top, self.left)
        if self.worded and not wanted.layout.header:
            self._check_heading()
        # Under a name with no values, labels would pass for the data.
        spaced = right < cells.kinds.shape[1] and (cells.sheet or right < cells.widths[-1])
        name = cells.text(top - 1, right) if self.headed and spaced else ""
        if name and right not in self.beside and not NOTES.fullmatch(name):
            raise cells.gap(cells.lines[top], right)
        if not self.fits():
            rows, columns = self.values.shape
            names = self.header() if wanted.kind == "vector" and min(rows, columns) > 1 else ()
            column = f"Name one column, as in FILE:{names[0]}. " if names and names[0] else ""
            raise InputError(
                f"From row {cells.lines[top]} it has {rows} x {columns} numbers, "
                f"but {wanted.role} must be {wanted}. {column}{self._strays() or _OPTIONS}"
            )
        values = self.values
        if values.shape[1] == 1 < len(values) and counts(values[:, 0], True):
            self._check_not_index()

    def _check_heading(self) -> None:
        """Refuse a last heading that may be the first row of the data, with a fault in it."""
        cells, top, left, right = self.cells, self.top, self.left, self.right
        above = cells.kinds[top - 1, left:right]
        odd = left + np.flatnonzero(above != NUMBER)
        if not odd.size:
            return
        mistyped = odd.size == 1 and NEARLY_A_NUMBER.fullmatch(cells.text(top - 1, odd[0]))
        short = self.fits(-1) and not self.fits()
        under_header = top > 1 and (cells.kinds[top - 2, left:right] == TEXT).all()
        cornered = self.labelled and not cells.kinds[top - 1, :left].any()
        if (mistyped and not cornered and not self.wanted.evidence.knows(self._rows()[0])) or (
            short and ((above == NUMBER).any() or (under_header and not above.any()))
        ):
            raise InputError(f"{cells.fault(top - 1, int(odd[0]))} {_OPTIONS}")

    def _check_not_index(self) -> None:
        """Refuse values that only count the rows, beside cells that look more like the data."""
        for j in self.beside:
            texts, numbers = self.cells.down(j, self.top), self.cells.values[self.top :, j]
            if self.wanted.layout.row_labels or self.wanted.evidence.knows(texts):
                return
            unnamed = self.headed and not self.cells.text(self.top - 1, j)
            numeric = all(re.match(r"\W{0,2}\d+(?:[.,/]\d|$| \w)", text) for text in texts)
            if numeric and not unnamed and not counts(numbers, True):
                raise Ambiguous(
                    f"Its numbers only count the rows, beside cells such as {texts[0]!r}. Name the "
                    "column with the data, as in FILE:load, or if these are labels, give "
                    f"--row-labels ({for_one_file('row_labels', 'true')})."
                )

    def _strays(self) -> str:
        labels = self._rows()[0] or self.header()
        mine = set(map(key, labels))
        for axis in self.wanted.evidence.axes:
            if axis & mine and axis != mine:
                extra = [repr(label) for label in labels if key(label) not in axis]
                faults = ("has the stray label", extra), ("lacks the label", sorted(axis - mine))
                told = " and ".join(listing(kind, names) for kind, names in faults if names)
                return f"It {told}. Give it the labels of the matrix."
        return ""

    def weigh_counts(self) -> None:
        """Speak up if the data begin with 0, 1, 2, …, as the labels of pandas do."""
        values, wanted, layout = self.values, self.wanted, self.wanted.layout
        if wanted.role == "probabilities" or len(values) < 2:
            return
        symmetric = wanted.kind == "matrix" and np.array_equal(values[0], values[:, 0])
        index = not (self.labelled or symmetric) and layout.row_labels is None
        if index and values.shape[1] > 1 and len(values) > 2 and from_zero(values[:, 0]):
            self.doubts.append(
                "Its first column is read as data, though it counts 0, 1, 2, … like an index. "
                f"To confirm that, give --no-row-labels ({for_one_file('row_labels', 'false')})."
            )
        line = self.cells.lines[self.top]
        steps = np.diff(self.cells.lines[max(self.top - 1, 0) :][:5])
        free = wanted.role == "values" and not wanted.n
        if free and self.labelled and not self.headed and steps[0] > 1 == steps[-1]:
            self.doubts.append(
                f"Row {line} is read as an outcome, though it is set off as a title."
            )
        headed = self.headed and steps[0] <= steps[-1]  # a title stands further off
        bare = not (headed or self.labelled or self.cells.pointed.get(line))
        if not (bare and layout.header is None and from_zero(values[0])) or symmetric:
            return
        text = f"Row {line} may be data, or the header {'0, 1, …' if values[0, 1:].size else '0'}"
        options = f"--header or --no-header ({for_one_file('header', 'false')}, or true)"
        if free:
            self.doubts.append(f"{text} that pandas writes. It is read as data: see {options}.")
            return
        written = not self.cells.sheet and self._stands_out(values[1:])
        if written or values.shape[1] > 2 or (wanted.evidence.headed and wanted.kind == "vector"):
            self.doubts.append(f"{text} of a table too short. It is read as data: see {options}.")

    def weigh_headings(self) -> None:
        """Speak up if a row above the data may be one of them, with words in place of a number."""
        cells, wanted, top = self.cells, self.wanted, self.top
        free = not (wanted.n or wanted.kind == "matrix" or wanted.layout.header)
        kinds = cells.kinds[:top, self.left : self.right]
        named = np.flatnonzero((kinds == TEXT).all(axis=1))

        def may_be_data(i: int) -> bool:
            if NUMBER in kinds[i] and (i < top - 1 or not self.headed):
                return True
            texts = cells.across(i, self.left, self.right)
            second = i - 1 in named and cells.lines[i] == cells.lines[i - 1] + 1
            return (
                free
                and TEXT in cells.kinds[i]
                and (second or (all(texts) and TEXT in kinds[i] and any(map(FIGURE.search, texts))))
            )

        rows = list(filter(may_be_data, range(top)))
        hint = f" If not, give {_HEADER}." if free else ""
        self.doubts += [doubt + hint for doubt in told_as_words(cells, rows, "a heading")]

    def _rows(self) -> tuple[Labels, list[int]]:
        """Return the labels of the rows, and the columns that hold them."""
        cells, evidence = self.cells, self.wanted.evidence
        sides = {j: cells.down(j, self.top) for j in self.beside}
        sides = {j: side for j, side in sides.items() if all(side)}
        known = evidence.labels | set(map(key, self.header()))
        shared = {j: len(known.intersection(map(key, side))) for j, side in sides.items()}
        worded = {j: TEXT in cells.kinds[self.top :, j] for j in sides}
        distinct = {j: len(set(side)) == len(side) for j, side in sides.items()}
        left = [j for j in sides if j < self.left]
        for j in sorted(sides, key=lambda j: (-shared[j], not worded[j])):
            if (distinct[j] and (j in left or shared[j])) or (shared[j] and len(left) < 2):
                return sides[j], [j]
        joined = tuple(map(",".join, zip(*(sides[j] for j in left), strict=True)))
        return (joined, left) if len(set(joined)) == len(joined) else ((), [])

    def _columns(self, rows: Labels) -> tuple[Labels, int | None]:
        """Return the labels of the columns, and their row. Units may stand in another."""
        cells, known = self.cells, self.wanted.evidence.labels | set(map(key, rows))
        best: tuple[int, Labels, int | None] = -1, (), None
        for i in range(self.top - 1, max(self.top - 4, -1), -1):
            labels = cells.across(i, self.left, self.right)
            shared = len(known.intersection(map(key, labels)))
            start, end = cells.span(i, i + 1)
            within = cells.span(self.top)[0] <= start and end <= cells.span(self.top)[1]
            adjacent = self.headed and cells.lines[self.top] - cells.lines[i] <= 2
            plain = len(set(labels)) == len(labels) and all(re.search(r"\w", k) for k in labels)
            if all(labels) and shared > best[0] and (shared or (within and adjacent and plain)):
                best = shared, labels, i
        return best[1:]

    def found(self) -> ParsedArray:
        rows, used = self._rows()
        columns, head = self._columns(rows)
        cells, above = self.cells, self.top - 1
        if head is not None and len(columns) == 1 and cells.kinds[head, self.left] == NUMBER:
            head = None if cells.kinds[head, cells.span(self.top)[0]] else head  # it may be data
        others = [
            j for j in sorted(self.beside) if j not in used and cells.kinds[self.top :, j].any()
        ]
        names = ((self.headed and cells.text(above, j)) or str(j + 1) for j in others)
        dropped = left_out(cells, self.top, head, tuple(names))
        return ParsedArray(self.values, rows or None, columns or None, dropped, tuple(self.doubts))
