"""A `Graph` as a function of its variables and Params, for many scenarios at once.

Operations are sorted into layers, each of which reads only earlier ones. A layer is one sparse
matrix product and a NumPy call for each kind of operation.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.bridge._functions import BINARY, CODES, FIRST_BINARY, NAMES, UNARY, applied
from pysave.bridge._graph import Graph
from pysave.bridge._substitution import CYCLE
from pysave.linalg._matrices import Array, Matrix, row_of_entries


class Point(NamedTuple):
    """A circuit's values, with a column for each scenario."""

    slots: Array
    arguments: list[Array]  # of each layer


class Ordered(NamedTuple):
    """A graph's matrix, and its operations' depths and columns, the innermost first."""

    matrix: Matrix
    depths: Array
    operations: list[Array]


@dataclass
class Layer:
    slots: slice
    reads: Matrix  # earlier slots -> arguments: each operation's first, then the second ones
    transposed: Matrix
    groups: list[tuple[str, slice]]
    origins: Array  # the number of an expression in which each operation stands
    exponents: Array
    owner: Array  # the operation that reads each argument
    partner: Array  # the other argument of a binary operation; otherwise the argument itself
    chain: Matrix  # operations x arguments; its data are the arguments' numbers

    def values(self, a: Array, out: Array) -> None:
        """Apply the operations to the arguments a, which may have a column for each scenario."""
        for name, where in self.groups:
            if name in BINARY:
                out[where] = BINARY[name][0](a[where], a[self._second(where)])
            else:
                out[where] = applied(name, name == "power" and self._exponent(where, a), a[where])

    def slopes(self, a: Array, f: Array, second: Array | None = None) -> Array:
        """Return the derivative in each argument. `second` gets that in it and its partner."""
        first = np.empty(a.shape)
        for name, where in self.groups:
            if name in BINARY:
                other = self._second(where)
                first[where], first[other] = BINARY[name][1](a[where], a[other])
                if second is not None:
                    second[where] = second[other] = 1.0 if name == "x*y" else 0.0
            elif name == "power":
                p = self._exponent(where, a)
                first[where] = p * a[where] ** (p - 1)
                if second is not None:
                    second[where] = p * (p - 1) * a[where] ** (p - 2)
            else:
                first[where], curvature = UNARY[name][1](a[where], f[where])
                if second is not None:
                    second[where] = curvature
        return first

    def derivatives(self, a: Array, f: Array) -> tuple[Array, Array]:
        return self.slopes(a, f, second := np.empty(a.shape)), second

    def name(self, k: int) -> str:
        """Return the name of the k-th operation."""
        name = next(name for name, where in self.groups if k < where.stop)
        return f"the power {self.exponents[k]:g}" if name == "power" else name

    def _second(self, where: slice) -> slice:
        shift = self.owner.size - self.exponents.size
        return slice(where.start + shift, where.stop + shift)

    def _exponent(self, where: slice, a: Array) -> Array | float:
        p = self.exponents[where]
        if (p == p[0]).all():
            return float(p[0])  # NumPy has fast paths for a scalar
        return p if a.ndim == 1 else p[:, None]


class Circuit:
    """The graph's expressions. It holds no part of a model, and evaluating it changes nothing.

    X holds the n variables and P the Params, with a row for each scenario. What has no value is
    NaN. The slots are the variables, 1, the Params, and then the layers.
    """

    def __init__(self, graph: Graph) -> None:
        self.n, self.parameters = len(graph.variable_slots), graph.parameters
        self.parameter_slots = slice(self.n + 1, self.n + 1 + self.parameters)
        self.layers, self.outputs = _layers(graph)

    def __call__(self, X: Array, P: Array) -> Array:
        """Return the expressions' values, with a row for each scenario."""
        return (self.outputs @ self.at(X, P).slots).T

    def at(self, X: Array, P: Array) -> Point:
        Z, arguments = np.empty((self.outputs.shape[1], len(X))), []
        Z[: self.n], Z[self.n], Z[self.parameter_slots] = X.T, 1.0, P.T
        with np.errstate(all="ignore"):
            for layer in self.layers:
                arguments.append(layer.reads @ Z[: layer.slots.start])
                layer.values(arguments[-1], Z[layer.slots])
        return Point(Z, arguments)

    def reads(self) -> Matrix:
        """Return the matrix from the slots to each layer's arguments, and then the expressions."""
        size, parts = self.outputs.shape[1], (layer.reads for layer in self.layers)
        wide = (sparse.csr_array((M.data, M.indices, M.indptr), (M.shape[0], size)) for M in parts)
        return sparse.vstack([*wide, self.outputs], format="csr")

    def depending_on(self, leaves: slice) -> Array:
        """Return, for each slot, whether it is one of the leaves or depends on one."""
        found = np.zeros(self.outputs.shape[1], dtype=bool)
        found[leaves] = True
        for layer in self.layers:
            arguments = row_of_entries(layer.reads)[found[layer.reads.indices]]
            found[layer.slots.start + layer.owner[arguments]] = True
        return found

    def undefined(self, point: Point) -> tuple[int, str, Array] | None:
        """Follow the first expression without a value to the operation that is to blame.

        Return its origin, the operation with its arguments in words, and the variables in them.
        """
        z, found = point.slots[:, 0], None
        read = self.outputs[np.flatnonzero(~np.isfinite(self.outputs @ z))[:1]].indices
        for layer, a in zip(self.layers[::-1], point.arguments[::-1], strict=True):
            own = read[(read >= layer.slots.start) & (read < layer.slots.stop)]
            for k in own[~np.isfinite(z[own])][:1] - layer.slots.start:
                arguments = np.flatnonzero(layer.owner == k)
                numbers = " and ".join(f"{number:.6g}" for number in a[arguments, 0])
                found = int(layer.origins[k]), f"{layer.name(k)} of {numbers}"
                read = layer.reads[arguments].indices
        if found is None:
            return None
        below = np.zeros(z.size, dtype=bool)
        below[read] = True
        for layer in self.layers[::-1]:
            below[layer.reads[np.flatnonzero(below[layer.slots][layer.owner])].indices] = True
        return *found, np.flatnonzero(below[: self.n])


