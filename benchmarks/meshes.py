"""The default call on meshes: an equation, and obstacles beside a plain active-set method."""

from functools import partial, reduce
from pathlib import Path

import numpy as np
from common import faster, growth, in_turn, peak_gb, row, timed
from scipy import sparse
from scipy.sparse.linalg import bicgstab, cg

import pysave


def laplacian(m, d, conductivity=None):
    """Return the (2d + 1)-point matrix of −div(k grad u) on mᵈ points, not divided by h²."""
    eye, step = sparse.eye_array(m), sparse.eye_array(m + 1, m) - sparse.eye_array(m + 1, m, k=-1)
    G = sparse.vstack(
        [reduce(sparse.kron, [step if k == axis else eye for k in range(d)]) for axis in range(d)]
    ).tocsr()
    G.eliminate_zeros()
    k = np.ones(G.shape[0]) if conductivity is None else abs(G) @ conductivity / 2
    return sparse.csr_array(G.T @ sparse.diags_array(k) @ G)


def waves(m, d, frequency=9.2):
    return reduce(np.kron, [np.sin(frequency * np.arange(1, m + 1) / (m + 1))] * d)


def obstacle(m, d):
    """Return M, q, lower and upper."""
    s = waves(m, d)
    return laplacian(m, d), np.full(m**d, -1 / (m + 1) ** 2), s**3, s**2 + 0.2


def variants(m, d):
    """Yield other obstacles by name."""
    M, q, lower, upper = obstacle(m, d)
    yield "one side", (M, q, lower, upper + np.inf)
    k = np.where(waves(m, d, 14) > 0, 100.0, 1.0)
    yield "coefficients that jump by 100", (laplacian(m, d, k), q, lower, upper)
    rows = 10 ** np.random.default_rng(0).uniform(-3, 3, q.size)
    yield "scaled rows", (sparse.csr_array(sparse.diags_array(rows) @ M), rows * q, lower, upper)
    upwind = sparse.kron(
        sparse.eye_array(m ** (d - 1)), sparse.eye_array(m) - sparse.eye_array(m, k=-1), "csr"
    )
    wind = sparse.diags_array(20 * (1 + waves(m, d, 5)) / (m + 1))
    yield "convection", (sparse.csr_array(M + wind @ upwind), q, lower, upper)


def by_scipy(M, q, lower, upper, krylov=cg):
    """The primal-dual active-set method, with each solve started from the last point."""
    z, before, diagonal = np.clip(0, lower, upper), None, M.diagonal()
    while True:
        trial = z - (M @ z + q) / diagonal
        sides = (trial >= upper).astype(int) - (trial <= lower)
        if np.array_equal(sides, before):
            return z
        free, before, start = sides == 0, sides, z
        z = np.where(free, 0, np.clip(trial, lower, upper))
        z[free] = krylov(M[free][:, free], -(M @ z + q)[free], start[free], rtol=1e-10)[0]


def by_pysave(M, q, lower, upper):
    result = pysave.solve(pysave.Problem.from_lcp(M, q, lower=lower, upper=upper))
    assert result.status == "solved"
    return result.z


def compared(case, lcp, least=0, repeat=1, krylov=cg):
    ours, z = timed(partial(by_pysave, *lcp), repeat)
    theirs, expected = timed(partial(by_scipy, *lcp, krylov), repeat)
    assert np.abs(z - expected).max() < 1e-6
    faster(f"{case}, against active sets with SciPy's {krylov.__name__}", ours, theirs, least)


def default_call():
    for m, d, most in ((20, 3, 2), (300, 2, 2), (60, 3, 2)):
        A = laplacian(m, d) + 2 * sparse.eye_array(m**d)
        x = np.random.default_rng(0).normal(size=m**d)
        solve = partial(pysave.solve, pysave.Problem(A, A @ x - np.abs(x)))
        assert np.abs(solve().x - x).max() < 1e-6
        times = in_turn(partial(solve, solver="newton"), solve)
        growth(f"An equation on {m}^{d} points: the default call against `newton`", *times, most)


def obstacles():
    compared("An obstacle on 50³ points", obstacle(50, 3), 1, repeat=3)
    compared("An obstacle on 500² points", obstacle(500, 2), 5)


def other_obstacles():
    for name, lcp in variants(50, 3):
        if name == "scaled rows":  # on which unpreconditioned iterations get nowhere
            plain, scaled = in_turn(partial(by_pysave, *obstacle(50, 3)), partial(by_pysave, *lcp))
            growth("50³ points with scaled rows, against plain ones", plain, scaled, 2)
        else:
            compared(
                f"50³ points with {name}", lcp, krylov=bicgstab if name == "convection" else cg
            )


def bratu(m, d):
    """Return −Δu = 6·exp(u) between 0 and a wavy ceiling."""
    M, load = laplacian(m, d), 6 / (m + 1) ** 2
    return pysave.Problem.from_mcp(
        lambda u: M @ u - load * np.exp(u),
        m**d,
        jacobian=lambda u: M - sparse.diags_array(load * np.exp(u)),
        upper=0.2 + 0.1 * waves(m, d),
    )


def nonlinear_mesh():
    seconds, result = timed(partial(pysave.solve, bratu(50, 3)), 1)
    figure = f"{result.status} in {seconds:.3g} s"
    row("Bratu's problem under a ceiling, 50³ points", figure, "solved", result.status == "solved")


def large_obstacle():
    code = f"import sys; sys.path.append({str(Path(__file__).parent)!r}); import meshes"
    seconds, used = timed(lambda: peak_gb(f"{code}; meshes.by_pysave(*meshes.obstacle(100, 3))"), 1)
    figure = f"{used:.2f} GB ({seconds:.3g} s)"
    row("An obstacle on 100³ points: peak memory", figure, "< 3 GB", used < 3)


CASES = default_call, obstacles, other_obstacles, nonlinear_mesh, large_obstacle
