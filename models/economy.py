"""Who gains from a good harvest? A general equilibrium with CES demand and an uncertain crop.

Farmers own the harvest, and workers own the labour, whose wage is the numeraire. Both buy food and
goods with a constant elasticity of substitution σ, so that a household with the weights a spends
the share aᵢ·(pᵢ/P)^(1 − σ) on i, where P^(1 − σ) = Σ aᵢ·pᵢ^(1 − σ). Its welfare is income over P.

Factories make goods from labour. Greenhouses make food from labour, and distilleries make goods
from food. Each runs only if it breaks even, so the last two put a ceiling and a floor on the price
of food. Between them demand is inelastic, and a larger harvest earns less.
"""

import argparse

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import complements
from scipy import optimize, stats

import pysave

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--plot", metavar="FILE", help="draw price and welfare against the harvest")
args = parser.parse_args()

LABOUR, CEILING, FLOOR = 100, 2.5, 0.5
TECHNOLOGY = {  # the net output of one unit of each activity
    "factory": {"labour": -1, "goods": 1},
    "greenhouse": {"labour": -CEILING, "food": 1},
    "distillery": {"food": -1, "goods": FLOOR},
}
WEIGHTS = {"farmers": {"food": 0.25, "goods": 0.75}, "workers": {"food": 0.3, "goods": 0.7}}
SIGMA = {"farmers": 0.5, "workers": 0.3}

m = pyo.ConcreteModel("Harvest")
m.markets = pyo.Set(initialize=["food", "goods", "labour"])
m.activities, m.households = pyo.Set(initialize=list(TECHNOLOGY)), pyo.Set(initialize=list(SIGMA))
m.harvest = pyo.Param(initialize=40, mutable=True)
m.price, m.level = pyo.Var(m.markets, initialize=1), pyo.Var(m.activities)
m.price["labour"].fix(1)
owned = {"farmers": {"food": m.harvest}, "workers": {"labour": LABOUR}}


def worth(bundle):
    return sum(amount * m.price[i] for i, amount in bundle.items())


@m.Expression(m.households)
def cost_of_living(m, h):
    power = 1 - SIGMA[h]
    return sum(a * m.price[i] ** power for i, a in WEIGHTS[h].items()) ** (1 / power)


@m.Expression(m.households)
def welfare(m, h):
    return worth(owned[h]) / m.cost_of_living[h]


@m.Complementarity(m.activities)
def breaks_even(m, k):
    return complements(m.level[k] >= 0, worth(TECHNOLOGY[k]) <= 0)


@m.Complementarity(m.markets)
def clears(m, i):
    supply = sum(owned[h].get(i, 0) for h in m.households)
    supply += sum(TECHNOLOGY[k].get(i, 0) * m.level[k] for k in m.activities)
    demand = sum(
        WEIGHTS[h][i] * m.welfare[h] * (m.cost_of_living[h] / m.price[i]) ** SIGMA[h]
        for h in m.households
        if i in WEIGHTS[h]
    )
    return complements(m.price[i] >= 0, supply >= demand)


problem = pysave.from_pyomo(m, uncertain={"harvest": stats.lognorm(0.2, scale=40)})
sweep = pysave.solve_scenarios(problem, samples=256)
assert sweep.solved.all()
harvest, price = sweep.omega[:, 0], sweep.values["price[food]"]


def price_by_search(crop):
    """Factories hold the price of goods at 1, which leaves one equation in the price of food."""

    def surplus(p):
        a, sigma = np.array([WEIGHTS[h]["food"] for h in SIGMA]), np.array(list(SIGMA.values()))
        return crop - np.sum([p * crop, LABOUR] / (p + (1 - a) / a * p**sigma))

    return np.clip(optimize.brentq(surplus, 1e-6, 1e6), FLOOR, CEILING)


error = np.abs(price - [price_by_search(crop) for crop in harvest]).max()
assert error < 1e-6

print(f"Food costs {sweep.summary['price[food]'].mean:.2f} hours of work on average")
for k in "greenhouse", "distillery":
    print(
        f"The {k} runs in {sweep.weights @ (sweep.values[f'level[{k}]'] > 1e-6):.0%} of the years"
    )
for h in m.households:
    correlation = np.corrcoef(harvest, sweep.expressions[f"welfare[{h}]"])[0, 1]
    print(f"Correlation of the {h}' welfare with the harvest: {correlation:+.2f}")
print(f"Largest difference from Brent's method on the price of food: {error:.1e}")

if args.plot:
    import matplotlib.pyplot as plt

    figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.2), layout="constrained")
    order = np.argsort(harvest)
    left.plot(harvest[order], price[order], color="black")
    left.set(xlabel="harvest", ylabel="hours of work", title="The price of food", ylim=(0, 2.9))
    left.text(harvest.min(), CEILING + 0.08, "greenhouses run")
    left.text(harvest.max(), FLOOR + 0.08, "distilleries run", ha="right")
    for h, style in zip(m.households, ("-", "--"), strict=True):
        right.plot(harvest[order], sweep.expressions[f"welfare[{h}]"][order], style, label=h)
    right.set(xlabel="harvest", ylabel="income over the cost of living", title="Welfare", ylim=0)
    right.legend(frameon=False)
    figure.savefig(args.plot)
