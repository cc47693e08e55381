"""The ``pysave`` command. Each command imports what it needs, so that ``--help`` is quick."""

import codecs
import io
import json
import sys
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import pysave
from pysave._spelling import spelt
from pysave.cli import _arguments as flag
from pysave.cli._benchmark import benchmark
from pysave.cli._examples import with_examples
from pysave.cli._outputs import check_targets, report_to, saving
from pysave.cli._running import INTERRUPTED, cluster, finished, waiting
from pysave.cli._sensitivity import sensitivity
from pysave.cli._source import with_problem

app = typer.Typer(
    help="Solve stochastic absolute value equations, A(ω)x − B(ω)|x| = b(ω), and complementarity "
    "problems. To try a command, give one of the paper's examples as its FILE: example:2.1, or "
    "example:4.1 to example:4.4. AMPL, JuMP and Pyomo call it as: pysave STUB -AMPL.",
    epilog="Example: pysave solve example:4.1",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"pysave {pysave.__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option(
            "--version", "-v", help="Show the version.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Take the flags that come before a command."""


@app.command(epilog="Example: pysave solve example:4.3 --samples 500")
@with_examples
@with_problem
def solve(
    problem: "pysave.Problem",
    context: typer.Context,
    formulation: flag.Formulation = "erm",
    level: flag.Level = 0.9,
    solver: Annotated[
        str,
        typer.Option(help="auto, ipopt, newton, or another: see pysave solvers.", metavar="NAME"),
    ] = "auto",
    samples: flag.Samples = None,
    sampler: flag.Sampler = "sobol",
    seed: flag.Seed = 0,
    x0: flag.Start = None,
    tol: flag.Tol = 1e-8,
    time_limit: flag.TimeLimit = None,
    options: flag.Options = None,
    finish: Annotated[bool, typer.Option(help="Take exact steps from the solver's point.")] = True,
    evaluate: Annotated[
        bool, typer.Option("--evaluate", help="Show the residual's sources.")
    ] = False,
    study: Annotated[
        bool, typer.Option("--study", help="Show how x settles as samples grow.")
    ] = False,
    mean: Annotated[bool, typer.Option("--mean", help="Solve the mean problem.")] = False,
    solution: Annotated[
        Path | None,
        typer.Option(help="Check another program's answer, and solve nothing.", metavar="FILE.sol"),
    ] = None,
    output: flag.Output = None,
    table: flag.Table = None,
    report: flag.Report = None,
    as_json: flag.Json = False,
    strict: flag.Strict = False,
) -> None:
    """Solve a problem, and check the answer."""
    from pysave.report._result import result_tables, scenarios_hint
    from pysave.report._save import SUFFIXES

    check_targets(problem, output, SUFFIXES, report, table)
    if mean:
        problem = problem.mean()._read_from(problem._origin)
    if as_json and (evaluate or study):
        raise pysave.InputError("--json prints the result alone. Leave out --evaluate and --study.")
    settings: dict[str, Any] = {"samples": samples, "sampler": sampler, "seed": seed, "tol": tol}
    settings["level"] = level
    if solution:
        from pysave.io._answer import checked_solution

        for name in flag.given(context, "solver", "time_limit", "options", "study"):
            raise pysave.InputError(f"--solution only checks {solution}. Leave out {name}.")
        named = formulation if flag.given(context, "formulation") else None
        work = partial(checked_solution, problem, solution, named, **settings)
    else:
        settings |= {"solver": solver, "x0": x0, "time_limit": time_limit, "finish": finish}
        settings["options"] = flag.options(options)
        work = partial(
            pysave.sample_study if study else pysave.solve, problem, formulation, **settings
        )
    with waiting("Solving"):
        answer, stopped = finished(work)
    result = answer if isinstance(answer, pysave.Result) else answer.results[-1]
    tables = (each.text() for each in result_tables(problem, result))
    with saving(problem, result, output, table, report, quiet=as_json):
        print(json.dumps(result.to_dict()) if as_json else "\n\n".join(tables))
        if not (as_json or solution or stopped) and (hint := scenarios_hint(problem, result)):
            print(f"\n{hint}")
    if answer is not result:
        print(f"\n{answer!r}")
    if evaluate:
        print(f"\n{pysave.evaluate(problem, result.x, sampler=sampler, seed=seed)!r}")
    raise typer.Exit(INTERRUPTED if stopped else _exit_status(result, strict))


@app.command(epilog="Example: pysave export example:2.1 -o ev.gms --formulation ev")
@with_examples
@with_problem
def export(
    problem: "pysave.Problem",
    path: Annotated[
        Path | None, typer.Argument(help="The .nl or .gms file to write.", metavar="MODEL")
    ] = None,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="The same as MODEL.", metavar="FILE")
    ] = None,
    formulation: flag.Formulation = "erm",
    level: flag.Level = 0.9,
    samples: flag.Samples = None,
    sampler: flag.Sampler = "sobol",
    seed: flag.Seed = 0,
    x0: flag.Start = None,
    mu: Annotated[float | None, typer.Option(help="The smoothing in √(x² + μ).")] = None,
    labels: Annotated[bool, typer.Option("--labels", help="Write .row and .col too.")] = False,
    mean: Annotated[bool, typer.Option("--mean", help="Export the mean problem.")] = False,
) -> None:
    """Write a model for another solver, as .nl or .gms."""
    from pysave.io._named_files import check_unnamed

    if path and output:
        raise pysave.InputError(f"Both {path} and {output} are named to be written. Give one.")
    if (path := path or output) is None:
        raise pysave.InputError("The file to write is missing. Name it, as in -o model.nl.")
    check_unnamed(problem, path)
    settings: dict[str, Any] = {"samples": samples, "sampler": sampler, "seed": seed}
    settings |= {"level": level, "x0": x0} | ({} if mu is None else {"mu": mu})
    with waiting("Exporting"):
        model = pysave.build(problem.mean() if mean else problem, formulation, **settings)
        pysave.export(model, path, labels=labels)


