import json
import tomllib

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import pysave
from pysave import InputError, Problem
from tests.oracles import ROOT, bounded_program

FORMAT_2 = ROOT / "tests/io/format_2"


@pytest.mark.parametrize("name", ["market.toml", "saved.toml"])
def test_format_2_opens_whole(name):
    problem = pysave.load(FORMAT_2 / name)
    assert (problem.name, problem.names) == ("A market with a cap", ("output", "price"))
    assert_allclose(pysave.solve_scenarios(problem).z, [[25, 35], [35, 45]])
    assert not pysave.solve_scenarios(problem, samples=[11]).solved  # demand is above the cap


def test_a_result_with_names_opens_whole():
    result = pysave.load_result(FORMAT_2 / "result.json")
    assert result.values == pytest.approx({"output": 30, "price": 40})
    stored = json.loads((FORMAT_2 / "result.json").read_text())
    assert {"format": 1, **result.to_dict()} == {**stored, "loss": None, "level": None}


@pytest.mark.parametrize("store", [np.array, sparse.csr_array])
def test_save_keeps_bounds_and_names(store, tmp_path):
    M, q, lower, upper, z = bounded_program(0, 7)
    names = ['a "b"', "=A1", "ω", "x\ny", "\\", "p[a,b]", "identity"]
    law = {"omega": stats.norm(), "dM": [store(M / 9)], "dq": [q]}
    problem = Problem.from_lcp(store(M), q, lower=lower, upper=upper, names=names, **law)
    pysave.save(problem, tmp_path / "p.toml")
    again = pysave.load(tmp_path / "p.toml")
    assert again.names == tuple(names)
    assert_array_equal(again.at(2)[1], problem.at(2)[1])
    assert_allclose(pysave.solve(again.mean()).z, z, atol=1e-9)


@pytest.mark.parametrize(("more", "version"), [({}, 1), ({"lower": 0}, 1), ({"upper": 3}, 2)])
def test_the_format_is_the_oldest_that_serves(more, version, tmp_path):
    pysave.save(Problem.from_lcp([[1e20]], [-1e20], **more), path := tmp_path / "p.toml")
    assert tomllib.loads(path.read_text())["format"] == version
    assert pysave.solve(pysave.load(path)).z == [1]


def test_scenarios_of_an_lcp_stay_one(tmp_path):
    text = 'M = [[2]]\nupper = "1/2"\n[[scenario]]\nq = [-4]\n[[scenario]]\nq = [-0.5]'
    (tmp_path / "p.toml").write_text(text)
    pysave.save(pysave.load(tmp_path / "p.toml"), tmp_path / "again.toml")
    assert_allclose(pysave.solve_scenarios(pysave.load(tmp_path / "again.toml")).z, [[0.5], [0.25]])


def test_bounds_need_an_lcp(tmp_path):
    (tmp_path / "p.toml").write_text("A = [[3]]\nb = [1]\nlower = 0")
    with pytest.raises(InputError, match="State it with M and q"):
        pysave.load(tmp_path / "p.toml")


def test_bounds_as_flags_and_in_a_bare_file(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = {"M": np.eye(2), "q": [3.0, -4]}
    scipy.io.savemat("open.mat", data)
    scipy.io.savemat("closed.mat", data | {"lower": -np.inf, "upper": [np.inf, 1]})
    (tmp_path / "upper.csv").write_text("Inf;1,0\n")
    for source in (["closed.mat"], ["open.mat", "--lower", "-inf", "--upper", "upper.csv"]):
        out = cli("solve", *source, "--names", "p[a,b], q", "--json")[1]
        assert json.loads(out)["values"] == {"p[a,b]": -3, "q": 1}
    lines = cli("solve", "closed.mat", "--names", "flow,price", "--report", "r.html")[
        1
    ].splitlines()
    assert ["price", "1", "-3"] in map(str.split, lines)
    assert "flow" in (tmp_path / "r.html").read_text(encoding="utf-8")
