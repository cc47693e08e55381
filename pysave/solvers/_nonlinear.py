"""The way of a nonlinear problem through `solve`.

As `mcp` it asks for a root, and as `erm-natural` for the least natural residual. A solver's x may
have the auxiliary unknowns too.
"""

from dataclasses import replace

import numpy as np

from pysave._errors import InputError
from pysave._work import Interrupted
from pysave.checks._natural_loss import NaturalLoss, judge_point
from pysave.checks._outcome import Status, Stop, Verdict
from pysave.formulations._build import formulation_for
from pysave.formulations._erm_natural import NONLINEAR_ERM
from pysave.formulations._nonlinear import circuit_of, has_algebra
from pysave.linalg._matrices import Array
from pysave.solvers import _natural_search
from pysave.solvers._driver import result_of
from pysave.solvers._models import through_model
from pysave.solvers._natural_search import Descent, mean_root, whole_z
from pysave.solvers._request import Request
from pysave.solvers._result import Result
from pysave.solvers._table import AUTO, SOLVERS, Solver

_NEWTON, _IPOPT = SOLVERS["newton"], SOLVERS["ipopt"]
_FINAL = (Status.SOLVED, Status.LOCAL_MINIMUM, Status.TIME_LIMIT, Status.ITERATION_LIMIT)


@np.errstate(all="ignore")  # a trial point may have no value; the check then rejects it
def run_nonlinear(solver: Solver, request: Request, *, finish: bool) -> Result:
    instance = request.instance
    request = replace(request, formulation=formulation_for(instance, request.formulation.name))
    solver.require(request.formulation)
    minimises = request.formulation is NONLINEAR_ERM
    if minimises:
        instance.check_fixed()
    if minimises and instance.stated.unknowns.auxiliary:
        if not solver.builds:
            raise InputError(
                f"{solver.name} cannot hold the row of {instance.stated.unknowns.auxiliary[0]} "
                "exactly while it minimises the others. Use the solver 'auto' or 'ipopt'."
            )
        return through_model(solver, request, finish=finish)
    if solver is AUTO:
        return _automatic(request, finish=finish)
    if solver is _NEWTON and minimises:
        solver = replace(solver, run=_natural_search.run)
    return _driven(solver, request, request.x0, finish=finish)


def _automatic(request: Request, *, finish: bool) -> Result:
    """Work on arrays, and turn to Ipopt for a minimum on a kink, or if it is given options."""
    if request.options and has_algebra(request.instance):
        first = run_nonlinear(_IPOPT, request, finish=finish)
        solver, onward = _NEWTON, replace(request, options={}, x0=first.x)
    else:
        first = run_nonlinear(_NEWTON, request, finish=finish)
        if request.formulation is not NONLINEAR_ERM or not has_algebra(request.instance):
            return first
        solver, onward = _IPOPT, replace(request, x0=first.x)
    if first.status in _FINAL:
        return first
    try:
        second = run_nonlinear(solver, onward, finish=finish)
    except InputError:  # the model is too large, or has a function that Ipopt cannot treat
        return first
    if second.status not in _FINAL[:2] and not second.objective < first.objective:
        return first
    return replace(
        second,
        solver=f"{first.solver}+{second.solver}",
        iterations=(first.iterations or 0) + (second.iterations or 0),
        x0=request.x0,
        options=request.options,
    )


def _driven(solver: Solver, request: Request, start: Array | None, *, finish: bool) -> Result:
    """Run the solver, polish the point of one that works on a model, and check it."""
    instance, minimises = request.instance, request.formulation is NONLINEAR_ERM
    unknowns = instance.stated.unknowns
    if solver.builds and minimises and start is None and instance.stated.law.size:
        circuit_of(instance)  # which may refuse, before any work is done
        start = mean_root(request)[: unknowns.count]
    outcome = solver.run(replace(request, x0=start))
    z = whole_z(instance, outcome.x) if outcome.z is None else outcome.z
    if finish and solver.builds and outcome.found and not outcome.stop.is_early:
        descent = Descent(request)
        z = descent.polished(NaturalLoss.of(instance), z)
        outcome = replace(outcome, stop=descent.stop) if descent.stop.is_early else outcome
    if solver.iterates and outcome.stop is Stop.FAILED:  # whatever its point is worth
        verdict = Verdict(Status.FAILED, outcome.message, z=z)
    else:
        verdict = judge_point(instance, z, outcome, request.tol, minimises=minimises)
    assert verdict.z is not None
    outcome, x = replace(outcome, x=outcome.x[: unknowns.count]), verdict.z[: unknowns.count]
    result = result_of(request, solver.name, outcome, verdict, x, 0.0, finish=finish)
    if outcome.stop is Stop.INTERRUPTED:
        raise Interrupted(result)
    return result
