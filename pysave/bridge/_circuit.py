"""A `Graph` as a function of its variables and Params, for many scenarios at once.

Operations are sorted into layers, each of which reads only earlier ones. A layer is one sparse
matrix product and a NumPy call for each kind of operation.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.bridge._functions import BINARY, FIRST_BINARY, NAMES, UNARY, applied
from pysave.bridge._graph import Graph
from pysave.bridge._substitution import CYCLE
from pysave.linalg._matrices import Array, Matrix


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

    def derivatives(self, a: Array, f: Array) -> tuple[Array, Array]:
        """Return the derivative in each argument, and the second in it and its partner."""
        first, second = np.empty(a.shape), np.empty(a.shape)
        for name, where in self.groups:
            if name in BINARY:
                other = self._second(where)
                first[where], first[other] = BINARY[name][1](a[where], a[other])
                second[where] = second[other] = 1.0 if name == "x*y" else 0.0
            elif name == "power":
                p = self._exponent(where, a)
                first[where] = p * a[where] ** (p - 1)
                second[where] = p * (p - 1) * a[where] ** (p - 2)
            else:
                first[where], second[where] = UNARY[name][1](a[where], f[where])
        return first, second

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
        self.layers, self.outputs = _layers(graph)

    def __call__(self, X: Array, P: Array) -> Array:
        """Return the expressions' values, with a row for each scenario."""
        return (self.outputs @ self._slots(X, P)).T

    def jacobians(self, X: Array, P: Array) -> tuple[Matrix, Matrix]:
        """Return the derivatives in the variables and in the Params, scenario below scenario."""
        Z, count = self._slots(X, P), len(X)
        leaves, each = self.n + 1 + self.parameters, sparse.eye_array(count)
        # Row k·count + s is the gradient of slot k in scenario s.
        tangents = sparse.kron(sparse.eye_array(leaves), np.ones((count, 1)), format="csr")
        for layer in self.layers:
            with np.errstate(all="ignore"):
                first = layer.derivatives(layer.reads @ Z[: layer.slots.start], Z[layer.slots])[0]
            rows = (layer.owner[:, None] * count + np.arange(count)).ravel()
            chain = sparse.csr_array((first.ravel(), (rows, np.arange(rows.size))))
            chain.eliminate_zeros()  # a branch that is not taken may have no derivative
            own = chain @ (sparse.kron(layer.reads, each, format="csr") @ tangents)
            tangents = sparse.vstack([tangents, own], format="csr")
        J = sparse.csr_array(sparse.kron(self.outputs, each, format="csr") @ tangents)
        J = J[np.arange(J.shape[0]).reshape(-1, count).T.ravel()]
        return J[:, : self.n], J[:, self.n + 1 :]

    def _slots(self, X: Array, P: Array) -> Array:
        Z = np.ones((self.outputs.shape[1], len(X)))
        Z[: self.n], Z[self.n + 1 : self.n + 1 + self.parameters] = X.T, P.T
        with np.errstate(all="ignore"):
            for layer in self.layers:
                layer.values(layer.reads @ Z[: layer.slots.start], Z[layer.slots])
        return Z


def in_order(graph: Graph) -> tuple[Matrix, Array, list[Array]]:
    """Return the graph's matrix, and its operations' depths and columns, the innermost first."""
    matrix = graph.matrix()
    result, code, first_row, _, _ = columns = graph.operations.columns()
    depth, before = np.zeros(graph.slots, dtype=np.int64), -1
    depth[result] = 1
    reader, binary = np.full(matrix.shape[0], -1), code >= FIRST_BINARY
    reader[first_row], reader[first_row[binary] + 1] = result, result[binary]
    reader = np.repeat(reader, np.diff(matrix.indptr))
    inner = (reader >= 0) & (depth[matrix.indices] > 0)
    reader, read = reader[inner], matrix.indices[inner]
    while (total := int(depth.sum())) != before:
        if depth.max() > result.size:
            raise InputError(CYCLE)
        np.maximum.at(depth, reader, depth[read] + 1)
        before = total
    order = np.lexsort((code, depth[result]))
    return matrix, depth[result[order]], [column[order] for column in columns]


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
