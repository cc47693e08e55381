"""The same problem by every route: `solve`, a sweep, two stages and the extensive form."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

import pysave
from pysave import Discrete, Problem
from tests.oracles import assert_solves_mixed, monotone, planted_mixed


def by_every_route(M, q, lower=None, upper=None):
    """Return whether each route solved it, and its z. Both outcomes of ω give the same rows."""
    plain = Problem.from_lcp(M, q, lower=lower, upper=upper)
    twice = Problem.from_lcp(M, q, lower=lower, upper=upper, omega=Discrete([0, 0]), dq=[q])
    answers = [pysave.solve(plain), pysave.solve(twice)]
    routes = [(result.status == "solved", result.z) for result in answers]
    for first in ([], [0], range(len(q))):
        sweep = pysave.solve_scenarios(twice, first_stage=first)
        routes.append((sweep.status == "solved", sweep.z[1]))
    whole = pysave.solve(pysave.extensive_form(twice, [0]))
    return [*routes, (whole.status == "solved", whole.z[: len(q)])]


@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_one_solution_in_any_units(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 9)
    M, q, lower, upper = planted_mixed(monotone("general", n, rng).toarray() + np.eye(n), rng)
    rows, columns = 10 ** rng.uniform(-4, 4, (2, n))
    routes = by_every_route(rows[:, None] * M * columns, rows * q, lower / columns, upper / columns)
    for solved, z in routes:
        assert solved
        assert_solves_mixed(M, q, lower, upper, z * columns, exact=False)
        assert_allclose(z * columns, routes[0][1] * columns, atol=1e-7)


@pytest.mark.parametrize(("constant", "solved"), [(1e-17, True), (1e-9, False)])
def test_constraint_whose_constant_is_a_rounded_zero(constant, solved):
    # Minimise x₀ + 2x₁ with x₀ + x₁ ≥ 1 and x₁ ≤ −constant.
    G = np.array([[1, 1], [0, -1]])
    M = np.block([[0 * G, -G.T], [G, 0 * G]])
    for verdict, z in by_every_route(M, [1, 2, -1, -constant]):
        assert verdict == solved
        assert not solved or z[:3] == pytest.approx([1, 0, 1])


def test_a_point_that_runs_off_is_no_solution():
    # z₀ − z₁ = 1 and z₁ − z₀ = 1 hold to a share of their terms where z is large enough.
    M, q = np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 1]]), [-1, -1, -1]
    assert not any(solved for solved, _ in by_every_route(M, q, lower=-np.inf))
    twice = Problem.from_lcp(M, q, lower=-np.inf, omega=Discrete([0, 0]), dq=[q])
    for first in ([], [2]):
        sweep = pysave.solve_scenarios(twice, first_stage=first, x0=[1e12, 1e12, 1])
        assert not sweep.solved.any()


@pytest.mark.parametrize("seed", range(3))
def test_a_monotone_lcp_stated_as_an_equation(seed):
    # Newton's method meets singular matrices here, and pivoting does not reach this order.
    rng = np.random.default_rng(seed)
    G = rng.normal(size=(3, 1200))
    G = sparse.diags_array([G[0], G[1, 1:], G[2, 30:]], offsets=[0, 1, 30])
    u, y, slack, reduced = rng.uniform(0, 1, (4, 1200))
    M, q = sparse.block_array([[None, -G.T], [G, None]]), np.r_[G.T @ y + reduced, slack - G @ u]
    eye = sparse.eye_array(2400)
    z, _ = pysave.lcp_pair(pysave.solve(Problem(M + eye, -q, eye - M), solver="newton").x)
    assert np.abs(np.minimum(z, M @ z + q)).max() < 1e-7


@pytest.mark.parametrize("huge", [1e9, 1e20, 1e30])
def test_a_huge_constant_and_a_far_bound_do_not_pull_the_answer_out(huge):
    M = np.array([[1, 1, -1, 0], [1, 1, -1, 0], [-1, -1, 1, 0], [0, 1, 0, 1.0]])
    lcp = M, np.array([2.5, 2.25, huge, 0.5]), np.array([-2.75, -np.inf, 0, 0]), np.full(4, np.inf)
    lcp[3][0] = 1e9
    for solved, z in by_every_route(*lcp):
        assert solved
        assert_allclose(z, [-2.75, 0.5, 0, 0], atol=1e-9)
    far = Problem.from_lcp(*lcp[:2], lower=lcp[2], upper=lcp[3])
    stopped = pysave.solve(far, x0=[1e9, -1e9 - 2.25, 0, 1e9 + 1.75], time_limit=0)
    assert stopped.status != "solved"
