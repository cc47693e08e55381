"""A workbook, .mat or .npz file as a problem by itself, and the table of its scenarios."""

import re
from contextlib import suppress
from itertools import compress, count
from pathlib import Path
from typing import Any

import numpy as np

from pysave._errors import InputError, unknown
from pysave.io._values import Values
from pysave.io.arrays._columns import PROBABILITY
from pysave.io.arrays._spec import ArraySpec
from pysave.problem._distributions import Discrete
from pysave.problem._labels import Labelled, Labels, key

# Sheets cannot be named b and B, so one of them is B1, b (2), B matrix or the like.
_LIKE_B = re.compile(r"(?:matrix\W?)?b[\W_]*(?:\d|mat(?:rix)?)?\W*")
_LIKE_A_PART = re.compile(
    r"[abmq][\W_]*\d?\W*|[lu]b?|.*(?:lower|upper|bound|s[czk]*enari|probabilit).*|limits|cases"
)


def keys_of(path: Path, names: list[str], values: Values) -> dict[str, Any]:
    """Return the keys of a problem file that refer to the parts of this one."""
    parts = {key(name): name for name in names}
    keys = "Ab" if {"a", "b"} <= set(parts) else "Mq"
    if not set(keys.lower()) <= set(parts):
        held = ", ".join(names[:20]) or "no named array"
        raise InputError(
            f"{path} holds {held}, not A and b or M and q. "
            f"Name the parts, as in --A {path}:NAME --b {path}:NAME. "
            "In a workbook, NAME may have a range of cells, as in Sheet1!B2:D4."
        )
    chosen = {role: role if role in names else parts[role.lower()] for role in keys}
    if keys == "Mq":
        chosen |= {role: parts[role] for role in ("lower", "upper") if role in parts}
    elif {"b", "B"} <= set(names):
        chosen["B"] = "B"
    if values.files[path].book:
        if keys == "Ab" and "B" not in chosen:
            chosen |= _both_bs(path, names, values)
        if sheet := parts.get("scenarios") or parts.get("scenario"):
            chosen["scenarios"] = sheet
    for name in names:
        if name not in chosen.values() and _LIKE_A_PART.fullmatch(key(name)):
            values.doubts.append(
                f"{path.name}:{name} is not used. The parts of a problem are named M, q, lower "
                "and upper, or A, b and B, and in a workbook, scenarios."
            )
    return {role: f"{path.name}:{name}" for role, name in chosen.items()}


def _both_bs(path: Path, names: list[str], values: Values) -> dict[str, str]:
    """Tell the matrix B from the vector b by their shapes."""
    alike, square = [name for name in names if _LIKE_B.fullmatch(key(name))], []
    capitals = [name for name in alike if "B" in name] if len(alike) > 1 else []
    for name in capitals:
        with suppress(InputError):
            wanted = ArraySpec("B", "vector", layout=values.layout)
            if values.files.read(f"{path.name}:{name}", wanted, path.parent).values.size > 1:
                continue
        square.append(name)
    if not square:
        return {}
    vector = min((name for name in alike if name not in square), key=len, default=None)
    if len(square) > 1 or vector is None:
        raise InputError(
            f"{path} has the sheets {', '.join(alike)}, and it is unclear which are b and B. "
            f"Name them, as in --b {path}:NAME --B {path}:NAME."
        )
    return {"b": vector, "B": square[0]}


def scenario_table(
    reference: Any, role: str, base: Any, sides: list[Labels], values: Values
) -> tuple[Any, Discrete, list[Any]]:
    """Return the vector without the entries that vary, their joint law, and a term for each.

    `sides` are the labels of the entries, and then any others by which a column may name them.
    """
    given, places = Labelled.of(base), dict[str, int]()
    for side in sides:
        seen = set(map(key, places))
        places |= {label: k for k, label in enumerate(side) if key(label) not in seen}
    weights = tuple(name for name in PROBABILITY if name not in map(key, places))
    found = values.found(ArraySpec("scenarios", "table", optional=(*places, *weights)), reference)
    assert found.columns
    for name in found.unused:
        error = unknown("column", name, [*places, PROBABILITY[0]])
        raise InputError(f"scenarios: {error} Head each column with the label of a row of {role}.")
    columns = dict(zip(found.columns, found.values.T, strict=True))
    probabilities = [columns.pop(name) for name in weights if name in columns]
    entries = [places[name] for name in columns]
    if len(probabilities) > 1 or not 0 < len(set(entries)) == len(entries):
        raise InputError(
            f"scenarios has the columns {', '.join(found.columns)}. Give one for each entry of "
            f"{role} that varies, and at most one for the probability."
        )
    table = np.column_stack(list(columns.values()))
    table = np.where(np.isnan(table), given.values[entries], table)
    law = Discrete(Labelled(table, found.rows, tuple(columns)), *probabilities)
    if found.rows and law._names is None and not all(map(str.isdecimal, found.rows)):
        values.doubts.append("The scenarios go by number, since their names are not distinct.")
    for name in compress(found.rows or map(str, count()), law.probabilities == 0):
        values.doubts.append(f"The scenario {name} has the probability 0, so it is not solved.")
    fixed, terms = given.values.copy(), []
    fixed[entries] = 0
    for k in entries:
        values.count(unit := np.zeros(fixed.size))
        unit[k] = 1
        terms.append(given._replace(values=unit))
    return given._replace(values=fixed), law, terms
