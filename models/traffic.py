"""Does a new road shorten the journey? Braess's network with uncertain demand.

D cars an hour go from a start to an end. The north route is a narrow road, which takes v/100
minutes at the flow v, and then a wide one of 45 minutes. The south route has them the other way
round. A new link, which takes no time, opens a third route over both narrow roads.

At Wardrop's equilibrium no route in use is slower than the best time τ. Drivers adapt to each day's
demand, so the question needs a sweep of scenarios.
"""

import argparse

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements
from scipy import stats

import pysave

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--plot", metavar="FILE", help="draw the time against the demand")
args = parser.parse_args()

ROUTES = {
    "north": ["narrow north", "wide north"],
    "south": ["wide south", "narrow south"],
    "link": ["narrow north", "narrow south"],
}


def journey(routes):
    """Return the equilibrium at each sampled demand."""
    m = pyo.ConcreteModel()
    m.routes, m.roads = (
        pyo.Set(initialize=routes),
        pyo.Set(initialize=ROUTES["north"] + ROUTES["south"]),
    )
    m.demand = pyo.Param(initialize=4000, mutable=True)
    m.flow, m.best = pyo.Var(m.routes), pyo.Var()

    @m.Expression(m.roads)
    def minutes(m, road):
        cars = sum(m.flow[r] for r in m.routes if road in ROUTES[r])
        return cars / 100 if road.startswith("narrow") else 45

    @m.Complementarity(m.routes)
    def wardrop(m, r):
        return complements(m.flow[r] >= 0, sum(m.minutes[road] for road in ROUTES[r]) >= m.best)

    m.served = Complementarity(expr=complements(m.best >= 0, sum(m.flow[:]) >= m.demand))
    problem = pysave.from_pyomo(m, uncertain={"demand": stats.lognorm(0.4, scale=4000)})
    sweep = pysave.solve_scenarios(problem)
    assert sweep.solved.all()
    return sweep


old, new = journey(["north", "south"]), journey(list(ROUTES))
demand, before, after = old.omega[:, 0], old.values["best"], new.values["best"]

# By hand: all take the link up to 4,500 cars, none beyond 9,000, and in between τ is 90.
halved = 45 + demand / 200
by_hand = [halved, np.maximum(np.minimum(demand / 50, 90), halved * (demand > 9000))]
error = np.abs(np.subtract([before, after], by_hand)).max()
assert error < 1e-6

means = (sweep.summary["best"].mean for sweep in (old, new))
print("Mean journey: {:.1f} minutes without the link, {:.1f} with it".format(*means))
print(f"The link makes it longer on {new.weights @ (after > before + 1e-6):.0%} of the days")
print(f"Largest difference from the solution by hand: {error:.1e} minutes")

if args.plot:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(layout="constrained")
    order = np.argsort(demand)
    ax.plot(demand[order], before[order], label="without the link")
    ax.plot(demand[order], after[order], "--", label="with the link")
    ax.set(xlabel="cars an hour", ylabel="journey (minutes)", title="Braess's paradox")
    ax.legend(frameon=False)
    figure.savefig(args.plot)
