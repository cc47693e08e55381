"""Nonlinear problems as Pyomo models: their files, their ERM, and other solvers on them."""

import io
import re

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.mpec import Complementarity, complements
from scipy import optimize, stats

import pysave
from tests.io.test_pairs import by_asl  # noqa: F401 (a fixture)

COST, BETA = np.array([10.0, 8, 6, 4, 2]), np.array([1.2, 1.1, 1, 0.9, 0.8])
OUTPUTS = [36.933, 41.818, 43.707, 42.659, 39.179]  # Murphy, Sherali and Soyster's oligopoly
DEMANDS = np.array([3500.0, 4500, 5200, 7000])


def margins(q, demand=5000.0):
    price = (demand / q.sum()) ** (1 / 1.1)
    return COST + (q / 5) ** (1 / BETA) - price + q * price / (1.1 * q.sum())


def cournot():
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(5), initialize=10)
    m.demand = pyo.Param(initialize=5000, mutable=True)
    m.price = pyo.Expression(expr=(m.demand / sum(m.q.values())) ** (1 / 1.1))

    def firm(m, i):
        revenue = m.price - m.q[i] * m.price / (1.1 * sum(m.q.values()))
        return complements(m.q[i] >= 0, COST[i] + (m.q[i] / 5) ** (1 / BETA[i]) >= revenue)

    m.firm = Complementarity(range(5), rule=firm)
    return m


def uncertain(source, law=None):
    law = pysave.Discrete(DEMANDS) if law is None else law
    if source == "function":
        return pysave.Problem.from_mcp(lambda q, w: margins(q, w[0]), 5, omega=law)
    return pysave.from_pyomo(cournot(), uncertain={"demand": law})


def varied_rows(z, f=np, maximum=np.maximum):
    a, b, c, d = z
    twice = f.exp(a / b) + c
    return [
        twice * f.log(b) - 3 / d + 2,
        b**a - f.sqrt(twice) + maximum(c, d**2) - 1,
        abs(c - 1) + f.sin(a * d) + twice**2 - 4,
        2 * d - a + 0.5,
    ]


def varied(start=(0.3, 1.7, 0.4, 1.2)):
    """Every kind of bound, a shared term, and a linear row."""
    m = pyo.ConcreteModel()
    z = [pyo.Var(initialize=value) for value in start]
    for name, variable in zip("abcd", z, strict=True):
        m.add_component(name, variable)
    w = varied_rows(z, pyo, pysave.maximum)
    m.pa = Complementarity(expr=complements(m.a >= 0, w[0] >= 0))
    m.pb = Complementarity(expr=complements(pyo.inequality(1, m.b, 3), w[1]))
    m.pc = Complementarity(expr=complements(m.c <= 2, w[2] <= 0))
    m.pd = Complementarity(expr=complements(m.d >= 0.5, w[3] >= 0))
    return m


def exportable(built):
    return pysave.build(pysave.from_pyomo(varied()), "mcp") if built else varied()


def nl_rows(path, point):
    """Evaluate each row of a .nl file, by the name of its variable. The codes are Gay's."""
    names = path.with_suffix(".col").read_text().split()
    v, lines = [point[name] for name in names], iter(path.read_text().splitlines()[10:])
    binary = {0: np.add, 1: np.subtract, 2: np.multiply, 3: np.divide, 5: np.power}
    unary = {15: abs, 16: np.negative, 39: np.sqrt, 41: np.sin, 43: np.log, 44: np.exp}

    def node():
        kind, number = (line := next(lines))[0], line[1:]
        if kind != "o":
            return float(number) if kind == "n" else v[int(number)]
        if (code := int(number)) == 54:
            return sum(node() for _ in range(int(next(lines))))
        return unary[code](node()) if code in unary else binary[code](node(), node())

    def linear(count):
        return sum(v[int(j)] * float(a) for j, a in (next(lines).split() for _ in range(count)))

    rows, partners = [], []
    for line in lines:
        numbers = list(map(int, re.findall(r"\d+", line)))
        if line[0] == "V":
            v.append(linear(numbers[1]) + node())
        elif line[0] == "C":
            rows.append(node())
        elif line[0] == "J":
            rows[numbers[0]] += linear(numbers[1])
        elif line == "r":
            partners = [names[int(next(lines).split()[2]) - 1] for _ in names]
    return dict(zip(partners, rows, strict=True))


