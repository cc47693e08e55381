"""The formulations `cvar` and `worst-case`."""

import os

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy import stats

import pysave
from pysave import Discrete, InputError, Problem
from tests.formulations.tails import least_on_grid, random_case, tail_loss


def four(scale=1.0):
    """3x − |x| = b, with b equally likely 0, 1, 2 or 9."""
    return Problem.affine([[3.0]], [0.0], db=[[scale]], omega=Discrete([0, 1, 2, 9]))


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
@pytest.mark.parametrize(
    ("name", "level", "x", "loss"),
    [
        ("cvar", 0.25, 5 / 3, 146 / 9),
        ("cvar", 0.75, 2.25, 20.25),
        ("worst-case", None, 2.25, 20.25),
    ],
)
def test_exact_cases(solver, name, level, x, loss):
    result = pysave.solve(four(), name, level=level, solver=solver)
    assert (result.x[0], result.loss) == pytest.approx((x, loss), rel=1e-7)
    assert (result.status, result.level) == ("local_minimum", level)
    evaluation = pysave.evaluate(four(), result)
    assert (evaluation.cvar(level) if level else evaluation.worst) == pytest.approx(loss)


def test_the_best_sign_differs_from_that_of_erm():
    problem = Problem.affine([[0.0]], [-1.0], dA=[[[1.0]]], omega=Discrete([-0.5, 1], [0.9, 0.1]))
    result = pysave.solve(problem, "worst-case")
    assert (result.x[0], result.loss) == pytest.approx((-0.8, 0.36))


def test_the_worst_case_of_a_box():
    problem = pysave.library.example("4.3")
    assert pysave.solve(problem, "worst-case").loss == pytest.approx(0.0179674, abs=1e-7)
    ends = pysave.evaluate(problem, pysave.solve(problem), samples=[0, 1])
    assert ends.worst == pytest.approx(0.023467, abs=1e-6)


@pytest.mark.parametrize("seed", range(50 if os.environ.get("PYSAVE_FULL") else 6))
@pytest.mark.parametrize(("name", "level"), [("cvar", 0.7), ("worst-case", None)])
def test_random_problems_against_a_grid(seed, name, level):
    problem, data = random_case(seed)
    result = pysave.solve(problem, name, level=level)
    assert result.loss == pytest.approx(tail_loss(result.x[None], *data, level)[0])
    assert result.loss <= (1 + 1e-6) * least_on_grid(data, level, 61)


@pytest.mark.parametrize("name", ["cvar", "worst-case"])
def test_a_root_is_solved(name):
    assert pysave.solve(pysave.library.example("4.1"), name).status == "solved"
    assert pysave.solve(Problem.from_lcp([[2.0]], [-2.0]), name).z == pytest.approx([1])


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_an_lcp_with_an_upper_bound(solver):
    # The rows are z − 1 and 2z − 8, with one w. At z = 2, w = −1.5 leaves ±2.5; at z = 7, 0.
    problem = Problem.from_lcp(
        [[1.0]], [-1.0], dM=[[[1.0]]], dq=[[-7.0]], omega=Discrete([0, 1]), upper=2
    )
    result = pysave.solve(problem, "worst-case", solver=solver)
    assert (result.z[0], result.loss) == pytest.approx((2, 6.25), rel=1e-6)


@pytest.mark.parametrize("scale", [1, 1e4])
@pytest.mark.parametrize(("name", "level", "loss"), [("cvar", 0.5, 26.5), ("worst-case", None, 49)])
def test_a_constraint_of_the_user(name, level, loss, scale):
    model = pysave.build(four(scale), name, level=level)
    model.cap = pyo.Constraint(expr=model.x[0] <= scale)  # the residuals there: 2, 1, 0, −7
    result = pysave.solve(model)
    assert (result.x[0] / scale, result.loss / scale**2) == pytest.approx((1, loss), rel=1e-6)
    assert result.status == "local_minimum"


def test_a_point_that_is_no_minimum_is_not_called_one():
    from pysave.checks._outcome import Outcome, Stop
    from pysave.checks._own_loss import judge_tail
    from pysave.problem._instance import Instance
    from pysave.problem._problem import data_of

    x = np.array([1.5])
    verdict = judge_tail(Instance.of(data_of(four())), 1, Outcome(x, Stop.CONVERGED), x, np.inf)
    assert verdict.status == "approximate"


def test_affine_data_cost_one_row_for_each_sample():
    model = pysave.build(pysave.library.example("4.3"), "cvar", samples=200)
    assert model.nconstraints() == 200 + 3


def test_the_level_reaches_files_comparisons_and_studies(tmp_path, cli):
    path = tmp_path / "result.json"
    cli("solve", "example:4.3", "--formulation=cvar", "--level=0.5", "--samples=8", f"-o{path}")
    assert pysave.load_result(path).level == 0.5
    table = pysave.compare(four(), "ipopt,newton", formulation="cvar", level=0.25)
    assert [r.loss for r in table.results.values()] == pytest.approx([146 / 9] * 2, rel=1e-5)
    assert pysave.sample_study(four(), "cvar", level=0.25, samples=[8]).results[0].level == 0.25
    for suffix in ("nl", "gms"):
        pysave.export(pysave.build(four(), "cvar"), tmp_path / f"model.{suffix}")
        assert (tmp_path / f"model.{suffix}").stat().st_size


def test_refusals():
    for level in (0, 1, 90, "high", np.nan):
        with pytest.raises(InputError, match="above 0 and below 1"):
            pysave.solve(four(), "cvar", level=level)
    with pytest.raises(InputError, match="has no level"):
        pysave.solve(four(), level=0.5)
    with pytest.raises(InputError, match="built already"):
        pysave.solve(pysave.build(four(), "cvar"), level=0.5)
    normal = Problem.affine([[3.0]], [0.0], db=[[1.0]], omega=stats.norm())
    function = Problem.from_function(lambda w: ([[3.0]], w), omega=stats.uniform())
    for problem, cause in ((normal, "unbounded"), (function, "function")):
        with pytest.raises(InputError, match=f"{cause}.*Give samples"):
            pysave.solve(problem, "worst-case")
        assert pysave.solve(problem, "worst-case", samples=[0, 0.2, 1]).loss == pytest.approx(0.25)


def test_several_answers_in_one_plot():
    points = {"low": [1.5], "high": [2.25]}
    ax = pysave.plot.residuals({k: pysave.evaluate(four(), x) for k, x in points.items()})
    labels = [text.get_text() for text in ax.get_legend().get_texts()]
    assert labels == ["low: mean square 12.5, worst 36", "high: mean square 14.8, worst 20.2"]
