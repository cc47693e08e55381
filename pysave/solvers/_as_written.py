"""A user's own Pyomo model, which is read, solved, and judged as it is written."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pysave.bridge._components import load_values
from pysave.checks._as_written import faults
from pysave.checks._outcome import Status
from pysave.modelling._read import read_model
from pysave.problem._problem import Problem
from pysave.solvers._result import Result


def answer_of(model: Any, solve: Callable[[Problem], Result]) -> tuple[Result, list[Any]]:
    """Return the result, and the variable behind each of its names. The model is left alone."""
    problem, variables = read_model(model)
    result = solve(problem)
    if result.status is Status.SOLVED:
        message = faults(model, variables, result._own.tolist(), result.tol)
        if message is not None:
            result = replace(result, status=Status.FAILED, message=message)
    return result, variables


def solve_as_written(model: Any, solve: Callable[[Problem], Result]) -> Result:
    result, variables = answer_of(model, solve)
    load_values(variables, result._own)
    return result
