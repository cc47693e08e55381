"""An equilibrated copy of a modified model, which a solver may restate as it likes.

A solver's tolerances are absolute, and the user's units are arbitrary. So the copy has the
variables vⱼ/uⱼ, the constraints cᵢ/rᵢ and the objective f/s, where

- uⱼ is the problem's unit of x for a variable that stands for an xⱼ. A constraint Σ aₖvₖ passes
  units on to its other variables, as uⱼ = maxₖ |aₖ|uₖ / |aⱼ| over those that have one;
- rᵢ = maxⱼ |aᵢⱼ|uⱼ for a linear constraint, and a finite difference for a nonlinear one;
- |s| is the median absolute deviation of f at a few random points, and s < 0 if f is maximised.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap
from pyomo.common.modeling import unique_component_name
from pyomo.core.expr import ExpressionReplacementVisitor, identify_variables
from pyomo.repn import generate_standard_repn

from pysave._errors import InputError
from pysave.bridge._circuit import Circuit
from pysave.bridge._components import active, load_values
from pysave.bridge._walk import Takes, graph_of
from pysave.formulations._algebra import named, values
from pysave.formulations._formulation import Trait
from pysave.formulations._pairs import take_pairs
from pysave.formulations._parts import Part, parts_of
from pysave.linalg._matrices import Array

_PROBES = 7  # points at which the objective shows how much it varies
_PASSES = 10  # along chains of constraints, which hand on the units of x


class ScaledCopy:
    """The equilibrated model, and the maps between its variables and rows and the user's.

    Attributes
    ----------
    variables, units, originals
        Each variable times its unit is the user's. Those that the copy added come last.
    row_units, original_rows
        For each constraint, what it was divided by, and the user's constraint that it copies.
    added
        The block of all that the copy adds to the model.
    kinks
        The argument in units near 1, the smoothed Expression, and the unit of both.
    pairs
        The two sides of each complementarity condition, which the copy no longer states.
    """

    def __init__(self, model: Any, rng: np.random.Generator) -> None:
        if model.parent_block() is not None:
            raise InputError(f"{model.name} is a block of another model. Give the whole model.")
        self.model = copy = model.clone()
        self.originals, self.variables = _variables(model), _variables(copy)
        self.original_rows = ComponentMap(
            zip(active(copy, pyo.Constraint), active(model, pyo.Constraint), strict=True)
        )
        self.parts = parts_of(copy)
        self.x_units = [_x_unit(part) for part in self.parts]
        for part in self.parts:
            part.release()
        pairs = take_pairs(copy)
        known = set(map(id, self.variables))
        self.variables += [v for v in _variables(copy) if id(v) not in known]
        units = self._units()
        self.units = np.array([units[id(v)] for v in self.variables])

        copy.add_component(unique_component_name(copy, "pysave"), added := pyo.Block())
        kinks = [(k, u) for p, u in zip(self.parts, self.x_units, strict=True) for k in p.kinks]
        added.arguments = named([kink.argument / unit for kink, unit in kinks])
        added.sides = named([pair.expression / _size(pair.expression, units) for pair in pairs])
        self.added = added
        self.kinks = [(added.arguments[k], kink.smoothed, u) for k, (kink, u) in enumerate(kinks)]
        self.pairs = [pair._replace(expression=added.sides[k]) for k, pair in enumerate(pairs)]
        self.row_units = ComponentMap(
            (c, _size(c.body, units)) for c in active(copy, pyo.Constraint)
        )
        if not active(copy, pyo.Objective):
            added.objective = pyo.Objective(expr=sum(part.loss for part in self.parts))
        self._substitute()
        self.objective = active(copy, pyo.Objective)[0]
        self.unit = 1.0  # of the objective, and negative if that is maximised
        self.rescale(self._variation(rng))

    def rescale(self, unit: float) -> None:
        """Divide the objective by the unit, and have it minimised."""
        unit *= float(self.objective.sense)
        self.objective.set_value(self.objective.expr / unit)
        self.objective.sense, self.unit = pyo.minimize, self.unit * unit

    def smooth(self, mu: float) -> None:
        """Set every block's smoothing parameter, given for an x near 1."""
        for part, unit in zip(self.parts, self.x_units, strict=True):
            if part.mu is not None:
                part.mu.set_value(mu * unit**2)

    def point(self) -> Array:
        return values(self.variables)

    def move(self, point: Array) -> None:
        """Give the free variables these values, as far as their bounds allow."""
        for v, number in zip(self.variables, point.tolist(), strict=True):
            if not v.fixed:
                v.set_value(_natural(v, number), skip_validation=True)

    def store(self) -> None:
        """Load the copy's point into the user's variables."""
        for v, number in zip(self.originals, (self.point() * self.units).tolist(), strict=False):
            if not v.fixed:
                v.set_value(number, skip_validation=True)
        for v, own, unit in zip(self.originals, self.variables, self.units, strict=False):
            for theirs, ours in zip(v.bounds, own.bounds, strict=True):
                if not v.fixed and ours is not None and own.value == ours == theirs / unit:
                    v.set_value(theirs, skip_validation=True)  # which rounding may have missed

    def fetch(self) -> None:
        """Load the user's point into the copy."""
        point, count = self.point(), len(self.originals)
        point[:count] = values(self.originals) / self.units[:count]
        self.move(point)

    def _units(self) -> dict[int, float]:
        """Return each variable's unit: that of x, or one that constraints hand on, or its size."""
        units = {id(v): 1.0 for v in self.variables if not v.is_continuous()}
        linear = [
            (part, unit)
            for part, unit in zip(self.parts, self.x_units, strict=True)
            if not part.recipe.formulation.has(Trait.NONLINEAR)  # whose unknowns keep their sizes
        ]
        for part, unit in linear:
            for xi in part.x:
                for v, a in _terms(xi):
                    units.setdefault(id(v), unit / a)
            for name in part.recipe.formulation.squares:
                square = (unit * part.recipe.instance.normalised().row_unit) ** 2
                units |= {id(v): square for v in getattr(part.block, name, {}).values()}
        rows = [(_terms(c.body), c) for c in active(self.model, pyo.Constraint)]
        for _ in range(_PASSES):
            before = len(units)
            for terms, _ in rows:
                sizes = [a * units[id(v)] for v, a in terms if id(v) in units and v.is_continuous()]
                size = max(sizes, default=0)
                for v, a in terms if size else ():
                    units.setdefault(id(v), size / a)
            if len(units) == before:
                break
        for part, unit in linear:
            for name in part.recipe.formulation.rows:
                for row in part.block.component(name).values():
                    for v in identify_variables(row.expr) if not part.kinks else ():
                        units.setdefault(id(v), unit)
        for v in self.variables:
            units.setdefault(id(v), abs(v.value or 0) or 1.0)
        return units

    def _substitute(self) -> None:
        """Write uⱼvⱼ for each vⱼ, and divide each constraint by its unit."""
        scaled = {}
        for v, unit in zip(self.variables, self.units.tolist(), strict=True):
            if unit != 1:
                scaled[id(v)] = unit * v
                bounds = [None if side is None else side / unit for side in v.bounds]
                v.domain, v.bounds = pyo.Reals, tuple(bounds)
                if v.value is not None:
                    load_values([v], np.array([v.value / unit]))

        restated = ExpressionReplacementVisitor(
            scaled, descend_into_named_expressions=False, remove_named_expressions=False
        ).walk_expression
        for e in self.model.component_data_objects((pyo.Expression, pyo.Objective)):
            if e.expr is not None:
                e.set_value(restated(e.expr))
        for c, size in self.row_units.items():
            lower, body, upper = c.to_bounded_expression(True)
            lower, upper = (None if side is None else side / size for side in (lower, upper))
            body = restated(body) / size
            c.set_value((body, upper) if c.equality else (lower, body, upper))
        self.move(self.point())

    def _variation(self, rng: np.random.Generator) -> float:
        """Return the objective's median absolute deviation at random points, or 1 if that is 0."""
        start, points = self.point(), []
        self.smooth(0)
        graph = graph_of([self.objective.expr], [self.objective], [], Takes.ANYTHING)
        for _ in range(_PROBES):
            self.move(rng.standard_normal(start.size))
            points.append(values(graph.variables))
        self.move(start)
        seen = Circuit(graph)(np.array(points), np.empty((_PROBES, 0)))
        if not (seen := seen[np.isfinite(seen)]).size:
            return 1.0
        return float(np.median(np.abs(seen - np.median(seen)))) or 1.0


