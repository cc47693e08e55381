"""Derivatives of a solution, beside the solve alone."""

import numpy as np
from common import growth, in_turn
from scipy import stats

import pysave


def derivatives(n=1000, count=50):
    rng = np.random.default_rng(0)
    R, b, db = rng.normal(size=(n, n)), rng.normal(size=n), rng.normal(size=(count, n))
    omega, A, M = [stats.norm()] * count, 3 * np.eye(n) + R / n**0.5, np.eye(n) + R / (2 * n**0.5)
    for name, problem in (
        ("an equation", pysave.Problem.affine(A, b, omega=omega, db=db)),
        ("an LCP", pysave.Problem.from_lcp(M, b, omega=omega, dq=db)),
    ):
        mean = problem.mean()
        alone, both = in_turn(
            lambda mean=mean: pysave.solve(mean, solver="newton"),
            lambda problem=problem: pysave.sensitivity(problem),
            rounds=7,
        )
        assert np.isfinite(pysave.sensitivity(problem).matrix).all()
        growth(f"{count} derivatives of {name}, n = {n:,}, over the solve", alone, both, 1.3)


CASES = [derivatives]
