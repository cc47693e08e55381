"""The text of .gms files, judged by a parser of GAMS's grammar that is the tests' own."""

import math
import operator
import random
import re
from typing import NamedTuple

import pyomo.environ as pyo
import pytest
from pyomo.mpec import Complementarity, complements

import pysave
from pysave import InputError
from pysave.library import example

SMOOTH = {name: getattr(math, name) for name in ("exp", "log", "sqrt", "sin", "cos", "tanh")}
SMOOTH["arctan"] = math.atan
ROUGH = {"abs": abs, "floor": math.floor, "ceil": math.ceil}
TYPES = ["lp", "lp", "qcp", "nlp", "dnlp"]
POINT = {"x_0": 0.7310585, "x_1": -1.3132617, "x_2": 2.1269280}


class Read(NamedTuple):
    value: float
    degree: int  # an index of TYPES


class Parser:
    """A sign may only open a sum, ** takes no negative base, and power only a whole exponent."""

    def __init__(self, text, point):
        self.tokens = [";", *re.findall(r"\d[\d.]*(?:e[-+]\d+)?|\w+|\*\*|\S", text)[::-1]]
        self.point = point
        self.read = self.sum()
        assert self.tokens == [";"]

    def take(self, *wanted):
        return self.tokens.pop() if self.tokens[-1] in wanted else None

    def sum(self):
        value, degree, sign = 0, 0, self.take("-") or "+"
        while sign:
            term = self.product()
            value += term.value if sign == "+" else -term.value
            degree, sign = max(degree, term.degree), self.take("+", "-")
        return Read(value, degree)

    def product(self):
        a, p = self.power()
        while symbol := self.take("*", "/"):
            b, q = self.power()
            a = a * b if symbol == "*" else a / b
            p = max(p, q, min(p + q, 3) if symbol == "*" or not q else 3)
        return Read(a, p)

    def power(self):
        a, p = self.atom()
        while self.take("**"):
            b, q = self.atom()
            assert a >= 0
            a, p = a**b, max(p, q, 3)
        return Read(a, p)

    def atom(self):
        word = self.tokens.pop()
        if word[0].isdigit() or word in self.point:
            return Read(float(word), 0) if word[0].isdigit() else Read(self.point[word], 1)
        assert word == "(" or self.take("(")
        a, p = self.sum()
        if word == "power":
            assert self.take(",")
            b, q = self.sum()
            assert (b % 1, q) == (0, 0)
            a, p = a**b, 2 if (p, b) == (1, 2) else max(p, 3)
        elif word != "(":
            a, p = (SMOOTH | ROUGH)[word](a), max(p, 4 if word in ROUGH else 3)
        assert self.take(")")
        return Read(a, p)


def blank():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), initialize=dict(enumerate(POINT.values())))
    m.p = pyo.Param(range(4), initialize=dict(enumerate([0, 1, -1, -2.25])), mutable=True)
    m.held = pyo.Var(initialize=-3)
    m.held.fix()
    m.shared = pyo.Expression(pyo.Any)
    return m


def tree(m, rng, depth):
    """Return a random expression, and its value by Python's own arithmetic."""
    if not depth or rng.random() < 0.1:
        number = rng.choice([0, 1, -1, 2, -4.5, 1e-7, rng.uniform(-3, 3)])
        leaf = rng.choice([*m.x.values(), *m.x.values(), m.p[rng.randrange(4)], m.held, number])
        return leaf, pyo.value(leaf)
    (a, u), (b, v) = tree(m, rng, depth - 1), tree(m, rng, depth - 1)
    kind = rng.choice("++--**//^^~nf")
    if kind in "+-*" or (kind == "/" and abs(v) > 0.01):
        apply = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
        return apply[kind](a, b), apply[kind](u, v)
    if kind == "^" and 0.01 < abs(u) < 30:
        whole = rng.choice([-3, -1, 0, 1, 2, 2, 3.0, m.held, m.p[1]])
        choices = [(whole, pyo.value(whole))]
        choices += [(0.5, 0.5), (-1.5, -1.5), *[(b, v)] * (abs(v) < 3)] if u > 0 else []
        exponent, w = rng.choice(choices)
        return a**exponent, u**w
    if kind == "n":
        m.shared[key := len(m.shared)] = a
        return m.shared[key], u
    if kind == "f" and abs(u) < 5:
        name = rng.choice(["exp", "sin", "tanh", "atan", "abs", *["log", "sqrt"] * (u > 0.01)])
        return getattr(pyo, name, abs)(a), getattr(math, name, abs)(u)
    return -a, -u


@pytest.fixture
def written(tmp_path):
    def write(model, goal=None):
        """Return the statements, each on one line."""
        if goal is not None:
            model.goal = pyo.Objective(expr=goal)
        pysave.export(model, path := tmp_path / "m.gms")
        assert max(map(len, path.read_text().splitlines())) <= 100
        return " ".join(re.sub(r"(?m)^[*$].*", "", path.read_text()).split())

    return write


