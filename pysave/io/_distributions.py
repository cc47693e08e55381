"""The laws of a problem file: from a table to a distribution, and back."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from pysave._errors import InputError, positive, unknown
from pysave.io._values import Values, check_keys, is_reference, scalar
from pysave.io.arrays._spec import ArraySpec
from pysave.problem._arrays import real_array
from pysave.problem._distributions import Discrete, Factor, as_distribution
from pysave.problem._labels import Alignment, Labelled, aliases, column_order

_OWN = {
    "uniform": ("low", "high", "loc", "scale"),
    "normal": ("mean", "std"),
    "discrete": ("values", "probabilities", "names"),
    "histogram": ("edges", "densities"),
    "multivariate_normal": ("mean", "cov"),
}


def keywords(name: Any) -> tuple[str, ...]:
    """Return the parameters of the named distribution."""
    if isinstance(name, str) and name.lower() in _OWN:
        return _OWN[name.lower()]
    families = _families()
    if not isinstance(name, str) or name.lower() not in families:
        error = unknown("distribution", name, [*_OWN, *families])
        raise InputError(f"{error} Give uniform, normal, discrete, or a name in scipy.stats.")
    family = families[name.lower()]
    return (*_shapes(family), "loc", *["scale"] * hasattr(family, "pdf"))


def distribution(
    name: str, given: Mapping[str, Any], values: Values, names: Sequence[str] = ("",)
) -> Any:
    """Return a law. Labelled values are put in the order of the components' `names`."""
    from scipy import stats

    size = len(names)

    def array(key: str, kind: Any, n: int | None = None) -> Labelled:
        if key not in given:
            raise InputError(f"{key} is missing. Give a list of numbers, or a file.")
        read = Labelled.of(values.array(ArraySpec(key, kind, n, width=size), given[key]))
        values.count(numbers := real_array(key, read.values))
        return read._replace(values=numbers)

    check_keys(given, keywords(name))
    name = name.lower()
    if name == "discrete":
        law = _discrete(array, given, size, values)
        return law._in_order("values", names, warn=False) if all(names) else law
    try:
        if name == "multivariate_normal":
            mean = array("mean", "vector", size if is_reference(given.get("mean")) else None)
            cov = array("cov", "table")
            if mean.rows and (cov.rows or cov.columns):
                cov = Labelled(Alignment(mean.rows, "mean").matrix("cov", cov))
            law = stats.multivariate_normal(mean.values, cov.values, True)
            labels = (mean.rows or cov.columns) if all(names) else None
            order = column_order("mean", labels, list(map(aliases, names)), warn=False)
            if order is None:
                return law
            return stats.multivariate_normal(law.mean[order], law.cov[np.ix_(order, order)], True)
        if name == "histogram":
            edges, densities = (array(key, "vector").values for key in ("edges", "densities"))
            if not ((np.diff(edges) > 0).all() and densities.min() >= 0 < densities.max()):
                raise InputError("Give rising edges, and densities that are not negative.")
            return stats.rv_histogram((densities, edges), density=True)
    except (ValueError, np.linalg.LinAlgError) as error:
        raise InputError(f"The {name} is not valid: {str(error).rstrip('.')}.") from None
    if name == "normal":
        std = scalar("std", given.get("std"))
        loc = scalar("mean", given.get("mean"))
        return stats.norm(loc, std) if positive("std", std, or_zero=True) else Discrete([loc])
    if name == "uniform" and not {"loc", "scale"} & set(given):
        low, high = (scalar(key, given.get(key)) for key in ("low", "high"))
        if low > high:
            raise InputError(f"low is {low:g} and high is {high:g}. Swap them.")
        return stats.uniform(low, high - low) if low < high else Discrete([low])
    family = _families()[name]
    check_keys(given, (*_shapes(family), "loc", "scale"))
    numbers = {key: scalar(key, given.get(key)) for key in (*_shapes(family), *given)}
    return family(**numbers)


def _discrete(
    array: Callable[..., Labelled], given: Mapping[str, Any], size: int, values: Values
) -> Discrete:
    kind, weighted = "vector" if size == 1 else "table", "probabilities" in given
    logged, doubted = len(values.log), len(values.doubts)
    try:
        outcomes = array("values", kind)
        if weighted and is_reference(given["values"]):
            count = len(np.atleast_1d(outcomes.values))
            if array("probabilities", "vector", count).values.size != count:
                raise InputError("Give one probability for each outcome.")
    except InputError:  # the count of the probabilities may settle which rows are outcomes
        if not weighted:
            raise
        del values.log[logged:], values.doubts[doubted:]
        outcomes = array("values", kind, array("probabilities", "vector").values.size)
    if size == 1 and 1 in outcomes.values.shape:
        outcomes = outcomes._replace(values=outcomes.values.ravel())
    count = len(np.atleast_1d(outcomes.values))
    law = Discrete(outcomes, array("probabilities", "vector", count) if weighted else None)
    if "names" not in given:
        return law
    names = given["names"]
    if not isinstance(names, list) or [type(name) for name in names] != [str] * count:
        raise InputError(f"names must be a list of {count} texts. Give one for each outcome.")
    return Discrete(Labelled(law.values, tuple(names), law._columns), law.probabilities)


