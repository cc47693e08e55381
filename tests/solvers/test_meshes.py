"""Obstacles on meshes, whose solutions are chosen first and the loads made to fit."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from scipy.sparse.linalg import spsolve

import pysave
from pysave import Problem
from pysave.linalg import _shifted
from pysave.linalg._krylov import preconditioned
from pysave.linalg._multigrid import coarsened, v_cycle


def diffusion(m, d, jump=1.0, wind=0.0):
    eye, step = sparse.eye_array(m), sparse.eye_array(m + 1, m) - sparse.eye_array(m + 1, m, k=-1)
    parts = [reduce(sparse.kron, [step if k == i else eye for k in range(d)]) for i in range(d)]
    G = sparse.vstack(parts, format="csr")
    k = np.where(abs(G) @ waves(m, d, 11) > 0, jump, 1)
    upwind = sparse.kron(sparse.eye_array(m ** (d - 1)), eye - sparse.eye_array(m, k=-1))
    M = sparse.csr_array(G.T @ sparse.diags_array(k) @ G + wind * upwind)
    M.eliminate_zeros()
    return M


def waves(m, d, frequency=8):
    return reduce(np.kron, [np.sin(frequency * np.arange(1, m + 1) / (m + 1))] * d)


def contact(m, d):
    """Return z, w and two smooth obstacles that z touches on some patches."""
    s = waves(m, d)
    z, below, above = 1 + s / 2, np.maximum(s - 0.4, 0), np.maximum(-s - 0.4, 0)
    lower, upper = z - np.maximum(0.4 - s, 0) ** 2, z + np.maximum(0.4 + s, 0) ** 2
    return z, (below - above) * 50 / m**2, lower, upper


def solved(M, z, w, lower, upper):
    result = pysave.solve(Problem.from_lcp(M, w - M @ z, lower=lower, upper=upper))
    assert result.status == "solved"
    assert_allclose(result.z, z, rtol=1e-8)
    return result


@pytest.fixture
def unfactored(monkeypatch):
    """Fail on any factor but that of a coarse level."""
    direct = _shifted.Shifted._direct.func

    def small(system):
        assert system.M.shape[0] < 5000
        return direct(system)

    monkeypatch.setattr(_shifted.Shifted, "_direct", property(small))


@pytest.mark.usefixtures("unfactored")
@pytest.mark.parametrize(("m", "d"), [(20, 3), (160, 2)])
@pytest.mark.parametrize("kind", [{}, {"jump": 100.0}, {"wind": 1.0}, {"jump": 100.0, "wind": 0.1}])
def test_two_obstacles_need_no_factor_and_few_steps(m, d, kind):
    assert solved(diffusion(m, d, **kind), *contact(m, d)).iterations <= 25


@pytest.mark.usefixtures("unfactored")
@pytest.mark.parametrize(("of_rows", "of_z", "wind"), [(3, 0, 0), (3, 0, 1), (3, 3, 0)])
def test_any_units(of_rows, of_z, wind):
    rng, (z, w, lower, upper) = np.random.default_rng(0), contact(20, 3)
    rows, unit = (10 ** rng.uniform(-digits, digits, z.size) for digits in (of_rows, of_z))
    M = sparse.diags_array(rows) @ diffusion(20, 3, wind=wind) @ sparse.diags_array(unit)
    solved(M, z / unit, rows * w, lower / unit, upper / unit)


def test_an_obstacle_on_one_side_of_some_points_and_others_fixed():
    z, w, lower, _ = contact(70, 2)
    free, fixed = np.arange(z.size) % 3 == 0, np.arange(z.size) % 500 == 1
    lower = np.where(free, -np.inf, np.where(fixed, z, lower))
    solved(diffusion(70, 2), z, np.maximum(w, 0) * ~free, lower, np.where(fixed, z, np.inf))


@pytest.mark.usefixtures("unfactored")
def test_a_nonlinear_obstacle():
    M, (z, w, lower, upper), load = diffusion(20, 3), contact(20, 3), 1 / 21**2
    q = w - M @ z + load * np.exp(z)
    problem = Problem.from_mcp(
        lambda u: M @ u - load * np.exp(u) + q,
        z.size,
        jacobian=lambda u: M - sparse.diags_array(load * np.exp(u)),
        lower=lower,
        upper=upper,
    )
    result = pysave.solve(problem)
    assert result.status == "solved"
    assert_allclose(result.z, z, rtol=1e-8)


def test_a_run_repeats_and_leaves_the_global_generator_alone():
    M, before = diffusion(160, 2), np.random.get_state()  # noqa: NPY002
    assert_array_equal(*(solved(M, *contact(160, 2)).z for _ in range(2)))
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002


@pytest.mark.parametrize("m", [40, 160])
def test_the_cycles_do_not_grow_with_the_mesh(m):
    M, r = diffusion(m, 2), np.ones(m * m)
    found = preconditioned(M, r, 1e-8, v_cycle(M, True), 10, True)
    assert_allclose(found, spsolve(M, r), rtol=1e-6)


def test_unknowns_that_nothing_ties_have_no_coarser_level():
    M = sparse.diags_array(np.arange(1.0, 1001), format="csr")
    assert coarsened(M, True) is None
    assert_allclose(v_cycle(M, True)(M.diagonal()), 1)


def test_contact_everywhere():
    z, _, _, upper = contact(70, 2)
    solved(diffusion(70, 2), z, np.ones(z.size), z, upper + 1)
