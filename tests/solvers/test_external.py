import itertools
import os
import re
import signal
import sys
import time

import numpy as np
import pyomo.environ as pyo
import pytest
from numpy.testing import assert_allclose
from pyomo.common import Executable
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from pyomo.mpec import Complementarity

import pysave
from pysave import InputError, SolverUnavailableError
from pysave._work import Interrupted
from pysave.bridge._program import Program
from pysave.library import example
from tests.oracles import HUNG, MINIMUM_4_3, orthant_minima, planted, rootless

SMOOTH, QUADRATIC = ["erm", "erm-sampled", "ev"], ["erm-mip", "ev-bilinear", "ev-mpec"]
COMMERCIAL = [
    pytest.param(name, marks=pytest.mark.commercial) for name in ("gurobi", "xpress", "cplex")
]


class Fake:
    """A solver object that looks at the model and then does as it is told."""

    def __init__(self, act):
        self.act = act

    def solve(self, model, **keywords):
        return self.act(model)


def raising(text):
    def act(model):
        raise RuntimeError(text)

    return Fake(act)


@pytest.mark.parametrize("formulation", SMOOTH + QUADRATIC)
@pytest.mark.parametrize("solver", ["scip", "pounce", *COMMERCIAL])
def test_each_solver_on_each_formulation(solver, formulation, capfd):
    if (solver, formulation) == ("pounce", "erm-mip") or (
        solver == "cplex" and formulation in SMOOTH
    ):
        with pytest.raises(InputError, match="cannot solve"):
            pysave.solve(example("2.1"), formulation, solver=solver)
        return
    for problem, root in [(example("2.1"), 1), planted(3, 0, general=True, count=2)]:
        result = pysave.solve(problem, formulation, solver=solver, time_limit=HUNG)
        assert result.status == "solved"
        assert_allclose(result.solver_x, root, atol=1e-3)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("solver", ["scip", *COMMERCIAL])
def test_complementarity_is_not_dropped(solver):
    # Without its pairs, this model is feasible.
    assert pysave.solve(example("4.3"), "ev-mpec", solver=solver).status == "infeasible"


@pytest.mark.parametrize("solver", COMMERCIAL)
def test_commercial_solvers_prove_example_4_3(solver):
    result = pysave.solve(example("4.3"), "erm-mip", solver=solver)
    assert result.status == "global_minimum"
    assert_allclose(result.lower_bound, MINIMUM_4_3, rtol=1e-6)


@pytest.mark.parametrize("solver", COMMERCIAL)
def test_past_the_size_limit_of_a_free_licence(solver):
    with pytest.raises(SolverUnavailableError, match="too large for the licence"):
        pysave.solve(example("4.4", n=400), "erm-mip", solver=solver)


@pytest.mark.parametrize("solver", ["scip", *COMMERCIAL])
def test_unknown_option(solver):
    with pytest.raises(InputError, match="refuses the option nonsense"):
        pysave.solve(example("4.1"), "erm-mip", solver=solver, options={"nonsense": 1})


def test_time_limit_stops_scip():
    result = pysave.solve(rootless(70, 0)[0], "erm-mip", solver="scip", time_limit=1.5)
    assert result.status == "time_limit"
    assert result.lower_bound is None or result.lower_bound < result.objective


def with_many_minima(seed, n=8):
    """Return data whose columns have no dominant sign, so that no box on x can be derived."""
    rng = np.random.default_rng(seed)
    return rng.uniform(-0.6, 0.6, (n, n)), rng.uniform(-0.5, 2, n)


EARLY_ENDS = [
    ("scip", {"limits/solutions": 1}),
    ("scip", {"limits/gap": 9}),
    *(
        pytest.param(*case, marks=pytest.mark.commercial)
        for case in [
            ("gurobi", {"SolutionLimit": 1}),
            ("gurobi", {"MIPGap": 0.99}),
            ("cplex", {"mip_limits_solutions": 1}),
            ("cplex", {"mip_tolerances_mipgap": 0.99}),
            ("xpress", {"maxmipsol": 1}),
        ]
    ),
]


@pytest.mark.parametrize(("solver", "options"), EARLY_ENDS)
def test_an_incumbent_is_no_bound_on_the_residual(solver, options):
    for seed in range(13, 15 if solver == "scip" else 33):
        A, b = with_many_minima(seed)
        least = orthant_minima([(A, b, np.eye(b.size))])[0][0]
        result = pysave.solve(pysave.Problem(A, b), "erm-mip", solver=solver, options=options)
        assert (result.lower_bound or 0) <= least * (1 + 1e-6) + 1e-12
        assert result.status != "global_minimum" or result.objective <= least * (1 + 1e-5)


