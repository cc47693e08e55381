"""One call of a Pyomo solver, through the older interface or the newer one."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase

from pysave.checks._outcome import Stop
from pysave.solvers.external._statements import best_bound, termination

# By the names of both interfaces' termination conditions.
_STOPS = {
    Stop.CONVERGED: "optimal locallyOptimal globallyOptimal feasible convergenceCriteriaSatisfied",
    Stop.INFEASIBLE: "infeasible provenInfeasible locallyInfeasible infeasibleOrUnbounded",
    Stop.ITERATION_LIMIT: "maxIterations maxEvaluations iterationLimit",
    Stop.TIME_LIMIT: "maxTimeLimit",
    Stop.INTERRUPTED: "interrupted userInterrupt",
}


@dataclass(frozen=True)
class Reply:
    condition: str
    found: bool  # whether a point was loaded into the model
    bound: float | None = None  # the solver's own best bound
    iterations: int | None = None  # or nodes, for a solver that branches

    @property
    def stop(self) -> Stop:
        stops = (stop for stop, names in _STOPS.items() if self.condition in names.split())
        return next(stops, Stop.FAILED)


# Takes the model, the user's options and the seconds left.
Connection = Callable[[Any, Mapping[str, Any], float], Reply]


def is_new(solver: Any) -> bool:
    return isinstance(solver, SolverBase) and not isinstance(solver, LegacySolverWrapper)


def call(solver: Any, model: Any, options: Mapping[str, Any], **keywords: Any) -> Reply:
    if is_new(solver):
        return _call_new(solver, model, options, keywords)
    if options:
        keywords["options"] = dict(options)
    if hasattr(solver, "set_instance"):  # a persistent solver
        solver.set_instance(model)
    results = solver.solve(model, load_solutions=False, **keywords)
    condition = termination(solver, results.solver.termination_condition)
    if found := any(solution.variable for solution in results.solution):
        results.solver.status = "ok"  # any point is checked, so a bad status need not hide it
        model.solutions.load_from(results)
    nodes = results.solver.statistics.branch_and_bound.number_of_created_subproblems
    counts = (c for c in (getattr(results.solver, "iterations", None), nodes) if isinstance(c, int))
    bound = best_bound(solver, results.problem.lower_bound)
    return Reply(condition, found, bound, next(counts, None))


def _call_new(solver: Any, model: Any, options: Mapping[str, Any], keywords: Any) -> Reply:
    results = solver.solve(
        model,
        load_solutions=False,
        raise_exception_on_nonoptimal_result=False,
        solver_options=dict(options),
        **keywords,
    )
    if found := results.solution_status.name in ("optimal", "feasible"):
        results.solution_loader.load_vars()
    names = ("NNodes", "NodeCount", "node_count", "iteration_count")
    counts = (int(results.extra_info[name]) for name in names if name in results.extra_info)
    bound = best_bound(solver, results.objective_bound)
    condition = termination(solver, results.termination_condition)
    return Reply(condition, found, bound, next(counts, None))
