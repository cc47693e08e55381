"""What do goods cost in each market, and how much more if demand may be high?

Two canneries ship to three markets. A route is used only if the price there covers the cannery's
rent and the freight. The data are those of the model transmcp in GAMS's library, with fixed demand.
"""

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import complements
from scipy import optimize, stats

import pysave

CAPACITY = {"seattle": 350, "san diego": 600}  # cases
DEMAND = {"new york": 325, "chicago": 300, "topeka": 275}
FREIGHT = 0.09 * np.array([[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]])  # thousand $ for a case

m = pyo.ConcreteModel("Transport")
m.plants, m.markets = pyo.Set(initialize=list(CAPACITY)), pyo.Set(initialize=list(DEMAND))
m.routes = m.plants * m.markets
m.freight = pyo.Param(m.routes, initialize=dict(zip(m.routes, FREIGHT.flat, strict=True)))
m.demand = pyo.Param(m.markets, initialize=DEMAND, mutable=True)
m.ship, m.rent, m.price = pyo.Var(m.routes), pyo.Var(m.plants), pyo.Var(m.markets)


@m.Complementarity(m.routes)
def profit(m, i, j):
    return complements(m.ship[i, j] >= 0, m.rent[i] + m.freight[i, j] >= m.price[j])


@m.Complementarity(m.plants)
def supply(m, i):
    return complements(m.rent[i] >= 0, sum(m.ship[i, :]) <= CAPACITY[i])


@m.Complementarity(m.markets)
def clears(m, j):
    return complements(m.price[j] >= 0, sum(m.ship[:, j]) >= m.demand[j])


pyo.assert_optimal_termination(pyo.SolverFactory("pysave").solve(m))
cost = pyo.value(pyo.sum_product(m.freight, m.ship))
print("Prices:", ", ".join(f"{j} {m.price[j].value:.3f}" for j in m.markets))

# The same shipments cost least, which is a linear program.
rows = np.r_[np.kron(np.eye(2), np.ones(3)), -np.kron(np.ones(2), np.eye(3))]
least = optimize.linprog(
    FREIGHT.ravel(), rows, [*CAPACITY.values(), *(-d for d in DEMAND.values())]
)
assert abs(cost - least.fun) < 1e-8
print(f"Freight: {cost:.3f} thousand $, as HiGHS finds")

shifted = {"demand[chicago]": stats.uniform(280, 120), "demand[new york]": stats.uniform(200, 75)}
sweep = pysave.solve_scenarios(pysave.from_pyomo(m, uncertain=shifted))
assert sweep.solved.all()
dearer = sweep.values["price[chicago]"] > m.price["chicago"].value + 1e-9
print(f"If demand shifts to Chicago, its price rises in {sweep.weights @ dearer:.0%} of the cases")
