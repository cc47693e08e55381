"""Orders of pivots that keep the factors of a sparse matrix sparse."""

import numpy as np
import qdldl
from scipy import sparse
from scipy.sparse import csgraph

from pysave.linalg._matrices import Array, Matrix, absolute

_FROM = 2000  # the order below which any of them serves
_CURVED = 0.25  # the share of unknowns in the Hessian; a program with fewer is nearly linear
_BLOCKS = 4, 100  # the mean size of blocks from which minimum degree errs, and the largest size
_SCHUR_FILL = 20  # times the matrix's entries: a fuller Schur complement has a dense row


def minimum_degree(M: Matrix) -> Array:
    """Return the approximate minimum degree order. SuperLU's own is slow on a dense row."""
    pattern = absolute(M) + absolute(M).T
    dominant = sparse.csc_array(pattern + sparse.diags_array(1 + pattern.sum(axis=1)))
    return np.asarray(qdldl.Solver(dominant).factors()[2])


def constraints_last(M: Matrix) -> Array | None:
    """Return the order for a saddle point matrix whose Hessian is made of small dense blocks.

    Minimum degree would take the short rows of the constraints first, and so tie all the blocks
    together. With the flows of several commodities on a network, that fills in seven times as much.
    """
    primal, dual = (np.flatnonzero(mask) for mask in (M.diagonal() != 0, M.diagonal() == 0))
    if M.shape[0] < _FROM or primal.size < _CURVED * M.shape[0] or not dual.size:
        return None
    count, blocks = csgraph.connected_components(M[primal][:, primal], directed=False)
    if primal.size < _BLOCKS[0] * count or np.bincount(blocks).max() > _BLOCKS[1]:
        return None
    rows = sparse.csr_array(absolute(M) + absolute(M).T)[dual]
    touched = rows[:, primal] @ sparse.eye_array(count, format="csr")[blocks]
    if (np.bincount(touched.indices) ** 2).sum() > _SCHUR_FILL * M.nnz:
        return None
    schur = sparse.csr_array(touched @ touched.T + rows[:, dual])
    return np.r_[primal[np.argsort(blocks, kind="stable")], dual[minimum_degree(schur)]]
