"""Files for PATH. Each is read back by a reader of the tests' own, and solved by enumeration."""

import re
import shutil
import subprocess
from itertools import product
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.mpec import Complementarity, complements

import pysave
from tests.io.test_export import gms_rows
from tests.modelling.models import STYLES, transport

INF = np.inf
ASL = Path("/usr/include/ampl-netlib-solvers")
SENSES = {(False, False): "e", (True, False): "g", (False, True): "l", (True, True): "n"}


def read_gms(path):
    """Return the names, M, q and bounds of a linear MCP, which must keep GAMS's rules."""
    whole = path.read_text(encoding="utf-8")
    text = " ".join(re.sub(r"(?m)^\*.*", "", whole).split())
    assert text.endswith("using mcp;")
    matches = dict(re.findall(r"(\w+)\.(\w+)[,/]", text))
    rows = {e: (row, s) for e, row, s in re.findall(r"(\w+)\.\. (.*?) =(\w)= 0;", text)}
    symbols = list(matches.values())
    declared = [v for line in re.findall(r"Variables (.*?);", text) for v in line.split(", ")]
    assert (sorted(declared), set(rows)) == (sorted(set(symbols)), set(matches))
    positive = "".join(re.findall(r"Positive Variables (.*?);", text)).split(", ")
    ends = {
        (v, key): float(number) for v, key, number in re.findall(r"(\w+)\.(\w+) = (.*?);", text)
    }
    lower = [
        ends.get((v, "fx"), ends.get((v, "lo"), 0 if v in positive else -INF)) for v in symbols
    ]
    upper = [ends.get((v, "fx"), ends.get((v, "up"), INF)) for v in symbols]
    units = dict(zip(symbols, np.eye(len(symbols) + 1), strict=False))
    at = np.array(
        [np.zeros(len(symbols) + 1) + eval(rows[e][0], {"eps": 0, **units}) for e in matches]
    )
    M = at[:, :-1] - at[:, -1:]
    for k, (e, v) in enumerate(matches.items()):
        assert rows[e][1] == SENSES[lower[k] > -INF, upper[k] < INF]
        assert M[k].any() or lower[k] == upper[k] or "eps*" in rows[e][0]
        assert any(v in re.findall(r"\w+", row) for row, _ in rows.values())
    meaning = dict(re.findall(r"(?m)^\* (\w+) stands for (.*)", whole))
    names = [meaning.get(v) or re.sub(r"_(\d+)$", r"[\1]", v) for v in symbols]
    return names, M, at[:, -1], np.array(lower), np.array(upper)


def read_nl(path):
    """The same of a square .nl file, whose equalities go with the columns that have no pair."""
    lines, names = (path.with_suffix(s).read_text().splitlines() for s in (".nl", ".col"))
    n, m, objectives = map(int, lines[1].split()[:3])
    assert (m, objectives) == (n, 0)
    M, q = (
        np.zeros((n, n)),
        np.array([float(lines[lines.index(f"C{i}") + 1][1:]) for i in range(n)]),
    )
    for k, line in enumerate(lines):
        if found := re.fullmatch(r"J(\d+) (\d+)", line):
            for j, a in map(str.split, lines[k + 1 :][: int(found[2])]):
                M[int(found[1]), int(j)] = float(a)
    ranges, sides = ([line.split() for line in lines[lines.index(s) + 1 :][:n]] for s in "rb")
    lower = np.array([float(s[1]) if s[0] in "024" else -INF for s in sides])
    upper = np.array([float(s[-1]) if s[0] in "014" else INF for s in sides])
    paired = {int(r[2]) - 1: i for i, r in enumerate(ranges) if r[0] == "5"}
    for j, i in paired.items():
        assert int(ranges[i][1]) == (lower[j] > -INF) + 2 * (upper[j] < INF)
    q -= [float(r[1]) if r[0] == "4" else 0 for r in ranges]
    others = (i for i, r in enumerate(ranges) if r[0] == "4")
    order = [paired[j] if j in paired else next(others) for j in range(n)]
    return names, M[order], q[order], lower, upper


def exported(model, suffix, tmp_path):
    pysave.export(model, path := tmp_path / f"m{suffix}", labels=True)
    if suffix == ".gms":
        return read_gms(path)
    names, M, q, lower, upper = mcp = read_nl(path)
    values = pysave.solve(pysave.load(path)).values
    z = np.array([values[name] for name in names])
    assert_allclose(z, np.clip(z - M @ z - q, lower, upper), atol=1e-9)
    return mcp


