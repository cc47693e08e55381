"""Solving a `Linearised` problem for every change of ω, and finding what it leaves open.

One factorisation eliminates the free unknowns. As a rule nothing is left. Otherwise a small mixed
LCP remains, in the null space of that matrix and the degenerate unknowns. If it is monotone, its
solutions form one polyhedron. If not, each choice of the complementary sides gives one.
"""

from itertools import product as choices
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse

from pysave._limits import enforce
from pysave.analysis._linearised import Linearised
from pysave.linalg._factor import Solve, factor
from pysave.linalg._matrices import Array, Matrix, dense, identity, scale_columns, scale_rows
from pysave.methods._equilibration import equilibrated
from pysave.problem._mcp import LCP
from pysave.solvers.native._plan import find_root
from pysave.solvers.native._search import Settings

_ZERO = 1e-9  # among entries near 1, a smaller singular value or sum is the rounding of 0
_MOVES = 1e-7  # of a direction's largest entry: a smaller one stays where it is
_NOISE = 1e-12  # of a derivative's largest entry: a smaller one is 0
_OVERSAMPLING = 8  # random vectors beyond a null space's dimension, so that they surely span it
_MOST_ENUMERATED = 8  # degenerate unknowns, each of which doubles the pieces


class Directional(NamedTuple):
    """Each has a column for each column of G."""

    d: Array  # NaN where the linearised problem has no solution
    loose: Array  # a generic direction in which d is not determined, or 0


def directional(problem: Linearised) -> Directional:
    kept = np.r_[np.flatnonzero(problem.free), np.flatnonzero(problem.inward)]
    d, loose = np.zeros((2, *problem.G.shape))
    J, G, free = problem.J, problem.G[kept], int(problem.free.sum())
    if not kept.size:
        return Directional(d, loose)
    if not problem.free.all():
        J = J[kept][:, kept]
    if not np.isfinite(J.data if sparse.issparse(J) else J).all():
        return Directional(d + np.nan, loose)
    broken = ~np.isfinite(G).all(axis=0)
    G[:, broken] = 0
    if free == kept.size and (solve := factor(J, 1 / _ZERO)):
        rises, falls = np.hsplit(G, 2)
        right = -solve(rises)
        d[kept] = np.c_[right, -right if np.array_equal(falls, -rises) else -solve(falls)]
    else:
        turn = np.where(problem.inward[kept] < 0, -1.0, 1.0)
        found = _degenerate(scale_rows(scale_columns(J, turn), turn), scale_rows(G, turn), free)
        d[kept], loose[kept] = (scale_rows(part, turn) for part in found)
    d[:, broken] = np.nan
    return Directional(d, loose)


def _degenerate(J: Matrix, G: Array, free: int) -> Directional:
    """The first unknowns are free, and the others are at least 0."""
    n, rng = len(G), np.random.default_rng(0)
    J = sparse.csr_array(J, copy=True)
    J.eliminate_zeros()
    cone = LCP(J, np.zeros(n), np.where(np.arange(n) < free, -np.inf, 0), np.full(n, np.inf))
    given, units = (equilibrated(cone, afresh=afresh, whole=True) for afresh in (False, True))
    J, G = units.problem.M.M, scale_rows(G, units.rows)
    lengths = np.where(G.any(axis=0), np.abs(G).max(axis=0), 1)
    G = G / lengths

    # Now d = Zu + D, where u holds the coordinates in the null space and the degenerate unknowns.
    solve, N, L = _pseudoinverse(J[:free, :free], rng)
    nullity, k = N.shape[1], n - free
    enforce("BYTES", 32 * n * (nullity + k), "The bytes for the kinks would be", "Move off them")
    Z = np.block([[N, -solve(dense(J[:free, free:]))], [np.zeros((k, nullity)), np.eye(k)]])
    D = np.r_[-solve(G[:free]), np.zeros((k, G.shape[1]))]
    JZ = J @ Z
    S, Q = (_cleaned(np.r_[L.T @ W[:free], W[free:]], _ZERO, 1) for W in (JZ, J @ D + G))
    # The rows may be monotone as they were given, or in the units that were found for them.
    weights = given.rows / given.columns * units.columns / units.rows
    forms = (Z.T @ scale_rows(JZ, w / np.abs(w).max()) for w in (np.ones(n), weights))
    small = _Small(S, nullity, next(filter(_is_monotone, forms), None))

    loose, still = np.zeros_like(D), small.solutions(np.zeros(len(S)))[1]
    for j, q in enumerate(Q.T):
        u, others = small.solutions(q) if q.any() else (0 * q, still[:, :0])
        others = np.c_[still, others]
        D[:, j] += Z @ u
        loose[:, j] = Z @ (others @ rng.uniform(1, 2, others.shape[1]))
    D, loose = _cleaned(D, _NOISE, 1), _cleaned(loose, _MOVES, 0)
    return Directional(*(scale_rows(part, units.columns) * lengths for part in (D, loose)))


def _cleaned(V: Array, share: float, least: float) -> Array:
    return np.where(np.abs(V) <= share * np.abs(V).max(axis=0, initial=least), 0.0, V)


