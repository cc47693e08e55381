"""The ``pysave`` command. Each command imports what it needs, so that ``--help`` is quick."""

import io
import json
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import pysave
from pysave.cli import _arguments as flag
from pysave.cli._source import with_problem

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
@with_problem
def solve(
    problem: "pysave.Problem",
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
    output: flag.Output = None,
    as_json: flag.Json = False,
) -> None:
    """Solve a problem, and check the answer."""
    from pysave.io._files import check_target
    from pysave.io._results import SUFFIXES
    from pysave.report._result import result_table

    check_target(output, SUFFIXES)
    result = pysave.solve(
        problem,
        formulation,
        solver=solver,
        samples=samples,
        sampler=sampler,
        seed=seed,
        x0=x0,
        tol=tol,
        time_limit=time_limit,
        options=flag.options(options),
        finish=finish,
    )
    print(json.dumps(result.to_dict()) if as_json else result_table(problem, result).text())
    if output:
        pysave.save_result(result, output)
    raise typer.Exit(_exit_status(result))


@app.command(epilog="Example: pysave export models/example_2_1.toml ev.gms --formulation ev")
@with_problem
def export(
    problem: "pysave.Problem",
    path: Annotated[Path | None, typer.Argument(help="The .nl or .gms file to write.")] = None,
    formulation: flag.Formulation = "erm",
    samples: flag.Samples = None,
    sampler: flag.Sampler = "sobol",
    seed: flag.Seed = 0,
    x0: flag.Start = None,
    mu: Annotated[float | None, typer.Option(help="The smoothing in √(x² + μ).")] = None,
    labels: Annotated[bool, typer.Option("--labels", help="Write .row and .col too.")] = False,
    mean: Annotated[bool, typer.Option("--mean", help="Export the mean problem.")] = False,
) -> None:
    """Write a model for another solver, as .nl or .gms."""
    if path is None:
        raise pysave.InputError("The file to write is missing. Name one, ending in .nl or .gms.")
    settings: dict[str, Any] = {"samples": samples, "sampler": sampler, "seed": seed}
    settings |= {"x0": x0} | ({} if mu is None else {"mu": mu})
    model = pysave.build(problem.mean() if mean else problem, formulation, **settings)
    pysave.export(model, path, labels=labels)


@app.command(epilog="Example: pysave compare models/example_4_3.toml --solvers ipopt,scip")
@with_problem
def compare(
    problem: "pysave.Problem",
    solvers: Annotated[
        list[str] | None, typer.Option(help="Names, with commas. All by default.", metavar="NAMES")
    ] = None,
    formulation: Annotated[
        str | None, typer.Option(help="By default, the best suited to each.", metavar="NAME")
    ] = None,
    samples: flag.Samples = None,
    sampler: flag.Sampler = "sobol",
    seed: flag.Seed = 0,
    x0: flag.Start = None,
    tol: flag.Tol = 1e-8,
    time_limit: flag.TimeLimit = 60,
    options: Annotated[
        list[str] | None, typer.Option(help="May be repeated.", metavar="SOLVER.NAME=VALUE")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="A .csv, .json, .md or .tex file.")
    ] = None,
    as_json: flag.Json = False,
) -> None:
    """Run several solvers on the same samples from the same start."""
    from pysave.io._files import check_target, write_text

    formats = {".csv": "to_csv", ".json": "to_json", ".md": "to_markdown", ".tex": "to_latex"}
    check_target(output, formats)
    comparison = pysave.compare(
        problem,
        solvers and [name.strip() for names in solvers for name in names.split(",")],
        formulation=formulation,
        samples=samples,
        sampler=sampler,
        seed=seed,
        x0=x0,
        tol=tol,
        time_limit=time_limit,
        options=flag.options_by_solver(options),
    )
    if output:
        write_text(output, getattr(comparison, formats[output.suffix.lower()])())
    print(comparison.to_json() if as_json else comparison)
    raise typer.Exit(min(map(_exit_status, comparison.results.values()), default=2))


@app.command(epilog="Example: pysave solvers --json")
def solvers(as_json: flag.Json = False) -> None:
    """Try each solver, and list what is installed and licensed and what it accepts."""
    from pysave.analysis._inventory import inventory
    from pysave.report._inventory import inventory_table

    rows = inventory()
    print(json.dumps({"solvers": rows}) if as_json else inventory_table(rows).text())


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


def _exit_status(result: "pysave.Result") -> int:
    return 0 if result.status in list(pysave.Status)[:4] else 1


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page has no ω
            stream.reconfigure(errors="replace")
    try:
        app(prog_name="pysave")
    except (pysave.InputError, pysave.SolverUnavailableError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
