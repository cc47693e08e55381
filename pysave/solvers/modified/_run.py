"""One solve of a modified model: run a solver on a scaled copy, load its point, and check it.

Each `Part` of the model is one problem with its formulation. Its x is checked against that
problem's data as in any solve, and `judge_modified` adds what is known of the whole model.
"""

import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import ComponentMap

from pysave._errors import InputError
from pysave._work import Interrupted
from pysave.bridge import _program as ipopt
from pysave.bridge._components import active, load_values, refuse_others
from pysave.bridge._program import Run
from pysave.bridge._suffixes import declared, fill
from pysave.checks._modified import Assessment, judge_modified
from pysave.checks._natural_loss import NaturalLoss, judge_root
from pysave.checks._outcome import Outcome, Status, Stop
from pysave.checks._roots import as_root, is_root
from pysave.checks._tolerances import GAP, SLACK
from pysave.checks._verdict import check
from pysave.checks._wording import Words
from pysave.formulations._algebra import values
from pysave.formulations._build import DEFAULT, DEFAULT_MU
from pysave.formulations._formulation import Trait
from pysave.formulations._pairs import as_products, as_sos1
from pysave.formulations._parts import Part, parts_of
from pysave.linalg._matrices import Array
from pysave.problem._tail import Tail
from pysave.solvers._driver import polished, result_of
from pysave.solvers._ipopt import MU_PATH, STOPS, version
from pysave.solvers._natural_search import Descent, mean_root
from pysave.solvers._request import Request
from pysave.solvers._result import Result
from pysave.solvers._table import SOLVERS, Solver
from pysave.solvers.external import _run as external
from pysave.solvers.external._backends import family
from pysave.solvers.modified._copy import ScaledCopy
from pysave.solvers.modified._search import Candidate, PieceSearch, fix_discrete

# A global solver's tolerances are absolute near 0, so it gets larger numbers than Ipopt.
_OBJECTIVE_SIZE, _ROW_SIZE = 1e4, 1e2
_RESOLVED = 1e-9  # of the objective's variation: what such a solver can then tell apart
_NATIVE_SHARE = 0.25  # of a time limit, for a start from the problem as it was unmodified
_SAME_ROOT = 1e-4  # of x: active-set steps that go further have left the point that the model chose


@np.errstate(all="ignore")  # a trial point may overflow; the check then rejects it
def solve_modified(model: Any, solver: Solver, request: Request, *, finish: bool) -> Result:
    """Solve the model from its values, and load the answer. `request` is that of its first part."""
    parts, rng = parts_of(model), np.random.default_rng(request.seed)
    if not solver.builds:
        raise InputError(
            f"{solver.name} works on the problem's data, and would ignore your changes to the "
            "model. Use 'auto', 'ipopt', or a solver that Pyomo calls."
        )
    for part in parts:
        solver.require(part.recipe.formulation)
        if _is_nonlinear(part) and request.x0 is None:
            _start_unmodified(part, request)
    copy = ScaledCopy(model, rng)
    goal = next(iter(active(model, pyo.Objective)), None)
    is_loss = goal is None or (
        len(parts) == 1 and goal.expr is parts[0].loss and goal.sense == pyo.minimize
    )
    build_time = time.perf_counter() - request.started
    if solver.external is None:
        search, point, outcome = _by_ipopt(copy, request, rng, is_loss, finish)
    else:
        search, point, outcome = _by_external(copy, model, solver, request, rng, finish)

    def load(point: Candidate) -> list[Array]:
        search.exact.load(point.x)
        copy.move(copy.point())
        copy.store()
        return [values(_unknowns(part)) for part in parts]

    xs = load(point)
    requests = [
        replace(request, instance=part.recipe.instance, formulation=part.recipe.formulation)
        for part in parts[1:]
    ]
    requests = [request, *requests]
    if finish and point.feasible and _load_roots(parts, requests, xs):
        copy.fetch()
        if (exact := search.current(point.run)).feasible:
            point = replace(exact, is_minimum=point.is_minimum)
        xs = load(point)
    if declared(model, "dual"):
        fill(model, {"dual": search.duals(point)})

    verdicts, results = [], []
    for part, each, x in zip(parts, requests, xs, strict=True):
        instance = each.instance
        plain = Outcome(x, outcome.stop if outcome.stop.is_early else Stop.CONVERGED)
        if _is_nonlinear(part):
            exact_x, verdict = x[: instance.n], judge_root(instance, x, each.tol)
        else:
            exact_x = each.formulation.completed(instance, x)
            verdict = check(instance, DEFAULT, plain, exact_x, each.tol, each.deadline)
        verdicts.append(verdict)
        result = result_of(each, solver.name, outcome, verdict, exact_x, build_time, finish=finish)
        if each.formulation.auxiliary:  # the loss depends on the model's own |x| too
            result = replace(result, loss=part.unsmoothed_loss())
        results.append(result)
    value, unit = point.value * abs(copy.unit), abs(copy.unit)
    is_residual = (
        is_loss
        and len(parts) == 1
        and request.formulation.is_erm
        and abs(value - results[0].objective) <= GAP * value
    )
    violated = None if point.feasible else search.most_violated(point)
    assessment = Assessment(
        outcome.stop,
        outcome.message,
        violated,
        point.is_minimum,
        value,
        outcome.bound,
        _RESOLVED * unit,
        is_loss,
        is_residual,
        has_proof=not any(
            each.formulation.natural or each.formulation.has(Trait.NONLINEAR | Trait.TAIL)
            for each in requests
        ),
    )
    verdict = judge_modified(verdicts, assessment, Words.of(request.instance.stated))
    if verdict.status is not Status.SOLVED and any(map(_has_sampled_loss, requests)):
        verdict = replace(verdict, message=f"{verdict.message} The loss is on these samples of ω.")
    bound, result = verdict.lower_bound, _joined(parts, results)
    result = replace(
        result,
        solver="ipopt" if solver.external is None else solver.name,
        status=verdict.status,
        message=verdict.message,
        lower_bound=bound and min(bound, result.objective),
        solver_x=result.x,
        _rootless=verdict.rootless,
    )
    if outcome.stop is Stop.INTERRUPTED:
        raise Interrupted(result)
    return result


