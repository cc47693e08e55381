"""The values in a problem file: numbers, fractions, inline arrays and references to files."""

import math
import os
import sys
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from scipy import sparse

from pysave._errors import InputError, unknown
from pysave._limits import enforce
from pysave.io._files import located
from pysave.io.arrays._cells import number
from pysave.io.arrays._read import Files
from pysave.io.arrays._spec import UNBOUNDED, ArraySpec, Evidence, Layout, ParsedArray
from pysave.linalg._matrices import Matrix, identity
from pysave.problem import _arrays
from pysave.problem._labels import Labelled, key

FORMAT = 1  # of results, and of a problem file without the keys of the next
NAMED_FORMAT = 2  # it adds names, lower and upper
SETTINGS = ("decimal", "header", "row_labels", "totals")  # which a reference may have of its own


@dataclass
class Values:
    """Reads the arrays of one problem. The first that has a size fixes n."""

    folder: Path = Path()
    layout: Layout = field(default_factory=Layout)
    n: int | None = None
    taken: int = 0  # bytes, since a short file can name a large one many times
    files: Files = field(default_factory=Files)
    evidence: Evidence = field(default_factory=Evidence)
    cache: dict[tuple[str, ArraySpec], ParsedArray] = field(default_factory=dict)
    log: list[tuple[str, str, ParsedArray]] = field(default_factory=list)  # role, place and reading
    doubts: list[str] = field(default_factory=list)

    def coefficient(self, role: str, value: Any) -> Any:
        """Return A, B or M as a matrix, and b or q as a vector, with any labels."""
        if value is None:
            return None
        if is_identity(value) and role.isupper():
            given = Labelled(identity(self.n or 1))
        elif role.islower():
            given = Labelled.of(self.array(ArraySpec(role, "vector", self.n), value))
            size = self.n or max(given.values.size, 1)
            given = given._replace(values=_arrays.vector(role, given.values, size))
        else:
            given = Labelled.of(self.array(ArraySpec(role, "matrix", self.n), value))
            given = given._replace(values=_arrays.matrix(role, given.values, self.n))
        self.n = given.values.shape[0]
        self.count(given.values)
        return given if given.rows or given.columns else given.values

    def matrix_beside(self, role: str, value: Any, vector: Any) -> Any:
        """Return the first matrix. If it is unclear by itself, its vector may show the labels."""
        try:
            return self.coefficient(role, value)
        except InputError:
            if not (is_reference(value) and is_reference(vector)):
                raise
            before, forced = self.evidence, {"row_labels": True, "decimal": "point"}
            for settings in {}, forced, forced | {"header": True}:
                with suppress(InputError):
                    place, layout = self._settled(vector)
                    wanted = ArraySpec(
                        "b" if role == "A" else "q", "vector", layout=layout.but(**settings)
                    )
                    self.evidence = before.joined(self.files.read(place, wanted, self.folder))
                    return self.coefficient(role, value)
            raise

    def bound(self, role: str, value: Any) -> Any:
        """Return lower or upper: one number or a vector, which may be infinite."""
        if is_reference(value) and not (isinstance(value, str) and _limit(value)):
            wanted = ArraySpec(role, "vector", self.n, infinite=True)
            none = "inf" if role == "upper" else "-inf"
            try:
                return self.array(wanted, value)
            except InputError as error:
                with suppress(InputError):
                    if not (one := self.found(replace(wanted, n=1), value)).rows:
                        self.doubts.append(
                            f"{role} holds one number, which is taken for all unknowns. If it is "
                            f"for the first alone, write {none} for each of the others."
                        )
                        return one.values.item()
                raise InputError(
                    str(error).replace("with 0 if", f"with {none} for none, or 0 if")
                ) from None
        if isinstance(value, list):
            return [_bound(f"{role}[{k}]", entry) for k, entry in enumerate(value)]
        return None if value is None else _bound(role, value)

    def array(self, wanted: ArraySpec, value: Any) -> Any:
        """Return an array, which is `Labelled` if its file has labels."""
        if is_reference(value):
            return self.found(wanted, value).labelled
        return _arrays.real_array(wanted.role, _inline(wanted.role, value))

    def found(self, wanted: ArraySpec, reference: Any) -> ParsedArray:
        with located(wanted.role):
            place, layout = self._settled(reference)
            if (asked := (place, replace(wanted, layout=layout))) in self.cache:
                return self.cache[asked]
            found = self._read(*asked)
        self._weigh(wanted, os.path.basename(place), found)
        before, self.evidence = self.evidence, self.evidence.joined(found, wanted)
        if self.evidence.comma and not before.comma:  # then 1.500 in an earlier file is in doubt
            for earlier in self.cache:
                with located(earlier[1].role):
                    self._read(*earlier)
        self.cache[asked] = found
        return found

    def _read(self, place: str, wanted: ArraySpec) -> ParsedArray:
        return self.files.read(place, replace(wanted, evidence=self.evidence), self.folder)

    def _settled(self, reference: Any) -> tuple[str, Layout]:
        """Return the place that a reference names, and the settings that hold there."""
        own = dict(reference) if isinstance(reference, dict) else {"file": reference}
        check_keys(own, ("file", *SETTINGS))
        if not isinstance(place := own.pop("file", None), str):
            raise InputError('It names no file. Give "FILE", or { file = "FILE", header = true }.')
        return place, self.layout.but(**own)

    def _weigh(self, wanted: ArraySpec, place: str, found: ParsedArray) -> None:
        self.log.append((wanted.role, place, found))
        self.doubts += [f"{place}: {doubt}" for doubt in found.doubts]
        if wanted.role in ("b", "q", "lower", "upper") and found.rows:
            worded = [axis for axis in self.evidence.axes if not all(map(str.isdigit, axis))]
            mine = set(map(key, found.rows))
            alone = mine.isdisjoint(self.evidence.labels) and not all(map(str.isdigit, mine))
            if worded and alone and self.evidence.rows:
                self.doubts.append(f"{place} shares no label with the matrix, so order decides.")

    def count(self, array: Matrix) -> None:
        self.taken += (
            12 * array.nnz + 4 * array.shape[0] if sparse.issparse(array) else array.nbytes
        )
        enforce("BYTES", self.taken, "The bytes of the problem's arrays exceed", "Use fewer")


