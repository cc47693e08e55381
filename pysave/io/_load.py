"""Reading problems: problem files, and files that hold the bare arrays."""

import re
import tomllib
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from pysave._errors import InputError
from pysave.io._bundle import keys_of, scenario_table
from pysave.io._files import PathLike, as_path, decode, located
from pysave.io._model_keys import MODEL_KEYS, of_model
from pysave.io._omega import components
from pysave.io._read_summary import account
from pysave.io._values import FORMAT, Values, check_format, check_keys, is_identity, scalar
from pysave.io.arrays._spec import Layout
from pysave.linalg._matrices import identity
from pysave.problem._data import equation, listed
from pysave.problem._labels import Alignment, Labelled, Labels
from pysave.problem._problem import Origin, Problem
from pysave.problem._unknowns import Unknowns

_LAYOUT = ("decimal", "header", "row_labels")
_BOUNDS = ("lower", "upper")
_TOP = (
    "format",
    "name",
    "names",
    *"AbBMq",
    *_BOUNDS,
    *MODEL_KEYS,
    "omega",
    "scenario",
    "scenarios",
    "observations",
    "joint",
    *_LAYOUT,
)
_Table = Mapping[str, Any]


def load(
    path: PathLike,
    *,
    decimal: str | None = None,
    header: bool | None = None,
    row_labels: bool | None = None,
) -> Problem:
    """Read a problem from a file, in which nothing is run as code.

    Parameters
    ----------
    path : str or path
        A problem file, or a workbook, .mat or .npz file that holds A and b, with or without B,
        or else M and q, with or without lower and upper. A workbook may have a sheet of scenarios.
        A text .nl file of equalities and complementarity pairs serves too.
    decimal : str, optional
        The decimal mark of the tables that the file refers to: "point" or "comma".
    header, row_labels : bool, optional
        Whether their first row, or first column, holds labels even if they are numbers.
        These and `decimal` are needed only where a message asks for them.

    Returns
    -------
    Problem
        The one that the file states.

    Warns
    -----
    UserWarning
        If something that looks like a part of the problem is not used, or a reading is in doubt.

    Examples
    --------
    >>> import numpy as np
    >>> np.savez("data.npz", A=[[3, 0], [0, 3]], b=[2, -4])
    >>> print(pysave.solve(pysave.load("data.npz")).x.round(6))
    [ 1. -1.]
    """
    layout = dict(zip(_LAYOUT, (decimal, header, row_labels), strict=True))
    problem = read(as_path(path), layout, values := Values())
    for doubt in values.doubts:
        warnings.warn(doubt, stacklevel=2)
    return problem


def read(path: Path | None, keys: _Table, values: Values) -> Problem:
    """Return the problem in a file. Those of the `keys` that are not None override its own.

    Without a file, the keys state it. `values` is left with the record of the reading.
    """
    options = {key: value for key, value in keys.items() if value is not None}
    if path is None:
        problem = _stated(options, values)
    elif path.suffix.lower() == ".nl":
        from pysave.io._nl_model import problem_of_nl  # which needs all of Pyomo

        for key in options:
            raise InputError(f"{path} states the whole problem. Leave out {key}.")
        problem = problem_of_nl(path)
        return problem._read_from(Origin((path,), account(values, path, problem)))
    elif (names := values.files[path].parts()) is not None:
        values.folder, values.layout = path.parent, _layout(options)
        problem = _stated(keys_of(path, names, values) | options, values)
    else:
        values.folder = path.parent
        with located(path):
            problem = _stated(_parsed(decode(values.files[path].data), path) | options, values)
    return problem._read_from(Origin(tuple(values.files), account(values, path, problem)))


def _layout(file: _Table) -> Layout:
    return Layout.of(**{key: file.get(key) for key in _LAYOUT}, shared=True)


