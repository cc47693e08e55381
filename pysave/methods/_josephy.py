"""Josephy's Newton method for a nonlinear MCP, with a proximal term and a nonmonotone search.

Each step solves the linearised problem for d:

    lower ≤ z + d ≤ upper  ⊥  F(z) + (F′(z) + λD)d,

and moves along d until Fischer and Burmeister's merit function falls below its recent values. So
every point is within the bounds, and a point where F has no value is only a step that is too long.
The weight λ is 0 as long as that works. It rises where the linearisation is singular or has no
solution, and falls again with the residual.

As a proximal point method, it asks only that the merit of F(z + d) + λDd falls. It then follows the
flow z′ = −F(z), which leads out of a local minimum of the merit.

References
----------
S. P. Dirkse and M. C. Ferris, The PATH solver: a non-monotone stabilization scheme for mixed
complementarity problems, Optimization Methods and Software 5, 1995.
"""

from collections import deque
from collections.abc import Callable, Generator, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pysave.linalg._arrowhead import Arrowhead
from pysave.linalg._matrices import Array, product, reciprocal
from pysave.methods._equilibration import turns
from pysave.problem._mcp import LCP
from pysave.problem._nonlinear import NCP, inside, slopes

_MEMORY = 5  # iterates against whose merit a new one is held
_ARMIJO = 1e-4  # the share of the predicted fall that a step must bring
_SHORTEST = 1e-9  # of a step, which may be so much too long where F grows like an exponential
_SHORT = 0.05  # after a shorter step, λ rises
_LEAST_WEIGHT, _MOST_WEIGHT = 1e-3, 1e3  # of λ when it is first needed, and before it is no use
_RUN_OFF = 1e12  # times the start, or 1: beside such a z, the constants are rounding
_HEADWAY = 0.8  # the share of the least merit that counts as progress
_STACKED_STEPS, _STACKED_HALVINGS = 25, 6  # a scenario that needs more is left to the full search
_EXACT, _NEAR = 1e-14, 1e-5  # scaled residuals: one that is rounding, and one that may end in it

# Given the linearisation in d, it yields None while it works and returns d.
Subproblem = Callable[[LCP], Generator[None, None, Array | None]]


class Point(NamedTuple):
    z: Array
    w: Array
    settled: bool = False  # whether further steps could hardly improve it


class Units(NamedTuple):
    """How far each unknown must move to change its rows by their own size, and those sizes."""

    z: Array
    w: Array

    @classmethod
    def at(cls, problem: NCP, z: Array, w: Array) -> "Units":
        J = problem.jacobian(z)
        sizes = J.sizes(z) + np.abs(w - J.times(z))
        weights = np.where(sizes > 0, reciprocal(sizes), 0)
        felt = product(J.magnitudes.T, weights)
        of_z = np.where(felt > 0, reciprocal(felt), max(np.abs(z).max(), 1))
        of_z = np.maximum(of_z, np.abs(z))
        return cls(of_z, 1 / reciprocal(J.sizes(of_z) + np.abs(w)))

    def merits(self, problem: NCP, Z: Array, W: Array) -> Array:
        """Return the norm of φ(z − lower, φ(upper − z, −w)), which is infinite without a value."""
        inner = _phi((problem.upper - Z) / self.z, -W / self.w)
        norms = np.linalg.norm(_phi((Z - problem.lower) / self.z, -inner), axis=-1)
        return np.where(np.isfinite(norms + W.sum(axis=-1)), norms, np.inf)

    def merit(self, problem: NCP, z: Array, w: Array) -> float:
        return float(self.merits(problem, z, w))


def _phi(a: Array, b: Array) -> Array:
    """Return a + b − √(a² + b²), without cancellation. It tends to b as a grows."""
    total = a + b
    value = np.where(total > 0, 2 * a * b / (total + np.hypot(a, b)), total - np.hypot(a, b))
    return np.where(a < np.inf, value, b)


