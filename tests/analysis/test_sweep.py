import os
import signal
from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, stats

import pysave
from pysave import Discrete, InputError, Problem
from pysave.library import example, family
from tests.oracles import linear_program, planted


def assert_roots(problem, sweep):
    assert sweep.solved.all()
    for w, x in zip(sweep.omega, sweep.x, strict=True):
        A, b, B = problem.at(w)
        assert_allclose(A @ x - B @ np.abs(x), b, atol=1e-8 * np.abs(b).max())


def varied(problem, size):
    A, b, B = problem.at()
    db = np.random.default_rng(0).normal(size=b.size) * np.abs(b).mean()
    return Problem.affine(A, b, B, omega=[stats.norm(0, size)] * 2, dA=[A, None], db=[None, db])


def parametric_program():
    M, q, _ = linear_program(6, 8, 0, ties=True)
    return Problem.from_lcp(M, q, omega=stats.uniform(), dq=[np.r_[np.arange(8), np.zeros(6)]])


def wavy(w):
    return [[3 + np.sin(w[0]), 1], [0, 4]], [w[0], w[1] ** 2 - 1]


PROBLEMS = {
    "paper": lambda: example("4.3"),
    "dense": lambda: varied(
        Problem(family("dense", 120).at()[0] + 150 * np.eye(120), np.ones(120)), 0.2
    ),
    "sparse": lambda: varied(family("grid", 30**2), 0.02),
    "degenerate": parametric_program,
    "scenarios": lambda: planted(5, 0, general=True)[0],
    "function": lambda: Problem.from_function(wavy, omega=[stats.norm(), stats.norm()]),
    "certain": lambda: family("hard-gave", 30),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_each_scenario_gets_its_root(name):
    problem = PROBLEMS[name]()
    assert_roots(problem, pysave.solve_scenarios(problem, samples=60))


def test_summaries_match_the_known_law():
    # 3x − |x| = ω has the root ω/2 above 0, and ω/4 below.
    problem = Problem.affine([[3]], [0], omega=stats.uniform(-1, 4), db=[[1]])
    for keep_x in (True, False):
        sweep = pysave.solve_scenarios(problem, samples=2**17, keep_x=keep_x)
        assert (sweep.x is not None) == keep_x
        assert_allclose([sweep.mean, sweep.std**2], [[17 / 32], [109 / 192 - (17 / 32) ** 2]], 1e-4)
        assert_allclose([sweep.negative, sweep.zero, sweep.positive], [[0.25], [0], [0.75]])
        assert_allclose(sweep.quantile([0.125, 0.5]), [[-0.125], [0.5]], atol=1e-3)


def test_failures_are_counted_and_shown():
    law = Discrete([-1, 0, 1, -3], [0.1, 0.2, 0.3, 0.4])  # −|x| = ω
    sweep = pysave.solve_scenarios(Problem.affine([[0]], [0], omega=law, db=[[1]]), x0=[1])
    assert list(sweep.solved) == [True, True, False, True]
    assert_allclose(sweep.x[:, 0], [1, 0, np.nan, 3])
    assert_allclose([sweep.mean, sweep.zero, sweep.quantile(0.5)], [[13 / 7], [2 / 7], [3]])
    assert "3 of 4" in str(sweep)
    assert "Scenario 2 failed, at ω = [1]" in str(sweep)
    assert "0 of 1" in str(pysave.solve_scenarios(Problem([[0]], [1])))


def test_roots_that_would_not_fit_are_refused():
    with pytest.raises(InputError, match="keep_x=False"):
        pysave.solve_scenarios(example("4.4", n=1000), samples=10**7)


def everything(problem, executor):
    settings = {"samples": 200, "executor": executor}
    x = pysave.solve(problem, **settings).x
    sweep = pysave.solve_scenarios(problem, **settings)
    return np.r_[x, pysave.evaluate(problem, x, **settings).interval, sweep.x.ravel(), sweep.std]


def test_any_executor_gives_the_serial_result():
    problem = PROBLEMS["function"]()
    with ThreadPoolExecutor(2) as executor:
        assert_array_equal(everything(problem, executor), everything(problem, None))
    with pytest.raises(InputError, match="get_executor"):
        everything(problem, 2)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_function_that_cannot_be_sent_is_explained():
    problem = Problem.from_function(lambda w: ([[3]], w), omega=stats.norm())
    with ProcessPoolExecutor(1) as executor, pytest.raises(InputError, match="top of a module"):
        pysave.solve(problem, samples=4, executor=executor)


def test_dask_cluster_gives_the_serial_result_even_if_a_worker_ends(tmp_path):
    distributed = pytest.importorskip("distributed")
    here, fuse = os.getpid(), tmp_path / "fuse"

    def f(w):
        (tmp_path / f"pid {os.getpid()}").touch()
        if os.getpid() != here and w[0] > 0.95:
            try:
                fuse.unlink()
            except FileNotFoundError:
                pass
            else:
                os.kill(os.getpid(), signal.SIGTERM)
        return [[3 + np.sin(w[0]), 1], [0, 4]], [w[0], -1]

    problem = Problem.from_function(f, omega=stats.uniform())
    serial = everything(problem, None)
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.Client(n_workers=2, threads_per_worker=1, **settings) as client:
        before = set(client.run(os.getpid).values())
        assert_array_equal(everything(problem, client.get_executor()), serial)
        assert {f"pid {pid}" for pid in before} <= {path.name for path in tmp_path.iterdir()}
        fuse.touch()
        assert_array_equal(everything(problem, client.get_executor(pure=False)), serial)
        assert len(before - set(client.run(os.getpid).values())) == 1


@pytest.mark.parametrize("unit", [1e-45, 1, 1e45])
def test_roots_keep_double_precision_in_any_unit(unit):
    rng = np.random.default_rng(0)
    A, dA, dB = rng.uniform(-1, 1, (3, 6, 6))
    A, b = A + 9 * np.eye(6), unit * rng.uniform(-1, 1, 6)
    problem = pysave.Problem.affine(A, b, omega=stats.uniform(-1, 2), dA=[dA], dB=[dB])
    sweep = pysave.solve_scenarios(problem, samples=200)
    x, w = sweep.x, sweep.omega
    residual = x @ A.T - np.abs(x) + w * (x @ dA.T - np.abs(x) @ dB.T) - b
    assert np.abs(residual).max() < 1e-11 * unit


def hard_sweep(**settings):
    """A function's data, too large for stacked steps, so that each scenario needs a search."""
    A = 3 * sparse.eye_array(101)
    problem = Problem.from_function(lambda w: (A, np.full(101, w[0])), omega=stats.uniform(1))
    return pysave.solve_scenarios(problem, samples=8, **settings)


@pytest.mark.parametrize("threads", [0, 1])
def test_the_bar_and_ctrl_c_go_scenario_by_scenario(threads, monkeypatch):
    counts = []

    def update(count):
        counts.append(count)
        if sum(counts) == 3:
            raise KeyboardInterrupt

    shown = nullcontext(SimpleNamespace(update=update))
    monkeypatch.setattr("pysave.analysis._scenarios.bar", lambda *_, **__: shown)
    monkeypatch.setattr("pysave.analysis._scenarios._BETWEEN_REPORTS", 0)
    with ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt) as stopped:
        hard_sweep(executor=pool if threads else None)
    sweep = stopped.value.finished
    assert threads or (max(counts), sweep.solved.sum()) == (1, 3)
    assert sweep.solved.sum() >= 3
    assert_allclose(sweep.x[sweep.solved, :1], sweep.omega[sweep.solved] / 2)
    assert all("interrupted" in sweep[k].message for k in np.flatnonzero(~sweep.solved))


def test_a_part_that_goes_to_and_fro_gives_the_same_answer(monkeypatch):
    cloudpickle = pytest.importorskip("cloudpickle")

    class Copying(Executor):
        def submit(self, work, job):
            (future := Future()).set_result(work(cloudpickle.loads(cloudpickle.dumps(job))))
            return future

    monkeypatch.setattr("pysave.analysis._scenarios._BETWEEN_REPORTS", 0)
    assert_array_equal(hard_sweep(executor=Copying()).x, hard_sweep().x)
