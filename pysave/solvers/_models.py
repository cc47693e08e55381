"""What `solve` does with a model from `build` or with blocks, and with a problem's limits."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pysave._errors import InputError, whole
from pysave.bridge._components import active, load_values
from pysave.checks._limits import break_limits
from pysave.checks._outcome import Status
from pysave.checks._roots import is_root
from pysave.formulations._algebra import values
from pysave.formulations._build import DEFAULT, model_of, recorded_model
from pysave.formulations._cvar import DEFAULT_LEVEL
from pysave.formulations._formulation import Trait
from pysave.formulations._parts import Part, Recipe
from pysave.solvers._natural_search import whole_z
from pysave.solvers._request import Request
from pysave.solvers._result import Result
from pysave.solvers._table import SOLVERS, Solver
from pysave.solvers.modified._run import solve_modified

_ADMISSIBLE = (Status.SOLVED, Status.GLOBAL_MINIMUM, Status.LOCAL_MINIMUM, Status.APPROXIMATE)


def refuse_settled(
    parts: list[Part],
    formulation: str,
    level: float | None,
    samples: Any,
    sampler: str,
    executor: Any,
) -> None:
    """Refuse the arguments that were settled when the model was built."""
    recipe = parts[0].recipe
    given = {
        "formulation": formulation not in (DEFAULT.name, recipe.formulation.name),
        "level": level not in (None, DEFAULT_LEVEL, recipe.formulation.given_level),
        "samples": samples is not None,
        "sampler": sampler not in ("sobol", recipe.sampler),
        "executor": executor is not None,
    }
    for key in (key for key, is_given in given.items() if is_given):
        raise InputError(
            f"The model is built already, as {recipe.formulation.name!r}, so {key} can change "
            "nothing. Give it to build or block instead."
        )


def request_of(
    parts: list[Part], seed: int, x0: Any, tol: float, time_limit: float | None, options: Any
) -> Request:
    """Return the request for the first part. Values that the user has set count as x0."""
    recipe, x = parts[0].recipe, parts[0].x
    settable = parts[0].built is not None or all(xi.is_variable_type() for xi in x)
    if x0 is not None and not (len(parts) == 1 and settable):
        raise InputError(
            "x0 cannot be given for several blocks, or for a block on expressions. "
            "Set the values of the model's variables instead."
        )
    if x0 is None and not np.array_equal(start := values(x), recipe.instance.origin):
        x0 = start
    seed = whole("seed", seed, least=0) or recipe.seed
    return Request.by(recipe._replace(seed=seed), x0, tol, time_limit, options)


def start_at(part: Part, request: Request) -> None:
    if request.x0 is not None:
        x, start = part.x, request.x0
        if part.built is not None:
            x, start = request.formulation.holding(part.block, request.instance, start)
        free = [k for k, xi in enumerate(x) if xi.is_variable_type() and not xi.fixed]
        now = values(x)
        moved = [k for k in free if start[k] != now[k]]
        load_values([x[k] for k in moved], start[moved])


def load_built(part: Part, result: Result) -> None:
    """Give an unmodified model the result's x, and its other variables the values to match."""
    model, recipe = part.block, part.recipe
    held, point = recipe.formulation.holding(model, recipe.instance, result.x)
    load_values(
        held,
        whole_z(recipe.instance, result.x)
        if recipe.instance.stated.unknowns.is_nonlinear
        else point,
    )
    if len(variables := active(model, pyo.Var)) > len(held):
        twin = model_of(recipe.instance, recipe.formulation, result.x, box=part.box)
        load_values(variables, values(active(twin, pyo.Var)))


def through_model(solver: Solver, request: Request, *, finish: bool) -> Result:
    """Solve the whole model as a modified one, so that the finish keeps to its constraints."""
    recipe = Recipe(
        request.instance, request.formulation, request.samples, request.sampler, request.seed
    )
    return solve_modified(recorded_model(recipe, request.start), solver, request, finish=finish)


def within_limits(first: Result, solver: Solver, request: Request, *, finish: bool) -> Result:
    """Solve again with the limits as constraints, if the first answer breaks them."""
    instance = request.instance
    if first.status is not Status.FAILED or not break_limits(instance.stated.unknowns, first.x):
        return first
    if not solver.builds:
        kept = request.formulation if request.formulation.has(Trait.TAIL) else DEFAULT
        solver, request = SOLVERS["ipopt"], replace(request, formulation=kept, options={})
    second = through_model(solver, request, finish=finish)
    had_root = is_root(instance.folded, first.x, request.tol)
    if second.status is Status.SOLVED or (second.status in _ADMISSIBLE and not had_root):
        return replace(
            second, solver="+".join(dict.fromkeys([*first.solver.split("+"), second.solver]))
        )
    return first