def goal_of(text):
    return re.search(r"objective_value =e= (.*?);", text)[1]


@pytest.mark.parametrize("depth", [1, 2, 3, 6])
def test_random_trees_keep_their_value_and_get_the_type_of_their_text(depth, written):
    rng = random.Random(depth)
    for _ in range(60):
        expression, value = tree(m := blank(), rng, depth)
        text = written(m, expression)
        read = Parser(goal := goal_of(text), POINT).read
        assert read.value == pytest.approx(value, rel=1e-9, abs=1e-9), goal
        assert f"using {TYPES[read.degree]} " in text
        assert set(re.findall(r"x_\d", goal)) <= set(re.findall(r"(\w+)\.l", text))
        assert not re.search(r"(?<![\w.*/-])1\*[^*]|[^\w*]\([\w.]+\)|\+ \(-[\d.]+\)[^*]", goal)


def test_random_linear_rows_keep_their_value(written):
    rng = random.Random(0)
    for _ in range(60):
        m = blank()
        factors, parts = [1.0, -1.0, 0.0, 2.5, -1e-7, 3, m.p[3]], [*m.x.values(), m.held, 1]
        terms = [rng.choice(factors) * rng.choice(parts) for _ in range(rng.randint(1, 4))]
        goal = goal_of(written(m, -pyo.sin(m.x[0]) * sum(terms)))
        expected = -math.sin(POINT["x_0"]) * sum(map(pyo.value, terms))
        assert Parser(goal, POINT).read.value == pytest.approx(expected, rel=1e-12), goal


def test_discopt_reads_random_trees_alike(tmp_path):
    from discopt.modeling import from_gams

    rng, m = random.Random(0), blank()
    trees = [tree(m, rng, 4) for _ in range(40)]
    trees = [(e, value) for e, value in trees if abs(value) < 1e3]
    m.y = pyo.Var(range(len(trees)), bounds=(-1e4, 1e4))
    m.row = pyo.Constraint(range(len(trees)), rule=lambda _, k: m.y[k] == trees[k][0])
    for x in m.x.values():
        x.bounds = x.value, x.value
    m.goal = pyo.Objective(expr=m.y[0])
    pysave.export(m, tmp_path / "m.gms")
    found = from_gams(str(tmp_path / "m.gms")).solve(max_nodes=1).x
    values = [float(found[f"y_{k}"]) for k in m.y]
    assert values == pytest.approx([value for _, value in trees], abs=1e-5)


@pytest.mark.parametrize(
    ("goal", "text", "kind"),
    [
        (lambda m, x, y: 2.5 * x - 1 * y - 4.5, "2.5*x_0 - x_1 - 4.5", "lp"),
        (lambda m, x, y: 0 * pyo.exp(x) + y ** m.p[1], "x_1", "lp"),
        (lambda m, x, y: m.p[0] * abs(x) + x ** m.p[0] + y / 3, "1 + 0.3333333333333333*x_1", "lp"),
        (lambda m, x, y: x * -y - (x - y) ** 2, "-x_0*x_1 - power(x_0 - x_1, 2)", "qcp"),
        (lambda m, x, y: x * y * m.held, "-3*x_0*x_1", "qcp"),
        (lambda m, x, y: x / (y * x) - (x + y * y), "x_0/(x_1*x_0) - (x_0 + x_1*x_1)", "nlp"),
        (lambda m, x, y: (x**y) ** -0.5 - x**0.5, "(x_0**x_1)**(-0.5) - x_0**0.5", "nlp"),
        (lambda m, x, y: pyo.floor(x) + pyo.asinh(m.p[0] * m.held), "floor(x_0)", "dnlp"),
    ],
)
def test_it_reads_as_by_hand(goal, text, kind, written):
    m = blank()
    whole = written(m, goal(m, m.x[0], m.x[1]))
    assert goal_of(whole) == text
    assert f"using {kind} " in whole


def test_coefficients_keep_every_bit(written):
    rng, m = random.Random(0), blank()
    numbers = [rng.uniform(-1, 1) * 10.0 ** rng.randint(-200, 200) for _ in range(200)]
    goal = goal_of(written(m, sum(a * m.x[0] for a in numbers))).replace("- ", "-")
    assert [float(a) for a in re.findall(r"(\S+)\*x_0", goal)] == numbers


def test_depth_and_length_have_no_limit(written):
    m = blank()
    nested = product = m.x[0]
    for _ in range(3000):
        nested, product = pyo.sin(nested), product * m.x[1]
    goal = goal_of(written(m, nested + product)).replace(" ", "")
    assert goal == f"{'sin(' * 3000}x_0{')' * 3000}+x_0{'*x_1' * 3000}"


