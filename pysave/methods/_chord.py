"""Newton's method for many equations at once.

The chord method takes x⁺ = x − J₀⁻¹r(x) with the matrix J₀ of one equation, the anchor. For affine
data, a step of all scenarios together is then a few products of matrices. Here each scenario is a
column. Small equations of any kind take true Newton steps, on a stack of matrices.
"""

from functools import partial

import numpy as np
from scipy import linalg
from scipy.linalg import blas

from pysave.linalg._factor import Solve, factor, is_wide
from pysave.linalg._matrices import Array, dense, is_empty, product, reciprocal
from pysave.problem._data import Affine
from pysave.problem._equation import Equation

_INVERTED = 500  # the order up to which an anchor is inverted outright
_ITERATED = 50_000  # above this order, factors that fill in cost more than the iterations they save
_CHORD_STEPS = 60  # each must halve the squared residual, so more would be lost in rounding
_SETTLED = 1e-8  # of the first squared residual: steps that stop at more have found no root
_COMPACT = 0.75  # leaving out finished columns costs a copy, so it waits until this share is left
_STACKED_STEPS = 8  # Newton's method from a near root needs a few, or else cycles
_NOISE = 1e-14  # of the largest entry of x; where that zeroes a true entry, the search finds it
_SINGLE_STEPS, _SINGLE_LIMIT = 12, 1e-11  # steps, and the squared share, that float32 can use
_SINGLE_MATRICES = 16  # with more, the stack for one product would be too tall


def chord_steps(
    data: Affine[Equation], omega: Array, anchor: Equation, x: Array, tol: float
) -> tuple[Array, ...] | None:
    """Return the scenarios that steps from x settle: positions, points, residuals and each b."""
    if (solve := _inverse(anchor, x)) is None:
        return None
    weights, W = reciprocal(anchor.row_sums) ** 2, omega.T
    b = data.base.b[:, None] + product(np.array([t.b for t in data.terms]).reshape(-1, x.size).T, W)
    goal, size = tol**2 * (weights @ (b * b)), np.full(len(omega), np.inf)
    Y, active = np.repeat(x[:, None], len(omega), axis=1), np.arange(len(omega))
    if isinstance(anchor.A, np.ndarray) and len(omega) > 4 * x.size:
        _approach(data, solve, W, Y)
    ends: list[list[Array]] = []
    for step in range(_CHORD_STEPS):
        R = left_sides(data, W, Y)
        R -= b
        before, size = size, np.einsum("ij,ij,i->j", R, R, weights)
        going = (size > goal) & (size < 0.5 * before) & (step + 1 < _CHORD_STEPS)
        if not step:
            first = np.maximum(size, goal / tol**2)
        if going.sum() <= _COMPACT * going.size:
            if (settled := ~going & (size <= _SETTLED * first[active])).any():
                ends.append([M if settled.all() else M[..., settled] for M in (active, Y, R, b)])
            if not going.any():
                break
            Y, R, W, b = (M[:, going] for M in (Y, R, W, b))
            active, goal, size = active[going], goal[going], size[going]
        Y -= solve(R)
    return tuple(np.concatenate(parts, axis=-1) for parts in zip(*ends, strict=True)) or None


def stacked_newton(kind: Equation, A: Array, B: Array, b: Array, x: Array) -> Array:
    """Return the point of each equation at which its signs hold, or else its last point.

    The equations are stacked along the first axis, and `kind` is any one of them.
    """
    X, active = np.tile(x, (len(b), 1)), np.arange(len(b))
    for _ in range(_STACKED_STEPS):
        P, Q, signs = A[active], B[active], kind.signs(X[active])
        (du, dv), (u, v) = kind.slopes(signs[:, None, :]), kind.parts(X[active, :, None])
        try:
            r = P @ u - Q @ v - b[active, :, None]
            X[active] -= np.linalg.solve(P * du - Q * dv, r)[..., 0]
        except np.linalg.LinAlgError:
            break
        if not (active := active[(kind.signs(X[active]) != signs).any(axis=1)]).size:
            break
    return X


def without_noise(X: Array) -> Array:
    """Set to 0 what may be its rounding. Each row is a point."""
    return np.where(np.abs(X) > _NOISE * np.abs(X).max(axis=1, keepdims=True), X, 0.0)


def left_sides(data: Affine[Equation], W: Array, Y: Array) -> Array:
    """Return A(ω)y − B(ω)|y| for each column ω of W and y of Y."""
    u, v = data.base.parts(Y)
    total = product(data.base.A, u)
    total -= product(data.base.B, v)
    for w, term in zip(W, data.terms, strict=True):
        for M, V, factors in ((term.A, u, w), (term.B, v, -w)):
            if not is_empty(M):
                part = product(M, V)
                part *= factors
                total += part
    return total


def term_sizes(data: Affine[Equation], W: Array, Y: Array) -> Array:
    """Return the size of the terms of `left_sides`."""
    sizes = data.base.sizes(Y)
    for w, term in zip(np.abs(W), data.terms, strict=True):
        if not (is_empty(term.A) and is_empty(term.B)):
            sizes += w * term.sizes(Y)
    return sizes


def _inverse(anchor: Equation, x: Array) -> Solve | None:
    J = anchor.jacobian(anchor.signs(x))
    if x.size > _INVERTED:
        return None if is_wide(J) and x.size > _ITERATED else factor(J)
    solve = factor(J := dense(J))
    return partial(product, linalg.pinv(J) if solve is None else solve(np.eye(x.size)))


def _approach(data: Affine[Equation], solve: Solve, W: Array, Y: Array) -> None:
    """Take the first steps of Y in single precision, with the inverse multiplied into the data."""
    n, parts = len(Y), list(zip([1.0, *W.astype("f")], [data.base, *data.terms], strict=True))
    used = [(w, k, M) for w, e in parts for k, M in enumerate((e.A, -e.B)) if not is_empty(M)]
    if all(np.ndim(w) == 0 for w, _, _ in used) or len(used) > _SINGLE_MATRICES:
        return  # one step in double precision may be exact
    G = np.asfortranarray(solve(np.hstack([dense(M) for _, _, M in used])), "f")
    c = (solve(np.array([e.b for _, e in parts]).T) @ np.vstack([np.ones(len(Y.T)), W])).astype("f")
    Z, stack, size = Y.astype("f"), np.empty((G.shape[1], len(Y.T)), "f"), np.inf
    for count in range(_SINGLE_STEPS):
        sides = data.base.parts(Z)
        for j, (w, k, _) in enumerate(used):
            np.multiply(sides[k], w, out=stack[j * n : (j + 1) * n])
        step = blas.sgemm(1.0, stack.T, G, -1.0, c.T, trans_b=True).T
        before, size = size, np.einsum("ij,ij->j", step, step)
        going = size < 0.5 * before
        Z -= step
        if not count:
            first = size
        elif (going & (size > _SINGLE_LIMIT * first)).mean() < 0.5:
            break
    np.copyto(Y, Z, where=size < first)
