"""Stochastic absolute value equations: find x with A(ω)x − B(ω)|x| = b(ω).

The names in ``__all__`` are the public interface. Each loads on first use, which keeps
``import pysave`` and the command line quick.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from pyomo.opt import SolverFactory as _SolverFactory

from pysave._errors import InputError, SolverUnavailableError
from pysave._version import __version__ as __version__

if _TYPE_CHECKING:
    from pysave import library
    from pysave.analysis._compare import compare
    from pysave.formulations._build import block, build
    from pysave.io._export import export
    from pysave.io._load import load
    from pysave.io._nl import load_solution
    from pysave.io._results import load_result, save_result
    from pysave.io._save import save
    from pysave.problem._laws import Discrete
    from pysave.problem._problem import Problem, lcp_pair
    from pysave.solvers._result import Result, Status
    from pysave.solvers._solve import solve

_HOMES = {
    "Discrete": "problem._laws",
    "Problem": "problem._problem",
    "Result": "solvers._result",
    "Status": "solvers._result",
    "block": "formulations._build",
    "build": "formulations._build",
    "compare": "analysis._compare",
    "export": "io._export",
    "lcp_pair": "problem._problem",
    "load": "io._load",
    "load_result": "io._results",
    "load_solution": "io._nl",
    "save": "io._save",
    "save_result": "io._results",
    "solve": "solvers._solve",
}
_MODULES = {"library": "library"}

__all__ = [
    "Discrete",
    "InputError",
    "Problem",
    "Result",
    "SolverUnavailableError",
    "Status",
    "block",
    "build",
    "compare",
    "export",
    "lcp_pair",
    "library",
    "load",
    "load_result",
    "load_solution",
    "save",
    "save_result",
    "solve",
]

if not _TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> _Any:
        if name in _MODULES:
            return _import_module(f"pysave.{_MODULES[name]}")
        if name in _HOMES:
            return getattr(_import_module(f"pysave.{_HOMES[name]}"), name)
        raise AttributeError(f"module 'pysave' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


@_SolverFactory.register("pysave_ipopt", doc="Ipopt through cyipopt, for any smooth model")
def _pysave_ipopt(**kwargs: _Any) -> _Any:
    from pysave.solvers.ipopt._plugin import IpoptSolver

    return IpoptSolver(**kwargs)
