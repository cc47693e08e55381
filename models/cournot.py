"""How much capacity do three rival firms build, before they know the demand?

Firm i builds kᵢ at Iᵢ a unit. Once the demand ω is known it sells yᵢ ≤ kᵢ, which costs cᵢ a unit,
at the price pᵢ = ω·aᵢ − Σⱼ Bᵢⱼyⱼ. Each firm takes its rivals' sales in every scenario as given
(an open-loop Cournot game). With μᵢ the worth of one more unit of capacity,

    0 ≤ kᵢ ⊥ Iᵢ − E[μᵢ] ≥ 0,    0 ≤ yᵢ ⊥ cᵢ + μᵢ − pᵢ + Bᵢᵢyᵢ ≥ 0,    0 ≤ μᵢ ⊥ kᵢ − yᵢ ≥ 0.

The discounter hurts the brand's price more than the brand hurts the discounter's, so B is not
symmetric. Nor does any weighting of the firms make it so, since B₁₂B₂₃B₃₁ ≠ B₂₁B₃₂B₁₃. These
are therefore not the optimality conditions of one objective. All figures are invented.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from scipy import optimize

import pysave

FIRMS = ["brand", "rival", "discounter"]
BUILDING, RUNNING, TOP_PRICE = np.array([[12.0, 10, 6], [20, 18, 12], [120, 100, 70]])
B = np.array([[1.0, 0.3, 0.6], [0.5, 1.0, 0.2], [0.1, 0.4, 0.8]])
DEMAND, CHANCE = np.array([0.5, 0.8, 1.0, 1.2, 1.5]), np.array([0.1, 0.2, 0.4, 0.2, 0.1])

m = pyo.ConcreteModel("Cournot")
m.demand = pyo.Param(initialize=1, mutable=True)
m.capacity, m.sales, m.worth = (pyo.Var(FIRMS) for _ in range(3))
m.invests, m.sells, m.limited = (Complementarity(FIRMS) for _ in range(3))
for i, firm in enumerate(FIRMS):
    price = m.demand * TOP_PRICE[i] - sum(B[i, j] * m.sales[f] for j, f in enumerate(FIRMS))
    marginal_revenue = price - B[i, i] * m.sales[firm]
    m.invests[firm] = complements(m.capacity[firm] >= 0, m.worth[firm] <= BUILDING[i])
    m.sells[firm] = complements(m.sales[firm] >= 0, marginal_revenue <= m.worth[firm] + RUNNING[i])
    m.limited[firm] = complements(m.worth[firm] >= 0, m.sales[firm] <= m.capacity[firm])

problem = pysave.from_pyomo(m, uncertain={"demand": pysave.Discrete(DEMAND, CHANCE)})
sweep = pysave.solve_scenarios(problem, first_stage=[m.capacity])
assert sweep.status == "solved", sweep.message
sales = sweep.values["sales"].T
for_the_mean = pysave.solve(problem.mean()).values["capacity"]


def best_response(i):
    """Return the capacity and profit with which firm i best meets the others' sales."""
    margin = DEMAND * TOP_PRICE[i] - RUNNING[i] - np.delete(B[i], i) @ np.delete(sales, i, axis=0)

    def loss(capacity):
        sold = np.clip(margin / (2 * B[i, i]), 0, capacity)
        return BUILDING[i] * capacity - CHANCE @ (sold * (margin - B[i, i] * sold))

    most = margin.max() / B[i, i]
    best = optimize.minimize_scalar(loss, bounds=(0, most), options={"xatol": 1e-9})
    return best.x, -best.fun


margins = np.outer(TOP_PRICE, DEMAND) - B @ sales - RUNNING[:, None]
capacity = sweep.first_stage["capacity"]
profit = (margins * sales) @ CHANCE - BUILDING * capacity
error = np.abs([best_response(i) for i in range(len(FIRMS))] - np.c_[capacity, profit]).max()
assert error < 1e-4

for firm, built, earned, planned in zip(FIRMS, capacity, profit, for_the_mean, strict=True):
    print(
        f"The {firm} builds {built:.1f} and expects to earn {earned:.0f}; "
        f"for the mean demand it would build {planned:.1f}"
    )
print(f"Largest difference from a firm's best response: {error:.1e}")
