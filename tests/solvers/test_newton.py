import tracemalloc

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import io, linalg, sparse, stats

import pysave
from pysave import InputError, Problem
from pysave.bridge._components import uncollected
from pysave.library import example, family
from tests.oracles import (
    assert_solves_lcp,
    assert_solves_mixed,
    bimatrix_game,
    linear_program,
    monotone,
    orthant_minima,
    outside_data,
    planted,
    planted_mixed,
    rootless,
    siconos_lcp,
)


def solve(problem, **settings):
    return pysave.solve(problem, solver="newton", **settings)


def assert_finds_root(problem, **settings):
    result, (A, b, B) = solve(problem, **settings), problem.at()
    x = result.x
    assert result.status == "solved"
    assert (np.abs(A @ x - B @ np.abs(x) - b) <= 1e-9 * ((abs(A) + abs(B)) @ np.abs(x))).all()
    return result


def string(n):
    return sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n))


@pytest.mark.parametrize(("name", "root"), [("2.1", 1), ("4.1", [1, 3]), ("4.2", 1), ("4.4", 1)])
def test_the_papers_roots(name, root, capfd):
    result = solve(example(name), samples=50)
    assert result.status == "solved"
    assert_allclose(result.x, root, atol=1e-12)
    assert len(result.history) == result.iterations + 1
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("general", [False, True])
def test_scenarios_that_share_a_root_with_zeros(general):
    problem, root = planted(8, 1, general=general, zeros=3)
    assert_allclose(solve(problem).x, root, atol=1e-12)


def test_grid_and_dense_problems_take_few_steps():
    result = assert_finds_root(family("grid", 61**2))
    assert_allclose(result.x, (-1.0) ** np.arange(61**2), atol=1e-10)
    assert result.iterations < 8
    assert assert_finds_root(family("dense", 500)).iterations < 12


def test_sparse_problem_whose_factors_would_fill_in():
    n = 30_000
    A = sparse.random_array((n, n), density=5 / n, rng=0) + 6 * sparse.eye_array(n)
    x, dA = np.random.default_rng(0).uniform(-1, 1, n), sparse.eye_array(n) / 3
    assert_allclose(solve(Problem(A, A @ x - np.abs(x))).x, x, atol=1e-10)
    random = Problem.affine(A, A @ x - np.abs(x), omega=stats.norm(), dA=[dA], db=[dA @ x])
    assert_allclose(solve(random).x, x, atol=1e-10)


def test_direct_solves_take_over_where_iteration_fails():
    A = sparse.kronsum(string(50), string(50)) - 3.3 * sparse.eye_array(2500)  # indefinite
    x = np.random.default_rng(0).uniform(-1, 1, 2500)
    assert_finds_root(Problem(A, A @ x - 1e-4 * np.abs(x), 1e-4 * sparse.eye_array(2500)))


def test_front_of_contact_that_moves_one_node_a_step():
    M, t = string(3000), np.linspace(-1, 1, 3000)
    q = M @ (0.2 - t * t) + 1e-7
    result = solve(Problem.from_lcp(M, q))
    assert_solves_lcp(M, q, result.x, 1e-12)
    assert result.iterations < 300


@pytest.mark.parametrize("name", ["hard-ave", "hard-gave"])
@pytest.mark.parametrize("seed", range(4))
def test_hard_roots_in_any_units(name, seed):
    A, b, B = family(name, 100, seed=seed).at()
    rows, columns = 10 ** np.random.default_rng(seed).uniform(-6, 6, (2, 100))
    assert_finds_root(Problem(A, b, B))
    assert_finds_root(Problem(rows[:, None] * A * columns, rows * b, rows[:, None] * B * columns))


def test_hard_root_that_must_satisfy_a_random_row_too():
    rng = np.random.default_rng(0)
    (A, B, dA), x = rng.uniform(-1, 1, (3, 40, 40)), rng.uniform(-1, 1, 40)
    dA[3:] = 0
    problem = Problem.affine(A, A @ x - B @ np.abs(x), B, omega=stats.norm(), dA=[dA], db=[dA @ x])
    assert solve(problem).status == "solved"


