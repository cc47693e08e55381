"""A model's pairs as the files for PATH want them: each row with one variable and its bounds."""

import math
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.core.expr import identify_variables, is_fixed, replace_expressions
from pyomo.mpec import Complementarity
from pyomo.repn import generate_standard_repn

from pysave.bridge._components import active, below
from pysave.bridge._constants import UNREACHED, Constants, extremum
from pysave.formulations._named import is_limit, name_of
from pysave.formulations._pairs import lifted, take_conditions
from pysave.modelling._linear import as_number
from pysave.modelling._pairs import CONSTANT_SLACK, Condition, Range, cannot_hold, owners
from pysave.modelling._terms import TermReader


class Match(NamedTuple):
    """The row is ≥ 0 at the variable's lower bound, ≤ 0 at its upper bound, and 0 between."""

    block: Any
    variable: Any
    row: Any


class Matching:
    """Making one restates the model, which keeps every condition but the `matches`.

    Attributes
    ----------
    equalities, free
        The model's equalities, and the variables that are in no match.
    partners
        For an equality that stood in a pair, the free variable that it stood with.
    sides
        The inequalities that an MCP can hold on the side: bounds, and what fixed variables leave.
    is_square
        Whether there is nothing else, nothing to minimise, and an equality for each free variable.
    """

    def __init__(self, model: Any) -> None:
        self.matches: list[Match] = []
        self.sides: list[Any] = []
        self.partners = ComponentMap()
        _drop_unreached(model)
        self._reader = reader = TermReader()
        self._implied: dict[int, list[float]] = {}  # bounds that a pair's row enforces
        pairs = [_simple(Condition.of(reader, c)) for c in take_conditions(model)]
        owned, settled = owners(pairs), []
        for k, pair in enumerate(pairs):
            if k in owned:
                self._own(pair.component, reader.variables[owned[k]], pair.on_variables[owned[k]])
            elif (way := pair.settled) is not None:
                settled.append((pair, way))
            else:
                self._lift(pair.component, pair.readings[0])
        others = self._sort(model)
        self._count(model, [reader.expression(way.row) for _, way in settled])
        plain = not others and all(is_fixed(o.expr) for o in active(model, pyo.Objective))
        redundant = len(self.free) == len(self.equalities)
        for pair, way in settled:
            self._settle(pair, way, redundant and plain)
        self._count(model, [])
        self._free_of_implied_bounds()
        variables = [*self.free, *(match.variable for match in self.matches)]
        self.is_square = (
            plain
            and len(self.free) == len(self.equalities)
            and all(variable.is_continuous() for variable in variables)
        )

    def name(self, equality: Any) -> str:
        return name_of(equality.parent_block() if equality in self.partners else equality)

    def _own(self, block: Any, variable: Any, way: Range) -> None:
        if not variable.is_continuous():
            self._lift(block, way)
            return
        lower, upper = (None if end is None else end.get(0, 0.0) for end in (way.lower, way.upper))
        if lower is not None and upper is not None and lower > upper:
            raise cannot_hold(block)
        own = _beyond(variable.bounds, (lower, upper))
        if own != (None, None) and (lower, upper) != (None, None):
            block.bound = pyo.Constraint(expr=(own[0], variable, own[1]))
        row = self._reader.expression(way.row)
        if lower is upper is None:  # an equality, which leaves the variable its own bounds
            block.c = pyo.Constraint(expr=(row, 0))
            self.partners[block.c] = variable
            return
        variable.domain, variable.bounds = pyo.Reals, (lower, upper)
        self.matches.append(Match(block, variable, row))
        if lower is None or upper is None:
            self._imply(row if upper is None else -row)

    def _lift(self, block: Any, way: Range) -> None:
        for pair in lifted(self._reader, block, way):
            self.matches.append(Match(*pair))
            self._imply(pair.expression)

    def _imply(self, nonnegative: Any) -> None:
        row = generate_standard_repn(nonnegative, quadratic=False)
        if row.is_linear() and len(row.linear_vars) == 1:
            (a,), (variable,) = row.linear_coefs, row.linear_vars
            ends = self._implied.setdefault(id(variable), [-math.inf, math.inf])
            ends[0 if a > 0 else 1] = -row.constant / a

    def _sort(self, model: Any) -> bool:
        """List the bounds among the inequalities, and return whether there are others."""
        others = bool(active(model, pyo.SOSConstraint))
        for c in active(model, pyo.Constraint):
            lower, body, upper = c.to_bounded_expression(True)
            if is_fixed(body) and c not in self.partners:
                ends = _beyond((lower, upper), (pyo.value(body),) * 2)
                if any(e is not None and abs(e - pyo.value(body)) > CONSTANT_SLACK for e in ends):
                    raise cannot_hold(c)
                c.deactivate()
            elif lower is upper is None:
                c.deactivate()
            elif body.is_variable_type() and (lower != upper or is_limit(c)):
                self.sides.append(c)
            elif lower != upper:
                others = True
        return others

    def _count(self, model: Any, spare: list[Any]) -> None:
        rows = active(model, pyo.Constraint)
        sides = set(map(id, self.sides))
        self.equalities = [c for c in rows if c.lb == c.ub and id(c) not in sides]
        bodies = [*(c.body for c in rows), *(match.row for match in self.matches), *spare]
        used = {id(v) for body in bodies for v in identify_variables(body, include_fixed=False)}
        used |= set(map(id, self.partners.values()))
        used -= {id(match.variable) for match in self.matches}
        self.free = list({id(v): v for v in active(model, pyo.Var) if id(v) in used}.values())

    def _settle(self, pair: Condition, way: Range, redundant: bool) -> None:
        """State a pair of which one side is a number. The rest may be square without it."""
        block, row = pair.component, self._reader.expression(way.row)
        lower, upper = way.room(block)
        if (number := as_number(way.row)) is not None:
            if not lower - CONSTANT_SLACK <= number <= upper + CONSTANT_SLACK:
                raise cannot_hold(block)
        elif lower == upper and redundant:  # as when a price is fixed as the numeraire
            self.matches.append(Match(block, _pinned(block), row))
        elif lower == upper:
            block.c = pyo.Constraint(expr=(row, 0))
        elif 0 in (lower, upper) and redundant:
            block.c = pyo.Constraint(expr=(lower, row, upper))
            self.sides.append(block.c)
        elif 0 in (lower, upper):
            self._lift(block, Range({} if lower == 0 else None, way.row, {} if lower else None, {}))

    def _free_of_implied_bounds(self) -> None:
        """Drop the bounds that pairs enforce anyway, and make others the free variables' own."""
        free, sides = set(map(id, self.free)), []
        for c in self.sides:
            if id(variable := c.body) in free and variable.is_continuous():
                lower, upper = _beyond((c.lb, c.ub), variable.bounds)
                variable.lb = variable.lb if lower is None else lower
                variable.ub = variable.ub if upper is None else upper
                c.deactivate()
            else:
                sides.append(c)
        self.sides = sides
        for variable in self.free:
            if id(variable) in self._implied and variable.is_continuous():
                bounds = _beyond(variable.bounds, self._implied[id(variable)])
                variable.domain, variable.bounds = pyo.Reals, bounds


