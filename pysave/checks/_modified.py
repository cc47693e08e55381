"""The verdict on a point of a modified model.

It is solved if every problem in it has a root there and the user's constraints hold. Short of that,
a feasible point with the objective f is a global minimum if a solver's best bound is at least
f − GAP·|f|, or if f is the expected squared residual and is least even without the constraints.
A bound that clearly exceeds f is refuted by the point, and is dropped.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from pysave.checks._outcome import Status, Stop, Verdict
from pysave.checks._tolerances import GAP, REFUTED
from pysave.checks._verdict import stopped
from pysave.checks._wording import Words


@dataclass(frozen=True)
class Assessment:
    """What the point is worth in the model. The objective is minimised, in the user's units."""

    stop: Stop
    said: str  # the solver's own message
    violated: str | None  # the constraint that is furthest from holding, unless all hold
    is_minimum: bool
    value: float
    bound: float | None  # a global solver's own best bound
    noise: float  # a difference in the objective that such a solver cannot tell
    is_loss: bool  # whether the objective is the loss of the one problem
    is_residual: bool  # and that loss is the expected squared residual
    has_proof: bool = True  # whether a mixed-integer formulation has the same minima


def judge_modified(verdicts: Sequence[Verdict], assessment: Assessment, words: Words) -> Verdict:
    """Join the assessment to each problem's own verdict, whose bounds hold for every x."""
    rootless = any(verdict.rootless for verdict in verdicts)
    bounds = [verdict.lower_bound for verdict in verdicts if verdict.lower_bound is not None]
    lower_bound = sum(bounds) if bounds else None
    value, bound = assessment.value, assessment.bound
    if assessment.violated or (
        bound is not None and bound > value + REFUTED * abs(value) + assessment.noise
    ):
        bound = None
    if bound is not None and assessment.is_residual and bound > assessment.noise:
        lower_bound = max(lower_bound or 0, min(bound, value))
    proved = bound is not None and bound >= value - GAP * abs(value) - assessment.noise
    if assessment.is_residual:
        proved = verdicts[0].status is Status.GLOBAL_MINIMUM or (
            proved and value > assessment.noise
        )
    are_roots = all(verdict.status is Status.SOLVED for verdict in verdicts)
    if (
        are_roots
        and not assessment.violated
        and (assessment.is_loss or not assessment.stop.is_early)
    ):
        message = f"{verdicts[0].message} The model's constraints hold."
        if not assessment.is_loss:
            reach = "is proved" if proved else "is not proved"
            message += f" It {reach} that no other point is better for its objective."
        return Verdict(Status.SOLVED, message)
    status, message = _short_of_a_root(assessment, proved, words)
    message = f"{words.none}. {message}" if rootless else message
    return Verdict(status, message, lower_bound, rootless=rootless)


def _short_of_a_root(assessment: Assessment, proved: bool, words: Words) -> tuple[Status, str]:
    if proved and not assessment.violated:
        return Status.GLOBAL_MINIMUM, (
            "It is proved that no point within the model's constraints is better for its objective."
        )
    breaks = f" The point breaks {assessment.violated}." if assessment.violated else ""
    if assessment.stop.is_early:
        status, message = stopped(assessment.stop, words)
        return status, message + breaks
    if assessment.violated and assessment.stop is Stop.INFEASIBLE:
        return Status.INFEASIBLE, (
            "No point was found that meets the model's constraints; it is not proved that there "
            f"is none.{breaks} Relax the constraints, or start elsewhere."
        )
    if assessment.violated or assessment.stop is not Stop.CONVERGED:
        return Status.FAILED, f"The solver failed: {assessment.said.rstrip('.')}.{breaks}"
    if assessment.is_minimum:
        proof = " Seek a proof with the formulation 'erm-mip' and the solver 'scip'."
        return Status.LOCAL_MINIMUM, (
            f"{words.x} is not a {words.root}. It meets the model's constraints, and no small move "
            "within them improves the model's objective. It is not proved to be the best."
            f"{proof if assessment.has_proof else ''}"
        )
    return Status.APPROXIMATE, (
        f"{words.x} meets the model's constraints, but is neither a {words.root} nor a checked "
        "minimum of its objective. Solve again from here, with finish=True."
    )
