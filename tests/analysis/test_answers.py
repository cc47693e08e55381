"""A sweep's answers in the user's terms, against a market that is cleared by hand."""

import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyomo.mpec import Complementarity, complements
from scipy import stats

import pysave
from pysave import Discrete, InputError, Problem

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

CHANCE = np.array([0.7, 0.2, 0.1])
DEMAND = pd.DataFrame({"north": [10, 40, 80], "new york": [5, -2, 30]}, ["mild", "cool", "cold"])
OUTPUT = np.maximum(DEMAND.to_numpy(), 0)
PRICE = np.where(OUTPUT > 0, 20 + OUTPUT / 2, 0)
BILL = (PRICE * DEMAND.to_numpy()).sum(axis=1)


def market():
    m, towns = pyo.ConcreteModel(), list(DEMAND)
    m.output, m.price = pyo.Var(towns), pyo.Var(towns)
    m.demand = pyo.Param(towns, initialize=1, mutable=True)
    m.runs = Complementarity(
        towns, rule=lambda m, t: complements(m.output[t] >= 0, 20 + m.output[t] / 2 >= m.price[t])
    )
    m.clears = Complementarity(
        towns, rule=lambda m, t: complements(m.price[t] >= 0, m.output[t] >= m.demand[t])
    )
    m.paid = pyo.Expression(towns, rule=lambda m, t: m.price[t] * m.demand[t])
    m.bill = pyo.Expression(expr=sum(m.paid[:]))
    return m


def problem_of(law=None):
    return pysave.from_pyomo(market(), uncertain={"demand": law or Discrete(DEMAND, CHANCE)})


@pytest.fixture(scope="module")
def sweep():
    return pysave.solve_scenarios(problem_of())


@pytest.mark.parametrize("keep_x", [True, False])
def test_the_summary_is_of_z_and_weighs_by_probability(keep_x):
    summary = pysave.solve_scenarios(problem_of(), keep_x=keep_x).summary
    north = summary["price[north]"]
    assert north.mean == pytest.approx(0.7 * 25 + 0.2 * 40 + 0.1 * 60)
    assert north.std == pytest.approx(np.cov(PRICE[:, 0], aweights=CHANCE, bias=True) ** 0.5)
    assert [north.quantile(q) for q in (0.5, 0.8, 0.95)] == pytest.approx([25, 40, 60])
    assert_allclose(summary["price"].mean, CHANCE @ PRICE)
    assert_allclose(summary["price"].quantile([0, 1]), [PRICE.min(axis=0), PRICE.max(axis=0)])
    assert summary["price"].names == ("price[north]", "price[new york]")
    with pytest.raises(KeyError, match=r"Did you mean 'price\[north\]'"):
        summary["price[nrth]"]
    with pytest.raises(InputError, match="from 0 to 1"):
        north.quantile(95)


@pytest.mark.parametrize("keep_x", [True, False])
def test_expressions_take_each_scenarios_params(keep_x):
    sweep = pysave.solve_scenarios(problem_of(), keep_x=keep_x)
    assert sweep.summary["bill"].mean == pytest.approx(CHANCE @ BILL)
    assert sweep.summary["bill"].quantile(0.95) == pytest.approx(BILL[2])
    assert_allclose(sweep.summary["paid"].mean, CHANCE @ (PRICE * DEMAND.to_numpy()))
    assert "bill" in repr(sweep)
    if keep_x:
        assert_allclose(sweep.expressions["bill"], BILL)
        assert sweep["cold"].expressions["bill"] == pytest.approx(BILL[2])
        assert "bill" not in sweep.values


def test_a_result_has_its_expressions_at_the_mean_and_keeps_them_in_a_file(tmp_path):
    result = pysave.solve(problem_of())
    pysave.save_result(result, tmp_path / "r.json")
    for each in result, pysave.load_result(tmp_path / "r.json"):
        assert_allclose(each.expressions["paid"], result.values["price"] * (CHANCE @ DEMAND))


def test_the_mean_problem_has_its_expressions_at_the_mean():
    mean = CHANCE @ DEMAND
    for problem in problem_of().mean(), problem_of().mean().mean():
        assert_allclose(pysave.solve(problem).expressions["paid"], (20 + mean / 2) * mean)


def test_an_indexed_name_gives_its_members_and_is_no_key(sweep):
    assert_allclose(sweep.values["price"], PRICE)
    assert_allclose(sweep.values[market().price], PRICE)
    assert list(sweep.values) == list(sweep.names)
    names = ["b[1].x[1]", "b[1].x['a]b']", "b[2].x[1]", "bb[1]"]
    values = pysave.solve(Problem(2 * np.eye(4), [1, 2, 3, 4], names=names), solver="newton").values
    assert_allclose(values["b[1].x"], [1, 2])
    assert values.get("b") is None


