"""The parts of a sweep, and their sum."""

import time
from collections.abc import Mapping, Sequence
from copy import copy
from functools import reduce
from typing import NamedTuple

import numpy as np

from pysave.analysis._kept import Kept, as_x, packed
from pysave.analysis._statistics import ROUNDING, Moments
from pysave.analysis._sweep import Sweep
from pysave.checks._outcome import Verdict
from pysave.linalg._matrices import Array
from pysave.problem._arrays import frozen
from pysave.problem._sampling import Listed
from pysave.problem._unknowns import Unknowns
from pysave.solvers._request import Request
from pysave.solvers.native._batch import Solutions

_SETTINGS = ("sampler", "seed", "x0", "tol", "time_limit", "options")  # which a Result records


class Partial(NamedTuple):
    points: Listed
    solved: Array
    reasons: Mapping[int, str]  # by row
    numbers: Array  # with `bits`, the solutions that were asked for, as in `Kept`
    bits: Array
    moments: Moments  # of x, and then of an LCP's measures
    signs: Array  # the weight of each sign of x, shape (3, n)
    expressions: Moments  # unless every solution is kept, from which they can be had later


def summarised(
    unknowns: Unknowns, points: Listed, found: Solutions, mask: Array, whole: bool
) -> Partial:
    """Return the part of these solutions. It keeps those in `mask`, which are all if `whole`."""
    Z, W, reasons = found
    kept = packed(unknowns, *_rows(Z, W, mask))
    good = ~np.isnan(Z[:, 0])
    (Z, W), weights = _rows(Z, W, good), points.weights[good]
    X = as_x(unknowns, Z, W)
    rounding = ROUNDING * np.abs(X).max(axis=1, keepdims=True)
    below, above = -rounding > X, rounding < X
    signs = np.array([np.einsum("i,ij->j", weights, s) for s in (below, ~(below | above), above)])
    moments = Moments.of(X if W is None else np.hstack([X, *_measures(unknowns, Z, W)]), weights)
    expressions = Moments.none(0)
    if unknowns.expressions is not None and not whole:
        expressions = Moments.none(unknowns.expressions.names.count)
        if good.any():
            with np.errstate(all="ignore"):
                rows = unknowns.expressions(Z[:, : unknowns.count], points.values[good])
                expressions = Moments.of(rows, weights)
    return Partial(points, good, reasons, *kept, moments, signs, expressions)


def joined(points: Listed, parts: Sequence[Partial]) -> Partial:
    _, solved, reasons, numbers, bits, moments, signs, expressions = zip(*parts, strict=True)
    return Partial(
        points,
        np.concatenate(solved),
        _renumbered(reasons, solved),
        np.concatenate(numbers),
        np.concatenate(bits),
        reduce(Moments.merged, moments),
        np.sum(signs, axis=0),
        reduce(Moments.merged, expressions),
    )


def _rows(Z: Array, W: Array | None, mask: Array) -> tuple[Array, Array | None]:
    return (Z, W) if mask.all() else (Z[mask], None if W is None else W[mask])


def _renumbered(reasons: Sequence[Mapping[int, str]], solved: Sequence[Array]) -> dict[int, str]:
    starts = np.cumsum([0, *map(len, solved[:-1])]).tolist()
    return {s + k: why for s, some in zip(starts, reasons, strict=True) for k, why in some.items()}


def _measures(unknowns: Unknowns, Z: Array, W: Array) -> list[Array]:
    """Return what an LCP's table shows the means of: z, w, and whether z is at each bound."""
    assert unknowns.bounds is not None
    own, sides = Z[:, : unknowns.count], (unknowns.bounds.lower, unknowns.bounds.upper)
    at = (np.abs(own - side[: unknowns.count]) <= ROUNDING * np.abs(own) for side in sides)
    return [own, unknowns.own_w(Z, W), *at]


class Total:
    """The parts so far. Their solutions go into one array, so that they are never held twice."""

    def __init__(self, request: Request, mask: Array, whole: bool) -> None:
        self.request, self.unknowns = request, request.instance.stated.unknowns
        self.mask, self.whole, self.filled = mask, whole, 0
        self.kept = Kept.empty(self.unknowns, int(mask.sum()))
        self.moments = self.expressions = Moments.none(0)
        self.signs = np.zeros((3, self.unknowns.n))
        self.points: list[tuple[Array, Array, Array]] = []
        self.reasons: list[Mapping[int, str]] = []

    def add(self, part: Partial) -> "Total":
        """Return a new total, so that Ctrl-C cannot leave one half updated."""
        total = copy(self)
        total.filled += len(part.numbers)
        span = slice(self.filled, total.filled)
        total.kept.numbers[span], total.kept.bits[span] = part.numbers, part.bits
        total.moments, total.signs = self.moments.merged(part.moments), self.signs + part.signs
        total.expressions = self.expressions.merged(part.expressions)
        total.points = [*self.points, (part.points.values, part.points.weights, part.solved)]
        total.reasons = [*self.reasons, part.reasons]
        return total

    def sweep(self, verdict: Verdict) -> Sweep:
        omega, weights, solved = map(np.concatenate, zip(*self.points, strict=True))
        negative, zero, positive = frozen(self.signs / (self.moments.weight or np.nan))
        n, bounds = self.unknowns.n, self.unknowns.bounds
        mean, std = frozen(self.moments.mean), frozen(np.sqrt(self.moments.variance))
        of_x = {"mean": mean[:n], "std": std[:n]}
        of_x |= {"negative": negative, "zero": zero, "positive": positive}
        spread = frozen(self.moments.std)
        columns = {"mean": mean, "std": spread, "P(x < 0)": negative, "P(x > 0)": positive}
        if bounds is not None:
            z, w, low, high = mean[n:].reshape(4, -1)
            columns = {"mean": z, "std": spread[n : n + z.size], "mean w": w, "P(at lower)": low}
            if np.isfinite(bounds.upper).any():
                columns["P(at upper)"] = high
        seconds = (time.perf_counter() - self.request.started) / solved.size
        data = self.request.instance.stated
        return Sweep(
            omega=frozen(omega),
            weights=frozen(weights / weights.sum()),
            solved=frozen(solved),
            status=verdict.status,
            message=verdict.message,
            parameters=data.law.names,
            _data=data,
            _kept=self.kept.rows(slice(self.filled)),
            _mask=self.mask[: solved.size],
            _sampled=solved[self.mask[: solved.size]],
            _whole=self.whole,
            _of_x=of_x,
            _columns=columns,
            _streamed=None if self.whole else self.expressions,
            _reasons=_renumbered(self.reasons, [each for _, _, each in self.points]),
            _run={key: getattr(self.request, key) for key in _SETTINGS} | {"solve_time": seconds},
        )
