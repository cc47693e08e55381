"""AMPL's .sol files: another program's point, loaded into a model and checked."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.mpec import Complementarity

from pysave._errors import InputError, positive, unknown
from pysave._work import Interrupted
from pysave.analysis._sweep import Sweep
from pysave.bridge._components import load_values, refuse_others
from pysave.checks._outcome import Outcome, Status, Stop
from pysave.checks._tolerances import DEFAULT_TOL
from pysave.formulations._algebra import values
from pysave.formulations._formulation import Trait
from pysave.formulations._parts import Recipe, recipe_of
from pysave.io._files import PathLike, as_path, read_bytes
from pysave.io._first_nl import equalities_hold, is_named, layouts
from pysave.io._nl import Written, body_of, lines_beside, sizes_of
from pysave.modelling._read import names_of
from pysave.solvers._driver import drive
from pysave.solvers._request import Request, kept
from pysave.solvers._result import Result, check_has_point
from pysave.solvers._solve import run
from pysave.solvers._table import Solver

# By the hundreds of AMPL's solve_result_num.
_STOPS = {0: Stop.CONVERGED, 1: Stop.CONVERGED, 2: Stop.INFEASIBLE}
# The codes from 400 to 499 are any limit, and 401 is time for Ipopt but pivots for PATH. So the
# message decides, and the code only where that says nothing.
_LIMITS = {
    r"interrupt|abort|user.{0,20}stop": Stop.INTERRUPTED,
    r"time.?(limit|exceeded|out)|max\w*.{0,12}time": Stop.TIME_LIMIT,
    r"iterations?.?(limit|exceeded)|max\w*.{0,12}iter": Stop.ITERATION_LIMIT,
}
_LIMIT_CODES = {401: Stop.TIME_LIMIT, 402: Stop.TIME_LIMIT, 403: Stop.INTERRUPTED}


class Solution(NamedTuple):
    path: Path
    message: str
    rows: int
    point: list[float]
    code: int | None  # AMPL's solve_result_num, which a file need not have

    @classmethod
    def of(cls, path: Path) -> "Solution":
        text = read_bytes(path).decode("utf-8-sig", errors="replace")
        try:
            solution = cls._parsed(path, text)
        except (ValueError, IndexError):
            raise InputError(
                f"{path} is not a whole .sol file in AMPL's text format. Run the solver with -AMPL."
            ) from None
        if not solution.point or not np.isfinite(solution.point).all():
            raise InputError(f"{path} holds no finite point. The solver said: {solution.message}")
        return solution

    @classmethod
    def _parsed(cls, path: Path, text: str) -> "Solution":
        message, rest = re.split(r"(?:^|[\r\n])\s*Options\s*[\r\n]", text, maxsplit=1)
        words = rest.split()
        count = int(words[0])
        has_tolerance = count > 2 and words[2] == "3"  # it counts twice, and follows the sizes
        at = count - 1 if has_tolerance else count + 1
        rows, duals, columns, primals = map(int, words[at : at + 4])
        at += (5 if has_tolerance else 4) + duals
        point, after = list(map(float, words[at : at + primals])), words[at + primals :]
        if len(point) != primals or primals not in (0, columns) or duals not in (0, rows):
            raise ValueError
        if after and after[0] not in ("objno", "suffix"):
            raise ValueError
        code = int(after[2]) if after[:1] == ["objno"] and after[2:] else None
        return cls(path, " ".join(message.replace("\b", "").split()), rows, point, code)

    @property
    def stop(self) -> Stop:
        if self.code is None:
            return Stop.CONVERGED  # nothing is claimed, and the check decides
        if self.code // 100 != 4:
            return _STOPS.get(self.code // 100, Stop.FAILED)
        said = (stop for words, stop in _LIMITS.items() if re.search(words, self.message.lower()))
        return next(said, _LIMIT_CODES.get(self.code, Stop.ITERATION_LIMIT))


def load_solution(
    model: Any, path: PathLike | Result, *, tol: float = DEFAULT_TOL
) -> Result | None:
    r"""Load a solver's ``.sol`` file into the model that was exported, and check the point.

    Parameters
    ----------
    model : ConcreteModel
        As it was when `export` wrote the ``.nl`` file, or built again in the same way.
    path : str, path or Result
        A `Result` is loaded by name instead, into any model that has its variables, and returned.
    tol : float
        As in `solve`.

    Returns
    -------
    Result or None
        The check of the solver's own point, without a finishing step. None if the model did not
        come from `build`, for then there is no problem to check against.

    Examples
    --------
    The second line stands in for a solver that reads the exported model, and finds x = 1.

    >>> from pathlib import Path
    >>> _ = Path("model.sol").write_text("Done\nOptions\n3 1 1 0\n0 0 1 1\n1.0\n")
    >>> model = pysave.build(pysave.Problem([[3]], [2]))
    >>> print(pysave.load_solution(model, "model.sol").status, model.x[0].value)
    solved 1.0
    """
    if isinstance(path, Result):
        check_has_point(path)
        _load_result(model, path)
        return path
    if isinstance(path, Sweep):
        raise InputError("A sweep has many answers. Give one scenario, as in sweep[0].")
    path, tol = as_path(path), positive("tol", tol, below=1)
    refuse_others(model, "a .nl file", Complementarity, pyo.SOSConstraint)
    solution = Solution.of(path)
    variables = _exported(model, solution).variables
    load_values(variables, np.array(solution.point))
    return None if (recipe := recipe_of(model)) is None else judged(model, recipe, solution, tol)


def _exported(model: Any, solution: Solution) -> Written:
    """Return the file that was solved. It is today's, unless the evidence is for an earlier one."""
    path, count, files = solution.path, len(solution.point), layouts(model)
    if not (fitting := [file for file in files if len(file.variables) == count]):
        raise InputError(
            f"{path} has {count} values, but the model has {len(files[0].variables)} "
            "columns. Give the model that was exported."
        )
    if fitting[0] is files[0] and len(fitting) == 1:
        return files[0]
    names, body = lines_beside(path, ".col"), body_of(lines_beside(path, ".nl"))
    if not (fitting := [file for file in fitting if sizes_of(file.lines)[1] == solution.rows]):
        if len(files[0].variables) == count:
            return files[0]
        raise InputError(
            f"{path} has {count} values and {solution.rows} rows, which no export of the model "
            "has. Give the model that was exported."
        )

    def evidence(file: Written) -> tuple[bool, ...]:
        load_values(file.variables, np.array(solution.point))
        return body_of(file.lines) == body, is_named(file, names), equalities_hold(model)

    return max(fitting, key=evidence)


