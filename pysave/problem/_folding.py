"""Folding: the expected squared residual as one sum of squares, whatever the number of samples.

    E‖A(ω)x − B(ω)|x| − b(ω)‖² = ‖Āx − B̄|x| − b̄‖² + ‖Cx − D|x| − d‖² + constant

The rows (C, D, d) come from orthogonal transformations of the deviations from the mean. They are
never multiplied out, since xᵀQx − 2qᵀx + c cancels near a root.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from pysave.linalg._matrices import (
    Array,
    Matrix,
    dense,
    is_empty,
    nonzeros,
    product,
    reciprocal,
    row_of_entries,
    triangle,
)
from pysave.problem._distributions import centre
from pysave.problem._equation import Equation, stack
from pysave.problem._mcp import LCP
from pysave.problem._to_equation import ToEquation

# A row that only defines is weighted, so that least squares on all rows may serve for ERM. It then
# gives way by the inverse square of its weight, and the point is made exact afterwards.
_FIRM = 1e4  # times the columns that it ties: 1e-8 is lost, and its multiplier keeps eight digits
_LOUDEST = 1e6  # times ‖b‖: the cap on its weighted constant, whose rounding would drown the rest


@dataclass(frozen=True, eq=False)
class Folded:
    mean: Equation
    spread: Equation
    origin: Array  # the equation behind each row of `spread`; n where a row mixes several
    floor: Array  # by origin, the variance that no x changes
    defining: int = 0  # how many of the mean's last rows only define
    bounds: ToEquation | None = None  # if the rows are the reduction of an LCP

    @property
    def n(self) -> int:
        return self.mean.n

    @property
    def is_tall(self) -> bool:
        return bool(self.spread.b.size)

    @property
    def is_deterministic(self) -> bool:
        return not self.is_tall and not self.constant

    @cached_property
    def lcp(self) -> LCP:
        """The LCP of which the mean is the reduction."""
        assert self.bounds is not None
        return self.bounds.lcp(*self.bounds.stated(self.mean))

    @cached_property
    def constant(self) -> float:
        return float(self.floor.sum())

    @cached_property
    def constants(self) -> Array:
        """The size of each equation's b, in its mean and its spread together."""
        if not self.spread.b.size:
            return np.abs(self.mean.b)
        return np.sqrt(np.bincount(self.origin, self.spread.b**2, self.n + 1)[:-1] + self.mean.b**2)

    @cached_property
    def system(self) -> Equation:
        """The rows whose squares sum to the objective, less `constant`."""
        return stack(
            [self.mean.scaled(self._weights()) if self.defining else self.mean, self.spread]
        )

    @property
    def definitions(self) -> slice:
        return slice(self.n - self.defining, self.n)

    def _weights(self) -> Array:
        stated = stack([self.mean.rows(slice(self.n - self.defining)), self.spread])
        rows, ones = self.mean.rows(self.definitions), np.ones(stated.b.size)
        units = reciprocal(rows.row_sums)
        tied = product(rows.absolutes[0], product(stated.absolutes[0].T, ones))
        size = np.linalg.norm(stated.b) or np.inf
        weights = _FIRM * np.where(tied > 0, tied * units, stated.row_sums.mean()) * units
        with np.errstate(divide="ignore"):
            weights = np.minimum(weights, _LOUDEST * size / np.abs(rows.b))
        return np.r_[np.ones(self.n - self.defining), np.ldexp(1.0, np.frexp(weights)[1])]

    def objective(self, x: Array) -> float:
        """Return the expected squared residual at an x at which the definitions hold."""
        r = self.mean.residual(x)[: self.n - self.defining]
        s = self.spread.residual(x) if self.spread.b.size else r[:0]
        return float(r @ r + s @ s) + self.constant

    def in_units(self, row_unit: float, x_unit: float) -> "Folded":
        mean, spread = (e.in_units(row_unit, x_unit) for e in (self.mean, self.spread))
        unit = row_unit * x_unit
        return replace(self, mean=mean, spread=spread, floor=self.floor / unit / unit, bounds=None)


