"""The `Jacobian` of Ax − B|x| = b as an LCP in (x, p), which is [[A + B, −2B], [−I, I]].

A solve eliminates p, so that it factors a matrix of the equation's own order and pattern.
"""

from functools import cache, cached_property, partial

import numpy as np
from scipy import sparse

from pysave.linalg import _krylov
from pysave.linalg._factor import Solve, factor, is_wide
from pysave.linalg._least_squares import least_squares
from pysave.linalg._matrices import Array, Matrix, absolute, add, identity, product, scale_columns


class Lifted:
    least_shift = 1e-13  # the solves pivot, and cope with a singular matrix

    def __init__(self, A: Matrix, B: Matrix) -> None:
        self.A, self.B, self.n = A, B, A.shape[0]

    @cached_property
    def magnitudes(self) -> Matrix:
        top = [sparse.csr_array(absolute(M)) for M in (add(self.A, self.B), 2 * self.B)]
        return sparse.block_array([top, [identity(self.n)] * 2], format="csr")

    def times(self, z: Array) -> Array:
        x, p = z.reshape(2, -1)
        return np.r_[product(self.A, x) - product(self.B, 2 * p - x), p - x]

    def sizes(self, z: Array) -> Array:
        return self.magnitudes @ np.abs(z)

    def factor(self, d: Array, *, stable: bool = False) -> Solve:
        """x has no bounds, and its shift is left out: no row belongs to one xᵢ."""
        share = 1 / (1 + d[self.n :])  # of a change in x that p follows
        J = add(self.A, scale_columns(self.B, 1 - 2 * share))
        direct = cache(lambda: factor(J) or partial(least_squares, J, singular=True))
        iterates = is_wide(J)

        def solve(r: Array) -> Array:
            nonlocal iterates
            top, bottom = r.reshape(2, -1)
            right = top + 2 * product(self.B, share * bottom)
            if not iterates or (x := _krylov.square(J, right, _krylov.EXACT)) is None:
                iterates, x = False, direct()(right)
            return np.r_[x, share * (bottom + x)]

        return solve
