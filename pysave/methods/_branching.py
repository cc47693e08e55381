"""Branch and bound on the signs of x, which finds the least ‖Ax − B|x| − b‖² and proves it."""

import heapq
from collections.abc import Callable, Generator

import numpy as np

from pysave.linalg._matrices import Array, dense, triangle
from pysave.methods._relaxation import Relaxation, nearest
from pysave.problem._equation import Equation

MOST_BRANCHED = 80  # above this order, too few nodes are affordable to close the gap


def branch(
    rows: Equation, least: Callable[[], float], nodes: int, gap: float
) -> Generator[Array | None, None, float]:
    """Branch on the signs. Yield None or a point at each node, and return a lower bound.

    A node forbids some pᵢ or mᵢ and lets the other pairs be positive together, which leaves
    non-negative least squares. `least` gives the lowest sum of squares known, and a node within
    the relative `gap` of it is left.
    """
    relaxation = Relaxation(rows)
    n, W, b = rows.n, dense(relaxation.W), rows.b
    if b.size > 2 * n + 1:
        R = triangle(np.c_[W, b])
        W, b = R[:, :-1], R[:, -1]
    closed = np.inf  # the least bound of the nodes that are finished
    heap = [(0.0, 0, np.ones(2 * n, dtype=bool))]
    for count in range(1, nodes):
        if not heap or heap[0][0] >= (1 - gap) * least():
            break
        bound, _, allowed = heapq.heappop(heap)
        z = nearest(W, b, allowed)
        proved = relaxation.distance(allowed, z) ** 2
        bound = max(bound, proved)
        overlap = np.minimum(z[:n], z[n:])
        yield None if overlap.any() else relaxation.x(z)
        undecided = allowed[:n] & allowed[n:]
        if not undecided.any() or (proved and not overlap.any()):
            closed = min(closed, bound)
            continue
        i = np.argmax(np.where(undecided, overlap, -1))
        for k, forbidden in enumerate((i, i + n) if z[i] > z[i + n] else (i + n, i)):
            child = allowed.copy()
            child[forbidden] = False
            heapq.heappush(heap, (bound, -2 * count - k, child))  # among equals, the newest first
    return float(min(closed, heap[0][0] if heap else np.inf))
