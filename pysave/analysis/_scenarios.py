"""Solving each scenario, on its own or after a first stage that they share."""

import time
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from pysave._limits import enforce
from pysave._work import Interrupted, bar, mapped
from pysave.analysis._sweep import Sweep
from pysave.analysis._totals import Partial, Total, joined, summarised
from pysave.checks._outcome import Status, Stop, Verdict
from pysave.checks._tolerances import DEFAULT_TOL
from pysave.linalg._matrices import Array
from pysave.problem._arrays import frozen
from pysave.problem._problem import Problem
from pysave.problem._sampling import Drawn, Listed, Points, choose_points, tasks
from pysave.problem._stages import first_stage_of
from pysave.problem._unknowns import Unknowns
from pysave.solvers._request import Request
from pysave.solvers.native._batch import BatchSolver, Chunk, Solutions
from pysave.solvers.native._stages import TwoStages

_CHUNK, _CHUNK_ENTRIES = 4096, 2**22  # scenarios, and entries of x, that are held at once
_BETWEEN_REPORTS = 1.0  # seconds after which a worker sends back what it has, and is given it again


def solve_scenarios(
    problem: Problem,
    *,
    first_stage: Any = None,
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    x0: Any = None,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    keep_x: bool = True,
    executor: Executor | None = None,
    progress: bool = False,
) -> Sweep:
    """Solve the problem for each value of ω, with the native solver.

    Where a scenario has several roots, the one found is usually near the root for the mean data.

    Parameters
    ----------
    problem : Problem
        For a Pyomo model, give what `from_pyomo` returns.
    first_stage : list, optional
        The unknowns that are decided before ω is known, as positions, names or Pyomo variables.
        An indexed variable, or its name, stands for all its members. Each has one value, and its
        row holds in expectation. The others adapt, and their rows hold in each scenario.
    samples : int or array_like, optional
        A count or the points. By default every outcome of a finite ω, or else 1,024 points.
        The columns of a DataFrame go by the names in ``problem.parameters``.
    sampler, seed, x0, tol, time_limit, options
        As in `solve` with the solver "newton".
    keep_x : bool
        Whether to keep all N × n numbers, or the summaries alone.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to do the work. Dask workers keep their scenarios between the steps of two stages.
    progress : bool
        Whether long work shows a bar on a terminal.

    Returns
    -------
    Sweep
        By name, ``values`` has each unknown in every scenario, and ``summary`` its statistics.

    Examples
    --------
    >>> problem = pysave.Problem.from_scenarios(A=[[[3]], [[3]]], b=[[2], [6]], names=["u"])
    >>> sweep = pysave.solve_scenarios(problem)
    >>> print(sweep.values["u"].round(6), round(sweep.summary["u"].mean, 6))
    [1. 3.] 2.0
    """
    request = Request.of(
        problem, "erm", samples, sampler, seed, x0, tol, time_limit, options, executor
    )
    data, n = request.instance.stated, request.instance.n
    points = choose_points(data.law, samples, sampler, seed)
    size = 8 * len(points) * (data.law.size + n * bool(keep_x))
    enforce("BYTES", size, "The bytes of the sweep would be", "Use keep_x=False or fewer samples")
    chosen = first_stage_of(data.unknowns.names, () if first_stage is None else first_stage)
    names = data.law.outcome_names if samples is None else None

    def named(sweep: Sweep) -> Sweep:
        return replace(sweep, scenario_names=names and names[: sweep.solved.size])

    try:
        if chosen.size:
            return named(
                _two_stages(request, points, names, chosen, bool(keep_x), executor, progress)
            )
        return named(_each(request, points, bool(keep_x), executor, progress))
    except Interrupted as stopped:
        raise Interrupted(stopped.finished and named(stopped.finished)) from None


def _each(
    request: Request, points: Points, keep_x: bool, executor: Executor | None, progress: bool
) -> Sweep:
    n, seed = request.instance.n, request.seed
    batch = BatchSolver.of(request)
    parts = tasks(points, least=batch.size)
    kept = np.ones(len(points), dtype=bool) if keep_x else _subsample(points, n, seed)
    masks = np.split(kept, np.cumsum([len(part) for part in parts])[:-1])
    seconds = 0.0 if executor is None else _BETWEEN_REPORTS
    jobs: list[Any] = [
        _Job(batch.only(part), part, mask, keep_x) for part, mask in zip(parts, masks, strict=True)
    ]
    total, counts = Total(request, kept, keep_x), [0] * len(jobs)

    def is_unfinished(k: int, job: _Job | Partial) -> bool:
        jobs[k], before, counts[k] = job, counts[k], _finished(job)
        shown.update(counts[k] - before)
        return isinstance(job, _Job)

    try:
        with bar(progress, total=len(points), unit=" scenarios", miniters=0) as shown:
            advance = partial(_Job.advance, seconds=seconds)
            for k, part in enumerate(mapped(advance, jobs, executor, is_unfinished)):
                total, jobs[k] = total.add(cast(Partial, part)), None
    except KeyboardInterrupt:
        rest = jobs[len(total.points) :]
        while rest and not _finished(rest[-1]):
            rest.pop()
        for job in rest:
            total = total.add(job.so_far() if isinstance(job, _Job) else job)
        raise Interrupted(_swept(total, Stop.INTERRUPTED) if total.points else None) from None
    return _swept(total, Stop.TIME_LIMIT if request.seconds_left() <= 0 else Stop.FAILED)


