"""Reading and checking a user's Pyomo model, beside Pyomo's own time to build it."""

from functools import partial

import numpy as np
import pyomo.environ as pyo
from common import allocated_mb, growth, in_turn
from pyomo.mpec import Complementarity, complements

import pysave
from pysave.checks._as_written import faults
from pysave.modelling._read import read_model


def transport(side):
    """Return a market with about side² pairs."""
    cost, m = np.random.default_rng(0).uniform(0.1, 0.3, (side, side)).tolist(), pyo.ConcreteModel()
    m.plants, m.markets = pyo.RangeSet(0, side - 1), pyo.RangeSet(0, side - 1)
    m.demand = pyo.Param(m.markets, initialize=100, mutable=True)
    m.ship = pyo.Var(m.plants, m.markets, within=pyo.NonNegativeReals)
    m.rent = pyo.Var(m.plants, within=pyo.NonNegativeReals)
    m.price = pyo.Var(m.markets, within=pyo.NonNegativeReals)

    def profit(m, i, j):
        return complements(m.ship[i, j] >= 0, m.rent[i] + cost[i][j] >= m.price[j])

    def supply(m, i):
        return complements(m.rent[i] >= 0, sum(m.ship[i, j] for j in m.markets) <= 110)

    def clears(m, j):
        return complements(m.price[j] >= 0, sum(m.ship[i, j] for i in m.plants) >= m.demand[j])

    m.profit = Complementarity(m.plants, m.markets, rule=profit)
    m.supply = Complementarity(m.plants, rule=supply)
    m.clears = Complementarity(m.markets, rule=clears)
    return m


def read_and_check(model):
    """Return all that a solve does with the model itself, at its solution."""
    answer = pysave.solve(pysave.from_pyomo(model)).z.tolist()

    def work():
        assert faults(model, read_model(model)[1], answer, 1e-8) is None

    return work


def pyomo_model():
    small, large = (partial(pysave.from_pyomo, transport(side)) for side in (70, 223))
    case = "Reading and checking a model of 50,175 pairs, against building it"
    growth(case, *in_turn(partial(transport, 223), read_and_check(transport(223))), 1.5)
    growth("Reading 50,175 pairs against 5,040: time", *in_turn(small, large, 10), 15)
    growth("The same: memory", allocated_mb(small), allocated_mb(large), 15, "MB")


CASES = (pyomo_model,)
