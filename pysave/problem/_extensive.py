"""A problem in two stages as one problem without randomness."""

from dataclasses import replace
from typing import Any

import numpy as np

from pysave._limits import enforce
from pysave.linalg._matrices import Array
from pysave.problem._bounds import Bounds
from pysave.problem._data import Affine, Data
from pysave.problem._equation import Equation
from pysave.problem._laws import Law
from pysave.problem._names import Names
from pysave.problem._problem import Problem, data_of
from pysave.problem._sampling import choose_points
from pysave.problem._stages import Stages, blocks_of, check_stages, first_stage_of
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
    """Return the problem of `solve_scenarios` as one sparse problem, to export or to compare on.

    The first stage comes first, under its own names, with the expectations of its rows. Each
    scenario's unknowns follow, as in ``price@0``. The parameters are those of `solve_scenarios`.
    """
    data = data_of(problem).reduced
    chosen = first_stage_of(data.unknowns.names, first_stage)
    stages = Stages.of(data, choose_points(data.law, samples, sampler, seed), chosen)
    whole, places = extensive(data, stages)
    names = [stages.label(k) for k in range(stages.first)]
    later = [stages.label(k) for k in range(stages.first, stages.order.size)]
    names += [f"{name}@{s}" for s in range(stages.weights.size) for name in later]
    names, unknowns = [names[k] for k in places], whole.unknowns
    unknowns = replace(
        unknowns,
        names=Names.of(names[: unknowns.count], unknowns.count, unknowns.names.letter),
        auxiliary=tuple(names[unknowns.count :]),
    )
    return Problem._of(replace(whole, unknowns=unknowns), problem.name)


def extensive(data: Data, stages: Stages) -> tuple[Affine, Array]:
    """Return the data of the whole without names, and its unknowns' places in the stages' z."""
    unknowns, weights, order = data.unknowns, stages.weights, stages.order
    check_stages(_NUMBERS_PER_ENTRY * weights.size * (stages.blocks.rows.size + order.size))
    origins = stages.tiled(order)
    enforce("DIMENSION", origins.size, "The unknowns of the two stages number", "Use fewer samples")
    own, auxiliary = (
        np.flatnonzero(mask) for mask in (origins < unknowns.count, origins >= unknowns.count)
    )
    q = stages.gathered(stages.q)
    base: Any
    if unknowns.bounds is None:
        places, bounds = own, None
        rows, columns = (part[order < unknowns.count] for part in (stages.row_order, order))
        first = int(np.count_nonzero(order[: stages.first] < unknowns.count))
        A, B = (
            blocks_of(data, stages.points, pick)[0]
            .reordered(rows, columns)
            .arrowhead(first, weights)
            for pick in (lambda e, _: (e.A, e.b), lambda e, _: (e.B, e.b))
        )
        base = Equation(A, B, 0.0 - q[own])
    else:
        places = np.r_[own, auxiliary]
        bounds = Bounds(*(stages.tiled(side)[places] for side in (stages.lower, stages.upper)))
        M = stages.blocks.arrowhead(stages.first, weights)
        base = bounds.lcp(M[places][:, places] if auxiliary.size else M, q[places])
    whole = Unknowns(
        Names(own.size, unknowns.names.letter),
        bounds,
        ("",) * (places.size - own.size),
        None if unknowns.limits is None else unknowns.limits[:, origins[places]],
        None if unknowns.unpaired is None else np.empty(0, dtype=int),
    )
    return Affine(Law(), whole.defined_by(base), base, ()), places
