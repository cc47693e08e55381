"""Nested iteration for an LCP on a mesh: active-set steps from the solution of a coarser LCP.

A step frees only the rim of a region of contact, so from a cold start the steps grow in number with
the mesh. The coarse LCP in v, with z = Pv, has the matrix PᵀMP, the constants Pᵀq, and the mean
bounds of each aggregate. It places that rim to within a few points, and is solved in the same way.
"""

from collections.abc import Generator, Iterator
from itertools import islice

import numpy as np

from pysave.linalg._matrices import Array, Matrix, reciprocal
from pysave.linalg._multigrid import COARSEST, coarsened
from pysave.linalg._shifted import Shifted
from pysave.methods._active_set import Iterate, active_at, active_set_steps, while_gaining
from pysave.methods._equilibration import equilibrated
from pysave.problem._mcp import LCP, at_bounds, nearest_to_zero

_PATIENCE = 10  # steps that leave no fewer violated rows than the best, before they count as lost
_MOST_STEPS = 60  # which cost about as much as the interior-point method
_FEW = 0.2  # times √n: so few violated rows are no long rim, and need no coarse start


def gaining_steps(
    problem: LCP, z: Array, active: Array, gain: float, patience: int, most: int | None = None
) -> Iterator[Iterate | None]:
    """Yield active-set steps while they gain, up to `most`, and more where they beat the path.

    They do so on a mesh, from a coarse start, and wherever the solves are iterative.
    """
    steps, violated = active_set_steps(problem, z, active, inexact=True), 0
    for iterate in while_gaining(islice(steps, most), gain, patience):
        violated = iterate.violated or 0
        yield iterate
    if not (violated and isinstance(M := problem.M, Shifted)):
        return
    is_far = M.is_mesh and violated > _FEW * np.sqrt(problem.n)
    if is_far and (start := (yield from _coarse_start(problem))):
        steps = active_set_steps(problem, *start, inexact=True)
    patient = _patiently(steps)
    while (M.is_mesh or M.iterates) and (later := next(patient, None)):
        yield later


def _patiently(steps: Iterator[Iterate]) -> Iterator[Iterate]:
    return while_gaining(islice(steps, _MOST_STEPS), 1, _PATIENCE)


def _coarse_start(problem: LCP) -> Generator[None, None, tuple[Array, Array] | None]:
    """Return z and its active set from the coarse LCP. It yields so that the clock can be read."""
    M, flat, lower, upper = problem.M, problem.M.flat, problem.lower, problem.upper
    if problem.n <= COARSEST or (level := coarsened(M.flattened(M.M), M.signs is not None)) is None:
        return None
    T, P, C = level
    low, high = _means(T, lower / flat, -np.inf), _means(T, upper / flat, np.inf)
    C = C if M.signs is None else (C + C.T) / 2
    lcp = LCP(C, P.T @ (flat * problem.q), low, np.maximum(low, high))
    coarse, _, columns, _ = equilibrated(lcp, whole=True)
    v, active = (yield from _coarse_start(coarse)) or (nearest_to_zero(coarse), None)
    active = active_at(coarse, v) if active is None else active
    for iterate in _patiently(active_set_steps(coarse, v, active, inexact=True)):
        v = iterate.z
        yield None
    z = np.clip(flat * (P @ (v * columns)), lower, upper)
    for side, met in ((lower, v == coarse.lower), (upper, v == coarse.upper)):
        z = np.where((T @ met > 0) & np.isfinite(side), side, z)
    return z, at_bounds(problem, z)


def _means(T: Matrix, bounds: Array, absent: float) -> Array:
    """Return the mean of the finite bounds in each aggregate."""
    counts = T.T @ (finite := np.isfinite(bounds))
    return np.where(counts > 0, T.T @ np.where(finite, bounds, 0) * reciprocal(counts), absent)
