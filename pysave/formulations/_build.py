"""The table of formulations, and the two ways to build one."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC

from pysave._errors import InputError, one_of, positive
from pysave._work import check_executor
from pysave.formulations._algebra import variables
from pysave.formulations._erm import erm
from pysave.formulations._erm_mip import erm_mip
from pysave.formulations._erm_sampled import erm_sampled
from pysave.formulations._ev import ev
from pysave.formulations._ev_bilinear import ev_bilinear
from pysave.formulations._ev_mpec import ev_mpec
from pysave.problem._arrays import Array, vector
from pysave.problem._bounds import Box, sublevel_box
from pysave.problem._instance import Instance
from pysave.problem._problem import Problem, data_of

DEFAULT_MU = 1e-10

# Each adds its algebra on the variables x to a block, with the Expression `loss`.
FORMULATIONS: dict[str, Callable[[pyo.Block, Instance, Sequence[Any], float], None]] = {
    "erm": erm,
    "erm-sampled": erm_sampled,
    "erm-mip": erm_mip,
    "ev": ev,
    "ev-bilinear": ev_bilinear,
    "ev-mpec": ev_mpec,
}
# How often a model holds each scenario's rows. The others are folded, and hold none.
_COPIES = {"erm-sampled": 1, "ev": 2, "ev-bilinear": 2, "ev-mpec": 2}


def build(
    problem: Problem,
    formulation: str = "erm",
    *,
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    mu: float = DEFAULT_MU,
    x0: Any = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> pyo.ConcreteModel:
    """Return a Pyomo model of the problem, with ``model.x[0..n-1]`` and ``model.objective``.

    Parameters
    ----------
    problem : Problem
    formulation : {"erm", "erm-sampled", "erm-mip", "ev", "ev-bilinear", "ev-mpec"}
    samples : int or array_like, optional
        A count of points to draw, or the points themselves. By default the expectation is
        exact, except for a function of a continuous ω, which gets 1,024 points.
    sampler : {"sobol", "halton", "random"}
    seed : int
    mu : float
        The smoothing in √(x² + μ), kept as the mutable parameter ``model.mu``.
    x0 : array_like, optional
        Start values, zero by default. ``erm-mip`` bounds x, where it can, by a box that holds
        every point as good as x0. If you add constraints to that model, give an x0 that meets them.
    executor : concurrent.futures.Executor, optional
        Where to call and fold the function of a problem from `Problem.from_function`.
    progress : bool
        Whether that work, if it is long, shows a bar on a terminal.
    """
    instance = Instance.of(data_of(problem), samples, sampler, seed)
    start = np.zeros(instance.n) if x0 is None else vector("x0", x0, instance.n)
    check_executor(executor)
    if formulation in ("erm", "erm-mip"):
        instance.fold(executor, progress)
    box = usable_box(instance, start) if formulation == "erm-mip" else None
    model = model_of(instance, formulation, start, mu, box)
    model._pysave = instance, (formulation, samples, sampler, seed)  # to check a point later
    return model


def block(
    problem: Problem,
    formulation: str = "erm",
    *,
    x: Any,
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    mu: float = DEFAULT_MU,
) -> pyo.Block:
    """Return the algebra of `build` as a Block on your own variables, without an objective.

    Assign the block to your model, and use the Expression ``block.loss`` as you like.

    Parameters
    ----------
    x : indexed Var, or sequence of variables or expressions
        The n unknowns, in order. The other parameters are those of `build`.
    """
    instance = Instance.of(data_of(problem), samples, sampler, seed)
    result = pyo.Block(concrete=True)
    with PauseGC():
        _fill(result, instance, formulation, _unknowns(x, instance.n), mu)
    return result


def model_of(
    instance: Instance, formulation: str, x0: Array, mu: float = DEFAULT_MU, box: Box | None = None
) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel(name=one_of("formulation", formulation, FORMULATIONS))
    with PauseGC():
        model.x = variables(x0)
        if box is not None:
            for xi, low, high in zip(model.x.values(), *np.array(box).tolist(), strict=True):
                xi.bounds = low, high
        _fill(model, instance, formulation, list(model.x.values()), mu)
        model.objective = pyo.Objective(expr=model.loss)
    return model


def check_size(instance: Instance, formulation: str) -> None:
    """Refuse a model that would be too large, before the data of any sample are computed."""
    if formulation in _COPIES:
        instance.check_terms(_COPIES[formulation])


def usable_box(instance: Instance, x: Array) -> Box | None:
    """Return bounds on every point as good as x, unless they would swamp a solver's tolerances."""
    box = sublevel_box(instance.folded, x, np.sqrt(instance.folded.objective(x)))
    if box is None:
        return None
    size = max(instance.normalised().x_unit / instance.x_unit, np.abs(x).max())
    if np.abs(box).max() > 1e4 * size:
        return None
    return Box(box.lower - 0.01 * size, box.upper + 0.01 * size)


def _fill(target: pyo.Block, instance: Instance, name: str, x: Sequence[Any], mu: float) -> None:
    formulation = FORMULATIONS[one_of("formulation", name, FORMULATIONS)]
    check_size(instance, name)
    formulation(target, instance, x, positive("mu", mu, or_zero=True))


def _unknowns(x: Any, n: int) -> list[Any]:
    try:
        unknowns = list(x.values() if hasattr(x, "values") else x)
    except TypeError:
        unknowns = [x]
    if not all(hasattr(xi, "is_variable_type") for xi in unknowns):
        raise InputError("x must hold Pyomo variables or expressions. Give a Var, as in x=model.x.")
    if len(unknowns) != n:
        raise InputError(
            f"x has {len(unknowns)} variables, but the problem has {n} unknowns. "
            "Give one for each, and add a Var to its model before you pass it."
        )
    return unknowns
