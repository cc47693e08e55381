"""Solves with M + diag(d) for one M and many d > 0. What depends on M alone is done once."""

from collections.abc import Callable
from functools import cache, cached_property, partial
from typing import Any, Protocol

import numpy as np
import qdldl
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from pysave.linalg import _krylov
from pysave.linalg._factor import Solve, envelope_operations, is_wide
from pysave.linalg._matrices import (
    Array,
    Matrix,
    absolute,
    identity,
    product,
    scale_columns,
    scale_rows,
)
from pysave.linalg._multigrid import v_cycle
from pysave.linalg._ordering import constraints_last, minimum_degree

_ACTIVE = 1e60  # stands for an infinite shift, beside entries near 1
_SHIFT = 1e-11  # well above the rounding of a singular M
_SADDLE_SHIFT = 1e-7  # pivots of this size make entries of its inverse, which must not drown it
_STRONG = 0.25  # of its row: with a weaker diagonal, iterating seldom beats factoring
_SOLVES = 2  # with each matrix, as a rule
_DOMINANT = 0.4  # of its row, on average: diffusion has about 0.5, and a bent plate 0.3
_BALANCED = 0.2  # of the diagonal: rows with larger sums tie no distant unknowns together
_FILLING = 2000  # operations on the envelope for each entry, from which multigrid beats a factor
_SOLID = 10  # times n²: more operations than a plane grid's envelope, by far
_CYCLE_COST = 1000  # multigrid is allowed one cycle for this many of them
_CYCLES = 30, 300  # the least and the most, for four digits; diffusion needs about six
_ITERATED = 1e-7  # the accuracy of an iterative solve, which the caller refines
_PROBED = 1e-6  # a singular matrix leaves more of a random right side than this


class Jacobian(Protocol):
    """All that the methods for an MCP know of its matrix M. They factor it with entries near 1."""

    @property
    def least_shift(self) -> float:
        """The least dᵢ for which the quick factors are sure to be of use."""

    @property
    def magnitudes(self) -> Matrix:
        """|M|, which a structured matrix forms only if it is asked to."""

    def times(self, z: Array) -> Array:
        """Return Mz."""

    def sizes(self, z: Array) -> Array:
        """Return |M||z|."""

    def factor(self, d: Array, *, stable: bool = False) -> Solve | None:
        """Factor M + diag(d), or fail with None. An infinite dᵢ drops row i and holds zᵢ at 0.

        The solves are valid until the next call. Unless `stable`, they may be rough if d is tiny.
        """


def suits_iterations(M: Matrix, z: Array | None = None) -> bool:
    """Return whether M's factors may fill in, and its diagonal is strong among the terms of Mz."""
    z = np.ones(M.shape[0]) if z is None else z
    return is_wide(M) and bool((M.diagonal() * z > _STRONG * (absolute(M) @ z)).all())


