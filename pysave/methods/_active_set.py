"""The primal-dual active-set method for an LCP, which is Newton's method on its natural residual.

A step keeps the active unknowns at their bounds, and solves wᵢ = 0 for the others. An unknown that
crosses a bound then becomes active, and one that its row pushes inwards becomes inactive.

The inactive rows may be singular. Each solve is therefore proximal, which leaves alone what the
rows do not determine, and so stays near the point that it started from.

Where the solves are iterative, they may be inexact for as long as the active set still changes.

References
----------
M. Hintermüller, K. Ito and K. Kunisch, The primal-dual active set strategy as a semismooth Newton
method, SIAM Journal on Optimization 13, 2002.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from pysave.linalg._factor import Solve
from pysave.linalg._matrices import EPS, Array
from pysave.linalg._shifted import Shifted
from pysave.problem._mcp import LCP, at_bounds, pressed

_REFINEMENTS = 12  # proximal solves with one factorisation; most need three
_PROGRESS = 0.7  # a solve that leaves more of the error has met rounding, or rows that conflict
_CLEAR = 1e-3  # of the step: a bound that is crossed by more will stay crossed
_ROUGH = 0.03  # the accuracy of an iterative solve that shows how the active set must change
_ACCURACIES = _ROUGH, 1e-3, 1e-10, 1e-10  # of those in a row; each new one forgets its directions
_EXACT = 4 * EPS  # of a row's terms: what no solve could improve
_HOLDS = 1e-10  # of a row's terms: a row with a larger error changes the active set
_NOISE = 1e-13  # of the largest entry of z: a smaller one may be the rounding of 0
# Stable factors allow a smaller shift. What conflicting rows leave over is shared in proportion to
# it, so it is smaller still for a row with small terms.
_STABLE_SHIFT, _LEAST_SHARE = 1e-11, 1e-4


class Iterate(NamedTuple):
    z: Array
    w: Array
    violated: int | None = None  # how many rows clearly fail; None on the way through the interior


def active_set_steps(
    problem: LCP, z: Array, active: Array, least: float | None = None, *, inexact: bool = False
) -> Iterator[Iterate]:
    """Yield each iterate, until no change of the active set could help. The steps may cycle.

    `least` replaces the operator's own proximal shift, where that is known to be too large.
    """
    M, lower, upper = problem.operator, problem.lower, problem.upper
    stable, withheld, rows = False, False, _Rows(problem)
    while True:
        shift: Array | float = least or M.least_shift
        if stable:
            sizes = (rows.at(z)[1] + np.abs(problem.q)) * ~active
            shift = _STABLE_SHIFT * np.maximum(sizes / (sizes.max() or 1), _LEAST_SHARE)
        if (solve := M.factor(np.where(active, np.inf, shift), stable=stable)) is None:
            return
        if inexact and not stable and isinstance(M, Shifted) and M.iterates:
            z, changing = _iterated(rows, solve, z, active)
            if changing.any():
                active = active ^ changing
                yield Iterate(z, rows.at(z)[0], int(np.count_nonzero(changing)))
                continue
            if np.isfinite(z).all() and not (iterate := _cleaned(rows, z)).violated:
                yield iterate
            solve = _roughly(solve)  # only rows with small terms are left to mend
        z, rough = _refined(rows, solve, z, active)
        if not np.isfinite(z).all():
            return
        outside, freed = (z < lower) | (z > upper), active & rows.violated(z)
        z = np.clip(z, lower, upper) if outside.any() else z
        iterate = _cleaned(rows, z)
        # One more step gains digits on a rough solution. Two might be part of a cycle.
        if not (withheld := rough and not iterate.violated and not withheld):
            yield iterate
        if not (outside | freed).any():
            if stable or not iterate.violated:
                return
            stable = True
        active = (active | outside) & ~freed


def while_gaining(
    iterates: Iterator[Iterate], gain: float = 1, patience: int = 0
) -> Iterator[Iterate]:
    """Pass iterates on, until more than `patience` have left over `gain` of the violated rows."""
    least = np.inf
    for iterate in iterates:
        yield iterate
        violated = iterate.violated or 0
        if violated >= gain * least and (patience := patience - 1) < 0:
            return
        least = min(least, violated)


def active_at(problem: LCP, z: Array) -> Array:
    """Return which unknowns are at a bound that their row does not push them from."""
    return at_bounds(problem, z) & ~_Rows(problem).violated(z)


class _Rows:
    """The rows at a point. The last point is remembered, since several steps ask about it."""

    def __init__(self, problem: LCP) -> None:
        self.problem, self.z = problem, np.empty(0)

    def at(self, z: Array) -> tuple[Array, Array]:
        """Return w, and the size of each row's terms in z."""
        if z is not self.z:
            self.z, self.last = z, (self.problem.residual(z), self.problem.operator.sizes(z))
        return self.last

    def violated(self, z: Array) -> Array:
        w, sizes = self.at(z)
        clear = np.abs(w) > _HOLDS * (sizes + np.abs(self.problem.q))
        return clear & ~pressed(self.problem, z, w)


def _cleaned(rows: _Rows, z: Array) -> Iterate:
    """Return z with its noise set to 0, unless more rows are then violated."""
    noise = _NOISE * np.abs(z).max()

    def counted(z: Array) -> Iterate:
        w, sizes = rows.at(z)
        violated = rows.violated(z) & ((sizes > 0) | (np.abs(w) > noise))
        return Iterate(z, w, int(np.count_nonzero(violated)))

    clean = np.clip(np.where(np.abs(z) < noise, 0, z), rows.problem.lower, rows.problem.upper)
    choices = [z] if np.array_equal(clean, z) else [clean, z]
    return min(map(counted, choices), key=lambda iterate: iterate.violated or 0)


def _roughly(solve: Callable[..., Array]) -> Solve:
    return partial(solve, rtol=_ROUGH)


def _iterated(
    rows: _Rows, solve: Callable[..., Array], z: Array, active: Array
) -> tuple[Array, Array]:
    """Solve ever more accurately, until some unknowns must change sides. Return z and those."""
    problem = rows.problem
    for rtol in _ACCURACIES:
        w, sizes = rows.at(z)
        error, rounding = (
            np.linalg.norm(v[~active]) for v in (w, _EXACT * (sizes + abs(problem.q)))
        )
        if not error > rounding:
            break
        z = z - solve(w, max(rtol, 0.25 * rounding / error))
        outside = (z < problem.lower) | (z > problem.upper)
        if (changing := outside | (active & rows.violated(z))).any():
            return np.clip(z, problem.lower, problem.upper), changing
    return z, np.zeros_like(active)


def _refined(rows: _Rows, solve: Solve, z: Array, active: Array) -> tuple[Array, bool]:
    """Solve the inactive rows, and say whether a crossed bound cut that short."""
    problem = rows.problem
    live = ~active & (problem.operator.sizes(np.where(active, 0.0, 1.0)) > 0)
    least, best = np.inf, z
    for count in range(_REFINEMENTS):
        w, sizes = rows.at(z)
        r = w * (live & (np.abs(w) > _EXACT * (sizes + np.abs(problem.q))))
        if not (error := np.abs(r).max()):
            break
        if count > 1 and not error < _PROGRESS * least:
            return z if error < 4 * least else best, False
        least, best, step = error, z, solve(r)
        z = z - step
        if not count:
            crossed = np.maximum(problem.lower - z, z - problem.upper).max()
            if crossed > _CLEAR * np.abs(step).max():
                return z, True
    return z, False
