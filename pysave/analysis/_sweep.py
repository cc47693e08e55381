"""The answers of many scenarios, and their distribution."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pysave._display import Displayed, Table, brief, excerpt
from pysave._errors import InputError
from pysave.analysis._statistics import LEVELS, quantiles
from pysave.checks._outcome import Status
from pysave.linalg._matrices import Array
from pysave.problem._arrays import frozen, real_array
from pysave.problem._names import ByName, Names
from pysave.problem._unknowns import Unknowns
from pysave.solvers._result import by_name, plain

_BANDS = (0.05, 0.5, 0.95)  # few enough for a terminal
_QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False, repr=False)
class Sweep(Displayed):
    """The root of each scenario. The summaries are conditional on a root having been found.

    Attributes
    ----------
    status, message : Status, str
        Of the whole. With a first stage, either every scenario is `solved` or none is, and x is
        then the best point seen.
    scenario_names : tuple of str, or None
        If the scenarios are the named outcomes of ω.
    omega : ndarray, shape (N, K)
    weights : ndarray, shape (N,)
        The probability of each scenario.
    solved : ndarray of bool, shape (N,)
    x : ndarray, shape (N, n), or None
        NaN where a scenario failed, and None if it was not kept.
    mean, std : ndarray, shape (n,)
    negative, zero, positive : ndarray, shape (n,)
        The probability of each sign of xᵢ. These summaries are of x; the printed ones are of z
        where there is one.
    """

    omega: Array
    weights: Array
    solved: Array
    x: Array | None
    mean: Array
    std: Array
    negative: Array
    zero: Array
    positive: Array
    status: Status
    message: str
    _sample: tuple[Array, Array] = field(repr=False)  # roots and weights, for the quantiles
    _unknowns: Unknowns = field(repr=False)
    _columns: Mapping[str, Array] = field(repr=False)  # the summaries of the user's unknowns
    scenario_names: tuple[str, ...] | None = None
    _first: Mapping[str, float] = field(repr=False, default_factory=dict)

    def quantile(self, q: Any) -> Array:
        """Return quantiles of each xᵢ: shape (n,) for one probability, (len(q), n) for a list.

        If x was not kept, they come from a subsample of 64 to 4,096 scenarios.
        """
        q = real_array("q", q)
        if q.ndim > 1 or not ((q >= 0) & (q <= 1)).all():
            raise InputError(f"q is {q}. Give a probability from 0 to 1, or a list of them.")
        return quantiles(*self._sample, q)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the user's unknowns."""
        return self._unknowns.names.all

    @property
    def first_stage(self) -> Mapping[str, float]:
        """The value of each unknown that is decided before ω is known."""
        return ByName(*self._decided)

    @cached_property
    def _decided(self) -> tuple[Names, Array]:
        names = Names(len(self._first), given=tuple(self._first))
        return names, np.array(list(self._first.values()))

    @cached_property
    def z(self) -> Array | None:
        """For a problem of complementarity, z in each scenario, if the roots were kept."""
        bounds = self._unknowns.bounds
        return None if bounds is None or self.x is None else frozen(self._unknowns.own(self.x))

    @cached_property
    def w(self) -> Array | None:
        """Likewise Mz + q, with each scenario's own data."""
        bounds = self._unknowns.bounds
        if bounds is None or self.x is None:
            return None
        return frozen(self._unknowns.own_w(bounds.z(self.x), bounds.w(self.x)))

    @property
    def values(self) -> Mapping[str, Array] | None:
        """The user's unknowns by name, each of shape (N,), if the roots were kept."""
        own = self.x if self.z is None else self.z
        return None if own is None else ByName(self._unknowns.names, own)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes and some quantiles as values that JSON can hold."""
        record = {f.name: getattr(self, f.name) for f in fields(self) if f.name[0] != "_"}
        record["quantiles"] = dict(zip(LEVELS, self.quantile(LEVELS), strict=True))
        record |= {key: getattr(self, key) for key in ("first_stage", "names", "z", "w", "values")}
        return plain(record | {"summary": self._summary()})

    def to_frame(self) -> Any:
        """Return a pandas DataFrame of each unknown's mean, std and quantiles, indexed by name."""
        return self._spread_table().frame()

    def _own_quantiles(self, levels: Any, which: Any = slice(None)) -> Array:
        roots, weights = self._sample
        return quantiles(self._unknowns.own(roots)[:, which], weights, levels)

    def _spread(self, levels: tuple[float, ...], which: Any = slice(None)) -> dict[str, Array]:
        bands = zip(levels, self._own_quantiles(levels, which), strict=True)
        moments = {key: self._columns[key][which] for key in ("mean", "std")}
        return moments | {f"{level:.0%}": column for level, column in bands}

    def _summary(self, which: Any = slice(None)) -> dict[str, Array]:
        """Return the distribution of the user's unknowns, as the columns of a table."""
        return self._spread(_BANDS, which) | {k: c[which] for k, c in self._columns.items()}

    def _spread_table(self) -> Table:
        return by_name(self._unknowns.names, self._spread(_QUANTILES))

    def _first_table(self, keep: int | None = None) -> Table:
        names, values = self._decided
        shown = None if keep is None else excerpt(names.count, keep)
        return by_name(names, {"value": values}, shown)

    def _scenario_table(self, values: Array | None) -> Table:
        """Return a row for each scenario with its `values`, and its ω unless it has a name."""
        labels = self.scenario_names or range(self.solved.size)
        header, blocks = ["scenario", "probability", "solved"], [np.empty((len(labels), 0))]
        if values is not None:
            header += self.names
            blocks.append(values + 0.0)
        if self.scenario_names is None:
            header += [f"omega[{k}]" for k in range(self.omega.shape[1])]
            blocks.append(self.omega)
        each = labels, self.weights.tolist(), self.solved, np.hstack(blocks).tolist()
        rows = [
            [label, weight, "yes" if solved else "no", *figures]
            for label, weight, solved, figures in zip(*each, strict=True)
        ]
        return Table("", rows, header)

    def _failure(self, k: int) -> str:
        if self.scenario_names:
            return f"Scenario {self.scenario_names[k]!r} failed."
        return f"Scenario {k} failed, at ω = {brief(self.omega[k], 6)}."

    def _tables(self, keep: int = 5) -> list[Table]:
        names, failed = self._unknowns.names, np.flatnonzero(~self.solved)
        positions = excerpt(names.count, keep)
        columns = self._summary([k for k in positions if k is not None])
        bare = names.given is None and self._unknowns.bounds is None
        figures = zip(*columns.values(), strict=True)
        rows = [
            ["...", *[""] * len(columns)]
            if k is None
            else [k if bare else names[k], *(f"{v + 0.0:.5g}" for v in next(figures))]
            for k in positions
        ]
        header = ["i" if bare else "name", *columns]
        if self._first:
            return [
                Table("", [("status", self.status), ("message", self.message)]),
                replace(self._first_table(10), title="First stage"),
                Table(f"All unknowns, over {self.solved.size:,} scenarios", rows, header),
            ]
        notes = [self._failure(k) for k in failed[:5]]
        if failed.size:
            lost = f"{failed.size:,}, of probability {self.weights[failed].sum():.3g}"
            found = "root" if self._unknowns.bounds is None else "solution"
            notes.insert(0, f"The table leaves out those for which no {found} was found: {lost}.")
        title = f"{self.solved.sum():,} of {self.solved.size:,} scenarios solved"
        return [Table(title, rows if self.solved.any() else [], header, notes)]
