"""The methods that work on a nonlinear MCP, of one stage or two. Their steps are in z."""

from collections.abc import Generator, Iterable, Iterator
from itertools import islice

import numpy as np

from pysave.linalg._matrices import Array
from pysave.methods._active_set import active_at, active_set_steps
from pysave.methods._equilibration import equilibrated
from pysave.methods._josephy import Point, josephy
from pysave.problem._mcp import LCP, natural_residual
from pysave.problem._nonlinear import NCP
from pysave.solvers.native._search import Step, Steps


def nonlinear_plan(problem: NCP, start: Array) -> Steps:
    def subproblem(linear: LCP, diagonal: Array) -> Generator[None, None, Array | None]:
        from scipy import sparse

        units = equilibrated(linear.like(linear.M + sparse.diags_array(diagonal), linear.q))
        d, last = np.zeros(linear.n), None
        for last in islice(active_set_steps(units.problem, d, active_at(units.problem, d)), 10):
            yield None
            if not last.violated:
                break
        return None if last is None else last.z * units.columns

    def steps(points: Iterable[Point | None]) -> Iterator[Step]:
        for p in points:
            if p is None:
                yield Step()
            else:
                r = natural_residual(problem, p.z, p.w)
                yield Step(float(r @ r), p.z, p.z if p.settled else None)

    yield Step(0.0, start, start)
    for z in (start, np.clip(1.0, problem.lower, problem.upper)):
        for flow in (False, True):
            yield from steps(
                islice(josephy(problem, z, subproblem, patience=15, proximal_point=flow), 900)
            )
