"""The route through Pyomo and Ipopt, on Example 4.4."""

import tempfile
from functools import partial

import numpy as np
import pyomo.environ as pyo
from common import faster, growth, in_turn, peak_gb, row, timed
from scipy import stats

import pysave
from pysave.bridge._components import uncollected
from pysave.bridge._program import Program
from pysave.formulations._build import DEFAULT, model_of
from pysave.library import example
from pysave.problem._instance import Instance
from pysave.problem._problem import data_of


def through_ipopt(n, samples):
    result = pysave.solve(example("4.4", n=n), solver="ipopt", samples=samples)
    assert result.status == "solved"
    assert np.abs(result.x - 1).max() < 1e-7


def paper_model(n, samples):
    """Build the sum as the paper writes it, using the band of A, and write it for a solver."""
    omega = np.random.default_rng(0).random(samples).tolist()
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(n), initialize=0)
    psi = model.psi = pyo.Expression(range(n), rule=lambda _, i: pyo.sqrt(x[i] ** 2 + 1e-10))
    near = [[x[j] for j in (i - 1, i + 1) if 0 <= j < n] for i in range(n)]
    terms = (
        ((2 + w) * x[i] + sum(near[i]) - psi[i] - (1 + len(near[i]) + w)) ** 2
        for w in omega
        for i in range(n)
    )
    model.objective = pyo.Objective(expr=pyo.quicksum(terms) / samples)
    with tempfile.TemporaryDirectory() as folder:
        model.write(f"{folder}/model.nl")


def casadi_script(n, samples, folded):
    """Minimise the same objective with CasADi's matrix expressions and its Ipopt."""
    import casadi

    omega = stats.qmc.Halton(1, rng=0).random(samples).ravel()
    A, b, _ = example("4.4", n=n).at(0)
    x = casadi.MX.sym("x", n)
    A = casadi.DM(casadi.Sparsity(n, n, A.indptr.tolist(), A.indices.tolist()), A.data)
    fixed, varying = A @ x - casadi.sqrt(x**2 + 1e-10) - b, x - 1
    if folded:
        f = casadi.sumsqr(fixed + omega.mean() * varying) + omega.var() * casadi.sumsqr(varying)
    else:
        f = casadi.sumsqr(casadi.repmat(fixed, 1, samples) + varying @ omega[None]) / samples
    quiet = {"print_time": False, "ipopt.print_level": 0, "ipopt.sb": "yes"}
    solution = casadi.nlpsol("erm", "ipopt", {"x": x, "f": f}, quiet)(x0=0)
    assert np.abs(np.array(solution["x"]) - 1).max() < 1e-6


def peers():
    run = partial(through_ipopt, 500, 500)
    ours, theirs = in_turn(run, partial(casadi_script, 500, 500, folded=False), 3, rounds=15)
    faster("n = N = 500, against CasADi and Ipopt, vectorised over the samples", ours, theirs, 2)
    theirs = timed(lambda: paper_model(500, 500), 2)[0]
    faster("n = N = 500: build and solve, against building and writing the sum", ours, theirs, 100)
    theirs = timed(lambda: casadi_script(500, 500, folded=True), 15)[0]
    faster("n = N = 500, against CasADi and Ipopt, folded by hand for this example", ours, theirs)


def compiling():
    """Time the two steps as `solve` takes them: from folded data, with the collector paused."""
    instance = Instance.of(data_of(example("4.4", n=20_000)), 500, "sobol", 0).normalised()
    times = []
    for _ in range(7):
        with uncollected():
            built, model = timed(partial(model_of, instance, DEFAULT, instance.origin), 1)
            times.append((built, timed(partial(Program, model, [model.mu]), 1)[0]))
    built, compiled = np.min(times, axis=0)
    growth("n = 20,000: compiling the Pyomo model against building it", built, compiled, 1)


def samples():
    few, many = (timed(lambda count=count: through_ipopt(500, count))[0] for count in (500, 2**20))
    growth("n = 500: 2²⁰ samples against 500", few, many, 3)


def size():
    small, large = in_turn(*(partial(through_ipopt, n, 500) for n in (5_000, 50_000)), 10)
    growth("n = 50,000 against n = 5,000", small, large, 15)
    used = peak_gb(
        "import pysave; pysave.solve(pysave.library.example('4.4', n=50_000), solver='ipopt')"
    )
    row("n = 50,000: peak memory", f"{used:.2f} GB", "< 1 GB", used < 1)


CASES = peers, compiling, samples, size
