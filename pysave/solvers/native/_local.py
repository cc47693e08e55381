"""The methods that work on an LCP itself, of one stage or two. Their steps are in z."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import islice

import numpy as np

from pysave.linalg._arrowhead import Arrowhead
from pysave.linalg._matrices import Array, dense
from pysave.methods._active_set import Iterate, active_at, active_set_steps
from pysave.methods._equilibration import Equilibrated, equilibrated
from pysave.methods._interior_point import interior_point
from pysave.methods._nested import gaining_steps
from pysave.methods._pivoting import pivot_within
from pysave.problem._mcp import LCP, at_bounds, natural_residual, nearest_to_zero
from pysave.solvers.native import _budget as budget
from pysave.solvers.native._search import Step, Steps

_GAIN = 0.6  # the share of its violated rows that a step may leave, if steps are to beat the path
_PATIENCE, _STAGES_PATIENCE = 1, 3  # steps that may gain less; some scenario always lags behind
_OTHER_UNITS = 1e3  # units that differ by less would lead to the same end


class LocalPhase:
    """It keeps the best point of its methods, which is that with the least duality gap."""

    def __init__(self, problem: LCP, start: Array, tol: float) -> None:
        self.problem, self.start, self.best, self.gap = problem, start, start, np.inf
        self.small = tol**2 * (problem.q @ problem.q)  # such a residual may pass a loose test

    @cached_property
    def units(self) -> Equilibrated:
        return equilibrated(self.problem)

    @cached_property
    def fresh_units(self) -> Equilibrated:
        return equilibrated(self.problem, afresh=True)

    def active_set(self) -> Steps:
        """Take active-set steps where they may pay: from a start, or if no diagonal entry is 0."""
        scaled, patience = self.units.problem, _PATIENCE
        z = np.clip(self.start / self.units.columns, scaled.lower, scaled.upper)
        self.gap = _gap(scaled, z, w := scaled.residual(z))
        if isinstance(scaled.M, Arrowhead):
            # Each scenario's own w already tells many of the bounds that will be active.
            w[: scaled.M.first], patience = 0, _STAGES_PATIENCE
            active = at_bounds(scaled, z := np.clip(z - w, scaled.lower, scaled.upper))
        elif not np.array_equal(z, nearest_to_zero(scaled)):
            active = at_bounds(scaled, z)
        elif (scaled.M.M.diagonal() > 0).all():
            active = active_at(scaled, z)
        else:
            return
        iterates = gaining_steps(scaled, z, active, _GAIN, patience)
        yield from self._steps(self.units, iterates)

    def interior_point(self) -> Steps:
        yield from self._steps(self.units, interior_point(self.units.problem))
        old, new = self.units, self.fresh_units
        change = np.log(np.abs(np.r_[new.rows / old.rows, old.columns / new.columns]))
        if not old.is_whole or np.ptp(change) > np.log(_OTHER_UNITS):
            yield from self._steps(new, interior_point(new.problem))

    def pivots(self, most: int) -> Steps:
        scaled = self.fresh_units.problem

        def iterates() -> Iterator[Iterate | None]:
            M = dense(scaled.M.M)
            for z in islice(pivot_within(M, scaled.q, scaled.lower, scaled.upper), most):
                if z is None:
                    yield None
                else:
                    steps = active_set_steps(scaled, z, at_bounds(scaled, z))
                    yield from islice(steps, budget.REFINING_STEPS)

        return self._steps(self.fresh_units, iterates())

    def _steps(self, units: Equilibrated, iterates: Iterable[Iterate | None]) -> Steps:
        counts_path = isinstance(self.problem.M, Arrowhead)  # whose steps are slow enough to watch
        for iterate in iterates:
            if iterate is None:
                yield Step()
                continue
            z, w = iterate.z * units.columns, iterate.w / units.rows
            value = float((r := natural_residual(self.problem, z, w)) @ r)
            if iterate.violated is None:
                yield Step(value, method="interior point", counts=counts_path)
                continue
            first = self.units  # in whose units all gaps are compared
            if (gap := _gap(first.problem, z / first.columns, w * first.rows)) <= self.gap:
                self.best, self.gap = z, gap
            is_near = not iterate.violated or value <= self.small
            yield Step(value, self.best, z if is_near else None, method="active set")


def _gap(problem: LCP, z: Array, w: Array) -> float:
    """Return Σ|w|·(the way to the bound that w asks for). Unlike a residual, it grows with z."""
    way = np.where(w > 0, z - problem.lower, problem.upper - z)
    return float(np.abs(w) @ np.minimum(way, 1 + np.abs(z)))