class Shifted:
    """The `Jacobian` of one matrix. With `signs`, diag(signs)·M is symmetric.

    `constant` is a z that was constant before the unknowns were scaled.
    """

    def __init__(self, M: Matrix, signs: Array | None, constant: Array | None = None) -> None:
        self.M, self.signs = M, signs
        self.constant = np.ones(M.shape[0]) if constant is None else constant
        self._needs_multigrid = False

    @cached_property
    def magnitudes(self) -> Matrix:
        return absolute(self.M)

    @cached_property
    def iterates(self) -> bool:
        """Whether solves go by Krylov iterations. It is set to False once they prove slow."""
        solid = _SOLID * self.M.shape[0] ** 2
        return self._is_strong or (self._may_iterate and self._fill * self.M.nnz > solid)

    @cached_property
    def _may_iterate(self) -> bool:
        return is_wide(self.M) and bool((self.M.diagonal() > 0).all())

    @property
    def _is_symmetric(self) -> bool:
        return self.signs is not None and bool((self.signs > 0).all())

    @cached_property
    def _is_strong(self) -> bool:
        M = self.M
        return self._may_iterate and (suits_iterations(M) or suits_iterations(M, self.flat))

    @cached_property
    def is_mesh(self) -> bool:
        """Whether M is like diffusion on a mesh, for which a coarser one can stand in."""
        if not self._is_strong:
            return False
        shares = self.M.diagonal() * self.flat / self.sizes(self.flat)
        return bool(shares.mean() > _DOMINANT and self._imbalance(self.flat) < _BALANCED)

    @cached_property
    def flat(self) -> Array:
        """A z that M nearly annihilates, as diffusion does a constant. Multigrid must know it."""
        by_diagonal = self.M.diagonal() ** -0.5  # if the unknowns came in units of their own
        return min(self.constant, by_diagonal, key=self._imbalance)

    def _imbalance(self, z: Array) -> float:
        return float(np.abs(self.times(z) / (self.M.diagonal() * z)).mean())

    def flattened(self, J: Matrix, kept: Array | slice = slice(None)) -> Matrix:
        """Return a principal submatrix in the units in which `flat` is 1."""
        return scale_columns(scale_rows(J, self.flat[kept]), self.flat[kept])

    @cached_property
    def least_shift(self) -> float:
        safe = not sparse.issparse(self.M) or (self.M.diagonal() > 0).all()
        return _SHIFT if safe else _SADDLE_SHIFT

    def times(self, z: Array) -> Array:
        return product(self.M, z)

    def sizes(self, z: Array) -> Array:
        return product(self.magnitudes, np.abs(z))

    def factor(self, d: Array, *, stable: bool = False) -> Solve | None:
        if stable and sparse.issparse(self.M):
            return _sparse_lu(self.M, d, np.arange(d.size))
        return self._iterative(d) if self.iterates else self._direct(d)

    @cached_property
    def _direct(self) -> Callable[[Array], Solve | None]:
        if not sparse.issparse(self.M):
            return _Dense(self.M, self._is_symmetric)
        if (order := constraints_last(self.M)) is None and self.signs is not None:
            return _Symmetric(self.M, self.signs)
        return _InOrder(self.M, minimum_degree(self.M) if order is None else order)

    @cached_property
    def _fill(self) -> float:
        """A bound on the work of a factorisation, for each entry of M."""
        sizes = self.magnitudes
        pattern = sparse.csr_array(sizes + sizes.T if self.signs is None else sizes)
        return float(envelope_operations(pattern) / self.M.nnz)

    def _iterative(self, d: Array) -> Solve:
        """Iterate for as long as that is quicker than factoring. The solves also take an `rtol`.

        The diagonal is the preconditioner until it proves slow, and then multigrid is, if a factor
        would fill in.
        """
        kept = np.flatnonzero(d < np.inf)
        J = self.M[kept][:, kept]
        J.setdiag(diagonal := J.diagonal() + d[kept])
        jacobi = partial(np.multiply, 1 / diagonal)
        multigrid, direct = cache(lambda: self._multigrid(J, kept)), cache(lambda: self._direct(d))

        def solve(r: Array, rtol: float = _ITERATED) -> Array:
            while self.iterates:
                inverse: Solve = jacobi
                steps = _krylov.allowance(r.size) // _SOLVES
                if self._needs_multigrid:
                    inverse, steps = multigrid(), int(np.clip(self._fill / _CYCLE_COST, *_CYCLES))
                v = _krylov.preconditioned(J, r[kept], rtol, inverse, steps, self._is_symmetric)
                if v is not None:
                    return _spread(v, kept, r.size)
                self.iterates = not self._needs_multigrid and self._fill > _FILLING
                self._needs_multigrid = True
            return factored(r) if (factored := direct()) else np.full(r.size, np.nan)

        return solve

    def _multigrid(self, J: Matrix, kept: Array) -> Solve:
        cycle, flat = v_cycle(self.flattened(J, kept), self._is_symmetric), self.flat[kept]
        return lambda r: flat * cycle(flat * r)


