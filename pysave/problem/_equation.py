"""The rows Ax − B|x| − b."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysave.linalg._matrices import (
    Array,
    Matrix,
    absolute,
    add,
    dense,
    nonzeros,
    product,
    scale_columns,
    scale_rows,
    side_by_side,
    stacked,
    times,
    with_data,
)


@dataclass(frozen=True, eq=False)
class Equation:
    """Rows of Au − Bv = b. There may be more or fewer rows than unknowns.

    As a rule u = x and v = |x|. If the rows are `paired`, u = |x| + x and v = |x| − x, so that an
    LCP keeps its M as A and has B = I. The sums M ± I would lose one of them at scales like 1e16.
    """

    A: Matrix
    B: Matrix
    b: Array
    paired: bool = False

    @property
    def n(self) -> int:
        return int(self.A.shape[1])

    @property
    def terms(self) -> int:
        """The number of coefficients that are not zero, counting each entry of b."""
        return nonzeros(self.A) + nonzeros(self.B) + self.b.size

    @cached_property
    def absolutes(self) -> tuple[Matrix, Matrix]:
        return absolute(self.A), absolute(self.B)

    @cached_property
    def magnitudes(self) -> Matrix:
        """|A| + |B|, by which the size of a row or a column is judged."""
        return add(absolute(self.A), absolute(self.B), in_place=True)

    def parts(self, x: Array) -> tuple[Array, Array]:
        """Return u and v."""
        size = np.abs(x)
        return (size + x, size - x) if self.paired else (x, size)

    def signs(self, x: Array) -> Array:
        """Return the signs of an orthant that holds x."""
        return np.where(x < 0, -1.0, 1.0)

    def slopes(self, signs: Array) -> tuple[Any, Array]:
        """Return the derivatives of u and v on one orthant."""
        return (signs + 1, signs - 1) if self.paired else (1.0, signs)

    def residual(self, x: Array) -> Array:
        u, v = self.parts(x)
        r = product(self.A, u)
        r -= product(self.B, v)
        r -= self.b
        return r

    def sizes(self, x: Array) -> Array:
        """Return the size of the terms in x of each row."""
        if not self.paired:
            return product(self.magnitudes, np.abs(x))
        (A, B), (u, v) = self.absolutes, self.parts(x)
        return product(A, np.abs(u)) + product(B, np.abs(v))

    def term_sizes(self, x: Array) -> Matrix:
        """Return the size of each row's term in each xⱼ."""
        if not self.paired:
            return scale_columns(self.magnitudes, np.abs(x))
        return add(*map(scale_columns, self.absolutes, self.parts(x)))

    @cached_property
    def row_sums(self) -> Array:
        return product(self.magnitudes, np.ones(self.n))

    def jacobian(self, signs: Array) -> Matrix:
        """Return the matrix of the rows on one orthant, which as a rule is A − B·diag(signs)."""
        du, dv = self.slopes(signs)
        A = scale_columns(self.A, du) if self.paired else self.A
        return add(A, scale_columns(self.B, -dv), in_place=self.paired)

    def split(self) -> Matrix:
        """Return the matrix W of the rows in (p, m) ≥ 0, where x = p − m."""
        ones = np.ones(self.n)
        return side_by_side(self.jacobian(ones), -self.jacobian(-ones))

    def plain(self) -> "Equation":
        """Return the rows in x and |x|, which may round them."""
        if not self.paired:
            return self
        A = self.A if sparse.issparse(self.B) else dense(self.A)
        return Equation(add(A, self.B), add(-A, self.B), self.b)

    def like(self, A: Matrix, B: Matrix, b: Array) -> "Equation":
        """Return other rows in the same u and v."""
        return replace(self, A=A, B=B, b=b)

    def plus(self, terms: Iterable["Equation"], weights: Iterable[float]) -> "Equation":
        """Return these rows plus Σ weights[k] · terms[k]."""
        A, B, b = self.A, self.B, self.b
        for term, weight in zip(terms, weights, strict=True):
            if weight:
                A, B = add(A, times(term.A, weight)), add(B, times(term.B, weight))
                b = b + weight * term.b
        return self.like(A, B, b)

    def scaled(self, factors: Array) -> "Equation":
        """Return the rows, each times its factor."""
        return self.like(scale_rows(self.A, factors), scale_rows(self.B, factors), self.b * factors)

    def rows(self, which: Array | slice) -> "Equation":
        return self.like(self.A[which], self.B[which], self.b[which])

    def times(self, factor: float) -> "Equation":
        return self.like(times(self.A, factor), times(self.B, factor), self.b * factor)

    def rounded(self) -> "Equation":
        """Return the rows with each number rounded to 40 bits, or 12 digits."""

        def short(values: Array) -> Array:
            fraction, exponent = np.frexp(values)
            return np.ldexp(np.rint(fraction * 2.0**40), exponent - 40)

        A, B = (
            with_data(M, short(M.data)) if sparse.issparse(M) else short(M)
            for M in (self.A, self.B)
        )
        return self.like(A, B, short(self.b))

    def in_units(self, row_unit: float, x_unit: float) -> "Equation":
        """Return the rows in u = x / x_unit, divided by row_unit · x_unit."""
        A, B = (
            with_data(M, M.data / row_unit) if sparse.issparse(M) else M / row_unit
            for M in (self.A, self.B)
        )
        return self.like(A, B, self.b / (row_unit * x_unit))


def stack(equations: Sequence[Equation]) -> Equation:
    equations = [e for e in equations if e.b.size] or equations[:1]
    if len(equations) == 1:
        return equations[0]
    A, B = stacked([e.A for e in equations]), stacked([e.B for e in equations])
    return equations[0].like(A, B, np.concatenate([e.b for e in equations]))
