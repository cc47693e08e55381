"""Several solvers on the same problem, samples and start."""

import json
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from pysave._display import Displayed, Table
from pysave._errors import InputError, SolverUnavailableError, unknown
from pysave._work import Interrupted
from pysave.analysis._isolation import isolated
from pysave.checks._outcome import Outcome, Stop
from pysave.checks._tolerances import DEFAULT_TOL
from pysave.formulations._build import DEFAULT, formulation_for, formulation_named
from pysave.formulations._cvar import DEFAULT_LEVEL
from pysave.problem._problem import Problem
from pysave.solvers._request import Request
from pysave.solvers._result import Result, plain
from pysave.solvers._solve import run
from pysave.solvers._table import SOLVERS, Solver, choose

_COLUMNS = (
    "solver",
    "formulation",
    "status",
    "objective",
    "distance",
    "iterations",
    "build_time",
    "solve_time",
    "residual",
    "n",
)


@dataclass(frozen=True, eq=False, repr=False)
class Comparison(Displayed):
    """What `compare` returns: a table with one row for each solver.

    Attributes
    ----------
    results : mapping
        From a solver's name to its `Result`, which holds that solver's own point.
    skipped : mapping
        From a solver's name to the reason why it has no result.
    """

    results: Mapping[str, Result]
    skipped: Mapping[str, str]
    _size: int

    def to_dict(self) -> dict[str, Any]:
        """Return the table's rows, the results and the reasons as values that JSON can hold."""
        return {
            "rows": plain([dict(zip(_COLUMNS, row, strict=True)) for row in self._rows()]),
            "results": {name: result.to_dict() for name, result in self.results.items()},
            "skipped": dict(self.skipped),
        }

    def to_json(self) -> str:
        """Return `to_dict` as JSON text."""
        return json.dumps(self.to_dict())

    def to_csv(self) -> str:
        """Return the table as CSV, with every digit and with the reasons in a last column."""
        rows = [[*row, self._reasons.get(row[0])] for row in self._rows()]
        return Table("", rows, [*_COLUMNS, "reason"]).csv()

    def to_markdown(self) -> str:
        """Return the table as Markdown."""
        return self._tables()[0].markdown()

    def to_latex(self) -> str:
        """Return the table as a LaTeX tabular, which needs no package."""
        table = self._tables()[0]
        rows = [[name, *(c and c.replace("_", " ") for c in rest)] for name, *rest in table.rows]
        header = [key.replace("_time", " time (s)") for key in _COLUMNS]
        return Table("", rows, header).latex()

    @property
    def _reasons(self) -> dict[str, str]:
        failed = {name: r.message for name, r in self.results.items() if r.status == "failed"}
        return failed | dict(self.skipped)

    def _rows(self) -> list[list[Any]]:
        rows: list[list[Any]] = []
        best: Any = min(self.results.values(), key=lambda r: r.objective, default=None)
        for name, r in self.results.items():
            distance = float(np.abs(r._own - best._own).max())
            figures = r.objective, distance, r.iterations, r.build_time, r.solve_time
            rows.append([name, r.formulation, str(r.status), *figures, r.residual, self._size])
        return rows + [[name, None, "skipped", *[None] * 7] for name in self.skipped]

    def _tables(self) -> list[Table]:
        shown = ("", "", "", ".8g", ".1e", ",", ".3f", ".3f", ".1e", ",")
        rows = [
            [None if v is None else format(v, spec) for v, spec in zip(row, shown, strict=True)]
            for row in self._rows()
        ]
        for row in rows:  # at a root, the objective's further digits are rounding
            row[3] = f"{float(row[3]):.1e}" if row[3] and row[2] == "solved" else row[3]
        notes = [why if why.startswith(k) else f"{k}: {why}" for k, why in self._reasons.items()]
        return [Table("", rows, _COLUMNS, notes)]


def compare(
    problem: Problem,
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
) -> Comparison:
    """Run solvers on the same samples from the same start, without the finishing step.

    Each runs in a process of its own, so one that is absent, fails or hangs costs one row.

    Parameters
    ----------
    problem : Problem
        The one that each solver gets.
    solvers : list or dict, optional
        Names, objects or functions, as in `solve`. By default, all that ``pysave solvers`` lists.
        A dict gives each the name of its row.
    formulation : str, optional
        By default each solver gets the one that suits it best.
    level, samples, sampler, seed, x0, tol
        As in `solve`.
    time_limit : float or None
        Seconds for each solver. One that overruns it by a tenth, and by 3 s more, is ended.
    options : dict, optional
        From a solver's name to its options.

    Returns
    -------
    Comparison
        It prints as a table, and has each solver's `Result` in ``results``.

    Examples
    --------
    >>> table = pysave.compare(pysave.Problem([[3]], [2]), ["newton", "picard"])
    >>> for name, result in table.results.items():
    ...     print(name, result.x.round(4))
    newton [1.]
    picard [1.]
    """
    request = Request.of(problem, "erm", samples, sampler, seed, x0, tol, time_limit, None)
    contest = Contest.of(solvers, formulation, options, level)
    _fold(request)  # so that a fault of the problem is an error, and no row
    return contest.run(request)


