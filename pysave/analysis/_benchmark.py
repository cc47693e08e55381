"""Several solvers on several problems, and the table of a paper."""

import json
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from pysave._display import FAILED, Best, Displayed, Table
from pysave._errors import InputError
from pysave._work import Interrupted, bar
from pysave.analysis._compare import Comparison, Contest
from pysave.checks._outcome import Status
from pysave.checks._tolerances import DEFAULT_TOL
from pysave.formulations._cvar import DEFAULT_LEVEL
from pysave.problem._problem import Problem, data_of
from pysave.solvers._request import Request
from pysave.solvers._result import Result, plain
from pysave.solvers._table import SOLVERS

MEASURES = {"iterations": "d", "time": ".3g", "residual": ".1e"}  # and how each is shown
_SUCCESS = (Status.SOLVED, Status.GLOBAL_MINIMUM)
_MOST_NOTES = 12  # reasons under a printed table


@dataclass(frozen=True, eq=False, repr=False)
class Benchmark(Displayed):
    """What `benchmark` returns: a table with one row for each problem.

    A run succeeds if it ends on a root or a proved minimum.

    Attributes
    ----------
    tables : mapping
        From a problem's name to its `Comparison`.
    """

    tables: Mapping[str, Comparison]
    _solvers: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """Return the rows of `to_csv`, and each problem's table, as values that JSON can hold."""
        table = self._exact()
        return {
            "rows": plain([dict(zip(table.header, row, strict=True)) for row in table.rows]),
            "tables": {name: each.to_dict() for name, each in self.tables.items()},
        }

    def to_json(self) -> str:
        """Return `to_dict` as JSON text."""
        return json.dumps(self.to_dict())

    def to_csv(self) -> str:
        """Return the table as CSV, with every digit, and with each run's status and reason."""
        return self._exact().csv()

    def to_markdown(self) -> str:
        """Return the table as Markdown, with the best in bold and the failures marked."""
        return self._paper().markdown()

    def to_latex(self) -> str:
        """Return the table of `to_markdown` as a LaTeX tabular, which needs booktabs."""
        return self._paper().latex()

    def _costs(self, measure: str) -> dict[str, list[float]]:
        """Return each solver's figure on each problem: infinite for a failure, NaN if unknown."""

        def cost(result: Result | None) -> float:
            if result is None or result.status not in _SUCCESS:
                return np.inf
            return np.nan if (figure := _figures(result)[measure]) is None else figure

        tables = self.tables.values()
        return {name: [cost(t.results.get(name)) for t in tables] for name in self._solvers}

    def _exact(self) -> Table:
        rows = []
        for problem, table in self.tables.items():
            rows.append([problem, table._size])
            for name in self._solvers:
                result = table.results.get(name)
                status = "skipped" if result is None else str(result.status)
                rows[-1] += [*_figures(result).values(), status, _reason(table, name)]
        columns = [f"{n} {key}" for n in self._solvers for key in (*MEASURES, "status", "reason")]
        return Table("", rows, ["problem", "n", *columns])

    def _paper(self) -> Table:
        rows = [[problem, table._size, *self._row(table)] for problem, table in self.tables.items()]
        notes = []
        if any(_reason(table, name) for table in self.tables.values() for name in self._solvers):
            notes = [f"{FAILED} Failed: it reached neither a root nor a proved minimum."]
        header = ["problem", "n", *["iter", "time (s)", "residual"] * len(self._solvers)]
        groups = ["", "", *(name for name in self._solvers for _ in MEASURES)]
        return Table("", rows, header, notes, groups=groups)

    def _row(self, table: Comparison) -> list[str]:
        shown = {name: _shown(table.results.get(name)) for name in self._solvers}
        good = [name for name in self._solvers if not _reason(table, name)]
        for key in MEASURES if len(shown) > 1 else ():  # ties are judged as they are shown
            known = {name: float(shown[name][key]) for name in good if shown[name][key] != "-"}
            for name in known:
                if known[name] == min(known.values()):
                    shown[name][key] = Best(shown[name][key])
        return [
            text if name in good else text + FAILED
            for name, figures in shown.items()
            for text in figures.values()
        ]

    def _tables(self) -> list[Table]:
        """Put the solvers under each other, so that the table fits a terminal."""
        rows, notes = [], []
        for problem, table in self.tables.items():
            for k, name in enumerate(self._solvers):
                result = table.results.get(name)
                figures = _shown(result).values()
                start = ["", ""] if k else [problem, table._size]
                rows.append(
                    [*start, name, "skipped" if result is None else result.status, *figures]
                )
                if result is None or result.status == Status.FAILED:
                    notes.append(f"{name} on {problem}: {_reason(table, name)}")
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = ["The other reasons are in the CSV table."]
        header = ["problem", "n", "solver", "status", "iterations", "time (s)", "residual"]
        return [Table("", rows, header, notes)]


