"""Example 2.1 of Du, Sun, Niu and Zhang (arXiv 2207.05918): build the EV model, and solve it.

A(ω) = A + ωI and b(ω) = b + ω, where ω is 0 or 2 with equal probability. The root is all ones.
"""

import numpy as np
import pyomo.environ as pyo

import pysave

problem = pysave.Problem.affine(
    A=[[10, 1, 2, 0], [1, 11, 3, 1], [0, 2, 12, 1], [1, 7, 0, 13]],
    b=[12, 15, 14, 20],
    omega=pysave.Discrete([0, 2]),
    dA=[np.eye(4)],
    db=[np.ones(4)],
)
model = pysave.build(problem, "ev", x0=[2.5127, -2.4490, 0.0596, 1.9908])
outcome = pyo.SolverFactory("pysave_ipopt").solve(model, options={"tol": 1e-14})
pyo.assert_optimal_termination(outcome)

x = np.array([pyo.value(xi) for xi in model.x.values()])
print("x =", x.round(6))
print(f"objective = {pyo.value(model.objective):.1e}")
for w in (0, 2):
    A, b, _ = problem.at(w)
    error = np.abs(A @ x - np.abs(x) - b).max()
    print(f"largest residual in scenario {w}: {error:.1e}")
    assert error < 1e-5
