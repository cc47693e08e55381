"""``solver="newton"``."""

from itertools import count

import numpy as np

from pysave._errors import positive, whole
from pysave.checks._outcome import Outcome, Stop
from pysave.solvers._request import Request
from pysave.solvers.native._budget import SECONDS, SECONDS_WITH_LIMIT
from pysave.solvers.native._plan import for_minimum
from pysave.solvers.native._search import Search, Settings

_ADVICE = (
    "The search found no better point. Give it more with the option effort=10, or seek a proof "
    "with the formulation 'erm-mip' and the solver 'scip'."
)


def settings_of(request: Request) -> Settings:
    given = request.settings("newton", {"effort": 1.0, "max_iter": None})
    return Settings(
        request.tol,
        request.seed,
        positive("effort", given["effort"], or_zero=True),
        np.inf if given["max_iter"] is None else whole("max_iter", given["max_iter"], least=0),
        request.deadline,
        SECONDS if request.time_limit is None else SECONDS_WITH_LIMIT,
    )


def run(request: Request) -> Outcome:
    instance, unknowns = request.instance, request.instance.stated.unknowns
    if (mcp := instance.mcp) is None:
        search = Search(instance.folded, request.start, settings_of(request))
    else:
        search = Search(mcp, unknowns.whole(request.start), settings_of(request))
    lines, constant = count(), instance.folded.constant if mcp is None else 0.0
    if request.log:
        search.watch = lambda step: request.report(next(lines), step.value + constant, step.method)
    try:
        search.run(for_minimum(search, len(unknowns.auxiliary)))
    except KeyboardInterrupt:
        search.stop = Stop.INTERRUPTED
    if mcp is None:
        x, z = search.point, None
    else:
        x, z = unknowns.x_at(mcp, search.point), search.point
    history = [(value + constant, np.nan, np.nan) for value in search.history]
    return Outcome(
        x,
        search.stop,
        instance.objective(x),
        len(history) - 1,
        history,
        search.bound + constant if search.bound else None,
        advice=_ADVICE,
        rootless=search.rootless,
        z=z,
    )
