"""The table of formulations, and the two ways to build one."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pysave._errors import InputError, one_of, positive
from pysave._work import check_executor
from pysave.bridge._components import uncollected
from pysave.formulations._algebra import constraints, values, variables
from pysave.formulations._cvar import CVAR, DEFAULT_LEVEL, cvar
from pysave.formulations._erm import ERM
from pysave.formulations._erm_mip import ERM_MIP
from pysave.formulations._erm_natural import ERM_NATURAL, NONLINEAR_ERM
from pysave.formulations._erm_sampled import ERM_SAMPLED
from pysave.formulations._ev import EV
from pysave.formulations._ev_bilinear import EV_BILINEAR
from pysave.formulations._ev_mpec import EV_MPEC
from pysave.formulations._formulation import Formulation, Trait, levels_of
from pysave.formulations._mcp import IS_RANDOM, MCP, NONLINEAR_MCP
from pysave.formulations._named import add_limits, add_named
from pysave.formulations._parts import Recipe, record
from pysave.formulations._worst_case import WORST_CASE
from pysave.linalg._matrices import Array
from pysave.problem._boxes import Box, sublevel_box
from pysave.problem._instance import Instance
from pysave.problem._problem import Problem, data_of
from pysave.problem._tail import check_has_worst

DEFAULT_MU = 1e-10

_WIDEST_BOX = 1e4  # times the size of x; wider bounds would swamp a solver's tolerances
_BOX_ROOM = 0.01  # of the size of x, so that no solver's rounding cuts off the optimum

DEFAULT = ERM
FORMULATIONS = {
    f.name: f
    for f in (
        ERM,
        ERM_SAMPLED,
        ERM_MIP,
        EV,
        EV_BILINEAR,
        EV_MPEC,
        ERM_NATURAL,
        MCP,
        CVAR,
        WORST_CASE,
    )
}


def formulation_named(name: str, level: float | None = None) -> Formulation:
    chosen = FORMULATIONS[one_of("formulation", name, FORMULATIONS)]
    if level is None or (level := positive("level", level, below=1)) == DEFAULT_LEVEL:
        return chosen
    if chosen is not CVAR:
        raise InputError(
            f"level is {level:g}, but the formulation {name!r} has no level. Use the formulation "
            "'cvar', or leave level out."
        )
    return cvar(level)


def formulation_for(
    instance: Instance, name: str, level: float | None = None, samples: Any = None
) -> Formulation:
    """Return the formulation as it is for this problem. A nonlinear one has two of its own."""
    chosen, is_random = formulation_named(name, level), bool(instance.stated.law.size)
    if not instance.stated.unknowns.is_nonlinear:
        if chosen is WORST_CASE:
            check_has_worst(instance, samples)
        return chosen
    if chosen is ERM_NATURAL or (chosen is DEFAULT and is_random):
        return NONLINEAR_ERM
    if chosen is not MCP and chosen is not DEFAULT:
        raise InputError(
            f"The formulation {name!r} needs a problem that is linear apart from its kinks, and "
            "yours is nonlinear. Use 'erm-natural', or without randomness 'mcp'."
        )
    if is_random:
        raise InputError(IS_RANDOM)
    return NONLINEAR_MCP


def taking(traits: Trait, preferred: Trait | None = None) -> tuple[str, ...]:
    """Return the formulations that have no other traits, those with the preferred one first."""
    taken = [f for f in FORMULATIONS.values() if f.traits in traits]
    return tuple(f.name for f in sorted(taken, key=lambda f: not (preferred and f.has(preferred))))


def build(
    problem: Problem,
    formulation: str = "erm",
    *,
    level: float | None = DEFAULT_LEVEL,
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    mu: float = DEFAULT_MU,
    x0: Any = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> pyo.ConcreteModel:
    """Return a Pyomo model of the problem, to extend, to export or to solve.

    Parameters
    ----------
    problem : Problem
        Any but one from `Problem.from_mcp`.
    formulation, level, samples, sampler, seed, executor, progress
        As in `solve`.
    mu : float
        The smoothing in √(x² + μ), kept as the mutable parameter ``model.mu``.
    x0 : array_like, Result, mapping or Series, optional
        The start, as in `solve`. "erm-mip" bounds x, where it can, by a box that holds every point
        as good as x0. `solve` lifts it from a model that you change. If you call a solver
        yourself, give an x0 that meets your constraints.

    Returns
    -------
    ConcreteModel
        It has ``model.x[0..n-1]`` and ``model.objective``. For "mcp", and for a nonlinear problem,
        the variables are ``model.z[name]``, and ``model.x`` is an Expression.

    Examples
    --------
    >>> model = pysave.build(pysave.Problem([[3]], [2]))  # whose root is 1
    >>> model.x[0].setub(0.5)
    >>> print(pysave.solve(model).x.round(4))
    [0.5]
    """
    instance = Instance.of(data_of(problem), samples, sampler, seed)
    check_executor(executor)
    chosen = formulation_for(instance, formulation, level, samples)
    if not chosen.copies:
        instance.fold(executor, progress)
    start = instance.origin if x0 is None else instance.point("x0", x0)
    box = usable_box(instance, start) if chosen.has(Trait.INTEGERS) else None
    return recorded_model(Recipe(instance, chosen, samples, sampler, seed), start, mu, box)


def recorded_model(
    recipe: Recipe, start: Array, mu: float = DEFAULT_MU, box: Box | None = None
) -> pyo.ConcreteModel:
    """Return the model as a user gets it: with z, the limits, and a record of how it was made."""
    instance, formulation = recipe.instance, recipe.formulation
    box = box if instance.stated.unknowns.limits is None else None  # the start may break them
    model = model_of(instance, formulation, start, mu, box)
    with uncollected():
        x = list(model.x.values())
        if formulation.in_z is None:
            add_named(model, instance, formulation, x)
        else:
            add_limits(model, instance, levels_of(model))
        record(model, recipe, x, box, whole=True)
    return model


def block(
    problem: Problem,
    formulation: str = "erm",
    *,
    x: Any = None,
    z: Any = None,
    level: float | None = DEFAULT_LEVEL,
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    mu: float = DEFAULT_MU,
) -> pyo.Block:
    """Return the algebra of `build` as a Block on your own variables, without an objective.

    Parameters
    ----------
    problem, formulation, level, samples, sampler, seed, mu
        As in `build`.
    x : indexed Var, or sequence of variables or expressions
        The n unknowns of the absolute value equation, in order.
    z : indexed Var, or sequence of variables or expressions
        In place of x: your own unknowns, one for each of ``problem.names``, such as an LCP's z.

    Returns
    -------
    Block
        Assign it to your model, and use the Expression ``block.loss`` as you like.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var([0], initialize=1)
    >>> model.fit = pysave.block(pysave.Problem([[3]], [2]), x=model.x)
    >>> model.cost = pyo.Objective(expr=model.fit.loss + 4 * model.x[0])  # (2x − 2)² + 4x
    >>> print(pysave.solve(model).x.round(4))
    [0.5]
    """
    instance = Instance.of(data_of(problem), samples, sampler, seed)
    if (x is None) == (z is None):
        raise InputError(
            "Give exactly one of x and z: x for the unknown of Ax − B|x| = b, or z for that of a "
            "problem of complementarity."
        )
    chosen, unknowns = (
        formulation_for(instance, formulation, level, samples),
        instance.stated.unknowns,
    )
    given = _unknowns("x", x, instance.n) if z is None else _unknowns("z", z, unknowns.count)
    result, linked = pyo.Block(concrete=True), z is not None and unknowns.bounds is not None
    linked = linked or unknowns.is_nonlinear  # whose x is z
    with uncollected():
        start = unknowns.x(instance.stated_mean, values(given)) if linked else None
        if start is None:
            _fill(result, instance, chosen, given, mu)
            add_named(result, instance, chosen, given)
        elif chosen.in_z is not None:
            _fill_in_z(result, instance, chosen, given, start, mu)
            add_limits(result, instance, [*given, *result.auxiliary.values()])
        else:
            result.x = variables(start)
            _fill(result, instance, chosen, list(result.x.values()), mu)
            add_named(result, instance, chosen, list(result.x.values()))
            pairs = zip(given, result.z.values(), strict=True)
            result.stands_for = constraints([theirs == ours for theirs, ours in pairs])
        x = list(result.x.values()) if linked else given
        record(result, Recipe(instance, chosen, samples, sampler, seed), x)
    return result


def model_of(
    instance: Instance,
    formulation: Formulation,
    x0: Array,
    mu: float = DEFAULT_MU,
    box: Box | None = None,
) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name=formulation.name)
    with uncollected():
        if formulation.in_z is not None:
            _fill_in_z(model, instance, formulation, None, x0, mu)
        else:
            model.x = variables(formulation.held(instance, x0) if formulation.held else x0)
            if box is not None:
                for xi, low, high in zip(model.x.values(), *np.array(box).tolist(), strict=True):
                    xi.bounds = low, high
            _fill(model, instance, formulation, list(model.x.values()), mu)
        model.objective = pyo.Objective(expr=model.loss)
    return model


def check_size(instance: Instance, formulation: Formulation) -> None:
    """Refuse a model that would be too large, before the data of any sample are computed."""
    if formulation.copies:
        (instance.sampled if formulation.natural else instance).check_terms(formulation.copies)


def usable_box(instance: Instance, x: Array) -> Box | None:
    """Return bounds on every point as good as x, unless they would swamp a solver's tolerances."""
    box = sublevel_box(instance.folded, x, np.sqrt(instance.folded.objective(x)))
    if box is None:
        return None
    size = max(instance.normalised().x_unit / instance.x_unit, np.abs(x).max())
    if np.abs(box).max() > _WIDEST_BOX * size:
        return None
    return Box(box.lower - _BOX_ROOM * size, box.upper + _BOX_ROOM * size)


def _fill(
    target: pyo.Block, instance: Instance, formulation: Formulation, x: Sequence[Any], mu: float
) -> None:
    check_size(instance, formulation)
    formulation.fill(target, instance, x, positive("mu", mu, or_zero=True))


def _fill_in_z(
    target: pyo.Block,
    instance: Instance,
    formulation: Formulation,
    z: Sequence[Any] | None,
    x0: Array,
    mu: float,
) -> None:
    assert formulation.in_z is not None
    formulation.in_z(target, instance, z, x0)
    if formulation.has(Trait.SMOOTHED):
        target.mu.set_value(positive("mu", mu, or_zero=True))


def _unknowns(key: str, x: Any, n: int) -> list[Any]:
    try:
        unknowns = list(x.values() if hasattr(x, "values") else x)
    except TypeError:
        unknowns = [x]
    if not all(hasattr(xi, "is_variable_type") for xi in unknowns):
        raise InputError(
            f"{key} must hold Pyomo variables or expressions. Give a Var, as in {key}=model.{key}."
        )
    if len(unknowns) != n:
        raise InputError(
            f"{key} has {len(unknowns)} variables, but the problem has {n} unknowns. "
            "Give one for each, and add a Var to its model before you pass it."
        )
    return unknowns
