"""The rows of a nonlinear system as one circuit."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np
from pyomo.core.base.component_namer import index_repr
from scipy import sparse
from scipy.sparse import csgraph

from pysave.bridge._circuit import Circuit
from pysave.bridge._graph import ONE, Graph
from pysave.linalg._matrices import Array, Matrix, with_data
from pysave.modelling._circuit_function import CircuitFunction
from pysave.modelling._matrices import Entries, stated, twins_of
from pysave.modelling._sides import Sides
from pysave.modelling._system import System
from pysave.problem._data import Nonlinear
from pysave.problem._distributions import Distribution
from pysave.problem._mcp import LCP
from pysave.problem._unknowns import Unknowns

_SPREAD = 0.01  # of a generic point about the start, relative to each unknown's size


class Labels(Sequence[str]):
    """The names of components, each written when it is asked for. A text stands for itself."""

    def __init__(self, parts: Sequence[Any]) -> None:
        self._labels: list[Any] = []
        parent, stem = None, ""
        for part in parts:
            if isinstance(part, str):
                self._labels.append(part)
                continue
            if (own := part.parent_component()) is not parent:
                stem = (parent := own).name
            self._labels.append(stem if part is parent else (stem, part._index))

    def __len__(self) -> int:
        return len(self._labels)

    def __getitem__(self, k: Any) -> Any:
        label = self._labels[k]
        return label if isinstance(label, str) else label[0] + index_repr(label[1])


def nonlinear_of(
    system: System, columns: list[int], names: list[str], law: Distribution, **known: Any
) -> Nonlinear:
    """Return the system's data. What is `known` goes into the unknowns."""
    reader = system.reader
    unknowns, entries, paired = stated(system, columns, names)
    unknowns, free = replace(unknowns, **known), unknowns.unpaired
    assert free is not None
    assert unknowns.bounds is not None
    n, circuit = unknowns.size, _circuit(reader, columns, entries)
    owners = Labels(["A sum", *reader.walked.owners[1:], *reader.factors.owners])
    F = CircuitFunction(circuit, (*names, *unknowns.auxiliary), owners)
    places, signs = paired, np.ones(n)
    if free.size:
        J = F.jacobians(_generic_point(unknowns)[None], law.mean[None])
        slopes = np.nan_to_num(J.basis[0], nan=1.0, posinf=1.0, neginf=-1.0)
        partners, signs[paired.size :] = _partners(
            Entries(J.rows, J.columns, np.zeros_like(J.rows), slopes), paired, free, n
        )
        places = np.r_[paired, partners]
    if (places != np.arange(n)).any() or (signs < 0).any():
        F = F.moved(places, signs)
    components = [*map(system.pairs.get, system.rows), *unknowns.auxiliary]
    components += [component for component, _ in system.equalities]
    unknowns = replace(unknowns, rows=Labels([components[k] for k in np.argsort(places).tolist()]))
    if unknowns.auxiliary:  # they enter every row linearly, and with certain coefficients
        linear = entries.where((entries.column < n) & (entries.factor == ONE)).moved(places, signs)
        moves = F.circuit.depending_on(F.circuit.parameter_slots)
        adapts = bool(moves[F.circuit.outputs[unknowns.count :].indices].any())
        rows = cast(LCP, linear.rows(n, unknowns.bounds))
        unknowns = replace(unknowns.defined_by(rows), adapts=adapts)
    return Nonlinear.of(law, unknowns, F)


def _circuit(reader: Sides, columns: list[int], entries: Entries) -> Circuit:
    """Return the circuit whose outputs are the entries' rows, on the operations of the walk."""
    old, (matrix, _, operations) = reader.walked.graph, reader.walked.ordered
    n, first = len(columns) + len(reader.auxiliaries), old.outputs
    graph = Graph(n, range(old.parameters))
    graph.slots, graph.rows = old.slots, n + old.rows - first
    arguments = matrix[first:].tocoo()
    graph.entries.add_arrays(n + arguments.row, arguments.col, arguments.data)
    result, code, row, exponent, origin = operations
    graph.operations.add_arrays(result, code, row + n - first, exponent, origin)
    hidden = graph.new_slots(n - len(columns)) + np.arange(n - len(columns))
    slots = np.r_[np.take(old.variable_slots, np.subtract(columns, 1)), hidden, reader.opaque]
    graph.variable_slots = slots[:n].tolist()
    factors = reader.factors.added_to(graph, first)
    places = np.where(entries.column < 0, factors[entries.factor], slots[entries.column])
    graph.entries.add_arrays(entries.row, places, entries.weight)
    return Circuit(graph)


def _generic_point(unknowns: Unknowns) -> Array:
    """Return a point within the bounds and near the start, at which no slope is 0 by chance."""
    assert unknowns.bounds is not None
    lower, upper, z = unknowns.bounds.lower, unknowns.bounds.upper, np.zeros(unknowns.size)
    if unknowns.start is not None:
        z[: unknowns.count] = unknowns.start
    z = np.clip(z, lower, upper)
    step = np.minimum(_SPREAD * np.maximum(np.abs(z), 1), (upper - lower) / 2)
    step *= np.random.default_rng(0).uniform(0.5, 1, z.size)
    return np.where(z + step <= upper, z + step, z - step)


def _partners(slopes: Entries, paired: Array, free: Array, n: int) -> tuple[Array, Array]:
    """Return the free variable that each equality stands with, and the equality's sign.

    One that has no twin takes a variable that stands in it, and the sign of its slope in that,
    since proximal terms and sparse pivots rely on the diagonal.
    """
    partners, signs = twins_of(slopes, paired, free, n)
    if (rows := np.flatnonzero(partners < 0)).size:
        left = np.setdiff1d(free, partners)
        J = sparse.csr_array((slopes.weight, (slopes.row, slopes.column)), (n, n))
        J = J[paired.size + rows][:, left]
        J.eliminate_zeros()
        chosen = _matching(J)
        partners[rows], signs[rows] = left[chosen], np.where(J[:, chosen].diagonal() < 0, -1, 1)
    return partners, signs


def _matching(J: Matrix) -> Array:
    """Return a column for each row: the order as declared if it serves, else large entries."""
    if J.diagonal().all():
        return np.arange(J.shape[0])
    chosen = csgraph.maximum_bipartite_matching(J, "column")
    if (chosen < 0).any():
        chosen[chosen < 0] = np.setdiff1d(np.arange(chosen.size), chosen)
        return chosen
    digits = np.round(np.log2(np.abs(J.data)))  # whole numbers, with which the method surely ends
    return csgraph.min_weight_full_bipartite_matching(with_data(J, 1 + digits.max() - digits))[1]
