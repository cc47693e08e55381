"""The ``pysave`` command. Each command imports what it needs, so that ``--help`` is quick."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

import pysave

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


@app.command()
def solve(
    file: Path,
    formulation: str = "erm",
    solver: str = "ipopt",
    samples: int | None = None,
    sampler: str = "sobol",
    seed: int = 0,
    tol: float = 1e-8,
    time_limit: float | None = None,
    finish: bool = True,
    as_json: Annotated[bool, typer.Option("--json")] = False,
) -> None:
    """Solve a problem."""
    result = pysave.solve(
        pysave.load(file),
        formulation,
        solver=solver,
        samples=samples,
        sampler=sampler,
        seed=seed,
        tol=tol,
        time_limit=time_limit,
        finish=finish,
    )
    print(json.dumps(result.to_dict()) if as_json else result)
    raise typer.Exit(0 if result.status in list(pysave.Status)[:4] else 1)


@app.command()
def reproduce(tables: Annotated[list[str] | None, typer.Argument()] = None, seed: int = 0) -> None:
    """Print the paper's tables beside the reproduced ones."""
    from pysave.analysis._reproduce import TABLES, reproduce
    from pysave.report._paper import paper_table

    for name in tables or TABLES:
        print(paper_table(name, list(reproduce(name, seed))).text(), end="\n\n")


def main() -> None:
    try:
        app(prog_name="pysave")
    except (pysave.InputError, pysave.SolverUnavailableError) as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
