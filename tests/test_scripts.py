import os

import pytest

from tests.oracles import ROOT, outside_data, python

SCRIPTS = sorted([*ROOT.glob("models/*.py"), *ROOT.glob("examples/*.py")])


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_script_runs_from_any_folder(script, tmp_path):
    run = python(script, cwd=tmp_path, env={**os.environ, "MPLBACKEND": "Agg"})
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout


@pytest.mark.parametrize("name", ["contact", "electricity", "groundwater", "traffic"])
def test_model_draws_its_finding(name, tmp_path):
    small = ["--grid", 12] if name == "contact" else []
    run = python(ROOT / f"models/{name}.py", *small, "--plot", tmp_path / "finding.png")
    assert run.returncode == 0
    assert (tmp_path / "finding.png").read_bytes().startswith(b"\x89PNG")


def test_every_hour_of_the_real_market_clears():
    run = python(ROOT / "models/electricity.py", outside_data("rts-gmlc"))
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout.startswith("8,784 of 8,784 hours")
