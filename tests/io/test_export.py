import io
import re
import shutil
import subprocess

import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest
from numpy.testing import assert_allclose
from pyomo.common import Executable
from pyomo.mpec import Complementarity, complements

import pysave
from pysave import InputError
from pysave.library import example
from tests.oracles import HUNG, MINIMUM_4_3, ROOT, X_4_3, planted

FORMS = ["erm", "erm-sampled", "erm-mip", "ev", "ev-bilinear", "ev-mpec"]
UNBOUNDED = pysave.Problem(np.eye(2), [-4, -2])  # its erm-mip has SOS1 sets; the root is (−2, −1)


def printed(model):
    model.pprint(ostream=(text := io.StringIO()))
    return text.getvalue()


def by_scip(path, n, stop):
    """Solve until the objective is at most `stop`, since proving a smooth minimum is slow."""
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.setParams({"limits/time": HUNG, "limits/primal": stop})
    scip.optimize()
    found = {v.name: scip.getVal(v) for v in scip.getVars()}
    return [found[f"x[{i}]"] for i in range(n)]


def by_discopt(path, n):
    from discopt.modeling import from_gams

    result = from_gams(str(path)).solve(max_nodes=15, gap_tolerance=1e-3)
    return [float(result.x[f"x_{i}"]) for i in range(n)]


def by_pounce(path):
    import pyomo_pounce  # noqa: F401

    command = [pyo.SolverFactory("pounce").executable(), path, "-AMPL"]
    subprocess.run(command, check=True, capture_output=True)
    return path.with_suffix(".sol")


@pytest.mark.parametrize("formulation", FORMS[:5])
def test_scip_solves_the_nl_file(formulation, tmp_path):
    model = pysave.build(example("2.1"), formulation)
    pysave.export(model, tmp_path / "m.nl", labels=True)
    assert_allclose(by_scip(tmp_path / "m.nl", 4, 1e-6), 1, atol=1e-3)


@pytest.mark.parametrize(
    ("problem", "x", "least"), [(example("4.3"), X_4_3, MINIMUM_4_3), (UNBOUNDED, [-2, -1], 0)]
)
def test_scip_solves_binaries_and_sos1(problem, x, least, tmp_path):
    pysave.export(pysave.build(problem, "erm-mip"), tmp_path / "m.nl", labels=True)
    assert_allclose(by_scip(tmp_path / "m.nl", problem.n, least + 1e-7), x, atol=2e-3)


@pytest.mark.parametrize(
    ("formulation", "kind"),
    list(zip(FORMS, ["nlp", "nlp", "miqcp", "nlp", "qcp", "qcp"], strict=True)),
)
def test_discopt_solves_the_gms_file(formulation, kind, tmp_path):
    pysave.export(pysave.build(example("4.1"), formulation, x0=[2, 2]), tmp_path / "m.gms")
    assert f"using {kind} minimizing" in (tmp_path / "m.gms").read_text()
    assert_allclose(by_discopt(tmp_path / "m.gms", 2), [1, 3], atol=5e-3)


@pytest.mark.parametrize("formulation", FORMS[:2])
def test_the_rows_of_erm_are_equations_of_their_own(formulation, tmp_path):
    model = pysave.build(example("4.3"), formulation, samples=4, x0=np.linspace(-1, 2, 10))
    pysave.export(model, tmp_path / "m.gms")
    text = (tmp_path / "m.gms").read_text()
    levels = {name: float(number) for name, number in re.findall(r"(\w+)\.l = (.*);", text)}
    rows = gms_rows(text, levels | {"objective_value": model.objective()})
    assert sum(name.startswith("residual") for name in rows) == len(model.residual)
    assert len(levels) - (len(rows) - 1) == 10  # only x is left to choose
    assert_allclose([value for _, value in rows.values()], 0, atol=1e-9)
    assert "x_" not in re.search(r"objective_row\.\..*?;", text, re.DOTALL)[0]


def test_sos1_becomes_products_in_gms(tmp_path):
    pysave.export(pysave.build(UNBOUNDED, "erm-mip"), tmp_path / "m.gms")
    assert "p_1*m_1 =l= 0" in (tmp_path / "m.gms").read_text()


def gms_rows(text, values):
    """Evaluate each equation's left side less its right side."""
    names = {"power": pow, "sqrt": np.sqrt, "abs": abs, **values}
    rows = re.findall(r"(\w+)\.\. (.*?) =([egl])= (.*?);", " ".join(text.split()))
    return {name: (sense, eval(f"{a} - ({b})", names)) for name, a, sense, b in rows}


@pytest.mark.parametrize("general", [False, True])
def test_one_scenario_is_a_square_mcp_that_holds_at_the_root(general, tmp_path):
    problem, root = planted(3, 1, general=general, count=1)
    pysave.export(pysave.build(problem, "ev-mpec", x0=root), tmp_path / "m.gms")
    text = (tmp_path / "m.gms").read_text()
    levels = {name: float(number) for name, number in re.findall(r"(\w+)\.l = (.*);", text)}
    rows, matches = gms_rows(text, levels), dict(re.findall(r"(\w+)\.(\w+)[,/]", text))
    assert "using mcp;" in text
    assert (set(matches), sorted(matches.values())) == (set(rows), sorted(levels))
    for name, (sense, value) in rows.items():
        assert abs(value if sense == "e" else min(value, levels[matches[name]])) < 1e-12