def _is_monotone(form: Array) -> bool:
    return bool(np.linalg.eigvalsh(form + form.T).min(initial=0) >= -_NOISE * len(form))


def _pseudoinverse(J: Matrix, rng: np.random.Generator) -> tuple[Solve, Array, Array]:
    """Return r ↦ J⁺r, and orthonormal bases of the null spaces of J and Jᵀ.

    The inverse of [εI J; Jᵀ −εI] holds all three as ε → 0, and is applied by sparse factors.
    """
    n = J.shape[0]
    if solve := factor(J, 1 / _ZERO) if n else np.copy:
        return lambda R: solve(R) if R.size else R, np.empty((n, 0)), np.empty((n, 0))
    shift = _ZERO * identity(n)
    both = factor(sparse.block_array([[shift, J], [J.T, -shift]], format="csr"), np.inf)
    assert both is not None
    count = rank = 0
    while rank > count - _OVERSAMPLING:
        X = rng.standard_normal((2 * n, count := 2 * (count + _OVERSAMPLING)))
        for _ in range(4):
            X = _ZERO * both(X)
        (L, _, _), (N, values, _) = (linalg.svd(V, full_matrices=False) for V in (X[:n], X[n:]))
        rank = int((values > _ZERO**0.5).sum())
    L, N = L[:, :rank], N[:, :rank]

    def least_norm(R: Array) -> Array:
        X = both(np.r_[R - L @ (L.T @ R), 0 * R])[n:] if R.size else R
        return X - N @ (N.T @ X)

    return least_norm, N, L


class _Small(NamedTuple):
    """The mixed LCP with the rows Su + q, whose first `free` unknowns have no bound."""

    S: Array
    free: int
    form: Array | None  # if it is monotone, the quadratic form that shows it

    def solutions(self, q: Array) -> tuple[Array, Array]:
        """Return one solution, or NaN, and directions that span the ways to the others."""
        S, n = self.S, q.size
        bounded, eye = np.arange(n) >= self.free, np.eye(n)
        if self.form is None and n - self.free <= _MOST_ENUMERATED:
            return self._enumerated(q)
        u = 0 * q
        if q.any():
            lcp = LCP(S, q, np.where(bounded, 0, -np.inf), np.full(n, np.inf))
            search = find_root(lcp, u, Settings(_ZERO, effort=float(self.form is None)))
            if not search.solved:
                return u + np.nan, eye[:, :0]
            u = search.point
        if self.form is None:  # nothing is claimed that is not shown
            return u, eye[:, :0] if not self.free and _is_dominant(S) else eye
        zero = _ZERO * np.abs(u).max(initial=1)
        basic, slack = ~bounded | (u > zero), bounded & (S @ u + q > zero)
        either = ~basic & ~slack
        equal = np.r_[S[basic], eye[slack], self.form + self.form.T]
        return u, _span(equal, np.r_[S[either], eye[either]])

    def _enumerated(self, q: Array) -> tuple[Array, Array]:
        """On each piece, the multiples t·(u, 1) of the solutions form a cone."""
        rows, eye, spans = np.c_[self.S, q], np.eye(q.size, q.size + 1), []
        for sides in choices((False, True), repeat=q.size - self.free):
            basic = np.array([True] * self.free + list(sides))[:, None]
            signed = np.r_[np.where(basic, eye, rows)[self.free :], np.eye(1, q.size + 1, q.size)]
            spans.append(_span(np.where(basic, rows, eye), signed))
        V = np.hstack(spans)
        if not np.abs(V[-1]).max(initial=0) > _ZERO:
            return q + np.nan, V[:-1]
        best = V[:, np.argmax(np.abs(V[-1]))]
        u = best[:-1] / best[-1]
        return u, _cleaned(V[:-1] - np.outer(u, V[-1]), _MOVES, 1)


def _is_dominant(S: Array) -> bool:
    """Return whether the diagonal is positive and dominant in some units, as in a P-matrix."""
    solve = factor(2 * np.diag(np.maximum(S.diagonal(), 0)) - np.abs(S))
    return solve is not None and bool((solve(np.ones(len(S))) > 0).all())


def _span(equal: Array, signed: Array) -> Array:
    """Return an orthonormal basis of the span of the cone {v: equal·v = 0, signed·v ≥ 0}."""
    V = _null_space(equal)
    C = _cleaned(signed @ V, _ZERO, 1)
    if not (C := C[C.any(axis=1)]).size:
        return V
    count, size = C.shape
    if size == 1:
        return V if C.min() > 0 or C.max() < 0 else V[:, :0]
    # The largest sum of s, with s ≤ Cv and 0 ≤ s ≤ 1, has s = 1 in each row that can be positive.
    rows = sparse.hstack([-C / np.abs(C).max(axis=1)[:, None], identity(count)])
    bounds = [(None, None)] * size + [(0, 1)] * count
    found = optimize.linprog(
        np.repeat([0, -1], [size, count]), rows, np.zeros(count), bounds=bounds
    )
    return V @ _null_space(C[found.x[size:] < 0.5]) if found.success else V


def _null_space(M: Array) -> Array:
    _, values, Vt = np.linalg.svd(M, full_matrices=len(M) < M.shape[1])
    return Vt[(values > _ZERO).sum() :].T
