"""The values of the subexpressions that no free variable can change.

Pyomo's `is_fixed` and `value` visit a shared node once for each way to it, which can take
exponential time. Here each is visited once.
"""

import math
from collections.abc import Generator, Sequence
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.base.expression import ExpressionData, ScalarExpression
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import numeric_expr as nodes

_UNSEEN = object()
_NO_VALUE = (TypeError, ValueError, ArithmeticError)
_GLANCE = 12  # levels to which a node is searched by recursion, which is quicker than a stack
_PRODUCTS = {nodes.ProductExpression, nodes.MonomialTermExpression, nodes.DivisionExpression}
# In a model file a bound this far is none, as in AMPL. Written with abs, it would swamp the rest.
UNREACHED = 1e20
_STRICT = {  # these vary if an argument does
    nodes.SumExpression,
    nodes.LinearExpression,
    nodes.NegationExpression,
    nodes.PowExpression,
    nodes.UnaryFunctionExpression,
    ExpressionData,
    ScalarExpression,
}


class Constants:
    """The Params whose ids are `parameters` may change, so they are no constants."""

    def __init__(self, parameters: Sequence[int]) -> None:
        self._known: dict[int, Any] = dict.fromkeys(parameters)

    def of(self, node: Any) -> float | None:
        """Return the node's value: NaN if that is no real number, and None if it can vary."""
        if self._surely_varies(node, _GLANCE):
            return None
        if (found := self._at_once(node)) is not _UNSEEN:
            return found
        stack, found = [(node, _evaluation(node))], None
        while stack:
            try:
                child = stack[-1][1].send(found)
            except StopIteration as end:
                found = self._known[id(stack.pop()[0])] = end.value
                continue
            if (found := self._at_once(child)) is _UNSEEN:
                stack.append((child, _evaluation(child)))
                found = self._known[id(child)] = None  # in case it contains itself
        return found

    def _surely_varies(self, node: Any, depth: int) -> bool:
        """Look for a free variable along one way down, and on both sides of a product."""
        if (kind := type(node)) is VarData or kind is ScalarVar:
            return not node.fixed
        if (found := self._known.get(id(node), _UNSEEN)) is not _UNSEEN or not depth:
            return found is None
        if kind in _PRODUCTS:
            first, last = node.args
            if type(last) in native_types:
                first, last = last, first
            if not (
                first if type(first) in native_types else self._surely_varies(first, depth - 1)
            ):
                return False
        elif kind in _STRICT and (args := node.args):
            last = args[-1] if type(args[0]) in native_types else args[0]
        else:
            return False
        if varies := self._surely_varies(last, depth - 1):
            self._known[id(node)] = None
        return varies

    def _at_once(self, node: Any) -> Any:
        if node.__class__ in native_types:
            return _real(node)
        if (found := self._known.get(id(node), _UNSEEN)) is not _UNSEEN:
            return found
        if node.is_variable_type():
            return _real(node.value) if node.fixed else None
        if node.is_expression_type():
            return _UNSEEN
        return _real(node(exception=False)) if callable(node) else math.nan


def extremum(node: Any) -> tuple[str, Sequence[Any]] | None:
    """Return "max" or "min" and the arguments, if the node is one.

    It may be spelt (a + b ± |a − b|)/2, which every writer of model files takes. That formula must
    not be evaluated, since it loses b when a is 1e20.
    """
    if isinstance(node, nodes.MaxExpression | nodes.MinExpression):
        return node.getname(), node.args
    match _parts(node, nodes.DivisionExpression):
        case total, int(2) if len(terms := _parts(total, nodes.SumExpression)) == 3:
            a, b, kink = terms
        case _:
            return None
    negated = _parts(kink, nodes.NegationExpression)
    for difference in _parts(negated[0] if negated else kink, nodes.AbsExpression):
        match _parts(difference, nodes.SumExpression):
            case first, second if first is a or (type(a) is type(first) is float and first == a):
                if any(part is b for part in _parts(second, nodes.NegationExpression)):
                    return "min" if negated else "max", (a, b)
    return None


def _parts(node: Any, kind: type) -> Sequence[Any]:
    return getattr(node, "args", ()) if isinstance(node, kind) else ()


def _evaluation(node: Any) -> Generator[Any, Any, float | None]:
    """Yield the arguments whose values are needed, and return the node's."""
    name, args = extremum(node) or (None, node.args)
    if isinstance(node, nodes.Expr_ifExpression):
        test = yield args[0]
        return test if test is None or math.isnan(test) else (yield args[1 if test else 2])
    values, is_product = [], isinstance(node, nodes.ProductExpression)
    for k, arg in enumerate(args):
        values.append(found := (yield arg))
        if is_product:
            if found == 0:
                return 0.0
        elif found is None:
            return None
        elif found == 0 and k == 0 and not name and isinstance(node, nodes.DivisionExpression):
            return math.nan if (yield args[1]) == 0 else 0.0
    if None in values:
        return None
    try:
        if isinstance(node, nodes.ExternalFunctionExpression):  # which may also take text
            return _real(node(exception=False))
        if any(map(math.isnan, values)):
            return math.nan
        return _real({"max": max, "min": min, None: node._apply_operation}[name](values))
    except _NO_VALUE:
        return math.nan


def _real(number: Any) -> float:
    try:
        return float(number)
    except _NO_VALUE:
        return math.nan
