import json

import numpy as np
import pytest
import scipy.io
from numpy.testing import assert_allclose


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "A.csv").write_text("3;0,5\n1;4\n")
    (tmp_path / "b.csv").write_text("name,load\nleft,0\nright,4\n")
    np.save("B.npy", 2 * np.eye(2))
    scipy.io.savemat("lcp.mat", {"M": [[2.0, 0], [0, 1]], "q": [-4.0, 3]})


def test_bare_matrices(cli):
    status, out, _ = cli("solve", "--A", "A.csv", "--b", "b.csv:load", "--B", "B.npy", "--json")
    x = np.array(json.loads(out)["x"])
    assert status == 0
    assert_allclose([[3, 0.5], [1, 4]] @ x - 2 * np.abs(x), [0, 4], atol=1e-12)


def test_lcp_shows_z(cli):
    for source in (["lcp.mat"], ["--M", "lcp.mat", "--q", "lcp.mat"]):
        assert ["z", "[2,", "0]"] in map(str.split, cli("solve", *source)[1].splitlines())


@pytest.mark.parametrize("name", ["r.json", "x.csv", "x.npy", "x.mat"])
def test_an_output_serves_as_a_start(name, cli):
    first = json.loads(cli("solve", "lcp.mat", "--output", name, "--json")[1])
    assert json.loads(cli("solve", "lcp.mat", "--x0", name, "--json")[1])["x0"] == first["x"]


def test_export_from_bare_matrices(cli, tmp_path):
    assert cli("export", "--A", "A.csv", "--b", "b.csv", "m.nl")[0] == 0
    assert (tmp_path / "m.nl").read_text().startswith("g")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "either a FILE"),
        (["lcp.mat", "--b", "b.csv"], "either a FILE"),
        (["--A", "A.csv"], "b is missing"),
        (["A.csv"], "--A and --b"),
        (["lcp.mat", "-o", "x.pdf"], ".json"),
        (["lcp.mat", "-o", "absent/x.csv"], "no folder"),
    ],
)
def test_bad_files_give_one_message(arguments, cause, cli):
    status, out, err = cli("solve", *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
