"""One square matrix for each scenario, all with the same pattern."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysave.linalg._matrices import Array, Matrix, nonzeros

_FULL = 0.2  # the share of entries from which a dense product with many vectors is the quicker


@dataclass(frozen=True, eq=False)
class Blocks:
    """Scenario s has the values `basis[s]`, or `mixtures[s] @ basis`, at (`rows`, `columns`).

    The first entry of each mixture is 1.
    """

    n: int
    rows: Array
    columns: Array
    basis: Array
    mixtures: Array | None = None

    @classmethod
    def of(cls, matrices: Sequence[Matrix], mixtures: Array | None = None) -> "Blocks":
        n = matrices[0].shape[0]
        if mixtures is not None:
            used = [k for k, M in enumerate(matrices) if nonzeros(M) or not k]
            matrices, mixtures = [matrices[k] for k in used], mixtures[:, used]
        if not any(map(sparse.issparse, matrices)):
            values = np.reshape(matrices, (len(matrices), -1))
            pattern = np.flatnonzero(values.any(axis=0))
            return cls(n, *np.divmod(pattern, n), values[:, pattern], mixtures)
        entries = sparse.vstack([sparse.csr_array(M) for M in matrices], format="coo")
        which, rows = np.divmod(entries.row.astype(np.int64), n)
        pattern, position = np.unique(rows * n + entries.col, return_inverse=True)
        values = np.zeros((len(matrices), pattern.size))
        values[which, position] = entries.data
        return cls(n, *np.divmod(pattern, n), values, mixtures)

    def __len__(self) -> int:
        return len(self.basis if self.mixtures is None else self.mixtures)

    def __getstate__(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self)}  # without what is cached

    def part(self, which: slice | Array) -> "Blocks":
        if self.mixtures is None:
            return replace(self, basis=self.basis[which])
        return replace(self, mixtures=self.mixtures[which])

    def mixed(self, mixtures: Array) -> "Blocks":
        """Return other mixtures of the same matrices, which are not assembled again."""
        other = replace(self, mixtures=mixtures)
        other.__dict__["_matrices"] = self._matrices
        other.absolute.__dict__["_matrices"] = self.absolute._matrices
        return other

    def entries(self, chosen: Array) -> "Blocks":
        rows, columns, basis = self.rows[chosen], self.columns[chosen], self.basis[:, chosen]
        if self.mixtures is None:
            return Blocks(self.n, rows, columns, basis)
        used = np.r_[True, basis[1:].any(axis=1)]
        return Blocks(self.n, rows, columns, basis[used], self.mixtures[:, used])

    def reordered(self, rows: Array, columns: Array) -> "Blocks":
        """Return the blocks M[rows][:, columns]."""
        return replace(
            self, rows=np.argsort(rows)[self.rows], columns=np.argsort(columns)[self.columns]
        )

    def scaled(self, rows: Array, columns: Array) -> "Blocks":
        return replace(self, basis=self.basis * (rows[self.rows] * columns[self.columns]))

    def plus_diagonal(self, D: Array) -> "Blocks":
        """Return the blocks with a row of D added to the diagonal of each."""
        values, on = self.values(), self.rows == self.columns
        D = D.copy()
        D[:, self.rows[on]] += values[:, on]
        rows, columns = (np.r_[part[~on], : self.n] for part in (self.rows, self.columns))
        return Blocks(self.n, rows, columns, np.c_[values[:, ~on], D])

    @cached_property
    def absolute(self) -> "Blocks":
        """Bounds on the entries' sizes, in which the parts of a mixture do not cancel."""
        mixtures = None if self.mixtures is None else np.abs(self.mixtures)
        return replace(self, basis=np.abs(self.basis), mixtures=mixtures)

    def values(self) -> Array:
        return self.basis if self.mixtures is None else self.mixtures @ self.basis

    def mean(self, weights: Array) -> Matrix:
        shares = weights if self.mixtures is None else weights @ self.mixtures
        return self._matrix(shares @ self.basis)

    def times(self, Z: Array) -> Array:
        """Return each scenario's matrix times its row of Z."""
        if self.mixtures is None:
            return (self.basis * Z[:, self.columns]) @ self._sums
        (base, *terms), Z = self._matrices, np.ascontiguousarray(Z.T)
        total = base @ Z
        for mixture, M in zip(self.mixtures.T[1:], terms, strict=True):
            part = M @ Z
            part *= mixture
            total += part
        return total.T

    def mean_times(self, weights: Array, X: Array) -> Array:
        """Return Σ weights[s]·M[s]·[0; X[s]], where X[s] is a matrix with the last rows only."""
        skipped = self.n - X.shape[1]
        if self.mixtures is None:
            return self.beside(skipped, weights) @ X.reshape(-1, X.shape[2])
        sums = np.zeros((len(self.basis), self.n, X.shape[2]))
        sums[:, skipped:] = np.tensordot(weights * self.mixtures.T, X, 1)
        return np.sum([M @ S for M, S in zip(self._matrices, sums, strict=True)], axis=0)

    def beside(self, first: int, weights: Array) -> Matrix:
        """Return the weighted columns from `first` on, of one scenario after another."""
        own, width = self.entries(self.columns >= first), self.n - first
        columns = own.columns - first + width * np.arange(len(self))[:, None]
        where = np.broadcast_to(own.rows, columns.shape).ravel(), columns.ravel()
        values = weights[:, None] * own.values()
        return sparse.csr_array((values.ravel(), where), shape=(self.n, width * len(self)))

    def below(self, first: int) -> Matrix:
        """Return the rows from `first` on, with the earlier columns shared and the others not."""
        own, width = self.entries(self.rows >= first), self.n - first
        shifts = width * np.arange(len(self))[:, None]
        columns = own.columns + shifts * (own.columns >= first)
        where = (own.rows - first + shifts).ravel(), columns.ravel()
        shape = width * len(self), first + width * len(self)
        return sparse.csr_array((own.values().ravel(), where), shape=shape)

    def arrowhead(self, first: int, weights: Array) -> Matrix:
        """Return one matrix: the mean of the first rows, and then each scenario's other rows."""
        top = self.entries(self.rows < first)
        head = sparse.hstack([top.mean(weights)[:, :first], top.beside(first, weights)], "csr")
        M = sparse.vstack([head[:first], self.below(first)], format="csr")
        M.eliminate_zeros()
        return M

    def _matrix(self, values: Array) -> Matrix:
        M = sparse.csr_array((values, (self.rows, self.columns)), shape=(self.n, self.n))
        M.eliminate_zeros()
        return M

    @cached_property
    def _matrices(self) -> list[Matrix]:
        def stored(values: Array) -> Matrix:
            if np.count_nonzero(values) < _FULL * self.n**2:
                return self._matrix(values)
            M = np.zeros((self.n, self.n))
            M[self.rows, self.columns] = values
            return M

        return list(map(stored, self.basis))

    @cached_property
    def _sums(self) -> Matrix:
        count = self.rows.size
        return sparse.csr_array((np.ones(count), (np.arange(count), self.rows)), (count, self.n))
