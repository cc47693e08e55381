"""The [[omega]] tables of a problem file."""

import re
from collections.abc import Mapping
from itertools import groupby
from typing import Any

from pysave._errors import InputError, unknown
from pysave.io._distributions import distribution, keywords
from pysave.io._files import located
from pysave.io._values import Values, check_keys
from pysave.io.arrays._columns import PROBABILITY, folded_name
from pysave.io.arrays._spec import ArraySpec
from pysave.problem._distributions import Discrete, Distribution, as_distribution
from pysave.problem._labels import Labelled

_Table = Mapping[str, Any]


def components(
    file: _Table, omega: list[_Table], keys: str, values: Values
) -> tuple[Distribution, dict[str, Any]]:
    """Return the law, and the coefficients of each component."""
    terms: dict[str, Any] = {f"d{key}": [] for key in keys}
    sources: list[tuple[str, Any]] = []
    for k, table in enumerate(omega, 1):
        with located(f"[[omega]] {k}"):
            kinds = [key for key in ("distribution", "column", "joint") if key in table]
            parameters = _parameters(table) if kinds == ["distribution"] else {}
            own = (
                [*keywords(table["distribution"]), "parameters"] if "distribution" in kinds else []
            )
            check_keys(table, ("name", "distribution", "column", "joint", *keys, *own))
            if len(kinds) != 1:
                raise InputError("Give exactly one of the keys distribution, column and joint.")
            for key in keys:
                is_parameter = key in parameters and "parameters" not in table
                terms[f"d{key}"].append(
                    None if is_parameter else values.coefficient(key, table.get(key))
                )
            if all(terms[f"d{key}"][-1] is None for key in keys):
                values.doubts.append(
                    f"[[omega]] {k} has no coefficient, so it changes nothing. "
                    f"Give it {keys[0]} or {keys[1]}."
                )
            if kinds == ["distribution"]:
                law = _sized(distribution(table["distribution"], parameters, values), 1)
                sources.append((f"[[omega]] {k}", law))
            elif kinds == ["column"]:
                sources.append(("observations", str(table["column"])))
            else:
                sources.append((f"joint.{table['joint']}", table["joint"]))
    names = [str(table.get("name", table.get("column", ""))).strip() for table in omega]
    laws, seen, end = [], set(), 0
    for place, group in groupby(sources, lambda source: source[0]):
        members = [member for _, member in group]
        end += len(members)
        if place in seen:
            raise InputError(f"The [[omega]] tables that use {place} are apart. Put them together.")
        seen.add(place)
        if place == "observations":
            laws.append(_observed(file, members, values))
        elif place.startswith("joint"):
            laws.append(_joint(file, members[0], names[end - len(members) : end], values))
        else:
            laws += members
    return Distribution(as_distribution(laws).factors, names), terms


def _parameters(table: _Table) -> _Table:
    """Return the law's own keys. Some laws have a b or an M, which are coefficients here too."""
    names = keywords(table["distribution"])
    direct = {key: table[key] for key in names if key in table}
    clashing = [key for key in "bM" if key in names]
    if "parameters" not in table:
        for key in clashing:
            if isinstance(table.get(key), list) or key not in table:
                raise InputError(
                    f"{table['distribution']} has a parameter {key} of its own. Give its "
                    f"parameters apart, as in parameters = {{ {names[0]} = 2, {names[1]} = 5 }}."
                )
        return direct
    if not isinstance(table["parameters"], dict) or set(direct) - set(clashing):
        raise InputError("parameters must be a table that holds all of them, as in { a = 2 }.")
    return table["parameters"]


def _sized(law: Any, size: int) -> Any:
    if (found := as_distribution(law).size) != size:
        raise InputError(
            f"The law has {found} components, but {size} [[omega]] table(s) use it. State a law of "
            'several under [joint.NAME], and give each component a table with joint = "NAME".'
        )
    return law


def _observed(file: _Table, columns: list[str], values: Values) -> Discrete:
    reference = file.get("observations")
    if not isinstance(reference, str | dict):
        raise InputError('A column needs a file. Add observations = "FILE" above the tables.')
    own = dict(reference) if isinstance(reference, dict) else {"file": reference}
    if not isinstance(weight := own.pop("probability", None), str | None) and weight is not False:
        raise InputError(f"probability is {weight!r}. Give the name of a column, or false.")
    sought = (*columns, weight) if weight else tuple(columns)
    found = values.found(
        ArraySpec("observations", "table", columns=tuple(dict.fromkeys(sought))), own
    )
    assert found.columns
    table = found.values[:, list(map(found.columns.index, sought))]
    for name in found.unused if weight is None else ():
        if re.fullmatch("|".join((*PROBABILITY, "weights?")), folded_name(name)):
            values.doubts.append(
                f"The column {name!r} of {own['file']} is not used: all rows are equally likely. "
                f'To use it, write observations = {{ file = "{own["file"]}", probability = '
                f'"{name}" }}; or else give probability = false.'
            )
    if not weight:
        return Discrete(Labelled(table, found.rows))
    if table[:, -1].min() < 0 or not table[:, -1].any():
        raise InputError(f"The column {weight!r} must hold weights of 0 or more, and not only 0.")
    return Discrete(Labelled(table[:, :-1], found.rows), table[:, -1] / table[:, -1].sum())


def _joint(file: _Table, name: Any, names: list[str], values: Values) -> Any:
    joint = file.get("joint", {})
    if (
        not isinstance(joint, dict)
        or not isinstance(name, str)
        or not isinstance(joint.get(name), dict)
    ):
        raise unknown("[joint.NAME] table", name, joint if isinstance(joint, dict) else ())
    parameters = dict(joint[name])
    with located(f"[joint.{name}]"):
        law = distribution(parameters.pop("distribution", None), parameters, values, names)
        return _sized(law, len(names))
