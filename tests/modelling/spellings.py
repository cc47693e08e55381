"""Random monotone models in every documented spelling, whose answers are judged on arrays.

``python -m tests.modelling.spellings 5000`` runs that many, and prints the seeds that fail. A
second number is the first seed, and a third, 1, adds nonlinear terms.
"""

import sys
from collections import Counter

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity, complements

import pysave

INF = float("inf")
FAR = 50.0, 1e9, 1e20, 1e30, INF, INF  # bounds that are never reached
ROUNDING = 1e-8  # with the allowed error of 1e-6, a row may miss by 1e-14 of its terms

# Increasing functions of e, with t near the solution and `far` out of reach. Each is written once
# for Pyomo and for numbers, which bring their own max and min.
KINKS = (
    lambda e, t, far, most, least: most(e - t, 0),
    lambda e, t, far, most, least: least(t, e),
    lambda e, t, far, most, least: least(far, e),
    lambda e, t, far, most, least: most(e, -far),
    lambda e, t, far, most, least: abs(e - t) + e,
    lambda e, t, far, most, least: most(least(e, t + 1), t - 1),
    lambda e, t, far, most, least: least(least(e, far), t),
)

# Increasing, smooth and defined everywhere. They take the functions of Pyomo or of NumPy.
CURVES = (
    lambda e, t, f: (e - t) ** 3 / 8,
    lambda e, t, f: f.exp(e / 2 - t / 4),
    lambda e, t, f: f.tanh(e - t),
    lambda e, t, f: e / f.sqrt(1 + e * e),
    lambda e, t, f: (e - t) * abs(e - t),
    lambda e, t, f: f.log(1 + 2 ** (e - t)),
    lambda e, t, f: e + f.sin(e) * f.cos(t),
)


def _curve(curve):
    return lambda e, t, far, most, least: curve(e, t, np if most is max else pyo)


