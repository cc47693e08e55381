"""The search for the best minimum when there is no root: sign flips, restarts and branching."""

import heapq
from collections.abc import Callable, Generator, Iterator

import numpy as np

from pysave.problem._arrays import Array
from pysave.problem._equation import Equation, dense, triangle, unit_columns
from pysave.solvers._proofs import GAP, relaxed

MOST_BRANCHED = 80  # the order up to which branching on the signs is tried


def starts(rows: Equation, best: Callable[[], Array], rng: np.random.Generator) -> Iterator[Array]:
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
        elif rng.random() < 0.25:
            chosen = rng.random(n) < 0.5
        else:
            # Mostly the flips that cost least, and a few of them.
            luck = np.argsort(np.argsort(cost)) + 1 + np.sqrt(n)
            chosen = np.zeros(n, dtype=bool)
            chosen[np.argsort(luck * rng.exponential(size=n))[: rng.geometric(0.4)]] = True
        seen = x
        length = np.where(cost < 0, across, rng.exponential(z.mean() or np.linalg.norm(r) / n, n))
        y[chosen] = (np.where(x < 0, 1, -1) * length * scale[other])[chosen]
        yield y


def branch(
    rows: Equation, least: Callable[[], float], nodes: int
) -> Generator[Array | None, None, float]:
    """Branch on the signs. Yield None or a point at each node, and return a lower bound.

    A node forbids some pᵢ or mᵢ and lets the other pairs be positive together, which leaves
    non-negative least squares. `least` gives the lowest sum of squares known.
    """
    n, (W, scale), b = rows.n, unit_columns(dense(rows.split())), rows.b
    if b.size > 2 * n + 1:
        R = triangle(np.c_[W, b])
        W, b = R[:, :-1], R[:, -1]
    closed = np.inf  # the least bound of the nodes that are finished
    heap = [(0.0, 0, np.ones(2 * n, dtype=bool))]
    for count in range(1, nodes):
        if not heap or heap[0][0] >= (1 - 0.1 * GAP) * least():
            break
        bound, _, allowed = heapq.heappop(heap)
        z = np.zeros(2 * n)
        z[allowed], squares, exact = relaxed(W[:, allowed], b)
        bound = max(bound, squares * exact)
        overlap = np.minimum(z[:n], z[n:])
        yield None if overlap.any() else (z * scale)[:n] - (z * scale)[n:]
        undecided = allowed[:n] & allowed[n:]
        if not undecided.any() or (exact and not overlap.any()):
            closed = min(closed, bound)
            continue
        i = np.argmax(overlap + undecided * 1e-300)
        for k, forbidden in enumerate((i, i + n) if z[i] > z[i + n] else (i + n, i)):
            child = allowed.copy()
            child[forbidden] = False
            heapq.heappush(heap, (bound, -2 * count - k, child))  # among equals, the newest first
    return float(min(closed, heap[0][0] if heap else np.inf))