@pytest.mark.parametrize("built", [True, False])
def test_files_hold_the_same_rows(built, tmp_path):
    pysave.export(exportable(built), nl := tmp_path / "m.nl", labels=True)
    pysave.export(exportable(built), gms := tmp_path / "m.gms")
    text = " ".join(re.sub(r"(?m)^\*.*", "", gms.read_text()).split())
    assert text.endswith("using mcp;")
    equations = dict(re.findall(r"(\w+)\.\. (.*?) =\w= 0;", text))
    matches = dict(re.findall(r"(\w+)\.(\w)_[,/]", text))
    for z in np.random.default_rng(0).uniform(0.5, 2, (3, 4)):
        point, expected = (dict(zip("abcd", v, strict=True)) for v in (z, varied_rows(z)))
        assert nl_rows(nl, point) == pytest.approx(expected, rel=1e-12)
        known = vars(np) | {f"{name}_": value for name, value in point.items()}
        read = {matches[e]: eval(row, known) for e, row in equations.items()}
        assert read == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("built", [True, False])
def test_the_nl_file_is_read_back_with_the_oligopolys_answer(built, tmp_path):
    model = pysave.build(pysave.from_pyomo(cournot()), "mcp") if built else cournot()
    pysave.export(model, tmp_path / "m.nl", labels=True)
    values = pysave.solve(pysave.load(tmp_path / "m.nl")).values
    assert_allclose([values[f"q[{i}]"] for i in range(5)], OUTPUTS, atol=1e-3)


@pytest.mark.parametrize("built", [True, False])
def test_the_nl_file_is_read_back_with_the_same_rows(built, tmp_path):
    pysave.export(exportable(built), tmp_path / "m.nl", labels=True)
    result = pysave.solve(pysave.load(tmp_path / "m.nl"), options={"effort": 0})
    order = [result.names.index(name) for name in "abcd"]  # the model has no root to compare
    assert_allclose(result.w[order], varied_rows(result.z[order]), rtol=1e-12)


@pytest.mark.parametrize("built", [True, False])
def test_ampls_library_reads_the_same_rows(built, by_asl):  # noqa: F811
    sizes, names, numbers = by_asl(exportable(built))
    assert sizes == [4, 4, 4, 0]
    bounds = [(0, np.inf), (1, 3), (-np.inf, 2), (0.5, np.inf)]
    read = {name: row for (_, name), row in zip(names, numbers, strict=True)}
    expected = np.c_[bounds, varied_rows([0.3, 1.7, 0.4, 1.2])]
    assert_allclose([read[name] for name in "abcd"], expected, rtol=1e-12)


def test_nested_shared_terms_are_written_once(tmp_path):
    m = pyo.ConcreteModel()
    m.x, m.e = pyo.Var(initialize=0.3), pyo.Expression(range(13))
    m.e[0], value = m.x, 0.3
    for k in range(12):
        m.e[k + 1], value = pyo.sin(m.e[k]) + pyo.exp(-m.e[k]), np.sin(value) + np.exp(-value)
    m.pair = Complementarity(expr=complements(m.x >= 0, m.e[12] >= 0))
    pysave.export(pysave.build(pysave.from_pyomo(m)), path := tmp_path / "m.nl", labels=True)
    assert len(path.read_text().splitlines()) < 400
    assert nl_rows(path, {"x": 0.3})["x"] == pytest.approx(value)


