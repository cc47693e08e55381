"""A built model with bounds and a budget, against the minimum over all orthants."""

import itertools
import time

import numpy as np
import pyomo.environ as pyo
from common import row
from scipy import optimize

import pysave


def constrained(seed, formulation="erm"):
    """Return a model with −1 ≤ x ≤ 1.5 and a budget, and its least objective by enumeration."""
    n = 4 + seed % 3
    problem, rng = pysave.library.family("no-root", n, seed=seed), np.random.default_rng(seed)
    cost, budget = rng.uniform(0.5, 1.5, n), rng.uniform(-1, 0.5)
    model = pysave.build(problem, formulation)
    for xi in model.x.values():
        xi.bounds = -1, 1.5
    model.budget = pyo.Constraint(expr=sum(cost[i] * model.x[i] for i in range(n)) <= budget)
    scenarios, least = [problem.at([w]) for w in (-1, 1)], np.inf
    b = np.concatenate([b for _, b, _ in scenarios])
    for signs in itertools.product((-1, 1), repeat=n):
        W = np.vstack([A - B * signs for A, _, B in scenarios])
        found = optimize.minimize(
            lambda x, W=W: (0.5 * np.sum((W @ x - b) ** 2), (W @ x - b) @ W),
            np.zeros(n),
            jac=True,
            method="SLSQP",
            bounds=[(0, 1.5) if s > 0 else (-1, 0) for s in signs],
            constraints=optimize.LinearConstraint(cost, ub=budget),
            options={"ftol": 1e-13},
        )
        if cost @ found.x <= budget + 1e-9:
            least = min(least, found.fun)
    return model, least


def constrained_minima(count=100):
    hits, seconds = 0, 0.0
    for seed in range(count):
        model, least = constrained(seed)
        start = time.perf_counter()
        hits += abs(pysave.solve(model).objective - least) <= 1e-6 * least
        seconds += time.perf_counter() - start
    figure = f"{hits} of {count}, in {seconds / count:.2g} s each"
    row("Constrained minima, n = 4 to 6", figure, "≥ 97%", hits >= 0.97 * count)


CASES = [constrained_minima]
