"""Equilibration: an LCP in the units that suit its methods, and monotone if that can be.

Rows and columns are scaled in turn until their entries are near 1. Weighting a row, or
turning the sign of an equality, changes no solution. The optimality conditions of a program have
weights that make M symmetric, and those are found whatever units were used.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import cg

from pysave.linalg._arrowhead import Arrowhead
from pysave.linalg._factor import SMALL
from pysave.linalg._matrices import (
    Array,
    Matrix,
    absolute,
    dense,
    nonzeros,
    product,
    reciprocal,
    row_of_entries,
    scale_columns,
    scale_rows,
    with_data,
)
from pysave.linalg._shifted import Jacobian, Shifted, suits_iterations
from pysave.problem._mcp import LCP, nearest_to_zero

_FULL = 0.2  # the share of entries from which dense factors are quicker
_FAR = 1e7  # times the constants that push from the bounds: a larger one stands for infinity
_SWEEPS = 4  # of equilibration; equal sums may be out of reach, and more would drift
_PULLS, _LEAST_PULL = (0.1, 0.01), 1e-9  # beside an entry of M: the weights of w, z and no hint
_LOG_ACCURACY = 1e-8  # of conjugate gradients on logarithms; the hints show only late
_LOG_STEPS, _LOG_WORK = 100, 10**7  # their steps, or as many as this many entries pay for
_MOST_SPREAD = 1e6  # of a weighted diagonal: with more, iterations neglect its small end
_SYMMETRIC = 1e-11  # among entries near 1, refinement removes a smaller asymmetry


class Equilibrated(NamedTuple):
    """The LCP with the matrix diag(rows)·M·diag(columns). Powers of 2 keep its bounds exact."""

    problem: LCP
    rows: Array
    columns: Array
    is_whole: bool  # False if it fixes the unknowns of rows that seem never to bind

    def applied(self, M: Any) -> Jacobian:
        """Return another matrix of the same problem in these units."""
        rows, columns, first = self.rows, self.columns, self.problem.M
        if isinstance(M, Arrowhead):
            return M.scaled(rows[: M.blocks.n], columns[: M.blocks.n], first.signs)
        M = scale_columns(scale_rows(M if sparse.issparse(first.M) else dense(M), rows), columns)
        signed = M if first.signs is None else scale_rows(M, first.signs)
        symmetric = first.signs is not None and abs(signed - signed.T).max() <= _SYMMETRIC
        return Shifted(M, first.signs if symmetric else None, first.constant)


def equilibrated(
    lcp: LCP, *, afresh: bool = False, whole: bool = False, at: Array | None = None
) -> Equilibrated:
    """`afresh` first undoes the units of the rows and unknowns, however wild they are.

    Unless it is asked for that or the `whole`, a constant such as 1e20 that pushes its unknown to a
    bound is taken to keep it there. It would rule the units, and the start of the interior-point
    method. The point `at` hints at the size of z.
    """
    M: Jacobian
    start = nearest_to_zero(lcp) if at is None else at
    if isinstance(stages := lcp.M, Arrowhead):  # every scenario gets the units of their mean
        q, n = stages.weights @ stages.spread(lcp.q), stages.blocks.n
        mean = LCP(stages.mean, q, lcp.lower[:n], lcp.upper[:n])
        _, signs, rows, columns, far = _scaled(mean, start[:n], afresh, whole)
        rows[: stages.first] *= stages.weights.size  # as sums, they let the path take fewer steps
        M = stages.scaled(rows, columns, signs)
        rows, columns, far = map(stages.tiled, (rows, columns, far))
    else:
        matrix, signs, rows, columns, far = _scaled(lcp, start, afresh, whole)
        M = Shifted(matrix, signs, columns.max() / columns)
    lower, upper = (np.where(far, start, side) for side in (lcp.lower, lcp.upper))
    problem = LCP(M, rows * lcp.q, lower / columns, upper / columns)
    return Equilibrated(problem, rows, columns, not far.any())


def _scaled(
    lcp: LCP, start: Array, afresh: bool, whole: bool
) -> tuple[Matrix, Array | None, Array, Array, Array]:
    """Return the scaled M, signs that make it symmetric, the two factors, and the far rows."""
    M, q, lower, upper, n = lcp.M, lcp.q, lcp.lower, lcp.upper, lcp.n
    M = dense(M) if n <= SMALL or nonzeros(M) > _FULL * n * n else sparse.csr_array(M)
    free = np.isinf(lower) & np.isinf(upper)
    symmetrising = _symmetrising(M)
    weights = turns(M, free)
    if symmetrising is not None:
        weights = weights * np.abs(symmetrising)
    if not afresh and suits_iterations(M) and _has_convection(M, symmetrising):
        symmetrising, weights = None, _conserving(M)
    w = product(sizes := absolute(M), np.abs(start)) + np.abs(q)  # with no cancelling
    if afresh:
        nearest = np.minimum(*(np.where(c == 0, np.inf, np.abs(c)) for c in (lower, upper)))
        by_row, columns = _geometric(M, w, nearest)
        if symmetrising is None:
            weights = weights * by_row / columns
        else:
            columns = np.sqrt(columns * by_row / np.abs(weights))
    else:
        columns = np.full(n, _typical(product(sizes, np.ones(n)))[0] ** -0.5)
    columns = _equilibrating(scale_rows(M, weights), columns)
    rows = weights * columns
    M = scale_columns(scale_rows(M, rows), columns)
    signs = None if symmetrising is None else np.sign(symmetrising * weights)
    # Parts that no entry ties together may each have a unit of their own.
    parts = csgraph.connected_components(sparse.csr_array(M))[1] if afresh else None
    sizes = np.maximum(np.abs(rows * w), np.abs(start / columns))
    pushed = np.where(q > 0, start == lower, start == upper)
    usual = sizes.max(initial=0, where=~pushed)
    far = pushed & (np.abs(rows * q) > _FAR * usual) & (usual > 0 and not (afresh or whole))
    unit = _power_of_2(_typical(sizes * ~far, parts))
    return M, signs, rows / unit, columns * unit, far


def _has_convection(M: Matrix, symmetrising: Array | None) -> bool:
    """Return whether no weights make a mesh symmetric, or only those that grow exponentially."""
    if symmetrising is None:
        return True
    diagonal = np.abs(symmetrising) * M.diagonal()
    return bool(np.ptp(symmetrising) and diagonal.max() > _MOST_SPREAD * diagonal.min())


def _conserving(M: Matrix) -> Array:
    """Return the weights for a mesh's rows, 1 or 1/Mᵢᵢ, whose columns sum more nearly to 0."""
    diagonal = M.diagonal()
    choices = np.ones(diagonal.size), 1 / diagonal
    return min(choices, key=lambda weights: np.abs(M.T @ weights / (weights * diagonal)).mean())


