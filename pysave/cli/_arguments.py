"""The flags that several commands share, and their conversion to the library's arguments."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from pysave._errors import InputError

Formulation = Annotated[
    str,
    Option(
        help="erm, erm-sampled, erm-mip, erm-natural, ev, ev-bilinear, ev-mpec, mcp, cvar or "
        "worst-case.",
        metavar="NAME",
    ),
]
Level = Annotated[
    float, Option(help="cvar guards the worst 1 − LEVEL of the probability.", metavar="LEVEL")
]
Samples = Annotated[
    int | None,
    Option(help="Points of ω to draw. By default the expectation is exact.", metavar="N"),
]
Sampler = Annotated[str, Option(help="sobol, halton or random.", metavar="NAME")]
Seed = Annotated[int, Option(help="Fixes every random choice.", metavar="N")]
Start = Annotated[
    str | None,
    Option("--x0", help="The start: numbers, as in 1,2.5,0, or a file.", metavar="VALUES"),
]
Tol = Annotated[float, Option(help="The relative residual below which x is a root.", metavar="TOL")]
TimeLimit = Annotated[float | None, Option(help="For each solve.", metavar="SECONDS")]
Options = Annotated[
    list[str] | None,
    Option("--options", help="An option of the solver. May be repeated.", metavar="NAME=VALUE"),
]
Output = Annotated[
    Path | None,
    Option(
        "--output",
        "-o",
        help="All as .json, .xlsx or .html, or x alone as .csv, .npy or .mat.",
        metavar="FILE",
    ),
]
Table = Annotated[
    Path | None, Option(help="The answer by name, as .csv, .xlsx, .md or .tex.", metavar="FILE")
]
EachFormulation = Annotated[
    str | None, Option(help="By default, the best suited to each.", metavar="NAME")
]
EachOptions = Annotated[
    list[str] | None, Option(help="May be repeated.", metavar="SOLVER.NAME=VALUE")
]
EachOutput = Annotated[
    Path | None,
    Option("--output", "-o", help="As .csv, .xlsx, .json, .md or .tex.", metavar="FILE"),
]
FirstStage = Annotated[
    list[str] | None,
    Option(help="Unknowns decided beforehand: names or positions.", metavar="NAMES"),
]
Report = Annotated[Path | None, Option(help="A page to write.", metavar="FILE.html")]
Strict = Annotated[bool, Option("--strict", help="Exit with 1 unless the status is solved.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]


def listed(text: str) -> list[str]:
    """Split at commas. One in brackets is part of a name."""
    return [name.strip() for name in re.split(r",(?![^\[]*\])", text)]


def given(context: Any, *names: str) -> list[str]:
    """Return those of the flags that the user typed."""
    typed = (name for name in names if context.get_parameter_source(name).name != "DEFAULT")
    return [f"--{name.replace('_', '-')}" for name in typed]


def joined(texts: list[str] | None) -> list[str]:
    return [name for text in texts or () for name in listed(text)]


def first_stage(texts: list[str] | None, problem: Any) -> list[int | str]:
    return [int(k) if k.isdecimal() and k not in problem.names else k for k in joined(texts)]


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