def _stated(file: _Table, values: Values) -> Problem:
    """Return the problem that the keys of a problem file state."""
    check_format(file.get("format", FORMAT))
    check_keys(file, _TOP)
    values.layout = _layout(file)
    omega, scenarios, name = _tables(file, "omega"), _tables(file, "scenario"), file.get("name", "")
    used = {key for table in (file, *scenarios) for key in table}
    keys = "Mq" if used & set("Mq") else "AbB"
    if keys == "Mq" and used & set("AbB"):
        raise InputError("It mixes M and q with A, b and B. State either the LCP or the equation.")
    if keys != "Mq" and used & set(_BOUNDS):
        raise InputError("lower and upper are bounds on the z of an LCP. State it with M and q.")
    if omega and scenarios:
        raise InputError("It has both [[omega]] and [[scenario]] tables. Keep one kind.")
    if "scenarios" in file and (omega or scenarios):
        raise InputError("It has a table of scenarios beside other randomness. Keep one kind.")
    for key, pointer in (("observations", "column"), ("joint", "joint")):
        if key in file and not any(pointer in table for table in omega):
            raise InputError(f"No [[omega]] table uses {key}. Give one the key {pointer}.")
    if used & set(MODEL_KEYS):
        if scenarios:
            raise InputError(f"[[scenario]] tables cannot go with {', '.join(MODEL_KEYS)}.")
        rest = {key: value for key, value in file.items() if key not in (*MODEL_KEYS, "names")}
        return of_model(_stated(rest, values), file, values)
    if scenarios:
        return _from_scenarios(file, scenarios, keys, values, name)
    base = _equation(file, keys, values)
    settings: dict[str, Any] = {"name": name, "names": file.get("names")}
    if omega:
        laws, terms = components(file, omega, keys, values)
        settings |= {"omega": laws, **terms}
    if keys == "Mq":
        settings |= _bounds(file, values)
    if "scenarios" in file:
        sides = _sides(base, keys, settings)
        base[1], law, units = scenario_table(file["scenarios"], keys[1], base[1], sides, values)
        settings |= {"omega": law, f"d{keys[1]}": units}
    if keys == "Mq":
        return Problem.from_lcp(base[0], base[1], **settings)
    return (Problem.affine if "omega" in settings else Problem)(*base, **settings)


def _sides(base: list[Any], keys: str, settings: _Table) -> list[Labels]:
    """Return the ways to label the entries of the vector, in its order. The best comes first."""
    matrix, vector = map(Labelled.of, base[:2])
    n = vector.values.size
    mean = Problem.from_lcp(*base, **settings) if keys == "Mq" else Problem(*base, **settings)
    aligned = Alignment(settings["names"])
    aligned.matrix(keys[0], matrix)
    # The row that each entry comes to stand in, and with it the name of that row's unknown.
    places = np.argsort(aligned.vector(keys[1], vector._replace(values=np.arange(n)), n))
    names = tuple(mean.names[k] for k in places)
    return [side for side in (vector.rows or matrix.rows, names) if side]


def _bounds(file: _Table, values: Values) -> dict[str, Any]:
    return {key: values.bound(key, file.get(key)) for key in _BOUNDS}


def _parsed(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        with suppress(ValueError, RecursionError):
            return tomllib.loads(re.sub(r"[−–](?=\d)", "-", text))
        if path.suffix.lower() == ".toml":
            raise InputError(f"It is not valid TOML: {error}. Correct that place.") from None
        raise InputError(
            "It is neither a problem file nor a workbook, .mat or .npz file with A and b. "
            "Give separate matrices with --A and --b, and read a result with load_result."
        ) from None


def _tables(file: _Table, key: str) -> list[_Table]:
    tables = file.get(key, [])
    if not isinstance(tables, list) or not all(isinstance(table, dict) for table in tables):
        raise InputError(f"{key} is not a list of tables. Start each with the line [[{key}]].")
    return tables


def _equation(table: _Table, keys: str, values: Values) -> list[Any]:
    for key in keys[:2]:
        if key not in table:
            raise InputError(f"{key} is missing. Give A and b, or M and q for an LCP.")
    # Matrices come first, because a vector is read more surely once its size is known.
    order = sorted(keys, key=lambda key: (is_identity(table.get(key)), key.islower()))
    read = {}
    for key in order:
        if key == keys[0] and values.n is None:
            read[key] = values.matrix_beside(key, table[key], table[keys[1]])
        else:
            read[key] = values.coefficient(key, table.get(key))
    return [read[key] for key in keys]


def _from_scenarios(
    file: _Table, scenarios: list[_Table], keys: str, values: Values, name: str
) -> Problem:
    shared = {key: file[key] for key in keys if key in file}
    weighted = any("probability" in table for table in scenarios)
    equations, weights = [], []
    for k, table in enumerate(scenarios, 1):
        with located(f"[[scenario]] {k}"):
            check_keys(table, ("name", "probability", *keys))
            weights.append(scalar("probability", table.get("probability")) if weighted else None)
            equations.append(_equation({**shared, **table}, keys, values))
    aligned, n = Alignment(file.get("names")), values.n or 1
    rows: list[Any]
    if keys == "Mq":
        pairs = [(aligned.matrix("M", M), aligned.vector("q", q, n)) for M, q in equations]
        lower, upper = (aligned.bound(*bound) for bound in _bounds(file, values).items())
        unknowns = Unknowns.bounded(aligned.names, n, lower, upper)
        assert unknowns.bounds is not None
        rows = [unknowns.bounds.lcp(M, q) for M, q in pairs]
    else:
        eye = identity(n)
        rows = [equation(A, b, B, aligned, f"[{k}]", eye) for k, (A, b, B) in enumerate(equations)]
        unknowns = Unknowns.of(aligned.names, n)
    titles = tuple(str(table.get("name", k)) for k, table in enumerate(scenarios))
    return Problem._of(listed(rows, weights if weighted else None, unknowns, titles), name)
