"""The methods that work on a nonlinear MCP, of one stage or two. Their steps are in z."""

from collections.abc import Generator, Iterable, Iterator
from functools import partial
from itertools import chain, islice

import numpy as np

from pysave.linalg._arrowhead import Arrowhead
from pysave.linalg._matrices import Array, dense
from pysave.methods._active_set import Iterate, active_at, active_set_steps
from pysave.methods._equilibration import equilibrated
from pysave.methods._interior_point import interior_point
from pysave.methods._josephy import Point, Units, josephy
from pysave.methods._nested import gaining_steps
from pysave.methods._nonlinear_path import NonlinearPath
from pysave.methods._pivoting import pivot_within
from pysave.problem._mcp import LCP, at_bounds, natural_residual, nearest_to_zero
from pysave.problem._nonlinear import NCP
from pysave.solvers.native._search import Step, Steps

_SMALL = 300  # the order up to which each linearisation is solved in earnest
_ACTIVE_STEPS, _PIVOT_ROUNDS = 12, 3  # for one linearisation, unless it is solved sooner
_GAIN = 0.7  # the share of its violated rows that a step on a large linearisation may leave
_MOST_STEPS = 150  # of one run of Josephy's method; from far away, each may only halve z
_HASTY, _PATIENCE, _PROXIMAL_PATIENCE = 1, 10, 30  # its steps without headway
_TINY = 1e-7  # of the largest unknown, or of 1
_TRIED_STARTS = 40  # points at which F is evaluated in search of a value


class NonlinearPhase:
    """It keeps the best point of its methods, by the merit in the units of the first."""

    def __init__(self, problem: NCP, start: Array, seed: int) -> None:
        self.problem, self.start, self.rng = problem, start, np.random.default_rng(seed)
        self.best, self.least, self.work = start, np.inf, 0
        self.units: Units | None = None
        self.is_small = problem.n <= _SMALL

    def with_value(self, z: Array) -> Array | None:
        """Return z, or else a point at which F has a value, or None if there seems to be none."""
        lower, upper = self.problem.lower, self.problem.upper
        others = (self.random_start() for _ in range(_TRIED_STARTS))
        moved = (_inside(z, lower, upper, margin) for margin in (1.0, 1e-3))
        for point in chain([z], moved, [_inside(np.ones(z.size), lower, upper, 1.0)], others):
            if np.isfinite(self.problem.residual(point)).all():
                return point
        return None

    def random_start(self) -> Array:
        """Return a point near the start or the best point, or one that ignores both."""
        rng, n, lower, upper = self.rng, self.problem.n, self.problem.lower, self.problem.upper
        centre = (self.start, self.best, np.zeros(n), np.zeros(n))[rng.integers(4)]
        size = np.where(centre == 0, rng.lognormal(0, 2), np.abs(centre))
        spread = rng.choice([0.3, 1, 2])
        z = np.where(centre < 0, -size, size) * rng.lognormal(0, spread, n)
        z = np.where((lower < 0) & (rng.random(n) < rng.choice([0, 0.5])), -z, z)
        z = np.where(z < lower, lower + np.abs(z), np.where(z > upper, upper - np.abs(z), z))
        width = np.where(np.isfinite(upper - lower), upper - lower, 0)
        return np.where((z < lower) | (z > upper), lower + rng.random(n) * width, z)

    def has_active_set(self, z: Array) -> bool:
        """Return whether active-set steps may pay: from a warm start, or on a full diagonal."""
        is_cold = (
            np.array_equal(z, nearest_to_zero(self.problem)) and at_bounds(self.problem, z).any()
        )
        return not is_cold or bool(self.problem.jacobian(z).magnitudes.diagonal().all())

    def newton(self, z: Array, *, hasty: bool = False, proximal_point: bool = False) -> Steps:
        patience = _HASTY if hasty else _PROXIMAL_PATIENCE if proximal_point else _PATIENCE
        subproblem = partial(_solved, earnest=self.is_small)
        points = josephy(self.problem, z, subproblem, patience, proximal_point=proximal_point)
        return self._steps(points, "proximal point" if proximal_point else "Newton")

    def interior_point(self, z: Array) -> Steps:
        def finish(z: Array) -> Iterator[Point | None]:
            return josephy(self.problem, z, partial(_solved, earnest=False), patience=0)

        path = NonlinearPath(self.problem, z, finish)
        return self._steps(
            path.follow() if path.owners.size and path.start(1.0) else (), "interior point"
        )

    def _steps(self, points: Iterable[Point | None], method: str) -> Steps:
        problem, count = self.problem, 0
        for point in points:
            self.work += 1
            if point is None:
                yield Step()
                continue
            z, w, settled = point
            self.units = self.units or Units.at(problem, z, w)
            if (merit := self.units.merit(problem, z, w)) < self.least:
                self.best, self.least = z, merit
            r = natural_residual(problem, z, w)
            yield Step(float(r @ r), self.best, z if settled else None, method=method)
            if (count := count + 1) == _MOST_STEPS:
                break
        if count and (tiny := (z != 0) & (np.abs(z) < _TINY * max(np.abs(z).max(), 1))).any():
            yield Step(candidate=np.where(tiny, 0.0, z))  # steps only creep to a singular root at 0


def _solved(linear: LCP, *, earnest: bool) -> Generator[None, None, Array | None]:
    """Return the solution of a linearisation, or the iterate that violates the fewest rows."""
    scaled, _, columns, _ = equilibrated(linear, whole=True)
    d = np.zeros(linear.n)
    gain = 1 if earnest else _GAIN
    iterates = gaining_steps(scaled, d, active_at(scaled, d), gain, 1, _ACTIVE_STEPS)
    if earnest and np.isfinite(np.r_[linear.lower, linear.upper]).any():
        iterates = chain(iterates, _pivoted(scaled))
    best = None
    for iterate in iterates:
        yield None
        if iterate is not None and iterate.violated is not None:
            if best is None or iterate.violated < (best.violated or 0):
                best = iterate
            if not iterate.violated:
                break
    return None if best is None else best.z * columns


def _pivoted(problem: LCP) -> Iterator[Iterate | None]:
    if isinstance(problem.M, Arrowhead):
        yield from interior_point(problem)
        return
    pivots = pivot_within(dense(problem.M.M), problem.q, problem.lower, problem.upper)
    for z in islice(pivots, _PIVOT_ROUNDS + problem.n // 4):
        if z is None:
            yield None
        else:
            yield from islice(active_set_steps(problem, z, at_bounds(problem, z)), 2)


def _inside(z: Array, lower: Array, upper: Array, margin: float) -> Array:
    room = np.minimum(margin, (upper - lower) / 2)
    return np.clip(z, lower + room, upper - room)
