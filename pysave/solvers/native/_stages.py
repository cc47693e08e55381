"""The plan for two stages: exact steps from the mean problem, the path, and then the search."""

from collections.abc import Iterable, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pysave._work import bar
from pysave.checks._existence import has_root
from pysave.checks._outcome import Stop, Verdict
from pysave.checks._stages import Judged, judged, stages_verdict
from pysave.linalg._arrowhead import Arrowhead, block_entries
from pysave.linalg._matrices import Array, Matrix
from pysave.methods._active_set import Point, exact_steps, while_gaining
from pysave.methods._interior import interior
from pysave.methods._mixed import Mixed, Scaled
from pysave.problem._bounds import Bounds
from pysave.problem._extensive import extensive
from pysave.problem._folding import Folded, certain
from pysave.problem._instance import Instance
from pysave.problem._sampling import Listed, Points
from pysave.problem._stages import Stages, check_stages
from pysave.solvers._request import Request
from pysave.solvers.native import _budget as budget
from pysave.solvers.native._batch import Solutions
from pysave.solvers.native._plan import find_root
from pysave.solvers.native._run import settings_of
from pysave.solvers.native._search import Ended, Search

_GAIN, _PATIENCE = 0.6, 3  # the share of failing rows that a step may leave, and the exceptions
_VECTORS = 12  # that the methods hold at once, beside the blocks' factors
_MOST_SEARCHED = 10**6  # entries of an extensive form on which the general search may still help


class Staged(NamedTuple):
    """The answer to a problem in two stages. Unless it is solved, it is the best point seen."""

    points: Listed
    solutions: Solutions
    verdict: Verdict
    interrupted: bool


def solve_stages(
    request: Request,
    points: Points,
    chosen: Array,
    names: Sequence[str] | None,
    executor: Executor | None,
    progress: bool,
) -> Staged:
    """`chosen` are the positions of the first stage's unknowns, and `names` the scenarios'."""
    data = request.instance.data
    listed = None
    if (
        chosen.size == data.unknowns.count
        and request.instance.points is None
        and not data.unknowns.adapts
    ):
        listed, points = points.listed(), Listed(data.law.moments()[0][None], np.ones(1))  # exact
    stages = Stages.of(data, points, chosen, executor)
    search = TwoStages(request, stages, executor)
    point, listed = search.run(progress), listed or stages.points
    X = np.broadcast_to(stages.x(point.Z, point.W), (len(listed), data.base.n))
    verdict = stages_verdict(stages, point, search.stop, names)
    return Staged(listed, Solutions.of(data.unknowns, X), verdict, search.stop is Stop.INTERRUPTED)


