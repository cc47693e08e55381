"""Bounds of a Pyomo model that belong to no pair. They are checked at the answer."""

from dataclasses import replace

import numpy as np

from pysave.checks._outcome import Status, Verdict
from pysave.checks._roots import as_root
from pysave.linalg._matrices import Array
from pysave.problem._folding import Folded
from pysave.problem._instance import Instance
from pysave.problem._unknowns import Unknowns

_UNFINISHED = (Status.INFEASIBLE, Status.ITERATION_LIMIT, Status.TIME_LIMIT)


def break_limits(unknowns: Unknowns, X: Array) -> Array:
    """Return whether a point, or each of several, is outside the limits."""
    if unknowns.limits is None:
        return np.zeros(X.shape[:-1], dtype=bool)
    whole, (lower, upper) = unknowns.whole(X), unknowns.limits
    return np.asarray(((whole < lower) | (whole > upper)).any(axis=-1))


def within_limits(unknowns: Unknowns, folded: Folded, x: Array, tol: float) -> Array | None:
    """Return the root moved onto the limits that it breaks, if it is still a root there."""
    assert unknowns.limits is not None
    moved = np.clip(unknowns.whole(x), *unknowns.limits)
    if unknowns.bounds is not None:
        moved = unknowns.bounds.point(moved, unknowns.bounds.w(x))
    return as_root(folded, moved, tol)


def limited(instance: Instance, verdict: Verdict, x: Array, tol: float) -> Verdict:
    """Return the verdict as it stands once the limits are taken into account."""
    unknowns, x = instance.stated.unknowns, x if verdict.x is None else verdict.x
    if unknowns.limits is None or not break_limits(unknowns, x):
        return verdict
    whole, is_root = unknowns.whole(x), verdict.status is Status.SOLVED
    if is_root and (moved := within_limits(unknowns, instance.folded, x, tol)) is not None:
        return replace(verdict, x=moved, z=None)
    excess = np.abs(whole - np.clip(whole, *unknowns.limits)).max()
    if not is_root and excess <= tol * np.abs(whole).max():
        return verdict
    fault = broken_limit(unknowns, whole)
    message = (
        f"The rows hold, but that is no solution. {fault}"
        if is_root
        else f"{verdict.message} {fault}"
    )
    status = verdict.status if verdict.status in _UNFINISHED else Status.FAILED
    return replace(verdict, status=status, message=message)


def broken_limit(unknowns: Unknowns, whole: Array) -> str:
    """Say which limit the unknowns break by most."""
    assert unknowns.limits is not None
    nearest = np.clip(whole, *unknowns.limits)
    k = int(np.argmax(excess := np.abs(whole - nearest)))
    if k >= unknowns.count:
        return f"The point misses {unknowns.label(k)} by {excess[k]:.3g}. Relax or deactivate it."
    return (
        f"{unknowns.label(k)} = {whole[k]:.8g} breaks its bound {nearest[k]:.8g}, which "
        "belongs to no pair. Put that bound into a pair, or start elsewhere."
    )
