"""The verdict on a point of a nonlinear MCP. No proof rules out a solution of one."""

import numpy as np

from pysave._display import few
from pysave.checks._limits import broken_limit
from pysave.checks._outcome import Status, Stop, Verdict
from pysave.checks._roots import as_root, failing_rows
from pysave.checks._verdict import stopped
from pysave.checks._wording import Words
from pysave.linalg._matrices import Array, reciprocal
from pysave.problem._nonlinear import NCP
from pysave.problem._unknowns import Unknowns

_LISTED = 3  # rows in a message


def judge_nonlinear(unknowns: Unknowns, problem: NCP, z: Array, stop: Stop, tol: float) -> Verdict:
    """Judge the whole z, with its auxiliary unknowns."""
    z = np.clip(z, problem.lower, problem.upper)
    if (root := as_root(problem, z, tol)) is not None:
        if unknowns.limits is not None:
            z, root = root, as_root(problem, np.clip(root, *unknowns.limits), tol)
        if root is not None:
            return Verdict(Status.SOLVED, "z solves the problem.", z=root)
        message = f"The rows hold, but that is no solution. {broken_limit(unknowns, z)}"
        return Verdict(Status.FAILED, message, z=z)
    status, finding = Status.FAILED, "No solution was found, and none is ruled out."
    if stop.is_early:
        status, finding = stopped(stop, Words(unknowns, False, "z"))
    return Verdict(status, f"{finding} {worst_rows(unknowns, problem, z, tol)}", z=z)


def worst_rows(unknowns: Unknowns, problem: NCP, z: Array, tol: float) -> str:
    """Say in a sentence why z is no solution."""
    if (fault := problem.fault(z)) is not None:
        return f"{fault}. Start elsewhere, or add bounds that keep it defined."
    w, failing = problem.residual(z), np.flatnonzero(failing_rows(problem, z, tol))
    shares = (np.abs(w) * reciprocal(problem.sizes(z)))[failing]
    worst = failing[np.argsort(-shares, kind="stable")].tolist()
    named = [f"{unknowns.row_label(k)} (off by {abs(w[k]):.3g})" for k in worst[:_LISTED]]
    return f"The worst rows are {few(named + [''] * (len(worst) - len(named)), _LISTED)}."
