"""The `Jacobian` of a problem in two stages, in the unknowns z = (u, y₁, …, y_N).

Each scenario's block is eliminated, and their Schur complements add up to one small matrix for u.
The scenarios are cut into parts by size alone, so that no result depends on who works on them.
"""

from concurrent.futures import Executor
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from pysave._work import mapped
from pysave.linalg._blocks import Blocks
from pysave.linalg._factor import Solve
from pysave.linalg._matrices import Array, Matrix, dense, scale_rows
from pysave.linalg._shifted import Shifted

_DENSE_UP_TO, _FULL = 8, 0.2  # blocks this small, or with this share of entries, are inverted
_BATCHED_UP_TO = 60  # above this order, a block's factor is quicker than its share of the inverses
_PARTS = 8  # at least, for workers to share, unless that makes a part too small to pay
_LEAST_PART, _LARGEST_PART = 2**17, 2**22  # entries of its blocks
_SHIFT, _SADDLE_SHIFT = 1e-11, 1e-7  # as in `Shifted`: a block may be singular where M is not
_SYMMETRIC = 1e-11  # among entries near 1, refinement removes a smaller asymmetry


class Arrowhead:
    """The first `first` rows hold in the mean. With `signs`, a typical block is symmetric."""

    def __init__(
        self,
        blocks: Blocks,
        weights: Array,
        first: int,
        signs: Array | None,
        executor: Executor | None = None,
    ) -> None:
        self.blocks, self.weights, self.first = blocks, weights, first
        self.signs, self.executor = signs, executor
        self.shape = len(blocks), blocks.n - first

    @cached_property
    def mean(self) -> Matrix:
        """The mean of the scenarios' own matrices."""
        return self.blocks.mean(self.weights)

    @cached_property
    def least_shift(self) -> float:
        return _SHIFT if (self.mean.diagonal() > 0).all() else _SADDLE_SHIFT

    @cached_property
    def magnitudes(self) -> Matrix:
        return self.blocks.absolute.arrowhead(self.first, self.weights)

    @cached_property
    def _parts(self) -> list[tuple["_Part", slice]]:
        blocks, first, (count, width) = self.blocks, self.first, self.shape
        entries = block_entries(blocks, first)
        size = np.clip(-(-count // _PARTS), _LEAST_PART // entries, _LARGEST_PART // entries) or 1
        kind: type[_Part] = _Sparse
        if _is_dense(blocks, first):
            kind = _Large if width > _BATCHED_UP_TO else _Inverted
        spans = (slice(start, start + size) for start in range(0, count, size))
        return [(kind(blocks.part(s), self.weights[s], first, self.signs), s) for s in spans]

    def scaled(self, rows: Array, columns: Array, signs: Array | None) -> "Arrowhead":
        """Return it with each block's rows and columns times these factors."""
        blocks = self.blocks.scaled(rows, columns)
        return Arrowhead(blocks, self.weights, self.first, signs, self.executor)

    def plus_diagonal(self, d: Array) -> "Arrowhead":
        blocks = self.blocks.plus_diagonal(self.spread(d))
        return Arrowhead(blocks, self.weights, self.first, self.signs, self.executor)

    def tiled(self, values: Array) -> Array:
        """Return values of one scenario's unknowns as those of the whole."""
        return np.r_[values[: self.first], np.tile(values[self.first :], self.shape[0])]

    def spread(self, z: Array) -> Array:
        """Return all the unknowns of each scenario, one scenario in each row."""
        Z = np.empty((self.shape[0], self.blocks.n), order="F")
        Z[:, : self.first], Z[:, self.first :] = (
            z[: self.first],
            z[self.first :].reshape(self.shape),
        )
        return Z

    def gathered(self, R: Array) -> Array:
        """Return the mean of the first stage's rows, and then each scenario's others."""
        return np.r_[self.weights @ R[:, : self.first], R[:, self.first :].ravel()]

    def times(self, z: Array) -> Array:
        return self.gathered(self.blocks.times(self.spread(z)))

    def sizes(self, z: Array) -> Array:
        return self.gathered(self.blocks.absolute.times(self.spread(np.abs(z))))

    def factor(self, d: Array, *, stable: bool = False) -> Solve:
        """Put off the work until the first solve, which saves workers a round."""
        first, D = self.first, d[self.first :].reshape(self.shape)
        responses: list[Array] = []  # of each part's y to u
        small: Solve | None = None

        def solve(r: Array) -> Array:
            nonlocal small
            R, fresh = r[first:].reshape(self.shape), not responses
            jobs = [(part, D[s], R[s], stable, fresh) for part, s in self._parts]
            done = list(mapped(_eliminate, jobs, self.executor))
            if fresh:
                responses.extend(each.response for each in done)
                schur = dense(self.mean[:first, :first]) - sum(each.schur for each in done)
                small = Shifted(schur, None).factor(d[:first]) if np.isfinite(schur).all() else None
            if small is None:
                return np.full(r.size, np.nan)
            u = small(r[:first] - sum(each.pull for each in done))
            ys = (
                e.y.ravel() - X.reshape(-1, first) @ u for e, X in zip(done, responses, strict=True)
            )
            return np.concatenate([u, *ys])

        return solve


def block_entries(blocks: Blocks, first: int) -> int:
    """Return roughly how many numbers the elimination of one scenario holds."""
    width = blocks.n - first
    return width * first + (width * width if _is_dense(blocks, first) else width + blocks.rows.size)


def _is_dense(blocks: Blocks, first: int) -> bool:
    width, inner = blocks.n - first, (blocks.rows >= first) & (blocks.columns >= first)
    return width <= _DENSE_UP_TO or int(inner.sum()) > _FULL * width * width


class _Eliminated(NamedTuple):
    y: Array  # were u 0
    pull: Array  # of that y on the first rows
    response: Any = None
    schur: Any = None


def _eliminate(job: tuple["_Part", Array, Array, bool, bool]) -> _Eliminated:
    part, D, R, stable, fresh = job
    with np.errstate(all="ignore"):
        if fresh or part.D is None:
            part.factor(D, stable)
        y = part.solve(R)
        pull = part.top.mean_times(part.weights, y[..., None])[: part.first, 0]
        if not fresh:
            return _Eliminated(y, pull)
        X = part.response()
        return _Eliminated(y, pull, X, part.top.mean_times(part.weights, X)[: part.first])


class _Part:
    """Some scenarios. It keeps its factors, but a copy for a worker has to make them again."""

    def __init__(self, blocks: Blocks, weights: Array, first: int, signs: Array | None) -> None:
        self.blocks, self.weights, self.first, self.signs = blocks, weights, first, signs
        self.top = blocks.entries((blocks.rows < first) & (blocks.columns >= first))
        self.D: Array | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.blocks, self.weights, self.first, self.signs)

    def factor(self, D: Array, stable: bool) -> None:
        raise NotImplementedError

    def solve(self, R: Array) -> Array:
        raise NotImplementedError

    def response(self) -> Array:
        """Return each block's inverse times its columns of u."""
        raise NotImplementedError


class _Inverted(_Part):
    def factor(self, D: Array, stable: bool) -> None:
        first, (count, width) = self.first, D.shape
        if self.D is None:
            self.X, self.factors = np.empty((count, width, first)), self._empty(count, width)
        # Between two active-set steps, most scenarios keep their bounds and so their factors.
        changed = np.arange(count) if self.D is None else np.flatnonzero((self.D != D).any(axis=1))
        self.D = D.copy()
        K, columns = (side.part(changed).values() for side in self._sides)  # copies
        self._factor(changed, K.reshape(-1, width, width), D[changed])
        self.X[changed] = self._solve(changed, columns.reshape(-1, width, first))

    def solve(self, R: Array) -> Array:
        return self._solve(slice(None), R[..., None])[..., 0]

    def response(self) -> Array:
        return self.X

    def _empty(self, count: int, width: int) -> Array:
        return np.empty((count, width, width))

    def _factor(self, which: Array, K: Array, D: Array) -> None:
        """Invert no more of each block than the fullest needs. Active unknowns pad the others."""
        (count, width), kept = D.shape, np.isfinite(D)
        size, each = int(kept.sum(axis=1).max(initial=0)), np.arange(count)[:, None]
        if size < width:
            order = np.argsort(~kept, axis=1, kind="stable")[:, :size]
            places = ((each * width + order) * width)[..., None] + order[:, None, :]
            K, D, kept = K.take(places), D[each, order], kept[each, order]
        diagonal = np.s_[:, np.arange(size), np.arange(size)]
        if not kept.all():
            K *= kept[..., None] & kept[:, None, :]
        K[diagonal] += np.where(kept, D, 1)
        try:
            inverses = np.linalg.inv(K)
        except np.linalg.LinAlgError:
            inverses = np.full(K.shape, np.nan)
        inverses[diagonal] *= kept  # so that an active unknown stays
        if size < width:
            small, inverses = inverses, np.zeros((count, width, width))
            inverses.reshape(-1)[places] = small
        if count == len(self.factors):
            self.factors = inverses
        else:
            self.factors[which] = inverses

    def _solve(self, which: Array | slice, R: Array) -> Array:
        return (self.factors if len(R) == len(self.factors) else self.factors[which]) @ R

    @cached_property
    def _sides(self) -> list[Blocks]:
        """Every entry of the rows of y: those in the columns of y, and those in the others."""
        blocks, first, sides = self.blocks, self.first, []
        for start, stop in (first, blocks.n), (0, first):
            inside = (blocks.rows >= first) & (start <= blocks.columns) & (blocks.columns < stop)
            own = blocks.entries(inside)
            basis = np.zeros((len(own.basis), own.n - first, stop - start))
            basis[:, own.rows - first, own.columns - start] = own.basis
            sides.append(replace(own, basis=basis.reshape(len(basis), -1)))
        return sides


class _Large(_Inverted):
    """Dense blocks that are factored one by one, without their active unknowns."""

    def _empty(self, count: int, width: int) -> Array:
        return np.empty(count, dtype=object)

    def _factor(self, which: Array, K: Array, D: Array) -> None:
        for s, block, d in zip(which, K, D, strict=True):
            kept = np.flatnonzero(d < np.inf)
            block = block[kept][:, kept]
            block.flat[:: kept.size + 1] += d[kept]
            self.factors[s] = kept, kept.size and lapack.dgetrf(block.T, overwrite_a=True)[:2]

    def _solve(self, which: Array | slice, R: Array) -> Array:
        Y = np.zeros(R.shape)
        for (kept, lu), r, y in zip(self.factors[which], R, Y, strict=True):
            if lu:
                y[kept] = lapack.dgetrs(*lu, r[kept], trans=1)[0]
        return Y


class _Sparse(_Part):
    def factor(self, D: Array, stable: bool) -> None:
        self.D, self.solver = D, self._system[0].factor(D.ravel(), stable=stable)

    def solve(self, R: Array) -> Array:
        return (
            np.full(R.shape, np.nan)
            if self.solver is None
            else self.solver(R.ravel()).reshape(R.shape)
        )

    def response(self) -> Array:
        columns, count = self._system[1], len(self.weights)
        solved = [self.solve(dense(columns[[j]]).reshape(count, -1)) for j in range(self.first)]
        return np.stack(solved, axis=2)

    @cached_property
    def _system(self) -> tuple[Shifted, Matrix]:
        """The blocks on one diagonal, and the columns of u as rows."""
        rows = self.blocks.below(self.first)
        K, signs = rows[:, self.first :], None
        if self.signs is not None:
            signs = np.tile(self.signs[self.first :], len(self.weights))
            signed = scale_rows(K, signs)
            signs = signs if abs(signed - signed.T).max() <= _SYMMETRIC else None
        system = Shifted(K, signs)
        system.iterates = False  # how long that goes on would depend on the earlier steps
        return system, rows[:, : self.first].T.tocsr()
