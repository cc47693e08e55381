"""The verdict on a point of a problem in two stages, from the rows of both."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pysave._display import few
from pysave.checks._outcome import Status, Stop, Verdict
from pysave.checks._roots import failing_rows
from pysave.linalg._matrices import Array
from pysave.problem._mcp import MCP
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


class Failures(NamedTuple):
    """What keeps a point from being an equilibrium. Those of several shards can be joined."""

    scenarios: int
    rows: list[str]  # of the first stage
    failing: int = 0  # scenarios
    worst: Sequence[tuple[float, int, str]] = ()  # of a few: minus the error, the scenario, its row
    fault: str | None = None  # why a function has no value

    def joined(self, later: "Failures") -> "Failures":
        moved = [(error, self.scenarios + s, row) for error, s, row in later.worst]
        return Failures(
            self.scenarios + later.scenarios,
            list(dict.fromkeys(self.rows + later.rows)),
            self.failing + later.failing,
            sorted([*self.worst, *moved])[:_LISTED],
            self.fault or later.fault,
        )


def failures(stages: Stages, problem: MCP, z: Array, tol: float) -> Failures:
    """Test z, which must be within its bounds."""
    count, first = stages.weights.size, stages.first
    if not (failing := failing_rows(problem, z, tol)).any():
        return Failures(count, [])
    errors = stages.spread(np.where(failing, np.nan_to_num(np.abs(problem.residual(z))), -1))
    rows = [stages.label(k) for k in np.flatnonzero(failing[:first]).tolist()]
    worst = errors[:, first:].max(axis=1, initial=-1)
    failed = int(np.count_nonzero(worst >= 0))
    named = [
        (-worst[s], s, stages.label(first + int(errors[s, first:].argmax())))
        for s in np.argsort(-worst, kind="stable")[: min(failed, _LISTED)].tolist()
    ]
    return Failures(count, rows, failed, named, getattr(problem, "fault", lambda _: None)(z))


def stages_verdict(found: Failures, stop: Stop, names: Sequence[str] | None) -> Verdict:
    count, rows, failing, worst, fault = found
    if not rows and not failing:
        message = (
            "The first stage's rows hold in expectation, and the others in each of the "
            f"{count:,} scenarios."
        )
        return Verdict(Status.SOLVED, message)
    status, finding = _FINDINGS.get(stop, _NOT_FOUND)
    if fault is not None:
        return Verdict(status, f"{finding} {fault}.")
    parts = []
    if rows:
        labels = few(rows, _LISTED)
        parts.append(f"the first stage fails in the row{'s' if len(rows) > 1 else ''} of {labels}")
    if failing:
        named = [f"{names[s] if names else s} (row of {row})" for _, s, row in worst]
        listed = ", ".join(named) + (" and more" if failing > _LISTED else "")
        parts.append(f"{failing:,} of {count:,} scenarios fail, the worst first: {listed}")
    return Verdict(status, f"{finding} At the best point, {', and '.join(parts)}.")
