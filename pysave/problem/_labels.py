"""Labelled arrays, from pandas or from a file, and their alignment by label."""

import re
import unicodedata
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pysave._display import few
from pysave._errors import InputError
from pysave.linalg._matrices import Array, Matrix, identity_multiple, nonzeros
from pysave.problem import _arrays
from pysave.problem._names import MEMBER

Labels = tuple[str, ...]


class Labelled(NamedTuple):
    values: Any
    rows: Labels | None = None
    columns: Labels | None = None

    @classmethod
    def of(cls, value: Any) -> "Labelled":
        """Take a pandas object apart. Any other array has no labels."""
        if isinstance(value, Labelled):
            return value
        if not (hasattr(value, "axes") and hasattr(value, "to_numpy")):
            return cls(value)
        zeros = value.ndim == 2 and all(getattr(k, "fill_value", 1) == 0 for k in value.dtypes)
        values = value.sparse.to_coo() if zeros and value.size else value
        return cls(values, *(tuple(map(_text, axis)) for axis in value.axes))

    @property
    def entries(self) -> Labels | None:
        """The labels along a vector."""
        shape: Any = getattr(self.values, "shape", ())
        is_row = len(shape) == 2 and shape[0] == 1 < shape[1]
        return self.columns if is_row or (len(shape) < 2 and not self.rows) else self.rows


def key(label: str) -> str:
    """Return what is compared of a label. It lacks what programs change as they copy one."""
    words = unicodedata.normalize("NFKC", label).casefold().replace("_", " ").split()
    text = " ".join(words).removesuffix(" 00:00:00") or label.strip()
    return (text.lstrip("0") or "0") if text.isdecimal() else text


def as_names(labels: Sequence[str] | None) -> Labels | None:
    """Return the labels, if they tell their entries apart and say more than their positions.

    An entry without a label goes by its position.
    """
    given = [label.strip() for label in labels or ()]
    taken = set(given)
    names = tuple(
        label or (f"#{k}" if str(k) in taken else str(k)) for k, label in enumerate(given)
    )
    return names if len(set(names)) == len(names) and not _counts(names) else None


def by_label(name: str, value: Any, names: Labels) -> Any:
    """Return a vector as a mapping, if its labels are related to the names. Else leave it."""
    given = Labelled.of(value)
    labels, known = given.entries or (), {key(n): n for n in names} | {n: n for n in names}
    if _counts(labels) and set(labels) != set(names):
        return value
    if not any(key(label) in known for label in labels):
        return value
    meant = [known.get(label.strip()) or known.get(key(label), label) for label in labels]
    if len(set(meant)) < len(meant):
        raise _strays(_Axis(labels, name, True), _Axis(names, "the unknowns", True))
    return dict(zip(meant, _arrays.vector(name, given.values, len(labels)), strict=True))


def column_order(
    source: str, labels: Sequence[str] | None, names: Sequence[Sequence[str]], *, warn: bool = True
) -> Array | None:
    """Return the column that holds each component of ω, or None if they stand in order already.

    Each component has its name and any shorter ones. Labels that name no component leave the
    order as it is, and so do labels of which each that names one stands in its place.
    """
    if not labels or len(labels) != len(names):
        return None
    meant = [_owners(names, form, labels) for form in (str.strip, key)]
    owners = [loose if exact is None else exact for exact, loose in zip(*meant, strict=True)]
    if set(owners) == set(range(len(names))):
        order = np.argsort(np.array(owners))
        return order if _moves(order) else None
    if _counts(tuple(labels)):
        return None
    listed = few([own[0] for own in names])
    for k, owner in enumerate(owners):
        if owner not in (None, k):
            raise InputError(
                f"The labels of {source} ({few(labels)}) match {listed} only in part, and "
                f"{labels[k]!r} is out of its place. Give both the same names, each once."
            )
    if warn and len(labels) > 1 and set(owners) == {None}:
        message = f"The labels of {source} ({few(labels)}) name none of {listed}, so order decides."
        warnings.warn(message, stacklevel=5)
    return None


