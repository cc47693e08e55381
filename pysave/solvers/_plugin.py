"""The solver behind ``pyo.SolverFactory("pysave")``."""

import re
import sys
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TextIO

import numpy as np
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from pysave._errors import InputError
from pysave._version import __version__
from pysave.bridge._interface import Answer, Call, Interface, opened
from pysave.bridge._suffixes import Pairs, declared, fill
from pysave.checks._outcome import Status
from pysave.formulations._parts import parts_of
from pysave.linalg._matrices import Array
from pysave.solvers._as_written import answer_of
from pysave.solvers._path_options import Options
from pysave.solvers._result import Result
from pysave.solvers._solve import solve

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
        options = Options.of(call.options)
        with ExitStack() as stack:
            log = [
                stream for stream in call.log if stream is not sys.stdout or options.shown is None
            ]
            log += [sys.stdout] if options.shown else []
            if options.logfile is not None:
                log.append(stack.enter_context(opened(options.logfile)))
            return self._answer(model, replace(call, log=log), options)

    def _answer(self, model: Any, call: Call, options: Options) -> Answer:
        settings = dict(options.settings)
        if call.time_limit is not None:
            settings["time_limit"] = call.time_limit
        settings["tee"] = _Streams(call.log) if call.log and options.iterations else False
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
        for stream in call.log if options.summary else ():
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


def _condition(model: Any, result: Result) -> TerminationCondition:
    if result.status == Status.SOLVED:
        return TerminationCondition.optimal
    if result._rootless and not parts_of(model):  # a built model needs no root to be feasible
        return TerminationCondition.infeasible
    return _LIMITS.get(result.status, TerminationCondition.noSolution)
