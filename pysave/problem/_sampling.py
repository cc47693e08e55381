"""Weighted points of ω. Any chunk of them can be made alone, so no pass holds them all."""

import warnings
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pysave._errors import InputError, one_of, whole
from pysave._limits import enforce
from pysave.linalg._matrices import Array, triangle
from pysave.problem._arrays import real_array
from pysave.problem._distributions import Distribution, full, moments

SAMPLERS = ("sobol", "halton", "random")
DEFAULT_SAMPLES = 1024


@dataclass(frozen=True, eq=False)
class Listed:
    values: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.weights)

    def part(self, start: int, stop: int) -> "Listed":
        return Listed(self.values[start:stop], self.weights[start:stop])

    def listed(self) -> "Listed":
        return self


@dataclass(frozen=True, eq=False)
class Drawn:
    """Points `start` to `stop` of a seeded sequence.

    They follow the law itself, so their weights are equal: a density would count it twice.
    """

    law: Distribution
    sampler: str
    seed: int
    stop: int
    start: int = 0

    def __len__(self) -> int:
        return self.stop - self.start

    def part(self, start: int, stop: int) -> "Drawn":
        last = min(self.start + stop, self.stop)
        return Drawn(self.law, self.sampler, self.seed, last, self.start + start)

    def listed(self) -> Listed:
        size = 8 * len(self) * self.law.size
        enforce("BYTES", size, "The bytes needed to list the samples are", "Use fewer samples")
        u = np.clip(self._uniform(), 2.0**-53, 1 - 2.0**-53)  # the ends map to infinity
        return Listed(self.law.quantile(u), np.ones(len(self)))

    def _uniform(self) -> Array:
        rng, inputs = np.random.Generator(bits := np.random.PCG64(self.seed)), self.law.inputs
        if self.sampler == "random":
            bits.advance(self.start * inputs)
            return rng.random((len(self), inputs))
        from scipy.stats import qmc

        if self.sampler == "halton":
            engine = qmc.Halton(inputs, rng=rng)
            engine.num_generated = self.start  # fast_forward would make every earlier point
            return engine.random(len(self))
        if inputs > qmc.Sobol.MAXDIM:
            raise InputError(
                f"Sobol points have at most {qmc.Sobol.MAXDIM} components, but ω has {inputs}. "
                "Use sampler='random'."
            )
        engine = qmc.Sobol(inputs, rng=rng)
        if self.start:
            engine.fast_forward(self.start)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")  # any count is allowed
            return engine.random(len(self)) + 2.0**-31  # the middle of each 30-bit cell


Points = Listed | Drawn


def choose_points(law: Distribution, samples: Any, sampler: str, seed: int) -> Points:
    """Return the points that `samples` asks for. None gives all outcomes or the default count."""
    one_of("sampler", sampler, SAMPLERS)
    seed = whole("seed", seed, least=0)
    if samples is not None and not isinstance(samples, Real):
        return _given(law, samples)
    count = DEFAULT_SAMPLES if samples is None else whole("samples", samples, least=1)
    enforce("SAMPLES", count, "The number of samples is", "Use fewer")
    if (samples is None or not law.size) and law.outcomes is not None:
        return Listed(*law.outcomes)
    return Drawn(law, sampler, seed, count)


def chunks(points: Points, size: int) -> list[Points]:
    size = max(size, 1)
    return [points.part(start, start + size) for start in range(0, len(points), size)]


def tasks(points: Points, least: int) -> list[Points]:
    """Return 64 to 1,024 parts to share among workers, or fewer if they would be too small."""
    count = len(points)
    return chunks(points, max(least, min(-(-count // 64), 1024), -(-count // 1024)))


def sample_moments(points: Points, components: int) -> tuple[Array, Array]:
    """Return the mean of the points and a root of their covariance."""
    weights, means, roots = [], [], np.empty((0, components))
    # Making a chunk costs a pass over those before it, so there are never very many.
    size = max(2**16 // components, min(len(points) // 64, 2**24 // components), 256)
    for chunk in chunks(points, size):
        listed = chunk.listed()
        mean, root = moments(listed.values, listed.weights)
        if len(listed) == len(points):
            return mean, root
        weights.append(listed.weights.sum())
        means.append(mean)
        roots = triangle(np.vstack([roots, np.sqrt(weights[-1]) * full(root)]))
    mean, between = moments(np.array(means), np.array(weights))
    return mean, triangle(np.vstack([roots / np.sqrt(sum(weights)), full(between)]))


def matching_points(law: Distribution) -> Listed:
    """Return at most 2K points with the law's mean and covariance: exact for affine data."""
    mean, root = law.moments()
    root = full(root)
    root = root[root.any(axis=1)]
    offsets = np.sqrt(len(root)) * np.vstack([-root, root]) if len(root) else 0 * mean[None]
    return Listed(mean + offsets, np.ones(len(offsets)))


def _given(law: Distribution, samples: Any) -> Listed:
    values = real_array("samples", law.ordered("samples", samples))
    if not law.size:
        raise InputError("samples lists points of ω, but the problem has no ω. Leave it out.")
    if values.ndim == 1 and law.size == 1:
        values = values[:, None]
    if values.ndim != 2 or values.shape[1] != law.size or not len(values):
        raise InputError(
            f"samples has shape {values.shape}. Give a count, or an array of shape "
            f"(N, {law.size}) with one row for each point of ω."
        )
    return Listed(values, np.ones(len(values)))
