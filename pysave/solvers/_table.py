"""The table of solvers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pysave._errors import InputError
from pysave.checks._outcome import Outcome
from pysave.formulations._build import taking
from pysave.formulations._formulation import Formulation, Trait
from pysave.methods._textbook import picard, plain_newton
from pysave.solvers import _baseline, _functions, _ipopt, _tail_search
from pysave.solvers._request import Request
from pysave.solvers.external import _run as external
from pysave.solvers.external._backends import BACKENDS, CONTINUOUS, family
from pysave.solvers.external._connect import check_name
from pysave.solvers.native import _run as native

_ON_ARRAYS = Trait.SMOOTHED | Trait.NONLINEAR


@dataclass(frozen=True)
class Solver:
    name: str
    run: Callable[[Request], Outcome]
    takes: Trait
    prefers: Trait | None = None
    module: str | None = None  # what it imports on first use
    builds: bool = True  # whether it works on the Pyomo model, whose point is then polished
    iterates: bool = False  # whether it is a bare iteration, whose point nothing may improve
    external: Any = None  # the name or object by which Pyomo reaches it

    @property
    def formulations(self) -> tuple[str, ...]:
        """The names of those that it takes, the best suited first."""
        return taking(self.takes, self.prefers)

    def require(self, formulation: Formulation) -> None:
        if formulation.has(Trait.NONLINEAR):
            if (formulation.traits if self.builds else Trait.NONLINEAR) not in self.takes:
                raise InputError(
                    f"{self.name} cannot solve a nonlinear problem as {formulation.name!r}. Use "
                    "the solver 'auto', 'newton' or 'ipopt'."
                )
        elif formulation.traits not in self.takes:
            raise InputError(
                f"{self.name} cannot solve the formulation {formulation.name!r}. "
                f"Choose another solver, or one of: {', '.join(self.formulations)}."
            )


def _external(name: str, solver: Any) -> Solver:
    backend = family(name)
    prefers = Trait.INTEGERS if backend.branches else None
    return Solver(
        name,
        partial(external.run, name, solver),
        backend.takes,
        prefers,
        backend.package,
        external=solver,
    )


def _native(request: Request) -> Outcome:
    return (_tail_search if request.formulation.has(Trait.TAIL) else native).run(request)


def _iteration(
    name: str, run: Callable[[Request], Outcome], takes: Trait = Trait.SMOOTHED
) -> Solver:
    return Solver(name, run, takes, builds=False, iterates=True)


SOLVERS = {
    solver.name: solver
    for solver in (
        Solver("ipopt", _ipopt.run, CONTINUOUS, module="cyipopt"),
        Solver("newton", _native, _ON_ARRAYS | Trait.TAIL, builds=False),
        Solver("smoothing-gradient", _baseline.run, Trait.SMOOTHED, builds=False),
        *(
            _iteration(name, partial(_functions.run_textbook, name, method))
            for name, method in (("plain-newton", plain_newton), ("picard", picard))
        ),
        *(_external(name, name) for name in BACKENDS),
    )
}
# It has no row in a comparison unless it is named, since it only calls two of the others.
AUTO = replace(SOLVERS["ipopt"], name="auto")


def choose(solver: Any) -> Solver:
    if isinstance(solver, str):
        if solver == AUTO.name:
            return AUTO
        if solver in SOLVERS:
            return SOLVERS[solver]
        check_name(solver, [AUTO.name, *SOLVERS])
        return _external(solver, solver)
    solves = callable(getattr(solver, "solve", None))
    if isinstance(solver, type) or not (solves or callable(solver)):
        raise InputError(
            f"solver is {solver!r}. Give a name, a function of (problem, x), or an object such as "
            "pyo.SolverFactory returns."
        )
    if not solves:
        run = partial(_functions.run_function, solver)
        return _iteration(_functions.name_of(solver), run, _ON_ARRAYS)
    name = getattr(solver, "name", None)
    return _external(name if isinstance(name, str) else type(solver).__name__, solver)
