"""The user's own unknowns, and the way between them and x."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.linalg._matrices import SUM_ROUNDING, Array, Matrix, nonzeros, scale_columns
from pysave.problem._arrays import frozen, real_array
from pysave.problem._mcp import LCP, MCP
from pysave.problem._names import Names
from pysave.problem._to_equation import NoEquation, ToEquation


class _Definitions(NamedTuple):
    """The rows of the auxiliary unknowns h, which are kinks, slacks or multipliers."""

    others: Matrix  # without the diagonal
    q: Array
    explicit: Array  # whether the row is hᵢ − (the rest); a multiplier's row lacks hᵢ
    pushes: Matrix  # the multipliers' columns in the user's rows


class Expressions(Protocol):
    """The named Expressions of a Pyomo model, as a function that keeps no hold on the model."""

    @property
    def names(self) -> Names: ...

    def __call__(self, own: Array, omega: Array) -> Array:
        """Return their values, given the user's unknowns and ω. Each row is one scenario."""


@dataclass(frozen=True, eq=False)
class _AtOmega:
    """Expressions at one value of ω, for a problem that has no ω of its own."""

    expressions: Expressions
    omega: Array

    @property
    def names(self) -> Names:
        return self.expressions.names

    def __call__(self, own: Array, omega: Array) -> Array:
        return self.expressions(own, np.tile(self.omega, (len(own), 1)))


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The unknowns. All but the first two fields come from a Pyomo model.

    Attributes
    ----------
    bounds
        None unless the problem is one of complementarity. They cover the auxiliary unknowns too.
    auxiliary
        Labels of unknowns that follow the user's, and whose rows only define.
    limits
        Shape (2, size): bounds that belong to no pair, and are checked at the answer.
    unpaired
        The unknowns whose row is an equality that could as well be another's.
    adapts
        Whether ω stands in an auxiliary row, so that no one x can serve every ω.
    expressions
        The model's named Expressions.
    rows
        For a nonlinear model, the name of the component behind each row.
    """

    names: Names
    bounds: ToEquation | None = None
    auxiliary: tuple[str, ...] = ()
    limits: Array | None = None
    unpaired: Array | None = None
    start: Array | None = None
    adapts: bool = False
    definitions: _Definitions | None = None
    expressions: Expressions | None = None
    rows: Sequence[str] | None = None

    @classmethod
    def of(cls, names: Any, count: int) -> "Unknowns":
        return cls(Names.of(names, count))

    @classmethod
    def bounded(cls, names: Any, count: int, lower: Any, upper: Any) -> "Unknowns":
        named = Names.of(names, count, "z")
        return cls(named, checked_bounds(lower, upper, named))

    @property
    def count(self) -> int:
        return self.names.count

    @property
    def size(self) -> int:
        """The count with the auxiliary unknowns."""
        return self.count + len(self.auxiliary)

    @property
    def n(self) -> int:
        """The size of x."""
        return self.count if self.bounds is None else self.bounds.n

    @property
    def is_nonlinear(self) -> bool:
        return isinstance(self.bounds, NoEquation)

    def at(self, omega: Array) -> "Unknowns":
        """Return these unknowns with ω fixed in the named Expressions."""
        return replace(self, expressions=self.expressions and _AtOmega(self.expressions, omega))

    def label(self, k: int) -> str:
        return self.names[k] if k < self.count else self.auxiliary[k - self.count]

    def row_label(self, k: int) -> str:
        return f"that of {self.label(k)}" if self.rows is None else self.rows[k]

    def defined_by(self, base: LCP, terms: Iterable[LCP] = ()) -> "Unknowns":
        """Return these unknowns with the auxiliary ones' rows taken from the data."""
        if not self.auxiliary or self.bounds is None:
            return self
        own, q = slice(self.count, self.size), base.q
        rows = (M := sparse.csr_array(base.M))[own]
        explicit = rows.diagonal(self.count) != 0
        others = rows - sparse.diags_array(1.0 * explicit, offsets=self.count, shape=rows.shape)
        pushes = scale_columns(M[: self.count, own], 1.0 * ~explicit)
        adapts = any(term.q[own].any() or nonzeros(term.M[own]) for term in terms)
        return replace(
            self, adapts=adapts, definitions=_Definitions(others, q[own], explicit, pushes)
        )

    def whole(self, x: Array) -> Array:
        """Return the user's unknowns at x, and then the auxiliary ones."""
        return x if self.bounds is None else self.bounds.invert(x)

    def own(self, x: Array) -> Array:
        """Return the user's unknowns at x: z where there is one, else x."""
        return self.whole(x)[..., : self.count]

    def completed(self, x: Array) -> Array:
        """Return a point near x at which the rows that only define hold exactly."""
        if self.bounds is None:
            return x
        if self.definitions is None or self.adapts or self.is_nonlinear:
            return self.bounds.completed(x)
        z, w, (others, q, explicit, _) = self.bounds.invert(x), self.bounds.w(x), self.definitions
        z = self.defined(z)
        w[..., self.count :] = (others @ z.T).T + q + explicit * z[..., self.count :]
        return self.bounds.point(z, w)

    def w(self, rows: MCP, z: Array) -> Array:
        """Return the user's rows at the whole z, with 0 for one that is below its own rounding."""
        if self.definitions is not None:
            z = np.r_[z[: self.count], z[self.count :] * self.definitions.explicit]
        return _left_sides(rows, z)[: self.count]

    def own_w(self, Z: Array, W: Array) -> Array:
        """Return the user's rows from all the rows, without the multipliers of moving bounds."""
        if self.definitions is None:
            return W[..., : self.count]
        return W[..., : self.count] - (self.definitions.pushes @ Z[..., self.count :].T).T

    def x(self, rows: Any, own: Array) -> Array:
        """Return the x of the user's unknowns, with the w that suits the rows best."""
        if self.bounds is None:
            return own
        if self.is_nonlinear:
            return self.completed(own)
        z = np.r_[own, np.zeros(len(self.auxiliary))]
        z = self.defined(np.clip(z, self.bounds.lower, self.bounds.upper))
        if self.definitions is not None:  # a multiplier takes up its row, if its bound is reached
            w, hidden = _left_sides(rows, z), slice(self.count, None)
            z[hidden] += np.maximum(-(w[: self.count] @ self.definitions.pushes), 0) * (
                w[hidden] <= 0
            )
        return self.x_at(rows, z)

    def x_at(self, rows: MCP, z: Array) -> Array:
        """Return the x of the whole z, and of as much of its w as is complementary to it."""
        assert self.bounds is not None
        return self.bounds.point(z, _left_sides(rows, z))

    def defined(self, z: Array) -> Array:
        """Work out each explicit unknown. It depends on earlier ones only, so the passes end."""
        if self.definitions is None or self.bounds is None:
            return z
        (others, q, explicit, _), hidden = self.definitions, z[..., self.count :]
        for _ in self.auxiliary:
            values = np.maximum(-(others @ z.T).T - q, self.bounds.lower[self.count :])
            if np.array_equal(values := np.where(explicit, values, hidden), hidden, equal_nan=True):
                break
            hidden[...] = values
        return z


