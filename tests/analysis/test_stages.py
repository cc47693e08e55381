import json

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pyomo.mpec import Complementarity, complements
from scipy import optimize, sparse, stats

import pysave
from pysave import Discrete, InputError, Problem
from pysave.linalg._arrowhead import Arrowhead

DEMANDS = Discrete([300, 350, 400, 450, 500])
PRICES = [60, 60, 60, 60.684932, 110.684932]


def investment_matrices(law=DEMANDS):
    M = [[0, 0, 0, -8760, 0], [0, 0, 0, 1, -1], [0, 0, 1, 0, 1], [1, -1, 0, 0, 0], [0, 1, -1, 0, 0]]
    return Problem.from_lcp(
        M,
        [90000, 60, 0, 0, 0],
        omega=law,
        dq=[[0, 0, -1, 0, 0]],
        lower=[0, 0, 0, 0, -np.inf],
        names=["k", "y", "d", "mu", "p"],
    )


def investment_model():
    m = pyo.ConcreteModel()
    m.a = pyo.Param(initialize=400, mutable=True)
    m.p, m.k, m.y, m.d, m.mu = (pyo.Var() for _ in range(5))
    m.builds = Complementarity(expr=complements(m.k >= 0, 8760 * m.mu <= 90000))
    m.runs = Complementarity(expr=complements(m.y >= 0, 60 - m.p + m.mu >= 0))
    m.buys = Complementarity(expr=complements(m.d >= 0, m.p - m.a + m.d >= 0))
    m.full = Complementarity(expr=complements(m.k >= m.y, m.mu >= 0))
    m.clears = pyo.Constraint(expr=m.y == m.d)
    return m


def test_the_published_investment():
    m = investment_model()
    for problem, first in (
        (investment_matrices(), ["k"]),
        (pysave.from_pyomo(m, uncertain={"a": DEMANDS}), [m.k]),
    ):
        sweep = pysave.solve_scenarios(problem, first_stage=first)
        assert (sweep.status, sweep.solved.all()) == ("solved", True)
        assert sweep.first_stage == pytest.approx({"k": 389.315068}, abs=1e-6)
        assert_allclose(sweep.values["p"], PRICES, atol=1e-6)
        whole = pysave.solve(pysave.extensive_form(problem, first)).values
        assert_allclose([whole["k"], whole["p@4"]], [389.315068, PRICES[4]], atol=1e-6)


def test_equalities_and_kinks_find_their_stage():
    m = investment_model()
    m.cost, m.spare = pyo.Var(), pyo.Var()
    m.left = pyo.Constraint(expr=m.spare == pysave.maximum(m.k - m.a + 60, 0))
    m.costs = pyo.Constraint(expr=m.cost == abs(m.k - 400) + abs(m.k - m.a))
    problem, a = pysave.from_pyomo(m, uncertain={"a": DEMANDS}), DEMANDS.values
    sweep = pysave.solve_scenarios(problem, first_stage=["k", "cost"])
    k = sweep.first_stage["k"]
    assert_allclose(sweep.values["spare"], np.maximum(k - a + 60, 0), atol=1e-8)
    cost = 400 - k + np.abs(k - a).mean()
    whole = pysave.solve(pysave.extensive_form(problem, ["k", "cost"]))
    assert_allclose([sweep.first_stage["cost"], whole.values["cost"]], cost)
    with pytest.raises(InputError, match="cannot be told"):
        pysave.solve_scenarios(problem, first_stage=["k", "p"])


