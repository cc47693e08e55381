"""The tables of Du, Sun, Niu and Zhang (arXiv 2207.05918), solved again."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysave._errors import one_of
from pysave.library import example
from pysave.solvers._result import Result
from pysave.solvers._solve import solve

_SAMPLES = (10, 50, 100, 200, 500)
_SOLVERS = ("smoothing-gradient", "ipopt")


@dataclass(frozen=True)
class Published:
    example: str
    objectives: tuple[float, ...]
    starts: tuple[tuple[float, ...], ...] = ()  # empty where the paper's are random
    n: int | None = None


TABLES = {
    "2.1": Published(
        "2.1",
        (2.5580e-12, 2.8157e-9, 1.0359e-10, 1.0346e-10, 1.0320e-10),
        (
            (2.5127, -2.4490, 0.0596, 1.9908),
            (-1.4834, 3.3083, 0.8526, 0.4972),
            (-3.3782, 2.9428, -1.8878, 0.2853),
            (-3.9335, 4.6190, -4.9537, 2.7491),
            (3.5303, 1.2206, -1.4905, 0.1325),
        ),
    ),
    "4.1": Published(
        "4.1",
        (1.2332e-9, 1.2342e-9, 1.2553e-9, 1.2360e-9, 1.2104e-9),
        ((0.9415, 1.7138), (1.5088, 0.6925), (1.6206, 1.1140), (1.6822, 0.7090), (1.3098, 1.7802)),
    ),
    "4.2": Published(
        "4.2",
        (5.7084e-9, 5.7252e-9, 5.8684e-9, 5.7938e-9, 5.7870e-9),
        (
            (1.3027, 1.4874, 0.6039, 0.1792),
            (1.0894, 1.9952, 1.0220, 1.7470),
            (0.9878, 1.7254, 0.4858, 1.6685),
            (0.2891, 0.7410, 1.2448, 1.9951),
            (1.6171, 1.9691, 1.7718, 0.4277),
        ),
    ),
    "4.3": Published("4.3", (0.0063, 0.0072, 0.0086, 0.0084, 0.0084)),
    "4.4": Published("4.4", (1.4082e-7, 1.4026e-7, 1.3966e-7, 1.4032e-7, 1.4027e-7), n=100),
    "4.5": Published("4.4", (7.0087e-7, 6.9867e-7, 6.9962e-7, 6.9930e-7, 6.9897e-7), n=500),
}


def reproduce(table: str, seed: int = 0) -> Iterator[tuple[float, list[Result]]]:
    """Yield, for each row of a table, the paper's objective and the results of solving it."""
    published = TABLES[one_of("table", table, TABLES)]
    problem = example(published.example, n=published.n)
    # The starts that the paper does print lie in [0, 2].
    starts = published.starts or np.random.default_rng(seed).uniform(0, 2, (5, problem.n))
    for samples, x0, objective in zip(_SAMPLES, starts, published.objectives, strict=True):
        if table == "2.1":
            yield objective, [solve(problem, f, x0=x0) for f in ("ev", "ev-bilinear", "ev-mpec")]
        else:
            settings: dict[str, Any] = {"samples": samples, "seed": seed, "x0": x0}
            yield objective, [solve(problem, solver=s, **settings) for s in _SOLVERS]
