"""Ipopt on a changed model: the path in μ, exact steps on the kinks, and further starts.

A kink t = |a| is the pair 0 ≤ t + a ⊥ t − a ≥ 0. Holding one side of each pair at 0 leaves a smooth
piece of the model, and holding only some leaves a relaxation, on which the search branches.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pysave._work import Interrupted
from pysave.bridge import _program as ipopt
from pysave.bridge._components import active
from pysave.bridge._program import Program, Run, Sides
from pysave.checks._outcome import Stop
from pysave.checks._tolerances import GAP
from pysave.formulations._algebra import constraints, smoothing, values, variables
from pysave.linalg._matrices import Array
from pysave.solvers._ipopt import DIVERGED, MU_PATH, STOPS, budgeted, stage
from pysave.solvers._request import Request
from pysave.solvers.modified._copy import Copy

# All in units near 1.
_TIGHT = {"bound_relax_factor": 1e-11}  # not 0, since a piece may have no interior
_PIECE = {"mu_strategy": "adaptive", **_TIGHT}
_DUST = 1e-10  # what that slack leaves of a 0
_PIECE_TOL, _NODE_TOL, _EXACT_TOL = 1e-11, 1e-7, 1e-15  # of a piece, a relaxation, a last step
_PIECE_STAGES, _EXACT_STEPS = 6, 4  # a piece gets a path's sixth; Newton's method needs few steps
_ACTIVE = 1e-5  # an interior point stays about √tol from a bound that has no multiplier
_SLOPE = 1e-7  # a smaller multiplier is noise
_NOISE = 1e-13  # a smaller change of the objective is rounding
_ZERO = 1e-20  # a smaller loss is that of a root
_NUDGE = 1e-2  # far enough for Ipopt to leave a saddle
_WIDEST = 1e4  # times the point: a relaxation's cap on a pair, along which it might run off
_FLIPS = 50  # rounds of crossing kinks; each lowers the objective
_SINGLE_FLIPS = 12  # kinks that a round tries one by one, if crossing them all does not help
_STARTS, _NODES = 3, 200  # further starts, and relaxations: all orthants of six kinks and more
_NODES_PER_START = 5  # a start costs about as much as this many relaxations
_WORK = 1e5  # nodes times derivatives, so that a large model gets few


@dataclass(frozen=True)
class Point:
    x: Array  # of the variables of the exact program
    value: float
    violation: float
    feasible: bool
    run: Run
    is_minimum: bool = False

    def beats(self, other: "Point") -> bool:
        if self.feasible and other.feasible:
            return self.value < other.value - 0.1 * GAP * abs(other.value) - _NOISE
        return self.feasible or (not other.feasible and self.violation < other.violation)


class Search:
    """Making one restates the copy. Its integers and SOS sets must have been settled."""

    def __init__(self, copy: Copy, request: Request, rng: np.random.Generator) -> None:
        self.copy, self.request, self.rng = copy, request, rng
        self.options, self.budget = budgeted(request)
        self.iterations, self.stop = 0, Stop.CONVERGED
        self.history: list[tuple[float, float, float]] = []
        work = copy.work
        work.mu = smoothing(0)
        work.signs = constraints([e >= 0 for _, _, e in copy.pairs])
        work.products = constraints([v * e <= work.mu for _, v, e in copy.pairs])
        self._mus = [part.mu for part in copy.parts if part.mu is not None]
        self._smooth = Program(copy.model, self._mus)

        work.del_component("signs")
        work.del_component("products")
        work.t = variables(np.zeros(len(copy.kinks)))
        sides = [(v, e) for _, v, e in copy.pairs]
        for t, (argument, smoothed, unit) in zip(work.t.values(), copy.kinks, strict=True):
            smoothed.set_value(unit * t)
            sides.append((t + argument, t - argument))
        work.pairs = constraints([side >= 0 for pair in sides for side in pair])
        self.exact = Program(copy.model, self._mus)
        place = ComponentMap((c, k) for k, c in enumerate(self.exact.constraints))
        self._pairs = np.array([place[c] for c in work.pairs.values()], int).reshape(-1, 2)
        self._sides = self.exact.sides()

    def path(self, mus: tuple[float, ...] = MU_PATH) -> Point:
        """Follow μ down from the copy's values."""
        for mu in mus if self._mus or self.copy.pairs else mus[-1:]:
            self.copy.smooth(mu)
            self.copy.work.mu = mu
            tol = _PIECE_TOL if mu == mus[-1] else None
            run = self._run(self._smooth, stage(mu, tol, len(mus), np.inf) | _TIGHT)
            unit, x_unit = self.copy.unit, self.copy.x_units[0]
            self.history += [
                (f * unit, g * abs(unit) / x_unit, mu * x_unit**2) for f, g in run.history
            ]
            if np.abs(run.x).max(initial=0) < DIVERGED:
                self._smooth.load(run.x)
        return self.here(run)

    def here(self, run: Run) -> Point:
        """Return the copy's values as a point, with the exact |a| at each kink."""
        self.copy.move(self.copy.point())
        for t, (argument, _, _) in zip(self.copy.work.t.values(), self.copy.kinks, strict=True):
            t.value = abs(pyo.value(argument))
        return self._point(values(self.exact.variables), run)

    def finish(self, point: Point) -> Point:
        """Solve the piece that holds the point, and cross kinks for as long as that helps."""
        held = self._held(point.x)
        best = self._piece(point.x, held)
        for _ in range(_FLIPS):
            if not self._converged(best):
                break
            slope = np.where(held, best.run.multipliers[self._pairs], 0).max(axis=1, initial=0)
            on_kink = self._pair_values(best.x).max(axis=1, initial=0) < _ACTIVE
            wanted = np.flatnonzero(on_kink & (slope > _SLOPE))
            steepest = wanted[np.argsort(-slope[wanted])[:_SINGLE_FLIPS], None]
            flips = [wanted, *steepest] if wanted.size > 1 else list(steepest)
            settled = wanted.size <= _SINGLE_FLIPS
            for flip in [*flips, None]:
                trial, start = held.copy(), best.x
                if flip is None:
                    start = start + _NUDGE * self.rng.standard_normal(start.size)
                else:
                    trial[flip] = ~held[flip]
                if (other := self._piece(start, trial)).beats(best):
                    best, held = other, trial
                    break
                if flip is not None and STOPS.get(other.run.code) is None:
                    settled = False  # a slope leads across this kink, and no run refutes it
            else:
                best = replace(best, is_minimum=settled and not self.stop.is_early)
                break
        best = self._on_bounds(best, held)
        return point if point.beats(best) and not best.is_minimum else best

    def through(self, point: Point, targets: list[tuple[Any, float]]) -> Point:
        """Return the best point at which these variables have these values, and finish from it."""
        self.exact.load(point.x)
        place = ComponentMap((v, k) for k, v in enumerate(self.exact.variables))
        lower, upper = (side.copy() for side in self.exact.box)
        for v, number in targets:
            if (k := place.get(v)) is not None:
                v.value = lower[k] = upper[k] = np.clip(number, lower[k], upper[k])
        sides = self._sides_of(self._held(self.here(point.run).x))
        defaults = stage(0, _PIECE_TOL, _PIECE_STAGES, np.inf) | _PIECE
        run = self._run(self.exact, defaults, box=(lower, upper), sides=sides)
        return self.finish(self._point(run.x, run))

    def is_done(self, best: Point, floor: float) -> bool:
        return self.stop.is_early or (best.feasible and best.value <= floor + _ZERO)

    def explore(self, best: Point, floor: float) -> Point:
        """Seek a better point from other starts, and by branching. None is below the floor."""
        tape = self.exact.tape
        size = tape.hessian_pattern.rows.size + tape.jacobian_pattern.rows.size
        nodes = int(min(_NODES, _WORK / (1 + size)))

        starts = min(_STARTS, nodes // _NODES_PER_START)
        stack = [np.zeros(self._pairs.shape, dtype=bool)] if self._pairs.size else []
        while stack and nodes and not self.is_done(best, floor):
            nodes -= 1
            node = self._piece(best.x, held := stack.pop(), _NODE_TOL)
            if node.run.code == ipopt.INFEASIBLE or (
                self._converged(replace(node, feasible=True))
                and best.feasible
                and node.value > best.value - GAP * abs(best.value) + _NODE_TOL
            ):
                continue
            gaps = np.where(held.any(axis=1), -1, self._pair_values(node.x).min(axis=1))
            if gaps.max() < _ACTIVE:
                if (other := self.finish(node)).beats(best):
                    best = other
                continue
            k = int(gaps.argmax())
            for side in np.argsort(-self._pair_values(node.x)[k]):
                stack.append(child := held.copy())
                child[k, side] = True
        for _ in range(starts):
            if self.is_done(best, floor):
                break
            reach = 1 + np.abs(best.x).max(initial=0) * best.feasible
            self.copy.move(reach * self.rng.standard_normal(len(self.copy.variables)))
            if (other := self.finish(self.path(MU_PATH[1:]))).beats(best):
                best = other
        return best

    def duals(self, point: Point) -> list[tuple[Any, float]]:
        """Return the objective's rate of change with the bound of each user's constraint."""
        copy = self.copy
        if not self._converged(point) or point.run.x.size != point.x.size:
            return []
        pairs = zip(self.exact.constraints, point.run.multipliers.tolist(), strict=False)
        return [
            (copy.stated[c], -y * copy.unit / copy.rows[c]) for c, y in pairs if c in copy.stated
        ]

    def most_broken(self, point: Point) -> str:
        k = int(self._violations(point.x).argmax())
        c = self.exact.constraints[k]
        return self.copy.stated[c].name if c in self.copy.stated else "complementarity"

    def _converged(self, point: Point) -> bool:
        return point.feasible and STOPS.get(point.run.code) is Stop.CONVERGED

    def _pair_values(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.exact.tape.values(x)[1:][self._pairs]

    def _held(self, x: Array) -> Array:
        first = np.less(*self._pair_values(x).T)
        return np.column_stack([first, ~first])

    def _sides_of(self, held: Array, reach: float = np.inf) -> Sides:
        lower, upper = (side.copy() for side in self._sides)
        upper[self._pairs[~held.any(axis=1)]] = reach
        upper[self._pairs[held]] = 0
        return lower, upper

    def _piece(self, start: Array, held: Array, tol: float = _PIECE_TOL) -> Point:
        self.exact.load(start)
        sides = self._sides_of(held, _WIDEST * (1 + np.abs(start).max(initial=0)))
        run = self._run(self.exact, stage(0, tol, _PIECE_STAGES, np.inf) | _PIECE, sides=sides)
        return self._point(run.x if np.abs(run.x).max(initial=0) < DIVERGED else start, run)

    def _on_bounds(self, point: Point, held: Array) -> Point:
        """Take Newton steps with the active bounds as equalities, which leaves no interior gap."""
        if not point.feasible:
            return point
        rows = self.exact.tape.values(point.x)[1:]
        box, sides = _closed(self.exact.box, point.x), _closed(self._sides_of(held), rows)
        self.exact.load(point.x)
        run = self._run(
            self.exact, stage(0, _EXACT_TOL, 1, _EXACT_STEPS) | _PIECE, box=box, sides=sides
        )
        exact = self._point(run.x, point.run)
        if not np.any(run.x != point.x):  # Ipopt refuses more active bounds than variables
            exact = self._point(np.where(np.abs(point.x) < _DUST, 0.0, point.x), point.run)
        if (
            exact.feasible
            and exact.value <= point.value + _PIECE_TOL * (1 + abs(point.value)) * 100
        ):
            return replace(exact, is_minimum=point.is_minimum)
        return point

    def _violations(self, x: Array) -> Array:
        rows, (lower, upper) = self.exact.tape.values(x)[1:], self._sides
        violations = np.maximum(np.maximum(lower - rows, rows - upper), 0) / (1 + np.abs(rows))
        violations[self._pairs[:, 0]] = np.abs(rows[self._pairs].min(axis=1))
        return np.nan_to_num(violations, nan=np.inf)

    def _point(self, x: Array, run: Run) -> Point:
        x, (lower, upper) = np.clip(x, *self.exact.box), self.exact.box
        self.exact.tape.set_parameters([mu.value for mu in self._mus])
        value = float(self.exact.tape.values(x)[0])
        violation = float(self._violations(x).max(initial=0))
        feasible = violation <= self.request.tol and np.isfinite(value) and (lower <= upper).all()
        return Point(x, value, violation, bool(feasible), run)

    def _run(self, program: Program, defaults: dict[str, Any], **bounds: Any) -> Run:
        left = 0 if self.stop.is_early else self.budget - self.iterations
        defaults["max_iter"] = int(min(defaults["max_iter"], left))
        try:
            run = program.solve(self.options, defaults, deadline=self.request.deadline, **bounds)
        except Interrupted as stopped:
            run, self.stop = stopped.finished, Stop.INTERRUPTED
        self.iterations += run.iterations
        if not self.stop.is_early:
            if STOPS.get(run.code) is Stop.TIME_LIMIT:
                self.stop = Stop.TIME_LIMIT
            elif run.code == ipopt.ITERATION_LIMIT and self.iterations >= self.budget:
                self.stop = Stop.ITERATION_LIMIT
        return run


def settle(model: Any) -> None:
    """Fix the integers, and the members of each SOS set that are 0, so that Ipopt can go on."""
    for sos in active(model, pyo.SOSConstraint):
        members = sorted(sos.get_variables(), key=lambda v: -abs(v.value or 0))
        for v in members[sos.level :]:
            v.fix(0, skip_validation=True)
        sos.deactivate()
    for v in active(model, pyo.Var):
        if not v.is_continuous():
            v.fix(round(v.value or 0), skip_validation=True)


def _closed(sides: Sides, at: Array) -> Sides:
    """Return the bounds, with those that are reached as equalities and the others left out."""
    lower, upper = sides
    nearest = np.where(at - lower <= upper - at, lower, upper)
    reached = np.abs(at - nearest) < _ACTIVE
    return np.where(reached, nearest, -np.inf), np.where(reached, nearest, np.inf)
