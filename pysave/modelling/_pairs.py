"""The two sides of a Complementarity. Pyomo's own standard form drops or rejects some."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol

import numpy as np
from pyomo.core.expr import relational_expr as relations

from pysave._errors import InputError
from pysave.bridge._components import below
from pysave.modelling._affine import Columns
from pysave.modelling._linear import FACTOR, Form, as_number, minus, pruned, total

CONSTANT_SLACK = 1e-9  # by which a condition without variables may miss, as in the bridge
_NO_SIDE = {bool, np.bool_, tuple, list, type(None)}


class Reader(Protocol):
    """What gives the forms of a pair's expressions, and of a variable's bounds."""

    variables: dict[int, Any]  # by column

    def form(self, node: Any) -> Form: ...

    def bounds(self, variable: Any) -> tuple[Form | None, Form | None]: ...


class Range(NamedTuple):
    """lower ≤ body ≤ upper ⊥ row. The row is ≥ 0 at the lower end, ≤ 0 at the upper, else 0."""

    lower: Form | None
    body: Form
    upper: Form | None
    row: Form

    def finite(self, component: Any) -> "Range":
        """Return the same condition without infinite constants, or raise if it can never hold."""
        lower, body, upper, row = self
        low = -math.inf if lower is None else lower.get(0, 0.0)
        high = math.inf if upper is None else upper.get(0, 0.0)
        middle, push = body.get(0, 0.0), row.get(0, 0.0)
        if not (low < math.inf and high > -math.inf) or math.isnan(middle) or math.isnan(push):
            raise cannot_hold(component)
        if math.isinf(middle) and not low <= middle <= high:
            raise cannot_hold(component)
        if math.isinf(middle):  # it reaches neither end
            low, high, body = -math.inf, math.inf, body | {0: 0.0}
        lower, upper = None if math.isinf(low) else lower, None if math.isinf(high) else upper
        if lower is not None and upper is not None:
            width = as_number(pruned(minus(upper, lower))) or 0.0
            if width < -CONSTANT_SLACK * abs(low):
                raise InputError(
                    f"{component.name} has a range whose lower end exceeds its upper end by "
                    f"{-width:.8g}, so it cannot hold. Change the ends, or deactivate it."
                )
            upper = lower if width < 0 else upper
        if math.isinf(push):  # it holds the body at one end
            lower = upper = lower if push > 0 else upper
            if lower is None:
                raise cannot_hold(component)
            row = row | {0: 0.0}
        return Range(lower, body, upper, row)

    def on_variable(self, reader: Reader) -> "Range | None":
        """Return the same condition with a bare variable as its body, if it can be so stated."""
        keys = [key for key in self.body if key % FACTOR]
        if len(keys) != 1 or keys[0] not in reader.variables or not self.body[keys[0]]:
            return None
        if self.body == (bare := {keys[0]: 1.0}):
            return self
        shift = dict(self.body)
        slope = shift.pop(keys[0])
        lower, upper = (
            None if end is None else {key: v / slope for key, v in minus(end, shift).items()}
            for end in (self.lower, self.upper)
        )
        if slope > 0:
            return Range(lower, bare, upper, self.row)
        return Range(upper, bare, lower, total((-1.0, self.row)))

    def as_equality(self, reader: Columns) -> Form:
        """Return body − clip(body − row, lower, upper), which is 0 exactly where it holds."""
        row, moved = self.row, minus(self.body, self.row)
        if self.lower is not None:
            row = minus(row, reader.positive_part(minus(self.lower, moved)))
        if self.upper is not None:
            row = total((1.0, row), (1.0, reader.positive_part(minus(moved, self.upper))))
        return row

    def room(self, component: Any) -> tuple[float, float]:
        """Return the least and the greatest value of the row, where all else is a number."""
        body = self.body.get(0, 0.0)
        above = math.inf if self.lower is None else body - self.lower.get(0, 0.0)
        under = math.inf if self.upper is None else self.upper.get(0, 0.0) - body
        if min(above, under) < -CONSTANT_SLACK:
            raise cannot_hold(component)
        return 0.0 if under > 0 else -math.inf, 0.0 if above > 0 else math.inf


class Condition(NamedTuple):
    """A Complementarity, as it has been read."""

    component: Any
    readings: list[Range]
    on_variables: dict[int, Range]  # the same, by the column of a variable that could own it

    @classmethod
    def of(cls, reader: Reader, component: Any) -> "Condition":
        ways = [way.finite(component) for way in _readings(reader, component)]
        on_variables: dict[int, Range] = {}
        for way in ways:
            if (simple := way.on_variable(reader)) is not None:
                on_variables.setdefault(next(iter(simple.body)), simple)
        return cls(component, ways, on_variables)

    @property
    def settled(self) -> Range | None:
        """A reading whose body and ends are numbers, as after a variable was fixed."""
        for way in self.readings:
            if all(form is None or not any(form) for form in way[:3]):
                return way
        return None


def owners(pairs: list[Condition], claimed: Iterable[int] = ()) -> dict[int, int]:
    """Return, by a pair's position, the column of its own variable, for as many as possible."""
    sharing = defaultdict(list)
    for k, pair in enumerate(pairs):
        if len(pair.on_variables) > 1:
            for column in pair.on_variables:
                sharing[column].append(k)
    owned: dict[int, int] = {}
    taken = set(claimed)
    for first in sorted(range(len(pairs)), key=lambda k: _urgency(pairs[k])):
        waiting = [first]
        while waiting:  # a pair that loses one of its two variables takes the other at once
            pair = pairs[k := waiting.pop()]
            choices = [column for column in pair.on_variables if column not in taken]
            if choices and k not in owned:
                column = owned[k] = min(choices, key=lambda c: _is_shifted(pair.on_variables[c]))
                taken.add(column)
                waiting += sharing.get(column, ())
    return owned