def solutions(mcp, wanted):
    """Return the wanted unknowns of every solution that has a regular basis."""
    names, M, q, lower, upper = mcp
    found = set()
    for held in product(
        *([np.nan, *filter(np.isfinite, s)] for s in zip(lower, upper, strict=True))
    ):
        free, z = np.isnan(held), np.nan_to_num(held)
        if abs(np.linalg.det(M[free][:, free])) > 1e-9:
            z[free] = np.linalg.solve(M[free][:, free], -(M @ z + q)[free])
            if np.allclose(z, np.clip(z - M @ z - q, lower, upper)):
                found.add(tuple(round(z[names.index(name)], 8) for name in wanted))
    return found


def mixed():
    """Every kind of bound, with z = (−1, 2, 3, 0, 4, 7, 5)."""
    lower, upper = [-INF, 2, -INF, 0, 1, 7, -2], [INF, INF, 3, INF, 4, 7, 9]
    z, w = np.array([-1, 2, 3, 0, 4, 7, 5]), np.array([0, 1, -2, 3, -1, 6, 0])
    M = 4 * np.eye(7) + np.eye(7, k=1) - 2 * np.eye(7, k=-1)
    return (
        pysave.Problem.from_lcp(M, w - M @ z, lower=lower, upper=upper, names=list("abcdefg")),
        z,
        w,
        lower,
        upper,
    )


@pytest.fixture(params=[".nl", ".gms"])
def suffix(request):
    return request.param


@pytest.mark.parametrize("style", [*STYLES, "built"])
def test_transport_has_11_variables_and_11_equations(style, suffix, tmp_path):
    model = transport("plain" if style == "built" else style)
    variables = [v.name for v in model.component_data_objects(pyo.Var)]
    model = pysave.build(pysave.from_pyomo(model), "mcp") if style == "built" else model
    names, M, q, lower, upper = exported(model, suffix, tmp_path)
    assert (names, set(lower), set(upper)) == (variables, {0}, {INF})
    z = np.array([50, 300, 0, 275, 0, 275, 0, 0, 0.225, 0.153, 0.126])  # as GAMS publishes it
    assert_allclose(M @ z + q, [0, 0, 0.036, 0, 0.009, 0, 0, 50, 0, 0, 0], atol=1e-12)


def test_every_kind_of_bound(suffix, tmp_path):
    problem, z, _, lower, upper = mixed()
    mcp = exported(pysave.build(problem, "mcp"), suffix, tmp_path)
    assert_allclose(mcp[3:], [lower, upper])
    assert solutions(mcp, "abcdefg") == {tuple(z)}


def two(pair, row=None, x=(None, None), y=(None, None)):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=x), pyo.Var(bounds=y)
    m.pair = Complementarity(expr=complements(*pair(m.x, m.y)))
    m.row = pyo.Constraint(expr=row(m.x, m.y) if row else m.y == m.x - 3)
    return m


@pytest.mark.parametrize(
    ("model", "size", "x"),
    [
        (two(lambda x, y: (x >= 0, y >= 0), x=(0, None), y=(0, None)), 2, 3),
        (two(lambda x, y: (x, y), x=(-1, 2)), 2, 2),
        (two(lambda x, y: (2 * x <= 2, y <= 0)), 2, 1),
        (two(lambda x, y: (x + y == 1, x)), 2, 2),
        (two(lambda x, y: (x + y, pyo.inequality(-9, 1 - 2 * x, -7))), 2, 5),
        (two(lambda x, y: (x + y >= 5, 2 * x + y >= 0)), 3, 4),
        (two(lambda x, y: (pyo.inequality(-9, x + y, -1), 2 * x + y - 9)), 4, 1),
    ],
)
def test_pairs_beside_an_equality(model, size, x, suffix, tmp_path):
    mcp = exported(model, suffix, tmp_path)
    assert (len(mcp[0]), solutions(mcp, "x")) == (size, {(x,)})


@pytest.mark.parametrize("built", [False, True])
@pytest.mark.parametrize(
    ("bounds", "found"),
    [
        ({"y": (0, 9)}, {(5,)}),
        ({"y": (3, 9)}, set()),
        ({"x": (0, 6)}, {(5,)}),
        ({"x": (0, 4)}, set()),
    ],
)
def test_a_bound_in_no_pair_holds_and_adds_no_solution(bounds, found, built, tmp_path):
    model = two(lambda x, y: (x >= 0, x + y >= 7), **bounds)
    model = pysave.build(pysave.from_pyomo(model), "mcp") if built else model
    assert solutions(exported(model, ".gms", tmp_path), "x") == found


