"""The mixed complementarity problem (MCP), the second form beside the equation.

Find lower ≤ z ≤ upper such that w = F(z) is ≥ 0 where z is at its lower bound, ≤ 0 where it is at
its upper bound, and 0 in between. If F(z) = Mz + q, it is a mixed linear one (LCP).
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace

from pysave.linalg._matrices import Array, Matrix, add, nonzeros, times


@dataclass(frozen=True, eq=False)
class LCP:
    M: Matrix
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