class _Dense:
    def __init__(self, M: Array, symmetric: bool) -> None:
        self.M, self.definite = M, symmetric

    def __call__(self, d: Array) -> Solve | None:
        if not (kept := np.flatnonzero(d < np.inf)).size:
            return np.zeros_like
        J = self.M.copy() if kept.size == d.size else self.M[kept].take(kept, axis=1)
        J.flat[:: kept.size + 1] += d[kept]
        if self.definite:
            L, failed = lapack.dpotrf(J.T, lower=True, clean=False, overwrite_a=True)
            if not failed:
                return lambda r: _spread(lapack.dpotrs(L, r[kept], lower=True)[0], kept, d.size)
            self.definite = False
            return self(d)
        lu, pivots, singular = lapack.dgetrf(J.T, overwrite_a=True)
        if singular:
            return None
        return lambda r: _spread(lapack.dgetrs(lu, pivots, r[kept], trans=1)[0], kept, d.size)


class _Symmetric:
    """LDLᵀ. If M is monotone the matrix is quasi-definite, so any order of pivots serves."""

    def __init__(self, M: Matrix, signs: Array) -> None:
        # The lower triangle by rows is the upper one by columns, each ending on the diagonal.
        self.K = (sparse.tril(scale_rows(M, signs), -1, "csr") + identity(signs.size)).T
        self.K.sort_indices()
        self.signs, self.diagonal, self.ldl = signs, M.diagonal(), None
        self.M, self.has_failed = M, False

    def __call__(self, d: Array) -> Solve | None:
        shift = np.minimum(d, _ACTIVE)
        self.K.data[self.K.indptr[1:] - 1] = self.signs * (self.diagonal + shift)
        if self.ldl is None:
            try:
                self.ldl = qdldl.Solver(self.K, upper=True)
            except RuntimeError:
                return None
        else:
            self.ldl.update(self.K, upper=True)
            if self._met_zero_pivot(self.ldl, shift):
                return None
        ldl: Any = self.ldl
        kept = np.where(d < np.inf, 1.0, 0.0)
        signs = self.signs * kept
        return lambda r: ldl.solve(signs * r) * kept

    @cached_property
    def _probe(self) -> Array:
        return np.random.default_rng(0).uniform(1.0, 2.0, self.signs.size)

    def _met_zero_pivot(self, ldl: Any, shift: Array) -> bool:
        """qdldl's `update` stops at a zero pivot in silence, and keeps the rest of the old factor.

        Reading the pivots copies L, which can cost as much as factoring. So they are read only once
        a factor has failed to solve for a random right side, as ill-conditioned ones keep doing.
        """
        if not self.has_failed:
            v = ldl.solve(self.signs * self._probe)
            with np.errstate(all="ignore"):
                self.has_failed = not np.abs(self.M @ v + shift * v - self._probe).max() <= _PROBED
        return self.has_failed and not ldl.factors()[1].all()


class _InOrder:
    """LU on the diagonal, which cannot vanish if M is monotone, in one fill-reducing order."""

    def __init__(self, M: Matrix, order: Array) -> None:
        self.M, self.order = M[order][:, order], order

    def __call__(self, d: Array) -> Solve | None:
        options = {"SymmetricMode": True}
        return _sparse_lu(
            self.M, d, self.order, permc_spec="NATURAL", diag_pivot_thresh=0.0, options=options
        )


def _sparse_lu(M: Matrix, d: Array, order: Array, **settings: Any) -> Solve | None:
    """Factor by SuperLU. The rows and columns of M are in the given order, and d is not."""
    if not (inner := np.flatnonzero(d[order] < np.inf)).size:
        return np.zeros_like
    kept = order[inner]
    J = (M if kept.size == d.size else M[inner][:, inner]) + sparse.diags_array(d[kept])
    try:
        lu = splu(J.T, **settings)
    except RuntimeError:
        return None
    return lambda r: _spread(lu.solve(r[kept], "T"), kept, d.size)


def _spread(values: Array, places: Array, n: int) -> Array:
    full = np.zeros(n)
    full[places] = values
    return full