def random_problem(seed, kind):
    """Return a problem with one solution, and a check of a sweep by plain arithmetic."""
    rng = np.random.default_rng(seed)
    n, count = rng.integers(2, 14), rng.integers(1, 6)
    (G, S, dM), (q, dq) = (
        rng.normal(size=(3, n, n)) * (rng.random((3, n, n)) < 0.15),
        rng.normal(size=(2, n)),
    )
    M, dM = G @ G.T + S - S.T + 3 * np.eye(n), dM / 9
    law, store = (
        Discrete(rng.uniform(-1, 1, count), rng.dirichlet(np.ones(count))),
        [np.array, sparse.csr_array][seed % 2],
    )
    lower, upper = rng.choice([0, -1, -np.inf], n), rng.choice([0.5, np.inf], n)
    problem = {
        "lcp": lambda: Problem.from_lcp(
            store(M), q, omega=law, dM=[dM], dq=[dq], lower=lower, upper=upper
        ),
        "affine": lambda: Problem.affine(store(M), -q, omega=law, dA=[dM], db=[-dq]),
        "function": lambda: Problem.from_function(
            lambda w: (store(M + w * dM), -q - w * dq), omega=law
        ),
    }[kind]()

    def error(sweep, first):
        Z = np.transpose(list(sweep.values.values()))
        W = Z @ M.T + q + sweep.omega * (Z @ dM.T + dq) - (kind != "lcp") * np.abs(Z)
        W[:, first] = law.probabilities @ W[:, first]
        rows = Z - np.clip(Z - W, lower, upper) if kind == "lcp" else W
        return max(np.abs(rows).max(), np.ptp(Z[:, first], axis=0).max(initial=0))

    return problem, rng.permutation(len(q))[: rng.integers(1, n)], error


@settings(max_examples=90)
@given(st.integers(0, 10**6), st.sampled_from(["lcp", "affine", "function"]))
def test_agrees_with_the_extensive_form_the_sweep_and_the_mean(seed, kind):
    problem, first, error = random_problem(seed, kind)
    sweep = pysave.solve_scenarios(problem, first_stage=first)
    assert sweep.status == "solved"
    assert error(sweep, first) < 1e-8
    whole = pysave.solve(pysave.extensive_form(problem, first), solver="newton").values
    assert sweep.first_stage == pytest.approx({k: whole[k] for k in sweep.first_stage}, abs=1e-7)
    assert error(pysave.solve_scenarios(problem, first_stage=[]), []) < 1e-7
    fixed = pysave.solve_scenarios(problem, first_stage=problem.names).first_stage
    assert fixed == pytest.approx(
        dict(pysave.solve(problem.mean(), solver="newton").values), abs=1e-7
    )


def capacity(count, seed):
    """Return a degenerate market, and its least cost from HiGHS."""
    rng = np.random.default_rng(seed)
    demand, build, run = rng.integers(0, 9, count) * 100.0, [8, 3, 3, 1], [1, 9, 9, 30]
    eye, ones = np.eye(4), np.ones((1, 4))
    G = np.block([[eye, -eye], [0 * ones, ones]])
    M = np.block([[np.zeros((8, 8)), -G.T], [G, np.zeros((5, 5))]])
    problem = Problem.from_lcp(
        M, np.r_[build, run, np.zeros(5)], omega=Discrete(demand), dq=[-np.eye(13)[12]]
    )
    rows = np.c_[np.tile(G[:, :4], (count, 1)), np.kron(np.eye(count), G[:, 4:])]
    cost = np.r_[build, np.tile(run, count) / count]
    least = optimize.linprog(cost, -rows, -np.outer(demand, np.eye(5)[4]).ravel()).fun
    return problem, np.r_[build, run], least


@pytest.mark.parametrize("seed", range(4))
def test_a_degenerate_market_needs_no_extensive_form(seed, monkeypatch):
    monkeypatch.setattr("pysave.solvers.native._plan._MOST_SEARCHED", 0)
    problem, costs, least = capacity(100, seed)
    sweep = pysave.solve_scenarios(problem, first_stage=range(4))
    assert sweep.status == "solved"
    assert_allclose(sweep.z[:, :8].mean(axis=0) @ costs, least)


def test_no_equilibrium_names_what_fails():
    law = Discrete([1, 1, -1, 1])  # in the third scenario, y ≥ 0 cannot bring its row up to 0
    problem = Problem.from_lcp([[1, 0], [0, -1]], [-1, 0], omega=law, dq=[[0, 1]], names=["k", "y"])
    sweep = pysave.solve_scenarios(problem, first_stage=["k"])
    assert (sweep.status, sweep.solved.any()) == ("infeasible", False)
    assert "2 (row of y)" in sweep.message


