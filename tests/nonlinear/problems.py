"""Nonlinear complementarity problems as Pyomo models, and a judge that shares nothing with pysave.

    python -m tests.nonlinear.problems [held-out] [NAME ...]

runs each problem from its own starts, from no values and from five random starts. The solver is
tuned on REFERENCE and PUBLISHED, and never on HELD_OUT.

"After X" means that the mathematics is X's, but that the data are invented or were not checked
against the source. No answer is claimed then. The judge needs none, and each such problem has a
point that passes it. HS is Hock and Schittkowski, Test Examples for Nonlinear Programming Codes.
"""

import logging
import math
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise, product

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import NegationExpression, SumExpression
from pyomo.core.expr.calculus.derivatives import differentiate
from pyomo.environ import atan, cos, exp, log, sin, sqrt
from pyomo.mpec import ComplementarityList, complements

import pysave

INF = math.inf
ROW_TOL = 1e-6  # of a row's largest term, or of 1
BOUND_TOL = 1e-8  # of a bound, or of 1
RANDOM_STARTS = 5
TIME_LIMIT = 10  # seconds for one run
SLOW = 1  # seconds, above which a run is reported

# Ways to write 0 ≤ z ⊥ f ≥ 0. The last leaves the bound to the variable.
SPELLINGS = (
    lambda z, f: complements(z >= 0, f >= 0),
    lambda z, f: complements(-f <= 0, z >= 0),
    lambda z, f: complements(pyo.inequality(0, z, None), f),
    lambda z, f: complements(z, f >= 0),
)


def model():
    """Return an empty model. Its `stated` lists (z, lower, upper, f) for the judge."""
    m = pyo.ConcreteModel()
    m.z, m.pairs, m.equations = pyo.VarList(), ComplementarityList(), pyo.ConstraintList()
    m.stated = []
    return m


def unknowns(m, start):
    """Add a variable for each start value."""
    added = [m.z.add() for _ in start]
    for z, value in zip(added, start, strict=True):
        z.value = float(value)
    return added


def named(m, expr):
    m.add_component(f"e{len(list(m.component_objects(pyo.Expression)))}", e := pyo.Expression())
    e.set_value(expr)
    return e


def pair(m, variables, rows, lower=0, upper=INF, spelling=0):
    """Pair each variable, between its bounds, with its row. A free one gets an equality."""
    bounds = (np.broadcast_to(bound, len(variables)).tolist() for bound in (lower, upper))
    for z, low, high, f in zip(variables, *bounds, rows, strict=True):
        m.stated.append((z, low, high, f))
        ends = [None if math.isinf(end) else end for end in (low, high)]
        if spelling == 3:
            z.bounds = ends
        if ends == [None, None]:
            m.equations.add(f == 0)
        elif ends == [0, None]:
            m.pairs.add(SPELLINGS[spelling](z, f))
        else:
            m.pairs.add(complements(z if spelling == 3 else pyo.inequality(ends[0], z, ends[1]), f))
    return m


def mcp(F, start, lower=0, upper=INF, spelling=0):
    z = unknowns(m := model(), start)
    return pair(m, z, F(*z), lower, upper, spelling)


def kkt(program, start, lower=-INF, upper=INF, spelling=0):
    """Return the optimality conditions of min f with g ≥ 0 and h = 0, for (f, g, h) = program."""
    x = unknowns(m := model(), start)
    f, g, h = program(*x)
    u, v = unknowns(m, [0] * len(g)), unknowns(m, [0] * len(h))
    lagrangian = f - dot(u, g) - dot(v, h)
    gradient = differentiate(lagrangian, wrt_list=x, mode=differentiate.Modes.reverse_symbolic)
    pair(m, x, gradient, lower, upper, spelling)
    pair(m, u, g, spelling=spelling)
    return pair(m, v, h, -INF)


def dot(a, b):
    return sum(s * t for s, t in zip(a, b, strict=True))


def draw(seed, low, high, *shape):
    return np.random.default_rng(seed).uniform(low, high, shape).round(3).tolist()


def largest_term(f):
    if hasattr(f, "is_named_expression_type") and f.is_named_expression_type():
        return largest_term(f.expr)
    if isinstance(f, SumExpression | NegationExpression):
        return max(map(largest_term, f.args))
    return abs(pyo.value(f))


