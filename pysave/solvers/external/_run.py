"""Any solver that Pyomo can reach: scale and transform the model, call it, and read its answer."""

import io
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib.metadata import version
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.common.tee import capture_output
from pyomo.core.expr import replace_expressions

from pysave._errors import InputError, SolverUnavailableError
from pysave.formulations._algebra import constraints, point, values, variables
from pysave.formulations._build import model_of, usable_box
from pysave.formulations._components import active
from pysave.formulations._pairs import as_products, as_sos1, sos1_as_products, take_pairs
from pysave.problem._instance import Instance
from pysave.solvers._descent import descend
from pysave.solvers._run import Outcome, Request, Stop
from pysave.solvers.external._backends import BACKENDS, SMOOTH, family
from pysave.solvers.external._call import Reply
from pysave.solvers.external._connect import Connection, connect
from pysave.solvers.external._licences import refusal

# Branching on continuous variables may never close its gap, so it always has a limit.
_SPATIAL_SECONDS = 60.0


def run(name: str, solver: Any, request: Request) -> Outcome:
    spatial = family(name).branches and request.formulation not in ("erm-mip", "ev-mpec")
    if spatial and request.time_limit is None:
        request = replace(request, time_limit=_SPATIAL_SECONDS)
    with _silence():
        connection = connect(name, solver, request.formulation)
    started = time.perf_counter()
    instance, model = _model(name, request)
    build_time = time.perf_counter() - started
    reply = _reply(name, connection, model, request)

    merit = instance.objective_unit(request.formulation)
    x, t = point(model, instance.x_unit)
    found = reply.found and bool(np.isfinite(x).all())
    objective = pyo.value(model.objective, exception=False) if found else None
    proves = family(name).branches and request.formulation == "erm-mip"
    stop = Stop.FAILED if reply.stop is Stop.CONVERGED and not found else reply.stop
    if stop is not Stop.CONVERGED and request.seconds_left() <= 0:
        stop = Stop.TIME_LIMIT
    return Outcome(
        x if found else request.start,
        stop,
        None if objective is None else objective * merit,
        reply.iterations,
        bound=reply.bound * merit if proves and reply.bound is not None else None,
        build_time=build_time,
        message=reply.condition,
        versions={name: version(str(BACKENDS[name].package))} if name in BACKENDS else {},
        found=found,
        t=t if found else None,
    )


def _model(name: str, request: Request) -> tuple[Instance, Any]:
    backend, formulation = family(name), request.formulation
    instance, box = request.instance.normalised(), None
    start = request.start / instance.x_unit
    if backend.branches or formulation == "erm-mip":
        good = descend(instance.folded.system, start, deadline=request.deadline)
        box = usable_box(instance, good)
        if "erm" in formulation:
            # Tolerances are absolute near 0, so bring the minimum to about 100.
            residual = max(np.sqrt(instance.folded.objective(good)), 0.01)
            instance = instance.in_units(instance.row_unit * residual / 10, instance.x_unit)
    if backend.branches and formulation == "ev-bilinear" and box is None:
        raise InputError(
            f"{name} needs bounds on x for 'ev-bilinear', and no valid ones can be derived for "
            "this problem. Use 'ev-mpec' or 'erm-mip', which need none."
        )
    model = model_of(instance, formulation, start, box=box)
    if backend.branches and formulation in SMOOTH:
        _lift_squares(model)
    if formulation == "ev-mpec" and not backend.native_pairs:
        (as_sos1 if backend.sos else as_products)(take_pairs(model))
    if name.startswith(("gams:", "baron")):  # Pyomo's writers for these hold no SOS
        sos1_as_products(model)
    if backend.inline:
        for row in active(model, (pyo.Constraint, pyo.Objective)):
            row.set_value(replace_expressions(row.expr, {}, remove_named_expressions=True))
    return instance, model


def _lift_squares(model: Any) -> None:
    """Give each named row a variable. Multiplied out, the squares lose their bound of 0."""
    names = ("psi", "G", "H", "residual", "spread")
    rows = [row for name in names for row in getattr(model, name, {}).values()]
    model.r = variables(values(rows))
    model.lifted = constraints([model.r[k] == row.expr for k, row in enumerate(rows)])
    for k, row in enumerate(rows):
        row.expr = model.r[k]


def _reply(name: str, connection: Connection, model: Any, request: Request) -> Reply:
    if request.seconds_left() <= 0:
        return Reply("maxTimeLimit", found=False)
    try:
        with _silence() as log:
            return connection(model, request.options, max(request.seconds_left(), 1e-3))
    except (InputError, SolverUnavailableError):
        raise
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
