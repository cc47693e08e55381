"""The answers of many scenarios, and their distribution."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np

from pysave._display import Displayed, Table, brief, excerpt, few
from pysave._errors import InputError, unknown
from pysave._spelling import Message
from pysave._version import __version__
from pysave.analysis._kept import Kept, packed
from pysave.analysis._statistics import LEVELS, Moments, checked_levels, quantiles
from pysave.analysis._summary import BANDS, Quantities, Statistics, Summary
from pysave.checks._outcome import Status
from pysave.linalg._matrices import Array
from pysave.problem._arrays import frozen
from pysave.problem._data import Function, Stated
from pysave.problem._names import ByName, Names
from pysave.problem._unknowns import Unknowns
from pysave.solvers._result import Result, by_name, expressions_at, history_of, plain

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Sweep(Displayed):
    """What `solve_scenarios` returns: the solution of each of N scenarios.

    ``sweep[scenario]`` is one scenario, by name or position, as a `Result`. Statistics are
    weighted by probability, and conditional on a solution having been found.

    Attributes
    ----------
    status, message : Status, str
        Of the whole. With a first stage, either every scenario is `solved` or none is, and the
        values are then the best point seen.
    solved, weights : ndarray, shape (N,)
        Whether each scenario is solved, and its probability.
    scenario_names : tuple of str, or None
        If the scenarios are the named outcomes of ω.
    omega, parameters : ndarray, tuple of str
        ω in each scenario, shape (N, K), and the names of its columns.
    names : tuple of str
        The names of your unknowns.
    first_stage : mapping
        The value of each unknown that is decided before ω is known.
    values, expressions : mapping or None
        From the name of an unknown, or of a Pyomo model's Expression, to its N values. An indexed
        component's name gives a column for each member. They are None with ``keep_x=False``.
    summary : mapping
        From each such name to its `Statistics`.
    x, z, w : ndarray or None
        As in `Result`, with a row for each scenario, and w from that scenario's own data. They
        are NaN where a scenario failed, and None with ``keep_x=False``.
    mean, std, negative, zero, positive : ndarray, shape (n,)
        The mean and standard deviation of each xᵢ, and the probability of each sign. Where there
        is a z, use `summary`.
    """

    omega: Array
    weights: Array
    solved: Array
    status: Status
    message: str
    parameters: tuple[str, ...]
    scenario_names: tuple[str, ...] | None = None
    _data: Stated | None
    _kept: Kept  # every scenario if `_whole`, and else a subsample for the quantiles
    _whole: bool
    _mask: Array  # which scenarios are kept
    _sampled: Array  # which of those have values
    _of_x: Mapping[str, Array]  # the statistics of x
    _columns: Mapping[str, Array]  # those of the user's unknowns
    _streamed: Moments | None  # those of the Expressions, unless they can be had from `_kept`
    _reasons: Mapping[int, str]  # why each scenario failed
    _run: Mapping[str, Any]  # the fields that the scenarios' results share
    _first: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", Message(self.message))

    def __getstate__(self) -> dict[str, Any]:
        """Leave out a user's function, which may not pickle. A scenario's objective is then NaN."""
        return vars(self) | ({"_data": None} if isinstance(self._data, Function) else {})

    @property
    def summary(self) -> Mapping[str, Statistics]:
        """The `mean`, `std` and `quantile` of each unknown and named Expression, by name.

        They are weighted by probability. An indexed component's name gives all its members.
        """
        return Summary(self._own_quantities, self._expression_names, lambda: self._expressions)

    def __getitem__(self, scenario: str | int) -> Result:
        """Return one scenario. If it failed, its values are NaN and its message says why."""
        k, unknowns = self._position(scenario), self._unknowns
        status, message = Status.SOLVED, f"Scenario {self._label(k)} is solved."
        if self._first:
            status, message = self.status, self.message
        elif not self.solved[k]:
            status, message = Status.FAILED, self._failure(k)
        if self._whole:
            one = self._kept.rows([k])
        elif self.solved[k] or self._first:
            raise InputError("The sweep has not kept its scenarios. Solve it with keep_x=True.")
        else:
            nothing = np.full((1, unknowns.size), np.nan)
            one = Kept(unknowns, *packed(unknowns, nothing, nothing))
        x, own, W = one.x()[0], one.own()[0], one.w()
        objective = self._objective(self.omega[k], one.z()[0], None if W is None else W[0])
        return Result(
            x=x,
            z=None if W is None else own,
            w=None if W is None else unknowns.own_w(one.z(), W)[0],
            _given=unknowns.names.given,
            _expressions=expressions_at(unknowns, own, self.omega[k]),
            status=status,
            message=message,
            objective=objective,
            loss=objective,
            lower_bound=None,
            solver_x=x,
            solver_objective=None,
            iterations=None,
            history=history_of([]),
            build_time=0.0,
            formulation="erm",
            solver="newton",
            samples=self.omega[k : k + 1] if self.parameters else None,
            finish=True,
            versions={"pysave": __version__},
            **self._run,
        )

    def _position(self, scenario: Any) -> int:
        names, count = self.scenario_names, self.solved.size
        if isinstance(scenario, Integral) and not isinstance(scenario, bool):
            if not -count <= int(scenario) < count:
                hint = f", or a name such as {names[0]!r}" if names else ""
                raise IndexError(
                    f"There is no scenario {scenario}. Give a position from 0 to {count - 1}{hint}."
                )
            return int(scenario) % count
        if names and isinstance(scenario, str) and scenario in names:
            return names.index(scenario)
        advice = "" if names else " These have no names, so give a position."
        if self._unknowns.names.find(str(scenario)) is not None:
            advice = " For an unknown, use sweep.values or sweep.summary."
        raise KeyError(f"{unknown('scenario', scenario, names or ())}{advice}")

    def _objective(self, omega: Array, z: Array, w: Array | None) -> float:
        """Return a scenario's squared residual, without the rows that hold in expectation."""
        if self._data is None or np.isnan(z[0]):
            return np.nan
        rows = self._data.at(omega)
        residual = rows.residual(z) - (0 if w is None else w)
        residual[[self._unknowns.names.positions[name] for name in self._first]] = 0
        return float(residual @ residual)

    @property
    def mean(self) -> Array:
        """The mean of each xᵢ. Where there is a z, use `summary`."""
        return self._statistic("mean")

    @property
    def std(self) -> Array:
        """The standard deviation of each xᵢ. Where there is a z, use `summary`."""
        return self._statistic("std")

    @property
    def negative(self) -> Array:
        """The probability that xᵢ < 0."""
        return self._statistic("negative")

    @property
    def zero(self) -> Array:
        """The probability that xᵢ = 0."""
        return self._statistic("zero")

    @property
    def positive(self) -> Array:
        """The probability that xᵢ > 0."""
        return self._statistic("positive")

    def quantile(self, q: Any) -> Array:
        """Return quantiles of each xᵢ: shape (n,) for one probability, (len(q), n) for a list.

        If x was not kept, they come from a subsample of 64 to 4,096 scenarios. Where there is a z,
        use `summary`.
        """
        levels = checked_levels(q)
        self._warn_of_x("quantile", stacklevel=3)
        return self._x_quantiles(levels)

    def _statistic(self, name: str) -> Array:
        self._warn_of_x(name, stacklevel=4)
        return self._of_x[name]

    def _warn_of_x(self, name: str, stacklevel: int) -> None:
        if self._unknowns.bounds is not None and not self._unknowns.is_nonlinear:
            warnings.warn(
                f"sweep.{name} describes the x of the absolute value equation, not your unknowns "
                f"z. Use sweep.summary[{self._unknowns.names[0]!r}] and the like, which have mean, "
                "std and quantile, or weigh sweep.values by sweep.weights.",
                stacklevel=stacklevel,
            )

    def _x_quantiles(self, levels: Any) -> Array:
        return quantiles(self._in_sample(self._kept.x()), self._sample_weights, levels)

    @property
    def _unknowns(self) -> Unknowns:
        return self._kept.unknowns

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
    def x(self) -> Array | None:
        """The equation's x, shape (N, n). NaN where a scenario failed, and None if not kept."""
        return frozen(self._kept.x()) if self._whole else None

    @cached_property
    def z(self) -> Array | None:
        """For a problem of complementarity, z in each scenario, if the solutions were kept."""
        has_z = self._whole and self._unknowns.bounds is not None
        return frozen(self._kept.own()) if has_z else None

    @cached_property
    def w(self) -> Array | None:
        """Likewise Mz + q, with each scenario's own data."""
        if not self._whole or (W := self._kept.w()) is None:
            return None
        return frozen(self._unknowns.own_w(self._kept.z(), W))

    @property
    def _own(self) -> Array | None:
        return self.x if self._unknowns.bounds is None else self.z

    @property
    def values(self) -> Mapping[str, Array] | None:
        """The user's unknowns by name, each of shape (N,), if the solutions were kept.

        An indexed component's name gives a column for each member.
        """
        return None if self._own is None else ByName(self._unknowns.names, self._own)

    @property
    def expressions(self) -> Mapping[str, Array] | None:
        """Likewise a Pyomo model's named Expressions, each with its scenario's own Params."""
        return ByName(self._expression_names, self._expression_values) if self._whole else None

    @property
    def _expression_names(self) -> Names:
        expressions = self._unknowns.expressions
        return Names(0) if expressions is None else expressions.names

    @cached_property
    def _expression_values(self) -> Array:
        """A row for each scenario that is kept."""
        values = np.full((self._sampled.size, self._expression_names.count), np.nan)
        if (expressions := self._unknowns.expressions) is not None and self._sampled.any():
            own, omega = map(self._in_sample, (self._kept.own(), self.omega[self._mask]))
            with np.errstate(all="ignore"):  # one that has no value there is NaN
                values[self._sampled] = expressions(own, omega)
        return frozen(values)

    def _in_sample(self, kept: Array) -> Array:
        return kept if self._sampled.all() else kept[self._sampled]

    @cached_property
    def _sample_weights(self) -> Array:
        return self._in_sample(self.weights[self._mask])

    def _own_sample(self, columns: Any) -> Array:
        return self._in_sample(self._kept.z(columns))

    def _expression_sample(self, columns: Any) -> Array:
        return self._in_sample(self._expression_values[:, columns])

    @property
    def _own_quantities(self) -> Quantities:
        mean, std = self._columns["mean"], self._columns["std"]
        return Quantities(self._unknowns.names, mean, std, self._own_sample, self._sample_weights)

    @cached_property
    def _moments_of_expressions(self) -> Moments:
        if self._streamed is not None:
            return self._streamed
        with np.errstate(all="ignore"):
            return Moments.of(self._expression_sample(slice(None)), self._sample_weights)

    @property
    def _expressions(self) -> Quantities:
        moments, weights = self._moments_of_expressions, self._sample_weights
        sample = self._expression_sample
        return Quantities(self._expression_names, moments.mean, moments.std, sample, weights)

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes and some quantiles as values that JSON can hold."""
        keys = "status", "message", "scenario_names", "parameters", "first_stage", "names", "values"
        record = self._arrays() | {key: getattr(self, key) for key in (*keys, "expressions")}
        record["quantiles"] = dict(zip(LEVELS, self._x_quantiles(LEVELS), strict=True))
        record |= {"summary": self._summary(), "reasons": self._reasons, "settings": self._run}
        if self._expression_names.count and not self._whole:
            spread = self._expressions.at(np.arange(self._expression_names.count))
            record["expression_summary"] = {"names": spread.names, **spread._columns()}
        return plain(record)

    def _arrays(self) -> dict[str, Array | None]:
        keys = "omega", "weights", "solved", "x", "z", "w"
        return {key: getattr(self, key) for key in keys} | dict(self._of_x)

    def to_frame(self) -> Any:
        """Return a pandas DataFrame of each unknown's mean, std and quantiles, indexed by name."""
        return self._own_quantities.table(QUANTILES).frame()

    def _summary(self, which: Any = slice(None)) -> dict[str, Array]:
        """Return the distribution of the user's unknowns, as the columns of a table."""
        spread = self._own_quantities.at(np.arange(self._unknowns.count)[which])._columns(BANDS)
        return spread | {key: column[which] for key, column in self._columns.items()}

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
            taken = set(header)  # a table of scenarios names ω after the unknowns' rows
            header += [f"omega[{name}]" if name in taken else name for name in self.parameters]
            blocks.append(self.omega)
        each = labels, self.weights.tolist(), self.solved, np.hstack(blocks).tolist()
        rows = [
            [label, weight, "yes" if solved else "no", *figures]
            for label, weight, solved, figures in zip(*each, strict=True)
        ]
        if self._reasons:
            header.append("reason")
            rows = [[*row, self._reasons.get(k)] for k, row in enumerate(rows)]
        return Table("", rows, header)

    def _label(self, k: int) -> str:
        return repr(self.scenario_names[k]) if self.scenario_names else str(k)

    def _omega_text(self, k: int) -> str:
        if self.parameters == Names(len(self.parameters), "omega").all:
            return f"ω = {brief(self.omega[k], 6)}"
        pairs = zip(self.parameters, self.omega[k], strict=True)
        return few([f"{name} = {value + 0.0:.6g}" for name, value in pairs])

    def _failure(self, k: int) -> str:
        where = "" if self.scenario_names else f", at {self._omega_text(k)}"
        return f"Scenario {self._label(k)} failed{where}. {self._reasons.get(k, '')}".rstrip()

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
        others = []
        if self._expression_names.count and (self._sampled.any() or self.solved.any()):
            others = [replace(self._expressions.table(keep=keep), title="Expressions", digits=5)]
        if self._first:
            return [
                Table("", [("status", self.status), ("message", self.message)]),
                replace(self._first_table(10), title="First stage"),
                Table(f"All unknowns, over {self.solved.size:,} scenarios", rows, header),
                *others,
            ]
        notes = [self._failure(k) for k in failed[:5]]
        if failed.size:
            lost = f"{failed.size:,}, of probability {self.weights[failed].sum():.3g}"
            found = "root" if self._unknowns.bounds is None else "solution"
            notes.insert(0, f"The table leaves out those for which no {found} was found: {lost}.")
        title = f"{self.solved.sum():,} of {self.solved.size:,} scenarios solved"
        return [Table(title, rows if self.solved.any() else [], header, notes), *others]