def _owners(
    names: Sequence[Sequence[str]], form: Callable[[str], str], labels: Sequence[str]
) -> list[int | None]:
    """Return the one component that each label names. A full name comes before a shorter one."""
    full: dict[str, set[int]] = {}
    short: dict[str, set[int]] = {}
    for k, own in enumerate(names):
        for place, name in enumerate(own):
            (short if place else full).setdefault(form(name), set()).add(k)
    found = (full.get(form(label)) or short.get(form(label), set()) for label in labels)
    return [min(owners) if len(owners) == 1 else None for owners in found]


def aliases(name: str) -> tuple[str, ...]:
    """Return a name, and for a member such as demand['new york'] also its index alone."""
    if (found := MEMBER.fullmatch(name)) is None:
        return (name,)
    index = re.sub(r"'((?:\\.|[^'\\])*)'", r"\1", name[len(found[1]) + 1 : -1])
    return name, f"{found[1]}[{index}]", index, f"{found[1]},{index}"


class _Axis(NamedTuple):
    labels: Labels
    source: str
    of_unknowns: bool


class Alignment:
    """Validates the arrays of one problem, and puts them in the order of the first with labels.

    Labels that are unrelated to all before, as of equations against unknowns, keep their order.
    """

    def __init__(self, names: Any = None, source: str = "names") -> None:
        self.axes: list[_Axis] = []
        self.given, self.first = names, True
        self.rows = ""  # the first matrix with labels on its rows
        self.shuffled = ""  # the first matrix, if its rows had to be moved
        if getattr(names, "ndim", 0) == 1 or isinstance(names, list | tuple):
            self.axes = [_Axis(tuple(map(_text, names)), source, True)] if len(names) else []

    def copy(self) -> "Alignment":
        other = Alignment()
        other.__dict__.update(self.__dict__, axes=list(self.axes))
        return other

    @property
    def names(self) -> Any:
        """The names that were given, or else the labels of the columns, or else of the rows."""
        if self.given is not None:
            return self.given
        axes = sorted(self.axes, key=lambda axis: not axis.of_unknowns)
        return next(filter(None, (as_names(axis.labels) for axis in axes)), None)

    def matrix(self, name: str, value: Any, n: int | None = None) -> Matrix:
        M, rows, columns = Labelled.of(value)
        across = self._order(columns, f"the columns of {name}", True)
        down = self._order(rows, f"the rows of {name}", False)
        self.rows = self.rows or ("" if _counts(rows) else name)
        M, first, self.first = _arrays.matrix(name, M, n), self.first, False
        if (_moves(across) and _bare(rows, columns)) or (_moves(down) and _bare(columns, rows)):
            raise InputError(
                f"{name} is labelled on one side only, and in another order than the rest. "
                "The order of its other side is then unclear: label both."
            )
        if (
            self.shuffled
            and self._unplaced(rows, down)
            and nonzeros(M)
            and identity_multiple(M) is None
        ):
            raise self._unclear(name)
        if first and _moves(down):
            self.shuffled = name
        M = M[down] if _moves(down) else M
        return _sorted(M[:, across]) if _moves(across) else M

    def vector(self, name: str, value: Any, n: int) -> Array:
        """Return one number for each row."""
        given = Labelled.of(value)
        order = self._along(name, value, given.entries, False)
        v = _arrays.vector(name, given.values, n)
        if self.shuffled and self._unplaced(given.entries, order) and np.ptp(v):
            raise self._unclear(name)
        return v[order] if _moves(order) else v

    def bound(self, name: str, value: Any) -> Any:
        """Return one number for each unknown, or for all. It is validated later."""
        given = Labelled.of(value)
        order, labels = self._along(name, value, given.entries, True), given.entries or ()
        if len(labels) == 1 and not _counts(labels) and len(self.axes[0].labels) > 1:
            raise _strays(_Axis(labels, name, True), self.axes[0])  # it is no bound for all
        if not _moves(order):
            return given.values
        return _arrays.real_array(name, given.values, finite=False).ravel()[order]

    def _along(self, name: str, value: Any, labels: Labels | None, own: bool) -> Array | None:
        """Return the order of a vector. A file's reader has its own word for a stranger."""
        order = self._order(labels, name, own)
        if self.rows and order is None and not _counts(labels) and not isinstance(value, Labelled):
            message = f"{name} shares no label with the rows of {self.rows}, so order decides."
            warnings.warn(message, stacklevel=5)
        return order

    def _order(self, labels: Labels | None, source: str, of_unknowns: bool) -> Array | None:
        """Return where each label of a known axis stands among these, or None if they are new."""
        if not labels:
            return None
        axes = sorted(self.axes, key=lambda axis: axis.of_unknowns != of_unknowns)
        for axis in axes:
            if (order := _permutation(labels, axis.labels)) is not None:
                return order
        mine = set(map(key, labels))
        for axis in axes:
            related = not mine.isdisjoint(map(key, axis.labels))
            if related and not _counts(labels) and not _counts(axis.labels):
                raise _strays(_Axis(labels, source, of_unknowns), axis)
        self.axes.append(_Axis(labels, source, of_unknowns))
        return None

    def _unplaced(self, labels: Labels | None, order: Array | None) -> bool:
        return order is None or (_counts(labels) and not _counts(self.axes[0].labels))

    def _unclear(self, name: str) -> InputError:
        return InputError(
            f"The rows of {self.shuffled} are not in the order of the unknowns, and {name} has no "
            f"labels that say which order it follows. Label {name} like those rows, or sort them."
        )