def is_reference(value: Any) -> bool:
    return isinstance(value, dict) or (isinstance(value, str) and _fraction(value) is None)


def is_identity(value: Any) -> bool:
    return isinstance(value, str) and value.lower() == "identity"


def scalar(key: str, value: Any) -> float:
    result = _fraction(value) if isinstance(value, str) else None
    if type(value) in (int, float) and abs(value) <= sys.float_info.max:
        result = float(value)
    if result is None:
        shown = "missing" if value is None else repr(value)[:40]
        raise InputError(f'{key} is {shown}. Give a finite number, or a fraction such as "1/7".')
    return result


def _bound(key: str, value: Any) -> float:
    limit = _limit(value) if isinstance(value, str) else value if type(value) is float else None
    return scalar(key, value) if limit is None else limit


def _limit(text: str) -> float | None:
    if not UNBOUNDED.fullmatch(text.strip().lstrip("+-−")):
        return None
    return -math.inf if text.strip()[0] in "-−" else math.inf


def check_keys(table: Mapping[str, Any], known: Collection[str]) -> None:
    for name in table:
        if name not in known:
            raise unknown("key", name, known)


def check_format(version: Any) -> None:
    if type(version) is not int or not 1 <= version <= NAMED_FORMAT:
        raise InputError(
            f"format is {version!r}, but this release reads formats up to {NAMED_FORMAT}. "
            "If a later release wrote the file, upgrade pyomo-save."
        )


def _inline(key: str, value: Any, depth: int = 0) -> Any:
    if not isinstance(value, list) or depth == 2:
        return scalar(key, value)
    return [
        entry
        if type(entry) is float and math.isfinite(entry)
        else _inline(f"{key}[{k}]", entry, depth + 1)
        for k, entry in enumerate(value)
    ]


def _fraction(text: str) -> float | None:
    if "," in text:
        return None
    above, slash, below = text.partition("/")
    numerator, denominator = number(above, "."), number(below, ".") if slash else 1.0
    if numerator is None or not denominator:
        return None
    return quotient if math.isfinite(quotient := numerator / denominator) else None