def _has_sampled_loss(request: Request) -> bool:
    instance, formulation = request.instance, request.formulation
    if formulation.level is not None:
        return Tail.of(instance, formulation.level).is_sampled
    needs_points = bool(formulation.natural) or formulation.has(Trait.NONLINEAR)
    return needs_points and instance.sampled.is_sampled


def _is_nonlinear(part: Part) -> bool:
    return part.recipe.formulation.has(Trait.NONLINEAR)


def _unknowns(part: Part) -> Sequence[Any]:
    """Return x, or for a nonlinear problem the whole z, as variables wherever they are such."""
    if not _is_nonlinear(part):
        return part.x
    return [xi.expr for xi in part.x] + list(part.block.auxiliary.values())


def _start_unmodified(part: Part, request: Request) -> None:
    """Move a nonlinear problem's unknowns to the root at the mean of ω, from their values."""
    instance, z = part.recipe.instance, _unknowns(part)
    limit = request.time_limit and _NATIVE_SHARE * request.time_limit
    alone = Request(instance, DEFAULT, x0=values(part.x), seed=request.seed, time_limit=limit)
    _load_free(z, mean_root(alone))


def _load_free(x: Sequence[Any], point: Array) -> None:
    free = [k for k, xi in enumerate(x) if xi.is_variable_type() and not xi.fixed]
    load_values([x[k] for k in free], point[free])


def _by_ipopt(
    copy: ScaledCopy, request: Request, rng: np.random.Generator, is_loss: bool, finish: bool
) -> tuple[PieceSearch, Candidate, Outcome]:
    """Run the homotopy. With `finish`, polish its point and then seek a better one."""
    search = PieceSearch(copy, request, rng)
    point = search.homotopy(MU_PATH if request.x0 is None else MU_PATH[1:])
    if finish:
        floor = 0.0 if is_loss else -np.inf
        point = search.polish(point)
        if not search.is_done(point, floor) and (targets := _unmodified_answers(copy, request)):
            other = search.restart_at(point, targets)
            point = other if other.is_better_than(point) else point
        point = search.global_search(point, floor)
    stop = STOPS.get(point.run.code, Stop.FAILED)
    outcome = Outcome(
        request.start,
        search.stop if search.stop.is_early else stop,
        point.value * copy.unit,
        search.iterations,
        search.history,
        message=point.run.message,
        versions=version(),
    )
    return search, point, outcome


def _unmodified_answers(copy: ScaledCopy, request: Request) -> list[tuple[Any, float]]:
    """Return the copy's variables for x, with the answer to each problem as it was unmodified."""
    units, targets = ComponentMap(zip(copy.variables, copy.units, strict=True)), []
    limit = request.time_limit and _NATIVE_SHARE * request.time_limit
    for part in copy.parts:
        if all(xi.is_variable_type() for xi in part.x) and not _is_nonlinear(part):
            alone = Request(part.recipe.instance, DEFAULT, seed=request.seed, time_limit=limit)
            x = SOLVERS["newton"].run(alone).x
            targets += [(v, number / units[v]) for v, number in zip(part.x, x, strict=True)]
    return targets


