import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import pysave
from pysave.library import example
from tests.oracles import MINIMUM_4_3, X_4_3, orthant_minima, plain_sum, rootless


def test_scip_proves_example_4_3():
    result = pysave.solve(example("4.3"), "erm-mip", solver="scip")
    assert result.status == "global_minimum"
    assert_allclose(result.x, X_4_3, atol=1e-8)
    assert MINIMUM_4_3 * (1 - 1e-6) <= result.lower_bound <= result.objective


@pytest.mark.parametrize("seed", range(8))
def test_scip_matches_enumeration(seed):
    problem, equations = rootless(10, seed)
    result = pysave.solve(problem, "erm-mip", solver="scip")
    assert result.status == "global_minimum"
    assert_allclose(result.objective, orthant_minima(equations)[0][0], rtol=1e-7)


@given(st.integers(0, 10**6), st.sampled_from([0.1, 1, 4]), st.booleans(), st.integers(1, 3))
def test_bounds_hold_every_point_as_good_as_the_start(seed, weight, general, count):
    rng = np.random.default_rng(seed)
    A, B = weight * rng.normal(size=(count, 3, 3)), rng.normal(size=(count, 3, 3))
    B, b = B if general else np.array([np.eye(3)] * count), rng.normal(size=(count, 3))
    equations, x0 = list(zip(A, b, B, strict=True)), rng.normal(size=3)
    model = pysave.build(pysave.Problem.from_scenarios(A, b, B), "erm-mip", x0=x0)
    assert_allclose(model.objective(), plain_sum(equations, x0))
    if model.x[0].lb is None:
        assert len(model.sign) == 3
        return
    lower, upper = np.array([x.bounds for x in model.x.values()]).T
    trials = [x for _, x in orthant_minima(equations)]
    trials += list(x0 + rng.normal(size=(200, 3)) * 10 ** rng.uniform(-1, 1.5, (200, 1)))
    for x in trials:
        if plain_sum(equations, x) <= plain_sum(equations, x0):
            assert ((lower <= x) & (x <= upper)).all()


def test_without_valid_bounds_it_uses_sos1():
    problem = pysave.Problem(np.eye(2), [1, -2])  # x₀ − |x₀| = 1 has no root; any x₀ ≥ 0 is best
    assert not hasattr(pysave.build(problem, "erm-mip"), "z")
    result = pysave.solve(problem, "erm-mip", solver="scip")
    assert result.status == "global_minimum"
    assert_allclose([result.objective, result.x[1]], [1, -1])


def test_a_block_takes_its_bounds_from_the_user_alone():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2))
    model.x[0].bounds = -500, -400
    model.save = pysave.block(pysave.Problem(3 * np.eye(2), [2, 2]), "erm-mip", x=model.x)
    model.objective = pyo.Objective(expr=model.save.loss)
    pyo.SolverFactory("scip_direct").solve(model, options={"display/verblevel": 0})
    assert_allclose(model.x[0].value, -400)
    assert (list(model.save.z), list(model.save.sign)) == ([0], [1])
