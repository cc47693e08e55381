"""The one driver: validate, run a solver, finish on the kinks, and check."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pyomo.version
import scipy

from pysave._errors import InputError, one_of, positive
from pysave._version import __version__
from pysave.formulations._build import FORMULATIONS
from pysave.problem._arrays import Array, vector
from pysave.problem._instance import Instance
from pysave.problem._problem import Problem, data_of
from pysave.solvers import _smoothing_gradient
from pysave.solvers._check import check
from pysave.solvers._descent import descend
from pysave.solvers._result import Result, history_of
from pysave.solvers._roots import is_root
from pysave.solvers._run import Outcome, Request, Stop
from pysave.solvers.ipopt import _continuation


@dataclass(frozen=True)
class Solver:
    name: str
    run: Callable[[Request], Outcome]
    formulations: tuple[str, ...]
    finished: bool = True  # whether its point gets the finishing step


_SMOOTH_ERM = ("erm", "erm-sampled")

SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("ipopt", _continuation.run, _SMOOTH_ERM),
        Solver("smoothing-gradient", _smoothing_gradient.run, _SMOOTH_ERM, finished=False),
    )
}


def solve(
    problem: Problem,
    formulation: str = "erm",
    *,
    solver: Any = "ipopt",
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    x0: Any = None,
    tol: float = 1e-8,
    time_limit: float | None = None,
    options: Mapping[str, Any] | None = None,
    finish: bool = True,
) -> Result:
    """Solve the problem, and check the answer against its data.

    Parameters
    ----------
    problem, formulation, samples, sampler, seed, x0
        As in `build`.
    solver : str or Pyomo solver
        "ipopt", "newton", "smoothing-gradient", "scip", "gurobi", "xpress", "cplex",
        "gams:<name>", or any Pyomo solver's name or object.
    tol : float
        The residual, relative to the size of the data, below which x counts as a root.
    time_limit : float, optional
        In seconds. Folding, building the model and the final check are not interrupted.
    options : dict, optional
        The solver's own options. An unknown one is an error.
    finish : bool
        Whether to take exact steps from the point of a solver that works on a Pyomo model,
        which removes the error left by smoothing and by its tolerances.

    Raises
    ------
    InputError, SolverUnavailableError
    """
    started = time.perf_counter()
    instance = Instance.of(data_of(problem), samples, sampler, seed)
    chosen = SOLVERS[one_of("solver", solver, SOLVERS)]
    if one_of("formulation", formulation, FORMULATIONS) not in chosen.formulations:
        raise InputError(
            f"{chosen.name} cannot solve the formulation {formulation!r}. "
            f"Choose another solver, or one of: {', '.join(chosen.formulations)}."
        )
    if not isinstance(options, Mapping | None):
        raise InputError(f"options is {options!r}. Give a dict of names and values.")
    if time_limit is not None:
        time_limit = positive("time_limit", time_limit, or_zero=True)
    request = Request(
        instance,
        formulation,
        None if x0 is None else vector("x0", x0, instance.n),
        positive("tol", tol, below=1),
        started + (np.inf if time_limit is None else time_limit),
        dict(options or {}),
        int(seed),
    )
    folded = instance.folded
    folding_time = time.perf_counter() - started

    with np.errstate(all="ignore"):  # a trial point may overflow; the check then rejects it
        outcome = chosen.run(request)
        x = outcome.x
        if (
            finish
            and chosen.finished
            and outcome.stop not in (Stop.ITERATION_LIMIT, Stop.TIME_LIMIT)
        ):
            x = _finished(request, x)
            if request.seconds_left() < 0:
                outcome = replace(outcome, stop=Stop.TIME_LIMIT)
        verdict = check(request, outcome, x)
    build_time = folding_time + outcome.build_time
    libraries = {"numpy": np.__version__, "scipy": scipy.__version__}
    return Result(
        x=x,
        objective=folded.objective(x),
        status=verdict.status,
        message=verdict.message,
        lower_bound=verdict.lower_bound,
        solver_x=outcome.x,
        solver_objective=outcome.objective,
        iterations=outcome.iterations,
        history=history_of(outcome.history),
        build_time=build_time,
        solve_time=time.perf_counter() - started - build_time,
        formulation=formulation,
        solver=chosen.name,
        samples=_kept(samples),
        sampler=sampler,
        seed=request.seed,
        x0=request.x0,
        tol=request.tol,
        time_limit=time_limit,
        options=request.options,
        finish=bool(finish),
        versions={
            "pysave": __version__,
            "pyomo": pyomo.version.version,
            **libraries,
            **outcome.versions,
        },
    )


def _finished(request: Request, x: Array) -> Array:
    folded = request.instance.folded
    rows = folded.system
    if not rows.b.any() and not is_root(folded, x, request.tol):
        return np.zeros(x.size)  # descent only approaches this root of a homogeneous equation
    # Smoothing leaves an xᵢ that belongs on its kink near it.
    snapped = np.where(np.abs(x) < 1e-6 * np.abs(x).max(), 0.0, x)
    if folded.objective(snapped) <= 1.001 * folded.objective(x):
        x = snapped
    return descend(rows, x, deadline=request.deadline)


def _kept(samples: Any) -> int | Array | None:
    if samples is None:
        return None
    return int(samples) if isinstance(samples, Integral) else np.array(samples, dtype=float)
