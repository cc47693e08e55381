import pickle

import numpy as np
import pyomo.environ as pyo
from numpy.testing import assert_allclose

from pysave import maximum, minimum
from pysave.bridge._circuit import Circuit
from pysave.bridge._jacobian import Jacobian
from pysave.bridge._walk import Takes, graph_of
from tests.modelling.models import small


def test_values_and_jacobians_for_many_scenarios():
    m = small()
    x, y, p = m.x, m.y, m.p
    rows = [
        x**1.5 * y**2 / p + 3,
        maximum(x * p, pyo.exp(y - 1)) - minimum(1, y) + abs(x - y),
        pyo.Expr_if(x >= 1, pyo.sqrt(x - 1), p**y),
        2 * x + p,
    ]
    graph = graph_of(rows, [m] * 4, [id(p)], Takes.PIECEWISE)
    order = [0 if variable is x else 1 for variable in graph.variables]
    circuit = pickle.loads(pickle.dumps(Circuit(graph)))

    def expected(point):
        x, y, p = point
        either = np.sqrt(x - 1) if x >= 1 else p**y
        kinks = max(x * p, np.exp(y - 1)) - min(1, y) + abs(x - y)
        return np.array([x**1.5 * y**2 / p + 3, kinks, either, 2 * x + p])

    points = np.random.default_rng(0).uniform(0.2, 2, (12, 3))
    X, P = points[:, order], points[:, 2:]
    assert_allclose(circuit(X, P), list(map(expected, points)))
    steps = 1e-6 * np.eye(3)[[*order, 2]]
    slopes = [
        np.transpose([expected(z + h) - expected(z - h) for h in steps]) / 2e-6 for z in points
    ]
    found = np.zeros((12, 4, 4))
    J = Jacobian(circuit, slice(0, 4))
    found[:, J.rows, J.columns] = J(circuit.at(X, P)).T
    assert_allclose(found[:, :, [0, 1, 3]], slopes, rtol=1e-6, atol=1e-8)