def _by_external(
    copy: ScaledCopy,
    model: Any,
    solver: Solver,
    request: Request,
    rng: np.random.Generator,
    finish: bool,
) -> tuple[PieceSearch, Candidate, Outcome]:
    """Call the solver on a copy of its own. Ipopt then polishes on the piece that it chose."""
    name, backend = solver.name, family(solver.name)
    request, connection = external.connected(name, solver.external, request)
    theirs = ScaledCopy(model, rng)
    refuse_others(theirs.model, name, pyo.SOSConstraint)
    theirs.smooth(DEFAULT_MU)
    (as_sos1 if backend.sos else as_products)(theirs.pairs)
    if backend.branches:
        theirs.rescale(1 / _OBJECTIVE_SIZE)
        for c in theirs.row_units:
            lower, body, upper = (
                e if e is None else e * _ROW_SIZE for e in c.to_bounded_expression(True)
            )
            c.set_value((body, upper) if c.equality else (lower, body, upper))
    smoothed = [part for part in theirs.parts if part.mu is not None]
    rows = [row for part in smoothed for row in part.recipe.formulation.named_rows(part.block)]
    external.adapt(name, theirs.model, rows)
    reply = external.ask(name, connection, theirs.model, request)
    if found := reply.found and bool(np.isfinite(theirs.point()).all()):
        copy.move(theirs.point())
    fix_discrete(copy.model)
    copy.smooth(MU_PATH[-1])
    search = PieceSearch(copy, replace(request, options={}), rng)
    nothing = np.empty(0)
    point = search.current(Run(ipopt.DIVERGED, "", nothing, np.nan, nothing, nothing, nothing))
    stop = external.stop_of(reply, found, request)
    if finish and found and not stop.is_early:
        point = search.polish(point)
        if search.stop is Stop.INTERRUPTED:
            stop = search.stop
    if not point.feasible and point.violation <= SLACK * request.tol and found:
        point = replace(point, feasible=True)  # by the solver's own tolerances
    discrete = any(part.recipe.formulation.has(Trait.INTEGERS) for part in copy.parts)
    bound = None
    if backend.branches and not smoothed and reply.bound is not None:
        bound = reply.bound * abs(theirs.unit)
    outcome = Outcome(
        request.start,
        stop,
        point.value * copy.unit if found else None,
        reply.iterations,
        bound=bound,
        message=reply.condition,
        versions=external.versions(name),
        found=found,
    )
    # With its signs fixed, Ipopt has not looked beyond the kinks.
    return search, replace(point, is_minimum=point.is_minimum and not discrete), outcome


def _load_roots(parts: list[Part], requests: list[Request], xs: list[Array]) -> bool:
    """Move each x that is very near a root onto it. Return whether any moved."""
    moved = False
    for part, request, x in zip(parts, requests, xs, strict=True):
        instance, held = request.instance, _unknowns(part)
        if not all(xi.is_variable_type() for xi in held):
            continue
        if _is_nonlinear(part):
            f = NaturalLoss.of(instance)
            root = f.root(Descent(request).polished(f, x), request.tol)
        elif is_root(instance.folded, x, request.tol):
            continue
        else:
            root = as_root(instance.folded, polished(request, x), request.tol)
        unit = instance.normalised().x_unit
        if root is not None and np.abs(root - x).max() <= _SAME_ROOT * max(unit, np.abs(x).max()):
            _load_free(held, root)
            moved = True
    return moved


def _joined(parts: list[Part], results: list[Result]) -> Result:
    """Return the unknowns of several blocks end to end, each name behind that of its block."""
    if len(results) == 1:
        return results[0]
    pairs = list(zip(parts, results, strict=True))
    complementary = any(result.z is not None for result in results)
    ws = [np.zeros(r.x.size) if r.w is None else r.w for r in results]
    return replace(
        results[-1],
        x=np.concatenate([result.x for result in results]),
        z=np.concatenate([result._own for result in results]) if complementary else None,
        w=np.concatenate(ws) if complementary else None,
        _given=tuple(f"{part.block.name}.{name}" for part, r in pairs for name in r.names),
        objective=sum(result.objective for result in results),
        loss=sum(result.loss or 0.0 for result in results),
    )
