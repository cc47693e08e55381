"""The roots of many scenarios at once, by the cheapest method that works for each.

1. Affine data: steps with the matrix of a scenario that is solved already, the anchor. For all
   scenarios together, a step is a few products of matrices.
2. Small data: Newton's method on a stack of matrices.
3. The full search, from the nearest solved scenario. Its answer becomes the next anchor.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from pysave.checks._limits import break_limits, within_limits
from pysave.checks._roots import are_clearly_roots, is_root
from pysave.linalg._factor import Solve, factor, is_wide
from pysave.linalg._matrices import Array, dense, is_empty, product, reciprocal
from pysave.problem._bounds import Bounds
from pysave.problem._data import Affine, Data, Scenarios
from pysave.problem._equation import Equation
from pysave.problem._folding import certain
from pysave.problem._sampling import Points
from pysave.problem._unknowns import Unknowns
from pysave.solvers._request import Request
from pysave.solvers.native import _budget as budget
from pysave.solvers.native._plan import find_root
from pysave.solvers.native._run import settings_of
from pysave.solvers.native._search import Search

_STACKED = 100  # the order up to which a stack of dense matrices pays
_INVERTED = 500  # the order up to which an anchor is inverted outright
_ITERATED = 50_000  # above this order, factors that fill in cost more than the iterations they save
_CACHED, _STACK = 2**17, 2**22  # entries of x that fit the cache, and of one stack of matrices
_ANCHOR_STEPS = 60  # each must halve the squared residual, so more would be lost in rounding
_ANCHOR_SHARE, _ANCHOR_TOL = 1e-4, 1e-12  # times tol, and at most: these steps cost little
_COMPACT = 0.75  # leaving out finished columns costs a copy, so it waits until this share is left
_STACKED_STEPS = 8  # Newton's method from a near root needs a few, or else cycles
_STACKED_TOL = 1e-10  # an exact step that leaves more has a wrong sign
_FULL_FAILURES = 1  # searches of a batch that may fail at full effort, before the others get less
_NOISE = 1e-14  # of the largest entry of x; where that zeroes a true entry, the search finds it
_SINGLE_STEPS, _SINGLE_LIMIT = 12, 1e-11  # steps, and the squared share, that float32 can use
_SINGLE_MATRICES = 16  # with more, the stack for one product would be too tall


class Solutions(NamedTuple):
    """One scenario in each row, which is NaN where none was found."""

    Z: Array  # z with the auxiliary unknowns, or x where there is no z
    W: Array | None  # the rows at z, complementary to it
    reasons: Mapping[int, str]  # by row: why a scenario failed, as a sentence

    @classmethod
    def of(cls, unknowns: Unknowns, X: Array) -> "Solutions":
        failed = np.flatnonzero(np.isnan(X[:, 0])).tolist()
        W = None if unknowns.bounds is None else unknowns.bounds.w(X)
        Z = unknowns.whole(X)
        return cls(Z, W, dict.fromkeys(failed, "No solution was found, and none is ruled out."))


@dataclass(frozen=True, eq=False)
class Batch:
    data: Data
    start: Array
    tol: float
    seed: int
    effort: float
    max_iter: float
    bounds: Bounds | None
    ends: float  # the time limit, on the clock of time.time

    @classmethod
    def of(cls, request: Request) -> "Batch":
        """Start from the root for typical data, if it has one."""
        data, settings = request.instance.data, settings_of(request)
        ends = time.time() + request.seconds_left()  # on a clock that workers share
        bounds = data.unknowns.bounds
        batch = cls(
            data, request.start, request.tol, request.seed, **settings, bounds=bounds, ends=ends
        )
        with np.errstate(all="ignore"):
            root = batch._search(_typical(data), batch.start, batch.effort)
        return batch if root is None else replace(batch, start=root)

    @property
    def size(self) -> int:
        """The fewest scenarios that are worth treating together."""
        return max(_CACHED // self.data.base.n, 16) if isinstance(self.data, Affine) else 4

    def only(self, points: Points) -> "Batch":
        """Return the batch without the listed scenarios that a worker will not use."""
        if not isinstance(data := self.data, Scenarios):
            return self
        used = set(points.listed().values[:, 0].tolist())
        kept = [e if k in used else data.base for k, e in enumerate(data.equations)]
        return replace(self, data=replace(data, equations=kept))

    def solve(self, omega: Array) -> Solutions:
        data, unknowns = self.data, self.data.unknowns
        X = unknowns.completed(self.roots(data, omega))
        for k in np.flatnonzero(break_limits(unknowns, X)):
            moved = within_limits(unknowns, certain(data.at(omega[k])), X[k], self.tol)
            X[k] = np.nan if moved is None else moved
        return Solutions.of(unknowns, X)

    def roots(self, data: Data, omega: Array) -> Array:
        """Return one root in each row, or NaN where none is found."""
        n = data.base.n
        X = np.full((len(omega), n), np.nan)
        if time.time() >= self.ends:
            return X
        with np.errstate(all="ignore"):
            left = np.arange(len(omega))
            if isinstance(data, Affine):
                left = self._anchored(data, omega, _typical(data), self.start, X, left)
            if n > _STACKED:
                self._one_by_one(data, omega, {}, X, left)
                return X
            for some in np.array_split(left, 1 + left.size * n * n // _STACK):
                equations = {k: data.at(omega[k]) for k in some.tolist()}
                X[some] = self._stacked(list(equations.values()))
                self._one_by_one(data, omega, equations, X, some[np.isnan(X[some, 0])])
        return X

    def _search(self, rows: Equation, x0: Array, effort: float) -> Array | None:
        folded = certain(rows, 0 if self.bounds is None else rows.n - self.bounds.size)
        search = Search(
            folded,
            x0,
            tol=self.tol,
            seed=self.seed,
            max_iter=self.max_iter,
            deadline=time.perf_counter() + self.ends - time.time(),
            seconds=budget.seconds(limited=False),
            bounds=self.bounds,
        )
        find_root(search, effort)
        return search.x if is_root(search.goal, search.x, self.tol) else None

    def _one_by_one(
        self, data: Data, omega: Array, known: dict[int, Equation], X: Array, left: Array
    ) -> None:
        points = (omega - omega.mean(axis=0)) * reciprocal(omega.std(axis=0))
        # Each scenario's distance from the nearest start, and whose root that is (−1: the typical).
        distance, nearest = (points**2).sum(axis=1), np.full(len(omega), -1)
        pause = waited = failures = 0
        while left.size and time.time() < self.ends:
            k = left[distance[left].argmin()]
            rows, left = known.get(k) or data.at(omega[k]), left[left != k]
            effort = self.effort * (1 if failures < _FULL_FAILURES else budget.SWEEP_EFFORT)
            if (
                x := self._search(rows, self.start if nearest[k] < 0 else X[nearest[k]], effort)
            ) is None:
                failures += 1
                continue
            X[k], apart = x, ((points - points[k]) ** 2).sum(axis=1)
            nearest[apart < distance], distance = k, np.minimum(apart, distance)
            waited += 1
            if isinstance(data, Affine) and waited > pause // 4 and left.size:
                before, left = left.size, self._anchored(data, omega, rows, x, X, left)
                # Where anchors do not help, they are tried ever more rarely.
                pause, waited = 0 if left.size < before else 2 * pause + 1, 0

    def _anchored(
        self, data: Affine, omega: Array, anchor: Equation, x: Array, X: Array, left: Array
    ) -> Array:
        """Fill in the roots that steps from x reach, and return the scenarios that are left."""
        if (solve := _inverse(anchor, x)) is None:
            return left
        sizes, count = anchor.row_sums.copy(), data.unknowns.size
        sizes[count:] += np.abs(anchor.b[count:]) / (np.abs(x[:count]).max() or 1)  # far bounds
        weights = reciprocal(sizes)[:, None] ** 2
        W = omega[left].T  # here each scenario is a column
        b = data.base.b[:, None] + product(
            np.array([t.b for t in data.terms]).reshape(-1, x.size).T, W
        )
        goal = min(_ANCHOR_SHARE * self.tol, _ANCHOR_TOL) ** 2 * (weights * b * b).sum(axis=0)
        size = np.full(left.size, np.inf)
        Y, active = np.repeat(x[:, None], left.size, axis=1), left
        if isinstance(anchor.A, np.ndarray) and left.size > 4 * x.size:
            _approach(data, solve, W, Y)
        for step in range(_ANCHOR_STEPS):
            R = _left_sides(data, W, Y)
            R -= b
            before, size = size, np.einsum("ij,ij,i->j", R, R, weights[:, 0])
            going = (size > goal) & (size < 0.5 * before) & (step + 1 < _ANCHOR_STEPS)
            if going.sum() <= _COMPACT * going.size:
                done = ~going & are_clearly_roots(R.T, b.T, 0.0, self.tol)
                if (doubtful := np.flatnonzero(~going & ~done)).size:
                    done[doubtful], Y[:, doubtful] = self._by_terms(
                        data, W[:, doubtful], Y[:, doubtful], b[:, doubtful]
                    )
                X[active[done]] = Y.T[done]
                if not going.any():
                    break
                Y, R, W, b = (M[:, going] for M in (Y, R, W, b))
                active, goal, size = active[going], goal[going], size[going]
            Y -= solve(R)
        return left[np.isnan(X[left, 0])]

    def _by_terms(self, data: Affine, W: Array, Y: Array, b: Array) -> tuple[Array, Array]:
        """Return which columns are roots by the size of their terms, once noise is set to 0."""
        Y = _without_noise(Y.T).T
        sizes = data.base.sizes(Y)
        for w, term in zip(np.abs(W), data.terms, strict=True):
            if not (is_empty(term.A) and is_empty(term.B)):
                sizes += w * term.sizes(Y)
        return are_clearly_roots((_left_sides(data, W, Y) - b).T, b.T, sizes.T, self.tol), Y

    def _stacked(self, equations: list[Equation]) -> Array:
        X = np.full((len(equations), self.start.size), np.nan)
        if not equations:
            return X
        A, b = np.array([dense(e.A) for e in equations]), np.array([e.b for e in equations])
        shared = all(e.B is equations[0].B for e in equations)
        B = np.broadcast_to([dense(e.B) for e in equations[: 1 if shared else None]], A.shape)
        first = equations[0]
        signs, active = np.tile(np.where(self.start < 0, -1.0, 1.0), (len(X), 1)), np.arange(len(X))
        for _ in range(_STACKED_STEPS):
            P, Q, (du, dv) = A[active], B[active], first.slopes(signs[:, None, :])
            try:
                Y = _without_noise(np.linalg.solve(P * du - Q * dv, b[active, :, None])[..., 0])
            except np.linalg.LinAlgError:
                break
            u, v = first.parts(Y[..., None])
            R, sizes = (P @ u - Q @ v)[..., 0] - b[active], np.abs(P) @ np.abs(u) + np.abs(Q) @ v
            done = are_clearly_roots(R, b[active], sizes[..., 0], min(self.tol, _STACKED_TOL))
            X[active[done]] = Y[done]
            signs, active = np.where(Y[~done] < 0, -1.0, 1.0), active[~done]
            if not active.size:
                break
        return X


def _without_noise(X: Array) -> Array:
    return np.where(np.abs(X) > _NOISE * np.abs(X).max(axis=1, keepdims=True), X, 0.0)


def _typical(data: Data) -> Equation:
    return data.at(data.law.moments()[0]) if isinstance(data, Affine) else data.base


def _inverse(anchor: Equation, x: Array) -> Solve | None:
    J = anchor.jacobian(np.where(x < 0, -1.0, 1.0))
    if x.size > _INVERTED:
        return None if is_wide(J) and x.size > _ITERATED else factor(J)
    solve = factor(J := dense(J))
    return partial(product, linalg.pinv(J) if solve is None else solve(np.eye(x.size)))


def _approach(data: Affine, solve: Solve, W: Array, Y: Array) -> None:
    """Take the first steps of Y in single precision, with the inverse multiplied into the data."""
    n, parts = len(Y), list(zip([1.0, *W.astype("f")], [data.base, *data.terms], strict=True))
    used = [(w, k, M) for w, e in parts for k, M in enumerate((e.A, -e.B)) if not is_empty(M)]
    if all(np.ndim(w) == 0 for w, _, _ in used) or len(used) > _SINGLE_MATRICES:
        return  # one step in double precision may be exact
    G = np.asfortranarray(solve(np.hstack([dense(M) for _, _, M in used])), "f")
    c = (solve(np.array([e.b for _, e in parts]).T) @ np.vstack([np.ones(len(Y.T)), W])).astype("f")
    Z, stack, size = Y.astype("f"), np.empty((G.shape[1], len(Y.T)), "f"), np.inf
    for count in range(_SINGLE_STEPS):
        sides = data.base.parts(Z)
        for j, (w, k, _) in enumerate(used):
            np.multiply(sides[k], w, out=stack[j * n : (j + 1) * n])
        step = blas.sgemm(1.0, stack.T, G, -1.0, c.T, trans_b=True).T
        before, size = size, np.einsum("ij,ij->j", step, step)
        going = size < 0.5 * before
        Z -= step
        if not count:
            first = size
        elif (going & (size > _SINGLE_LIMIT * first)).mean() < 0.5:
            break
    np.copyto(Y, Z, where=size < first)


def _left_sides(data: Affine, W: Array, Y: Array) -> Array:
    """Return A(ω)y − B(ω)|y| for each column ω of W and y of Y."""
    u, v = data.base.parts(Y)
    total = product(data.base.A, u)
    total -= product(data.base.B, v)
    for w, term in zip(W, data.terms, strict=True):
        for M, V, factors in ((term.A, u, w), (term.B, v, -w)):
            if not is_empty(M):
                part = product(M, V)
                part *= factors
                total += part
    return total
