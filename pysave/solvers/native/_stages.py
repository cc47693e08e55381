"""A problem in two stages as one MCP, whose Jacobian is an arrowhead."""

from collections.abc import Sequence
from concurrent.futures import Executor
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from pysave._work import bar
from pysave.checks._outcome import Stop, Verdict
from pysave.checks._stages import stages_verdict
from pysave.linalg._arrowhead import block_entries
from pysave.linalg._matrices import Array
from pysave.problem._mcp import pressed
from pysave.problem._sampling import Listed, Points
from pysave.problem._stages import Stages, check_stages
from pysave.solvers._request import Request
from pysave.solvers.native._batch import Solutions
from pysave.solvers.native._plan import for_stages
from pysave.solvers.native._run import settings_of
from pysave.solvers.native._search import Search

_VECTORS = 12  # that the methods hold at once, beside the blocks' factors


class Staged(NamedTuple):
    """The answer to a problem in two stages. Unless it is solved, it is the best point seen."""

    points: Listed
    solutions: Solutions
    verdict: Verdict
    interrupted: bool


def solve_stages(
    request: Request,
    points: Points,
    chosen: Array,
    names: Sequence[str] | None,
    executor: Executor | None,
    progress: bool,
) -> Staged:
    """`chosen` are the positions of the first stage's unknowns, and `names` the scenarios'."""
    data, listed = request.instance.stated, None
    unknowns = data.unknowns
    if chosen.size == unknowns.count and request.instance.points is None and not unknowns.adapts:
        listed, points = points.listed(), Listed(data.law.moments()[0][None], np.ones(1))  # exact
    stages = Stages.of(data, points, chosen, executor)
    each = block_entries(stages.blocks, stages.first) + _VECTORS * stages.blocks.n
    check_stages(each * stages.weights.size)
    is_flat = stages.first == stages.blocks.n and unknowns.is_nonlinear  # and so no arrowhead
    problem = stages.whole(executor, np.arange(stages.first) if is_flat else None)
    search = Search(problem, stages.point(unknowns.whole(request.start)), settings_of(request))
    with np.errstate(all="ignore"):
        try:
            # On small blocks, threads only wait for each other.
            with threadpool_limits(1, "blas"), bar(progress, unit=" steps") as shown:
                search.watch = lambda _: shown.update()
                search.run(for_stages(search, stages, from_mean=request.x0 is None))
        except KeyboardInterrupt:
            search.stop = Stop.INTERRUPTED
        stop = Stop.INFEASIBLE if search.rootless else search.stop
        verdict = stages_verdict(stages, problem, search.point, stop, request.tol, names)
        z = verdict.z
        assert z is not None
        w = problem.residual(z)
    listed = listed or stages.points
    Z, W = (
        np.broadcast_to(stages.invert(v), (len(listed), unknowns.size))
        for v in (z, w * pressed(problem, z, w))
    )
    solutions = Solutions(Z, None if unknowns.bounds is None else W, {})
    return Staged(listed, solutions, verdict, search.stop is Stop.INTERRUPTED)
