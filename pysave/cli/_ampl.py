"""``pysave STUB -AMPL``: the protocol by which AMPL, JuMP and Pyomo call a solver's program."""

import math
import os
import re
import sys
import warnings
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

from pysave._errors import InputError
from pysave._version import __version__
from pysave.checks._terms import Terms
from pysave.io._files import check_target, located, write_text
from pysave.io._nl_model import NLModel, read_nl
from pysave.solvers._plugin import PysaveSolver

# AMPL's solve_result_num, with the values that PATH gives them.
_CODES = {
    TerminationCondition.optimal: 0,
    TerminationCondition.infeasible: 201,
    TerminationCondition.maxIterations: 400,
    TerminationCondition.maxTimeLimit: 402,
    TerminationCondition.noSolution: 510,
}
_OPTION = re.compile(r"""\s*(\w+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s=]\S*)\s*""")
_PLAIN_OPTIONS = ["3", "1", "1", "0"]  # the first line of nearly every .nl file


def run(arguments: list[str]) -> None:
    """Solve STUB.nl and write STUB.sol. The arguments are the stub and then name=value."""
    if not arguments:
        raise InputError("The model is missing. Call pysave STUB -AMPL, where STUB.nl is its file.")
    stub = arguments[0].removesuffix(".nl")
    source, target = Path(f"{stub}.nl"), Path(f"{stub}.sol")
    solver = PysaveSolver(options=_options(os.environ.get("pysave_options", "")))  # noqa: SIM112
    for argument in arguments[1:]:
        name, equals, value = argument.partition("=")
        solver.set_options({name: value} if equals else _options(argument))
    file = read_nl(source, substitute=True)
    check_target(target)
    with warnings.catch_warnings(), located(source):
        warnings.showwarning = lambda message, *_: print(f"Warning: {message}", file=sys.stderr)
        results = solver.solve(file.model, tee=True).solver
    message = f"pysave {__version__}: {' '.join(results.message.split())}"
    write_text(target, _sol(file, message, _CODES[results.termination_condition]))


def _options(text: str) -> dict[str, str]:
    """Read 'name=value' or 'name value', as AMPL's solvers do."""
    if rest := _OPTION.sub("", text).strip():
        raise InputError(f"The option {rest!r} has no value. Write each as name=value.")
    return {name: value.strip("'\"") for name, value in _OPTION.findall(text)}


def _sol(file: NLModel, message: str, code: int) -> str:
    """A .sol file has a message, the options, four counts, multipliers, values and a code."""
    values = _values(file)
    options = file.options if file.options[:3:2] == ["3", "1"] else _PLAIN_OPTIONS
    counts = [file.rows, 0, len(values), len(values)]
    lines = [message, "", "Options", *options[:4], *counts, *values, f"objno 0 {code}"]
    return "".join(f"{line}\n" for line in lines)


def _values(file: NLModel) -> list[Any]:
    for x in file.model.component_data_objects(pyo.Var):  # one that is in no row may have no value
        lower, upper = x.bounds
        number = float(x.value or 0.0)
        number = number if lower is None else max(number, lower)
        x.set_value(float(number if upper is None else min(number, upper)), skip_validation=True)
    terms = Terms([], [], 0.0)
    numbers = (float(terms.of(column)[0]) for column in file.columns)
    return [number if math.isfinite(number) else 0.0 for number in numbers]
