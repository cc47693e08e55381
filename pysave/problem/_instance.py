"""A problem together with the points, or the moments, over which its residual is averaged."""

from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from pysave._errors import InputError, unknown
from pysave._limits import enforce
from pysave._work import bar, mapped
from pysave.linalg._matrices import Array, identity_multiple
from pysave.problem._arrays import vector
from pysave.problem._data import Affine, Data, Function, Nonlinear, Stated
from pysave.problem._distributions import full
from pysave.problem._equation import Equation
from pysave.problem._folding import Folded, fold_affine, fold_scenarios, merge
from pysave.problem._labels import Labelled, by_label
from pysave.problem._mcp import natural_residual
from pysave.problem._sampling import (
    Drawn,
    Listed,
    Points,
    choose_points,
    chunks,
    matching_points,
    sample_moments,
    tasks,
)


@dataclass(frozen=True, eq=False)
class Instance:
    """What a formulation or a solver works on."""

    stated: Stated
    points: Points | None  # None stands for the exact moments of ω
    row_unit: float = 1.0
    x_unit: float = 1.0
    original: "Instance | None" = None  # the same instance in the user's units
    rounded: bool = False  # whether the fold drops the last bits, which a change of units alters
    spare: Points | None = None  # the points for a loss that the moments do not determine

    @classmethod
    def of(
        cls, data: Stated, samples: Any = None, sampler: str = "sobol", seed: int = 0
    ) -> "Instance":
        points = choose_points(data.law, samples, sampler, seed)
        exact = isinstance(data, Affine) and (samples is None or not data.terms)
        return cls(data, None, spare=points) if exact else cls(data, points)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Instance":
        return self  # immutable, so clones of a Pyomo model share it

    @property
    def data(self) -> Data:
        """The data as an equation in x."""
        return self.stated.reduced

    @property
    def n(self) -> int:
        return self.stated.unknowns.n

    @property
    def sampled(self) -> "Instance":
        """This instance on points of the law itself, where it has only the moments."""
        if self.spare is None or not (isinstance(self.data, Affine) and self.data.terms):
            return self  # which is not cached, since that would be a reference cycle
        return self._on_spare

    @cached_property
    def _on_spare(self) -> "Instance":
        return replace(self, points=self.spare, spare=None)

    @cached_property
    def folded(self) -> Folded:
        self.check_fixed()
        if self.original is not None:
            folded = self.original.folded.in_units(self.row_unit, self.x_unit)
            if self.rounded:
                return replace(folded, mean=folded.mean.rounded(), spread=folded.spread.rounded())
            return folded
        if isinstance(self.data, Affine):
            folded = fold_affine(self.data.base, self.data.terms, *self._moments)
            return replace(folded, defining=self.defining, bounds=self.stated.unknowns.bounds)
        return self._fold_points(None, False)

    @property
    def mcp(self) -> Any:
        """The problem itself if it is an MCP without randomness, and else None."""
        is_mcp = self.stated.unknowns.bounds is not None and not self.stated.law.size
        return self.stated.base if is_mcp and self.original is None else None

    def objective(self, x: Array) -> float:
        """Return the expected squared residual at an x at which the definitions hold."""
        if self.stated.unknowns.is_nonlinear:
            return self.natural_loss(self.stated.unknowns.whole(x))
        if (bounds := self.stated.unknowns.bounds) is None or self.mcp is None:
            return self.folded.objective(x)
        r = (self.mcp.residual(bounds.invert(x)) - bounds.w(x))[: self.stated.unknowns.count]
        return float(r @ r)

    def natural_loss(self, z: Array) -> float:
        """Return the mean square of the natural residual of a nonlinear problem, at the whole z."""
        problem, count = self.stated.base, self.stated.unknowns.count
        if self.points is None or not self.stated.law.size:
            W, weights = problem.residual(z)[None], np.ones(1)
        else:
            listed = self.points.listed()
            W = problem.F.values(np.tile(z, (len(listed), 1)), listed.values)
            weights = listed.weights / listed.weights.sum()
        return float(weights @ (natural_residual(problem, z, W)[:, :count] ** 2).sum(axis=1))

    def check_fixed(self) -> None:
        """Refuse to hold one x against every ω, where the model's own parts must follow ω."""
        if self.stated.unknowns.adapts:
            raise InputError(
                "An uncertain Param stands inside a kink or a bound, so one point has no residual "
                "for every ω. Use solve_scenarios, or problem.mean() for the mean data."
            )

    def fold(self, executor: Executor | None, progress: bool) -> None:
        """Compute `folded` now, if that means calling the user's function."""
        if isinstance(self.stated, Function):
            self.__dict__["folded"] = self._fold_points(executor, progress)

    def _fold_points(self, executor: Executor | None, progress: bool) -> Folded:
        assert self.points is not None
        parts = tasks(self.points, least=4 if isinstance(self.stated, Function) else 1024)
        folds = mapped(partial(_fold_part, self.data, self.chunk_size), parts, executor)
        folded = _merged(bar(progress, iterable=folds, total=len(parts), unit=" parts"))[0]
        return replace(folded, defining=self.defining, bounds=self.stated.unknowns.bounds)

    @property
    def defining(self) -> int:
        """How many of the last rows only define, and have no name."""
        return self.n - self.stated.unknowns.count

    @cached_property
    def mean(self) -> Equation:
        """The mean data. They are exact, except for a function of a continuous ω."""
        data = self.data
        if isinstance(data, Affine):
            return data.at(data.law.moments()[0])
        if data.unknowns.adapts:
            return Instance.of(self.stated)._fold_points(None, False).mean
        known = self.original is None and (not self.is_sampled or data.law.outcomes is None)
        return (self if known else Instance.of(self.stated)).folded.mean

    @cached_property
    def stated_mean(self) -> Any:
        """The same in the form in which the problem was stated."""
        stated, bounds = self.stated, self.stated.unknowns.bounds
        if isinstance(stated, Affine | Nonlinear):
            return stated.at(stated.law.mean)
        return self.mean if bounds is None else bounds.lcp(*bounds.stated(self.mean))

    def point(self, key: str, value: Any, *, whole: bool = False) -> Array:
        """Return the x that an array, a mapping by name or a result states.

        Unless a mapping must be `whole`, a name that it lacks stands for 0 or the nearest bound.
        """
        unknowns, names = self.stated.unknowns, self.stated.unknowns.names
        if isinstance(getattr(value, "values", None), Mapping) and hasattr(value, "x"):
            same = np.size(value.x) == self.n and (
                names.given is None or value._names.given in (None, names.given)
            )
            value = value.x if same else value.values
        if not isinstance(value, Mapping):
            value = by_label(key, value, names.all) if Labelled.of(value).entries else value
        if not isinstance(value, Mapping):
            value = Labelled.of(value).values
            if self.defining and np.size(value) == names.count:
                return unknowns.x(self.stated_mean, vector(key, value, names.count))
            return unknowns.completed(vector(key, value, self.n))
        own = np.zeros(names.count)
        for name, number in value.items():
            if name not in names.positions:
                raise unknown(f"name in {key}", name, names.all)
            own[names.positions[name]] = vector(f"{key}[{name!r}]", number, 1)[0]
        if whole and len(value) < names.count:
            absent = next(name for name in names.all if name not in value)
            raise InputError(f"{key} has no value for {absent!r}. Give one for each unknown.")
        return own if unknowns.bounds is None else unknowns.x(self.stated_mean, own)

    def with_mean_w(self, x: Array) -> Array:
        """Return the x that has the same z, and as much of the mean w as is complementary to it."""
        unknowns = self.stated.unknowns
        assert unknowns.bounds is not None
        z = unknowns.whole(unknowns.completed(x))
        return unknowns.completed(unknowns.bounds.point(z, self.folded.lcp.residual(z)))

    @property
    def origin(self) -> Array:
        """The default start: a Pyomo model's values, or x = 0, or the z that is nearest to 0."""
        unknowns = self.stated.unknowns
        if unknowns.start is None:
            return unknowns.completed(np.zeros(self.n))
        return unknowns.x(self.stated_mean if unknowns.bounds else None, unknowns.start)

    @property
    def chunk_size(self) -> int:
        """How many scenarios to hold at once: enough to amortise a merge, few enough to fit."""
        base = self.data.base
        return int(np.clip(2**22 // (base.A.size + base.B.size + base.n), 2, 64))

    @property
    def is_sampled(self) -> bool:
        """Whether the objective is a mean over samples, rather than the expectation itself."""
        if not self.stated.law.size or self.points is None:
            return False
        return isinstance(self.points, Drawn) or not self.covers_distribution

    @property
    def covers_distribution(self) -> bool:
        """Whether a root here, and of any `whole_distribution`, is a root for every ω."""
        outcomes = self.stated.law.outcomes
        if isinstance(self.points, Listed):
            return outcomes is not None and self.points.values is outcomes[0]
        return outcomes is not None or isinstance(self.stated, Affine)

    def whole_distribution(self) -> "Instance | None":
        """Return the exact instance, if there is one and the drawn points may miss part of it."""
        if not isinstance(self.points, Drawn):
            return None
        if not isinstance(self.data, Affine):
            return None if self.stated.law.outcomes is None else Instance.of(self.stated)
        # Affine data that vanish at points spanning every direction vanish everywhere.
        root = full(self._moments[1])
        std = np.linalg.norm(root, axis=0)
        if std.all() and np.linalg.matrix_rank(root / std, tol=1e-3) == std.size:
            return None
        return Instance.of(self.stated)

    def check_terms(self, copies: int) -> None:
        """Refuse a model that holds each scenario `copies` times, if it would be too large."""
        count = len(self._scenario_points())
        enforce(
            "TERMS",
            copies * count * self._terms(),
            f"With rows for each of {count:,} samples, the model's coefficients would number",
            "Use the formulation 'erm', whose size does not depend on the samples, or use fewer",
        )

    def scenarios(self) -> tuple[list[Equation], Array]:
        """Return the equation at each point, and its probability."""
        listed = self._scenario_points().listed()
        equations = [self.data.at(w) for w in listed.values]
        if self.original is not None:
            equations = [e.in_units(self.row_unit, self.x_unit) for e in equations]
        return equations, listed.weights / listed.weights.sum()

    def normalised(self) -> "Instance":
        """Return this instance in units in which x and the coefficients are near 1."""
        if self.stated.unknowns.is_nonlinear:
            return self
        folded = (self.original or self).folded
        system = folded.system
        row_sums = system.row_sums
        # Dividing by c turns B = cI into the identity, for which the EV models are smallest.
        multiple = 0 if system.paired else identity_multiple(folded.mean.B)
        row_unit = multiple or float(row_sums[: self.n - self.defining].mean()) or 1.0
        used = (row_sums > 0) & (system.b != 0)
        used[folded.definitions] = False  # a bound may be far from any answer
        ratios = np.abs(system.b[used]) / row_sums[used]
        return self.in_units(row_unit, float(ratios.mean()) if ratios.size else 1.0)

    def in_units(self, row_unit: float, x_unit: float) -> "Instance":
        return replace(self, row_unit=row_unit, x_unit=x_unit, original=self.original or self)

    @cached_property
    def _moments(self) -> tuple[Array, Array]:
        law = self.stated.law
        return law.moments() if self.points is None else sample_moments(self.points, law.size)

    def _scenario_points(self) -> Points:
        if self.points is not None:
            return self.points
        law = self.stated.law
        finite = law.outcomes is not None
        return choose_points(law, None, "sobol", 0) if finite else matching_points(law)

    def _terms(self) -> int:
        """The number of coefficients in one scenario."""
        if isinstance(self.data, Affine):  # at irrational values no entries cancel
            return self.data.at(np.log(np.arange(2, 2 + self.stated.law.size))).terms
        return self.data.base.terms


def _fold_part(data: Data, size: int, points: Points) -> tuple[Folded, float]:
    listed = (chunk.listed() for chunk in chunks(points.listed(), size))
    return _merged(
        (fold_scenarios([data.at(w) for w in chunk.values], chunk.weights), chunk.weights.sum())
        for chunk in listed
    )


def _merged(parts: Iterable[tuple[Folded, float]]) -> tuple[Folded, float]:
    folded, total = next(parts := iter(parts))
    for part, weight in parts:
        total += weight
        folded = merge(folded, part, weight / total)
    return folded, total
