"""The `Jacobian` of a problem in two stages, in the unknowns z = (u, y₁, …, y_N).

Each scenario's block is eliminated, and their Schur complements add up to one small matrix for u.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from pysave.linalg._blocks import Blocks
from pysave.linalg._factor import Solve
from pysave.linalg._matrices import Array, Matrix, dense, scale_rows
from pysave.linalg._shifted import Shifted

_DENSE_UP_TO, _FULL = 8, 0.2  # blocks this small, or with this share of entries, are inverted
_BATCHED_UP_TO = 60  # above this order, a block's factor is quicker than its share of the inverses
_PART = 2**18  # entries of the blocks that are factored together, which then fit the cache
_SHIFT, _SADDLE_SHIFT = 1e-11, 1e-7  # as in `Shifted`: a block may be singular where M is not
_SYMMETRIC = 1e-11  # among entries near 1, refinement removes a smaller asymmetry
_ALL = slice(None)


class Arrowhead:
    """The first `first` rows hold in the mean. With `signs`, a typical block is symmetric."""

    def __init__(self, blocks: Blocks, weights: Array, first: int, signs: Array | None) -> None:
        self.blocks, self.weights, self.first, self.signs = blocks, weights, first, signs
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
        size = max(_PART // block_entries(blocks, first), 1)
        kind: type[_Part] = _Sparse
        if _is_dense(blocks, first):
            kind = _Large if width > _BATCHED_UP_TO else _Inverted
        spans = (slice(start, start + size) for start in range(0, count, size))
        return [(kind(blocks.part(s), self.weights[s], first, self.signs), s) for s in spans]

    def scaled(self, rows: Array, columns: Array, signs: Array | None) -> "Arrowhead":
        """Return it with each block's rows and columns times these factors."""
        return Arrowhead(self.blocks.scaled(rows, columns), self.weights, self.first, signs)

    def plus_diagonal(self, d: Array) -> "Arrowhead":
        blocks = self.blocks.plus_diagonal(self.spread(d))
        return Arrowhead(blocks, self.weights, self.first, self.signs)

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

    def factor(self, d: Array, *, stable: bool = False) -> Solve | None:
        first, parts = self.first, self._factored(d, stable)
        if np.isinf(d[:first]).all():  # u is held, so the scenarios are independent
            return lambda r: np.concatenate([np.zeros(first), *map(np.ravel, self._held(r))])
        responses = [part.kept_response() for part in parts]
        schur = self._corner - sum(map(_Part.pull, parts, responses))
        small = Shifted(schur, None).factor(d[:first]) if np.isfinite(schur).all() else None
        if small is None:
            return None

        def solve(r: Array) -> Array:
            Ys = self._held(r)
            pulls = (part.pull(Y[..., None])[:, 0] for part, Y in zip(parts, Ys, strict=True))
            u = small(r[:first] - sum(pulls))
            ys = (Y.ravel() - X.reshape(-1, first) @ u for Y, X in zip(Ys, responses, strict=True))
            return np.concatenate([u, *ys])

        return solve

    def complement(self, d: Array) -> Array:
        """Return the Schur complement for u, with d added to the diagonal of the other rows."""
        return self._corner - sum(part.fill for part in self._factored(d, stable=False))

    @cached_property
    def _corner(self) -> Array:
        return dense(self.mean[: self.first, : self.first])

    def _factored(self, d: Array, stable: bool) -> list["_Part"]:
        D = d[self.first :].reshape(self.shape)
        for part, span in self._parts:
            part.factor(D[span], stable)
        return [part for part, _ in self._parts]

    def _held(self, r: Array) -> list[Array]:
        """Return each part's y, were u 0."""
        R = r[self.first :].reshape(self.shape)
        return [part.solve(R[span]) for part, span in self._parts]


def block_entries(blocks: Blocks, first: int) -> int:
    """Return roughly how many numbers the elimination of one scenario holds."""
    width = blocks.n - first
    return width * first + (width * width if _is_dense(blocks, first) else width + blocks.rows.size)


def _is_dense(blocks: Blocks, first: int) -> bool:
    width, inner = blocks.n - first, (blocks.rows >= first) & (blocks.columns >= first)
    return width <= _DENSE_UP_TO or int(inner.sum()) > _FULL * width * width


class _Part:
    """Some scenarios. It keeps the factors of those whose diagonal has not changed."""

    def __init__(self, blocks: Blocks, weights: Array, first: int, signs: Array | None) -> None:
        self.blocks, self.weights, self.first, self.signs = blocks, weights, first, signs
        self.top = blocks.entries((blocks.rows < first) & (blocks.columns >= first))
        self.D: Array | None = None
        self.stable = False
        self.responses: Array | None = None  # each `_renew` updates or drops them

    def factor(self, D: Array, stable: bool) -> None:
        # Between two active-set steps, most scenarios keep their bounds and so their factors.
        fresh = self.D is None or stable != self.stable
        changed = np.arange(len(D)) if fresh else np.flatnonzero(np.any(self.D != D, axis=1))
        if changed.size:
            self._renew(changed, D, stable)
            self.D, self.stable = D.copy(), stable
            self.__dict__.pop("fill", None)

    @cached_property
    def fill(self) -> Array:
        """What the elimination takes from the block of u."""
        return self.pull(self.response())

    def pull(self, X: Array) -> Array:
        """Return the first rows' terms in y, for each column of X."""
        return self.top.mean_times(self.weights, X)[: self.first]

    def _renew(self, changed: Array, D: Array, stable: bool) -> None:
        raise NotImplementedError

    def solve(self, R: Array) -> Array:
        raise NotImplementedError

    def response(self) -> Array:
        """Return each block's inverse times its columns of u."""
        raise NotImplementedError

    def kept_response(self) -> Array:
        """Return the same, for a caller that holds it until the next factorisation."""
        if self.responses is None:
            self.responses = self.response()
        return self.responses


class _Inverted(_Part):
    def _renew(self, changed: Array, D: Array, stable: bool) -> None:
        count, width = D.shape
        if self.D is None:
            self.factors = self._empty(count, width)
        K = self._sides[0].part(changed).values()  # a copy
        self._factor(changed, K.reshape(-1, width, width), D[changed])
        if changed.size == count:
            self.responses = None
        elif self.responses is not None:
            self.responses[changed] = self.response(changed)

    def solve(self, R: Array) -> Array:
        return self._solve(R[..., None])[..., 0]

    def response(self, which: Array | slice = _ALL) -> Array:
        columns = self._sides[1].part(which).values()
        return self._solve(columns.reshape(len(columns), -1, self.first), which)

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

    def _solve(self, R: Array, which: Array | slice = _ALL) -> Array:
        return self.factors[which] @ R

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

    def _solve(self, R: Array, which: Array | slice = _ALL) -> Array:
        Y = np.zeros(R.shape)
        for (kept, lu), r, y in zip(self.factors[which], R, Y, strict=True):
            if lu:
                y[kept] = lapack.dgetrs(*lu, r[kept], trans=1)[0]
        return Y


class _Sparse(_Part):
    def _renew(self, changed: Array, D: Array, stable: bool) -> None:
        self.solver = self._system[0].factor(D.ravel(), stable=stable)
        self.responses = None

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