@pytest.mark.parametrize("name", ["mean", "std", "negative", "zero", "positive", "quantile"])
def test_statistics_of_x_warn_where_there_is_a_z(sweep, name):
    with pytest.warns(UserWarning, match=r"sweep\.summary") as caught:
        sweep.quantile(0.5) if name == "quantile" else getattr(sweep, name)
    assert [warning.filename for warning in caught] == [__file__]


def test_x_keeps_its_value_and_no_output_warns(sweep, tmp_path):
    assert_array_equal(sweep.x, (sweep.z - sweep.w) / 2)
    assert_allclose(sweep.to_dict()["mean"], CHANCE @ sweep.x)
    for suffix in "json", "mat", "csv", "xlsx", "md":
        pysave.save_result(sweep, tmp_path / f"sweep.{suffix}")
    assert_allclose(sweep.to_frame()["mean"], CHANCE @ np.c_[OUTPUT, PRICE])


def test_z_and_w_are_those_of_a_projection_for_every_kind_of_bound():
    lower = np.tile([0, -np.inf, -1e12, -1, 0.5, -np.inf], 3)
    upper = np.tile([np.inf, np.inf, 0.25, 1, 0.5, 0], 3)
    points = np.random.default_rng(0).normal(0, 2, (20, 18))
    problem = Problem.from_lcp(
        np.eye(18), np.zeros(18), omega=Discrete(points), dq=-np.eye(18), lower=lower, upper=upper
    )
    sweep, z = pysave.solve_scenarios(problem), np.clip(points, lower, upper)
    assert_allclose([sweep.z, sweep.w], [z, z - points], atol=1e-9)
    assert_allclose(sweep.summary["z[15]"].quantile(0.3), np.quantile(z[:, 15], 0.3))


def test_z_and_w_take_the_room_of_one():
    q = np.linspace(-1, 1, 200)
    problem = Problem.from_lcp(np.eye(200), q, omega=stats.norm(0, 1e-3), dq=[np.ones(200)])
    pysave.solve_scenarios(problem, samples=8)
    tracemalloc.start()
    sweep = pysave.solve_scenarios(problem, samples=2048)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert sweep.solved.all()
    assert held < 1.25 * 8 * 200 * 2048


def test_one_scenario_is_a_result_that_a_model_takes(sweep, tmp_path):
    pysave.load_solution(m := market(), cold := sweep["cold"])
    assert [price.value for price in m.price.values()] == pytest.approx(PRICE[2])
    assert (cold.status, cold.residual < 1e-9) == ("solved", True)
    assert_array_equal([sweep[2].z, sweep[-1].z], [cold.z, cold.z])
    pysave.save_result(sweep["cool"], tmp_path / "cool.json")
    assert_allclose(pysave.load_result(tmp_path / "cool.json").w, [0, 20, 0, 2])
    with pytest.raises(KeyError, match="Did you mean 'cold'"):
        sweep["Cold"]
    with pytest.raises(IndexError, match="from 0 to 2"):
        sweep[3]
    with pytest.raises(InputError, match="keep_x=True"):
        pysave.solve_scenarios(problem_of(), keep_x=False)[0]


def test_a_scenario_after_a_first_stage_is_judged_by_its_own_rows():
    # y = E[ω] is decided first, and then u = y + ω.
    problem = Problem.from_lcp([[1, 0], [-1, 1]], [0, 0], omega=Discrete([1, 3]), dq=[[-1, -1]])
    second = pysave.solve_scenarios(problem, first_stage=[0])[1]
    assert_allclose([*second.z, second.residual], [2, 5, 0], atol=1e-9)


@pytest.mark.parametrize("keep_x", [True, False])
def test_a_failed_scenario_says_why_and_cannot_be_loaded(keep_x):
    # 0 ≤ z ⊥ ωz − 1 ≥ 0 has no solution for ω < 0.
    law = Discrete(pd.Series([1, -1, 2], name="slope"))
    problem = Problem.from_lcp([[0]], [-1], omega=law, dM=[[[1]]])
    sweep = pysave.solve_scenarios(problem, keep_x=keep_x)
    reason = sweep.to_dict()["reasons"]["1"]
    assert "solution" in reason
    assert sweep[1].status == "failed"
    assert sweep[1].message == f"Scenario 1 failed, at slope = -1. {reason}"
    assert sweep[1].message in repr(sweep)
    assert sweep.summary["z[0]"].mean == pytest.approx(0.75)
    with pytest.raises(InputError, match="Scenario 1 failed"):
        pysave.load_solution(market(), sweep[1])


