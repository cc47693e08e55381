"""Douglas–Rachford between the plane Wz = b and the set of z = (p, m) ≥ 0 with all pᵢmᵢ = 0.

With P₁ and P₂ the projections on the set and on the plane, a step is z⁺ = z + P₂(2P₁z − z) − P₁z.
The set is not convex, so this is a heuristic. Several iterates, called walkers, move at once, so
that a step is one product of matrices, in single precision. They need only find the signs of a
root: a Newton step does the rest.
"""

from collections.abc import Callable, Iterator
from itertools import count

import numpy as np
from scipy import linalg, sparse
from scipy.linalg.blas import sgemm

from pysave.linalg._factor import cholesky, is_affordable
from pysave.linalg._least_squares import gram
from pysave.linalg._matrices import Array, Matrix, add, dense, identity, product

SPARSE_FROM = 400  # the order from which sparse data make a step cheaper
_RIDGE = 1e-9  # copes with rows that depend on one another
_WALKERS = 8  # a dense product with this many costs little more than with one
_RESTART_AFTER = 20  # strides, by when a walker that nears a root has shown it
_NUDGE = 1e-9  # gives an entry at 0 the sign that it leans to
_NEGLIGIBLE = 1e-12  # smaller entries lead to subnormal numbers, on which arithmetic is very slow


def stride(n: int) -> int:
    """Return the steps between two candidates, which cost about twice a Newton step."""
    return 20 + min(n, 2000) // 8


def douglas_rachford(W: Matrix, b: Array, rng: np.random.Generator) -> Iterator[Array | None]:
    """Yield None after each step, and after each stride the point that came nearest the plane."""
    n = W.shape[1] // 2
    if (projection := _projection(W, b)) is None:
        return
    correction, size = projection
    walkers = 1 if sparse.issparse(W) and n >= SPARSE_FROM else _WALKERS

    def fresh(number: int) -> Array:
        spread = size * 10 ** rng.uniform(-0.5, 0.5, (number, 1))
        return (spread * rng.standard_normal((number, 2 * n))).astype(np.float32)

    Z, least, best = fresh(walkers), np.inf, np.zeros(n)
    nearest = np.full(walkers, np.inf)
    for step in count(1):
        P = np.maximum(Z, 0)
        up = Z[:, :n] > Z[:, n:]
        P[:, :n] *= up
        P[:, n:] *= ~up
        move = P - Z
        move += correction(P + move)
        Z += move
        gaps = np.einsum("ij,ij->i", move, move)
        np.minimum(nearest, gaps, out=nearest)
        if gaps[k := gaps.argmin()] < least:
            least, best = gaps[k], P[k, :n] - P[k, n:] + _NUDGE * size * (2 * up[k] - 1)
        if step % stride(n):
            yield None
            continue
        yield best
        least = np.inf
        if step % (_RESTART_AFTER * stride(n)) == 0 and walkers > 1:
            # A walker can stall far from a root, or hover by a point that is nearly one.
            order = np.argsort(nearest)
            restarted = np.r_[order[walkers // 2 :], order[rng.integers(walkers // 2)]]
            Z[restarted] = fresh(restarted.size)
            nearest[:] = np.inf


def _projection(W: Matrix, b: Array) -> tuple[Callable[[Array], Array], float] | None:
    """Return the move from each row of a matrix to the plane, and the size of its points."""
    m, n = b.size, W.shape[1] // 2
    if sparse.issparse(W) and n >= SPARSE_FROM:
        G = gram(Wt := W.T.tocsr())
        if G is None or not is_affordable(G) or not (solve := cholesky(G + _RIDGE * identity(m))):
            return None
        size = np.linalg.norm(Wt @ solve(b)) / np.sqrt(n)
        return lambda Y: (Wt @ solve(b[:, None] - W @ Y.T)).T, size
    W = dense(W)
    L = linalg.cholesky(add(gram(W.T), _RIDGE * identity(m)), lower=True)
    Q = linalg.solve_triangular(L, W, lower=True)
    centre = product(Q.T, linalg.solve_triangular(L, b, lower=True)).astype(np.float32)
    Q[np.abs(Q) < _NEGLIGIBLE] = 0
    Q = np.asfortranarray(Q, dtype=np.float32)
    size = np.linalg.norm(centre) / np.sqrt(n)
    return lambda Y: centre - sgemm(1.0, Q, sgemm(1.0, Q, Y.T), trans_a=True).T, size
