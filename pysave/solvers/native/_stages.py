"""Two stages: in shards if they are large, or else as one MCP whose Jacobian is an arrowhead."""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pysave._errors import InputError
from pysave._work import Resident, bar, dask_client
from pysave.checks._outcome import Status, Stop, Verdict
from pysave.checks._roots import is_root
from pysave.checks._stages import Failures, failures, stages_verdict
from pysave.checks._tolerances import EXACT_STEP
from pysave.linalg._arrowhead import block_entries
from pysave.linalg._matrices import Array
from pysave.problem._data import Affine, Nonlinear, Scenarios
from pysave.problem._mcp import LCP
from pysave.problem._nonlinear import NCP
from pysave.problem._sampling import Listed, Points, chunks
from pysave.problem._stages import Stages, check_stages
from pysave.solvers._request import Request
from pysave.solvers.native._batch import Solutions
from pysave.solvers.native._nonlinear import NonlinearPhase
from pysave.solvers.native._plan import find_root, for_stages, mean_root
from pysave.solvers.native._run import settings_of
from pysave.solvers.native._search import Search, Settings, Step, Steps
from pysave.solvers.native._shards import Expectation, Part, Shard, Summarise

_VECTORS = 12  # that the methods hold at once, beside the blocks' factors
_SHARDED_FROM = 2**22  # numbers held for all scenarios: fewer take a fraction of a second
_SHARDS = 16  # at least, for workers to share, unless that makes a shard too small to pay
_LEAST_SHARD, _LARGEST_SHARD = 2**19, 2**22  # numbers held for its scenarios
_KEPT = 0.5  # the share of those that a shard keeps from one step to the next
_TRIALS, _MOST_TRIALS = 12, 100  # of u, if the whole can be tried next and if not; most need five
_CHUNK = 4096  # scenarios of the whole that are summarised at once


class Staged(NamedTuple):
    """The answer to a problem in two stages. Unless it is solved, it is the best point seen."""

    parts: Any  # what `summarise` makes of the scenarios, in their order
    verdict: Verdict
    stop: Stop