def holds(z, lower, upper, f):
    try:
        point, row, slack = pyo.value(z), pyo.value(f), ROW_TOL * max(1, largest_term(f))
    except (ArithmeticError, TypeError, ValueError):
        return False
    if isinstance(row, complex) or not math.isfinite(row + point):
        return False
    low, high = (
        math.isclose(point, b, rel_tol=BOUND_TOL, abs_tol=BOUND_TOL) for b in (lower, upper)
    )
    inside = low or high or lower < point < upper
    return inside and (low or row <= slack) and (high or row >= -slack)


def faults(m):
    """Return the variables whose pairs do not hold at the model's values."""
    return [row[0].name for row in m.stated if not holds(*row)]


@dataclass(frozen=True)
class Case:
    """A model's builder, its further starts, and the values that its first unknowns may take."""

    build: Callable
    starts: tuple = ()
    answers: tuple = ()

    def at(self, start):
        """Build it at "own", at None, at "random SEED", or at one value or a value for each."""
        m = self.build()
        if start == "own":
            return m
        if isinstance(start, str):
            rng = np.random.default_rng(int(start.split()[1]))
            for z, lower, upper, _ in m.stated:
                z.value = random_value(rng, z.value, lower, upper)
            return m
        free = [z for z in m.z.values() if not z.fixed]
        for z, value in zip(free, np.broadcast_to(start, len(free)).tolist(), strict=True):
            z.set_value(value, skip_validation=True)
        return m

    def agrees(self, m):
        z = [v.value for v in m.z.values()]
        close = (np.allclose(z[: len(a)], a, rtol=2e-5, atol=1e-5) for a in self.answers)
        return not self.answers or any(close)


def random_value(rng, own, lower, upper):
    """Draw from a finite range, or else within a factor of ten of the own start's size."""
    if math.isfinite(upper - lower):
        return rng.uniform(lower, upper)
    size = (abs(own) or 1) * 10 ** rng.uniform(-1, 1)
    if math.isfinite(lower):
        return lower + size
    return upper - size if math.isfinite(upper) else size * float(rng.choice([-1, 1]))


def kojima_shindo(a, b, c, d, josephy=False):
    return [
        3 * a**2 + 2 * a * b + 2 * b**2 + c + 3 * d - 6,
        2 * a**2 + a + b**2 + (3 if josephy else 10) * c + 2 * d - 2,
        3 * a**2 + a * b + 2 * b**2 + 2 * c + (3 * d - 1 if josephy else 9 * d - 9),
        a**2 + 3 * b**2 + 2 * c + 3 * d - 3,
    ]


def cournot(c=(10, 8, 6, 4, 2), beta=(1.2, 1.1, 1, 0.9, 0.8), scale=0.2, gamma=1.1):
    """Murphy, Sherali and Soyster (1982). F has no value where nothing is produced."""
    q = unknowns(m := model(), [1] * len(c))
    total = named(m, sum(q))
    price = named(m, (5000 / total) ** (1 / gamma))
    costs = [c[i] + (scale * q[i]) ** (1 / beta[i]) for i in range(len(c))]
    return pair(
        m, q, [k - price * (1 - z / (gamma * total)) for k, z in zip(costs, q, strict=True)]
    )


def mathiesen(y, p1, p2, p3, share=0.75, b2=1, b3=0.5):
    """After Mathiesen (1987). There is no numeraire, so the Jacobian is singular."""
    income = b2 * p2 + b3 * p3
    return [p2 + p3 - p1, y - share * income / p1, b2 - y - (1 - share) * income / p2, b3 - y]


def transport(unit=1):
    """GAMS's transmcp with elastic demand. The flows are not unique."""
    m, miles = model(), [[2.5, 1.7, 1.8], [2.5, 1.8, 1.4]]
    price, rent, ship = unknowns(m, [1] * 3), unknowns(m, [1] * 2), unknowns(m, [0] * 6)
    markets = zip((325, 300, 275), (0.225, 0.153, 0.126), (1.5, 1.2, 2), price, strict=True)
    demand = [unit * d * (usual / p) ** e for d, usual, e, p in markets]
    pair(m, price, [ship[j] + ship[3 + j] - demand[j] for j in range(3)])
    pair(m, rent, [unit * 350 - sum(ship[:3]), unit * 600 - sum(ship[3:])])
    routes = product(range(2), range(3))
    return pair(m, ship, [rent[i] + 0.09 * miles[i][j] - price[j] for i, j in routes])


def bratu(side, heat, lower=-INF, upper=INF):
    """−Δu = heat·exp(u) in the unit square, with u = 0 on the rim."""
    z = unknowns(m := model(), [0] * side**2)
    u = dict(zip(product(range(side), repeat=2), z, strict=True))

    def row(i, j):
        around = sum(u.get(k, 0) for k in ((i - 1, j), (i + 1, j), (i, j - 1), (i, j + 1)))
        return (4 * u[i, j] - around) * (side + 1) ** 2 - heat * exp(u[i, j])

    return pair(m, z, [row(*k) for k in u], lower, upper)


