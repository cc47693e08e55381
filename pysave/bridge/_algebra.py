"""From a `Circuit` back to Pyomo expressions, on other variables and with numbers for Params."""

import operator
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import numeric_expr as nodes

from pysave.bridge._circuit import Circuit
from pysave.bridge._constants import UNREACHED
from pysave.bridge._functions import BINARY, applied
from pysave.linalg._matrices import Array, Matrix

_TESTS = {"<": operator.lt, "<=": operator.le, "==": operator.eq}

Row = list[tuple[int, float]]  # slots and their weights


class Algebra:
    """Writes a circuit's outputs, for one scenario after another.

    Parameters
    ----------
    share
        Gives a name to an expression that is used more than once, and returns the Expression.
    absolute
        Writes |a|, of which max and min are made too. It may smooth it.
    """

    def __init__(
        self, circuit: Circuit, share: Callable[[Any], Any], absolute: Callable[[Any], Any] = abs
    ) -> None:
        self._share, self._absolute = share, absolute
        self._outputs = _rows(circuit.outputs)
        self._operations: list[tuple[str, float, list[Row]]] = []
        for layer in circuit.layers:
            reads, shift = _rows(layer.reads), layer.owner.size - layer.exponents.size
            for name, where in layer.groups:
                for k in range(where.start, where.stop):
                    arguments = [reads[k], reads[k + shift]] if name in BINARY else [reads[k]]
                    self._operations.append((name, float(layer.exponents[k]), arguments))
        self._first = circuit.n + 1 + circuit.parameters
        self._uses = np.bincount(circuit.outputs.indices, minlength=circuit.outputs.shape[1])
        for slot in reversed(range(self._first, self._uses.size)):
            for row in self._operations[slot - self._first][2] if self._uses[slot] else ():
                self._uses[[k for k, _ in row]] += 1
        self._varies = [False] * (circuit.n + 1) + [True] * circuit.parameters
        for _, _, arguments in self._operations:
            self._varies.append(any(self._varies[k] for row in arguments for k, _ in row))
        self._last: tuple[Any, list[Any]] = None, []

    def rows(self, x: Sequence[Any], parameters: Array) -> list[Any]:
        """Return the outputs. What no Param changes is kept from the last call with this x."""
        last_x, last = self._last
        slots = [*x, 1.0, *parameters.tolist()]
        for slot, (name, exponent, arguments) in enumerate(self._operations, self._first):
            if last_x is x and not self._varies[slot]:
                slots.append(last[slot])
            elif self._uses[slot]:
                node = self._applied(name, exponent, *(_sum(row, slots) for row in arguments))
                plain = self._uses[slot] == 1 or _is_reciprocal(node)
                slots.append(node if plain else self.shared(node))
            else:
                slots.append(None)
        self._last = x, slots
        return [_sum(row, slots) for row in self._outputs]

    def shared(self, node: Any) -> Any:
        """Return the node in a form that can be used twice without being written twice."""
        if _is_number(node) or not node.is_expression_type() or node.is_named_expression_type():
            return node
        return self._share(node)

    def _applied(self, name: str, exponent: float, a: Any, b: Any = 0.0) -> Any:
        if _is_number(a) and _is_number(b):
            with np.errstate(all="ignore"):
                return float(applied(name, exponent, *np.array([a, b][: 1 + (name in BINARY)])))
        if name == "power":
            return 1.0 / a if exponent == -1 else a**exponent
        if name == "x*y":
            return _product(a, b)
        if name == "x**y":
            return a**b
        if name == "abs":
            return self._absolute(a)
        if name in ("max", "min"):
            sign = 1 if name == "max" else -1
            for one, other in ((a, b), (b, a)):
                if _is_number(one) and -sign * one >= UNREACHED:
                    return other
            a, b = self.shared(a), self.shared(b)
            return (a + b + sign * self._absolute(a - b)) / 2
        if name in _TESTS:
            return pyo.Expr_if(_TESTS[name](a, b), 1.0, 0.0)
        if name in ("then", "else"):
            branches = (0.0, b) if name == "then" else (b, 0.0)
            return branches[a != 0] if _is_number(a) else pyo.Expr_if(a == 0, *branches)
        return getattr(pyo, name)(a)


def _rows(matrix: Matrix) -> list[Row]:
    entries = list(zip(matrix.indices.tolist(), matrix.data.tolist(), strict=True))
    ends = matrix.indptr.tolist()
    return [entries[start:stop] for start, stop in pairwise(ends)]


def _sum(row: Row, slots: list[Any]) -> Any:
    terms = [_product(weight, slots[k]) for k, weight in row if weight]
    constant = sum((term for term in terms if _is_number(term)), 0.0)
    terms = [term for term in terms if not _is_number(term)]
    if constant or not terms:
        terms.append(constant)
    return terms[0] if len(terms) == 1 else nodes.SumExpression(terms)


def _product(a: Any, b: Any) -> Any:
    """Return a·b. The circuit holds a quotient as a product with a reciprocal."""
    return a * b.args[0] / b.args[1] if _is_reciprocal(b) else a * b


def _is_reciprocal(node: Any) -> bool:
    return isinstance(node, nodes.DivisionExpression) and _is_number(node.args[0])


def _is_number(node: Any) -> bool:
    return isinstance(node, float | int)
