"""The mixed complementarity problem (MCP), the second form beside the equation.

Find lower ≤ z ≤ upper such that w = F(z) is ≥ 0 where z is at its lower bound, ≤ 0 where it is at
its upper bound, and 0 in between. If F(z) = Mz + q, it is a mixed linear one (LCP).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from pysave.linalg._matrices import Array, Matrix, add, nonzeros, times
from pysave.linalg._shifted import Jacobian, Shifted


class MCP(Protocol):
    """All that the test for a solution knows of a problem."""

    @property
    def lower(self) -> Array: ...

    @property
    def upper(self) -> Array: ...

    def residual(self, z: Array) -> Array:
        """Return w = F(z)."""

    def jacobian(self, z: Array) -> Jacobian:
        """Return F′(z)."""

    def sizes(self, z: Array) -> Array:
        """Return the size of each row's terms."""

    def constants(self, z: Array) -> Array:
        """Return the size of those that hold no unknown."""


@dataclass(frozen=True, eq=False)
class LCP:
    """M is a matrix, or a `Jacobian` that knows its own structure, as that of two stages does."""

    M: Any
    q: Array
    lower: Array
    upper: Array

    @property
    def n(self) -> int:
        return self.q.size

    @property
    def terms(self) -> int:
        """The number of coefficients that are not zero, counting each entry of q."""
        return nonzeros(self.M) + self.q.size

    @cached_property
    def operator(self) -> Jacobian:

        return self.M if hasattr(self.M, "factor") else Shifted(self.M, None)

    def residual(self, z: Array) -> Array:
        return self.operator.times(z) + self.q

    def jacobian(self, z: Array) -> Jacobian:
        return self.operator

    def sizes(self, z: Array) -> Array:
        return self.operator.sizes(z) + np.abs(self.q)

    def constants(self, z: Array) -> Array:
        return np.abs(self.q)

    def like(self, M: Matrix, q: Array) -> "LCP":
        """Return other rows within the same bounds."""
        return replace(self, M=M, q=q)

    def plus(self, terms: Iterable["LCP"], weights: Iterable[float]) -> "LCP":
        """Return these rows plus Σ weights[k] · terms[k]."""
        M, q = self.M, self.q
        for term, weight in zip(terms, weights, strict=True):
            if weight:
                M, q = add(M, times(term.M, weight)), q + weight * term.q
        return self.like(M, q)


def at_bounds(problem: MCP, z: Array) -> Array:
    return (z == problem.lower) | (z == problem.upper)


def pressed(problem: MCP, z: Array, w: Array) -> Array:
    """Return which unknowns are at the bound to which their rows push them."""
    return np.where(w > 0, z == problem.lower, z == problem.upper)


def natural_residual(problem: MCP, z: Array, w: Array) -> Array:
    """Return z − clip(z − w, lower, upper), in a way that loses no digits of w to a large z."""
    return np.clip(w, z - problem.upper, z - problem.lower)


def nearest_to_zero(problem: MCP) -> Array:
    return np.clip(0.0, problem.lower, problem.upper)
