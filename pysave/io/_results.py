"""Result files."""

import json
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path
from typing import Any

import numpy as np

from pysave._errors import InputError
from pysave.analysis._sweep import Sweep
from pysave.checks._outcome import Status
from pysave.io._files import (
    PathLike,
    as_path,
    decode,
    located,
    read_bytes,
    replacing,
    suffix_of,
)
from pysave.io._saved_sweep import subsample_of, sweep_of
from pysave.io._tables import TABLES, save_table
from pysave.io._values import FORMAT, check_format
from pysave.problem._arrays import frozen, real_array
from pysave.problem._names import ByName, Names
from pysave.problem._problem import Problem
from pysave.solvers._result import HISTORY, Result, history_of

SUFFIXES = (".json", ".csv", ".npy", ".mat", ".xlsx", ".md", ".tex")
ONLY_X = (".csv", ".npy")


def write_result(result: Result | Sweep, path: Path, problem: Problem | None) -> None:
    suffix = suffix_of(path, SUFFIXES)
    if suffix in ONLY_X and result.x is None:
        raise InputError(f"The sweep has not kept x for {path}. Write .json or .xlsx instead.")
    if suffix in TABLES and suffix not in ONLY_X:
        save_table(result, path, problem)
    elif isinstance(result, Result):
        _write(path, result, {"x": result.x})
    else:
        _write(path, result, {"x": result.x} if suffix in ONLY_X else result._arrays())


def _write(path: Path, answer: Result | Sweep, given: Mapping[str, Any]) -> None:
    """Write all as JSON, the `given` arrays for MATLAB, or else the array x."""
    suffix = suffix_of(path, SUFFIXES)
    arrays = {key: array for key, array in given.items() if array is not None}
    with replacing(path) as (scratch,), open(scratch, "wb") as file:
        if suffix == ".json":
            more = subsample_of(answer) if isinstance(answer, Sweep) else {}
            file.write(json.dumps({"format": FORMAT, **answer.to_dict(), **more}).encode() + b"\n")
        elif suffix == ".csv":
            rows = arrays["x"].reshape(len(arrays["x"]), -1)
            file.writelines(",".join(map(repr, row.tolist())).encode() + b"\n" for row in rows)
        elif suffix == ".npy":
            np.save(file, arrays["x"])
        else:
            from scipy.io import savemat

            savemat(file, arrays, oned_as="column")


def load_result(path: PathLike) -> Any:
    """Read an answer that was saved as JSON.

    Parameters
    ----------
    path : str or path
        A file from `save_result`, or from the command's ``--output``.

    Returns
    -------
    Result or Sweep
        Whichever was saved. Its status is not checked again.

    Examples
    --------
    >>> pysave.save_result(pysave.solve(pysave.Problem([[3]], [2])), "answer.json")
    >>> print(pysave.load_result("answer.json").x.round(6))
    [1.]
    """
    path = as_path(path)
    data = read_bytes(path)
    with located(path):
        try:
            record = json.loads(decode(data))
            check_format({**record}.get("format", FORMAT))  # --json prints none
            return sweep_of(record) if "solved" in record else _result(record)
        except InputError:
            raise
        except (ValueError, TypeError, LookupError, RecursionError, OverflowError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise InputError(f"It is not a result ({cause}). Give what --output wrote.") from None


def _result(stored: dict[str, Any]) -> Result:
    record = {
        field.name: stored[field.name] for field in fields(Result) if field.default is MISSING
    }
    own = record["x"] = real_array("x", record["x"])
    letter = "x"
    if stored.get("z") is not None:
        own, letter = real_array("z", stored["z"]), "z"
        record |= {"z": own, "w": np.array(stored["w"], float).reshape(own.shape)}
    if (names := Names.of(stored.get("names"), own.size).given) != Names(own.size, letter).all:
        record["_given"] = names
    if expressions := dict(stored.get("expressions") or {}):
        values = np.array(list(expressions.values()), float).reshape(len(expressions))
        record["_expressions"] = ByName(Names.of(list(expressions), values.size), frozen(values))
    for key in ("solver_x", "x0", "samples"):
        if isinstance(record[key], list):
            record[key] = np.array(record[key], float)
    columns = [np.array(record["history"][name], dtype=float) for name in HISTORY.names or ()]
    record["history"] = history_of(list(zip(*columns, strict=True)))
    record["objective"] = np.inf if record["objective"] is None else float(record["objective"])
    record["loss"] = None if stored.get("loss") is None else float(stored["loss"])
    record["level"] = None if stored.get("level") is None else float(stored["level"])
    record["status"] = Status(record["status"])
    return Result(**record)
