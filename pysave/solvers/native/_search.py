"""The one loop of the native solver. It takes a plan's steps until a root, a proof or a limit."""

import time
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pysave.checks._outcome import Stop
from pysave.checks._roots import as_root
from pysave.linalg._matrices import Array
from pysave.solvers.native import _budget as budget


@dataclass(frozen=True)
class Settings:
    tol: float
    seed: int = 0
    effort: float = 1.0
    max_iter: float = np.inf
    deadline: float = np.inf  # on the clock of time.perf_counter
    seconds: float = (
        budget.SECONDS
    )  # roughly what the global search may take at effort 1, by counts


class Step(NamedTuple):
    """What a plan reports. With nothing to report, it still lets the search look at the clock."""

    value: float | None = None  # the squared residual of a new iterate
    best: Array | None = None  # the point to answer with, if no root turns up
    candidate: Array | None = None  # a point that is worth the test for a root
    final: bool = False  # whether it is proved that no point is better
    method: str = "start"  # for the log
    counts: bool = True  # whether the iterate counts towards max_iter

    def mapped(self, convert: Callable[[Array], Array]) -> "Step":
        """Return the step with its points in another form."""
        best, candidate = (p if p is None else convert(p) for p in (self.best, self.candidate))
        return self._replace(best=best, candidate=candidate)


Steps = Iterator[Step]


class Search:
    """A search for a root of folded rows or of an MCP. Its points are x or z accordingly."""

    def __init__(self, problem: Any, start: Array, settings: Settings) -> None:
        self.problem, self.point, self.settings = problem, start, settings
        self.history: list[float] = []
        self.stop, self.solved = Stop.CONVERGED, False
        # The plan records what it proves.
        self.rootless = False
        self.bound = 0.0  # below the sum of squares at every point
        self.watch: Callable[[Any], None] | None = None  # is told of each iterate

    def run(self, plan: Iterable[Step]) -> None:
        settings = self.settings
        for step in plan:
            if step.best is not None:
                self.point = step.best
            if step.value is not None:
                if step.counts:
                    self.history.append(step.value)
                if self.watch is not None:
                    self.watch(step)
            if step.candidate is not None:
                root = as_root(self.problem, step.candidate, settings.tol)
                if root is not None:
                    self.point, self.solved = root, True
            if self.solved or step.final:
                return
            if time.perf_counter() >= settings.deadline:
                self.stop = Stop.TIME_LIMIT
                return
            if len(self.history) > settings.max_iter:
                self.stop = Stop.ITERATION_LIMIT
                return
