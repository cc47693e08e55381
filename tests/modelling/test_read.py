import gc
import io
import pickle
import weakref

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from pyomo.mpec import Complementarity, complements
from scipy import stats

import pysave
from pysave import Discrete, InputError, from_pyomo, maximum, minimum
from tests.modelling.models import MARKETS, small, transport
from tests.oracles import MINIMUM_4_3


def test_the_papers_equation_is_the_problem_of_its_matrices():
    paper, m = pysave.library.example("4.3"), pyo.ConcreteModel()
    A, b, _ = paper.at(0)
    x, w = m.x, m.w = pyo.Var(range(10)), pyo.Param(initialize=0, mutable=True)
    m.row = pyo.Constraint(
        range(10),
        rule=lambda m, i: sum(A[i, j] * x[j] for j in x) + w * x[i] - abs(x[i]) == b[i] + w,
    )
    problem = from_pyomo(m, uncertain={"w": stats.uniform()})
    assert (problem.n, problem.names[3]) == (10, "x[3]")
    assert_array_equal(problem.at(0.5)[0].toarray(), paper.at(0.5)[0])
    result = pysave.solve(problem)
    assert (result.status, result.z) == ("global_minimum", None)
    assert_allclose(result.objective, MINIMUM_4_3, rtol=1e-11)


