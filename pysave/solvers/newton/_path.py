"""An interior path: keep p, m > 0 and drive each pᵢmᵢ to 0, with x = p − m and |x| = p + m.

Its matrix is regular for every monotone LCP, however degenerate, and is as sparse as the data.
"""

from collections.abc import Iterator

import numpy as np

from pysave.problem._arrays import Array
from pysave.problem._equation import Equation, product
from pysave.solvers._linalg import least_squares


def follow_path(rows: Equation, size: float) -> Iterator[Array | None]:
    """Yield None for each step, or its point once that is near a root.

    The rows must be balanced. The path starts well above `size`, a guess at the root's entries.
    """
    p = m = np.full(rows.n, 10 * max(size, 10))
    length, slow, gap = 1.0, 0, np.inf
    for _ in range(100):
        total, products = p + m, p * m
        r = product(rows.A, p - m) - product(rows.B, total) - rows.b
        # Newton's step towards products that are smaller and equal, in the unknown d = Δx.
        # The residual falls at the same rate, or x would run off along a ray of roots.
        kept = min(0.1 + (1 - length) ** 2, 0.9)
        centring = (kept * products.mean() - products) / total
        right = 2 * product(rows.B, centring) - (1 - kept) * r
        d = least_squares(rows.jacobian((p - m) / total), right)
        dp, dm = centring + p / total * d, centring - m / total * d
        length = 1 / max(1, (-dp / p).max() / 0.995, (-dm / m).max() / 0.995)
        slow = slow + 1 if length < 0.02 else 0
        if slow == 4 or not np.isfinite(d).all():
            break
        p, m = p + length * dp, m + length * dm
        if (gap := p @ m / p.size) < 1e-18:
            break
        yield p - m if gap < 1e-7 else None
    yield p - m if gap < 1e-3 else None
