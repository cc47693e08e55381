"""Reading many nodes of one class at once, with no Python loop over them.

A large model is a few patterns many times over. What is not of a common kind is handed back.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, repeat
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.param import ParamData, ScalarParam
from pyomo.core.base.var import ScalarVar, VarData
from pyomo.core.expr import numeric_expr as nodes

from pysave.bridge._constants import Constants
from pysave.bridge._functions import CODES, FUNCTIONS
from pysave.bridge._graph import ONE, Graph
from pysave.linalg._matrices import Array

WIDE = 40  # fewer nodes are quicker to read one by one

_SUMS = nodes.SumExpression, nodes.LinearExpression
_ARGS = attrgetter("args")
_SMOOTH = {name: CODES[name] for name in FUNCTIONS}
_NUMBERS, _PARAMS = {float, int, np.float64}, {ParamData, ScalarParam}
_READ_ONCE = {*_SUMS, nodes.UnaryFunctionExpression, nodes.PowExpression}


class Batch(NamedTuple):
    """Terms weight · node, each with its row and the number of its expression."""

    nodes: Array
    rows: Array
    weights: Array
    owners: Array
    whole: bool = False  # whether each node is all of its row

    @classmethod
    def of_rows(cls, nodes: Array, rows: Array, owners: Array) -> "Batch":
        return cls(nodes, rows, np.ones(rows.size), owners, whole=True)

    def at(self, mask: Array) -> "Batch":
        if mask.all():
            return self
        index = np.flatnonzero(mask)
        return Batch(
            self.nodes[index], self.rows[index], self.weights[index], self.owners[index], self.whole
        )

    def times(self, nodes: Array, factors: Array | float) -> "Batch":
        return Batch(nodes, self.rows, self.weights * factors, self.owners)


def objects(items: Iterable[Any], count: int = -1) -> Array:
    return np.fromiter(items, object, count)


def read_batch(
    graph: Graph, constants: Constants, batch: Batch, takes_abs: bool
) -> Iterator[Batch]:
    """Add the batch to the graph, and yield the terms that must be read one by one."""
    stack, readers = (
        [batch],
        (_WITH_ABS if takes_abs else _READERS)
        | {
            nodes.ProductExpression: partial(_products, constants),
            nodes.DivisionExpression: partial(_quotients, constants),
        },
    )
    while stack:
        if (batch := stack.pop()).rows.size < WIDE:
            yield batch
            continue
        types = list(map(type, batch.nodes.tolist()))
        kinds = {kind: code for code, kind in enumerate(dict.fromkeys(types))}
        if len(kinds) > 1:
            codes = np.fromiter(map(kinds.__getitem__, types), np.int32, len(types))
        for kind, code in kinds.items():
            alike = batch.at(codes == code) if len(kinds) > 1 else batch
            if kind not in readers or alike.rows.size < WIDE:
                yield alike
                continue
            taken, below = readers[kind](graph, alike)
            stack += below
            if not taken.all():
                yield alike.at(~taken)


# Each reader returns which nodes it has taken, and what lies below them.
_Step = tuple[Array, list[Batch]]
_ALL = np.array(True)


def _numbers(graph: Graph, batch: Batch) -> _Step:
    graph.entries.add_arrays(batch.rows, ONE, batch.weights * batch.nodes.astype(float))
    return _ALL, []


def _parameters(graph: Graph, batch: Batch) -> _Step:
    slots = _each(graph.places.get, map(id, batch.nodes.tolist()), np.int32, repeat(ONE))
    values = np.where(slots == ONE, _as_numbers(graph, batch.nodes), 1.0)
    taken = ~np.isnan(values)
    graph.entries.add_arrays(batch.rows[taken], slots[taken], (batch.weights * values)[taken])
    return taken, []


def _variables(graph: Graph, batch: Batch) -> _Step:
    batch = batch.at(taken := ~_each(attrgetter("fixed"), batch.nodes.tolist(), bool))
    slots, new = _slots(graph, batch)
    graph.add_variables(batch.nodes[new].tolist(), slots[new].tolist())
    return taken, []


def _multiples(graph: Graph, batch: Batch) -> _Step:
    left, right = _arguments(batch, 2)
    factors = _as_numbers(graph, left)
    taken = np.abs(factors) > 0
    return taken, [batch.times(right, factors).at(taken)]


def _products(constants: Constants, graph: Graph, batch: Batch) -> _Step:
    left, right = _arguments(batch, 2)
    a, a_varies = _as_constants(constants, graph, left, np.ones(left.size, bool))
    scaled = np.abs(a) > 0
    b, b_varies = _as_constants(constants, graph, right, a_varies)
    multiples = scaled | (np.abs(b) > 0)
    below = batch.times(np.where(scaled, right, left), np.where(scaled, a, b)).at(multiples)
    index, rows, owners = _multiplied(graph, batch, b_varies)
    factors = (
        Batch.of_rows(left[index], rows, owners),
        Batch.of_rows(right[index], rows + 1, owners),
    )
    return multiples | b_varies, [below, *factors]


def _quotients(constants: Constants, graph: Graph, batch: Batch) -> _Step:
    top, bottom = _arguments(batch, 2)
    a, a_varies = _as_constants(constants, graph, top, np.ones(top.size, bool))
    b, b_varies = _as_constants(constants, graph, bottom, a_varies | (np.abs(a) > 0))
    multiples = a_varies & (np.abs(b) > 0) & np.isfinite(b) & (b != 2)  # which may be a maximum
    index, rows, owners = _multiplied(graph, batch, b_varies)
    inverses, own = (
        new(index.size) + np.arange(index.size) for new in (graph.new_slots, graph.new_rows)
    )
    graph.operations.add_arrays(inverses, CODES["power"], own, -1.0, owners)
    graph.entries.add_arrays(rows + 1, inverses, 1.0)
    parts = Batch.of_rows(top[index], rows, owners), Batch.of_rows(bottom[index], own, owners)
    return multiples | b_varies, [batch.times(top, 1 / b).at(multiples), *parts]


def _multiplied(graph: Graph, batch: Batch, taken: Array) -> tuple[Array, Array, Array]:
    """Enter the nodes as products. Return the new ones' positions, first rows and owners."""
    slots, new = _slots(graph, batch.at(taken))
    index = np.flatnonzero(taken)[new]
    rows, owners = graph.new_rows(2 * index.size) + 2 * np.arange(index.size), batch.owners[index]
    graph.operations.add_arrays(slots[new], CODES["x*y"], rows, 0.0, owners)
    return index, rows, owners


