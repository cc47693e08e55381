"""Derivatives, against exact cases and differences. PYSAVE_FULL=1 runs 200 random problems."""

import json
import os

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.mpec import Complementarity, complements
from scipy import sparse, stats

import pysave
from pysave import InputError, Problem

SEEDS = range(200 if os.environ.get("PYSAVE_FULL") else 15)
NAN, LAW = np.nan, [stats.norm()] * 2


def random_problem(seed, degenerate):
    """Return a problem with a planted solution at ω = 0, and its F and bounds for the oracle."""
    rng, kind = np.random.default_rng(seed), seed % 5
    n = int(rng.integers(3, 9))
    R, dM, dq = rng.normal(size=(n, n)), rng.normal(size=(2, n, n)) / n, rng.normal(size=(2, n))
    M = R @ R.T / n + (R - R.T) / 2 + 2 * np.eye(n)
    z, state = rng.uniform(0.2, 0.8, n) * rng.choice([-1, 1], n), rng.integers(-1, 2, n)
    lower, upper, w = np.full(n, -1.0), np.ones(n), np.zeros(n)
    if kind < 2:
        lower, upper = lower * np.inf, upper * np.inf
        z[:2] *= not degenerate
    else:
        state[:2] = 1, -1
        z, w = np.where(state, state, z), -state * rng.uniform(0.5, 1, n)
        w[:2] *= not degenerate
        z[2] *= not (degenerate and kind == 4 and state[2] == 0)

    def G(z, o):
        rows = (M + o[0] * dM[0] + o[1] * dM[1]) @ z + o[0] * dq[0] + o[1] * dq[1]
        if kind == 2:
            return rows
        return rows + (-abs(z) if kind < 2 else z**3 * (1 + o[0]) + (kind == 4) * abs(z))

    q = w - G(z, [0, 0])

    def F(z, o):
        return G(z, o) + q

    def data(o):
        return M + np.tensordot(np.sin(o), dM, 1), -q - np.expm1(o) @ dq

    if kind == 0:
        A = sparse.csr_array(M) if seed % 2 else M
        problem = Problem.affine(A, -q, omega=LAW, dA=dM, db=-dq)
    elif kind == 1:
        problem = Problem.from_function(data, omega=LAW)
    elif kind == 2:
        problem = Problem.from_lcp(M, q, omega=LAW, dM=dM, dq=dq, lower=lower, upper=upper)
    elif kind == 3:
        problem = Problem.from_mcp(F, n, omega=LAW, lower=lower, upper=upper)
    else:
        m = problem = pyo.ConcreteModel()
        m.o, m.z = pyo.Param([0, 1], initialize=0, mutable=True), pyo.Var(range(n), bounds=(-1, 1))
        v, o = np.array(list(m.z.values())), list(m.o.values())
        rows = [
            sum((M[i, j] + o[0] * dM[0, i, j] + o[1] * dM[1, i, j]) * v[j] for j in range(n))
            + (o[0] * dq[0, i] + o[1] * dq[1, i] + v[i] ** 3 * (1 + o[0]) + abs(v[i]) + q[i])
            for i in range(n)
        ]
        m.pair = Complementarity(range(n), rule=lambda m, i: complements(m.z[i], rows[i]))

    def root(o):
        """The projection method, which shares nothing with the package."""
        x = z
        for _ in range(5000):
            x, last = np.clip(x - 0.08 * F(x, o), lower, upper), x
            if np.abs(x - last).max() < 2e-16:
                break
        return x

    return problem, root


