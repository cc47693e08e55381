"""The z and w of many scenarios, held in the room of one of them.

They are complementary: where wᵢ is not 0, zᵢ is at the bound that the sign of wᵢ names. So each
pair is one number, and one bit that says which of the two it is. No digit is lost.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pysave.linalg._matrices import Array
from pysave.problem._unknowns import Unknowns


def as_x(unknowns: Unknowns, Z: Array, W: Array | None) -> Array:
    """Return the unknown of the equation. Nothing else in a sweep converts to it."""
    return Z if unknowns.bounds is None or W is None else unknowns.bounds.point(Z, W)


def packed(unknowns: Unknowns, Z: Array, W: Array | None) -> tuple[Array, Array]:
    """Return the `numbers` and `bits` of `Kept`."""
    if (bounds := unknowns.bounds) is None or W is None:
        return Z, np.empty((len(Z), 0), np.uint8)
    is_w = ((W > 0) & (bounds.lower >= Z)) | ((W < 0) & (bounds.upper <= Z))
    return np.where(is_w, W, Z), np.packbits(is_w, axis=1, bitorder="little")


@dataclass(frozen=True, eq=False)
class Kept:
    """One scenario in each row, which is NaN if it failed. Without bounds, the numbers are x."""

    unknowns: Unknowns
    numbers: Array
    bits: Array

    @classmethod
    def empty(cls, unknowns: Unknowns, count: int) -> "Kept":
        width = 0 if unknowns.bounds is None else -(-unknowns.size // 8)
        return cls(unknowns, np.empty((count, unknowns.size)), np.empty((count, width), np.uint8))

    def rows(self, which: Any) -> "Kept":
        return Kept(self.unknowns, self.numbers[which], self.bits[which])

    def z(self, columns: Any = slice(None)) -> Array:
        """Return these columns of z, in which the auxiliary unknowns come last."""
        numbers = self.numbers[:, columns]
        if (bounds := self.unknowns.bounds) is None:
            return numbers
        z = np.where(numbers > 0, bounds.lower[columns], bounds.upper[columns])
        np.copyto(z, numbers, where=~self._is_w(columns))
        return z

    def own(self) -> Array:
        """Return the user's unknowns."""
        return self.z(slice(self.unknowns.count))

    def w(self) -> Array | None:
        if self.unknowns.bounds is None:
            return None
        return np.where(self._is_w(slice(None)) | np.isnan(self.numbers), self.numbers, 0.0)

    def x(self) -> Array:
        return as_x(self.unknowns, self.z(), self.w())

    def _is_w(self, columns: Any) -> Array:
        byte, bit = np.divmod(np.arange(self.unknowns.size)[columns], 8)
        return np.asarray(self.bits[:, byte] & np.uint8(1 << bit) != 0)
