"""Functions of ω that multiply coefficients, kept as data so that they hold no part of a model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysave._display import brief
from pysave._errors import InputError
from pysave.bridge._functions import FUNCTIONS
from pysave.linalg._matrices import Array

ONE = 0  # the factor of what is certain; 1 to K are the components of ω

OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: function for name, (function, _) in FUNCTIONS.items()},
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "product": np.multiply,
    "pow": np.power,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
}

Sum = tuple[tuple[int, float], ...]  # factors and their weights


class Factors:
    def __init__(self, components: int) -> None:
        self.components = components
        self._made: dict[tuple[str, tuple[Sum, ...]], int] = {}

    def of(self, operation: str, *arguments: Sum) -> int:
        return self._made.setdefault((operation, arguments), 1 + self.components + len(self._made))

    def product(self, first: int, second: int) -> int:
        if ONE in (first, second):
            return max(first, second)
        return self.of("product", *(((factor, 1.0),) for factor in sorted((first, second))))

    def at(self, omega: Array) -> list[Any]:
        values = [1.0, *omega]
        with np.errstate(all="ignore"):
            for operation, arguments in self._made:
                sums = (sum(weight * values[k] for k, weight in terms) for terms in arguments)
                values.append(np.float64(OPERATIONS[operation](*sums)))
        return values


@dataclass(frozen=True, eq=False)
class Nonaffine:
    """The data as a function of ω: base + Σ factor · term."""

    factors: Factors
    base: Any
    terms: Mapping[int, Any]

    def __call__(self, omega: Array) -> Any:
        values = self.factors.at(omega)
        if not np.isfinite(weights := [values[k] for k in self.terms]).all():
            raise InputError(
                f"A coefficient of the model has no finite value at ω = {brief(omega)}. "
                "Choose laws under which its Params keep it defined."
            )
        return self.base.plus(self.terms.values(), weights)
