"""Models from `build`, or with blocks, that the user has modified."""

import importlib
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pysave
from pysave import InputError, Problem

A = np.array([[4.0, 1], [1, 4]])
SMOOTH = ["erm", "erm-sampled", "ev", "ev-bilinear", "ev-mpec"]


def planted(root):
    return Problem(A, A @ root - np.abs(root))


def on_block(problem, formulation="erm", key="x"):
    m = pyo.ConcreteModel()
    m.v = pyo.Var(range(len(problem.names)))
    m.part = pysave.block(problem, formulation, **{key: m.v})
    m.goal = pyo.Objective(expr=m.part.loss)
    return m


@pytest.fixture
def constrained(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2] / "benchmarks")
    return importlib.import_module("modified").constrained


@pytest.mark.parametrize("seed", [0, 3])
def test_the_minimum_is_that_of_enumeration(constrained, seed):
    model, least = constrained(seed)
    result = pysave.solve(model)
    assert result.status in ("local_minimum", "global_minimum")
    assert result.objective == pytest.approx(least, rel=1e-8)
    assert (result.lower_bound or 0) <= least * (1 + 1e-9)


def test_scip_proves_it(constrained):
    pytest.importorskip("pyscipopt")
    model, least = constrained(0, "erm-mip")
    result = pysave.solve(model, solver="scip")
    assert result.status == "global_minimum"
    assert (result.objective, result.lower_bound) == pytest.approx((least, least), rel=1e-6)


def test_a_proof_does_not_rest_on_the_derived_box():
    pytest.importorskip("pyscipopt")
    model = pysave.build(Problem([[3]], [2]), "erm-mip", x0=[1])
    box = model.x[0].bounds
    model.far = pyo.Constraint(expr=model.x[0] <= -5)
    result = pysave.solve(model, solver="scip")
    assert (result.status, result.objective) == ("global_minimum", pytest.approx(22**2))
    assert model.x[0].bounds == box


def test_without_the_finish_a_feasible_point_is_approximate(constrained):
    model, _ = constrained(0)
    assert pysave.solve(model, finish=False).status == "approximate"


def test_without_an_objective_the_loss_is_minimised():
    model = on_block(planted(np.array([1, -2])))
    model.goal.deactivate()
    assert pysave.solve(model).x == pytest.approx([1, -2])


def test_a_local_maximum_is_left():
    result = pysave.solve(on_block(Problem([[0, 0], [0, 0]], [-1, -1])))
    assert result.status == "solved"
    assert np.abs(result.x) == pytest.approx([1, 1], rel=1e-10)


@pytest.mark.parametrize("formulation", SMOOTH)
@pytest.mark.parametrize("root", [(1e-5, -2e-5), (3e7, 0)])
def test_units_do_not_matter(formulation, root):
    model = on_block(planted(np.array(root)), formulation)
    assert pysave.solve(model).status == "solved"
    assert [v.value for v in model.v.values()] == pytest.approx(root, abs=1e-8 * root[0])


@pytest.mark.parametrize("formulation", SMOOTH)
def test_a_block_on_z_ships_the_demand(formulation):
    M, q = [[0, 1, -1], [-1, 0, 0], [1, 0, 0]], [0.225, 350, -325]
    model = on_block(Problem.from_lcp(M, q, names=["ship", "rent", "price"]), formulation, "z")
    result = pysave.solve(model)
    assert result.status == "solved"
    assert result.z == pytest.approx([325, 0, 0.225], abs=1e-6)
    assert [v.value for v in model.v.values()] == pytest.approx([325, 0, 0.225], abs=1e-6)


@pytest.mark.parametrize(("formulation", "solver"), [("erm", "auto"), ("erm-mip", "scip")])
def test_z_in_a_constraint(formulation, solver):
    if solver == "scip":
        pytest.importorskip("pyscipopt")
    problem = Problem.from_lcp([[2]], [-6], names=["a"])
    model = pysave.build(problem, formulation)
    model.cap = pyo.Constraint(expr=model.z["a"] <= 1)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = pysave.solve(model, solver=solver)
    assert (result.values["a"], result.objective) == pytest.approx((1, 16))
    assert model.dual[model.cap] == pytest.approx(-16)  # the slope of (2z − 6)²
    assert pysave.evaluate(problem, model.z).objective == pytest.approx(16)
    assert pysave.evaluate(problem, model.x).objective == pytest.approx(16)


def test_an_objective_of_ones_own_in_nested_blocks():
    m = pyo.ConcreteModel()
    m.u, m.inner = pyo.Var(range(2), bounds=(-1, None)), pyo.Block()
    m.first = pysave.block(Problem([[3]], [2]), x=[m.u[0]])
    m.inner.second = pysave.block(Problem([[3]], [4]), x=[m.u[1]])
    m.cap = pyo.Constraint(expr=m.u[0] + m.u[1] <= 2)
    m.goal = pyo.Objective(expr=-m.first.loss - m.inner.second.loss, sense=pyo.maximize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = pysave.solve(m)
    assert result.status == "local_minimum"
    assert dict(result.values) == pytest.approx({"first.x[0]": 0.5, "inner.second.x[0]": 1.5})
    assert m.dual[m.cap] == pytest.approx(4)
    assert (m.first.mu.value, m.u[0].bounds, m.goal.sense) == (1e-10, (-1, None), pyo.maximize)


def test_constraints_that_cannot_hold_are_named_and_nothing_is_proved():
    model = pysave.build(planted(np.array([1, -2])))
    model.x[0].fix(1)
    model.floor = pyo.Constraint(expr=model.x[0] >= 2)
    result = pysave.solve(model)
    assert result.status == "infeasible"
    assert "not proved" in result.message
    assert "floor" in result.message


@pytest.mark.parametrize("formulation", SMOOTH)
def test_an_unchanged_model_gives_the_problems_result(formulation):
    problem = pysave.library.example("4.1")
    model = pysave.build(problem, formulation).clone()
    ours, theirs = pysave.solve(model), pysave.solve(problem, formulation)
    assert (ours.status, ours.message) == (theirs.status, theirs.message)
    assert [v.value for v in model.x.values()] == list(theirs.x)


@pytest.mark.parametrize(
    "given", [{"samples": 8}, {"formulation": "ev"}, {"solver": "newton"}, {"x0": [1]}]
)
def test_arguments_without_sense_are_refused(given):
    with pytest.raises(InputError):
        pysave.solve(on_block(planted(np.ones(2))), **given)


@pytest.mark.parametrize(("bounds", "root"), [((0, None), 1), ((None, 0), -1), ((2, 3), None)])
def test_limits_choose_the_root(bounds, root):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=bounds)
    m.row = pyo.Constraint(expr=abs(m.x) == 1)
    result = pysave.solve(m)
    if root is None:
        assert result.status == "failed"
        assert "breaks its bound" in result.message
    else:
        assert (result.status, m.x.value) == ("solved", pytest.approx(root))
