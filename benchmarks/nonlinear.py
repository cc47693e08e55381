"""Nonlinear equilibria, beside what a Pyomo user does without PATH.

That peer applies `mpec.simple_nonlinear` and calls Ipopt. Both times include reading the model, and
neither includes building it. Both answers are judged by Pyomo's own evaluation of the pairs.
"""

import time
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from common import faster, growth, in_turn, peak_gb, row, timed
from pyomo.core.expr import InequalityExpression
from pyomo.mpec import Complementarity, complements
from scipy import stats

import pysave

LIMIT = 30  # seconds, for either solver
TOL = 1e-4  # the peer holds z·F to 1e-8, so a degenerate pair may miss by its square root


def ces(shares, prices, elasticity):
    terms = (share * price ** (1 - elasticity) for share, price in zip(shares, prices, strict=True))
    return sum(terms) ** (1 / (1 - elasticity))


def trade(regions, goods):
    """Return an Armington economy with regions·(4·goods + 2) − 1 unknowns, which all start at 1.

    Each good is made from labour and the region's composites, with an elasticity of 0.5 to 0.9.
    A composite is made from every origin's variety, with an elasticity of 2 to 8.
    """
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    R, S = range(regions), range(goods)
    among_inputs, among_origins = (np.linspace(*e, goods).tolist() for e in ((0.5, 0.9), (2, 8)))
    inputs = rng.dirichlet([2 * goods] + [2] * goods, (regions, goods)).tolist()  # labour first
    origins = rng.dirichlet([2] * regions, (regions, goods)).tolist()
    budget = rng.dirichlet([4] * goods, regions).tolist()
    freight = (1 + rng.uniform(0.1, 0.6, (regions, regions)) * (1 - np.eye(regions))).tolist()
    skill = rng.lognormal(0, 0.3, (regions, goods)).tolist()
    labour = (goods * rng.lognormal(0, 0.7, regions)).tolist()

    m.output, m.price, m.composite, m.composite_price = (
        pyo.Var(R, S, initialize=1) for _ in range(4)
    )
    m.wage, m.income = pyo.Var(R, initialize=1), pyo.Var(R, initialize=1)
    m.wage[0].fix()

    @m.Expression(R, S)
    def input_index(m, r, s):
        return ces(inputs[r][s], [m.wage[r], *m.composite_price[r, :]], among_inputs[s])

    @m.Expression(R, S)
    def origin_index(m, r, s):
        return ces(origins[r][s], [freight[o][r] * m.price[o, s] for o in R], among_origins[s])

    def used(r, k, price):
        return sum(
            inputs[r][s][k] / skill[r][s] * m.output[r, s] * (m.input_index[r, s] / price) ** e
            for s, e in enumerate(among_inputs)
        )

    @m.Complementarity(R, S)
    def makes(m, r, s):
        return complements(m.output[r, s] >= 0, m.input_index[r, s] / skill[r][s] >= m.price[r, s])

    @m.Complementarity(R, S)
    def blends(m, r, s):
        return complements(m.composite[r, s] >= 0, m.origin_index[r, s] >= m.composite_price[r, s])

    @m.Complementarity(R, S)
    def variety_clears(m, o, s):
        def shipped(r):
            cheapness = m.origin_index[r, s] / (freight[o][r] * m.price[o, s])
            return (
                freight[o][r] * origins[r][s][o] * m.composite[r, s] * cheapness ** among_origins[s]
            )

        return complements(m.price[o, s] >= 0, m.output[o, s] >= sum(map(shipped, R)))

    @m.Complementarity(R, S)
    def composite_clears(m, r, s):
        price = m.composite_price[r, s]
        demand = used(r, 1 + s, price) + budget[r][s] * m.income[r] / price
        return complements(price >= 0, m.composite[r, s] >= demand)

    @m.Complementarity(R[1:])  # Walras's law clears the numeraire's market
    def labour_clears(m, r):
        return complements(m.wage[r] >= 0, labour[r] >= used(r, 0, m.wage[r]))

    m.earns = pyo.Constraint(R, rule=lambda m, r: m.income[r] == labour[r] * m.wage[r])
    return m


