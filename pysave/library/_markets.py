"""Families of complementarity problems."""

from collections.abc import Iterable

import numpy as np
from numpy.random import Generator
from scipy import sparse

from pysave._errors import whole
from pysave.problem._distributions import Discrete
from pysave.problem._problem import Problem

_KINDS = "wind", "base", "middle", "peak"
_BUILDING, _RUNNING, _SHEDDING = (9, 21.3, 11.7, 5.1), (0, 9, 33, 71), 1000


def transport(n: int, rng: Generator, name: str) -> Problem:
    """ship ⊥ rent + cost − price, rent ⊥ capacity − Σ ship, and price ⊥ Σ ship − demand."""
    plants = round(np.sqrt(0.8 * (whole("n", n, least=3) + 1))) - 1
    markets = (n + 1) // (plants + 1) - 1
    cost, demand = rng.uniform(0.1, 0.3, plants * markets), rng.uniform(100, 400, markets)
    shipped = sparse.kron(sparse.eye_array(plants), np.ones((1, markets)), format="csr")
    received = sparse.kron(np.ones((1, plants)), sparse.eye_array(markets), format="csr")
    G = sparse.vstack([-shipped, received])
    q = np.r_[cost, np.full(plants, 1.1 * demand.sum() / plants), -demand]
    names = [f"ship[{i},{j}]" for i in range(plants) for j in range(markets)]
    names += _indexed("rent", range(plants)) + _indexed("price", range(markets))
    M = sparse.block_array([[None, -G.T], [G, None]])
    return Problem.from_lcp(M, q, name=name, names=names)


def two_stage(n: int, rng: Generator, name: str) -> Problem:
    from scipy import stats

    G, S = rng.normal(0, whole("n", n, least=2) ** -0.5, (2, n, n))
    dM = [np.diag(d) for d in rng.uniform(0, 0.2, (3, n))]
    M, q, dq = G @ G.T + 0.1 * np.eye(n) + S - S.T, rng.normal(size=n), rng.normal(size=(3, n))
    names = _indexed("first", range(n // 2)) + _indexed("second", range(n - n // 2))
    return Problem.from_lcp(M, q, omega=[stats.uniform()] * 3, dM=dM, dq=dq, name=name, names=names)


def capacity(n: int, rng: Generator, name: str) -> Problem:
    """ω is the demand and the available share of the wind."""
    law = Discrete(np.c_[rng.gamma(20, 50, n), rng.beta(1, 2, n)])
    (built, output, rent), shed, price = np.arange(12).reshape(3, 4), 12, 13
    U, dU = np.zeros((2, 14, 14))  # M is U − Uᵀ
    U[output, rent] = 1
    U[output, price] = U[shed, price] = U[built[1:], rent[1:]] = dU[built[0], rent[0]] = -1
    q, dq = np.r_[_BUILDING, _RUNNING, np.zeros(4), _SHEDDING, 0], -np.eye(14)[price]
    names = [k for part in ("capacity", "output", "rent") for k in _indexed(part, _KINDS)]
    return Problem.from_lcp(
        U - U.T,
        q,
        omega=law,
        dM=[None, dU - dU.T],
        dq=[dq, None],
        name=name,
        names=[*names, "shed", "price"],
    )


def _indexed(name: str, indices: Iterable[object]) -> list[str]:
    return [f"{name}[{k}]" for k in indices]
