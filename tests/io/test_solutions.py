import re

import numpy as np
import pytest
from numpy.testing import assert_allclose

import pysave
from pysave import InputError
from pysave.io._answer import checked_solution
from pysave.io._nl import written
from pysave.library import example
from tests.io.test_export import by_pounce
from tests.oracles import python

LCP = pysave.Problem.from_lcp([[2, 1], [1, 2]], [-4, 1], names=["a", "b"])  # z = (2, 0)
RANDOM = pysave.Problem.from_lcp(
    [[2, 1], [1, 2]], [-4, 1], omega=pysave.Discrete([1, -1]), dq=[[1, 0]]
)


def sol(tmp_path, point, rows=2, message="PATH: Solution found.", ending="objno 0 0\n"):
    numbers = "".join(f"{v}\n" for v in (3, 1, 1, 0, rows, 0, len(point), len(point), *point))
    (path := tmp_path / "m.sol").write_text(f"{message}\n\nOptions\n{numbers}{ending}")
    return path


@pytest.mark.parametrize(
    ("message", "code", "status", "said"),
    [
        ("Ipopt: Maximum Number of Iterations Exceeded.", 400, "iteration_limit", "iteration"),
        ("Ipopt: Maximum CPU Time Exceeded.", 401, "time_limit", "time"),
        ("Path: Cumulative iteration limit.\n3 iterations", 401, "iteration_limit", "iteration"),
        ("Path: Time limit.\n3 iterations (1 for crash)", 402, "time_limit", "time"),
        ("", 401, "time_limit", "time"),
        ("", 402, "time_limit", "time"),
        ("", 403, "time_limit", "Interrupted"),
        ("node limit", 499, "iteration_limit", "node limit"),
    ],
)
def test_the_codes_of_limits(message, code, status, said, tmp_path):
    path = sol(tmp_path, [1, 2], 0, message, f"objno 0 {code}\n")
    result = pysave.load_solution(pysave.build(example("4.1")), path)
    assert result.status == status
    assert said in result.message


@pytest.mark.parametrize("ending", ["", "\n", "suffix 0 1 8 0 0\nsstatus\n0 1\n"])
@pytest.mark.parametrize(("point", "status"), [([1, 3], "solved"), ([1, 2], "approximate")])
def test_a_file_without_objno(point, status, ending, tmp_path):
    path = sol(tmp_path, point, 0, ending=ending)
    assert pysave.load_solution(pysave.build(example("4.1")), path).status == status


@pytest.mark.parametrize(
    ("z", "status"),
    [([2, 0], "solved"), ([2, 1e-12], "solved"), ([2, 0.01], "approximate"), ([2, -5], "failed")],
)
def test_the_point_of_an_mcp_is_checked_as_it_is(z, status, tmp_path):
    model = pysave.build(LCP, "mcp")
    result = pysave.load_solution(model, sol(tmp_path, z))
    assert (result.status, [v.value for v in model.z.values()]) == (status, z)
    assert checked_solution(LCP, tmp_path / "m.sol").status == status  # told by its two rows


@pytest.mark.parametrize("formulation", ["erm", "erm-sampled", "ev", "ev-bilinear"])
@pytest.mark.parametrize("labels", [False, True])
def test_the_formulation_is_told_from_the_nl_file(formulation, labels, tmp_path):
    model = pysave.build(example("4.1"), formulation, x0=[2, 2], mu=1e-12)
    pysave.export(model, tmp_path / "m.nl", labels=labels)
    result = checked_solution(example("4.1"), by_pounce(tmp_path / "m.nl"), tol=1e-4)
    assert (result.formulation, result.status) == (formulation, "solved")
    assert_allclose(result.x, [1, 3], atol=1e-4)
    with pytest.raises(InputError, match=f"was exported as '{formulation}'"):
        checked_solution(example("4.1"), tmp_path / "m.sol", "ev-mpec")


