"""What a solver itself states of its run, where Pyomo's results misreport it.

Only the best bound of a branch-and-bound search is a proof. Pyomo's `lower_bound` is not always
that: several interfaces copy the incumbent's objective into it if the model has no integers, even
though SOS1 sets or products make it nonconvex. So a bound is read from the solver's own model, or
from an interface that is known to pass it on. Any other solver gives none.
"""

from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper

_INFINITE = 1e20  # the least number that one of these solvers uses for "no bound"

# The modules of the interfaces that report the solver's best bound and nothing else.
_FAITHFUL = (
    "pyomo.contrib.solver.solvers.gurobi",
    "pyomo.contrib.solver.solvers.scip",
    "pyomo.contrib.solver.solvers.xpress",
    "pyomo.solvers.plugins.solvers.BARON",
    "pyomo.solvers.plugins.solvers.GAMS",
    "pyomo.solvers.plugins.solvers.SCIPAMPL",
)

# The statuses that Pyomo calls an error or unknown. A limit on the number of solutions is, like a
# loose gap, a rule of the solver's own that ends on a feasible point.
_CONDITIONS: dict[str, dict[Any, str]] = {
    "gurobipy": {10: "feasible", 11: "interrupted"},  # SOLUTION_LIMIT and INTERRUPTED
    "pyscipopt": {"sollimit": "feasible", "bestsollimit": "feasible"},
    "cplex": {
        104: "feasible",  # CPXMIP_SOL_LIM
        **dict.fromkeys((13, 113, 114), "interrupted"),  # CPX_STAT_ABORT_USER and CPXMIP_ABORT_*
        **dict.fromkeys((105, 106), "maxEvaluations"),  # CPXMIP_NODE_LIM_*
        **dict.fromkeys((108, 132), "maxTimeLimit"),  # CPXMIP_*TIME_LIM_INFEAS
    },
}


def best_bound(solver: Any, reported: Any) -> float | None:
    """Return the solver's own lower bound on a minimised objective. `reported` is Pyomo's."""
    package, model = _own_model(solver)
    bound = None
    if any(kind.__module__.startswith(_FAITHFUL) for kind in type(solver).__mro__):
        bound = reported
    elif package == "gurobipy":
        bound = getattr(model, "ObjBound", None)
    elif package == "cplex" and model.problem_type[model.get_problem_type()].startswith("MI"):
        bound = model.solution.MIP.get_best_objective()
    return float(bound) if isinstance(bound, int | float) and abs(bound) < _INFINITE else None


def termination(solver: Any, reported: Any) -> str:
    """Return the name of the termination condition. `reported` is Pyomo's."""
    name = getattr(reported, "name", str(reported))
    if name == "resourceInterrupt" and isinstance(solver, LegacySolverWrapper):
        return "interrupted"  # which the wrapper renames
    package, model = _own_model(solver)
    if package == "gurobipy":
        status = model.Status
    elif package == "pyscipopt":
        status = model.getStatus()
    elif package == "cplex":
        status = model.solution.get_status()
    else:
        return name
    return _CONDITIONS[package].get(status, name)


def _own_model(solver: Any) -> tuple[str, Any]:
    """Return the package of the model that a direct interface keeps, and that model."""
    model = getattr(solver, "_solver_model", None) or getattr(solver, "_cplex_model", None)
    return type(model).__module__.partition(".")[0], model
