"""The flags that several commands share, and their conversion to the library's arguments."""

from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from pysave._errors import InputError

File = Annotated[Path, Argument(metavar="FILE", help="A problem file.")]
Formulation = Annotated[
    str, Option(help="erm, erm-sampled, erm-mip, ev, ev-bilinear or ev-mpec.", metavar="NAME")
]
Samples = Annotated[
    int | None,
    Option(help="Points of ω to draw. By default the expectation is exact.", metavar="N"),
]
Sampler = Annotated[str, Option(help="sobol, halton or random.", metavar="NAME")]
Seed = Annotated[int, Option(help="Fixes every random choice.", metavar="N")]
Start = Annotated[str | None, Option("--x0", help="The start, as in 1,2.5,0.", metavar="VALUES")]
Tol = Annotated[float, Option(help="The relative residual below which x is a root.", metavar="TOL")]
TimeLimit = Annotated[float | None, Option(help="For each solve.", metavar="SECONDS")]
Options = Annotated[
    list[str] | None,
    Option("--options", help="An option of the solver. May be repeated.", metavar="NAME=VALUE"),
]
Output = Annotated[Path | None, Option("--output", "-o", help="A file to write.", metavar="FILE")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def start(text: str | None) -> Any:
    if text is None:
        return None
    try:
        return [float(word) for word in text.strip("[]()").replace(",", " ").split()]
    except ValueError:
        raise InputError(f"--x0 is {text!r}. Give numbers with commas between them.") from None


def options(settings: list[str] | None) -> dict[str, Any]:
    result = {}
    for setting in settings or ():
        name, equals, value = setting.partition("=")
        if not equals:
            raise InputError(f"--options is {setting!r}. Give NAME=VALUE, as in max_iter=100.")
        result[name.strip()] = _typed(value.strip())
    return result


def options_by_solver(settings: list[str] | None) -> dict[str, dict[str, Any]]:
    result: dict[str, dict[str, Any]] = {}
    for key, value in options(settings).items():
        solver, dot, name = key.partition(".")
        if not dot:
            raise InputError(f"--options {key} names no solver. Write it as in ipopt.{key}.")
        result.setdefault(solver, {})[name] = value
    return result


def _typed(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return {"true": True, "false": False}.get(text.lower(), text)
