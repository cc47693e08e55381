"""The public `solve`."""

import sys
from collections.abc import Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pysave._errors import InputError
from pysave.checks._tolerances import DEFAULT_TOL
from pysave.formulations._build import check_size
from pysave.formulations._cvar import DEFAULT_LEVEL
from pysave.formulations._parts import parts_of
from pysave.problem._problem import Problem
from pysave.solvers._as_written import solve_as_written
from pysave.solvers._auto import automatic
from pysave.solvers._driver import drive
from pysave.solvers._models import (
    load_built,
    refuse_settled,
    request_of,
    start_at,
    through_model,
    within_limits,
)
from pysave.solvers._nonlinear import run_nonlinear
from pysave.solvers._request import Request
from pysave.solvers._result import Result
from pysave.solvers._table import AUTO, SOLVERS, Solver, choose
from pysave.solvers.modified._run import solve_modified


def solve(
    problem: Any,
    formulation: str = "erm",
    *,
    level: float | None = DEFAULT_LEVEL,
    solver: Any = "auto",
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    x0: Any = None,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    finish: bool = True,
    executor: Executor | None = None,
    progress: bool = False,
    tee: Any = False,
) -> Result:
    """Solve the problem, and check the answer against its data.

    Parameters
    ----------
    problem : Problem or Pyomo model
        A model is read by `from_pyomo`, unless it comes from `build` or holds a `block`. Then it
        is solved as you have changed it. Either gets the answer as its variables' values.
    formulation, level, samples, sampler, seed, x0, executor, progress
        As in `build`.
    solver : str, function or Pyomo solver
        "auto" runs Ipopt, and then the native search if need be; without options, a large problem,
        an LCP without randomness, "cvar" and "worst-case" go to that first.
        The others are "ipopt", "newton", "smoothing-gradient", "plain-newton",
        "picard", "scip", "gurobi", "xpress", "cplex", "gams:<name>", and any Pyomo solver's name
        or object. A function gets (problem, x), and yields its iterates or returns one x.
    tol : float
        The residual, relative to the size of the data, below which x counts as a root.
    time_limit : float, optional
        In seconds. Folding, building the model and the final check are not interrupted.
    options : dict, optional
        The solver's own options, which for "auto" are Ipopt's. An unknown one is an error.
    finish : bool
        Whether to take exact steps from the point of a solver that works on a Pyomo model,
        which removes the error left by smoothing and by its tolerances.
    tee : bool or text stream
        Whether to print a line for each iteration as it happens, or where to write those lines.

    Raises
    ------
    InputError, SolverUnavailableError
    """
    if isinstance(formulation, str) and formulation in (AUTO.name, *SOLVERS):
        raise InputError(f"{formulation!r} is a solver, not a formulation. Give it as solver.")
    log = (tee,) if hasattr(tee, "write") else (sys.stdout,) if tee else ()

    def solve_problem(problem: Problem) -> Result:
        request = Request.of(
            problem,
            formulation,
            samples,
            sampler,
            seed,
            x0,
            tol,
            time_limit,
            options,
            executor,
            level,
        )
        request, chosen = replace(request, log=log), choose(solver)
        chosen.require(request.formulation)
        if chosen.builds:
            check_size(request.instance, request.formulation)
        request.instance.fold(executor, progress)
        return run(chosen, request, finish=bool(finish))

    if not isinstance(problem, BlockData | pyo.Block):
        return solve_problem(problem)
    if not (parts := parts_of(problem)):
        return solve_as_written(problem, solve_problem)
    refuse_settled(parts, formulation, level, samples, sampler, executor)
    request = replace(request_of(parts, seed, x0, tol, time_limit, options), log=log)
    return _solve_built(problem, choose(solver), request, finish=bool(finish))


def run(solver: Solver, request: Request, *, finish: bool) -> Result:
    if request.instance.stated.unknowns.is_nonlinear:
        return run_nonlinear(solver, request, finish=finish)
    if finish and request.formulation.natural and request.instance.stated.unknowns.auxiliary:
        solver.require(request.formulation)
        return through_model(solver, request, finish=True)  # which holds their definitions
    if solver is AUTO:
        result = automatic(request, finish=finish)
    else:
        result = drive(solver, request, finish=finish)
    return result if solver.iterates else within_limits(result, solver, request, finish=finish)


def _solve_built(model: Any, solver: Solver, request: Request, *, finish: bool) -> Result:
    first = parts_of(model)[0]
    if first.block is not model or not first.is_unchanged():
        start_at(first, request)
        return solve_modified(model, solver, request, finish=finish)
    solver.require(request.formulation)
    result = run(solver, request, finish=finish)
    load_built(first, result)
    return result
