"""``pysave benchmark``, the one command that takes several problems."""

from functools import partial
from pathlib import Path
from typing import Annotated

import typer

import pysave
from pysave.cli import _arguments as flag
from pysave.cli._examples import example_in
from pysave.cli._running import INTERRUPTED, finished


def benchmark(
    files: Annotated[
        list[Path] | None, typer.Argument(help="Problem files or workbooks.", metavar="FILE...")
    ] = None,
    families: Annotated[
        list[str] | None,
        typer.Option(
            "--families", "--family", help="Of the library, with commas.", metavar="NAMES"
        ),
    ] = None,
    sizes: Annotated[
        list[str] | None, typer.Option(help="The n of each family, with commas.", metavar="N")
    ] = None,
    first_stage: flag.FirstStage = None,
    solvers: Annotated[
        list[str] | None,
        typer.Option(help="Names, with commas. By default the built-in ones.", metavar="NAMES"),
    ] = None,
    formulation: flag.EachFormulation = None,
    level: flag.Level = 0.9,
    samples: flag.Samples = None,
    sampler: flag.Sampler = "sobol",
    seed: flag.Seed = 0,
    tol: flag.Tol = 1e-8,
    time_limit: flag.TimeLimit = 60,
    options: flag.EachOptions = None,
    output: flag.EachOutput = None,
    profile: Annotated[
        Path | None,
        typer.Option(help="Draw the Dolan–Moré profile, as .png, .svg or .pdf.", metavar="FILE"),
    ] = None,
    as_json: flag.Json = False,
) -> None:
    """Run several solvers on several problems."""
    from pysave.io._files import check_target
    from pysave.io._named_files import check_unnamed
    from pysave.io._tables import RUNS, save_runs
    from pysave.report._figures import PICTURES, save_figure

    check_target(output, RUNS)
    check_target(profile, PICTURES)
    problems = _of_files(files or []) | _of_families(
        flag.joined(families), flag.joined(sizes), seed
    )
    if not problems:
        raise pysave.InputError("Give some files, or --families and --sizes.")
    for name, problem in problems.items():
        check_unnamed(problem, output, profile)
        if first_stage:
            chosen = flag.first_stage(first_stage, problem)
            problems[name] = pysave.extensive_form(
                problem, chosen, samples=samples, sampler=sampler, seed=seed
            )
    runs, stopped = finished(
        partial(
            pysave.benchmark,
            problems,
            flag.joined(solvers) or None,
            formulation=formulation,
            level=level,
            samples=samples,
            sampler=sampler,
            seed=seed,
            tol=tol,
            time_limit=time_limit,
            options=flag.options_by_solver(options),
            progress=True,
        )
    )
    if output:
        save_runs(runs, output)
    if profile and runs.tables:
        from matplotlib.figure import Figure

        figure = Figure((6, 4), layout="constrained")
        pysave.plot.profile(runs, ax=figure.add_subplot())
        save_figure(figure, profile)
    print(runs.to_json() if as_json else repr(runs))
    for problem in () if as_json else problems.values():
        if problem._origin.note:
            print(problem._origin.note)
    ran = any(table.results for table in runs.tables.values())
    raise typer.Exit(INTERRUPTED if stopped else 0 if ran else 2)


def _of_files(files: list[Path]) -> dict[str, "pysave.Problem"]:
    stems = [file.stem for file in files]
    return {
        file.stem if file.exists() and stems.count(file.stem) == 1 else str(file): example_in(file)
        or pysave.load(file)
        for file in files
    }


def _of_families(families: list[str], sizes: list[str], seed: int) -> dict[str, "pysave.Problem"]:
    if bool(families) != bool(sizes) or not all(size.isdecimal() for size in sizes):
        raise pysave.InputError("Give --families with whole --sizes, as in --sizes 100,400.")
    return {
        f"{family} {size}": pysave.library.family(family, int(size), seed=seed)
        for family in families
        for size in sizes
    }
