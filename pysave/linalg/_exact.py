"""Linear algebra without rounding, for the few questions that floating point leaves open."""

import math
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction

import numpy as np

from pysave.linalg._matrices import Array

Sparse = dict[int, Fraction]
Spend = Callable[[float], None]  # told of the work in rough microseconds; it may raise to stop it


def null_vector(rows: Iterable[Sparse], near: Sparse, spend: Spend) -> Sparse:
    """Return a y that every row annuls, and that keeps the entries of `near` which stay free."""
    solved: dict[int, Sparse] = {}  # each pivot, in terms of the free entries
    for row in rows:
        for k in [k for k in row if k in solved]:
            _add(row, row.pop(k), solved[k], spend)
        if not row:
            continue
        pivot = max(row, key=lambda k: abs(row[k]))
        factor = -1 / row.pop(pivot)
        row = {k: factor * value for k, value in row.items()}
        spend(len(solved) / 20)
        for other in solved.values():
            if pivot in other:
                _add(other, other.pop(pivot), row, spend)
        solved[pivot] = row
    return near | {
        pivot: sum((value * near[k] for k, value in row.items()), Fraction())
        for pivot, row in solved.items()
    }


def _add(row: Sparse, factor: Fraction, other: Sparse, spend: Spend) -> None:
    spend((1 + len(other)) * (3 + (factor.denominator.bit_length() / 250) ** 2))
    for k, value in other.items():
        if total := row.get(k, 0) + factor * value:
            row[k] = total
        else:
            del row[k]


def polyhedron(
    rows: Sequence[Sequence[Fraction | int]], free: Array, spend: Spend
) -> tuple[list[Fraction] | None, bool]:
    """Return a z with Jz = b that is not negative unless `free`, and whether there are more.

    Each row is that of J, and then its entry of b.
    """
    table, n = _IntegerTableau(rows, spend), free.size
    if not table.make_feasible(free):
        return None, False
    z = [Fraction()] * n
    for i, j in table.basis.items():
        z[j] = Fraction(table.T[i, n], table.divisor)
    rest = [j for j in range(n) if j not in table.basis.values()]
    if not rest or free[rest].any():
        return z, bool(rest)
    # Another point lies along a direction that lowers no entry which is 0 already.
    held = [i for i, j in table.basis.items() if not free[j] and not z[j]]
    moves = [[*table.T[i, rest], *(int(i == k) for k in held), 0] for i in held]
    moves.append([1] * len(rest) + [0] * len(held) + [1])
    return z, _IntegerTableau(moves, spend).make_feasible(
        np.zeros(len(rest) + len(held), dtype=bool)
    )


class _IntegerTableau:
    """Whole numbers over one positive divisor. Bareiss's pivots keep them short."""

    def __init__(self, rows: Sequence[Sequence[Fraction | int]], spend: Spend) -> None:
        multiples = (math.lcm(*(value.denominator for value in row)) for row in rows)
        whole = [[int(value * m) for value in row] for row, m in zip(rows, multiples, strict=True)]
        self.T, self.divisor, self.spend = np.array(whole, dtype=object), 1, spend
        self.basis: dict[int, int] = {}  # the column that each row solves for
        spend(3 * self.T.size)

    def pivot(self, i: int, j: int) -> None:
        row = self.T[i] if self.T[i, j] > 0 else -self.T[i]
        self.spend(20 + self.T.size * (0.2 + (row[j].bit_length() / 700) ** 2))
        self.T = (row[j] * self.T - np.outer(self.T[:, j], row)) // self.divisor
        self.T[i], self.divisor, self.basis[i] = row, row[j], j

    def make_feasible(self, free: Array) -> bool:
        """Pivot to a basis whose point is feasible, and return whether there is one."""
        for j in np.argsort(~free, kind="stable"):
            if unused := [i for i in np.flatnonzero(self.T[:, j]) if i not in self.basis]:
                self.pivot(int(unused[0]), int(j))
        if any(i not in self.basis for i in np.flatnonzero(self.T[:, -1])):
            return False
        signed = [i for i, j in self.basis.items() if not free[j]]
        while negative := [i for i in signed if self.T[i, -1] < 0]:  # Bland's rule cannot cycle
            i = min(negative, key=self.basis.__getitem__)
            if not (entering := np.flatnonzero(self.T[i, :-1] < 0)).size:
                return False
            self.pivot(i, entering[0])
        return True
