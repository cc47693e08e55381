"""The user's own NumPy function as the F of an MCP."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.linalg._blocks import Blocks
from pysave.linalg._matrices import EPS, Array, Matrix

_STEP = EPS**0.5  # of an unknown's size, which balances rounding against curvature
_LEAST_SIZE = 1e-2  # stands for the size of an unknown near 0
_NO_VALUE = ZeroDivisionError, OverflowError, FloatingPointError


@dataclass(frozen=True, eq=False)
class UserFunction:
    """Without a `jacobian`, the derivatives are one-sided differences within the bounds."""

    F: Callable[..., Any]
    jacobian: Callable[..., Any] | None
    lower: Array
    upper: Array
    takes_omega: bool

    def values(self, Z: Array, omega: Array) -> Array:
        return np.array([self._value(z, w) for z, w in zip(Z, omega, strict=True)])

    def jacobians(self, Z: Array, omega: Array) -> Blocks:
        each = self._differences if self.jacobian is None else self._given
        return Blocks.of([each(z, w) for z, w in zip(Z, omega, strict=True)])

    def sized(self, Z: Array, omega: Array) -> None:
        return None

    def fault(self, z: Array, omega: Array) -> str:
        return f"Row {np.argmin(np.isfinite(self._value(z, omega)))} of F has no finite value"

    def _called(self, f: Callable[..., Any], z: Array, w: Array) -> Any:
        """Return None where the function has no value. Any other error of it is the caller's."""
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)
                return f(z.copy(), w.copy()) if self.takes_omega else f(z.copy())
        except _NO_VALUE:
            return np.nan
        except ValueError as error:
            if "math domain error" in str(error) or str(error).startswith("expected a"):
                return np.nan
            raise

    def _value(self, z: Array, w: Array) -> Array:
        value = _real("F", self._called(self.F, z, w))
        if value.size == 1 and np.isnan(value).all():
            return np.full(z.size, np.nan)
        if value.size != z.size or max(value.shape, default=1) != z.size:
            raise InputError(
                f"F returned shape {value.shape}, but n is {z.size}. Return one number for each "
                "unknown."
            )
        return value.ravel()

    def _given(self, z: Array, w: Array) -> Matrix:
        assert self.jacobian is not None
        J, n = self._called(self.jacobian, z, w), z.size
        if sparse.issparse(J):
            J = sparse.csr_array(J, dtype=float, copy=True)
            J.sum_duplicates()
        elif (J := _real("jacobian", J)).size == 1 and (n == 1 or np.isnan(J).all()):
            return sparse.diags_array(np.full(n, J.item()), format="csr")
        if J.shape != (n, n):
            raise InputError(f"jacobian returned shape {J.shape}. Return a matrix of {n} x {n}.")
        return J

    def _differences(self, z: Array, w: Array) -> Matrix:
        value, columns = self._value(z, w), []
        for j, size in enumerate(_STEP * np.maximum(np.abs(z), _LEAST_SIZE)):
            column, moved = np.zeros(z.size), z.copy()
            for step in (size, -size):
                moved[j] = min(max(z[j] + step, self.lower[j]), self.upper[j])
                if moved[j] != z[j]:
                    column = (self._value(moved, w) - value) / (moved[j] - z[j])
                    if np.isfinite(column).all():
                        break
            columns.append((rows := np.flatnonzero(column), column[rows]))
        rows, data = map(np.concatenate, zip(*columns, strict=True))
        starts = np.cumsum([0, *(part.size for part, _ in columns)])
        return sparse.csc_array((data, rows, starts), shape=(z.size, z.size)).tocsr()


def _real(name: str, value: Any) -> Array:
    try:
        if value is None:
            raise TypeError
        array = np.asarray(value)
        if array.dtype.kind == "c":  # as from a negative base in Python's own power
            array = np.where(array.imag == 0, array.real, np.nan)
        return array.astype(float)
    except (TypeError, ValueError):
        raise InputError(
            f"{name} returned something of type {type(value).__name__} that is no array of "
            "numbers. Return a NumPy array."
        ) from None