def test_limits_and_ctrl_c_keep_the_best_point(monkeypatch):
    problem = investment_matrices()
    for first in (None, ["k"]):
        sweep = pysave.solve_scenarios(problem, first_stage=first, time_limit=0)
        assert (sweep.status, sweep.solved.any()) == ("time_limit", False)

    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(Arrowhead, "factor", interrupt)
    with pytest.raises(KeyboardInterrupt) as stopped:
        pysave.solve_scenarios(problem, first_stage=["k"])
    assert stopped.value.finished.first_stage == pytest.approx({"k": 329.726}, abs=1e-3)


@pytest.mark.parametrize(
    ("first", "cause"),
    [(["muu"], "Did you mean 'mu'"), (["k", 0], "'k' twice"), ([5], "0 to 4"), ([True], "True")],
)
def test_bad_first_stages(first, cause):
    with pytest.raises(InputError, match=cause):
        pysave.solve_scenarios(investment_matrices(), first_stage=first)


def test_too_many_scenarios_are_refused():
    problem = investment_matrices(stats.norm(400, 50))
    with pytest.raises(InputError, match="fewer samples"):
        pysave.solve_scenarios(problem, first_stage=["k"], samples=10**8, keep_x=False)
    with pytest.raises(InputError, match="fewer samples"):
        pysave.extensive_form(problem, ["k"], samples=10**8)


def test_the_first_stage_settles():
    # With a uniform on (300, 500), E max(a − 60 − k, 0) = (440 − k)² / 400.
    k = 440 - np.sqrt(400 * 90000 / 8760)
    problem = investment_matrices(stats.uniform(300, 200))
    study = pysave.sample_study(problem, samples=[16, 256], first_stage=["k"], sampler="random")
    low, high = study.interval["k"].T
    assert low[1] < k < high[1]
    assert high[1] - low[1] < (high[0] - low[0]) / 2
    assert "10 of 10" in str(study)


def test_the_command(cli, tmp_path):
    pysave.save(investment_matrices(), file := tmp_path / "p.toml")
    status, out, _ = cli("scenarios", file, "--first-stage", "k", "--report", tmp_path / "r.html")
    assert status == 0
    assert ["k", "389.31507"] in map(str.split, out.splitlines())
    record = json.loads(cli("scenarios", file, "--first-stage", "0", "--json")[1])
    assert (record["status"], list(record["first_stage"])) == ("solved", ["k"])


def test_an_early_stop_keeps_a_sensible_decision():
    problem, *_ = capacity(200, 0)
    sweep = pysave.solve_scenarios(problem, first_stage=range(4), options={"max_iter": 5})
    assert sweep.status == "iteration_limit"
    assert max(sweep.first_stage.values()) < 1e5  # the demand is about 1,000


def test_a_pyomo_variable_is_a_key_but_a_mapping_fixes_nothing():
    m = investment_model()
    problem = pysave.from_pyomo(m, uncertain={"a": DEMANDS})
    sweep = pysave.solve_scenarios(problem, first_stage=[m.k])
    assert sweep.first_stage[m.k] == pytest.approx(389.315068)
    assert sweep.values[m.p][0] == pytest.approx(60)
    with pytest.raises(pysave.InputError, match="fixes no values"):
        pysave.solve_scenarios(problem, first_stage={"k": 380})


def test_large_dense_scenarios_agree_with_the_extensive_form():
    rng = np.random.default_rng(0)
    G, (q, dq) = rng.normal(size=(90, 90)), rng.normal(size=(2, 90))
    problem = pysave.Problem.from_lcp(G @ G.T + G - G.T, q, omega=DEMANDS, dq=[dq / 400])
    sweep = pysave.solve_scenarios(problem, first_stage=[0, 1, 2])
    whole = pysave.solve(pysave.extensive_form(problem, [0, 1, 2]))
    assert sweep.values["z[7]"] == pytest.approx([whole.values[f"z[7]@{s}"] for s in range(5)])
    assert sweep.first_stage == pytest.approx({k: whole.values[k] for k in sweep.first_stage})