def _text(label: Any) -> str:
    if isinstance(label, tuple):  # of a MultiIndex
        return ",".join(map(_text, label))
    if label is None or (isinstance(label, float) and np.isnan(label)):
        return ""
    return str(int(label) if isinstance(label, float) and label.is_integer() else label)


def _counts(labels: Labels | None) -> bool:
    """Return whether these are no labels, or pandas' own 0, 1, …."""
    return all(label == str(k) for k, label in enumerate(labels or ()))


def _bare(labels: Labels | None, others: Labels | None) -> bool:
    """Return whether one side of a matrix has no labels that place it."""
    return not labels or (_counts(labels) and set(labels) != set(others or ()))


def _moves(order: Array | None) -> bool:
    return order is not None and bool((np.diff(order) < 0).any())


def _sorted(M: Matrix) -> Matrix:
    return M.sorted_indices() if sparse.issparse(M) else np.ascontiguousarray(M)


def _permutation(labels: Labels, wanted: Labels) -> Array | None:
    if len(labels) != len(wanted):
        return None
    for form in str.strip, key:  # case counts only where it alone tells two labels apart
        mine, theirs = list(map(form, labels)), list(map(form, wanted))
        if mine == theirs:
            return np.arange(len(mine))
        places = {label: k for k, label in enumerate(mine)}
        if len(places) == len(mine) and places.keys() == set(theirs):
            return np.array([places[label] for label in theirs])
    return None


def _strays(one: _Axis, other: _Axis) -> InputError:
    faults = []
    for axis, partner in (one, other), (other, one):
        keys, known = list(map(key, axis.labels)), set(map(key, partner.labels))
        firsts = {k: place for place, k in reversed(list(enumerate(keys)))}
        alone = [repr(label) for label, k in zip(axis.labels, keys, strict=True) if k not in known]
        again = [repr(label) for at, label in enumerate(axis.labels) if firsts[keys[at]] < at]
        for where, found in (("only in", few(alone)), ("repeated in", few(again))):
            faults += [f"{where} {axis.source}: {found}"] if found else []
    return InputError(
        f"The labels of {one.source} match those of {other.source} only in part "
        f"({'; '.join(faults)}). Give both the same labels, each once."
    )