def traffic(side, destinations):
    """Return Wardrop's equilibrium on a street grid, in about 5·side²·destinations unknowns.

    Cars go from every crossing to each destination. The unknowns have no start values.
    """
    rng, m = np.random.default_rng(0), pyo.ConcreteModel()
    nodes, near = range(side**2), {}
    for i, j in product(range(side), repeat=2):
        around = (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)
        near[i * side + j] = [a * side + b for a, b in around if 0 <= a < side and 0 <= b < side]
    links = [(i, j) for i in nodes for j in near[i]]
    ends = rng.choice(nodes, destinations, replace=False).tolist()
    trips = [(i, d) for i in nodes for d in ends if i != d]
    legs = [(i, j, d) for i, d in trips for j in near[i]]

    def drawn(keys, low, high):
        return dict(zip(keys, rng.uniform(low, high, len(keys)).tolist(), strict=True))

    free, capacity = drawn(links, 1, 3), drawn(links, 600, 1800)
    cars = drawn(trips, 0, 9000 / (side * destinations))  # the mean link is then near its capacity
    m.flow = pyo.Var(legs, within=pyo.NonNegativeReals)
    m.remaining = pyo.Var(trips, within=pyo.NonNegativeReals)
    m.volume = pyo.Expression(
        links, rule=lambda m, i, j: sum(m.flow[i, j, d] for d in ends if d != i)
    )

    @m.Expression(links)
    def minutes(m, i, j):
        return free[i, j] * (1 + 0.15 * (m.volume[i, j] / capacity[i, j]) ** 4)

    @m.Complementarity(legs)
    def wardrop(m, i, j, d):
        onward = 0 if j == d else m.remaining[j, d]
        return complements(m.flow[i, j, d] >= 0, m.minutes[i, j] + onward >= m.remaining[i, d])

    @m.Complementarity(trips)
    def conserved(m, i, d):
        arriving = cars[i, d] + sum(m.flow[j, i, d] for j in near[i] if j != d)
        return complements(
            m.remaining[i, d] >= 0, sum(m.flow[i, j, d] for j in near[i]) >= arriving
        )

    return m


def bratu(side):
    """Return −Δu = 6·exp(u) between 0 and a wavy ceiling, in side² unknowns that start at 0."""
    m, inner, h = pyo.ConcreteModel(), range(1, side + 1), 1 / (side + 1)
    wave = np.sin(9.2 * h * np.arange(side + 1)).tolist()
    m.u = pyo.Var(inner, inner, initialize=0)

    @m.Complementarity(inner, inner)
    def balance(m, i, j):
        around = (i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)
        spread = 4 * m.u[i, j] - sum(m.u[a, b] for a, b in around if a in inner and b in inner)
        between = pyo.inequality(0, m.u[i, j], 0.5 + 0.2 * wave[i] * wave[j])
        return complements(between, spread / h**2 - 6 * pyo.exp(m.u[i, j]))

    return m


def cournot():
    """Return the five firms of Murphy, Sherali and Soyster (1982)."""
    m, c, beta = pyo.ConcreteModel(), (10, 8, 6, 4, 2), (1.2, 1.1, 1, 0.9, 0.8)
    m.demand, m.q = pyo.Param(initialize=5000, mutable=True), pyo.Var(range(5), initialize=10)
    m.total = pyo.Expression(expr=sum(m.q[:]))
    m.price = pyo.Expression(expr=(m.demand / m.total) ** (1 / 1.1))

    @m.Complementarity(range(5))
    def best(m, i):
        revenue = m.price * (1 - m.q[i] / (1.1 * m.total))
        return complements(m.q[i] >= 0, c[i] + (m.q[i] / 5) ** (1 / beta[i]) >= revenue)

    return m


