"""The law of ω: independent factors, each with its moments and its quantile function."""

import math
from collections import Counter
from collections.abc import Sequence
from functools import cached_property, reduce
from itertools import compress, zip_longest
from typing import Any

import numpy as np
from scipy import linalg, special

from pysave._errors import InputError
from pysave.linalg._matrices import Array, triangle
from pysave.problem import _arrays
from pysave.problem._arrays import frozen
from pysave.problem._labels import Alignment, Labelled, Labels, aliases, as_names, column_order

# Independent discrete factors are listed outright up to this many joint outcomes.
_MOST_OUTCOMES = 4096


class Discrete:
    """A law with finitely many outcomes, such as scenarios or observed data.

    Parameters
    ----------
    values : array_like, shape (m,) or (m, K)
        One row for each outcome, and one column for each component of ω. The index of a pandas
        object names the outcomes, and its columns name the components. Where those are Params,
        the columns go by label, as the notes of `Problem` describe.
    probabilities : array_like, shape (m,), optional
        They must sum to 1. By default the outcomes are equally likely.

    Attributes
    ----------
    values, probabilities : ndarray
        The same, as arrays that are read-only.

    Examples
    --------
    >>> demand = pysave.Discrete([10, 20], [0.75, 0.25])
    >>> print(demand.probabilities @ demand.values)
    12.5
    """

    def __init__(self, values: Any, probabilities: Any = None) -> None:
        given = Labelled.of(values)
        table = _arrays.real_array("values", given.values)
        if table.ndim not in (1, 2) or table.size == 0:
            raise InputError(
                f"values has shape {table.shape}. Give shape (m,) or (m, K), one row an outcome."
            )
        self._values, self._names = table, as_names(given.rows)
        title = getattr(values, "name", None)  # of a Series
        labels = (title,) if isinstance(title, str) else given.columns
        self._columns = labels if labels and len(labels) == table[0].size else None
        probabilities = Alignment(given.rows, "values").bound("probabilities", probabilities)
        self._probabilities = _arrays.probabilities(probabilities, len(table))

    @property
    def values(self) -> Array:
        """The outcomes, in the shape in which they were given."""
        return frozen(self._values.view())

    @property
    def probabilities(self) -> Array:
        """The probability of each outcome."""
        return frozen(self._probabilities.view())

    def _in_order(self, source: str, names: Sequence[str], *, warn: bool = True) -> "Discrete":
        """Return the law with the columns that these names label, in their order."""
        order = column_order(source, self._columns, list(map(aliases, names)), warn=warn)
        if order is None or self._columns is None:
            return self
        columns = tuple(self._columns[k] for k in order)
        return Discrete(Labelled(self._values[:, order], self._names, columns), self._probabilities)

    def __repr__(self) -> str:
        return f"Discrete({len(self._values)} outcomes)"


class Factor:
    """Components of ω that are independent of all the others."""

    given: Any  # the caller's own object, for saving and display
    size: int
    mean: Array
    root: Array  # R with covariance RᵀR; a 1-D array is its diagonal
    inputs: int  # uniform numbers used for one draw
    labels: Labels | None = None  # of the components

    def quantile(self, u: Array) -> Array:
        raise NotImplementedError

    def outcomes(self) -> tuple[Array, Array] | None:
        """Return the values and their positive probabilities, if there are finitely many."""
        return None


class _Finite(Factor):
    def __init__(self, given: Discrete) -> None:
        self.given, self.inputs, self.labels = given, 1, given._columns
        possible = given.probabilities > 0
        self.values = given.values.reshape(len(possible), -1)[possible]
        self.weights = given.probabilities[possible] / given.probabilities.sum()
        self.size = self.values.shape[1]
        self.mean, self.root = moments(self.values, self.weights)

    def quantile(self, u: Array) -> Array:
        return self.values[np.searchsorted(np.cumsum(self.weights)[:-1], u[:, 0], side="right")]

    def outcomes(self) -> tuple[Array, Array]:
        return self.values, self.weights


