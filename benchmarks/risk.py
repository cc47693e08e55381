"""`cvar` against Rockafellar and Uryasev's model as one would write it in Pyomo, through Ipopt."""

import numpy as np
import pyomo.environ as pyo
from common import faster, row, timed
from scipy import stats

import pysave
from pysave.bridge._program import Program


def cvar(n=30, K=3, N=1000, level=0.9):
    rng = np.random.default_rng(0)
    A = 3 * np.eye(n) + rng.standard_normal((n, n)) / n**0.5
    dA = 0.3 * rng.standard_normal((K, n, n)) / n**0.5
    b, db = rng.standard_normal(n), 0.3 * rng.standard_normal((K, n))
    omega = rng.standard_normal((N, K))
    problem = pysave.Problem.affine(A, b, dA=list(dA), db=list(db), omega=[stats.norm()] * K)
    As, bs = A + np.tensordot(omega, dA, 1), b + omega @ db

    def plain():
        m = pyo.ConcreteModel()
        m.x, m.t = pyo.Var(range(n), initialize=0.1), pyo.Var(initialize=0)
        m.u = pyo.Var(range(N), within=pyo.NonNegativeReals, initialize=0)
        m.psi = pyo.Expression(range(n), rule=lambda m, i: pyo.sqrt(m.x[i] ** 2 + 1e-10))
        x = list(m.x.values())

        def excess(m, s):
            sums = (pyo.quicksum(a * v for a, v in zip(r, x, strict=True)) for r in As[s].tolist())
            return m.u[s] + m.t >= sum((e - m.psi[i] - bs[s, i]) ** 2 for i, e in enumerate(sums))

        m.excess = pyo.Constraint(range(N), rule=excess)
        m.objective = pyo.Objective(expr=m.t + pyo.quicksum(m.u.values()) / (N * (1 - level)))
        program = Program(m, [])
        program.load(program.solve({}, {}).x)
        return np.array([v.value for v in x])

    def loss(x):
        squares = ((As @ x - abs(x) - bs) ** 2).sum(axis=1)
        return np.sort(squares)[round(level * N) :].mean()

    ours, result = timed(lambda: pysave.solve(problem, "cvar", level=level, samples=omega), 3)
    theirs, x = timed(plain, 1)
    case = f"`cvar`, n = {n}, K = {K}, N = {N:,}"
    faster(f"{case}, against the plain model", ours, theirs, 10)
    ratio = loss(result.x) / loss(x)
    row(f"{case}, its loss over that model's", f"{ratio:.9f}", "≤ 1", ratio <= 1 + 1e-9)


CASES = [cvar]