def judge(m):
    """Return a test of the model's values. It keeps the pairs, which the peer rewrites."""
    pairs = [pair._args for pair in m.component_data_objects(Complementarity)]
    equalities = [c.expr for c in m.component_data_objects(pyo.Constraint)]

    def slack(relation):
        small, large = map(pyo.value, relation.args)
        return (large - small) / max(1, abs(small), abs(large))

    def miss(first, second):
        if isinstance(first, InequalityExpression):
            return min(slack(first), slack(second))
        lower, z, upper = map(pyo.value, first.args)
        return z - min(max(z - pyo.value(second), lower), upper)

    def holds():
        try:
            misses = [miss(*pair) for pair in pairs] + [slack(e) for e in equalities]
        except (ArithmeticError, TypeError, ValueError):
            return False
        return bool(np.abs(misses).max() <= TOL)

    return holds


def ours(m):
    pyo.SolverFactory("pysave").solve(m, time_limit=LIMIT)


def peer(m):
    pyo.TransformationFactory("mpec.simple_nonlinear").apply_to(m)
    pyo.SolverFactory("pysave_ipopt").solve(m, time_limit=LIMIT)


def attempt(solve, build):
    """Return the seconds that a solver takes on a fresh model, and whether it is solved."""
    solve(cournot())  # so that no import is timed
    holds = judge(m := build())
    return timed(partial(solve, m), 1)[0], holds()


def compare(family, build):
    m = build()
    case = f"{family}, {sum(not z.fixed for z in m.component_data_objects(pyo.Var)):,} unknowns"
    reading = in_turn(build, partial(pysave.from_pyomo, m), rounds=2)
    growth(f"{case}: reading, against building", *reading, 2)
    del m
    (seconds, solved), (theirs, they_solved) = attempt(ours, build), attempt(peer, build)
    if solved and they_solved:
        faster(f"{case}, against Ipopt", seconds, theirs, 10)
        return
    figure = (
        f"{'solved' if solved else 'not solved'} in {seconds:.3g} s; "
        f"Ipopt {'solves it in' if they_solved else 'has failed after'} {theirs:.3g} s"
    )
    row(f"{case}, against Ipopt", figure, f"solved within {LIMIT} s", solved and seconds <= LIMIT)


def nonlinear_trade(sizes=((12, 10), (25, 20))):
    for size in sizes:
        compare("Trade with CES nests", partial(trade, *size))


def nonlinear_traffic(sizes=((10, 11), (16, 17))):
    for size in sizes:
        compare("Traffic with BPR delays", partial(traffic, *size))


def nonlinear_obstacle(sides=(100, 300)):
    for side in sides:
        compare("Bratu's equation under a ceiling", partial(bratu, side))
    code = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    peak = peak_gb(code + f"import nonlinear; nonlinear.ours(nonlinear.bratu({sides[-1]}))")
    row("The same: peak memory, with the Pyomo model", f"{peak:.2f} GB", "< 1.5 GB", peak < 1.5)


def nonlinear_sweep(count=10_000, looped=200):
    uncertain = {"demand": stats.lognorm(0.3, scale=5000)}

    def swept():
        return pysave.solve_scenarios(
            pysave.from_pyomo(cournot(), uncertain=uncertain), samples=count
        )

    seconds, sweep = timed(swept, 3)
    assert sweep.solved.all()
    holds, loop = judge(m := cournot()), 0
    ours(m)  # so that no import is timed
    for demand, answer in zip(sweep.omega[:looped, 0], sweep.values["q"], strict=False):
        m.demand = demand
        start = time.perf_counter()
        ours(m)  # from the answer before
        loop += time.perf_counter() - start
        assert holds()
        assert np.allclose([q.value for q in m.q.values()], answer)
    case = (
        f"Cournot in {count:,} scenarios, against a loop of solves (timed on {looped}, and scaled)"
    )
    faster(case, seconds, loop * count / looped, 20)


CASES = nonlinear_trade, nonlinear_traffic, nonlinear_obstacle, nonlinear_sweep
