import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.mpec import Complementarity, complements
from pyomo.opt import TerminationCondition

import pysave
from tests.modelling.models import STYLES, munson, transport


def values(variable):
    return [v.value for v in variable.values()]


@pytest.mark.parametrize("style", STYLES)
def test_published_answers_however_the_pairs_are_typed(style, capfd):
    market, small = transport(style), munson(style)
    for model in (market, small):
        pyo.assert_optimal_termination(pyo.SolverFactory("pysave").solve(model))
    assert_allclose(values(market.price), [0.225, 0.153, 0.126])
    assert_allclose(pyo.value(pyo.sum_product(market.cost, market.ship)), 153.675)
    assert_allclose(values(small.x), [1, 0, 0], atol=1e-12)
    assert capfd.readouterr() == ("", "")


def test_pyomos_habits(capfd):
    model, solver = munson(), pyo.SolverFactory("pysave")
    solver.options["convergence_tolerance"] = 1e-10
    results = solver.solve(model, load_solutions=False, tee=True, timelimit=900)
    assert values(model.x) == [None] * 3
    assert "solved" in capfd.readouterr().out
    model.solutions.load_from(results)
    assert_allclose(values(model.x), [1, 0, 0], atol=1e-12)
    stopped = solver.solve(transport(), timelimit=0).solver.termination_condition
    assert stopped == TerminationCondition.maxTimeLimit
    with pytest.raises(pysave.InputError, match="Did you mean 'effort'"):
        solver.solve(model, options={"efort": 2})


def test_infeasible_needs_a_proof():
    model, solver = transport(), pyo.SolverFactory("pysave")
    stopped = solver.solve(model, options={"max_iter": 0}).solver.termination_condition
    assert stopped == TerminationCondition.maxIterations
    model.demand["topeka"] = 1000
    assert solver.solve(model).solver.termination_condition == TerminationCondition.infeasible


def test_a_second_solve_starts_from_the_last_answer():
    model, solver = transport(), pyo.SolverFactory("pysave")
    solver.solve(model)
    assert solver.solve(model).solver.iterations == 0
    model.demand["topeka"] = 270
    assert solver.solve(model).solver.iterations == 1
    assert_allclose(model.ship["san diego", "topeka"].value, 270)


def test_a_result_is_loaded_by_name():
    result, other = pysave.solve(transport()), transport("bare")
    assert "ship[san diego,topeka]" in result.names
    assert pysave.load_solution(other, result) is result
    assert_allclose(values(other.price), [0.225, 0.153, 0.126])
    with pytest.raises(pysave.InputError, match="Unknown variable"):
        pysave.load_solution(munson(), result)


def test_a_built_model_without_a_root_is_not_infeasible():
    results = pyo.SolverFactory("pysave").solve(pysave.build(pysave.library.example("4.3")))
    assert results.solver.termination_condition == TerminationCondition.noSolution


def test_the_habits_of_path(capsys, tmp_path):
    solver = pyo.SolverFactory("pysave", executable="/opt/path/pathampl")
    options = {"crash_method": "none", "NMS": "no", "major_iteration_limit": 500, "output": "yes"}
    with pytest.warns(UserWarning, match="no effect in pysave: crash_method, nms.") as caught:
        results = solver.solve(model := transport(), options=options)
    assert (len(caught), caught[0].filename) == (1, __file__)
    assert pyo.check_optimal_termination(results)
    assert "solved" in capsys.readouterr().out
    solver.solve(model, tee=True, options={"output": "no", "logfile": tmp_path / "log"})
    assert not capsys.readouterr().out
    assert "solved" in (tmp_path / "log").read_text(encoding="utf-8")


@pytest.mark.parametrize(("start", "condition"), [(2, "optimal"), (3, "maxIterations")])
def test_no_iteration_only_checks_the_start(start, condition):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=start)
    m.row = pyo.Constraint(expr=m.x**3 == 8)
    results = pyo.SolverFactory("pysave").solve(m, options={"cumulative_iteration_limit": 0})
    assert (results.solver.termination_condition, m.x.value) == (condition, start)


@pytest.mark.parametrize("power", [1, 3])
@pytest.mark.parametrize("paired", [False, True])
def test_equal_bounds_without_a_pair_fix_a_variable(paired, power):
    m = pyo.ConcreteModel()
    m.end = pyo.Param(initialize=0.3, mutable=True)
    m.v = pyo.Var(range(5))
    m.v[0].bounds, m.v[4].bounds = (0.1, 0.1), (m.end, m.end)
    rows = {i: 2 * m.v[i] ** power - m.v[i - 1] ** power - m.v[i + 1] ** power for i in (1, 2, 3)}
    if paired:
        m.rows = Complementarity(rows, rule=lambda m, i: complements(m.v[i] >= 0, rows[i] >= 0))
    else:
        m.rows = pyo.Constraint(rows, rule=lambda m, i: rows[i] == 0)

    def line(end):
        return np.linspace(0.1**power, end**power, 5) ** (1 / power)

    problem = pysave.from_pyomo(m, uncertain={"end": pysave.Discrete([0.5, 0.7])})
    assert pysave.solve_scenarios(problem).values["v[2]"] == pytest.approx(
        [line(0.5)[2], line(0.7)[2]]
    )
    pyo.assert_optimal_termination(pyo.SolverFactory("pysave").solve(m))
    assert [v.value for v in m.v.values()] == pytest.approx(line(0.3))
