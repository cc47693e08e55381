"""What the caller expects of a file. The expected shape is what makes guessing a layout safe."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

from pysave._errors import InputError, one_of, unknown
from pysave._limits import enforce
from pysave.linalg._matrices import Matrix
from pysave.problem._labels import Labelled, Labels, key

UNBOUNDED = re.compile(r"(?<![\w.])(?:inf(?:inity)?|∞)(?![\w.])", re.IGNORECASE)
HUGE = 1e308  # stands for infinity while a table is read


class Ambiguous(InputError):
    """Two readings remain, so no further one may be tried."""


@dataclass(frozen=True)
class Layout:
    """The options that settle an ambiguous table. None leaves the matter to the reader."""

    decimal: str | None = None
    header: bool | None = None
    row_labels: bool | None = None
    totals: bool | None = None
    shared: bool = False  # whether `header` was set for all files at once

    @classmethod
    def of(cls, decimal: Any = None, **switches: Any) -> "Layout":
        marks = {"point": ".", "comma": ",", ".": ".", ",": ","}
        for name, value in switches.items():
            if not isinstance(value, bool | None):
                raise InputError(f"{name} is {value!r}. Give true or false.")
        mark = None if decimal is None else marks[one_of("decimal mark", decimal, marks)]
        return cls(mark, **switches)

    def but(self, **own: Any) -> "Layout":
        """Return these options, overridden by those of one file."""
        given = Layout.of(**own)
        shared = self.shared and "header" not in own
        return replace(self, shared=shared, **{name: getattr(given, name) for name in own})


def for_one_file(option: str, value: str) -> str:
    toml = value if value in ("true", "false") else f'"{value}"'
    return f'for this file alone, FILE,{option}={value} or {{ file = "FILE", {option} = {toml} }}'


@dataclass(frozen=True)
class Evidence:
    """What the other files of a problem have shown."""

    axes: tuple[frozenset[str], ...] = ()  # sets of labels, as they are compared
    headed: bool = False  # whether a matrix has a header
    rows: bool = False  # whether a matrix has labels on its rows
    comma: bool = False  # whether a file has decimal commas

    def joined(self, found: "ParsedArray", wanted: "ArraySpec | None" = None) -> "Evidence":
        sides = () if wanted and wanted.kind == "table" else (found.rows, found.columns)
        axes = (frozenset(map(key, side)) for side in sides if side)
        matrix = wanted is not None and wanted.kind == "matrix"
        return Evidence(
            tuple(dict.fromkeys([*self.axes, *axes])),
            self.headed or (matrix and bool(found.columns)),
            self.rows or (matrix and bool(found.rows)),
            self.comma or found.comma,
        )

    def knows(self, labels: Labels | None) -> bool:
        return bool(self.axes) and frozenset(map(key, labels or ())) in self.axes

    @cached_property
    def labels(self) -> frozenset[str]:
        return frozenset().union(*self.axes)


@dataclass(frozen=True, eq=False)
class ParsedArray:
    """An array as it was read, with what the user should be told of it."""

    values: Matrix
    rows: Labels | None = None
    columns: Labels | None = None
    left_out: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # sentences on choices that may be wrong
    comma: bool = False  # whether it has decimal commas
    unused: Labels = ()  # the names of the other columns with numbers

    @property
    def labelled(self) -> Any:
        given = self.rows or self.columns
        return Labelled(self.values, self.rows, self.columns) if given else self.values


@dataclass(frozen=True)
class ArraySpec:
    role: str  # "A", "b" and so on: the part to take from a file that holds several
    kind: Literal["matrix", "vector", "table"]  # a matrix is square, a table is of any shape
    n: int | None = None
    columns: tuple[str, ...] = ()  # the names of a table's columns, if it is read by name
    layout: Layout = Layout()
    infinite: bool = False  # whether entries may be infinite, as those of a bound may
    optional: tuple[str, ...] = ()  # further columns, which may be absent or have gaps
    evidence: Evidence = Evidence()
    width: int | None = None  # the number of a table's columns, if that is known

    @property
    def labels(self) -> frozenset[str]:
        """The labels that the table may be expected to have."""
        return self.evidence.labels.union(self.columns, self.optional)

    @property
    def by_name(self) -> bool:
        return bool(self.columns or self.optional)

    def spelt(self, text: str) -> str:
        """Return the text with each infinity that it may hold as the number `HUGE`."""
        return UNBOUNDED.sub(f"{HUGE:.0e}", text) if self.infinite else text

    def fits(self, rows: int, columns: int) -> bool:
        if self.kind == "matrix":
            return rows == columns > 0 and self.n in (None, rows)
        if self.kind == "vector":
            return min(rows, columns) == 1 and self.n in (None, rows * columns)
        return rows * columns > 0 and self.n in (None, rows)

    def __str__(self) -> str:
        if self.kind == "matrix":
            return f"a {self.n} x {self.n} matrix" if self.n else "a square matrix"
        if self.kind == "vector":
            return "one row or one column" + (f" of {self.n} numbers" if self.n else "")
        return "a table of numbers"


def choose(kind: str, names: Collection[str], name: str | None, role: str) -> str:
    """Return the part that is named, or else the only one, or else the one named as the role."""
    if name is None and len(names) == 1:
        return next(iter(names))
    sought = role if name is None else name
    if sought in names:
        return sought
    alike = [k for k in names if key(k) == key(sought)]
    if len(alike) == 1 and (name is not None or role != "B"):  # B is not b
        return alike[0]
    if name is not None:
        raise unknown(kind, name, names)
    if not names:
        raise InputError(f"It holds no {kind} with data. Check the file.")
    raise InputError(
        f"It holds no {kind} named {role}, but {', '.join(list(names)[:20])}. "
        f"Name one after a colon, as in FILE:{next(iter(names))}."
    )


def check_size(shape: Collection[int], entries: float) -> None:
    """Refuse an array by what its file declares, before any memory is taken for it."""
    enforce("DIMENSION", max(shape, default=1), "It declares a dimension of", "Check the file")
    check_bytes(8 * entries)


def check_bytes(size: float) -> None:
    enforce("BYTES", size, "Its bytes, once unpacked, number", "Store large matrices as sparse")


def complex_entries() -> InputError:
    return InputError("It holds complex numbers. The equation is real: give real numbers.")


@contextmanager
def damage() -> Iterator[None]:
    """Wrap a library's reader, which may raise an error of any kind on a damaged file."""
    try:
        yield
    except (InputError, ImportError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
        raise InputError(f"It is damaged or cut short ({cause}). Save it again.") from None