@app.command(epilog="Example: pysave compare example:4.3 --solvers ipopt,newton")
@with_examples
@with_problem
def compare(
    problem: "pysave.Problem",
    solvers: Annotated[
        list[str] | None, typer.Option(help="Names, with commas. All by default.", metavar="NAMES")
    ] = None,
    formulation: flag.EachFormulation = None,
    level: flag.Level = 0.9,
    samples: flag.Samples = None,
    sampler: flag.Sampler = "sobol",
    seed: flag.Seed = 0,
    x0: flag.Start = None,
    tol: flag.Tol = 1e-8,
    time_limit: flag.TimeLimit = 60,
    options: flag.EachOptions = None,
    output: flag.EachOutput = None,
    report: flag.Report = None,
    as_json: flag.Json = False,
    strict: flag.Strict = False,
) -> None:
    """Run several solvers on the same samples from the same start."""
    from pysave.io._tables import RUNS, save_runs

    check_targets(problem, output, RUNS, report)
    work = partial(
        pysave.compare,
        problem,
        solvers and ",".join(solvers),
        formulation=formulation,
        level=level,
        samples=samples,
        sampler=sampler,
        seed=seed,
        x0=x0,
        tol=tol,
        time_limit=time_limit,
        options=flag.options_by_solver(options),
    )
    with waiting("Comparing"):
        comparison, stopped = finished(work)
    if output:
        save_runs(comparison, output, problem)
    report_to(report, problem, comparison)
    print(comparison.to_json() if as_json else repr(comparison))
    status = min((_exit_status(r, strict) for r in comparison.results.values()), default=2)
    raise typer.Exit(INTERRUPTED if stopped else status)


app.command(
    epilog="Example: pysave benchmark --families grid --sizes 16,100 --solvers newton,picard"
)(benchmark)


@app.command(epilog="Example: pysave diagnose example:4.3")
@with_examples
@with_problem
def diagnose(problem: "pysave.Problem", as_json: flag.Json = False) -> None:
    """Say what can be proved about existence and uniqueness."""
    with waiting("Diagnosing"):
        diagnosis = pysave.diagnose(problem)
    print(json.dumps(diagnosis.to_dict()) if as_json else repr(diagnosis))