def _drop_unreached(model: Any) -> None:
    """Write min(a, c) as a where the constant c is infinite or as good as that. Likewise max."""
    constants = Constants(())

    def restated(expression: Any) -> Any:
        while True:
            plain = {}
            for node in below(expression):
                if (found := extremum(node)) and len(found[1]) == 2:
                    sign = -1 if found[0] == "max" else 1
                    for one, other in found[1], found[1][::-1]:
                        if (constants.of(one) or 0) * sign >= UNREACHED:
                            plain[id(node)] = other
            if not plain:
                return expression
            expression = replace_expressions(expression, plain)

    for pair in active(model, Complementarity):
        pair._args = tuple(map(restated, pair._args))
    for constraint in active(model, pyo.Constraint):
        if (expression := restated(constraint.expr)) is not constraint.expr:
            constraint.set_value(expression)


def _simple(pair: Condition) -> Condition:
    """Leave out the readings whose ends move, since a variable's bounds cannot."""
    ways = {
        column: way
        for column, way in pair.on_variables.items()
        if not any(any(end or ()) for end in (way.lower, way.upper))
    }
    return pair._replace(on_variables=ways)


def _beyond(bounds: Any, known: Any) -> tuple[float | None, float | None]:
    """Return those of the bounds that are tighter than the known ones."""
    lower, upper = (
        own if own is not None and (other is None or sign * own > sign * other) else None
        for sign, own, other in zip((1, -1), bounds, known, strict=True)
    )
    return lower, upper


def _pinned(block: Any) -> Any:
    """Return a variable with equal bounds: the pair's own fixed one, if it is in plain sight."""
    for side in block._args:
        for part in (side, *getattr(side, "args", ())):
            if getattr(part, "fixed", False):
                part.unfix()
                part.domain, part.bounds = pyo.Reals, (part.value, part.value)
                return part
    block.v = pyo.Var(bounds=(0, 0), initialize=0)
    return block.v
