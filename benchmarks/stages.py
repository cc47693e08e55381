"""Problems in two stages, beside progressive hedging and HiGHS."""

import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
from common import faster, growth, in_turn, peak_gb, row, timed
from scipy import optimize, sparse, stats
from threadpoolctl import threadpool_limits

import pysave
from pysave.library import family

BUILD, RUN, SHEDDING = np.array([9, 21.3, 11.7, 5.1]), np.array([0, 9, 33, 71]), 1000


def dense_stages(count, **settings):
    problem = family("two-stage", 40)
    sweep = pysave.solve_scenarios(problem, first_stage="first", samples=count, **settings)
    assert sweep.status == "solved"
    return sweep


def hedging(omega, first=20):
    """Rockafellar and Sun's progressive hedging with r = 1, to 1e-6.

    All scenarios take Newton steps together, from their last active sets, and a matrix is inverted
    again only if its active set has changed.
    """
    # `at` gives M + I and −q.
    M, b, _ = map(np.array, zip(*map(family("two-stage", 40).at, np.eye(4, 3, -1)), strict=True))
    M, q = M[0] + np.tensordot(omega, M[1:] - M[0], 1), -b[0] - omega @ (b[1:] - b[0])
    eye = np.eye(40)
    z, prices, active = np.zeros(q.shape), np.zeros(q.shape), np.zeros(q.shape, dtype=bool)
    inverses = np.tile(eye, (len(q), 1, 1))
    while True:
        c = q + prices - z
        while True:
            y = (inverses @ np.where(active, -c, 0)[..., None])[..., 0]
            wanted = y > (M @ y[..., None])[..., 0] + c
            if not (changed := (wanted != active).any(axis=1)).any():
                break
            active = wanted
            inverses[changed] = np.linalg.inv(np.where(active[changed, :, None], M[changed], eye))
        before, z = z, y.copy()
        z[:, :first] = y[:, :first].mean(axis=0)
        prices += y - z
        if max(np.abs(y - z).max(), np.abs(z - before).max()) < 1e-6:
            return z[0, :first]


def two_stages():
    sweep = dense_stages(2000)
    assert np.abs(hedging(sweep.omega) - list(sweep.first_stage.values())).max() < 1e-4
    ours, theirs = in_turn(partial(dense_stages, 2000), partial(hedging, sweep.omega), 10, 5)
    faster("Two stages, dense, N = 2,000, against progressive hedging", ours, theirs, 10)
    small, large = in_turn(*(partial(dense_stages, count) for count in (2000, 20_000)), 10)
    growth("The same: N = 20,000 against 2,000", small, large, 15)
    here = __file__.removesuffix("stages.py")
    used = peak_gb(
        f"import sys; sys.path.append({here!r}); import stages; stages.dense_stages(10**5)"
    )
    row("The same: peak memory at N = 100,000", f"{used:.2f} GB", "< 2 GB", used < 2)


def capacity_program(demand, wind):
    count = demand.size
    share = sparse.vstack([sparse.diags_array([a, 1, 1, 1]) for a in wind])
    hourly = partial(sparse.kron, sparse.eye_array(count))
    rows = sparse.block_array(
        [[-share, hourly(np.eye(4, 5))], [None, hourly(-np.ones((1, 5)))]], format="csr"
    )
    cost = np.r_[BUILD, np.tile(np.r_[RUN, SHEDDING], count) / count]
    return partial(optimize.linprog, cost, rows, np.r_[np.zeros(4 * count), -demand])


def capacity():
    ours, sweep = timed(
        lambda: pysave.solve_scenarios(family("capacity", 8784), first_stage="capacity"), 2
    )
    theirs, program = timed(capacity_program(*sweep.omega.T), 2)
    assert sweep.status == "solved"
    assert np.abs(program.x[:4] - list(sweep.first_stage.values())).max() < 1e-4
    faster("Two stages, capacity, N = 8,784, against HiGHS", ours, theirs, 1)


def grid_stages(executor=None, count=32, side=120):
    """Four first-stage unknowns, each linked to 1% of the points of a grid."""
    n, rng = side * side, np.random.default_rng(0)
    line = sparse.diags_array([-1, 2.1, -1], offsets=[-1, 0, 1], shape=(side, side))
    link = sparse.random_array((4, n), density=0.01, rng=rng)
    M = sparse.block_array([[sparse.eye_array(4), -link], [link.T, sparse.kronsum(line, line)]])
    q, *dq = rng.normal(size=(4, n + 4))
    problem = pysave.Problem.from_lcp(M, q, omega=[stats.uniform()] * 3, dq=dq)
    sweep = pysave.solve_scenarios(problem, first_stage=range(4), samples=count, executor=executor)
    assert sweep.status == "solved"


def cluster():
    from distributed import Client

    return Client(n_workers=2, threads_per_worker=1, dashboard_address="127.0.0.1:0")


def stage_workers():
    with cluster() as client, threadpool_limits(1):
        seconds = in_turn(partial(grid_stages, client), grid_stages)
    faster("Two stages, 32 grids of 14,400: two Dask workers against one process", *seconds, 1.4)


def on_workers(count):
    """Print the seconds, and the peak memory of the coordinator and of a worker (Linux)."""

    def peak():
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e9

    with cluster() as client:
        seconds, _ = timed(partial(dense_stages, count, keep_x=False, executor=client), 1)
        print(seconds, peak(), max(client.run(peak).values()))


def many_scenarios():
    def measured(count):
        here = str(Path(__file__).parent)
        code = f"import sys; sys.path.append({here!r}); import stages; stages.on_workers({count})"
        run = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
        return map(float, run.stdout.split()[-3:])

    (_, few, _), (seconds, coordinator, worker) = measured(10**5), measured(10**6)
    row("Two stages, dense, N = 10⁶, on two Dask workers", f"solved in {seconds:.3g} s")
    row("The same: peak memory of a worker", f"{worker:.2f} GB")
    growth("The same: that of the coordinator, against N = 10⁵", few, coordinator, 2, "GB")


CASES = two_stages, capacity, stage_workers, many_scenarios
