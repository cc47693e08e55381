"""From a solver's name to a function that runs it on a model, or to the reason why none can."""

import math
from collections.abc import Iterable, Mapping
from importlib import import_module
from importlib.metadata import entry_points
from typing import Any

import pyomo.environ as pyo
from pyomo.common import Executable
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

from pysave._errors import unknown
from pysave.formulations._formulation import Formulation, Trait
from pysave.solvers.external._backends import BACKENDS, Backend, family
from pysave.solvers.external._call import Connection, Reply, call, is_new
from pysave.solvers.external._gams import through_gams
from pysave.solvers.external._licences import missing


def check_name(name: str, ours: Iterable[str]) -> None:
    """Refuse a name that is neither known to Pyomo nor a program on the PATH."""
    known = _is_registered(name) or name.startswith("gams:") or family(name) != Backend()
    if not known and not (name and Executable(name).available()):
        raise unknown("solver", name, [*ours, "gams:<name>"])


def connect(name: str, solver: Any, formulation: Formulation) -> Connection:
    """`solver` is the user's own object, or the name again."""
    backend = family(name)
    defaults = dict(backend.options)
    for trait, special in backend.special.items():
        if formulation.has(trait):
            defaults |= special
    if name.startswith("gams:"):
        return through_gams(name, defaults)
    if isinstance(solver, str):
        solver = _by_package(name, formulation) if name in BACKENDS else _by_pyomo(name)

    def run(model: Any, options: Mapping[str, Any], seconds: float) -> Reply:
        options, keywords = {**defaults, **options}, {}
        if "display/verblevel" in defaults:
            options["display/verblevel"] = 0
        if math.isfinite(seconds):
            if backend.seconds:
                options[backend.seconds] = seconds
            elif is_new(solver):
                keywords["time_limit"] = seconds
            if not is_new(solver) and (hasattr(solver, "executable") or not backend.seconds):
                keywords["timelimit"] = seconds  # Pyomo ends a program that overruns it
        return call(solver, model, options, **keywords)

    return run


def _by_package(name: str, formulation: Formulation) -> Any:
    backend = BACKENDS[name]
    try:
        import_module(str(backend.package))
    except ImportError:
        raise missing(name, f"Run `pip install {backend.package}`") from None
    if not formulation.has(Trait.SMOOTHED | Trait.NONLINEAR) and backend.quadratic_interface:
        return pyo.SolverFactory(backend.quadratic_interface)
    return NewFactory(backend.interface)


def _is_registered(name: str) -> bool:
    if name not in pyo.SolverFactory:
        for plugin in entry_points(group="pyomo.solvers", name=name):
            plugin.load()
    return name in pyo.SolverFactory


def _by_pyomo(name: str) -> Any:
    if name == "cyipopt":  # it claims to be available, and then fails
        from pyomo.contrib.pynumero.asl import AmplInterface

        if not AmplInterface.available():
            raise missing("Pyomo's library for cyipopt", "Use solver='ipopt', which needs none")
    remedy = "Put its program on the PATH, or install its Python package"
    if not _is_registered(name) and not Executable(name).available():
        raise missing(name, remedy)
    solver = pyo.SolverFactory(name)
    if not solver.available(exception_flag=False):
        raise missing(name, remedy)
    return solver
