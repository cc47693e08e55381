"""Active-set Gauss–Newton descent on ‖Ax − B|x| − b‖², exact on the kinks.

On one orthant the objective is a convex quadratic, so a step is one least-squares solve. An xᵢ
that reaches 0 stays there until one of its one-sided derivatives is negative.
"""

import time
from collections.abc import Iterator

import numpy as np

from pysave.linalg._least_squares import least_squares
from pysave.linalg._matrices import EPS, Array, product
from pysave.problem._equation import Equation

_FLAT = 1e-10  # the slope, relative to its terms, that counts as none
_ROUNDING = 4 * EPS  # of a row's terms: the noise in its residual
_TIE = 1 + 1e-12  # an exact step is taken even if rounding raises the objective by this factor
_HALVINGS, _QUARTERINGS = 30, 12  # shorter steps beyond the first kink, and then before it


def _most_steps(n: int) -> int:
    """Return enough steps for each of the first 200 unknowns to meet ten kinks."""
    return 100 + 10 * min(n, 200)


def descend(
    rows: Equation, x: Array, *, deadline: float = np.inf, steps: int | None = None
) -> Array:
    """Return a local minimum reached from x, or the last point if a limit stops it."""
    iterates = descent(rows, x, steps=steps)
    while time.perf_counter() <= deadline and (step := next(iterates, None)):
        x = step[0]
    return x


def descent(rows: Equation, x: Array, *, steps: int | None = None) -> Iterator[tuple[Array, Array]]:
    """Yield each iterate and its residual, until a local minimum."""
    r = rows.residual(x)
    settled = clipped = False  # whether the last step was exact, or ended on new kinks
    for _ in range(_most_steps(rows.n) if steps is None else steps):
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
            if s @ s < before or (settled and s @ s <= before * _TIE):
                break
        else:
            if not clipped:
                break
            clipped = settled = False
            continue
        clipped = not settled and bool(((trial == 0) & (x != 0)).any())
        x, r = trial, s
        yield x, r
        if was_settled and settled and s @ s >= before:
            break


def orthant(rows: Equation, x: Array, r: Array, tol: float = _FLAT) -> tuple[Array, bool]:
    """Return the signs of the best orthant next to x, and whether no direction leads down.

    The sign is 0 where xᵢ should stay on its kink. The one-sided derivatives separate by
    coordinate, so one pass decides.
    """
    sizes = rows.sizes(x) + np.abs(rows.b)
    blur = tol * np.abs(r) + _ROUNDING * sizes
    by_u, by_v = product(rows.A.T, r), product(rows.B.T, r)
    if rows.paired:  # each side of a kink has units of its own
        up, down = by_u, -by_v
        noise_up, noise_down = (product(M.T, blur) for M in rows.absolutes)
    else:
        up, down = by_u - by_v, -by_u - by_v
        noise_up = noise_down = product(rows.magnitudes.T, blur)
    rises, falls = (x == 0) & (up < -noise_up), (x == 0) & (down < -noise_down)
    signs = np.where(rises | falls, np.where(rises & ~(falls & (down < up)), 1, -1), np.sign(x))
    steep = np.where(x > 0, np.abs(up) > noise_up, (x < 0) & (np.abs(down) > noise_down))
    return signs, not (rises | falls | steep).any()


def _trials(x: Array, d: Array, signs: Array) -> Iterator[Array]:
    """Yield the full step, and then ever shorter ones that stop on the kinks they meet."""
    yield x + d
    crossing = (x + d) * signs < 0
    if not crossing.any():
        return
    reach = np.full(x.size, np.inf)
    reach[crossing] = -x[crossing] / d[crossing]
    first = reach[reach > 0].min(initial=1.0)
    lengths = [t for t in 0.5 ** np.arange(_HALVINGS) if t > first]
    # Up to the first kink the objective falls, unless an xᵢ that was let go turned back.
    for t in (*lengths, *first * 0.25 ** np.arange(_QUARTERINGS)):
        yield np.where(reach <= t, 0.0, x + t * d)