def _negations(graph: Graph, batch: Batch) -> _Step:
    return _ALL, [batch.times(_arguments(batch, 1)[0], -1.0)]


def _names(graph: Graph, batch: Batch) -> _Step:
    (inner,) = _arguments(batch, 1)
    taken = _each(_READ_ONCE.__contains__, map(type, inner.tolist()), bool)
    return taken, [batch._replace(nodes=inner).at(taken)]


def _sums(graph: Graph, batch: Batch) -> _Step:
    count = batch.rows.size
    rows = batch.rows if batch.whole else graph.new_rows(count) + np.arange(count)
    places = _placed(graph, batch, ~rows)
    refers = places != ~batch.rows if batch.whole else slice(None)
    graph.entries.add_arrays(batch.rows[refers], places[refers], batch.weights[refers])
    new = places == ~rows
    terms = list(map(_ARGS, batch.nodes[new].tolist()))
    lengths = _each(len, terms, np.intp)
    below = objects(chain.from_iterable(terms), lengths.sum())
    rows, owners = np.repeat(rows[new], lengths), np.repeat(batch.owners[new], lengths)
    return _ALL, [Batch(below, rows, np.ones(rows.size), owners)]


def _powers(graph: Graph, batch: Batch) -> _Step:
    bases, exponents = _arguments(batch, 2)
    exponents = _as_numbers(graph, exponents)
    taken = np.isfinite(exponents) & (exponents != 0) & (exponents != 1)
    codes = np.full(taken.size, CODES["power"])
    return _operations(graph, batch, taken, bases, codes, exponents)