CORNERS = (1, 100, (1, 0, 1, 0), (0, 1, 1, 0))
DEGENERATE = (1.5**0.5, 0, 0, 0.5)
REFERENCE = {
    "kojima-shindo": Case(
        partial(mcp, kojima_shindo, [0] * 4), CORNERS, ((1, 0, 3, 0), DEGENERATE)
    ),
    "josephy": Case(
        partial(mcp, partial(kojima_shindo, josephy=True), [0] * 4), CORNERS, (DEGENERATE,)
    ),
    "billups": Case(partial(mcp, lambda z: [(z - 1) ** 2 - 1.01], [0]), (3,), ([1 + 1.01**0.5],)),
    "cournot": Case(cournot, (10, 1000, None), ((36.933, 41.818, 43.707, 42.659, 39.179),)),
    "mathiesen": Case(partial(mcp, mathiesen, [1] * 4), (None,), ([0.5],)),
    "transport": Case(transport, ((1,) * 5 + (None,) * 6, None), ((0.225, 0.153, 0.126),)),
    "absolute": Case(
        partial(mcp, lambda x: [x**3 + 2 * x - abs(x) + 14], [1], -INF), (None,), ([-2],)
    ),
}
UNSOLVABLE = {
    "negative": Case(partial(mcp, lambda z: [-1 - (z - 1) ** 2], [0]), (3,)),
    "bratu-too-hot": Case(partial(bratu, 10, 8)),
}


def watson(*x):
    """After Watson (1979) and Kanzow: the gradient of exp ‖x − (−1, 0, 1, 2, 3)‖²."""
    shifted = [z - i + 1 for i, z in enumerate(x)]
    return [2 * s * exp(dot(shifted, shifted)) for s in shifted]


def mathiesen_shifted(a, b, c, d):
    """After Kanzow's variant of Mathiesen's economy, with a segment of solutions."""
    return [
        c + d - b,
        a - (4.5 * c + 2.7 * d) / (b + 1),
        5 - a - (0.5 * c + 0.3 * d) / (c + 1),
        3 - a,
    ]


def exchange(goods, elasticities, seed, unit=1, numeraire=False):
    """After Scarf (1967): consumers with CES demand trade their endowments."""
    p = unknowns(m := model(), [1] * goods)
    tastes, owned = (draw(seed + k, 0.1, 10, len(elasticities), goods) for k in (0, 1))
    excess = [unit * sum(column) for column in zip(*owned, strict=True)]
    for a, w, s in zip(tastes, owned, elasticities, strict=True):
        real = named(m, unit * dot(w, p) / dot(a, [price ** (1 - s) for price in p]))
        excess = [excess[j] - a[j] * real / p[j] ** s for j in range(goods)]
    if numeraire:
        p[0].fix()
        return pair(m, p[1:], excess[1:], spelling=3)
    return pair(m, p, excess)


def scarf_cycle(a, b, c):
    """After Scarf (1960): tâtonnement circles the equilibrium. The prices sum to 1."""
    return [1 - a / (a + b) - c / (c + a), 1 - b / (b + c) - a / (a + b), a + b + c - 1]


def activities(technology, shares, owned, spelling=0):
    """Linear activities, and consumers with Cobb–Douglas demand. There is no numeraire."""
    m, goods = model(), range(len(owned[0]))
    p, y = unknowns(m, [1] * len(goods)), unknowns(m, [0] * len(technology))
    incomes = [named(m, dot(w, p)) for w in owned]
    supply = [sum(w[j] for w in owned) + dot([a[j] for a in technology], y) for j in goods]
    spent = [dot([s[j] / sum(s) for s in shares], incomes) for j in goods]
    excess = [supply[j] - (spent[j] / p[j] if any(s[j] for s in shares) else 0) for j in goods]
    pair(m, p, excess, spelling=spelling)
    return pair(m, y, [-dot(a, p) for a in technology], spelling=spelling)


def kehoe():
    """After Kehoe (1985): an economy with several equilibria."""
    shares = [[52, 40, 4, 4], [86, 10, 2, 2], [50, 20, 29.75, 0.25], [6, 25, 0.25, 68.75]]
    return activities([[6, -1, -4, -1], [-1, 3, -1, -1]], shares, np.diag([5, 5, 40, 40]).tolist())