def test_nl_has_true_complementarity_rows(tmp_path):
    pysave.export(pysave.build(example("2.1").mean(), "ev-mpec"), tmp_path / "m.nl")
    lines = (tmp_path / "m.nl").read_text().splitlines()
    columns, rows, objectives = map(int, lines[1].split()[:3])
    kinds = [line.split()[:2] for line in lines[lines.index("r") + 1 :][:rows]]
    assert (kinds.count(["5", "1"]), columns, objectives) == (4, rows, 0)


@pytest.mark.parametrize("suffix", [".nl", ".GMS"])
@pytest.mark.parametrize("formulation", FORMS)
def test_the_model_is_left_as_it_was(formulation, suffix, tmp_path, capfd):
    model = pysave.build(UNBOUNDED, formulation)
    before = printed(model)
    pysave.export(model, tmp_path / f"m{suffix}")
    assert printed(model) == before
    assert [p.name for p in tmp_path.iterdir()] == [f"m{suffix}"]
    assert capfd.readouterr() == ("", "")


def test_gms_names_and_numbers(tmp_path):
    model = pyo.ConcreteModel()
    names = ["sum", "SUM", "größe", "1", "a;\n$call x", "n" * 80, "n" * 81]
    for name in names:
        model.add_component(name, pyo.Var(initialize=1 / 3))
    a, b, *others = v = [model.component(name) for name in names]
    model.power = pyo.Param(initialize=3, mutable=True)
    model.solve = pyo.Constraint(expr=(-1, a * -b + (-a) ** model.power + abs(b) ** 0.5, 2))
    model.all = pyo.Objective(expr=np.pi * sum(others * 3000) / -a, sense=pyo.maximize)
    pysave.export(model, tmp_path / "m.gms")
    text = (tmp_path / "m.gms").read_text(encoding="utf-8")
    assert re.sub(r"(?m)^\*.*", "", text).isascii()
    assert not re.search(r"(?m)^\$call", text)
    levels = {name: float(number) for name, number in re.findall(r"(\S+)\.l = (.*);", text)}
    assert len({name.lower() for name in levels}) == len(v)
    assert all(re.fullmatch(r"[A-Za-z]\w{0,60}_\d*", name) for name in levels)
    assert set(levels.values()) == {1 / 3}
    assert max(map(len, text.splitlines())) < 255
    assert not re.search(r"[*/+-] ?[/+-]", text)
    assert "using dnlp maximizing" in text
    rows = gms_rows(text.partition("objective_row..")[0], levels)
    assert_allclose([v for _, v in rows.values()], model.solve() - np.array([-1, 2]))


@pytest.mark.parametrize(
    ("term", "name"),
    [(pyo.asinh, "asinh"), (lambda x: pyo.Expr_if(x >= 0, x, -x), "Expr_if")],
)
def test_a_refusal_leaves_the_earlier_file(term, name, tmp_path):
    model, path = pysave.build(example("4.1")), tmp_path / "m.gms"
    path.write_text("earlier")
    model.extra = pyo.Constraint(expr=term(model.x[0]) <= 5)
    with pytest.raises(InputError, match=name):
        pysave.export(model, path)
    assert [p.read_text() for p in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.parametrize("suffix", [".nl", ".gms"])
def test_half_transformed_pairs_are_refused(suffix, tmp_path):
    model = pysave.build(example("2.1"), "ev-mpec")
    pyo.TransformationFactory("mpec.standard_form").apply_to(model)
    with pytest.raises(InputError, match="half of a complementarity pair"):
        pysave.export(model, tmp_path / f"m{suffix}")


@pytest.mark.parametrize(("target", "x"), [(9, 3.5), (2, 2), (-9, 0.5)])
def test_a_pair_with_a_range(target, x, tmp_path):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(1), bounds=(-20, 20))
    within = pyo.inequality(1, 2 * model.x[0], 7)
    model.pair = Complementarity(expr=complements(within, model.x[0] - target))
    model.objective = pyo.Objective(expr=model.x[0])
    pysave.export(model, tmp_path / "m.nl")
    assert "\nr\n5 3 1\nb\n0 0.5 3.5\n" in (tmp_path / "m.nl").read_text()
    pysave.export(model, tmp_path / "m.gms")
    assert_allclose(by_discopt(tmp_path / "m.gms", 1), x, atol=1e-4)