def _urgency(pair: Condition) -> tuple[bool, int, bool]:
    """Pairs with no choice choose first, and those that a fixed variable has settled last."""
    ways = pair.on_variables.values()
    return pair.settled is not None, len(ways), all(map(_is_shifted, ways))


def _is_shifted(way: Range) -> bool:
    """In capacity − output ≥ 0 ⊥ rent ≥ 0, the pair is the rent's."""
    return way.lower is None or any(way.lower.values())


def cannot_hold(component: Any) -> InputError:
    return InputError(
        f"{component.name} cannot hold at the values of its fixed variables and Params. "
        "Change them, or deactivate it."
    )


def sides_of(pair: Any) -> tuple[Any, Any]:
    first, second = pair._args
    if type(first) in _NO_SIDE or type(second) in _NO_SIDE:
        raise InputError(
            f"{pair.name} has a side that is no Pyomo expression, or holds no variable. Write a "
            "range as pyo.inequality(lower, body, upper), and leave a pair out with Skip."
        )
    return first, second


def _readings(reader: Reader, pair: Any) -> list[Range]:
    """Return the equivalent ways to read a pair: one, or one with each side as the body.

    How it is typed decides, so that an infinite Param means what a very large one does.
    """
    first, second = sorted(sides_of(pair), key=lambda side: not _is_relation(side))
    if not _is_relation(first):
        return _between_expressions(reader, pair, first, second)
    if _is_relation(second):
        return _between_relations(reader, pair, first, second)
    one, row = _relation(reader, first), reader.form(second)
    if _is_variable(second) and isinstance(first, relations.EqualityExpression):
        return [Range(None, row, None, one.body)]
    if not isinstance(first, relations.InequalityExpression):
        return [one._replace(row=row)]
    if _is_variable(second):
        return _with_own_bounds(reader, pair, first, second)
    left, right = map(reader.form, first.args)
    if _is_upper_bound(first):
        return [Range(None, left, right, row)]
    return [Range({}, minus(right, left), None, row)]


