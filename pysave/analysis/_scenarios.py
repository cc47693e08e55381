"""Solving each scenario, on its own or after a first stage that they share."""

from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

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
from pysave.problem._sampling import Drawn, Points, choose_points, tasks
from pysave.problem._stages import first_stage_of
from pysave.solvers._request import Request
from pysave.solvers.native._batch import BatchSolver, Solutions
from pysave.solvers.native._stages import solve_stages

_CHUNK, _CHUNK_ENTRIES = 4096, 2**22  # scenarios, and entries of x, that are held at once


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
    executor : concurrent.futures.Executor, optional
        Where to do the work. The answer does not depend on it.
    progress : bool
        Whether long work shows a bar on a terminal.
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
    jobs = [(batch.only(part), part, mask, keep_x) for part, mask in zip(parts, masks, strict=True)]

    total = Total(request, kept, keep_x)
    try:
        with bar(progress, total=len(points), unit=" scenarios") as shown:
            for part in mapped(_solve_part, jobs, executor):
                total = total.add(part)
                shown.update(len(part.points))
    except KeyboardInterrupt:
        raise Interrupted(_swept(total, Stop.INTERRUPTED) if total.points else None) from None
    return _swept(total, Stop.TIME_LIMIT if request.seconds_left() <= 0 else Stop.FAILED)


def _swept(total: Total, stop: Stop) -> Sweep:
    failed = sum(int((~solved).sum()) for _, _, solved in total.points)
    if stop is Stop.INTERRUPTED:
        return total.sweep(
            Verdict(Status.TIME_LIMIT, "Interrupted; these scenarios were finished.")
        )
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
    listed, (Z, W, _), verdict, interrupted = solve_stages(
        request, points, chosen, names, executor, progress
    )
    kept = np.ones(len(Z), dtype=bool) if keep_x else _subsample(listed, n, request.seed)
    total = Total(request, kept, keep_x)
    for start in range(0, len(Z), _CHUNK):
        span = slice(start, start + _CHUNK)
        some = Solutions(Z[span], None if W is None else W[span], {})
        total = total.add(
            summarised(unknowns, listed.part(start, span.stop), some, kept[span], keep_x)
        )
    sweep = replace(
        total.sweep(verdict),
        solved=frozen(np.full(len(Z), verdict.status is Status.SOLVED)),
        _first={unknowns.names[k]: float(Z[0, k]) for k in np.sort(chosen)},
    )
    if interrupted:
        raise Interrupted(sweep)
    return sweep


def _subsample(points: Points, n: int, seed: int) -> Array:
    count, order = int(np.clip(2**23 // n, 64, 4096)), np.arange(len(points))
    # The start of a drawn sequence is a fair sample, but listed points may be in any order.
    return (
        order if isinstance(points, Drawn) else np.random.default_rng(seed).permutation(order)
    ) < count


def _solve_part(job: tuple[BatchSolver, Points, Array, bool]) -> Partial:
    batch, points, mask, whole = job
    listed, unknowns, parts = points.listed(), batch.data.unknowns, []
    step = max(batch.size, min(_CHUNK_ENTRIES // unknowns.n, _CHUNK))
    for start in range(0, len(listed), step):
        chunk = listed.part(start, start + step)
        found = batch.solve(chunk.values)
        parts.append(summarised(unknowns, chunk, found, mask[start : start + step], whole))
    return joined(listed, parts)