class Contest(NamedTuple):
    """The solvers with their settings. A string in place of one says why there is none."""

    solvers: Mapping[str, Solver | str]
    formulation: str | None
    options: Mapping[str, Mapping[str, Any]]
    level: float | None

    @classmethod
    def of(
        cls, solvers: Any, formulation: str | None, options: Any, level: float | None
    ) -> "Contest":
        formulation_named(DEFAULT.name if formulation is None else formulation, level)
        if not isinstance(options, Mapping | None):
            raise InputError(f"options is {options!r}. Give a dict from solvers to their options.")
        chosen = _named(solvers)
        for name, settings in (options or {}).items():
            if name not in chosen:
                raise unknown("solver in options", name, chosen)
            if not isinstance(settings, Mapping):
                raise InputError(f"options[{name!r}] is {settings!r}. Give a dict of its options.")
        return cls(chosen, formulation, options or {}, level)

    def run(self, request: Request, after_each: Callable[[], Any] = lambda: None) -> Comparison:
        results: dict[str, Result] = {}
        skipped: dict[str, str] = {}
        size = request.instance.stated.unknowns.count
        table = Comparison(results, skipped, size)
        try:
            with suppress(InputError):  # each row then has it as its reason
                _fold(request)  # once, for all
            for name, solver in self.solvers.items():
                if isinstance(answer := self._attempt(name, solver, request), Result):
                    results[name] = answer
                else:
                    skipped[name] = answer
                after_each()
        except KeyboardInterrupt:
            skipped |= {k: "Interrupted." for k in self.solvers if k not in {*results, *skipped}}
            raise Interrupted(table) from None
        return table

    def _attempt(self, name: str, solver: Solver | str, request: Request) -> Result | str:
        if isinstance(solver, str):
            return solver
        nonlinear = request.instance.stated.unknowns.is_nonlinear
        suited = DEFAULT.name if nonlinear else solver.formulations[0]
        try:
            formulation = formulation_for(
                request.instance, self.formulation or suited, self.level, request.samples
            )
        except InputError as error:
            return str(error)
        options = dict(self.options.get(name, {}))
        return attempt(solver, replace(request, formulation=formulation, options=options))


def _fold(request: Request) -> None:
    if not request.instance.stated.unknowns.is_nonlinear:
        _ = request.instance.folded


def attempt(solver: Solver, request: Request) -> Result | str:
    """Return a solver's result, or the reason why it has none."""
    seconds = None if request.time_limit is None else 1.1 * request.time_limit + 3
    request = request.again()
    try:
        answer = isolated(partial(_guarded, solver, request), seconds)
        return replace(answer) if isinstance(answer, Result) else answer  # freezes the arrays again
    except TimeoutError:
        reason = f"It ran past the time limit, and was ended after {seconds:.3g} s."
    except ChildProcessError:
        reason = "Its process crashed."
    if not solver.iterates:
        return reason
    outcome = Outcome(request.start, Stop.FAILED, message=reason)
    failed = run(replace(solver, run=lambda _: outcome), request, finish=False)
    return replace(failed, build_time=0.0, solve_time=failed.build_time + failed.solve_time)


def trial(formulation: str = "erm") -> Request:
    """Return a request that every solver can answer at once."""
    return Request.of(Problem([[3.0]], [2.0]), formulation, None, "sobol", 0, None, 1e-4, 20, None)


def _guarded(solver: Solver, request: Request) -> Result | str:
    try:
        with suppress(ImportError):  # loading a library is no part of the time
            import_module(solver.module or "pysave")
        # Nor is a new process's first touch of its memory, which costs a few milliseconds.
        run(SOLVERS["plain-newton"], trial(), finish=False)
        return run(solver, request.again(), finish=False)
    except (InputError, SolverUnavailableError) as error:
        return str(error)
    except Exception as error:
        return f"It failed with {type(error).__name__}: {error}"


def _named(solvers: Any) -> dict[str, Solver | str]:
    """Return each solver, or why there is none, under a name of its own."""
    if solvers is None:
        return dict(SOLVERS)
    if isinstance(solvers, str):
        solvers = [name.strip() for name in solvers.split(",")]
    named: dict[str, Solver | str] = {}
    for label in solvers if isinstance(solvers, Iterable) else [solvers]:
        given = solvers[label] if isinstance(solvers, Mapping) else label
        solver: Solver | str
        try:
            solver = choose(given)
            name = solver.name
        except InputError as error:
            if not isinstance(given, str):
                raise
            name, solver = given, str(error)
        name = str(label) if isinstance(solvers, Mapping) else name
        named[f"{name} ({len(named) + 1})" if name in named else name] = solver
    if not named:
        raise InputError("solvers is empty. Name at least one, or leave it out for all.")
    return named