def josephy(
    problem: NCP,
    z: Array,
    subproblem: Subproblem,
    patience: int,
    *,
    proximal_point: bool = False,
) -> Iterator[Point | None]:
    """Yield each iterate, and None between them. It ends after `patience` steps without headway."""
    w, weight = problem.residual(z), float(proximal_point)
    recent, best, idle = deque([(z, w)], _MEMORY), (z, w), 0
    farthest = _RUN_OFF * max(np.abs(z).max(), 1)
    while idle <= patience and weight <= _MOST_WEIGHT and np.abs(z).max() < farthest:
        units = Units.at(problem, z, w)
        merit, diagonal = units.merit(problem, z, w), weight * units.w / units.z
        if not np.isfinite(merit):
            return
        J = problem.matrix(z)
        if weight:
            diagonal = diagonal * turns(J, np.isinf(problem.lower) & np.isinf(problem.upper))
            J = (
                J.plus_diagonal(diagonal)
                if isinstance(J, Arrowhead)
                else J + sparse.diags_array(diagonal)
            )
        d = yield from subproblem(LCP(J, w, problem.lower - z, problem.upper - z))
        allowed = merit if proximal_point else max(units.merit(problem, *p) for p in recent)
        pull = diagonal if proximal_point else 0 * diagonal
        step = None if d is None else _search(problem, units, z, d, pull, merit, allowed)
        if step is None:
            if merit < _NEAR:
                yield Point(z, w, settled=True)
            weight, idle = max(10 * weight, min(_LEAST_WEIGHT, merit)), idle + 1
            continue
        z, w, length = step
        recent.append((z, w))
        reached = units.merit(problem, z, w)
        yield Point(z, w, _has_settled(merit, reached))
        if reached < _HEADWAY * units.merit(problem, *best):
            best, idle = (z, w), 0
        else:
            idle += 1
        if length < _SHORT:
            weight = max(10 * weight, min(_LEAST_WEIGHT, merit))
        elif length == 1:
            weight *= reached / merit if 2 * reached < merit else 0.5


def _search(
    problem: NCP, units: Units, z: Array, d: Array, pull: Array, merit: float, allowed: float
) -> tuple[Array, Array, float] | None:
    """Return the first acceptable point along d, its w, and the length of the step."""
    lower, upper, length = problem.lower, problem.upper, 1.0
    end = np.where(d <= lower - z, lower, np.where(d >= upper - z, upper, z + d))
    while length > _SHORTEST:
        trial = np.clip(end if length == 1 else z + length * d, lower, upper)
        w = problem.residual(trial)
        reached = units.merit(problem, trial, w + pull * (trial - z))
        if reached <= allowed - _ARMIJO * length * merit:
            return trial, w, length
        length *= 0.5 if length > _SHORT else 0.2
    return None


def stacked_steps(problem: NCP, omega: Array, Z: Array) -> tuple[Array, Array]:
    """Take damped semismooth Newton steps in many small scenarios at once, one in each row.

    Return the points, and which of them have settled. All use the units of the first start.
    """
    F, lower, upper, n = problem.F, problem.lower, problem.upper, problem.n
    units, eye = Units.at(problem, Z[0], problem.residual(Z[0])), np.eye(n)
    signs = turns(problem.matrix(Z[0]), np.isinf(lower) & np.isinf(upper))
    Z, settled = Z.copy(), np.zeros(len(Z), dtype=bool)
    merits = units.merits(problem, Z, W := F.values(Z, omega))
    live, weights = np.flatnonzero(np.isfinite(merits)), np.full(len(Z), _LEAST_WEIGHT)
    for _ in range(_STACKED_STEPS):
        if not live.size:
            break
        z, w, merit = Z[live], W[live] / units.w, merits[live]
        blocks, K = slopes(F, z, omega[live], inside(z, lower, upper)), np.zeros((live.size, n, n))
        K[:, blocks.rows, blocks.columns] = blocks.scaled(1 / units.w, units.z).basis
        K += (weights[live] * merit + _EXACT)[:, None, None] * (signs * eye)  # the term λD
        target = np.clip(z - w * units.z, lower, upper)
        active = (target == lower) | (target == upper)
        K, right = np.where(active[..., None], eye, K), np.where(active, (target - z) / units.z, -w)
        try:
            end = np.where(
                active, target, z + units.z * np.linalg.solve(K, right[..., None])[..., 0]
            )
        except np.linalg.LinAlgError:
            break
        waiting = np.arange(live.size)
        for length in 0.5 ** np.arange(_STACKED_HALVINGS):
            which, start = live[waiting], z[waiting]
            trial = end[waiting] if length == 1 else start + length * (end[waiting] - start)
            values = F.values(trial := np.clip(trial, lower, upper), omega[which])
            taken = (reached := units.merits(problem, trial, values)) < merit[waiting]
            Z[which[taken]], W[which[taken]] = trial[taken], values[taken]
            merits[which[taken]] = reached[taken]
            if not (waiting := waiting[~taken & (merit[waiting] > _NEAR)]).size:
                break
        settled[live] = _has_settled(merit, merits[live])
        weights[live[merits[live] > merit / 2]] *= 10  # as where the Jacobian is singular
        live = live[~settled[live] & (weights[live] < _MOST_WEIGHT)]
    return Z, settled


def _has_settled(before: Any, after: Any) -> Any:
    return (after < _EXACT) | ((before / 2 < after) & (after < _NEAR))
