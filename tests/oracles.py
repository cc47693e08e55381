"""Answers that owe nothing to the code under test, and the problems that several tests share."""

import itertools
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import optimize, sparse, stats

import pysave

ROOT = Path(__file__).parents[1]
HUNG = 900  # seconds; ends a hang, and is far beyond what a busy machine needs for any one step

# Example 4.3 under the exact expectation, from bounded least squares on all 1,024 orthants.
MINIMUM_4_3 = 0.008438395126786
X_4_3 = np.array(
    [
        [1.0892014548, 1.0734077690, 1.0338803162, 1.0698945915, 1.0656613896],
        [0.8584204167, 0.8849760743, 0.9017543570, 0.9832916917, 0.9999211963],
    ]
).ravel()


def outside_data(name):
    """Return a folder of other people's data, which CONTRIBUTING.md lists."""
    if not (folder := os.environ.get("PYSAVE_TEST_DATA")):
        pytest.skip("PYSAVE_TEST_DATA, the folder of outside data, is not set")
    path = ROOT / folder / name  # an absolute folder replaces ROOT
    if not path.exists():
        pytest.skip(f"PYSAVE_TEST_DATA has no folder {name}")
    return path


def siconos_lcp(name):
    words = (outside_data("lcp") / f"lcp_{name}.dat").read_text().split()
    n = int(words[0])
    numbers = np.array(words[6 : 6 + n * n + n], dtype=float)
    return numbers[: n * n].reshape(n, n).T, numbers[n * n :]


def assert_solves_lcp(M, q, x, tol=1e-7):
    z, _ = pysave.lcp_pair(x)
    w = M @ z + q
    assert np.abs(np.minimum(z, w)).max() <= tol * max(1, np.abs(q).max())


def plain_sum(equations, x, weights=None, mu=0.0):
    """Average ‖Ax − B|x| − b‖² over dense triples (A, b, B)."""
    psi = np.sqrt(x * x + mu)
    return np.average(
        [np.sum((A @ x - B @ psi - b) ** 2) for A, b, B in equations], weights=weights
    )


def orthant_minima(equations):
    """Return (F, x) on each orthant for equally likely triples, the best first."""
    A, B = (np.vstack([e[k] for e in equations]) for k in (0, 2))
    b = np.concatenate([e[1] for e in equations])
    minima = []
    for signs in itertools.product([-1.0, 1.0], repeat=A.shape[1]):
        t = optimize.nnls(A * signs - B, b)[0]
        minima.append((plain_sum(equations, t * signs), t * signs))
    return sorted(minima, key=lambda minimum: minimum[0])


def rootless(n, seed, noise=0.2):
    """Return a problem without a root, and two scenarios that have the same objective."""
    rng = np.random.default_rng(seed)
    A, b = rng.uniform(-1, 1, (n, n)), rng.uniform(-2, 2, n)
    dA, db = rng.uniform(-noise, noise, (n, n)), rng.uniform(-noise, noise, n)
    problem = pysave.Problem.affine(A, b, omega=stats.norm(), dA=[dA], db=[db])
    return problem, [(A + w * dA, b + w * db, np.eye(n)) for w in (-1, 1)]


