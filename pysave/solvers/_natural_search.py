"""The least natural residual of a nonlinear problem, on arrays.

SciPy's trust-region reflective method minimises the sum of squares within the bounds. Its points
stay strictly inside them, so the unknowns that end at a bound are put on it, and the others are
solved for again. The first start is the root of the problem at the mean of ω.
"""

import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
from scipy.optimize import least_squares

from pysave.checks._natural_loss import NaturalLoss
from pysave.checks._outcome import Outcome, Stop
from pysave.formulations._build import DEFAULT
from pysave.linalg._matrices import EPS, Array, Matrix
from pysave.problem._data import Nonlinear
from pysave.problem._distributions import Distribution
from pysave.problem._instance import Instance
from pysave.solvers._request import Request
from pysave.solvers.native import _run as native

_DENSE_WORK = 3e8  # rows × columns² of a Jacobian whose SVD is quicker than an iterative solve
_EVALUATIONS = 100  # of one descent, which needs few unless it zigzags along a kink
_STALLED = 1e-14  # the relative decrease at which a descent ends
_AT_BOUND = 1e-6  # of the largest unknown: how near to a bound an interior method ends
_FEW_SAMPLES = 16  # on which the starts are tried
_STARTS, _START_WORK = 24, 600  # random starts, and the most that they times the unknowns may be
_HOP = 0.2  # of the size of the mean root: how far a start near the best point lies from it
_AGREED = 8  # if this many starts all end at one value, no more are tried
_MEAN_STEPS = 300  # of the solver on the mean problem, which may have no solution
_FINALISTS = 4  # the best points on those samples, which are then compared on all
_ESCAPES = 3  # from a saddle point
_BETTER = 1 - 1e-6  # a value above this share of another is no better than that one


