"""The rows of the bridge's graph as linear forms.

Each operation gets a form, the innermost first: a function of Params is a factor, a product with
one is multiplied out, and a kink is an unknown of its own. Any other operation is nonlinear. If
there is one, every operation on a variable is left opaque, as a column of its own.
"""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pysave.bridge._circuit import Ordered
from pysave.bridge._functions import FIRST_BINARY, NAMES, applied
from pysave.bridge._graph import Graph
from pysave.linalg._matrices import Array, Matrix
from pysave.modelling._linear import (
    FACTOR,
    Form,
    as_number,
    constant_size,
    has_variables,
    minus,
    pruned,
    total,
)
from pysave.modelling._nonaffine import Factors


class Nonlinear(Exception):
    """The operation is not piecewise affine in the variables."""


class Undefined(Exception):
    """An operation has no real value. The arguments are its slot and its expression's number."""


class NotPlain(Exception):
    """The model needs unknowns of its own, so it is no plain absolute value equation."""


class Auxiliary(NamedTuple):
    """An unknown that the user never sees, with its lower bound and its row."""

    label: str
    lower: float
    row: Form


class Columns:
    """The unknowns: first the `count` variables, from column 1, and then what kinks add.

    If the model is `plain`, |x| is a column of its own. Otherwise each kink is an unknown.
    If it is nonlinear, the columns that follow the variables' are the slots `opaque`.
    """

    def __init__(self, count: int, factors: Factors, *, plain: bool) -> None:
        self.count, self.factors, self.plain = count, factors, plain
        self.owner: Any = None  # the component after which an auxiliary unknown is named
        self.absolutes: dict[int, int] = {}  # from the column of x to that of |x|
        self.auxiliaries: dict[int, Auxiliary] = {}
        self.columns, self.opaque = 1 + count, np.empty(0, dtype=int)
        self._kinks: dict[frozenset[tuple[int, float]], int] = {}

    def expanded(
        self, graph: Graph, ordered: Ordered, owners: Sequence[Any]
    ) -> tuple[Matrix, Array]:
        """Return the graph's expressions as a matrix, and the key of each of its columns."""
        matrix, _, operations = ordered
        leaves = np.array([*range(1 + graph.parameters), *graph.variable_slots])
        keys = np.r_[FACTOR * np.arange(1 + graph.parameters), 1 : 1 + len(graph.variables)]
        try:
            forms = self._operations(matrix, leaves, keys, operations, owners)
        except Nonlinear:
            if self.plain:
                raise NotPlain from None
            varies = _on_variables(graph, ordered)
            self.opaque, self.auxiliaries, self._kinks = operations[0][varies], {}, {}
            self.columns = 1 + self.count + self.opaque.size
            leaves, keys = np.r_[leaves, self.opaque], np.r_[keys, 1 + self.count : self.columns]
            operations = [column[~varies] for column in operations]
            forms = self._operations(matrix, leaves, keys, operations, owners)
        slots = np.r_[leaves, np.repeat(list(forms), list(map(len, forms.values())))].astype(int)
        keys = np.r_[keys, np.fromiter(chain.from_iterable(forms.values()), np.int64)]
        weights = np.fromiter(chain.from_iterable(map(dict.values, forms.values())), float)
        keys, columns = np.unique(keys, return_inverse=True)
        entries = np.r_[np.ones(leaves.size), weights], (slots, columns)
        return matrix[: graph.outputs] @ sparse.csr_array(entries, (graph.slots, keys.size)), keys

    def auxiliary(self, what: str, lower: float, row: Form, own: float = 1.0) -> Form:
        """Add an unknown h, whose row is `own`·h − `row`, and return its form."""
        if self.plain:
            raise NotPlain
        column = self._new_column()
        self.auxiliaries[column] = Auxiliary(
            f"{what} {self.owner.name}", lower, minus({column: own}, row)
        )
        return {column: 1.0}

    def positive_part(self, form: Form) -> Form:
        """Return max(form, 0), which is the p of 0 ≤ p ⊥ p − form ≥ 0."""
        if (key := frozenset(form.items())) not in self._kinks:
            (self._kinks[key],) = self.auxiliary("a kink in", 0.0, form)
        return {self._kinks[key]: 1.0}

    def _new_column(self) -> int:
        self.columns += 1
        return self.columns - 1

    def _operations(
        self, matrix: Matrix, leaves: Array, keys: Array, table: list[Array], owners: Sequence[Any]
    ) -> dict[int, Form]:
        forms: dict[int, Form] = {}
        if not table[0].size:
            return forms
        key_of = dict(zip(leaves.tolist(), keys.tolist(), strict=True))
        starts, slots, weights = (a.tolist() for a in (matrix.indptr, matrix.indices, matrix.data))

        def argument(row: int) -> Form:
            span = range(starts[row], starts[row + 1])
            if all(slots[j] in key_of for j in span):
                return {key_of[slots[j]]: weights[j] for j in span if weights[j]}
            terms = ((weights[j], slots[j]) for j in span)
            return pruned(
                total(*((a, forms[k] if k in forms else {key_of[k]: 1.0}) for a, k in terms))
            )

        for slot, code, row, exponent, k in zip(*(part.tolist() for part in table), strict=True):
            self.owner = self.factors.owner = owners[k]
            rows = (row, row + 1) if code >= FIRST_BINARY else (row,)
            try:
                forms[slot] = pruned(self._operation(NAMES[code], exponent, *map(argument, rows)))
            except Undefined:
                raise Undefined(slot, k) from None
        return forms

    def _operation(self, name: str, exponent: float, *forms: Form) -> Form:
        if name == "power" and exponent == 1:
            return forms[0]
        if name == "x*y":
            return self._product(*forms)
        if name in ("max", "min"):
            return self._extremum(name, *forms)
        if not any(map(has_variables, forms)):
            return self._function(name, exponent, *forms)
        if name == "abs":
            return self._abs(*forms)
        if name in ("then", "else") and not has_variables(forms[0]):
            return self._product(self._function(name, 0.0, forms[0], {0: 1.0}), forms[1])
        raise Nonlinear

    def _product(self, first: Form, second: Form) -> Form:
        if has_variables(first):
            first, second = second, first
        if has_variables(first):
            raise Nonlinear
        result: Form = {}
        for factor, weight in first.items():
            for key, value in second.items():
                if factor:
                    other, column = divmod(key, FACTOR)
                    key = column + FACTOR * self.factors.product(factor // FACTOR, other)
                result[key] = result.get(key, 0.0) + weight * value
        return result

    def _function(self, name: str, exponent: float, *forms: Form) -> Form:
        """Return a function of Params: a number, or a factor if one of them is uncertain."""
        if None in (numbers := [as_number(form) for form in forms]):
            return {FACTOR * self.factors.of(name, exponent, *forms): 1.0}
        with np.errstate(all="ignore"):
            number = float(applied(name, exponent, *np.array(numbers)))
        if math.isnan(number) or (math.isinf(number) and np.isfinite(np.array(numbers)).all()):
            raise Undefined
        return {0: number}

    def _extremum(self, name: str, a: Form, b: Form) -> Form:
        """Return max(a, b) as b + max(a − b, 0), and min(a, b) as b − max(b − a, 0)."""
        sign = 1.0 if name == "max" else -1.0
        for one, other in ((a, b), (b, a)):
            if math.isinf(constant := one.get(0, 0.0)):
                return one if sign * constant > 0 else other
        if not has_variables(a) and not has_variables(b):
            return self._function(name, 0.0, a, b)
        gap = pruned(minus(a, b))
        if not has_variables(gap):
            return total((1.0, b), (1.0, self._function(name, 0.0, gap, {})))
        if len({key % FACTOR for key in gap}) == 1:  # which may be a plain |x|
            return total((0.5, a), (0.5, b), (sign / 2, self._abs(gap)))
        # b is added and taken off again, so it should be what cannot swamp a.
        b, a = sorted(
            (b, a) if sign > 0 else (a, b),
            key=lambda form: (constant_size(form), has_variables(form)),
        )
        return total((1.0, b), (sign, self.positive_part(pruned(total((sign, a), (-sign, b))))))

    def _abs(self, form: Form) -> Form:
        if math.isinf(form.get(0, 0.0)):
            return {0: math.inf}
        column, *others = {key % FACTOR for key in form}
        if others:
            return total((2.0, self.positive_part(form)), (-1.0, form))
        # |c·x| = |c|·|x| keeps c, which may be uncertain, out of the kink.
        if len(form) == 1 and column in form:
            size = {0: abs(form[column])}
        else:
            size = self._function("abs", 0.0, {key - column: c for key, c in form.items()})
        if self.plain and column <= self.count:
            if column not in self.absolutes:
                self.absolutes[column] = self._new_column()
            return self._product(size, {self.absolutes[column]: 1.0})
        bare = {column: 1.0}
        return self._product(size, total((2.0, self.positive_part(bare)), (-1.0, bare)))


def _on_variables(graph: Graph, ordered: Ordered) -> Array:
    """Return whether each operation depends on a variable."""
    matrix, depths, (result, code, first, _, _) = ordered
    varies = np.zeros(graph.slots)
    varies[graph.variable_slots] = 1.0
    reads = abs(matrix[first]) + abs(matrix[first + (code >= FIRST_BINARY)])
    reads.data[:] = 1.0
    for layer in np.split(np.arange(result.size), np.flatnonzero(np.diff(depths)) + 1):
        varies[result[layer]] = reads[layer[0] : layer[-1] + 1] @ varies > 0
    return varies[result] > 0
