"""The test for a root, in each of the two forms. No change of the units of a row or an unknown
alters it.

Each row is measured against the size of its own terms. That alone would let a point that runs off
to infinity excuse any residual, so the constants must also show above the error in each group of
rows that the unknowns tie together. Such a group is called anchored.

For an MCP the error of a row is its natural residual, z − clip(z − w, lower, upper). The units of z
and w are unrelated, so it is taken as 0 where z is exactly at the bound to which w pushes it, and
as w elsewhere.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from pysave.checks._tolerances import (
    CLEANINGS,
    EXACT_STEP,
    RESOLVED,
    ROUNDED_ZERO,
    SIGNIFICANT,
    SLACK,
)
from pysave.linalg._matrices import (
    EPS,
    SUM_ROUNDING,
    Array,
    Matrix,
    product,
    reciprocal,
    row_of_entries,
    scale_columns,
)
from pysave.problem._folding import Folded
from pysave.problem._mcp import MCP, at_bounds, pressed


def as_root(problem: Folded | MCP, point: Array, tol: float) -> Array | None:
    """Return the point if it is a root, or the root that it is once noise is set to 0, or None.

    Noise shows in a row without a constant, which then has no other terms to be measured against.
    """
    if isinstance(problem, Folded):
        if problem.bounds is not None and problem.is_deterministic:
            z = as_root(problem.lcp, problem.bounds.invert(point), tol)
            return None if z is None else problem.bounds.point(z, problem.lcp.residual(z))
        if not point.any() and problem.constants.any():
            return None
    else:
        point = np.clip(point, problem.lower, problem.upper)
    for _ in range(CLEANINGS + 1):
        rows = _measured(problem, point)
        if not (failing := rows.too_large(tol)).any():
            return None if rows.unanchored(tol).any() else point
        if not (noise := rows.noise(failing)).any():
            return None
        point = np.where(noise, 0.0, point)
        if not isinstance(problem, Folded):
            point = np.clip(point, problem.lower, problem.upper)
    return None


def is_root(problem: Folded | MCP, point: Array, tol: float) -> bool:
    """Return whether the rows hold at the point as it is."""
    if isinstance(problem, Folded) and problem.bounds is not None and problem.is_deterministic:
        return is_root(problem.lcp, problem.bounds.invert(point), tol)
    rows = _measured(problem, point)
    return not (rows.too_large(tol).any() or rows.unanchored(tol).any())


def failing_rows(problem: MCP, z: Array, tol: float) -> Array:
    """Return which rows keep z from being a solution. It must be within its bounds."""
    rows = _MCPRows(problem, z)
    return rows.too_large(tol) | rows.unanchored(tol)


def are_clearly_roots(R: Array, b: Array, sizes: Array | float, tol: float) -> Array:
    """A stricter `is_root` for many equations, one in each row. `sizes` may understate terms."""
    small = np.einsum("ij,ij->i", R, R) <= tol**2 * np.einsum("ij,ij->i", b, b)
    return small & (np.abs(R) <= tol * np.abs(b) + min(tol, EXACT_STEP) * sizes).all(axis=1)


class _Groups(NamedTuple):
    of_rows: Array
    of_unknowns: Array
    foreign: Array  # each row's terms in the unknowns of other groups


class _Measured:
    """The rows of either form at a point."""

    point: Array
    error: Array
    size: Array  # of all the terms
    constants: Array  # the size of the terms that cannot run off
    stated: Array | None = None  # those among them that come from no bound, if some do
    binding: Array | bool = True  # False for a row that clearly holds as an inequality

    def terms(self) -> Matrix:
        """Return the size of each row's term in each unknown that could run off."""
        raise NotImplementedError

    def too_large(self, tol: float) -> Array:
        return ~(self.error <= tol * self.size)

    def unanchored(self, tol: float) -> Array:
        """Return the rows of the groups whose constants do not show above their errors."""
        n = self.point.size
        unit = reciprocal(self.size[:n])
        error = np.where(self.too_large(tol)[:n], 0, self.error[:n] * unit)
        matters = self.binding & (self.size[:n] > 0)
        own = self.constants if self.stated is None else self.stated
        if _shows((own * unit).min(initial=1, where=matters), error.max(), tol):
            return np.zeros(n, dtype=bool)
        groups = self.groups(self.binding)
        share, stated, worst = (
            _largest(groups.of_rows, values * matters)
            for values in ((self.constants + groups.foreign) * unit, own * unit, error)
        )
        # A far bound anchors its group, but the error must not swallow the rows' own constants.
        resolved = (stated == 0) | (worst <= RESOLVED * stated + EXACT_STEP)
        return ~((_shows(share, worst, tol) & resolved) | (share == 0))[groups.of_rows]

    def noise(self, failing: Array) -> Array:
        """Return the unknowns of the failing groups that have no constant, if no other fails."""
        failing, anchors = failing[: self.point.size], self.binding & (self.constants > 0)
        if (failing & anchors).any() or not np.isfinite(self.size).all():
            return np.zeros_like(failing)
        rows, unknowns, _ = self.groups(self.binding)
        return np.isin(unknowns, np.setdiff1d(rows[failing], rows[anchors])) & (self.point != 0)

    def groups(self, ties: Array | bool = True) -> _Groups:
        """Return the parts of the graph that joins the rows `ties` to their significant terms."""
        n, terms = self.point.size, sparse.csr_array(self.terms())
        row, column, largest = row_of_entries(terms), terms.indices, self.constants.copy()
        np.maximum.at(largest, row, terms.data)
        tied = terms.data > np.where(ties, SIGNIFICANT * largest, np.inf)[row]
        starts = np.r_[0, np.cumsum(np.bincount(row[tied], minlength=2 * n))]
        graph = sparse.csr_array((terms.data[tied], n + column[tied], starts), shape=(2 * n, 2 * n))
        of_rows, of_columns = csgraph.connected_components(graph, directed=False)[1].reshape(2, n)
        apart = of_rows[row] != of_columns[column]
        return _Groups(of_rows, of_columns, np.bincount(row[apart], terms.data[apart], n))


