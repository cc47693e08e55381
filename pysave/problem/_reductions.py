"""Two reductions between the forms. The third is `ToEquation`.

Each states the same solutions in another form: `apply` maps the rows there, `point` maps a point
there, and `invert` maps a point back.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

from pysave.linalg._matrices import Array, Matrix, dense, identity
from pysave.problem._equation import Equation
from pysave.problem._mcp import LCP


@dataclass(frozen=True)
class ToLCP:
    """An equation as an LCP in z = (x, p), with |x| = 2p − x and 0 ≤ p ⊥ p − x ≥ 0."""

    n: int

    @property
    def bounds(self) -> tuple[Array, Array]:
        return np.repeat([-np.inf, 0], self.n), np.full(2 * self.n, np.inf)

    def apply(self, rows: Equation, *, term: bool = False) -> LCP:
        """A `term` is a coefficient of ω, which has no part in the rows that define p."""
        A, B, eye = rows.A, rows.B, (0.0 if term else 1.0) * identity(self.n)
        if sparse.issparse(A):
            A, B = sparse.csr_array(A), sparse.csr_array(B)
            M = sparse.block_array([[A + B, -2 * B], [-eye, eye]], format="csr")
        else:
            B, eye = dense(B), dense(eye)
            M = np.block([[A + B, -2 * B], [-eye, eye]])
        return LCP(M, np.r_[-rows.b, np.zeros(self.n)], *self.bounds)

    def point(self, x: Array) -> Array:
        return np.concatenate([x, np.maximum(x, 0)], axis=-1)

    def invert(self, z: Array) -> Array:
        return z[..., : self.n]


@dataclass(frozen=True, eq=False)
class ToNormalMap:
    """An LCP as the zeros of Robinson's normal map, M·clip(y) + q + y − clip(y), in y = z − w.

    It has one unknown for each of the LCP's, whatever the bounds, and is linear on each piece.
    """

    lower: Array
    upper: Array

    @cached_property
    def _identity(self) -> Matrix:
        return identity(self.lower.size)

    def apply(self, lcp: LCP, *, term: bool = False) -> Equation:
        B = sparse.csr_array((lcp.n, lcp.n)) if term else self._identity
        return _NormalMap(lcp.M, B, -lcp.q, True, lower=self.lower, upper=self.upper)

    def point(self, z: Array, w: Array) -> Array:
        return z - w

    def invert(self, y: Array) -> Array:
        return np.clip(y, self.lower, self.upper)


@dataclass(frozen=True, eq=False)
class _NormalMap(Equation):
    """Rows in u = z and v = w. The sign of an unknown is 0 between its bounds, else −1 or 1."""

    lower: Array = field(kw_only=True)
    upper: Array = field(kw_only=True)

    def parts(self, x: Array) -> tuple[Array, Array]:
        lower, upper = (c if x.ndim == 1 else c[:, None] for c in (self.lower, self.upper))
        z = np.clip(x, lower, upper)
        return z, z - x

    def signs(self, x: Array) -> Array:
        return np.where(x < self.lower, -1.0, np.where(x < self.upper, 0.0, 1.0))

    def slopes(self, signs: Array) -> tuple[Array, Array]:
        return 1 - np.abs(signs), -np.abs(signs)
