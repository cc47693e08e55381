"""The examples of Du, Sun, Niu and Zhang, "Stochastic absolute value equations" (2207.05918)."""

from typing import Any

import numpy as np
from scipy import sparse

from pysave._errors import InputError, one_of, whole
from pysave._limits import enforce
from pysave.problem._distributions import Discrete
from pysave.problem._problem import Problem

# In each, A(ω) = A + ωI and b(ω) = b + ω·db. The entries are A, b and db.
_SMALL: dict[str, tuple[Any, Any, Any]] = {
    "2.1": (
        [[10, 1, 2, 0], [1, 11, 3, 1], [0, 2, 12, 1], [1, 7, 0, 13]],
        [12, 15, 14, 20],
        [1] * 4,
    ),
    "4.1": ([[2, 1], [5, 1]], [4, 5], [1, 3]),
    "4.2": ([[2, 1, 0, 0], [2, 1, 0, 0], [0, 0, 2, 1], [0, 2, 0, 1]], [2] * 4, [1] * 4),
    "4.3": (
        [
            [5, 0, 0, 0, 0, 2, 1, 0, 0, 3],
            [1 / 2, 2, 0, 1 / 2, 1, 0, 1, 0, 6, 0],
            [0, 1 / 4, 7, 3 / 4, 0, 2, 0, 0, 1 / 2, 1 / 2],
            [1, 1, 2, 2, 1 / 2, 0, 3 / 2, 2, 0, 1],
            [0, 0, 2 / 5, 1 / 4, 6, 2, 0, 1, 7 / 20, 1],
            [2, 1 / 2, 4, 0, 0, 1, 1 / 2, 2, 1, 0],
            [0, 5, 0, 2 / 3, 0, 2 / 3, 3, 1 / 4, 1, 5 / 12],
            [2, 1, 1, 1, 1, 1 / 2, 0, 4, 1 / 2, 0],
            [1 / 7, 5 / 7, 0, 0, 1, 0, 1 / 7, 0, 9, 0],
            [3, 0, 2, 1, 5 / 2, 0, 1 / 2, 1 / 4, 1 / 4, 1],
        ],
        [10] * 10,
        [1] * 10,
    ),
}


def example(name: str, *, n: int | None = None) -> Problem:
    """Return an example from Du, Sun, Niu and Zhang, "Stochastic absolute value equations".

    Parameters
    ----------
    name : str
        Its number in that paper (arXiv 2207.05918): "2.1", "4.1", "4.2", "4.3" or "4.4".
    n : int, optional
        The size of Example 4.4, 100 by default. The others have one size.

    Returns
    -------
    Problem
        It is affine in one ω, which is 0 or 2 in Example 2.1, and else uniform from 0 to 1.

    Examples
    --------
    >>> print(pysave.solve(pysave.library.example("4.1")).x.round(6))
    [1. 3.]
    """
    from scipy import stats

    one_of("example", name, [*_SMALL, "4.4"])
    if name == "4.4":
        n = checked_size(100 if n is None else n, least=2)
        A = sparse.diags_array([1.0, 2.0, 1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr")
        b, db, dA = np.r_[2, np.full(n - 2, 3), 2], np.ones(n), sparse.eye_array(n, format="csr")
    else:
        A, b, db = _SMALL[name]
        if n not in (None, len(b)):
            raise InputError(f"Example {name} has n = {len(b)}. Only Example 4.4 takes a size.")
        dA = np.eye(len(b))
    omega = Discrete([0, 2]) if name == "2.1" else stats.uniform(0, 1)
    return Problem.affine(A, b, omega=omega, dA=[dA], db=[db], name=f"Example {name}")


def checked_size(n: int, least: int = 1) -> int:
    enforce("DIMENSION", whole("n", n, least=least), "n is", "Choose a smaller n")
    return int(n)
