"""Which methods the native solver runs, and in what order: the cheap ones first.

A plan is a generator of steps. It reads as if every method failed, because the `Search` stops
asking for steps once there is a root or a proof, or a limit is reached.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from pysave.checks._existence import has_root, is_infeasible
from pysave.checks._roots import is_root
from pysave.linalg._lifted import Lifted
from pysave.linalg._matrices import Array, dense
from pysave.methods._douglas_rachford import douglas_rachford
from pysave.methods._equation_units import EquilibratedEquation
from pysave.methods._interior_point import interior_point
from pysave.methods._multistart import multistart
from pysave.methods._newton import newton
from pysave.methods._pivoting import MOST_PIVOTED, pivot
from pysave.problem._equation import Equation
from pysave.problem._extensive import Extensive
from pysave.problem._folding import Folded, deterministic
from pysave.problem._mcp import LCP, MCP, natural_residual, nearest_to_zero
from pysave.problem._nonlinear import NCP
from pysave.problem._reductions import ToLCP
from pysave.problem._stages import Stages
from pysave.problem._to_equation import ToEquation
from pysave.solvers.native import _budget as budget
from pysave.solvers.native._budget import Budget
from pysave.solvers.native._local import LocalPhase
from pysave.solvers.native._minimiser import Minimiser
from pysave.solvers.native._nonlinear import NonlinearPhase
from pysave.solvers.native._search import Search, Settings, Step, Steps

_ROOTLESS = 1e-12  # of ‖b‖²: a bound above this is no rounding, so it rules out a root
_MOST_SEARCHED = 10**6  # entries of an extensive form on which the global search may still help


def find_root(problem: Any, start: Array, settings: Settings) -> Search:
    """Search for a root of an equation, folded rows or an LCP, or a proof that there is none."""
    search = Search(_goal(problem), start, settings)
    search.run(_plan(search, search.problem, start, minimum=False))
    if search.bound and not search.solved:
        constants = problem.q if isinstance(problem, LCP) else search.problem.system.b
        search.rootless |= search.bound > _ROOTLESS * (constants @ constants)
    return search


def for_minimum(search: Search, auxiliary: int = 0) -> Steps:
    """Search for a root, and failing that for the least residual.

    The last `auxiliary` rows of an LCP only define, and are no part of that residual.
    """
    search.problem = _goal(search.problem)
    return _plan(search, search.problem, search.point, minimum=True, auxiliary=auxiliary)


def mean_root(stages: Stages, start: Array, settings: Settings) -> Array:
    """Return the root of the mean scenario, or the best point of a short search for it."""
    quick = replace(settings, effort=budget.SWEEP_EFFORT, max_iter=np.inf)
    return find_root(stages.mean, start, quick).point


def for_stages(search: Search, stages: Stages, *, from_mean: bool) -> Steps:
    """Search for an equilibrium of two stages. The search's start is the same in each scenario."""
    settings, z = search.settings, search.point
    if from_mean:
        z = stages.tiled(mean_root(stages, z[: stages.blocks.n], settings))
    if isinstance(search.problem, NCP):
        yield from on_nonlinear(search.problem, z, settings)
        return
    yield _start(search.problem, z)._replace(candidate=None)
    if stages.first < stages.blocks.n:
        local = LocalPhase(search.problem, z, settings.tol)
        yield from local.active_set()
        yield from local.interior_point()
        if stages.weights.size * stages.blocks.rows.size > _MOST_SEARCHED:
            return
    # The problem is not monotone, or has no solution.
    whole = Extensive.of(stages)
    goal = _goal(whole.rows)
    for step in _plan(search, goal, whole.point(search.point), minimum=False):
        if step.final:
            break
        yield step._replace(best=None).mapped(whole.invert)
    rows = _reduced(goal, 0).mean if isinstance(goal, LCP) else goal.mean
    search.rootless = search.rootless or has_root(rows, settings.deadline) is False