def in_order(graph: Graph) -> Ordered:
    matrix, columns = _without_zeros(graph)
    result, code, first_row, _, _ = columns
    depth = np.zeros(graph.slots, dtype=np.int64)
    depth[result] = -1
    reader, binary = np.full(matrix.shape[0], -1), code >= FIRST_BINARY
    reader[first_row], reader[first_row[binary] + 1] = result, result[binary]
    reader = np.repeat(reader, np.diff(matrix.indptr))
    inner = (reader >= 0) & (depth[matrix.indices] < 0)
    edges = np.ones(inner.sum(), dtype=bool), (matrix.indices[inner], reader[inner])
    readers = sparse.csr_array(edges, shape=(graph.slots, graph.slots))
    waiting = np.bincount(readers.indices, minlength=graph.slots)
    ready, level = result[waiting[result] == 0], 1
    while ready.size:  # Kahn's topological sort, a layer at a time
        depth[ready], served = level, readers[ready].indices
        np.subtract.at(waiting, served, 1)
        ready, level = np.unique(served[waiting[served] == 0]), level + 1
    if (depth < 0).any():
        raise InputError(CYCLE)
    order = np.lexsort((code, depth[result]))
    return Ordered(matrix, depth[result[order]], [column[order] for column in columns])


def _without_zeros(graph: Graph) -> tuple[Matrix, list[Array]]:
    """Return the matrix and the operations, less products with 0 and what nothing reads."""
    matrix, columns = graph.matrix(), graph.operations.columns()
    while columns[0].size:
        result, code, first, _, _ = columns
        lengths, second = np.diff(matrix.indptr), first + (code >= FIRST_BINARY)
        is_read = np.zeros(graph.rows, dtype=bool)
        is_read[: graph.outputs] = is_read[first] = is_read[second] = True
        read = matrix.indices[np.repeat(is_read, lengths)]
        idle = np.bincount(read, minlength=graph.slots)[result] == 0
        idle |= (code == CODES["x*y"]) & ((lengths[first] == 0) | (lengths[second] == 0))
        if not idle.any():
            break
        matrix.data[np.isin(matrix.indices, result[idle])] = 0.0
        matrix.eliminate_zeros()
        columns = [column[~idle] for column in columns]
    return matrix, columns


def _layers(graph: Graph) -> tuple[list[Layer], Matrix]:
    """Sort the slots into layers. Also return the matrix from slots to the expressions."""
    matrix, depth, (result, code, first_row, exponent, expression) = in_order(graph)
    leaves = np.array([*graph.variable_slots, *range(1 + graph.parameters)])
    place = np.empty(graph.slots, dtype=matrix.indices.dtype)
    size = leaves.size + result.size
    place[np.concatenate([leaves, result])] = np.arange(size)
    rows = sparse.csr_array((matrix.data, place[matrix.indices], matrix.indptr), (graph.rows, size))

    layers = []
    for start, stop in _runs(depth):
        count, codes = stop - start, code[start:stop]
        binary = np.flatnonzero(codes >= FIRST_BINARY)
        owner = np.concatenate([np.arange(count), binary])
        partner = owner.copy()
        partner[binary] = count + np.arange(binary.size)
        picked = rows[first_row[start:stop][owner] + (np.arange(owner.size) >= count)]
        slots = slice(leaves.size + start, leaves.size + stop)
        picked = sparse.csr_array(
            (picked.data, picked.indices, picked.indptr), shape=(owner.size, slots.start)
        )
        by_owner = np.argsort(owner, kind="stable")
        starts = np.searchsorted(owner[by_owner], np.arange(count + 1))
        chain = sparse.csr_array((by_owner, by_owner.copy(), starts), shape=(count, owner.size))
        groups = [(NAMES[codes[a]], slice(a, b)) for a, b in _runs(codes)]
        own = expression[start:stop], exponent[start:stop]
        layers.append(Layer(slots, picked, picked.T, groups, *own, owner, partner, chain))
    return layers, rows[: graph.outputs]


def _runs(values: Array) -> list[tuple[int, int]]:
    """Return the start and stop of each run of equal values."""
    return list(pairwise([*np.flatnonzero(np.diff(values, prepend=-1)).tolist(), values.size]))
