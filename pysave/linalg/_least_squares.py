"""Least squares for a matrix of any shape and rank."""

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas

from pysave.linalg import _krylov
from pysave.linalg._factor import SMALL, cholesky, envelope_operations, factor, is_wide
from pysave.linalg._matrices import Array, Matrix, dense, identity, product, unit_columns
from pysave.linalg._shifted import Shifted

_NORMAL_FROM = 17  # with fewer dense columns, QR is as quick as the normal equations
_GRAM_FILL, _GRAM_FREE = 200, 1e6  # JᵀJ may take this many times J's entries, and this many more
_SETTLED_STEP, _SETTLED_RESIDUAL = 1e-14, 1e-28  # squared shares at which refinement has converged
_RANK = 1e-14  # the share of the largest singular value below which one counts as 0
_DAMPED_FROM = 1000  # the order from which pivoting can fill the augmented system ruinously
_DAMPINGS, _DAMPED_STEPS = (1e-6, 1e-4), 6  # the second serves where the first's factors are poor
_FLAT = 1e-13  # of the right side: a smaller gradient is rounding
_PIVOTED_OPERATIONS = 1e9  # SuperLU does these in about half a second
_AUGMENTED = ((1e-6, 0.0), (1e-7, 1e-7))  # weight and damping; the second copes with a singular J


def least_squares(J: Matrix, r: Array, *, singular: bool = False) -> Array:
    """Return a d that minimises ‖Jd − r‖, whatever the rank of J. `singular` saves finding out."""
    m, n = J.shape
    iterate = not singular and is_wide(J)
    if m == n and not singular:
        if iterate and (d := _krylov.square(J, r, _krylov.EXACT)) is not None:
            return d
        if (solve := factor(J)) is not None:
            rough = solve(r)
            return rough + solve(r - product(J, rough))
    J, columns = unit_columns(dense(J) if m * n <= SMALL**2 else J)
    d = None
    if m != n and iterate:
        d = _krylov.tall(J, r)
    if d is None and m != n and (n >= _NORMAL_FROM or sparse.issparse(J)):
        d = _by_normal_equations(J, r)
    if d is None:
        d = _by_augmented_system(J, r) if sparse.issparse(J) else _by_qr(J, r)
    return d * columns


def gram(J: Matrix) -> Matrix | None:
    """Return JᵀJ, unless a long row of a sparse J would fill it."""
    if not sparse.issparse(J):
        upper = blas.dsyrk(1.0, J, trans=1) if J.flags.f_contiguous else blas.dsyrk(1.0, J.T)
        return upper + np.triu(upper, 1).T
    lengths = np.diff(J.indptr).astype(float)
    return J.T.tocsr() @ J if lengths @ lengths < _GRAM_FILL * J.nnz + _GRAM_FREE else None


def _by_normal_equations(J: Matrix, r: Array) -> Array | None:
    """The fast way. It squares the condition number, so it gives up if refinement shows that."""
    if (G := gram(J)) is None or (solve := cholesky(G)) is None:
        return None
    Jt = J.T
    d = solve(product(Jt, r))
    for _ in range(3):
        correction = solve(product(Jt, r - product(J, d)))
        d += correction
        if correction @ correction <= _SETTLED_STEP * (d @ d) + _SETTLED_RESIDUAL * (r @ r):
            return d
    return None


def _by_qr(J: Array, r: Array) -> Array:
    order = np.argsort(-np.abs(J).max(axis=1))  # QR keeps small rows accurate if they come last
    return linalg.lstsq(J[order], r[order], _RANK, check_finite=False, lapack_driver="gelsy")[0]


def _by_damping(J: Matrix, r: Array) -> tuple[Array, bool]:
    """Take damped steps, whose matrix needs no pivoting. Return d, and whether it is the least."""
    m, n = J.shape
    system = Shifted(
        sparse.block_array([[None, J], [-J.T, None]], format="csr"), np.repeat([1.0, -1.0], [m, n])
    )
    d, left, noise = np.zeros(n), r, np.linalg.norm(r) * _FLAT
    for damping in _DAMPINGS:
        if (solve := system.factor(np.full(m + n, damping))) is None:
            continue
        before = d
        for _ in range(_DAMPED_STEPS):
            z = solve(right := np.r_[left, np.zeros(n)])
            z += solve(right - system.times(z) - damping * z)
            after = r - J @ (trial := d + z[m:])
            if not np.linalg.norm(after) <= np.linalg.norm(left) + noise:
                break
            d, left = trial, after
            if np.linalg.norm(J.T @ left) <= noise:
                return d, True
        if d is not before:
            break
    return d, False


def _is_safe_to_pivot(J: Matrix) -> bool:
    """Return whether the augmented system stays affordable, whichever pivots are chosen."""
    G = gram(sparse.block_array([[identity(J.shape[0]), J], [J.T, None]], format="csr"))
    return G is not None and envelope_operations(G) < _PIVOTED_OPERATIONS


def _by_augmented_system(J: Matrix, r: Array) -> Array:
    m, n = J.shape
    if m + n >= _DAMPED_FROM:
        d, settled = _by_damping(J, r)
        if settled or not _is_safe_to_pivot(J):
            return d
    right = np.concatenate([r, np.zeros(n)])
    for weight, damping in _AUGMENTED:
        corners = weight * sparse.eye_array(m), -damping * sparse.eye_array(n)
        K = sparse.block_array([[corners[0], J], [J.T, corners[1]]], format="csr")
        if (solve := factor(K)) is not None:
            z = solve(right)
            return (z + solve(right - K @ z))[m:]
    return np.zeros(n)
