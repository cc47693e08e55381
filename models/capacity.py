"""How much of each technology should be built, before the year's demand and wind are known?

Technology i costs Iᵢ for each MW and hour, used or not, and cᵢ for each MWh. Its capacity kᵢ is
built first. Each hour then brings a demand D and an available share aᵢ, to which the output gᵢ,
the rent μᵢ, the shed load s and the price λ adapt. With shedding valued at V,

    0 ≤ kᵢ ⊥ Iᵢ − E[aᵢμᵢ] ≥ 0,
    0 ≤ gᵢ ⊥ cᵢ + μᵢ − λ ≥ 0,    0 ≤ μᵢ ⊥ aᵢkᵢ − gᵢ ≥ 0,    0 ≤ s ⊥ V − λ ≥ 0,    Σ gᵢ + s = D.

So a technology grows until its mean rent just pays for it. Nothing stands at the start, and there
is one node, with no storage, outages or start-up costs.

Name a folder as for electricity.py to take the hours and the running costs from RTS-GMLC
(github.com/GridMod/RTS-GMLC; data by DOE/NREL/ALLIANCE). Without one, the system is invented.
The costs of building and of shedding are assumptions either way.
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

# Assumptions, not data: the annuity and upkeep in $/kW a year, and the value of lost load in $/MWh.
BUILDING = {"Wind": 70, "Nuclear": 450, "Coal": 185, "Gas CC": 100, "Gas CT": 60}
SHEDDING = 1000

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("folder", nargs="?", type=Path, help="the RTS-GMLC data")
parser.add_argument("--plot", metavar="FILE", help="draw both plans, and what they cost")
args = parser.parse_args()

grid, kinds = _grid.read(args.folder, parser), list(BUILDING)
kept = slice(None, None, 1 if args.folder else 5)  # every fifth invented hour, for a quick run
year, demand, wind = grid.demand.size, grid.demand[kept], grid.wind[kept]
hours, fixed = demand.size, 1000 * np.array(list(BUILDING.values())) / year
running = np.array(
    [0, *(np.average(grid.cost, weights=grid.capacity * (grid.kind == i)) for i in kinds[1:])]
)
share = np.c_[wind / grid.turbines, np.ones((hours, len(kinds) - 1))]

m = pyo.ConcreteModel("Capacity")
m.demand = pyo.Param(initialize=0, mutable=True)
m.share = pyo.Param(kinds, initialize=1, mutable=True)
m.capacity, m.output, m.rent = (pyo.Var(kinds) for _ in range(3))
m.shed, m.price = pyo.Var(), pyo.Var()
m.builds, m.runs, m.full = (Complementarity(kinds) for _ in range(3))
for i, to_build, to_run in zip(kinds, fixed, running, strict=True):
    m.builds[i] = complements(m.capacity[i] >= 0, m.share[i] * m.rent[i] <= to_build)
    m.runs[i] = complements(m.output[i] >= 0, m.price - m.rent[i] <= to_run)
    m.full[i] = complements(m.rent[i] >= 0, m.output[i] <= m.share[i] * m.capacity[i])
m.sheds = Complementarity(expr=complements(m.shed >= 0, m.price <= SHEDDING))
m.balance = pyo.Constraint(expr=sum(m.output[:]) + m.shed == m.demand)

observed = pysave.Discrete(np.c_[demand, share[:, 0]])
problem = pysave.from_pyomo(m, uncertain={("demand", "share[Wind]"): observed})
start = time.perf_counter()
sweep = pysave.solve_scenarios(problem, first_stage=[m.capacity], progress=True)
print(f"{hours:,} hours in two stages: {sweep.status} in {time.perf_counter() - start:.1f} s")
assert sweep.status == "solved", sweep.message
mean_hour = pysave.solve(problem.mean())
assert mean_hour.status == "solved", mean_hour.message
plans = {"every hour": sweep.first_stage["capacity"], "the mean hour": mean_hour.values["capacity"]}


def costs(capacity):
    """Return a year's costs in million $, if each hour runs the cheapest plants first."""
    order = np.argsort(running)
    served = np.minimum((share * capacity)[:, order].cumsum(axis=1), demand[:, None])
    fuel = np.diff(served, prepend=0).sum(axis=0) @ running[order]
    shed = (demand - served[:, -1]).sum()
    return np.array([hours * fixed @ capacity, fuel, SHEDDING * shed]) * year / hours / 1e6


# The planner's linear program, in the capacities, every hour's outputs, and the shed load.
available = sparse.block_diag([column[:, None] for column in share.T])
outputs, each_hour = sparse.eye_array(share.size), sparse.eye_array(hours)
lp = optimize.linprog(
    np.r_[hours * fixed, np.r_[running, SHEDDING].repeat(hours)],
    sparse.block_array(
        [[-available, outputs, None], [None, -sparse.hstack([each_hour] * len(kinds)), -each_hour]]
    ),
    np.r_[np.zeros(share.size), -demand],
)
error = np.abs(lp.x[: len(kinds)] - plans["every hour"]).max()
# Where two technologies tie, the capacities may differ, but never the cost.
assert np.isclose(costs(plans["every hour"]).sum(), lp.fun * year / hours / 1e6, rtol=1e-8)

print("Assumed $/kW a year:", ", ".join(f"{i} {cost}" for i, cost in BUILDING.items()))
for name, plan in plans.items():
    built = ", ".join(f"{i} {mw:,.0f}" for i, mw in zip(kinds, plan, strict=True) if mw >= 0.5)
    bill = costs(plan)
    print(f"Planning for {name} builds, in MW: {built}")
    print(f"  Its year costs {bill.sum():,.0f} million $, of which {bill[2]:,.0f} is shed load")
print(f"Largest difference from HiGHS: {error:.1e} MW")

if args.plot:
    import matplotlib.pyplot as plt

    figure, axes = plt.subplots(1, 2, figsize=(9, 4.5), layout="constrained")
    bills, parts = [costs(plan) for plan in plans.values()], ["building", "running", "shedding"]
    panels = [
        ("Capacity (MW)", kinds, list(plans.values()), plt.cm.tab10.colors),
        ("Cost of the year (million $)", parts, bills, ["0.3", "0.7", "darkred"]),
    ]
    for ax, (title, labels, heights, colours) in zip(axes, panels, strict=True):
        bottom = np.zeros(len(plans))
        for label, height, colour in zip(labels, np.transpose(heights), colours, strict=False):
            if height.max() > 1e-6:
                ax.bar(list(plans), height, bottom=bottom, label=label, color=colour)
            bottom += height
        ax.set(title=title, xlabel="planned for", ylim=(0, 1.05 * bottom.max()))
        ax.legend(reverse=True, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    figure.savefig(args.plot)