def _goal(problem: Any) -> Any:
    """Return what the roots are tested on. The constant of a fold is left out."""
    if isinstance(problem, Equation):
        return deterministic(problem)
    if isinstance(problem, Folded) and problem.constant:
        return replace(problem, floor=0 * problem.floor)
    return problem


def _plan(
    search: Search, problem: Folded | LCP | NCP, start: Array, *, minimum: bool, auxiliary: int = 0
) -> Steps:
    def minimiser(folded: Folded, x: Array) -> Minimiser:
        return Minimiser(search, folded, x, None if minimum else budget.proof_steps(folded.n))

    if isinstance(problem, NCP):
        yield from on_nonlinear(problem, start, search.settings)
        return
    if isinstance(problem, Folded):
        yield from _on_equation(minimiser(problem, start), minimum)
        return
    yield _start(problem, start)
    if not problem.q.any():
        yield Step(candidate=nearest_to_zero(problem))
    local = LocalPhase(problem, start, search.settings.tol)
    yield from local.active_set()
    yield from local.interior_point()
    # The problem is not monotone, or has no solution. The other methods need the equation.
    folded = _reduced(problem, auxiliary)
    m = minimiser(folded, _x_of(folded)(start))
    steps = chain([m.see(m.x)], _not_monotone(m, local), _global_search(m, None, minimum))
    assert folded.bounds is not None
    for step in steps:
        yield step.mapped(folded.bounds.invert)


def on_nonlinear(problem: NCP, start: Array, settings: Settings) -> Steps:
    """No one method is enough, so the three take turns, from the start and then from others."""
    phase = NonlinearPhase(problem, start, settings.seed)
    # A start that passes the test is still refined, unless no step is allowed.
    yield _start(problem, start)._replace(candidate=None if settings.max_iter else start)
    z, allowed = phase.with_value(start), budget.nonlinear_work(problem.n)
    while z is not None:
        if phase.is_small:
            yield from phase.newton(z)
        elif phase.has_active_set(z):
            yield from phase.newton(z, hasty=True)
        yield from phase.interior_point(z)
        if not phase.is_small:
            yield from phase.newton(phase.best)
        yield from phase.newton(z, proximal_point=True)
        phase.work += 1
        if phase.work >= settings.effort * allowed:
            break
        z = phase.with_value(phase.random_start())
    yield Step(candidate=phase.best)


def _start(problem: MCP, z: Array) -> Step:
    r = natural_residual(problem, z, problem.residual(z))
    return Step(float(r @ r), z, z)


def _reduced(lcp: LCP, auxiliary: int) -> Folded:
    bounds = ToEquation(lcp.lower, lcp.upper)
    return deterministic(bounds.apply(lcp), bounds.n - bounds.size + auxiliary, bounds)


def _x_of(folded: Folded) -> Callable[[Array], Array]:
    bounds, lcp = folded.bounds, folded.lcp
    assert bounds is not None
    return lambda z: bounds.point(z, lcp.residual(z))


def _on_equation(m: Minimiser, minimum: bool) -> Steps:
    """A root of folded rows is a root of their mean, for which there are surer methods."""
    folded, start, scaled = m.folded, m.x, None
    yield m.see(start, test=True)
    if not m.rows.b.any():
        yield Step(candidate=np.zeros(folded.n))
    if folded.is_tall:
        yield from m.settle()
    if folded.bounds is not None:
        yield from _on_mean_lcp(
            m, LocalPhase(folded.lcp, folded.bounds.invert(m.x), m.settings.tol)
        )
    elif m.settings.effort or not folded.is_tall:
        steps = newton(folded.mean, start)
        yield from m.newton_on_mean(steps, budget.NEWTON_STEPS)
        if m.settings.effort and not _solves_mean(m):
            scaled = EquilibratedEquation.of(deterministic(folded.mean))
            yield from m.polish(scaled, _through_interior(scaled.rows))
            yield from m.newton_on_mean(steps, None)  # these go on if they were making headway
            if folded.n <= MOST_PIVOTED:
                pivots = pivot(dense(scaled.W), scaled.rows.b)
                yield from m.polish(scaled, islice(pivots, _pivot_rounds(m)))
    yield from _global_search(m, None if folded.is_tall else scaled, minimum)


