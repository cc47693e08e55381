"""From the argument `uncertain` to the law of ω, and the Param behind each of its components."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr

from pysave._display import few
from pysave._errors import InputError, unknown
from pysave.problem._arrays import real_array
from pysave.problem._distributions import Discrete, Distribution, Factor, as_distribution
from pysave.problem._labels import Labelled, aliases, column_order
from pysave.problem._labels import key as folded


class Uncertainty(NamedTuple):
    law: Distribution
    factors: dict[int, int]  # from a Param's id to its component of ω, counted from 1
    named: list[tuple[str, range]]  # each name that the user gave, and its components

    def check_used(self, used: set[int]) -> None:
        for name, components in self.named:
            if used.isdisjoint(components):
                raise InputError(
                    f"The uncertain Param {name} is not used in any active row or bound. Leave it "
                    "out. If its value was copied with pyo.value, use the Param itself."
                )


def uncertainty(model: Any, uncertain: Any) -> Uncertainty:
    is_frame = hasattr(uncertain, "columns") and hasattr(uncertain, "to_numpy")
    if is_frame:
        uncertain = _observed(uncertain, _params(model))
    if not isinstance(uncertain, Mapping | None):
        raise InputError(
            f"uncertain is of type {type(uncertain).__name__}. Give a dict from the names of "
            "Params to laws, or a DataFrame of observations."
        )
    params = _params(model) if uncertain else {}
    laws: list[Factor] = []
    factors: dict[int, int] = {}
    named, names = [], list[str]()
    for key, given in (uncertain or {}).items():
        before = len(factors)
        for name in key if isinstance(key, tuple) else (key,):
            name, first = getattr(name, "name", name), len(factors) + 1
            for label, member in _members(name, params).items():
                if id(member) in factors:
                    raise InputError(f"{name} is uncertain twice. Give each Param one law.")
                factors[id(member)] = len(factors) + 1
                names.append(label)
            named.append((str(name), range(first, len(factors) + 1)))
        try:
            law = as_distribution(given)
        except InputError as error:
            raise InputError(f"uncertain[{key!r}]: {error}") from None
        if law.size != len(factors) - before:
            raise InputError(
                f"uncertain[{key!r}] names {len(factors) - before} Param(s), but its law has "
                f"{law.size} component(s). Give a joint law, or a list with one law for each."
            )
        if not is_frame:
            law = _by_label(f"uncertain[{key!r}]", law, names[before:])
        laws += law.factors
    return Uncertainty(Distribution(laws, names), factors, named)


def at_values(model: Any, names: list[Any] | None) -> Uncertainty:
    """Return the named Params, or all mutable ones that hold a finite number, at their values."""
    params, members, values = _params(model), dict[str, Any](), {}
    mutable = [param.name for param in model.component_objects(pyo.Param) if param.mutable]
    for name in mutable if names is None else names:
        members |= _members(str(name), params, "wrt")
    for name, member in members.items():
        value = None if isinstance(member, list) else pyo.value(member, exception=False)
        if isinstance(value, Real) and np.isfinite(float(value)):
            values[name] = float(value)
        elif name in (names or ()):
            raise InputError(f"The Param {name} is {value!r}. Give it a finite value.")
    factors = {id(members[name]): k for k, name in enumerate(values, 1)}
    laws = as_distribution(Discrete([list(values.values())])).factors if values else ()
    return Uncertainty(Distribution(laws, list(values)), factors, [])


def _by_label(source: str, law: Distribution, names: list[str]) -> Distribution:
    """Return the law with the columns of a DataFrame in the order of the Params."""
    if len(law.factors) == 1 and isinstance(given := law.factors[0].given, Discrete):
        return as_distribution(given._in_order(source, names))
    if not any(law.given_names):
        return law
    if column_order(source, law.names, list(map(aliases, names)), warn=False) is not None:
        raise InputError(
            f"{source} lists laws that are labelled {few(law.names)}, for the Params "
            f"{few(names)}. List both in the same order."
        )
    return law


def _observed(frame: Any, params: Mapping[str, Any]) -> dict[tuple[Any, ...], Discrete]:
    """Return the joint law of a DataFrame's columns. A column of probabilities weighs its rows."""
    names, columns, weights = [], [], []
    for k, name in enumerate(frame):
        column = real_array(f"The column {name!r}", frame.iloc[:, k])
        if isinstance(name, str) and folded(name) == "probability" and name not in params:
            weights.append(column)
        else:
            names.append(name)
            columns.append(column)
    if not columns or len(weights) > 1:
        raise InputError(
            f"uncertain has the columns [{few(list(map(str, frame)))}]. Give one for each "
            "uncertain Param, and at most one for the probability."
        )
    outcomes = Labelled(np.array(columns).T, Labelled.of(frame.iloc[:, 0]).rows)
    try:
        return {tuple(names): Discrete(outcomes, *weights)}
    except InputError as error:
        raise InputError(f"uncertain: {error}") from None


def _params(model: Any) -> dict[str, Any]:
    params = {}
    for param in model.component_objects(pyo.Param):
        params[param.name] = param
        if param.mutable and param.is_indexed():
            params |= {member.name: member for member in param.sparse_values()}
    return params


def _members(name: Any, params: Mapping[str, Any], source: str = "uncertain") -> dict[str, Any]:
    """Return the scalar Params that a name stands for, under their own names."""
    param = params.get(name)
    whole = params.get(str(name).rpartition("[")[0]) if param is None else param.parent_component()
    if whole is not None and not whole.mutable:
        raise InputError(
            f"The Param {name} is immutable, so Pyomo has put its value into the rows. "
            "Declare it with mutable=True."
        )
    if param is None:
        raise unknown(f"Param in {source}", name, params)
    if not param.is_indexed():
        return {param.name: param}
    # A member that was never made is in no row. It keeps its place in a joint law.
    members, stem = dict(param.sparse_items()), param.name
    return {stem + index_repr(index): members.get(index, [index]) for index in param.index_set()}
