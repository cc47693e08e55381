"""How good a given x is, and how sure that figure is."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import special

from pysave._display import Displayed, Table
from pysave._errors import InputError, positive
from pysave._work import bar, check_executor, mapped
from pysave.analysis._statistics import LEVELS, Moments, quantiles
from pysave.formulations._cvar import DEFAULT_LEVEL
from pysave.linalg._matrices import Array, triangle
from pysave.problem._arrays import frozen
from pysave.problem._data import Affine, Function, Nonlinear, Stated
from pysave.problem._distributions import moments
from pysave.problem._instance import Instance
from pysave.problem._mcp import natural_residual
from pysave.problem._names import Names
from pysave.problem._problem import Problem, data_of
from pysave.problem._sampling import Drawn, Listed, Points, choose_points, chunks, tasks
from pysave.problem._tail import tail_mean

_REPLICATES = 32  # independent scrambles of quasi-random points


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Displayed):
    """What `evaluate` returns: the residual r(ω) = A(ω)x − B(ω)|x| − b(ω) at one x.

    For a nonlinear problem, r is the natural residual.

    Attributes
    ----------
    objective : float
        E‖r‖², which is ``at_mean + variance``.
    interval, exact : (float, float), bool
        A 95% confidence interval for the objective, and whether the objective is exact.
        If it is, both ends of the interval equal it.
    at_mean, variance : float
        ‖E r‖², the error for the mean data, and the part that is due to randomness.
    quantiles : dict
        From 0.05, 0.25, 0.5, 0.75, 0.95 and 0.99 to that quantile of ‖r‖. They come from samples
        unless ω is finite.
    by_row, worst_rows : ndarray
        E rᵢ² for each row, which sum to the objective, and the indices of the ten largest.
    norms, weights : ndarray
        ‖r‖ at each point of ω, and that point's probability.
    worst : float
        The largest ‖r‖² over those points.
    """

    objective: float
    interval: tuple[float, float]
    exact: bool
    at_mean: float
    variance: float
    quantiles: Mapping[float, float]
    by_row: Array
    norms: Array
    weights: Array
    _names: Names = field(repr=False)
    _natural: bool = field(default=False, repr=False)

    @property
    def worst_rows(self) -> Array:
        """The indices of the rows that contribute most, at most ten, the worst first."""
        return np.argsort(-self.by_row, kind="stable")[:10]

    @property
    def worst(self) -> float:
        """The largest ‖r‖² over the points of ω that were evaluated."""
        return float(self.norms.max() ** 2)

    def cvar(self, level: float = DEFAULT_LEVEL) -> float:
        """Return the mean of ‖r‖² over the worst 1 − level of the probability, from `norms`."""
        return tail_mean(self.norms**2, self.weights, positive("level", level, below=1))

    def _tables(self) -> list[Table]:
        total, (low, high) = self.objective or 1.0, self.interval
        sampled = f"{low:.6g} to {high:.6g} (95%, from {self.norms.size:,} samples)"
        bare = self._names.given is None and self._names.letter == "x"
        worst = (
            f"{i if bare else self._names[i]} ({self.by_row[i] / total:.0%})"
            for i in self.worst_rows[:5]
        )
        levels = ", ".join(f"{p:.0%}: {q:.4g}" for p, q in self.quantiles.items())
        rows = [
            ("objective", self.objective),
            ("interval", "exact" if self.exact else sampled),
            ("at_mean", f"{self.at_mean:.6g} ({self.at_mean / total:.0%})"),
            ("variance", f"{self.variance:.6g} ({self.variance / total:.0%})"),
            ("quantiles", f"{levels} (over {self.norms.size:,} values of ω)"),
            ("worst_rows", ", ".join(worst)),
        ]
        return [Table("", rows)]


@np.errstate(over="ignore", invalid="ignore")  # which ends in the error below
def evaluate(
    problem: Problem,
    x: Any,
    *,
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    executor: Executor | None = None,
    progress: bool = False,
) -> Evaluation:
    """Return the expected squared residual at x, with its uncertainty and its sources.

    Parameters
    ----------
    problem : Problem
        Its law may differ from the one for which x was found.
    x : array_like, Result, mapping or Pyomo variables
        The point: x, a result, or a value for each name. An indexed Var, or a list of variables
        or expressions, stands for its values as x. A built model's ``z`` goes by name.
    samples : int or array_like, optional
        By default the objective is exact, except for a function of a continuous ω, which gets
        1,024 points. A count draws fresh points: none is one that `solve` draws from the same
        seed. An array is taken for independent draws, such as data that were held out.
    sampler, seed, executor, progress
        As in `solve`.

    Returns
    -------
    Evaluation
        The ``objective`` with its ``interval``, and the tail as ``cvar(level)`` and ``worst``.

    Examples
    --------
    >>> problem = pysave.Problem.from_scenarios(A=[[[3]], [[3]]], b=[[2], [6]])
    >>> found = pysave.evaluate(problem, [1])  # the residuals are 0 and −4
    >>> round(found.objective, 6), round(found.worst, 6), round(found.cvar(0.5), 6)
    (8.0, 16.0, 16.0)
    """
    (instance := Instance.of(data_of(problem))).check_fixed()
    data = instance.stated if isinstance(instance.stated, Nonlinear) else instance.data
    if isinstance(data, Nonlinear) and data.unknowns.auxiliary:
        raise InputError(
            f"The rows also hold {data.unknowns.auxiliary[0]}, which x does not give. Read the "
            "objective of solve's result, or use solve_scenarios."
        )
    x = instance.point("x", _numbers(x, data), whole=True)
    check_executor(executor)
    points = choose_points(data.law, samples, sampler, seed)
    exact = not data.law.size or (
        samples is None
        and not (isinstance(data, Function | Nonlinear) and isinstance(points, Drawn))
    )
    if not exact and len(points) < 2:
        raise InputError("One sample gives no interval. Give at least 2, and better 256 or more.")
    groups = _fresh(points) if isinstance(points, Drawn) else [points]
    parts = [part for group in groups for part in tasks(group, least=max(4, len(points) // 64))]
    affine = _AffineResidual(data, x) if isinstance(data, Affine) else None
    work = affine.summary if affine else partial(_summary, data, x)

    norms, total = [], Moments.none(x.size)
    with bar(progress, total=len(points), unit=" samples") as shown:
        for summary, lengths in mapped(
            work, parts, executor if isinstance(data, Function) else None
        ):
            total = total.merged(summary)
            norms.append(lengths)
            shown.update(lengths.size)
    if exact and affine:
        total = affine.moments(1.0, *data.law.moments())
    norm = frozen(np.concatenate(norms))
    weights = points.weights if isinstance(points, Listed) else np.ones(norm.size)
    at_mean, variance = float(total.mean @ total.mean), float(total.variance.sum())
    if not np.isfinite(objective := at_mean + variance):
        if isinstance(data, Nonlinear):
            raise InputError("The rows have no finite value at x for some ω. Give another x.")
        raise InputError("The residual is so large that its square overflows. Change the units.")
    # Only whole scrambles are independent of one another, not the points within one.
    sizes = [len(group) for group in groups] if len(groups) > 1 else np.ones(norm.size, dtype=int)
    estimates = np.add.reduceat(norm**2, np.cumsum(sizes) - sizes) / sizes
    return Evaluation(
        objective,
        (objective, objective) if exact else _interval(objective, estimates),
        exact,
        at_mean,
        variance,
        dict(zip(LEVELS, quantiles(norm, weights, LEVELS).tolist(), strict=True)),
        frozen(total.mean**2 + total.variance)[: data.unknowns.count],
        norm,
        frozen(weights / weights.sum()),
        data.unknowns.names,
        isinstance(data, Nonlinear),
    )


def _fresh(points: Drawn) -> list[Drawn]:
    count = 1 if points.sampler == "random" else min(_REPLICATES, len(points))
    seeds = np.random.SeedSequence(points.seed, spawn_key=(1,)).generate_state(count, np.uint64)
    sizes = [(len(points) + k) // count for k in range(count)]
    pairs = zip(seeds.tolist(), sizes, strict=True)
    return [Drawn(points.law, points.sampler, seed, size) for seed, size in pairs]


def _interval(centre: float, estimates: Array) -> tuple[float, float]:
    """Return Student's interval, widened by the Cornish–Fisher term for skewness.

    Squares lean to the right, where Student's interval alone falls short too often. A few estimates
    understate their skewness, most of all when they miss the tail, so the term is tripled.
    """
    count, spread = estimates.size, estimates.std(ddof=1)
    t = special.stdtrit(count - 1, 0.975) * np.array([1, -1])
    skewness = np.mean(((estimates - estimates.mean()) / (spread or 1)) ** 3)
    shifted = t - 3 * skewness * (2 * t * t + 1) / (6 * np.sqrt(count))
    ends = centre - np.r_[t, shifted] * (spread / np.sqrt(count) + 1e-13 * centre)
    return max(float(ends.min()), 0.0), float(ends.max())


class _AffineResidual:
    """r(ω) = r₀ + ωR, whose moments follow from those of ω."""

    def __init__(self, data: Affine, x: Array) -> None:
        self.centre = data.law.moments()[0]
        self.rows = np.array([e.residual(x) for e in (data.at(self.centre), *data.terms)])
        self.short = triangle(self.rows.T).T if x.size > len(self.rows) else self.rows

    def moments(self, weight: float, mean: Array, root: Array) -> Moments:
        r, R = self.rows[0], self.rows[1:]
        spread = root[:, None] * R if root.ndim == 1 else root @ R
        return Moments(weight, r + (mean - self.centre) @ R, np.einsum("ij,ij->j", spread, spread))

    def summary(self, points: Points) -> tuple[Moments, Array]:
        listed = points.listed()
        norms = np.linalg.norm(
            self.short[0] + (listed.values - self.centre) @ self.short[1:], axis=1
        )
        return self.moments(listed.weights.sum(), *moments(listed.values, listed.weights)), norms


def _summary(data: Stated, x: Array, points: Points) -> tuple[Moments, Array]:
    total, norms = Moments.none(x.size), []
    for chunk in chunks(points.listed(), 1 + 2**20 // x.size):
        listed = chunk.listed()
        if not isinstance(data, Nonlinear):
            R = np.array([data.at(w).residual(x) for w in listed.values])
        elif data.law.size:
            R = data.base.F.values(np.tile(x, (len(listed), 1)), listed.values)
        else:
            R = data.base.residual(x)[None]
        R = natural_residual(data.base, x, R) if isinstance(data, Nonlinear) else R
        total = total.merged(Moments.of(R, listed.weights))
        norms.append(np.linalg.norm(R, axis=1))
    return total, np.concatenate(norms)


def _numbers(x: Any, data: Stated) -> Any:
    """Return the values of Pyomo's variables or expressions, and anything else as it is."""
    if isinstance(x, pyo.Var | pyo.Expression):
        by_name = list(x.keys()) == list(data.unknowns.names.all)
        x = dict(x.items()) if by_name else list(x.values())
    if isinstance(x, Mapping):
        return {name: _number(entry) for name, entry in x.items()}
    return [_number(entry) for entry in x] if isinstance(x, list | tuple) else x


def _number(entry: Any) -> Any:
    if not hasattr(entry, "is_variable_type"):
        return entry
    if (number := pyo.value(entry, exception=False)) is None:
        raise InputError(f"{entry} has no value. Solve the model first, or give it one.")
    return number