class Descent:
    """Descents that share a request's limits, and keep one history."""

    def __init__(self, request: Request, most: float = np.inf) -> None:
        self.request, self.most = request, most
        self.history: list[tuple[float, float, float]] = []
        self.stop = Stop.CONVERGED

    def polished(self, f: NaturalLoss, z: Array) -> Array:
        """Return a point at least as good as z, and exactly on the bounds that it reaches."""
        z = self._descend(f, np.clip(z, *f.box), f.box[0] < f.box[1])
        if ((snapped := f.snapped(z, _AT_BOUND)) != z).any():
            snapped = self._descend(f, snapped, (snapped != f.box).all(axis=0))
            if _BETTER * f.value(snapped) <= f.value(z) or self._is_root(f, snapped):
                return snapped
        return z

    def least(self, f: NaturalLoss) -> Array:
        """Return the best point from several starts. They are compared on a few samples first."""
        few = f.first(_FEW_SAMPLES)
        ends: list[float] = []
        found: list[Array] = []
        starts = self._starts(f, lambda: min(found, key=few.value))
        for start in starts:
            z = start if self._is_root(few, start) else self.polished(few, start)
            if self._is_root(few, z) and self._is_root(f, z):
                return z
            found += [start, z]
            ends += filter(np.isfinite, [few.value(z)])
            if self.stop.is_early or (len(ends) == _AGREED and _BETTER * max(ends) < min(ends)):
                break
        distinct: dict[float, Array] = {}
        for z in found:
            distinct.setdefault(float(f"{few.value(z):.6g}"), z)
        valued = ((f.value(z), z) for _, z in sorted(distinct.items()))
        finalists = islice((pair for pair in valued if pair[0] < np.inf), _FINALISTS)
        z = self.polished(f, min(finalists, key=lambda pair: pair[0], default=(0, found[0]))[1])
        for _ in range(_ESCAPES):
            if self.stop.is_early or (lower := f.better_near(z)) is None:
                break
            z = self.polished(f, lower)
        return z

    def _starts(self, f: NaturalLoss, best: Callable[[], Array]) -> Iterator[Array]:
        """Random points lie in turn anywhere, and near the best one, as in basin hopping."""
        request = self.request
        start = request.instance.stated.unknowns.whole(request.start)
        if request.x0 is not None:
            yield start
        yield (root := mean_root(request))
        if request.x0 is not None:
            return
        yield start
        rng, sizes = np.random.default_rng(request.seed), np.abs(root) + np.abs(root).mean()
        for k in range(min(_STARTS, _START_WORK // root.size)):
            z = (sizes if sizes.any() else 1.0) * rng.standard_normal(root.size)
            z = best() + _HOP * z if k % 2 else z
            yield np.clip(2 * np.clip(z, *f.box) - z, *f.box)  # reflected at the bounds

    def _is_root(self, f: NaturalLoss, z: Array) -> bool:
        return f.root(z, self.request.tol) is not None

    def _descend(self, f: NaturalLoss, z: Array, free: Array) -> Array:
        if self._is_over() or not free.any() or not 0 < f.value(z) < np.inf:
            return z
        dense = f.weights.size * z.size**3 <= _DENSE_WORK
        best = [z]

        def moved(part: Array) -> Array:
            (point := z.copy())[free] = part
            return point

        def jacobian(part: Array) -> Matrix:
            J = f.jacobian(point := moved(part))[:, free]
            if point.tobytes() != best[-1].tobytes():  # it is asked for at each accepted point
                best.append(point)
                self._note(f.value(point))
            if self._is_over():
                raise StopIteration
            return J.toarray() if dense else J

        try:
            run = least_squares(
                lambda part: f.residual(moved(part)),
                z[free],
                jacobian,
                f.box[:, free],
                ftol=_STALLED,
                xtol=EPS,
                gtol=None,
                x_scale="jac",
                max_nfev=_EVALUATIONS,
                tr_options={} if dense else {"atol": 1e-12, "btol": 1e-12},
            )
            best.append(moved(run.x))
        except (StopIteration, np.linalg.LinAlgError):
            pass
        except KeyboardInterrupt:
            self.stop = Stop.INTERRUPTED
        return min(z, best[-1], key=f.value)

    def _note(self, value: float) -> None:
        self.history.append((value, np.nan, np.nan))
        for stream in self.request.log:
            print(
                f"least squares {len(self.history):5d}  loss {value:.8e}", file=stream, flush=True
            )

    def _is_over(self) -> bool:
        if self.stop is Stop.CONVERGED and time.perf_counter() > self.request.deadline:
            self.stop = Stop.TIME_LIMIT
        elif self.stop is Stop.CONVERGED and len(self.history) >= self.most:
            self.stop = Stop.ITERATION_LIMIT
        return self.stop.is_early


def whole_z(instance: Instance, x: Array) -> Array:
    """Return x with the auxiliary unknowns that suit it best at the mean of ω."""
    if x.size == (z := instance.stated.unknowns.whole(x[: instance.n])).size:
        return x
    box = (f := NaturalLoss.of(mean := _at_mean(instance))).box.copy()
    box[:, : x.size] = z[: x.size]
    with np.errstate(all="ignore"):
        return Descent(Request(mean, DEFAULT)).polished(replace(f, box=box), z)


def _at_mean(instance: Instance) -> Instance:
    return Instance.of(Nonlinear(Distribution(), instance.stated.unknowns, instance.stated.base))


def mean_root(request: Request) -> Array:
    """Return the native solver's whole z for the problem at the mean of ω."""
    mean = _at_mean(request.instance)
    outcome = native.run(replace(request, instance=mean, options={"max_iter": _MEAN_STEPS}))
    if outcome.stop is Stop.INTERRUPTED:
        raise KeyboardInterrupt
    assert outcome.z is not None
    return outcome.z


def run(request: Request) -> Outcome:
    descent = Descent(request, native.settings_of(request).max_iter)
    z = descent.least(f := NaturalLoss.of(request.instance))
    return Outcome(z, descent.stop, f.value(z), len(descent.history), descent.history, z=z)