class _Gaussian(Factor):
    def __init__(self, name: str, given: Any) -> None:
        self.mean = _arrays.real_array(f"The mean of {name}", given.mean)
        covariance = _arrays.real_array(f"The covariance of {name}", given.cov)
        self.given = (self.mean, covariance)
        self.size = self.inputs = self.mean.size
        # Factor the correlation, so that a component in small units is not taken for noise.
        std = np.sqrt(np.diag(covariance))
        unit = np.where(std > 0, std, 1)
        correlation = covariance / np.outer(unit, unit)
        if not np.allclose(correlation, correlation.T, rtol=0, atol=1e-8):
            raise InputError(f"The covariance of {name} is not symmetric. Make it so.")
        values, vectors = np.linalg.eigh(correlation)
        values[values < self.size * np.finfo(float).eps * values[-1]] = 0
        self.root = (vectors * np.sqrt(values)).T[::-1] * std

    def quantile(self, u: Array) -> Array:
        return self.mean + special.ndtri(u) @ self.root


class _Univariate(Factor):
    """A SciPy distribution of either kind. Array parameters give independent components."""

    def __init__(self, name: str, given: Any) -> None:
        self.given = given
        try:
            with np.errstate(all="ignore"):
                both = (
                    given.stats(moments="mv")
                    if hasattr(given, "ppf")
                    else (given.mean(), given.variance())
                )
        except TypeError:
            raise InputError(
                f"{name} lacks its parameters. Call it with them, as in stats.beta(2, 5)."
            ) from None
        self.mean, variance = (np.atleast_1d(np.array(m, dtype=float)) for m in both)
        if self.mean.ndim > 1:
            raise InputError(f"{name} has parameters of shape {self.mean.shape}. Flatten them.")
        if not (np.isfinite(self.mean) & np.isfinite(variance) & (variance >= 0)).all():
            raise InputError(
                f"{name} has no finite variance, so the expected squared residual does not exist. "
                "Check that its parameters are valid, or truncate its tails."
            )
        self.root = np.sqrt(variance)
        self.size = self.inputs = self.mean.size

    def quantile(self, u: Array) -> Array:
        inverse = self.given.ppf if hasattr(self.given, "ppf") else self.given.icdf
        return np.asarray(inverse(u), dtype=float)

    def outcomes(self) -> tuple[Array, Array] | None:
        if self.size > 1 or not hasattr(self.given, "pmf"):
            return None
        low, high = (np.asarray(end).item() for end in self.given.support())
        if not high - low < _MOST_OUTCOMES:
            return None
        listed = getattr(getattr(self.given, "dist", self.given), "xk", None)
        values = np.arange(low, high + 1.0) if listed is None else listed + (low - listed[0])
        weights = self.given.pmf(values)
        if abs(weights.sum() - 1) > 1e-9:
            return None
        return values[weights > 0, None].astype(float), weights[weights > 0] / weights.sum()


