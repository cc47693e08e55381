"""A function as a solver. It yields its iterates or returns one x, and is stopped from here."""

import inspect
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import OptimizeResult

from pysave._errors import InputError, whole
from pysave.checks._natural_loss import NaturalLoss
from pysave.checks._outcome import Outcome, Stop
from pysave.checks._roots import as_root
from pysave.linalg._matrices import Array
from pysave.methods._textbook import Breakdown
from pysave.problem._distributions import Discrete, as_distribution
from pysave.problem._equation import Equation
from pysave.problem._instance import Instance
from pysave.problem._problem import Problem
from pysave.solvers._natural_search import whole_z
from pysave.solvers._request import Request

_MAX_ITER = 10_000  # as for the paper's baseline; a gradient method may need thousands


def name_of(function: Any) -> str:
    if isinstance(function, partial) and not hasattr(function, "__name__"):
        return name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__))


def run_textbook(
    name: str, method: Callable[[Equation, Array], Iterator[Array]], request: Request
) -> Outcome:
    """Iterate on the mean equation, since a root for every ω is a root of that."""
    most = request.settings(name, {"max_iter": _MAX_ITER})["max_iter"]
    return _follow(request, partial(method, request.instance.folded.mean, request.start), most)


def run_function(function: Callable[..., Any], request: Request) -> Outcome:
    """Pass the options on as keywords. `max_iter` is kept here too."""
    keywords, most = dict(request.options), request.options.get("max_iter", _MAX_ITER)
    signature = inspect.signature(function)
    if "max_iter" not in signature.parameters:
        keywords.pop("max_iter", None)
    try:
        signature.bind(None, None, **keywords)
    except TypeError as error:
        raise InputError(
            f"{name_of(function)} cannot be called with (problem, x) and its options: {error}. "
            "Give a function of these two, whose further keywords are its options."
        ) from None
    start = partial(function, _sampled(request), np.array(request.start), **keywords)
    return _follow(request, start, most)


def _sampled(request: Request) -> Problem:
    """Return the problem on the samples that every other solver gets."""
    data, points = request.instance.stated, request.instance.points
    problem = request.problem or Problem._of(data, "")
    if request.samples is None or points is None or not data.law.size:
        return problem
    listed = points.listed()
    law = as_distribution(Discrete(listed.values, listed.weights / listed.weights.sum()))
    return Problem._of(replace(data, law=law), problem.name)


def _measures(instance: Instance) -> tuple[Callable[[Array], float], Callable[..., Array | None]]:
    """Return the objective of an iterate, and its test for a root."""
    if not instance.stated.unknowns.is_nonlinear:
        return instance.folded.objective, partial(as_root, instance.folded)
    f = NaturalLoss.of(instance)
    return (
        lambda x: instance.natural_loss(whole_z(instance, x)),
        lambda x, tol: f.root(whole_z(instance, x), tol),
    )


def _follow(request: Request, start: Callable[[], Any], most: Any) -> Outcome:
    most = whole("max_iter", most, least=1)
    objective, root = _measures(request.instance)
    best, least = request.start, np.inf
    values, stop, message, counts = [objective(best)], Stop.CONVERGED, "", True
    request.report(0, values[0], "start")
    try:
        counts = isinstance(answer := start(), Iterator)
        for value in _with_last(answer) if counts else [answer]:
            x = _point(request, value, f"its iterate {len(values)}" if counts else "its answer")
            values.append(objective(x))
            request.report(len(values) - 1, values[-1], "iterate")
            if root(x, request.tol) is not None:
                best = x
                break
            if not np.isfinite(values[-1]):
                raise Breakdown("It diverges.")
            if values[-1] < least:
                best, least = x, values[-1]
            if request.seconds_left() <= 0 or (counts and len(values) > most):
                stop = Stop.TIME_LIMIT if request.seconds_left() <= 0 else Stop.ITERATION_LIMIT
                break
    except KeyboardInterrupt:
        stop = Stop.INTERRUPTED
    except (Exception, SystemExit) as error:
        stop, message = Stop.FAILED, _reason(error)
    history = [(value, np.nan, np.nan) for value in values if counts and np.isfinite(value)]
    steps = len(values) - 1 if counts else None
    return Outcome(best, stop, None, steps, history, message=message)


def _with_last(iterates: Iterator[Any]) -> Iterator[Any]:
    """Take what a generator returns as its last iterate."""
    if (last := (yield from iterates)) is not None:  # type: ignore[func-returns-value]
        yield last


def _point(request: Request, value: Any, label: str) -> Array:
    if value is None:
        raise Breakdown(f"{label.capitalize()} is None. Yield or return x.")
    try:
        return request.instance.point(
            "x", value.x if isinstance(value, OptimizeResult) else value, whole=True
        )
    except InputError as error:
        raise Breakdown(f"In {label}, {error}") from None


def _reason(error: BaseException) -> str:
    if isinstance(error, Breakdown):
        return str(error)
    frames = traceback.extract_tb(error.__traceback__)
    own = [
        f" at line {f.lineno} of {Path(f.filename).name}" for f in frames if f.filename != __file__
    ]
    return f"It raised {type(error).__name__}{''.join(own[:1])}: {error}"