def planted(n, seed, *, general=False, zeros=0, count=3):
    """Return scenarios of unequal probability that share one root, and that root."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-2, 2, n)
    x[:zeros] = 0
    A = rng.uniform(-1, 1, (count, n, n)) + 2 * n * np.eye(n)
    B = rng.uniform(-1, 1, (count, n, n)) if general else np.array([np.eye(n)] * count)
    p = rng.dirichlet(np.full(count, 3))
    return pysave.Problem.from_scenarios(A, A @ x - B @ np.abs(x), B, probabilities=p), x


def python(*arguments, **options):
    command = [sys.executable, *map(str, arguments)]
    options = {"capture_output": True, "encoding": "utf-8", "timeout": HUNG, **options}
    return subprocess.run(command, check=False, **options)


def bimatrix_game(m, k, seed, *, ties=False):
    """Return (M, q) for positive losses. Small whole numbers make the game degenerate."""
    rng = np.random.default_rng(seed)
    P, Q = rng.integers(1, 5, (2, m, k)) if ties else rng.uniform(1, 10, (2, m, k))
    return np.block([[np.zeros((m, m)), P], [Q.T, np.zeros((k, k))]]), -np.ones(m + k)


def linear_program(m, k, seed, *, ties=False):
    """Return (M, q) for min cᵀu with Gu ≥ h and u ≥ 0, and the optimal value from HiGHS."""
    rng = np.random.default_rng(seed)
    if ties:
        G = rng.integers(-2, 3, (m, k)).astype(float)
        G[m // 2 :] = -G[: m - m // 2]  # equalities, as pairs of rows
        u, y, slack, reduced = (rng.integers(0, 2, size) for size in (k, m, m, k))
        slack = 0 * slack
    else:
        G = rng.normal(size=(m, k))
        u, y, slack, reduced = (rng.uniform(0, 1, size) for size in (k, m, m, k))
    h, c = G @ u - slack, G.T @ y + reduced
    M = np.block([[np.zeros((k, k)), -G.T], [G, np.zeros((m, m))]])
    return M, np.r_[c, -h], optimize.linprog(c, -G, -h).fun


def write_hdf5_mat(path, arrays):
    """Write the layout of MATLAB's v7.3. An entry that is a shape makes an unwritten array."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            if isinstance(array, tuple):
                node = file.create_dataset(name, array, float, chunks=True)
            elif hasattr(array, "indptr"):
                node = file.create_group(name)
                node.update(data=array.data, ir=array.indices, jc=array.indptr)
                node.attrs["MATLAB_sparse"] = array.shape[0]
            else:
                node = file.create_dataset(name, data=np.atleast_2d(array).T)
            node.attrs["MATLAB_class"] = np.bytes_("double")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def transport():
    """Return (M, q, names) of GAMS's transmcp with fixed demand. Its prices are published."""
    cost = 0.09 * np.array([2.5, 1.7, 1.8, 2.5, 1.8, 1.4])
    G = np.r_[-np.kron(np.eye(2), np.ones(3)), np.kron(np.ones(2), np.eye(3))]
    M = np.block([[np.zeros((6, 6)), -G.T], [G, np.zeros((5, 5))]])
    names = [f"ship[{i},{j}]" for i in "ab" for j in "xyz"] + ["rent[a]", "rent[b]"]
    return M, np.r_[cost, 350, 600, -325, -300, -275], names + [f"price[{j}]" for j in "xyz"]


def bounded_program(seed, n=6):
    """Return (M, q, lower, upper) with every kind of bound, and z from bounded least squares."""
    rng = np.random.default_rng(seed)
    G, h = rng.normal(size=(2 * n, n)), 4 * rng.normal(size=2 * n)
    kinds = [(0, np.inf), (-np.inf, np.inf), (1, 2), (-np.inf, 0), (0, 0.5), (-1e12, 0.3), (2, 2)]
    lower, upper = np.array([kinds[(seed + k) % 7] for k in range(n)]).T
    free, z = lower < upper, lower.copy()
    rest = h - G[:, ~free] @ lower[~free]
    z[free] = optimize.lsq_linear(G[:, free], rest, (lower[free], upper[free]), "bvls").x
    return G.T @ G, -G.T @ h, lower, upper, z


def monotone(kind, n, rng):
    """Return a sparse monotone matrix, which as a rule is singular."""
    G, S = (
        sparse.random_array(shape, density=min(1, 3 / n), rng=rng, data_sampler=rng.standard_normal)
        for shape in ((n, n // 3), (n, n))
    )
    parts = {"symmetric": G @ G.T, "skew": S - S.T, "general": G @ G.T + S - S.T}
    return sparse.csr_array(parts[kind])


def planted_mixed(M, rng):
    """Return M, q, lower and upper, with every kind of bound and a degenerate solution."""
    n, inf = M.shape[0], np.inf
    kinds, c = rng.integers(6, size=n), rng.normal(size=n)
    lower = np.choose(kinds, [c, 0, c, -inf, -inf, c])
    upper = np.choose(kinds, [c + 1, inf, inf, c, inf, c])
    z = np.clip(rng.normal(size=n), lower, upper)
    w = np.select([z == lower, z == upper], [1, -1]) * rng.random(n) * (rng.random(n) < 0.7)
    return M, w - M @ z, lower, upper


def assert_solves_mixed(M, q, lower, upper, z, *, exact=True):
    """`exact` asks that z is on its bound to the last bit wherever w is not 0."""
    w = M @ z + q
    assert np.abs(z - np.clip(z - w, lower, upper)).max() < 1e-7
    assert not exact or ((z == lower) | (z == upper) | (np.abs(w) < 1e-7)).all()