def _measured(problem: Folded | MCP, point: Array) -> _Measured:
    return (
        _EquationRows(problem, point) if isinstance(problem, Folded) else _MCPRows(problem, point)
    )


class _EquationRows(_Measured):
    """Each equation's mean and spread together. With a spread, mixed rows come last."""

    def __init__(self, folded: Folded, x: Array) -> None:
        self.mean, self.point, self.constants = folded.mean, x, folded.constants
        error, size = np.abs(self.mean.residual(x)), self.mean.sizes(x) + np.abs(self.mean.b)
        error[size == np.inf] = np.nan
        if not folded.is_deterministic:
            spread = folded.spread
            error = _pooled(folded, error, spread.residual(x), folded.floor)
            size = _pooled(folded, size, spread.sizes(x) + np.abs(spread.b), 0.0)
            size[-1] = np.linalg.norm(size)
        self.error, self.size = error, size

    def terms(self) -> Matrix:
        return self.mean.term_sizes(self.point)


def _pooled(folded: Folded, of_mean: Array, of_spread: Array, floor: Array | float) -> Array:
    squares = np.bincount(folded.origin, of_spread**2, folded.n + 1) + floor
    squares[:-1] += of_mean**2
    return np.sqrt(squares)


class _MCPRows(_Measured):
    """The terms of an unknown that is at a bound count as constants."""

    def __init__(self, problem: MCP, z: Array) -> None:
        w, self.jacobian, constants = problem.residual(z), problem.jacobian(z), problem.constants(z)
        self.point, self.moving = z, np.where(at_bounds(problem, z), 0.0, np.abs(z))
        self.constants = self.stated = constants
        self.size = problem.sizes(z)
        if (fixed := np.abs(z) - self.moving).any():
            self.constants = np.minimum(constants + self.jacobian.sizes(fixed), self.size)
        self.error = np.where(pressed(problem, z, w), 0.0, np.abs(w))
        self.error[~np.isfinite(w + self.size)] = np.nan
        self.binding = ~((self.error == 0) & (np.abs(w) > SIGNIFICANT * self.size))
        unmet = (self.error > 0) & (self.size == constants)
        if unmet.any() and self.error[unmet].max() <= SIGNIFICANT * self.size.max():
            self.error[unmet & self._has_rounded_zero()] = 0

    def terms(self) -> Matrix:
        return scale_columns(self.jacobian.magnitudes, self.moving)

    def _has_rounded_zero(self) -> Array:
        """Return which constraints have a constant that is only the rounding of 0.

        Real data hold rows such as z₁ + z₂ = −1e-17. Such a row is met by a move of its own
        unknowns that is lost in the rounding of every other row in which they stand.
        """
        M = self.jacobian.magnitudes
        if not (constraints := M.diagonal() == 0).any():
            return constraints
        groups, bare = self.groups().of_rows, self.jacobian.sizes(self.point) == 0
        share = _largest(groups, self.constants * reciprocal(self.size))
        scale = np.where(bare, 0, self.size * share[groups])  # which a z that runs off cannot raise
        for _ in range(CLEANINGS + 1):
            felt = product(M.T, np.where(scale > 0, reciprocal(scale), 0))
            reach = product(M, np.where(felt > 0, reciprocal(felt), 0))
            scale = np.where(bare & (scale == 0), reach, scale)
        return constraints & (self.constants <= ROUNDED_ZERO * scale)


def _largest(groups: Array, values: Array) -> Array:
    largest = np.zeros(2 * groups.size)
    np.maximum.at(largest, groups, values)
    return largest


def _shows(share: Any, error: Any, tol: float) -> Any:
    """Return whether constants that are this share of their rows' terms show above the error."""
    return (error <= tol * share + SUM_ROUNDING) & (np.maximum(error, EPS) <= SLACK * tol * share)
