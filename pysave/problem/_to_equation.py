"""The reduction of an LCP to the paper's equation. No number of the data is rounded.

An unknown with the lower bound 0 is a pair of its own: zᵢ = |xᵢ| + xᵢ and wᵢ = |xᵢ| − xᵢ. Any other
is zᵢ = 2xᵢ. Each further finite bound c adds one x and one row, which only defines:

    0 ≤ λ = |x| + x  ⊥  |x| − x = ±(zᵢ − c) ≥ 0,    and wᵢ gains ±λ.

Where the two bounds are equal, one free λ = 2x with the row zᵢ = c stands for both. Shifting z by a
bound would save an x, but a bound such as −1e12 would then take every digit of z.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysave.linalg._matrices import Array, Matrix, identity
from pysave.problem._equation import Equation
from pysave.problem._mcp import LCP

_DENSE_UP_TO = 400  # above this order, the added rows are too empty to store densely


class _Side(NamedTuple):
    """Bounds of one kind that have an x of their own."""

    owners: Array
    places: slice  # in x
    sign: float
    levels: Array
    fixed: bool


@dataclass(frozen=True, eq=False)
class ToEquation:
    """It holds the bounds on z. Its methods take one point, or one in each row."""

    lower: Array
    upper: Array

    @property
    def size(self) -> int:
        return self.lower.size

    @property
    def n(self) -> int:
        """The size of x."""
        return int(self._sides[-1].places.stop)

    @cached_property
    def is_standard(self) -> bool:
        return self.n == self.size and bool(self._own.all())

    @cached_property
    def _own(self) -> Array:
        return (self.lower == 0) & (self.upper > 0)

    def is_pair(self, k: int) -> bool:
        """Return whether zₖ is |xₖ| + xₖ, and not 2xₖ."""
        return bool(self._own[k])

    @cached_property
    def _sides(self) -> list[_Side]:
        lower, upper, sides, end = self.lower, self.upper, [], self.size
        fixed = lower == upper
        for chosen, sign, levels in (
            (np.isfinite(lower) & ~self._own & ~fixed, 1.0, lower),
            (np.isfinite(upper) & ~fixed, -1.0, upper),
            (fixed, 1.0, lower),
        ):
            owners = np.flatnonzero(chosen)
            places = slice(end, end := end + owners.size)
            sides.append(_Side(owners, places, sign, levels[owners], chosen is fixed))
        return sides

    def further_bounds(self) -> list[tuple[int, float, float]]:
        """Return the unknown, the sign and the level of each bound that has an x of its own."""
        return [
            (k, side.sign, level)
            for side in self._sides
            for k, level in zip(side.owners.tolist(), side.levels.tolist(), strict=True)
        ]

    def apply(self, lcp: LCP, *, term: bool = False) -> Equation:
        """Return the rows of Mz + q − w. A `term` is a coefficient of ω, which has no w."""
        M, q = lcp.M, lcp.q
        k, n, share = self.size, self.n, 0.0 if term else 1.0
        if self.is_standard:
            return Equation(M, sparse.csr_array((n, n)) if term else identity(n), -q, True)
        free = np.r_[~self._own, np.zeros(n - k, dtype=bool)]
        free[self._sides[-1].places] = True
        owners = np.concatenate([side.owners for side in self._sides])
        signs = np.concatenate([np.full(side.owners.size, side.sign) for side in self._sides])
        levels = np.concatenate([side.levels for side in self._sides])
        added, pairs = np.arange(k, n), np.flatnonzero(~free)
        entries = sparse.coo_array(M)
        rows, columns = np.r_[entries.row, owners, added], np.r_[entries.col, added, owners]
        values = np.r_[entries.data, -share * signs, share * signs]
        both = free[columns]  # a free unknown is u − v
        A = _assembled(values, rows, columns, n)
        B = _assembled(
            np.r_[values[both], np.full(pairs.size, share)],
            np.r_[rows[both], pairs],
            np.r_[columns[both], pairs],
            n,
        )
        if not sparse.issparse(M) and (n == k or n <= _DENSE_UP_TO):
            A, B = A.toarray(), B.toarray() if free.any() else B
        return Equation(A, B, np.r_[-q, share * signs * levels], True)

    def lcp(self, M: Matrix, q: Array) -> LCP:
        return LCP(M, q, self.lower, self.upper)

    def stated(self, rows: Equation) -> tuple[Matrix, Array]:
        """Return the M and q that `apply` was given."""
        k = self.size
        return rows.A if self.n == k else rows.A[:k, :k], -rows.b[:k]

    def invert(self, x: Array) -> Array:
        first = x[..., : self.size]
        z = np.where(self._own, np.abs(first) + first, 2 * first)
        for owners, places, _, levels, _ in self._sides:
            z[..., owners] = np.where(x[..., places] > 0, levels, z[..., owners])
        return np.clip(z, self.lower, self.upper)

    def w(self, x: Array) -> Array:
        """Return the w that x holds. It is complementary to z, and equals Mz + q at a root."""
        first = x[..., : self.size]
        w = self._own * (np.abs(first) - first)
        for owners, places, sign, _, fixed in self._sides:
            w[..., owners] += (
                2 * sign * (x[..., places] if fixed else np.maximum(x[..., places], 0))
            )
        return w

    def point(self, z: Array, w: Array) -> Array:
        """Return the x of z, within its bounds, and of as much of w as is complementary to it."""
        z = np.clip(z, self.lower, self.upper)
        w = np.where(np.where(w > 0, z == self.lower, z == self.upper), w, 0.0)
        x = np.empty((*z.shape[:-1], self.n))
        x[..., : self.size] = z - self._own * np.maximum(w, 0)
        for owners, places, sign, levels, fixed in self._sides:
            multiplier = w[..., owners] if fixed else np.maximum(sign * w[..., owners], 0)
            x[..., places] = multiplier - sign * (z[..., owners] - levels)
        return x / 2

    def completed(self, x: Array) -> Array:
        """Return a point near x at which the added rows hold exactly."""
        return x if self.n == self.size else self.point(self.invert(x), self.w(x))


@dataclass(frozen=True, eq=False)
class NoEquation(ToEquation):
    """The bounds of a nonlinear problem. Its x is the `count` unknowns that the user knows of."""

    count: int

    @property
    def n(self) -> int:
        return self.count

    def invert(self, x: Array) -> Array:
        padding = np.zeros((*x.shape[:-1], self.size - self.count))
        return np.clip(np.concatenate([x, padding], axis=-1), self.lower, self.upper)

    def point(self, z: Array, w: Array) -> Array:
        return z[..., : self.count].copy()

    def completed(self, x: Array) -> Array:
        return self.invert(x)[..., : self.count]


def _assembled(values: Array, rows: Array, columns: Array, n: int) -> Matrix:
    M = sparse.csr_array((values, (rows, columns)), shape=(n, n))
    M.eliminate_zeros()
    return M
