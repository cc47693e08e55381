"""The status of a point of an expected value formulation that is not a root."""

import numpy as np
from scipy import optimize, sparse

from pysave.formulations._ev_rows import Rows
from pysave.problem._arrays import Array, Matrix
from pysave.problem._equation import Equation, stack
from pysave.solvers._existence import MARGIN, MOST_TERMS, rules_out_root
from pysave.solvers._result import Status
from pysave.solvers._run import Outcome, Request, Stop

_REMEDY = (
    "Use the formulation 'erm' for the x with the least expected residual, "
    "or solve problem.mean() for the mean data alone."
)


def judge(request: Request, outcome: Outcome) -> tuple[Status, str]:
    instance = request.instance.normalised()
    x = outcome.x / instance.x_unit
    t = np.abs(x) if outcome.t is None else outcome.t / instance.x_unit
    proved = rules_out_root(instance.folded, x)
    finding = (
        "No x satisfies every scenario; that is proved."
        if proved
        else "No x that satisfies every scenario was found; it is not proved that there is none."
    )
    converged = outcome.stop is Stop.CONVERGED
    status = Status.APPROXIMATE if converged else Status.FAILED
    if request.formulation == "ev-mpec":
        if proved or outcome.stop is Stop.INFEASIBLE:
            status = Status.INFEASIBLE
    elif request.formulation == "ev":
        if _is_stationary(Rows.of(instance), np.r_[x, t]):
            status = Status.LOCAL_MINIMUM
    else:
        status, note = _bilinear(Rows.of(instance), np.r_[x, t], outcome.stop) or (status, "")
        finding += note
    if status is Status.FAILED:
        finding = f"The solver failed: {outcome.message.rstrip('.')}. {finding}"
    return status, f"{finding} {_REMEDY}"


def _affine(rows: Equation, v: Array) -> tuple[Matrix, Array]:
    """Return the rows' matrix in v = (x, t), and their values."""
    M = sparse.hstack([sparse.csr_array(rows.A), -sparse.csr_array(rows.B)], format="csr")
    return M, M @ v - rows.b


def _is_stationary(rows: Rows, v: Array) -> bool:
    """Return whether the gradient of ½‖H̃‖², with the best slack y, vanishes."""
    (dG, G), (dH, H), (dL, link), (dS, scenarios) = (
        _affine(e, v) for e in (rows.G, rows.H, rows.link, rows.scenarios)
    )
    length = np.hypot(G, H) + 1e-300
    phi = length - G - H
    parts = [
        (phi * (G / length - 1), dG),
        (phi * (H / length - 1), dH),
        (link, dL),
        (np.minimum(scenarios, 0), dS),
    ]
    size = sum(np.abs(r) @ abs(M) for r, M in parts)
    return bool(np.linalg.norm(sum(r @ M for r, M in parts)) <= 1e-4 * np.linalg.norm(size))


def _bilinear(rows: Rows, v: Array, stop: Stop) -> tuple[Status, str] | None:
    """Decide by linear programs whether the constraints can hold, and whether v is stationary."""
    if rows.scenarios.terms > 10 * MOST_TERMS:
        return (Status.INFEASIBLE, "") if stop is Stop.INFEASIBLE else None
    (dG, G), (dH, H), (dL, link) = (_affine(e, v) for e in (rows.G, rows.H, rows.link))
    dS, signs = _affine(stack([rows.G, rows.H, rows.scenarios]), v)
    if max(-signs.min(), np.abs(link).max(initial=0)) > MARGIN * (1 + np.abs(v).max()):
        any_point = optimize.linprog(0 * v, -dS, signs + MARGIN, dL, -link, (None, None))
        if any_point.status == 2:
            return Status.INFEASIBLE, " The constraints are proved to have no feasible point."
        return None
    gradient, reach = H @ dG + G @ dH, 0.01 * (1 + np.abs(v).max())
    move = optimize.linprog(gradient, -dS, np.maximum(signs, 0), dL, 0 * link, (-reach, reach))
    flat = move.success and -move.fun <= 1e-4 * (G @ H) and G @ H > MARGIN
    return (Status.LOCAL_MINIMUM, "") if flat else None