def hansen(goods=14, count=26, seed=3):
    """After Hansen's economy in Scarf (1973). Every activity needs the last three goods."""
    technology = -np.array(draw(seed, -0.3, 0.2, count, goods)).clip(0)
    technology[:, -3:] = draw(seed + 1, -1, -0.1, count, 3)
    technology[range(count), np.arange(count) % (goods - 3)] = draw(seed + 2, 1, 3, count)
    shares = [[*row, 0, 0] for row in draw(seed + 3, 0.1, 1, 4, goods - 2)]
    owned = [[0] * (goods - 3) + row for row in draw(seed + 4, 1, 9, 4, 3)]
    return activities(technology.tolist(), shares, owned, spelling=1)


def shoven_whalley(unit=1):
    """After Shoven and Whalley (1984): two goods, factors and households, with the wage at 1."""
    m = model()
    *p, rent = unknowns(m, [1] * 3)
    y, income = unknowns(m, [unit] * 2), unknowns(m, [unit] * 2)
    cost, capital = [], 0
    for output, (phi, d, s) in zip(y, [(1.5, 0.6, 2), (2, 0.7, 0.5)], strict=True):
        index = named(m, (d**s + (1 - d) ** s * rent ** (1 - s)) ** (1 / (1 - s)))
        cost.append(index / phi)
        capital += output / phi * ((1 - d) * index / rent) ** s
    excess = list(y)
    for money, (a, s) in zip(income, [((0.5, 0.5), 1.5), ((0.3, 0.7), 0.75)], strict=True):
        index = dot(a, [price ** (1 - s) for price in p])
        excess = [excess[j] - a[j] * money / (p[j] ** s * index) for j in (0, 1)]
    pair(m, [*p, rent, *y], [*excess, 25 * unit - capital, cost[0] - p[0], cost[1] - p[1]])
    return pair(m, income, [income[0] - 25 * unit * rent, income[1] - 60 * unit], -INF)


def logit_prices(brands=8, people=12, seed=5):
    """After Choi, DeSarbo and Harker (1990): Bertrand's prices under mixed logit demand."""
    cost, dislike = draw(seed, 0.2, 0.6, brands), draw(seed + 1, 1, 4, people)
    p = unknowns(m := model(), [c + 0.01 for c in cost])
    rows = [0] * brands
    for w, likes in zip(dislike, draw(seed + 2, 0, 3, people, brands), strict=True):
        weights = [exp(like - w * price) for like, price in zip(likes, p, strict=True)]
        total = named(m, 1 + sum(weights))
        for j, share in enumerate(weight / total for weight in weights):
            rows[j] -= share * (1 - w * (p[j] - cost[j]) * (1 - share)) / people
    return pair(m, p, rows, cost, 3)


def spatial_prices(sources=4, markets=5, seed=7, unit=1):
    """After Tobin (1988): rising supply, isoelastic demand, and congested routes with limits."""
    m, routes = model(), list(product(range(sources), range(markets)))
    x = dict(zip(routes, unknowns(m, [unit] * len(routes)), strict=True))
    made = [named(m, sum(x[i, j] for j in range(markets)) / unit) for i in range(sources)]
    sold = [named(m, sum(x[i, j] for i in range(sources)) / unit) for j in range(markets)]
    c, size = draw(seed, 0.5, 4, sources, markets), draw(seed + 1, 10, 30, markets)
    rows = [
        1 + 0.1 * made[i] ** 1.5 + c[i][j] + 0.02 * (x[i, j] / unit) ** 2 - size[j] / sqrt(sold[j])
        for i, j in routes
    ]
    return pair(m, list(x.values()), rows, 0, 6 * unit)


def route_choice(routes, demands, delay):
    """Wardrop's equilibrium in the flows on routes, which are lists of links for each trip."""
    m = model()
    flows, best = [unknowns(m, [0] * len(trip)) for trip in routes], unknowns(m, [0] * len(routes))
    used = [(z, r) for k, trip in enumerate(routes) for z, r in zip(flows[k], trip, strict=True)]
    links = sorted({link for _, route in used for link in route})
    minutes = {a: named(m, delay(a, sum(z for z, route in used if a in route))) for a in links}
    for k, trip in enumerate(routes):
        pair(m, flows[k], [sum(minutes[a] for a in route) - best[k] for route in trip], spelling=2)
    return pair(m, best, [sum(z) - d for z, d in zip(flows, demands, strict=True)], -INF)


