"""A user's own Pyomo model, which is read, solved, and given the answer."""

from collections.abc import Callable
from typing import Any

from pysave.bridge._components import load_values
from pysave.modelling._read import read_model
from pysave.problem._problem import Problem
from pysave.solvers._result import Result


def solve_as_written(model: Any, solve: Callable[[Problem], Result]) -> Result:
    problem, variables = read_model(model)
    result = solve(problem)
    load_values(variables, result._own)
    return result
