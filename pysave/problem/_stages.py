"""A problem in two stages: an MCP for each scenario, with the first stage's unknowns first."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import chain
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from pysave._errors import InputError, unknown
from pysave._limits import enforce
from pysave._work import mapped
from pysave.linalg._arrowhead import Arrowhead
from pysave.linalg._blocks import Blocks
from pysave.linalg._matrices import Array, Matrix
from pysave.problem._data import Affine, Function, Nonlinear, Stated
from pysave.problem._equation import Equation
from pysave.problem._mcp import LCP, MCP, pressed
from pysave.problem._names import Names
from pysave.problem._nonlinear import NCP, Layout, slopes
from pysave.problem._reductions import ToLCP
from pysave.problem._sampling import Listed, Points, tasks
from pysave.problem._unknowns import Unknowns

_LISTED = 5  # names in a message


@dataclass(frozen=True, eq=False)
class Stages:
    """A plain equation is stated through `ToLCP`, and so has twice its own unknowns.

    Of a nonlinear problem, `blocks` and `q` only show what stands in each row, and what varies.
    """

    data: Stated
    points: Listed
    weights: Array
    first: int  # how many unknowns, auxiliary ones included, are in the first stage
    order: Array  # the unknowns in the order of the blocks' columns
    row_order: Array
    blocks: Blocks
    q: Array  # one scenario in each row
    lower: Array
    upper: Array

    @classmethod
    def of(
        cls,
        data: Stated,
        points: Points,
        chosen: Array,
        executor: Executor | None = None,
        *,
        shard: bool = False,
    ) -> "Stages":
        """The points of a `shard` are only some of all, so they do not show which rows vary."""
        unknowns, base = data.unknowns, data.base
        each = 2 * base.n if isinstance(data, Affine | Nonlinear) else base.terms
        check_stages(len(points) * (each + data.law.size))
        listed = points.listed()
        if isinstance(data, Nonlinear):
            blocks, q = _linearised(data, listed)
        else:
            blocks, q = blocks_of(data, listed, _as_lcp, executor)
        varies = _may_vary(data, blocks.n) if shard else (q != q[0]).any(axis=0)
        early, early_rows = _split(unknowns, blocks, varies, chosen)
        order = np.argsort(~early, kind="stable")
        row_order = np.arange(blocks.n)
        misplaced = np.flatnonzero(early & ~early_rows), np.flatnonzero(early_rows & ~early)
        row_order[np.r_[misplaced]] = np.r_[misplaced[::-1]]
        row_order = row_order[order]
        lower, upper = (base.lower, base.upper) if unknowns.bounds else ToLCP(base.n).bounds
        return cls(
            data,
            listed,
            listed.weights / listed.weights.sum(),
            int(early.sum()),
            order,
            row_order,
            blocks.reordered(row_order, order),
            q[:, row_order],
            lower[order],
            upper[order],
        )

    @cached_property
    def _layout(self) -> Arrowhead:
        return Arrowhead(self.blocks, self.weights, self.first, None)

    def whole(self, places: Array | None = None) -> LCP | NCP:
        """Return the mean of the first stage's rows, and then each scenario's others.

        With `places`, the unknowns are in that order, and the Jacobian is one sparse matrix.
        """
        lower, upper = (self.tiled(side) for side in (self.lower, self.upper))
        if places is not None:
            lower, upper = lower[places], upper[places]
        if isinstance(data := self.data, Nonlinear):
            layout = Layout(self.weights, self.first, self.order, self.row_order, places)
            return NCP(data.base.F, _omega(data, self.points), lower, upper, layout)
        M = Arrowhead(self.blocks, self.weights, self.first, None)
        if places is None:
            return LCP(M, M.gathered(self.q), lower, upper)
        matrix = self.blocks.arrowhead(self.first, self.weights)
        matrix = matrix[places][:, places] if (np.diff(places) < 0).any() else matrix
        return LCP(matrix, M.gathered(self.q)[places], lower, upper)

    @property
    def mean(self) -> LCP | NCP:
        """The problem of the mean scenario, in the order of the blocks."""
        if isinstance(data := self.data, Nonlinear):
            order = self.order
            layout = Layout(np.ones(1), self.first, order, self.row_order, np.arange(order.size))
            return NCP(data.base.F, data.base.omega, self.lower, self.upper, layout)
        return LCP(self._layout.mean, self.weights @ self.q, self.lower, self.upper)

    def clipped(self, z: Array) -> Array:
        """Move a point of the whole onto the bounds that it breaks, also those of no pair."""
        if (limits := self.data.unknowns.limits) is not None:
            padded = np.tile([[-np.inf], [np.inf]], self.order.size)
            padded[:, : limits.shape[1]] = limits
            z = np.clip(z, self.tiled(padded[0, self.order]), self.tiled(padded[1, self.order]))
        return np.clip(z, self.tiled(self.lower), self.tiled(self.upper))

    def tiled(self, values: Array) -> Array:
        """Return values of one scenario's unknowns as those of the whole."""
        return self._layout.tiled(values)

    def spread(self, z: Array) -> Array:
        """Return values of the whole with one scenario in each row."""
        return self._layout.spread(z)

    def point(self, own: Array) -> Array:
        """Return the point of the whole from the problem's own: one for all, or one in each row."""
        z = (own if self.data.unknowns.bounds else ToLCP(own.shape[-1]).point(own))[..., self.order]
        if z.ndim == 1:
            return self.tiled(z)
        return np.r_[z[0, : self.first], z[:, self.first :].ravel()]

    def invert(self, z: Array) -> Array:
        """Return the problem's own unknowns, with one scenario in each row."""
        return self.spread(z)[:, np.argsort(self.order)[: self.data.unknowns.size]]

    def solutions(self, problem: MCP, z: Array) -> tuple[Array, Array | None]:
        """Return the problem's own z and its complementary w, with one scenario in each row."""
        if self.data.unknowns.bounds is None:
            return self.invert(z), None
        w = problem.residual(z)
        return self.invert(z), self.invert(w * pressed(problem, z, w))

    def label(self, k: int) -> str:
        """Return the name of an unknown, by its place in the blocks."""
        unknowns = self.data.unknowns
        return unknowns.label(self.order[k] % unknowns.size)


