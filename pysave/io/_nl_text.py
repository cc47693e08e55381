"""The lines of a text .nl file, and the expressions that it writes in prefix notation.

References
----------
D. M. Gay, Writing .nl Files, Sandia National Laboratories, 2005.
"""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import Any, NamedTuple

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr import relational_expr as relations

from pysave._errors import InputError
from pysave._limits import enforce, limit


class Lines:
    """The words of each line in turn, without its comment."""

    def __init__(self, text: str) -> None:
        *self._lines, last = text.split("\n")
        self.number = 0  # of the line that was read last
        self.is_cut = bool(last.strip())

    def __len__(self) -> int:
        return len(self._lines) - self.number

    def damaged(self, expected: str) -> InputError:
        line = self._lines[self.number - 1][:40]
        return InputError(
            f"Line {self.number:,} is {line!r}, but should hold {expected}. The file is damaged, "
            "so write it again."
        )

    def words(self, least: int = 1) -> list[str]:
        if not self:
            raise InputError("It ends too soon. The file is damaged, so write it again.")
        self.number += 1
        if len(words := self._lines[self.number - 1].partition("#")[0].split()) < least:
            raise self.damaged("more")
        return words

    def skip(self, count: int) -> None:
        for _ in range(count):
            self.words()

    def whole(self, word: str, below: float = math.inf) -> int:
        if not (word.isascii() and word.isdigit() and len(word) < 19 and int(word) < below):
            raise self.damaged("a whole number" + f" below {below:,}" * (below < math.inf))
        return int(word)

    def real(self, word: str) -> float:
        try:
            if not math.isnan(number := float(word)) and "_" not in word:
                return number
        except ValueError:
            pass
        raise self.damaged("a number")

    def entries(self, count: int, below: int) -> list[tuple[int, float]]:
        """Read lines that each hold an index and a number."""
        lines = (self.words(2) for _ in range(count))
        return [(self.whole(words[0], below), self.real(words[1])) for words in lines]


class Tree(NamedTuple):
    """An expression. Its depth and size count each defined variable as if it were written out."""

    node: Any
    depth: int = 1
    size: int = 1
    is_constant: bool = False


def _node(kind: type) -> Callable[..., Any]:
    return lambda *arguments: kind(arguments)


def _sum(*terms: Any) -> Any:
    return nodes.SumExpression(list(terms))


def _function(name: str) -> Callable[[Any], Any]:
    return lambda a: nodes.UnaryFunctionExpression((a,), name, getattr(math, name))


def _less(a: Any, b: Any, *, strict: bool) -> Any:
    return relations.InequalityExpression((a, b), strict)


def _and(*tests: Any) -> Any:
    return reduce(lambda rest, test: _if(test, rest, 0.0), reversed(tests), 1.0)


def _or(*tests: Any) -> Any:
    return reduce(lambda rest, test: _if(test, 1.0, rest), reversed(tests), 0.0)


# Nodes are made directly, since Pyomo's operators would evaluate a branch that is never taken.
_if, _negative = _node(nodes.Expr_ifExpression), _node(nodes.NegationExpression)
_equal, _max = _node(relations.EqualityExpression), _node(nodes.MaxExpression)
_FUNCTIONS = {13: "floor", 14: "ceil", 37: "tanh", 38: "tan", 39: "sqrt", 40: "sinh", 41: "sin"}
_FUNCTIONS |= {42: "log10", 43: "log", 44: "exp", 45: "cosh", 46: "cos", 47: "atanh", 49: "atan"}
_FUNCTIONS |= {50: "asinh", 51: "asin", 52: "acosh", 53: "acos"}
# By its code: how many arguments an operator takes, or 0 if the next line says, and its node.
_OPERATORS: dict[int, tuple[int, Callable[..., Any]]] = {
    0: (2, _sum),
    1: (2, lambda a, b: _sum(a, _negative(b))),
    2: (2, _node(nodes.ProductExpression)),
    3: (2, _node(nodes.DivisionExpression)),
    5: (2, _node(nodes.PowExpression)),
    6: (2, lambda a, b: _max(_sum(a, _negative(b)), 0.0)),
    11: (0, _node(nodes.MinExpression)),
    12: (0, _max),
    15: (1, _node(nodes.AbsExpression)),
    16: (1, _negative),
    20: (2, _or),
    21: (2, _and),
    22: (2, partial(_less, strict=True)),
    23: (2, partial(_less, strict=False)),
    24: (2, _equal),
    28: (2, lambda a, b: _less(b, a, strict=False)),
    29: (2, lambda a, b: _less(b, a, strict=True)),
    30: (2, lambda a, b: _if(_equal(a, b), 0.0, 1.0)),
    34: (1, lambda test: _if(test, 0.0, 1.0)),
    35: (3, _if),
    54: (0, _sum),
    70: (0, _and),
    71: (0, _or),
}
_OPERATORS |= {code: (1, _function(name)) for code, name in _FUNCTIONS.items()}


