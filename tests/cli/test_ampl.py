"""pysave as a program that speaks AMPL's protocol, and in the pyomo command."""

import os
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.opt import ReaderFactory

import pysave
from tests.modelling.models import transport
from tests.oracles import python

MODEL = """
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

def market(demand):
    m = pyo.ConcreteModel()
    m.output, m.price = pyo.Var(), pyo.Var()
    m.runs = Complementarity(expr=complements(m.output >= 0, 20 + m.output / 2 >= m.price))
    m.clears = Complementarity(expr=complements(m.price >= 0, m.output >= demand(m)))
    return m

model = market(lambda m: 100)
"""
SCRIPT = """
import sys
solver = pyo.SolverFactory("pysave")
assert solver.available()
for m in model, market(lambda m: 2400 / m.price), market(lambda m: m.output + 1):
    results = solver.solve(m, options={"convergence_tolerance": 1e-9, "crash_method": "none"})
    print(results.solver.termination_condition, round(m.price.value, 6))
assert "pysave" not in sys.modules
"""
ACTIVATED = os.environ | {
    "PATH": str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]
}


def test_a_script_that_never_imports_pysave():
    run = python("-c", MODEL + SCRIPT, env=ACTIVATED)
    assert run.returncode == 0, run.stdout + run.stderr
    lines = run.stdout.splitlines()
    # The second price solves p = 20 + 1200/p.
    assert lines[:2] == ["optimal 70.0", f"optimal {10 + 1300**0.5:.6f}"]
    assert lines[-1].startswith("infeasible ")


def test_the_pyomo_command(tmp_path):
    (tmp_path / "model.py").write_text(
        MODEL.replace("m.price >= 0, m.output >=", "pyo.inequality(0, m.price, 60), m.output -")
    )
    command = [
        "-m",
        "pyomo.scripting.pyomo_main",
        "solve",
        "--solver=pysave",
        "--summary",
        "model.py",
    ]
    run = python(*command, "--solver-options=time_limit=60 output=no", cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    assert " 80.0 " in run.stdout
    assert " 60.0 " in run.stdout


@pytest.fixture
def stub(tmp_path):
    pysave.export(transport(), tmp_path / "a.b.nl")
    return tmp_path / "a.b"


def code_of(stub):
    return ReaderFactory("sol")(f"{stub}.sol").solver.id


@pytest.mark.parametrize("suffix", ["", ".nl"])
def test_the_sol_file_holds_the_answer(suffix, stub, cli):
    status, out, err = cli(f"{stub}{suffix}", "-AMPL")
    assert (status, err, code_of(stub)) == (0, "", 0)
    assert "solved" in out
    values = ReaderFactory("sol")(f"{stub}.sol").solution(0).variable
    assert [values[f"v{j}"]["Value"] for j in (8, 9, 10)] == pytest.approx([0.225, 0.153, 0.126])


@pytest.mark.parametrize(
    ("variable", "arguments", "code"),
    [
        ("major_iteration_limit 0", [], 400),
        ("max_iter = 0 output='no'", ["max_iter=1e3"], 0),
        ("", ["time_limit=0", "wantsol=1"], 402),
    ],
)
def test_options_from_the_variable_and_the_arguments(
    variable, arguments, code, stub, cli, monkeypatch
):
    monkeypatch.setenv("pysave_options", variable)
    status, out, _ = cli(stub, "-AMPL", *arguments)
    assert (status, code_of(stub), out == "") == (0, code, "output" in variable)


def test_a_model_that_is_not_solved(tmp_path, cli):
    m = pyo.ConcreteModel()
    m.x = pyo.Var()
    m.row = pyo.Constraint(expr=m.x**2 == -1)
    pysave.export(m, tmp_path / "m.nl")
    assert (cli(tmp_path / "m", "-AMPL")[0], code_of(tmp_path / "m")) == (0, 510)


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("crash_metod=none", "Did you mean 'crash_method'"),
        ("tol=abc", "tol is"),
        ("tol", "no value"),
    ],
)
def test_bad_options_write_nothing(argument, message, stub, cli):
    status, _, err = cli(stub, "-AMPL", argument)
    assert (status, message in err, Path(f"{stub}.sol").exists()) == (2, True, False)


def test_the_version(cli):
    assert cli("-v") == (0, f"pysave {pysave.__version__}\n", "")


def test_solve_takes_a_nl_file(tmp_path, cli):
    pysave.export(transport(), tmp_path / "m.nl", labels=True)
    status, out, _ = cli("solve", tmp_path / "m.nl", "--table", tmp_path / "answer.csv")
    assert (status, "solved" in out) == (0, True)
    assert "price[chicago],0.153," in (tmp_path / "answer.csv").read_text(encoding="utf-8")
