"""The public `sensitivity`: how the solution moves with each parameter."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pysave._display import Displayed, Table, excerpt, few
from pysave._errors import InputError, unknown
from pysave.analysis._directional import directional
from pysave.analysis._linearised import Linearised, both_ways, scales
from pysave.checks._as_written import faults
from pysave.checks._outcome import Status
from pysave.linalg._matrices import Array
from pysave.modelling._expressions import NamedExpressions
from pysave.modelling._read import read_at_values
from pysave.problem._arrays import frozen, vector
from pysave.problem._data import Affine, Nonlinear, Scenarios, Stated
from pysave.problem._distributions import Distribution
from pysave.problem._names import Names, name_of, unknown_name
from pysave.problem._problem import Problem, data_of
from pysave.solvers._result import Result, by_name, plain
from pysave.solvers._solve import solve

_SAME = 1e-8  # of their size: nearer numbers differ only by rounding
_BESIDE = 1e-5  # of a parameter's scale: how far from a jump the problem is solved again
_CONTINUOUS = 1e-2  # of an entry's change over that distance: the most that its slope may miss


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Displayed):
    """What `sensitivity` returns: the derivatives of a solution.

    ``s[name, parameter]`` is one of them. An indexed component's name gives all its members.

    Attributes
    ----------
    names, parameters : tuple of str
        The rows, which are the unknowns and then the named Expressions, and the columns.
    matrix : ndarray
        The derivatives, with NaN where there is none.
    left, right : ndarray
        The derivatives as each parameter falls, and as it rises.
    result : Result
        The solve.
    message : str
        Which entries are NaN, and why.
    """

    matrix: Array
    left: Array
    right: Array
    result: Result
    message: str
    _rows: Names
    _columns: Names

    @property
    def names(self) -> tuple[str, ...]:
        return self._rows.all

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._columns.all

    def __getitem__(self, key: Any) -> Any:
        """The name of an indexed component gives an array of its members."""
        if not isinstance(key, tuple) or len(key) != 2:
            raise KeyError(f"The key is {key!r}. Give two names, as in s[name, parameter].")
        found = self.matrix[_place(self._rows, key[0])][..., _place(self._columns, key[1])]
        return found if found.ndim else float(found)

    def to_frame(self) -> Any:
        """Return `matrix` as a pandas DataFrame, indexed by name."""
        return self._table().frame()

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as values that JSON can hold. None stands for NaN."""
        keys = "names", "parameters", "matrix", "left", "right", "message"
        return {key: plain(getattr(self, key)) for key in keys} | {"result": self.result.to_dict()}

    def _table(self, side: str = "matrix") -> Table:
        return by_name(self._rows, dict(zip(self.parameters, getattr(self, side).T, strict=True)))

    def _tables(self) -> list[Table]:
        columns = [k for k in excerpt(self._columns.count, 3) if k is not None]
        shown = {self.parameters[k]: self.matrix[:, k] for k in columns}
        table = by_name(self._rows, shown, excerpt(self._rows.count))
        rows = [["nan" if value != value else value for value in row] for row in table.rows]
        notes = [self.message]
        if len(columns) < self._columns.count:
            notes.append(f"These are {len(columns)} of {self._columns.count:,} parameters.")
        return [Table("", rows, table.header, notes)]


def _place(names: Names, name: Any) -> Any:
    if (place := names.find(name)) is None:
        raise unknown_name(name, names)
    return place


