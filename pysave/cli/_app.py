"""The ``pysave`` command. Each command imports what it needs, so that ``--help`` is quick."""

import io
import json
import sys
from typing import Annotated

import typer

import pysave
from pysave.cli import _arguments as flag

app = typer.Typer(
    help="Solve stochastic absolute value equations, A(ω)x − B(ω)|x| = b(ω).",
    epilog="Example: pysave solve models/example_4_1.toml",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


@app.command(epilog="Example: pysave solve models/example_4_3.toml --samples 500")
def solve(
    file: flag.File,
    formulation: flag.Formulation = "erm",
    solver: Annotated[str, typer.Option(help="The solver.", metavar="NAME")] = "ipopt",
    samples: flag.Samples = None,
    sampler: flag.Sampler = "sobol",
    seed: flag.Seed = 0,
    x0: flag.Start = None,
    tol: flag.Tol = 1e-8,
    time_limit: flag.TimeLimit = None,
    options: flag.Options = None,
    finish: Annotated[bool, typer.Option(help="Take exact steps from the solver's point.")] = True,
    as_json: flag.Json = False,
) -> None:
    """Solve a problem, and check the answer."""
    result = pysave.solve(
        pysave.load(file),
        formulation,
        solver=solver,
        samples=samples,
        sampler=sampler,
        seed=seed,
        x0=flag.start(x0),
        tol=tol,
        time_limit=time_limit,
        options=flag.options(options),
        finish=finish,
    )
    print(json.dumps(result.to_dict()) if as_json else result)
    raise typer.Exit(0 if result.status in list(pysave.Status)[:4] else 1)


@app.command(epilog="Example: pysave reproduce 4.1 4.3")
def reproduce(
    tables: Annotated[list[str] | None, typer.Argument(help="All by default.")] = None,
    seed: flag.Seed = 0,
) -> None:
    """Solve the paper's examples, and print its figures beside the results."""
    from pysave.analysis._reproduce import TABLES, reproduce
    from pysave.report._paper import paper_table

    for name in tables or TABLES:
        print(paper_table(name, list(reproduce(name, seed))).text(), end="\n\n")


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page has no ω
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="pysave")
    except (pysave.InputError, pysave.SolverUnavailableError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
