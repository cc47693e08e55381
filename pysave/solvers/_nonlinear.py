"""The way of a nonlinear problem through `solve`."""

import numpy as np

from pysave._errors import InputError
from pysave._work import Interrupted
from pysave.checks._nonlinear import judge_nonlinear
from pysave.checks._outcome import Outcome, Stop
from pysave.formulations._build import DEFAULT
from pysave.solvers._driver import result_of
from pysave.solvers._request import Request
from pysave.solvers._result import Result
from pysave.solvers._table import AUTO, SOLVERS, Solver


def run_nonlinear(solver: Solver, request: Request, *, finish: bool) -> Result:
    native = SOLVERS["newton"]
    if request.instance.mcp is None or solver not in (AUTO, native):
        raise InputError("Use the solver 'newton' on a problem without randomness.")
    assert request.formulation is DEFAULT
    with np.errstate(all="ignore"):
        return judged(request, native.name, native.run(request), finish=finish)


def judged(request: Request, solver: str, outcome: Outcome, *, finish: bool) -> Result:
    """Return the result for a solver's point of a problem without randomness."""
    unknowns, problem = request.instance.stated.unknowns, request.instance.mcp
    z = unknowns.whole(outcome.x) if outcome.z is None else outcome.z
    verdict = judge_nonlinear(unknowns, problem, z, outcome.stop, request.tol)
    assert verdict.z is not None
    x = verdict.z[: unknowns.count]
    result = result_of(request, solver, outcome, verdict, x, 0.0, finish=finish)
    if outcome.stop is Stop.INTERRUPTED:
        raise Interrupted(result)
    return result
