"""A problem in two stages as one problem without randomness."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from pysave._limits import enforce
from pysave.linalg._arrowhead import Arrowhead
from pysave.linalg._matrices import Array
from pysave.problem._data import Affine, Nonlinear
from pysave.problem._distributions import Distribution
from pysave.problem._equation import Equation
from pysave.problem._names import Names
from pysave.problem._problem import Problem, data_of
from pysave.problem._sampling import choose_points
from pysave.problem._stages import Stages, blocks_of, check_stages, first_stage_of
from pysave.problem._to_equation import NoEquation, ToEquation
from pysave.problem._unknowns import Unknowns

_NUMBERS_PER_ENTRY = 4  # a value, its place, and their copies on the way


def extensive_form(
    problem: Problem,
    first_stage: Any,
    *,
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
) -> Problem:
    """Return a problem in two stages as one sparse problem, to export or to compare on.

    Parameters
    ----------
    problem, first_stage, samples, sampler, seed
        As in `solve_scenarios`.

    Returns
    -------
    Problem
        It has no randomness. The first stage comes first, under its own names, with the
        expectations of its rows. Each scenario's unknowns follow, as in ``price@0``.

    Examples
    --------
    >>> problem = pysave.library.example("2.1")  # four unknowns and two scenarios
    >>> pysave.extensive_form(problem, first_stage=[0, 1]).names
    ('x[0]', 'x[1]', 'x[2]@0', 'x[3]@0', 'x[2]@1', 'x[3]@1')
    """
    data = data_of(problem)
    unknowns, chosen = data.unknowns, first_stage_of(data.unknowns.names, first_stage)
    stages = Stages.of(data, choose_points(data.law, samples, sampler, seed), chosen)
    whole = Extensive.of(stages)
    names = [stages.label(k) for k in range(stages.first)]
    later = [stages.label(k) for k in range(stages.first, stages.order.size)]
    names += [f"{name}@{s}" for s in range(stages.weights.size) for name in later]
    names, origins = [names[k] for k in whole.places], stages.tiled(stages.order)[whole.places]
    count = int(np.count_nonzero(origins < unknowns.count))
    unknowns = Unknowns(
        Names.of(names[:count], count, unknowns.names.letter),
        unknowns.bounds and ToEquation(whole.rows.lower, whole.rows.upper),
        tuple(names[count:]),
        None if unknowns.limits is None else unknowns.limits[:, origins],
        None if unknowns.unpaired is None else np.empty(0, dtype=int),
    )
    if isinstance(data, Nonlinear):
        start = data.unknowns.start
        unknowns = replace(
            unknowns,
            bounds=NoEquation(whole.rows.lower, whole.rows.upper, count),
            start=None if start is None else start[origins[:count]],
        )
        return Problem._of(Nonlinear(Distribution(), unknowns, whole.rows), problem.name)
    return Problem._of(
        Affine(Distribution(), unknowns.defined_by(whole.rows), whole.rows, ()), problem.name
    )


class Extensive(NamedTuple):
    """Two stages as one sparse problem in the user's form, with the auxiliary unknowns last."""

    stages: Stages
    rows: Any
    places: Array  # of its unknowns among those of `Stages.whole`

    @classmethod
    def of(cls, stages: Stages) -> "Extensive":
        data, weights, order = stages.data, stages.weights, stages.order
        check_stages(_NUMBERS_PER_ENTRY * weights.size * (stages.blocks.rows.size + order.size))
        origins, count = stages.tiled(order), data.unknowns.count
        what = "The unknowns of the two stages number"
        enforce("DIMENSION", origins.size, what, "Use fewer samples")
        own, auxiliary = np.flatnonzero(origins < count), np.flatnonzero(origins >= count)
        if data.unknowns.bounds is not None:
            places = np.r_[own, auxiliary]
            return cls(stages, stages.whole(places=places), places)
        rows, columns = (part[order < count] for part in (stages.row_order, order))
        first = int(np.count_nonzero(order[: stages.first] < count))
        A, B = (
            blocks_of(data, stages.points, pick)[0]
            .reordered(rows, columns)
            .arrowhead(first, weights)
            for pick in (lambda e, _: (e.A, e.b), lambda e, _: (e.B, e.b))
        )
        q = Arrowhead(stages.blocks, weights, stages.first, None).gathered(stages.q)
        return cls(stages, Equation(A, B, 0.0 - q[own]), own)

    def point(self, z: Array) -> Array:
        return z[self.places]

    def invert(self, point: Array) -> Array:
        """Return the same point of `Stages.whole`."""
        z = np.zeros(self.stages.tiled(self.stages.order).size)
        z[self.places] = point
        return self.stages.point(self.stages.invert(z))
