import csv
import io
import json
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pysave
from pysave.library import example
from tests.oracles import ROOT

FREE = ["ipopt", "smoothing-gradient", "scip"]


@pytest.fixture(scope="module")
def table():
    hostile = "=1+1|<b>_$&\\"
    return pysave.compare(example("4.3"), [*FREE, hostile], samples=16, seed=2, x0=np.ones(10))


def test_rows_show_each_solvers_own_point(table):
    for name, result in table.results.items():
        alone = pysave.solve(
            example("4.3"), result.formulation, solver=name, samples=16, seed=2, x0=np.ones(10)
        )
        assert_allclose(result.x, alone.solver_x, atol=1e-12)
        assert_array_equal(result.x, result.solver_x)
        assert not result.x.flags.writeable
    assert [r.formulation for r in table.results.values()] == ["erm", "erm", "erm-mip"]


def test_formats_keep_numbers_exact_and_text_inert(table):
    rows = list(csv.DictReader(io.StringIO(table.to_csv())))
    assert float(rows[0]["objective"]) == table.results["ipopt"].objective
    assert 1e-8 < float(rows[1]["distance"]) < 1e-3
    assert rows[3]["solver"].startswith("'=")
    assert json.loads(table.to_json())["rows"][2]["status"] == "global_minimum"
    assert r"| =1+1\|\<b\>\_\$\&\\ |" in table.to_markdown()
    assert r"\textless{}b\textgreater{}\_\$\&\textbackslash{} &" in table.to_latex()
    assert "<b>" not in table._repr_html_()


@pytest.mark.parametrize("forks", [True, False])
def test_with_and_without_fork(forks, monkeypatch):
    if not forks:
        monkeypatch.setattr("pysave.analysis._isolation._FORKS", False)
    local = pysave.Problem.from_function(lambda w: ([[3 + w[0]]], 2 + w), omega=stats.uniform())
    for problem in (local, pysave.Problem([[3]], [2])):
        assert_allclose(pysave.compare(problem, "ipopt").results["ipopt"].x, 1)


def test_options_go_to_one_solver():
    table = pysave.compare(example("4.3"), FREE[:2], options={"ipopt": {"max_iter": 1}})
    assert [r.status for r in table.results.values()] == ["iteration_limit", "global_minimum"]
    with pytest.raises(pysave.InputError, match="Unknown solver in options"):
        pysave.compare(example("4.3"), FREE[:2], options={"max_iter": 1})


def test_compare_command(cli, tmp_path):
    file = ROOT / "models" / "example_4_1.toml"
    status, out, _ = cli("compare", file, "--solvers", "ipopt,scip", "-o", tmp_path / "t.md")
    assert (status, out.count("solved")) == (0, 2)
    assert (tmp_path / "t.md").read_text().startswith("| solver | formulation |")


def test_solvers_command(cli, monkeypatch):
    for module in ("gurobipy", "xpress", "cplex"):
        monkeypatch.setitem(sys.modules, module, None)
    rows = {row["solver"]: row for row in json.loads(cli("solvers", "--json")[1])["solvers"]}
    assert rows["scip"]["licensed"]
    assert not rows["gurobi"]["installed"]
    assert "pip install gurobipy" in cli("solvers")[1]
