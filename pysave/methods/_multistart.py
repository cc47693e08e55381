"""Multistart for ‖Ax − B|x| − b‖²: new starts that differ from the best point in some signs.

The cost of flipping xᵢ is the change in the objective if it alone moves to its best value on the
other side of 0. Flips that cost little are the likeliest to be chosen.
"""

from collections.abc import Callable, Iterator

import numpy as np

from pysave.linalg._matrices import Array, unit_columns
from pysave.problem._equation import Equation

_RESTARTS = 0.25  # the share of starts that flip half of all signs, to leave the neighbourhood
_LAST_FLIP = 0.4  # the chance that a flip is the last, so that the others flip two or three


def multistart(
    rows: Equation, best: Callable[[], Array], rng: np.random.Generator
) -> Iterator[Array]:
    """Yield points from which a descent may end below the best point so far."""
    n, (W, scale) = rows.n, unit_columns(rows.split())
    cosine, seen = np.ones(rows.b.size) @ (W[:, :n] * W[:, n:]), None
    while True:
        x = best()
        r, y = rows.residual(x), x.copy()
        # With the others held, put xᵢ at its best on the other side of its kink.
        own, other = np.arange(n) + n * (x < 0), np.arange(n) + n * (x >= 0)
        gradient, z = r @ W, np.abs(x) / scale[own]
        across = np.maximum(z * cosine - gradient[other], 0)
        cost = z * z - 2 * z * gradient[own] - across**2
        if x is not seen and (cost < 0).any():
            chosen = cost < 0
        elif rng.random() < _RESTARTS:
            chosen = rng.random(n) < 0.5
        else:
            # Mostly the flips that cost least, and a few of them.
            rank = np.argsort(np.argsort(cost)) + 1 + np.sqrt(n)
            chosen = np.zeros(n, dtype=bool)
            chosen[np.argsort(rank * rng.exponential(size=n))[: rng.geometric(_LAST_FLIP)]] = True
        seen = x
        length = np.where(cost < 0, across, rng.exponential(z.mean() or np.linalg.norm(r) / n, n))
        y[chosen] = (np.where(x < 0, 1, -1) * length * scale[other])[chosen]
        yield y
