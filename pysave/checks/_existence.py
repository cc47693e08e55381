"""Proofs that rows have no root. Each holds in exact arithmetic on the numbers as given."""

import time
from collections.abc import Iterator

import numpy as np
from scipy import linalg, optimize, sparse

from pysave.checks._orthants import Orthants
from pysave.checks._tolerances import (
    CLEAR,
    LONGEST_PROGRAM,
    MOST_EXAMINED,
    MOST_TERMS,
    NNLS_SECONDS,
    PROOF_WORK,
    WIDEST_CERTIFICATE,
)
from pysave.linalg._matrices import Array, dense
from pysave.methods._relaxation import Exhausted, Relaxation, nearest
from pysave.problem._equation import Equation


def has_root(rows: Equation, deadline: float = np.inf, work: float = PROOF_WORK) -> bool | None:
    """Return whether there is a root, exactly or to within rounding. None is no answer.

    Beyond a small size the signs are not branched on, and the answer is never True.
    """
    if ((rows.row_sums == 0) & (rows.b != 0)).any():
        return False
    if rows.terms > MOST_TERMS or time.perf_counter() > deadline:
        return None
    if rows.n > MOST_EXAMINED:
        return False if is_infeasible(rows, deadline) else None
    try:
        return any(orthants_of(rows, deadline, work))
    except Exhausted:
        return False if is_infeasible(rows, deadline) else None


def orthants_of(rows: Equation, deadline: float = np.inf, work: float = np.inf) -> Orthants:
    """Return the orthants of as few of the rows as span them all."""
    used = (rows.row_sums > 0) | (rows.b != 0)
    if rows.b.size > rows.n and used.any():
        rows = rows.rows(used)
    if rows.b.size > (most := 2 * rows.n + 1):
        whole = Relaxation(rows, balance=True)
        whole.spend(0)
        order = linalg.qr(np.c_[dense(whole.W), whole.b].T, mode="r", pivoting=True)[1]
        rows = rows.rows(np.sort(order[:most]))
    return Orthants(Relaxation(rows, balance=True, work=work, deadline=deadline))


def is_infeasible(rows: Equation, deadline: float = np.inf) -> bool:
    """Return whether the rows are proved to fail even with |x| relaxed to p + m, for x = p − m."""
    relaxation = Relaxation(rows, balance=True, deadline=deadline)
    everything, origin = np.ones(2 * rows.n, dtype=bool), np.zeros(2 * rows.n)
    return relaxation.is_faithful and any(
        relaxation.distance(everything, origin, y) * np.linalg.norm(y)
        > CLEAR * np.abs(relaxation.b * y).sum()
        for y in _candidates(relaxation)
    )


def _candidates(relaxation: Relaxation) -> Iterator[Array]:
    """Yield vectors y that seem to have Wᵀy ≤ 0 and bᵀy > 0."""
    W, b = relaxation.W, relaxation.b
    seconds = NNLS_SECONDS * W.shape[0] * W.shape[1]
    left = min(relaxation.deadline - time.perf_counter(), LONGEST_PROGRAM)
    if not sparse.issparse(W) and seconds < left:
        residual = b - W @ nearest(W, b, np.ones(W.shape[1], dtype=bool))
        if np.linalg.norm(residual) <= CLEAR * np.linalg.norm(b):
            return
        yield residual  # HiGHS is far slower on dense data
    slopes = sparse.csr_array(W.T)
    if not sparse.issparse(W) and slopes.nnz > 2 * MOST_TERMS:  # it would only use up its time
        return
    count, b = slopes.shape[0], b / (np.abs(b).max() or 1.0)

    def solved(cost: Array, rows: sparse.csr_array, limits: Array, bounds: Array) -> Array | None:
        seconds = min(relaxation.deadline - time.perf_counter(), LONGEST_PROGRAM)
        if seconds <= 0:
            return None
        options = {"time_limit": seconds, "presolve": False}  # presolve ignores the clock
        x = optimize.linprog(cost, rows, limits, bounds=bounds, options=options).x
        return None if x is None else x[: b.size]

    box = np.tile([-1.0, 1.0], (b.size, 1))
    if (y := solved(-b, slopes, np.zeros(count), box)) is None or not b @ y > CLEAR:
        return
    yield y
    # A vertex is orthogonal to more columns than it need be. This y leans away from all it can.
    rows = sparse.block_array([[slopes, sparse.eye_array(count)], [-b[None] / (b @ y), None]])
    bounds = np.r_[WIDEST_CERTIFICATE * box, np.tile([0.0, 1.0], (count, 1))]
    if (
        y := solved(np.r_[0 * b, -np.ones(count)], rows, np.r_[np.zeros(count), -1], bounds)
    ) is not None:
        yield y
