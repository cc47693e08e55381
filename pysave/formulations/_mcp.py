"""The complementarity problem itself, for PATH: one variable and one pair for each unknown.

loss = 0,  lower ≤ z ≤ upper ⊥ w = Mz + q

The model's x is an Expression: that of z with w = 0.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

from pysave._errors import InputError
from pysave.formulations._algebra import affine, named, variables
from pysave.formulations._ev_mpec import EV_MPEC
from pysave.formulations._formulation import Formulation, Trait
from pysave.formulations._named import bounds_of, halves
from pysave.linalg._matrices import Array, absolute, nonzeros
from pysave.problem._instance import Instance
from pysave.problem._to_equation import ToEquation


def _bounds(instance: Instance) -> ToEquation:
    """Return the bounds on z, or refuse a problem that is no one MCP."""
    bounds, folded = bounds_of(instance, "mcp", "'ev-mpec'"), instance.folded
    if folded.constant or folded.spread.b.any() or nonzeros(folded.spread.A):
        raise InputError(
            "The formulation 'mcp' has one row for each unknown, and this problem is random. Give "
            "problem.mean() (or --mean) for the mean data, or extensive_form for every scenario."
        )
    return bounds


def _in_z(block: pyo.Block, instance: Instance, given: Sequence[Any] | None, x0: Array) -> None:
    bounds, names = _bounds(instance), instance.data.unknowns.names.all
    start, count = bounds.invert(x0), len(names)
    sides = list(zip(bounds.lower.tolist(), bounds.upper.tolist(), strict=True))

    def by_name(members: Sequence[Any]) -> dict[str, Any]:
        return dict(zip(names, members, strict=False))

    if given is None:
        block.z = pyo.Var(names, bounds=by_name(sides), initialize=by_name(start.tolist()))
        given = list(block.z.values())
    else:
        block.z = pyo.Expression(names, initialize=by_name(given))
    block.auxiliary = variables(start[count:], bounds=dict(enumerate(sides[count:])))
    z = [*given, *block.auxiliary.values()]
    M, q = bounds.stated(instance.folded.mean)
    rows = affine(q, (M, z))
    block.w = pyo.Expression(names, initialize=by_name(rows))
    block.auxiliary_w = named(rows[count:])
    pairs = map(_pair, sides, z, [*block.w.values(), *block.auxiliary_w.values()])
    block.pair = Complementarity(names)
    block.definition = Complementarity(range(len(z) - count))
    for k, pair in enumerate(pairs):
        (block.pair[names[k]] if k < count else block.definition[k - count]).set_value(pair)
    block.x = named(halves(bounds, z))
    block.loss = pyo.Expression(expr=0)


def _pair(sides: tuple[float, float], z: Any, w: Any) -> Any:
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
