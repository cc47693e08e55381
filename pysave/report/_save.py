"""The one way to save an answer. It stands here because one of its formats is the report."""

from pathlib import Path

from pysave._errors import InputError
from pysave.analysis._sweep import Sweep
from pysave.io import _results
from pysave.io._files import PathLike, as_path, suffix_of, write_text
from pysave.io._metadata import Answer
from pysave.io._named_files import check_unnamed
from pysave.problem._problem import Problem, data_of
from pysave.solvers._result import Result, check_has_point

PAGES = (".html", ".htm")
SUFFIXES = (*_results.SUFFIXES, *PAGES)


def save_result(result: Result | Sweep, path: PathLike, *, problem: Problem | None = None) -> None:
    """Write an answer as data, as a table or as a report.

    Parameters
    ----------
    result : Result or Sweep
        What `solve` or `solve_scenarios` returned.
    path : str or path
        ``.json`` holds everything. ``.xlsx``, ``.md`` and ``.tex`` hold the answer by name, and
        ``.html`` is the report. ``.csv`` and ``.npy`` hold x alone, and ``.mat`` holds x, or all
        the arrays of a sweep.
    problem : Problem, optional
        The one that was solved. A workbook or a report then also has its title, source files and
        bounds.

    Examples
    --------
    >>> import numpy as np
    >>> pysave.save_result(pysave.solve(pysave.Problem([[3]], [2])), "x.npy")
    >>> print(np.load("x.npy").round(6))
    [1.]
    """
    if not isinstance(result, Result | Sweep):
        raise InputError(
            f"result is of type {type(result).__name__}. "
            "Give what solve or solve_scenarios returns."
        )
    suffix = suffix_of(path := as_path(path), SUFFIXES)
    if problem is not None and data_of(problem).unknowns.names.all != result.names:
        raise InputError("problem has other unknowns than result. Give the one that was solved.")
    if isinstance(result, Result):
        check_has_point(result)
    check_unnamed(problem, path)
    (write_report if suffix in PAGES else _results.write_result)(result, path, problem)


def write_report(answer: Answer, path: Path, problem: Problem | None) -> None:
    from pysave.report._page import page

    write_text(path, page(problem, answer))