@pytest.mark.parametrize(
    "name",
    "trivial Pang_isolated_sol deudeu CPS_1 CPS_2 CPS_4 CPS_5 mmc exp_murty ortiz".split(),  # noqa: SIM905
)
def test_lcps_from_elsewhere(name):
    M, q = siconos_lcp(name)
    result = solve(Problem.from_lcp(M, q))
    assert result.status == "solved"
    assert_solves_lcp(M, q, result.x)


def test_unsolvable_lcp_is_not_called_solved():
    result = solve(Problem.from_lcp(*siconos_lcp("Pang_isolated_sol_perturbed")))
    assert result.status == "global_minimum"
    assert result.lower_bound > 0


@pytest.mark.parametrize(
    ("M", "q", "z"),
    [
        ([[1]], [-9.8], [9.8]),
        (
            [[0, 0, -1, -1], [0, 0, 1, -2], [1, -1, 2, -2], [1, 2, -2, 4]],
            [2, 2, -2, -6],
            [2.8, 0, 0.8, 1.2],
        ),
        ([[1, 2, 0], [0, 1, 2], [2, 0, 1]], [-1, -1, -1], [1 / 3] * 3),
    ],
)
def test_lcps_that_trip_other_solvers(M, q, z):
    assert_allclose(pysave.lcp_pair(solve(Problem.from_lcp(M, q)).x)[0], z, atol=1e-12)


@pytest.mark.parametrize("ties", [False, True])
@pytest.mark.parametrize("shape", [(2, 3), (10, 10), (10, 50), (30, 30)])
def test_games_and_linear_programs(shape, ties):
    for seed in range(10):
        M, q = bimatrix_game(*shape, seed, ties=ties)
        assert_solves_lcp(M, q, solve(Problem.from_lcp(M, q)).x)
        M, q, value = linear_program(*shape, seed, ties=ties)
        x = solve(Problem.from_lcp(M, q)).x
        assert_solves_lcp(M, q, x)
        assert_allclose(q[: shape[1]] @ pysave.lcp_pair(x)[0][: shape[1]], value, atol=1e-7)


def test_large_sparse_linear_program():
    m, rng = 2500, np.random.default_rng(0)
    G = sparse.diags_array([rng.normal(size=m - k) for k in (0, 1, 30)], offsets=[0, 1, 30])
    u, y, slack, reduced = rng.uniform(0, 1, (4, m))
    M, q = sparse.block_array([[None, -G.T], [G, None]]), np.r_[G.T @ y + reduced, slack - G @ u]
    assert_solves_lcp(M, q, solve(Problem.from_lcp(M, q)).x)


@pytest.mark.parametrize("scale", [1e-12, 1, 1e12, 1e16])
def test_mixed_lcps_at_any_scale(scale):
    result = solve(Problem.from_lcp(scale * np.array([[2, 1], [1, 2]]), [-scale, 2 * scale]))
    assert result.status == "solved"
    assert_allclose(result.z, [0.5, 0], rtol=1e-12)
    rng = np.random.default_rng(0)
    for matrix in (monotone("general", 100, rng), rng.normal(size=(12, 12))):
        M, q, lower, upper = lcp = planted_mixed(matrix, rng)
        result = solve(Problem.from_lcp(scale * M, scale * q, lower=lower, upper=upper))
        assert result.status == "solved"
        assert_solves_mixed(*lcp, result.z)


def test_grid_in_a_box_takes_few_steps_and_one_from_its_solution():
    M = sparse.kronsum(string(50), string(50)) + sparse.eye_array(2500)
    q = np.random.default_rng(0).normal(size=2500)
    result = solve(Problem.from_lcp(M, q, lower=-0.2, upper=0.3))
    assert_solves_mixed(M, q, -0.2, 0.3, result.z)
    assert result.iterations < 8
    again = solve(Problem.from_lcp(M, q * (1 + 1e-6), lower=-0.2, upper=0.3), x0=result)
    assert (again.status, again.iterations) == ("solved", 1)


