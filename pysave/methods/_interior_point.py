"""Mehrotra's predictor-corrector method for a monotone LCP, ending on active-set steps.

Each finite bound has a slack s > 0 and a multiplier λ > 0, and all sλ are driven to 0 together.
A step factors M + diag(λ/s) + ρI, which is regular for every monotone M, however degenerate. The
term ρI makes the step proximal, and does not change the point that the steps lead to. It does slow
them along any direction in which M is smaller than ρ, so ρ falls while ρ·Δz rivals the residual.

References
----------
S. J. Wright, Primal-Dual Interior-Point Methods, SIAM, 1997, chapters 8 and 10.
"""

from collections.abc import Iterator
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pysave.linalg._factor import Solve
from pysave.linalg._matrices import EPS, Array
from pysave.methods._active_set import Iterate, active_set_steps, while_gaining
from pysave.problem._mcp import LCP

_MOST_STEPS = 150  # most monotone problems need a few dozen, and some a hundred
_TO_BOUNDARY = 0.995  # the share of the way to the boundary that a step may go
_SHORT, _MOST_SHORT = 0.02, 6  # this many steps this short in a row mean that the path is lost
_SPAN, _HEADWAY = 10, 0.8  # so do this many that leave this share of a residual that is not small
_LONG = 0.9  # a step this long needs no more centring
_RUN_OFF = 1e13  # times the start: beside such a z, the constants are rounding
_EXHAUSTED = 1e-28  # a smaller mean product is rounding

_WIDTHS = 1, 1e4  # of the start: one that is far smaller than the solution gets nowhere
_FAR = 1e3  # times the usual product: the cap that keeps a bound such as 1e20 from ruling the mean
_START_SHIFT = 1e-4  # keeps the start near where a free unknown is not determined
_RHO, _MOST_RHO = 1e-10, 1e-3  # ρ rises while the factors are poor, and then falls back
_HOLDS_BACK = 0.1  # of the residual: a larger ρ·Δz is what keeps the step from removing it
_ACCURATE, _POOR, _REFINEMENTS = 1e-6, 1e-4, 3  # relative errors of a solve, and its corrections
_TRUSTED = 0.1  # after a shorter predictor, its second-order term is scaled down
_CORRECTORS, _CENTRED = 2, 10  # Gondzio's, which bring products within this factor of their aim

_NEAR = 1e-8  # the mean product from which active-set steps are tried
_FEASIBLE = 1e-4  # or the share of the first residual, if it is clear which bounds hold
_AGAIN = 0.1  # the fall of the mean product after which they are tried again
_ACTIVE_STEPS = 4  # if more were needed, the path would get there sooner


def interior_point(problem: LCP) -> Iterator[Iterate]:
    """Yield the iterate before each step along the central path, and those of active-set steps.

    It ends soon where the path is lost, as when M is far from monotone or there is no solution.
    """
    for width in _WIDTHS:
        if not (path := CentralPath(problem)).owners.size:
            yield from active_set_steps(problem, path.z, ~path.moving)
            return
        arrived = False
        for iterate in path.follow() if path.start(width) else ():
            arrived |= iterate.violated == 0
            yield iterate
        if arrived:  # otherwise the solution may be far larger than the start
            return


def _has_stalled(residuals: list[float]) -> bool:
    if len(residuals) <= _SPAN:
        return False
    return residuals[-1] > max(_HEADWAY * residuals[-1 - _SPAN], _FEASIBLE * residuals[0])


class _Direction(NamedTuple):
    z: Array
    s: Array
    lam: Array
    reach: float  # the length at which it meets the boundary
    error: float  # of its linear solve