def _solves_mean(m: Minimiser) -> bool:
    """Return whether the last iterate has done all that a root of the mean can do for tall rows."""
    mean = deterministic(m.folded.mean, bounds=m.folded.bounds)
    return m.folded.is_tall and (not mean.mean.b.any() or is_root(mean, m.last, m.settings.tol))


def _through_interior(rows: Equation) -> Iterator[Array | None]:
    """Yield candidates from the interior-point method, which solves a monotone LCP in disguise."""
    lifted = ToLCP(rows.n)
    problem = LCP(Lifted(rows.A, rows.B), np.r_[-rows.b, np.zeros(rows.n)], *lifted.bounds)
    for iterate in interior_point(problem):
        yield None if iterate.violated is None else lifted.invert(iterate.z)


def _on_mean_lcp(m: Minimiser, local: LocalPhase) -> Steps:
    for step in _seen(m, chain(local.active_set(), local.interior_point())):
        yield step
        if step.candidate is not None and _solves_mean(m):
            return
    yield from _not_monotone(m, local)


def _seen(m: Minimiser, steps: Steps) -> Steps:
    """Show the steps of the local phase to the minimiser."""
    x_of = _x_of(m.folded)
    for step in steps:
        z = step.best if step.candidate is None else step.candidate
        yield Step() if z is None else m.see(x_of(z), test=step.candidate is not None)


def _not_monotone(m: Minimiser, local: LocalPhase) -> Steps:
    """Try Newton's method, a proof that there is no solution, and then Lemke's method."""
    folded, start = m.folded, _x_of(m.folded)(local.start)
    if not m.settings.effort:
        return
    yield from _seen(m, iter([Step(best=local.best)]))
    yield from m.newton_on_mean(newton(folded.mean, start), budget.NEWTON_STEPS)
    if not folded.is_tall and is_infeasible(folded.mean, m.settings.deadline):
        m.search.rootless = True
        m.least = np.inf  # the steps have run off along a ray, where no point is better than before
        yield m.see(start)
    elif local.problem.n <= MOST_PIVOTED:
        yield from _seen(m, local.pivots(_pivot_rounds(m)))


def _pivot_rounds(m: Minimiser) -> int:
    return budget.pivot_rounds(m.folded.n, m.settings.effort, m.settings.seconds)


def _global_search(m: Minimiser, scaled: EquilibratedEquation | None, minimum: bool) -> Steps:
    """Run the methods that `effort` pays for. Each spends a small part of its budget first."""
    search, settings, rows = m.search, m.settings, m.rows
    if not settings.effort:
        yield from m.settle()
        return
    if search.rootless and not minimum:
        return
    scaled, rng = scaled or EquilibratedEquation.of(m.folded), np.random.default_rng(settings.seed)
    allowed = Budget.of(rows, settings.effort, settings.seconds)
    walks = islice(
        douglas_rachford(scaled.W, scaled.rows.b, rng), 0 if search.rootless else allowed.walks
    )
    restarts = islice(multistart(rows, lambda: m.x, rng), allowed.restarts)

    yield from m.settle(budget.GLANCE_STEPS)
    yield from m.polish(scaled, islice(walks, allowed.walks // budget.FIRST_WALKS))
    yield from m.settle()
    if minimum:
        yield from m.descend_from(islice(restarts, budget.FIRST_RESTARTS))
    elif search.bound > _ROOTLESS * (rows.b @ rows.b):
        return
    yield from m.branch(allowed.nodes)
    yield from m.polish(scaled, walks)
    yield from m.descend_from(restarts) if minimum else m.settle()