def test_a_sol_file_is_checked(tmp_path):
    model = pysave.build(uncertain("model", stats.uniform(4000, 2000)).mean(), "mcp")
    pysave.export(model, tmp_path / "m.nl", labels=True)
    order = [int(name[2]) for name in (tmp_path / "m.col").read_text().split()]
    root = optimize.fsolve(margins, OUTPUTS, xtol=1e-13)
    for factor, status in ((1, "solved"), (1 + 1e-6, "approximate"), (1.1, "failed")):
        numbers = "\n".join(map(repr, (factor * root[order]).tolist()))
        (tmp_path / "m.sol").write_text(f"done\n\nOptions\n3\n1\n1\n0\n5\n0\n5\n5\n{numbers}\n")
        result = pysave.load_solution(model, tmp_path / "m.sol")
        assert result.status == status
        assert_allclose([model.z["q[0]"].value, *result.z], factor * root[[0, *range(5)]])


def test_the_extensive_form_has_each_scenarios_rows():
    whole = pysave.extensive_form(uncertain("model"), ["q[1]"])
    model, rng = pysave.build(whole, "mcp"), np.random.default_rng(0)
    for variable in model.z.values():
        variable.value = rng.uniform(10, 50)
    names = [[f"q[{i}]" + f"@{s}" * (i != 1) for i in range(5)] for s in range(4)]
    points = [np.array([model.z[name].value for name in own]) for own in names]
    expected = np.array(list(map(margins, points, DEMANDS)))
    expected[:, 1] = expected[:, 1].mean()
    assert_allclose([[pyo.value(model.w[name]) for name in own] for own in names], expected)


def loss(q):
    return np.mean([(np.minimum(q, margins(q, d)) ** 2).sum() for d in DEMANDS])


@pytest.mark.parametrize(
    ("source", "solver"), [("model", "auto"), ("model", "ipopt"), ("function", "auto")]
)
def test_erm_agrees_with_scipy(source, solver):
    result, best = pysave.solve(uncertain(source), solver=solver), optimize.minimize(loss, OUTPUTS)
    assert (result.status, result.formulation) == ("local_minimum", "erm-natural")
    assert result.objective == pytest.approx(best.fun, rel=1e-8)
    assert_allclose(result.z, best.x, rtol=1e-3)
    assert pysave.evaluate(uncertain(source), result).objective == pytest.approx(loss(result.z))


def test_erm_has_a_closed_form_and_keeps_to_a_bound():
    omega = pysave.Discrete([1.0, 2.0, 6.0])

    def rows(z, w):
        return [np.exp(z[0]) - w[0], z[1] ** 3 + w[0]]

    result = pysave.solve(pysave.Problem.from_mcp(rows, 2, omega=omega, lower=[-np.inf, 0]))
    assert result.z[1] == 0
    assert_allclose([result.z[0], result.objective], [np.log(3), np.var([1, 2, 6])], rtol=1e-6)


def test_a_maximum_is_not_taken_for_a_minimum():
    problem = pysave.Problem.from_mcp(
        lambda z, w: z**2 - w, 1, omega=pysave.Discrete([3, 5]), lower=-np.inf
    )
    assert pysave.solve(problem, solver=lambda _, x: x).status == "approximate"
    assert abs(pysave.solve(problem, x0=[0]).z) == pytest.approx(2)


def equation(row, law, n=1):
    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var(range(n)), pyo.Param(initialize=0, mutable=True)
    m.rows = pyo.Constraint(range(n), rule=lambda m, i: row(m.x, m.w, i) == 0)
    return pysave.from_pyomo(m, uncertain={"w": law})


@pytest.mark.parametrize("solver", ["auto", "ipopt"])
def test_a_common_root_is_found_exactly(solver):
    root = [1.5, -2.0, 0.0]

    def left(x, w, i):
        return (3 + w) * x[i] + x[i] ** 3 + w**2 * pyo.exp(x[(i + 1) % 3]) - abs(x[i])

    problem = equation(lambda x, w, i: left(x, w, i) - left(root, w, i), stats.uniform(), 3)
    result = pysave.solve(problem, samples=32, solver=solver)
    assert result.status == "solved"
    assert "at every sample" in result.message
    assert_allclose(result.x, root, atol=1e-12)


