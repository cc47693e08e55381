"""Two stages as a small nonlinear MCP in the first stage u alone: a nested decomposition.

    lower ≤ u ≤ upper  ⊥  G(u) = E[the first rows at (u, y(u))],

where y(u) solves a scenario's other rows with u held. G′(u) is the mean of the Schur complements
of the unknowns that are off their bounds. The scenarios are cut into shards, each of which keeps
its y and its factors from one u to the next, and returns only sums.
"""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, islice
from typing import Any, NamedTuple

import numpy as np

from pysave._work import Resident
from pysave.checks._stages import Failures, failures
from pysave.linalg._blocks import Blocks
from pysave.linalg._matrices import Array
from pysave.methods._equilibration import Equilibrated, equilibrated
from pysave.problem._data import Stated
from pysave.problem._mcp import LCP, at_bounds
from pysave.problem._nonlinear import NCP, Sized
from pysave.problem._sampling import Listed, Points
from pysave.problem._stages import Stages
from pysave.solvers.native._batch import Solutions
from pysave.solvers.native._local import LocalPhase
from pysave.solvers.native._plan import on_nonlinear
from pysave.solvers.native._search import Search, Settings, Steps

_ROUGH_STEPS = 2  # for the first u, which is too far off to be worth exact y

Summarise = Callable[[int, Listed, Solutions], Any]  # is told the position of the first scenario


class Part(NamedTuple):
    data: Stated
    points: Points
    offset: int  # how many scenarios come before


class Sums(NamedTuple):
    """The first rows in the mean of some scenarios."""

    weight: float
    rows: Array  # w, the size of its terms, and that of its constants
    slopes: Array  # of w in u, or NaN if a scenario is not solved


class Shard:
    """Some scenarios. Its methods take all the u so far, so that a new copy can catch up."""

    def __init__(self, chosen: Array, start: Array, settings: Settings, part: Part) -> None:
        self.offset, self.settings = part.offset, settings
        self.stages = Stages.of(part.data, part.points, chosen, shard=True)
        self.z, self.seen, self.solved = self.stages.tiled(start), 0, False
        self.units: Equilibrated | None = None  # their matrix holds the factors

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"units": None}

    def sums(self, trials: Sequence[Array], ends: float, *, final: bool = False) -> Sums:
        """Solve for the last u, unless time.time() is past `ends`. The `final` sums lack slopes."""
        first = self.stages.first
        with self._at(trials, ends) as problem:
            z, slopes = self.z, np.full((first, first), np.nan)
            if final:
                z = self.stages.clipped(z)
            elif self.solved or (self.seen == 1 and time.time() < ends):
                scaled, rows, columns, _ = self._units(problem)
                d = np.where(at_bounds(problem, z), np.inf, scaled.M.least_shift)
                slopes = scaled.M.complement(d) / np.outer(rows[:first], columns[:first])
            parts = problem.residual, problem.sizes, problem.constants
            own = np.array([part(z)[:first] for part in parts])
        return Sums(self.stages.points.weights.sum(), own, slopes)

    def answer(
        self, trials: Sequence[Array], ends: float, means: Array, summarise: Summarise
    ) -> tuple[Failures, Any]:
        """Test the scenarios' rows together with the first rows' `means`, and summarise them."""
        with self._at(trials, ends) as own:
            stages, z = self.stages, self.stages.clipped(self.z)
            problem: Any = _WithMeans(own, means)
            found = failures(stages, problem, z, self.settings.tol)
            solutions = Solutions(*stages.solutions(problem, z), {})
        return found, summarise(self.offset, stages.points, solutions)

    @contextmanager
    def _at(self, trials: Sequence[Array], ends: float) -> Iterator[Any]:
        """Take the steps for each u that is new to the shard, and yield its problem."""
        problem = self.stages.whole()
        settings = replace(self.settings, deadline=time.perf_counter() + ends - time.time())
        with np.errstate(all="ignore"):
            for seen in range(self.seen, len(trials)):
                u = trials[seen]
                search = Search(_held(problem, u), np.r_[u, self.z[u.size :]], settings)
                if time.time() < ends:
                    search.run(self._plan(problem, search, u))
                self.z, self.solved, self.seen = search.point, search.solved, seen + 1
            yield problem

    def _plan(self, problem: LCP | NCP, search: Search, u: Array) -> Steps:
        if isinstance(problem, NCP):
            return on_nonlinear(search.problem, search.point, search.settings)
        units, local = self._units(problem), LocalPhase(search.problem, search.point, 0.0)
        local.units = units._replace(problem=_held(units.problem, u / units.columns[: u.size]))
        if not self.seen:
            return islice(local.active_set(), _ROUGH_STEPS)
        return chain(local.active_set(), local.interior_point())

    def _units(self, problem: LCP | NCP) -> Equilibrated:
        if isinstance(problem, NCP):
            z, sides = self.z, (problem.lower, problem.upper)
            linear = LCP(problem.matrix(z), problem.residual(z), *(side - z for side in sides))
            return equilibrated(linear, whole=True)
        self.units = self.units or equilibrated(problem)
        return self.units