def sensitivity(problem: Any, *, wrt: Any = None, at: Any = None, x0: Any = None) -> Sensitivity:
    """Solve the problem at one value of its parameters, and differentiate the solution in them.

    Parameters
    ----------
    problem : Problem or Pyomo model
        The parameters are the components of ω, or a model's mutable Params. A model is left as
        it was.
    wrt : str or list, optional
        The parameters' names, or the Params. An indexed one stands for all its members. By
        default all.
    at : array_like or dict, optional
        The parameters' values, in order or by name. By default the mean of ω, or the Params' own.
        For a model, it holds only those in `wrt`.
    x0 : optional
        As in `solve`. Of several solutions, the one that is found from here is differentiated.

    Returns
    -------
    Sensitivity
        ``s[name, parameter]`` is a derivative. At a kink, read ``left`` and ``right``.

    Raises
    ------
    InputError
        If an argument cannot be used, and also if the problem is not solved.

    Examples
    --------
    >>> problem = pysave.Problem.affine([[3]], [0], omega=pysave.Discrete([2, 6]), db=[[1]])
    >>> round(pysave.sensitivity(problem)["x[0]", "omega[0]"], 6)  # x = ω/2 for ω > 0
    0.5
    """
    if wrt is not None:
        is_one = isinstance(name_of(wrt), str) or not isinstance(wrt, Iterable)
        if not (wrt := [name_of(name) for name in ([wrt] if is_one else wrt)]):
            raise InputError("wrt is empty. Name a parameter, or leave wrt out to get them all.")
    model = variables = None
    if isinstance(problem, BlockData | pyo.Block):
        (problem, variables), model, wrt = read_at_values(problem, wrt), problem, None
    data = data_of(problem)
    if isinstance(data, Scenarios) or not data.law.size:
        raise InputError(
            "The problem has no parameter that varies continuously, so it has no derivatives. "
            "Give a problem whose data are a function of ω, as from Problem.affine, or give a "
            "Pyomo model itself, with mutable Params."
        )
    known = Names(data.law.size, "omega", data.law.names)
    chosen = np.arange(known.count)
    if wrt is not None:
        chosen = np.array([*dict.fromkeys(k for name in wrt for k in _members(known, "wrt", name))])
    omega = _omega(data, known, at)

    rows, result = _solved(data, omega, x0)
    fault = None if result.status is Status.SOLVED else f"{result.status}: {result.message}"
    if variables and at is None and not fault:
        fault = faults(model, variables, result._own.tolist(), result.tol)
    if fault:
        raise InputError(
            f"The problem is not solved at these parameters, so it has no derivatives ({fault}) "
            "Give another start as x0, or other values as at."
        )
    with np.errstate(all="ignore"):
        sides = _Sides.of(data, rows, result, omega, chosen)
        for j in np.flatnonzero(sides.stuck).tolist():
            sides.slopes[:, j] = _beside(data, result, omega, chosen, j)
    right, falls = np.hsplit(np.where(sides.loose, np.nan, sides.slopes) + 0.0, 2)
    left = 0.0 - falls
    same = np.abs(right - left) <= _SAME * np.abs(right)
    labels = (*result.names, *result.expressions)
    names = Names(len(labels), given=labels)
    columns = Names(chosen.size, given=tuple(known[k] for k in chosen.tolist()))
    loose, lost = np.logical_or(*np.hsplit(sides.loose, 2)), np.isnan(left + right)
    reasons = {
        "The solution is not unique, or cannot be shown to be": loose,
        "On one side or both, the solution jumps, ends or has no finite slope": lost & ~loose,
        "The solution is at a kink, where left and right differ": ~same & ~lost,
    }
    message = " ".join(
        f"{reason}, so there is no derivative of {_listed(names, where.any(axis=1))} "
        f"in {_listed(columns, where.any(axis=0))}."
        for reason, where in reasons.items()
        if where.any()
    )
    matrix, left, right = map(frozen, (np.where(same, right, np.nan), left, right))
    message = message or "Every derivative exists."
    return Sensitivity(matrix, left, right, result, message, names, columns)


def _listed(names: Names, where: Array) -> str:
    return few([names[k] for k in np.flatnonzero(where).tolist()])


def _members(known: Names, source: str, name: Any) -> list[int]:
    if (place := known.find(name) if isinstance(name_of(name), str) else None) is None:
        raise unknown(f"parameter in {source}", name_of(name), known.all)
    return list(np.ravel(place))


