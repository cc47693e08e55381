"""A model's named Expressions, as a function of the user's unknowns and of ω."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pysave._errors import InputError
from pysave.bridge._circuit import Circuit
from pysave.bridge._graph import Graph
from pysave.bridge._tangent import Tangent
from pysave.bridge._walk import Takes, graph_of
from pysave.linalg._matrices import Array
from pysave.problem._names import Names

_MOST_AT_ONCE = 2**22  # slots times scenarios, which keeps the work arrays near 30 MB


@dataclass(frozen=True, eq=False)
class NamedExpressions:
    """An Expression that cannot be evaluated is NaN.

    Attributes
    ----------
    sources, values
        For each variable of the graph, its position among the unknowns. For one that is no unknown,
        since it stands in no row, that is −1, and it keeps the value that it had in the model.
    """

    names: Names
    graph: Graph
    sources: Array
    values: Array

    @classmethod
    def of(
        cls, expressions: list[Any], names: list[str], unknowns: Sequence[Any], omega: list[int]
    ) -> "NamedExpressions":
        graph = graph_of(expressions, expressions, omega, Takes.ANYTHING)
        positions = {id(variable): k for k, variable in enumerate(unknowns)}
        sources = np.array([positions.get(id(v), -1) for v in graph.variables], dtype=int)
        values = np.array([variable.value for variable in graph.variables], dtype=float)
        graph.cut_shared()
        graph.cut_chains()
        graph.detach()
        return cls(Names(len(names), "expression", tuple(names)), graph, sources, values)

    def __call__(self, own: Array, omega: Array) -> Array:
        """Return their values, given the user's unknowns and ω. Each row is one scenario."""
        Z = np.atleast_2d(own)
        P = np.broadcast_to(omega, (len(Z), self.graph.parameters))
        values = np.full((len(Z), self.names.count), np.nan)
        if self._circuit is not None:
            step = max(1, _MOST_AT_ONCE // self.graph.slots)
            for part in (slice(k, k + step) for k in range(0, len(Z), step)):
                X = np.where(self.sources < 0, self.values, Z[part][:, self.sources])
                values[part] = self._circuit(X, P[part])
        return values if np.ndim(own) > 1 else values[0]

    def derivatives(self, own: Array, omega: Array, tol: float) -> Callable[[Array, Array], Array]:
        """Return their directional derivatives, given columns of changes in the unknowns and ω."""
        if self._circuit is None:
            return lambda d, _: np.full((self.names.count, d.shape[1]), np.nan)
        x = np.where(self.sources < 0, self.values, own[self.sources])
        tangent, moves = Tangent.of(self._circuit, x, omega, tol), self.sources[:, None] >= 0
        defined = np.where(np.isfinite(self(own, omega)), 1.0, np.nan)[:, None]
        return lambda d, ways: defined * tangent.along(np.r_[d[self.sources] * moves, ways])

    @cached_property
    def _circuit(self) -> Circuit | None:
        try:
            return Circuit(self.graph)
        except InputError:  # an Expression contains itself
            return None
