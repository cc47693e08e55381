"""The native solver for a loss in the tail: from ERM's answer, a search over the signs of x."""

from dataclasses import replace

import numpy as np

from pysave._errors import InputError
from pysave.checks._outcome import Outcome, Stop
from pysave.checks._proofs import lower_bound
from pysave.checks._roots import as_root
from pysave.formulations._build import DEFAULT
from pysave.methods._gauss_newton import descend
from pysave.methods._tail_minimum import TailSearch, fits
from pysave.solvers._request import Request
from pysave.solvers.native import _run as native

_START_EFFORT = 0.02  # of ERM's search, where there is no root and its point is only a start
_START_SHARE = 0.5  # of a time limit


def run(request: Request) -> Outcome:
    instance, level = request.instance, request.formulation.level
    assert level is not None
    if not fits(instance, level):
        raise InputError(
            f"The problem is too large for newton as {request.formulation.name!r}, which works on "
            "dense arrays. Use the solver 'auto' or 'ipopt'."
        )
    settings, folded = native.settings_of(request), instance.folded
    near = descend(folded.system, request.start, deadline=request.deadline)
    rootless = bool(lower_bound(folded, near, request.deadline))
    options = {**request.options, "effort": settings.effort * (_START_EFFORT if rootless else 1)}
    limit = request.time_limit and _START_SHARE * request.time_limit
    mean = native.run(replace(request, formulation=DEFAULT, options=options, time_limit=limit))
    if mean.stop is Stop.INTERRUPTED or as_root(folded, mean.x, request.tol) is not None:
        return replace(mean, bound=None)
    start = Outcome(mean.x, Stop.CONVERGED, rootless=rootless or mean.rootless)
    return improved(request, start, settings.effort, settings.max_iter)


def improved(
    request: Request, start: Outcome, effort: float = 1.0, most: float = np.inf
) -> Outcome:
    """Search from a solver's point, in at most `most` convex programs."""
    instance, level = request.instance, request.formulation.level
    assert level is not None
    x = instance.data.unknowns.completed(start.x)
    search, stop = TailSearch(instance, level, x, request.deadline, effort), start.stop
    search.left = budget = min(search.left, most)
    try:
        for each in (x, request.x0):
            if each is not None and not search.is_over:
                search.visit(each)
        search.flip()
        search.branch(np.ones((2, x.size), dtype=bool))
        before, search.left = np.inf, min(budget, most - len(search.history) + 1)
        while search.value < before and not search.is_over:  # so as to end at a local minimum
            before = search.value
            search.branch(search.at_x())
    except KeyboardInterrupt:
        stop = Stop.INTERRUPTED
    programs = len(search.history) - 1
    if not stop.is_early and programs >= most:
        stop = Stop.ITERATION_LIMIT
    elif not stop.is_early and request.seconds_left() < 0:
        stop = Stop.TIME_LIMIT
    history = [(value, np.nan, np.nan) for value in search.history]
    return replace(
        start, x=search.x, stop=stop, objective=search.value, iterations=programs, history=history
    )
