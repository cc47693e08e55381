"""Sufficient conditions for Ax − B|x| = b to have exactly one root for every b.

Each shows that A − BD is regular for all diagonal D with entries in [−1, 1].
"""

import numpy as np
from scipy import linalg, sparse

from pysave.linalg._factor import cholesky, is_affordable
from pysave.linalg._least_squares import gram, least_squares
from pysave.linalg._matrices import (
    EPS,
    Matrix,
    absolute,
    add,
    dense,
    identity,
    scale_columns,
    scale_rows,
    side_by_side,
    unit_columns,
)
from pysave.problem._boxes import MOST_DENSE, contraction_bound, left_inverse
from pysave.problem._equation import Equation
from pysave.problem._to_equation import ToEquation

_LOPSIDED = 1e3  # times the diagonal: the rounding of larger entries could pass for definiteness


def regularity(rows: Equation, bounds: ToEquation | None = None) -> str | None:
    """Return a condition that holds, in words, or None if none is found."""
    if bounds is not None:
        return _of_lcp(bounds.stated(rows)[0])
    return _of_equation(rows)


def _of_lcp(M: Matrix) -> str | None:
    """A P-matrix gives exactly one solution, whatever the bounds."""
    eye, diagonal = identity(M.shape[0]), M.diagonal()
    if not (diagonal > 0).all():
        return None
    even = scale_rows(scale_columns(M, diagonal**-0.5), diagonal**-0.5)
    if absolute(even).max() < _LOPSIDED and is_definite((even + even.T) / 2):
        return "M is positive definite"
    if _is_dominant(M, eye if sparse.issparse(M) else dense(eye)):
        return "M is diagonally dominant, after scaling"
    rows = Equation(M, eye, np.zeros(M.shape[0]), paired=True)
    return "every principal minor of M is positive" if _of_equation(rows) else None


def _of_equation(rows: Equation) -> str | None:
    ones = np.ones(rows.n)
    if rows.n**2 <= MOST_DENSE:
        plain = rows.plain()
        A, B = dense(plain.A), dense(plain.B)
        singular, largest = linalg.svdvals(A), linalg.svdvals(B)[0]
        if singular[-1] - largest > 1e-10 * singular[0]:
            digits = 12 if f"{singular[-1]:.6g}" == f"{largest:.6g}" else 6
            return f"σmin(A) = {singular[-1]:.{digits}g} exceeds σmax(B) = {largest:.{digits}g}"
        if (P := left_inverse(A)) is not None:
            rounding = (rows.n + 2) * EPS * np.abs(P) @ (np.abs(A) + np.abs(B))
            K = np.abs(P @ B) + np.abs(np.eye(rows.n) - P @ A) + rounding
            if contraction_bound(K, ones) is not None:
                return "ρ(|A⁻¹B|) < 1"
    P, Q = rows.jacobian(ones), rows.jacobian(-ones)
    if _is_dominant(P, Q):
        return "A − B·diag(s) is diagonally dominant, after scaling, for all signs s"
    if _is_monotone(P, Q):
        return "AAᵀ − BBᵀ is positive definite"
    return None


def _is_monotone(P: Matrix, Q: Matrix) -> bool:
    """Test PQᵀ + QPᵀ = 2(AAᵀ − BBᵀ). It is definite if ‖A⁻¹B‖ < 1, or if an LCP's M is."""
    n, (W, scale) = P.shape[0], unit_columns(side_by_side(P.T, Q.T))
    even = np.tile(np.sqrt(scale[:n] * scale[n:]), 2) / scale  # one scale for a row of P and of Q
    if (G := gram(scale_columns(W, even))) is None:
        return False
    return is_definite((G[:n, n:] + G[n:, :n]) / 2)


def is_definite(G: Matrix) -> bool:
    """Return whether a symmetric matrix with entries up to 1 is clearly positive definite."""
    G = add(sparse.csr_array(G) if sparse.issparse(G) else G, -1e-10 * identity(G.shape[0]))
    if (2 * G.diagonal() > absolute(G) @ np.ones(G.shape[0])).all():
        return True
    return is_affordable(G) and cholesky(G) is not None


def _is_dominant(P: Matrix, Q: Matrix) -> bool:
    """Return whether every choice of columns from P and Q gives an H-matrix."""
    if not (np.sign(P.diagonal()) * np.sign(Q.diagonal()) > 0).all():
        return False
    P, Q = (absolute(scale_columns(M, 1 / M.diagonal())) for M in (P, Q))
    worst = P.maximum(Q) if sparse.issparse(P) else np.maximum(P, Q)
    comparison, ones = add(-worst, 2 * identity(P.shape[0])), np.ones(P.shape[0])
    # A positive v that the comparison matrix keeps positive proves it.
    if (comparison @ ones > 1e-9).all() or (ones @ comparison > 1e-9).all():
        return True
    if (comparison @ ones < 0).all() or not is_affordable(worst + worst.T, 3e11):
        return False
    v = least_squares(comparison, ones)
    return bool(v.min() > 0 and (comparison @ v > 1e-12 * v).all())