def _swept(total: Total, stop: Stop) -> Sweep:
    failed = sum(int((~solved).sum()) for _, _, solved in total.points)
    if stop is Stop.INTERRUPTED:
        kept = "what was finished is kept" if failed else "these scenarios were finished"
        return total.sweep(Verdict(Status.TIME_LIMIT, f"Interrupted; {kept}."))
    if not failed:
        return total.sweep(Verdict(Status.SOLVED, "Every scenario is solved."))
    advice = " Raise time_limit to go on." if stop is Stop.TIME_LIMIT else ""
    return total.sweep(
        Verdict(Status[stop.name], f"{failed:,} of the scenarios are not solved.{advice}")
    )


def _two_stages(
    request: Request,
    points: Points,
    names: tuple[str, ...] | None,
    chosen: Array,
    keep_x: bool,
    executor: Executor | None,
    progress: bool,
) -> Sweep:
    unknowns, n = request.instance.stated.unknowns, request.instance.n
    kept = np.ones(len(points), dtype=bool) if keep_x else _subsample(points, n, request.seed)
    places, chosen = None if keep_x else np.flatnonzero(kept), np.sort(chosen)
    summarise = partial(_staged_part, unknowns, chosen, places)
    staged = TwoStages(request, points, chosen, names, summarise, executor, progress).solve()
    total = Total(request, kept, keep_x)
    for part, u in staged.parts:
        total, first = total.add(part), u
    sweep = replace(
        total.sweep(staged.verdict),
        solved=frozen(np.full(len(points), staged.verdict.status is Status.SOLVED)),
        _first={unknowns.names[k]: value for k, value in zip(chosen, first, strict=True)},
    )
    if staged.stop is Stop.INTERRUPTED:
        raise Interrupted(sweep)
    return sweep


def _staged_part(
    unknowns: Unknowns,
    chosen: Array,
    places: Array | None,
    offset: int,
    points: Listed,
    found: Solutions,
) -> tuple[Partial, list[float]]:
    """Return the part, which keeps the scenarios at `places` or else all, and the first stage."""
    own = offset + np.arange(len(points))
    mask = np.isin(own, own if places is None else places)
    return summarised(unknowns, points, found, mask, places is None), found.Z[0, chosen].tolist()


def _subsample(points: Points, n: int, seed: int) -> Array:
    kept = np.zeros(len(points), dtype=bool)
    kept[: np.clip(2**23 // n, 64, 4096)] = True
    # The start of a drawn sequence is a fair sample, but listed points may be in any order.
    return kept if isinstance(points, Drawn) else np.random.default_rng(seed).permutation(kept)


class _Job:
    """A part of a sweep, solved chunk by chunk. It can go to and from a worker at any pause."""

    def __init__(self, batch: BatchSolver, points: Points, mask: Array, whole: bool) -> None:
        self.batch, self.points, self.mask, self.whole = batch, points, mask, whole
        self.size = max(batch.size, min(_CHUNK_ENTRIES // batch.data.unknowns.n, _CHUNK))
        self.done: list[Partial] = []
        self.chunk: Chunk | None = None  # the next, once it is begun

    def advance(self, seconds: float) -> "_Job | Partial":
        """Return the part if it is finished in about these seconds, or else the job."""
        until, self.points = time.perf_counter() + seconds, self.points.listed()
        with np.errstate(all="ignore"):
            while len(self.done) * self.size < len(self.points):
                if not self._next().advance():
                    self._close(Stop.TIME_LIMIT)
                elif time.perf_counter() >= until:
                    return self
        return self.so_far()

    def so_far(self) -> Partial:
        self.points = self.points.listed()
        with np.errstate(all="ignore"):
            while len(self.done) * self.size < len(self.points):
                self._close(Stop.INTERRUPTED)
        return joined(self.points, self.done)

    def _next(self) -> Chunk:
        self.chunk = self.chunk or Chunk(self.batch, self._span()[0].values)
        return self.chunk

    def _span(self) -> tuple[Listed, Array]:
        start, stop = (self.size * (len(self.done) + k) for k in (0, 1))
        return self.points.listed().part(start, stop), self.mask[start:stop]

    def _close(self, stop: Stop) -> None:
        (points, mask), found = self._span(), self._next().solutions(stop)
        part = summarised(self.batch.data.unknowns, points, found, mask, self.whole)
        self.chunk, self.done = None, [*self.done, part]


def _finished(job: _Job | Partial) -> int:
    if isinstance(job, Partial):
        return len(job.points)
    return len(job.done) * job.size + (job.chunk.finished if job.chunk else 0)