def test_names_that_collide_stay_distinct_and_are_explained(tmp_path):
    names = ["a b", "a-b", "A_b", "a_b_2", "a b row", "東京", "大阪", "x[1]", "x_1", "put[page]"]
    problem = pysave.Problem.from_lcp(np.eye(10), -np.arange(10), names=names)
    pysave.export(
        pysave.build(problem, "mcp", x0=dict(zip(names, range(10), strict=True))),
        path := tmp_path / "m.gms",
    )
    text = path.read_text(encoding="utf-8")
    meaning = dict(re.findall(r"(?m)^\* (\w+) stands for (.*)", text))
    levels = re.findall(r"(\w+)\.l = (.*);", text)
    assert [(meaning[symbol], float(level)) for symbol, level in levels] == list(
        zip(names, range(10), strict=True)
    )
    assert len({symbol.lower() for symbol in meaning}) == 20
    assert "put_page" not in meaning


def test_the_nl_header_has_the_longest_names(tmp_path):
    problem = pysave.Problem.from_lcp(np.eye(2), [1, -1], names=["größe", "a"])
    for labels, lengths in (False, ["0", "0"]), (True, ["7", "7"]):  # in bytes
        pysave.export(pysave.build(problem, "mcp"), tmp_path / "m.nl", labels=labels)
        assert (tmp_path / "m.nl").read_text().splitlines()[8].split()[:2] == lengths
    pysave.export(pysave.build(example("4.1")), tmp_path / "m.nl")
    assert (tmp_path / "m.nl").read_text().splitlines()[8].split()[:2] == ["9", "4"]


def test_labels_of_an_earlier_export_do_not_go_stale(tmp_path):
    pysave.export(pysave.build(example("4.1")), tmp_path / "m.nl", labels=True)
    pysave.export(pysave.build(example("2.1")), tmp_path / "m.nl")
    assert len((tmp_path / "m.col").read_text().split()) == 4


@pytest.mark.parametrize("formulation", ["erm", "ev", "ev-bilinear"])
def test_the_way_back_from_a_sol_file(formulation, tmp_path):
    problem, root = planted(4, 0, general=True)
    pysave.export(pysave.build(problem, formulation), tmp_path / "m.nl")
    model = pysave.build(problem, formulation)
    result = pysave.load_solution(model, by_pounce(tmp_path / "m.nl"), tol=1e-4)
    assert result.status == "solved"
    assert_allclose([x.value for x in model.x.values()], root, atol=1e-4)


@pytest.mark.skipif(not shutil.which("ipopt"), reason="it needs Ipopt's own program")
@pytest.mark.parametrize(
    "formulation", ["erm", "erm-sampled", "erm-natural", "ev", "ev-bilinear", "cvar", "worst-case"]
)
def test_the_ipopt_program_solves_the_smooth_forms(formulation, tmp_path):
    problem, answer = example("4.1"), [1, 3]
    if formulation == "erm-natural":
        problem, answer = pysave.Problem.from_lcp([[2, 1], [1, 2]], [-2, 1]), [1, 0]
    model = pysave.build(problem, formulation, samples=8)
    pysave.export(model, tmp_path / "m.nl")
    subprocess.run(["ipopt", tmp_path / "m.nl", "-AMPL"], check=True, capture_output=True)
    values = pysave.load_solution(model, tmp_path / "m.sol").values
    assert_allclose(list(values.values()), answer, atol=1e-3)


def test_a_sol_file_is_checked_and_not_believed(tmp_path):
    model, path = pysave.build(example("4.1")), tmp_path / "m.sol"
    path.write_text("Optimal\n\nOptions\n3\n1\n1\n0\n0\n0\n2\n2\n1\n2\nobjno 0 0\n")
    assert pysave.load_solution(model, path).status == "approximate"
    with pytest.raises(InputError, match="has 2 values"):
        pysave.load_solution(pysave.build(example("2.1")), path)
    path.write_text("Optimal\n\nOptions\n3\n1\n1\n0\n0\n0\n2\n2\n7\n")
    with pytest.raises(InputError, match="not a whole"):
        pysave.load_solution(model, path)
    assert model.x[0].value == 1


@pytest.mark.parametrize("formulation", [*FORMS, "mcp"])
def test_gams_runs_the_files_where_it_is_licensed(formulation, tmp_path):
    try:
        pysave.solve(example("4.1"), solver="gams:conopt")
    except pysave.SolverUnavailableError as error:
        pytest.skip(str(error))
    mean = formulation == "mcp"
    problem = example("2.1").mean() if mean else example("2.1")
    pysave.export(pysave.build(problem, "ev-mpec" if mean else formulation), tmp_path / "m.gms")
    with open(tmp_path / "m.gms", "a") as file:
        file.write("abort$(abs(x_0.l - 1) + abs(x_3.l - 1) > 1e-2) 'wrong point';\n")
    subprocess.run([Executable("gams").path(), "m.gms", "lo=0"], cwd=tmp_path, check=True)


def test_export_command(cli, tmp_path):
    file, path = ROOT / "models" / "example_2_1.toml", tmp_path / "m.gms"
    assert cli("export", file, path, "--formulation", "ev-mpec", "--mean")[0] == 0
    assert "using mcp" in path.read_text()
    assert cli("export", file, tmp_path / "m.lp")[0] == 2
    assert cli("export", file, tmp_path / "absent" / "m.nl")[0] == 2
