"""The native search: the cheap methods first, and each dearer one only if need be."""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy import sparse

from pysave.problem._arrays import Array
from pysave.problem._equation import dense
from pysave.problem._folding import Folded, certain
from pysave.solvers._descent import descent
from pysave.solvers._proofs import GAP, lower_bound
from pysave.solvers._roots import is_root
from pysave.solvers._run import Stop
from pysave.solvers.newton._balance import Balanced
from pysave.solvers.newton._minima import MOST_BRANCHED, branch, starts
from pysave.solvers.newton._newton import newton
from pysave.solvers.newton._path import follow_path
from pysave.solvers.newton._pivoting import MOST_PIVOTED, pivot
from pysave.solvers.newton._splitting import SPARSE_FROM, stride, walk


class _Ended(Exception):
    """There is a root or a proof, or a limit is reached."""


class Search:
    """The best point so far. The variance that no x changes is left out of every figure."""

    def __init__(
        self,
        folded: Folded,
        x0: Array,
        *,
        tol: float,
        seed: int,
        max_iter: float = np.inf,
        deadline: float = np.inf,
    ) -> None:
        self.tol, self.seed, self.max_iter, self.deadline = tol, seed, max_iter, deadline
        self.goal: Folded = replace(folded, floor=0 * folded.floor) if folded.constant else folded
        self.rows = self.goal.system
        self.x, self.least, self.bound = x0, np.inf, 0.0
        self.settled: Array | None = None  # the last best point that was taken to a minimum
        self.history: list[float] = []
        self.patience: int | None = None  # the steps of one descent
        self.stop = Stop.CONVERGED
        self.last = self.x
        self.rounding = 1e-28 * (self.rows.b @ self.rows.b)  # no step could improve on this

    def run(self, effort: float, *, minimise: bool = True) -> None:
        """Search for a root, and then, if `minimise` is set, for the best minimum."""
        if not minimise:  # a descent then serves only for a proof, which is worth few large steps
            self.patience = max(3, 5000 // self.rows.n)
        with suppress(_Ended):
            self.explore(self.begin(effort), effort, minimise)

    def begin(self, effort: float) -> Balanced:
        """Try the methods that need no luck."""
        rows, mean = self.rows, self.goal.mean
        square = rows.b.size == rows.n
        self.see(self.x)
        self.accept(self.x)
        if not rows.b.any():
            self.accept(np.zeros(rows.n))
        steps = newton(mean, self.x)
        if square:
            self.follow(islice(steps, 200))
        if not square or not effort:
            self.settle()
        if not effort:
            self.end(Stop.CONVERGED)
        if not square:
            self.follow((x, None) for x, _ in islice(steps, 200))
        balanced = Balanced.of(certain(mean))
        # A root of the whole is a root of the mean equation, for which there are surer methods.
        if square or (mean.b.any() and not is_root(certain(mean), self.last, self.tol)):
            self.refine(balanced, follow_path(balanced.rows, np.abs(balanced.u(self.x)).max()))
            self.follow((x, None) for x, _ in steps)  # if they were still making headway
            if rows.n <= MOST_PIVOTED:
                self.refine(balanced, pivot(dense(balanced.W), balanced.rows.b))
        return balanced if square else Balanced.of(self.goal)

    def explore(self, balanced: Balanced, effort: float, minimise: bool) -> None:
        """Share the budget between roots and minima, a small part of each first."""
        n, rows = self.rows.n, self.rows
        walks, descents = self.budget(effort)
        descents, rng = descents * minimise, np.random.default_rng(self.seed)
        walkers = walk(balanced.W, balanced.rows.b, rng)
        flips = starts(rows, lambda: self.x, rng)
        # The first descent may give a proof that ends the search, but it is slow on hard roots.
        self.settle(steps=10)
        self.refine(balanced, islice(walkers, walks // 5))
        self.settle()
        if not minimise and self.bound > 1e-12 * (rows.b @ rows.b):
            return
        self.descend_from(islice(flips, min(descents, 8)))
        if n <= MOST_BRANCHED:
            self.branch(int(effort * min(20_000, 6e6 / n**2)))
        self.refine(balanced, islice(walkers, walks - walks // 5))
        self.descend_from(islice(flips, max(descents - 8, 0)))

    def budget(self, effort: float) -> tuple[int, int]:
        """Return the steps of the walkers and the descents. Counts, unlike seconds, repeat."""
        m, n = self.rows.b.size, self.rows.n
        # Rough microseconds for a step of each kind.
        entries = (
            20 * self.rows.terms if sparse.issparse(self.rows.A) and n >= SPARSE_FROM else m * n
        )
        step, descending = 30 + entries / 1500, 3000 + entries * (0.3 + min(n, 5000) / 2000)
        allowed = 5e6 if self.deadline == np.inf else 1e8
        # Each row beyond n makes a root both rarer and easier to find.
        walks = min(2000 + 100 * n, allowed / step) * max(2 - m / n, 0) ** 4
        return int(effort * (walks + 5 * stride(n))), int(effort * min(20 * n, 2e6 / descending))

    def see(self, x: Array, r: Array | None = None) -> None:
        """Count an iterate, and keep it if it is the best."""
        self.last = x
        r = self.rows.residual(x) if r is None else r
        self.history.append(f := float(r @ r))
        if f < self.least:
            self.x, self.least = x, f
        if len(self.history) > self.max_iter:
            self.end(Stop.ITERATION_LIMIT)
        self.watch_clock()

    def accept(self, x: Array) -> None:
        """End if x is a root, even where a point that is not one has a smaller sum of squares."""
        if is_root(self.goal, x, self.tol):
            r = self.rows.residual(x)
            self.x, self.least = x, float(r @ r)
            self.end(Stop.CONVERGED)

    def watch_clock(self) -> None:
        if time.perf_counter() >= self.deadline:
            self.end(Stop.TIME_LIMIT)

    def end(self, stop: Stop) -> None:
        self.stop = stop
        raise _Ended

    def follow(self, iterates: Iterable[tuple[Array, Array | None]]) -> None:
        for x, r in iterates:
            self.see(x, r)
            if self.history[-1] <= self.rounding:
                self.accept(x)
        self.accept(self.last)

    def refine(self, balanced: Balanced, candidates: Iterator[Array | None]) -> None:
        """Take exact steps from each candidate for a root."""
        rows = balanced.rows
        for u in candidates:
            self.watch_clock()
            if u is None:
                continue
            self.see(balanced.x(u))
            square = rows.b.size == rows.n
            for v, _ in newton(rows, u, 0) if square else descent(rows, u, steps=3):
                self.see(balanced.x(v))
            x = self.last
            if square and is_root(self.goal, x, self.tol):  # a few signs may yet be wrong
                self.follow((y, None) for y, _ in islice(newton(self.goal.mean, x), 200))
            self.accept(x)

    def settle(self, steps: int | None = None) -> None:
        """Take the best point to a local minimum, and end if that is proved to be global."""
        if self.x is self.settled:
            return
        taken, steps = len(self.history), steps or self.patience
        self.last = self.x
        self.follow(descent(self.rows, self.x, steps=steps))
        r = self.rows.residual(self.last)
        self.x, self.least = self.last, float(r @ r)
        if steps is None or len(self.history) - taken < steps:
            self.settled = self.x
            self.prove(lower_bound(self.goal, self.x) or 0.0)

    def prove(self, bound: float) -> None:
        self.bound = max(self.bound, bound)
        if self.bound >= (1 - 0.5 * GAP) * self.least:
            self.end(Stop.CONVERGED)

    def descend_from(self, points: Iterator[Array]) -> None:
        for start in points:
            x, least = self.x, self.least
            self.follow(descent(self.rows, start, steps=30))
            if self.least > (1 - 1e-10) * least:  # the same minimum again
                self.x, self.least = x, least
            self.settle()
        self.settle()

    def branch(self, nodes: int) -> None:
        def points() -> Iterator[Array | None]:
            bound = yield from branch(self.rows, lambda: self.least, nodes)
            self.settle()
            self.prove(bound)

        for x in points():
            self.watch_clock()
            if x is not None:
                self.follow([(x, None)])
