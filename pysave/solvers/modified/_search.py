"""Local and global search with Ipopt on a modified model, as a program with complementarity.

A kink t = |a| is the pair 0 ≤ t + a ⊥ t − a ≥ 0. With the model's own pairs, that gives the MPCC

    minimise f(v)  subject to the user's constraints and  0 ≤ Gᵢ(v) ⊥ Hᵢ(v) ≥ 0.

An active set says which of Gᵢ and Hᵢ is fixed at 0, in a Boolean array with one row for each pair.
With one side of every pair active, what remains is a smooth program, called a piece. With neither
side of some pairs active, it is a relaxation. A point is a local minimum of the MPCC exactly if it
is one of every piece that contains it.

`homotopy` comes near a stationary point [1], `polish` moves from piece to piece by the signs of
the multipliers [2], and `global_search` branches on the pairs [3] and tries other starts. Ipopt
solves each program only locally, so none of this proves a global minimum.

References
----------
[1] S. Scholtes, Convergence properties of a regularization scheme for mathematical programs with
    complementarity constraints, SIAM J. Optim. 11 (2001), 918–936.
[2] H. Scheel and S. Scholtes, Mathematical programs with complementarity constraints:
    stationarity, optimality, and sensitivity, Math. Oper. Res. 25 (2000), 1–22.
[3] J. F. Bard and J. T. Moore, A branch and bound algorithm for the bilevel programming problem,
    SIAM J. Sci. Stat. Comput. 11 (1990), 281–292.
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
from pysave.checks._tolerances import AIMED_GAP, GAP
from pysave.formulations._algebra import constraints, smoothing, values, variables
from pysave.formulations._formulation import Trait
from pysave.linalg._matrices import Array
from pysave.solvers._ipopt import DIVERGED, MU_PATH, STOPS, budgeted, stage
from pysave.solvers._request import Request
from pysave.solvers.modified._copy import ScaledCopy

# All in units near 1.
_TIGHT = {"bound_relax_factor": 1e-11}  # not 0, since a piece may have no interior
_PIECE = {"mu_strategy": "adaptive", **_TIGHT}
_ROUNDED_ZERO = 1e-10  # what that slack leaves of a 0
_PIECE_TOL, _NODE_TOL, _EXACT_TOL = 1e-11, 1e-7, 1e-15  # of a piece, a relaxation, a last step
_PIECE_STAGES, _EXACT_STEPS = 6, 4  # a piece gets a path's sixth; Newton's method needs few steps
_LAST_STEP_COST = 100 * _PIECE_TOL  # by which moving onto the bounds may raise the objective
_ACTIVE = 1e-5  # an interior point stays about √tol from a bound that has no multiplier
_SLOPE = 1e-7  # a smaller multiplier is noise
_NOISE = 1e-13  # a smaller change of the objective is rounding
_ZERO = 1e-20  # a smaller loss is that of a root
_PERTURBATION = 1e-2  # far enough for Ipopt to leave a saddle
_WIDEST = 1e4  # times the point: a relaxation's cap on a pair, along which it might run off
_EXCHANGES = 50  # moves to an adjacent piece; each lowers the objective
_SINGLE_EXCHANGES = 12  # pairs that are exchanged one by one, if all at once does not help
_STARTS, _NODES = 3, 200  # further starts, and relaxations: all orthants of six kinks and more
_NONLINEAR_NODES = 15  # since the relaxations of nonlinear rows are slow, and bound nothing
_NODES_PER_START = 5  # a start costs about as much as this many relaxations
_WORK = 1e5  # nodes times derivatives, so that a large model gets few


@dataclass(frozen=True)
class Candidate:
    """A point of the MPCC, with its objective and its largest violation, in units near 1."""

    x: Array  # of the variables of the exact program
    value: float
    violation: float
    feasible: bool
    run: Run  # the run of Ipopt whose multipliers belong to x
    is_minimum: bool = False  # whether `polish` found no way down from it

    def is_better_than(self, other: "Candidate") -> bool:
        """Compare by feasibility first, and then by the objective or else the violation."""
        if self.feasible and other.feasible:
            return self.value < other.value - AIMED_GAP * abs(other.value) - _NOISE
        return self.feasible or (not other.feasible and self.violation < other.violation)


class PieceSearch:
    """The two programs of a copy, and the iterations and time that all their runs share.

    One is smoothed by μ. The other, `exact`, has Gᵢ ≥ 0 and Hᵢ ≥ 0 as rows, so that a piece differs
    from it only in its bounds. Making them restates the copy, on which `fix_discrete` must have
    been called if it has integers or SOS sets.
    """

    def __init__(self, copy: ScaledCopy, request: Request, rng: np.random.Generator) -> None:
        self.copy, self.request, self.rng = copy, request, rng
        self.options, self.budget = budgeted(request)
        self.iterations, self.stop = 0, Stop.CONVERGED
        self.history: list[tuple[float, float, float]] = []
        added = copy.added
        added.mu = smoothing(0)
        added.signs = constraints([e >= 0 for _, _, e in copy.pairs])
        added.products = constraints([v * e <= added.mu for _, v, e in copy.pairs])
        self._mus = [part.mu for part in copy.parts if part.mu is not None]
        # The pairs of a nonlinear problem hold its kinks as they are.
        nonsmooth = any(
            Trait.NONLINEAR | Trait.PAIRS in p.recipe.formulation.traits for p in copy.parts
        )
        self._smooth = Program(copy.model, self._mus, nonsmooth=nonsmooth)

        added.del_component("signs")
        added.del_component("products")
        added.t = variables(np.zeros(len(copy.kinks)))
        sides = [(v, e) for _, v, e in copy.pairs]
        for t, (argument, smoothed, unit) in zip(added.t.values(), copy.kinks, strict=True):
            smoothed.set_value(unit * t)
            sides.append((t + argument, t - argument))
        added.pairs = constraints([side >= 0 for pair in sides for side in pair])
        self.exact = Program(copy.model, self._mus, nonsmooth=nonsmooth)
        place = ComponentMap((c, k) for k, c in enumerate(self.exact.constraints))
        self._pairs = np.array([place[c] for c in added.pairs.values()], int).reshape(-1, 2)
        self._sides = self.exact.sides()

    def homotopy(self, mus: tuple[float, ...] = MU_PATH) -> Candidate:
        """Solve the smoothed program for each μ in turn, starting from the copy's values.

        Each |a| is smoothed by μ, and each of the model's own pairs is relaxed to GᵢHᵢ ≤ μ [1].
        """
        for mu in mus if self._mus or self.copy.pairs else mus[-1:]:
            self.copy.smooth(mu)
            self.copy.added.mu = mu
            tol = _PIECE_TOL if mu == mus[-1] else None
            run = self._run(self._smooth, stage(mu, tol, len(mus), np.inf) | _TIGHT)
            unit, x_unit = self.copy.unit, self.copy.x_units[0]
            self.history += [
                (f * unit, g * abs(unit) / x_unit, mu * x_unit**2) for f, g in run.history
            ]
            if np.abs(run.x).max(initial=0) < DIVERGED:
                self._smooth.load(run.x)
        return self.current(run)

    def current(self, run: Run) -> Candidate:
        """Return the copy's values as a point, with the exact |a| at each kink."""
        self.copy.move(self.copy.point())
        for t, (argument, _, _) in zip(self.copy.added.t.values(), self.copy.kinks, strict=True):
            t.value = abs(pyo.value(argument))
        return self._point(values(self.exact.variables), run)

    def polish(self, point: Candidate) -> Candidate:
        """An active-set method: solve the piece that contains the point, and move to better ones.

        At a biactive pair, Gᵢ = Hᵢ = 0, the multiplier of the active side shows whether f falls as
        that side grows. If it does at no pair, the point is strongly stationary [2]. Otherwise the
        sides of those pairs are exchanged, all at once and then one by one. Last comes a perturbed
        start on the same piece, which leaves a saddle point. The first improvement is taken.
        """
        active_set = self._active_set_at(point.x)
        best = self._piece(point.x, active_set)
        for _ in range(_EXCHANGES):
            if not self._converged(best):
                break
            slope = np.where(active_set, best.run.multipliers[self._pairs], 0).max(
                axis=1, initial=0
            )
            biactive = self._pair_values(best.x).max(axis=1, initial=0) < _ACTIVE
            descending = np.flatnonzero(biactive & (slope > _SLOPE))
            steepest = descending[np.argsort(-slope[descending])[:_SINGLE_EXCHANGES], None]
            exchanges = [descending, *steepest] if descending.size > 1 else list(steepest)
            all_tried = descending.size <= _SINGLE_EXCHANGES
            for exchange in [*exchanges, None]:
                trial, start = active_set.copy(), best.x
                if exchange is None:
                    start = start + _PERTURBATION * self.rng.standard_normal(start.size)
                else:
                    trial[exchange] = ~active_set[exchange]
                if (other := self._piece(start, trial)).is_better_than(best):
                    best, active_set = other, trial
                    break
                if exchange is not None and STOPS.get(other.run.code) is None:
                    all_tried = False  # a slope leads across this kink, and no run refutes it
            else:
                best = replace(best, is_minimum=all_tried and not self.stop.is_early)
                break
        best = self._onto_active_bounds(best, active_set)
        return point if point.is_better_than(best) and not best.is_minimum else best

    def restart_at(self, point: Candidate, targets: list[tuple[Any, float]]) -> Candidate:
        """Minimise with these variables fixed at these values, and then free them and polish."""
        self.exact.load(point.x)
        place = ComponentMap((v, k) for k, v in enumerate(self.exact.variables))
        lower, upper = (side.copy() for side in self.exact.box)
        for v, number in targets:
            if (k := place.get(v)) is not None:
                v.value = lower[k] = upper[k] = np.clip(number, lower[k], upper[k])
        sides = self._sides_of(self._active_set_at(self.current(point.run).x))
        defaults = stage(0, _PIECE_TOL, _PIECE_STAGES, np.inf) | _PIECE
        run = self._run(self.exact, defaults, box=(lower, upper), sides=sides)
        return self.polish(self._point(run.x, run))

    def is_done(self, best: Candidate, floor: float) -> bool:
        """Return whether a limit is reached, or `floor`, a known lower bound on the objective."""
        return self.stop.is_early or (best.feasible and best.value <= floor + _ZERO)

    def global_search(self, best: Candidate, floor: float) -> Candidate:
        """Seek a better point by branching and by multistart, within a budget of work."""
        tape = self.exact.tape
        size = tape.hessian_pattern.rows.size + tape.jacobian_pattern.rows.size
        nodes = int(min(_NODES, _WORK / (1 + size)))
        if self.request.formulation.has(Trait.NONLINEAR):
            nodes = min(nodes, _NONLINEAR_NODES)
        best, closed = self._branch_and_bound(best, floor, nodes)
        # With the mean squared residual as the loss, linear constraints make every program convex.
        is_convex = (
            floor == 0
            and tape.is_linear
            and all(part.recipe.formulation.is_erm for part in self.copy.parts)
        )
        if closed and is_convex and best.is_minimum:
            return best
        return self._multistart(best, floor, min(_STARTS, nodes // _NODES_PER_START))

    def _branch_and_bound(
        self, best: Candidate, floor: float, nodes: int
    ) -> tuple[Candidate, bool]:
        """Search depth first from the relaxation in which no side is active [3].

        A node is pruned if it is infeasible or no better than the best point. Otherwise the pair
        with the largest min(Gᵢ, Hᵢ) gives two children, with Gᵢ = 0 and with Hᵢ = 0. Return the
        best point, and whether no node is left.
        """
        stack = [np.zeros(self._pairs.shape, dtype=bool)] if self._pairs.size else []
        while stack and nodes and not self.is_done(best, floor):
            nodes -= 1
            node = self._piece(best.x, active_set := stack.pop(), _NODE_TOL)
            if node.run.code == ipopt.INFEASIBLE or (
                self._converged(replace(node, feasible=True))
                and best.feasible
                and node.value > best.value - GAP * abs(best.value) + _NODE_TOL
            ):
                continue
            gaps = np.where(active_set.any(axis=1), -1, self._pair_values(node.x).min(axis=1))
            if gaps.max() < _ACTIVE:
                if (other := self.polish(node)).is_better_than(best):
                    best = other
                continue
            k = int(gaps.argmax())
            for side in np.argsort(-self._pair_values(node.x)[k]):
                stack.append(child := active_set.copy())
                child[k, side] = True
        return best, not stack

    def _multistart(self, best: Candidate, floor: float, starts: int) -> Candidate:
        """Run the homotopy and the polish from normal random points of the best one's size."""
        for _ in range(starts):
            if self.is_done(best, floor):
                break
            reach = 1 + np.abs(best.x).max(initial=0) if best.feasible else 1.0
            self.copy.move(reach * self.rng.standard_normal(len(self.copy.variables)))
            if (other := self.polish(self.homotopy(MU_PATH[1:]))).is_better_than(best):
                best = other
        return best

    def duals(self, point: Candidate) -> list[tuple[Any, float]]:
        """Return the objective's rate of change with the bound of each user's constraint."""
        copy = self.copy
        if not self._converged(point) or point.run.x.size != point.x.size:
            return []
        pairs = zip(self.exact.constraints, point.run.multipliers.tolist(), strict=False)
        return [
            (copy.original_rows[c], -y * copy.unit / copy.row_units[c])
            for c, y in pairs
            if c in copy.original_rows
        ]

    def most_violated(self, point: Candidate) -> str:
        """Return the user's name for the constraint that is furthest from holding."""
        k = int(self._violations(point.x).argmax())
        c = self.exact.constraints[k]
        return (
            self.copy.original_rows[c].name if c in self.copy.original_rows else "complementarity"
        )

    def _converged(self, point: Candidate) -> bool:
        return point.feasible and STOPS.get(point.run.code) is Stop.CONVERGED

    def _pair_values(self, x: Array) -> Array:
        """Return (Gᵢ, Hᵢ), with one row for each pair."""
        with np.errstate(all="ignore"):
            return self.exact.tape.values(x)[1:][self._pairs]

    def _active_set_at(self, x: Array) -> Array:
        """Return the active set that fixes the smaller side of each pair."""
        first = np.less(*self._pair_values(x).T)
        return np.column_stack([first, ~first])

    def _sides_of(self, active_set: Array, reach: float = np.inf) -> Sides:
        """Return the rows' bounds: 0 for an active side, and at most `reach` in a relaxed pair."""
        lower, upper = (side.copy() for side in self._sides)
        upper[self._pairs[~active_set.any(axis=1)]] = reach
        upper[self._pairs[active_set]] = 0
        return lower, upper

    def _piece(self, start: Array, active_set: Array, tol: float = _PIECE_TOL) -> Candidate:
        """Solve the piece, or the relaxation, of this active set."""
        self.exact.load(start)
        sides = self._sides_of(active_set, _WIDEST * (1 + np.abs(start).max(initial=0)))
        run = self._run(self.exact, stage(0, tol, _PIECE_STAGES, np.inf) | _PIECE, sides=sides)
        return self._point(run.x if np.abs(run.x).max(initial=0) < DIVERGED else start, run)

    def _onto_active_bounds(self, point: Candidate, active_set: Array) -> Candidate:
        """Take Newton steps with the active bounds as equalities, which leaves no interior gap."""
        if not point.feasible:
            return point
        rows = self.exact.tape.values(point.x)[1:]
        box, sides = (
            _active_as_equalities(self.exact.box, point.x),
            _active_as_equalities(self._sides_of(active_set), rows),
        )
        self.exact.load(point.x)
        run = self._run(
            self.exact, stage(0, _EXACT_TOL, 1, _EXACT_STEPS) | _PIECE, box=box, sides=sides
        )
        exact = self._point(run.x, point.run)
        if not np.any(run.x != point.x):  # Ipopt refuses more active bounds than variables
            exact = self._point(np.where(np.abs(point.x) < _ROUNDED_ZERO, 0.0, point.x), point.run)
        if exact.feasible and exact.value <= point.value + _LAST_STEP_COST * (1 + abs(point.value)):
            return replace(exact, is_minimum=point.is_minimum)
        return point

    def _violations(self, x: Array) -> Array:
        """Return each row's relative violation, and for a pair |min(Gᵢ, Hᵢ)|."""
        rows, (lower, upper) = self.exact.tape.values(x)[1:], self._sides
        violations = np.maximum(np.maximum(lower - rows, rows - upper), 0) / (1 + np.abs(rows))
        violations[self._pairs[:, 0]] = np.abs(rows[self._pairs].min(axis=1))
        return np.nan_to_num(violations, nan=np.inf)

    def _point(self, x: Array, run: Run) -> Candidate:
        x, (lower, upper) = np.clip(x, *self.exact.box), self.exact.box
        self.exact.tape.set_parameters([mu.value for mu in self._mus])
        value = float(self.exact.tape.values(x)[0])
        violation = float(self._violations(x).max(initial=0))
        feasible = violation <= self.request.tol and np.isfinite(value) and (lower <= upper).all()
        return Candidate(x, value, violation, bool(feasible), run)

    def _run(self, program: Program, defaults: dict[str, Any], **bounds: Any) -> Run:
        """Call Ipopt with what is left of the shared budget, and note a limit or an interrupt."""
        left = 0 if self.stop.is_early else self.budget - self.iterations
        defaults["max_iter"] = int(min(defaults["max_iter"], left))
        try:
            run = program.solve(
                self.options,
                defaults,
                deadline=self.request.deadline,
                log=self.request.log,
                **bounds,
            )
        except Interrupted as stopped:
            run, self.stop = stopped.finished, Stop.INTERRUPTED
        self.iterations += run.iterations
        if not self.stop.is_early:
            if STOPS.get(run.code) is Stop.TIME_LIMIT:
                self.stop = Stop.TIME_LIMIT
            elif run.code == ipopt.ITERATION_LIMIT and self.iterations >= self.budget:
                self.stop = Stop.ITERATION_LIMIT
        return run


def fix_discrete(model: Any) -> None:
    """Fix the integers, and the members of each SOS set that are 0, so that Ipopt can go on."""
    for sos in active(model, pyo.SOSConstraint):
        members = sorted(sos.get_variables(), key=lambda v: -abs(v.value or 0))
        for v in members[sos.level :]:
            v.fix(0, skip_validation=True)
        sos.deactivate()
    for v in active(model, pyo.Var):
        if not v.is_continuous():
            v.fix(round(v.value or 0), skip_validation=True)


def _active_as_equalities(sides: Sides, at: Array) -> Sides:
    """Return the bounds, with those that are reached as equalities and the others left out."""
    lower, upper = sides
    nearest = np.where(at - lower <= upper - at, lower, upper)
    reached = np.abs(at - nearest) < _ACTIVE
    return np.where(reached, nearest, -np.inf), np.where(reached, nearest, np.inf)