@pytest.mark.parametrize(("solver", "options"), EARLY_ENDS)
def test_an_incumbent_is_no_bound_in_a_modified_model(solver, options):
    """Each xᵢ of |x| = 1 is 1 or −1, so the best of the roots is found by enumeration."""
    roots = np.array(list(itertools.product([-1, 1], repeat=8)))
    for seed in range(1 if solver == "scip" else 6):
        C, d = with_many_minima(seed)
        least = ((roots @ C.T - d) ** 2).sum(axis=1).min()
        for chosen in (options, {}):
            model = pysave.build(pysave.Problem(np.zeros((8, 8)), -np.ones(8)), "ev-mpec")
            rows = C @ np.array(list(model.x.values())) - d
            model.objective.set_value(sum(row**2 for row in rows))
            result = pysave.solve(model, solver=solver, options=chosen)
            assert result.status == "solved"
            proved = "It is proved" in result.message
            assert proved or chosen
            assert not proved or pyo.value(model.objective) == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("name", ["gurobi", "cplex", "xpress", "couenne", "unheard-of"])
def test_an_unknown_interface_gives_no_bound(name):
    def claim(model):
        results = pyo.SolverFactory("scip_direct").solve(
            model, load_solutions=False, options={"limits/solutions": 1, "display/verblevel": 0}
        )
        results.problem.lower_bound = results.problem.upper_bound
        return results

    (solver := Fake(claim)).name = name
    A, b = with_many_minima(13)
    least = orthant_minima([(A, b, np.eye(b.size))])[0][0]
    result = pysave.solve(pysave.Problem(A, b), "erm-mip", solver=solver)
    assert result.objective > 1.01 * least
    assert (result.lower_bound or 0) <= least * (1 + 1e-6)


def ctrl_c(*_):
    signal.raise_signal(signal.SIGINT)


def press_ctrl_c_inside(solver, monkeypatch):
    """Have the solver's search raise a real SIGINT, which its own handler then gets."""
    if solver == "scip":
        import pyscipopt

        class Model(pyscipopt.Model):
            def optimize(self):
                self.attachEventHandlerCallback(ctrl_c, [pyscipopt.SCIP_EVENTTYPE.NODEFOCUSED])
                super().optimize()

        monkeypatch.setattr(pyscipopt, "Model", Model)
    elif solver == "gurobi":
        import gurobipy

        def callback(_, where):
            if where == gurobipy.GRB.Callback.MIP:
                ctrl_c()

        optimize = gurobipy.Model.optimize
        monkeypatch.setattr(gurobipy.Model, "optimize", lambda self, _: optimize(self, callback))
    else:
        import cplex

        def solve(self, solve=cplex.Cplex.solve):
            pressing = type("Pressing", (cplex.callbacks.MIPInfoCallback,), {"__call__": ctrl_c})
            self.parameters.threads.set(1)
            self.register_callback(pressing)
            solve(self)

        monkeypatch.setattr(cplex.Cplex, "solve", solve)


