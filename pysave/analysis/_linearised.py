"""The problem that the directional derivative d of a solution solves.

With J the rows' derivative in the unknowns and g that along a change of ω, it is a mixed LCP in d
with the rows Jd + g. An unknown that its row presses to a bound has d = 0. One that is between its
bounds is free. One that is at a bound while its row is 0 is degenerate: it may only move inwards.
Each kink that the solution lies on adds one degenerate unknown.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pysave.bridge._tangent import Tangent
from pysave.linalg._matrices import EPS, Array, Matrix, dense, identity, product, reciprocal
from pysave.modelling._circuit_function import CircuitFunction
from pysave.modelling._nonaffine import Nonaffine
from pysave.problem._data import Affine, Nonlinear, Stated
from pysave.problem._equation import Equation
from pysave.problem._mcp import pressed
from pysave.problem._nonlinear import NCP

_NEAR = 1e-11, 1e-7  # of a row's terms: the least and the most distance that counts as on a kink
_BLUR = 100  # times the solution's own error: that distance, between those two
_STEP = 1e-5  # of a size: the step of second-order differences, whose error is then near 1e-10
_LEAST_SIZE = 0.1  # stands for the size of an unknown near 0, in differences
_SMOOTH = 1e-6  # one-sided differences that agree to this are of one derivative


class Linearised(NamedTuple):
    J: Matrix
    G: Array  # g for a rise of each chosen component of ω, and then for a fall of each
    free: Array
    inward: Array  # 1 or −1 for a degenerate unknown, and else 0
    z: Array  # the solution, exactly on the bounds and zeros that it is near
    weights: Array  # the share of the rows' terms that one unit of each unknown makes up
    tol: float

    @classmethod
    def of(cls, data: Stated, rows: Any, z: Array, omega: Array, chosen: Array) -> "Linearised":
        """`rows` are the data at ω, and z solves them."""
        w, is_equation = rows.residual(z), isinstance(rows, Equation)
        if is_equation:
            lower, upper = np.full(z.size, -np.inf), np.full(z.size, np.inf)
            sizes, magnitudes, error = rows.sizes(z) + np.abs(rows.b), rows.magnitudes, w
        else:
            lower, upper, sizes = rows.lower, rows.upper, rows.sizes(z)
            magnitudes, error = rows.jacobian(z).magnitudes, np.where(pressed(rows, z, w), 0, w)
        tol = float(np.clip(_BLUR * np.abs(error * reciprocal(sizes)).max(), *_NEAR))
        weights, near = product(magnitudes.T, reciprocal(sizes)), z
        for place in (0.0, lower, upper):
            near = np.where((np.abs(z - place) * weights <= tol) & (weights > 0), place, near)
        if not np.array_equal(near := np.clip(near, lower, upper), z):
            holds = np.abs(rows.residual(near) - w) <= _BLUR * tol * sizes
            z = near if holds.all() else z
        inward = (1.0 * (z == lower) - (z == upper)) * (np.abs(w) <= tol * sizes)
        free = (lower < z) & (z < upper)

        if isinstance(rows, NCP) and isinstance(rows.F, CircuitFunction):
            outputs, kinks = Tangent.of(rows.F.circuit, z, omega, tol)
            first = z.size + omega.size
            both = sparse.vstack([outputs, identity(outputs.shape[1])[first:] - kinks], "csr")
            J, G = both[:, np.r_[: z.size, first : both.shape[1]]], dense(both[:, z.size + chosen])
            G = np.c_[G, -G]
        else:
            G = _in_omega(data, z, omega, chosen, sizes, tol)
            if is_equation:
                J = _of_equation(rows, z)
            elif isinstance(rows, NCP):
                J = _of_function(rows, z, free | (inward != 0), sizes)
            else:
                J = rows.M
        more = 0, J.shape[0] - z.size
        G = np.pad(G, ((0, J.shape[0] - len(G)), (0, 0)))
        inward = np.pad(inward, more, constant_values=1)
        return cls(J, G, np.pad(free, more), inward, z, weights, tol)


def both_ways(count: int, chosen: Array) -> Array:
    """Return a rise of each chosen component of ω, and then a fall of each, as columns."""
    rises = 1.0 * (np.arange(count)[:, None] == chosen)
    return np.c_[rises, -rises]


def scales(data: Stated, omega: Array) -> Array:
    """Return the size of a notable change of each component of ω, in its own unit."""
    root = data.law.moments()[1]
    spread = np.abs(root) if root.ndim == 1 else np.linalg.norm(root, axis=0)
    sizes = np.where(spread > 0, np.maximum(spread, _LEAST_SIZE * np.abs(omega)), np.abs(omega))
    return np.where(sizes > 0, sizes, 1.0)


def _of_equation(rows: Equation, x: Array) -> Matrix:
    """At xᵢ = 0, the change of |xᵢ| is 2pᵢ − dᵢ, with 0 ≤ pᵢ ⊥ pᵢ − dᵢ ≥ 0."""
    J, kinks = rows.jacobian(np.where(x > 0, 1.0, -1.0)), np.flatnonzero(x == 0)
    if not kinks.size:
        return J
    blocks = [[J, -2 * rows.B[:, kinks]], [-identity(x.size)[kinks], identity(kinks.size)]]
    lifted = sparse.block_array(blocks, format="csr")
    return lifted if sparse.issparse(J) else dense(lifted)


def _of_function(rows: Any, z: Array, moving: Array, sizes: Array) -> Matrix:
    """The solver's own differences are of first order, and too rough for this."""
    if rows.F.jacobian is not None:
        return rows.matrix(z)
    w, columns = rows.residual(z), []
    for j, size in enumerate(_STEP * np.maximum(np.abs(z), _LEAST_SIZE)):
        room = max(rows.upper[j] - z[j], rows.lower[j] - z[j], key=abs)
        step = np.clip(room / 4, -size, size)
        column = _difference(rows.residual, z, w, j, step, sizes) if moving[j] else 0 * z
        columns.append(sparse.csr_array(column[None]))
    return sparse.csr_array(sparse.vstack(columns).T)


