"""What does electricity cost in each hour of a year?

Unit i offers up to Pᵢ MW at cᵢ $/MWh. With its output gᵢ, its margin μᵢ and the price λ, the market
for the demand D clears when

    0 ≤ gᵢ ⊥ cᵢ + μᵢ − λ ≥ 0,    0 ≤ μᵢ ⊥ Pᵢ − gᵢ ≥ 0,    0 ≤ λ ⊥ Σ gᵢ − D ≥ 0.

The problem is degenerate, since many units cost the same. Demand and the available wind are
observed once an hour. Each hour clears on its own, so the question needs a sweep of scenarios.

The market has one node and no start-up costs, and load can be shed at a high price. Name a folder
with gen.csv, DAY_AHEAD_regional_Load.csv and DAY_AHEAD_wind.csv to use the thermal and wind units
of RTS-GMLC (github.com/GridMod/RTS-GMLC; data by DOE/NREL/ALLIANCE). Its hydro and solar units
are left out, so prices run high. Without a folder, a small invented system is used.
"""

import argparse
import time
from pathlib import Path

import _grid
import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from scipy import optimize, sparse

import pysave

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", nargs="?", type=Path, help="the RTS-GMLC data")
parser.add_argument("--plot", metavar="FILE", help="draw the price duration curve")
args = parser.parse_args()

_, capacity, cost, demand, wind, _ = _grid.read(args.folder, parser)
capacity, cost = np.r_[0, capacity, demand.max()], np.r_[0, cost, 1000]
units, hours = ["wind", *(f"thermal {k}" for k in range(1, cost.size - 1)), "shedding"], demand.size

m = pyo.ConcreteModel("Electricity")
m.units = pyo.Set(initialize=units)
m.cost = pyo.Param(m.units, initialize=dict(zip(units, cost, strict=True)))
m.capacity = pyo.Param(m.units, initialize=dict(zip(units, capacity, strict=True)), mutable=True)
m.demand = pyo.Param(initialize=0, mutable=True)
m.output, m.margin, m.price = pyo.Var(m.units), pyo.Var(m.units), pyo.Var()
m.runs = Complementarity(
    m.units, rule=lambda m, i: complements(m.output[i] >= 0, m.cost[i] + m.margin[i] >= m.price)
)
m.full = Complementarity(
    m.units, rule=lambda m, i: complements(m.margin[i] >= 0, m.output[i] <= m.capacity[i])
)
m.clears = Complementarity(expr=complements(m.price >= 0, sum(m.output[:]) >= m.demand))

observed = pysave.Discrete(np.c_[demand, wind])
problem = pysave.from_pyomo(m, uncertain={("demand", "capacity[wind]"): observed})
start = time.perf_counter()
sweep = pysave.solve_scenarios(problem, progress=True)
print(f"{sweep.solved.sum():,} of {hours:,} hours cleared in {time.perf_counter() - start:.1f} s")
assert sweep.solved.all()
output, price = sweep.values["output"], sweep.values["price"]

# The same hours as linear programs for HiGHS, a week at a time. The price is the dual of demand.
errors = np.zeros(2)
for week in np.array_split(np.arange(hours), 52):
    limits = capacity + np.outer(wind[week], np.arange(cost.size) == 0)
    supply = sparse.kron(sparse.eye_array(week.size), np.ones((1, cost.size)))
    bounds = np.c_[0 * limits.ravel(), limits.ravel()]
    lp = optimize.linprog(np.tile(cost, week.size), -supply, -demand[week], bounds=bounds)
    gaps = (lp.x.reshape(-1, cost.size) - output[week]) @ cost, lp.ineqlin.marginals + price[week]
    errors = np.maximum(errors, np.abs(gaps).max(axis=1))
assert errors.max() < 0.01

print(f"Cost of the year: {(output @ cost).sum() / 1e6:.1f} million $")
spread = sweep.summary["price"]
median, top = spread.quantile([0.5, 1])
print(f"Price: mean {spread.mean:.2f} $/MWh, median {median:.2f}, top {top:.0f}")
print(f"Hours with spare wind: {(price < 1e-6).sum()}; with shedding: {(price > 999).sum()}")
print("Largest difference from HiGHS in an hour: {:.1e} $ and {:.1e} $/MWh".format(*errors))

if args.plot:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(layout="constrained")
    ax.plot(np.sort(price)[::-1], drawstyle="steps-post")
    ax.set(xlabel="hours with at least this price", ylabel="price ($/MWh)", title="Price duration")
    figure.savefig(args.plot)