def _figures(result: Result | None) -> dict[str, Any]:
    if result is None:
        return dict.fromkeys(MEASURES)
    figures = result.iterations, result.build_time + result.solve_time, result.residual
    return dict(zip(MEASURES, figures, strict=True))


def _shown(result: Result | None) -> dict[str, str]:
    figures = _figures(result).items()
    return {key: "-" if value is None else format(value, MEASURES[key]) for key, value in figures}


def _reason(table: Comparison, solver: str) -> str:
    """Return why a run is no success, or else nothing."""
    if (result := table.results.get(solver)) is None:
        return table.skipped[solver]
    return "" if result.status in _SUCCESS else result.message


def benchmark(
    problems: Any,
    solvers: Any = None,
    *,
    formulation: str | None = None,
    level: float | None = DEFAULT_LEVEL,
    samples: Any = None,
    sampler: str = "sobol",
    seed: int = 0,
    x0: Any = None,
    tol: float = DEFAULT_TOL,
    time_limit: float | None = 60,
    options: Mapping[str, Mapping[str, Any]] | None = None,
    progress: bool = False,
) -> Benchmark:
    """Run `compare` on each of several problems.

    Parameters
    ----------
    problems : dict or list
        From a name to a `Problem`. In a list, each goes by its own `name`.
    solvers : list or dict, optional
        As in `compare`. By default, those that need no extra.
    formulation, level, samples, sampler, seed, x0, tol, time_limit, options
        As in `compare`.
    progress : bool
        Whether long work shows a bar on a terminal.

    Returns
    -------
    Benchmark
        It prints as a table, and has each problem's comparison in ``tables``.

    Examples
    --------
    >>> problems = {n: pysave.library.family("grid", n) for n in (4, 9)}
    >>> runs = pysave.benchmark(problems, ["newton"])
    >>> print(runs.tables["9"].results["newton"].status)
    solved
    """
    if solvers is None:
        solvers = [name for name, solver in SOLVERS.items() if solver.external is None]
    contest, named = Contest.of(solvers, formulation, options, level), _named(problems)

    def request(name: str) -> Request:
        try:
            return Request.of(named[name], "erm", samples, sampler, seed, x0, tol, time_limit, None)
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    for name in named:  # a fault in the last should not cost the runs before it
        request(name)
    tables: dict[str, Comparison] = {}
    runs = Benchmark(tables, tuple(contest.solvers))
    try:
        with bar(progress, total=len(named) * len(contest.solvers), unit=" runs") as shown:
            for name in named:
                tables[name] = contest.run(request(name), shown.update)
    except KeyboardInterrupt as stopped:
        if isinstance(stopped, Interrupted) and stopped.finished.results:
            tables[name] = stopped.finished
        raise Interrupted(runs) from None
    return runs


def _named(problems: Any) -> dict[str, Problem]:
    listed: Iterable[tuple[Any, Any]]
    if isinstance(problems, Mapping):
        listed = problems.items()
    else:
        many = (
            problems
            if isinstance(problems, Iterable) and not isinstance(problems, str)
            else [problems]
        )
        listed = ((getattr(p, "name", "") or f"problem {k}", p) for k, p in enumerate(many, 1))
    named: dict[str, Problem] = {}
    for name, problem in listed:
        data_of(problem)
        named[f"{name} ({len(named) + 1})" if str(name) in named else str(name)] = problem
    if not named:
        raise InputError("problems is empty. Give a dict from names to problems.")
    return named
