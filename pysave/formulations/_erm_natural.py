"""Chen and Fukushima's expected residual minimisation, in which z is fixed and w follows ω.

loss = Σₛ pₛ ‖z − clip(z − w(ωₛ), lower, upper)‖²,  lower ≤ z ≤ upper,  w(ω) = M(ω)z + q(ω)

Each row is w − (w − z + lower)⁺ + (z − upper − w)⁺, with 2a⁺ = a + ψ(a, μ). For an LCP that is
min(z, w). The model's x is that of z with w = 0. For a nonlinear problem w(ω) = F(z, ω), whose own
kinks are smoothed likewise, and x is z itself.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pysave.formulations._algebra import (
    Kink,
    affine,
    constraints,
    kinks_of,
    named,
    smooth_abs,
    smoothing,
    values,
    variables,
)
from pysave.formulations._formulation import Formulation, Trait
from pysave.formulations._named import add_levels, bounds_of, halves, sides_of
from pysave.formulations._nonlinear import algebra_on, appended, rows_at
from pysave.linalg._matrices import Array, identity, stacked
from pysave.problem._instance import Instance
from pysave.problem._natural_residual import NaturalResidual
from pysave.problem._to_equation import ToEquation


def _bounds(instance: Instance) -> ToEquation:
    return bounds_of(instance, "erm-natural", "'erm'")


def _natural(instance: Instance) -> NaturalResidual:
    """Return the rows of every scenario. They keep the units of z, with which they are compared."""
    bounds, sampled = _bounds(instance), (instance.original or instance).sampled
    sampled.check_terms(1)
    equations, p = sampled.scenarios()
    Ms, qs = zip(*map(bounds.stated, equations), strict=True)
    stated = np.arange(bounds.size) < instance.data.unknowns.count  # the others only define
    q, weights = np.concatenate(qs) / instance.x_unit, np.outer(p, stated).ravel()
    return NaturalResidual(stacked(Ms), q, weights, bounds.lower, bounds.upper)


def _fill(block: pyo.Block, instance: Instance, x: Sequence[Any], mu: float) -> None:
    f, bounds = _natural(instance), _bounds(instance)
    sides = list(zip(f.lower.tolist(), f.upper.tolist(), strict=True))
    block.level = variables(bounds.invert(values(x)), bounds=dict(enumerate(sides)))
    z = list(block.level.values())
    block.half = constraints([xi == e for xi, e in zip(x, halves(bounds, z), strict=True)])

    defining = np.arange(instance.data.unknowns.count, bounds.size)  # the same in every scenario
    kept = np.r_[np.flatnonzero(f.p), defining]
    W, q, owners = sparse.csr_array(f.W)[kept], f.q[kept], f.owners[kept]
    own = identity(bounds.size)[owners]
    # Half of each a⁺ is linear, and joins w.
    low, high = np.isfinite(f.lower)[owners], np.isfinite(f.upper)[owners]
    lower, upper = np.where(low, f.lower[owners], 0), np.where(high, f.upper[owners], 0)
    share = np.mean([low, high], axis=0)
    linear = sparse.diags_array(1 - share) @ W + sparse.diags_array(share) @ own
    rows = affine((1 - share) * q - (lower + upper) / 2, (linear, z))
    kinked = np.r_[np.flatnonzero(low), np.flatnonzero(high)]
    levels = np.r_[lower[low], upper[high]]
    psi = smooth_abs(block, affine(q[kinked] + levels, ((W - own)[kinked], z)), mu)
    signs = np.repeat([-0.5, 0.5], [low.sum(), high.sum()])
    for j, sign, term in zip(kinked.tolist(), signs.tolist(), psi, strict=True):
        rows[j] = rows[j] + sign * term

    count = kept.size - defining.size
    block.residual = named(rows[:count])
    if defining.size:
        block.definition = constraints([row == 0 for row in rows[count:]])
    terms = zip(f.p[kept].tolist(), block.residual.values(), strict=False)
    block.loss = pyo.Expression(expr=pyo.quicksum(p * row**2 for p, row in terms))


def _nonlinear(
    block: pyo.Block, instance: Instance, given: Sequence[Any] | None, x0: Array
) -> None:
    instance.check_fixed()
    data, bounds, count = instance.stated, instance.stated.unknowns.bounds, instance.n
    assert bounds is not None
    assert instance.points is not None
    z, sides = add_levels(block, instance, bounds, given, x0), sides_of(bounds)
    block.x, block.mu = named(z[:count]), smoothing(0)
    block.psi = pyo.Expression(pyo.NonNegativeIntegers)
    if given is not None:
        bounded = [k for k in range(count) if np.isfinite(sides[k]).any()]
        block.bound = constraints([(sides[k][0], z[k], sides[k][1]) for k in bounded])

    def psi(a: Any) -> Any:
        return appended(block.psi, pyo.sqrt(a**2 + block.mu))

    def kink(a: Any) -> Any:
        """Record a kink of F. Those of the natural residual are ridges, and hold no minimum."""
        kinks_of(block).append(Kink(a, smoothed := psi(a)))
        return smoothed

    def natural(k: int, w: Any) -> Any:
        lower, upper = sides[k]
        if lower == -math.inf and upper == math.inf:
            return w
        w = algebra.shared(w)
        below = w if lower == -math.inf else z[k] - lower - psi(w - z[k] + lower)
        above = w if upper == math.inf else z[k] - upper + psi(z[k] - upper - w)
        return (below + above) / 2

    algebra, listed = algebra_on(block, instance, kink), instance.points.listed()
    each = [rows_at(algebra, data.at(omega), z) for omega in listed.values]
    block.residual = named([natural(k, rows[k]) for rows in each for k in range(count)])
    block.definition = constraints([natural(k, each[0][k]) == 0 for k in range(count, len(z))])
    weights = np.repeat(listed.weights / listed.weights.sum(), count).tolist()
    terms = zip(weights, block.residual.values(), strict=True)
    block.loss = pyo.Expression(expr=pyo.quicksum(p * row**2 for p, row in terms))


def _plus(block: pyo.Block, i: int, xi: Any) -> Any:
    return block.level[i]


def _without_w(instance: Instance, x: Array) -> Array:
    bounds = _bounds(instance)
    return bounds.point(bounds.invert(x), np.zeros(bounds.size))


def _loss(instance: Instance, x: Array, t: Array | None) -> float:
    return _natural(instance).value(instance.data.unknowns.whole(x))


ERM_NATURAL = Formulation(
    "erm-natural",
    _fill,
    Trait.SMOOTHED | Trait.OWN_LOSS,
    copies=1,
    rows=("psi", "residual"),
    plus=_plus,
    loss=_loss,
    natural=_natural,
    held=_without_w,
)
NONLINEAR_ERM = Formulation(
    "erm-natural",
    _fill,
    ERM_NATURAL.traits | Trait.NONLINEAR,
    rows=ERM_NATURAL.rows,
    in_z=_nonlinear,
)
