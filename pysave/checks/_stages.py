"""The verdict on a point of a problem in two stages, from the rows of both."""

from collections.abc import Sequence

import numpy as np

from pysave._display import few
from pysave.checks._outcome import Status, Stop, Verdict
from pysave.checks._roots import failing_rows
from pysave.linalg._matrices import Array
from pysave.problem._mcp import MCP
from pysave.problem._nonlinear import NCP
from pysave.problem._stages import Stages

_LISTED = 3  # failures that a message names
_FINDINGS = {
    Stop.INFEASIBLE: (Status.INFEASIBLE, "These scenarios have no equilibrium; that is proved."),
    Stop.TIME_LIMIT: (Status.TIME_LIMIT, "Stopped before an equilibrium; raise time_limit."),
    Stop.ITERATION_LIMIT: (
        Status.ITERATION_LIMIT,
        "Stopped before an equilibrium; raise max_iter.",
    ),
    Stop.INTERRUPTED: (Status.TIME_LIMIT, "Interrupted before an equilibrium."),
}
_NOT_FOUND = Status.FAILED, "No equilibrium was found, and none is ruled out."


def stages_verdict(
    stages: Stages, problem: MCP, z: Array, stop: Stop, tol: float, names: Sequence[str] | None
) -> Verdict:
    """Judge z, once it is moved onto any bound that belongs to no pair and that it breaks."""
    z = np.clip(np.clip(z, *stages.limits), problem.lower, problem.upper)
    if not (failing := failing_rows(problem, z, tol)).any():
        message = (
            "The first stage's rows hold in expectation, and the others in each of the "
            f"{stages.weights.size:,} scenarios."
        )
        return Verdict(Status.SOLVED, message, z=z)
    status, finding = _FINDINGS.get(stop, _NOT_FOUND)
    if isinstance(problem, NCP) and (fault := problem.fault(z)) is not None:
        return Verdict(status, f"{finding} {fault}.", z=z)
    errors = stages.spread(np.where(failing, np.nan_to_num(np.abs(problem.residual(z))), -1))
    return Verdict(status, f"{finding} At the best point, {_failures(stages, errors, names)}.", z=z)


def _failures(stages: Stages, errors: Array, names: Sequence[str] | None) -> str:
    """`errors` has one scenario in each row, and is negative where a row holds."""
    first, parts = stages.first, []
    if rows := np.flatnonzero(errors[0, :first] >= 0).tolist():
        labels = few([stages.label(k) for k in rows], _LISTED)
        parts.append(f"the first stage fails in the row{'s' if len(rows) > 1 else ''} of {labels}")
    worst = errors[:, first:].max(axis=1, initial=-1)
    if count := np.count_nonzero(worst >= 0):
        row = (first + errors[:, first:].argmax(axis=1)).tolist()
        named = [
            f"{names[s] if names else s} (row of {stages.label(row[s])})"
            for s in np.argsort(-worst, kind="stable")[: min(count, _LISTED)]
        ]
        listed = ", ".join(named) + (" and more" if count > _LISTED else "")
        parts.append(f"{count:,} of {worst.size:,} scenarios fail, the worst first: {listed}")
    return ", and ".join(parts)