def _x_unit(part: Part) -> float:
    """Return the size of x. The data of a nonlinear problem do not tell it, so its start must."""
    if part.recipe.formulation.has(Trait.NONLINEAR):
        return float(np.abs(values(part.x)).mean()) or 1.0
    return part.recipe.instance.normalised().x_unit


def _variables(model: Any) -> list[Any]:
    """Return each variable once, though a Reference may repeat it."""
    return list({id(v): v for v in model.component_data_objects(pyo.Var)}.values())


def _natural(v: Any, number: float) -> float:
    lower, upper = v.bounds
    number = number if lower is None else max(number, lower)
    return number if upper is None else min(number, upper)


def _terms(expression: Any) -> list[tuple[Any, float]]:
    """Return the free variables, and the size of each one's coefficient. A nonlinear one has 1."""
    form = generate_standard_repn(expression, quadratic=False)
    linear: Iterable[tuple[Any, float]] = zip(form.linear_vars, form.linear_coefs, strict=True)
    return [(v, abs(a)) for v, a in linear if a] or [(v, 1.0) for v in form.nonlinear_vars]


def _size(expression: Any, units: dict[int, float]) -> float:
    """Return how much an expression changes when one of its variables moves by its unit."""
    form = generate_standard_repn(expression, quadratic=False)
    if form.is_linear():
        terms = zip(form.linear_vars, form.linear_coefs, strict=True)
        return float(max((abs(a) * units[id(v)] for v, a in terms), default=0)) or 1.0
    variables = [v for v in identify_variables(expression) if not v.fixed]
    start, seen = [v.value for v in variables], []
    for share in (-1.0, 0.5, 1.0):
        load_values(variables, np.array([_natural(v, share * units[id(v)]) for v in variables]))
        try:
            seen.append(float(pyo.value(expression, exception=False)))
        except (TypeError, ValueError, ArithmeticError):
            continue
    for v, number in zip(variables, start, strict=True):
        v.set_value(number, skip_validation=True)
    changes = np.abs(np.diff(seen))
    return float(min(changes[np.isfinite(changes) & (changes > 0)], default=1.0))