def test_bounded_scenarios_that_share_a_solution():
    rng = np.random.default_rng(0)
    M, q, lower, upper = planted_mixed(monotone("general", 30, rng) + sparse.eye_array(30), rng)
    z, dM = solve(Problem.from_lcp(M, q, lower=lower, upper=upper)).z, rng.normal(size=(30, 30))
    assert_solves_mixed(M, q, lower, upper, z)
    random = {"omega": stats.norm(), "dM": [dM], "dq": [-dM @ z]}
    result = solve(Problem.from_lcp(M, q, lower=lower, upper=upper, **random))
    assert result.status == "solved"
    assert_allclose(result.z, z, atol=1e-9)


@pytest.mark.parametrize("name", ["bcsstk01", "buck_converter", "capsules", "kaplas_tower"])
def test_sparse_lcps_from_elsewhere(name):
    data = io.loadmat(outside_data("sparse-lcp") / f"{name}.mat")
    M, q, lower = data["M"], data["q"].ravel(), np.where(data.get("free", 0), -np.inf, 0).ravel()
    result = solve(Problem.from_lcp(M, q, lower=lower))
    w = M @ result.z + q
    assert result.status == "solved"
    assert np.abs(np.where(result.z > lower, w, np.minimum(w, 0))).max() < 1e-8 * np.abs(q).max()


@pytest.mark.parametrize("seed", range(10))
def test_best_minimum_is_found_and_proved(seed):
    problem, equations = rootless(8, seed)
    result, (least, x) = solve(problem), orthant_minima(equations)[0]
    assert result.status == "global_minimum"
    assert_allclose(result.x, x, atol=1e-8)
    assert (1 - 1e-6) * least <= result.lower_bound <= least * (1 + 1e-12)


def test_flips_improve_a_problem_too_large_to_branch_on():
    # Nine independent parts, each small enough to enumerate.
    parts = [rootless(10, seed)[1] for seed in range(9)]
    joined = [
        (linalg.block_diag(*(e[0] for e in side)), np.concatenate([e[1] for e in side]))
        for side in zip(*parts, strict=True)
    ]
    problem = Problem.from_scenarios(*zip(*joined, strict=True))
    least = sum(orthant_minima(part)[0][0] for part in parts)
    first, searched = (solve(problem, options={"effort": effort}) for effort in (0, 1))
    assert searched.objective < 1.02 * least < first.objective
    assert searched.status == "local_minimum"
    assert "effort" in searched.message


def test_only_b_is_random():
    A, b, B = family("hard-gave", 30).at()
    result = solve(Problem.affine(A, b, B, omega=stats.norm(), db=[np.full(30, 1e4)]))
    assert result.status == "global_minimum"
    assert_allclose(A @ result.x - B @ np.abs(result.x), b, atol=1e-8)


def test_search_is_seeded():
    first, again, other = (solve(family("hard-gave", 100), seed=seed) for seed in (1, 1, 2))
    assert_array_equal(first.history.objective, again.history.objective)
    assert not np.array_equal(first.history.objective, other.history.objective)


def test_limits_return_the_best_point_seen():
    problem = family("hard-gave", 150)
    assert solve(problem, time_limit=0).status == "time_limit"
    result = solve(problem, options={"max_iter": 4})
    assert (result.status, result.iterations) == ("iteration_limit", 4)
    assert_allclose(result.objective, result.history.objective.min())


def test_bad_arguments():
    with pytest.raises(InputError, match="Did you mean 'effort'"):
        solve(example("4.1"), options={"efort": 2})
    with pytest.raises(InputError, match="cannot solve the formulation"):
        pysave.solve(example("4.1"), "ev", solver="newton")
    with pytest.raises(InputError, match="square"):
        family("grid", 10)


def test_the_data_are_freed_with_the_problem():
    """A reference cycle would hold them until the collector ran, which large arrays never cause."""
    A = 3 * np.eye(400) + 1e-3
    solve(Problem(A, np.ones(400)))  # so that imports are not counted
    with uncollected():
        tracemalloc.start()
        solve(Problem(A, np.ones(400)))
        held = tracemalloc.get_traced_memory()[0]
        tracemalloc.stop()
    assert held < A.nbytes / 2