def _functions(graph: Graph, batch: Batch) -> _Step:
    names = map(nodes.UnaryFunctionExpression.getname, batch.nodes.tolist())
    codes = _each(_SMOOTH.get, names, np.int32, repeat(-1))
    (arguments,) = _arguments(batch, 1)
    return _operations(graph, batch, codes >= 0, arguments, codes, np.zeros(codes.size))


def _absolutes(graph: Graph, batch: Batch) -> _Step:
    (arguments,), count = _arguments(batch, 1), batch.rows.size
    codes = np.full(count, CODES["abs"])
    return _operations(graph, batch, np.ones(count, bool), arguments, codes, np.zeros(count))


def _operations(
    graph: Graph, batch: Batch, taken: Array, arguments: Array, codes: Array, exponents: Array
) -> _Step:
    slots, new = _slots(graph, batch.at(taken))
    index = np.flatnonzero(taken)[new]
    rows, owners = graph.new_rows(index.size) + np.arange(index.size), batch.owners[index]
    graph.operations.add_arrays(slots[new], codes[index], rows, exponents[index], owners)
    return taken, [Batch.of_rows(arguments[index], rows, owners)]


def _slots(graph: Graph, batch: Batch) -> tuple[Array, Array]:
    """Enter each node by its slot. Return the slots, and which of them are new."""
    offered = graph.new_slots(batch.rows.size) + np.arange(batch.rows.size)
    slots = _placed(graph, batch, offered)
    graph.entries.add_arrays(batch.rows, slots, batch.weights)
    return slots, slots == offered


def _placed(graph: Graph, batch: Batch, offered: Array) -> Array:
    """Return the nodes' places. One that has none takes that which is offered."""
    return _each(graph.places.setdefault, map(id, batch.nodes.tolist()), np.int32, offered.tolist())


def _arguments(batch: Batch, count: int) -> Array:
    flat = chain.from_iterable(map(_ARGS, batch.nodes.tolist()))
    return objects(flat, count * batch.rows.size).reshape(-1, count).T


def _as_numbers(graph: Graph, items: Array) -> Array:
    """Return the values of numbers and of Params without a slot, and NaN for all else."""
    numbers, types = np.full(items.size, np.nan), list(map(type, items.tolist()))
    plain = _each(_NUMBERS.__contains__, types, bool)
    numbers[plain] = items[plain]
    if not plain.all():
        index = np.flatnonzero(_each(_PARAMS.__contains__, types, bool))
        index = index[~_each(graph.places.__contains__, map(id, items[index].tolist()), bool)]
        with suppress(TypeError, ValueError):  # one has no value, which the walk will say
            numbers[index] = _each(attrgetter("value"), items[index].tolist(), float)
    return numbers


def _as_constants(
    constants: Constants, graph: Graph, items: Array, asked: Array
) -> tuple[Array, Array]:
    """Return the values of the items that are asked for, or NaN, and which of those vary."""
    numbers, varies = np.full(items.size, np.nan), np.zeros(items.size, bool)
    numbers[asked] = _as_numbers(graph, items[asked])
    rest = asked & np.isnan(numbers)
    found = objects(map(constants.of, items[rest].tolist()))
    numbers[rest], varies[rest] = found.astype(float), np.equal(found, np.array(None))
    return numbers, varies


def _each(function: Callable[..., Any], items: Iterable[Any], dtype: type, *more: Any) -> Array:
    return np.fromiter(map(function, items, *more), dtype)


_READERS: dict[type, Callable[[Graph, Batch], _Step]] = {
    **dict.fromkeys(_NUMBERS, _numbers),
    **dict.fromkeys(_PARAMS, _parameters),
    **dict.fromkeys((VarData, ScalarVar), _variables),
    nodes.MonomialTermExpression: _multiples,
    **dict.fromkeys(_SUMS, _sums),
    nodes.NegationExpression: _negations,
    ExpressionData: _names,
    nodes.PowExpression: _powers,
    nodes.UnaryFunctionExpression: _functions,
}
_WITH_ABS = _READERS | {nodes.AbsExpression: _absolutes}
