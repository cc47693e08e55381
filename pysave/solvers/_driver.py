"""What every solver goes through: run it, finish on the kinks, and check."""

import time
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pyomo.version
import scipy

from pysave._errors import InputError
from pysave._version import __version__
from pysave._work import Interrupted
from pysave.checks._limits import limited
from pysave.checks._outcome import Outcome, Status, Stop, Verdict
from pysave.checks._roots import as_root, is_root
from pysave.checks._verdict import check
from pysave.linalg._matrices import Array
from pysave.methods._gauss_newton import descend
from pysave.methods._natural_minimum import least
from pysave.methods._tail_minimum import fits
from pysave.problem._folding import Folded
from pysave.solvers._request import Request
from pysave.solvers._result import Result, expressions_at, history_of
from pysave.solvers._table import Solver
from pysave.solvers._tail_search import improved

_NEAR_KINK = 1e-6  # of the largest entry: how near to its kink smoothing leaves an xᵢ
_LARGEST = 1e150  # the square of a larger number, or a sum of such squares, may overflow
_SNAP_COST = 1.001  # the factor by which putting those on their kinks may raise the objective


def drive(solver: Solver, request: Request, *, finish: bool) -> Result:
    solver.require(request.formulation)
    # A trial point may overflow; the check then rejects it.
    with np.errstate(all="ignore"), suppress(OverflowError):
        result = _checked(solver, request, finish)
        if result.status == Status.SOLVED or _fits(request.instance.folded):
            return result
    raise InputError(
        "The data or the answer are so large that their squares overflow. "
        f"Change the units, so that every number is below {_LARGEST:g}."
    )


def _fits(folded: Folded) -> bool:
    rows = folded.system
    return bool(np.r_[rows.row_sums, np.abs(rows.b), folded.constant**0.5].max() < _LARGEST)


def _checked(solver: Solver, request: Request, finish: bool) -> Result:
    instance, unknowns = request.instance, request.instance.stated.unknowns
    if instance.mcp is None:
        instance.folded  # noqa: B018 (so that folding counts as building)
    folding_time = time.perf_counter() - request.started

    outcome = solver.run(replace(request, finish=finish))
    x = request.formulation.completed(instance, outcome.x)
    if finish and solver.builds and outcome.found and not outcome.stop.is_early:
        x = _least_loss(request, x)
        exact = unknowns.completed(polished(request, x))
        # The steps minimise the ERM objective, which agrees with the others only at a root.
        if request.formulation.is_erm or as_root(instance.folded, exact, request.tol) is not None:
            x = exact
        if request.seconds_left() < 0:
            outcome = replace(outcome, stop=Stop.TIME_LIMIT)
    if solver.iterates and outcome.stop is Stop.FAILED:  # whatever its point is worth
        verdict = Verdict(Status.FAILED, outcome.message)
    else:
        verdict = check(instance, request.formulation, outcome, x, request.tol, request.deadline)
        verdict = limited(instance, verdict, x, request.tol)
    result = result_of(request, solver.name, outcome, verdict, x, folding_time, finish=finish)
    if outcome.stop is Stop.INTERRUPTED:
        raise Interrupted(result)
    return result


def _least_loss(request: Request, x: Array) -> Array:
    """Finish on the kinks of a loss in the tail or in z alone, if the formulation has one."""
    instance, natural = request.instance, request.formulation.natural
    if (level := request.formulation.level) is not None and fits(instance, level):
        found = improved(request, Outcome(x, Stop.CONVERGED))
        if found.stop is Stop.INTERRUPTED:
            raise KeyboardInterrupt
        return found.x
    unknowns = instance.data.unknowns
    if natural is None or unknowns.auxiliary:
        return x
    size = instance.normalised().x_unit
    z = least(natural(instance), unknowns.whole(x), size, request.seed, request.deadline)
    return unknowns.x(instance.folded.lcp, z)


def result_of(
    request: Request,
    solver: str,
    outcome: Outcome,
    verdict: Verdict,
    x: Array,
    folding_time: float,
    *,
    finish: bool,
) -> Result:
    instance, unknowns = request.instance, request.instance.stated.unknowns
    x = x if verdict.x is None else verdict.x
    z = w = None
    if unknowns.bounds is not None:
        whole = unknowns.whole(x) if verdict.z is None else verdict.z
        z, w = whole[: unknowns.count], unknowns.w(instance.stated_mean, whole)
    if unknowns.is_nonlinear:
        objective = loss = instance.natural_loss(whole)
    else:
        objective = instance.objective(x)
        loss = request.formulation.loss_at(instance, x, outcome.t if verdict.x is None else None)
    build_time = folding_time + outcome.build_time
    libraries = {"numpy": np.__version__, "scipy": scipy.__version__}
    return Result(
        x=x,
        z=z,
        w=w,
        _rootless=verdict.rootless,
        _given=unknowns.names.given,
        _expressions=expressions_at(unknowns, x if z is None else z, instance.stated.law.mean),
        objective=objective,
        loss=loss,
        status=verdict.status,
        message=verdict.message,
        lower_bound=verdict.lower_bound,
        solver_x=outcome.x,
        solver_objective=outcome.objective,
        iterations=outcome.iterations,
        history=history_of(outcome.history),
        build_time=build_time,
        solve_time=time.perf_counter() - request.started - build_time,
        formulation=request.formulation.name,
        level=request.formulation.given_level,
        solver=solver,
        samples=request.samples,
        sampler=request.sampler,
        seed=request.seed,
        x0=request.x0,
        tol=request.tol,
        time_limit=request.time_limit,
        options=request.options,
        finish=finish,
        versions={
            "pysave": __version__,
            "pyomo": pyomo.version.version,
            **libraries,
            **outcome.versions,
        },
    )


def polished(request: Request, x: Array) -> Array:
    folded = request.instance.folded
    rows = folded.system
    if not rows.b.any() and not is_root(folded, x, request.tol):
        return np.zeros(x.size)  # descent only approaches this root of a homogeneous equation
    snapped = np.where(np.abs(x) < _NEAR_KINK * np.abs(x).max(), 0.0, x)
    if folded.objective(snapped) <= _SNAP_COST * folded.objective(x):
        x = snapped
    return descend(rows, x, deadline=request.deadline)
