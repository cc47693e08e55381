"""Summaries of weighted samples that can be made in parts and merged."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pysave._errors import InputError
from pysave.linalg._matrices import Array
from pysave.problem._arrays import real_array
from pysave.problem._distributions import centre

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
ROUNDING = 1e-13  # of a number: what is smaller beside it has no sign, nor is it a spread


@dataclass(frozen=True, eq=False)
class Moments:
    weight: float
    mean: Array
    variance: Array

    @classmethod
    def none(cls, n: int) -> "Moments":
        return cls(0.0, np.full(n, np.nan), np.full(n, np.nan))

    @classmethod
    def of(cls, rows: Array, weights: Array) -> "Moments":
        if not len(rows):
            return cls.none(rows.shape[1])
        mean, deviations = centre(rows, weights)
        return cls(float(weights.sum()), mean, np.einsum("ij,ij->j", deviations, deviations))

    @property
    def std(self) -> Array:
        """The standard deviation, which is 0 where it is only the rounding of the mean."""
        std = np.sqrt(self.variance)
        return np.where(std <= ROUNDING * np.abs(self.mean), 0.0, std)

    def merged(self, other: "Moments") -> "Moments":
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight = self.weight + other.weight
        share, gap = other.weight / weight, other.mean - self.mean
        variance = (1 - share) * (self.variance + share * gap**2) + share * other.variance
        return Moments(weight, self.mean + share * gap, variance)


def checked_levels(q: Any) -> Array:
    levels = real_array("q", q)
    if levels.ndim > 1 or not ((levels >= 0) & (levels <= 1)).all():
        raise InputError(f"q is {levels}. Give a probability from 0 to 1, or a list of them.")
    return levels


def quantiles(values: Array, weights: Array, levels: Any) -> Array:
    """Return the quantiles along the first axis, which are NaN if there are no values."""
    if not len(values):
        return np.full(np.shape(levels) + values.shape[1:], np.nan)
    if (weights == weights[0]).all():
        return np.asarray(np.quantile(values, levels, axis=0))
    return np.asarray(np.quantile(values, levels, axis=0, weights=weights, method="inverted_cdf"))
