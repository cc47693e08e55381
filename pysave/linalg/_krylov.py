"""Iterative solves for large sparse systems. Each gives up once it proves slower than factoring."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator, bicgstab, cg

from pysave.linalg._matrices import Array, Matrix, scale_rows

EXACT = 1e-13  # the least relative residual that the iterations reliably reach
_STAGE = 1e-4  # the reduction that one allowance of iterations must bring


def square(J: Matrix, r: Array, rtol: float) -> Array | None:
    """Solve Jd = r by BiCGSTAB, with the diagonal as the preconditioner."""
    diagonal = J.diagonal()
    if not diagonal.all():
        return None
    return _staged(bicgstab, scale_rows(J, 1 / diagonal), r / diagonal, rtol, allowance(r.size))


def preconditioned(
    J: Matrix, r: Array, rtol: float, inverse: Callable[[Array], Array], steps: int, symmetric: bool
) -> Array | None:
    """Solve Jd = r by conjugate gradients or BiCGSTAB, with `steps` for each four digits."""
    method = partial(cg if symmetric else bicgstab, M=LinearOperator(J.shape, inverse, dtype=float))
    if symmetric and rtol < _STAGE:  # conjugate gradients speed up as they go, unless restarted
        return _staged(method, J, r, rtol, int(steps * np.log(rtol) / np.log(_STAGE)), 0.0)
    return _staged(method, J, r, rtol, steps)


def allowance(n: int) -> int:
    """Return the iterations that cost about as much as a factorisation, on a plane grid."""
    return 50 + int(0.4 * np.sqrt(n))


def tall(J: Matrix, r: Array) -> Array | None:
    """Minimise ‖Jd − r‖ by conjugate gradients. The columns of J must have length 1."""
    Jt, n = J.T.tocsr(), J.shape[1]
    normal = LinearOperator((n, n), lambda v: Jt @ (J @ v), dtype=float)
    return _staged(cg, normal, Jt @ r, EXACT, allowance(n))


def _staged(
    method: Callable[..., Any], J: Any, r: Array, rtol: float, steps: int, stage: float = _STAGE
) -> Array | None:
    d, size = np.zeros(r.size), np.linalg.norm(r)
    left, goal = r, rtol * size
    while size > goal:
        wanted = max(stage, 0.5 * goal / size)
        step, _ = method(J, left / size, rtol=wanted, maxiter=steps)
        d += size * step
        left, before = r - J @ d, size
        if not (size := np.linalg.norm(left)) <= 2 * wanted * before:
            return None
    return d