def ring_road():
    """After Bertsekas and Gafni (1982): five trips go either way round a ring."""
    routes = [
        [[(k + i) % 5 for i in range(3)], [5 + (k - i) % 5 for i in (1, 2)]] for k in range(5)
    ]
    return route_choice(routes, [0.1, 0.2, 0.3, 0.4, 0.5], lambda a, f: (1 + a) * (1 + f + f**2))


def bridges():
    """Three rivers with two bridges each, and BPR delays. The routes' flows are not unique."""
    free, capacity = draw(9, 5, 15, 6), draw(10, 1000, 3000, 6)
    routes = [list(product((0, 1), (2, 3), (4, 5))), list(product((2, 3), (4, 5)))]
    return route_choice(
        routes, [6000, 2500], lambda a, f: free[a] * (1 + 0.15 * (f / capacity[a]) ** 4)
    )


def lubrication(n=40, alpha=2.832, speed=6.057):
    """After Kostreva (1984): the pressure in an elastic bearing's oil. The Jacobian is dense."""
    m, dx = model(), 5 / n
    z = unknowns(m, [max(0, 1 - abs(i * dx - 2) / 2) for i in range(1, n + 1)])
    (k,), p, w = unknowns(m, [1.6]), [0, *z, 0, 0], [0.5] + [1] * (n - 1) + [0.5]
    flux = []
    for i in range(n + 1):
        gaps = [(j - i - 0.5) * dx for j in range(n + 1)]
        dent = sum(w[j] * g * math.log(abs(g)) * (p[j + 1] - p[j - 1]) for j, g in enumerate(gaps))
        film = named(m, ((i + 0.5) * dx - 3) ** 2 + k + 1 + dent / math.pi)
        viscosity = exp(alpha * (p[i + 1] + p[i]) / 2)
        flux.append(named(m, speed * film - film**3 * (p[i + 1] - p[i]) / dx / viscosity))
    pair(m, z, [(right - left) / dx for left, right in pairwise(flux)])
    return pair(m, [k], [1 - 2 * dx / math.pi * dot(w[1:], z)], -INF)


def growth(*z):
    """After Ramsey (1928): consumption and investment over time, with logarithmic utility."""
    years = len(z) // 2
    c, k = z[:years], [1, *z[years:]]
    left = [k[t] ** 0.3 + 0.9 * k[t] - c[t] - k[t + 1] for t in range(years)]
    irreversible = [later - 0.9 * now for now, later in pairwise(k)]
    return -sum(0.95**t * log(c[t]) for t in range(years)), left + irreversible, []


def contest(*effort):
    """After Tullock (1980): the weakest rivals stay out, and F has no value at 0."""
    total = sum(effort)
    return [1 - 100 / (1 + 0.2 * i) * (total - e) / total**2 for i, e in enumerate(effort)]


def pipes(a, b, c, d, e, h1, h2, h3):
    """Flows and heads in a looped network. A loss is q·|q|, whose slope is 0 at rest."""
    drops = [100 - h1, 100 - h2, h1 - h2, h1 - h3, h2 - h3]
    resistances = zip((2, 3, 10, 4, 1), (a, b, c, d, e), drops, strict=True)
    return [r * q * abs(q) - drop for r, q, drop in resistances] + [
        a - c - d - 1,
        b + c - e,
        d + e - 3,
    ]


def planted(F, answer, rows):
    """Return F shifted so that it has the given rows at the answer."""
    shift = [row - pyo.value(f) for f, row in zip(F(*answer), rows, strict=True)]
    return lambda *z: [f + s for f, s in zip(F(*z), shift, strict=True)]


def chain(*x):
    """After Broyden's tridiagonal function."""
    z = [0, *x, 0]
    return [(3 + 2 * z[i] ** 2) * z[i] - z[i - 1] - 2 * z[i + 1] for i in range(1, len(x) + 1)]


def kinks(a, b, c):
    return [
        pysave.maximum(a**3, 2 * a) + b - c,
        pysave.minimum(exp(b), 4 + b) + abs(a * c - 1) / 4,
        3 * c + abs(sin(a) - b**2) / 2,
    ]


def powell_singular(a, b, c, d):
    return [a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2]


COLVILLE_C = [
    [30, -20, -10, 32, -10], [-20, 39, -6, -31, 32], [-10, -6, 10, -6, -10],
    [32, -31, -6, 39, -20], [-10, 32, -10, -20, 30],
]  # fmt: skip
COLVILLE_A = [
    [-16, 2, 0, 1, 0], [0, -2, 0, 0.4, 2], [-3.5, 0, 2, 0, 0], [0, -2, 0, -4, -1],
    [0, -9, -2, 1, -2.8], [2, 0, -4, 0, 0], [-1] * 5, [-1, -2, -3, -2, -1], [1, 2, 3, 4, 5],
    [1] * 5,
]  # fmt: skip
COLVILLE_B = -40, -2, -0.25, -4, -4, -1, -40, -60, 5, 1
COLVILLE_D, COLVILLE_E = (4, 8, 10, 6, 2), (-15, -27, -36, -18, -12)