@dataclass(frozen=True)
class TwoStages:
    """`chosen` are the positions of the first stage's unknowns, and `names` the scenarios'."""

    request: Request
    points: Points
    chosen: Array
    names: Sequence[str] | None
    summarise: Summarise
    executor: Executor | None
    progress: bool

    def solve(self) -> Staged:
        # On small blocks, threads only wait for each other.
        with np.errstate(all="ignore"), threadpool_limits(1, "blas"):
            return self._by_size()

    def _by_size(self) -> Staged:
        if (pilot := self._pilot()) is None:
            return self._whole()
        held, refusal = _held(pilot) * len(self.points), None
        rows, columns = pilot.blocks.rows, pilot.blocks.columns
        diagonal = np.count_nonzero((rows == columns) & (rows >= pilot.first))
        # Zeros on the diagonal make y(u) steep, so that shards take more work than the whole. With
        # no diagonal at all, as in a linear program, y(u) jumps.
        is_linear = not isinstance(pilot.data, Nonlinear)
        is_regular = is_linear and diagonal == pilot.blocks.n - pilot.first
        is_remote = dask_client(self.executor) is not None
        if held < _SHARDED_FROM or not diagonal or not (is_regular or is_remote):
            return self._whole()
        try:
            check_stages(held)
        except InputError as error:
            if not is_remote:
                raise InputError(f"{error} Dask workers can hold more: give executor.") from None
            refusal = f"They were not tried as one problem. {error}"
        staged = self._in_shards(pilot, held, _MOST_TRIALS if refusal else _TRIALS)
        if (verdict := staged.verdict).status is not Status.FAILED:
            return staged
        if refusal:
            return staged._replace(verdict=replace(verdict, message=f"{verdict.message} {refusal}"))
        return self._whole()

    def _pilot(self) -> Stages | None:
        """Return a typical scenario, or None if shards cannot serve."""
        data, unknowns = (data := self.request.instance.stated), data.unknowns
        if len(self.points) == 1 or self.chosen.size == unknowns.count:
            return None
        if isinstance(data, Affine | Nonlinear):
            typical = Listed(data.law.mean[None], np.ones(1))
        elif unknowns.unpaired is not None and unknowns.unpaired.size:
            return None  # only all the scenarios together tell the stage of each equality
        else:
            typical = Listed(self.points.part(0, 1).listed().values, np.ones(1))
        return Stages.of(data, typical, self.chosen, shard=True)

    def _in_shards(self, pilot: Stages, held: int, trials: int) -> Staged:
        request, data, count = self.request, pilot.data, len(self.points)
        settings, start = settings_of(request), pilot.point(data.unknowns.whole(request.start))
        if request.x0 is None:
            start = mean_root(pilot, start, settings)
        # They are cut by size alone, so that no result depends on who works on them.
        size = max(int(np.clip(held // _SHARDS, _LEAST_SHARD, _LARGEST_SHARD)) * count // held, 1)
        parts = [
            Part(data.only(p.listed().values) if isinstance(data, Scenarios) else data, p, k * size)
            for k, p in enumerate(chunks(self.points, size))
        ]
        make = partial(Shard, self.chosen, start, _local(settings))
        shards = Resident(make, parts, self.executor, _KEPT * 8 * held)
        G = Expectation(shards, time.time() + request.seconds_left(), trials)
        u, lower, upper = (v[: pilot.first] for v in (start, pilot.lower, pilot.upper))
        search = Search(NCP(G, np.empty((1, 0)), lower, upper), np.clip(u, lower, upper), settings)
        self._run(search, _newton(search, G))
        if search.stop is Stop.INTERRUPTED:
            G.ends = 0.0
        elif not search.solved and request.seconds_left() <= 0:
            search.stop = Stop.TIME_LIMIT
        found, answers = zip(*G.answers(search.point, self.summarise), strict=True)
        verdict = stages_verdict(reduce(Failures.joined, found), search.stop, self.names)
        return Staged(answers, verdict, search.stop)

    def _whole(self) -> Staged:
        request, points, listed = self.request, self.points, None
        data, unknowns = (data := request.instance.stated), data.unknowns
        is_fixed = self.chosen.size == unknowns.count and not unknowns.adapts
        if is_fixed and request.instance.points is None:  # the mean is exact
            listed, points = points.listed(), Listed(data.law.moments()[0][None], np.ones(1))
        stages = Stages.of(data, points, self.chosen, self.executor)
        check_stages(_held(stages) * len(points))
        is_flat = stages.first == stages.blocks.n and unknowns.is_nonlinear  # and so no arrowhead
        problem = stages.whole(np.arange(stages.first) if is_flat else None)
        search = Search(problem, stages.point(unknowns.whole(request.start)), settings_of(request))
        self._run(search, for_stages(search, stages, from_mean=request.x0 is None))
        stop = Stop.INFEASIBLE if search.rootless else search.stop
        z = stages.clipped(search.point)
        verdict = stages_verdict(failures(stages, problem, z, request.tol), stop, self.names)
        Z, W = stages.solutions(problem, z)

        def parts(listed: Listed) -> Iterator[Any]:
            for start in range(0, len(listed), _CHUNK):
                span, shape = slice(start, start + _CHUNK), (len(listed), unknowns.size)
                w = None if W is None else np.broadcast_to(W, shape)[span]
                some = Solutions(np.broadcast_to(Z, shape)[span], w, {})
                yield self.summarise(start, listed.part(start, span.stop), some)

        return Staged(parts(listed or stages.points), verdict, search.stop)

    def _run(self, search: Search, plan: Steps) -> None:
        try:
            with bar(self.progress, unit=" steps") as shown:
                search.watch = lambda _: shown.update()
                search.run(plan)
        except KeyboardInterrupt:
            search.stop = Stop.INTERRUPTED


def _held(stages: Stages) -> int:
    """Return roughly how many numbers the methods hold for each scenario."""
    return block_entries(stages.blocks, stages.first) + _VECTORS * stages.blocks.n


def _newton(search: Search, G: Expectation) -> Steps:
    """Josephy's method on the first stage. Steps are dear, so it ends at the first exact one."""
    problem, settings, u = search.problem, search.settings, search.point
    if np.isfinite((linear := LCP(*G.roughly(u), problem.lower, problem.upper)).q).all():
        u = root.point if (root := find_root(linear, u, _local(settings))).solved else u
    yield Step(np.nan, u)  # whose residual is not known yet
    tol = min(settings.tol, EXACT_STEP)
    for step in NonlinearPhase(problem, u, settings.seed).newton(u):
        is_exact = step.best is not None and is_root(problem, step.best, tol)
        yield step._replace(candidate=step.best) if is_exact else step


def _local(settings: Settings) -> Settings:
    return replace(settings, effort=0, max_iter=np.inf)
