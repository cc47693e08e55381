"""The table of solvers."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from pysave._errors import InputError, one_of
from pysave.formulations._build import FORMULATIONS
from pysave.solvers import _smoothing_gradient
from pysave.solvers._run import Outcome, Request
from pysave.solvers.external import _run as external
from pysave.solvers.external._backends import BACKENDS, CONTINUOUS, family
from pysave.solvers.external._connect import check_name
from pysave.solvers.ipopt import _continuation
from pysave.solvers.newton import _run as newton


@dataclass(frozen=True)
class Solver:
    name: str
    run: Callable[[Request], Outcome]
    formulations: tuple[str, ...]  # the best suited comes first
    module: str | None = None  # what it imports on first use
    finished: bool = True  # whether its point gets the finishing step
    builds: bool = True  # whether it builds the Pyomo model

    def require(self, formulation: str) -> None:
        if isinstance(formulation, str) and formulation in SOLVERS:
            raise InputError(f"{formulation!r} is a solver, not a formulation. Give it as solver.")
        if one_of("formulation", formulation, FORMULATIONS) not in self.formulations:
            raise InputError(
                f"{self.name} cannot solve the formulation {formulation!r}. "
                f"Choose another solver, or one of: {', '.join(self.formulations)}."
            )


def _external(name: str, solver: Any) -> Solver:
    backend = family(name)
    return Solver(name, partial(external.run, name, solver), backend.formulations, backend.package)


_SMOOTH_ERM = ("erm", "erm-sampled")

SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("ipopt", _continuation.run, CONTINUOUS, "cyipopt"),
        Solver("newton", newton.run, _SMOOTH_ERM, finished=False, builds=False),
        Solver(
            "smoothing-gradient", _smoothing_gradient.run, _SMOOTH_ERM, finished=False, builds=False
        ),
        *(_external(name, name) for name in BACKENDS),
    )
}


def choose(solver: Any) -> Solver:
    if isinstance(solver, str):
        if solver in SOLVERS:
            return SOLVERS[solver]
        check_name(solver, SOLVERS)
        return _external(solver, solver)
    if isinstance(solver, type) or not callable(getattr(solver, "solve", None)):
        raise InputError(
            f"solver is {solver!r}. Give a name, or an object such as pyo.SolverFactory returns."
        )
    name = getattr(solver, "name", None)
    return _external(name if isinstance(name, str) else type(solver).__name__, solver)
