"""From Pyomo expressions to a `Graph`.

A sum or an operation is read once, however often it is used. The walk keeps its own stack, so
depth is no limit. Wherever it meets many nodes side by side, it reads them as a batch.
"""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.base.expression import NamedExpressionData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations

from pysave._errors import InputError
from pysave.bridge._batches import WIDE, Batch, objects, read_batch
from pysave.bridge._constants import Constants, extremum
from pysave.bridge._functions import CODES, FUNCTIONS, UNARY
from pysave.bridge._graph import ONE, Graph

_TESTS = relations.InequalityExpression, relations.EqualityExpression, relations.RangedExpression
_ROWS = nodes.SumExpression, NamedExpressionData  # what a row states


class Takes(IntEnum):
    """What a walk accepts. Each member adds to the one before."""

    SMOOTH = 0
    ABS = 1
    PIECEWISE = 2  # also max, min, floor, ceil and Expr_if
    ANYTHING = 3  # what cannot be read is NaN


def graph_of(
    expressions: Sequence[Any], owners: Sequence[Any], parameters: Sequence[int], takes: Takes
) -> Graph:
    """Return the flattened form of `expressions`, whose `owners` are named in errors.

    Mutable Params count as constants, except that each whose id is in `parameters` gets a slot,
    so that it can change afterwards.
    """
    graph = Graph(len(expressions), parameters)
    with np.errstate(all="ignore"):  # infinite Params are ordinary
        _Walk(graph, owners, Constants(parameters), takes).read(expressions)
    return graph