def described(factor: Factor) -> list[dict[str, Any]]:
    """Return one table for a joint law, or one for each independent component."""
    given = factor.given
    if isinstance(given, Discrete):
        outcomes = {"values": given.values, "probabilities": given.probabilities}
        names = {"names": given._names} if given._names else {}
        return [{"distribution": "discrete", **outcomes, **names}]
    if isinstance(given, tuple):
        return [{"distribution": "multivariate_normal", "mean": given[0], "cov": given[1]}]
    # SciPy has no way to ask a distribution for its recipe, so each guess is put to the test.
    u = np.tile(np.linspace(0.001, 0.999, 41)[:, None] ** 1.1, factor.size)
    for guess in _guesses(factor):
        with suppress(AttributeError, KeyError, TypeError, ValueError):
            tables = guess()
            laws = [distribution(t["distribution"], _parameters(t), Values()) for t in tables]
            error = np.abs(as_distribution(laws).quantile(u) - factor.quantile(u))
            if (error <= 1e-9 * factor.root + 1e-14 * np.abs(factor.mean)).all():
                return tables
    raise InputError(
        f"The law {type(given).__name__} has no name in scipy.stats, so a file cannot hold it. "
        "State it by a named distribution such as stats.truncnorm, or by pysave.Discrete(draws)."
    )


def _parameters(table: Mapping[str, Any]) -> dict[str, Any]:
    return {k: np.asarray(v).tolist() for k, v in table.items() if k != "distribution"}


def _guesses(factor: Factor) -> list[Callable[[], list[dict[str, Any]]]]:
    given = factor.given

    def each(name: str, parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
        columns = {k: np.broadcast_to(v, factor.size).tolist() for k, v in parameters.items()}
        return [_named(name, {k: v[i] for k, v in columns.items()}) for i in range(factor.size)]

    def classic() -> list[dict[str, Any]]:
        family = getattr(given, "dist", given)
        positional = zip(
            [*_shapes(family), "loc", "scale"], getattr(given, "args", ()), strict=False
        )
        return each(family.name, {**dict(positional), **getattr(given, "kwds", {})})

    def modern() -> list[dict[str, Any]]:
        inner, loc, scale = given, 0.0, 1.0
        if type(given).__name__ == "ShiftedScaledDistribution":
            inner, loc, scale = given._dist, given.loc, given.scale
        name = repr(inner).partition("(")[0].lower()
        if name in ("normal", "standardnormal"):
            return each("norm", {"loc": given.mean(), "scale": given.standard_deviation()})
        if name == "uniform":
            low, high = given.support()
            return each("uniform", {"loc": low, "scale": high - low})
        name = {"binomial": "binom"}.get(name, name)
        shapes = {key: getattr(inner, key) for key in _shapes(_families()[name])}
        return each(name, shapes if inner is given else {**shapes, "loc": loc, "scale": scale})

    def histogram() -> list[dict[str, Any]]:
        source = getattr(given, "dist", given)
        low, high = given.support()
        edges = low + (source._hbins - source.a) * (high - low) / (source.b - source.a)
        edges = source._hbins if (low, high) == (source.a, source.b) else edges
        return [{"distribution": "histogram", "edges": edges, "densities": source._hpdf[1:-1]}]

    def finite() -> list[dict[str, Any]]:
        values, weights = factor.outcomes()  # type: ignore[misc]
        return [{"distribution": "discrete", "values": values[:, 0], "probabilities": weights}]

    return [classic, modern, histogram, finite]


def _named(name: str, parameters: dict[str, Any]) -> dict[str, Any]:
    """Use the plainer words of the two common laws, where they lose no digit."""
    loc, scale = parameters.get("loc", 0.0), parameters.get("scale", 1.0)
    if name == "norm":
        return {"distribution": "normal", "mean": loc, "std": scale}
    if name == "uniform" and (loc + scale) - loc == scale:
        return {"distribution": name, "low": loc, "high": loc + scale}
    return {"distribution": name, **parameters}


def _families() -> dict[str, Any]:
    from scipy import stats

    kinds = stats.rv_continuous, stats.rv_discrete
    return {name: value for name, value in vars(stats).items() if isinstance(value, kinds)}


def _shapes(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()
