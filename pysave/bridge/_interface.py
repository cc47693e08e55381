"""What Pyomo expects of a solver, apart from solving."""

import ast
import shlex
import sys
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from os import PathLike, fspath
from typing import Any, ClassVar, Self, TextIO

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, TerminationCondition

from pysave._errors import InputError, one_of, positive
from pysave.bridge._components import load_values, refuse_unbuilt
from pysave.bridge._suffixes import Pairs, fill
from pysave.linalg._matrices import Array

# These concern the files and the process of a solver that is a program, so they change nothing.
_OF_A_PROGRAM = "executable", "solver_io", "validate"
_IDLE = (
    "executable",
    "file_determinism",
    "io_options",
    "keepfiles",
    "skip_trivial_constraints",
    "solver_io",
    "symbolic_solver_labels",
    "use_signal_handling",
)


@dataclass(frozen=True)
class Call:
    """The checked arguments of one solve."""

    options: dict[str, Any]
    time_limit: float | None
    log: list[TextIO]
    load: bool
    suffixes: list[str]
    warmstart: bool | None


@dataclass(frozen=True)
class Answer:
    results: SolverResults
    variables: Sequence[Any]
    values: Array
    suffixes: Mapping[str, Pairs]


class Interface(ABC):
    name: ClassVar[str]
    gives: ClassVar[tuple[str, ...]]  # the suffixes that it can fill

    def __init__(self, options: Mapping[str, Any] | None = None, **others: Any) -> None:
        for keyword in others:
            one_of(f"keyword of {self.name}", keyword, ("options", *_OF_A_PROGRAM))
        self.options = Bunch()
        self.set_options(options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        return None

    def available(self, exception_flag: bool = False) -> bool:
        return True

    def set_executable(self, name: str | None = None, validate: bool = True) -> None:
        return None  # this solver is no program

    def config_block(self, init: bool = False) -> Any:
        """Return the flags of the command ``pyomo solve``."""
        from pyomo.scripting.solve_config import default_config_block

        return default_config_block(self, init)[0]

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def set_options(self, options: Mapping[str, Any] | str | None) -> None:
        self.options.update(_options(options))

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        logfile: str | PathLike[str] | None = None,
        options: Mapping[str, Any] | None = None,
        options_string: str | None = None,
        time_limit: float | None = None,
        timelimit: float | None = None,
        load_solutions: bool = True,
        suffixes: Iterable[str] | None = None,
        warmstart: bool | None = None,
        report_timing: bool = False,
        **others: Any,
    ) -> SolverResults:
        """Solve the model from its variables' values, and load the answer into it.

        The keywords are those of Pyomo's solvers. `timelimit` is the older spelling of
        `time_limit`, in seconds. No model file is written, so `keepfiles`, `solver_io`,
        `symbolic_solver_labels` and their like have nothing to change.
        """
        started = time.perf_counter()
        self._refuse(others)
        refuse_unbuilt(model)
        settings = {**self.options, **_options(options), **_options(options_string)}
        limit = _seconds(time_limit, timelimit)
        names = [suffixes] if isinstance(suffixes, str) else suffixes or ()
        wanted = [one_of(f"suffix of {self.name}", name, self.gives) for name in names]
        with ExitStack() as stack:
            log = [sys.stdout] if tee else []
            if logfile is not None:
                log.append(stack.enter_context(opened(logfile)))
            answer = self._solve(
                model, Call(settings, limit, log, load_solutions, wanted, warmstart)
            )
        results = answer.results
        results.solver.time = results.solver.wallclock_time = time.perf_counter() - started
        _attach(answer)
        if load_solutions:
            _load(model, answer)
        if report_timing:
            print(f"{time.perf_counter() - started:12.2f} seconds required for {self.name}")
        return results

    @abstractmethod
    def _solve(self, model: Any, call: Call) -> Answer: ...

    def _results(self, model: Any, condition: TerminationCondition, message: str) -> SolverResults:
        results = SolverResults()
        results.problem.name = model.name
        results.solver.name = self.name
        results.solver.termination_condition = condition
        results.solver.status = TerminationCondition.to_solver_status(condition)
        results.solver.message = message
        return results

    def _refuse(self, keywords: Mapping[str, Any]) -> None:
        for keyword, value in keywords.items():
            if keyword != "solnfile":
                known = [*(Interface.solve.__kwdefaults__ or ()), *_IDLE]
                one_of(f"keyword of {self.name}", keyword, known)
            elif value is not None:
                raise InputError(
                    f"{self.name} writes no solnfile. To keep the answer, call "
                    "model.solutions.store_to(results) and results.write(filename=...)."
                )


def _options(given: Mapping[str, Any] | str | None) -> dict[str, Any]:
    if given is None or isinstance(given, Mapping):
        return dict(given or {})
    with suppress(ValueError):  # from an open quote, or a word without =
        if isinstance(given, str):
            words = shlex.split(given)
            if len(words) == 1 and given.lstrip()[0] in "'\"":  # as the pyomo command quotes it
                words = shlex.split(words[0])
            return {name: _literal(text) for name, text in (w.split("=", 1) for w in words)}
    raise InputError(
        f"The options are {given!r}. Give a dict, or text such as 'tol=1e-9 max_iter=50'."
    )


def _literal(text: str) -> Any:
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError):
        return text


def _seconds(time_limit: float | None, timelimit: float | None) -> float | None:
    if time_limit is not None and timelimit is not None:
        raise InputError("time_limit and timelimit are the same setting. Give one of them.")
    limit = timelimit if time_limit is None else time_limit
    return None if limit is None else positive("time_limit", limit, or_zero=True)


def opened(path: str | PathLike[str]) -> TextIO:
    try:
        return open(fspath(path), "w", encoding="utf-8")
    except (OSError, TypeError) as error:
        raise InputError(
            f"The logfile {path!r} cannot be written ({error}). Check that its folder exists."
        ) from None


def _attach(answer: Answer) -> None:
    """Put the point where ``model.solutions.load_from(results)`` finds it."""
    results, symbols, solution = answer.results, SymbolMap(), Solution()
    optimal = results.solver.termination_condition == TerminationCondition.optimal
    solution.status = SolutionStatus.optimal if optimal else SolutionStatus.other
    labeler, variables = pyo.NumericLabeler("s"), solution.variable
    for variable, number in zip(answer.variables, answer.values.tolist(), strict=True):
        variables[symbols.getSymbol(variable, labeler)] = {"Value": number}
    for name, pairs in answer.suffixes.items():
        table, key = (solution.constraint, "Dual") if name == "dual" else (variables, name)
        for component, number in pairs:
            table.setdefault(symbols.getSymbol(component, labeler), {})[key] = number
    results.solution.insert(solution)
    results._smap = symbols


def _load(model: Any, answer: Answer) -> None:
    """Move the point into the model. Pyomo's `load_from` would refuse that of a failed run."""
    results = answer.results
    StaleFlagManager.mark_all_as_stale()
    load_values(answer.variables, answer.values)
    StaleFlagManager.mark_all_as_stale(delayed=True)
    fill(model, answer.suffixes)
    if isinstance(model, pyo.Model):  # a mere block keeps no solutions
        kept = model.solutions
        kept.clear(clear_symbol_maps=False)
        kept.add_symbol_map(results._smap)
        kept.index = kept.add_solution(results.solution(0), id(results._smap))
    results.solution.clear()
    results._smap = None