class Distribution:
    """The joint law of independent factors. With none, there is no randomness.

    A component is called by its entry in `names`, or else by its factor's label. One that has
    neither, or shares its name with another, is omega[k].
    """

    def __init__(self, factors: Sequence[Factor] = (), names: Sequence[str] = ()) -> None:
        self.factors = tuple(factors)
        self.size = sum(factor.size for factor in factors)
        self.inputs = sum(factor.inputs for factor in factors)
        labels = (name for f in factors for name in as_names(f.labels) or [""] * f.size)
        wanted = [name or label for name, label in zip_longest(names, labels)]
        defaults = [f"omega[{k}]" for k in range(self.size)]
        counts = Counter([*wanted, *defaults])
        self.given_names = tuple(name if counts[name] == 1 else "" for name in wanted)
        self.names = tuple(a or b for a, b in zip(self.given_names, defaults, strict=True))

    def ordered(self, source: str, points: Any) -> Any:
        """Return points of ω. Those in a pandas object are put in order by their labels."""
        given = Labelled.of(points)
        labels = given.columns or (given.rows if self.size > 1 else None)
        names = [
            aliases(own) if own else (name,)
            for own, name in zip(self.given_names, self.names, strict=True)
        ]
        order = column_order(source, labels, names, warn=any(self.given_names))
        return points if order is None else _arrays.real_array(source, points)[..., order]

    @property
    def mean(self) -> Array:
        return np.concatenate([np.empty(0), *(factor.mean for factor in self.factors)])

    def moments(self) -> tuple[Array, Array]:
        """Return the mean, and a root of the covariance as in `Factor.root`."""
        mean, roots = self.mean, [factor.root for factor in self.factors]
        if all(root.ndim == 1 for root in roots):
            return mean, np.concatenate([np.empty(0), *roots])
        return mean, linalg.block_diag(*map(full, roots))

    def quantile(self, u: Array) -> Array:
        """Map points of the unit cube, shape (N, inputs), to values of ω, shape (N, size)."""
        values, used, made = np.empty((len(u), self.size)), 0, 0
        for factor in self.factors:
            values[:, made : made + factor.size] = factor.quantile(u[:, used:][:, : factor.inputs])
            used, made = used + factor.inputs, made + factor.size
        return values

    @property
    def outcome_names(self) -> tuple[str, ...] | None:
        """The names of the `outcomes`, if ω is one finite law that has them."""
        given = self.factors[0].given if len(self.factors) == 1 else None
        if not isinstance(given, Discrete) or given._names is None:
            return None
        return tuple(compress(given._names, given.probabilities > 0))

    def median(self) -> Array:
        return self.quantile(np.full((1, self.inputs), 0.5))[0]

    @cached_property
    def outcomes(self) -> tuple[Array, Array] | None:
        """Every value of ω and its probability, if they are few enough to list."""
        parts = []
        for factor in self.factors:
            if (part := factor.outcomes()) is None:
                return None
            parts.append(part)
        counts = [len(weights) for _, weights in parts]
        if math.prod(counts) > max([_MOST_OUTCOMES, *counts]):
            return None
        return reduce(_product, parts, (np.empty((1, 0)), np.ones(1)))


def as_distribution(omega: Any) -> Distribution:
    if isinstance(omega, Distribution):
        return omega
    if isinstance(omega, list | tuple) and omega:
        return Distribution([_factor(f"omega[{k}]", given) for k, given in enumerate(omega)])
    return Distribution([_factor("omega", omega)])


def moments(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean of weighted points and a root of their covariance, without forming it."""
    mean, deviations = centre(values, weights)
    if values.shape[1] == 1:
        return mean, np.sqrt(np.einsum("ij,ij->j", deviations, deviations))
    return mean, triangle(deviations)


def centre(values: Array, weights: Array) -> tuple[Array, Array]:
    """Return the mean of the rows, and their deviations from it times √weight."""
    shares = weights / weights.sum()
    deviations = values - values[0]  # exactly zero where a column does not vary
    shift = np.einsum("i,ij->j", shares, deviations)
    deviations -= shift
    deviations *= np.sqrt(shares)[:, None]
    return values[0] + shift, deviations


def full(root: Array) -> Array:
    return np.diag(root) if root.ndim == 1 else root


def _product(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
    i, j = np.indices((len(left[1]), len(right[1]))).reshape(2, -1)
    return np.hstack([left[0][i], right[0][j]]), left[1][i] * right[1][j]


def _factor(name: str, given: Any) -> Factor:
    if isinstance(given, Discrete):
        return _Finite(given)
    if type(given).__name__ == "multivariate_normal_frozen":
        return _Gaussian(name, given)
    if hasattr(given, "ppf") or hasattr(given, "icdf"):
        return _Univariate(name, given)
    raise InputError(
        f"{name} is of type {type(given).__name__}, which is not a supported law. Give a "
        "univariate SciPy distribution, a multivariate_normal, a list of independent ones, or "
        "pysave.Discrete(values) for observations or for draws from any other law."
    )
