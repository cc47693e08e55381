"""``solver="ipopt"``: build the Pyomo model, and follow μ down with warm starts."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from pysave._errors import whole
from pysave._work import Interrupted
from pysave.bridge import _program as ipopt
from pysave.bridge._components import load_values, uncollected
from pysave.bridge._program import Program, load_cyipopt
from pysave.checks._outcome import Outcome, Stop
from pysave.checks._roots import as_root
from pysave.formulations._algebra import smoothing
from pysave.formulations._build import model_of
from pysave.formulations._formulation import Trait
from pysave.formulations._pairs import as_products, take_pairs
from pysave.linalg._matrices import Array
from pysave.methods._gauss_newton import descend
from pysave.solvers._request import Request

# In units in which x is near 1. The first value rounds off small local minima; a start that the
# user chose is followed without it.
MU_PATH = (1e-2, 1e-5, 1e-9, 1e-14)
_PATH_ITERATIONS = 800  # shared evenly by the stages; a stage that needs more has stalled
_STAGE_TOL = 0.1  # times √μ: a stage need not be more accurate than its smoothing
_FINAL_TOL, _FINAL_TOL_WITH_SLACKS = 1e-3, 1e-8  # times tol, so that x itself meets tol
_BOUND_SLACK = 1e-12  # where xᵢ = 0, Ipopt's own 1e-8 in the constraints would move x by 1e-4
_TRIAL_STEPS = 3  # on the orthant of a root one Newton step reaches it; more would be a search
_GAIN = 0.5  # a step that leaves more of the objective than this is not closing in on a root
DIVERGED = 1e15  # an entry of this size has no correct digit
_QAMD = 6  # the ordering of MUMPS that is far quicker to set up than its default

STOPS = {
    ipopt.SUCCEEDED: Stop.CONVERGED,
    ipopt.ACCEPTABLE: Stop.CONVERGED,
    ipopt.SQUARE_SOLVED: Stop.CONVERGED,
    ipopt.INFEASIBLE: Stop.INFEASIBLE,
    ipopt.CPU_LIMIT: Stop.TIME_LIMIT,
    ipopt.TIME_LIMIT: Stop.TIME_LIMIT,
}


def version() -> dict[str, str]:
    return {"ipopt": ".".join(map(str, load_cyipopt().IPOPT_VERSION))}


def budgeted(request: Request) -> tuple[dict[str, Any], float]:
    """Return the user's options, and apart from them max_iter, which all runs share."""
    options = dict(request.options)
    budget = options.pop("max_iter", None)
    return options, np.inf if budget is None else whole("max_iter", budget, least=0)


def stage(mu: float, tol: float | None, stages: int, left: float) -> dict[str, Any]:
    """Return the default options for one value of μ."""
    return {
        "tol": tol or _STAGE_TOL * mu**0.5,
        "max_iter": int(min(_PATH_ITERATIONS // stages, left)),
        "mumps_pivot_order": _QAMD,
    }


def _merit(request: Request, x: Array) -> float:
    """Return that by which the best of a broken-off run's points is chosen."""
    instance, formulation = request.instance, request.formulation
    if formulation.has(Trait.NONLINEAR):
        return float(np.nan_to_num(instance.natural_loss(x), nan=np.inf))
    x = formulation.completed(instance, x)
    if formulation.natural or formulation.has(Trait.TAIL):
        return formulation.loss_at(instance, x)
    return instance.folded.objective(x)


def _root_near(request: Request, x: Array) -> Array | None:
    folded, unknowns = request.instance.folded, request.instance.data.unknowns
    for _ in range(_TRIAL_STEPS):
        before, x = x, descend(folded.system, x, steps=1, deadline=request.deadline)
        root = as_root(folded, unknowns.completed(x), request.tol)
        if root is not None or folded.objective(x) > _GAIN * folded.objective(before):
            return root
    return None


def run(request: Request) -> Outcome:
    with uncollected():  # or the collector searches the whole model, which is about to be dropped
        return _run(request)


def _run(request: Request) -> Outcome:
    started = time.perf_counter()
    versions = version()
    formulation = request.formulation
    instance = replace(request.instance.normalised(), rounded=formulation.rounded)
    unit = formulation.loss_unit(instance)
    model = model_of(instance, formulation, request.start / instance.x_unit)
    if formulation.has(Trait.PAIRS):
        model.mu = smoothing(0)  # GH ≤ μ relaxes complementarity just as μ smooths |x|
        as_products(take_pairs(model), model.mu)
    smoothed = formulation.has(Trait.SMOOTHED)
    program = Program(
        model, [model.mu] if smoothed else [], nonsmooth=formulation.has(Trait.NONLINEAR)
    )
    build_time = time.perf_counter() - started

    options, budget = budgeted(request)
    path: tuple[float, ...] = (0.0,)
    if formulation.has(Trait.SMOOTHED | Trait.PAIRS):
        path = MU_PATH if request.x0 is None else MU_PATH[1:]
    final_tol = request.tol * (_FINAL_TOL_WITH_SLACKS if formulation.slacks else _FINAL_TOL)
    history, points, iterations = [], [formulation.point(model, instance.x_unit)], 0
    # Where x is all that the model holds, a root makes the stages before the last one needless.
    may_skip = request.finish and smoothed and formulation.is_erm
    root = None
    for mu in path:
        if root is not None and mu != path[-1]:
            continue
        model.mu = mu
        defaults = stage(mu, final_tol if mu == path[-1] else None, len(path), budget - iterations)
        if not smoothed:
            defaults["bound_relax_factor"] = _BOUND_SLACK
        if formulation.has(Trait.NONLINEAR):  # whose rows may have no value beyond the bounds
            defaults["bound_relax_factor"] = 0.0
        try:
            result = program.solve(options, defaults, deadline=request.deadline, log=request.log)
            interrupted = False
        except Interrupted as stopped:
            result, interrupted = stopped.finished, True
        iterations += result.iterations
        history += [
            (f * unit, g * unit / instance.x_unit, mu * instance.x_unit**2)
            for f, g in result.history
        ]
        if usable := np.abs(result.x).max(initial=0) < DIVERGED:
            program.load(result.x)
            points.append(formulation.point(model, instance.x_unit))
        stop = STOPS.get(result.code, Stop.FAILED)
        if stop is Stop.CONVERGED and not usable:
            stop, result.message = Stop.FAILED, "The iterates diverged."
        if result.code == ipopt.ITERATION_LIMIT and iterations >= budget:
            stop = Stop.ITERATION_LIMIT
        if interrupted:
            stop = Stop.INTERRUPTED
        if not (went_on := usable and stop in (Stop.CONVERGED, Stop.FAILED)):
            break  # after a mere failure, the next μ may still succeed
        if (
            may_skip
            and mu in path[:-1]
            and (root := _root_near(request, points[-1][0])) is not None
        ):
            load_values(list(model.x.values()), root / instance.x_unit)
    x, t = points[-1] if went_on else min(points, key=lambda p: _merit(request, p[0]))
    return Outcome(
        x,
        stop,
        result.objective * unit,
        iterations,
        history,
        build_time=build_time,
        message=result.message,
        versions=versions,
        t=t,
    )
