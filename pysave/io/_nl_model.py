"""From a text .nl file to a Pyomo model of equalities and complementarity pairs."""

import math
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
)
from pyomo.mpec import Complementarity, complements

from pysave._errors import InputError
from pysave._limits import enforce
from pysave.bridge._components import uncollected
from pysave.io._files import decode, located, read_bytes
from pysave.io._nl import lines_beside
from pysave.io._nl_text import Expressions, Lines, Tree
from pysave.modelling._read import read_model
from pysave.problem._names import Names
from pysave.problem._problem import Problem, data_of

_HEADER = (3, 2, 2, 2, 2, 2, 2, 2, 5)  # the least count of numbers on each line after the first
_ZERO = Tree(0.0, is_constant=True)
_LOWER, _UPPER = 1, 2  # the bits that say which of its variable's bounds belong to a pair
_Linear = list[tuple[int, float]]


class NLModel(NamedTuple):
    model: Any
    columns: list[Any]  # for each variable of the file, a Var or the Expression that replaced it
    rows: int
    options: list[str]  # those of the first line, which the .sol file repeats


def read_nl(path: Path, *, substitute: bool = False) -> NLModel:
    """Return the model. With `substitute`, a variable that only names a pair's row is left out."""
    data = read_bytes(path)
    with located(path), uncollected():
        if data[:1] == b"b" and data[1:2].isdigit():
            raise InputError(
                "It is a binary .nl file, and pysave reads only text. In AMPL, set "
                "'option pysave_oopt g;' before solve, or use 'write gNAME;'."
            )
        file = _File(Lines(decode(data)), path)
        file.read_segments()
        if substitute:
            file.substitute()
        return file.stated()


def problem_of_nl(path: Path) -> Problem:
    """Return the problem in the file, under the names in any .col file beside it."""
    model = read_nl(path).model
    with located(path):
        problem, variables = read_model(model)
    data, labels = data_of(problem), [variable.index() for variable in variables]
    if isinstance(labels[0], str):
        data = replace(data, unknowns=replace(data.unknowns, names=Names.of(labels, len(labels))))
    return Problem._of(data, path.stem)


class _File:
    def __init__(self, lines: Lines, path: Path) -> None:
        self.lines = lines
        self.options, self.n, self.m, self.nonzeros = _header(lines)
        self.model = model = pyo.ConcreteModel(path.stem)
        self.labels = _labels(path, ".row", self.m)
        model.x = pyo.Var(_labels(path, ".col", self.n))
        self.columns: list[Any] = list(model.x.values())
        self.expressions = Expressions(lines, dict(enumerate(map(Tree, self.columns))))
        self.nonlinear: dict[int, Tree] = {}
        self.linear: dict[int, _Linear] = {}
        self.ranges: dict[int, tuple[float, float]] = {}  # of the rows that are no pairs
        self.pairs: dict[int, tuple[int, int]] = {}  # the bits of the bounds, and the variable
        self.boxes: list[tuple[float, float]] = []

    def read_segments(self) -> None:
        lines = self.lines
        while lines:
            if words := lines.words(0):
                self._segment(words[0][0], [words[0][1:], *words[1:], "", ""])
        counts = len(self.nonlinear), len(self.ranges) + len(self.pairs), len(self.boxes)
        nonzeros = sum(map(len, self.linear.values()))
        if lines.is_cut or counts != (self.m, self.m, self.n) or nonzeros != self.nonzeros:
            raise InputError(
                "It does not hold all that its header announces. The file is damaged or cut "
                "short, so write it again."
            )

    def _segment(self, letter: str, words: list[str]) -> None:
        lines, expressions, whole = self.lines, self.expressions, self.lines.whole
        if letter == "C" and (i := whole(words[0], self.m)) not in self.nonlinear:
            self.nonlinear[i] = expressions.read()
        elif letter == "J" and (i := whole(words[0], self.m)) not in self.linear:
            self.linear[i] = lines.entries(whole(words[1]), self.n)
        elif letter == "V" and (j := whole(words[0])) not in expressions.known:
            linear = lines.entries(whole(words[1]), j)
            expressions.met.update(k for k, _ in linear)
            expressions.known[j] = expressions.plus(expressions.read(), linear)
        elif letter == "O":
            if not expressions.read().is_constant:
                raise _has_objective()
        elif letter == "G":
            if any(weight for _, weight in lines.entries(whole(words[1]), self.n)):
                raise _has_objective()
        elif letter == "x":
            for j, number in lines.entries(whole(words[0]), self.n):
                self.columns[j].set_value(number if math.isfinite(number) else None, True)
        elif letter == "r" and not (self.ranges or self.pairs):
            for i in range(self.m):
                if (words := lines.words())[0] == "5" and len(words) == 3:
                    self.pairs[i] = whole(words[1], 4), self._partner(words[2])
                else:
                    self.ranges[i] = self._range(words)
        elif letter == "b" and not self.boxes:
            self.boxes = [self._range(lines.words()) for _ in range(self.n)]
        elif letter in "dk":  # multipliers to start from, and the lengths of the Jacobian's columns
            lines.skip(whole(words[0]))
        elif letter == "S":
            if words[2] in ("sos", "sosno"):
                raise InputError("It has SOS sets. State each as complementarity pairs instead.")
            lines.skip(whole(words[1]))
        else:
            raise lines.damaged("the start of a new segment")

    def _partner(self, word: str) -> int:
        if not (number := self.lines.whole(word, self.n + 1)):
            raise self.lines.damaged("the number of a variable, counted from 1")
        return number - 1

    def _range(self, words: list[str]) -> tuple[float, float]:
        match words[0], [self.lines.real(word) for word in words[1:]]:
            case "0", [lower, upper]:
                return lower, upper
            case "1", [upper]:
                return -math.inf, upper
            case "2", [lower]:
                return lower, math.inf
            case "3", []:
                return -math.inf, math.inf
            case "4", [level]:
                return level, level
        raise self.lines.damaged("bounds")

    def substitute(self) -> None:
        """Turn x ⊥ v with v = F(x) back into x ⊥ F(x). Pyomo writes every pair the first way."""
        uses = Counter(j for linear in self.linear.values() for j, _ in linear)
        owners = {j for _, j in self.pairs.values()}
        equalities = (i for i, (lower, upper) in self.ranges.items() if lower == upper)
        defined = {j: (i, a) for i in equalities for j, a in self.linear.get(i, ()) if abs(a) == 1}
        for pair in self.pairs:
            match self.nonlinear[pair].node, self.linear.get(pair):
                case float(0.0), [(int(j), 1.0)] if uses[j] == 2 and j in defined:
                    i, sign = defined[j]
                case _:
                    continue
            is_free = self.boxes[j] == (-math.inf, math.inf) and j not in owners
            if is_free and j not in self.expressions.met and i in self.ranges:
                self.linear[i] = [entry for entry in self.linear[i] if entry[0] != j]
                self.columns[j] = -sign * (self._body(i).node - self.ranges.pop(i)[0])
                self.nonlinear[pair], self.linear[pair] = Tree(self.columns[j]), []

    def _body(self, i: int) -> Tree:
        return self.expressions.plus(self.nonlinear[i], self.linear.get(i, []))

    def stated(self) -> NLModel:
        model, labels = self.model, self.labels
        for variable, (lower, upper) in zip(model.x.values(), self.boxes, strict=True):
            if not (lower < math.inf and upper > -math.inf):
                raise InputError(f"{variable.name} has a bound that no number meets. Change it.")
            variable.bounds = lower, upper
        model.row = pyo.Constraint([labels[i] for i in self.ranges])
        model.pair = Complementarity([labels[i] for i in self.pairs])
        for i, (bits, j) in self.pairs.items():
            side = _side(self.columns[j], bits, *self.boxes[j])
            model.pair[labels[i]] = complements(side, self._body(i).node)
        # A pair whose variable is fixed at its bound is an inequality that is only checked.
        model.above, model.below = Complementarity(pyo.Any), Complementarity(pyo.Any)
        model.zero = pyo.Var()
        model.zero.fix(0)
        for i, (lower, upper) in self.ranges.items():
            body = self._body(i).node
            if lower == upper and math.isfinite(lower):
                model.row[labels[i]] = EqualityExpression((body, lower))
                continue
            if lower > -math.inf:
                model.above[labels[i]] = complements(model.zero >= 0, body - lower)
            if upper < math.inf:
                model.below[labels[i]] = complements(model.zero >= 0, upper - body)
        return NLModel(model, self.columns, self.m, self.options)


