"""The roots of many scenarios at once, by the cheapest method that works for each.

1. Affine data: chord steps with the matrix of a scenario that is solved already, the anchor.
2. Small data: Newton's method on a stack of matrices.
3. The full search, from the nearest solved scenario. Its answer becomes the next anchor.

An LCP takes the first two on its normal map, and is judged in z. A nonlinear problem takes the
second from each anchor.
"""

import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from pysave.checks._limits import broken_limit
from pysave.checks._nonlinear import worst_rows
from pysave.checks._outcome import Stop
from pysave.checks._roots import are_clearly_roots, as_root, failing_rows
from pysave.linalg._arrowhead import Arrowhead
from pysave.linalg._blocks import Blocks
from pysave.linalg._matrices import Array, dense, is_empty, reciprocal
from pysave.methods._chord import chord_steps, left_sides, stacked_newton, term_sizes, without_noise
from pysave.methods._josephy import stacked_steps
from pysave.problem._data import Affine, Nonlinear, Scenarios, Stated
from pysave.problem._equation import Equation
from pysave.problem._folding import deterministic
from pysave.problem._mcp import LCP, MCP, pressed
from pysave.problem._nonlinear import NCP, Layout
from pysave.problem._reductions import ToNormalMap
from pysave.problem._sampling import Points
from pysave.problem._unknowns import Unknowns
from pysave.solvers._request import Request
from pysave.solvers.native import _budget as budget
from pysave.solvers.native._plan import find_root
from pysave.solvers.native._run import settings_of
from pysave.solvers.native._search import Search, Settings

_STACKED = 100  # the order up to which a stack of dense matrices pays
_CACHED, _STACK = 2**17, 2**22  # entries of x that fit the cache, and of one stack of matrices
_CHORD_SHARE, _CHORD_TOL = 1e-4, 1e-12  # times tol, and at most: chord steps cost little
_STACKED_TOL = 1e-10  # a Newton step that leaves more has a wrong sign
_FULL_FAILURES = 1  # searches of a batch that may fail at full effort, before the others get less
_REASONS = {
    Stop.TIME_LIMIT: "The time limit was reached; raise time_limit.",
    Stop.ITERATION_LIMIT: "The iteration limit was reached; raise max_iter.",
    Stop.INTERRUPTED: "The sweep was interrupted before it was finished.",
}


class Solutions(NamedTuple):
    """One scenario in each row, which is NaN where none was found."""

    Z: Array  # z with the auxiliary unknowns, or x where there is no z
    W: Array | None  # the rows at z, complementary to it
    reasons: Mapping[int, str]  # by row: why a scenario failed, as a sentence


