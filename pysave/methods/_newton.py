"""The generalised Newton method: solve (A − B·diag(sign x))x⁺ = b until the signs hold.

A step after which signs will change anyway is solved only roughly, by a Krylov method.

References
----------
O. L. Mangasarian, A generalized Newton method for absolute value equations, Optimization Letters 3,
2009.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from pysave.linalg import _krylov
from pysave.linalg._factor import Solve, factor, is_wide
from pysave.linalg._least_squares import least_squares
from pysave.linalg._matrices import Array, product, reciprocal
from pysave.problem._equation import Equation

_ACCURACY = 1e-14  # of a root, row by row
_REUSE_FROM = 400  # the order from which a dense factorisation costs more than iterating
_ROUGH = 1e-3  # the accuracy of a step after which signs will change anyway
_NEAR = 1e-6  # the relative residual below which it pays to test row by row
_FAST = 1e-2  # a step that cuts the residual by this factor has found most signs
_PROGRESS = 0.9  # the factor by which a step must beat the best residual
_FRONT = 2  # a sign that has changed at most this often is part of a front, not of a cycle
_PATIENCE = 4  # idle steps, since the residual often rises before it falls
_STALE = 1e-2  # the residual of GMRES above which old factors no longer help


def newton(rows: Equation, x: Array, patience: int = _PATIENCE) -> Iterator[tuple[Array, Array]]:
    """Yield each iterate and its residual. The residual may rise on the way to a root.

    It ends after more than `patience` steps in a row without progress. With no patience, it also
    ends if a step changes many signs.
    """
    weights = reciprocal(rows.row_sums)
    steps, r, signs = _Steps(rows, weights), rows.residual(x), np.sign(x)
    flips, least, idle, settled = np.zeros(rows.n, dtype=int), np.inf, 0, False
    size, b_size = np.linalg.norm(weights * r), np.linalg.norm(weights * rows.b)
    goal = 0.1 * _ACCURACY * b_size
    while size > goal:
        x = x - steps.solve(signs, r, max(goal / size, _krylov.EXACT) if settled else _ROUGH)
        r, before = rows.residual(x), size
        if not np.isfinite(size := np.linalg.norm(weights * r)):
            return
        yield x, r
        changed = (x * signs < 0) | ((signs == 0) & (x != 0))
        if (settled or steps.exact) and not changed.any():
            return
        if size < _NEAR * b_size:
            terms = rows.sizes(x) + np.abs(rows.b) + 1e-2 * np.abs(x).max() / weights
            if (np.abs(r) <= _ACCURACY * terms).all():
                return
        settled = not changed.any() or size < _FAST * before
        signs = np.where(changed, np.sign(x), signs)
        flips += changed
        # A front of signs that sweeps one way, as in contact problems, is progress too.
        idle = (
            0
            if size < _PROGRESS * least or 0 < flips[changed].max(initial=0) <= _FRONT
            else idle + 1
        )
        least = min(least, float(size))
        if idle > patience or (not patience and changed.sum() > 2 + np.sqrt(rows.n) / 2):
            return


class _Steps:
    """Solves with A − B·diag(signs), in the cheapest way that has worked so far."""

    def __init__(self, rows: Equation, weights: Array) -> None:
        self.rows, self.weights = rows, weights
        self.iterates = True
        self.exact = False  # whether the last solve was direct
        self.factored: tuple[Array, Solve] | None = None

    def solve(self, signs: Array, r: Array, rtol: float) -> Array:
        self.exact = False
        if self.factored and (d := self._preconditioned(signs, r, rtol)) is not None:
            return d
        J = self.rows.jacobian(signs)
        if self.iterates and is_wide(J):
            if (d := _krylov.square(J, r, rtol)) is not None:
                return d
            self.iterates = False
        self.exact = True
        if (solve := factor(J)) is None:
            return least_squares(J, r, singular=True)
        if self.iterates and not (sparse.issparse(J) or self.rows.paired) and r.size >= _REUSE_FROM:
            self.factored = signs, solve
        d = solve(r)
        return d + solve(r - product(J, d))

    def _preconditioned(self, signs: Array, r: Array, rtol: float) -> Array | None:
        """Use the factors of an earlier matrix J₀, for which J·J₀⁻¹ = I − B·diag(Δsigns)·J₀⁻¹."""
        assert self.factored is not None
        (old, solve), w, n = self.factored, self.weights, r.size
        change = signs - old

        def apply(v: Array) -> Array:
            return v - w * product(self.rows.B, change * solve(v / w))

        operator = LinearOperator((n, n), apply, dtype=float)
        v, failed = gmres(operator, w * r, rtol=rtol, restart=10 + n // 50, maxiter=1)
        if failed and np.linalg.norm(apply(v) - w * r) > _STALE * np.linalg.norm(w * r):
            self.factored, self.iterates = None, False
            return None
        return solve(v / w)