def checked_bounds(lower: Any, upper: Any, names: Names) -> ToEquation:
    lower, upper = _side("lower", lower, 0.0, names), _side("upper", upper, np.inf, names)
    for k in np.flatnonzero((lower > upper) | (lower == np.inf) | (upper == -np.inf))[:1]:
        raise InputError(
            f"{names[k]} has the bounds lower[{k}] = {lower[k]:g} and upper[{k}] = "
            f"{upper[k]:g}, with no number between them. Give a lower bound below the upper."
        )
    return ToEquation(frozen(lower), frozen(upper))


def _left_sides(rows: MCP, z: Array) -> Array:
    w = rows.residual(z)
    return np.where(np.abs(w) <= SUM_ROUNDING * (rows.sizes(z) - rows.constants(z)), 0.0, w)


def _side(key: str, value: Any, default: float, names: Names) -> Array:
    bound = real_array(key, default if value is None else value, finite=False)
    if sum(length != 1 for length in bound.shape) > 1 or bound.size not in (1, names.count):
        raise InputError(
            f"{key} has shape {bound.shape}. Give one number, or one for each of the "
            f"{names.count} unknowns."
        )
    bound = np.broadcast_to(bound.ravel(), names.count) + 0.0
    for k in np.flatnonzero(np.isnan(bound))[:1]:
        raise InputError(
            f"{key}[{k}], the bound of {names[k]}, is NaN. Give a number, or "
            f"{'-inf' if key == 'lower' else 'inf'} for no bound."
        )
    return bound