@dataclass(frozen=True, eq=False)
class BatchSolver:
    data: Stated
    start: Array
    settings: Settings
    ends: float  # the time limit, on the clock of time.time, which workers share

    @classmethod
    def of(cls, request: Request) -> "BatchSolver":
        """Start from the root for typical data, if it has one."""
        data, ends = request.instance.stated, time.time() + request.seconds_left()
        settings = replace(settings_of(request), seconds=budget.SECONDS)
        batch = cls(data, data.unknowns.whole(request.start), settings, ends)
        with np.errstate(all="ignore"):
            search = batch.search(batch.typical, batch.start)
        return replace(batch, start=search.point) if search.solved else batch

    @property
    def size(self) -> int:
        """The fewest scenarios that are worth treating together."""
        if isinstance(self.data, Affine):
            return max(_CACHED // self.start.size, 16)
        return max(_CACHED // self.start.size**2, 4) if isinstance(self.data, Nonlinear) else 4

    @cached_property
    def typical(self) -> Any:
        data = self.data
        return data.at(data.law.mean) if isinstance(data, Affine) else data.base

    @cached_property
    def form(self) -> "_Equations":
        kind = _Equations if self.data.unknowns.bounds is None else _LCPs
        return kind(self.data, self.settings.tol)

    def only(self, points: Points) -> "BatchSolver":
        """Return the batch without the listed scenarios that a worker will not use."""
        if not isinstance(data := self.data, Scenarios):
            return self
        return replace(self, data=data.only(points.listed().values))

    def search(self, rows: Any, start: Array, share: float = 1.0) -> Search:
        """Run the full search, with this share of the effort."""
        deadline = time.perf_counter() + self.ends - time.time()
        effort = share * self.settings.effort
        return find_root(rows, start, replace(self.settings, deadline=deadline, effort=effort))


class _Tested(NamedTuple):
    """Points of several scenarios, one in each row."""

    Z: Array
    W: Array | None
    solved: Array


class _Equations:
    """What the batched methods iterate on, and how their points are tested."""

    def __init__(self, data: Any, tol: float) -> None:
        self.data, self.tol = data, tol

    @property
    def affine(self) -> Affine[Equation]:
        return self.data

    def rows(self, stated: Any) -> Equation:
        return stated

    def point(self, stated: Any, own: Array) -> Array:
        return own

    def test_affine(self, omega: Array, Y: Array, R: Array, b: Array) -> _Tested:
        """Each column of the points Y, their residuals R and the right sides b is a scenario."""
        solved = are_clearly_roots(R.T, b.T, 0.0, self.tol)
        if (doubtful := np.flatnonzero(~solved)).size:
            Y[:, doubtful] = V = without_noise(Y.T[doubtful]).T
            W, b = omega[doubtful].T, b[:, doubtful]
            R, sizes = left_sides(self.data, W, V) - b, term_sizes(self.data, W, V)
            solved[doubtful] = are_clearly_roots(R.T, b.T, sizes.T, self.tol)
        return _Tested(Y.T, None, solved)

    def test_stacked(self, A: Array, B: Array, b: Array, Y: Array) -> _Tested:
        """The scenarios are along the first axis."""
        Y = without_noise(Y)
        u, v = Y[..., None], np.abs(Y[..., None])
        R, sizes = (A @ u - B @ v)[..., 0] - b, ((np.abs(A) + np.abs(B)) @ v)[..., 0]
        return _Tested(Y, None, are_clearly_roots(R, b, sizes, min(self.tol, _STACKED_TOL)))


class _LCPs(_Equations):
    """The scenarios are tested side by side, as two stages without a first."""

    @cached_property
    def reduction(self) -> ToNormalMap:
        return ToNormalMap(self.data.base.lower, self.data.base.upper)

    @cached_property
    def affine(self) -> Affine[Equation]:
        data, terms = self.data, [self.reduction.apply(t, term=True) for t in self.data.terms]
        return Affine(data.law, data.unknowns, self.rows(data.base), terms)

    @cached_property
    def _basis(self) -> tuple[Blocks, Array, Array]:
        """The matrices that ω mixes, their places in (1, ω), and the vectors."""
        parts = self.data.base, *self.data.terms
        blocks = Blocks.of([part.M for part in parts], np.arange(len(parts))[None])
        assert blocks.mixtures is not None
        return blocks, blocks.mixtures[0], np.array([part.q for part in parts])

    def rows(self, stated: LCP) -> Equation:
        return self.reduction.apply(stated)

    def point(self, stated: LCP, own: Array) -> Array:
        return self.reduction.point(own, _complementary(stated, own))

    def test_affine(self, omega: Array, Y: Array, R: Array, b: Array) -> _Tested:
        (blocks, used, vectors), mixtures = self._basis, np.c_[np.ones(len(omega)), omega]
        return self._test(blocks.mixed(mixtures[:, used]), mixtures @ vectors, Y.T, self.tol)

    def test_stacked(self, A: Array, B: Array, b: Array, Y: Array) -> _Tested:
        return self._test(Blocks.of(list(A)), -b, Y, min(self.tol, _STACKED_TOL))

    def _test(self, blocks: Blocks, q: Array, Y: Array, tol: float) -> _Tested:
        Z = self.reduction.invert(without_noise(self.reduction.invert(Y)))
        M = Arrowhead(blocks, np.ones(len(Z)), 0, None)
        whole = LCP(M, q.ravel(), M.tiled(self.reduction.lower), M.tiled(self.reduction.upper))
        return _side_by_side(whole, Z, tol)


def _side_by_side(whole: MCP, Z: Array, tol: float) -> _Tested:
    failing = failing_rows(whole, z := Z.ravel(), tol).reshape(Z.shape)
    return _Tested(Z, _complementary(whole, z).reshape(Z.shape), ~np.any(failing, axis=1))


def _complementary(problem: MCP, z: Array) -> Array:
    return np.where(pressed(problem, z, w := problem.residual(z)), w, 0.0)


class Chunk:
    """Some scenarios, and the roots that they have so far. The work can pause after any search."""

    def __init__(self, batch: BatchSolver, omega: Array) -> None:
        self.batch, self.data, self.form, self.omega = batch, batch.data, batch.form, omega
        self.Z = np.full((len(omega), batch.start.size), np.nan)
        self.W = None if self.data.unknowns.bounds is None else self.Z.copy()
        self.reasons: dict[int, str] = {}
        self.groups: list[Array] | None = None  # the scenarios that wait for the stacked steps
        self.queue = np.empty(0, dtype=int)  # and those that wait for a search

    def left(self, some: Array) -> Array:
        return some[np.isnan(self.Z[some, 0])]

    @property
    def finished(self) -> int:
        return len(self.omega) - int(np.isnan(self.Z[:, 0]).sum()) + len(self.reasons)

    def advance(self) -> bool:
        """Take the next piece of work, and return whether there is more, and time for it."""
        batch, n = self.batch, self.batch.start.size
        if time.time() >= batch.ends:
            return False
        if self.groups is None:
            left = np.arange(len(self.omega))
            if isinstance(self.data, Affine):
                left = self._from_anchor(batch.typical, batch.start, left)
            count = 1 if n > _STACKED else 1 + left.size * n * n // _STACK
            self.groups = np.array_split(left, count) if left.size else []
        elif self.queue.size:
            self._search_next()
        elif self.groups:
            some = self.groups.pop(0)
            self._line_up({} if n > _STACKED else self._stacked(some), self.left(some))
        return bool(self.groups or self.queue.size)

    def solutions(self, stop: Stop) -> Solutions:
        """Return the roots. `stop` says why any scenario has not been tried."""
        self._keep_limits()
        late = dict.fromkeys(self.left(np.arange(len(self.omega))).tolist(), _REASONS[stop])
        return Solutions(self.Z, self.W, late | self.reasons)

    def _keep_limits(self) -> None:
        """Move each root onto the bounds outside the pairs that it breaks, and test it again."""
        if (limits := (unknowns := self.data.unknowns).limits) is None:
            return
        for k in np.flatnonzero(((limits[0] > self.Z) | (limits[1] < self.Z)).any(axis=1)).tolist():
            rows: Any = self.data.at(self.omega[k])
            moved = np.clip(self.Z[k], *limits)
            root = as_root(rows if unknowns.bounds else deterministic(rows), moved, self.form.tol)
            if root is None:
                fault = broken_limit(unknowns, self.Z[k])
                self.reasons[k] = f"The rows hold, but that is no solution. {fault}"
            self._keep_one(k, rows, np.full(moved.size, np.nan) if root is None else root)

    def _keep(self, which: Array, tested: _Tested) -> None:
        if self.W is not None and tested.W is not None:
            self.W[which[tested.solved]] = tested.W[tested.solved]
        self.Z[which[tested.solved]] = tested.Z[tested.solved]  # last, in case of Ctrl-C

    def _keep_one(self, k: int, rows: Any, root: Array) -> None:
        if self.W is not None:
            self.W[k] = _complementary(rows, root) + 0 * root
        self.Z[k] = root

    def _from_anchor(self, anchor: Any, root: Array, left: Array) -> Array:
        """Fill in the roots that steps from `root` reach, and return the scenarios left over."""
        form, omega = self.form, self.omega[left]
        if isinstance(self.data, Nonlinear):
            if omega.size and root.size <= _STACKED:
                self._keep(left, self._stacked_nonlinear(anchor, root, omega))
            return self.left(left)
        tol = min(_CHORD_SHARE * form.tol, _CHORD_TOL)
        ends = chord_steps(form.affine, omega, form.rows(anchor), form.point(anchor, root), tol)
        if ends is not None:
            which, Y, R, b = ends
            self._keep(left[which], form.test_affine(omega[which], Y, R, b))
        return self.left(left)

    def _stacked(self, some: Array) -> dict[int, Any]:
        """Fill in the roots that Newton's method reaches, and return any rows that it listed."""
        form, stated = self.form, {}
        if isinstance(self.data, Nonlinear):
            self._from_anchor(self.batch.typical, self.batch.start, some)
            return {}
        if isinstance(self.data, Affine):
            rows = [form.affine.base, *form.affine.terms]
        else:
            stated = {k: self.data.at(self.omega[k]) for k in some.tolist()}
            rows = list(map(form.rows, stated.values()))

        def stack(parts: list[Any]) -> Array:
            if all((part is parts[0]) if stated else is_empty(part) for part in parts[1:]):
                return np.broadcast_to(dense(parts[0]), (some.size, *parts[0].shape))
            array = np.array([dense(part) for part in parts])
            return array if stated else array[0] + np.tensordot(self.omega[some], array[1:], 1)

        A, B, b = (stack([getattr(e, key) for e in rows]) for key in "ABb")
        start = form.point(self.batch.typical, self.batch.start)
        self._keep(some, form.test_stacked(A, B, b, stacked_newton(rows[0], A, B, b, start)))
        return stated

    def _stacked_nonlinear(self, base: NCP, root: Array, omega: Array) -> _Tested:
        Z, settled = stacked_steps(base, omega, np.tile(root, (len(omega), 1)))
        if (limits := self.data.unknowns.limits) is not None:  # as a numeraire's market has
            Z = np.clip(np.clip(Z, *limits), base.lower, base.upper)
        order, lower, upper = (
            np.arange(base.n),
            *(np.tile(c, len(Z)) for c in (base.lower, base.upper)),
        )
        whole = NCP(base.F, omega, lower, upper, Layout(np.ones(len(Z)), 0, order, order))
        tested = _side_by_side(whole, Z, self.form.tol)
        return tested._replace(solved=tested.solved & settled)

    def _line_up(self, known: Mapping[int, Any], left: Array) -> None:
        omega, self.known, self.queue = self.omega, known, left
        self.points = (omega - omega.mean(axis=0)) * reciprocal(omega.std(axis=0))
        # Each scenario's distance from the nearest start, and whose root that is (−1: the typical).
        self.distance, self.nearest = (self.points**2).sum(axis=1), np.full(len(omega), -1)
        self.pause = self.waited = 0

    def _search_next(self) -> None:
        batch, distance, nearest = self.batch, self.distance, self.nearest
        k = int(self.queue[distance[self.queue].argmin()])
        rows = self.known.get(k) or self.data.at(self.omega[k])
        share = 1 if len(self.reasons) < _FULL_FAILURES else budget.SWEEP_EFFORT
        search = batch.search(rows, batch.start if nearest[k] < 0 else self.Z[nearest[k]], share)
        self.queue = left = self.queue[self.queue != k]
        if not search.solved:
            self.reasons[k] = _reason(search, self.data.unknowns)
            return
        self._keep_one(k, rows, search.point)
        apart, self.waited = ((self.points - self.points[k]) ** 2).sum(axis=1), self.waited + 1
        nearest[apart < distance], self.distance = k, np.minimum(apart, distance)
        is_due = left.size and self.waited > self.pause // 4
        if is_due and isinstance(self.data, Affine | Nonlinear):
            self.queue = self._from_anchor(rows, search.point, left)
            # Where anchors do not help, they are tried ever more rarely.
            self.pause, self.waited = 0 if self.queue.size < left.size else 2 * self.pause + 1, 0


def _reason(search: Search, unknowns: Unknowns) -> str:
    if search.rootless:
        return "It has no solution; that is proved."
    reason = _REASONS.get(search.stop, "No solution was found, and none is ruled out.")
    if isinstance(search.problem, NCP):
        return f"{reason} {worst_rows(unknowns, search.problem, search.point, search.settings.tol)}"
    return reason
