"""Active-set Gauss–Newton descent on ‖Ax − B|x| − b‖², exact on the kinks.

On one orthant the objective is a convex quadratic, so a step is one least-squares solve. An xᵢ
that reaches 0 is held there until one of its one-sided derivatives is negative.
"""

import time
from collections.abc import Callable, Iterator

import numpy as np

from pysave.problem._arrays import Array
from pysave.problem._equation import Equation
from pysave.solvers._linalg import least_squares

EPS = float(np.finfo(float).eps)


def descend(
    rows: Equation,
    x: Array,
    *,
    deadline: float = np.inf,
    steps: int | None = None,
    enough: Callable[[Array], bool] = lambda x: False,
) -> Array:
    """Return a local minimum reached from x, or the last point if a limit or `enough` stops it."""
    r = rows.residual(x)
    settled = clipped = False  # whether the last step was exact, or ended on new kinks
    for _ in range(100 + 10 * min(rows.n, 200) if steps is None else steps):
        if time.perf_counter() > deadline:
            break
        signs, flat = orthant(rows, x, r)
        if settled and flat:
            break
        if clipped and (x != 0).any():  # finish the smaller face before leaving it again
            signs = np.sign(x)
        free = signs != 0
        if not free.any():
            break
        J = rows.jacobian(signs)
        d = np.zeros(rows.n)
        d[free] = least_squares(J if free.all() else J[:, free], -r)
        before, was_settled = r @ r, settled
        settled = bool(((x + d) * signs >= 0).all())
        for trial in _trials(x, d, signs):
            s = rows.residual(trial)
            if s @ s < before or (settled and s @ s <= before * (1 + 1e-12)):
                break
        else:
            if not clipped:
                break
            clipped = settled = False
            continue
        clipped = not settled and bool(((trial == 0) & (x != 0)).any())
        x, r = trial, s
        if enough(x) or (was_settled and settled and s @ s >= before):
            break
    return x


def orthant(rows: Equation, x: Array, r: Array, tol: float = 1e-10) -> tuple[Array, bool]:
    """Return the signs of the best orthant next to x, and whether no direction leads down.

    The sign is 0 where xᵢ should stay on its kink. The one-sided derivatives separate by
    coordinate, so one pass decides.
    """
    smooth, kink = r @ rows.A, r @ rows.B
    sizes = rows.magnitudes @ np.abs(x) + np.abs(rows.b)
    noise = (tol * np.abs(r) + 4 * EPS * sizes) @ rows.magnitudes
    signs, held = np.sign(x), x == 0
    steepness = np.where(held, np.abs(smooth) + kink, np.abs(smooth - signs * kink))
    leaving = held & (steepness > noise)
    signs[leaving] = np.where(smooth[leaving] > 0, -1, 1)
    return signs, bool((steepness <= noise).all())


def _trials(x: Array, d: Array, signs: Array) -> Iterator[Array]:
    """Yield the full step, and then ever shorter ones that stop on the kinks they meet."""
    yield x + d
    crossing = (x + d) * signs < 0
    if not crossing.any():
        return
    reach = np.full(x.size, np.inf)
    reach[crossing] = -x[crossing] / d[crossing]
    first = reach[reach > 0].min(initial=1.0)
    lengths = [t for t in 0.5 ** np.arange(30) if t > first]
    # Up to the first kink the objective falls, unless an xᵢ that was let go turned back.
    for t in (*lengths, *first * 0.25 ** np.arange(12)):
        yield np.where(reach <= t, 0.0, x + t * d)
