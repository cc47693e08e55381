import os

import pytest

from tests.oracles import ROOT, outside_data, python

SCRIPTS = sorted([*ROOT.glob("models/[!_]*.py"), *ROOT.glob("examples/*.py")])


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_script_runs_from_any_folder(script, tmp_path):
    run = python(script, cwd=tmp_path, env={**os.environ, "MPLBACKEND": "Agg"})
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout


@pytest.mark.parametrize(
    "name", ["congestion", "contact", "economy", "electricity", "groundwater", "traffic"]
)
def test_model_draws_its_finding(name, tmp_path):
    small = ["--grid", 12] if name == "contact" else []
    run = python(ROOT / f"models/{name}.py", *small, "--plot", tmp_path / "finding.png")
    assert run.returncode == 0
    assert (tmp_path / "finding.png").read_bytes().startswith(b"\x89PNG")


def test_every_hour_of_the_real_market_clears():
    run = python(ROOT / "models/electricity.py", outside_data("rts-gmlc"))
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.startswith("8,784 of 8,784 hours")


def test_capacity_for_the_real_year_agrees_with_highs_and_is_drawn(tmp_path):
    picture = tmp_path / "plans.png"
    run = python(ROOT / "models/capacity.py", outside_data("rts-gmlc"), "--plot", picture)
    assert run.returncode == 0, run.stderr
    assert run.stdout.startswith("8,784 hours in two stages: solved")
    assert float(run.stdout.split("from HiGHS:")[1].split()[0]) < 1e-3
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_a_folder_without_the_data_is_refused(tmp_path):
    (tmp_path / "gen.csv").touch()
    run = python(ROOT / "models/capacity.py", tmp_path)
    assert run.returncode == 2
    assert "has no DAY_AHEAD_regional_Load.csv, DAY_AHEAD_wind.csv" in run.stderr
