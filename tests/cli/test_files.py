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


@pytest.mark.parametrize("target", ["b.csv", "./b.csv", "link.csv", "upper.csv"])
def test_a_file_that_was_read_is_never_overwritten(target, cli, tmp_path):
    (tmp_path / "link.csv").hardlink_to("b.csv")
    (tmp_path / "upper.csv").write_text("9\n9\n")
    before = (tmp_path / target).read_bytes()
    files = "--M", "A.csv", "--q", "b.csv", "--upper", "upper.csv"
    status, out, err = cli("solve", *files, "-o", target)
    assert (status, out, (tmp_path / target).read_bytes()) == (2, "", before)
    assert "the problem is read from it" in err


@pytest.mark.parametrize("name", ["r.json", "x.csv"])
def test_a_start_may_be_overwritten(name, cli):
    cli("solve", "lcp.mat", "-o", name)
    assert cli("solve", "lcp.mat", "--x0", name, "-o", name)[0] == 0


def test_one_line_says_what_was_read(cli, tmp_path):
    files = "solve", "--A", "A.csv", "--b", "b.csv"
    read = "Read A from A.csv (2 x 2; decimal commas), b from b.csv (2; labels left, right)."
    assert read in cli(*files)[1].splitlines()
    assert cli(*files, "--json")[2] == ""
    (tmp_path / "b.csv").write_text("Loads\nname,load\nleft,1\nright,4\nTotal,5\n")
    _, out, err = cli(*files, "--json")
    assert list(json.loads(out)["values"]) == ["left", "right"]
    assert err.startswith(f"{read} Left out: rows 1, 5 of b.csv. b.csv: Left out as a summary")


def test_a_setting_for_one_file_and_a_start_by_label(cli, tmp_path):
    (tmp_path / "years.csv").write_text("2030\n1\n4\n")
    (tmp_path / "x0.csv").write_text("right,7\nleft,5\n")
    assert cli("solve", "--A", "A.csv", "--b", "years.csv")[0] == 2
    flags = "--b", "years.csv,header=yes", "--names", "left,right", "--x0", "x0.csv", "--json"
    assert json.loads(cli("solve", "--A", "A.csv", *flags)[1])["x0"] == [5, 7]
