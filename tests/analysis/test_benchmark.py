import csv
import io
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import optimize, stats

import pysave
from pysave import InputError, Problem
from pysave.analysis import _compare
from pysave.library import family
from tests.oracles import python

HALVING = Problem([[2]], [1])  # from 0, Picard's error is 2⁻ᵏ
CYCLING = Problem([[0.5]], [1])  # no root; Newton's signs go +, −, +


def by_hand(problem, x):
    A, b, B = problem.at()
    while True:
        yield (x := np.linalg.solve(A, B @ abs(x) + b))


def by_scipy(problem, x):
    A, b, B = problem.at()
    return optimize.root(lambda x: A @ x - B @ abs(x) - b, x + 0.5, tol=1e-14)


def test_a_generator_is_counted_and_stopped_at_the_root():
    ours, theirs = (pysave.solve(HALVING, solver=s, tol=1e-3) for s in ("picard", by_hand))
    assert (theirs.solver, theirs.status) == ("by_hand", "solved")
    assert ours.iterations == theirs.iterations == 10  # the least k with 2⁻ᵏ ≤ tol·b
    assert_allclose(theirs.history.objective, 4.0 ** -np.arange(11))


def test_a_function_may_return_its_answer():
    for method in (by_scipy, lambda problem, x: [1], lambda problem, x: {"x[0]": 1}):
        result = pysave.solve(HALVING, solver=method)
        assert (result.status, result.iterations) == ("solved", None)
    assert pysave.solve(HALVING, solver=lambda problem, x: x + 0.9).status == "approximate"


def test_limits_and_options():
    def creeping(problem, x, step=0.1):
        while True:
            x += step  # in place
            yield x

    result = pysave.solve(HALVING, solver=creeping, options={"max_iter": 7, "step": 0.3})
    assert (result.status, result.iterations) == ("iteration_limit", 7)
    assert_allclose(result.x, [0.9])
    assert pysave.solve(HALVING, solver=creeping, time_limit=0).status == "time_limit"
    assert pysave.solve(HALVING, solver=partial(creeping, step=0.5)).solver == "creeping"
    with pytest.raises(InputError, match="stride"):
        pysave.solve(HALVING, solver=creeping, options={"stride": 1})


def test_a_function_gets_the_same_samples():
    problem, seen = Problem.affine([[2]], [0], omega=stats.uniform(), db=[[1]]), []
    pysave.solve(problem, solver=lambda p, x: seen.append(p.at()[1]) or x, samples=[[0.1], [0.3]])
    assert_allclose(seen, [[0.2]])


def test_plain_newton_takes_the_textbook_steps():
    A, b, _ = (problem := family("dense", 30)).at()
    x, steps = np.zeros(30), 0
    while np.abs(A @ x - abs(x) - b).max() > 1e-9:
        x, steps = np.linalg.solve(A - np.diag(np.sign(x)), b), steps + 1
    result = pysave.solve(problem, solver="plain-newton")
    assert (result.status, result.iterations) == ("solved", steps)
    assert "cycle" in pysave.solve(CYCLING, solver="plain-newton").message
    assert "singular" in pysave.solve(Problem([[0]], [-1]), solver="picard").message
    lcp = Problem.from_lcp([[2, 1], [1, 2]], [-1, 1], upper=[0.25, np.inf])
    assert_allclose(pysave.solve(lcp, solver="plain-newton").z, [0.25, 0], atol=1e-12)


def test_a_broken_function_costs_one_row():
    faults = {
        "ZeroDivisionError at line": lambda problem, x: 1 / 0,
        "x[0] is NaN": lambda problem, x: iter([x * np.nan]),
        "has 3 entries": lambda problem, x: np.ones(3),
        "is None": lambda problem, x: None,
        "SystemExit": lambda problem, x: sys.exit(),
        "crashed": lambda problem, x: os._exit(1),
        "past the time limit": lambda problem, x: time.sleep(600),
    }
    solved_at_the_start = Problem([[2]], [0])
    table = pysave.compare(solved_at_the_start, [*faults.values(), by_hand], time_limit=1)
    *broken, good = table.results.values()
    assert good.status == "solved"
    for reason, result in zip(faults, broken, strict=True):
        assert (result.status, reason in result.message) == ("failed", True)
        assert reason in str(table)
        assert reason in table.to_csv()


def test_a_function_of_a_notebook_is_isolated_without_fork(tmp_path):
    (script := tmp_path / "cell.py").write_text(
        "import os, pysave, pysave.analysis._isolation as isolation\n"
        "isolation._FORKS = False\n"
        "def mine(problem, x): os._exit(1)\n"
        "print(pysave.compare(pysave.Problem([[2]], [1]), [mine]).results['mine'].message)"
    )
    assert python(script).stdout == "Its process crashed.\n"


@pytest.fixture(scope="module")
def runs():
    problems = {"=50%_a&ω": HALVING, "cycling": CYCLING, "grid": family("grid", 9)}
    options = {"picard": {"max_iter": 100}}
    return pysave.benchmark(problems, ["plain-newton", "picard", "absent"], options=options)