def test_a_minimum_on_a_kink():
    def row(x, w, i):
        return pyo.exp(x[1]) + x[0] / 10 - 3 - w if i else abs(x[0]) + 1 + x[1] ** 2 / 100

    result = pysave.solve(equation(row, pysave.Discrete([-1, 1]), 2))
    best = optimize.minimize_scalar(lambda y: (np.exp(y) - 3) ** 2 + 1 + (1 + y * y / 100) ** 2)
    assert result.status == "local_minimum"
    assert_allclose(result.x, [0, best.x], atol=1e-5)


def test_a_built_model_takes_the_users_constraints():
    model = pysave.build(uncertain("model"))
    model.cap = pyo.Constraint(expr=sum(model.z.values()) <= 150)
    result = pysave.solve(model)
    cap = {"type": "ineq", "fun": lambda q: 150 - q.sum()}
    best = optimize.minimize(loss, np.full(5, 30.0), constraints=cap, tol=1e-12)
    assert result.status == "local_minimum"
    assert result.objective == pytest.approx(best.fun, rel=1e-6)
    assert_allclose([v.value for v in model.z.values()], best.x, rtol=1e-3)


@pytest.mark.parametrize("key", ["x", "z"])
def test_a_block_puts_the_pairs_on_the_users_variables(key):
    m = pyo.ConcreteModel()
    m.q = pyo.Var(range(5), initialize=10)
    m.market = pysave.block(pysave.from_pyomo(cournot()), "mcp", **{key: m.q})
    assert pysave.solve(m).status == "solved"
    assert_allclose([v.value for v in m.q.values()], OUTPUTS, atol=1e-3)


def test_a_pair_without_a_variable_of_its_own():
    m = pyo.ConcreteModel()
    m.x, m.w = pyo.Var(initialize=1), pyo.Param(initialize=4, mutable=True)
    m.pair = Complementarity(expr=complements(pyo.exp(m.x) >= 1, m.x**3 >= 2 * m.w))
    for solver in ("ipopt", "newton", lambda problem, x: [2.0]):
        result = pysave.solve(pysave.from_pyomo(m), solver=solver)
        assert (result.status, result.z[0]) == ("solved", pytest.approx(2))


def test_ipopt_takes_pairs_with_a_kink():
    problem = equation(lambda x, w, i: x[0] ** 3 + 3 * x[0] - abs(x[0]) + w, stats.norm(16)).mean()
    result = pysave.solve(problem, solver="ipopt")
    assert (result.status, result.z[0]) == ("solved", pytest.approx(-2))


def test_other_solvers_and_their_comparison():
    def hybrid(problem, x):
        return optimize.fsolve(margins, x, xtol=1e-12)

    problem = pysave.from_pyomo(cournot())
    table = pysave.compare(problem, ["ipopt", "newton", hybrid, "picard"])
    assert "nonlinear" in table.skipped["picard"]
    assert list(table.results) == ["ipopt", "newton", "hybrid"]
    for result in table.results.values():
        assert result.status == "solved"
        assert_allclose(result.z, OUTPUTS, atol=1e-3)
    assert pysave.solve(problem, solver="ipopt", tee=(log := io.StringIO())).status == "solved"
    assert "inf_pr" in log.getvalue()


@pytest.mark.parametrize(("solver", "module"), [("scip", "pyscipopt"), ("pounce", "pyomo_pounce")])
def test_outside_solvers(solver, module):
    pytest.importorskip(module)
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.px = Complementarity(expr=complements(pyo.inequality(0, m.x, 9), pyo.exp(m.x) + m.y - 3))
    m.py = Complementarity(expr=complements(pyo.inequality(0, m.y, 9), m.y**3 + m.x))
    result = pysave.solve(m, solver=solver)
    assert result.status == "solved"
    assert_allclose(result.z, [np.log(3), 0])
