"""Factorisations of square matrices, by the method that suits the structure."""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from pysave.linalg._matrices import (
    Array,
    Matrix,
    absolute,
    dense,
    product,
    reciprocal,
    row_of_entries,
    scale_rows,
)

Solve = Callable[[Array], Array]

SMALL = 64  # below this order, sparse storage only costs time
_MOST_GROWTH = 1e14  # an inverse this large leaves two digits, so the matrix counts as singular
_LEAST_PIVOT, _LEAST_ROOT = 1e-10, 1e-5  # a smaller pivot, or its root, may be rounding of 0
_DIAGONAL_PIVOT = 0.01  # the share of its column at which a diagonal entry is still the pivot
_WIDE_FROM = 2000  # below this order, even factors that fill in are quick
_BAND_WASTE = 12  # LAPACK's bands beat SuperLU while they hold at most this many times the entries
_ALWAYS_AFFORDABLE, _DENSE_AFFORDABLE = 4000, 8000  # orders that are factored in seconds
_AFFORDABLE_OPERATIONS = 2e10  # the same for a sparse factor


def factor(J: Matrix, most_growth: float = _MOST_GROWTH) -> Solve | None:
    """Factor a square matrix. None means that it is singular to working precision."""
    n = J.shape[0]
    sizes = absolute(J := dense(J) if n <= SMALL else J)
    rows = reciprocal(product(sizes, np.ones(n)))  # partial pivoting is blind to the rows' units
    columns = product(sizes.T, rows)
    # A fresh dense array can cost half as much as factoring it, so that of the sizes is used again.
    solve = _lu(scale_rows(J, rows) if sparse.issparse(J) else np.multiply(J.T, rows, sizes.T).T)
    if solve is None:
        return None
    # One solve estimates the inverse's norm, in units in which every column has norm 1.
    growth = solve(np.cos(np.arange(n) ** 2.0)) * columns
    if not np.abs(growth).max() < most_growth:
        return None
    return lambda r: solve((r.T * rows).T)


def is_wide(J: Matrix) -> bool:
    """Return whether J is large, sparse and far from banded, so that its factors may fill in."""
    if not sparse.issparse(J) or J.shape[1] < _WIDE_FROM or not J.nnz:
        return False
    filled = np.diff(J.indptr) > 0
    spans = J.indices[J.indptr[1:][filled] - 1] - J.indices[J.indptr[:-1][filled]]
    return not _is_narrow(J, int(np.abs(spans).max()))


def is_affordable(G: Matrix, operations: float = _AFFORDABLE_OPERATIONS) -> bool:
    """Return whether a symmetric matrix can be factored in seconds, judging by its envelope."""
    if not sparse.issparse(G) or G.shape[0] <= _ALWAYS_AFFORDABLE:
        return G.shape[0] <= _DENSE_AFFORDABLE
    return envelope_operations(G) < operations


def envelope_operations(G: Matrix) -> float:
    """Return a bound on the work of factoring a sparse symmetric matrix."""
    position = np.argsort(csgraph.reverse_cuthill_mckee(G, symmetric_mode=True))
    widths = np.zeros(G.shape[0])
    rows = position[row_of_entries(G)]
    np.maximum.at(widths, rows, (rows - position[G.indices]).astype(float))
    return float(widths @ widths)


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
    if not J.diagonal().all() and not _has_matching(J):
        return None  # SuperLU can crash on such a matrix
    try:
        return (_symmetric_lu(J, _DIAGONAL_PIVOT) if strong else splu(J.tocsc())).solve
    except RuntimeError:
        return None


def _has_matching(J: Matrix) -> bool:
    """Return whether each row can have a column of its own.

    This is a flow from a source through the rows and columns to a sink. SciPy's `structural_rank`
    answers the same question, but can take minutes on a matrix that factors at once.
    """
    n, J = J.shape[0], J != 0
    heads = np.r_[n + J.indices, np.full(n, 2 * n + 1), np.arange(n)].astype(np.int32)
    starts = np.r_[J.indptr, J.nnz + np.arange(1, n + 1), heads.size, heads.size].astype(np.int32)
    graph = sparse.csr_array((np.ones_like(heads), heads, starts), shape=(2 * n + 2, 2 * n + 2))
    return bool(csgraph.maximum_flow(graph, 2 * n, 2 * n + 1).flow_value == n)


def cholesky(G: Matrix) -> Solve | None:
    """Factor a symmetric matrix with a diagonal near 1, if it is clearly positive definite."""
    if not sparse.issparse(G):
        R, failed = lapack.dpotrf(G, clean=False)
        solve = partial(linalg.cho_solve, (R, False), check_finite=False)
        return None if failed or R.diagonal().min() < _LEAST_ROOT else solve
    offsets = row_of_entries(G) - G.indices
    width = int(offsets.max(initial=0))
    if _is_narrow(G, width):
        lower = offsets >= 0
        bands = np.zeros((width + 1, G.shape[0]), order="F")
        bands[offsets[lower], G.indices[lower]] = G.data[lower]
        L, failed = lapack.dpbtrf(bands, lower=True, overwrite_ab=True)
        if failed or L[0].min() < _LEAST_ROOT:
            return None
        return lambda r: lapack.dpbtrs(L, r, lower=True)[0]
    try:
        lu = _symmetric_lu(G, 0.0)
    except RuntimeError:
        return None
    definite = (lu.perm_r == lu.perm_c).all() and lu.U.diagonal().min() > _LEAST_PIVOT
    return lu.solve if definite else None


def _symmetric_lu(J: Matrix, threshold: float) -> sparse.linalg.SuperLU:
    options = {"SymmetricMode": True}
    return splu(J.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=threshold, options=options)


def _is_narrow(J: Matrix, width: int) -> bool:
    return width * J.shape[0] <= _BAND_WASTE * J.nnz
