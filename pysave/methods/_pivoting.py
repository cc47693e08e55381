"""Complementary pivoting with the lexicographic rule, which no degeneracy can make cycle.

Lemke's start solves linear and convex quadratic programs, and Lemke and Howson's solves bimatrix
games. Both work on Wz = b, from the basis of all m, which is the LCP's w, or else of all p.

References
----------
R. W. Cottle, J.-S. Pang and R. E. Stone, The Linear Complementarity Problem, 1992, chapter 4.
"""

from collections.abc import Generator, Iterator

import numpy as np
from scipy.linalg.blas import dger

from pysave.linalg._factor import factor
from pysave.linalg._matrices import Array, product

MOST_PIVOTED = 2000  # the order up to which a dense tableau is affordable
_LABELS = 6  # starts of Lemke and Howson's; one suffices for a game unless rounding spoils it
_ZERO = 1e-9  # of its column: a smaller entry is rounding, and no pivot
_TIE = 1e-11  # ratios this close are equal, and left to the lexicographic rule
BETWEEN_YIELDS = 16  # pivots between two looks at the clock


def pivot_within(M: Array, q: Array, lower: Array, upper: Array) -> Iterator[Array | None]:
    """`pivot` for a mixed LCP, on the distances of z from its bounds. The points are z."""
    free = np.isinf(lower) & np.isinf(upper)
    origin = np.where(np.isfinite(lower), lower, np.where(free, 0, upper))
    q, solved = q + product(M, origin), np.flatnonzero(free)
    if solved.size and (solve := factor(M[np.ix_(solved, solved)])) is not None:
        follows = -solve(np.c_[M[solved], q[solved]])  # the free unknowns, in terms of the others
        M, q = M + M[:, solved] @ follows[:, :-1], q + M[:, solved] @ follows[:, -1]
        free = np.zeros_like(free)
    else:  # each is then the difference of two
        solved, follows = solved[:0], np.empty((0, q.size + 1))
    up = np.flatnonzero((np.isfinite(lower) & (lower < upper)) | free)
    down = np.flatnonzero((np.isinf(lower) & np.isfinite(upper)) | free)
    owners, signs = np.r_[up, down], np.repeat([1.0, -1.0], [up.size, down.size])
    widths = (upper - lower)[owners]
    k, boxed = owners.size, np.flatnonzero(np.isfinite(widths))
    n, added = k + boxed.size, k + np.arange(boxed.size)
    if not 0 < n <= MOST_PIVOTED:
        return
    W = np.c_[np.zeros((n, n)), -np.eye(n)]
    W[:k, :k] = signs[:, None] * M[np.ix_(owners, owners)] * signs
    W[boxed, added], W[added, boxed] = 1, -1
    for x in pivot(W, -np.r_[signs * q[owners], widths[boxed]], boxed.size):
        if x is None:
            yield None
            continue
        move = np.bincount(owners, signs * np.maximum(x[:k], 0), q.size)
        move[solved] = follows @ np.r_[move, 1]
        z, full = origin + move, owners[boxed[x[k:] > 0]]
        z[full] = upper[full]
        yield np.clip(z, lower, upper)


def pivot(W: Array, b: Array, firm: int = 0) -> Iterator[Array | None]:
    """Yield None now and then, and each point at which a path ends without running off.

    Lemke's start does not relax the last `firm` rows, so a path cannot leave a box that they state.
    """
    n = b.size
    for sign, basic, other in ((-1, W[:, n:], W[:, :n]), (1, W[:, :n], W[:, n:])):
        if (solve := factor(basic)) is None:
            continue
        columns = solve(np.column_stack([other, b]))
        # A basis that is diagonal marks an LCP, whose paths are known to end.
        most = 50 * n + 1000 if np.count_nonzero(basic) == n else min(5 * n, 200)
        for label in (None, *range(min(n, _LABELS))):
            tableau = _Tableau(columns, firm if sign < 0 else 0)
            start = _lemke(tableau) if label is None else _lemke_howson(tableau, label)
            yield None
            if start is not None and (yield from tableau.follow(*start, most)):
                yield sign * tableau.point()


class _Tableau:
    """The columns are w, z, Lemke's artificial variable and the right side."""

    def __init__(self, columns: Array, firm: int) -> None:
        n = self.n = len(columns)
        self.T = np.asfortranarray(np.c_[np.eye(n), columns[:, :n], -np.ones(n), columns[:, n]])
        self.T[n - firm :, 2 * n] = 0
        self.basis = np.arange(n)

    def exchange(self, row: int, entering: int) -> int:
        """Pivot, and return the variable that leaves."""
        column, line = self.T[:, entering].copy(), self.T[row] / self.T[row, entering]
        self.T = dger(-1.0, column, line, a=self.T, overwrite_a=True)
        self.T[row] = line
        leaving, self.basis[row] = self.basis[row], entering
        return int(leaving)

    def blocking(self, column: Array, ends: tuple[int, ...] = ()) -> int | None:
        """Return the row with the lexicographically least ratio, among the positive entries."""
        rows = np.flatnonzero(column > _ZERO * max(np.abs(column).max(), 1e-2))
        if not rows.size:
            return None
        rows = rows[_least(self.T[rows, -1] / column[rows])]
        if rows.size > 1 and (last := rows[np.isin(self.basis[rows], ends)]).size:
            return int(last[0])
        while rows.size > 1:
            least = _least(self.T[rows, : self.n] / column[rows, None])
            if (tied := least.all(axis=0)).all():
                break
            rows = rows[least[:, tied.argmin()]]
        return int(rows[0])

    def complement(self, variable: int) -> int:
        return (variable + self.n) % (2 * self.n)

    def follow(
        self, entering: int, ends: tuple[int, ...], most: int
    ) -> Generator[None, None, bool]:
        """Bring in the complement of each variable that leaves, until one of `ends` leaves."""
        if entering in ends:  # the start was complementary already
            return True
        for count in range(most):
            if (row := self.blocking(self.T[:, entering], ends)) is None:
                break
            if (leaving := self.exchange(row, entering)) in ends:
                return True
            entering = self.complement(leaving)
            if (count + 1) % BETWEEN_YIELDS == 0:
                yield None
        return False

    def point(self) -> Array:
        values = np.zeros(2 * self.n + 1)
        values[self.basis] = self.T[:, -1]
        return values[: self.n] - values[self.n : -1]


def _least(ratios: Array) -> Array:
    low = ratios.min(axis=0)
    return ratios <= low + _TIE * (1 + np.abs(low))


def _lemke(tableau: _Tableau) -> tuple[int, tuple[int, ...]] | None:
    artificial = 2 * tableau.n
    if (row := tableau.blocking(-tableau.T[:, artificial])) is None:
        return None
    return tableau.complement(tableau.exchange(row, artificial)), (artificial,)


def _lemke_howson(tableau: _Tableau, k: int) -> tuple[int, tuple[int, ...]] | None:
    """Raise zₖ until one player's rows hold, and then the best reply until the other's do."""
    entering = tableau.n + k
    for _ in range(2):
        if (row := tableau.blocking(-tableau.T[:, entering])) is None:
            return None
        leaving = tableau.exchange(row, entering)
        entering = tableau.complement(leaving)
    if tableau.T[:, -1].min() < -_ZERO:
        return None
    return entering, (k, tableau.n + k)