def judged(model: Any, recipe: Recipe, solution: Solution, tol: float) -> Result:
    """Return the check of a built model's values, which are the solution's."""
    instance, formulation, samples, sampler, seed = recipe
    x, t = formulation.point(model, 1.0)
    if formulation.recovered is not None:
        x = formulation.completed(instance, x, tol)
    objective = pyo.value(model.objective, exception=False)
    outcome = Outcome(x, solution.stop, objective, message=solution.message, t=t)
    samples = kept(instance.stated.law.ordered("samples", samples))
    request = Request(instance, formulation, samples, sampler, int(seed), tol=tol)
    solver = Solver(solution.path.name, lambda _: outcome, formulation.traits)
    try:
        result = (run if formulation.has(Trait.NONLINEAR) else drive)(solver, request, finish=False)
    except Interrupted as stopped:  # it was the other program that was interrupted
        result = stopped.finished
    if solution.stop.is_early and result.status is not Status.SOLVED:
        result = replace(result, message=result.message + f" The solver said: {solution.message}")
    if formulation.in_z is None or result.status is not Status.SOLVED:
        return result
    # The check puts z within its bounds, which must not turn a wrong point into a solution.
    given = values(list(model.z.values()))
    k = int(np.argmax(moved := np.abs(given - result._own)))
    if moved[k] <= tol * max(np.abs(given).max(), instance.normalised().x_unit):
        return result
    message = (
        f"The file's {result.names[k]} = {given[k]:.8g} is outside its bounds. With "
        f"{result._own[k]:.8g} in its place, the point is a solution."
    )
    return replace(result, status=Status.FAILED, message=message)


def _load_result(model: Any, result: Result) -> None:
    if (recipe := recipe_of(model)) is not None:
        x = recipe.instance.point("result", result, whole=True)
        load_values(*recipe.formulation.holding(model, recipe.instance, x))
        return
    variables = list(model.component_data_objects(pyo.Var))
    by_name = dict(zip(names_of(variables), variables, strict=True))
    for name in result.names:
        if name not in by_name:
            raise unknown("variable of the model", name, by_name)
    load_values([by_name[name] for name in result.names], result._own)