def check_stages(numbers: float) -> None:
    enforce("BYTES", 8 * numbers, "The bytes of the two stages would be", "Use fewer samples")


def first_stage_of(names: Names, first_stage: Any) -> Array:
    """Return the positions that positions, names or Pyomo variables stand for."""
    chosen: dict[int, None] = {}
    for given in _flattened(first_stage):
        for k in _positions(names, given):
            if k in chosen:
                raise InputError(f"first_stage has {names[k]!r} twice. Name each unknown once.")
            chosen[k] = None
    return np.array(list(chosen), dtype=int)


def _flattened(given: Any) -> Iterator[Any]:
    if hasattr(given, "parent_component"):
        yield given.name
    elif isinstance(given, Mapping):
        raise InputError("first_stage is a mapping, but it fixes no values. Give a list of names.")
    elif isinstance(given, Iterable) and not isinstance(given, str):
        for member in given:
            yield from _flattened(member)
    else:
        yield given


def _positions(names: Names, given: Any) -> list[int]:
    if (
        isinstance(given, Integral)
        and not isinstance(given, bool)
        and 0 <= int(given) < names.count
    ):
        return [int(given)]
    if not isinstance(given, str):
        raise InputError(
            f"first_stage has {given!r}. Give names, Pyomo variables, or positions from 0 to "
            f"{names.count - 1}."
        )
    if given in names.positions:
        return [names.positions[given]]
    if members := [k for k, name in enumerate(names.all) if name.startswith(f"{given}[")]:
        return members
    stems = (name.rpartition("[")[0] for name in names.all if "[" in name)
    raise unknown("name in first_stage", given, dict.fromkeys([*stems, *names.all]))