def _side(x: Any, bits: int, lower: float, upper: float) -> Any:
    """Return the bounds that belong to the pair. Any other is only checked at the answer."""
    if bits == _LOWER and lower > -math.inf:
        return InequalityExpression((lower, x), False)
    if bits == _UPPER and upper < math.inf:
        return InequalityExpression((x, upper), False)
    ends = (lower, upper) if bits == _LOWER | _UPPER else (-math.inf, math.inf)
    return RangedExpression((ends[0], x, ends[1]), False)


def _header(lines: Lines) -> tuple[list[str], int, int, int]:
    """Return the options, and the numbers of variables, of rows and of the Jacobian's entries."""
    first = lines.words(0) if lines else []
    if not (first and first[0][0] == "g"):
        raise InputError("It does not begin as a .nl file does. Write the model again.")
    sizes, _, _, _, functions, discrete, entries, _, _ = (
        [lines.whole(word) for word in lines.words(least)] for least in _HEADER
    )
    enforce("DIMENSION", max(sizes[:2]), "Its rows or variables number", "Use a smaller model")
    if sum(sizes[:2]) > len(lines):  # each has a line for its bounds
        raise InputError("It is shorter than its header announces. Write the model again.")
    if any(discrete):
        raise InputError("It has integer variables, which pysave does not take. Fix or relax them.")
    if functions[1]:
        raise InputError(
            "It calls an imported function, which pysave cannot evaluate. Restate that in "
            "elementary functions."
        )
    if any(sizes[5:]):
        raise InputError("It has logical constraints. State them as complementarity pairs instead.")
    return [first[0][1:], *first[1:]], sizes[0], sizes[1], entries[0]


def _labels(path: Path, suffix: str, count: int) -> list[Any]:
    """Return the names in the file beside this one, or else numbers. Objectives follow the rows."""
    names = lines_beside(path, suffix)
    names = names[:count] if suffix == ".row" else names
    fit = len(names) == len({name for name in names if name.strip()}) == count
    return [*names] if fit else list(range(count))


def _has_objective() -> InputError:
    return InputError(
        "It has an objective that is not constant, and an equilibrium has none. State its "
        "optimality conditions as pairs, or give the file to a solver for programs, such as Ipopt."
    )