def test_the_table_of_a_paper(runs):
    assert runs.tables["grid"].results["picard"].status == "solved"
    first, second, _ = (line.split(" | ") for line in runs.to_markdown().splitlines()[2:5])
    assert first[:3] == [r"| =50%\_a\&ω", "1", "**2**"]
    assert first[5] == "27"  # the least k with 2⁻ᵏ ≤ 1e-8
    assert all("†" in cell and "*" not in cell for cell in second[2:])
    row = next(csv.DictReader(io.StringIO(runs.to_csv())))
    assert (row["problem"], row["absent status"]) == ("'=50%_a&ω", "skipped")
    assert float(row["picard residual"]) == 2.0**-27
    assert json.loads(runs.to_json())["rows"][1]["plain-newton reason"] == "Its signs cycle."
    assert "& 27 &" in runs.to_latex()
    assert r"$7.5 \times 10^{-9}$" in runs.to_latex()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_latex_compiles_it(runs, tmp_path):
    (tmp_path / "t.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        + runs.to_latex()
        + runs.tables["grid"].to_latex()
        + r"\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_a_comparison_in_latex_reads_as_print(runs):
    text = runs.tables["=50%_a&ω"].to_latex()
    assert r"solve time (s) & residual & n \\" in text
    assert "e-" not in text
    assert r"\_" not in text


def test_the_profile_counts_failures_as_never(runs):
    newton, picard, absent = pysave.plot.profile(
        runs, measure="iterations", ax=Figure().add_subplot()
    ).lines
    assert_allclose(newton.get_ydata(), 2 / 3)
    assert_allclose(picard.get_ydata(), [0, 1 / 3, 2 / 3, 2 / 3])
    assert 27 / 2 in picard.get_xdata()
    assert not absent.get_ydata().any()


def test_the_profile_of_iterations_needs_no_failure():
    runs = pysave.benchmark([HALVING], ["picard"], tol=1e-3, time_limit=None)
    (picard,) = pysave.plot.profile(runs, measure="iterations", ax=Figure().add_subplot()).lines
    assert_allclose(picard.get_xydata()[0], [1, 1])  # the only solver is the best on every problem


def test_ctrl_c_keeps_the_finished_rows(cli, monkeypatch, tmp_path):
    attempt, calls = _compare.attempt, []

    def fourth_is_interrupted(*arguments):
        calls.append(arguments)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return attempt(*arguments)

    monkeypatch.setattr(_compare, "attempt", fourth_is_interrupted)
    flags = ["--families", "grid", "--sizes", "4,9,16", "--solvers", "newton,picard", "-o"]
    assert cli("benchmark", *flags, tmp_path / "t.csv")[0] == 130
    rows = csv.DictReader((tmp_path / "t.csv").read_text().splitlines())
    assert [(row["n"], row["newton status"], row["picard status"]) for row in rows] == [
        ("4", "solved", "solved"),
        ("9", "solved", "skipped"),
    ]


def test_the_command(cli, tmp_path):
    pysave.save(family("two-stage", 4), file := tmp_path / "plan.toml")
    flags = [
        "--first-stage",
        "first",
        "--samples",
        "5",
        "--solvers",
        "newton",
        "--json",
        "--profile",
    ]
    status, out, _ = cli("benchmark", file, *flags, tmp_path / "p.png", "-o", tmp_path / "t.xlsx")
    (row,) = json.loads(out)["rows"]
    assert (status, row["problem"], row["n"], row["newton status"]) == (0, "plan", 12, "solved")
    assert (tmp_path / "p.png").read_bytes().startswith(b"\x89PNG")
    assert "--sizes" in cli("benchmark", "--families", "grid")[2]


def test_a_fault_is_found_before_any_run():
    with pytest.raises(InputError, match="second: x0 has 1 entries"):
        pysave.benchmark({"first": HALVING, "second": family("grid", 4)}, x0=[1])


@pytest.mark.parametrize(("n", "plants", "markets"), [(3, 1, 1), (11, 2, 3), (8180, 80, 100)])
def test_the_transport_family(n, plants, markets):
    names = family("transport", n).names
    assert (len(names), names[plants * markets - 1]) == (n, f"ship[{plants - 1},{markets - 1}]")
    assert pysave.solve(family("transport", n)).status == "solved"


def test_the_capacity_family_builds_what_highs_builds():
    sweep = pysave.solve_scenarios(family("capacity", 12), first_stage="capacity")
    demand, wind = sweep.omega.T
    shares = np.vstack([np.diag([a, 1, 1, 1]) for a in wind])
    rows = np.block(
        [
            [-shares, np.kron(np.eye(12), np.eye(4, 5))],
            [np.zeros((12, 4)), np.kron(np.eye(12), -np.ones(5))],
        ]
    )
    cost = np.r_[9, 21.3, 11.7, 5.1, np.tile([0, 9, 33, 71, 1000], 12) / 12]
    program = optimize.linprog(cost, rows, np.r_[np.zeros(48), -demand])
    assert_allclose(list(sweep.first_stage.values()), program.x[:4], atol=1e-6)


def test_a_dict_names_the_rows_and_the_runs_can_be_kept():
    runs = pysave.benchmark([HALVING], {"newton": by_hand})
    assert pickle.loads(pickle.dumps(runs)).tables["problem 1"].results["newton"].iterations == 27


def test_picard_ends_where_it_has_settled():
    rng = np.random.default_rng(0)
    for A in rng.normal(size=(6, 20, 20)) + 12 * np.eye(20):
        problem = Problem.affine(A, A[0], omega=pysave.Discrete([0, 1]), db=[np.ones(20)])
        assert pysave.solve(problem, solver="picard").status == "global_minimum"
