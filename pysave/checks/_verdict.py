"""The shared check. It decides every status from the problem's data, never a solver's word."""

import time

import numpy as np

from pysave.checks._existence import has_root
from pysave.checks._minimum import is_local_minimum
from pysave.checks._near_root import near_root
from pysave.checks._outcome import Outcome, Status, Stop, Verdict
from pysave.checks._own_loss import judge, judge_natural, judge_tail
from pysave.checks._proofs import lower_bound, without_rounding
from pysave.checks._roots import as_root, is_root
from pysave.checks._tolerances import GAP, GRACE, LOOK_AHEAD, MOST_CALLS, REFUTED, SECOND_OPINION
from pysave.checks._witnesses import common_root, witnesses
from pysave.checks._wording import Words
from pysave.formulations._formulation import Formulation, Trait
from pysave.linalg._matrices import Array
from pysave.methods._gauss_newton import descend
from pysave.problem._instance import Instance

_ADVICE = (
    "It is not proved to be the best. Try the solver 'newton', which searches further, or seek a "
    "proof with the formulation 'erm-mip' and the solver 'scip'."
)


def check(
    instance: Instance,
    formulation: Formulation,
    outcome: Outcome,
    x: Array,
    tol: float,
    deadline: float = np.inf,
) -> Verdict:
    """Judge x. Proofs that would go on much beyond the `deadline` are left out."""
    words = Words.of(instance.stated)
    if (mcp := instance.mcp) is not None:
        unknowns = instance.stated.unknowns
        z = as_root(mcp, unknowns.whole(x) if outcome.z is None else outcome.z, tol)
        if z is not None:
            return Verdict(Status.SOLVED, "z solves the LCP.", x=unknowns.x_at(mcp, z), z=z)
    elif (root := as_root(instance.folded, x, tol)) is not None and (
        found := _root(instance, root, tol)
    ):
        return found
    folded = instance.folded
    limited, deadline = outcome.stop.is_early, deadline + GRACE
    if formulation.natural is not None:
        if limited:
            return Verdict(*stopped(outcome.stop, words))
        return judge_natural(instance, formulation.natural(instance), outcome, x, tol)
    if formulation.level is not None:
        if limited:
            return Verdict(*stopped(outcome.stop, words))
        return judge_tail(instance, formulation.level, outcome, x, deadline)
    if formulation.has(Trait.OWN_LOSS) and not limited:
        return judge(instance, formulation, outcome, deadline)
    # Small derivatives would prove little on ill-conditioned data, so x is judged by the point
    # to which Gauss–Newton steps lead from it.
    y = x
    if not limited or outcome.bound is not None:
        y = descend(folded.system, x, steps=LOOK_AHEAD, deadline=deadline - GRACE)
    enough = (1 - GAP) * folded.objective(x)
    bound = _unrefuted(outcome.bound, folded.objective(instance.data.unknowns.completed(y)))
    if not limited and outcome.found and (bound or 0) < enough and time.perf_counter() < deadline:
        bound = max(bound or 0, lower_bound(folded, y, deadline) or 0) or bound
    bound = bound and without_rounding(folded, y, bound)
    exists = False if outcome.rootless else None
    small = instance.n <= SECOND_OPINION and len(instance.points or ()) <= MOST_CALLS
    if exists is None and outcome.stop is not Stop.INTERRUPTED and (not bound or small):
        exists = has_root(witnesses(instance), deadline)
    bound = None if exists else bound
    rootless = bool(bound) or exists is False
    scope = " on these samples of ω" if instance.is_sampled else ""
    if bound and bound >= enough:
        message = f"{words.none}. It is proved that no other {words.x} is better{scope}."
        return Verdict(Status.GLOBAL_MINIMUM, message, bound, rootless=True)
    if limited:
        status, message = stopped(outcome.stop, words)
    elif not rootless and (near := near_root(instance, outcome, x, deadline)):
        return near
    elif outcome.found and is_local_minimum(instance, x, y, tol, deadline):
        status = Status.LOCAL_MINIMUM
        message = f"{words.x} is not a {words.root}, and no small move improves it{scope}."
        message = f"{message} {outcome.advice or _ADVICE}"
    elif outcome.stop is not Stop.CONVERGED:
        status, message = Status.FAILED, f"The solver failed: {outcome.message}"
    else:
        status = Status.APPROXIMATE
        message = (
            f"The solver's own rule stopped it, but {words.x} is neither a {words.root} nor a "
            f"minimum to tol={tol:g}. "
        ) + (outcome.advice or "To refine it, give it to the solver 'newton' as x0.")
    return Verdict(
        status, f"{words.none}. {message}" if rootless else message, bound, rootless=rootless
    )


def stopped(stop: Stop, words: Words) -> tuple[Status, str]:
    best = f"{words.x} is the best point seen"
    if stop is Stop.INTERRUPTED:
        return Status.TIME_LIMIT, f"Interrupted; {best}."
    limit = "time_limit" if stop is Stop.TIME_LIMIT else "the solver's iteration limit"
    return Status[stop.name], f"Stopped before the end; {best}. Raise {limit} to go on."


def _unrefuted(bound: float | None, least: float) -> float | None:
    """Return a global solver's bound, unless a known value of the objective refutes it."""
    return None if bound is None or bound > (1 + REFUTED) * least else min(max(bound, 0), least)


def _root(instance: Instance, x: Array, tol: float) -> Verdict | None:
    """Judge a root of the folded rows. None means that it fails at some ω of little weight."""
    words, whole = Words.of(instance.data), instance.whole_distribution()
    root = common_root(whole or instance, x, tol)
    if whole is not None and (root is None or not is_root(whole.folded, root, tol)):
        message = (
            f"{words.x} solves the {words.equation} at the points drawn, but not for every ω. "
            "Draw more samples, or leave samples out for the exact expectation."
        )
        return Verdict(Status.GLOBAL_MINIMUM, message, 0.0, x)
    if root is None:
        return None
    holds = "The equation holds" if words.x == "x" else "z solves the LCP"
    scope = " for every ω" if instance.covers_distribution else " at every sample of ω"
    return Verdict(Status.SOLVED, f"{holds}{scope if words.is_random else ''}.", x=root)
