"""What "for every ω" asks, without weights: a probability of 1e-20 hides a scenario in the fold."""

from collections.abc import Iterator
from itertools import chain

import numpy as np
from scipy import linalg

from pysave.checks._roots import as_root, is_root
from pysave.checks._tolerances import CLEANINGS, MOST_CALLS, MOST_TERMS, SPANNING
from pysave.linalg._matrices import Array, reciprocal
from pysave.problem._data import Affine
from pysave.problem._distributions import Factor, full
from pysave.problem._equation import Equation, stack
from pysave.problem._folding import deterministic
from pysave.problem._instance import Instance
from pysave.problem._sampling import Drawn, Listed


def witnesses(instance: Instance, *, whole: bool = False) -> Equation:
    """Return rows that hold at any root for every ω. Unless `whole`, many are cut to a few."""
    data, terms = instance.data, 0
    kept: list[Equation] = []
    for rows in _of_affine(data) if isinstance(data, Affine) else _at_points(instance, whole):
        if (terms := terms + rows.terms) > MOST_TERMS and kept and not whole:
            break
        kept.append(rows)
    return stack(kept)


def common_root(instance: Instance, x: Array, tol: float) -> Array | None:
    """Return x if it is a root at each value of ω on its own, once its noise is 0. Else None."""
    if instance.folded.is_deterministic:
        return x
    for _ in range(CLEANINGS + 1):
        if (rows := next(_failing(instance, x, tol), None)) is None:
            return x
        cleaned = as_root(deterministic(rows), x, tol)
        if cleaned is None or not is_root(instance.folded, x := cleaned, tol):
            return None
    return None


def _failing(instance: Instance, x: Array, tol: float) -> Iterator[Equation]:
    def measured(rows: Equation) -> tuple[Array, Array]:
        return rows.residual(x), rows.sizes(x) + np.abs(rows.b)

    data = instance.data
    if not isinstance(data, Affine):
        for rows in _at_points(instance):
            r, size = measured(rows)
            if not (np.abs(r) <= tol * size).all():
                yield rows
        return
    mean = instance.folded.mean
    r, size = measured(mean)
    for terms, steps in _steps(instance, data):
        slopes, sizes = np.array([measured(term) for term in terms]).transpose(1, 0, 2)
        holds = np.abs(r + steps @ slopes) <= tol * (size + np.abs(steps) @ sizes)
        for step in steps[~holds.all(axis=1)]:
            yield mean.plus(terms, step)


def _steps(instance: Instance, data: Affine) -> Iterator[tuple[list[Equation], Array]]:
    """Yield terms, and steps from the mean of their part of ω that span all its values."""
    if isinstance(points := instance.points, Listed):
        centre = np.average(points.values, axis=0, weights=points.weights)
        yield list(data.terms), _spanning(points.values) - centre
        return
    for factor, terms in _factors(data):
        if (outcomes := factor.outcomes()) is not None:
            yield terms, _spanning(outcomes[0]) - factor.mean
        elif factor.root.ndim == 1:
            yield from (([t], np.array([[std]])) for t, std in zip(terms, factor.root, strict=True))
        else:
            yield terms, factor.root


def _of_affine(data: Affine) -> Iterator[Equation]:
    """Where ω varies in every direction, each term must vanish on its own, and none is rounded."""
    base, parts = data.base, []
    for factor, terms in _factors(data):
        if (outcomes := factor.outcomes()) is not None:
            points = _spanning(outcomes[0])
            anchor, steps = points[0], points[1:] - points[0]
        else:
            anchor, steps = factor.mean, full(factor.root)[full(factor.root).any(axis=1)]
        if len(steps) == factor.size:
            parts.append(iter(terms))
        else:
            base = base.plus(terms, anchor)
            parts.append(iter([terms[0].times(0).plus(terms, step) for step in steps]))
    return chain([base], *parts)


def _factors(data: Affine) -> Iterator[tuple[Factor, list[Equation]]]:
    start = 0
    for factor in data.law.factors:
        yield factor, list(data.terms[start : (start := start + factor.size)])


def _spanning(values: Array) -> Array:
    """Return as few of the points as span them all affinely, and far apart."""
    steps = values - values[0]
    R, order = linalg.qr((steps * reciprocal(np.abs(steps).max(axis=0))).T, mode="r", pivoting=True)
    return values[np.r_[0, order[: np.count_nonzero(np.abs(R.diagonal()) > SPANNING)]]]


def _at_points(instance: Instance, whole: bool = False) -> Iterator[Equation]:
    data, points = instance.data, instance.points
    assert points is not None
    if isinstance(points, Drawn) and data.law.outcomes is not None:
        points = Listed(*data.law.outcomes)
    elif isinstance(points, Drawn) and not whole:
        points = points.part(0, MOST_CALLS)
    return map(data.at, points.listed().values)
