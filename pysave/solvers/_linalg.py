"""Solves of square and least-squares systems, by the method that suits the structure."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pysave.problem._arrays import Array, Matrix
from pysave.problem._equation import (
    absolute,
    dense,
    product,
    reciprocal,
    row_of_entries,
    scale_rows,
    unit_columns,
)
from pysave.solvers import _krylov

Solve = Callable[[Array], Array]

_SMALL = 64  # below this order, sparse storage only costs time


def factor(J: Matrix) -> Solve | None:
    """Factor a square matrix. None means that it is singular to working precision."""
    n = J.shape[0]
    sizes = absolute(J := dense(J) if n <= _SMALL else J)
    rows = reciprocal(product(sizes, np.ones(n)))  # partial pivoting is blind to the rows' units
    solve = _lu(scale_rows(J, rows))
    if solve is None:
        return None
    # One solve estimates the inverse's norm, in units in which every column has norm 1.
    growth = solve(np.cos(np.arange(n) ** 2.0)) * product(sizes.T, rows)
    if not np.abs(growth).max() < 1e14:
        return None
    return lambda r: solve((r.T * rows).T)


def least_squares(J: Matrix, r: Array, *, singular: bool = False) -> Array:
    """Return a d that minimises ‖Jd − r‖, whatever the rank of J. `singular` saves finding out."""
    m, n = J.shape
    iterate = not singular and is_wide(J)
    if m == n and not singular:
        if iterate and (d := _krylov.square(J, r, 1e-13)) is not None:
            return d
        if (solve := factor(J)) is not None:
            rough = solve(r)
            return rough + solve(r - product(J, rough))
    J, columns = unit_columns(dense(J) if m * n <= _SMALL**2 else J)
    d = None
    if m != n and iterate:
        d = _krylov.tall(J, r)
    if d is None and m != n and (n > 16 or sparse.issparse(J)):
        d = _by_normal_equations(J, r)
    if d is None:
        d = _by_augmented_system(J, r) if sparse.issparse(J) else _by_qr(J, r)
    return d * columns


def gram(J: Matrix) -> Matrix | None:
    """Return JᵀJ, unless a long row of a sparse J would fill it."""
    if not sparse.issparse(J):
        return blas.dgemm(1.0, J.T, J.T, trans_b=True).T
    lengths = np.diff(J.indptr).astype(float)
    return J.T.tocsr() @ J if lengths @ lengths < 200 * J.nnz + 1e6 else None


def is_wide(J: Matrix) -> bool:
    """Return whether J is large, sparse and far from banded, so that its factors may fill in."""
    if not sparse.issparse(J) or J.shape[1] < 2000 or not J.nnz:
        return False
    filled = np.diff(J.indptr) > 0
    spans = J.indices[J.indptr[1:][filled] - 1] - J.indices[J.indptr[:-1][filled]]
    return not _is_narrow(J, int(np.abs(spans).max()))


def is_affordable(G: Matrix, operations: float = 2e10) -> bool:
    """Return whether a symmetric matrix can be factored in seconds, judging by its envelope."""
    if not sparse.issparse(G) or G.shape[0] <= 4000:
        return G.shape[0] <= 8000
    position = np.argsort(csgraph.reverse_cuthill_mckee(G, symmetric_mode=True))
    widths = np.zeros(G.shape[0])
    rows = position[row_of_entries(G)]
    np.maximum.at(widths, rows, (rows - position[G.indices]).astype(float))
    return bool(widths @ widths < operations)


def _by_normal_equations(J: Matrix, r: Array) -> Array | None:
    """The fast way. It squares the condition number, so it gives up if refinement shows that."""
    if (G := gram(J)) is None or (solve := cholesky(G)) is None:
        return None
    Jt = J.T
    d = solve(product(Jt, r))
    for _ in range(3):
        correction = solve(product(Jt, r - product(J, d)))
        d += correction
        if correction @ correction <= 1e-14 * (d @ d) + 1e-28 * (r @ r):
            return d
    return None


def _by_qr(J: Array, r: Array) -> Array:
    order = np.argsort(-np.abs(J).max(axis=1))  # QR keeps small rows accurate if they come last
    return linalg.lstsq(J[order], r[order], 1e-14, check_finite=False, lapack_driver="gelsy")[0]


def _by_augmented_system(J: Matrix, r: Array) -> Array:
    m, n = J.shape
    right = np.concatenate([r, np.zeros(n)])
    for weight, damping in ((1e-6, 0.0), (1e-7, 1e-7)):  # the second copes with a singular J
        corners = weight * sparse.eye_array(m), -damping * sparse.eye_array(n)
        K = sparse.block_array([[corners[0], J], [J.T, corners[1]]], format="csr")
        if (solve := factor(K)) is not None:
            z = solve(right)
            return (z + solve(right - K @ z))[m:]
    return np.zeros(n)


def _lu(J: Matrix) -> Solve | None:
    if not sparse.issparse(J):
        # The transpose is in LAPACK's order already, which saves a copy.
        lu, pivots, singular = lapack.dgetrf(J.T, overwrite_a=True)
        return None if singular else lambda r: lapack.dgetrs(lu, pivots, r, trans=1)[0]
    offsets = row_of_entries(J) - J.indices
    below, above = int(offsets.max(initial=0)), -int(offsets.min(initial=0))
    if _is_narrow(J, below + above):
        bands = np.zeros((2 * below + above + 1, J.shape[0]), order="F")
        bands[below + above + offsets, J.indices] = J.data
        lu, pivots, singular = lapack.dgbtrf(bands, below, above, overwrite_ab=True)
        return None if singular else lambda r: lapack.dgbtrs(lu, below, above, r, pivots)[0]
    # A strong diagonal can serve as the pivots, which allows an ordering with far less fill.
    strong = (2 * np.abs(J.diagonal()) >= 0.5 * (absolute(J) @ np.ones(J.shape[0]))).all()
    if not J.diagonal().all() and csgraph.structural_rank(J != 0) < J.shape[0]:
        return None  # SuperLU can crash on such a matrix
    try:
        return (_symmetric_lu(J, 0.01) if strong else splu(J.tocsc())).solve
    except RuntimeError:
        return None


def cholesky(G: Matrix) -> Solve | None:
    """Factor a symmetric matrix with a diagonal near 1, if it is clearly positive definite."""
    if not sparse.issparse(G):
        R, failed = lapack.dpotrf(G, clean=False)
        solve = partial(linalg.cho_solve, (R, False), check_finite=False)
        return None if failed or R.diagonal().min() < 1e-5 else solve
    offsets = row_of_entries(G) - G.indices
    width = int(offsets.max(initial=0))
    if _is_narrow(G, width):
        lower = offsets >= 0
        bands = np.zeros((width + 1, G.shape[0]), order="F")
        bands[offsets[lower], G.indices[lower]] = G.data[lower]
        L, failed = lapack.dpbtrf(bands, lower=True, overwrite_ab=True)
        if failed or L[0].min() < 1e-5:
            return None
        return lambda r: lapack.dpbtrs(L, r, lower=True)[0]
    try:
        lu = _symmetric_lu(G, 0.0)
    except RuntimeError:
        return None
    definite = (lu.perm_r == lu.perm_c).all() and lu.U.diagonal().min() > 1e-10
    return lu.solve if definite else None


def _symmetric_lu(J: Matrix, threshold: float) -> sparse.linalg.SuperLU:
    options = {"SymmetricMode": True}
    return splu(J.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=threshold, options=options)


def _is_narrow(J: Matrix, width: int) -> bool:
    return width * J.shape[0] <= 12 * J.nnz