def colville(*x):
    """After HS 86, which is MCPLIB's colvnlp."""
    f = dot(x, [dot(c, x) for c in COLVILLE_C]) + dot(COLVILLE_D, [z**3 for z in x])
    return (
        f + dot(COLVILLE_E, x),
        [dot(a, x) - b for a, b in zip(COLVILLE_A, COLVILLE_B, strict=True)],
        [],
    )


def colville_dual(*z):
    """After HS 117, which is MCPLIB's colvdual."""
    y, x = z[:10], z[10:]
    cx, ay = [dot(c, x) for c in COLVILLE_C], [dot(a, y) for a in zip(*COLVILLE_A, strict=True)]
    g = [2 * cx[j] + 3 * COLVILLE_D[j] * x[j] ** 2 + COLVILLE_E[j] - ay[j] for j in range(5)]
    return dot(x, cx) + 2 * dot(COLVILLE_D, [v**3 for v in x]) - dot(COLVILLE_B, y), g, []


def hs7(a, b):
    return log(1 + a**2) - b, [], [(1 + a**2) ** 2 + b**2 - 4]


def hs26(a, b, c):
    return (a - b) ** 2 + (b - c) ** 4, [], [(1 + b**2) * a + c**4 - 3]


def hs38(a, b, c, d):
    valleys = 100 * (b - a**2) ** 2 + (1 - a) ** 2 + 90 * (d - c**2) ** 2 + (1 - c) ** 2
    return valleys + 10.1 * ((b - 1) ** 2 + (d - 1) ** 2) + 19.8 * (b - 1) * (d - 1), [], []


def hs39(a, b, c, d):
    return -a, [], [b - a**3 - c**2, a**2 - b - d**2]


def hs43(a, b, c, d):
    g = [
        8 - a**2 - b**2 - c**2 - d**2 - a + b - c + d,
        10 - a**2 - 2 * b**2 - c**2 - 2 * d**2 + a + d,
        5 - 2 * a**2 - b**2 - c**2 - 2 * a + b + d,
    ]
    return a**2 + b**2 + 2 * c**2 + d**2 - 5 * a - 5 * b - 21 * c + 7 * d, g, []


def hs64(a, b, c):
    return (
        5 * a + 5e4 / a + 20 * b + 72e3 / b + 10 * c + 144e3 / c,
        [1 - 4 / a - 32 / b - 120 / c],
        [],
    )


def hs71(a, b, c, d):
    return a * d * (a + b + c) + c, [a * b * c * d - 25], [a**2 + b**2 + c**2 + d**2 - 40]


def hs80(a, b, c, d, e):
    h = [a**2 + b**2 + c**2 + d**2 + e**2 - 10, b * c - 5 * d * e, a**3 + b**3 + 1]
    return exp(a * b * c * d * e), [], h


def hs100(a, b, c, d, e, u, v):
    f = (a - 10) ** 2 + 5 * (b - 12) ** 2 + c**4 + 3 * (d - 11) ** 2 + 10 * e**6 + 7 * u**2 + v**4
    g = [
        127 - 2 * a**2 - 3 * b**4 - c - 4 * d**2 - 5 * e,
        282 - 7 * a - 3 * b - 10 * c**2 - d + e,
        196 - 23 * a - b**2 - 6 * u**2 + 8 * v,
        3 * a * b - 4 * a**2 - b**2 - 2 * c**2 - 5 * u + 11 * v,
    ]
    return f - 4 * u * v - 10 * u - 8 * v, g, []


def hs112(*x):
    """A chemical equilibrium, whose logarithms have no value on the boundary."""
    c = -6.089, -17.164, -34.054, -5.914, -24.721, -14.986, -24.1, -10.708, -26.662, -22.179
    atoms = (
        [1, 2, 2, 0, 0, 1, 0, 0, 0, 1],
        [0, 0, 0, 1, 2, 1, 1, 0, 0, 0],
        [0, 0, 1, 0, 0, 0, 1, 1, 2, 1],
    )
    h = [dot(a, x) - b for a, b in zip(atoms, (2, 1, 1), strict=True)]
    return dot(x, [k + log(z / sum(x)) for k, z in zip(c, x, strict=True)]), [], h


