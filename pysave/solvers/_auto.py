"""``solver="auto"``: Ipopt on the Pyomo model and the native search, the likelier one first."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from pysave._work import Interrupted
from pysave.checks._outcome import Status
from pysave.checks._tolerances import GAP
from pysave.formulations._build import DEFAULT
from pysave.linalg._factor import is_affordable
from pysave.methods._tail_minimum import fits
from pysave.problem._equation import Equation
from pysave.solvers._driver import drive
from pysave.solvers._request import Request
from pysave.solvers._result import Result, history_of
from pysave.solvers._table import SOLVERS

_IPOPTS_SHARE = 0.5  # of a time limit, so that a stalled Ipopt leaves the search its turn
_FINAL = (Status.SOLVED, Status.GLOBAL_MINIMUM, Status.ITERATION_LIMIT)
# Up to this many unknowns and coefficients, Ipopt takes about a second at most, whatever the fill.
_SMALL_ORDER, _SMALL_TERMS = 1000, 50_000
_MOST_PRODUCTS = 2e7  # of two entries in a row; Ipopt's Hessian has a term for each


def automatic(request: Request, *, finish: bool) -> Result:
    own_loss = not request.formulation.is_erm
    if request.instance.mcp is not None and request.formulation is DEFAULT and not request.options:
        return drive(SOLVERS["newton"], request, finish=finish)
    if not finish:
        return drive(SOLVERS["ipopt"], request, finish=False)
    level = request.formulation.level
    if level is not None and not request.options and fits(request.instance, level):
        return drive(SOLVERS["newton"], request, finish=True)
    if request.formulation is DEFAULT and not request.options:
        rows = request.instance.folded.system
        if rows.n > _SMALL_ORDER or rows.terms > _SMALL_TERMS:
            return _native_first(request)
    limit = request.time_limit
    share = limit if limit is None or own_loss else _IPOPTS_SHARE * limit
    first = drive(SOLVERS["ipopt"], replace(request, time_limit=share), finish=True)
    first = replace(first, time_limit=limit)
    if first.status in _FINAL or (own_loss and first._rootless) or request.seconds_left() <= 0:
        return first
    onward = replace(request, formulation=DEFAULT, x0=first.x, options={})
    try:
        return _joined(request, first, drive(SOLVERS["newton"], onward, finish=True))
    except Interrupted as stopped:
        raise Interrupted(_joined(request, first, stopped.finished)) from None


def _native_first(request: Request) -> Result:
    """Turn to Ipopt only for a root that the search may have missed, and only if it is quick."""
    first = drive(SOLVERS["newton"], request, finish=True)
    if first.status in _FINAL or first._rootless or request.seconds_left() <= 0:
        return first
    if not _suits_ipopt(request.instance.folded.system):
        return first
    try:
        second = drive(SOLVERS["ipopt"], request, finish=True)
    except Interrupted:
        raise Interrupted(first) from None
    if second.status not in _FINAL and not second.objective < (1 - GAP) * first.objective:
        return replace(first, solve_time=second.build_time + second.solve_time - first.build_time)
    return _joined(request, first, second)


def _suits_ipopt(rows: Equation) -> bool:
    """Return whether the Hessian, which has the pattern of JᵀJ, is quick to form and to factor."""
    J = sparse.csr_array(rows.magnitudes)
    lengths = np.diff(J.indptr).astype(float)
    return bool(lengths @ lengths < _MOST_PRODUCTS) and is_affordable(sparse.csr_array(J.T @ J))


def _joined(request: Request, first: Result, second: Result) -> Result:
    """Return the better verdict, with the account of both runs."""
    own_loss = not request.formulation.is_erm
    seconds = second.build_time + second.solve_time - first.build_time
    # The search minimises the ERM objective, which agrees with a loss of its own only at a root.
    improved = second.objective < (1 - GAP) * first.objective
    cut_short = first.status == Status.LOCAL_MINIMUM and second.status == Status.TIME_LIMIT
    if second.status != Status.SOLVED and (own_loss or (cut_short and not improved)):
        return replace(first, solve_time=seconds)
    return replace(
        first,
        **{key: getattr(second, key) for key in ("x", "z", "w", "objective", "status", "message")},
        loss=request.formulation.loss_at(request.instance, second.x),
        lower_bound=second.lower_bound,
        _rootless=second._rootless,
        versions={**first.versions, **second.versions},
        solver=f"{first.solver}+{second.solver}",
        iterations=(first.iterations or 0) + (second.iterations or 0),
        history=history_of(np.concatenate([first.history, second.history[1:]])),
        solve_time=seconds,
    )
