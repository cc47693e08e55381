"""The flags with which every command names its problem."""

import functools
import inspect
import os
import re
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

import pysave
from pysave.cli._arguments import listed

_HELP = "A problem file, a .nl file, or a workbook, .mat or .npz file with A and b, or M and q."
_SETTING = re.compile(r"(.+),(decimal|header|row[-_]labels|totals)=(\w+)")
_SWITCH = {"true": True, "yes": True, "false": False, "no": False}
_TARGETS = ("output", "table", "report", "path")  # the parameters that name a file to write


def _array(flag: str, text: str) -> Any:
    return Annotated[str | None, Option(flag, help=text, metavar="FILE")]


_ARRAYS = {
    "A": _array("--A", "The matrix A, in place of a problem file: A.csv, data.mat:A, book.xlsx:A."),
    "b": _array("--b", "The vector b, as a row or a column."),
    "B": _array("--B", "The matrix B. By default the identity."),
    "M": _array("--M", "The matrix of an LCP, in place of --A."),
    "q": _array("--q", "The vector of an LCP, in place of --b."),
}
_UNKNOWNS = {
    "lower": Annotated[
        str | None,
        Option(
            help="Bounds on an LCP's z: one number, a list such as 0,-inf,1, or a file.",
            metavar="VALUES",
        ),
    ],
    "upper": Annotated[str | None, Option(help="The same from above.", metavar="VALUES")],
    "names": Annotated[
        str | None, Option("--names", help="The unknowns' names, with commas.", metavar="NAMES")
    ],
}
_LAYOUT = {
    "decimal": Annotated[str | None, Option(help="point or comma.", metavar="MARK")],
    "header": Annotated[bool | None, Option(help="Whether a first row of numbers holds labels.")],
    "row_labels": Annotated[bool | None, Option(help="The same for a first column.")],
}


def with_problem(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags above, and call it with `problem` and `x0` read from them."""

    @functools.wraps(command)
    def wrapper(file: Path | None, **given: Any) -> None:
        arrays = {key: given.pop(f"array_{k}") for k, key in enumerate(_ARRAYS)}
        arrays = {key: _reference(value) for key, value in arrays.items() if value is not None}
        layout = {key: given.pop(key) for key in _LAYOUT}
        if "path" in given and given["path"] is None and arrays:  # FILE was left out before it
            file, given["path"] = None, file
        if (file is None) == (not arrays):
            raise pysave.InputError("Give either a FILE, or the arrays with --A and --b.")
        from pysave.io._files import check_apart
        from pysave.io._load import read
        from pysave.io._read_summary import account, omissions
        from pysave.io._values import Values

        keys = layout | _unknowns(**{key: given.pop(key) for key in _UNKNOWNS})
        problem = read(file, arrays | keys, values := Values())
        for key in _TARGETS:
            check_apart(given.get(key), problem._origin.files)
        if given.get("x0") is not None:
            given["x0"] = _start(given["x0"], problem, values)

        def tell() -> None:
            note = account(values, file, problem)  # which by now knows of x0 too
            if not given.get("as_json"):
                print(note)
            elif values.doubts or omissions(values):
                print(note, file=sys.stderr)

        try:  # the line comes last, since a refusal is to be the only output
            command(problem, **given)
        except Exit:
            tell()
            raise
        tell()

    def parameter(name: str, kind: Any) -> inspect.Parameter:
        return inspect.Parameter(
            name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind
        )

    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [
        parameter("file", Annotated[Path | None, Argument(metavar="FILE", help=_HELP)]),
        *(p.replace(kind=p.KEYWORD_ONLY) for p in own),
        *(parameter(f"array_{k}", kind) for k, kind in enumerate(_ARRAYS.values())),
        *(parameter(name, kind) for name, kind in (_UNKNOWNS | _LAYOUT).items()),
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    return wrapper


def _reference(text: str, *, absolute: bool = False) -> dict[str, Any]:
    """Take b.csv,header=no apart, as a problem file would state it."""
    own: dict[str, Any] = {}
    while (match := _SETTING.fullmatch(text)) and not os.path.exists(text):
        text, own[match[2].replace("-", "_")] = match[1], _SWITCH.get(match[3].lower(), match[3])
    return {"file": str(Path(text).absolute()) if absolute else text, **own}


def _unknowns(names: str | None, **bounds: str | None) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    for key, text in bounds.items():
        if text is not None:  # a file is named from here, not from the problem file's folder
            keys[key] = _numbers(text) or _reference(text, absolute=True)
    if names is not None:
        keys["names"] = listed(names)
    return keys


def _numbers(text: str) -> list[float] | None:
    try:
        return [float(word) for word in text.strip("[]()").replace(",", " ").split()]
    except ValueError:
        return None


def _start(text: str, problem: "pysave.Problem", values: Any) -> Any:
    from pysave.io.arrays._spec import ArraySpec

    if (numbers := _numbers(text)) is not None:
        return numbers
    if text.lower().endswith(".json"):
        if not isinstance(result := pysave.load_result(text), pysave.Result):
            raise pysave.InputError(f"{text} holds a sweep. Give --x0 the result of one solve.")
        return result
    reference, count = _reference(text, absolute=True), len(problem.names)
    try:
        return values.array(ArraySpec("x0", "vector", problem.n), reference)
    except pysave.InputError:
        if count < problem.n:  # values by name are those of z
            with suppress(pysave.InputError):
                if (found := values.found(ArraySpec("x0", "vector", count), reference)).rows:
                    return found.labelled
        raise
