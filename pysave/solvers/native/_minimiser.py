"""The methods that work on the equation, with the best x that they have seen and its bound.

The variance that no x changes is left out of every figure.
"""

import time
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from pysave.checks._proofs import lower_bound
from pysave.checks._roots import is_root
from pysave.checks._tolerances import AIMED_GAP, SEARCH_GAP
from pysave.linalg._matrices import Array
from pysave.methods._branching import MOST_BRANCHED, branch
from pysave.methods._equation_units import EquilibratedEquation
from pysave.methods._gauss_newton import descent
from pysave.methods._newton import newton
from pysave.problem._folding import Folded
from pysave.solvers.native import _budget as budget
from pysave.solvers.native._search import Search, Step, Steps

_PERFECT = 1e-28  # of ‖b‖²: no step could improve on such a sum of squares
_SAME_MINIMUM = 1 - 1e-10  # a value that is not lower by this factor is the same minimum again


class Minimiser:
    """Its steps are in x. `patience` bounds the steps of one descent."""

    def __init__(self, search: Search, folded: Folded, x0: Array, patience: int | None) -> None:
        self.search, self.settings, self.patience = search, search.settings, patience
        self.folded, self.rows = folded, folded.system
        self.x, self.least, self.last, self.seen = x0, np.inf, x0, 0
        self.settled: Array | None = None  # the last best point that was taken to a minimum
        self.proving = budget.PROVING * self.settings.seconds  # what is left for lower bounds
        self.rounding = _PERFECT * (self.rows.b @ self.rows.b)

    @cached_property
    def descents(self) -> int:
        """The steps that are left for taking best points to their minima."""
        return budget.descent_steps(self.rows, self.settings.seconds)

    def see(self, x: Array, r: Array | None = None, *, test: bool = False) -> Step:
        """Count an iterate, and keep it if it is the best."""
        self.last, self.seen = x, self.seen + 1
        r = self.rows.residual(x) if r is None or self.folded.defining else r
        if (value := float(r @ r)) < self.least:
            self.x, self.least = x, value
        return Step(
            value, self.x, x if test else None, method="equation" if self.seen > 1 else "start"
        )

    def follow(self, iterates: Iterable[tuple[Array, Array | None]]) -> Steps:
        """See each iterate with its residual, if that is known, and test the last."""
        for x, r in iterates:
            step = self.see(x, r)
            yield step._replace(candidate=x) if (step.value or 0) <= self.rounding else step
        yield Step(candidate=self.last)

    def newton_on_mean(self, iterates: Iterator[tuple[Array, Array]], most: int | None) -> Steps:
        if self.folded.is_tall:
            return self.follow((x, None) for x, _ in islice(iterates, most))
        return self.follow(islice(iterates, most))

    def polish(self, scaled: EquilibratedEquation, candidates: Iterator[Array | None]) -> Steps:
        """Take Newton or Gauss–Newton steps from each candidate for a root."""
        rows = scaled.rows
        square = rows.b.size == rows.n
        for u in candidates:
            if u is None:
                yield Step()
                continue
            yield self.see(scaled.x(u))
            steps = newton(rows, u, 0) if square else descent(rows, u, steps=budget.REFINING_STEPS)
            for v, _ in steps:
                yield self.see(scaled.x(v))
            x = self.last
            if square and is_root(self.folded, x, self.settings.tol):  # signs may yet be wrong
                yield from self.newton_on_mean(newton(self.folded.mean, x), budget.NEWTON_STEPS)
            yield Step(candidate=x)

    def settle(self, steps: int | None = None) -> Steps:
        """Take the best point to a local minimum, and try to prove that it is global."""
        if self.x is self.settled:
            return
        before, wanted = self.seen, steps or self.patience
        steps = min(wanted or self.descents, self.descents)
        self.last = self.x
        yield from self.follow(islice(descent(self.rows, self.x, steps=wanted), steps))
        taken = self.seen - before
        self.descents = max(self.descents - taken, budget.REFINING_STEPS)
        r = self.rows.residual(self.last)
        self.x, self.least = self.last, float(r @ r)
        yield Step(best=self.x)
        if taken < steps:
            self.settled, cost = self.x, budget.proof_seconds(self.rows)
            deadline = self.settings.deadline
            if self.proving > 0 and time.perf_counter() + cost < deadline + budget.GRACE:
                self.proving -= cost
                yield self._proved(lower_bound(self.folded, self.x, deadline) or 0.0)

    def descend_from(self, starts: Iterator[Array]) -> Steps:
        bounds = self.folded.bounds
        for start in starts:
            x, least, start = self.x, self.least, bounds.completed(start) if bounds else start
            yield from self.follow(descent(self.rows, start, steps=budget.RESTART_STEPS))
            if self.least > _SAME_MINIMUM * least:
                self.x, self.least = x, least
                yield Step(best=x)
            yield from self.settle()
        yield from self.settle()

    def branch(self, nodes: int) -> Steps:
        if self.rows.n > MOST_BRANCHED:
            return
        bound = 0.0

        def points() -> Iterator[Array | None]:
            nonlocal bound
            bound = yield from branch(self.rows, lambda: self.least, nodes, AIMED_GAP)

        for x in points():
            yield Step() if x is None else self.see(x, test=True)
        yield from self.settle()
        yield self._proved(bound)

    def _proved(self, bound: float) -> Step:
        search = self.search
        search.bound = max(search.bound, bound)
        return Step(final=search.bound >= (1 - SEARCH_GAP) * self.least)
