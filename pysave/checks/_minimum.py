"""The test for a local minimum: no slope leads down, and an attempt to improve it fails."""

import time
from collections.abc import Iterator

import numpy as np

from pysave.checks._roots import is_root
from pysave.checks._tolerances import GAP, LOOK_AHEAD, MOST_PROBED, NEAR_KINK, SLACK
from pysave.linalg._matrices import SUM_ROUNDING, Array, dense, product, unit_columns
from pysave.methods._gauss_newton import descend, orthant
from pysave.methods._relaxation import nearest
from pysave.problem._equation import Equation
from pysave.problem._instance import Instance


def is_local_minimum(instance: Instance, x: Array, y: Array, tol: float, deadline: float) -> bool:
    """Return whether x is as good as y, where Gauss–Newton leads, and nothing near y is better."""
    folded = instance.folded
    rows, share = folded.system, max(GAP, SLACK * tol)
    r, enough = rows.residual(y), (1 - share) * folded.objective(x)
    blur = SUM_ROUNDING * (rows.sizes(y) + np.abs(rows.b))
    if not blur @ blur <= share * enough or is_root(folded, y, tol):  # rounding hides the slopes
        return False
    if not orthant(rows, y, r, SLACK * tol)[1]:
        return False
    return time.perf_counter() < deadline and not any(
        folded.objective(instance.data.unknowns.completed(point)) < enough
        for point in _attempts(rows, y, r, deadline)
    )


def _attempts(rows: Equation, y: Array, r: Array, deadline: float) -> Iterator[Array]:
    """Yield the best points of orthants that touch y, or all but touch it."""
    yield y
    n, (W, units) = rows.n, unit_columns(rows.split())
    up, down = product(W.T, r).reshape(2, n)
    near = np.abs(y) <= NEAR_KINK * np.abs(y).max()
    gentler = np.where(y == 0, up <= down, y > 0)
    for rising in (gentler, gentler ^ near) if near.any() else (gentler,):
        if time.perf_counter() > deadline:
            return
        allowed = np.r_[rising, ~rising]
        if W.shape[0] * n <= MOST_PROBED:
            z = nearest(dense(W), rows.b, allowed) * units
            yield z[:n] - z[n:]
        else:
            start = np.where(near & (rising != (y > 0)), 0.0, y)
            yield descend(rows, start, steps=LOOK_AHEAD, deadline=deadline)
