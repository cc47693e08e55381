"""The status of a point that is not a root, for a formulation that does not minimise the residual.

The expected value (EV) models have constraints and a loss of their own, and `erm-natural` minimises
the natural residual, and `cvar` and `worst-case` a tail. Their minima say nothing of the expected
squared residual, so no bound on that is reported.
"""

import numpy as np
from scipy import sparse

from pysave.checks._existence import has_root, is_infeasible
from pysave.checks._near_root import near_root
from pysave.checks._outcome import Outcome, Status, Stop, Verdict
from pysave.checks._proofs import lower_bound
from pysave.checks._tolerances import GAP, MARGIN, MOST_TERMS, SLACK
from pysave.checks._witnesses import witnesses
from pysave.checks._wording import Words
from pysave.formulations._ev_rows import linearised
from pysave.formulations._formulation import Formulation, Trait
from pysave.linalg._matrices import Array
from pysave.methods._natural_minimum import descent_piece
from pysave.methods._tail_minimum import TailSearch, fits
from pysave.problem._equation import Equation
from pysave.problem._instance import Instance
from pysave.problem._natural_residual import NaturalResidual
from pysave.problem._tail import Tail


def judge(
    instance: Instance, formulation: Formulation, outcome: Outcome, deadline: float
) -> Verdict:
    """Judge the solver's point by the constraints and the loss of an expected value model."""
    if near := near_root(instance, outcome, formulation.completed(instance, outcome.x), deadline):
        return near
    words = Words.of(instance.data)
    exists = has_root(witnesses(instance), deadline)
    proved, claimed = exists is False, outcome.stop is Stop.INFEASIBLE and not exists
    instance = instance.normalised()
    x = outcome.x / instance.x_unit
    t = np.abs(x) if outcome.t is None else outcome.t / instance.x_unit
    status = Status.APPROXIMATE if outcome.stop is Stop.CONVERGED else Status.FAILED
    note = ""
    if formulation.has(Trait.PAIRS):  # every feasible point is a root
        if proved or claimed:
            status = Status.INFEASIBLE
    elif formulation.constraints is not None and _violates(
        rows := formulation.constraints(instance), np.r_[x, t]
    ):
        if proved and _cannot_hold(*rows, deadline):
            status, note = (
                Status.INFEASIBLE,
                "The constraints are proved to have no feasible point. ",
            )
        elif claimed:
            status = Status.INFEASIBLE
    elif formulation.is_stationary is not None and formulation.is_stationary(instance, np.r_[x, t]):
        status = Status.LOCAL_MINIMUM
    if status is Status.FAILED:
        note = f"The solver failed: {outcome.message.rstrip('.')}. "
    if proved:
        finding = f"{words.none}; that is proved. {note}"
    else:
        sought = f"{words.x} that serves every ω" if words.is_random else words.root
        finding = f"{note}No {sought} was found; it is not proved that there is none. "
    remedy = f"Use the formulation 'erm' for the {words.x} with the least expected residual, "
    message = f"{finding}{remedy}or solve problem.mean() for the mean data alone."
    return Verdict(status, message, rootless=proved)


def judge_natural(
    instance: Instance, f: NaturalResidual, outcome: Outcome, x: Array, tol: float
) -> Verdict:
    """Judge x by the natural residual, which is a loss in z alone."""
    z, sampled = instance.data.unknowns.whole(x), instance.sampled
    scope = " on these samples of ω" if sampled.is_sampled else ""
    if f.vanishes(z, tol):
        message = f"The loss is 0: z solves the LCP in every scenario{scope}, each with its own w."
        return Verdict(Status.GLOBAL_MINIMUM, message)
    if near := near_root(instance, outcome, x):
        return near
    # The test on arrays would let auxiliary unknowns leave their definitions.
    if (
        outcome.found
        and not instance.data.unknowns.auxiliary
        and not descent_piece(f, z, SLACK * tol)
    ):
        return Verdict(
            Status.LOCAL_MINIMUM,
            f"z is not a solution for every ω, and no small move lowers the loss{scope}. It is "
            "not proved to be the best. Another seed or x0 tries other starts.",
        )
    if outcome.stop is not Stop.CONVERGED:
        return Verdict(Status.FAILED, f"The solver failed: {outcome.message}")
    return Verdict(
        Status.APPROXIMATE,
        "The solver's own rule stopped it, but z is neither a solution nor a checked minimum of "
        f"the loss{scope}. To refine it, give it as x0, with finish=True.",
    )


def judge_tail(
    instance: Instance, level: float, outcome: Outcome, x: Array, deadline: float
) -> Verdict:
    """Judge x by lower bounds on the tail's loss over every orthant that holds x."""
    words, tail = Words.of(instance.data), Tail.of(instance, level)
    rootless = outcome.rootless or bool(lower_bound(instance.folded, x, deadline))
    if not rootless and (near := near_root(instance, outcome, x, deadline)):
        return near
    scope, is_minimum = " on these samples of ω" if tail.is_sampled else "", False
    if outcome.found and fits(instance, level):
        search = TailSearch(instance, level, x, deadline)
        is_minimum = search.branch(search.at_x()) and search.value >= (1 - GAP) * tail.value(x)
    if is_minimum:
        status = Status.LOCAL_MINIMUM
        message = (
            f"{words.x} is not a {words.root}, and no small move lowers the loss{scope}. It is not "
            "proved to be the best. The option effort of the solver 'newton' searches further."
        )
    elif outcome.stop is not Stop.CONVERGED:
        status, message = Status.FAILED, f"The solver failed: {outcome.message}"
    else:
        status = Status.APPROXIMATE
        message = (
            f"The solver's own rule stopped it, but {words.x} is neither a {words.root} nor a "
            f"checked minimum of the loss{scope}."
        )
    return Verdict(status, f"{words.none}. {message}" if rootless else message, rootless=rootless)


def _violates(rows: tuple[Equation, Equation], v: Array) -> bool:
    """Return whether v = (x, t) clearly breaks these inequalities or these equalities."""
    (_, signs), (_, link) = (linearised(e, v) for e in rows)
    return bool(max(-signs.min(), np.abs(link).max(initial=0)) > MARGIN * (1 + np.abs(v).max()))


def _cannot_hold(nonnegative: Equation, link: Equation, deadline: float) -> bool:
    """Return whether it is proved that no (x, t) meets these inequalities and equalities."""
    if nonnegative.terms > MOST_TERMS:
        return False
    M = sparse.vstack([linearised(e, np.zeros(2 * e.n))[0] for e in (nonnegative, link)])
    slacks = sparse.eye_array(M.shape[0], nonnegative.b.size)
    # In paired rows, equal columns state a free unknown, and one without a partner a slack.
    A, B = (sparse.hstack([M, part], format="csr") for part in (-slacks, 0 * slacks))
    return is_infeasible(Equation(A, B, np.r_[nonnegative.b, link.b], paired=True), deadline)