def _relation(reader: Reader, side: Any) -> Range:
    """Return a relation's body and ends, without a row."""
    forms: list[Any] = [None if node is None else reader.form(node) for node in side.args]
    if isinstance(side, relations.RangedExpression):
        return Range(forms[0], forms[1], forms[2], {})
    if isinstance(side, relations.EqualityExpression):
        return Range({}, minus(*forms), {}, {})
    return Range({}, minus(forms[1], forms[0]), None, {})


def _is_relation(side: Any) -> bool:
    return isinstance(side, relations.RelationalExpression)


def _is_variable(side: Any) -> bool:
    return hasattr(side, "is_variable_type") and side.is_variable_type()


def _is_upper_bound(inequality: Any) -> bool:
    """Return whether a ≤ b bounds a from above. Otherwise it bounds b − a from below."""
    left, right = map(freedom, inequality.args)
    return left > right


def freedom(side: Any) -> int:
    """Return 2 if the side holds a free variable, 1 if it holds only fixed ones, and else 0."""
    level = 0
    for variable in filter(_is_variable, below(side)):
        if not variable.fixed:
            return 2
        level = 1
    return level


def _slack(side: Range) -> Form | None:
    """Return what a relation keeps from being negative, or None if it has two finite ends."""
    if side.upper is None or side.upper.get(0) == math.inf:
        return minus(side.body, {0: -math.inf} if side.lower is None else side.lower)
    if side.lower is None or side.lower.get(0) == -math.inf:
        return minus(side.upper, side.body)
    return None


def _between_slacks(a: Form, b: Form) -> list[Range]:
    return [Range({}, a, None, b), Range({}, b, None, a)]


def _between_relations(reader: Reader, pair: Any, *sides: Any) -> list[Range]:
    ranges = [_relation(reader, side) for side in sides]
    a, b = map(_slack, ranges)
    if a is not None and b is not None:
        return _between_slacks(a, b)
    for side, own, other in zip(sides, ranges, (b, a), strict=True):
        if isinstance(side, relations.EqualityExpression) and other and other.get(0) == math.inf:
            return [Range(None, other, None, own.body)]
    raise InputError(
        f"{pair.name} pairs {sides[0]} with {sides[1]}, which has more than two bounds. Pyomo "
        "would drop half of it, or refuse it. Pair two inequalities, or a range or an equality "
        "with a bare expression."
    )


def _with_own_bounds(reader: Reader, pair: Any, inequality: Any, variable: Any) -> list[Range]:
    """Read an inequality that is paired with a bare variable."""
    slack, bare = _relation(reader, inequality).body, reader.form(variable)
    lower, upper = reader.bounds(variable)
    if lower is upper is None:
        return _between_slacks(slack, minus({}, bare) if _is_upper_bound(inequality) else bare)
    if (own := _slack(Range(lower, bare, upper, {}))) is not None:
        return _between_slacks(own, slack)
    raise InputError(
        f"{pair.name} pairs an inequality with {variable.name}, which has two bounds, and so has "
        "three. Pair the variable with a bare expression, or with the inequality name one bound, "
        f"as in {variable.name} >= 0."
    )


def _between_expressions(reader: Reader, pair: Any, *sides: Any) -> list[Range]:
    found = []
    for side, other in (sides, sides[::-1]):
        if _is_variable(side):
            lower, upper = reader.bounds(side)
            found.append(Range(lower, reader.form(side), upper, reader.form(other)))
    if not found:
        raise InputError(
            f"{pair.name} pairs two expressions without any bound. Make one of them a variable or "
            "a range, or make both inequalities."
        )
    # Two bare variables are two different conditions. The first with a bound is meant.
    return [next((r for r in found if r.lower is not None or r.upper is not None), found[0])]
