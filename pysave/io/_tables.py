"""An answer as labelled tables, in a file."""

from dataclasses import replace
from pathlib import Path

from pysave._display import Table
from pysave.analysis._benchmark import Benchmark
from pysave.analysis._compare import Comparison
from pysave.analysis._sweep import QUANTILES, Sweep
from pysave.io._files import suffix_of, write_text
from pysave.io._metadata import Answer, about, bounds_of
from pysave.io._workbook import write_workbook
from pysave.problem._problem import Problem
from pysave.solvers._result import Result, by_name

_DIGITS = 10  # in a CSV table: more than the default tolerance vouches for, and less than noise


def _csv(table: Table) -> str:
    return replace(table, rows=[list(map(_rounded, row)) for row in table.rows]).csv()


def _rounded(value: object) -> object:
    """Return 45 for 44.99999999992724. No digit before the point is lost."""
    if not isinstance(value, float) or not abs(value) < 2**53:
        return value
    short = float(f"{value:.{_DIGITS}g}") if abs(value) < 10**_DIGITS else round(value, 0)
    return int(short) if short.is_integer() else short


_TEXT = {".csv": _csv, ".md": Table.markdown, ".tex": Table.latex}
TABLES = (".xlsx", *_TEXT)
_METHODS = {".csv": "to_csv", ".json": "to_json", ".md": "to_markdown", ".tex": "to_latex"}
RUNS = (*_METHODS, ".xlsx")


def save_runs(runs: Comparison | Benchmark, path: Path, problem: Problem | None = None) -> None:
    if (suffix := suffix_of(path, RUNS)) in _METHODS:
        write_text(path, getattr(runs, _METHODS[suffix])())
    elif isinstance(runs, Comparison):
        save_table(runs, path, problem)
    else:
        write_workbook(path, {"runs": runs._exact()})


def save_table(answer: Answer, path: Path, problem: Problem | None) -> None:
    """Write a workbook, or its first sheet as text."""
    suffix = suffix_of(path, TABLES)
    if isinstance(answer, Comparison):
        sheets = {"solvers": replace(answer._tables()[0], rows=answer._rows())}
    elif isinstance(answer, Result):
        sheets = {"answer": by_name(answer._names, answer._columns)}
    else:
        sheets = {"summary": answer._own_quantities.table(QUANTILES)}
    if suffix in _TEXT:
        write_text(path, _TEXT[suffix](*sheets.values()))
        return
    if isinstance(answer, Sweep):
        sheets |= _sweep_sheets(answer)
    elif isinstance(answer, Result) and (bounds := bounds_of(problem, answer)):
        sheets["bounds"] = by_name(answer._names, answer._columns | bounds)
    if isinstance(answer, Result) and answer._expressions:
        sheets["expressions"] = answer._expression_table()
    facts = [fact for fact in about(answer, problem).items() if fact[1] != ""]
    write_workbook(path, sheets | {"about": Table("", facts)})


def _sweep_sheets(sweep: Sweep) -> dict[str, Table]:
    sheets = {"scenarios": sweep._scenario_table(sweep._own)}
    if sweep.first_stage:
        sheets["first stage"] = sweep._first_table()
    if sweep.w is not None:
        sheets["w"] = sweep._scenario_table(sweep.w)
    if sweep._expression_names.count:
        sheets["expressions"] = sweep._expressions.table(QUANTILES)
    measures = {key: c for key, c in sweep._columns.items() if key not in ("mean", "std")}
    title = "signs" if sweep._unknowns.bounds is None else "bounds"
    return sheets | {title: by_name(sweep._unknowns.names, measures)}
