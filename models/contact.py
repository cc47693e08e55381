"""Where does a loaded membrane touch the dome beneath it?

A square membrane, 1 m wide and clamped at height 0, has the tension T (N/m) and bears the
pressure p (Pa). Its height u stays above a dome ψ. With L the five-point Laplacian on a grid of
spacing h, the gap z = u − ψ and the dome's reaction w (a force on each node, over T₀) satisfy

    0 ≤ z  ⊥  w = (T/T₀)·L(z + ψ) + p·h²/T₀ ≥ 0,

an LCP that is affine in ω = (T/T₀, p). The membrane settles anew under each load, so the question
needs a sweep of scenarios. ERM would give one shape for all loads, which no membrane takes.
"""

import argparse

import numpy as np
from scipy import optimize, sparse, stats

import pysave

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--grid", type=int, default=50, help="nodes along a side")
parser.add_argument("--samples", type=int, help="by default 128, or 16 on a grid above 100")
parser.add_argument("--plot", metavar="FILE", help="draw the probability of contact")
args = parser.parse_args()

h, T0 = 1 / (args.grid + 1), 1000.0
east, north = np.meshgrid(*2 * [h * np.arange(1, args.grid + 1)])
dome = (-0.01 - 0.25 * ((east - 0.45) ** 2 + 0.5 * (north - 0.5) ** 2)).ravel()
line = sparse.diags_array([-1.0, 2, -1], offsets=[-1, 0, 1], shape=east.shape)
L, n = sparse.kronsum(line, line, format="csr"), dome.size

problem = pysave.Problem.from_lcp(
    M=0 * L,
    q=np.zeros(n),
    omega=[stats.uniform(0.8, 0.4), stats.lognorm(0.35, scale=400)],
    dM=[L, None],
    dq=[L @ dome, np.full(n, h * h / T0)],
)
samples = args.samples or (128 if args.grid <= 100 else 16)
sweep = pysave.solve_scenarios(problem, samples=samples, progress=True)
assert sweep.solved.all()
gap, reaction = sweep.z, sweep.w

# The same shape minimises the membrane's energy, a quadratic program with bounds.
tension, pressure = sweep.omega[0]
load = pressure * h * h / (tension * T0)
least = optimize.minimize(
    lambda u: (u @ (L @ u) / 2 + load * u.sum(), L @ u + load),
    np.zeros(n),
    jac=True,
    method="L-BFGS-B",
    bounds=optimize.Bounds(dome),
    options={"ftol": 0, "gtol": 1e-12},
)
error = np.abs(gap[0] + dome - least.x).max()
assert error < 1e-6

area, force = (gap == 0).sum(axis=1) * h * h, T0 * reaction.sum(axis=1)
for name, values, unit in (("Area of contact", area, "m²"), ("Force on the dome", force, "N")):
    low, median, high = np.quantile(values, [0.05, 0.5, 0.95])
    print(f"{name}: median {median:.3g} {unit}, and {low:.3g} to {high:.3g} in 90% of the cases")
print(f"Largest difference from the quadratic program: {1000 * error:.1e} mm")

if args.plot:
    import matplotlib.pyplot as plt

    figure, ax = plt.subplots(layout="constrained")
    image = ax.pcolormesh(
        east, north, (sweep.weights @ (gap == 0)).reshape(east.shape), vmin=0, vmax=1
    )
    ax.set(xlabel="m", ylabel="m", aspect="equal", title="Membrane over a dome")
    figure.colorbar(image, label="probability of contact")
    figure.savefig(args.plot)