class Case:
    """The problem lower ≤ z ≤ upper ⊥ Mz + q + kinks, and a Pyomo model of it.

    Its last unknowns are the multipliers of rows a·z ≤ cap. All data are dyadic, and so exact,
    unless the case is `curved`. Then it has nonlinear terms too.
    """

    def __init__(self, seed, curved=False):
        self.rng, self.curved = np.random.default_rng(seed), curved
        self._draw()
        self._write()

    def error(self):
        """Return the natural residual at the model's values, which may lie at a huge bound."""
        z = np.array([pyo.value(e) for e in self.z])
        w = self._rows(z) + self.q
        errors = np.abs(np.clip(w, z - self.upper, z - self.lower))
        return (errors / (1 + ROUNDING * np.abs(self.M) @ np.abs(z))).max()

    def _rows(self, z):
        return self.M @ z + sum(a * kink(a @ z, *data, max, min) for a, kink, data in self.kinks)

    def _draw(self):
        rng = self.rng
        self.n, caps = int(rng.integers(1, 6)), int(rng.integers(3))
        n, size = self.n, self.n + caps
        self.is_strong = rng.random() < 0.7
        G, S = rng.integers(-2, 3, (2, n, n)) * (rng.random((2, n, n)) < 0.6)
        A = rng.integers(-2, 3, (caps, n))
        inner = G @ G.T / 2 + S - S.T + self.is_strong * np.eye(n)
        self.M = np.block([[inner, A.T], [-A, np.zeros((caps, caps))]])
        self.kinks = []
        for _ in range(rng.choice([0, 0, 1, 2])):
            a = np.eye(size)[rng.integers(n)]
            a[rng.integers(n)] += self._chance(0.3)
            self.kinks.append((a, self._one(*KINKS), (self._number(), self._one(*FAR))))
        for _ in range(rng.integers(1, 4) if self.curved else 0):
            a = np.eye(size)[rng.integers(n)]
            a[rng.integers(n)] += self._chance(0.3)
            self.kinks.append((a, _curve(self._one(*CURVES)), (self._number(), INF)))
        self.planted = np.array([self._number() for _ in range(size)])
        self.lower, self.upper, w = np.full(size, -INF), np.full(size, INF), np.zeros(size)
        self.ends = [self._one("", "l", "l", "u", "lu", "lu") for _ in range(n)] + ["l"] * caps
        for i in range(n):
            reached = self._one("", *self.ends[i])
            for end, bounds, sign in (("l", self.lower, 1), ("u", self.upper, -1)):
                if end == reached:
                    bounds[i], w[i] = self.planted[i], sign * self._one(0, 0.5, 2, 7)
                elif end in self.ends[i]:
                    bounds[i] = self.planted[i] - sign * self._one(1, 2.5, *FAR)
        for i in range(n, size):
            binds = self._chance(0.4)
            self.lower[i], self.planted[i] = 0, abs(self.planted[i]) * binds
            w[i] = 0 if binds else self._one(1, *FAR)
        self.q = w - self._rows(self.planted)

    def _write(self):
        m = self.model = pyo.ConcreteModel()
        m.part = pyo.Block([1, 2])
        m.part[1].inner, m.off = pyo.Block(), pyo.Block()
        self._blocks, self._count = (m, m, m.part[2], m.part[1].inner), 0
        size = self.q.size
        indexed = self._add(pyo.Var(range(size)))
        self.x = [indexed[i] if self._chance(0.6) else self._add(pyo.Var()) for i in range(size)]
        self.z = list(self.x)
        if self.n > 1 and self._chance(0.15):  # a pair that has no variable of its own
            self.z[0] = self._named(self.x[0] + self.x[1] / 2)
        elif (
            self.n > 1 and self.is_strong and size == self.n and self.ends[0] and self._chance(0.3)
        ):
            self.x[0].fix(self.planted[0].item())  # as a numeraire is
        for x in self.x:
            if not x.fixed and self._chance(0.3):
                x.value = self._number()
        m.off.row = pyo.Constraint(expr=self.x[0] ** 2 == -1)
        m.off.deactivate()
        m.revenue = pyo.Expression(expr=self.x[0] * self.x[-1])
        kinks = [
            self._named(kink(self._dot(a), *map(self._data, data), pysave.maximum, pysave.minimum))
            for a, kink, data in self.kinks
        ]
        for i in self.rng.permutation(size):
            terms = [
                a[i].item() * e for (a, _, _), e in zip(self.kinks, kinks, strict=True) if a[i]
            ]
            # The zero keeps a variable in each row, and the row from being a bare variable.
            zero = self._add(pyo.Param(initialize=0, mutable=True))
            left = self._named(self._dot(self.M[i]) + sum(terms) + zero * self.z[i])
            self._state(i, left, self._data(-self.q[i]))

    def _state(self, i, left, right):
        """State the condition of z[i], whose row is left − right."""
        z, ends, is_bare = self.z[i], self.ends[i], self.z[i] is self.x[i]
        lower, upper, row = self.lower[i].item(), self.upper[i].item(), self._named(left - right)
        if is_bare and self._chance(0.3):  # the variable's own bounds
            z.bounds = [
                self._data(bound, variable=False) if end in ends else None
                for end, bound in (("l", lower), ("u", upper))
            ]
            if lower == 0 and self._chance(0.5):
                z.domain, z.lb = pyo.NonNegativeReals, None
            sides = z, row
            if len(ends) == 1 and (lower, upper) != (-INF, INF) and self._chance(0.5):
                sides = z, self._at_least(*((left, right) if ends == "l" else (right, left)))
        elif not ends:
            equality = self._one(left == right, row == 0, right == left, (0, row, 0))
            if isinstance(equality, tuple) or self._chance(0.6):
                self._add(pyo.Constraint(expr=equality))
                return
            sides = equality, z
        else:
            sides = self._bounded(i, left, right, row)
            if is_bare and self._chance(0.2):  # bounds of its own that add nothing
                z.bounds = lower - self._one(0, 1), upper + self._one(0, 1)
        self._add(Complementarity(expr=complements(*sides[:: self._one(1, -1)])))

    def _bounded(self, i, left, right, row):
        z, ends = self.z[i], self.ends[i]
        slope, shift = self._one((1, 0), (1, 0), (2, 1), (0.5, -3))
        body = self._named(slope * z + shift)
        low, high = (
            self._data(slope * bound + shift, variable=not self.x[i].fixed)
            for bound in (self.lower[i], self.upper[i])
        )
        if ends == "lu" or self._chance(0.15):
            low, high = (self._data(pyo.value(end), variable=False) for end in (low, high))
            if self._chance(0.3):
                return pyo.inequality(-high, -body, -low), -row
            return pyo.inequality(low, body, high), row
        bound = body >= low if ends == "l" else body <= high
        if self._chance(0.3):
            return bound, row
        if self._chance(0.5):
            bound = self._at_least(*((body, low) if ends == "l" else (high, body)))
        return bound, self._at_least(*((left, right) if ends == "l" else (right, left)))

    def _at_least(self, a, b):
        return self._one(a >= b, -a <= -b, self._named(a - b) >= 0, 2 * (b - a) <= 0)

    def _dot(self, weights):
        return sum(self._data(a) * z for a, z in zip(weights, self.z, strict=True) if a)

    def _data(self, value, variable=True):
        """Return the number as itself, as a Param, as an Expression, or as a fixed variable."""
        value, kind = float(value), self.rng.integers(6 if variable else 4)
        if kind == 0 and abs(value) < INF:
            return value
        if kind == 5 and abs(value) < INF:
            (fixed := self._add(pyo.Var())).fix(value)
            return fixed
        half = kind == 3
        param = self._add(pyo.Param(initialize=value / 2 if half else value, mutable=True))
        return 2 * param if half else self._add(pyo.Expression(expr=param)) if kind == 4 else param

    def _named(self, expression):
        while self._chance(0.3):
            expression = self._add(pyo.Expression(expr=expression))
        return expression

    def _add(self, component):
        self._count += 1
        self._one(*self._blocks).add_component(f"c{self._count}", component)
        return component

    def _number(self):
        return int(self.rng.integers(-12, 13)) / 4

    def _chance(self, probability):
        return self.rng.random() < probability

    def _one(self, *choices):
        return choices[self.rng.integers(len(choices))]


def verdict(seed, curved=False):
    """Return "right", or what went wrong."""
    case = Case(seed, curved)
    results = pyo.SolverFactory("pysave").solve(case.model)
    if not pyo.check_optimal_termination(results):
        return f"unsolved: {results.solver.message}"
    return "right" if case.error() < 1e-6 else f"wrong: off by {case.error():.3g}"


def main(count=5000, first=0, curved=False):
    counts = Counter()
    for seed in range(first, first + count):
        try:
            found = verdict(seed, curved)
        except Exception as error:
            found = f"{type(error).__name__}: {error}"
        counts[found.partition(":")[0]] += 1
        if found != "right":
            print(seed, found, flush=True)
    print(dict(counts))
    return counts["right"] != count


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