@app.command(epilog="Example: pysave scenarios example:4.3 --samples 1000 --table spread.xlsx")
@with_examples
@with_problem
def scenarios(
    problem: "pysave.Problem",
    first_stage: flag.FirstStage = None,
    samples: Annotated[
        int | None, typer.Option(help="By default every outcome, or 1,024 points.", metavar="N")
    ] = None,
    sampler: flag.Sampler = "sobol",
    seed: flag.Seed = 0,
    x0: flag.Start = None,
    tol: flag.Tol = 1e-8,
    time_limit: flag.TimeLimit = None,
    options: flag.Options = None,
    keep_x: Annotated[bool, typer.Option(help="Keep every root, not only the summaries.")] = True,
    workers: Annotated[
        int | None, typer.Option(help="Start this many Dask workers here.", metavar="N")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="Use a running Dask cluster.", metavar="ADDRESS")
    ] = None,
    output: flag.Output = None,
    table: flag.Table = None,
    report: flag.Report = None,
    as_json: flag.Json = False,
) -> None:
    """Solve each scenario, on its own or after a first stage."""
    from pysave.io._results import ONLY_X
    from pysave.report._save import SUFFIXES

    check_targets(
        problem, output, [s for s in SUFFIXES if keep_x or s not in ONLY_X], report, table
    )
    settings: dict[str, Any] = {"samples": samples, "sampler": sampler, "seed": seed, "x0": x0}
    settings |= {"tol": tol, "options": flag.options(options), "keep_x": keep_x, "progress": True}
    settings |= {"first_stage": flag.first_stage(first_stage, problem), "time_limit": time_limit}
    with cluster(workers, scheduler) as executor:
        sweep, stopped = finished(
            partial(pysave.solve_scenarios, problem, executor=executor, **settings)
        )
    with saving(problem, sweep, output, table, report, quiet=as_json):
        print(json.dumps(sweep.to_dict()) if as_json else repr(sweep))
    raise typer.Exit(INTERRUPTED if stopped else int(not sweep.solved.all()))


app.command(epilog="Example: pysave sensitivity example:4.3 --at 0.25")(sensitivity)


@app.command(epilog="Example: pysave solvers --json")
def solvers(as_json: flag.Json = False) -> None:
    """List the solvers that are installed and licensed."""
    from pysave.analysis._inventory import inventory
    from pysave.report._inventory import inventory_table

    rows = inventory()
    print(json.dumps({"solvers": rows}) if as_json else inventory_table(rows).text())


@app.command(epilog="Example: pysave reproduce 4.1 4.3")
def reproduce(
    tables: Annotated[list[str] | None, typer.Argument(help="All by default.")] = None,
    seed: flag.Seed = 0,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw the convergence, as .png, .svg or .pdf.", metavar="FILE"),
    ] = None,
) -> None:
    """Solve the paper's examples, beside its own figures."""
    from pysave.analysis._reproduce import TABLES, reproduce
    from pysave.io._files import check_target
    from pysave.report._figures import PICTURES, save_figure
    from pysave.report._paper import paper_figure, paper_table

    check_target(plot, PICTURES)
    done = {}
    for name in tables or TABLES:
        with waiting(f"Table {name}"):
            done[name] = list(reproduce(name, seed))
        print(paper_table(name, done[name]).text(), end="\n\n", flush=True)
    if plot:
        save_figure(paper_figure(done), plot)


def _exit_status(result: "pysave.Result", strict: bool) -> int:
    good = ["solved"] if strict else ["solved", "global_minimum", "local_minimum", "approximate"]
    return 0 if result.status in good else 1


def _spell_out(error: Any) -> tuple[str, int]:
    return "".join(map(spelt, error.object[error.start : error.end])), error.end


def main() -> None:
    codecs.register_error("pysave", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a legacy code page has no ω
            stream.reconfigure(errors="pysave")
    try:
        if "-AMPL" in sys.argv[1:]:
            from pysave.cli._ampl import run

            run([argument for argument in sys.argv[1:] if argument != "-AMPL"])
            sys.exit(0)
        app(prog_name="pysave")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except (pysave.InputError, pysave.SolverUnavailableError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
