"""Two stages in shards. Small problems are sent that way by lowering the sizes that decide it."""

import os
import signal
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pyomo.mpec import Complementarity, complements
from scipy import optimize, stats

import pysave
from pysave import Discrete, InputError, Problem
from pysave._work import Resident
from pysave.library import family
from pysave.solvers.native import _stages
from pysave.solvers.native._shards import Shard
from tests.analysis.test_stages import DEMANDS, capacity, investment_model, random_problem

dense = partial(pysave.solve_scenarios, family("two-stage", 8), first_stage="first", samples=64)


@pytest.fixture
def small_shards(monkeypatch):
    monkeypatch.setattr(_stages, "_SHARDED_FROM", 0)
    monkeypatch.setattr(_stages, "_LEAST_SHARD", 1)
    monkeypatch.setattr(_stages, "_SHARDS", 4)


@pytest.fixture
def only_shards(small_shards, monkeypatch):
    monkeypatch.setattr(_stages.TwoStages, "_whole", None)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.Client(n_workers=2, threads_per_worker=1, **local) as client:
        yield client


@pytest.mark.parametrize("kind", ["lcp", "affine", "function"])
def test_the_rows_hold_by_plain_arithmetic(kind, only_shards):
    for seed in range(12):
        problem, first, error = random_problem(seed, kind)
        if len(pysave.solve_scenarios(problem).weights) > 1:
            sweep = pysave.solve_scenarios(problem, first_stage=first)
            assert sweep.status == "solved"
            assert error(sweep, first) < 1e-8


def test_listed_scenarios_of_unequal_probability(only_shards):
    # 3u − |u| = E[b₀] − E[y], and 3y − |y| = b₁.
    A, b = [[[3, 1], [0, 3]]] * 3, [[9, 2], [5, 6], [7, -8]]
    problem = Problem.from_scenarios(A, b, probabilities=[0.5, 0.3, 0.2])
    assert_allclose(
        pysave.solve_scenarios(problem, first_stage=[0]).x, [[3.2, 1], [3.2, 3], [3.2, -2]]
    )


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_no_executor_changes_the_answer(only_shards, client):
    alone = dense()
    with ThreadPoolExecutor(2) as threads, ProcessPoolExecutor(1) as processes:
        for executor in threads, client, client.get_executor():
            assert_array_equal(dense(executor=executor).z, alone.z)
        assert_allclose(dense(executor=processes).z, alone.z, atol=1e-12)
    summary = dense(executor=client, keep_x=False).summary["second"]
    assert_allclose(summary.mean, alone.z[:, 4:].mean(axis=0))
    assert_array_equal(summary.quantile(0.3), alone.summary["second"].quantile(0.3))


def test_the_published_investment_with_kinks_on_workers(only_shards, client):
    m = investment_model()
    m.cost = pyo.Var()
    m.costs = pyo.Constraint(expr=m.cost == abs(m.k - 400) + abs(m.k - m.a))
    problem, k = pysave.from_pyomo(m, uncertain={"a": DEMANDS}), 389.315068
    sweep = pysave.solve_scenarios(problem, first_stage=["k", "cost"], executor=client)
    cost = 400 - k + np.abs(k - DEMANDS.values).mean()
    assert sweep.first_stage == pytest.approx({"k": k, "cost": cost})


def test_a_nonlinear_model_on_workers(only_shards, client):
    m = pyo.ConcreteModel()
    m.a = pyo.Param(initialize=2, mutable=True)
    m.k, m.y = pyo.Var(initialize=1), pyo.Var(initialize=1)
    m.builds = Complementarity(expr=complements(m.k >= 0, m.k >= m.y))
    m.runs = Complementarity(expr=complements(m.y >= 0, pyo.exp(m.y + m.k) >= m.a))
    a = np.array([1.0, 5.0, 9.0, 20.0])
    problem = pysave.from_pyomo(m, uncertain={"a": Discrete(a)})
    k = optimize.brentq(lambda k: k - np.maximum(np.log(a) - k, 0).mean(), 0, 9)
    sweep = pysave.solve_scenarios(problem, first_stage="k", executor=client)
    assert (sweep.status, sweep.first_stage["k"]) == ("solved", pytest.approx(k))


