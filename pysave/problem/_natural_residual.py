"""The mean square of the natural residual, on the stacked rows of every scenario.

f(z) = Σⱼ pⱼ rⱼ²,   rⱼ = clip(wⱼ, zᵢ − upperᵢ, zᵢ − lowerᵢ),   w = Wz + q,   i = j mod n
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pysave.linalg._matrices import Array, Matrix, absolute, product


@dataclass(frozen=True, eq=False)
class NaturalResidual:
    W: Matrix
    q: Array
    p: Array
    lower: Array
    upper: Array

    @cached_property
    def owners(self) -> Array:
        return np.arange(self.q.size) % self.lower.size

    @cached_property
    def _magnitudes(self) -> Matrix:
        return absolute(self.W)

    def rows(self, z: Array) -> tuple[Array, Array]:
        """Return w and r."""
        w = product(self.W, z) + self.q
        return w, np.clip(w.reshape(-1, z.size), z - self.upper, z - self.lower).ravel()

    def sizes(self, z: Array) -> Array:
        """Return the size of the terms of each wⱼ."""
        return product(self._magnitudes, np.abs(z)) + np.abs(self.q)

    def value(self, z: Array) -> float:
        return float(self.p @ self.rows(z)[1] ** 2)

    def vanishes(self, z: Array, tol: float) -> bool:
        """Return whether every row is 0, to a share of its own terms."""
        w, r = self.rows(z)
        sizes = np.where(r == w, self.sizes(z), np.abs(z)[self.owners])
        return bool((np.abs(r) <= tol * sizes).all())
