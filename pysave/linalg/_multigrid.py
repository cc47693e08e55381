"""Algebraic multigrid by smoothed aggregation, for a matrix that nearly annihilates constants.

Strongly coupled unknowns form aggregates, and T holds a 1 for each unknown in its aggregate's
column. The prolongation is P = (I − ωD⁻¹A)T, and the coarse matrix PᵀAP.

pyamg supplies the aggregates and the Gauss–Seidel sweeps. Its own hierarchy is not used, since
that draws on NumPy's global random state, and a coarse LCP needs the aggregates themselves.

References
----------
P. Vaněk, J. Mandel and M. Brezina, Algebraic multigrid by smoothed aggregation for second and
fourth order elliptic problems, Computing 56, 1996.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysave.linalg._factor import Solve, factor
from pysave.linalg._matrices import Array, Matrix, absolute, row_of_entries, scale_rows, with_data

COARSEST = 400  # the order up to which a factor costs less than another level
_STRONG = 0.1  # of a row's largest coupling: a weaker one does not tie two unknowns together
_DAMPING = 4 / 3  # ω, where D holds the sums of |A|'s rows, which bound the spectrum
_MOST_SKEW = (
    0.2  # of the diagonal: with more convection, smoothing T makes the coarse rows unstable
)
_MOST_GROWTH = 50  # times A's entries: a dearer product means that A has hubs, unlike a mesh


class Level(NamedTuple):
    aggregates: Matrix
    prolongation: Matrix
    coarse: Matrix


def coarsened(A: Matrix, symmetric: bool) -> Level | None:
    """Return the next level of a matrix with a positive diagonal, if it is smaller."""
    from pyamg.aggregation import standard_aggregation

    rows, n = row_of_entries(A), A.shape[0]
    couplings = np.abs(A.data) * (rows != A.indices)
    weak = couplings < _STRONG * np.maximum.reduceat(couplings, A.indptr[:-1])[rows]
    # The diagonal takes up the weak entries, so that the rows keep their sums.
    S = with_data(A, A.data * ~weak) + sparse.diags_array(np.bincount(rows, A.data * weak, n))
    T = sparse.csr_array(standard_aggregation(_for_pyamg(S))[0], dtype=float)
    if not T.nnz or 2 * T.shape[1] > n:
        return None
    P = T - scale_rows(S @ T, _DAMPING / np.maximum(absolute(S) @ np.ones(n), A.diagonal()))
    widths = np.diff(P.indptr).astype(float)
    has_hubs = widths[rows] @ widths[A.indices] > _MOST_GROWTH * A.nnz
    if has_hubs or (not symmetric and abs(A - A.T).sum() > _MOST_SKEW * A.diagonal().sum()):
        P = T
    coarse = P.T.tocsr() @ (A @ P)
    coarse.sort_indices()
    return Level(T, P, coarse) if (coarse.diagonal() > 0).all() else None


def v_cycle(A: Matrix, symmetric: bool) -> Solve:
    """Return a preconditioner, which is symmetric if A is."""
    from pyamg.relaxation.relaxation import gauss_seidel

    if A.shape[0] <= COARSEST and (solve := factor(A)):
        return solve
    A, level = _for_pyamg(A), coarsened(A, symmetric)
    below = v_cycle(level.coarse, symmetric) if level else None

    def cycle(r: Array) -> Array:
        x = np.zeros(r.size)
        gauss_seidel(A, x, r, sweep="forward")
        if level and below:
            x += level.prolongation @ below(level.prolongation.T @ (r - A @ x))
        gauss_seidel(A, x, r, sweep="backward")
        return x

    return cycle


def _for_pyamg(A: Matrix) -> Matrix:
    indices, starts = (part.astype(np.int32, copy=False) for part in (A.indices, A.indptr))
    return sparse.csr_array((A.data, indices, starts), shape=A.shape)