@pytest.mark.parametrize(
    ("formulation", "point", "rows"), [("mcp", [2, 0], 2), ("erm", [1, -1.5], 0)]
)
def test_an_export_of_the_mean_is_recognised(formulation, point, rows, tmp_path):
    pysave.export(pysave.build(RANDOM.mean(), formulation, x0=[5, 5], mu=1e-3), tmp_path / "m.nl")
    result = checked_solution(RANDOM, sol(tmp_path, point, rows))
    assert (result.status, list(result.z)) == ("solved", [2, 0])
    assert "mean problem" in result.message
    pysave.export(pysave.build(RANDOM), tmp_path / "m.nl")
    assert checked_solution(RANDOM, sol(tmp_path, [1, -1.5], 0)).status == "global_minimum"


def sol_at(tmp_path, problem, formulation, start):
    """Return a model, and the .sol file of a solver that stopped at this start."""
    model = pysave.build(problem, formulation, x0=start)
    pysave.export(model, tmp_path / "m.nl")
    file = written(model)
    return model, sol(tmp_path, [v.value for v in file.variables], int(file.lines[1].split()[1]))


@pytest.mark.parametrize("error", [2e-7, 1e-4])
@pytest.mark.parametrize(
    ("problem", "root", "formulation"),
    [
        (example("4.1"), [1, 3], "ev"),
        (example("2.1"), [1, 1, 1, 1], "ev-bilinear"),
        (LCP, [1, -1.5], "ev"),
        (LCP, [1, -1.5], "mcp"),
        (LCP, [1, -1.5], "erm-natural"),
    ],
)
def test_a_point_near_a_root_is_called_so(problem, root, formulation, error, tmp_path):
    result = pysave.load_solution(*sol_at(tmp_path, problem, formulation, np.add(root, error)))
    assert result.status == "approximate"
    distance = float(re.search(r"is near a \w+, within about (\S+)", result.message)[1])
    assert error / 2 <= distance <= 4 * error
    advice = re.search(r"call (solve\(.*?\))", result.message)[1]
    refined = eval(advice, {"solve": pysave.solve, "problem": problem, "result": result})
    assert refined.status == "solved"
    assert_allclose(refined.x, root, atol=1e-12)


@pytest.mark.parametrize(
    ("problem", "x"),
    [(example("4.1"), [1, 2.9]), (pysave.Problem([[1]], [1e-6]), [1])],  # x − |x| > 0 never holds
)
def test_a_far_point_or_a_small_residual_is_not_near_a_root(problem, x, tmp_path):
    assert "near" not in pysave.load_solution(*sol_at(tmp_path, problem, "ev", x)).message


def test_the_advice_on_a_near_root_works_on_the_command_line(tmp_path):
    _, path = sol_at(tmp_path, example("4.1"), "ev", [1 + 2e-7, 3])
    command = ["-m", "pysave", "solve", "example:4.1"]
    said = python(*command, "--solution", path, "-o", "near.json", cwd=tmp_path).stdout
    flags = re.search(r"solve again with (.*json)\.", " ".join(said.split()))[1].split()
    assert python(*command, *flags, "-o", "root.json", cwd=tmp_path).returncode == 0
    assert_allclose(pysave.load_result(tmp_path / "root.json").x, [1, 3], atol=1e-12)


def test_what_is_in_doubt_is_refused(tmp_path):
    with pytest.raises(InputError, match="columns differ: ev-bilinear, ev-mpec, mcp"):
        checked_solution(pysave.Problem.from_lcp([[0]], [2]), sol(tmp_path, [0], 1))
    with pytest.raises(InputError, match="not the size of any model"):
        checked_solution(LCP, sol(tmp_path, np.ones(17)))
    with pytest.raises(InputError, match="needs a problem of complementarity"):
        checked_solution(example("4.1"), sol(tmp_path, [1, 3]), "mcp")
    pysave.export(pysave.build(LCP), tmp_path / "m.nl")  # which has as many columns as the MCP
    with pytest.raises(InputError, match="beside it has 2 columns and 0 rows"):
        checked_solution(LCP, sol(tmp_path, [2, 0]))
    assert checked_solution(LCP, tmp_path / "m.sol", "mcp").status == "solved"
    turned = pysave.Problem.from_lcp([[2, 1], [1, 2]], [1, -4], names=["b", "a"])
    pysave.export(pysave.build(turned, "mcp"), tmp_path / "m.nl", labels=True)
    with pytest.raises(InputError, match=r"m\.col belongs to a model"):
        checked_solution(LCP, sol(tmp_path, [0, 2]))