def deterministic(
    equation: Equation, defining: int = 0, bounds: ToEquation | None = None
) -> Folded:
    """Return the folded form of an equation without randomness."""
    nothing = sparse.csr_array((0, equation.n))
    spread = equation.like(nothing, nothing, np.empty(0))
    return Folded(
        equation, spread, np.empty(0, dtype=int), np.zeros(equation.n + 1), defining, bounds
    )


def fold_affine(base: Equation, terms: Sequence[Equation], mean: Array, root: Array) -> Folded:
    """Fold base + Σ ω[k]·terms[k], where ω has this mean and the covariance rootᵀ·root."""
    if not terms:
        return deterministic(base)
    if root.ndim == 1:
        spread = stack([term.times(std) for term, std in zip(terms, root, strict=True)])
    else:
        (A, as_A), (B, as_B) = _entries([t.A for t in terms]), _entries([t.B for t in terms])
        spread = base.like(as_A(root @ A), as_B(root @ B), (root @ [t.b for t in terms]).ravel())
    return _folded(base.plus(terms, mean), spread)


def fold_scenarios(equations: Sequence[Equation], weights: Array) -> Folded:
    parts = []
    for matrices in ([e.A for e in equations], [e.B for e in equations]):
        values, as_matrix = _entries(matrices)
        mean, deviations = centre(values, weights)
        parts.append((as_matrix(mean[None]), as_matrix(deviations)))
    (A, C), (B, D) = parts
    b, d = centre(np.array([e.b for e in equations]), weights)
    return _folded(equations[0].like(A, B, b), equations[0].like(C, D, d.ravel()))


def merge(first: Folded, second: Folded, share: float) -> Folded:
    """Return the fold of two sets of samples, of which the second has this share of the weight."""
    gap = second.mean.plus([first.mean], [-1])
    variances = [(first.spread, 1 - share), (second.spread, share), (gap, share * (1 - share))]
    return _folded(
        first.mean.plus([gap], [share]),
        stack([_thinned(rows).times(np.sqrt(weight)) for rows, weight in variances]),
        np.concatenate([first.origin, second.origin, np.arange(first.n)]),
        (1 - share) * first.floor + share * second.floor,
    )


def _entries(matrices: Sequence[Matrix]) -> tuple[Array, Callable[[Array], Matrix]]:
    """Lay each matrix out as a row of numbers, and return the way back to stacked matrices."""
    n = matrices[0].shape[0]
    if not any(sparse.issparse(M) and M.nnz for M in matrices) and not all(map(is_empty, matrices)):
        return np.array([dense(M).ravel() for M in matrices]), lambda rows: rows.reshape(-1, n)
    if all(M is matrices[0] for M in matrices):
        M = matrices[0]
        rows, columns = row_of_entries(M), M.indices
        values = np.broadcast_to(M.data, (len(matrices), M.nnz))
    else:
        stacked = sparse.vstack([sparse.csr_array(M) for M in matrices], format="csr")
        which, rows = np.divmod(row_of_entries(stacked).astype(np.int64), n)
        pattern, position = np.unique(rows * n + stacked.indices, return_inverse=True)
        rows, columns = np.divmod(pattern, n)
        values = np.zeros((len(matrices), pattern.size))
        values[which, position] = stacked.data

    def as_matrix(entries: Array) -> Matrix:
        j, k = entries.nonzero()
        where = (j * n + rows[k], columns[k])
        return sparse.csr_array((entries[j, k], where), shape=(len(entries) * n, n))

    return values, as_matrix