def _typical(sizes: Array, parts: Array | None = None) -> Array:
    """Return each part's mean, of a kind that neither a few huge nor many tiny entries rule."""
    parts = np.zeros(sizes.size, dtype=int) if parts is None else parts
    means = np.bincount(parts, np.sqrt(sizes)) * reciprocal(np.bincount(parts, sizes > 0))
    return np.where(means > 0, means**2, 1)[parts]


def _power_of_2(sizes: Array) -> Array:
    return np.exp2(np.rint(np.log2(sizes)))


def _equilibrating(M: Matrix, c: Array) -> Array:
    """Return c for which the rows and columns of diag(c)·M·diag(c) have sizes near 1."""
    sizes = absolute(M)
    turned = sizes.T
    for _ in range(_SWEEPS):
        c = c * np.sqrt(reciprocal(c * (product(sizes, c) + product(turned, c)) / 2))
    return _power_of_2(c)


def _geometric(M: Matrix, w: Array, z: Array) -> tuple[Array, Array]:
    """Return the factors of rows and columns that bring the logarithms of M's entries nearest 0.

    What that leaves open is settled by w and z, which hint at sizes unless they are 0 or infinite.
    """
    A, n = sparse.csr_array(M), w.size
    logs, pattern = with_data(A, np.log(np.abs(A.data))), with_data(A, np.ones(A.nnz))
    hints = np.abs(np.r_[w, 1 / z])
    pull = np.where(hints > 0, np.repeat(_PULLS, n), _LEAST_PULL)
    counts = np.r_[pattern.sum(axis=1), pattern.sum(axis=0)] + pull
    right = np.r_[logs.sum(axis=1), logs.sum(axis=0)] - pull * np.log(reciprocal(hints))
    normal = sparse.block_array([[None, pattern], [pattern.T, None]]) + sparse.diags_array(counts)
    steps = max(_LOG_STEPS, _LOG_WORK // (A.nnz + n))
    found = cg(normal, -right, rtol=_LOG_ACCURACY, maxiter=steps, M=sparse.diags_array(1 / counts))
    return np.exp(found[0][:n]), np.exp(found[0][n:])


def _symmetrising(M: Matrix) -> Array | None:
    """Return d for which diag(d)·M is symmetric, if there is one."""
    n = M.shape[0]
    if not sparse.issparse(M) and M.all():  # the first row and column decide
        K = scale_rows(M, d := M[0] / M[:, 0])
        return d if (np.abs(K - K.T) <= _SYMMETRIC * np.abs(K)).all() else None
    A = sparse.csr_array(M)
    T = A.T.tocsr()
    if not (np.array_equal(A.indptr, T.indptr) and np.array_equal(A.indices, T.indices)):
        return None
    ratios = A.data / T.data  # dⱼ / dᵢ
    if (np.abs(ratios - 1) <= _SYMMETRIC).all():
        return np.ones(n)
    rows, parts = row_of_entries(A), csgraph.connected_components(A, connection="strong")[1]
    firsts = np.unique(parts, return_index=True)[1]
    d = _along_tree(rows, A.indices, ratios, firsts, np.ones(n))
    return d if (np.abs(d[rows] * ratios / d[A.indices] - 1) <= _SYMMETRIC).all() else None


def turns(M: Any, free: Array) -> Array:
    """Return −1 for each equality that must change its sign if M is to be monotone, else 1."""
    if isinstance(M, Arrowhead):
        return M.tiled(turns(M.mean, free[: M.blocks.n]))
    diagonal = M.diagonal()
    signs = np.where(free & (diagonal < 0), -1.0, 1.0)
    if not (undecided := free & (diagonal == 0)).any():
        return signs
    # Beside a zero on the diagonal, the entries of a monotone matrix are skew.
    A = sparse.csr_array(M)
    pairs = A.sign().multiply(A.T.sign()).tocsr()
    rows = row_of_entries(pairs)
    if (pairs.data * signs[rows] * signs[pairs.indices] < 0)[undecided[rows]].all():
        return signs
    parts = csgraph.connected_components(pairs, connection="strong")[1]
    firsts = np.unique(parts, return_index=True)[1]
    roots = np.r_[np.flatnonzero(~undecided), firsts[np.bincount(parts, ~undecided) == 0]]
    return _along_tree(rows, pairs.indices, -pairs.data, roots, signs)


def _along_tree(tails: Array, heads: Array, ratios: Array, roots: Array, given: Array) -> Array:
    """Return v with v[head] = ratio·v[tail] on a spanning forest, and as given at its roots."""
    n = given.size
    starts = np.r_[0, np.cumsum(np.bincount(tails, minlength=n)), tails.size + roots.size]
    graph = sparse.csr_array(
        (np.ones(starts[-1]), np.r_[heads, roots], starts), shape=(n + 1, n + 1)
    )
    parent = csgraph.breadth_first_order(graph, n)[1]
    parent[n] = n
    v, used = np.r_[given, 1.0], parent[heads] == tails
    v[heads[used]] = ratios[used]
    while (parent < n).any():
        v, parent = v * v[parent], parent[parent]
    return v[:n]
