"""A model's conditions as a square system: one row, and one pair of bounds, for each unknown."""

import math
from typing import Any

import numpy as np
from pyomo.core.expr import relational_expr as relations
from scipy import sparse
from scipy.sparse import csgraph

from pysave._errors import InputError
from pysave.bridge._components import below
from pysave.modelling._linear import (
    FACTOR,
    Form,
    as_number,
    constant_size,
    minus,
    pruned,
    shortened,
    total,
)
from pysave.modelling._pairs import CONSTANT_SLACK, Condition, Range, cannot_hold, freedom, owners
from pysave.modelling._sides import ZERO, Sides

Row = Form | tuple[int, int]  # a form, or two sides of which the second is taken from the first

_FREE = -math.inf, math.inf
_LISTED = 8  # names in a message


class System:
    """The rows of a model. A variable that owns no pair is free, and takes one of `equalities`."""

    def __init__(self, constraints: list[Any], pairs: list[Any], reader: Sides) -> None:
        self.reader = reader
        self.rows: dict[int, Row] = {}  # by the column of the variable that owns the pair
        self.pairs: dict[int, Any] = {}  # the component behind each of those rows
        self.bounds: dict[int, tuple[float, float]] = {}
        self.equalities: list[tuple[Any, Row]] = []
        self.limits: dict[int, tuple[float, float]] = {}  # bounds that belong to no pair
        self._ends: dict[int, tuple[Form | None, Form | None]] = {}
        self._spare: list[tuple[Any, Form]] = []  # equalities that fixed variables leave behind
        for constraint in constraints:
            self._constraint(constraint)
        self._pairs([Condition.of(reader, pair) for pair in pairs if not self._took(pair)])
        if not reader.variables:
            raise InputError("The model has no active condition with a variable that is not fixed.")
        self._square()
        for column, variable in reader.variables.items():
            if (box := reader.box(variable)) != _FREE and box != self.bounds.get(column):
                self._limits(column, variable)

    def _constraint(self, constraint: Any) -> None:
        reader, expression = self.reader, constraint.expr
        sides = [None if node is None else reader.index[id(node)] for node in expression.args]
        is_equality = isinstance(expression, relations.EqualityExpression)
        if is_equality:
            left, right = (reader.index[id(node)] for node in expression.args)
            if reader.widths[left] <= 0:  # Python may have swapped the sides
                left, right = right, left
            if reader.widths[left] > 0:
                self.equalities.append((constraint, (left, right)))
                return
        forms: list[Any] = [None if side is None else reader.form_of(side) for side in sides]
        if len(forms) == 3:
            way = Range(forms[0], forms[1], forms[2], {})
        elif is_equality:
            way = Range({}, minus(*forms), {}, {})
        else:
            way = Range({}, minus(forms[1], forms[0]), None, {})
        lower, row, upper, _ = way.finite(constraint)
        gaps = [
            as_number(minus(a, b))
            for a, b in ((row, lower), (upper, row))
            if a is not None and b is not None
        ]
        is_row = lower is not None and lower == upper
        # A row stays one if its variables have the coefficient 0, or the model would not be square.
        if None not in gaps and not (is_row and freedom(expression) == 2):
            if any(gap and gap < -CONSTANT_SLACK for gap in gaps):
                raise cannot_hold(constraint)
        elif is_row:
            self.equalities.append((constraint, minus(row, lower or {})))
        else:
            raise InputError(
                f"{constraint.name} is the inequality {shortened(expression)}, which has no "
                "partner. Pair it with a multiplier in a Complementarity, or deactivate it."
            )

    def _took(self, pair: Any) -> bool:
        """Take a pair that bounds a bare variable by numbers, and that no other variable could own.

        Most pairs are such, and they need no forms.
        """
        reader, index, (first, second) = self.reader, self.reader.index, pair._args
        numbers, bare, widths = reader.numbers, reader.bare, reader.widths
        lower: float | None
        upper: float | None
        for side, other in ((first, second), (second, first)):
            if type(side) is type(other) is relations.InequalityExpression:
                (a, b), (c, d) = side.args, other.args
                low, high, less, more = index[id(a)], index[id(b)], index[id(c)], index[id(d)]
                if widths[less] + widths[more] < 2 or widths[less] < 0 or widths[more] < 0:
                    continue
                if column := bare[high]:
                    lower, upper, row = numbers[low], math.inf, (more, less)
                else:
                    column, lower, upper, row = bare[low], -math.inf, numbers[high], (less, more)
            elif (
                (k := index.get(id(other))) is None
                or widths[k] < 0
                or bare[k]
                or numbers[k] is not None
            ):
                continue
            elif type(side) is relations.InequalityExpression:
                low, high = (index[id(node)] for node in side.args)
                if column := bare[high]:
                    lower, upper = numbers[low], math.inf
                else:
                    column, lower, upper = bare[low], -math.inf, numbers[high]
                if freedom(side.arg(0 if bare[high] else 1)) == 2:  # as in 0·y ≤ x
                    return False
                row = k, ZERO
            elif type(side) is relations.RangedExpression and all(e is not None for e in side.args):
                low, body, high = (index[id(node)] for node in side.args)
                column, lower, upper, row = bare[body], numbers[low], numbers[high], (k, ZERO)
            elif reader.variables.get(column := bare[index.get(id(side), ZERO)]) is side:
                (lower, upper), row = reader.box(side), (k, ZERO)
            else:
                continue
            if column and lower is not None and upper is not None and lower < upper:
                if column in self.rows:
                    return False
                self.rows[column], self.bounds[column] = row, (lower, upper)
                self.pairs[column] = pair
                return True
        return False

    def _pairs(self, pairs: list[Condition]) -> None:
        """Give as many pairs as possible a variable of their own. Any other is an equality."""
        owned = owners(pairs, self.rows)
        settled = [k for k, pair in enumerate(pairs) if pair.settled is not None]
        others = len(self.rows) + len(self.equalities) + len(pairs) - len(settled)
        if others == len(self.reader.variables):  # the model is square without the settled ones
            for k in settled:
                owned.pop(k, None)
        for k, column in owned.items():
            self._own(pairs[k].component, column, pairs[k].on_variables[column])
        for k, pair in enumerate(pairs):
            if k not in owned:
                self._without_owner(pair)

    def _own(self, component: Any, column: int, way: Range) -> None:
        self.reader.owner, row, bounds = component, way.row, []
        for bound, sign in ((way.lower, 1.0), (way.upper, -1.0)):
            number = None if bound is None else as_number(bound)
            if bound is not None and number is None:  # it moves, so it gets a multiplier
                excess = total((-sign, way.body), (sign, bound))
                multiplier = self.reader.auxiliary("a bound in", 0.0, excess, own=0.0)
                row = total((1.0, row), (-sign, multiplier))
            bounds.append(-sign * math.inf if number is None else number)
        self.rows[column], self.bounds[column] = row, (bounds[0], bounds[1])
        self._ends[column], self.pairs[column] = (way.lower, way.upper), component

    def _without_owner(self, pair: Condition) -> None:
        self.reader.owner = pair.component
        if (way := pair.settled) is None:
            # The row stands outside the kinks too, where a huge constant would swamp the rest.
            way = min(pair.readings, key=lambda way: constant_size(way.row))
            same = way.lower is not None and way.lower == way.upper
            row = minus(way.body, way.lower or {}) if same else way.as_equality(self.reader)
            self.equalities.append((pair.component, row))
            width = {} if way.lower is None or way.upper is None else minus(way.upper, way.lower)
            if as_number(pruned(width)) is None:  # the ends move, and may pass each other
                self._checked(width, 0, math.inf)
            return
        lower, upper = way.room(pair.component)
        if lower == upper:
            self._spare.append((pair.component, way.row))
        elif 0 in (lower, upper):
            self._checked(way.row, lower, upper)

    def _checked(self, row: Form, lower: float, upper: float, what: str = "the condition") -> None:
        """Have the answer checked for lower ≤ row ≤ upper."""
        (column,) = self.reader.auxiliary(what, -math.inf, row)
        self.limits[column] = lower, upper

    def _square(self) -> None:
        free = [column for column in self.reader.variables if column not in self.rows]
        if len(free) > len(self.equalities):
            self._fix_pinned(free)
        if len(free) == len(self.equalities):  # as when a price is fixed as the numeraire
            for component, row in self._spare:
                self.reader.owner = component
                self._checked(row, 0, 0)
            return
        self.equalities += self._spare
        if len(free) != len(self.equalities):
            raise self._not_square(free)

    def _fix_pinned(self, free: list[int]) -> None:
        """Give a variable with equal bounds and no pair the equality that fixes it."""
        for column in free:
            self.reader.owner = variable = self.reader.variables[column]
            lower, upper = self.reader.bounds(variable)
            if lower is not None and lower == upper:
                self.equalities.append((variable, minus({column: 1.0}, lower)))

    def _not_square(self, free: list[int]) -> InputError:
        place = {column: j for j, column in enumerate(free)}
        place |= {own: place[column] for column, own in self.reader.absolutes.items()}
        incidence = sparse.lil_array((len(self.equalities), len(free)))
        column_of = {id(variable): column for column, variable in self.reader.variables.items()}
        for i, (part, row) in enumerate(self.equalities):
            keys = row if isinstance(row, dict) else minus(*map(self.reader.form_of, row))
            if self.reader.opaque.size:  # the forms do not show which variables an operation holds
                stated = getattr(part, "_args", None) or [getattr(part, "expr", part)]
                keys = {column_of.get(id(node), 0): 1.0 for side in stated for node in below(side)}
            incidence[i, sorted({place[k % FACTOR] for k in keys if k % FACTOR in place})] = 1
        matched = csgraph.maximum_bipartite_matching(incidence.tocsr(), "column")
        if len(free) > len(self.equalities):
            left = [self.reader.variables[free[j]] for j in np.setdiff1d(range(len(free)), matched)]
            kind, remedy = "variables", "Give each a pair or an equality, or fix it"
        else:
            left = [self.equalities[i][0] for i in np.flatnonzero(matched < 0)]
            kind, remedy = "rows", "Deactivate what is redundant, or add or unfix a variable"
        names = ", ".join(part.name for part in left[:_LISTED]) + ", ..." * (len(left) > _LISTED)
        return InputError(
            f"The model is not square: it has {len(self.reader.variables):,} variables and "
            f"{len(self.rows) + len(self.equalities):,} rows. These {kind} are left over: {names}. "
            f"{remedy}."
        )

    def _limits(self, column: int, variable: Any) -> None:
        self.reader.owner = variable
        ends, paired = self.reader.bounds(variable), self._ends.get(column, (None, None))
        if ends == paired:
            return
        limits, bounds = [-math.inf, math.inf], self.bounds.get(column, (-math.inf, math.inf))
        for k, sign in enumerate((1.0, -1.0)):
            if (bound := ends[k]) is None or bound == paired[k]:
                continue
            if (number := as_number(bound)) == sign * math.inf:
                raise InputError(f"{variable.name} has the bound {number}, which no number meets.")
            if number is None:
                self._checked(total((sign, {column: 1.0}), (-sign, bound)), 0, math.inf)
            elif sign * number > min(sign * bounds[1 - k], sign * limits[1 - k]):
                # Nothing lies within both bounds, so no answer may be moved onto this one.
                low, high = (number, math.inf) if sign > 0 else (-math.inf, number)
                self._checked({column: 1.0}, low, high, "the bound of")
            elif sign * number > sign * bounds[k]:
                limits[k] = number
        if limits != [-math.inf, math.inf]:
            self.limits[column] = limits[0], limits[1]