# MCPLIB's nash, after Harker (1988), with the data of its AMPL version.
NASH = (5, 3, 8, 5, 1, 3, 7, 4, 6, 3), (1.2, 1, 0.9, 0.6, 1.5, 1, 0.7, 1.1, 0.95, 0.75), 10, 1.2
PUBLISHED = {
    "nash": Case(partial(cournot, *NASH), (10, (7, 4, 3, 1, 18, 4, 1, 6, 3, 2))),
    "watson": Case(partial(mcp, watson, [1] * 5), answers=((0, 0, 1, 2, 3),)),
    "yamashita-fukushima": Case(partial(mcp, lambda z: [(z - 1) ** 3 - 1], [1]), answers=([2],)),
    "newton-cycle": Case(partial(mcp, lambda z: [atan(z - 10)], [0], spelling=3), answers=([10],)),
    "mathiesen-shifted": Case(partial(mcp, mathiesen_shifted, [1] * 4, spelling=1)),
    "mathiesen-numeraire": Case(
        partial(mcp, lambda y, p, r: np.delete(mathiesen(y, 1, p, r, 0.9, 5, 3), 1), [1] * 3)
    ),
    "scarf-exchange": Case(partial(exchange, 10, (2, 1.3, 3, 0.2, 0.6), 1)),
    "exchange-in-millions": Case(partial(exchange, 6, (0.5, 4, 8), 11, 1e6, numeraire=True)),
    "scarf-cycle": Case(partial(mcp, scarf_cycle, [0.7, 0.2, 0.1], [0, 0, -INF])),
    "kehoe": Case(kehoe),
    "hansen": Case(hansen),
    "shoven-whalley": Case(shoven_whalley),
    "shoven-whalley-in-millions": Case(partial(shoven_whalley, 1e6)),
    "transport-in-millions": Case(partial(transport, 1e4), answers=((0.225, 0.153, 0.126),)),
    "logit-prices": Case(logit_prices),
    "spatial-prices": Case(spatial_prices),
    "ring-road": Case(ring_road),
    "bridges": Case(bridges),
    "lubrication": Case(lubrication),
    "growth": Case(partial(kkt, growth, [1] * 40, 0)),
    "contest": Case(partial(mcp, contest, [1] * 8, spelling=2)),
    "pipes": Case(partial(mcp, pipes, [0] * 8, -INF)),
    "bratu-ceiling": Case(partial(bratu, 8, 8, 0, 1)),
    "degenerate-chain": Case(
        partial(mcp, planted(chain, [0, 1, 2, 0, 2] * 4, [0, 0, -1, 1, 0] * 4), [1] * 20, 0, 2, 3),
        answers=([0, 1, 2, 0, 2] * 4,),
    ),
    "kinks": Case(partial(mcp, planted(kinks, [2, -1, 0], [0, 0, 1]), [1] * 3, [-INF, -INF, 0])),
    "powell-singular": Case(partial(mcp, powell_singular, [3, -1, 0, 1], -INF)),
    "colville": Case(partial(kkt, colville, [0, 0, 0, 0, 1], 0)),
    "colville-dual": Case(partial(kkt, colville_dual, [0.001] * 6 + [60] + [0.001] * 8, 0)),
    "hs7": Case(partial(kkt, hs7, [2, 2])),
    "hs26": Case(partial(kkt, hs26, [-2.6, 2, 2])),
    "hs38": Case(partial(kkt, hs38, [-3, -1, -3, -1], -10, 10)),
    "hs39": Case(partial(kkt, hs39, [2] * 4)),
    "hs43": Case(partial(kkt, hs43, [0] * 4, spelling=1)),
    "hs64": Case(partial(kkt, hs64, [1] * 3, 1e-5)),
    "hs71": Case(partial(kkt, hs71, [1, 5, 5, 1], 1, 5, 3)),
    "hs80": Case(
        partial(kkt, hs80, [-2, 2, 2, -1, -1], [-2.3] * 2 + [-3.2] * 3, [2.3] * 2 + [3.2] * 3)
    ),
    "hs100": Case(partial(kkt, hs100, [1, 2, 0, 4, 0, 1, 1], spelling=2)),
    "hs112": Case(partial(kkt, hs112, [0.1] * 10, 0)),
}


def diodes(a, b, c):
    """The voltages in a ladder of resistors and diodes, fed with 12 V."""
    leak = [1e-9 * (exp(v / 0.05) - 1) for v in (a - b, b, c)]
    return [(a - 12) / 10 + leak[0], leak[1] - leak[0] + (b - c) / 5, leak[2] + (c - b) / 5]