Pick = Callable[[Any, bool], tuple[Matrix, Array]]


def blocks_of(
    data: Stated, points: Listed, pick: Pick, executor: Executor | None = None
) -> tuple[Blocks, Array]:
    """Return a matrix and a vector for each point. `pick` makes them of rows or of a term."""
    if isinstance(data, Affine):
        matrices, vectors = zip(
            pick(data.base, False), *(pick(t, True) for t in data.terms), strict=True
        )
        mixtures = np.c_[np.ones(len(points)), points.values]
        return Blocks.of(matrices, mixtures), mixtures @ vectors
    executor = executor if isinstance(data, Function) else None
    parts = mapped(partial(_picked, data, pick), tasks(points, least=4), executor)
    matrices, vectors = zip(*chain.from_iterable(parts), strict=True)
    return Blocks.of(matrices), np.array(vectors)


def _picked(data: Stated, pick: Pick, points: Listed) -> list[tuple[Matrix, Array]]:
    return [pick(data.at(w), False) for w in points.values]


def _omega(data: Nonlinear, points: Listed) -> Array:
    if data.base.layout is not None:
        raise InputError("This problem is an extensive form already. Give it to solve.")
    return points.values if data.law.size else np.repeat(data.base.omega, len(points), axis=0)


def _linearised(data: Nonlinear, points: Listed) -> tuple[Blocks, Array]:
    """Return the Jacobians and the rows at a point that has no special values."""
    base, omega = data.base, _omega(data, points)
    z = np.clip(np.log(np.arange(3, 3 + base.n)), base.lower, base.upper)
    with np.errstate(all="ignore"):
        check_stages(len(omega) * base.F.jacobians(z[None], omega[:1]).rows.size)
        Z = np.tile(z, (len(omega), 1))
        return slopes(base.F, Z, omega, Z), np.nan_to_num(base.F.values(Z, omega))


def _as_lcp(rows: Equation | LCP, term: bool) -> tuple[Matrix, Array]:
    lcp = rows if isinstance(rows, LCP) else ToLCP(rows.n).apply(rows, term=term)
    return lcp.M, lcp.q


def _may_vary(data: Stated, n: int) -> Array:
    if not isinstance(data, Affine):
        return np.ones(n, dtype=bool)
    return np.any([np.zeros(n), *(_as_lcp(term, True)[1] for term in data.terms)], axis=0)


def _split(unknowns: Unknowns, blocks: Blocks, varies: Array, chosen: Array) -> tuple[Array, Array]:
    """Return which unknowns and rows are in the first stage, given whose constants vary."""
    n, count = blocks.n, unknowns.count
    holds = sparse.csr_array((np.ones(blocks.rows.size), (blocks.rows, blocks.columns)), (n, n))

    def passed_on(marked: Array) -> Array:
        """Mark each auxiliary unknown whose row holds a marked one."""
        while (new := (holds @ marked > 0)[count:] & ~marked[count:]).any():
            marked[count:] |= new
        return marked

    late = np.arange(n) < count
    late[chosen] = False
    late = passed_on(late)
    basis = blocks.basis[1:] if blocks.mixtures is not None else blocks.basis - blocks.basis[0]
    varies = varies | (np.bincount(blocks.rows, basis.any(axis=0), n) > 0)
    varies[:count] = False
    early = ~(late | passed_on(varies))
    early_rows = early.copy()
    if (loose := unknowns.unpaired) is not None and loose.size:
        early_rows[loose] = (holds @ late == 0)[loose]
        if (free := np.count_nonzero(early[loose])) != (
            rows := np.count_nonzero(early_rows[loose])
        ):
            names = ", ".join(unknowns.names[k] for k in loose[early[loose]][:_LISTED]) or "none"
            raise InputError(
                f"The first stage's rows cannot be told: {free} of its variables own no pair "
                f"({names}), but {rows} of the equalities hold first-stage variables alone. Give "
                "each such equality its variable, as in complements(row == 0, variable)."
            )
    return early, early_rows
