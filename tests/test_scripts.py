import os

import pytest

from tests.oracles import ROOT, python

SCRIPTS = sorted([*ROOT.glob("models/*.py"), *ROOT.glob("examples/*.py")])


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_script_runs_from_any_folder(script, tmp_path):
    run = python(script, cwd=tmp_path, env={**os.environ, "MPLBACKEND": "Agg"})
    assert (run.returncode, run.stderr) == (0, "")
    assert run.stdout