def _in_omega(
    data: Stated, z: Array, omega: Array, chosen: Array, sizes: Array, tol: float
) -> Array:
    if isinstance(data, Affine):
        G = np.transpose([data.terms[k].residual(z) for k in chosen])
        return np.c_[G, -G]
    if not isinstance(data, Nonlinear) and isinstance(f := getattr(data, "f", None), Nonaffine):
        factors = Tangent.of(f.factors, z[:0], omega, tol).along(both_ways(omega.size, chosen))
        terms = np.transpose([term.residual(z) for term in f.terms.values()])
        return sparse.csr_array(terms) @ factors

    def residual(omega: Array) -> Array:
        try:
            return np.asarray(data.at(omega).residual(z))
        except (ValueError, ArithmeticError):  # beyond the edge of the function's domain
            return np.full(z.size, np.nan)

    w, steps = residual(omega), _STEP * scales(data, omega)
    right, left = (
        np.transpose([_difference(residual, omega, w, k, sign * steps[k], sizes) for k in chosen])
        for sign in (1, -1)
    )
    noise = _BLUR * EPS * sizes[:, None] / steps[chosen]
    smooth = np.abs(right - left) <= _SMOOTH * np.abs(right) + noise
    right, left = (np.where(smooth, (right + left) / 2, side) for side in (right, left))
    return np.c_[right, -left]


def _difference(
    f: Callable[[Array], Array], x: Array, value: Array, j: int, step: float, sizes: Array
) -> Array:
    """Return ∂f/∂xⱼ from one side, as (4f(x + h) − f(x + 2h) − 3f(x)) / 2h."""
    step = (x[j] + step) - x[j]
    near, far = (f(x + k * step * (np.arange(x.size) == j)) - value for k in (1, 2))
    return np.where(np.abs(change := 4 * near - far) <= 8 * EPS * sizes, 0, change / (2 * step))
