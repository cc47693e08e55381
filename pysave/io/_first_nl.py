"""The .nl file that the first release wrote, so that a .sol file for one still loads.

It gave each side of a pair a column of its own. Pyomo orders the columns as it meets them, so the
components here must keep their order and their form.
"""

import math
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import is_fixed
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    RelationalExpression,
)
from pyomo.mpec import Complementarity

from pysave.bridge._components import active
from pysave.formulations._pairs import Pair, lift, take_conditions
from pysave.io._nl import Written, copied, written

_HOLDS = 1e-5  # looser than any solver's tolerance, and far below the error of swapped columns


def layouts(model: Any) -> list[Written]:
    """Return the files that any release writes for the model, today's first."""
    files = [written(model)]
    if active(model, Complementarity):
        copy, originals = copied(model)
        pairs = [_one_sided(condition) for condition in take_conditions(copy)]
        if None not in pairs:
            _mark(copy, [pair for some in pairs for pair in some or ()])
            first = written(copy)
            files.append(
                first._replace(variables=[originals.get(id(v), v) for v in first.variables])
            )
    return files


def is_named(file: Written, columns: list[str]) -> bool:
    """Return whether these are the lines of its .col file, from any release."""
    first = [v.name.replace("is_positive[", "z[") for v in file.variables]
    return columns in (file.columns, first)


def equalities_hold(model: Any) -> bool:
    """Test the pairs that are equalities, whose files differ only in the order of the columns."""
    sides = (side for pair in active(model, Complementarity) for side in pair._args)
    ends = (side.args for side in sides if isinstance(side, EqualityExpression))
    values = ([pyo.value(end, exception=False) for end in both] for both in ends)
    return all(
        isinstance(a, int | float)
        and isinstance(b, int | float)
        and math.isclose(a, b, rel_tol=_HOLDS, abs_tol=_HOLDS)
        for a, b in values
    )


def _mark(model: Any, pairs: list[Pair]) -> None:
    for block, variable, expression in pairs:
        block.pair = pyo.Constraint(expr=lift(block, "w", expression, signed=False) >= 0)
        block.pair._complementarity, block.pair._vid = 1, id(variable)  # as Pyomo's mpec.nl does
    for objective in active(model, pyo.Objective):
        if is_fixed(objective.expr):
            objective.deactivate()


def _one_sided(block: Any) -> list[Pair] | None:
    """Restate a condition, or return None if that release refused it."""
    sides = block._args
    if all(isinstance(side, InequalityExpression) for side in sides):
        a, b = (side.arg(1) - side.arg(0) for side in sides)
        return [Pair(block, lift(block, "v", a, signed=True), b)]
    for first, free in (sides, sides[::-1]):
        if isinstance(first, EqualityExpression):
            block.c = pyo.Constraint(expr=first)
            return []
        if isinstance(first, RangedExpression) and not isinstance(free, RelationalExpression):
            low, body, high = first.args
            block.low, block.high = pyo.Block(), pyo.Block()
            up = block.low.v = pyo.Var(within=pyo.NonNegativeReals)
            down = block.high.v = pyo.Var(within=pyo.NonNegativeReals)
            block.c = pyo.Constraint(expr=up - down == free)
            return [Pair(block.low, up, body - low), Pair(block.high, down, high - body)]
    return None