def _held(problem: Any, u: Array) -> Any:
    lower, upper = (np.r_[u, side[u.size :]] for side in (problem.lower, problem.upper))
    return replace(problem, lower=lower, upper=upper)


@dataclass(frozen=True)
class _WithMeans:
    """A shard's MCP, with the first rows of all the scenarios in place of its own."""

    own: Any
    means: Array

    def __getattr__(self, name: str) -> Any:
        return getattr(self.own, name)

    def residual(self, z: Array) -> Array:
        return np.r_[self.means[0], self.own.residual(z)[self.means.shape[1] :]]

    def sizes(self, z: Array) -> Array:
        return np.r_[self.means[1], self.own.sizes(z)[self.means.shape[1] :]]

    def constants(self, z: Array) -> Array:
        return np.r_[self.means[2], self.own.constants(z)[self.means.shape[1] :]]


class Expectation:
    """G as a `VectorFunction`. It has no value where a scenario is not solved.

    Nor has it any after the `most` trials, or once time.time() is past `ends`.
    """

    def __init__(self, shards: Resident, ends: float, most: int) -> None:
        self.shards, self.ends, self.most = shards, ends, most
        self.trials: list[Array] = []
        self.known: dict[bytes, Sums] = {}

    def values(self, Z: Array, omega: Array) -> Array:
        _, rows, slopes = self._at(Z[0])
        return rows[:1] + 0 * slopes.sum()

    def jacobians(self, Z: Array, omega: Array) -> Blocks:
        return Blocks.of([np.nan_to_num(self._at(Z[0]).slopes)])

    def sized(self, Z: Array, omega: Array) -> Sized:
        return Sized(*self._at(Z[0]).rows[1:, None])

    def fault(self, z: Array, omega: Array) -> None:
        return None

    def roughly(self, u: Array) -> tuple[Array, Array]:
        """Return M and q of the linearisation at the first u, from a few steps in each scenario."""
        _, rows, slopes = self._at(u)
        self.known.clear()
        return slopes, rows[0] - slopes @ u

    def answers(self, u: Array, summarise: Summarise) -> list[tuple[Failures, Any]]:
        """Return each shard's answer at u, all from rows that are computed again."""
        if not self.trials or not np.array_equal(u, self.trials[-1]):
            self.trials = [*self.trials, u]
        last: dict[str, Any] = {"trials": self.trials, "ends": self.ends}
        means = self._mean(partial(Shard.sums, **last, final=True)).rows
        return self.shards.each(partial(Shard.answer, **last, means=means, summarise=summarise))

    def _at(self, u: Array) -> Sums:
        if (key := (u + 0.0).tobytes()) not in self.known:
            if len(self.trials) >= self.most or time.time() >= self.ends:
                return Sums(1.0, np.full((3, u.size), np.nan), np.zeros((u.size, u.size)))
            self.trials = [*self.trials, u.copy()]
            self.known[key] = self._mean(partial(Shard.sums, trials=self.trials, ends=self.ends))
        return self.known[key]

    def _mean(self, call: Callable[[Shard], Sums]) -> Sums:
        weights, *parts = zip(*self.shards.each(call), strict=True)
        return Sums(1.0, *(np.average(part, axis=0, weights=weights) for part in parts))
