"""Families of test problems, of any size."""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from pysave._errors import InputError, one_of, whole
from pysave._limits import enforce
from pysave.library._examples import checked_size
from pysave.library._markets import capacity, transport, two_stage
from pysave.problem._distributions import Discrete
from pysave.problem._problem import Problem

Generator = np.random.Generator


def family(name: str, n: int, *, seed: int = 0) -> Problem:
    """Return a member of a benchmark family.

    Parameters
    ----------
    name : str
        U(a, b) is uniform and independent in each entry. These have a planted root r, and
        b = Ar − B|r|; it may not be the only one.

        - "grid": the five-point Laplacian plus I, sparse, with rᵢ = (−1)ⁱ. n is a square.
        - "dense": A ~ U(−10, 10) and r ~ U(−1, 1).
        - "hard-ave": the same with A ~ U(−0.5, 0.5), on which Newton's method cycles.
        - "hard-gave": the same with A, B ~ U(−10, 10).

        "no-root" has A ~ U(−1, 1), b ~ U(−2, 2) and dA, db ~ U(−0.2, 0.2), with ω = ±1.

        These are LCPs, with names:

        - "transport": plants and markets about as 4 to 5, with at most n unknowns.
        - "two-stage": dense and strongly monotone. Half of the unknowns are ``first[i]``.
        - "capacity": wind and three fuels, with the first stage ``capacity``. It has 14
          unknowns, and n is its number of scenarios.
    n : int
        The number of unknowns.
    seed : int
        It fixes the random entries.

    Returns
    -------
    Problem
        Its title gives the family and n.

    Examples
    --------
    >>> print(pysave.solve(pysave.library.family("grid", 4)).x.round(6))
    [ 1. -1.  1. -1.]
    """
    make, n = _FAMILIES[one_of("family", name, _FAMILIES)], checked_size(n)
    if make not in (_grid, transport, capacity):
        enforce("BYTES", 8 * n * n, "The bytes of a dense matrix would be", "Choose a smaller n")
    return make(n, np.random.default_rng(whole("seed", seed, least=0)), f"{name}, n = {n}")


def _grid(n: int, rng: Generator, name: str) -> Problem:
    side = math.isqrt(n)
    if side * side != n:
        raise InputError(f"n is {n}, but the grid is square. Give a square, such as {side**2}.")
    line = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    A = sparse.kronsum(line, line, format="csr")
    return Problem(A, A @ (-1.0) ** np.arange(n) - 1, name=name)


def _planted(size: float, general: bool = False) -> Callable[[int, Generator, str], Problem]:
    def make(n: int, rng: Generator, name: str) -> Problem:
        A = rng.uniform(-size, size, (n, n))
        B = rng.uniform(-size, size, (n, n)) if general else None
        x = rng.uniform(-1, 1, n)
        return Problem(A, A @ x - (np.abs(x) if B is None else B @ np.abs(x)), B, name=name)

    return make


def _no_root(n: int, rng: Generator, name: str) -> Problem:
    A, b = rng.uniform(-1, 1, (n, n)), rng.uniform(-2, 2, n)
    dA, db = rng.uniform(-0.2, 0.2, (n, n)), rng.uniform(-0.2, 0.2, n)
    return Problem.affine(A, b, omega=Discrete([-1, 1]), dA=[dA], db=[db], name=name)


_FAMILIES: dict[str, Callable[[int, Generator, str], Problem]] = {
    "grid": _grid,
    "dense": _planted(10),
    "hard-ave": _planted(0.5),
    "hard-gave": _planted(10, general=True),
    "no-root": _no_root,
    "transport": transport,
    "two-stage": two_stage,
    "capacity": capacity,
}
