"""Does a new road shorten the journey? Braess's network with uncertain demand.

D cars an hour go from a start to an end. The north route is a narrow road, which takes v/100
minutes at the flow v, and then a wide one of 45 minutes. The south route has them the other way
round. A new link, which takes no time, opens a third route over both narrow roads.

With the flows f on the routes, their times are Cf + t. At Wardrop's equilibrium no route in use
is slower than the best time τ:

    0 ≤ f ⊥ Cf + t − τ ≥ 0,    0 ≤ τ ⊥ Σ f − D ≥ 0.

This is an LCP with ω = D. Drivers adapt to each day's demand, so the question needs a sweep of
scenarios. ERM would fix the flows before the demand is known, and they would not add up to it.
"""

import argparse

import numpy as np
from scipy import stats

import pysave

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--plot", metavar="FILE", help="draw the time against the demand")
args = parser.parse_args()

NARROW = np.array([[1, 0], [0, 1], [1, 1]])  # the narrow roads on each route
FIXED = np.array([45, 45, 0])


def journey(routes):
    """Return the sampled demands and the time of the journey at each."""
    C, ones = NARROW[:routes] @ NARROW[:routes].T / 100, np.ones((routes, 1))
    problem = pysave.Problem.from_lcp(
        M=np.block([[C, -ones], [ones.T, 0]]),
        q=np.r_[FIXED[:routes], 0],
        omega=stats.lognorm(0.4, scale=4000),
        dq=[np.r_[np.zeros(routes), -1]],
    )
    sweep = pysave.solve_scenarios(problem)
    assert sweep.solved.all()
    return sweep.omega[:, 0], pysave.lcp_pair(sweep.x)[0][:, -1]


(demand, before), (_, after) = journey(2), journey(3)

# By hand: all take the link up to 4,500 cars, none beyond 9,000, and in between τ is 90.
halved = 45 + demand / 200
by_hand = [halved, np.maximum(np.minimum(demand / 50, 90), halved * (demand > 9000))]
error = np.abs(np.subtract([before, after], by_hand)).max()
assert error < 1e-6

print(f"Mean journey: {before.mean():.1f} minutes without the link, {after.mean():.1f} with it")
print(f"The link makes it longer on {(after > before + 1e-6).mean():.0%} of the days")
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
