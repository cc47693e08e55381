"""The expressions of a model's conditions, all read in one walk, and found again by their nodes."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from pyomo.common.numeric_types import native_types
from pyomo.core.expr.relational_expr import RelationalExpression

from pysave._errors import InputError
from pysave.bridge._circuit import Ordered, in_order
from pysave.bridge._components import below, integers
from pysave.bridge._constants import Constants
from pysave.bridge._graph import Graph
from pysave.bridge._walk import Takes, graph_of
from pysave.linalg._matrices import Array, Matrix, row_of_entries
from pysave.modelling._affine import Columns, Undefined
from pysave.modelling._linear import FACTOR, Form, shortened
from pysave.modelling._nonaffine import Factors

ZERO = 0  # the number of the side that is 0


class Walked(NamedTuple):
    """A graph, with the node and the component behind each of its expressions."""

    graph: Graph
    ordered: Ordered
    nodes: list[Any]
    owners: list[Any]
    numbered: dict[int, int]  # an expression's number, by the id of its node

    @classmethod
    def of(cls, stated: Iterable[tuple[Any, Sequence[Any]]], parameters: list[int]) -> "Walked":
        """Read what each component states. A relation stands for its arguments."""
        nodes, owners, index = [0], [None], {id(0): ZERO}
        for owner, parts in stated:
            for part in parts:
                for node in part.args if isinstance(part, RelationalExpression) else (part,):
                    if id(node) not in index and node is not None:
                        index[id(node)] = len(nodes)
                        nodes.append(node)
                        owners.append(owner)
        graph = graph_of(nodes, owners, parameters, Takes.PIECEWISE)
        graph.cut_shared()
        walked = cls(graph, in_order(graph), nodes, owners, index)
        for variable in integers(walked.graph.variables):
            k = next(k for k, node in enumerate(nodes) if id(variable) in map(id, below(node)))
            raise InputError(
                f"{variable.name} in {walked.owners[k].name} is an integer variable, which a "
                "complementarity problem cannot hold. Fix it, or make it continuous."
            )
        return walked


class Sides(Columns):
    """The forms of the sides of the conditions, and of the variables' bounds.

    Attributes
    ----------
    matrix, keys
        A row for each side, and the key of each column.
    numbers, bare, widths
        For each side: its value or None, the column of the variable that it is or 0, and the
        number of its terms that hold a variable. The width is −1 if its constant is not finite.
    used
        The components of ω that were met, counted from 1.
    """

    def __init__(self, walked: Walked, parameters: list[int], *, plain: bool) -> None:
        super().__init__(len(walked.graph.variables), Factors(len(parameters)), plain=plain)
        self.variables = dict(enumerate(walked.graph.variables, 1))  # by column
        self.walked, self.index, self.used = walked, walked.numbered, set[int]()
        self._parameters, self._constants = parameters, Constants(parameters)
        self._domains: dict[int, tuple[float, float]] = {}
        self._moving: dict[int, tuple[Form | None, ...]] = {}
        self.matrix, self.keys = self._read(walked)
        self._summarise()
        if parameters:
            self._read_bounds([v for v in self.variables.values() if None in self.box(v)])

    def form(self, node: Any) -> Form:
        return self.form_of(self.index[id(node)])

    def form_of(self, side: int) -> Form:
        if column := self.bare[side]:
            return {column: 1.0}
        if (number := self.numbers[side]) is not None:
            return {0: number} if number else {}
        return _form(self.matrix, self.keys, side)

    def box(self, variable: Any) -> tuple[float | None, float | None]:
        """Return a variable's bounds, from its domain too. None is one that depends on ω."""
        if (ends := self._domains.get(id(variable._domain))) is None:
            low, high = variable.domain.bounds()
            ends = -math.inf if low is None else low, math.inf if high is None else high
            self._domains[id(variable._domain)] = ends
        if variable._lb is variable._ub is None:
            return ends
        return (
            self._tighter(max, variable, variable._lb, ends[0]),
            self._tighter(min, variable, variable._ub, ends[1]),
        )

    def bounds(self, variable: Any) -> tuple[Form | None, Form | None]:
        """Return a variable's bounds as forms. None is no bound."""
        if None in (box := self.box(variable)) and id(variable) not in self._moving:
            self._read_bounds([variable])
        lower, upper = (
            self._moving[id(variable)][k] if end is None else {0: end} if end else {}
            for k, end in enumerate(box)
        )
        return None if box[0] == -math.inf else lower, None if box[1] == math.inf else upper

    def _tighter(self, pick: Any, variable: Any, node: Any, of_domain: float) -> float | None:
        if node is None:
            return of_domain
        if (number := node if type(node) in native_types else self._constants.of(node)) is None:
            return None
        if math.isnan(number):
            raise InputError(f"The bound {node} of {variable.name} has no real value. Give it one.")
        return pick(float(number), of_domain)

    def _read_bounds(self, variables: list[Any]) -> None:
        if not variables:
            return
        stated = [(variable, (variable.lower, variable.upper)) for variable in variables]
        matrix, keys = self._read(walked := Walked.of(stated, self._parameters))
        for variable, ends in stated:
            self._moving[id(variable)] = tuple(
                None if end is None else _form(matrix, keys, walked.numbered[id(end)])
                for end in ends
            )

    def _read(self, walked: Walked) -> tuple[Matrix, Array]:
        graph = walked.graph
        if graph.parameters:
            places = graph.entries.columns()[1]
            self.used.update(
                np.unique(places[(places > 0) & (places <= graph.parameters)]).tolist()
            )
        try:
            return self.expanded(graph, walked.ordered, walked.owners)
        except Undefined as error:
            slot, k = error.args
            # An operation that has no node is a step towards the next one that has.
            found = {graph.places.get(id(node), -1): node for node in below(walked.nodes[k])}
            term = found.get(min((place for place in found if place >= slot), default=slot))
            name, text = walked.owners[k].name, shortened(walked.nodes[k] if term is None else term)
            raise InputError(f"{text} in {name} has no real value. Give it one.") from None

    def _summarise(self) -> None:
        matrix, count = self.matrix, self.matrix.shape[0]
        rows, keys, lengths = (
            row_of_entries(matrix),
            self.keys[matrix.indices],
            np.diff(matrix.indptr),
        )
        constants = np.bincount(rows[keys == 0], matrix.data[keys == 0], count).astype(float)
        certain = np.bincount(rows[keys != 0], minlength=count) == 0
        widths = np.bincount(rows[keys % FACTOR != 0], minlength=count)
        if self.opaque.size:  # such a term is never a bare variable, so it counts as several
            widths[rows[keys % FACTOR > self.count]] += 1
        alone = (lengths[rows] == 1) & (matrix.data == 1) & (keys <= self.count)
        bare = np.zeros(count, dtype=int)
        bare[rows[alone]] = keys[alone]
        self.numbers: list[float | None] = np.where(certain, constants, np.array(None)).tolist()
        self.bare: list[int] = bare.tolist()
        self.widths: list[int] = np.where(np.isfinite(constants), widths, -1).tolist()


def _form(matrix: Matrix, keys: Array, row: int) -> Form:
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    return dict(zip(keys[matrix.indices[span]].tolist(), matrix.data[span].tolist(), strict=True))
