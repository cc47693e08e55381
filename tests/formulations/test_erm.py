import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import pysave
from pysave.library import example
from tests.oracles import plain_sum

POINTS = [0.1, 0.4, 0.9]
EQUATIONS = [(np.array([[2 + w, 1], [5, 1 + w]]), [4 + w, 5 + 3 * w], np.eye(2)) for w in POINTS]


@pytest.mark.parametrize("formulation", ["erm", "erm-sampled"])
def test_mu_is_a_mutable_parameter(formulation):
    x = np.array([0.3, -0.2])
    model = pysave.build(example("4.1"), formulation, samples=POINTS, x0=x, mu=0.5)
    assert_allclose(pyo.value(model.objective), plain_sum(EQUATIONS, x, mu=0.5))
    model.mu = 0.01
    assert_allclose(pyo.value(model.objective), plain_sum(EQUATIONS, x, mu=0.01))


def test_model_reads_like_its_formula():
    model = pysave.build(example("4.1"))
    assert str(model.psi[0].expr) == "sqrt(x[0]**2 + mu)"
    assert str(model.residual[0].expr).startswith("2.5*x[0] + x[1] - ")


@pytest.mark.parametrize("formulation", ["erm", "erm-sampled"])
def test_block_inside_a_constrained_model(formulation):
    model = pyo.ConcreteModel()
    model.u = pyo.Var(["a", "b"], initialize=1)
    model.fit = pysave.block(example("4.1"), formulation, x=model.u, samples=POINTS)
    model.budget = pyo.Constraint(expr=model.u["a"] + model.u["b"] == 3)
    model.cost = pyo.Objective(expr=model.fit.loss)
    pyo.assert_optimal_termination(pyo.SolverFactory("pysave_ipopt").solve(model))
    best = optimize.minimize_scalar(lambda t: plain_sum(EQUATIONS, np.array([t, 3 - t])), (0.5, 2))
    assert_allclose(model.u["a"].value, best.x, atol=1e-6)


def test_block_on_expressions():
    model = pyo.ConcreteModel()
    model.t = pyo.Var(initialize=2)
    model.fit = pysave.block(example("4.1"), x=[model.t - 1, 2 * model.t], samples=POINTS, mu=0)
    assert_allclose(pyo.value(model.fit.loss), plain_sum(EQUATIONS, np.array([1, 4])))
    with pytest.raises(pysave.InputError, match="x has 1 variables"):
        pysave.block(example("4.1"), x=model.t)
