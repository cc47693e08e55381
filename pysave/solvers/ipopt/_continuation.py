"""``solver="ipopt"``: build the Pyomo model, and follow μ down with warm starts."""

import time

import numpy as np

from pysave._errors import whole
from pysave.formulations._build import model_of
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
    instance = request.instance.normalised()
    unit = instance.row_unit * instance.x_unit
    start = np.zeros(instance.n) if request.x0 is None else request.x0 / instance.x_unit
    model = model_of(instance, request.formulation, start)
    program = Program(model, [model.mu])
    build_time = time.perf_counter() - started

    options = dict(request.options)
    budget = options.pop("max_iter", None)  # for the whole path
    budget = np.inf if budget is None else whole("max_iter", budget, least=0)
    path = _MU_PATH[request.x0 is not None :]
    history, points, iterations = [], [start], 0
    for mu in path:
        model.mu = mu
        defaults = {
            "tol": 1e-3 * request.tol if mu == path[-1] else 0.1 * mu**0.5,
            "max_iter": int(min(_STAGE_ITERATIONS, budget - iterations)),
            "mumps_pivot_order": 6,  # QAMD: far quicker to set up than the default ordering
        }
        result = program.solve(options, defaults, deadline=request.deadline)
        iterations += result.iterations
        history += [
            (f * unit**2, g * unit**2 / instance.x_unit, mu * instance.x_unit**2)
            for f, g in result.history
        ]
        if usable := np.abs(result.x).max(initial=0) < 1e15:
            program.load(result.x)
            points.append(np.array([v.value for v in model.x.values()]))
        stop = _STOPS.get(result.code, Stop.CONVERGED if usable else Stop.FAILED)
        if result.code == ipopt.ITERATION_LIMIT and iterations >= budget:
            stop = Stop.ITERATION_LIMIT
        if stop is not Stop.CONVERGED:
            break
    x = points[-1] if stop is Stop.CONVERGED else min(points, key=instance.folded.objective)
    return Outcome(
        x * instance.x_unit,
        stop,
        result.objective * unit**2,
        iterations,
        history,
        build_time=build_time,
        message=result.message,
        versions={"ipopt": version},
    )