class Expressions:
    """Reads expressions. `known` holds the variables, and then the defined ones, by number."""

    def __init__(self, lines: Lines, known: dict[int, Tree]) -> None:
        self.lines, self.known = lines, known
        self.met: set[int] = set()  # the numbers of those that stand in some expression
        self._deepest, self._largest = limit("NESTING"), limit("OPERATIONS")

    def read(self) -> Tree:
        """Read one expression. It keeps its own stack, so Python's limit on recursion is none."""
        stack: list[tuple[int, Callable[..., Any], list[Tree]]] = []
        while True:
            word = self.lines.words()[0]
            if word[0] == "o":
                stack.append((*self._operator(word[1:]), []))
                self._check(len(stack), 0)
                continue
            tree = self._leaf(word)
            while stack:
                count, make, arguments = stack[-1]
                arguments.append(tree)
                if len(arguments) < count:
                    break
                stack.pop()
                parts, depths, sizes, constants = zip(*arguments, strict=True)
                tree = Tree(make(*parts), 1 + max(depths), 1 + sum(sizes), all(constants))
                self._check(tree.depth, tree.size)
            else:
                return tree

    def plus(self, tree: Tree, linear: list[tuple[int, float]]) -> Tree:
        """Return the sum of an expression and a linear part."""
        terms = [(weight, self._variable(j)) for j, weight in linear if weight]
        parts = [tree.node] if type(tree.node) is not float or tree.node or not terms else []
        for weight, (node, *_) in terms:
            is_plain = node.is_variable_type()
            kind = nodes.MonomialTermExpression if is_plain else nodes.ProductExpression
            parts.append(kind((weight, node)))
        trees = [tree, *(other for _, other in terms)]
        depth, size = 1 + max(t.depth for t in trees), sum(t.size for t in trees)
        self._check(depth, size)
        return Tree(_sum(*parts), depth, size, all(t.is_constant for t in trees))

    def _operator(self, word: str) -> tuple[int, Callable[..., Any]]:
        if (code := self.lines.whole(word)) not in _OPERATORS:
            raise InputError(
                f"Line {self.lines.number:,} uses the operator o{code}, which pysave cannot "
                "evaluate. Restate the model in arithmetic, elementary functions, min, max and if."
            )
        count, make = _OPERATORS[code]
        if not count and not (
            count := self.lines.whole(self.lines.words()[0], len(self.lines) + 1)
        ):
            raise self.lines.damaged("a number of terms")
        return count, make

    def _leaf(self, word: str) -> Tree:
        if word[0] in "nsl":
            return Tree(self.lines.real(word[1:]), is_constant=True)
        if word[0] != "v":
            raise self.lines.damaged("a part of an expression")
        self.met.add(j := self.lines.whole(word[1:]))
        return self._variable(j)

    def _variable(self, j: int) -> Tree:
        if j not in self.known:
            raise self.lines.damaged("only variables that are defined by then")
        return self.known[j]

    def _check(self, depth: int, size: int) -> None:
        if depth > self._deepest or size > self._largest:
            remedy = "Give a part of it a variable and an equality of its own"
            where = f"The expression at line {self.lines.number:,}"
            enforce("NESTING", depth, f"{where} is nested to a depth of", remedy)
            enforce("OPERATIONS", size, f"{where}, written out, has a length of", remedy)