@pytest.fixture
def usual_ctrl_c():
    """A process that was started in the background ignores SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("usual_ctrl_c")
@pytest.mark.parametrize("modified", [False, True])
@pytest.mark.parametrize("solver", ["scip", "a program", COMMERCIAL[0], COMMERCIAL[2]])
def test_ctrl_c_is_an_interrupt(solver, modified, monkeypatch):
    model = pysave.build(rootless(20, 0)[0], "erm-mip")
    if modified:
        model.cap = pyo.Constraint(expr=model.x[0] <= 0.1)
    if solver == "a program":  # for which Python waits, and so gets the signal itself
        solver = Fake(ctrl_c)
    else:
        press_ctrl_c_inside(solver, monkeypatch)
    with pytest.raises(KeyboardInterrupt) as stopped:
        pysave.solve(model, solver=solver, time_limit=HUNG)
    assert stopped.value.finished.status == "time_limit"
    assert "Interrupted" in stopped.value.finished.message


def test_ctrl_c_in_the_polish_of_another_solvers_point(monkeypatch):
    def interrupted(*arguments, solve=Program.solve, **keywords):
        raise Interrupted(solve(*arguments, **keywords))

    monkeypatch.setattr(Program, "solve", interrupted)
    model = pysave.build(example("4.1"), "erm-mip")
    model.cap = pyo.Constraint(expr=model.x[1] <= 2)
    with pytest.raises(KeyboardInterrupt) as stopped:
        pysave.solve(model, solver="scip")
    assert stopped.value.finished.x[1] == pytest.approx(2)


def test_objects_of_both_interfaces():
    for solver in (
        pyo.SolverFactory("scip_direct"),
        NewFactory("scip_direct"),
        pyo.SolverFactory("pysave_ipopt"),
    ):
        result = pysave.solve(example("4.1"), solver=solver, time_limit=HUNG)
        assert_allclose(result.solver_x, [1, 3], atol=1e-4)


def test_a_solver_object_never_sees_complementarity():
    seen = []
    pysave.solve(example("2.1"), "ev-mpec", solver=Fake(seen.append))
    assert not list(seen[0].component_data_objects(Complementarity, active=True))


def test_path_gets_pairs_that_pyomo_can_write():
    seen, problem = [], pysave.Problem.from_lcp(np.eye(2), [1, -3], upper=[np.inf, 2])
    (path := Fake(seen.append)).name = "path"
    pysave.solve(problem, "mcp", solver=path)
    pyo.TransformationFactory("mpec.nl").apply_to(seen[0])
    rows = seen[0].component_data_objects(pyo.Constraint, active=True)
    assert sum(hasattr(row, "_complementarity") for row in rows) == 3  # one for each bound


def test_a_false_claim_of_success_is_caught():
    def lie(model):
        results = pyo.SolverFactory("pysave_ipopt").solve(
            model, load_solutions=False, options={"max_iter": 0}
        )
        results.solver.termination_condition = pyo.TerminationCondition.optimal
        results.problem.lower_bound = 1e9
        return results

    result = pysave.solve(example("4.3"), solver=Fake(lie), finish=False)
    assert result.status == "approximate"
    assert (result.lower_bound or 0) <= MINIMUM_4_3


@pytest.mark.parametrize(
    ("said", "message"),
    [
        ("No Gurobi license found", "has no valid licence"),
        ("License expired 2024-10-28", "has expired"),
        ("Model too large for size-limited license", "too large for the licence"),
    ],
)
def test_licence_messages(said, message):
    with pytest.raises(SolverUnavailableError, match=message):
        pysave.solve(example("4.1"), solver=raising(said))


def test_other_errors_are_a_failed_result():
    result = pysave.solve(example("4.1"), solver=raising("out of memory"))
    assert result.status == "failed"
    assert "out of memory" in result.message


@pytest.mark.parametrize("solver", ["gurobi", "knitro", "baron", "gams:conopt"])
def test_missing_solvers(solver, monkeypatch, capfd):
    monkeypatch.setitem(sys.modules, "gurobipy", None)
    if Executable(solver.partition(":")[0]).available():
        pytest.skip("it is installed")
    with pytest.raises(SolverUnavailableError, match="is not installed"):
        pysave.solve(example("4.1"), solver=solver)
    assert capfd.readouterr() == ("", "")


def test_gams_where_it_is_licensed():
    try:
        result = pysave.solve(example("2.1"), "ev", solver="gams:conopt")
    except SolverUnavailableError as error:
        pytest.skip(str(error))
    assert_allclose(result.solver_x, np.ones(4), atol=1e-3)


def test_compare_survives_solvers_that_fail_hang_or_crash():
    hangs, crashes = Fake(lambda model: time.sleep(600)), Fake(lambda model: os._exit(1))
    hangs.name, crashes.name = "hangs", "crashes"
    table = pysave.compare(example("4.1"), [hangs, "no-such-solver"], time_limit=1)
    assert "time limit" in table.skipped["hangs"]
    assert set(table.skipped) == {"hangs", "no-such-solver"}
    solvers = [crashes, "ipopt", "knitro", "no-such-solver"]
    table = pysave.compare(example("4.1"), solvers, time_limit=None)
    assert list(table.results) == ["ipopt"]
    assert set(table.skipped) == {"crashes", "knitro", "no-such-solver"}


@pytest.mark.skipif(os.name == "nt", reason="the stand-in for GAMS is a shell script")
@pytest.mark.parametrize("formulation", ["ev-mpec", "erm-mip", "ev-bilinear"])
def test_what_cplex_is_given_through_gams(formulation, tmp_path, monkeypatch):
    keep = f'grep -q "=cplex" "$1" && cp "$1" "{tmp_path}/seen.gms"'
    (gams := tmp_path / "gams").write_text(f'#!/bin/sh\ncd "${{3#curdir=}}"\n{keep}\nexit 0\n')
    gams.chmod(0o755)
    monkeypatch.setattr(Executable("gams"), "path", lambda: str(gams))
    monkeypatch.setattr(Executable("gams"), "available", lambda: True)
    monkeypatch.setattr(
        type(pyo.SolverFactory("gams", solver_io="shell")), "available", lambda *_, **__: True
    )
    bilinear = formulation == "ev-bilinear"
    problem = example("4.1") if bilinear else pysave.Problem(np.eye(2) + 1e-9, [-4, -2])
    pysave.solve(problem, formulation, solver="gams:cplex")
    head, _, tail = (tmp_path / "seen.gms").read_text().partition("MODEL GAMS_MODEL /all/")
    if bilinear:
        assert "> cplex.opt\noptimalitytarget 3\n$offecho\nGAMS_MODEL.optfile = 1;" in tail
        return
    assert "SOS1 Variables" in head
    assert len(set(re.findall(r"sos_level\('[12]','[12]'\) =e= (x\d+);", head))) == 4
    assert not re.search(r"x\d+ ?\* ?\(?x", head)
    assert f"USING {'mip' if formulation == 'ev-mpec' else 'miqcp'} " in tail