def _folded(
    mean: Equation, spread: Equation, origin: Array | None = None, floor: Array | None = None
) -> Folded:
    """Return the fold with no more rows in its spread than its pattern of entries needs."""
    n = mean.n
    origin = np.tile(np.arange(n), spread.b.size // n) if origin is None else origin
    folded = _without_constants(
        Folded(mean, _thinned(spread), origin, np.zeros(n + 1) if floor is None else floor)
    )
    spread = folded.spread
    if spread.b.size <= n + 1:
        return folded
    if sparse.issparse(spread.A) and sparse.issparse(spread.B):
        spread, origin = _compress_sparse(spread, folded.origin)
    else:
        spread = _compress_dense(spread)
        origin = np.full(spread.b.size, n)
    return _without_constants(Folded(mean, spread, origin, folded.floor))


def _thinned(rows: Equation) -> Equation:
    """Store a dense matrix as sparse if few of its entries vary."""
    A, B = (
        M if sparse.issparse(M) or nonzeros(M) > 0.05 * M.size else sparse.csr_array(M)
        for M in (rows.A, rows.B)
    )
    return rows.like(A, B, rows.b)


def _without_constants(folded: Folded) -> Folded:
    spread, origin = folded.spread, folded.origin
    live = np.zeros(origin.size, dtype=bool)
    for M in (spread.A, spread.B):
        if sparse.issparse(M) and not M.data.all():
            live[row_of_entries(M)[M.data != 0]] = True
        else:
            live |= np.diff(M.indptr) > 0 if sparse.issparse(M) else M.any(axis=1)
    if live.all():
        return folded
    floor = folded.floor + np.bincount(origin[~live], spread.b[~live] ** 2, folded.n + 1)
    return Folded(folded.mean, spread.rows(live), origin[live], floor)


def _compress_dense(spread: Equation) -> Equation:
    n = spread.n
    parts = [dense(M) for M in (spread.A, spread.B) if not is_empty(M)]
    R = triangle(np.column_stack([*parts, spread.b]))
    nothing = sparse.csr_array((len(R), n))
    A = nothing if is_empty(spread.A) else R[:, :n].copy()
    B = nothing if is_empty(spread.B) else R[:, -1 - n : -1].copy()
    return spread.like(A, B, R[:, -1].copy())


def _compress_sparse(spread: Equation, origin: Array) -> tuple[Equation, Array]:
    """Replace the rows from each equation by their QR factor, which fills in no new column."""
    n, width = spread.n, 2 * spread.n + 1
    order = np.argsort(origin, kind="stable")
    origin = origin[order].astype(np.int64)
    rows = sparse.hstack([spread.A, spread.B, sparse.csr_array(spread.b[:, None])], format="csr")
    rows = rows[order]
    entry_row = row_of_entries(rows)
    owner = origin[entry_row]
    pattern, position = np.unique(owner * width + rows.indices, return_inverse=True)
    heights, widths = (np.bincount(ids, minlength=n + 1) for ids in (origin, pattern // width))
    first_row, first_column = np.cumsum(heights) - heights, np.cumsum(widths) - widths
    tall = heights > widths
    pieces, origins = [rows[~tall[origin]]], [origin[~tall[origin]]]
    for w in np.unique(widths[tall]):  # equations of one width are factored in one call
        member = tall & (widths == w)
        group, mine = np.flatnonzero(member), member[owner]
        blocks = np.zeros((group.size, heights[group].max(), w))
        o = owner[mine]
        where = np.searchsorted(group, o), entry_row[mine] - first_row[o]
        blocks[*where, position[mine] - first_column[o]] = rows.data[mine]
        R = triangle(blocks)
        g, i, j = R.nonzero()
        where = g * w + i, pattern[first_column[group[g]] + j] % width
        pieces.append(sparse.csr_array((R[g, i, j], where), shape=(group.size * w, width)))
        origins.append(np.repeat(group, w))
    rows = sparse.vstack(pieces, format="csr")
    compressed = spread.like(rows[:, :n], rows[:, n:-1], rows[:, [2 * n]].toarray().ravel())
    return compressed, np.concatenate(origins)
