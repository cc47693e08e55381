"""The elementary operations, each with its derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import xlogy

from pysave.linalg._matrices import Array

_LN10 = np.log(10)

# The derivatives take the argument a and the function's value f.
FUNCTIONS: dict[str, tuple[Callable[..., Array], Callable[[Array, Array], tuple[Array, Array]]]] = {
    "sqrt": (np.sqrt, lambda a, f: (0.5 / f, -0.25 / (a * f))),
    "exp": (np.exp, lambda a, f: (f, f)),
    "log": (np.log, lambda a, f: (1 / a, -1 / a**2)),
    "log10": (np.log10, lambda a, f: (1 / (_LN10 * a), -1 / (_LN10 * a**2))),
    "sin": (np.sin, lambda a, f: (np.cos(a), -f)),
    "cos": (np.cos, lambda a, f: (-np.sin(a), -f)),
    "tan": (np.tan, lambda a, f: (1 + f**2, 2 * f * (1 + f**2))),
    "asin": (np.arcsin, lambda a, f: ((1 - a**2) ** -0.5, a * (1 - a**2) ** -1.5)),
    "acos": (np.arccos, lambda a, f: (-((1 - a**2) ** -0.5), -a * (1 - a**2) ** -1.5)),
    "atan": (np.arctan, lambda a, f: (1 / (1 + a**2), -2 * a / (1 + a**2) ** 2)),
    "sinh": (np.sinh, lambda a, f: (np.cosh(a), f)),
    "cosh": (np.cosh, lambda a, f: (np.sinh(a), f)),
    "tanh": (np.tanh, lambda a, f: (1 - f**2, -2 * f * (1 - f**2))),
    "asinh": (np.arcsinh, lambda a, f: ((1 + a**2) ** -0.5, -a * (1 + a**2) ** -1.5)),
    "acosh": (np.arccosh, lambda a, f: ((a**2 - 1) ** -0.5, -a * (a**2 - 1) ** -1.5)),
    "atanh": (np.arctanh, lambda a, f: (1 / (1 - a**2), 2 * a / (1 - a**2) ** 2)),
}
# On request only. At the kink the slope is 1, since 0 would make even a maximum look stationary.
UNARY = FUNCTIONS | {
    "abs": (np.abs, lambda a, f: (np.where(a < 0, -1.0, 1.0), np.zeros(a.shape))),
    "floor": (np.floor, lambda a, f: (np.zeros(a.shape), np.zeros(a.shape))),
    "ceil": (np.ceil, lambda a, f: (np.zeros(a.shape), np.zeros(a.shape))),
}


def _test(holds: Callable[..., Array]) -> tuple[Callable[..., Array], Callable[..., Any]]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b)), lambda a, b: (
        0,
        0,
    )


def _branch(taken: bool) -> tuple[Callable[..., Array], Callable[..., Any]]:
    """Return one half of an Expr_if. It is 0 where it is not taken, even if it has no value."""
    return (
        lambda test, b: np.where((test != 0) == taken, b, 0.0) + 0.0 * test,
        lambda test, b: (0, (test != 0) == taken),
    )


# Each with its derivatives in the first and in the second argument. Ipopt gets only the product.
BINARY: dict[str, tuple[Callable[..., Array], Callable[..., Any]]] = {
    "max": (np.maximum, lambda a, b: (a >= b, a < b)),
    "min": (np.minimum, lambda a, b: (a <= b, a > b)),
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    "==": _test(np.equal),
    "then": _branch(True),
    "else": _branch(False),
    "x**y": (np.power, lambda a, b: (b * a ** (b - 1), xlogy(a**b, a))),
    "x*y": (np.multiply, lambda a, b: (b, a)),
}

NAMES = [*UNARY, "power", *BINARY]  # all operations, in their order within a layer
CODES = {name: code for code, name in enumerate(NAMES)}
FIRST_BINARY = len(NAMES) - len(BINARY)


def applied(name: str, exponent: Any, *arguments: Any) -> Array:
    """Return the result of an operation. Only a power reads the exponent."""
    if name == "power":
        return arguments[0] ** exponent
    return BINARY[name][0](*arguments) if name in BINARY else UNARY[name][0](*arguments)
