import pyomo.environ as pyo
import pytest

from tests.nonlinear.problems import PUBLISHED, REFERENCE, UNSOLVABLE, attempt, faults


def runs(cases):
    return [(name, start) for name, case in cases.items() for start in ("own", *case.starts)]


@pytest.mark.parametrize(("name", "start"), runs(REFERENCE), ids=str)
def test_a_known_answer_is_found_from_every_start(name, start):
    m = REFERENCE[name].at(start)
    pyo.assert_optimal_termination(pyo.SolverFactory("pysave").solve(m))
    assert not faults(m)
    assert REFERENCE[name].agrees(m)


@pytest.mark.parametrize(("name", "start"), runs(UNSOLVABLE), ids=str)
def test_a_problem_without_a_solution_ends_by_itself_as_not_solved(name, start):
    results = pyo.SolverFactory("pysave").solve(UNSOLVABLE[name].at(start))
    assert results.solver.termination_condition == pyo.TerminationCondition.noSolution


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_problem_is_solved_from_its_own_start(name):
    assert attempt(PUBLISHED[name], "own")[0] == "solved"


@pytest.mark.parametrize(
    ("point", "wrong"),
    [
        ((1, 0, 3, 0), []),
        ((1, 0, 3.001, 0), ["z[1]", "z[3]"]),
        ((1, 0, 3, -1e-7), ["z[4]"]),
        ((0, 0, 0, 0), ["z[1]", "z[2]", "z[3]", "z[4]"]),
    ],
)
def test_the_judge_names_the_pairs_that_do_not_hold(point, wrong):
    assert faults(REFERENCE["kojima-shindo"].at(point)) == wrong


def test_the_judge_refuses_a_point_where_a_row_has_no_value():
    assert len(faults(REFERENCE["cournot"].at(0))) == 5
