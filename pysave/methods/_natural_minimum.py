"""Projected Gauss–Newton, with multistart, on the mean square of the natural residual.

Within the bounds, rⱼ² is the least of wⱼ², (zᵢ − lowerᵢ)² + min(wⱼ, 0)² and the like for the upper
bound. Each is convex and has a gradient. So z is a local minimum exactly when it is stationary for
every choice among those that tie there, and that test separates by coordinate.
"""

import time

import numpy as np
from scipy import sparse

from pysave.linalg._least_squares import least_squares
from pysave.linalg._matrices import (
    SUM_ROUNDING,
    Array,
    Matrix,
    absolute,
    add,
    nonzeros,
    product,
    reciprocal,
    scale_rows,
)
from pysave.problem._natural_residual import NaturalResidual

_FLAT = 1e-11  # the slope, relative to its terms, that counts as none
_TIE = 1e-9  # of a row's terms: two pieces this close are both in play
_STEPS, _HALVINGS = 200, 30  # a descent as a rule ends in ten steps, most of them whole
_STARTS, _WORK = 48, 1e6  # further starts, and starts times coefficients, so a large f gets few
_SPREAD = 1.5  # of the logarithm of a start's distance, since a minimum may lie far out
_BETTER = 1 - 1e-9  # the factor by which a minimum must beat another, so that ties keep the first


def descent_piece(f: NaturalResidual, z: Array, tol: float = _FLAT) -> tuple[Matrix, Array] | None:
    """Return the weighted Jacobian and rows of a piece that falls from z, if there is one."""
    (w, r), owners, sizes = f.rows(z), f.owners, f.sizes(z)
    gap = np.where(w > 0, (z - f.lower)[owners], (z - f.upper)[owners])
    inner, tied = np.abs(w) < np.abs(gap), np.abs(w - gap) <= _TIE * sizes
    inner |= (w == 0) & (z > f.lower)[owners]
    J, pulls = _jacobian(f, inner), f.p * r
    blur = SUM_ROUNDING * f.p * np.where(inner, sizes, np.abs(z)[owners])
    slope, noise = product(J.T, pulls), product(absolute(J).T, tol * np.abs(pulls) + blur)
    rises, falls = z < f.upper, z > f.lower
    if not ((rises & (slope < -noise)) | (falls & (slope > noise))).any():
        if not (tied := np.flatnonzero(tied & (r != 0))).size:
            return None
        changes = scale_rows(_jacobian(f, ~inner)[tied] - J[tied], pulls[tied])
        net, gross = changes.sum(axis=0), absolute(changes).sum(axis=0)
        up = np.where(rises, (gross - net) / 2 - slope, 0)
        down = np.where(falls, (gross + net) / 2 + slope, 0)
        excess = np.maximum(up, down) - noise - tol * gross
        if excess[k := int(excess.argmax())] <= 0:
            return None
        change = product(changes, np.eye(1, z.size, k)[0])
        inner[tied[change < 0 if up[k] > down[k] else change > 0]] ^= True
        J = _jacobian(f, inner)
    return scale_rows(J, np.sqrt(f.p)), np.sqrt(f.p) * r


def _jacobian(f: NaturalResidual, inner: Array) -> Matrix:
    entries = np.where(inner, 0.0, 1.0), f.owners, np.arange(inner.size + 1)
    return add(scale_rows(f.W, inner), sparse.csr_array(entries, shape=f.W.shape))


def least(f: NaturalResidual, z: Array, size: float, seed: int, deadline: float) -> Array:
    """Return the best minimum reached from z and from further starts, about `size` away."""
    rng, best = np.random.default_rng(seed), _descend(f, z, deadline)
    value, nearest = f.value(best), np.clip(0.0, f.lower, f.upper)
    for k in range(int(np.clip(_WORK / (nonzeros(f.W) + f.q.size), 2, _STARTS))):
        if time.perf_counter() > deadline or f.vanishes(best, _FLAT):
            break
        move = size * rng.lognormal(0, _SPREAD) * rng.standard_normal(z.size)
        start = (best if k % 2 else nearest) + move
        other = _descend(f, start, deadline)
        if (reached := f.value(other)) < _BETTER * value:
            best, value = other, reached
    for bound in (f.lower, f.upper):  # a bound without a multiplier is reached only to rounding
        snapped = np.where(np.abs(best - bound) <= _FLAT * size, bound, best)
        best = snapped if _BETTER * f.value(snapped) <= value + (SUM_ROUNDING * size) ** 2 else best
    return best


def _descend(f: NaturalResidual, z: Array, deadline: float) -> Array:
    z = np.clip(z, f.lower, f.upper)
    for _ in range(_STEPS):
        if time.perf_counter() > deadline or (piece := descent_piece(f, z)) is None:
            break
        J, r = piece
        slope = product(J.T, r)
        free = ~_blocked(f, z, -slope)
        after = _along(f, z, _newton(f, z, J, r, free))
        if after is None:
            after = _along(f, z, -slope * free * reciprocal((J * J).sum(axis=0)))
        if after is None:
            break
        z = after
    return z


def _blocked(f: NaturalResidual, z: Array, d: Array) -> Array:
    return ((z == f.lower) & (d < 0)) | ((z == f.upper) & (d > 0))


def _newton(f: NaturalResidual, z: Array, J: Matrix, r: Array, free: Array) -> Array:
    """Return the step to the least of the piece, with the bounds active that it would cross."""
    while free.any():
        d = np.zeros(z.size)
        d[free] = least_squares(J[:, free], -r)
        if not (blocked := _blocked(f, z, d)).any():
            return d
        free = free & ~blocked
    return np.zeros(z.size)


def _along(f: NaturalResidual, z: Array, d: Array) -> Array | None:
    """Return a better point along d: the whole step, or a shorter one, or that to a bound."""
    moving, bound = d != 0, np.where(d > 0, f.upper, f.lower)
    reach = np.full(z.size, np.inf)
    reach[moving] = (bound - z)[moving] / d[moving]
    before = f.value(z)
    for t in sorted({*0.5 ** np.arange(_HALVINGS), min(reach.min(), 1.0)}, reverse=True):
        trial = np.clip(np.where(reach <= t, bound, z + t * d), f.lower, f.upper)
        # Rounding hides the gain of a last exact step, and of one to a bound that is all but met.
        allowed = before * (1 + SUM_ROUNDING) if t in (1, reach.min()) else before
        if f.value(trial) < allowed and (trial != z).any():
            return trial
    return None
