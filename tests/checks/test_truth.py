from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import io, sparse, stats

import pysave
from pysave import Discrete, InputError, Problem
from tests.checks.exact import false_claims
from tests.oracles import outside_data

INF = np.inf


def answers(problem):
    return [finding["answer"] for finding in pysave.diagnose(problem).to_dict().values()]


@pytest.mark.parametrize("start", range(0, 100, 25))
def test_no_claim_contradicts_rational_arithmetic(start):
    said = Counter()
    assert not [(s, claim) for s in range(start, start + 25) for claim in false_claims(s, said)]
    assert said["counted"] > 15
    assert said["answered"] > 8 * said["unknown"]


def test_a_case_on_which_active_set_steps_cycle_among_rough_solutions():
    assert not list(false_claims(1658, Counter()))


@pytest.mark.parametrize("solver", ["ipopt", "newton"])
@pytest.mark.parametrize(
    ("problem", "start"),
    [
        (Problem([[2, 0], [0, 0.5]], [1e6, 1e-6]), "This equation has no root."),
        (Problem.from_lcp([[1, 0], [0, -1]], [-1e6, -1e-6]), "This LCP has no solution."),
        (Problem.from_lcp([[0]], [1], lower=-INF, upper=3), "This LCP has no solution."),
    ],
)
def test_the_lack_of_a_root_comes_first(problem, start, solver):
    result = pysave.solve(problem, solver=solver)
    assert result.status == "global_minimum"
    assert result.message.startswith(start)


@pytest.mark.parametrize(
    "problem",
    [
        Problem.from_scenarios([[[2]], [[2]]], [[1], [2]], probabilities=[1, 1e-20]),
        Problem.from_scenarios([[[2]], [[3]]], [[1], [1]], probabilities=[1, 1e-40]),
        Problem.affine([[2]], [1], omega=Discrete([0, 1], [1, 1e-30]), dA=[[[1]]]),
        Problem.from_function(lambda w: ([[2]], 1 + w), omega=Discrete([0, 1], [1, 1e-30])),
    ],
)
def test_a_rare_scenario_counts(problem):
    assert "no one x serves" in pysave.solve(problem).message
    assert answers(problem)[2] == "no"
    assert not len(pysave.all_solutions(problem))


def test_a_root_in_odd_units_is_not_ruled_out():
    problem = Problem([[0, 1], [2e9, 2]], [1, -1], [[1e9, 0], [0, 1]])
    assert pysave.solve(problem, "ev-mpec", solver="ipopt").status in ("solved", "failed")
    assert_allclose(pysave.solve(problem, "ev-mpec").x, [-2e-9, 3])
    assert_allclose(pysave.all_solutions(problem), [[-2e-9, 3]])


@pytest.mark.parametrize("scale", [1e-12, 1e12, 1e16])
def test_an_lcp_at_any_scale(scale):
    problem = Problem.from_lcp(scale * np.array([[2, 1], [1, 2]]), [-scale, 2 * scale])
    assert_allclose(pysave.solve(problem).z, [0.5, 0])
    assert_allclose(pysave.lcp_pair(pysave.all_solutions(problem))[0], [[0.5, 0]])
    assert answers(problem) == ["yes"] * 4


def test_roots_are_counted_near_a_singular_orthant():
    e = 2.0**-27
    assert_allclose(pysave.all_solutions(Problem([[2, 1], [1, 2 + e]], [2, 2 + e])), [[1, 1]])
    e = 2.0**-30
    problem = Problem([[2, -1], [1, -e]], [0, -e])
    assert_allclose(
        pysave.all_solutions(problem), [[-e / (4 - 3 * e), -3 * e / (4 - 3 * e)], [1, 1]]
    )
    assert answers(problem)[:2] == ["yes", "no"]


def test_a_root_that_rounding_makes_is_left_undecided():
    problem = Problem([[1, 1], [1, 1 + 2.0**-52]], [1, 2], np.zeros((2, 2)))
    with pytest.raises(InputError, match="cannot decide"):
        pysave.all_solutions(problem)
    assert answers(problem)[:2] == ["unknown", "unknown"]
    assert not pysave.solve(problem).lower_bound


@pytest.mark.parametrize("seed", range(10))
def test_a_planted_root_on_kinks_is_listed_once(seed):
    rng = np.random.default_rng(seed)
    (A, B), x = rng.normal(size=(2, 6, 6)), np.r_[0, 0, rng.normal(size=4)]
    roots = pysave.all_solutions(Problem(A, A @ x - B @ np.abs(x), B))
    assert np.sum(np.abs(roots - x).max(axis=1) < 1e-6) == 1


def test_a_sampled_mean_proves_nothing():
    problem = Problem.from_function(lambda w: ([[0.5]], np.exp(2 * w) - 7.2), omega=stats.norm())
    assert answers(problem)[:3] == ["unknown", "unknown", "no"]


@pytest.mark.parametrize("equalities", [False, True])
@pytest.mark.parametrize("decades", [0, 3])
def test_transport_with_too_little_capacity(decades, equalities):
    rng, plants, markets = np.random.default_rng(0), 15, 20
    sent = sparse.kron(sparse.eye_array(plants), np.ones((1, markets)))
    G = sparse.vstack([-sent, sparse.kron(np.ones((1, plants)), sparse.eye_array(markets))])
    q = np.r_[rng.uniform(1, 5, G.shape[1]), np.full(plants, 1.3), -np.ones(markets)]
    rows, columns = (sparse.diags_array(10.0 ** rng.integers(0, decades + 1, q.size)) for _ in "rc")
    M = rows @ sparse.block_array([[None, -G.T], [G, None]]) @ columns
    lower = np.r_[np.zeros(q.size - markets), np.full(markets, -INF if equalities else 0)]
    problem = Problem.from_lcp(M, rows @ q, lower=lower)
    result = pysave.solve(problem, solver="newton", options={"max_iter": 2})
    assert result.message.startswith("This LCP has no solution.")


def test_a_mixed_lcp_is_diagnosed_in_its_own_terms():
    # w = 1 − z: z may rest at either bound, or at 1.
    problem = Problem.from_lcp([[-1]], [1], lower=-2, upper=3)
    found = [pysave.solve(problem, x0=x).z[0] for x in pysave.all_solutions(problem)]
    assert_allclose(sorted(found), [-2, 1, 3])
    assert answers(problem) == ["yes", "no", "yes", "yes"]
    assert "The LCP has 3 solutions" in pysave.diagnose(problem).unique.reason
    line = Problem.from_lcp([[0]], [0], lower=1, names=["price"])
    assert answers(line) == ["yes", "no", "yes", "no"]
    with pytest.raises(InputError, match=r"solutions are not isolated.*price = 1"):
        pysave.all_solutions(line)


def test_free_unknowns_do_not_count_against_the_limit():
    rng = np.random.default_rng(0)
    M, q = rng.normal(size=(50, 50)) + 20 * np.eye(50), rng.normal(size=50)
    problem = Problem.from_lcp(M, q, lower=np.r_[np.zeros(5), np.full(45, -INF)])
    assert_allclose(pysave.all_solutions(problem), [pysave.solve(problem).x])


def test_a_stall_on_stiff_data_is_no_minimum():
    data = io.loadmat(outside_data("sparse-lcp") / "bcsstk01.mat")
    problem = Problem(*Problem.from_lcp(data["M"], data["q"]).at())
    assert pysave.solve(problem, solver="ipopt").status in ("solved", "approximate")
