"""Any solver that Pyomo can reach: scale and transform the model, call it, and read its answer."""

import io
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.modeling import unique_component_name
from pyomo.common.tee import capture_output
from pyomo.core.expr import replace_expressions

from pysave._errors import InputError, SolverUnavailableError
from pysave.bridge._components import active
from pysave.checks._outcome import Outcome, Stop
from pysave.formulations._algebra import constraints, values, variables
from pysave.formulations._build import model_of, usable_box
from pysave.formulations._formulation import Trait
from pysave.formulations._pairs import (
    as_products,
    as_sos1,
    sos1_as_products,
    take_pairs,
    without_ranges,
)
from pysave.methods._gauss_newton import descend
from pysave.problem._instance import Instance
from pysave.solvers._request import Request
from pysave.solvers.external._backends import BACKENDS, family
from pysave.solvers.external._call import Connection, Reply
from pysave.solvers.external._connect import connect
from pysave.solvers.external._licences import refusal

# Branching on continuous variables may never close its gap, so it always has a limit.
_SPATIAL_SECONDS = 60.0
# A global solver's tolerances are absolute near 0, so the least residual is scaled to about 10.
_SCALED_RESIDUAL = 10
_LEAST_RESIDUAL = 0.01  # in units near 1; a smaller one may be a root's, which no scale can lift


def run(name: str, solver: Any, request: Request) -> Outcome:
    formulation, branches = request.formulation, family(name).branches
    request, connection = connected(name, solver, request)
    started = time.perf_counter()
    instance, model = _model(name, request)
    build_time = time.perf_counter() - started
    reply = ask(name, connection, model, request)

    merit = formulation.loss_unit(instance)
    x, t = formulation.point(model, instance.x_unit)
    found = reply.found and bool(np.isfinite(x).all())
    objective = pyo.value(model.objective, exception=False) if found else None
    proves = branches and not formulation.has(Trait.SMOOTHED | Trait.OWN_LOSS)
    return Outcome(
        x if found else request.start,
        stop_of(reply, found, request),
        None if objective is None else objective * merit,
        reply.iterations,
        bound=reply.bound * merit if proves and reply.bound is not None else None,
        build_time=build_time,
        message=reply.condition,
        versions=versions(name),
        found=found,
        t=t if found else None,
    )


def connected(name: str, solver: Any, request: Request) -> tuple[Request, Connection]:
    """Return the request with the time limit that the solver needs, and the way to call it."""
    nonconvex = Trait.SMOOTHED | Trait.PRODUCTS | Trait.NONLINEAR
    spatial = family(name).branches and request.formulation.has(nonconvex)
    if spatial and request.time_limit is None:
        request = replace(request, time_limit=_SPATIAL_SECONDS)
    with _silence():
        return request, connect(name, solver, request.formulation)


def stop_of(reply: Reply, found: bool, request: Request) -> Stop:
    """Return why the solver stopped. Success without a point is a failure."""
    stop = Stop.FAILED if reply.stop is Stop.CONVERGED and not found else reply.stop
    if stop not in (Stop.CONVERGED, Stop.INTERRUPTED) and request.seconds_left() <= 0:
        stop = Stop.TIME_LIMIT
    return stop


def versions(name: str) -> dict[str, str]:
    with suppress(PackageNotFoundError):  # the user's own solver object may run a program instead
        if name in BACKENDS:
            return {name: version(str(BACKENDS[name].package))}
    return {}


def _model(name: str, request: Request) -> tuple[Instance, Any]:
    """Return the scaled instance and its model, with bounds on x if the solver branches."""
    backend, formulation = family(name), request.formulation
    instance, box = request.instance.normalised(), None
    start = request.start / instance.x_unit
    if (backend.branches or formulation.has(Trait.INTEGERS)) and not formulation.has(
        Trait.NONLINEAR
    ):
        good = descend(instance.folded.system, start, deadline=request.deadline)
        if not (formulation.natural or formulation.has(Trait.TAIL)):
            box = usable_box(instance, good)  # which holds only for ERM or a root
        if not formulation.has(Trait.OWN_LOSS):
            residual = max(np.sqrt(instance.folded.objective(good)), _LEAST_RESIDUAL)
            instance = instance.in_units(
                instance.row_unit * residual / _SCALED_RESIDUAL, instance.x_unit
            )
    if backend.branches and formulation.has(Trait.PRODUCTS) and box is None:
        raise InputError(
            f"{name} needs bounds on x for {formulation.name!r}, and no valid ones can be derived "
            "for this problem. Use 'ev-mpec' or 'erm-mip', which need none."
        )
    model = model_of(instance, formulation, start, box=box)
    adapt(name, model, formulation.named_rows(model) if formulation.has(Trait.SMOOTHED) else [])
    return instance, model


def adapt(name: str, model: Any, rows: list[Any]) -> None:
    """Restate the model as the solver needs it. `rows` are a smoothed formulation's Expressions."""
    backend = family(name)
    if backend.branches and rows:
        _lift_squares(model, rows)
    if backend.native_pairs:
        without_ranges(model)
    else:
        (as_sos1 if backend.sos else as_products)(take_pairs(model))
    if name.startswith(("gams:", "baron")) and not backend.sos:  # these take no SOS
        sos1_as_products(model)
    if backend.inline:
        for row in active(model, (pyo.Constraint, pyo.Objective)):
            row.set_value(replace_expressions(row.expr, {}, remove_named_expressions=True))


def _lift_squares(model: Any, rows: list[Any]) -> None:
    """Give each named row a variable. Multiplied out, the squares lose their bound of 0."""
    model.add_component(unique_component_name(model, "r"), r := variables(values(rows)))
    lifted = constraints([r[k] == row.expr for k, row in enumerate(rows)])
    model.add_component(unique_component_name(model, "lifted"), lifted)
    for k, row in enumerate(rows):
        row.expr = r[k]


def ask(name: str, connection: Connection, model: Any, request: Request) -> Reply:
    """Call the solver in silence. Only a fault of the input or of the licence is raised."""
    if request.seconds_left() <= 0:
        return Reply("maxTimeLimit", found=False)
    try:
        with _silence() as log:
            return connection(model, request.options, max(request.seconds_left(), 1e-3))
    except (InputError, SolverUnavailableError):
        raise
    except KeyboardInterrupt:  # outside a solver that catches Ctrl-C itself and keeps its point
        return Reply("interrupted", found=False)
    except subprocess.TimeoutExpired:
        return Reply("maxTimeLimit", found=False)
    except Exception as error:
        said = f"{type(error).__name__}: {error}"
        errors = [line for line in log.getvalue().splitlines() if "error" in line.lower()]
        if (unavailable := refusal(name, "\n".join([said, *errors]))) is not None:
            raise unavailable from None
        for option, value in request.options.items():
            if not _works(connection, {option: value}) and _works(connection, {}):
                raise InputError(
                    f"{name} refuses the option {option} = {value!r}. See its list of options."
                ) from None
        return Reply(" ".join(said.split())[:300], found=False)


def _works(connection: Connection, options: dict[str, Any]) -> bool:
    """Return whether the solver accepts these options on a trivial model."""
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.least = pyo.Constraint(expr=model.x >= 1)
    model.objective = pyo.Objective(expr=model.x)
    try:
        with _silence():
            connection(model, options, 10)
    except Exception:
        return False
    return True


@contextmanager
def _silence() -> Iterator[io.StringIO]:
    """Collect the banners of solvers and the warnings of Pyomo."""
    with capture_output(log := io.StringIO(), capture_fd=True), LoggingIntercept(log, "pyomo"):
        yield log