def test_a_sweep_of_a_function_can_be_pickled():
    problem = Problem.from_function(lambda w: ([[2]], w), omega=Discrete([1, 3]))
    copy = pickle.loads(pickle.dumps(pysave.solve_scenarios(problem)))
    assert (copy.summary["x[0]"].mean, copy[1].x[0]) == pytest.approx((2, 3))


@pytest.mark.parametrize(
    "labels",
    [
        ["new york", "north"],
        ["New_York", "NORTH"],
        ["demand[new york]", "demand[north]"],
        [("demand", "new york"), ("demand", "north")],
    ],
)
def test_the_columns_of_a_discrete_law_go_by_label(labels):
    problem = problem_of(Discrete(DEMAND.iloc[:, ::-1].set_axis(labels, axis=1), CHANCE))
    assert problem.parameters == ("demand[north]", "demand[new york]")
    assert_allclose(pysave.solve_scenarios(problem).values["price"], PRICE)


def test_labels_that_do_not_place_every_column():
    for labels in [0, 1], ["north", "nyc"]:
        problem = problem_of(Discrete(DEMAND.set_axis(labels, axis=1)))
        assert_array_equal(pysave.solve_scenarios(problem).omega, DEMAND)
    with pytest.warns(UserWarning, match="order decides"):
        problem_of(Discrete(DEMAND.set_axis(["a", "b"], axis=1)))
    with pytest.raises(InputError, match="'north' is out of its place"):
        problem_of(Discrete(DEMAND.set_axis(["nyc", "north"], axis=1)))
    with pytest.raises(InputError, match="same order"):
        problem_of([Discrete(DEMAND["new york"]), Discrete(DEMAND["north"])])


def test_samples_go_by_label():
    sweep = pysave.solve_scenarios(problem_of(), samples=DEMAND.iloc[:, ::-1])
    assert_allclose(sweep.values["price"], PRICE)


def test_one_point_of_omega_goes_by_label():
    swapped = DEMAND.iloc[2:, ::-1]
    result = pysave.solve(problem_of(), samples=swapped, solver="newton")
    assert_allclose([result.values["price"], result.samples[0]], [PRICE[2], [80, 30]])
    assert_array_equal(problem_of().at(swapped.iloc[0])[1], problem_of().at([80, 30])[1])


def test_a_column_of_probabilities_weighs_the_rows():
    frame = DEMAND.rename(columns="demand[{}]".format)
    frame.insert(1, "Probability", CHANCE)
    sweep = pysave.solve_scenarios(pysave.from_pyomo(market(), uncertain=frame))
    assert_allclose(sweep.summary["price"].mean, CHANCE @ PRICE)
    with pytest.raises(InputError, match="uncertain: The probabilities sum to 2"):
        pysave.from_pyomo(market(), uncertain=frame.assign(Probability=2 * CHANCE))


def test_parameters_survive_a_file_and_head_a_table(tmp_path):
    laws = [Discrete(DEMAND), stats.norm()]
    problem = Problem.affine([[2]], [0], omega=laws, db=[[1]] * 3, names=["north"])
    pysave.save(problem, tmp_path / "p.toml")
    assert pysave.load(tmp_path / "p.toml").parameters == ("north", "new york", "omega[2]")
    pysave.save_result(pysave.solve_scenarios(problem, samples=2), tmp_path / "s.xlsx")
    header = list(pd.read_excel(tmp_path / "s.xlsx", "scenarios", engine="openpyxl"))
    assert header[3:] == ["north", "omega[north]", "new york", "omega[2]"]


@pytest.mark.parametrize(
    "law",
    [
        'distribution = "discrete"\nvalues = "values.csv"',
        'distribution = "multivariate_normal"\nmean = "mean.csv"\ncov = [[1, 0], [0, 4]]',
    ],
)
def test_a_joint_law_in_a_file_goes_by_label(law, tmp_path):
    (tmp_path / "values.csv").write_text("south,north\n6,1\n8,5\n")
    (tmp_path / "mean.csv").write_text("south,7\nnorth,3\n")
    tables = '[[omega]]\nname = "{}"\njoint = "loads"\nb = {}\n'.format
    text = f"A = [[2, 0], [0, 2]]\nb = [0, 0]\n{tables('north', [1, 0])}{tables('south', [0, 1])}"
    (tmp_path / "p.toml").write_text(f"{text}[joint.loads]\n{law}\n")
    problem = pysave.load(tmp_path / "p.toml")
    assert_allclose(problem.at()[1], [3, 7])
    assert_allclose(pysave.solve_scenarios(problem).omega.std(axis=0), [2, 1], rtol=0.02)
