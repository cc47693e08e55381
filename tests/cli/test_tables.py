import csv
import json
import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import pysave
from pysave import InputError, Problem
from pysave.io import _workbook

M, Q = [[0.5, 0, -1], [0, 0, -1], [1, 1, 0]], [20, 45, -100]
NAMES = ["=A1", "#N/A", "Δp | 50%"]
MARKET = Problem.from_lcp(M, Q, names=NAMES, upper=[np.inf, 30, np.inf], name="=Market")
ANSWER = [["name", "z", "w"], ["=A1", 70, 0], ["#N/A", 30, -10], ["Δp | 50%", 55, 0]]


def weather(upper):
    law = pysave.Discrete(pd.Series([-30.0, 40.0], index=["mild", "=cold"]), [0.9, 0.1])
    return Problem.from_lcp(M, Q, omega=law, dq=[[0, 0, -1]], names=NAMES, upper=upper)


def sheets(path):
    """Return the saved values, among which a formula would be None."""
    return {
        sheet.title: [[round(v, 9) if isinstance(v, float) else v for v in r] for r in sheet.values]
        for sheet in openpyxl.load_workbook(path, data_only=True)
    }


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pysave.save(MARKET, "market.toml")


@pytest.mark.parametrize("flag", ["--table", "--output"])
def test_the_workbook_of_a_solve(flag, cli, tmp_path):
    assert cli("solve", tmp_path / "market.toml", flag, "a.XLSX")[0] == 0
    book = sheets("a.XLSX")
    assert next(iter(book.values())) == ANSWER
    assert book["bounds"][2] == ["#N/A", 30, -10, "upper", 0, 30]
    about = dict(book["about"])
    assert (about["status"], about["title"], about["source"]) == (
        "solved",
        "=Market",
        "market.toml",
    )
    sheet = openpyxl.load_workbook("a.XLSX").active
    assert [cell.data_type for cell in sheet["A"]] == ["s"] * 4
    assert (sheet.freeze_panes, sheet["A1"].font.b) == ("B2", True)


def test_tables_as_text(cli, tmp_path):
    for suffix in ("csv", "md", "tex"):
        assert cli("solve", "market.toml", "--table", f"a.{suffix}")[0] == 0
    lines = {p.suffix: p.read_text(encoding="utf-8").splitlines() for p in tmp_path.glob("a.*")}
    header, *rows = csv.reader(lines[".csv"])
    assert [header, [row[0] for row in rows]] == [ANSWER[0], ["'=A1", *NAMES[1:]]]
    assert_allclose(np.array(rows)[:, 1:].astype(float), [row[1:] for row in ANSWER[1:]])
    assert lines[".md"][-1] == r"| Δp \| 50% | 55 | 0 |"
    assert r"\#N/A & 30 & $-10$ \\" in lines[".tex"]


def test_a_bare_output_points_to_the_table(cli):
    assert "--table" in cli("solve", "market.toml", "-o", "x.csv")[1]
    assert np.loadtxt("x.csv").shape == (MARKET.n,)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [(["--table", "a.json"], ".xlsx"), (["--table", "a.csv", "-o", "./a.csv"], "its own file")],
)
def test_a_bad_table_is_refused_before_the_work(flags, cause, cli):
    status, _, err = cli("solve", "market.toml", *flags)
    assert (status, cause in err) == (2, True)


def test_the_workbook_of_a_sweep():
    sweep = pysave.solve_scenarios(weather([np.inf, 30, np.inf]))
    pysave.save_result(sweep, "s.xlsx")
    summary, each, *_ = sheets("s.xlsx").values()
    assert summary[0] == ["name", "mean", "std", "5%", "25%", "50%", "75%", "95%"]
    assert summary[1] == ["=A1", 56, 18, 50, 50, 50, 50, 110]
    assert each == [
        ["scenario", "probability", "solved", *NAMES],
        ["mild", 0.9, "yes", 50, 20, 45],
        ["=cold", 0.1, "yes", 110, 30, 75],
    ]
    read = pd.read_excel("s.xlsx", index_col=0, keep_default_na=False, engine="openpyxl")
    pd.testing.assert_frame_equal(sweep.to_frame(), read.astype(float))


def test_a_failed_scenario_is_named_and_left_empty():
    sweep = pysave.solve_scenarios(weather([90, 30, np.inf]))
    pysave.save_result(sweep, "s.xlsx")
    *cells, reason = sheets("s.xlsx")["scenarios"][2]
    assert cells == ["=cold", 0.1, "no", None, None, None]
    assert "solution" in reason
    assert "Scenario '=cold' failed" in str(sweep)


def test_two_stages_without_the_roots(tmp_path):
    sweep = pysave.solve_scenarios(weather(None), first_stage=[0], keep_x=False)
    pysave.save_result(sweep, "s.xlsx")
    assert sheets("s.xlsx")["first stage"] == [["name", "value"], ["=A1", 50]]
    pysave.save_result(sweep, "s.json")
    assert json.loads((tmp_path / "s.json").read_text())["status"] == "solved"
    with pytest.raises(InputError, match="not kept x"):
        pysave.save_result(sweep, "s.csv")
    with pytest.raises(InputError, match="other unknowns"):
        pysave.save_result(sweep, "s.xlsx", problem=Problem([[2]], [1]))


def test_the_workbook_of_a_comparison(cli):
    assert cli("compare", "market.toml", "--solvers", "newton,absent", "-o", "c.xlsx")[0] == 0
    assert [row[2] for row in sheets("c.xlsx")["solvers"]] == ["status", "solved", "skipped"]


def test_no_number_is_shown_as_zero_and_any_name_is_taken():
    b, names = [1234.5678, 3e-7, 0], ["a\x01b", "n" * 40, "c"]
    pysave.save_result(pysave.solve(Problem(2 * np.eye(3), b, names=names)), "a.xlsx")
    sheet = openpyxl.load_workbook("a.xlsx").active
    assert [cell.number_format for cell in sheet["B"][1:]] == ["#,##0.00", "0.00E+00", "#,##0.00"]
    assert_allclose([cell.value for cell in sheet["B"][1:]], b)
    assert sheet.column_dimensions["A"].width > 40


def test_a_table_goes_on_in_further_sheets(monkeypatch):
    monkeypatch.setattr(_workbook, "_MOST_ROWS", 3)
    monkeypatch.setattr(_workbook, "_MOST_COLUMNS", 2)
    pysave.save_result(pysave.solve(MARKET), "a.xlsx")
    book = sheets("a.xlsx")
    assert book["answer 2"] == [["name", "w"], ["=A1", 0], ["#N/A", -10]]
    assert book["answer 3"] == [["name", "z"], ["Δp | 50%", 55]]


def test_only_a_frame_needs_pandas(monkeypatch):
    result = pysave.solve(MARKET)
    assert result.to_frame().loc["#N/A"].to_dict() == pytest.approx({"z": 30, "w": -10})
    monkeypatch.setitem(sys.modules, "pandas", None)
    pysave.save_result(result, "a.xlsx")
    with pytest.raises(ImportError, match="pip install pandas"):
        result.to_frame()
