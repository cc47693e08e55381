"""What a workbook and a report say of the problem, the verdict and the run."""

from datetime import date
from typing import Any

import numpy as np

from pysave._display import counted
from pysave._spelling import verbatim
from pysave._version import __version__
from pysave.analysis._compare import Comparison
from pysave.analysis._sweep import Sweep
from pysave.linalg._matrices import Array
from pysave.problem._data import Affine, Scenarios
from pysave.problem._problem import Problem, data_of
from pysave.solvers._result import Result

Answer = Result | Sweep | Comparison


def title_of(problem: Problem) -> str:
    files = problem._origin.files
    # One of several files of arrays, such as M.csv, is no title.
    whole = len(files) == 1 or (files and files[0].suffix.lower() == ".toml")
    return problem.name or (files[0].stem if whole else kind_of(problem))


def kind_of(problem: Problem) -> str:
    if (bounds := data_of(problem).unknowns.bounds) is None:
        return "Absolute value equation"
    if data_of(problem).unknowns.is_nonlinear:
        return "Nonlinear complementarity problem"
    return f"{'Linear' if bounds.is_standard else 'Mixed linear'} complementarity problem"


def sources_of(problem: Problem) -> str:
    return ", ".join(dict.fromkeys(file.name for file in problem._origin.files))


def today() -> str:
    return date.today().isoformat()


def problem_facts(problem: Problem) -> dict[str, Any]:
    data, note = data_of(problem), problem._origin.note
    for file in sorted(problem._origin.files, key=lambda file: -len(str(file))):
        note = note.replace(str(file), file.name)  # the folders are no business of the reader's
    if isinstance(data, Scenarios):
        randomness = counted(len(data.equations), "scenario")
    elif data.law.outcome_names:
        randomness = counted(len(data.law.outcome_names), "scenario")
    elif data.law.size:
        how = "affine in" if isinstance(data, Affine) else "a function of"
        randomness = f"the data are {how} ω, which has {counted(data.law.size, 'component')}"
    else:
        randomness = "none"
    form = "Ax − B|x| = b"
    if data.unknowns.bounds is not None:
        w = "F(z)" if data.unknowns.is_nonlinear else "Mz + q"
        form = f"w = {w}, with w ≥ 0 where z is at its lower bound, w ≤ 0 at its upper bound, "
        form += "and w = 0 in between"
        if data.unknowns.bounds.is_standard:
            form = f"z ≥ 0 and w = {w} ≥ 0, with z or w at 0 in each row"
    return {"form": form, "unknowns": data.unknowns.count, "randomness": randomness, "input": note}


def run_facts(answer: Result | Sweep) -> dict[str, Any]:
    if isinstance(answer, Sweep):
        counts = {"scenarios": answer.solved.size, "solved": int(answer.solved.sum())}
        return {"status": str(answer.status), **counts}
    summary = answer._tables()[0].rows
    facts = {key: value for key, value in summary if key not in ("message", "x", "z")}
    if answer.samples is not None:
        drawn = isinstance(answer.samples, int)
        facts["samples"] = (
            f"{answer.samples:,}, from {answer.sampler} with the seed {answer.seed}"
            if drawn
            else f"{len(np.asarray(answer.samples)):,}, as given"
        )
    return facts | {"status": str(answer.status)}


def about(answer: Answer, problem: Problem | None) -> dict[str, Any]:
    """Return all the facts, the verdict first."""
    facts: dict[str, Any] = {"verdict": verdict_of(answer)}
    if problem is not None:
        facts |= {"title": title_of(problem), "kind": kind_of(problem)}
        facts |= {"source": sources_of(problem), **problem_facts(problem)}
    if isinstance(answer, Comparison):
        facts |= {f"skipped {name}": reason for name, reason in answer.skipped.items()}
    else:
        facts |= run_facts(answer)
    return facts | {"date": today(), "made by": f"pysave {__version__}"}


def best_of(comparison: Comparison) -> tuple[str, Result]:
    unproved = {
        k: r.status not in ("solved", "global_minimum") for k, r in comparison.results.items()
    }
    return min(comparison.results.items(), key=lambda r: (unproved[r[0]], r[1].objective))


def is_good(problem: Problem | None, answer: Answer) -> bool:
    """Return whether it is a solution, or the best compromise among the values of ω."""
    if isinstance(answer, Comparison):
        return any(is_good(problem, result) for result in answer.results.values())
    is_random = problem is None or bool(data_of(problem).law.size)
    return answer.status == "solved" or (answer.status == "global_minimum" and is_random)


def verdict_of(answer: Answer) -> str:
    if isinstance(answer, Comparison):
        if not answer.results:
            return "No solver gave a result."
        name, best = best_of(answer)
        start = f"The best point, from {name}, has the objective {best.objective:.8g}."
        return f"{start} {verbatim(best.message)}"
    if isinstance(answer, Result) or answer.first_stage:
        return verbatim(answer.message)
    count, failed = answer.solved.size, int((~answer.solved).sum())
    found = "root" if answer._unknowns.bounds is None else "solution"
    among = "the one scenario" if count == 1 else f"{{}} of the {count:,} scenarios"
    verdict = f"A {found} was found for {among.format('each')}."
    if failed:
        verdict = f"No {found} was found for {among.format(f'{failed:,}')}."
    if answer.status in ("solved", "failed"):
        return verdict
    return f"{verdict} {verbatim(answer.message)}"


def bounds_of(problem: Problem | None, result: Result) -> dict[str, Array]:
    """Return the bounds of the user's unknowns and which of them bind, as columns."""
    if problem is None:
        return {}
    unknowns, own = data_of(problem).unknowns, result._own
    if unknowns.bounds is None:
        return {}
    lower, upper = unknowns.bounds.lower[: own.size], unknowns.bounds.upper[: own.size]
    binds = np.select([lower == upper, own <= lower, own >= upper], ["fixed", "lower", "upper"], "")
    sides = {"lower": lower, "upper": upper}
    finite = {
        key: np.where(np.isfinite(side), side, np.nan)
        for key, side in sides.items()
        if np.isfinite(side).any()
    }
    return finite and {"at bound": binds} | finite
