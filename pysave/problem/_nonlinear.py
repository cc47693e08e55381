"""A nonlinear MCP, for one value of ω or for the scenarios of two stages together."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pysave.linalg._arrowhead import Arrowhead
from pysave.linalg._blocks import Blocks
from pysave.linalg._matrices import Array, Matrix
from pysave.linalg._shifted import Jacobian, Shifted
from pysave.problem._mcp import at_bounds

_NUDGE = 1e-9  # into the bounds, to where a term such as √z has a finite slope
# A row that is a single term, such as log(z/3), is measured by its slopes instead.
_BY_SLOPES = 1e-3  # their share: near a pole they would excuse any error
_FLOOR = 1e-6  # added to each |z| for this, since a root at 0 is known only to the rounding of F
_UNSEEN = 1e-5  # of the terms in z: a constant that the linearisation could not tell from 0


class Sized(NamedTuple):
    terms: Array  # the sum of the sizes of each row's terms
    constants: Array  # that of its terms without an unknown


class VectorFunction(Protocol):
    """F(z, ω). Each row of Z and of omega is a scenario, and what has no value is NaN."""

    def values(self, Z: Array, omega: Array) -> Array: ...

    def jacobians(self, Z: Array, omega: Array) -> Blocks:
        """Return the derivatives in z."""

    def sized(self, Z: Array, omega: Array) -> Sized | None:
        """Return the sizes of the rows' terms, or None if the function cannot tell them."""

    def fault(self, z: Array, omega: Array) -> str | None:
        """Say which part has no value at one point, as a sentence without its full stop."""


@dataclass(frozen=True, eq=False)
class Layout:
    """How the unknowns of many scenarios make one vector, as in `Stages`."""

    weights: Array
    first: int
    order: Array
    row_order: Array
    places: Array | None = None  # if given, the order of the whole, whose Jacobian is one matrix

    def spread(self, z: Array) -> Array:
        """Return one scenario in each row, in the function's own order."""
        z = z if self.places is None else z[np.argsort(self.places)]
        Z, first = np.empty((self.weights.size, self.order.size)), self.first
        Z[:, self.order[:first]] = z[:first]
        Z[:, self.order[first:]] = z[first:].reshape(len(Z), -1)
        return Z

    def gathered(self, R: Array) -> Array:
        """Return the mean of the first stage's rows, and then each scenario's others."""
        early, late = np.split(self.row_order, [self.first])
        rows = np.r_[self.weights @ R[:, early], R[:, late].ravel()]
        return rows if self.places is None else rows[self.places]

    def matrix(self, blocks: Blocks) -> Any:
        blocks = blocks.reordered(self.row_order, self.order)
        if self.places is None:
            return Arrowhead(blocks, self.weights, self.first, None)
        return blocks.arrowhead(self.first, self.weights)[self.places][
            :, self.places
        ].sorted_indices()


@dataclass(frozen=True, eq=False)
class NCP:
    """lower ≤ z ≤ upper ⊥ F(z, ω). `omega` has one row, or with a `layout` one a scenario."""

    F: VectorFunction
    omega: Array
    lower: Array
    upper: Array
    layout: Layout | None = None
    _last: list[Any] = field(default_factory=list, init=False, repr=False)  # z and its Jacobian

    @property
    def n(self) -> int:
        return self.lower.size

    def residual(self, z: Array) -> Array:
        return self._gathered(self.F.values(self._spread(z), self.omega))

    def matrix(self, z: Array) -> Any:
        """Return F′(z), as a sparse matrix or an `Arrowhead`. Its entries are finite."""
        last = self._last[:]
        if last and np.array_equal(last[0], z):
            return last[1]
        blocks = slopes(self.F, self._spread(z), self.omega, self._spread(self._inside(z)))
        J: Matrix
        if self.layout is None:
            J = sparse.csr_array((blocks.basis[0], (blocks.rows, blocks.columns)), (self.n, self.n))
            J.eliminate_zeros()
        else:
            J = self.layout.matrix(blocks)
        self._last[:] = z.copy(), J
        return J

    def jacobian(self, z: Array) -> Jacobian:
        J = self.matrix(z)
        return J if isinstance(J, Arrowhead) else Shifted(J, None)

    def sizes(self, z: Array) -> Array:
        J, sized = self.jacobian(z), self.F.sized(self._spread(z), self.omega)
        if sized is None:
            return self.constants(z) + J.sizes(z)
        reach = np.where(at_bounds(self, z), 0.0, np.abs(z) + _FLOOR)
        return self._gathered(sized.terms) + _BY_SLOPES * J.sizes(reach)

    def constants(self, z: Array) -> Array:
        """A function that cannot tell its terms is taken for its linearisation."""
        if (sized := self.F.sized(self._spread(z), self.omega)) is not None:
            return self._gathered(sized.constants)
        J, blur = self.jacobian(z), np.where(at_bounds(self, z), 0.0, _UNSEEN * np.abs(z) + _FLOOR)
        return np.abs(self.residual(z) - J.times(z)) + J.sizes(blur)

    def fault(self, z: Array) -> str | None:
        """Say why F has no value at z, or return None if it has one."""
        Z = self._spread(z)
        for k in np.flatnonzero(~np.isfinite(self.F.values(Z, self.omega)).all(axis=1))[:1]:
            return self.F.fault(Z[k], self.omega[k])
        return None

    def _inside(self, z: Array) -> Array:
        return inside(z, self.lower, self.upper)

    def _spread(self, z: Array) -> Array:
        return z[None] if self.layout is None else self.layout.spread(z)

    def _gathered(self, R: Array) -> Array:
        return R[0] if self.layout is None else self.layout.gathered(R)


def inside(z: Array, lower: Array, upper: Array) -> Array:
    """Return a point just beside z, within the bounds."""
    step = np.minimum(_NUDGE * np.maximum(np.abs(z), 1), (upper - lower) / 2)
    return np.where(z + step <= upper, z + step, z - step)


def slopes(F: VectorFunction, Z: Array, omega: Array, beside: Array) -> Blocks:
    """Return the Jacobians at Z. One that is not finite is that `beside` Z, or else has zeros."""
    blocks = F.jacobians(Z, omega)
    if (broken := np.asarray(~np.isfinite(blocks.basis).all(axis=1))).any():
        blocks = F.jacobians(np.where(broken[:, None], beside, Z), omega)
        np.nan_to_num(blocks.basis, copy=False, posinf=0.0, neginf=0.0)
    return blocks