class TwoStages:
    """A search for an equilibrium, which keeps its best point."""

    def __init__(self, request: Request, stages: Stages, executor: Executor | None) -> None:
        self.request, self.stages, self.executor = request, stages, executor
        self.settings = settings_of(request)
        self.z, self.gap = stages.tiled(np.clip(0, stages.lower, stages.upper)), np.inf
        self.stop, self.steps = Stop.FAILED, 0
        self.found: Judged | None = None

    def run(self, progress: bool) -> Judged:
        stages = self.stages
        each = block_entries(stages.blocks, stages.first) + _VECTORS * stages.blocks.n
        check_stages(each * stages.weights.size)
        try:
            with (
                threadpool_limits(1, "blas"),  # on small blocks, threads only wait for each other
                np.errstate(all="ignore"),
                suppress(Ended),
                bar(progress, unit=" steps") as self.shown,
            ):
                if stages.first < stages.blocks.n:
                    self._on_arrowhead()
                self._on_extensive_form()
        except KeyboardInterrupt:
            self.stop = Stop.INTERRUPTED
        with np.errstate(all="ignore"):
            return self.found or judged(stages, self.z, self.request.tol)

    def _on_arrowhead(self) -> None:
        stages, weights = self.stages, self.stages.weights
        M, q = stages.blocks.mean(weights), weights @ stages.q
        self.z = stages.tiled(self._start(M, q))
        self._watch()
        for afresh in (False, True):
            units = Scaled.of(M, q, stages.lower, stages.upper, afresh=afresh)
            by_row = units.rows.copy()
            by_row[: stages.first] *= weights.size  # as sums, they let the path take fewer steps
            rows, columns = stages.tiled(by_row), stages.tiled(units.columns)
            blocks = stages.blocks.scaled(by_row, units.columns)
            system = Arrowhead(blocks, weights, stages.first, units.signs, self.executor)
            lower, upper = (stages.tiled(side) / columns for side in (stages.lower, stages.upper))
            problem = Mixed(system, rows * stages.gathered(stages.q), lower, upper)
            z = self.z / columns
            self.gap = _gap(problem, z, w := system.times(z) + problem.q)
            if not afresh:
                # Each scenario's own w already tells many of the bounds that it will rest on.
                w[: stages.first] = 0
                z = np.clip(z - w, lower, upper)
                steps = exact_steps(problem, z, (z == lower) | (z == upper))
                self._follow(while_gaining(steps, _GAIN, _PATIENCE), problem, columns)
            self._follow(interior(problem), problem, columns)

    def _start(self, M: Matrix, q: Array) -> Array:
        """Return the user's start, or else the solution of the mean problem."""
        stages, request = self.stages, self.request
        bounds, own = Bounds(stages.lower, stages.upper), stages.unknowns.whole(request.start)
        z = (own if stages.unknowns.bounds else np.r_[own, np.maximum(own, 0)])[stages.order]
        if request.x0 is not None:
            return z
        mean = certain(bounds.apply(bounds.lcp(M, q)), bounds.n - bounds.size)
        search = self._search(mean, bounds.x(z, M @ z + q), bounds)
        find_root(search, budget.SWEEP_EFFORT)
        return bounds.z(search.x)

    def _on_extensive_form(self) -> None:
        """M is not monotone, or there is no solution."""
        stages = self.stages
        if (
            stages.weights.size * stages.blocks.rows.size > _MOST_SEARCHED
            and stages.first < stages.blocks.n
        ):
            return
        data, places = extensive(self.request.instance.data, stages)
        whole, unknowns = Instance.of(data), data.unknowns
        search = self._search(
            whole.folded, unknowns.x(whole.mean, self.z[places[: unknowns.count]]), unknowns.bounds
        )
        find_root(search, self.settings["effort"])
        z = np.zeros(self.z.size)
        z[places] = unknowns.whole(unknowns.completed(search.x))
        if unknowns.bounds is None:  # p = max(x, 0)
            Z, back = stages.spread(z), np.argsort(stages.order).reshape(2, -1)
            Z[:, back[1]] = np.maximum(Z[:, back[0]], 0)
            z = np.r_[Z[0, : stages.first], Z[:, stages.first :].ravel()]
        self._accept(z)
        if np.isinf(self.gap):
            self.z = z
        if search.rootless or has_root(whole.mean, self.request.deadline) is False:
            self._end(Stop.INFEASIBLE)
        self._watch()

    def _search(self, folded: Folded, x0: Array, bounds: Bounds | None) -> Search:
        request = self.request
        return Search(
            folded, x0, tol=request.tol, seed=request.seed, deadline=request.deadline, bounds=bounds
        )

    def _follow(self, points: Iterable[Point | None], problem: Mixed, columns: Array) -> None:
        for point in points:
            self.steps += 1
            self.shown.update()
            if point is not None and not point.wrong:
                self._accept(point.z * columns)
            if point is not None and (gap := _gap(problem, point.z, point.w)) <= self.gap:
                self.z, self.gap = point.z * columns, gap
            self._watch()

    def _accept(self, z: Array) -> None:
        if (point := judged(self.stages, z, self.request.tol)).holds:
            self.found = point
            self._end(Stop.CONVERGED)

    def _watch(self) -> None:
        if self.request.seconds_left() <= 0:
            self._end(Stop.TIME_LIMIT)
        if self.steps >= self.settings["max_iter"]:
            self._end(Stop.ITERATION_LIMIT)

    def _end(self, stop: Stop) -> None:
        self.stop = stop
        raise Ended


def _gap(problem: Mixed, z: Array, w: Array) -> float:
    """Return Σ|w|·(the way to the bound that w asks for). Unlike a count, it grows with z."""
    way = np.where(w > 0, z - problem.lower, problem.upper - z)
    return float(np.abs(w) @ np.minimum(way, 1 + np.abs(z)))
