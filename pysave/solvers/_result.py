"""The result that every solver returns."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from pysave._display import Displayed, Table, brief, counted, excerpt
from pysave._errors import InputError
from pysave._spelling import Message, verbatim
from pysave.checks._outcome import Status
from pysave.formulations._build import FORMULATIONS
from pysave.linalg._matrices import Array
from pysave.problem._arrays import frozen
from pysave.problem._names import ByName, Names
from pysave.problem._unknowns import Unknowns

HISTORY = np.dtype([("objective", float), ("gradient_norm", float), ("mu", float)])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result(Displayed):
    """A point that has been checked against the problem's data, as `solve` returns it.

    Attributes
    ----------
    x : ndarray
        The unknown of the absolute value equation.
    z, w : ndarray or None
        For a problem of complementarity, its unknown, and Mz + q at the mean data, or F(z).
    names, values : tuple of str, mapping
        The names of your unknowns, and from each to its z, or else its x. An indexed component's
        name gives an array of its members.
    expressions : mapping
        Likewise the named Expressions of a Pyomo model, at the mean of ω.
    status, message : Status, str
        What the point is worth, and the same in plain words, with what to try next.
    objective, residual : float
        The mean squared residual at x, unsmoothed and recomputed from the data, and its root.
    loss : float or None
        What the formulation minimises, unsmoothed and recomputed. For ``erm``, ``erm-sampled`` and
        ``erm-mip`` it is the objective. None in a result from a file that lacks it.
    lower_bound : float or None
        A proved bound below which no x can bring the objective.
    solver_x, solver_objective : ndarray, float or None
        The point that the solver itself reached, before the finishing step, and the value it
        gave for its own objective, which may be smoothed.
    iterations, history : int or None, record array
        The count of steps, and a row for each iterate, with the fields ``objective``,
        ``gradient_norm`` and ``mu``. NaN marks what a solver does not have.
    build_time, solve_time : float
        Seconds for folding and building the model, and for all that follows.
    formulation, level, solver, samples, sampler, seed, x0, tol, time_limit, options, finish
        The settings of the run. `level` is None unless the formulation is ``cvar``, and `solver`
        names what ran, such as "ipopt+newton" for "auto".
    versions : dict
        The software that made it.

    Examples
    --------
    >>> result = pysave.solve(pysave.Problem.from_lcp([[2]], [-6], names=["price"]))
    >>> print(result.status, round(result.values["price"], 6))
    solved 3.0
    """

    x: Array
    objective: float
    status: Status
    message: str
    lower_bound: float | None
    solver_x: Array
    solver_objective: float | None
    iterations: int | None
    history: np.recarray[Any, Any]
    build_time: float
    solve_time: float
    formulation: str
    solver: str
    samples: int | Array | None
    sampler: str
    seed: int
    x0: Array | None
    tol: float
    time_limit: float | None
    options: Mapping[str, Any]
    finish: bool
    versions: Mapping[str, str]
    z: Array | None = None
    w: Array | None = None
    loss: float | None = None
    level: float | None = None
    _given: tuple[str, ...] | None = None  # the names, unless they are the default ones
    _rootless: bool = False  # whether it is proved that there is no root
    _expressions: ByName | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "message", Message(self.message))
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                frozen(value)

    @property
    def _own(self) -> Array:
        return self.x if self.z is None else self.z

    @cached_property
    def _names(self) -> Names:
        if self.z is None:
            return Names(self.x.size, "x", self._given)
        return Names(self.z.size, "z", self._given)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the user's unknowns."""
        return self._names.all

    @property
    def values(self) -> Mapping[str, float]:
        """The user's unknowns by name: z where there is one, else x.

        An indexed component's name gives an array of its members.
        """
        return ByName(self._names, self._own)

    @property
    def expressions(self) -> Mapping[str, float]:
        """The values of a Pyomo model's named Expressions, at the mean of ω if there is one."""
        return self._expressions or ByName(Names(0), np.empty(0))

    @property
    def residual(self) -> float:
        """The root mean square of ‖A(ω)x − B(ω)|x| − b(ω)‖, in the units of b."""
        return math.sqrt(self.objective)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as values that JSON can hold.

        Returns
        -------
        dict
            Arrays become lists, and None stands for NaN.

        Examples
        --------
        >>> record = pysave.solve(pysave.Problem([[3]], [2])).to_dict()
        >>> record["status"], record["names"]
        ('solved', ['x[0]'])
        """
        record = {f.name: plain(getattr(self, f.name)) for f in fields(self) if f.name[0] != "_"}
        own = record["x" if self.z is None else "z"]
        record |= {"names": list(self.names), "values": dict(zip(self.names, own, strict=True))}
        return record | ({"expressions": plain(self.expressions)} if self.expressions else {})

    def to_frame(self) -> Any:
        """Return the unknowns as a table, which needs pandas; pysave does not install it.

        Returns
        -------
        pandas.DataFrame
            It is indexed by name, with the columns z and w, or else x.

        Examples
        --------
        >>> result = pysave.solve(pysave.Problem.from_lcp([[2]], [-6], names=["price"]))
        >>> print(result.to_frame().loc["price", "z"].round(6))
        3.0
        """
        return by_name(self._names, self._columns).frame()

    @property
    def _columns(self) -> dict[str, Any]:
        return {"x": self.x} if self.z is None else {"z": self.z, "w": self.w}

    def _tables(self, keep: int = 10) -> list[Table]:
        """Return the summary, and then the unknowns, unless they are a bare x."""
        steps = "" if self.iterations is None else f", {counted(self.iterations, 'iteration')}"
        bare = self.z is None and self._given is None
        known = FORMULATIONS.get(self.formulation)
        own_loss = known is not None and (known.loss or known.level) is not None
        rows = [
            ("status", self.status),
            ("message", self.message),
            ("x", brief(self.x, keep=max(keep // 3, 3)) if bare else None),
            ("z", None if self.z is None or self._given else brief(self.z)),
            ("objective", self.objective),
            ("loss", self.loss if own_loss else None),
            ("level", self.level),
            ("residual", self.residual),
            ("lower_bound", self.lower_bound),
            ("solver", f"{self.solver} on {self.formulation}{steps}"),
            ("time", f"{self.build_time:.2g} s to build, {self.solve_time:.2g} s to solve"),
        ]
        summary = Table("", [row for row in rows if row[1] is not None])
        if bare:
            return [summary]
        tables = [summary, by_name(self._names, self._columns, excerpt(self._names.count, keep))]
        return [*tables, self._expression_table(keep)] if self._expressions else tables

    def _expression_table(self, keep: int | None = None) -> Table:
        assert self._expressions is not None
        names, values = self._expressions._names, self._expressions._array
        shown = None if keep is None else excerpt(names.count, keep)
        return replace(by_name(names, {"value": values}, shown), title="Expressions")


def check_has_point(result: Result) -> None:
    """Refuse a scenario that failed, whose values are NaN."""
    if np.isnan(result._own).all():
        raise InputError(f"The result has no values. {result.message}")


def expressions_at(unknowns: Unknowns, own: Array, omega: Array) -> ByName | None:
    """Return the named Expressions at one value of the user's unknowns and of ω, if any exist."""
    if (expressions := unknowns.expressions) is None:
        return None
    with np.errstate(all="ignore"):  # one that has no value there is NaN
        return ByName(expressions.names, frozen(expressions(own[None], omega[None])[0]))


def by_name(
    names: Names, columns: Mapping[str, Array], shown: Sequence[int | None] | None = None
) -> Table:
    """Return a row for each unknown, or for those `shown`, among which None marks a gap."""
    lists = [(c + 0.0 if c.dtype.kind == "f" else c).tolist() for c in columns.values()]
    rows = [
        ["...", *[None] * len(lists)] if k is None else [names[k], *(c[k] for c in lists)]
        for k in (range(names.count) if shown is None else shown)
    ]
    return Table("", rows, ["name", *columns], digits=8)


def history_of(rows: Any) -> np.recarray[Any, Any]:
    return np.array(rows, dtype=HISTORY).view(np.recarray)


def plain(value: Any) -> Any:
    """Return a value as JSON's own types."""
    if isinstance(value, np.ndarray | np.generic):
        if value.dtype.names:
            return {name: plain(value[name]) for name in value.dtype.names}  # type: ignore[index]
        finite = value.dtype.kind != "f" or np.isfinite(value).all()
        return value.tolist() if finite else plain(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else verbatim(value)
