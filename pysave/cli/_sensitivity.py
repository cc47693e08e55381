"""The command ``pysave sensitivity``."""

import json
from typing import Annotated

from typer import Option

import pysave
from pysave.cli import _arguments as flag
from pysave.cli._examples import with_examples
from pysave.cli._running import waiting
from pysave.cli._source import _numbers, with_problem


@with_examples
@with_problem
def sensitivity(
    problem: "pysave.Problem",
    wrt: Annotated[
        list[str] | None, Option(help="Parameters, with commas. All by default.", metavar="NAMES")
    ] = None,
    at: Annotated[
        str | None, Option(help="ω, as in 0.5,2. By default its mean.", metavar="VALUES")
    ] = None,
    x0: flag.Start = None,
    table: flag.Table = None,
    as_json: flag.Json = False,
) -> None:
    """Say how the solution moves with each component of ω."""
    from pysave._display import Table
    from pysave.io._files import check_target, suffix_of, write_text
    from pysave.io._named_files import check_unnamed
    from pysave.io._tables import _TEXT, TABLES
    from pysave.io._workbook import write_workbook

    check_target(table, TABLES)
    check_unnamed(problem, table)
    if (omega := None if at is None else _numbers(at)) is None and at is not None:
        raise pysave.InputError(f"--at is {at!r}. Give a number for each component of ω.")
    with waiting("Differentiating"):
        s = pysave.sensitivity(problem, wrt=flag.joined(wrt) or None, at=omega, x0=x0)
    if table and (suffix := suffix_of(table, TABLES)) in _TEXT:
        write_text(table, _TEXT[suffix](s._table()))
    elif table:
        sheets = {"derivatives": s._table(), "left": s._table("left"), "right": s._table("right")}
        write_workbook(table, sheets | {"about": Table("", [("message", s.message)])})
    print(json.dumps(s.to_dict()) if as_json else repr(s))
