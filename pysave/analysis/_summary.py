"""The distribution of each of the user's unknowns and Expressions over a sweep."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pysave._display import Displayed, Table, excerpt
from pysave._errors import InputError
from pysave.analysis._statistics import checked_levels, quantiles
from pysave.linalg._matrices import Array
from pysave.problem._names import Names, name_of, unknown_name
from pysave.solvers._result import by_name

BANDS = (0.05, 0.5, 0.95)  # few enough for a terminal


@dataclass(frozen=True, eq=False, repr=False)
class Statistics(Displayed):
    """An entry of ``sweep.summary``: a distribution over the solved scenarios.

    Attributes
    ----------
    names : tuple of str
        The one name, or the members of an indexed component.
    mean, std : float or ndarray
        They are weighted by probability. An indexed component has an entry for each member.
    """

    names: tuple[str, ...]
    mean: Any
    std: Any
    _values: Callable[[], Array]  # a row for each scenario that is solved and kept
    _weights: Array
    _saved: Mapping[float, Any] | None = None  # the quantiles, if a file has only those

    def quantile(self, q: Any) -> Any:
        """Return the quantile for a probability q, or a row for each in a list of them.

        With ``keep_x=False``, they come from a subsample of 64 to 4,096 scenarios.
        """
        if self._saved is None:
            found = quantiles(self._values(), self._weights, checked_levels(q))
        else:
            found = looked_up(self._saved, checked_levels(q))
        return found if found.ndim else float(found)

    def _columns(self, levels: Sequence[float] = BANDS) -> dict[str, Any]:
        levels = [q for q in levels if self._saved is None or q in self._saved]
        bands = zip(levels, self.quantile(levels), strict=True)
        return {"mean": self.mean, "std": self.std} | {f"{q:.0%}": band for q, band in bands}

    def _tables(self) -> list[Table]:
        columns = {key: np.atleast_1d(column) for key, column in self._columns().items()}
        count = len(self.names)
        return [by_name(Names(count, given=self.names), columns, excerpt(count))]


def looked_up(saved: Mapping[float, Any], levels: Any) -> Array:
    """Return quantiles from among those that a file holds in place of its scenarios."""
    if not saved.keys() >= set(np.ravel(levels).tolist()):
        raise InputError(
            f"The file holds only the quantiles {', '.join(map(str, saved))}. For others, solve "
            "the sweep again and write it with save_result."
        )
    rows = np.array([saved[q] for q in np.ravel(levels).tolist()])
    return rows if np.ndim(levels) else np.asarray(rows[0])


class Quantities(NamedTuple):
    """The unknowns of a sweep, or its Expressions."""

    names: Names
    mean: Array
    std: Array
    values: Callable[[Any], Array]  # from positions to their columns, as in `Statistics`
    weights: Array
    saved: Mapping[float, Array] | None = None

    def at(self, where: int | Array) -> Statistics:
        names = tuple(self.names[k] for k in np.atleast_1d(where).tolist())
        mean, std = (c[where] if np.ndim(where) else float(c[where]) for c in (self.mean, self.std))
        saved = self.saved and {q: row[where] for q, row in self.saved.items()}
        return Statistics(names, mean, std, partial(self.values, where), self.weights, saved)

    def table(self, levels: Sequence[float] = BANDS, keep: int | None = None) -> Table:
        count = self.names.count
        shown = None if keep is None else excerpt(count, keep)
        return by_name(self.names, self.at(np.arange(count))._columns(levels), shown)


class Summary(Displayed, Mapping[str, Statistics]):
    """From a name to its `Statistics`. The Expressions are worked out only when asked for."""

    def __init__(
        self, unknowns: Quantities, expression_names: Names, expressions: Callable[[], Quantities]
    ) -> None:
        self._unknowns, self._expressions = unknowns, expressions
        self._names = unknowns.names, expression_names

    def __getitem__(self, name: Any) -> Statistics:
        if (where := self._names[0].find(name)) is not None:
            return self._unknowns.at(where)
        if (where := self._names[1].find(name)) is not None:
            return self._expressions().at(where)
        raise unknown_name(name, *self._names)

    def __contains__(self, name: object) -> bool:
        return any(name_of(name) in names.positions for names in self._names)

    def __iter__(self) -> Iterator[str]:
        return (name for names in self._names for name in names.all)

    def __len__(self) -> int:
        return sum(names.count for names in self._names)

    def _tables(self) -> list[Table]:
        groups = [self._unknowns, self._expressions()] if self._names[1].count else [self._unknowns]
        return [group.table(keep=10) for group in groups]
