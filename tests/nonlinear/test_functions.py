"""`Problem.from_mcp`, and what sweeps, two stages and the log make of it."""

import io
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, sparse, stats

import pysave
from pysave import Discrete, InputError, Problem


def kojima_shindo(z):
    a, b, c, d = z
    return [
        3 * a * a + 2 * a * b + 2 * b * b + c + 3 * d - 6,
        2 * a * a + a + b * b + 10 * c + 2 * d - 2,
        3 * a * a + a * b + 2 * b * b + 2 * c + 9 * d - 9,
        a * a + 3 * b * b + 2 * c + 3 * d - 3,
    ]


@pytest.mark.parametrize("x0", [None, [100] * 4, [0, 1, 1, 0]])
def test_finite_differences_reach_a_published_solution(x0, capfd):
    result = pysave.solve(Problem.from_mcp(kojima_shindo, 4, names=list("abcd")), x0=x0)
    assert result.status == "solved"
    known = [[1, 0, 3, 0], [1.5**0.5, 0, 0, 0.5]]
    assert np.abs(result.z - known).max(axis=1).min() < 1e-9
    assert_allclose(result.w, kojima_shindo(result.z), atol=1e-9)
    assert np.array_equal(result.x, result.z)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("store", [np.array, sparse.csc_array])
def test_a_given_jacobian_and_two_bounds(store):
    c = np.linspace(-9, 9, 200)
    problem = Problem.from_mcp(
        lambda z: z**3 + z - c,
        200,
        jacobian=lambda z: store(np.diag(3 * z * z + 1)),
        lower=-1,
        upper=1.5,
    )
    roots = [optimize.brentq(lambda z, c=c: z**3 + z - c, -3, 3, xtol=1e-14) for c in c]
    assert_allclose(pysave.solve(problem).z, np.clip(roots, -1, 1.5), atol=1e-12)


@pytest.mark.parametrize(
    ("F", "lower", "root"),
    [
        (lambda z: math.log(z[0]) - 2, 0, math.e**2),  # Python's own functions raise at 0
        (lambda z: 1 - 1e6 / float(z[0]), 0, 1e6),
        (lambda z: float(z[0] - 5) ** 0.5 - 1, 0, 6),
        (lambda z: np.sqrt(z) + 1, 0, 0),  # the slope is infinite at the solution
        (lambda z: np.exp(z) - 1 - 1e-10, -np.inf, 1e-10),
        (lambda z: z**3, -np.inf, 0),
        (lambda z: np.arctan(z - 50), -np.inf, 50),
    ],
)
def test_functions_that_trip_newtons_method(F, lower, root):
    result = pysave.solve(Problem.from_mcp(F, 1, lower=lower), x0=[3.0] if lower else None)
    assert result.status == "solved"
    assert result.z == pytest.approx([root], rel=1e-5, abs=1e-12 if root else 1e-4)


@pytest.mark.parametrize(
    "F", [lambda z: -np.exp(-z), lambda z: -1 / (z - 1) ** 2, lambda z: np.sin(z) - 1.5]
)
def test_a_pole_or_a_far_point_is_no_solution(F):
    result = pysave.solve(Problem.from_mcp(F, 1, names=["p"]), options={"effort": 0.1})
    assert result.status == "failed"
    assert "that of p" in result.message


def test_a_function_without_any_value_says_so():
    result = pysave.solve(Problem.from_mcp(lambda z: [z[0], np.log(-1 - z[1])], 2))
    assert result.status == "failed"
    assert "Row 1 of F has no finite value" in result.message


@pytest.mark.parametrize(
    ("F", "jacobian", "cause"),
    [
        (lambda z: [1, 2, 3], None, r"F returned shape \(3,\), but n is 2"),
        (lambda z: None, None, "F returned something of type NoneType"),
        (lambda z: z - 1, lambda z: np.eye(3), "jacobian returned shape"),
        (3, None, "F is of type int"),
    ],
)
def test_bad_functions(F, jacobian, cause):
    with pytest.raises(InputError, match=cause):
        pysave.solve(Problem.from_mcp(F, 2, jacobian=jacobian))


def test_limits_keep_the_best_point():
    problem = Problem.from_mcp(kojima_shindo, 4)
    assert pysave.solve(problem, time_limit=0).status == "time_limit"
    stopped = pysave.solve(problem, x0=[100] * 4, options={"max_iter": 3})
    assert (stopped.status, stopped.iterations) == ("iteration_limit", 3)
    assert stopped.z.max() < 100


def test_the_log_has_each_line_before_the_next_iteration():
    log, seen = io.StringIO(), []

    def F(z):
        seen.append(log.getvalue().count("\n"))
        return z**3 - 8

    result = pysave.solve(Problem.from_mcp(F, 1), x0=[50], tee=log)
    lines = log.getvalue().splitlines()
    assert [int(line.split()[0]) for line in lines[1:]] == list(range(result.iterations + 1))
    assert set(range(2, len(lines))) <= set(seen)


def test_tee_prints_for_a_linear_problem_too(capsys):
    pysave.solve(Problem.from_lcp([[0, -1], [1, 0]], [1, -1]), tee=True)
    assert "interior point" in capsys.readouterr().out


def test_a_sweep_meets_the_closed_form_and_says_why_a_scenario_fails():
    def F(z, w):
        return [z[0] ** 3 - w[0], np.sqrt(w[0] + 20) * z[1] - z[0]]

    sweep = pysave.solve_scenarios(Problem.from_mcp(F, 2, omega=stats.norm(1, 4)), samples=200)
    a = np.cbrt(np.maximum(sweep.omega[:, 0], 0))
    assert_allclose(sweep.z, np.c_[a, a / np.sqrt(sweep.omega[:, 0] + 20)], atol=1e-10)
    assert np.array_equal(sweep.x, sweep.z)
    sweep = pysave.solve_scenarios(Problem.from_mcp(F, 2, omega=Discrete([8, -30])))
    assert sweep.solved.tolist() == [True, False]
    assert "no finite value" in sweep[1].message


def investment(a, probabilities):
    """Capacity k costs 3. Output y costs 1, and sells at a/√y. The rent on capacity is r."""

    def F(z, w):
        y, k, r = z
        return [1 + r - w[0] / np.sqrt(y), 3 - r, k - y]

    return Problem.from_mcp(F, 3, omega=Discrete(a, probabilities), names=["y", "k", "r"])


def test_two_stages_agree_with_the_extensive_form_and_the_closed_form():
    # Capacity binds in the last two scenarios, so 0.3(10/√k − 1) + 0.5(20/√k − 1) = 3.
    problem, k = investment([2, 10, 20], [0.2, 0.3, 0.5]), (13 / 3.8) ** 2
    sweep = pysave.solve_scenarios(problem, first_stage=["k"])
    assert (sweep.status, sweep.first_stage["k"]) == ("solved", pytest.approx(k, rel=1e-10))
    assert_allclose(sweep.values["y"], [4, k, k])
    whole = pysave.solve(pysave.extensive_form(problem, ["k"])).values
    assert [whole["k"], whole["y@0"]] == pytest.approx([k, 4], rel=1e-10)
    fixed = pysave.solve_scenarios(problem, first_stage=problem.names).first_stage
    assert fixed["k"] == pytest.approx((13.4 / 4) ** 2)
    assert pysave.solve(problem.mean()).values["k"] == pytest.approx(fixed["k"])
