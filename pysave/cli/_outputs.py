"""The files that a command writes: checked before its work, and written after it."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pysave
from pysave.cli._running import waiting


def check_targets(
    problem: "pysave.Problem",
    output: Path | None,
    suffixes: Iterable[str],
    report: Path | None,
    table: Path | None = None,
) -> None:
    from pysave.io._files import check_target
    from pysave.io._named_files import check_unnamed
    from pysave.io._tables import TABLES
    from pysave.report._save import PAGES

    check_target(output, suffixes)
    check_target(table, TABLES)
    check_target(report, PAGES)
    check_unnamed(problem, output, table, report)
    for name, other in ("--table", table), ("--report", report):
        if output and other and os.path.realpath(output) == os.path.realpath(other):
            raise pysave.InputError(
                f"--output and {name} both name {other}. Give each its own file."
            )


@contextmanager
def saving(
    problem: "pysave.Problem",
    answer: Any,
    output: Path | None,
    table: Path | None,
    report: Path | None,
    quiet: bool,
) -> Iterator[None]:
    """Write the files after the printing, even if that meets a closed pipe."""
    from pysave.io._results import ONLY_X
    from pysave.io._tables import save_table

    try:
        yield
    finally:
        with waiting("Writing"):
            if output:
                pysave.save_result(answer, output, problem=problem)
            if table:
                save_table(answer, table, problem)
            report_to(report, problem, answer)
    if not output or table or quiet or problem._data.unknowns.bounds is None:
        return
    suffix = output.suffix.lower()
    if isinstance(answer, pysave.Result) and suffix in (*ONLY_X, ".mat"):
        print(f"{output} holds the equation's x, as a start for --x0. For z, use --table FILE.")
    elif suffix in ONLY_X:
        print(
            f"{output} holds the equation's x, not z. For z in each scenario, use "
            "--table FILE.xlsx, and for its summary, --table FILE.csv."
        )


def report_to(path: Path | None, problem: "pysave.Problem", answer: Any) -> None:
    if path:
        from pysave.report._save import write_report

        write_report(answer, path, problem)
