"""Cheap lower bounds on the objective, whichever solver found the point.

With x = p − m and |x| = p + m, the objective is ‖Wz − b‖² over z = (p, m) ≥ 0 with all pᵢmᵢ = 0.
Adding 2Σ μᵢpᵢmᵢ changes no such value. Where some μ makes that sum convex, its least value over
all z ≥ 0 is a bound, and the bound is exact if x is stationary for it.
"""

import numpy as np
from scipy import optimize, sparse

from pysave.problem._arrays import Array, Matrix
from pysave.problem._bounds import sublevel_box
from pysave.problem._equation import Equation, add, unit_columns
from pysave.problem._folding import Folded
from pysave.solvers._linalg import cholesky, gram, is_affordable

GAP = 1e-6  # the relative gap at which a lower bound meets the objective


def lower_bound(folded: Folded, x: Array) -> float | None:
    """Return a bound on the objective at every point. It is useful when x is a local minimum."""
    rows, objective = folded.system, folded.objective(x)
    bound, enough = 0.0, (1 - 0.1 * GAP) * objective - folded.constant
    if enough > 0:
        bound = _dual_bound(rows, x, np.ones(2 * x.size, dtype=bool))
    if bound < enough and (box := sublevel_box(folded, x, np.sqrt(objective))) is not None:
        # Where every point as good as x has the sign of xᵢ, the other sign is left out.
        possible = np.r_[(box.upper > 0) | (x > 0), (box.lower < 0) | (x < 0)]
        if not possible.all():
            bound = max(bound, _dual_bound(rows, x, possible))
    return min(bound + folded.constant, objective) or None


def relaxed(W: Array, b: Array) -> tuple[Array, float, bool]:
    """Minimise ‖Wz − b‖² over z ≥ 0. Return z, the value, and whether it is sure to be least."""
    try:
        z = optimize.nnls(W, b, maxiter=30 * W.shape[1])[0]
    except RuntimeError:
        z = np.ones(W.shape[1])
    r = W @ z - b
    return z, float(r @ r), _is_least(z, r @ W, r, b)


def _is_least(z: Array, gradient: Array, r: Array, b: Array) -> bool:
    """Return whether z minimises ‖Wz − b‖ over z ≥ 0, for a W with columns of length 1.

    A residual so small that rounding could hide the way down gets no such verdict.
    """
    size = np.linalg.norm(r)
    slope = np.abs(_unbalanced(z, gradient)).max(initial=0)
    return bool(slope <= 1e-10 * size and size > 1e-7 * (np.linalg.norm(b) + np.linalg.norm(z)))


def _unbalanced(z: Array, gradient: Array) -> Array:
    """Return the part of the gradient that the bounds z ≥ 0 do not hold."""
    return np.where(z > 0, gradient, np.minimum(gradient, 0))


def _dual_bound(rows: Equation, x: Array, possible: Array) -> float:
    n, r = rows.n, rows.residual(x)
    W, scale = unit_columns(rows.split())
    z = np.r_[np.maximum(x, 0), np.maximum(-x, 0)] / scale
    gradient = possible * (r @ W)
    if _is_least(z, gradient, r, rows.b):  # μ = 0
        return float(r @ r)
    partner = np.roll(z, n)
    needed = np.maximum(-gradient, 0) / np.where(partner > 0, partner, np.inf)
    needed = np.maximum(needed[:n], needed[n:])
    # With columns of length 1, no μᵢ above 2 leaves the sum convex.
    if not needed.max() < 2 or (G := gram(W)) is None or not is_affordable(G):
        return 0.0
    top = max(needed.max(), 1e-4)
    for floor in (0.03 * top, top, min(30 * top, 0.3)):
        mu = np.maximum(needed, floor)
        if (solve := cholesky(_hessian(G, mu)[possible][:, possible])) is not None:
            h = _unbalanced(z, gradient + np.tile(mu, 2) * partner)[possible]
            return max(float(r @ r - h @ solve(h)), 0.0)
    return 0.0


def _hessian(G: Matrix, mu: Array) -> Matrix:
    """Return half the Hessian, less a margin that covers the rounding of G and of its factor."""
    n = mu.size
    extra = sparse.diags_array([mu, np.full(2 * n, -1e-10), mu], offsets=[-n, 0, n], format="csr")
    return add(G, extra)
