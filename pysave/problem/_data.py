"""The ways in which the rows of a problem depend on ω."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Generic, NoReturn, TypeVar, cast

import numpy as np
from scipy import sparse

from pysave._display import brief
from pysave._errors import InputError
from pysave.linalg._matrices import Array, Matrix, identity
from pysave.problem._distributions import Discrete, Distribution, as_distribution
from pysave.problem._equation import Equation
from pysave.problem._labels import Alignment, Labelled
from pysave.problem._mcp import LCP
from pysave.problem._nonlinear import NCP, VectorFunction
from pysave.problem._to_equation import NoEquation, ToEquation
from pysave.problem._unknowns import Unknowns

Rows = TypeVar("Rows", Equation, LCP)


@dataclass(frozen=True, eq=False)
class _Data(Generic[Rows]):
    law: Distribution
    unknowns: Unknowns
    base: Rows

    @property
    def reduced(self) -> "Data":
        """The same data as an equation in x, for the methods that need that form."""
        return self._reduced or cast(Data, self)

    @cached_property
    def _reduced(self) -> "Data | None":
        """None stands for `self`, which if cached would outlive its last user, in a cycle."""
        bounds = self.unknowns.bounds
        return self._through(bounds) if bounds and isinstance(self.base, LCP) else None

    def _through(self, bounds: ToEquation) -> "Data":
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class Affine(_Data[Rows]):
    """base + Σ ω[k]·terms[k]. Without terms there is no randomness."""

    terms: Sequence[Rows]

    def at(self, w: Array) -> Rows:
        return self.base.plus(self.terms, w)

    def _through(self: "Affine[Any]", bounds: ToEquation) -> "Data":
        terms = [bounds.apply(term, term=True) for term in self.terms]
        return Affine(self.law, self.unknowns, bounds.apply(self.base), terms)


@dataclass(frozen=True, eq=False)
class Scenarios(_Data[Rows]):
    """Rows listed outright, of which `base` is the first. ω is the index of one."""

    equations: Sequence[Rows]

    def at(self, w: Array) -> Rows:
        if w[0] != int(w[0]) or not 0 <= w[0] < len(self.equations):
            raise InputError(
                f"There is no scenario {w[0]:g}. Here ω is a scenario's index, "
                f"from 0 to {len(self.equations) - 1}."
            )
        return self.equations[int(w[0])]

    def only(self, omega: Array) -> "Scenarios[Rows]":
        """Return the data without the scenarios that a worker will not use."""
        used = set(omega[:, 0].tolist())
        kept = [rows if k in used else self.base for k, rows in enumerate(self.equations)]
        return replace(self, equations=kept)

    def _through(self: "Scenarios[Any]", bounds: ToEquation) -> "Data":
        equations = [bounds.apply(rows) for rows in self.equations]
        return Scenarios(self.law, self.unknowns, equations[0], equations)


@dataclass(frozen=True, eq=False)
class Function(_Data[Rows]):
    """Any function of ω. `base` is its value at the median, which fixes the size."""

    f: Callable[[Array], Rows]

    def at(self, w: Array) -> Rows:
        return self.f(w)

    def _through(self: "Function[Any]", bounds: ToEquation) -> "Data":
        f = partial(_reduced_at, bounds, self.f)
        return Function(self.law, self.unknowns, bounds.apply(self.base), f)


@dataclass(frozen=True, eq=False)
class Nonlinear:
    """An MCP that is not affine in z. `base` is that at the mean of ω."""

    law: Distribution
    unknowns: Unknowns
    base: Any  # an NCP

    @classmethod
    def of(cls, law: Distribution, unknowns: Unknowns, F: VectorFunction) -> "Nonlinear":
        assert unknowns.bounds is not None
        lower, upper = unknowns.bounds.lower, unknowns.bounds.upper
        unknowns = replace(unknowns, bounds=NoEquation(lower, upper, unknowns.count))
        return cls(law, unknowns, NCP(F, law.mean[None], lower, upper))

    def at(self, w: Array) -> NCP:
        return replace(self.base, omega=w[None]) if self.law.size else self.base

    @property
    def reduced(self) -> NoReturn:
        raise InputError(
            "This needs a problem that is linear apart from its kinks, and yours is nonlinear. Use "
            "solve, solve_scenarios, extensive_form or compare, or build it as 'mcp' or "
            "'erm-natural'."
        )


def _reduced_at(bounds: ToEquation, f: Callable[[Array], LCP], w: Array) -> Equation:
    return bounds.apply(f(w))


Data = Affine[Equation] | Scenarios[Equation] | Function[Equation]
# In the form in which the user stated them: that of an MCP if the unknowns have bounds.
Stated = Affine[Any] | Scenarios[Any] | Function[Any] | Nonlinear


def equation(
    A: Any, b: Any, B: Any, aligned: Alignment, suffix: str = "", eye: Matrix = None
) -> Equation:
    """Validate one equation. `eye` fixes the size, and is shared as the default B."""
    A = aligned.matrix(f"A{suffix}", A, None if eye is None else eye.shape[0])
    n = A.shape[0]
    if B is not None:
        B = like(A, aligned.matrix(f"B{suffix}", B, n))
    else:
        B = identity(n) if eye is None else eye
    return Equation(A, B, aligned.vector(f"b{suffix}", b, n))


def like(A: Matrix, other: Matrix) -> Matrix:
    """Return `other`, made sparse if A is, so that their sum stays sparse."""
    return sparse.csr_array(other) if sparse.issparse(A) and not sparse.issparse(other) else other


def call(f: Callable[[Array], Any], w: Array, aligned: Alignment, eye: Matrix = None) -> Equation:
    """Return f's equation. Only the first call, which has no `eye` yet, adds to `aligned`."""
    value = f(np.array(w))
    try:
        if not isinstance(value, tuple | list) or len(value) not in (2, 3):
            raise InputError("It must return the tuple (A, b) or (A, b, B).")
        A, b, B = (*value, None)[:3]
        return equation(A, b, B, aligned if eye is None else aligned.copy(), eye=eye)
    except InputError as error:
        raise InputError(f"f returned bad data at ω = {brief(w)}. {error}") from None


def listed(
    equations: Sequence[Any], probabilities: Any, unknowns: Unknowns, names: Any = None
) -> Stated:
    law = as_distribution(Discrete(Labelled(np.arange(len(equations)), names), probabilities))
    return Scenarios(law, unknowns, equations[0], tuple(equations))
