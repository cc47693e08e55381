"""CVaR against Rockafellar and Uryasev's model as a user of Pyomo would write it."""

import numpy as np
import pyomo.environ as pyo
from common import faster, row, timed

import pysave
from pysave.bridge._program import Program


def plain_cvar(A, b, level):
    """Return x from the plain model, through the same bridge to Ipopt as pysave's own models."""
    count, n = b.shape
    m = pyo.ConcreteModel()
    m.x, m.t = pyo.Var(range(n), initialize=0), pyo.Var(initialize=0)
    m.u = pyo.Var(range(count), within=pyo.NonNegativeReals, initialize=0)
    m.size = pyo.Expression(range(n), rule=lambda m, i: pyo.sqrt(m.x[i] ** 2 + 1e-10))

    def scenario(m, s):
        rows = (
            pyo.quicksum(a * m.x[j] for j, a in enumerate(A[s, i].tolist())) - m.size[i] - b[s, i]
            for i in range(n)
        )
        return sum(r**2 for r in rows) - m.t <= m.u[s]

    m.scenario = pyo.Constraint(range(count), rule=scenario)
    m.objective = pyo.Objective(expr=m.t + pyo.quicksum(m.u.values()) / (count * (1 - level)))
    program = Program(m, [])
    program.load(program.solve({}, {}).x)
    return np.array([v.value for v in m.x.values()])


def cvar(n=30, components=3, count=1000, level=0.9):
    rng = np.random.default_rng(0)
    A0, b0 = 4 * np.eye(n) + rng.normal(size=(n, n)) / n**0.5, 4 * rng.normal(size=n)
    dA, db = rng.normal(size=(components, n, n)) / n**0.5, rng.normal(size=(components, n))
    omega = 0.3 * rng.normal(size=(count, components))
    A, b = A0 + np.tensordot(omega, dA, 1), b0 + omega @ db
    problem = pysave.Problem.affine(A0, b0, omega=pysave.Discrete(omega), dA=list(dA), db=list(db))

    def loss(x):
        squares = ((A @ x - np.abs(x) - b) ** 2).sum(axis=1)
        return np.sort(squares)[round(level * count) :].mean()

    theirs, x = timed(lambda: plain_cvar(A, b, level), 1)
    for solver, least in (("auto", 10), ("ipopt", 0)):
        ours, result = timed(
            lambda s=solver: pysave.solve(problem, "cvar", level=level, solver=s), 3
        )
        case = f"`cvar` by `{solver}`, n = {n}, K = {components}, N = {count:,}"
        faster(f"{case}, against the plain model", ours, theirs, least)
        ratio = loss(result.x) / loss(x)
        row(f"{case}, its loss over that model's", f"{ratio:.9f}", "≤ 1", ratio <= 1 + 1e-9)


CASES = [cvar]
