"""The user's own unknowns in a model: `z` by name, and the bounds that belong to no pair."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pysave._errors import InputError
from pysave.formulations._algebra import variables
from pysave.formulations._formulation import Formulation
from pysave.formulations._parts import recipe_of
from pysave.linalg._matrices import Array
from pysave.problem._instance import Instance
from pysave.problem._to_equation import ToEquation


def has_z(instance: Instance) -> bool:
    unknowns = instance.data.unknowns
    return unknowns.bounds is not None or unknowns.names.given is not None


def bounds_of(instance: Instance, formulation: str, instead: str) -> ToEquation:
    """Return the bounds on z in the instance's units, for a formulation that needs a z."""
    if (bounds := instance.data.unknowns.bounds) is None:
        raise InputError(
            f"The formulation {formulation!r} needs a problem of complementarity, and this is an "
            f"absolute value equation. State it with Problem.from_lcp, or use {instead}."
        )
    instance.check_fixed()
    return ToEquation(bounds.lower / instance.x_unit, bounds.upper / instance.x_unit)


def add_levels(
    block: pyo.Block, instance: Instance, bounds: ToEquation, given: Sequence[Any] | None, x0: Array
) -> list[Any]:
    """Add `z` by name, as a Var unless the user has `given` one, and `auxiliary`. Return both."""
    names, start, sides = instance.stated.unknowns.names.all, bounds.invert(x0), sides_of(bounds)
    if given is None:
        initial = by_name(instance, start.tolist())
        block.z = pyo.Var(names, bounds=by_name(instance, sides), initialize=initial)
        given = list(block.z.values())
    else:
        block.z = pyo.Expression(names, initialize=by_name(instance, given))
    block.auxiliary = variables(start[len(names) :], bounds=dict(enumerate(sides[len(names) :])))
    return [*given, *block.auxiliary.values()]


def by_name(instance: Instance, members: Sequence[Any]) -> dict[str, Any]:
    return dict(zip(instance.stated.unknowns.names.all, members, strict=False))


def sides_of(bounds: ToEquation) -> list[tuple[float, float]]:
    return list(zip(bounds.lower.tolist(), bounds.upper.tolist(), strict=True))


def halves(bounds: ToEquation, z: Sequence[Any]) -> list[Any]:
    """Return the x of z with w = 0, in which it is affine."""
    return [zi / 2 for zi in z] + [
        sign * (level - z[k]) / 2 for k, sign, level in bounds.further_bounds()
    ]


def name_of(component: Any) -> str:
    """Return its name in a file. An unknown of a model in z, and its pair, have the user's own."""
    block, parent = component.parent_block(), component.parent_component()
    if parent.local_name in ("z", "pair") and (recipe := recipe_of(block)) is not None:
        return str(component.index() if recipe.formulation.in_z else component.name)
    return str(component.name)


def add_named(
    block: pyo.Block, instance: Instance, formulation: Formulation, x: Sequence[Any]
) -> None:
    unknowns, whole = instance.data.unknowns, x
    if (bounds := unknowns.bounds) is not None:
        whole = [
            formulation.plus(block, k, x[k]) if bounds.is_pair(k) else 2 * x[k]
            for k in range(bounds.size)
        ]
    if has_z(instance):
        names = unknowns.names.all
        block.z = pyo.Expression(names, initialize=dict(zip(names, whole, strict=False)))
    add_limits(block, instance, whole)


def is_limit(constraint: Any) -> bool:
    """Return whether it is one of `add_limits`, and so is no row of the problem."""
    block = constraint.parent_block()
    return hasattr(block, "_pysave") and constraint.parent_component() is block.component("limit")


def add_limits(block: pyo.Block, instance: Instance, whole: Sequence[Any]) -> None:
    if (unknowns := instance.stated.unknowns).limits is not None:
        lower, upper = unknowns.limits.tolist()
        limited = np.flatnonzero(np.isfinite(unknowns.limits).any(axis=0)).tolist()
        block.limit = pyo.Constraint(
            limited, rule={k: (lower[k], whole[k], upper[k]) for k in limited}
        )