def test_the_whole_takes_over_where_shards_cannot_serve(small_shards, client, monkeypatch):
    problem, costs, least = capacity(20, 0)
    sweep = pysave.solve_scenarios(problem, first_stage=range(4), executor=client)
    assert_allclose(sweep.z[:, :8].mean(axis=0) @ costs, least)
    law = Discrete([1, 1, -1, 1])  # in the third scenario, y ≥ 0 cannot bring its row up to 0
    problem = Problem.from_lcp([[1, 0], [0, -1]], [-1, 0], omega=law, dq=[[0, 1]], names=["k", "y"])
    assert pysave.solve_scenarios(problem, first_stage="k").status == "infeasible"
    monkeypatch.setenv("PYSAVE_MAX_BYTES", "500")
    sweep = pysave.solve_scenarios(problem, first_stage="k", executor=client)
    assert sweep.status == "failed"
    assert "2 (row of y). They were not tried as one problem." in sweep.message


def test_more_than_the_workers_can_hold_is_refused(client):
    with pytest.raises(InputError, match="more workers"):
        pysave.solve_scenarios(
            family("two-stage", 1000),
            first_stage="first",
            samples=10**6,
            keep_x=False,
            executor=client,
        )


def test_limits_and_ctrl_c_leave_a_point(only_shards, monkeypatch):
    assert dense(time_limit=0).status == "time_limit"
    assert dense(options={"max_iter": 0}, x0=np.full(8, 50)).status == "iteration_limit"
    sums, calls = Shard.sums, iter(range(99))

    def interrupted(*arguments, **keywords):
        if next(calls) == 6:
            raise KeyboardInterrupt
        return sums(*arguments, **keywords)

    monkeypatch.setattr(Shard, "sums", interrupted)
    with pytest.raises(KeyboardInterrupt) as stopped:
        dense()
    assert stopped.value.finished.message.startswith("Interrupted")
    assert np.ptp(stopped.value.finished.z[:, :4], axis=0).max() == 0


def test_the_coordinator_holds_little_more_than_omega(only_shards, client):
    dense(samples=2, executor=client)  # which does the imports
    tracemalloc.start()
    sweep = dense(samples=2**16, keep_x=False, executor=client)
    numbers = tracemalloc.get_traced_memory()[1] / 8 / 2**16
    tracemalloc.stop()
    assert sweep.status == "solved"
    assert numbers < 30  # for each scenario: the answer has 4, and the whole would take over 100


def test_a_function_that_cannot_be_pickled_is_refused(small_shards, client):
    lock = threading.Lock()
    problem = Problem.from_function(lambda w: lock and (3 * np.eye(2), w), omega=[stats.norm()] * 2)
    for call in (
        pysave.solve,
        pysave.build,
        pysave.solve_scenarios,
        partial(pysave.evaluate, x=[0, 0]),
        partial(pysave.solve_scenarios, first_stage=[0]),
    ):
        with pytest.raises(InputError, match=r"_thread\.lock.*inside the function"):
            call(problem, samples=8, executor=client.get_executor())


def test_a_killed_worker_costs_only_time(only_shards, client, monkeypatch):
    each, rounds, killed = Resident.each, iter(range(99)), []

    def each_after_a_death(shards, call):
        if next(rounds) == 2:
            [(home, *_)] = client.who_has(shards.held[:1]).values()
            killed.append(client.run(os.getpid, workers=[home])[home])
            os.kill(killed[0], getattr(signal, "SIGKILL", signal.SIGTERM))
        return each(shards, call)

    alone = dense()
    client.wait_for_workers(2)
    monkeypatch.setattr(Resident, "each", each_after_a_death)
    sweep = dense(executor=client)
    assert killed
    assert_allclose(sweep.z, alone.z, atol=1e-12)
    whole = pysave.extensive_form(family("two-stage", 8), "first", samples=64)
    values = pysave.solve(whole, solver="newton").values
    assert sweep.first_stage == pytest.approx({k: values[k] for k in sweep.first_stage}, abs=1e-9)