@pytest.mark.parametrize(
    ("domain", "bounds", "lines"),
    [
        (pyo.Integers, (0.5, 3.7), ["lo = 1.0", "up = 3.0"]),
        (pyo.Integers, (-2.5, -0.5), ["lo = -2.0", "up = -1.0"]),
        (pyo.Integers, (-0.5, 0.3 / 0.1), ["up = 3.0"]),
        (pyo.Integers, (None, None), ["lo = -inf", "up = inf"]),
        (pyo.Integers, (1.5, 2.5), ["fx = 2.0"]),
        (pyo.Binary, (0.2, 7), ["fx = 1.0"]),
        (pyo.Binary, (None, 0.9), ["fx = 0.0"]),
        (pyo.Binary, (None, None), []),
    ],
)
def test_an_integer_has_whole_bounds(domain, bounds, lines, written):
    m = blank()
    m.k = pyo.Var(within=domain, bounds=bounds)
    text = written(m, m.k)
    assert re.findall(r"k_\.(.*?);", text) == lines
    assert "using mip " in text


def test_an_integer_that_is_not_written_leaves_the_type(written):
    m = blank()
    m.k, m.unused = pyo.Var(within=pyo.Integers), pyo.Var(within=pyo.Binary)
    text = written(m, m.x[0] + m.p[0] * m.k)
    assert "using lp " in text
    assert "k_" not in text


@pytest.mark.parametrize("start", [math.nan, math.inf, -math.inf, None, 1e200])
def test_only_finite_starts_are_written(start, written, capfd):
    model = pysave.build(example("4.1"))
    model.x[0].set_value(start, skip_validation=True)
    levels = dict(re.findall(r"(\w+)\.l = (.*?);", written(model)))
    assert all(math.isfinite(float(level)) for level in levels.values())
    assert {"x_1", "psi_1"} <= set(levels)
    assert "psi_0" not in levels
    assert capfd.readouterr() == ("", "")


def test_an_mcp_keeps_a_variable_whose_term_is_zero(written):
    m = blank()
    x, y, _ = m.x.values()
    m.first = Complementarity(expr=complements(x >= 0, pyo.exp(x) + m.p[0] * pyo.exp(y) >= 2))
    m.second = Complementarity(expr=complements(y >= 0, x * y ** m.p[0] >= 1))
    assert "second_.. x_0 - 1 + eps*x_1 =g= 0;" in written(m)


def test_an_mcp_of_random_trees_has_no_empty_row_or_column(written):
    rng = random.Random(0)
    for _ in range(30):
        m = blank()
        x, (row, value), lost = m.x, tree(m, rng, 3), tree(m, rng, 3)[0]
        m.a = Complementarity(expr=complements(x[0] >= 0, row + m.p[0] * (x[0] + lost) >= 0))
        m.b = Complementarity([1, 2], rule=lambda m, k: complements(m.x[k] >= 0, 2 * m.x[0] >= k))
        rows = re.findall(r"\.\. (.*?) =", text := written(m))
        assert all(name in " ".join(rows) for name in POINT)
        read = Parser(rows[0].replace("eps", "0"), POINT).read
        assert read.value == pytest.approx(value, abs=1e-9)
        assert read.degree or "x_0.fx" in text


def test_an_mcp_keeps_a_coefficient_near_one(written):
    m = blank()
    m.pair = Complementarity(expr=complements(m.x[0] >= 0, 1.0000000001 * m.x[0] >= 2))
    assert "pair_.. 1.0000000001*x_0 - 2 =g= 0;" in written(m)


def bounded(m, domain, bounds):
    m.k = pyo.Var(within=domain, bounds=bounds)
    return m.k


@pytest.mark.parametrize(
    ("goal", "cause"),
    [
        (lambda m: bounded(m, pyo.Integers, (0.2, 0.8)), "k can take no value"),
        (lambda m: bounded(m, pyo.Reals, (2, 1)), "k can take no value"),
        (lambda m: bounded(m, pyo.RangeSet(0, 6, 2), None), "no domain like"),
        (lambda m: math.inf * m.x[0], "not finite"),
        (lambda m: m.x[0] + math.nan, "not finite"),
        (lambda m: pyo.exp(m.x[0]) / m.p[0], "zero"),
        (lambda m: m.x[0] * m.held**0.5, "real value"),
        (lambda m: m.held ** m.x[0], "variable power"),
        (lambda m: m.held.set_value(None) or m.held * m.x[0], "held is fixed, but has no value"),
    ],
)
def test_what_gams_would_refuse_is_refused_first(goal, cause, written, tmp_path):
    with pytest.raises(InputError, match=cause):
        written(m := blank(), goal(m))
    assert not list(tmp_path.iterdir())