def _omega(data: Stated, known: Names, at: Any) -> Array:
    omega = data.law.mean
    if not isinstance(at, Mapping | None):
        return vector("at", data.law.ordered("at", at), known.count)
    for name, value in (at or {}).items():
        members = _members(known, "at", name)
        omega[members] = vector(f"at[{name!r}]", value, len(members))
    return omega


def _solved(data: Stated, omega: Array, x0: Any) -> tuple[Any, Result]:
    """Return the rows at ω, and their solution."""
    rows: Any = data.at(omega)
    unknowns = data.unknowns.at(omega)
    if isinstance(data, Nonlinear):
        return rows, solve(Problem._of(Nonlinear(Distribution(), unknowns, rows), ""), x0=x0)
    fixed = Affine(Distribution(), unknowns.defined_by(rows), rows, ())
    return rows, solve(Problem._of(fixed, ""), solver="newton", x0=x0)


class _Sides(NamedTuple):
    """A row for each name, and a column for a rise of each parameter and then for a fall."""

    slopes: Array
    loose: Array  # whether the entry is not determined
    stuck: Array  # for each column, whether no solution moves off smoothly

    @classmethod
    def of(cls, data: Stated, rows: Any, result: Result, omega: Array, chosen: Array) -> "_Sides":
        unknowns, count = data.unknowns, data.unknowns.count
        z = np.r_[result._own, unknowns.whole(result.x)[count:]]
        linear = Linearised.of(data, rows, z, omega, chosen)
        d, loose = (part[: z.size] for part in directional(linear))
        stuck = np.asarray(np.isnan(d).any(axis=0))
        if unknowns.limits is not None:  # no solution lies beyond a bound that belongs to no pair
            felt = d * linear.weights[:, None]
            for sign, limit in zip((-1, 1), unknowns.limits, strict=True):
                leaves = (sign * felt > _SAME * np.abs(felt).max(axis=0)) & (loose == 0)
                stuck |= leaves[np.abs(z - limit) * linear.weights <= linear.tol].any(axis=0)
        slopes, loose = d[:count], loose[:count]
        moves = loose != 0
        if isinstance(named := unknowns.expressions, NamedExpressions):
            along = named.derivatives(linear.z[:count], omega, linear.tol)
            ways = both_ways(omega.size, chosen)
            moved = (np.abs(along(sign * loose, 0 * ways)) > 0 for sign in (1, -1))
            slopes, moves = np.r_[slopes, along(slopes, ways)], np.r_[moves, np.logical_or(*moved)]
        return cls(slopes, moves, stuck)


def _beside(data: Stated, result: Result, omega: Array, chosen: Array, column: int) -> Any:
    """Return a column as the limit of the derivatives on its side, for entries that do not jump.

    If two routes cost the same, a change of one cost makes the flows jump, but not the prices.
    """
    side, j = divmod(column, chosen.size)
    step = _BESIDE * scales(data, omega)[chosen[j]]
    slopes, start = [], _values(result)
    for distance in (2 * step, step):
        moved = omega + distance * both_ways(omega.size, chosen[[j]])[:, side]
        try:
            rows, result = _solved(data, moved, result)
        except InputError:  # the data have no value there
            return np.nan
        if result.status is not Status.SOLVED:
            return np.nan
        found = _Sides.of(data, rows, result, moved, chosen[[j]])
        slopes.append(np.where(found.loose | found.stuck, np.nan, found.slopes)[:, side])
    slope = 2 * slopes[1] - slopes[0]
    missed = np.abs(_values(result) - start - step * slope)
    continuous = missed <= _CONTINUOUS * np.abs(step * slope) + _SAME * np.abs(start)
    return np.where(continuous, slope, np.nan)


def _values(result: Result) -> Array:
    return np.r_[result._own, list(result.expressions.values())]
