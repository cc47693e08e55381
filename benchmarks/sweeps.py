"""Sweeps of scenarios, workers and memory."""

from functools import partial

import numpy as np
from common import allocated_mb, faster, growth, in_turn
from scipy import optimize, stats

import pysave


def sweep():
    n, count, rng = 50, 10_000, np.random.default_rng(0)
    A, dA = rng.uniform(-1, 1, (2, n, n))
    A, dA, (b, db) = A + 12 * np.eye(n), 0.3 * dA, rng.uniform(-5, 5, (2, n))
    eye, law = np.eye(n), stats.uniform(-1, 2)

    def ours():
        problem = pysave.Problem.affine(A, b, omega=[law, law], dA=[dA, None], db=[None, db])
        return pysave.solve_scenarios(problem, samples=count)

    def peer(omega):
        """MINPACK's hybrid method with the exact Jacobian, from the root of the mean."""

        def root(M, c, x):
            return optimize.root(
                lambda x: M @ x - np.abs(x) - c, x, jac=lambda x: M - eye * np.sign(x)
            ).x

        start = root(A, b, np.zeros(n))
        return [root(A + u * dA, b + v * db, start) for u, v in omega]

    result = ours()
    assert np.abs(result.x - peer(result.omega)).max() < 1e-6
    seconds, theirs = in_turn(ours, partial(peer, result.omega), 20, rounds=5)
    faster("10,000 scenarios, n = 50, against a loop of `scipy.optimize.root`", seconds, theirs, 20)


def costly(w, terms=100_000):
    """Stands for a simulation that takes some milliseconds, on one core."""
    stiffness = sum(1 / (k + w.item()) ** 2 for k in range(1, terms))
    return (3 + stiffness) * np.eye(20) + np.eye(20, k=1), np.full(20, stiffness + w[0])


def workers():
    from distributed import Client

    problem = pysave.Problem.from_function(costly, omega=stats.uniform())

    def fold(client):
        pysave.solve(problem, samples=1024, executor=client.get_executor(pure=False))

    cluster = partial(Client, threads_per_worker=1, dashboard_address="127.0.0.1:0")
    with cluster(n_workers=2) as two, cluster(n_workers=1) as one:
        seconds = in_turn(partial(fold, two), partial(fold, one), 2)
    faster("Folding a costly function: two Dask workers against one", *seconds, 1.6)


def memory():
    problem = pysave.Problem.from_function(lambda w: costly(w, 3), omega=stats.uniform())
    solve = partial(pysave.solve, problem, solver="newton")
    _, few, many = (allocated_mb(partial(solve, samples=count)) for count in (8, 2**12, 2**16))
    growth("Folding a function: memory for 2¹⁶ samples against 2¹²", few, many, 1.2, "MB")


CASES = sweep, workers, memory
