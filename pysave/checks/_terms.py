"""The value of a Pyomo expression at a point, with the size of its terms.

The size is what rounding errors are proportional to. A sum has that of its largest term, a product
that of its factors multiplied, and f(a) has |f(a)| + |f′(a)| times the size of a. Each node is
evaluated once, and the stack is a list, so neither sharing nor depth is a limit.
"""

import math
from collections.abc import Sequence
from typing import Any

from pyomo.common.numeric_types import native_numeric_types, native_types
from pyomo.core.expr import numeric_expr as nodes

Sized = tuple[float, float]  # a value, which is NaN if there is none, and the size of its terms

# Of an argument's size, for the difference quotient that stands for f′. It is long, since near a
# pole the tangent is steep enough to excuse any error.
_STEP = 1e-3
_TIE = 1e-7  # of a term's size, within which rounding may have decided a comparison
_ROUNDING = 1e-15  # of an argument's size, by which it may lie outside a function's domain
_LARGE, _DEGREE = 1e15, 20  # within which a power cannot overflow
_NONE: Sized = math.nan, 0.0


class Terms:
    """The `variables` have the `values`, and others their own. `floor` adds to their sizes."""

    def __init__(self, variables: Sequence[Any], values: Sequence[float], floor: float) -> None:
        self._floor = floor
        self._known: dict[int, Sized] = {
            id(variable): (value, abs(value) + floor)
            for variable, value in zip(variables, values, strict=True)
        }

    def of(self, node: Any) -> Sized:
        known = self._known
        if (found := known.get(id(node))) is not None:
            return found
        if type(node) in native_types or not node.is_expression_type():
            return self._leaf(node)
        stack: list[tuple[Any, Any, list[Sized]]] = [(node, iter(_arguments(node)), [])]
        while stack:
            node, waiting, done = stack[-1]
            for child in waiting:
                if (found := known.get(id(child))) is not None:
                    done.append(found)
                elif (kind := type(child)) in native_numeric_types:
                    done.append((child, abs(child)))
                elif kind is nodes.MonomialTermExpression and (found := self._monomial(child)):
                    done.append(found)
                elif kind in native_types or not child.is_expression_type():
                    done.append(self._leaf(child))
                else:
                    known[id(child)] = _NONE  # for now, in case it contains itself
                    stack.append((child, iter(_arguments(child)), []))
                    break
            else:
                stack.pop()
                found = known[id(node)] = _combined(node, done)
                if stack:
                    stack[-1][2].append(found)
        return known[id(node)]

    def freedom(self, node: Any) -> int:
        """Return 2 if it holds a free variable, 1 if it holds only fixed ones, and else 0."""
        if type(node) in native_types:
            return 0
        level, waiting, visited = 0, [node], set()
        while waiting and level < 2:
            part = waiting.pop()
            if type(part) in native_types or id(part) in visited:
                continue
            visited.add(id(part))
            if part.is_variable_type():
                level = 1 if part.fixed else 2
            elif part.is_expression_type():
                waiting.extend(part.args)
        return level

    def without_value(self, parts: Sequence[Any]) -> str | None:
        """Return the name of the innermost component among the parts that has no value."""
        name, visited = None, set()
        while True:
            lacking = (p for p in parts if id(p) not in visited and math.isnan(self.of(p)[0]))
            if (part := next(lacking, None)) is None or type(part) in native_types:
                return name
            visited.add(id(part))
            name = part.name if part.is_component_type() else name
            parts = _arguments(part) if part.is_expression_type() else ()

    def _monomial(self, node: Any) -> Sized | None:
        """Return the commonest term, a number times an unknown, without a turn on the stack."""
        weight, variable = node.args
        if type(weight) in native_numeric_types and (found := self._known.get(id(variable))):
            return None if variable.fixed else (weight * found[0], abs(weight) * found[1])
        return None

    def _leaf(self, node: Any) -> Sized:
        is_plain = type(node) in native_types
        try:
            value = float(node if is_plain else node(exception=False))
        except (TypeError, ValueError):
            return _NONE
        if is_plain:
            return value, abs(value)
        floor = self._floor if node.is_variable_type() else 0.0
        self._known[id(node)] = found = value, abs(value) + floor
        return found


