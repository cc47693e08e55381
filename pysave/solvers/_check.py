"""The shared check. It decides every status from the problem's data, never a solver's word."""

from dataclasses import dataclass

import numpy as np

from pysave.problem._arrays import Array
from pysave.problem._folding import Folded
from pysave.solvers._descent import descend, orthant
from pysave.solvers._ev_check import judge
from pysave.solvers._result import Status
from pysave.solvers._roots import is_root
from pysave.solvers._run import Outcome, Request, Stop

GAP = 1e-6  # the relative gap at which a lower bound meets the objective


@dataclass(frozen=True)
class Verdict:
    status: Status
    message: str
    lower_bound: float | None = None


def check(request: Request, outcome: Outcome, x: Array) -> Verdict:
    instance, tol = request.instance, request.tol
    if is_root(instance.folded, x, tol):
        return _root(request, x)
    bound = _lower_bound(instance.folded, outcome, x)
    if bound is not None and bound >= (1 - GAP) * instance.folded.objective(x):
        message = "x is not a root, and it is proved that no other x is better."
        return Verdict(Status.GLOBAL_MINIMUM, message, bound)
    if outcome.stop in (Stop.ITERATION_LIMIT, Stop.TIME_LIMIT):
        limit = "time_limit" if outcome.stop is Stop.TIME_LIMIT else "the solver's iteration limit"
        message = f"Stopped before the end; x is the best point seen. Raise {limit} to go on."
        return Verdict(Status[outcome.stop.name], message, bound)
    if request.formulation.startswith("ev"):
        return Verdict(*judge(request, outcome))
    if outcome.found and is_local_minimum(instance.folded, x, tol):
        message = "x is not a root, and no small move improves it."
        return Verdict(Status.LOCAL_MINIMUM, message, bound)
    if outcome.stop is not Stop.CONVERGED:
        return Verdict(Status.FAILED, f"The solver failed: {outcome.message}", bound)
    return Verdict(
        Status.APPROXIMATE,
        f"The solver's own rule stopped it, but x is neither a root nor a minimum to tol={tol:g}.",
        bound,
    )


def _lower_bound(folded: Folded, outcome: Outcome, x: Array) -> float | None:
    """Return a global solver's bound, unless a point near x refutes it."""
    if outcome.bound is None:
        return None
    least = folded.objective(descend(folded.system, x, steps=10))
    return None if outcome.bound > (1 + 100 * GAP) * least else min(max(outcome.bound, 0), least)


def is_local_minimum(folded: Folded, x: Array, tol: float) -> bool:
    """Return whether x has the residual of a point at which no direction leads down.

    Small derivatives alone would prove little on ill-conditioned data, so the test takes the
    exact steps from x and sees that they change nothing.
    """
    rows = folded.system
    y = descend(rows, x, steps=4)
    before, after = rows.residual(x), rows.residual(y)
    allowed = 100 * tol * np.linalg.norm(before) + tol * np.linalg.norm(rows.b)
    if not np.linalg.norm(after - before) <= allowed or is_root(folded, y, tol):
        return False
    return orthant(rows, y, after, 100 * tol)[1]


def _root(request: Request, x: Array) -> Verdict:
    instance = request.instance
    whole = instance.whole_law()
    if whole is not None and not is_root(whole.folded, x, request.tol):
        return Verdict(
            Status.GLOBAL_MINIMUM,
            "x solves the equation at the points drawn, but not for every ω. "
            "Draw more samples, or leave samples out for the exact expectation.",
            0.0,
        )
    if not instance.data.law.size:
        return Verdict(Status.SOLVED, "The equation holds.")
    if instance.covers_law:
        return Verdict(Status.SOLVED, "The equation holds for every ω.")
    return Verdict(Status.SOLVED, "The equation holds at every sample of ω.")
