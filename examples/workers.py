"""Share the calls of a costly function among processes. A Dask executor goes in the same place."""

from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import stats

import pysave


def data(w):
    return [[4 + np.sin(w[0]), 1], [1, 5]], [np.exp(w[0]), -2]


if __name__ == "__main__":
    problem = pysave.Problem.from_function(data, omega=stats.norm(0, 0.5))
    with ProcessPoolExecutor(2) as executor:
        print(pysave.solve(problem, executor=executor), end="\n\n")
        print(pysave.solve_scenarios(problem, executor=executor))
