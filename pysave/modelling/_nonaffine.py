"""Coefficients that are not affine in ω. They are slots of a graph without variables."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysave._display import brief
from pysave._errors import InputError
from pysave.bridge._circuit import Circuit
from pysave.bridge._functions import CODES
from pysave.bridge._graph import ONE, Graph
from pysave.linalg._matrices import Array
from pysave.modelling._linear import FACTOR, Form


class Factors:
    """The functions of ω, by number: 0 is the constant, and 1 to K are the components of ω."""

    def __init__(self, components: int) -> None:
        self.components = components
        self._made: dict[tuple[Any, ...], int] = {}
        self.owner: Any = None  # the component that is being read
        self.owners: list[Any] = []  # that in which each factor was first met

    def of(self, operation: str, exponent: float, *arguments: Form) -> int:
        key = operation, exponent, *(tuple(sorted(form.items())) for form in arguments)
        if key not in self._made:
            self.owners.append(self.owner)
        return self._made.setdefault(key, 1 + self.components + len(self._made))

    def product(self, first: int, second: int) -> int:
        if ONE in (first, second):
            return max(first, second)
        return self.of("x*y", 0.0, *({FACTOR * k: 1.0} for k in sorted((first, second))))

    def circuit(self, factors: Sequence[int]) -> Circuit:
        graph = Graph(len(factors), range(self.components))
        graph.entries.add_arrays(np.arange(len(factors)), self.added_to(graph)[list(factors)], 1.0)
        return Circuit(graph)

    def added_to(self, graph: Graph, origin: int = 0) -> Array:
        """Give the graph the operations that make the factors, and return each factor's slot.

        The `owners` are numbered from `origin`.
        """
        slots = list(range(1 + self.components))
        for k, (operation, exponent, *arguments) in enumerate(self._made, origin):
            first = graph.new_rows(len(arguments))
            slots.append(graph.new_slots())
            graph.operations.add((slots[-1], CODES[operation], first, exponent, k))
            for row, terms in enumerate(arguments, first):
                for key, weight in terms:
                    graph.entries.add((row, slots[key // FACTOR], weight))
        return np.array(slots)


@dataclass(frozen=True, eq=False)
class Nonaffine:
    """The data as a function of ω: base + Σ factor · term."""

    factors: Circuit
    base: Any
    terms: Mapping[int, Any]

    def __call__(self, omega: Array) -> Any:
        (weights,) = self.factors(np.empty((1, 0)), np.atleast_2d(omega))
        if not np.isfinite(weights).all():
            raise InputError(
                f"A coefficient of the model has no finite value at ω = {brief(omega)}. "
                "Choose laws under which its Params keep it defined."
            )
        return self.base.plus(self.terms.values(), weights)
