import json
import os
import re
import select
import signal
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import pysave
from pysave.library import example, family
from tests.oracles import ROOT, python

FILE = ROOT / "models" / "example_4_3.toml"


def test_diagnose(cli):
    status, out, err = cli("diagnose", FILE, "--json")
    assert (status, json.loads(out)["consistent"]["answer"], err) == (0, "no", "")


def test_solve_with_evaluation_and_study(cli):
    status, out, _ = cli("solve", FILE, "--samples", 64, "--study", "--evaluate")
    assert status == 0
    assert "out of sample" in out
    assert "worst_rows" in out


def test_scenarios_in_process_and_on_workers(cli, tmp_path):
    status, out, err = cli("scenarios", FILE, "--samples", 50, "--json", "-o", tmp_path / "x.csv")
    assert (status, err) == (0, "")
    x = np.loadtxt(tmp_path / "x.csv", delimiter=",")
    A, b, _ = example("4.3").at(json.loads(out)["omega"][7])
    assert_allclose(A @ x[7] - np.abs(x[7]), b)
    run = python("-m", "pysave", "scenarios", FILE, "--samples", 50, "--json", "--workers", 2)
    assert (run.returncode, run.stderr) == (0, "")
    assert_array_equal(json.loads(run.stdout)["x"], x)


def test_scenarios_on_a_running_cluster(cli):
    from distributed import LocalCluster

    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp"}
    with LocalCluster(n_workers=1, processes=False, **settings) as cluster:
        status, out, _ = cli("scenarios", FILE, "--scheduler", cluster.scheduler_address)
    assert (status, out.splitlines()[0]) == (0, "1,024 of 1,024 scenarios solved")


def test_failed_scenarios_give_exit_status_1(cli, tmp_path):
    pysave.save(pysave.Problem.from_scenarios([[[0]]] * 2, [[1], [-1]]), tmp_path / "p.toml")
    assert cli("scenarios", tmp_path / "p.toml")[0] == 1


def interrupted_on_a_terminal(sign, *arguments):
    """Press Ctrl-C once the sign of progress shows, and return the exit status."""
    import pty
    import termios

    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    with subprocess.Popen(
        [sys.executable, "-m", "pysave", *map(str, arguments)],
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            shown = b""
            while not re.search(sign, shown):
                assert select.select([ours], [], [], 60)[0], shown
                shown += os.read(ours, 1000)
            process.send_signal(signal.SIGINT)
            return process.wait(60)
        finally:
            process.kill()
            os.close(ours)
            os.close(theirs)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_ctrl_c_keeps_the_finished_scenarios(tmp_path):
    A, b, B = family("dense", 150).at()
    problem = pysave.Problem.affine(A, b, B, omega=stats.norm(), dA=[A.T])
    pysave.save(problem, file := tmp_path / "p.toml")
    arguments = "scenarios", file, "--samples", 30_000, "-o", tmp_path / "x.json"
    assert interrupted_on_a_terminal(rb"[1-9]\d*/30000", *arguments) == 130
    kept = json.loads((tmp_path / "x.json").read_text())
    assert 0 < len(kept["x"]) == len(kept["omega"]) < 30_000


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_ctrl_c_keeps_the_best_point(tmp_path):
    pysave.save(family("no-root", 200), file := tmp_path / "p.toml")
    arguments = "solve", file, "--solver", "newton", "--options", "effort=1000"
    assert interrupted_on_a_terminal(b"Solving 00:02", *arguments, "-o", tmp_path / "r.json") == 130
    result = pysave.load_result(tmp_path / "r.json")
    assert "Interrupted" in result.message
    assert result.objective < result.history.objective[0]
