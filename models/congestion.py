"""How long is the drive to work, if the number of cars is uncertain? Traffic with BPR delays.

Two suburbs drive to a centre across a river with three bridges. A road with the capacity c takes
t₀·(1 + 0.15·(f/c)⁴) minutes at the flow f, which is the Bureau of Public Roads' formula. At
Wardrop's equilibrium a road is used only if it lies on a quickest way to the centre.

Each delay is convex in its flow, but the journey is not convex in the demand: it levels off when
drivers take to the ring road. So the day of mean demand is slower than the mean day.
"""

import argparse

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import complements
from scipy import optimize, stats

import pysave

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--plot", metavar="FILE", help="draw flows and journeys against the demand")
args = parser.parse_args()

ROADS = {  # minutes when empty, and capacity in cars an hour
    ("hill", "old bridge"): (5, 2500),
    ("hill", "new bridge"): (9, 2000),
    ("hill", "vale"): (4, 1000),
    ("vale", "hill"): (4, 1000),
    ("vale", "new bridge"): (6, 2000),
    ("vale", "ring bridge"): (12, 3000),
    ("old bridge", "centre"): (6, 1200),
    ("new bridge", "centre"): (8, 1800),
    ("ring bridge", "centre"): (12, 3000),
}
HOMES = {"hill": 0.6, "vale": 0.4}  # their shares of the cars
PLACES = sorted({start for start, _ in ROADS})
DEMAND = stats.lognorm(0.3, scale=5000)

m = pyo.ConcreteModel("Congestion")
m.roads, m.places = pyo.Set(initialize=list(ROADS)), pyo.Set(initialize=PLACES)
m.cars = pyo.Param(initialize=DEMAND.mean(), mutable=True)
m.flow, m.remaining = pyo.Var(m.roads), pyo.Var(m.places)
m.journey = pyo.Expression(expr=sum(share * m.remaining[i] for i, share in HOMES.items()))


@m.Expression(m.roads)
def minutes(m, i, j):
    empty, capacity = ROADS[i, j]
    return empty * (1 + 0.15 * (m.flow[i, j] / capacity) ** 4)


@m.Complementarity(m.roads)
def wardrop(m, i, j):
    onward = 0 if j == "centre" else m.remaining[j]
    return complements(m.flow[i, j] >= 0, m.minutes[i, j] + onward >= m.remaining[i])


@m.Constraint(m.places)
def conserved(m, i):
    return sum(m.flow[i, :]) == sum(m.flow[:, i]) + HOMES.get(i, 0) * m.cars


pyo.assert_optimal_termination(pyo.SolverFactory("pysave").solve(m))
sweep = pysave.solve_scenarios(pysave.from_pyomo(m, uncertain={"cars": DEMAND}), samples=256)
assert sweep.solved.all()
cars, flows = sweep.omega[:, 0], np.array([sweep.values[m.flow[road].name] for road in ROADS]).T


def beckmann(cars):
    """Return the flows that minimise the sum of the delays' integrals, which are Wardrop's."""
    empty, capacity = np.transpose(list(ROADS.values())) / [[1], [cars]]
    leaving = [[(i == place) - (j == place) for i, j in ROADS] for place in PLACES]
    shares = [HOMES.get(place, 0) for place in PLACES]
    least = optimize.minimize(
        lambda f: empty @ (f + 0.03 * f**5 / capacity**4),
        np.zeros(len(ROADS)),
        jac=lambda f: empty * (1 + 0.15 * (f / capacity) ** 4),
        method="SLSQP",
        bounds=optimize.Bounds(0, 1),
        constraints=optimize.LinearConstraint(leaving, shares, shares),
        tol=1e-13,
    )
    return cars * least.x


error = np.abs(flows - [beckmann(day) for day in cars]).max()
assert error < 0.5

journey = sweep.summary["journey"]
print(f"Journey on the day of mean demand: {pyo.value(m.journey):.1f} minutes")
print(f"Mean journey: {journey.mean:.1f}, and one day in twenty over {journey.quantile(0.95):.1f}")
print(f"Largest difference from SciPy on Beckmann's program: {error:.1e} cars an hour")

if args.plot:
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    order = np.argsort(cars)
    for k, style in zip((-3, -2, -1), ("-", "--", ":"), strict=True):
        left.plot(cars[order], flows[order, k], style, label=list(ROADS)[k][0])
    left.set(xlabel="cars an hour in all", ylabel="cars an hour", title="The bridges' flows")
    right.hist(sweep.expressions["journey"], 30, weights=100 * sweep.weights, color="silver")
    right.axvline(pyo.value(m.journey), color="black", label="at the mean demand")
    right.axvline(journey.quantile(0.95), color="black", ls="--", label="one day in twenty")
    right.set(xlabel="minutes", ylabel="% of days", title="The journey")
    left.legend(frameon=False)
    right.legend(frameon=False, fontsize="small")
    figure.savefig(args.plot)