class _Walk:
    def __init__(
        self, graph: Graph, owners: Sequence[Any], constants: Constants, takes: Takes
    ) -> None:
        self._graph, self._places = graph, graph.places
        self._owners, self._owner, self._takes = owners, 0, takes
        self._constants = constants
        self._todo: list[tuple[Any, int, int]] = []  # a node, the row that it fills, its owner
        self._batches: list[Batch] = []
        self._dropped: list[Any] = []
        self._aliases: list[object] = []

    def read(self, expressions: Sequence[Any]) -> None:
        todo, batches = self._todo, self._batches
        first = np.arange(len(expressions))
        if first.size < WIDE:
            todo += reversed([(node, k, k) for k, node in enumerate(expressions)])
        else:
            batches.append(Batch.of_rows(objects(expressions), first, first))
        while todo or batches:
            if batches:
                takes_abs = self._takes >= Takes.ABS
                for rest in read_batch(self._graph, self._constants, batches.pop(), takes_abs):
                    self._one_by_one(rest)
            elif len(todo) < WIDE:
                node, row, self._owner = todo.pop()
                self._fill(node, row)
            else:
                found, rows, owners = zip(*reversed(todo), strict=True)
                batches.append(Batch.of_rows(objects(found), np.array(rows), np.array(owners)))
                todo.clear()
        self._graph.used = len(self._graph.variables)
        self._add_idle_variables()

    def _one_by_one(self, batch: Batch) -> None:
        columns = (column.tolist() for column in batch[:4])
        for node, row, weight, self._owner in zip(*columns, strict=True):
            if batch.whole:
                self._fill(node, row)
            else:
                self._enter(node, row, weight)

    def _fill(self, node: Any, row: int) -> None:
        terms = [node]
        while isinstance(node, _ROWS) and self._places.setdefault(id(node), ~row) == ~row:
            terms = node.args
            if isinstance(node, nodes.SumExpression):
                break
            node = self._content(node)
        if (count := len(terms)) >= WIDE:
            rows, owners = np.full(count, row), np.full(count, self._owner)
            self._batches.append(Batch(objects(terms), rows, np.ones(count), owners))
            return
        for term in terms:
            self._enter(term, row, 1.0)

    def _enter(self, node: Any, row: int, weight: float) -> None:
        try:
            self._graph.entries.add((row, *self._term(node, weight)))
        except InputError:
            if self._takes < Takes.ANYTHING:
                raise
            self._graph.entries.add((row, ONE, math.nan))

    def _term(self, node: Any, weight: float) -> tuple[int, float]:
        """Return a place and a weight that state weight · node."""
        graph = self._graph
        while (place := self._places.get(id(node))) is None:
            if type(node) in native_types or not node.is_expression_type():
                if (number := self._fixed(node)) is not None:
                    return ONE, weight * number
                graph.add_variables([node], [place := graph.new_slots()])
            elif isinstance(node, _ROWS):
                self._todo.append((node, row := graph.new_rows(), self._owner))
                place = ~row
            elif (multiple := self._as_multiple(node)) is None:
                place = self._nonlinear(node)
            elif multiple[1] == 0:
                self._dropped.append(node)
                return ONE, 0.0
            else:
                node, weight = multiple[0], weight * multiple[1]
                continue
            self._places[id(node)] = place
        return place, weight

    def _as_multiple(self, node: Any) -> tuple[Any, float] | None:
        """Return (e, c) if the node equals c · e for a constant c."""
        args, fixed = node.args, self._fixed
        if isinstance(node, nodes.ProductExpression):
            left, right = map(self._constants.of, args)
            if left == 0 or right == 0:
                return 1.0, 0.0
            if left is not None:
                return args[1], self._checked(args[0], left)
            return None if right is None else (args[0], self._checked(args[1], right))
        if isinstance(node, nodes.NegationExpression):
            return args[0], -1.0
        if not node.is_potentially_variable() and (number := fixed(node)) is not None:
            return 1.0, number
        if isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in FUNCTIONS:
            return None
        if self._takes >= Takes.PIECEWISE and extremum(node):
            return None if (number := fixed(node)) is None else (1.0, number)
        if isinstance(node, nodes.PowExpression):
            if (exponent := fixed(args[1])) == 0:
                self._dropped.append(node)
            return (args[0] if exponent else 1.0, 1.0) if exponent in (0, 1) else None
        if isinstance(node, nodes.DivisionExpression):
            if (divisor := fixed(args[1])) == 0:
                raise InputError(f"{self._name} divides by zero. Check {args[1]}.")
            if divisor is not None:
                return args[0], 1 / divisor
            return (1.0, 0.0) if fixed(args[0]) == 0 else None
        if isinstance(node, nodes.Expr_ifExpression) and (test := fixed(args[0])) is not None:
            return args[1 if test else 2], 1.0
        if (number := fixed(node)) is not None:
            return 1.0, number
        if self._takes >= Takes.PIECEWISE:
            known = isinstance(node, nodes.UnaryFunctionExpression) and node.getname() in UNARY
            if known or isinstance(node, (nodes.Expr_ifExpression, *_TESTS)):
                return None
            raise InputError(
                f"{self._name} uses {node.getname()}, which pysave cannot evaluate on arrays. "
                "Restate it in Pyomo's own functions."
            )
        if (name := node.getname()) != "abs":
            remedy = "Restate it in smooth functions, or choose another solver"
        elif self._takes == Takes.ABS:
            return None
        else:
            remedy = (
                "Use sqrt(e**2 + mu), or choose another solver. With the option "
                "allow_nonsmooth=True, 'pysave_ipopt' tries all the same"
            )
        raise InputError(
            f"{self._name} uses {name}, which Ipopt cannot treat because it is not a known "
            f"smooth function. {remedy}."
        )

    def _nonlinear(self, node: Any) -> int:
        args = node.args
        if found := extremum(node):
            name, (best, *others) = found
            for other in others or [best]:
                best = self._alias(self._operation(name, best, other))
            return self._places[id(best)]
        if isinstance(node, nodes.PowExpression):
            if (exponent := self._fixed(args[1])) is not None:
                return self._operation("power", args[0], exponent=exponent)
            if self._takes >= Takes.PIECEWISE:  # which needs no Hessian, and takes a base ≤ 0
                return self._operation("x**y", *args)
            logarithm = self._alias(self._operation("log", args[0]))
            return self._operation("exp", self._alias(self._operation("x*y", args[1], logarithm)))
        if isinstance(node, nodes.ProductExpression):
            return self._operation("x*y", *args)
        if isinstance(node, nodes.DivisionExpression):
            inverse = self._operation("power", args[1], exponent=-1.0)
            return self._operation("x*y", args[0], self._alias(inverse))
        if isinstance(node, nodes.Expr_ifExpression):
            row = self._graph.new_rows()
            for name, branch in (("then", args[1]), ("else", args[2])):
                self._graph.entries.add((row, self._operation(name, args[0], branch), 1.0))
            return ~row
        if isinstance(node, relations.RangedExpression):
            low, high = (
                self._operation("<" if strict else "<=", *args[k : k + 2])
                for k, strict in enumerate(node.strict)
            )
            return self._operation("x*y", self._alias(low), self._alias(high))
        if isinstance(node, relations.InequalityExpression):
            return self._operation("<" if node.strict else "<=", *args)
        if isinstance(node, relations.EqualityExpression):
            return self._operation("==", *args)
        return self._operation(node.getname(), args[0])

    def _operation(self, name: str, *arguments: Any, exponent: float = 0.0) -> int:
        slot, first = self._graph.new_slots(), self._graph.new_rows(len(arguments))
        self._graph.operations.add((slot, CODES[name], first, exponent, self._owner))
        for row, argument in enumerate(arguments, first):
            self._todo.append((argument, row, self._owner))
        return slot

    def _alias(self, slot: int) -> object:
        """Return a node that stands for the result of an earlier operation."""
        self._aliases.append(node := object())  # kept, so that no other gets its id
        self._places[id(node)] = slot
        return node

    def _add_idle_variables(self) -> None:
        stack, seen = self._dropped, set()
        while stack:
            if type(node := stack.pop()) in native_types or id(node) in seen:
                continue
            seen.add(id(node))
            if (place := self._places.get(id(node))) is not None:
                if 0 < place <= self._graph.parameters:  # so that it shows among the entries
                    self._graph.entries.add((0, place, 0.0))
            elif node.is_expression_type():
                stack += node.args
            elif node.is_variable_type() and not node.fixed and node.is_continuous():
                self._graph.add_variables([node], [self._graph.new_slots()])

    @property
    def _name(self) -> str:
        return self._owners[self._owner].name

    def _content(self, named: Any) -> Any:
        if (content := named.args[0]) is None:
            if self._takes == Takes.ANYTHING:
                return math.nan
            raise InputError(f"The Expression {named.name} is empty. Give it a value.")
        return content

    def _fixed(self, node: Any) -> float | None:
        number = self._constants.of(node)
        return None if number is None else self._checked(node, number)

    def _checked(self, node: Any, number: float) -> float:
        # A plain NaN is left by an overflow in the data, which the run reports.
        if math.isnan(number) and not isinstance(node, float):
            if isinstance(node, NamedExpressionData):
                self._content(node)
            raise InputError(f"{node} in {self._name} has no real value. Give it one.")
        return number
