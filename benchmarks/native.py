"""The native solver beside its peers.

pysave's times include stating the problem from its arrays, folding, and the final check.
"""

import itertools
import time

import numpy as np
from common import faster, peak_gb, row, timed
from scipy import linalg, optimize, sparse, stats
from scipy.sparse.linalg import splu

import pysave
from pysave.library import example, family


def solved(state, **settings):
    result = pysave.solve(state(), solver="newton", **settings)
    assert result.status == "solved"


def example_4_4(n):
    """Return A and b at ω = 0, and a function that states the problem from them."""
    A, b, eye = example("4.4", n=n).at(0)
    law = stats.uniform()
    return A, b, lambda: pysave.Problem.affine(A, b, omega=law, dA=[eye], db=[np.ones(n)])


def sampled():
    n = samples = 500
    A, b, state = example_4_4(n)
    omega = stats.qmc.Halton(1, rng=0).random(samples)

    def objective(x):
        smooth = np.sqrt(x * x + 1e-10)
        R = (A @ x - smooth - b) + omega * (x - 1)  # one row for each sample
        mean = R.mean(axis=0)
        gradient = A.T @ mean - x / smooth * mean + omega[:, 0] @ R / samples
        return np.einsum("ij,ij", R, R) / samples, 2 * gradient

    def peer():
        options = {"ftol": 0, "gtol": 1e-8}  # to the accuracy at which pysave says "solved"
        start = np.zeros(n)  # as for pysave
        x = optimize.minimize(objective, start, jac=True, method="L-BFGS-B", options=options).x
        assert np.abs(x - 1).max() < 1e-6

    ours = timed(lambda: solved(state, samples=samples), 50)[0]
    faster("Example 4.4, n = N = 500, against L-BFGS-B", ours, timed(peer)[0], 100)


def banded():
    n = 10**6
    A, b, state = example_4_4(n)

    def peer():
        eye = sparse.eye_array(n, format="csr")
        J = A - 0.5 * eye  # the mean matrix, on the orthant of the root
        x = splu((J.T @ J + eye / 12).tocsc()).solve(J.T @ (b + 0.5) + 1 / 12)
        assert np.abs(x - 1).max() < 1e-8

    ours, theirs = timed(lambda: solved(state))[0], timed(peer)[0]
    faster("Example 4.4, n = 10⁶, against one folded step with SuperLU", ours, theirs, 1)
    used = peak_gb(
        "import pysave; pysave.solve(pysave.library.example('4.4', n=10**6), solver='newton')"
    )
    row("Example 4.4, n = 10⁶: peak memory", f"{used:.2f} GB", "< 1.5 GB", used < 1.5)


def generalised_newton(solve, n):
    """Mangasarian's iteration from x = 0, until the signs repeat."""
    signs = np.zeros(n)
    for _ in range(50):
        before, signs = signs, np.sign(solve(signs))
        if (signs == before).all():
            return
    raise AssertionError("the peer did not converge")


def grid():
    A, b, _ = family("grid", 250_000).at()

    def step(signs):
        return splu((A - sparse.diags_array(signs)).tocsc()).solve(b)

    ours = timed(lambda: solved(lambda: pysave.Problem(A, b)))[0]
    theirs = timed(lambda: generalised_newton(step, b.size), 2)[0]
    faster("Grid, n = 250,000, against generalised Newton with SuperLU", ours, theirs, 5)


def dense():
    def times(seed):
        A, b, _ = family("dense", 2000, seed=seed).at()

        def step(signs):
            J = A.copy()
            J.flat[:: b.size + 1] -= signs
            factors = linalg.lu_factor(J.T, overwrite_a=True, check_finite=False)
            return linalg.lu_solve(factors, b, trans=1, check_finite=False)

        ours = timed(lambda: solved(lambda: pysave.Problem(A, b)), 3)[0]
        return ours, timed(lambda: generalised_newton(step, b.size), 3)[0]

    ours, theirs = np.mean([times(seed) for seed in range(5)], axis=0)
    faster("Dense, n = 2,000, against generalised Newton with LAPACK", ours, theirs, 1.5)


def count_solved(name, n, seconds, least=None):
    times = []
    for seed in range(20):
        A, b, B = family(name, n, seed=seed).at()
        start = time.perf_counter()
        x = pysave.solve(pysave.Problem(A, b, B), solver="newton", time_limit=seconds).x
        spent = time.perf_counter() - start
        if spent <= seconds and np.abs(A @ x - B @ np.abs(x) - b).max() < 1e-8 * np.abs(b).max():
            times.append(spent)
    figure = f"{len(times)} of 20 (median {np.median(times):.2g} s, longest {max(times):.2g} s)"
    case = f"`{name}`, n = {n:,}: solved within {seconds} s"
    row(case, figure, least and f"≥ {least}", len(times) >= (least or 0))


def hard():
    count_solved("hard-ave", 200, 2, 19)
    count_solved("hard-gave", 200, 2, 19)
    count_solved("hard-gave", 500, 10, 17)


def hardest():
    count_solved("hard-gave", 1000, 60)


def no_root():
    found = proved = 0
    for seed in range(50):
        problem = family("no-root", 10, seed=seed)
        A, b, B = map(np.concatenate, zip(problem.at(-1), problem.at(1), strict=True))
        orthants = itertools.product([-1, 1], repeat=10)
        least = min(optimize.nnls(A * signs - B, b)[1] for signs in orthants) ** 2 / 2
        result = pysave.solve(problem, solver="newton")
        found += abs(result.objective / least - 1) < 1e-8
        proved += result.status == "global_minimum"
    figure = f"{found} of 50 ({proved} proved)"
    row("`no-root`, n = 10: the minimum found by enumeration", figure, "≥ 48", found >= 48)


CASES = sampled, banded, grid, dense, hard, hardest, no_root
