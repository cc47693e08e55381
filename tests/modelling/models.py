"""Small Pyomo models with published answers."""

import pyomo.environ as pyo
from pyomo.core.expr.relational_expr import RelationalExpression
from pyomo.mpec import Complementarity, complements

# The ways to type 0 ≤ v ⊥ left − right ≥ 0.
STYLES = {
    "plain": lambda v, left, right: complements(v >= 0, left >= right),
    "turned": lambda v, left, right: complements(left >= right, v >= 0),
    "below": lambda v, left, right: complements(-v <= 0, right - left <= 0),
    "both": lambda v, left, right: complements(right <= left, -2 * v <= 0),
    "bare": lambda v, left, right: complements(v, left - right),
    "bare turned": lambda v, left, right: complements(left - right, v),
    "bare and inequality": lambda v, left, right: complements(right <= left, v),
    "half open": lambda v, left, right: complements(v >= 0, left - right),
    "range": lambda v, left, right: complements(pyo.inequality(0, v, float("inf")), left - right),
}
MARKETS = ["new york", "chicago", "topeka"]


def small(**parts):
    """Return a model with x, y and the mutable p = 2. Each part is a function of it."""
    m = pyo.ConcreteModel()
    m.x, m.y, m.p = pyo.Var(), pyo.Var(), pyo.Param(initialize=2, mutable=True)
    for name, part in parts.items():
        made = part(m)
        if isinstance(made, tuple):
            made = Complementarity(expr=made)
        elif isinstance(made, RelationalExpression):
            made = pyo.Constraint(expr=made)
        if made is not None:
            m.add_component(name, made)
    return m


def transport(style="plain"):
    pair, m = STYLES[style], pyo.ConcreteModel()
    capacity = {"seattle": 350, "san diego": 600}
    miles = dict(zip(capacity, ([2.5, 1.7, 1.8], [2.5, 1.8, 1.4]), strict=True))
    m.demand = pyo.Param(
        MARKETS, initialize=dict(zip(MARKETS, [325, 300, 275], strict=True)), mutable=True
    )
    m.ship = pyo.Var(list(capacity), MARKETS, within=pyo.NonNegativeReals)
    m.rent = pyo.Var(list(capacity), within=pyo.NonNegativeReals)
    m.price = pyo.Var(MARKETS, within=pyo.NonNegativeReals)
    m.cost = pyo.Expression(
        list(capacity), MARKETS, rule=lambda m, i, j: 0.09 * miles[i][MARKETS.index(j)]
    )
    m.profit = Complementarity(
        list(capacity),
        MARKETS,
        rule=lambda m, i, j: pair(m.ship[i, j], m.rent[i] + m.cost[i, j], m.price[j]),
    )
    m.supply = Complementarity(
        list(capacity), rule=lambda m, i: pair(m.rent[i], capacity[i], sum(m.ship[i, :]))
    )
    m.clears = Complementarity(
        MARKETS, rule=lambda m, j: pair(m.price[j], sum(m.ship[:, j]), m.demand[j])
    )
    return m


def munson(style="plain"):
    pair, m = STYLES[style], pyo.ConcreteModel()
    x = m.x = pyo.Var([1, 2, 3], within=pyo.NonNegativeReals)
    m.f1 = Complementarity(expr=pair(x[1], x[1] + 2 * x[2] + 3 * x[3], 1))
    m.f2 = Complementarity(expr=pair(x[2], x[2] - x[3], -1))
    m.f3 = Complementarity(expr=pair(x[3], x[1] + x[2], -1))
    return m