def permits(a, b, c, price, tax):
    """Three plants with limits, an isoelastic demand in millions, and a cap on emissions."""
    plants = zip((a, b, c), (0.2, 0.35, 0.6), (1, 0.4, 0), strict=True)
    rows = [cost * (1 + (q / 4e6) ** 3) + dirt * tax - price for q, cost, dirt in plants]
    return [*rows, a + b + c - 6e6 * price**-0.4, 2.5e6 - a - 0.4 * b]


def hs5(a, b):
    return sin(a + b) + (a - b) ** 2 - 1.5 * a + 2.5 * b + 1, [], []


def hs34(a, b, c):
    return -a, [b - exp(a), c - exp(b)], []


def hs65(a, b, c):
    return (a - b) ** 2 + (a + b - 10) ** 2 / 9 + (c - 5) ** 2, [48 - a**2 - b**2 - c**2], []


def hs77(a, b, c, d, e):
    f = (a - 1) ** 2 + (a - b) ** 2 + (c - 1) ** 2 + (d - 1) ** 4 + (e - 1) ** 6
    return f, [], [a**2 * d + sin(d - e) - 8**0.5, b + c**4 * d**2 - 8 - 2**0.5]


def hs110(*x):
    return sum(log(z - 2) ** 2 + log(10 - z) ** 2 for z in x) - math.prod(x) ** 0.2, [], []


def waves(*x):
    return [
        4 * z + cos(3 * x[i - 1]) - abs(z) + atan(x[i - 2]) ** 3 - i + 4 for i, z in enumerate(x)
    ]


HELD_OUT = {
    "diodes": Case(partial(mcp, diodes, [0] * 3, -INF)),
    "permits": Case(partial(mcp, permits, [1e6] * 3 + [1, 0], 0, [5e6, 4e6, 3e6, INF, INF], 3)),
    "waves": Case(partial(mcp, waves, [0] * 10, -INF)),
    "large-hansen": Case(partial(hansen, 20, 45, 31)),
    "stiff-exchange": Case(partial(exchange, 15, (0.15, 0.3, 6, 12), 41, 1e3)),
    "spatial-in-millions": Case(partial(spatial_prices, 6, 7, 51, 1e6)),
    "hs5": Case(partial(kkt, hs5, [0, 0], [-1.5, -3], [4, 3])),
    "hs34": Case(partial(kkt, hs34, [0, 1.05, 2.9], 0, [100, 100, 10], 1)),
    "hs65": Case(partial(kkt, hs65, [-5, 5, 0], [-4.5, -4.5, -5], [4.5, 4.5, 5])),
    "hs77": Case(partial(kkt, hs77, [2] * 5)),
    "hs110": Case(partial(kkt, hs110, [9] * 10, 2.001, 9.999, 3)),
}


def attempt(case, start):
    """Return "solved", "false claim" or why it failed, and the seconds that it took."""
    m, began = case.at(start), time.process_time()
    try:
        results = pyo.SolverFactory("pysave").solve(m, time_limit=TIME_LIMIT)
    except Exception as error:  # one crash should not hide the other runs
        return f"{type(error).__name__}: {error}", time.process_time() - began
    seconds = time.process_time() - began
    if not pyo.check_optimal_termination(results):
        return f"{results.solver.termination_condition}: {results.solver.message}", seconds
    return "solved" if not faults(m) and case.agrees(m) else "false claim", seconds


def main(arguments):
    logging.getLogger("pyomo").setLevel(logging.CRITICAL)
    cases = HELD_OUT if "held-out" in arguments else REFERENCE | PUBLISHED
    further = [None, *(f"random {seed}" for seed in range(RANDOM_STARTS))]
    outcomes, total = [], 0
    for name in [name for name in arguments if name != "held-out"] or cases:
        for start in dict.fromkeys(["own", *cases[name].starts, *further]):
            outcome, seconds = attempt(cases[name], start)
            outcomes.append(outcome)
            total += seconds
            if outcome != "solved" or seconds > SLOW:
                print(f"{name} from {start}, {seconds:.1f} s: {outcome[:110]}", flush=True)
    solved, false = outcomes.count("solved"), outcomes.count("false claim")
    share = f"{solved} of {len(outcomes)} runs solved ({solved / len(outcomes):.1%})"
    print(f"{share} in {total:.1f} s, with {false} false claims")


if __name__ == "__main__":
    main(sys.argv[1:])
