"""``solver="ipopt"``: build the Pyomo model, and follow μ down with warm starts."""

import time
from dataclasses import replace

import numpy as np

from pysave._errors import whole
from pysave._work import Interrupted
from pysave.formulations._algebra import point, smoothing
from pysave.formulations._build import model_of
from pysave.formulations._pairs import as_products, take_pairs
from pysave.solvers._run import Outcome, Request, Stop
from pysave.solvers.ipopt import _program as ipopt
from pysave.solvers.ipopt._program import Program, load_cyipopt

# In units in which x is near 1. The first value rounds off small local minima; a start that the
# user chose is followed without it.
_MU_PATH = (1e-2, 1e-5, 1e-9, 1e-14)
_STAGE_ITERATIONS = 200

_STOPS = {
    ipopt.INFEASIBLE: Stop.INFEASIBLE,
    ipopt.CPU_LIMIT: Stop.TIME_LIMIT,
    ipopt.TIME_LIMIT: Stop.TIME_LIMIT,
}


def run(request: Request) -> Outcome:
    started = time.perf_counter()
    version = ".".join(map(str, load_cyipopt().IPOPT_VERSION))
    # On a flat minimum the last bits of the data decide where Ipopt ends, and the units must not.
    instance = replace(request.instance.normalised(), rounded=request.formulation == "erm")
    unit = instance.objective_unit(request.formulation)
    model = model_of(instance, request.formulation, request.start / instance.x_unit)
    if request.formulation == "ev-mpec":
        model.mu = smoothing(0)  # GH ≤ μ relaxes complementarity just as μ smooths |x|
        as_products(take_pairs(model), model.mu)
    smoothed = request.formulation not in ("ev-bilinear", "ev-mpec")
    program = Program(model, [model.mu] if smoothed else [])
    build_time = time.perf_counter() - started

    options = dict(request.options)
    budget = options.pop("max_iter", None)  # for the whole path
    budget = np.inf if budget is None else whole("max_iter", budget, least=0)
    path = (0.0,) if not hasattr(model, "mu") else _MU_PATH[request.x0 is not None :]
    # At a root, half of the slacks y have a zero multiplier too, so x errs by about √tol.
    final_tol = request.tol * (1e-8 if request.formulation == "ev" else 1e-3)
    history, points, iterations = [], [point(model, instance.x_unit)], 0
    for mu in path:
        model.mu = mu
        defaults = {
            "tol": final_tol if mu == path[-1] else 0.1 * mu**0.5,
            "max_iter": int(
                min(_STAGE_ITERATIONS * len(_MU_PATH) // len(path), budget - iterations)
            ),
            "mumps_pivot_order": 6,  # QAMD: far quicker to set up than the default ordering
        }
        if not smoothed:  # where xᵢ = 0, a slack of 1e-8 in the constraints would move x by 1e-4
            defaults["bound_relax_factor"] = 1e-12
        try:
            result, interrupted = program.solve(options, defaults, deadline=request.deadline), False
        except Interrupted as stopped:
            result, interrupted = stopped.finished, True
        iterations += result.iterations
        history += [
            (f * unit, g * unit / instance.x_unit, mu * instance.x_unit**2)
            for f, g in result.history
        ]
        if usable := np.abs(result.x).max(initial=0) < 1e15:
            program.load(result.x)
            points.append(point(model, instance.x_unit))
        stop = _STOPS.get(result.code, Stop.CONVERGED if usable else Stop.FAILED)
        if result.code == ipopt.ITERATION_LIMIT and iterations >= budget:
            stop = Stop.ITERATION_LIMIT
        if interrupted:
            stop = Stop.INTERRUPTED
        if stop is not Stop.CONVERGED:
            break
    objective = request.instance.folded.objective
    x, t = points[-1] if stop is Stop.CONVERGED else min(points, key=lambda p: objective(p[0]))
    return Outcome(
        x,
        stop,
        result.objective * unit,
        iterations,
        history,
        build_time=build_time,
        message=result.message,
        versions={"ipopt": version},
        t=t,
    )
