"""Every root of a small problem, by branching on the signs.

A branch is cut off once it is proved to fail even with pᵢ and mᵢ positive together. An orthant that
is near singular, or whose point is near a kink, is decided twice: exactly, and to within rounding.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto
from fractions import Fraction
from itertools import product

import numpy as np
from scipy import linalg

from pysave.checks._tolerances import (
    BATCHED,
    CLEAR,
    DATA_ROUNDING,
    NEAR_SINGULAR,
    SHARED_ROUNDING,
    WELL_POSED,
)
from pysave.linalg._exact import polyhedron
from pysave.linalg._matrices import Array, dense, reciprocal
from pysave.methods._relaxation import Relaxation, nearest

_NODE_WORK = 200  # rough microseconds for a node, to which its size adds


class Kind(Enum):
    EXACT = auto()  # isolated roots, in exact arithmetic too
    ROUNDED = auto()  # an isolated root to within rounding; exactly, there may be none or several
    LINE = auto()  # a point of a line of roots
    BLURRED = auto()  # a point of a line of roots to within rounding, but not exactly
    FRAGILE = auto()  # an exact root that the last digits of the data make


@dataclass(frozen=True)
class Roots:
    kind: Kind
    z: Array  # one point of the relaxation in each row
    columns: Array | None = None  # the orthant of a single point


class Orthants:
    """An orthant is a list of columns of W. A free unknown has that of pᵢ, with any sign."""

    def __init__(self, relaxation: Relaxation) -> None:
        self.relaxation, self.n, self.free = relaxation, relaxation.n, relaxation.free
        self.W, self.b = dense(relaxation.W), relaxation.b

    def __iter__(self) -> Iterator[Roots]:
        """Yield what each orthant holds. A root on a kink comes from both sides."""
        n, W, b = self.n, self.W, self.b
        stack = [np.ones(2 * n, dtype=bool)]
        while stack:
            allowed = stack.pop()
            self.relaxation.spend(_NODE_WORK + W.size * n / 1000)
            z = nearest(W, b, allowed)
            visible = CLEAR * np.linalg.norm(np.abs(b) + z.sum())
            if np.linalg.norm(W @ z - b) > visible < self.relaxation.distance(allowed, z):
                continue
            undecided = np.flatnonzero(allowed[:n] & allowed[n:] & ~self.free)
            columns = np.arange(n) + np.where(allowed[:n], 0, n)
            if not undecided.size:
                yield from self._decide(columns)
            elif (batch := self._batch(columns, undecided)) is not None:
                yield from batch
            else:
                i = undecided[np.argmax(np.minimum(z[:n], z[n:])[undecided])]
                for forbidden in (i, i + n) if z[i] > z[i + n] else (i + n, i):
                    stack.append(allowed & (np.arange(2 * n) != forbidden))

    def confirmed(self, found: Roots) -> list[Roots]:
        """Return what exact arithmetic leaves of a finding."""
        if found.kind not in (Kind.ROUNDED, Kind.BLURRED) or found.columns is None:
            return [found]
        point = self._exactly(found.columns)[0]
        return [] if point is None else [self._found(Kind.EXACT, found.columns, point)]

    def _exactly(self, columns: Array) -> tuple[Array | None, bool]:
        """Return a point of the orthant in exact arithmetic, and whether there are more."""
        relaxation = self.relaxation
        entries = [relaxation.exact(j) for j in columns.tolist()]
        rows = [
            [*(column.get(i, 0) for column in entries), Fraction(constant)]
            for i, constant in enumerate(relaxation.rows.b.tolist())
        ]
        point, more = polyhedron(rows, self.free, relaxation.spend)
        return None if point is None else np.array(point, float) / relaxation.units[columns], more

    def _batch(self, columns: Array, undecided: Array) -> Iterator[Roots] | None:
        """Solve on all the orthants that are left, if they are few and well conditioned."""
        if undecided.size > BATCHED or self.b.size != self.n:
            return None
        orthants = np.tile(columns, (2**undecided.size, 1))
        orthants[:, undecided] += list(product((0, self.n), repeat=undecided.size))
        self.relaxation.spend(orthants.size * self.n / 20)
        try:
            inverses = np.linalg.inv(self.W.T[orthants])
        except np.linalg.LinAlgError:
            return None
        if not np.abs(inverses).max() < WELL_POSED:
            return None
        return self._sorted(orthants, self.b @ inverses)

    def _sorted(self, orthants: Array, Z: Array) -> Iterator[Roots]:
        lowest, margin = Z[:, ~self.free].min(axis=1), CLEAR * np.abs(Z).max(axis=1)
        clear = np.abs(Z).min(axis=1) >= margin
        if (inside := clear & (lowest >= 0)).any():
            yield self._found(Kind.EXACT, orthants[inside], Z[inside])
        for columns in orthants[~clear & (lowest >= -margin)]:
            yield from self._decide(columns)

    def _decide(self, columns: Array) -> Iterator[Roots]:
        J, b, signed = self.W[:, columns], self.b, ~self.free
        singular = linalg.svdvals(J, check_finite=False)
        regular = b.size >= self.n and singular[-1] > NEAR_SINGULAR
        if regular:
            P = np.linalg.pinv(J, 0.0)
            z = P @ b
            z += P @ (b - J @ z)
            blur = np.abs(b - J @ z) + DATA_ROUNDING * (np.abs(J) @ np.abs(z) + np.abs(b))
            # The second term is for the error of P itself.
            error = 2 * np.abs(P) @ blur + DATA_ROUNDING / singular[-1] ** 2 * blur.max()
            if (z < -error)[signed].any():
                return
            if b.size == self.n and (np.abs(z) > error).all() and singular[-1] * WELL_POSED > 1:
                yield self._found(Kind.EXACT, columns, z)
                return
            kept = np.abs(z) > np.minimum(error, CLEAR * np.abs(z).max())
        else:
            both = np.r_[np.ones(self.n, dtype=bool), self.free]
            z = np.subtract(*nearest(np.c_[J, -J], b, both).reshape(2, -1))
            kept = np.abs(z) > NEAR_SINGULAR * np.abs(z).max()
        rounded = self._on_face(J, z, kept)
        if regular and rounded is not None and (b.size > self.n or not kept.all()):
            yield self._found(Kind.ROUNDED, columns, rounded)
            return
        point, more = self._exactly(columns)
        if more and point is not None:
            yield self._found(Kind.LINE, columns, point)
        elif rounded is not None and not regular and self._can_move(J, rounded):
            yield self._found(Kind.BLURRED, columns, rounded)
        elif rounded is not None and not regular:
            yield self._found(Kind.ROUNDED, columns, rounded)
        elif point is not None:
            firm = regular or is_regular(J[:, point != 0])
            yield self._found(Kind.EXACT if firm else Kind.FRAGILE, columns, point)

    def _on_face(self, J: Array, z: Array, kept: Array) -> Array | None:
        """Return a point near z, and 0 unless `kept`, at which each row holds to its rounding."""
        z, b = np.where(kept, z, 0.0), self.b
        if kept.any():
            if not is_regular(J[:, kept]):  # z has run off, and its terms would excuse anything
                return None
            weights = reciprocal(np.abs(J) @ np.abs(z) + np.abs(b))
            step = linalg.lstsq(weights[:, None] * J[:, kept] * z[kept], weights * (b - J @ z))[0]
            z[kept] *= 1 + step
        rounding = SHARED_ROUNDING if b.size > self.n else DATA_ROUNDING
        holds = np.abs(J @ z - b) <= rounding * (np.abs(J) @ np.abs(z) + np.abs(b))
        return z if holds.all() and (z[~self.free] >= 0).all() else None

    def _can_move(self, J: Array, z: Array) -> bool:
        """Return whether some d ≠ 0 has Jd ≈ 0, with dⱼ ≥ 0 wherever z is on a kink."""
        loose = self.free | (z != 0)
        if not is_regular(J[:, loose]):
            return True
        basis = np.linalg.qr(J[:, loose])[0]
        rest = J[:, ~loose] - basis @ (basis.T @ J[:, ~loose])
        total = np.vstack([rest, np.ones(rest.shape[1])])  # the entries of d sum to 1
        target = np.eye(len(total))[-1]
        d = nearest(total, target, np.ones(rest.shape[1], dtype=bool)) if rest.size else rest[0]
        return bool(np.linalg.norm(total @ d - target) < 10 * NEAR_SINGULAR)

    def _found(self, kind: Kind, columns: Array, values: Array) -> Roots:
        z = np.zeros((len(np.atleast_2d(values)), 2 * self.n))
        np.put_along_axis(z, np.atleast_2d(columns), np.atleast_2d(values), axis=1)
        return Roots(kind, z, columns if columns.ndim == 1 else None)


def is_regular(J: Array) -> bool:
    """Return whether columns of length 1 are independent by more than rounding."""
    m, n = J.shape
    return not n or (n <= m and bool(linalg.svdvals(J, check_finite=False)[-1] > NEAR_SINGULAR))
