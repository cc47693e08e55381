"""Stochastic absolute value equations: find x with A(ω)x − B(ω)|x| = b(ω).

State a `Problem`, which may also be one of complementarity, and `solve` it. The import also
registers two solvers with Pyomo: ``SolverFactory("pysave")`` for complementarity models, and
``SolverFactory("pysave_ipopt")``, which is Ipopt for any smooth model.

The names in ``__all__`` are the public interface. Each loads on first use, which keeps
``import pysave`` and the command line quick.

Examples
--------
>>> import pysave
>>> result = pysave.solve(pysave.Problem([[3, 0], [0, 3]], [2, -4]))  # 3x − |x| = (2, −4)
>>> print(result.status, result.x.round(6))
solved [ 1. -1.]
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

from pyomo.opt import SolverFactory as _SolverFactory

from pysave._errors import InputError, SolverUnavailableError
from pysave._version import __version__ as __version__

if _TYPE_CHECKING:
    from pysave import library
    from pysave.analysis._benchmark import benchmark
    from pysave.analysis._compare import compare
    from pysave.analysis._diagnose import diagnose
    from pysave.analysis._enumerate import all_solutions
    from pysave.analysis._evaluate import evaluate
    from pysave.analysis._scenarios import solve_scenarios
    from pysave.analysis._sensitivity import sensitivity
    from pysave.analysis._study import sample_study
    from pysave.checks._outcome import Status
    from pysave.formulations._build import block, build
    from pysave.io._export import export
    from pysave.io._load import load
    from pysave.io._results import load_result
    from pysave.io._save import save
    from pysave.io._sol import load_solution
    from pysave.modelling._functions import maximum, minimum
    from pysave.modelling._read import from_pyomo
    from pysave.problem._distributions import Discrete
    from pysave.problem._extensive import extensive_form
    from pysave.problem._problem import Problem, lcp_pair
    from pysave.report import plot
    from pysave.report._save import save_result
    from pysave.solvers._result import Result
    from pysave.solvers._solve import solve

_HOMES = {
    "Discrete": "problem._distributions",
    "Problem": "problem._problem",
    "Result": "solvers._result",
    "Status": "checks._outcome",
    "all_solutions": "analysis._enumerate",
    "benchmark": "analysis._benchmark",
    "block": "formulations._build",
    "build": "formulations._build",
    "compare": "analysis._compare",
    "diagnose": "analysis._diagnose",
    "evaluate": "analysis._evaluate",
    "export": "io._export",
    "extensive_form": "problem._extensive",
    "from_pyomo": "modelling._read",
    "lcp_pair": "problem._problem",
    "load": "io._load",
    "load_result": "io._results",
    "load_solution": "io._sol",
    "maximum": "modelling._functions",
    "minimum": "modelling._functions",
    "sample_study": "analysis._study",
    "save": "io._save",
    "save_result": "report._save",
    "sensitivity": "analysis._sensitivity",
    "solve": "solvers._solve",
    "solve_scenarios": "analysis._scenarios",
}
_MODULES = {"library": "library", "plot": "report.plot"}

__all__ = [
    "Discrete",
    "InputError",
    "Problem",
    "Result",
    "SolverUnavailableError",
    "Status",
    "all_solutions",
    "benchmark",
    "block",
    "build",
    "compare",
    "diagnose",
    "evaluate",
    "export",
    "extensive_form",
    "from_pyomo",
    "lcp_pair",
    "library",
    "load",
    "load_result",
    "load_solution",
    "maximum",
    "minimum",
    "plot",
    "sample_study",
    "save",
    "save_result",
    "sensitivity",
    "solve",
    "solve_scenarios",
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
    from pysave.bridge._plugin import IpoptSolver

    return IpoptSolver(**kwargs)


@_SolverFactory.register("pysave", doc="Complementarity problems and systems of equations")
def _pysave(**kwargs: _Any) -> _Any:
    from pysave.solvers._plugin import PysaveSolver

    return PysaveSolver(**kwargs)