@pytest.mark.parametrize("seed", SEEDS)
def test_central_differences(seed):
    problem, root = random_problem(seed, degenerate=False)
    expected = [(root(step) - root(-step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    assert_allclose(pysave.sensitivity(problem).matrix.T, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("seed", SEEDS)
def test_one_sided_differences(seed):
    problem, root = random_problem(seed, degenerate=True)
    s = pysave.sensitivity(problem)
    for side, h in ((s.left, -1e-5), (s.right, 1e-5)):
        expected = [(4 * root(e) - root(2 * e) - 3 * root(0 * e)) / (2 * h) for e in h * np.eye(2)]
        assert_allclose(side.T, expected, atol=1e-6, rtol=0)
    assert (np.isnan(s.matrix) == (np.abs(s.left - s.right) > 1e-7)).all()


@pytest.mark.parametrize("unit", [1, 1e-9, 1e9])
def test_a_kink_in_any_units(unit):
    rows, columns = np.array([unit, 1]), np.array([1, 1 / unit])
    M = rows[:, None] * np.array([[2, 1], [1, 2]]) * columns
    s = pysave.sensitivity(Problem.from_lcp(M, rows * [-2, -1], omega=stats.norm(), dq=[[0, 1]]))
    assert_allclose(s.right[:, 0] * columns, [0, 0], atol=1e-12)
    assert_allclose(s.left[:, 0] * columns, [1 / 3, -2 / 3])
    assert np.isnan(s.matrix).all()
    assert "kink" in s.message


def transport(cases=1.0, money=1.0):
    m = pyo.ConcreteModel()
    plants, markets = {"s": 350, "d": 600}, {"ny": 325, "chi": 300, "top": 275}
    costs = dict(
        zip(((i, j) for i in plants for j in markets), [25, 17, 18, 25, 18, 14], strict=True)
    )
    m.cost = pyo.Param(list(costs), initialize=lambda m, *k: money * costs[k], mutable=True)
    m.demand = pyo.Param(list(markets), initialize=lambda m, j: cases * markets[j], mutable=True)
    m.ship, m.rent, m.price = (pyo.Var(list(index)) for index in (costs, plants, markets))
    pairs = [(m.ship[i, j], m.rent[i] + m.cost[i, j] - m.price[j]) for i, j in costs]
    pairs += [(m.rent[i], cases * plants[i] - sum(m.ship[i, :])) for i in plants]
    pairs += [(m.price[j], sum(m.ship[:, j]) - m.demand[j]) for j in markets]
    m.pair = Complementarity(range(11), rule=lambda m, k: complements(*(e >= 0 for e in pairs[k])))
    m.bill = pyo.Expression(expr=sum(m.cost[k] * m.ship[k] for k in costs))
    return m


@pytest.mark.parametrize("first", [0, 20, 50])
@pytest.mark.parametrize(("cases", "money"), [(1, 1), (1e6, 1e-6)])
def test_transport_from_each_kind_of_solution(first, cases, money):
    m = transport(cases, money)
    x0 = np.r_[cases * np.array([first, 300, 0, 325 - first, 0, 275, 0, 0]), 25, 17, 14.0]
    x0[-3:] *= money
    s = pysave.sensitivity(m, x0=dict(zip(pysave.from_pyomo(m).names, x0, strict=True)))
    assert (s["price", "demand"] == 0).all()
    assert s["price[chi]", "cost[s,chi]"] == pytest.approx(1)
    assert s["ship[s,chi]", "demand[chi]"] == pytest.approx(1)
    assert_allclose(s["bill", m.demand] / money, [25, 17, 14])
    assert np.isnan([s["ship[s,ny]", "demand"], s["ship[d,ny]", "demand"]]).all()
    assert "not unique" in s.message
    # A cheaper route to ny fills plant s, whose rent then raises the price in chi. A dearer one
    # fills plant d exactly, which leaves its rent open.
    tie = slice(8, 11), s.parameters.index("cost[s,ny]")
    assert_allclose([s.left[tie], s.right[tie]], [[0, -1, 0], [NAN, 0, NAN]], atol=1e-9)
    assert all(v.value is None for v in m.component_data_objects(pyo.Var))


def test_params_in_coefficients_bounds_kinks_and_expressions():
    m = pyo.ConcreteModel()
    m.a, m.cap, m.k, m.e = (pyo.Param(initialize=v, mutable=True) for v in (2, 1, 1, 0))
    m.x, m.y = pyo.Var(bounds=(0, m.cap)), pyo.Var()
    m.pair = Complementarity(expr=complements(m.x, m.x - 5))
    m.row = pyo.Constraint(expr=m.a**2 * m.y == 8 + abs(m.x - m.k))
    m.out = pyo.Expression(expr=m.y**2 + abs(m.e))
    s = pysave.sensitivity(m)
    assert_allclose(s.right, [[0, 1, 0, 0], [-2, 0.25, 0.25, 0], [-8, 1, 1, 1]], atol=1e-12)
    assert_allclose(s.left, [[0, 1, 0, 0], [-2, -0.25, -0.25, 0], [-8, -1, -1, -1]], atol=1e-12)
    assert pysave.sensitivity(m, wrt=m.k, at=0).to_frame().loc["y", "k"] == pytest.approx(-0.25)


def test_a_fold_has_two_solutions_on_one_side_and_none_on_the_other():
    s = pysave.sensitivity(Problem.affine([[0.5]], [0], omega=stats.norm(), db=[[1]]))
    assert np.isnan([s.left, s.right]).all()


def test_a_bound_that_belongs_to_no_pair_ends_one_side():
    m = pyo.ConcreteModel()
    m.p, m.x = pyo.Param(initialize=2, mutable=True), pyo.Var(bounds=(None, 1))
    m.row = pyo.Constraint(expr=2 * m.x == m.p)
    s = pysave.sensitivity(m)
    assert_allclose([s.left.item(), s.right.item()], [0.5, NAN])


def test_a_large_sparse_problem_with_a_null_space():
    n = 20_000
    M = sparse.block_diag([np.ones((2, 2)), 2 * sparse.eye_array(n - 2)], format="csr")
    s = pysave.sensitivity(Problem.from_lcp(M, -np.ones(n), omega=stats.norm(), dq=[np.ones(n)]))
    assert_allclose(s.matrix[:, 0], [NAN, NAN] + [-0.5] * (n - 2))


def test_errors():
    with pytest.raises(InputError, match=r"Unknown Param in wrt 'demnd'. Did you mean 'demand'"):
        pysave.sensitivity(transport(), wrt=["demnd"])
    with pytest.raises(InputError, match=r"not solved.*x0"):
        pysave.sensitivity(Problem.affine([[0.5]], [1], omega=stats.norm(), db=[[1]]))
    with pytest.raises(InputError, match="no parameter"):
        pysave.sensitivity(Problem([[3]], [1]))
    with pytest.raises(InputError, match="Unknown parameter in at"):
        pysave.sensitivity(transport(), wrt="demand", at={"cost": 1})


def test_the_plot_puts_the_largest_first():
    problem = Problem.affine([[3]], [2], omega=LAW, db=[[1], [-4]])
    ax = pysave.plot.sensitivity(pysave.sensitivity(problem), "x[0]")
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([-2, 0.5])
    assert ax.get_yticklabels()[0].get_text() == "omega[1]"


def test_the_command(cli, tmp_path):
    file, table = tmp_path / "p.toml", tmp_path / "t.csv"
    pysave.save(Problem.affine([[3]], [2], omega=LAW, db=[[1], [-4]]), file)
    status, out, _ = cli("sensitivity", str(file), "--json", "--table", str(table), "--at", "0,1")
    assert (status, json.loads(out)["matrix"]) == (0, [[0.25, -1]])
    assert table.read_text() == "name,omega[0],omega[1]\nx[0],0.25,-1\n"
    assert cli("sensitivity", str(file), "--table", str(tmp_path / "t.xlsx"))[0] == 0
    assert cli("sensitivity", str(file), "--wrt", "nothing")[0] == 2
