"""Sweeps and exports of earlier releases, which released/write.py made with each of them."""

import json
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import pysave
from pysave.io._answer import checked_solution
from tests.io.released.write import ROOT, own_model, problems

RELEASES = [Path(__file__).with_name("released") / name for name in ("a761129", "be16692")]
EXPORTS = {
    f"{folder.name} {key}": export
    for folder in RELEASES
    for key, export in json.loads((folder / "exports.json").read_text()).items()
}


def sol_file(folder, export, labels):
    count = len(export["point"])
    lines = ["done", "", "Options", 3, 1, 1, 0, export["rows"], 0, count, count, *export["point"]]
    (folder / "m.sol").write_text("".join(f"{line}\n" for line in [*lines, "objno 0 0"]))
    if labels:
        (folder / "m.col").write_text("".join(f"{name}\n" for name in export["columns"]))
    return folder / "m.sol"


@pytest.mark.parametrize("key", [key for key in EXPORTS if "own" not in key])
def test_a_solution_of_an_earlier_export_loads(key, tmp_path):
    _, name, formulation = key.split()
    problem, path = problems()[name], sol_file(tmp_path, EXPORTS[key], labels=True)
    loaded = pysave.load_solution(pysave.build(problem, formulation), path)
    for result in loaded, checked_solution(problem, path, formulation):
        assert result.status == "solved"
        assert_allclose(result.x, ROOT)


@pytest.mark.parametrize("labels", [False, True])
@pytest.mark.parametrize("key", [key for key in EXPORTS if "own" in key])
def test_so_does_one_for_a_model_of_the_user(key, labels, tmp_path):
    model = own_model(key.endswith("True"))
    pysave.load_solution(model, sol_file(tmp_path, EXPORTS[key], labels))
    assert [model.a.value, model.b.value, model.c.value] == [1, 2, 3]


@pytest.mark.parametrize("folder", RELEASES, ids=lambda folder: folder.name)
@pytest.mark.parametrize(("name", "x"), [("equation", [-1, 1, 3]), ("lcp", [-2, 0.5, 1.5])])
def test_an_earlier_sweep_loads(folder, name, x, tmp_path):
    whole, summary = (pysave.load_result(folder / f"{k}_{name}.json") for k in ("sweep", "summary"))
    assert_allclose(whole.x.ravel(), x)
    assert_allclose(whole[2].x, x[2:])
    own = x if whole.z is None else [0, 1, 3]
    assert (whole.z is not None) == (name == "lcp" and folder.name == "be16692")
    for sweep in whole, summary:
        statistics = sweep.summary[sweep.names[0]]
        assert sweep.status == "solved"
        assert statistics.mean == pytest.approx((own[0] + own[1] + 2 * own[2]) / 4)
        assert statistics.quantile([0.05, 0.95]) == pytest.approx([own[0], own[2]])
        assert "3 of 3 scenarios solved" in repr(sweep)
        for suffix in ".xlsx", ".json":
            pysave.save_result(sweep, tmp_path / f"again{suffix}")
        assert pysave.load_result(tmp_path / "again.json").to_dict() == sweep.to_dict()
    pysave.save_result(summary, tmp_path / "again.html")
    with pytest.raises(pysave.InputError, match="holds only the quantiles"):
        summary.summary[summary.names[0]].quantile(0.3)
