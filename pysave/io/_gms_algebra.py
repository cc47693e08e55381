"""Pyomo's expressions as GAMS text, with the degree of the text that is written.

What holds no free variable becomes a number. Other numbers are never combined, so each keeps every
digit. A sign moves to the front of its product, since GAMS allows no two operators in a row.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any

from pyomo.common.numeric_types import native_types
from pyomo.core.base.var import VarData
from pyomo.core.expr import is_fixed
from pyomo.core.expr import numeric_expr as nodes

from pysave._errors import InputError
from pysave.io._gms_names import Names

QUADRATIC, NONLINEAR, NONSMOOTH = 2, 3, 4  # degrees, of which the last two stand for any higher
_SUM, _PRODUCT, _POWER, _ATOM = range(4)  # how tightly a text binds
_SMOOTH = ("exp", "log", "log10", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh")
_FUNCTIONS = {
    **{name: (name, NONLINEAR) for name in _SMOOTH},
    **{name: (f"arc{name[1:]}", NONLINEAR) for name in ("asin", "acos", "atan")},
    **{name: (name, NONSMOOTH) for name in ("abs", "ceil", "floor")},
}

Term = tuple[bool, str, int, int]  # whether it is negated, its text, its binding and its degree
Operand = Term | float
Rule = Callable[[Any, list[Any]], Any]  # a node's result, from those of its arguments


class Printer:
    """Prints expressions, with a new variable in place of each named one that it is to `lift`."""

    def __init__(self) -> None:
        self.names = Names()
        self.degree = 0  # the highest of any text so far
        self.lift: set[int] = set()
        self.lifted: list[tuple[str, Any]] = []  # each Expression that was met, after its symbol
        self.variables: dict[str, Any] = {}  # by their symbols
        self._terms: dict[int, Any] = {}  # by the id of a component

    def text(self, expression: Any) -> str:
        term = _as_term(_fold(expression, self._terms, self._leaf, _RULES))
        self.degree = max(self.degree, term[3])
        return _signed(term)

    def symbol(self, variable: Any) -> str:
        """Declare a variable that no text has met yet. Rows hold a fixed one as its value."""
        self.variables[symbol := self.names.of(variable)] = variable
        if not variable.fixed:
            self._terms[id(variable)] = False, symbol, _ATOM, 1
        return symbol

    def starts(self) -> Iterator[tuple[str, float]]:
        """Yield each lifted symbol and its value at the start, which is nan if it has none."""
        known = {id(v): float(v.value) for v in self.variables.values() if v.value is not None}
        for symbol, row in self.lifted:
            try:
                start = known[id(row)] = float(_fold(row.arg(0), known, _value, _ARITHMETIC))
            except (ArithmeticError, TypeError, ValueError):  # a pole, no start, or no real value
                start = math.nan
            yield symbol, start

    def _leaf(self, node: Any) -> Any:
        if type(node) is nodes.LinearExpression:
            return self._linear(node) or _sum
        if id(node) in self.lift and _is_free(node):
            self.lifted.append((symbol := self.names.of(node), node))
            return False, symbol, _ATOM, 1
        if node.is_variable_type():
            if not node.fixed:
                return False, self.symbol(node), _ATOM, 1
            if node.value is None:
                raise InputError(f"{node.name} is fixed, but has no value. Give it one.")
        if node.is_named_expression_type():
            return _named
        if not (node.is_expression_type() and node.is_potentially_variable()):
            return _real(node())
        return next((rule for kind, rule in _RULES.items() if isinstance(node, kind)), _other)

    def _linear(self, node: Any) -> Term | None:
        """Print the commonest sum in one loop, or return None if it has a term such as 0*x."""
        text, degree = [], 0
        for part in node.args:
            if type(part) is float:
                factor, symbol = part, ""
            else:
                factor, x = part.args if type(part) is nodes.MonomialTermExpression else (1.0, part)
                if type(x) is not VarData or x.fixed:
                    return None
                term, degree = self._terms.get(id(x)), 1
                symbol = term[1] if term else self.symbol(x)
            if type(factor) is not float or not 0 < (size := abs(factor)) < math.inf:
                return None
            text.append(" - " if factor < 0 else " + ")
            if size == 1:
                text.append(symbol or "1")
            else:
                text.append(f"{_digits(size)}*{symbol}" if symbol else _digits(size))
        if not degree or node.nargs() == 1:
            return None
        text[0] = "-" if text[0] == " - " else ""
        return False, "".join(text), _SUM, degree


def _fold(
    root: Any, known: dict[int, Any], leaf: Callable[[Any], Any], rules: dict[type, Rule]
) -> Any:
    """Reduce a tree of any depth from its leaves, and keep the components' results in `known`.

    A node whose type has no rule goes to `leaf`, which returns its result or else its rule.
    """
    stack: list[Any] = []
    results: list[Any] = []
    rule: Rule = _named
    node, waiting = None, iter((root,))
    while True:
        for child in waiting:
            if (kind := type(child)) is float or kind is int:
                results.append(float(child))
            elif kind not in rules and (found := known.get(id(child))) is not None:
                results.append(found)
            elif kind in native_types:
                results.append(_real(child))
            elif callable(found := rules.get(kind) or leaf(child)):
                stack.append((node, rule, waiting, results))
                node, rule, waiting, results = child, found, iter(child.args), []
                break
            else:
                if child.is_component_type():  # others may be gone, and their ids used again
                    known[id(child)] = found
                results.append(found)
        else:
            if node is None:
                return results[0]
            result = rule(node, results)
            if rule is _named:
                known[id(node)] = result
            node, rule, waiting, results = stack.pop()
            results.append(result)


def _is_free(node: Any) -> bool:
    """Return whether it holds a free variable, which most rows do at their very front."""
    first = node
    while arguments := getattr(first, "args", None):
        first = arguments[-1 if isinstance(first, nodes.ProductExpression) else 0]
    return getattr(first, "fixed", True) is False or not is_fixed(node)


def _named(_: Any, results: list[Any]) -> Any:
    return results[0]


def _value(node: Any) -> Any:
    if node.is_expression_type():
        return _named if node.is_named_expression_type() else _applied
    return float(node(exception=False))


def _applied(node: Any, values: list[Any]) -> Any:
    return node._apply_operation(values)


def _real(value: Any) -> float:
    if value is None or isinstance(value, (complex, str)):
        raise InputError(f"The model has {value!r} for a coefficient. Give it a real value.")
    return float(value)


def _as_term(operand: Any) -> Term:
    if type(operand) is tuple:
        return operand
    if not math.isfinite(operand):
        raise InputError("The model has a coefficient that is not finite. Give it a value.")
    return operand < 0, _digits(abs(operand)), _ATOM, 0


def _digits(number: float) -> str:
    """Return the shortest text that reads back as the same number."""
    return repr(number).removesuffix(".0")


def _signed(term: Term) -> str:
    negated, text, binding, _ = term
    return text if not negated else f"-({text})" if binding == _SUM else f"-{text}"


def _sum(_: Any, operands: list[Any]) -> Operand:
    terms = list(map(_as_term, filter(None, operands)))
    texts, highest = [], 0
    for negated, text, binding, degree in terms:
        if negated:
            texts.append(f" - ({text})" if binding == _SUM else f" - {text}")
        else:
            texts.append(f" - {text[1:]}" if text[0] == "-" else f" + {text}")
        if degree > highest:
            highest = degree
    if not highest:
        return float(sum(operands))
    if len(terms) == 1:
        return terms[0]
    texts[0] = _signed(terms[0])
    return False, "".join(texts), _SUM, highest


def _negation(_: Any, operands: list[Any]) -> Operand:
    return _scaled(-1.0, operands[0])


def _scaled(factor: float, operand: Any) -> Operand:
    if type(operand) is float:
        return factor * operand
    if not factor:
        return 0.0
    (minus, number, _, _), (negated, text, binding, degree) = _as_term(factor), operand
    if number == "1":
        return minus != negated, text, binding, degree
    return minus != negated, _times(number, text, binding), _PRODUCT, degree


def _times(left: str, right: str, binding: int) -> str:
    if binding == _SUM:
        return f"{left}*({right})"
    return left + right[1:] if right[:2] == "1/" else f"{left}*{right}"


def _product(_: Any, operands: list[Any]) -> Operand:
    first, second = operands
    if type(first) is float:
        return _scaled(first, second)
    if type(second) is float:
        return _scaled(second, first)
    (minus, a, left, p), (negated, b, right, q) = operands
    text = _times(f"({a})" if left == _SUM else a, b, right)
    return minus != negated, text, _PRODUCT, max(p, q, min(p + q, NONLINEAR))


def _quotient(_: Any, operands: list[Any]) -> Operand:
    top, bottom = operands
    if bottom == 0:
        raise InputError("The model divides by a constant that is zero. Give it another value.")
    if type(bottom) is float and (type(top) is float or abs(bottom) == 1):
        return top / bottom if type(top) is float else _scaled(bottom, top)
    if top == 0:
        return 0.0
    (minus, a, left, p), (negated, b, right, q) = map(_as_term, operands)
    a, b = f"({a})" if left == _SUM else a, f"({b})" if right <= _PRODUCT else b
    return minus != negated, f"{a}/{b}", _PRODUCT, max(p, q, NONLINEAR) if q else p


def _power(_: Any, operands: list[Any]) -> Operand:
    base, exponent = operands
    if exponent == 2 and type(base) is tuple:
        degree = QUADRATIC if base[3] == 1 else max(base[3], NONLINEAR)
        return False, f"power({_signed(base)}, 2)", _ATOM, degree
    if exponent in (0, 1):
        return base if exponent else 1.0
    if type(base) is float and type(exponent) is float:
        return _real(base**exponent)
    if type(exponent) is float and exponent.is_integer():  # ** takes no negative base
        degree = max(base[3], NONLINEAR)
        return False, f"power({_signed(base)}, {_signed(_as_term(exponent))})", _ATOM, degree
    if type(base) is float and base < 0:
        raise InputError(f"GAMS cannot raise {base:g} to a variable power. Restate that term.")
    a, b = _as_term(base), _as_term(exponent)
    texts = (f"({_signed(t)})" if t[0] or t[2] < _ATOM else t[1] for t in (a, b))
    return False, "**".join(texts), _POWER, max(a[3], b[3], NONLINEAR)


def _function(node: Any, operands: list[Any]) -> Operand:
    if type(argument := operands[0]) is float or node.getname() not in _FUNCTIONS:
        return _other(node, operands)
    name, degree = _FUNCTIONS[node.getname()]
    return False, f"{name}({_signed(argument)})", _ATOM, max(degree, argument[3])


def _other(node: Any, operands: list[Any]) -> Operand:
    if tuple not in map(type, operands):
        return _real(_applied(node, operands))
    name = node.getname() if node.is_numeric_type() else "a condition, as of Expr_if"
    raise InputError(f"A .gms file cannot hold {name}. Restate it in algebra.")


_RULES: dict[Any, Rule] = {
    nodes.SumExpression: _sum,
    nodes.NegationExpression: _negation,
    nodes.ProductExpression: _product,
    nodes.MonomialTermExpression: _product,
    nodes.DivisionExpression: _quotient,
    nodes.PowExpression: _power,
    nodes.UnaryFunctionExpression: _function,
    nodes.NPV_ProductExpression: _product,
}
_ARITHMETIC = {kind: kind._apply_operation for kind in (*_RULES, nodes.LinearExpression)}