def test_a_nonlinear_model_is_an_mcp_too(tmp_path):
    model = two(lambda x, y: (x >= 1, pyo.exp(x) >= y**2), lambda x, y: x * y == 6)
    pysave.export(model, tmp_path / "m.gms")
    text = (tmp_path / "m.gms").read_text()
    rows = gms_rows(text, {"x_": 2, "y_": 4, "exp": np.exp})
    assert rows == {"pair_": ("g", pytest.approx(np.exp(2) - 16)), "row_": ("e", 2)}
    assert "x_.lo = 1.0;\n\nModel pysave /pair_.x_, row_.y_/;" in text


def test_a_numeraire(suffix, tmp_path):
    m = pyo.ConcreteModel()
    m.p, m.r = pyo.Var(), pyo.Var()
    m.p.fix(2)
    m.good = Complementarity(expr=complements(m.p >= 0, 3 * m.p >= m.r))
    m.other = Complementarity(expr=complements(m.r >= 0, m.r >= 3 * m.p))
    assert solutions(exported(m, suffix, tmp_path), "pr") == {(2, 6)}


@pytest.mark.parametrize(
    ("problem", "formulation", "wanted", "found"),
    [
        (pysave.Problem([[1, 0], [1, 4]], [-2, 3]), "ev-mpec", "x", (-1, 1.33333333)),
        (pysave.Problem.from_lcp([[0, 0], [1, 1]], [2, -3]), "mcp", "z", (0, 3)),
        (pysave.Problem.from_lcp([[0, 0], [0, 1]], [-2, -3], upper=5), "mcp", "z", (5, 3)),
        (pysave.Problem.from_lcp([[0, 0], [-1, 1]], [0, 0], lower=1, upper=2), "mcp", "z", None),
    ],
)
def test_rows_and_columns_that_are_empty(problem, formulation, wanted, found, suffix, tmp_path):
    mcp = exported(pysave.build(problem, formulation), suffix, tmp_path)
    expected = {found} if found else {(1, 1), (2, 2)}
    assert solutions(mcp, [f"{wanted}[0]", f"{wanted}[1]"]) == expected


def test_a_kink_keeps_its_own_pair(suffix, tmp_path):
    model = two(lambda x, y: (x >= 0, 3 * x + abs(y) >= 5))
    mcp = exported(pysave.build(pysave.from_pyomo(model), "mcp"), suffix, tmp_path)
    assert (len(mcp[0]), solutions(mcp, "xy")) == (3, {(1, -2)})


@pytest.fixture(scope="module")
def by_asl(tmp_path_factory):
    if not (shutil.which("gcc") and ASL.is_dir()):
        pytest.skip("it needs gcc and the AMPL solver library (libamplsolver-dev)")
    program, source = (
        tmp_path_factory.mktemp("asl") / "read",
        Path(__file__).with_name("read_pairs.c"),
    )
    subprocess.run(
        ["gcc", source, f"-I{ASL}", "-o", program, "-lamplsolver", "-lm", "-ldl"], check=True
    )

    def read(model, *flags):
        pysave.export(model, path := program.with_name("m.nl"), labels=True)
        run = subprocess.run([program, path, *flags], check=True, capture_output=True, text=True)
        sizes, *rows = (line.split("|") for line in run.stdout.splitlines())
        return list(map(int, sizes)), [r[:2] for r in rows], np.array([r[2:] for r in rows], float)

    return read


def test_the_ampl_library_reads_the_pairs_of_transport(by_asl):
    problem = pysave.from_pyomo(transport())
    sizes, names, numbers = by_asl(pysave.build(problem, "mcp"))
    assert (sizes, names) == ([11, 11, 11, 0], [[name, name] for name in problem.names])
    q = [0.225, 0.153, 0.162, 0.225, 0.162, 0.126, 350, 600, -325, -300, -275]
    assert_allclose(numbers, [[0, INF, number] for number in q])


def test_the_ampl_library_reads_bounds_and_nonlinear_rows(by_asl):
    problem, z, w, lower, upper = mixed()
    model = pysave.build(problem, "mcp", x0=dict(zip("abcdefg", z, strict=True)))
    assert_allclose(by_asl(model)[2], np.c_[lower, upper, w][1:])
    assert by_asl(model, "as solvers for programs do")[0][2] >= 6
    model = two(lambda x, y: (x >= 1, pyo.exp(x) + y >= 5))
    model.x.value, model.y.value = 2, 3
    sizes, names, numbers = by_asl(model)
    assert (sizes, names) == ([2, 2, 1, 0], [["pair", "x"]])
    assert_allclose(numbers, [[1, INF, np.exp(2) - 2]])
    model = pysave.build(pysave.Problem.from_lcp([[0, 0], [0, 1]], [2, -3]), "mcp")
    assert_allclose(by_asl(model)[2], [[0, INF, 2], [0, INF, -3]])
