"""How high does the water table stand in a drained aquifer?

A strip of land, 1 km wide, lies between two rivers at head 0. Each cell takes the recharge R
(m/day) and passes water to its neighbours with the transmissivity T (m²/day), which is the
conductivity times the thickness. A drain at level d removes c·max(0, head − d). With x = head − d,
max(0, x) = (x + |x|)/2 and L the negative second difference, the balance of each cell is

    (T·L + c/2)·x + (c/2)·|x| = R − T·L·d,

which is affine in ω = (T, R), with B = −c/2.

ERM gives the one water table that upsets this balance least over all ω. That suits a fixed
reference surface, but it is no forecast: flattening the table makes its flows less sensitive to T,
so ERM lies too low. How high the water stands is a question for a sweep of scenarios.
"""

import argparse

import numpy as np
from scipy import optimize, sparse, stats

import pysave

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--plot", metavar="FILE", help="draw the water tables")
args = parser.parse_args()

n, width = 49, 20.0
position = width * np.arange(1, n + 1)
L = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=(n, n)) / width**2
level = np.full(n, 1.0)
c = np.where((position >= 550) & (position <= 750), 0.01, 0)  # per day, under one drained field
transmissivity, recharge = stats.lognorm(0.3, scale=60), stats.gamma(9, scale=0.001 / 9)

problem = pysave.Problem.affine(
    A=sparse.diags_array(c / 2),
    B=sparse.diags_array(-c / 2),
    b=np.zeros(n),
    omega=[transmissivity, recharge],
    dA=[L, None],
    db=[-L @ level, np.ones(n)],
)
erm, mean = pysave.solve(problem), pysave.solve(problem.mean())
sweep = pysave.solve_scenarios(problem)
assert mean.status == "solved"
assert sweep.solved.all()


def imbalance(head, T, R):
    """Return each cell's net outflow in mm/day, from the physics as it was first stated."""
    return 1000 * (T * (L @ head) + c * np.maximum(0, head - level) - R)


# The imbalance is affine in ω, so four points with its mean and variance give the exact ERM.
T, R = ([law.mean() - law.std(), law.mean() + law.std()] for law in (transmissivity, recharge))
checks = {
    erm: lambda head: np.concatenate([imbalance(head, t, r) for t in T for r in R]),
    mean: lambda head: imbalance(head, np.mean(T), np.mean(R)),
}
error = max(
    np.abs(optimize.least_squares(f, np.zeros(n), xtol=1e-14, ftol=1e-14).x - level - r.x).max()
    for r, f in checks.items()
)
assert error < 1e-4

spread = sweep.summary["x"]
low, high = level + spread.quantile([0.05, 0.95])
heads = {
    "ERM": level + erm.x,
    "mean data": level + mean.x,
    "mean of the sweep": level + spread.mean,
}
for name, head in heads.items():
    print(f"Highest head, {name}: {head.max():.2f} m")
print(f"In 90% of the cases it is {low.max():.2f} to {high.max():.2f} m")
print(
    f"Probability that the drains flow: {sweep.weights @ (sweep.x[:, c > 0] > 0).any(axis=1):.0%}"
)
print(f"ERM ends as {erm.status}, with an imbalance of {1000 * erm.residual / n**0.5:.2f} mm/day")
print(f"Largest difference from SciPy's least squares: {1000 * error:.1e} mm")

if args.plot:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(layout="constrained")
    ax.fill_between(position, low, high, color="0.88", label="90% of the scenarios")
    for name, head in heads.items():
        ax.plot(position, head, label=name)
    ax.plot(position[c > 0], level[c > 0], "k.", label="drains")
    ax.set(xlabel="distance from the river (m)", ylabel="head (m)", title="A drained aquifer")
    ax.legend(frameon=False)
    figure.savefig(args.plot)
