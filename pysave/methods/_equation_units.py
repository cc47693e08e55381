"""Equilibration of an equation: units in which every row, every column and b have one size."""

from dataclasses import dataclass

import numpy as np

from pysave.linalg._matrices import (
    Array,
    Matrix,
    absolute,
    product,
    reciprocal,
    scale_rows,
    side_by_side,
    unit_columns,
)
from pysave.problem._equation import Equation
from pysave.problem._folding import Folded

_SWEEPS = 8  # of scaling rows and columns in turn; more change little


@dataclass(frozen=True, eq=False)
class EquilibratedEquation:
    """Wz = b in z = (p, m). Only pᵢmᵢ = 0 ties p to m, so each has units of its own."""

    W: Matrix
    rows: Equation  # the same equation in u = p − m
    units: Array

    @classmethod
    def of(cls, folded: Folded) -> "EquilibratedEquation":
        n, W, b = folded.n, folded.system.split(), folded.system.b
        sizes = absolute(side_by_side(W, b[:, None]))
        # A row of the spread may be mere rounding, so it shares the scale of its equation.
        owner = np.r_[np.arange(n), folded.origin]

        def row_weights(totals: Array) -> Array:
            totals = np.bincount(owner, totals, n + 1)
            totals[n] = totals.max()
            return reciprocal(totals)[owner]

        # Each column aims at the sum it would have if all entries were equal. Equal sums may be
        # out of reach, and the scales would then drift apart without end.
        pattern, units = (sizes > 0).astype(float), np.ones(2 * n + 1)
        shares = product(pattern.T, row_weights(product(pattern, units)))
        for _ in range(_SWEEPS):
            weights = row_weights(product(sizes, units))
            units = np.where(shares > 0, shares, 1) * reciprocal(product(sizes.T, weights))
        W, units = unit_columns(scale_rows(W, weights))
        size = np.linalg.norm(b := weights * b) / np.sqrt(n) or 1.0
        P, M = W[:, :n], W[:, n:]
        return cls(W, Equation((P - M) / 2, (P + M) / -2, b / size), units * size)

    def u(self, x: Array) -> Array:
        return x / np.abs(self.x(np.where(x > 0, 1, -1)))

    def x(self, u: Array) -> Array:
        return u * np.where(u > 0, *self.units.reshape(2, -1))
