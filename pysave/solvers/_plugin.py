"""The solver behind ``pyo.SolverFactory("pysave")``."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, TextIO

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from pysave._errors import InputError, one_of
from pysave._version import __version__
from pysave.bridge._interface import Answer, Call, Interface
from pysave.bridge._suffixes import Pairs, declared, fill
from pysave.checks._outcome import Status
from pysave.formulations._parts import parts_of
from pysave.linalg._matrices import Array
from pysave.solvers._as_written import answer_of
from pysave.solvers._result import Result
from pysave.solvers._solve import solve

# Options that are arguments of `solve`, under its names and under PATH's. Others are the search's.
_ARGUMENTS = {
    "tol": "tol",
    "convergence_tolerance": "tol",
    "time_limit": "time_limit",
    "seed": "seed",
}
_SEARCH = ("effort", "max_iter")
_LIMITS = {
    Status.ITERATION_LIMIT: TerminationCondition.maxIterations,
    Status.TIME_LIMIT: TerminationCondition.maxTimeLimit,
}


class PysaveSolver(Interface):
    """pysave for equations and complementarity, with Pyomo's usual interface."""

    name = "pysave"
    gives = ("dual",)

    def version(self) -> tuple[int, ...]:
        return tuple(map(int, re.findall(r"\d+", __version__)))

    def _solve(self, model: Any, call: Call) -> Answer:
        settings = _settings(call.options)
        if call.time_limit is not None:
            settings["time_limit"] = call.time_limit
        settings["tee"] = _Streams(call.log) if call.log else False
        suffixes = [suffix for suffix in declared(model, "dual") if suffix.import_enabled()]
        has_duals = bool(suffixes and parts_of(model))
        if call.suffixes and not has_duals:
            raise InputError(
                "pysave gives duals only for a model from build or with a block, and in a Suffix "
                "named dual. Any other has no objective, and so no duals. Leave suffixes out."
            )
        if parts_of(model):
            result, variables, values, duals = _solve_built(model, settings, call, suffixes)
        else:
            result, variables = answer_of(model, partial(solve, **settings))
            values, duals = result._own, {}
        for stream in call.log:
            print(result, file=stream)
        results = self._results(model, _condition(model, result), result.message)
        results.problem.number_of_variables = result._own.size
        results.solver.iterations = result.iterations
        return Answer(results, variables, values, duals)


@dataclass(frozen=True)
class _Streams:
    """The screen and the log file as one stream. Each text shows at once."""

    streams: list[TextIO]

    def write(self, text: str) -> None:
        for stream in self.streams:
            stream.write(text)
        self.flush()

    def flush(self) -> None:
        for stream in self.streams:
            stream.flush()


def _solve_built(
    model: Any, settings: dict[str, Any], call: Call, suffixes: list[Any]
) -> tuple[Result, list[Any], Array, dict[str, Pairs]]:
    """Solve a model that `solve` writes its answer into, and undo that unless it is wanted."""
    variables = [v for v in model.component_data_objects(pyo.Var) if not v.fixed]
    before, old_duals = [v.value for v in variables], _duals(suffixes)
    result = solve(model, **settings)
    found = [variable for variable in variables if variable.value is not None]
    values = np.array([variable.value for variable in found])
    duals = {"dual": _duals(suffixes)} if suffixes else {}
    if not call.load:
        for variable, value in zip(variables, before, strict=True):
            variable.set_value(value, skip_validation=True)
        fill(model, dict.fromkeys(duals, old_duals))
    return result, found, values, duals


def _duals(suffixes: list[Any]) -> Pairs:
    return [pair for suffix in suffixes for pair in suffix.items()]


def _settings(options: Mapping[str, Any]) -> dict[str, Any]:
    settings: dict[str, Any] = {}
    for name, value in options.items():
        if one_of("option of pysave", name, [*_ARGUMENTS, *_SEARCH]) in _ARGUMENTS:
            settings[_ARGUMENTS[name]] = value
        else:
            settings["solver"] = "newton"
            settings.setdefault("options", {})[name] = value
    return settings


def _condition(model: Any, result: Result) -> TerminationCondition:
    if result.status == Status.SOLVED:
        return TerminationCondition.optimal
    if result._rootless and not parts_of(model):  # a built model needs no root to be feasible
        return TerminationCondition.infeasible
    return _LIMITS.get(result.status, TerminationCondition.noSolution)
