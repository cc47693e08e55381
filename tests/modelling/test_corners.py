"""Named Expressions, infinite and huge Params, and conditions that cannot hold."""

import io

import pyomo.environ as pyo
import pytest
from pyomo.environ import inequality
from pyomo.mpec import complements
from pyomo.repn.plugins.nl_writer import NLWriter

import pysave
from pysave import Discrete, InputError, from_pyomo, maximum, minimum
from tests.modelling.models import small
from tests.modelling.spellings import INF, verdict


def capped(cap, **parts):
    return small(cap=lambda m: pyo.Param(initialize=cap, mutable=True), **parts)


def solution(m):
    pyo.assert_optimal_termination(pyo.SolverFactory("pysave").solve(m))
    return pytest.approx((m.x.value, m.y.value))


def test_random_models_in_every_spelling():
    assert {seed: found for seed in range(120) if (found := verdict(seed)) != "right"} == {}


@pytest.mark.parametrize(
    "pair",
    [
        lambda m: complements(m.x >= 0, m.E >= 0),
        lambda m: complements(m.E == 0, m.x),
        lambda m: complements(m.E >= 0, m.x + 1),
        lambda m: m.E == 0,
    ],
)
def test_a_named_expression_as_a_whole_side(pair):
    assert solution(small(E=lambda m: pyo.Expression(expr=2 * m.x - 4), a=pair)) == (2, None)


@pytest.mark.parametrize("cap", [100, 1e20, INF])
@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (lambda m: complements(m.x >= 0, m.y <= m.cap), lambda m: m.y == -5 - m.x, (0, -5)),
        (lambda m: complements(m.cap - m.y >= 0, m.x), lambda m: m.y == -5 - m.x, (0, -5)),
        (lambda m: complements(m.x >= 1, m.cap - m.y), lambda m: m.y == -5 - m.x, (1, -6)),
        (
            lambda m: m.y.setlb(-10) or complements(inequality(0, m.x, m.cap), m.y),
            lambda m: m.y == m.x - 15,
            (15, 0),
        ),
        (lambda m: m.y == minimum(m.cap, m.x), lambda m: m.x + 2 * m.y == 3.3, (1.1, 1.1)),
        (lambda m: m.y == maximum(m.x, -m.cap), lambda m: m.x + 2 * m.y == 3.3, (1.1, 1.1)),
        (lambda m: m.y == minimum(m.cap, m.p) * m.x, lambda m: m.x == 1.1, (1.1, 2.2)),
        (
            lambda m: m.x.setub(minimum(m.cap, m.p)) or complements(m.x, m.x - 3),
            lambda m: m.y == 1,
            (2, 1),
        ),
    ],
)
def test_a_param_out_of_reach_means_the_same_at_any_size(cap, a, b, expected):
    assert solution(capped(cap, a=a, b=b)) == expected


def test_an_infinite_cap_is_never_reached():
    m = capped(INF, a=lambda m: complements(m.x >= 0, m.y <= m.cap), b=lambda m: m.y == -5 + m.x)
    assert solution(m) == (0, -5)


@pytest.mark.parametrize("cap", [1e20, INF])
def test_a_range_with_two_ends_out_of_reach_is_an_equality(cap):
    m = capped(
        cap,
        a=lambda m: complements(inequality(-m.cap, m.x + m.y, m.cap), m.x + 3),
        b=lambda m: m.y == 1,
    )
    assert solution(m) == (-3, 1)


def test_a_huge_number_swamps_nothing_in_a_copy_or_a_sweep():
    m = small(a=lambda m: m.y == minimum(1e20, m.x), b=lambda m: m.x + 2 * m.y == 3.3)
    assert solution(m.clone()) == (1.1, 1.1)
    m.a = m.y == minimum(m.p, m.x)
    sweep = pysave.solve_scenarios(from_pyomo(m, uncertain={"p": Discrete([1, 1e20])}))
    assert sweep.values["x"] == pytest.approx([1.3, 1.1])


def test_maximum_and_minimum_are_plain_pyomo_to_others():
    m = small(a=lambda m: maximum(m.x + 1, m.p) + minimum(m.y, 3) + maximum(m.p, 5) == m.y)
    m.x.value, m.y.value = 4, 7
    assert pyo.value(m.a.expr.arg(0)) == 5 + 3 + 5
    NLWriter().write(m, text := io.StringIO())
    assert text.getvalue().split().count("o15") == 2  # the code of abs


@pytest.mark.parametrize(
    "pair",
    [
        lambda m: complements(inequality(m.p + 3, m.x + m.y, 3), m.x - 1),
        lambda m: complements(inequality(m.p + 3, m.x, 3), m.x - 1),
        lambda m: complements(inequality(m.cap, m.x, m.cap), m.x - 1),
        lambda m: complements(m.x >= m.cap, m.x + m.y >= 1),
        lambda m: complements(m.x <= m.cap, m.y <= m.cap),
        lambda m: complements(m.x, m.y + m.cap),
        lambda m: setattr(m.x, "bounds", (m.p, 1)) or complements(m.x, m.x - 1),
    ],
)
def test_a_pair_that_can_never_hold_is_named(pair):
    with pytest.raises(InputError, match=r"^a .*cannot hold"):
        from_pyomo(capped(INF, a=pair, b=lambda m: m.y == 1))


def test_a_range_that_is_empty_in_one_scenario():
    m = small(a=lambda m: complements(inequality(m.p, m.x + m.y, 3), m.x - 1), b=lambda m: m.y == 1)
    sweep = pysave.solve_scenarios(from_pyomo(m, uncertain={"p": Discrete([0, 5])}))
    assert sweep.solved.tolist() == [True, False]


@pytest.mark.parametrize("bounds", [(None, 0), (70, None), (30, 20)])
def test_own_bounds_that_contradict_the_pair(bounds):
    m = small(a=lambda m: complements(inequality(10, m.x, 60), m.x + 5))
    m.x.bounds = bounds
    result = pysave.solve(from_pyomo(m), solver="newton", options={"max_iter": 20})
    assert (result.status != "solved", "bound" in result.message) == (True, True)


def test_the_pair_of_a_fixed_variable_leaves_an_equality_its_variable():
    m = small(a=lambda m: complements(m.x >= 0, m.y >= m.x), b=lambda m: m.y == 1)
    m.x.fix(1)
    assert solution(m) == (1, 1)


def test_solving_a_block_without_loading_changes_nothing():
    m = small(block=lambda m: pyo.Block())
    m.block.row = pyo.Constraint(expr=m.x == 2)
    m.x.value, solver = 7, pyo.SolverFactory("pysave")
    results = solver.solve(m.block, load_solutions=False)
    assert m.x.value == 7
    m.solutions.load_from(results)
    assert m.x.value == pytest.approx(2)
