import gc
import pickle
import weakref

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.mpec import Complementarity, complements
from scipy import stats

import pysave
from pysave import InputError, from_pyomo, maximum, minimum
from pysave.bridge import _jacobian
from pysave.checks._as_written import faults
from pysave.modelling import _circuit_function
from tests.modelling.models import small
from tests.modelling.spellings import verdict

# Each is defined everywhere.
OPERATIONS = (
    lambda a, b: a + 2 * b,
    lambda a, b: a * b,
    lambda a, b: -a * 3 + b / 4,
    lambda a, b: a / (1 + b**2),
    lambda a, b: 2 / (2 + pyo.sin(a)) - b,
    lambda a, b: (1 + a**2) ** pyo.tanh(b),
    lambda a, b: pyo.sqrt(1 + a * a) + pyo.atan(b),
    lambda a, b: pyo.log(2 + pyo.cos(a)) * pyo.exp(pyo.tanh(b)),
    lambda a, b: maximum(a, b + 0.1) - abs(b - 0.3),
    lambda a, b: minimum(a, 1.1) * b,
    lambda a, b: pyo.Expr_if(a >= 0.77, a**3, b),
)


def data_of(m, **uncertain):
    return from_pyomo(m, uncertain=uncertain or None)._data


def random_model(seed, n):
    """Return a model of n pairs in a few patterns, with shared parts, and its rows."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.x, m.fixed = pyo.Var(range(n)), pyo.Var(initialize=0.6)
    m.p = pyo.Param(range(3), initialize=1.3, mutable=True)
    m.fixed.fix()
    m.total = pyo.Expression(expr=sum(m.x[i] / (i + n) for i in range(n)) + m.p[0] * m.p[1])
    pool = [[m.x[k] for k in rng.permutation(n).tolist()] for _ in range(3)]
    pool += [[part] * n for part in (m.total, m.fixed, *m.p.values())]
    for k in range(7):
        a, b = (pool[j] for j in rng.integers(len(pool), size=2))
        pool.append(list(map(OPERATIONS[rng.integers(len(OPERATIONS))], a, b[::-1])))
        if rng.random() < 0.4:
            m.add_component(
                f"e{k}", named := pyo.Expression(range(n), rule=lambda _, i: pool[-1][i])
            )
            pool[-1] = list(named.values())
    rows = [sum(e[i] for e in pool[-3:]) + m.x[i] * pyo.sin(m.total) for i in range(n)]
    m.rows = Complementarity(range(n), rule=lambda m, i: complements(m.x[i] >= 0, rows[i]))
    return m, rows


@pytest.mark.parametrize("seed", range(24))
def test_values_and_slopes_are_those_of_pyomo(seed, monkeypatch):
    n = 45 if seed % 3 == 0 else 3  # wide models are read in batches
    if seed % 2:  # as for a very large model
        monkeypatch.setattr(_jacobian, "_LISTED", 0)
        monkeypatch.setattr(_circuit_function, "_AT_ONCE", 1)
    m, rows = random_model(seed, n)
    F = data_of(m, **{f"p[{k}]": stats.uniform() for k in range(2)}).base.F
    F, rng = pickle.loads(pickle.dumps(F)), np.random.default_rng(seed)

    def expected(point):
        for leaf, value in zip([*m.x.values(), m.p[0], m.p[1]], point.tolist(), strict=True):
            leaf.set_value(value)
        return np.array([pyo.value(row) for row in rows])

    points, ways = rng.uniform(0.2, 2, (2, n + 2)), rng.normal(size=(2, n + 2))
    Z, omega = points[:, :n], points[:, n:]
    assert_allclose(F.values(Z, omega), list(map(expected, points)), rtol=1e-10, atol=1e-12)
    blocks, J = F.jacobians(Z, omega), np.zeros((2, n, n))
    J[:, blocks.rows, blocks.columns] = blocks.basis
    found = np.concatenate([J, F.parameter_jacobians(Z, omega)], axis=2) @ ways[:, :, None]
    steps = zip(points, 1e-7 * ways, strict=True)
    slopes = [(expected(z + h) - expected(z - h)) / 2e-7 for z, h in steps]
    assert_allclose(found[:, :, 0], slopes, rtol=1e-5, atol=1e-5)


def test_random_monotone_models_in_every_spelling():
    assert {s: found for s in range(40) if (found := verdict(s, curved=True)) != "right"} == {}


def test_a_zero_coefficient_drops_its_operation():
    def model(other):
        return small(
            zero=lambda m: pyo.Param(initialize=0, mutable=True),
            e=lambda m: pyo.Expression(expr=pyo.log(m.y) + 1),
            a=lambda m: m.x + m.zero * m.x * m.e + (m.x - m.x) * m.e == 2,
            b=lambda m: other(m.y) + m.e - m.e == -8,
        )

    assert not data_of(model(lambda y: y)).unknowns.is_nonlinear
    rows = data_of(model(lambda y: y**3)).base
    assert_allclose(rows.residual(np.array([2.0, -2.0])), 0)


def test_an_infinite_slope_stays_in_its_own_entry():
    m = small(
        a=lambda m: complements(m.x >= 0, pyo.sqrt(m.x) + 3 * m.y),
        b=lambda m: complements(m.y >= 0, m.y * pyo.sqrt(m.x) + maximum(pyo.sqrt(m.y), 1 + m.y)),
    )
    J = data_of(m).base.F.jacobians(np.zeros((1, 2)), np.empty((1, 0)))
    assert J.basis.tolist() == [[np.inf, 3, 0, 1]]


def test_sizes_and_faults():
    m = small(
        a=lambda m: complements(m.x >= 0, 2 * m.x * m.y - m.y + pyo.sqrt(m.p) >= 5),
        b=lambda m: complements(m.y >= 0, pyo.exp(pyo.log(m.x - 2 * m.y))),
    )
    F, z = data_of(m, p=stats.uniform()).base.F, np.array([3.0, 1.0])
    assert_allclose(F.sized(z[None], np.array([[4.0]])), [[[14, 1]], [[7, 0]]])
    assert F.fault(z, np.ones(1)) is None
    assert F.fault(z, -np.ones(1)) == "a has no value, since it takes sqrt of -1"
    assert F.fault(z[::-1], np.ones(1)).startswith(
        "b has no value, since it takes log of -5 where x = 1"
    )


def test_an_equality_stands_with_a_variable_in_it_and_keeps_its_name():
    m = small(a=lambda m: 8 - m.y**3 == 0, b=lambda m: pyo.exp(m.x) + m.y == 3)
    data, model = data_of(m), weakref.ref(m)
    assert list(data.unknowns.rows) == ["b", "a"]
    assert_allclose(data.base.matrix(np.array([0.0, 2.0])).toarray(), [[1, 1], [0, 12]])
    del m
    gc.collect()
    assert model() is None


def test_a_bound_that_moves_with_a_nonlinear_term():
    m = small(
        a=lambda m: complements(pyo.inequality(0, m.x, pyo.sqrt(m.p) * m.y**2), m.x - 100),
        b=lambda m: complements(m.y >= 0, m.y**3 >= 8),
    )
    result = pysave.solve(m)
    assert_allclose([*result.z, *result.w], [32**0.5, 2, 32**0.5 - 100, 0], atol=1e-9)
    assert data_of(m, p=stats.uniform()).unknowns.adapts


def test_errors_name_the_component():
    with pytest.raises(InputError, match=r"variables are left over: y\."):
        from_pyomo(
            small(
                z=lambda m: pyo.Var(),
                a=lambda m: complements(m.z >= 0, m.z * m.y >= 1),
                b=lambda m: pyo.exp(m.x) == 2,
            )
        )
    with pytest.raises(InputError, match=r"a uses f, which pysave cannot evaluate"):
        from_pyomo(small(f=lambda m: pyo.ExternalFunction(abs), a=lambda m: m.f(m.x) == 1))
    result = pysave.solve(small(hopeless=lambda m: m.x**2 == -1), time_limit=0.2)
    assert result.status != "solved"
    assert "hopeless" in result.message


@pytest.mark.parametrize(
    ("row", "x", "holds"),
    [
        (lambda m: complements(m.x >= 0, pyo.sqrt(m.x) + m.x**1.5 >= 0), 0.0, True),
        (lambda m: complements(m.x >= 0, pyo.sqrt(m.x) >= 1e-4), 0.0, False),
        (lambda m: pyo.sqrt(0.3 - 3 * m.x) == 0, 0.1, True),
        (lambda m: pyo.sqrt(0.3 - 3 * m.x) == 0, 0.1001, False),
        (lambda m: pyo.log(m.x / 3e9) == 0, 3e9 + 1e-3, True),
        (lambda m: 1 / m.x == 1e12, 1e-12, True),
        (lambda m: 1 / (1 + pyo.exp(m.x)) + m.x == 1000, 1000.0, True),
        (lambda m: 1 / m.x == 5, 1e-15, False),
        (lambda m: m.x**-2 == 5, 1e-15, False),
        (lambda m: 1 / (m.x - 1) == 5, 1 + 1e-8, False),
        (lambda m: pyo.log(m.x - 1) == -10, 1 + 1e-9, False),
        (lambda m: complements(m.x >= 0, 1 / m.x >= 1), 0.0, False),
    ],
)
def test_the_last_word_at_edges_and_poles(row, x, holds):
    m = small(a=row)
    assert (faults(m, [m.x], [x], 1e-8) is None) == holds
