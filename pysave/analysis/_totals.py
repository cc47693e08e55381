"""The parts of a sweep, and their sum."""

from collections.abc import Sequence
from copy import copy
from functools import reduce
from typing import NamedTuple

import numpy as np

from pysave.analysis._statistics import Moments
from pysave.analysis._sweep import Sweep
from pysave.checks._outcome import Verdict
from pysave.linalg._matrices import Array
from pysave.problem._arrays import frozen
from pysave.problem._sampling import Listed
from pysave.problem._unknowns import Unknowns
from pysave.solvers.native._batch import Solutions

_ROUNDING = 1e-13  # of the largest entry of x: a smaller one has no sign, nor is it a spread


class Part(NamedTuple):
    points: Listed
    solved: Array
    kept: Array  # the roots that were asked for
    moments: Moments  # of x, with an LCP's measures
    signs: Array  # the weight of each sign, shape (3, n)


def summarised(unknowns: Unknowns, points: Listed, found: Solutions, mask: Array) -> Part:
    """Return the part of these roots, which are NaN where there is none."""
    bounds = unknowns.bounds
    X = found.Z if bounds is None or found.W is None else bounds.x(found.Z, found.W)
    good = ~np.isnan(X[:, 0])
    kept, X, weights = X[mask], X[good], points.weights[good]
    rounding = _ROUNDING * np.abs(X).max(axis=1, keepdims=True)
    below, above = -rounding > X, rounding < X
    signs = np.array([np.einsum("i,ij->j", weights, s) for s in (below, ~(below | above), above)])
    return Part(points, good, kept, Moments.of(_with_measures(unknowns, X), weights), signs)


def joined(points: Listed, parts: Sequence[Part]) -> Part:
    _, solved, kept, moments, signs = zip(*parts, strict=True)
    merged = reduce(Moments.merged, moments)
    return Part(points, np.concatenate(solved), np.concatenate(kept), merged, np.sum(signs, axis=0))


def _with_measures(unknowns: Unknowns, X: Array) -> Array:
    """Append what an LCP's table shows the means of."""
    if (bounds := unknowns.bounds) is None:
        return X
    Z, count = unknowns.own(X), unknowns.count
    at = (
        np.abs(Z - side[:count]) <= _ROUNDING * np.abs(Z) for side in (bounds.lower, bounds.upper)
    )
    return np.hstack([X, Z, unknowns.own_w(bounds.z(X), bounds.w(X)), *at])


class Total:
    """The parts so far. Their roots go into one array, so that they are never held twice."""

    def __init__(self, unknowns: Unknowns, n: int, kept: Array, whole: bool) -> None:
        self.unknowns = unknowns
        self.kept, self.whole, self.filled = kept, whole, 0
        self.X, self.moments, self.signs = (
            np.empty((kept.sum(), n)),
            Moments.none(0),
            np.zeros((3, n)),
        )
        self.points: list[tuple[Array, Array, Array]] = []

    def add(self, part: Part) -> "Total":
        """Return a new total, so that Ctrl-C cannot leave one half updated."""
        total = copy(self)
        total.filled += len(part.kept)
        total.X[self.filled : total.filled] = part.kept
        total.moments, total.signs = self.moments.merged(part.moments), self.signs + part.signs
        total.points = [*self.points, (part.points.values, part.points.weights, part.solved)]
        return total

    def sweep(self, verdict: Verdict) -> Sweep:
        omega, weights, solved = map(np.concatenate, zip(*self.points, strict=True))
        X, kept = frozen(self.X[: self.filled]), self.kept[: solved.size]
        good = solved[kept]
        sample = X if good.all() else X[good], weights[kept][good]
        negative, zero, positive = frozen(self.signs / (self.moments.weight or np.nan))
        n, bounds = X.shape[1], self.unknowns.bounds
        mean, std = frozen(self.moments.mean), frozen(np.sqrt(self.moments.variance))
        columns = {"mean": mean, "std": std, "P(x < 0)": negative, "P(x > 0)": positive}
        if bounds is not None:
            z, w, low, high = mean[n:].reshape(4, -1)
            columns = {"mean": z, "std": std[n : n + z.size], "mean w": w, "P(at lower)": low}
            if np.isfinite(bounds.upper).any():
                columns["P(at upper)"] = high
        columns["std"] = columns["std"] * (columns["std"] > _ROUNDING * np.abs(columns["mean"]))
        return Sweep(
            omega=frozen(omega),
            weights=frozen(weights / weights.sum()),
            solved=frozen(solved),
            x=X if self.whole else None,
            mean=mean[:n],
            std=std[:n],
            negative=negative,
            zero=zero,
            positive=positive,
            status=verdict.status,
            message=verdict.message,
            _sample=sample,
            _unknowns=self.unknowns,
            _columns=columns,
        )
