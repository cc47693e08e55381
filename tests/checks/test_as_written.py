from dataclasses import replace

import pyomo.environ as pyo
import pytest
from pyomo.mpec import complements

import pysave
from pysave.checks._as_written import faults
from pysave.solvers._as_written import answer_of
from tests.modelling.models import small
from tests.modelling.spellings import Case


def judged(m, x, y):
    return faults(m, [m.x, m.y], [x, y], 1e-8)


def test_it_agrees_with_the_arrays_behind_random_models():
    for seed in range(60):
        case = Case(seed)
        free = [x for x in case.x if not x.fixed]
        point = case.planted.copy()
        point[0] -= 0 if case.z[0] is case.x[0] else point[1] / 2
        point = point[-len(free) :]
        for step in (0, 0.01):
            point[seed % point.size] += step
            for x, value in zip(free, point.tolist(), strict=True):
                x.set_value(value, skip_validation=True)
            assert (faults(case.model, free, point.tolist(), 1e-8) is None) == (case.error() == 0)


def test_a_misread_model_is_not_solved_and_its_worst_rows_are_named():
    m = small(a=lambda m: m.x == 1, b=lambda m: complements(m.y >= 0, m.y >= 3))
    other = small(a=lambda m: m.x == 1.5, b=lambda m: complements(m.y >= 0, m.y >= 0.5))
    wrong = pysave.solve(other)
    result, _ = answer_of(m, lambda problem: replace(wrong))
    assert result.status == "failed"
    assert "b is off by 2.5; a is off by 0.5." in result.message


@pytest.mark.parametrize("unit", [1e-15, 1, 1e15])
def test_each_row_is_measured_by_its_own_terms(unit):
    m = small(
        a=lambda m: unit * (m.x - 3) == 0,
        b=lambda m: complements(pyo.inequality(0, m.y, 1e20), m.y - pysave.minimum(1e20, m.x)),
    )
    assert judged(m, 3 + 1e-9, 3) is None
    assert "a is off" in judged(m, 3.001, 3.001)
    assert "b is off" in judged(m, 3, 3.001)
    m.x.ub = 2
    assert "x is outside its bounds by 1" in judged(m, 3, 3)


def test_nonlinear_rows_and_expressions_without_a_value():
    m = small(
        demand=lambda m: pyo.Expression(expr=m.p * m.x**-1.5),
        a=lambda m: complements(m.x >= 0, m.y >= 1 + m.demand),
        b=lambda m: pyo.log(m.x) * pyo.exp(m.y) == 0,
    )
    assert judged(m, 1 + 1e-12, 3) is None
    assert "b is off" in judged(m, 1.001, 3)
    for x in (0.0, -1.0):
        assert "a has no value, since demand has none" in judged(m, x, 3)


def test_depth_and_sharing_are_no_limit():
    m = small(e=lambda m: pyo.Expression(range(3000)))
    m.e[0] = m.x
    for k in range(1, 3000):
        m.e[k] = (m.e[k - 1] + m.e[k - 1]) / 2
    m.a = pyo.Constraint(expr=m.e[2999] == m.y)
    assert judged(m, 2, 2) is None
    assert "a is off by 1" in judged(m, 2, 3)
