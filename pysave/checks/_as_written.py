"""Whether a Pyomo model's own pairs, constraints and bounds hold at a point.

This shares no code with the reader of models, so that a slip there cannot pass as a solution. Each
condition is stated as l ≤ e ≤ u ⊥ f, and its error is the natural residual median(e − u, f, e − l),
with each of the three divided by the size of its own terms.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    RelationalExpression,
)
from pyomo.mpec import Complementarity

from pysave.checks._terms import Sized, Terms
from pysave.checks._tolerances import SLACK

_LISTED = 3  # rows in a message
_ROUNDING = 1e-12  # of a row's terms: what is allowed however small tol is
_NOISE = 1e-13  # of the largest unknown: a smaller error in any unknown is the rounding of a solve
_SCALES = 1.0, 1e6  # within which the largest unknown counts, so that a runaway excuses nothing

# A difference as a share of its terms, which decides, and as it is, which is shown.
Gap = tuple[float, float]
_OPEN: Gap = math.inf, math.inf
_NO_VALUE: Gap = math.nan, math.nan


def faults(model: Any, variables: Sequence[Any], values: Sequence[float], tol: float) -> str | None:
    """Return a sentence on the worst rows that do not hold where the variables have the values."""
    allowed = max(SLACK * tol, _ROUNDING)
    scale = min(max(_SCALES[0], *map(abs, values)), _SCALES[1])
    judge = _Judge(Terms(variables, values, _NOISE * scale / allowed))
    broken = [
        (math.inf if math.isnan(share) else share, amount, component)
        for component, (share, amount) in judge.errors(model, variables)
        if not share <= allowed
    ]
    if not broken:
        return None
    broken.sort(key=lambda fault: -fault[0])
    worst = "; ".join(judge.described(part, amount) for _, amount, part in broken[:_LISTED])
    more = f"; and {len(broken) - _LISTED:,} more" if len(broken) > _LISTED else ""
    return f"The point is no solution of the model as it is written: {worst}{more}."


class _Judge:
    def __init__(self, terms: Terms) -> None:
        self._terms, self._of = terms, terms.of
        self._domains: dict[int, tuple[float, float]] = {}

    def errors(self, model: Any, variables: Sequence[Any]) -> Iterator[tuple[Any, Gap]]:
        for constraint in model.component_data_objects(pyo.Constraint, active=True):
            yield constraint, _error(*self._room(constraint.expr))
        for pair in model.component_data_objects(Complementarity, active=True):
            yield pair, self._pair(*pair._args)
        for variable in variables:
            value, (lower, upper) = self._of(variable), self._bounds(variable)
            if not lower[0] <= value[0] <= upper[0]:
                yield variable, _error(_gap(value, lower), _gap(upper, value))

    def described(self, component: Any, amount: float) -> str:
        if component.ctype is pyo.Var:
            return f"{component.name} is outside its bounds by {amount:.3g}"
        if not math.isnan(amount):
            return f"{component.name} is off by {amount:.3g}"
        sides = component._args if component.ctype is Complementarity else [component.expr]
        cause = self._terms.without_value(sides)
        return f"{component.name} has no value" + (f", since {cause} has none" if cause else "")

    def _pair(self, first: Any, second: Any) -> Gap:
        if type(first) is type(second) is InequalityExpression:
            return _error(self._slack(first), _OPEN, self._slack(second))
        if isinstance(second, RelationalExpression):
            first, second = second, first
        if isinstance(second, RelationalExpression):
            return _both(self._room(first), self._room(second))
        if not isinstance(first, RelationalExpression):
            if not _is_variable(first) or (
                _is_variable(second) and self._is_free(first) and not self._is_free(second)
            ):
                first, second = second, first
            return _error(*self._own_room(first), self._row(second))
        if not isinstance(first, InequalityExpression):
            return _error(*self._room(first), self._row(second))
        if _is_variable(second) and not self._is_free(second):
            return _both(self._room(first), self._own_room(second))
        left, right = map(self._terms.freedom, first.args)
        if left > right:  # an upper bound on what stands at the left
            return _error(_OPEN, self._slack(first), self._row(second))
        return _error(self._slack(first), _OPEN, self._row(second))

    def _slack(self, inequality: Any) -> Gap:
        left, right = inequality.args
        return _gap(self._of(right), self._of(left))

    def _row(self, node: Any) -> Gap:
        return _gap(self._of(node), (0.0, 0.0))

    def _room(self, relation: Any) -> tuple[Gap, Gap]:
        """Return e − l and u − e."""
        if isinstance(relation, RangedExpression):
            low, body, high = relation.args
            return (
                _OPEN if low is None else _gap(self._of(body), self._of(low)),
                _OPEN if high is None else _gap(self._of(high), self._of(body)),
            )
        gap = self._slack(relation)
        return gap, (-gap[0], -gap[1]) if isinstance(relation, EqualityExpression) else _OPEN

    def _own_room(self, variable: Any) -> tuple[Gap, Gap]:
        value, (lower, upper) = self._of(variable), self._bounds(variable)
        return _gap(value, lower), _gap(upper, value)

    def _is_free(self, variable: Any) -> bool:
        lower, upper = self._bounds(variable)
        return lower[0] == -math.inf and upper[0] == math.inf

    def _bounds(self, variable: Any) -> tuple[Sized, Sized]:
        if (ends := self._domains.get(id(domain := variable._domain))) is None:
            low, high = domain.bounds()
            ends = -math.inf if low is None else low, math.inf if high is None else high
            self._domains[id(domain)] = ends
        lower, upper = (ends[0], 0.0), (ends[1], 0.0)
        if variable._lb is not None:
            lower = max(self._of(variable._lb), lower)
        if variable._ub is not None:
            upper = min(self._of(variable._ub), upper)
        return lower, upper


def _is_variable(side: Any) -> bool:
    return getattr(side, "ctype", None) is pyo.Var


def _gap(larger: Sized, smaller: Sized) -> Gap:
    gap, size = larger[0] - smaller[0], larger[1] + smaller[1]
    return gap / size if 0 < size < math.inf else gap, gap


def _both(one: tuple[Gap, Gap], other: tuple[Gap, Gap]) -> Gap:
    """Return the error of two relations that must hold, one of them as an equality."""
    if any(math.isnan(gap[0]) for gap in (*one, *other)):
        return _NO_VALUE
    return _error(min(one), _OPEN, min(other))


def _error(above: Gap, below: Gap, row: Gap | None = None) -> Gap:
    """Return the natural residual, or by how much an end is passed if that is more."""
    if math.isnan(above[0]) or math.isnan(below[0]):
        return _NO_VALUE
    if row is None:
        residual = 0.0, 0.0
    elif math.isnan(row[0]):
        return _NO_VALUE
    else:
        residual = min(row, above) if row[0] > 0 else min((-row[0], -row[1]), below)
    passed = min(above, below)
    return max(residual, (-passed[0], -passed[1]))
