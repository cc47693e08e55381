"""The upper tail of the squared residual L(x, ω) = ‖A(ω)x − B(ω)|x| − b(ω)‖², on points of ω.

For affine data the residual at ωₛ is Σⱼ cₛⱼrⱼ(x), where cₛ = (1, ωₛ). So K + 1 vectors serve
every point, and Lₛ = cₛᵀG(x)cₛ for their Gram matrix G.
"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from pysave._errors import InputError
from pysave.linalg._matrices import Array
from pysave.problem._data import Affine
from pysave.problem._distributions import Distribution
from pysave.problem._equation import Equation, stack
from pysave.problem._instance import Instance
from pysave.problem._sampling import Listed

_MOST_VERTICES = 2**14  # each is a row of the model, and their number doubles with each component
_GIVE_SAMPLES = "Give samples for the worst among them, or use the formulation 'cvar'"


def tail_mean(losses: Array, p: Array, level: float) -> float:
    """Return the mean of the losses over their worst 1 − level of the probability: the CVaR."""
    threshold = value_at_risk(losses, p, level)
    return threshold + float(p @ np.maximum(losses - threshold, 0)) / (1 - level)


def value_at_risk(losses: Array, p: Array, level: float) -> float:
    order = np.argsort(losses)
    return float(losses[order[np.searchsorted(np.cumsum(p[order])[:-1], level)]])


@dataclass(frozen=True, eq=False)
class Tail:
    """The CVaR of L at a level, or at the level 1 its largest value."""

    rows: Equation  # the residual vectors rⱼ, end to end, without the rows that only define
    mix: Array | None  # the cₛ, or None if each point has a residual vector of its own
    p: Array
    level: float
    is_sampled: bool

    @classmethod
    def of(cls, instance: Instance, level: float) -> "Tail":
        """Return the loss in the instance's units. It is kept, since it may call a function."""
        source, key = instance.original or instance, f"tail at {level}"
        if key not in vars(source):
            vars(source)[key] = _tail(source, level)
        tail: Tail = vars(source)[key]
        if instance is source:
            return tail
        return replace(tail, rows=tail.rows.in_units(instance.row_unit, instance.x_unit))

    @property
    def vectors(self) -> int:
        return self.p.size if self.mix is None else int(self.mix.shape[1])

    def losses(self, x: Array) -> Array:
        R = self.rows.residual(x).reshape(self.vectors, -1)
        R = R if self.mix is None else self.mix @ R
        return np.einsum("si,si->s", R, R)

    def value(self, x: Array) -> float:
        losses = self.losses(x)
        return float(losses.max()) if self.level == 1 else tail_mean(losses, self.p, self.level)


def _tail(instance: Instance, level: float) -> Tail:
    instance.check_fixed()
    data, sampled = instance.data, instance.sampled
    stated = slice(instance.n - instance.defining)
    if not isinstance(data, Affine):
        instance.check_terms(1)
        equations, p = instance.scenarios()
        return Tail(stack([e.rows(stated) for e in equations]), None, p, level, sampled.is_sampled)
    is_sampled = sampled.is_sampled
    if sampled.points is None:  # no data depend on ω
        points = Listed(data.law.mean[None], np.ones(1))
    elif level == 1 and instance.points is None and data.law.outcomes is None:
        points, is_sampled = _vertices(data.law), False
    else:
        points = sampled.points.listed()
    p, mix = points.weights / points.weights.sum(), None
    if len(points) <= 1 + len(data.terms):
        equations = [data.base.plus(data.terms, w[: len(data.terms)]) for w in points.values]
    else:  # with ω centred and scaled, so that G has entries of one size
        centre, spread = p @ points.values, np.ptp(points.values, axis=0) / 2
        equations = [data.at(centre), *map(Equation.times, data.terms, spread)]
        mix = np.c_[np.ones(p.size), (points.values - centre) / np.where(spread > 0, spread, 1)]
    return Tail(stack([e.rows(stated) for e in equations]), mix, p, level, is_sampled)


def _vertices(law: Distribution) -> Listed:
    """Return the corners of the support. L is convex in ω, so one of them is the worst point."""
    sides: list[Array] = []
    for factor in law.factors:
        if (outcomes := factor.outcomes()) is not None:
            sides.append(outcomes[0])
            continue
        support = getattr(factor.given, "support", lambda: (-np.inf, np.inf))()
        for ends in np.column_stack([np.broadcast_to(end, factor.size) for end in support]):
            if not np.isfinite(ends).all():
                name = law.names[sum(side.shape[1] for side in sides)]
                raise InputError(
                    f"The distribution of {name} is unbounded, so there is no worst case. "
                    f"{_GIVE_SAMPLES}, or truncate the distribution."
                )
            sides.append(ends[:, None])
    if (count := math.prod(map(len, sides))) > _MOST_VERTICES:
        raise InputError(
            f"The worst case lies at one of {count:,} corners of the range of ω, and at most "
            f"{_MOST_VERTICES:,} can be listed. {_GIVE_SAMPLES}."
        )
    return Listed(np.array([np.concatenate(each) for each in product(*sides)]), np.ones(count))


def check_has_worst(instance: Instance, samples: object) -> None:
    """Refuse to take default samples for the worst case of a function, which may lie anywhere."""
    if samples is None and not isinstance(instance.data, Affine) and instance.is_sampled:
        raise InputError(
            "The data are a function of ω, whose values cannot all be listed, so their worst "
            f"case is not known. {_GIVE_SAMPLES}."
        )
