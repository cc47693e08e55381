import csv
import io
import json
import pickle
from dataclasses import replace

import numpy as np
import openpyxl
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_array_equal
from pyomo.mpec import Complementarity, complements
from python_calamine import CalamineWorkbook
from scipy import stats

import pysave

OUTCOMES = pysave.Discrete([-4, 2, 6], [0.25, 0.25, 0.5])


def market():
    m = pyo.ConcreteModel()
    m.demand = pyo.Param(initialize=5, mutable=True)
    m.k, m.p = pyo.Var(), pyo.Var()
    m.build = Complementarity(expr=complements(m.k >= 0, 1 + m.k - m.p >= 0))
    m.sell = Complementarity(expr=complements(m.p >= 0, m.k + abs(m.p - 1) / 2 + m.p >= m.demand))
    m.revenue = pyo.Expression(expr=m.p * m.demand)
    return pysave.from_pyomo(m, uncertain={"demand": stats.uniform(2, 6)})


SWEEPS = {
    "failures": lambda: (pysave.Problem.affine([[0.5]], [0], db=[[1]], omega=OUTCOMES), {}),
    "box": lambda: (
        pysave.Problem.from_lcp(
            np.eye(2), [0, -1], dq=[[-1, 1]], omega=OUTCOMES, lower=-1, upper=3, names=["a", "b"]
        ),
        {},
    ),
    "certain": lambda: (pysave.Problem([[3]], [2]), {}),
    "model": lambda: (market(), {"samples": 16, "seed": 3}),
    "stages": lambda: (market(), {"samples": 8, "first_stage": ["k"]}),
}


@pytest.mark.parametrize("keep_x", [True, False])
@pytest.mark.parametrize("case", SWEEPS)
def test_a_sweep_loads_again(case, keep_x, tmp_path):
    problem, settings = SWEEPS[case]()
    sweep = pysave.solve_scenarios(problem, keep_x=keep_x, **settings)
    pysave.save_result(sweep, tmp_path / "s.json")
    loaded = pickle.loads(pickle.dumps(pysave.load_result(tmp_path / "s.json")))
    assert loaded.to_dict() == sweep.to_dict()
    assert (repr(loaded), repr(loaded.summary)) == (repr(sweep), repr(sweep.summary))
    for name in sweep.summary:
        assert_array_equal(loaded.summary[name].quantile(0.3), sweep.summary[name].quantile(0.3))
    for k in range(sweep.solved.size) if keep_x else np.flatnonzero(~sweep.solved):
        assert loaded[k].to_dict() == sweep[k].to_dict() | {"objective": None, "loss": None}
    (tmp_path / "printed.json").write_text(json.dumps(sweep.to_dict()))
    assert repr(pysave.load_result(tmp_path / "printed.json")) == repr(sweep)


@pytest.mark.parametrize("damage", [{"weights": [1]}, {"x": [[1]]}, {"omega": []}, {"summary": 3}])
def test_a_damaged_sweep_is_refused(damage, tmp_path):
    record = pysave.solve_scenarios(SWEEPS["box"]()[0]).to_dict()
    (tmp_path / "s.json").write_text(json.dumps(record | damage))
    with pytest.raises(pysave.InputError, match="not a result"):
        pysave.load_result(tmp_path / "s.json")


def test_save_result_writes_the_report(tmp_path):
    problem = pysave.Problem.from_lcp([[2]], [-90], names=["<price>"], name="Market")
    for answer, given in (pysave.solve(problem), problem), (pysave.solve(problem), None):
        pysave.save_result(answer, tmp_path / "r.html", problem=given)
        page = (tmp_path / "r.html").read_text(encoding="utf-8")
        assert "&lt;price&gt;" in page
        assert ">45<" in page
        assert ("<h1>Market</h1>" in page) == (given is not None)


def test_a_table_rounds_and_json_does_not(tmp_path):
    from pysave.io._tables import save_table

    x = [44.99999999992724, 1.234567891e-20, 123456789012.25, -0.1 - 0.2]
    result = replace(pysave.solve(pysave.Problem(3 * np.eye(4), np.ones(4))), x=np.array(x))
    save_table(result, tmp_path / "t.csv", None)
    _, *rows = csv.reader((tmp_path / "t.csv").read_text().splitlines())
    assert [row[1] for row in rows] == ["45", "1.234567891e-20", "123456789012", "-0.3"]
    pysave.save_result(result, tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["x"] == x


def test_a_name_like_an_escape_survives_a_workbook(tmp_path):
    names = ["a_x0041_b", "_x005F_", "_x0041_x00e9_ c", "=_x000D_"]
    result = pysave.solve(pysave.Problem(3 * np.eye(4), np.ones(4), names=names))
    pysave.save_result(result, path := tmp_path / "r.xlsx")
    assert [cell.value for cell in openpyxl.load_workbook(path)["answer"]["A"][1:]] == names
    rows = CalamineWorkbook.from_path(path).get_sheet_by_name("answer").to_python()
    assert [row[0] for row in rows[1:]] == names


def test_a_message_prints_on_a_legacy_console(monkeypatch):
    problem, text = SWEEPS["box"]()[0], "ω ≥ 0 in Köln"
    console = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True, newline="\n")
    monkeypatch.setattr("sys.stdout", console)
    monkeypatch.setattr("locale.getpreferredencoding", lambda _: "utf-8")
    for answer in pysave.solve(problem), pysave.solve_scenarios(problem):
        answer = replace(answer, message=text)
        print(answer.message, f"{answer.message}", sep="\n")
        assert answer.message == answer.to_dict()["message"] == text
    assert console.buffer.getvalue().decode("cp1252") == "omega >= 0 in Köln\n" * 4


@pytest.mark.parametrize("arguments", ["solve -o", "solve --table", "scenarios -o", "compare -o"])
@pytest.mark.parametrize("reference", ['"top.csv"', '{ file = "top.csv:cap" }'])
def test_an_overridden_file_is_not_replaced(arguments, reference, cli, tmp_path):
    (top := tmp_path / "top.csv").write_text("cap\n7\n")
    (tmp_path / "p.toml").write_text(f"M = [[1]]\nq = [-9]\nupper = {reference}\n")
    status, _, error = cli(*arguments.split(), top, tmp_path / "p.toml", "--upper", "3")
    assert (status, top.read_text()) == (2, "cap\n7\n")
    assert "would be overwritten" in error


def test_the_advice_for_an_export_of_the_mean_works(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pysave.save(pysave.Problem.affine([[3]], [0], db=[[1]], omega=OUTCOMES), "p.toml")
    cli("export", "p.toml", "m.nl", "--mean")
    rows = (tmp_path / "m.nl").read_text().splitlines()[1].split()[1]
    (tmp_path / "m.sol").write_text(f"done\n\nOptions\n3\n1\n1\n0\n{rows}\n0\n1\n1\n1.25001\n")
    cli("solve", "p.toml", "--solution", "m.sol", "-o", "near.json")
    assert "add --mean" in pysave.load_result("near.json").message
    again = cli("solve", "p.toml", "--mean", "--solver", "newton", "--x0", "near.json", "--json")
    printed = json.loads(again[1])
    assert (printed["status"], printed["x"]) == ("solved", pytest.approx([2.5 / 2]))


def test_a_sweep_is_no_start(cli, tmp_path):
    cli("scenarios", "example:4.1", "--samples", 4, "-o", tmp_path / "s.json")
    status, _, error = cli("solve", "example:4.1", "--x0", tmp_path / "s.json")
    assert status == 2
    assert "x0" in error
