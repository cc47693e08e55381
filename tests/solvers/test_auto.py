from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysave
from pysave import InputError, Problem
from pysave.checks._outcome import Outcome, Stop
from pysave.library import example
from pysave.solvers._table import SOLVERS
from tests.oracles import orthant_minima, rootless, transport


def gaussian(n, seed):
    rng = np.random.default_rng(seed)
    (A, B), x = rng.normal(size=(2, n, n)), rng.normal(size=n)
    return A, A @ x - B @ np.abs(x), B


def test_what_runs():
    lcp = Problem.from_lcp([[2, 1], [1, 2]], [-4, 1])
    assert pysave.solve(example("4.3")).solver == "ipopt"
    assert pysave.solve(lcp).solver == "newton"
    assert pysave.solve(lcp, "ev").solver == "ipopt"
    assert pysave.solve(lcp, options={"mu_strategy": "adaptive"}).solver == "ipopt"
    assert pysave.solve(example("4.1"), options={"effort": 1}).solver == "newton"
    with pytest.raises(InputError, match="Ipopt refuses efort"):
        pysave.solve(lcp, options={"efort": 1})


def test_a_large_problem_goes_to_the_native_solver_unless_ipopt_is_asked_for():
    assert pysave.solve(example("4.4", n=500), samples=500).solver == "ipopt"
    large = example("4.4", n=1200)
    result = pysave.solve(large)
    assert (result.status, result.solver) == ("solved", "newton")
    assert_allclose(result.x, 1)
    assert pysave.solve(large, options={"mu_strategy": "adaptive"}).solver == "ipopt"
    assert pysave.solve(large, finish=False).solver == "ipopt"
    for n, solver in ((50, "ipopt"), (300, "newton")):
        A = 4 * np.eye(n) + 1 / n
        result = pysave.solve(Problem(A, np.full(n, 4.0)))
        assert result.solver == solver
        assert_allclose(result.x, 1)


def test_ipopt_follows_a_search_that_misses_the_root_of_a_large_problem(monkeypatch):
    def idle(request):
        return Outcome(request.start, Stop.CONVERGED, None, 0, [])

    monkeypatch.setitem(SOLVERS, "newton", replace(SOLVERS["newton"], run=idle))
    result = pysave.solve(example("4.4", n=1200))
    assert (result.status, result.solver) == ("solved", "newton+ipopt")
    assert_allclose(result.x, 1)


def test_the_search_goes_on_where_ipopt_ends():
    solvers = set()
    for seed in range(5):
        A, b, B = gaussian(30, seed)
        result = pysave.solve(Problem(A, b, B))
        assert (result.status, result.x0) == ("solved", None)
        assert_allclose(A @ result.x - B @ np.abs(result.x), b, atol=1e-9)
        solvers.add(result.solver)
    assert "ipopt+newton" in solvers


@pytest.mark.parametrize("seed", range(5))
def test_the_best_minimum(seed):
    problem, equations = rootless(6, seed)
    assert_allclose(pysave.solve(problem).objective, orthant_minima(equations)[0][0])


@pytest.mark.parametrize("formulation", ["erm", "erm-sampled", "ev", "ev-bilinear", "ev-mpec"])
def test_transport_prices(formulation):
    M, q, names = transport()
    result = pysave.solve(Problem.from_lcp(M, q, names=names), formulation)
    assert (result.status, result.formulation) == ("solved", formulation)
    assert_allclose([result.values[f"price[{j}]"] for j in "xyz"], [0.225, 0.153, 0.126])


def test_a_sweep_finds_hard_roots():
    A, b, B = zip(*(gaussian(30, seed) for seed in range(20)), strict=True)
    assert pysave.solve_scenarios(Problem.from_scenarios(A, b, B)).solved.all()


def test_a_failure_of_ipopt_is_called_one():
    options = {"diverging_iterates_tol": 1e-3}
    result = pysave.solve(example("4.3"), solver="ipopt", options=options, finish=False)
    assert result.status == "failed"
    assert "diverg" in result.message


@pytest.mark.parametrize("solver", ["auto", "ipopt", "newton", "smoothing-gradient"])
@pytest.mark.parametrize(("A", "b"), [(0.5, 1e160), (1e200, 1e-200), (3, 1e308)])
def test_numbers_whose_squares_overflow(A, b, solver):
    with pytest.raises(InputError, match="squares overflow"):
        pysave.solve(Problem([[A]], [b]), solver=solver)


@pytest.mark.parametrize("solver", ["auto", "ipopt", "newton"])
def test_the_largest_numbers_that_the_error_allows(solver):
    result = pysave.solve(Problem([[3]], [9e149]), solver=solver)
    assert (result.status, result.x[0]) == ("solved", pytest.approx(4.5e149))
