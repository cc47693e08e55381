"""The rows Ax − B|x| − b, and the matrix operations that treat dense and sparse alike."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import blas

from pysave.problem._arrays import Array, Matrix


@dataclass(frozen=True, eq=False)
class Equation:
    """Rows of Ax − B|x| = b. There may be more or fewer rows than unknowns."""

    A: Matrix
    B: Matrix
    b: Array

    @property
    def n(self) -> int:
        return int(self.A.shape[1])

    @property
    def terms(self) -> int:
        """The number of coefficients that are not zero, counting each entry of b."""
        return nonzeros(self.A) + nonzeros(self.B) + self.b.size

    @cached_property
    def magnitudes(self) -> Matrix:
        """|A| + |B|, by which the size of a row or a column is judged."""
        return add(absolute(self.A), absolute(self.B), in_place=True)

    def residual(self, x: Array) -> Array:
        r = product(self.A, x)
        r -= product(self.B, np.abs(x))
        r -= self.b
        return r

    def sizes(self, x: Array) -> Array:
        """Return the size of the terms in x of each row."""
        return product(self.magnitudes, np.abs(x))

    @cached_property
    def row_sums(self) -> Array:
        return self.sizes(np.ones(self.n))

    def jacobian(self, signs: Array) -> Matrix:
        """Return A − B·diag(signs), the matrix of the rows on one orthant."""
        return add(self.A, scale_columns(self.B, -signs))

    def split(self) -> Matrix:
        """Return W = [A − B, −A − B], the matrix of the rows in (p, m), where x = p − m."""
        ones = np.ones(self.n)
        return side_by_side(self.jacobian(ones), -self.jacobian(-ones))

    def rows(self, which: Array) -> "Equation":
        return Equation(self.A[which], self.B[which], self.b[which])

    def times(self, factor: float) -> "Equation":
        return Equation(_times(self.A, factor), _times(self.B, factor), self.b * factor)

    def rounded(self) -> "Equation":
        """Return the rows with each number rounded to 40 bits, or 12 digits."""

        def short(values: Array) -> Array:
            fraction, exponent = np.frexp(values)
            return np.ldexp(np.rint(fraction * 2.0**40), exponent - 40)

        A, B = (
            with_data(M, short(M.data)) if sparse.issparse(M) else short(M)
            for M in (self.A, self.B)
        )
        return Equation(A, B, short(self.b))

    def in_units(self, row_unit: float, x_unit: float) -> "Equation":
        """Return the rows in u = x / x_unit, divided by row_unit · x_unit."""
        A, B = (
            with_data(M, M.data / row_unit) if sparse.issparse(M) else M / row_unit
            for M in (self.A, self.B)
        )
        return Equation(A, B, self.b / (row_unit * x_unit))


def combine(base: Equation, terms: Iterable[Equation], weights: Iterable[float]) -> Equation:
    """Return base + Σ weights[k] · terms[k]."""
    A, B, b = base.A, base.B, base.b
    for term, weight in zip(terms, weights, strict=True):
        if weight:
            A, B = add(A, _times(term.A, weight)), add(B, _times(term.B, weight))
            b = b + weight * term.b
    return Equation(A, B, b)


def stack(equations: Sequence[Equation]) -> Equation:
    equations = [e for e in equations if e.b.size] or equations[:1]
    if len(equations) == 1:
        return equations[0]
    A, B = _stack([e.A for e in equations]), _stack([e.B for e in equations])
    return Equation(A, B, np.concatenate([e.b for e in equations]))


def side_by_side(P: Matrix, Q: Matrix) -> Matrix:
    """Return [P, Q], which is sparse if P is."""
    return sparse.hstack([P, Q], "csr") if sparse.issparse(P) else np.hstack([P, Q])


def product(M: Matrix, v: Array) -> Array:
    """Return Mv. NumPy and SciPy may each have a BLAS, whose idle threads slow the other's work.

    The factorisations are SciPy's, so the large products between them are too.
    """
    if isinstance(M, np.ndarray) and M.size > 5000 and v.ndim == 1:
        return blas.dgemv(1.0, M.T, v, trans=1) if M.flags.c_contiguous else blas.dgemv(1.0, M, v)
    if isinstance(M, np.ndarray) and v.ndim == 2 and M.size * v.shape[1] > 50_000:
        turned = not M.flags.c_contiguous
        return blas.dgemm(1.0, v.T, M if turned else M.T, trans_b=turned).T
    return M @ v


def identity(n: int) -> Matrix:
    return sparse.eye_array(n, format="csr")


def dense(M: Matrix) -> Array:
    return M.toarray() if sparse.issparse(M) else M


def nonzeros(M: Matrix) -> int:
    return int(M.nnz if sparse.issparse(M) else np.count_nonzero(M))


def is_empty(M: Matrix) -> bool:
    return sparse.issparse(M) and M.nnz == 0


def identity_multiple(M: Matrix) -> float:
    """Return c if M = cI, else 0."""
    diagonal = M.diagonal()
    same = nonzeros(M) == diagonal.size and (diagonal == diagonal[0]).all()
    return float(diagonal[0]) if same else 0.0


def with_data(M: Matrix, data: Array) -> Matrix:
    """Return the CSR array with M's pattern and other values."""
    return sparse.csr_array((data, M.indices, M.indptr), shape=M.shape)


def row_of_entries(M: Matrix) -> Array:
    return np.repeat(np.arange(M.shape[0], dtype=M.indices.dtype), np.diff(M.indptr))


def absolute(M: Matrix) -> Matrix:
    return with_data(M, np.abs(M.data)) if sparse.issparse(M) else np.abs(M)


def scale_columns(M: Matrix, factors: Array) -> Matrix:
    return with_data(M, M.data * factors[M.indices]) if sparse.issparse(M) else M * factors


def scale_rows(M: Matrix, factors: Array) -> Matrix:
    if sparse.issparse(M):
        return with_data(M, M.data * np.repeat(factors, np.diff(M.indptr)))
    return M * factors[:, None]


def unit_columns(M: Matrix) -> tuple[Matrix, Array]:
    """Return M with columns of length 1, and the factors that make them so."""
    if sparse.issparse(M):
        squares = np.bincount(M.indices, M.data**2, M.shape[1])
    else:
        squares = np.einsum("ij,ij->j", M, M)
    factors = reciprocal(np.sqrt(squares))
    return scale_columns(M, factors), factors


def reciprocal(sizes: Array) -> Array:
    return 1 / np.where(sizes > 0, sizes, 1)


def add(P: Matrix, Q: Matrix, *, in_place: bool = False) -> Matrix:
    """Return P + Q, which may be P itself. `in_place` allows a dense P to be overwritten."""
    if is_empty(Q):
        return P
    if sparse.issparse(P) or not sparse.issparse(Q):
        return P + Q
    total = P if in_place else P.copy()
    total[row_of_entries(Q), Q.indices] += Q.data
    return total


def triangle(M: Array) -> Array:
    """Return the R of M = QR, for which ‖Rv‖ = ‖Mv‖. M may be a stack of matrices."""
    return np.asarray(np.linalg.qr(M, mode="r"))


def _times(M: Matrix, factor: float) -> Matrix:
    if sparse.issparse(M):
        return with_data(M, M.data * factor) if M.nnz else M
    return M * factor


def _stack(matrices: Sequence[Matrix]) -> Matrix:
    if all(sparse.issparse(M) for M in matrices):
        return sparse.vstack(matrices, format="csr")
    return np.vstack([dense(M) for M in matrices])