class CentralPath:
    """The point (z, s, λ). Bound k is signs[k]·(z[owners[k]] − levels[k]) = s[k]."""

    def __init__(self, problem: LCP) -> None:
        self.problem, self.M, self.w = problem, problem.operator, problem.q  # w is kept up with z
        lower, upper = problem.lower, problem.upper
        self.moving = lower < upper
        below, above = (np.flatnonzero(np.isfinite(c) & self.moving) for c in (lower, upper))
        self.owners, self.levels = np.r_[below, above], np.r_[lower[below], upper[above]]
        self.signs = np.repeat([1.0, -1.0], [below.size, above.size])
        self.fixed = np.where(self.moving, 0, np.inf)
        self.z, self.s, self.lam = np.clip(0, lower, upper), *np.ones((2, self.owners.size))
        self.rho, self.left = _RHO, 1.0  # `left` is the share of the first residual, were ρ 0
        self.least_rho = _RHO
        self.residuals: list[float] = []

    def start(self, width: float) -> bool:
        """Solve with quadratic penalties for bounds, and move inside by the multipliers' size."""
        penalties = np.minimum(self._summed(self.s), 1) + _START_SHIFT
        if (solve := self.M.factor(self.fixed + penalties)) is None:
            return False
        move = solve(-self.M.times(self.z) - self.problem.q)
        self.z, multipliers = self.z + move, -self.signs * move[self.owners]
        size = width * max(np.sqrt(multipliers @ multipliers / multipliers.size), 1)
        self.s = np.maximum(self._slacks(), 0) + size
        multipliers = np.clip(multipliers, 0, _FAR * size * size / self.s)
        self.lam = multipliers + size * size / self.s
        return bool(np.isfinite(size))

    def follow(self) -> Iterator[Any]:
        short, tried, farthest = 0, np.inf, _RUN_OFF * max(np.abs(self.z).max(), 1)
        for _ in range(_MOST_STEPS):
            yield self.iterate()
            s, lam, length = self.s, self.lam, self.step()
            short = short + 1 if length < _SHORT else 0
            gap = self.s @ self.lam / s.size
            lost = not length or short == _MOST_SHORT or np.abs(self.z).max() > farthest
            lost = lost or gap < _EXHAUSTED or _has_stalled(self.residuals)
            # Tapia's test, which no units affect: of s and λ, the one that ends at 0 falls faster.
            odds = (self.lam / lam) / (self.s / s) if length else lam / s
            undecided = ((odds > 0.5) & (odds < 2)).any()
            clear = length > _LONG and self.left < _FEASIBLE and not undecided
            if (clear or gap < _NEAR) and (lost or gap < _AGAIN * tried):
                z, active, tried, binds = self.z.copy(), ~self.moving, gap, odds > 1
                z[self.owners[binds]], active[self.owners[binds]] = self.levels[binds], True
                yield from self.polished(z, active)
            if lost:
                return

    def iterate(self) -> Any:
        self.w = self.problem.residual(self.z)
        return Iterate(self.z, self.w)

    def polished(self, z: Array, active: Array) -> Iterator[Any]:
        """A singular matrix needs the usual shift, and an ill-conditioned one a shift like ρ."""
        for shift in (self.rho, None) if self.rho < _RHO else (None,):
            steps = active_set_steps(self.problem, z, active, shift)
            yield from while_gaining(islice(steps, _ACTIVE_STEPS))

    def step(self) -> float:
        """Take a step and return its length, which is 0 if there is none."""
        s, lam = self.s, self.lam
        self.off, self.ratio = self._slacks() - s, lam / s
        self.diagonal = self._summed(self.ratio)
        r = (self.w - self._summed(self.signs * lam)) * self.moving
        self.residuals.append(max(np.abs(r).max(), np.abs(self.off / (1 + s)).max()))
        while True:
            solve = self.M.factor(self.fixed + self.diagonal + self.rho)
            if solve and (d := self._direction(solve, 0 * s, refine=True)).error < _POOR:
                break
            self.rho *= 100
            if self.rho > _MOST_RHO:
                return 0.0
        rough, length = d.error > _ACCURATE**2, min(d.reach, 1)
        aim = s @ lam / s.size * min(self._products(d, length).sum() / (s @ lam), 1) ** 3
        target = aim - d.s * d.lam * (length if length < _TRUSTED else 1)
        d = self._direction(solve, target, refine=rough)
        for _ in range(_CORRECTORS):
            if d.reach > _LONG:
                break
            products = self._products(d, min(1.5 * d.reach + 0.2, 1))
            change = np.clip(products, aim / _CENTRED, aim * _CENTRED) - products
            target = target + np.maximum(change, -aim * _CENTRED)
            if not (other := self._direction(solve, target, refine=rough)).reach > d.reach:
                break
            d = other
        if not np.isfinite(d.z).all():
            return 0.0
        length = min(_TO_BOUNDARY * d.reach, 1)
        self.z, self.s, self.lam = self.z + length * d.z, s + length * d.s, lam + length * d.lam
        felt = max(_HOLDS_BACK * self.residuals[-1], EPS * np.abs(self.z).max())
        if self.rho <= self.least_rho and self.rho * np.abs(d.z).max() > felt:
            self.least_rho /= 10
        self.left, self.rho = self.left * (1 - length), max(self.rho / 10, self.least_rho)
        return length

    def _direction(self, solve: Solve, target: Array, *, refine: bool) -> _Direction:
        """Return Newton's step towards no residual and the products `target`."""
        pull = target / self.s
        right = self._summed(self.signs * (pull - self.ratio * self.off)) - self.w
        dz, error = self._refined(solve, right) if refine else (solve(right), 0.0)
        ds = self.signs * dz[self.owners] + self.off
        dlam = pull - self.lam - self.ratio * ds
        reach = 1 / max(-(ds / self.s).min(), -(dlam / self.lam).min(), _TO_BOUNDARY)
        return _Direction(dz, ds, dlam, reach, error)

    def _refined(self, solve: Solve, right: Array) -> tuple[Array, float]:
        weights, shift = self.moving / np.sqrt(1 + self.diagonal), self.diagonal + self.rho
        dz, size = solve(right), np.abs(weights * right).max() or 1.0
        for _ in range(_REFINEMENTS):
            left = right - self.M.times(dz) - shift * dz
            if not (error := np.abs(weights * left).max() / size) > _ACCURATE:
                break
            dz += solve(left)
        return dz, error

    def _products(self, d: _Direction, length: float) -> Array:
        return (self.s + length * d.s) * (self.lam + length * d.lam)

    def _slacks(self) -> Array:
        return self.signs * (self.z[self.owners] - self.levels)

    def _summed(self, values: Array) -> Array:
        """Return for each unknown the sum over its bounds."""
        return np.bincount(self.owners, values, self.problem.n)
