import gc
import math
import pickle
import weakref

import numpy as np
import pyomo.environ as pyo
from numpy.testing import assert_allclose
from scipy import stats

from pysave import from_pyomo, minimum
from tests.modelling.models import small


def market():
    m = small(a=lambda m: m.x + m.y == m.p, b=lambda m: m.x == 1)
    m.part = pyo.Block()
    m.part.revenue = pyo.Expression(expr=m.x * m.y)
    m.power = pyo.Expression(range(50), rule=lambda m, k: m.part.revenue ** (k / 10) / m.p + k)
    m.capped = pyo.Expression(expr=minimum(1.5, m.x) + pyo.floor(m.y))
    m.either = pyo.Expression(expr=pyo.Expr_if(m.x >= 1, pyo.log(m.x - 1), m.p**m.y))
    m.within = pyo.Expression(expr=pyo.Expr_if(pyo.inequality(1, m.y, m.p), 1, 2))
    return m


def test_named_expressions_agree_with_pyomo_and_hold_no_model():
    m = market()
    held, expressions = (
        weakref.ref(m),
        from_pyomo(m, uncertain={"p": stats.norm()})._data.unknowns.expressions,
    )
    m = market()
    gc.collect()
    assert held() is None
    expressions = pickle.loads(pickle.dumps(expressions))
    points = np.random.default_rng(0).uniform(0.1, 2, (20, 3))
    values = expressions(points[:, :2], points[:, 2:])
    assert set(expressions.names.all) == {e.name for e in m.component_data_objects(pyo.Expression)}
    for (m.x.value, m.y.value, m.p), row in zip(points.tolist(), values, strict=True):
        m.either = pyo.log(m.x - 1) if m.x.value >= 1 else m.p**m.y
        assert_allclose(row, [m.find_component(name)() for name in expressions.names.all])


def test_an_expression_that_cannot_be_evaluated_is_nan_and_harms_nothing():
    m = small(a=lambda m: m.x == 2)
    m.unset, m.k = pyo.Param(mutable=True), pyo.Var(within=pyo.Integers, initialize=3)
    m.f, m.empty = pyo.ExternalFunction(math.erf), pyo.Expression()
    parts = m.y, m.unset * m.x, m.f(m.x), 1 + m.empty, pyo.log(-m.x), m.x / (m.p - 2), m.k * m.x
    m.e = pyo.Expression(range(len(parts)), rule=lambda m, k: parts[k])
    values = from_pyomo(m)._data.unknowns.expressions(np.array([[2.0]]), np.empty((1, 0)))
    assert_allclose(values, [[np.nan] * 7 + [6]])
    m.empty = m.x * pyo.exp(m.empty + 1)
    assert np.isnan(
        from_pyomo(m)._data.unknowns.expressions(np.ones((1, 1)), np.empty((1, 0)))[0, 0]
    )


def test_running_totals_stay_sparse():
    m, count = pyo.ConcreteModel(), 2000
    m.flow = pyo.Var(range(count))
    m.rows = pyo.Constraint(range(count), rule=lambda m, t: m.flow[t] == 1)
    m.total = pyo.Expression(range(count), rule=lambda m, t: m.flow[t] + (t and m.total[t - 1]))
    expressions = from_pyomo(m)._data.unknowns.expressions
    flows = np.random.default_rng(0).random((3, count))
    assert_allclose(expressions(flows, np.empty((3, 0))), flows.cumsum(axis=1))
    assert expressions._circuit.outputs.nnz < 100 * count
