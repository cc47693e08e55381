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

    With randomness, the default is the one x that minimises the expected squared residual
    E‖A(ω)x − B(ω)|x| − b(ω)‖². For a solution of each scenario, use `solve_scenarios`.

    Parameters
    ----------
    problem : Problem or Pyomo model
        A model is read by `from_pyomo`, unless it comes from `build` or holds a `block`. Then it
        is solved as you have changed it. Either gets the answer as its variables' values.
    formulation : str
        What is minimised or met. For a nonlinear problem, "erm" stands for "erm-natural", or
        without randomness for "mcp".

        - "erm": the expected squared residual. "erm-sampled" has a term for each sample, and
          "erm-mip" is a mixed-integer model.
        - "erm-natural": the expected squared natural residual of a problem of complementarity.
        - "cvar", "worst-case": the tail mean of the squared residual, or its largest value.
        - "ev", "ev-bilinear", "ev-mpec": the expected value models, for an x that meets every ω.
        - "mcp": a problem of complementarity as it is, without randomness.
    level : float
        "cvar" takes the mean over the worst 1 − level of the probability. It lies between 0 and 1.
    solver : str, function or Pyomo solver
        "auto" runs Ipopt, and then the native search, "newton", if need be. Without options, a
        large problem, an LCP without randomness, "cvar" and "worst-case" go to that first.
        The others are "ipopt", "smoothing-gradient", "plain-newton", "picard", "scip", "gurobi",
        "xpress", "cplex", ``"gams:<name>"``, and any Pyomo solver's name or object. A function
        gets (problem, x), and yields its iterates or returns one x.
    samples : int or array_like, optional
        A count of points of ω to draw, or the points, one in each row. The columns of a DataFrame
        go by the names in ``problem.parameters``. By default the expectation is exact, except for
        a function of a continuous ω, which gets 1,024 points, as does any continuous ω in
        "erm-natural" and "cvar".
    sampler, seed : str, int
        How points are drawn: "sobol", "halton" or "random". The seed also fixes random restarts.
    x0 : array_like, Result, mapping or Series, optional
        The start: x, a result, or values by name, among which a missing name starts at 0 or its
        nearest bound. By default it is a Pyomo model's own values, or else zero.
    tol : float
        The residual, relative to the size of the data, below which x counts as a root.
    time_limit : float, optional
        In seconds. Folding (reducing the samples to one sum of squares), building the model and
        the final check are not interrupted.
    options : dict, optional
        The solver's own options, which for "auto" are Ipopt's, or those of "newton" if they
        include `effort`. An unknown one is an error.
    finish : bool
        Whether to take exact steps from the point of a solver that works on a Pyomo model,
        which removes the error left by smoothing and by its tolerances.
    executor : concurrent.futures.Executor, optional
        Where to call and fold the function of a problem from `Problem.from_function`.
    progress : bool
        Whether that work, if it is long, shows a bar on a terminal.
    tee : bool or text stream
        Whether to print a line for each iteration as it happens, or where to write those lines.

    Returns
    -------
    Result
        The point is ``x``, or ``z`` for a problem of complementarity, and ``values`` has it by
        name. Read ``status`` and ``message``, since it is no error if no root is found.

    Raises
    ------
    InputError
        If an argument cannot be used.
    SolverUnavailableError
        If the solver is missing or unlicensed.

    Examples
    --------
    >>> result = pysave.solve(pysave.Problem([[3]], [2]))  # 3x − |x| = 2
    >>> print(result.status, result.x.round(6))
    solved [1.]

    No x meets both 3x − |x| = 2 and 3x − |x| = 6. The best one misses each by 2:

    >>> result = pysave.solve(pysave.Problem.from_scenarios(A=[[[3]], [[3]]], b=[[2], [6]]))
    >>> print(result.status, result.x.round(6), round(result.residual, 6))
    global_minimum [2.] 2.0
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
    if solver is AUTO and "effort" in request.options:  # which only the native solver has
        solver = SOLVERS["newton"]
        solver.require(request.formulation)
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