def _arguments(node: Any) -> Sequence[Any]:
    """Return the node's arguments. Those of (a + b ± |a − b|)/2 are a, b, and the sign."""
    if isinstance(node, nodes.DivisionExpression):
        top, bottom = node.args
        if type(bottom) is int and bottom == 2 and _is(top, nodes.SumExpression, 3):
            a, b, last = top.args
            sign, last = (-1, last.arg(0)) if _is(last, nodes.NegationExpression, 1) else (1, last)
            if _is(last, nodes.AbsExpression, 1) and _is(
                gap := last.arg(0), nodes.SumExpression, 2
            ):
                first, second = gap.args
                same = first is a or (type(first) is type(a) is float and first == a)
                if same and _is(second, nodes.NegationExpression, 1) and second.arg(0) is b:
                    return a, b, sign
    return node.args


def _is(node: Any, kind: type, count: int) -> bool:
    return isinstance(node, kind) and node.nargs() == count  # type: ignore[attr-defined]


def _combined(node: Any, parts: list[Sized]) -> Sized:
    if isinstance(node, nodes.SumExpression):
        total = largest = 0.0
        for value, size in parts:
            total += value
            if size > largest:
                largest = size
        return total, max(largest, abs(total))
    if isinstance(node, nodes.ProductExpression):
        (a, size_a), (b, size_b) = parts
        if not a or not b:  # a coefficient of 0 drops its term, even an infinite one
            for factor, (value, size) in zip(node.args, parts, strict=True):
                if value == 0 and (size == 0 or getattr(factor, "fixed", False)):
                    return 0.0, 0.0
        return a * b, max(abs(a) * size_b, abs(b) * size_a)
    if type(node) is nodes.PowExpression and 0 < parts[0][1] * _STEP < parts[0][0] < _LARGE:
        (a, size), (p, _) = parts  # the commonest function, well away from its pole
        if type(node.arg(1)) in native_numeric_types and abs(p) < _DEGREE and a > 1 / _LARGE:
            return (result := a**p), result * (1 + abs(p) * size / a)
    if isinstance(node, nodes.NegationExpression):
        return -parts[0][0], parts[0][1]
    if node.is_named_expression_type():
        return parts[0]
    if isinstance(node, nodes.Expr_ifExpression):
        return _NONE if math.isnan(parts[0][0]) else parts[1 if parts[0][0] else 2]
    if isinstance(node, nodes.ExternalFunctionExpression):  # which may take text and its own id
        pairs = zip(node.args, parts, strict=True)
        return _function(node, [(a, 0.0) if math.isnan(p[0]) else p for a, p in pairs])
    if any(math.isnan(value) for value, _ in parts):
        return _NONE
    if isinstance(node, nodes.AbsExpression):
        return abs(parts[0][0]), parts[0][1]
    if isinstance(node, nodes.MaxExpression | nodes.MinExpression):
        return max(parts) if isinstance(node, nodes.MaxExpression) else min(parts)
    if isinstance(node, nodes.DivisionExpression):
        if len(parts) == 3:
            return _extremum(*parts)
        (a, size_a), (b, size_b) = parts
        if math.isinf(b):
            return a / b, 0.0
        if not b:
            return _NONE
        return a / b, max(size_a / abs(b), abs(a / b) * size_b / max(abs(b), _STEP * size_b))
    return _function(node, parts)


def _extremum(a: Sized, b: Sized, sign: Sized) -> Sized:
    chosen, other = (max(a, b), min(a, b)) if sign[0] > 0 else (min(a, b), max(a, b))
    tied = abs(a[0] - b[0]) < _TIE * other[1]
    return chosen[0], max(chosen[1], other[1]) if tied else chosen[1]


def _function(node: Any, parts: list[Sized]) -> Sized:
    values = [value for value, _ in parts]
    result = _applied(node, values)
    if math.isnan(result) and type(values[0]) is float and values[0]:  # as in sqrt(0.3 − 3·0.1)
        edge = float(round(values[0])) if math.isfinite(values[0]) else 0.0  # it is −1, 0 or 1
        if abs(values[0] - edge) <= _ROUNDING * parts[0][1]:
            result = _applied(node, values := [edge, *values[1:]])
    size = abs(result)
    for k, (value, of_argument) in enumerate(parts):
        if 0 < of_argument < math.inf:
            changes = (
                abs(_applied(node, [*values[:k], value + step, *values[k + 1 :]]) - result)
                for step in (_STEP * of_argument, -_STEP * of_argument)
            )
            # The smaller of the two, so that a jump does not count as a slope.
            size += min(filter(math.isfinite, changes), default=0.0) / _STEP
    return result, size


def _applied(node: Any, values: list[float]) -> float:
    try:
        return float(node._apply_operation(values))
    except OverflowError:  # 1/(1 + exp(1000)) is 0
        return math.inf if node.getname() == "exp" else math.nan
    except (TypeError, ValueError, ArithmeticError):
        return math.nan
