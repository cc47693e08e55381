"""The tables and plots that a report shows for each kind of answer."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pysave._display import Table, counted, few
from pysave._errors import InputError
from pysave.analysis._compare import Comparison
from pysave.analysis._evaluate import evaluate
from pysave.analysis._sweep import Sweep
from pysave.io._metadata import Answer, best_of, bounds_of, is_good
from pysave.linalg._matrices import Array
from pysave.problem._names import Names
from pysave.problem._problem import Problem, data_of
from pysave.report import plot
from pysave.report._result import hidden_pair
from pysave.solvers._result import Result, by_name

_WHOLE = 60  # rows that a reader will still scroll through
_KEPT = 25  # rows of a longer table
_ACROSS = 8  # columns of figures that fit the page
_PANELS = 4  # distributions that fit one figure
_LISTED = 6  # names in one sentence

Plot = tuple[str, Callable[..., Any]]


class Sections(NamedTuple):
    tables: dict[str, Table]
    plots: list[Plot]


def sections(problem: Problem | None, answer: Answer) -> Sections:
    if isinstance(answer, Result):
        return _of_result(problem, answer)
    if isinstance(answer, Comparison):
        return _of_comparison(problem, answer)
    return _of_sweep(answer)


def _of_result(problem: Problem | None, result: Result) -> Sections:
    heading = "Answer" if is_good(problem, result) else "Best point found"
    tables, letter = {heading: _answer(problem, result)}, result._names.letter
    plots: list[Plot] = []
    if result._own.size > _WHOLE:
        plots.append((f"Every entry of {letter}", partial(_draw_entries, result)))
    if result.history.size:
        plots.append(("The solver's progress", partial(plot.convergence, result)))
    if problem is None:
        return Sections(tables, plots)
    nonlinear = data_of(problem).unknowns.is_nonlinear
    if data_of(problem).law.size and (result.status != "solved" or result.samples is not None):
        with suppress(*[InputError] * nonlinear):  # its rows may have no value at x
            evaluation = evaluate(problem, result.x)
            tables["Residual under the whole law of ω"] = evaluation._tables()[0]
            plots.append(("How the residual varies with ω", partial(plot.residuals, evaluation)))
    if result._own.size == 2 and not nonlinear:
        plots.append((f"The objective around {letter}", partial(plot.landscape, problem, result)))
    return Sections(tables, plots)


def _answer(problem: Problem | None, result: Result) -> Table:
    names, bounds = result._names, bounds_of(problem, result)
    notes = []
    for side in ("upper", "lower") if bounds else ():
        if (held := np.flatnonzero(bounds["at bound"] == side)).size:
            notes.append(f"At the {side} bound: {few([names[k] for k in held.tolist()], _LISTED)}.")
    if result.z is not None:
        mean = ", at the mean data" if problem and data_of(problem).law.size else ""
        notes.append(f"z is the value of each unknown, and w that of its row{mean}.")
    columns = result._columns | hidden_pair(problem, result) | bounds
    table = _cut(names, columns, np.abs(result._own), "that are largest in size")
    return replace(table, notes=[*table.notes, *notes])


def _of_comparison(problem: Problem | None, comparison: Comparison) -> Sections:
    tables = {"Solvers": comparison._tables()[0]}
    if not comparison.results:
        return Sections(tables, [])
    name, best = best_of(comparison)
    tables[f"The point from {name}"] = _answer(problem, best)
    plots: list[Plot] = [("Time, status and objective", partial(plot.comparison, comparison))]
    if any(result.history.size for result in comparison.results.values()):
        plots.append(("The solvers' progress", partial(plot.convergence, comparison)))
    return Sections(tables, plots)


def _of_sweep(sweep: Sweep) -> Sections:
    tables: dict[str, Table] = {}
    names, count = sweep._unknowns.names, sweep.solved.size
    if sweep.first_stage:
        decided, column = sweep._decided
        first = _cut(decided, {"value": column}, np.abs(column), "that are largest in size")
        heading = "First stage" if sweep.solved.all() else "First stage, at the best point found"
        tables[heading] = first
    elif not sweep.solved.all():
        tables["Scenarios without an answer"] = _failures(sweep)
    if not sweep.solved.any():
        return Sections(tables, [])
    spread = _cut(names, sweep._summary(), sweep._columns["std"], "that vary most")
    notes = ["The columns 5%, 50% and 95% are quantiles, and P is a probability.", *spread.notes]
    over = counted(int(sweep.solved.sum()), "scenario" if sweep.solved.all() else "solved scenario")
    tables[f"Spread over {over}"] = replace(spread, digits=5, notes=notes)
    values = sweep._own
    if values is not None and count <= _WHOLE:
        tables["Each scenario"] = replace(_each(sweep, values), digits=5)
    if not sweep._sampled.any():  # a file that holds only the summary
        return Sections(tables, [])
    draw = plot.distributions if names.count <= _PANELS else plot.bands
    return Sections(tables, [("How each unknown varies", partial(draw, sweep))])


def _each(sweep: Sweep, values: Array) -> Table:
    """Return the values with the scenarios down the page, or across it if that shows more."""
    names, std = sweep._unknowns.names, sweep._columns["std"]
    labels = sweep.scenario_names or tuple(map(str, range(len(values))))
    if len(labels) <= _ACROSS < names.count:
        return _cut(names, dict(zip(labels, values, strict=True)), std, "that vary most")
    shown = _foremost(std, _ACROSS)
    figures = np.c_[sweep.weights, values[:, shown]].tolist()
    rows = [[label, *row] for label, row in zip(labels, figures, strict=True)]
    notes = [_cut_note(names, _ACROSS, "that vary most")] if names.count > _ACROSS else []
    return Table("", rows, ["scenario", "probability", *(names[k] for k in shown)], notes)


def _failures(sweep: Sweep) -> Table:
    failed = np.flatnonzero(~sweep.solved)
    named = sweep.scenario_names
    rows = [
        [
            named[k] if named else f"{k}, at {sweep._omega_text(k)}",
            float(sweep.weights[k]),
            sweep._reasons.get(k),
        ]
        for k in failed[_foremost(sweep.weights[failed], _KEPT)]
    ]
    notes = [f"Together they have the probability {sweep.weights[failed].sum():.3g}."]
    if failed.size > _KEPT:
        notes.insert(0, f"Shown are {_KEPT} of {failed.size:,}, and none of the rest is likelier.")
    return Table("", rows, ["scenario", "probability", "reason"], notes, digits=3)


def _cut(names: Names, columns: Mapping[str, Array], interest: Array, which: str) -> Table:
    """Return all rows, or of many those of most `interest`, in the problem's order."""
    if names.count <= _WHOLE:
        return by_name(names, columns)
    table = by_name(names, columns, _foremost(interest, _KEPT))
    return replace(table, notes=[_cut_note(names, _KEPT, which)])


def _foremost(interest: Array, count: int) -> list[int]:
    return sorted(np.argsort(-interest, kind="stable")[:count].tolist())


def _cut_note(names: Names, count: int, which: str) -> str:
    return f"Of {names.count:,} unknowns, these are the {count} {which}. --table writes all."


def _draw_entries(result: Result, ax: Any) -> None:
    ax.plot(result._own, ".", markersize=3)
    ax.set(xlabel="position of the unknown", ylabel=result._names.letter)