def random_model(seed):
    """Return a model with a planted solution, and the violation of each condition by Pyomo."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    n = rng.integers(1, 5)
    x, point, faults = pyo.Var(range(n)), rng.integers(-3, 4, n).tolist(), []
    m.x, m.part, m.p = x, pyo.Block(), pyo.Param(initialize=2, mutable=True)
    m.part.rows, m.part.pairs = pyo.ConstraintList(), Complementarity(range(n))
    x.set_values(dict(enumerate(point)))

    def expression(depth):
        e = (
            sum(int(c) * x[j] for j, c in enumerate(rng.integers(-2, 3, n)))
            + m.p * x[rng.integers(n)] / 4
        )
        if depth and (kind := rng.integers(5)) < 3:
            inner = expression(depth - 1) + int(rng.integers(-2, 3))
            e += rng.choice([-1, 0.5]) * (abs(inner), maximum(inner, e), minimum(1, inner))[kind]
        return e

    for i in range(n):
        row, body = (
            9 * x[i] + expression(2),
            (x[i], -2 * x[i] + 1, x[i] + expression(1))[rng.integers(3)],
        )
        side, kind = int(rng.integers(-1, 2)), rng.integers(3)
        side = (0, abs(side), side)[kind]
        row += side - pyo.value(row)
        low, high = pyo.value(body) - (side < 1), pyo.value(body) + (side > -1)
        if kind == 0:
            m.part.rows.add(row == 0)
            low, high = -np.inf, np.inf
        else:
            high = np.inf if kind == 1 else high
            sides = (
                (body >= low, -row <= 0) if kind == 1 else (pyo.inequality(low, body, high), row)
            )
            m.part.pairs[i] = complements(*sides[:: rng.choice([1, -1])])
        faults.append(lambda b=body, r=row, ends=(low, high): b() - np.clip(b() - r(), *ends))
    x.set_values(dict.fromkeys(x))
    return m, faults


@settings(max_examples=150)
@given(st.integers(0, 10**6))
def test_pyomo_confirms_each_answer(seed):
    model, faults = random_model(seed)
    assert pysave.solve(model).status == "solved"
    assert max(abs(fault()) for fault in faults) < 1e-7


def test_the_model_is_left_alone_and_let_go():
    model, texts = transport(), (io.StringIO(), io.StringIO())
    model.pprint(texts[0])
    problem = from_pyomo(model, uncertain={"demand": [stats.norm(300, 5)] * 3})
    model.pprint(texts[1])
    assert texts[0].getvalue() == texts[1].getvalue()
    held, model = weakref.ref(model), None
    gc.collect()
    assert (held(), problem.n) == (None, 11)


def test_fixed_variables_deactivated_parts_and_starts():
    m = small(
        a=lambda m: abs(m.x) == m.y,
        off=lambda m: m.x * m.y >= 1,
        goal=lambda m: pyo.Objective(expr=m.y),
    )
    m.off.deactivate()
    m.y.fix(3)
    for start in (-1, 1):
        m.x.value = start
        assert pysave.solve(m).values == pytest.approx({"x": 3 * start})


def test_a_price_fixed_as_numeraire_has_its_row_checked():
    m = small(
        a=lambda m: complements(m.x >= 0, m.x - m.y >= 0),
        b=lambda m: complements(m.y >= 0, m.x + m.y >= m.p),
    )
    m.y.fix(1)
    assert pysave.solve(m).status == "solved"
    m.p = 3
    result = pysave.solve(m)
    assert result.status != "solved"
    assert "the condition b" in result.message


def test_a_bound_outside_the_pairs_is_checked(tmp_path):
    m = small(a=lambda m: complements(m.x >= 0, m.x >= m.p))
    m.x.ub = 2.5
    assert pysave.solve(m).status == "solved"
    pysave.save(from_pyomo(m, uncertain={"p": Discrete([2, 3])}), tmp_path / "p.toml")
    assert pysave.solve_scenarios(pysave.load(tmp_path / "p.toml")).solved.tolist() == [True, False]
    m.p = 3
    result = pysave.solve(m)
    assert result.status != "solved"
    assert "bound 2.5" in result.message
    assert not len(pysave.all_solutions(from_pyomo(m)))


@pytest.mark.parametrize("own", [False, True])
def test_an_uncertain_bound_serves_in_a_sweep(own, tmp_path):
    m = small(a=lambda m: complements(m.x if own else pyo.inequality(0, m.x, m.p), m.x - 3))
    m.x.bounds = 0, m.p
    problem = from_pyomo(m, uncertain={"p": Discrete([0, 1, 5])})
    pysave.save(problem, tmp_path / "p.toml")
    for each in (problem, pysave.load(tmp_path / "p.toml")):
        sweep, mean = pysave.solve_scenarios(each), pysave.solve(each.mean())
        assert_allclose(np.c_[sweep.z, sweep.w], [[0, -3], [1, -2], [3, 0]], atol=1e-9)
        assert_allclose([mean.z, mean.w], [[2], [-1]])
        with pytest.raises(InputError, match="solve_scenarios"):
            pysave.solve(each)


def test_erm_holds_the_kinks_exactly():
    m = small(
        a=lambda m: m.p * abs(m.x - 1) + abs(abs(m.x) - 2) / 2 == 4, b=lambda m: m.y == m.p * m.x
    )
    result = pysave.solve(from_pyomo(m, uncertain={"p": Discrete([1, 3])}))
    x = np.linspace(-5, 5, 2_000_001)
    loss = (
        np.mean([(p * abs(x - 1) + abs(abs(x) - 2) / 2 - 4) ** 2 for p in (1, 3)], axis=0) + x * x
    )
    assert_allclose(
        [result.objective, result.values["x"]], [loss.min(), x[loss.argmin()]], atol=1e-5
    )


def test_params_that_enter_in_any_way():
    def row(m):
        return pyo.exp(m.p) * m.x + maximum(m.x, m.q) / m.p == m.p * m.q + pyo.Expr_if(
            m.q <= 1, 5, 0
        )

    m = small(q=lambda m: pyo.Param(mutable=True, initialize=0), a=row)
    problem = pickle.loads(
        pickle.dumps(from_pyomo(m, uncertain={"p": stats.uniform(1), "q": stats.norm()}))
    )
    sweep = pysave.solve_scenarios(problem, samples=20)
    for (m.p, m.q), m.x.value in zip(sweep.omega.tolist(), sweep.values["x"], strict=True):
        assert m.a.body() == pytest.approx(m.a.upper())


def test_observations_in_a_frame_and_joint_laws():
    rows = [[325, 300], [300, 250]]
    names = ["demand[new york]", "demand[chicago]"]
    whole = Discrete(np.c_[rows, [275, 275]])
    for uncertain in (
        pd.DataFrame(rows, columns=names),
        {tuple(names): Discrete(rows)},
        {"demand": whole},
    ):
        shipped = pysave.solve_scenarios(from_pyomo(transport(), uncertain=uncertain)).values
        totals = [shipped[f"ship[seattle,{j}]"] + shipped[f"ship[san diego,{j}]"] for j in MARKETS]
        assert_allclose(np.transpose(totals), whole.values)


def test_deep_and_shared_expressions():
    m, e = small(), 0
    for _ in range(1200):
        e = e - 0.5 * e + m.x
    m.a = pyo.Constraint(expr=e == 6)
    assert pysave.solve(m).x == pytest.approx([3])


def test_a_saved_model_serves_the_commands(cli, tmp_path):
    pysave.save(from_pyomo(transport()), tmp_path / "p.toml")
    status, out, _ = cli("solve", tmp_path / "p.toml", "--strict")
    assert status == 0
    assert ["price[chicago]", "0.153", "0"] in map(str.split, out.splitlines())


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"a": lambda m: m.x * m.y == 1}, "not square.* variables are left over: [xy]"),
        ({"a": lambda m: m.x == 1, "o": lambda m: pyo.Objective(expr=m.x)}, "o is an objective"),
        (
            {"k": lambda m: pyo.Var(within=pyo.Binary), "a": lambda m: m.k == 1},
            "k in a is an integer",
        ),
        ({"a": lambda m: m.x >= 1}, "a is the inequality .* no partner"),
        ({"a": lambda m: complements(m.y == 1, m.x >= 0)}, "a pairs .* drop half"),
        ({"a": lambda m: complements(pyo.inequality(0, m.x, 1), m.y >= 0)}, "more than two"),
        ({"a": lambda m: complements(m.x + 1, m.y + 1)}, "without any bound"),
        ({"a": lambda m: m.x + m.y == 1}, "not square.* variables are left over: [xy]"),
        ({"a": lambda m: m.x == 1, "b": lambda m: m.x == 2}, "rows are left over: [ab]"),
        (
            {"f": lambda m: m.y.fix(0), "a": lambda m: m.x == 1, "b": lambda m: m.y == 2},
            "b cannot hold",
        ),
        ({"q": lambda m: pyo.Param(mutable=True), "a": lambda m: m.x == m.q}, "q in a has no real"),
        ({}, "no active condition"),
    ],
)
def test_nothing_is_dropped_in_silence(parts, cause):
    with pytest.raises(InputError, match=cause):
        from_pyomo(small(**parts))


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("pp", "Did you mean 'p'"),
        ("c", "immutable"),
        ("d[1]", "immutable"),
        ("p", "not used"),
        ("e", "2 Param"),
    ],
)
def test_bad_uncertain_params(name, cause):
    m = small(c=lambda m: pyo.Param(initialize=1), d=lambda m: pyo.Param([1], initialize=1))
    m.e = pyo.Param([1, 2], initialize=1, mutable=True)
    m.a = pyo.Constraint(expr=m.x == m.c + m.d[1] + m.e[1])
    with pytest.raises(InputError, match=cause):
        from_pyomo(m, uncertain={name: stats.norm()})
