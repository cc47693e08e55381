"""The complementarity problem itself, for PATH: one variable and one pair for each unknown.

loss = 0,  lower ≤ z ≤ upper ⊥ w = Mz + q,  or w = F(z)

The model's x is an Expression: that of z with w = 0, or for a nonlinear problem z itself.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pysave._errors import InputError
from pysave.formulations._algebra import affine, named
from pysave.formulations._ev_mpec import EV_MPEC
from pysave.formulations._formulation import Formulation, Trait
from pysave.formulations._named import add_levels, bounds_of, by_name, halves, sides_of
from pysave.formulations._nonlinear import algebra_on, rows_at
from pysave.linalg._matrices import Array, absolute, nonzeros
from pysave.problem._instance import Instance
from pysave.problem._to_equation import ToEquation

IS_RANDOM = (
    "The formulation 'mcp' has one row for each unknown, and this problem is random. Give "
    "problem.mean() (or --mean) for the mean data, or extensive_form for every scenario."
)


def _bounds(instance: Instance) -> ToEquation:
    """Return the bounds on z, or refuse a problem that is no one MCP."""
    bounds, folded = bounds_of(instance, "mcp", "'ev-mpec'"), instance.folded
    if folded.constant or folded.spread.b.any() or nonzeros(folded.spread.A):
        raise InputError(IS_RANDOM)
    return bounds


def _in_z(block: pyo.Block, instance: Instance, given: Sequence[Any] | None, x0: Array) -> None:
    z = add_levels(block, instance, bounds := _bounds(instance), given, x0)
    M, q = bounds.stated(instance.folded.mean)
    _add_pairs(block, instance, bounds, z, affine(q, (M, z)))
    block.x = named(halves(bounds, z))


def _nonlinear(
    block: pyo.Block, instance: Instance, given: Sequence[Any] | None, x0: Array
) -> None:
    bounds = instance.stated.unknowns.bounds
    assert bounds is not None
    z = add_levels(block, instance, bounds, given, x0)
    rows = rows_at(algebra_on(block, instance), instance.mcp, z)
    _add_pairs(block, instance, bounds, z, rows)
    block.x = named(z[: instance.n])


def _add_pairs(
    block: pyo.Block, instance: Instance, bounds: ToEquation, z: list[Any], rows: list[Any]
) -> None:
    count = len(names := instance.stated.unknowns.names.all)
    block.w = pyo.Expression(names, initialize=by_name(instance, rows))
    block.auxiliary_w = named(rows[count:])
    block.pair = Complementarity(names)
    block.definition = Complementarity(range(len(z) - count))
    w = [*block.w.values(), *block.auxiliary_w.values()]
    for k, pair in enumerate(map(pair_of, sides_of(bounds), z, w)):
        (block.pair[names[k]] if k < count else block.definition[k - count]).set_value(pair)
    block.loss = pyo.Expression(expr=0)


def pair_of(sides: tuple[float, float], z: Any, w: Any) -> Any:
    """Return the pair with exactly two finite bounds, as Pyomo's own transformations want it."""
    lower, upper = sides
    if upper == math.inf:
        return complements(w == 0, z) if lower == -math.inf else complements(z >= lower, w >= 0)
    if lower == -math.inf:
        return complements(z <= upper, w <= 0)
    return complements(pyo.inequality(lower, z, upper), w)


def _on_x(block: pyo.Block, instance: Instance, x: Sequence[Any], mu: float) -> None:
    """State the same pairs on a user's x, of which z and w are the two parts."""
    _bounds(instance)
    EV_MPEC.fill(block, instance, x, mu)


def _recovered(instance: Instance, x: Array, tol: float) -> Array:
    """Return the x of z and its w. A z that w presses on a bound within tol is put on it."""
    bounds = _bounds(instance)
    z, (M, q) = bounds.invert(x), bounds.stated(instance.folded.mean)
    w = M @ z + q
    pressed = np.abs(w) > tol * (absolute(M) @ np.abs(z) + np.abs(q))
    bound = np.where(w > 0, bounds.lower, bounds.upper)
    near = np.abs(z - bound) <= tol * max(np.abs(z).max(), instance.normalised().x_unit)
    return instance.with_mean_w(bounds.point(np.where(pressed & near, bound, z), 0 * w))


MCP = Formulation(
    "mcp",
    _on_x,
    Trait.PAIRS | Trait.OWN_LOSS,
    plus=EV_MPEC.plus,
    loss=EV_MPEC.loss,
    in_z=_in_z,
    recovered=_recovered,
)
NONLINEAR_MCP = Formulation("mcp", _on_x, MCP.traits | Trait.NONLINEAR, in_z=_nonlinear)
