"""What the other layers need to know of a formulation."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any, NamedTuple

import pyomo.environ as pyo

from pysave.formulations._algebra import smooth_plus, values
from pysave.linalg._matrices import Array
from pysave.problem._equation import Equation
from pysave.problem._instance import Instance
from pysave.problem._natural_residual import NaturalResidual
from pysave.problem._tail import Tail

_SOLVERS_ERROR = 1e-8  # relative; how far inside a bound an interior method stops


class Trait(Flag):
    """What a solver must be able to take."""

    SMOOTHED = auto()  # square roots, with the mutable parameter `mu`
    PRODUCTS = auto()  # a quadratic objective that is not convex
    PAIRS = auto()  # Complementarity components
    INTEGERS = auto()  # binary variables or SOS1 sets, which want bounds on x
    OWN_LOSS = auto()  # it does not minimise the expected squared residual
    NONLINEAR = auto()  # the rows of a nonlinear problem, which may hold any function
    TAIL = auto()  # it minimises the upper tail of the squared residual, in place of its mean


class Constraints(NamedTuple):
    """Affine rows in (x, t), where each Equation stands for Ax − Bt − b."""

    nonnegative: Equation
    zero: Equation


def levels_of(block: pyo.Block) -> list[Any]:
    """Return the unknowns of a model in z, and then the auxiliary ones."""
    return [*block.z.values(), *block.auxiliary.values()]


@dataclass(frozen=True)
class Formulation:
    """One way to state a problem in Pyomo.

    Attributes
    ----------
    fill
        Adds the algebra on the variables x to a block, with the Expression `loss`.
    copies
        How often the model holds each scenario's rows. A folded model holds none.
    rows
        The names of its indexed Expressions, which a global solver wants as variables.
    auxiliary
        The name of its own variable for |x|, which a model may lack.
    rounded
        Whether Ipopt gets its data without the last bits, which a change of units alters.
    slacks
        Whether bounds hold with a zero multiplier at a root, so that x errs by about √tol.
    is_stationary
        For a loss of its own: whether (x, t) is stationary for it, in units near 1.
    constraints
        Its linear constraints, where a proof that they cannot hold decides the status.
    plus
        Given the block, i and xᵢ, its expression for |xᵢ| + xᵢ.
    widen
        Frees a block from what it took from bounds on x that have since been loosened.
    loss
        For a loss of its own: its unsmoothed value at x, given the model's own |x| if it has one.
    natural
        For a loss in z alone, which the moments of ω do not determine: that loss on arrays. It
        has minima that are no roots, which are finished and checked there.
    held
        The x by which its model states a point, where that is not x itself.
    in_z
        In place of `fill`, unless the user gives x: adds the algebra on the user's unknowns, or on
        a new Var `z` if given None, with any others as `auxiliary` and with `x` as an Expression.
    recovered
        The problem's x for that of its model, given the tolerance of the model's point.
    level
        For a loss in the tail: the probability below that tail, which is 1 for the worst case.
    squares
        The names of its variables that are in the units of the squared residual.
    """

    name: str
    fill: Callable[[pyo.Block, Instance, Sequence[Any], float], None]
    traits: Trait
    copies: int = 0
    rows: tuple[str, ...] = ()
    auxiliary: str | None = None
    rounded: bool = False
    slacks: bool = False
    is_stationary: Callable[[Instance, Array], bool] | None = None
    constraints: Callable[[Instance], Constraints] | None = None
    plus: Callable[[pyo.Block, int, Any], Any] = smooth_plus
    widen: Callable[[pyo.Block, Sequence[Any]], None] | None = None
    loss: Callable[[Instance, Array, Array | None], float] | None = None
    natural: Callable[[Instance], NaturalResidual] | None = None
    held: Callable[[Instance, Array], Array] | None = None
    in_z: Callable[[pyo.Block, Instance, Sequence[Any] | None, Array], None] | None = None
    recovered: Callable[[Instance, Array, float], Array] | None = None
    level: float | None = None
    squares: tuple[str, ...] = ()

    def __deepcopy__(self, memo: dict[int, Any]) -> "Formulation":
        return self  # immutable, so clones of a Pyomo model share it

    def has(self, traits: Trait) -> bool:
        """Return whether it has any of these traits."""
        return bool(self.traits & traits)

    @property
    def is_erm(self) -> bool:
        """Whether it minimises the expected squared residual."""
        return not self.has(Trait.OWN_LOSS | Trait.TAIL)

    @property
    def given_level(self) -> float | None:
        """The argument `level` that chooses it, if it takes one."""
        return None if self.level == 1 else self.level

    def loss_unit(self, instance: Instance) -> float:
        """Return what turns its loss on the instance back into the user's units."""
        return (instance.x_unit * (1 if self.has(Trait.OWN_LOSS) else instance.row_unit)) ** 2

    def loss_at(self, instance: Instance, x: Array, t: Array | None = None) -> float:
        """Return what it minimises, unsmoothed."""
        if self.level is not None:
            return Tail.of(instance, self.level).value(x)
        return instance.objective(x) if self.loss is None else self.loss(instance, x, t)

    def completed(self, instance: Instance, x: Array, tol: float = _SOLVERS_ERROR) -> Array:
        """Return the problem's x for that of its model."""
        if self.recovered is not None:
            return self.recovered(instance, x, tol)
        return instance.with_mean_w(x) if self.held else instance.stated.unknowns.completed(x)

    def point(self, model: pyo.Block, x_unit: float) -> tuple[Array, Array | None]:
        """Return the values of a built model's x, and of its own |x| if it has one.

        For a nonlinear problem x has the auxiliary unknowns too, which follow from no other.
        """
        if self.has(Trait.NONLINEAR):
            return values(levels_of(model)), None
        own = model.component(self.auxiliary) if self.auxiliary else None
        t = None if own is None else values(list(own.values())) * x_unit
        return values(list(model.x.values())) * x_unit, t

    def holding(self, model: pyo.Block, instance: Instance, x: Array) -> tuple[list[Any], Array]:
        """Return the variables by which a built model holds the point x, and their values."""
        if self.in_z is None:
            return list(model.x.values()), x
        return levels_of(model), instance.stated.unknowns.whole(x)

    def named_rows(self, model: pyo.Block) -> list[Any]:
        return [row for name in self.rows for row in model.component(name).values()]
