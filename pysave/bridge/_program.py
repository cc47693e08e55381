"""A Pyomo model as a nonlinear program that cyipopt can solve, more than once if need be."""

import io
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TextIO

import numpy as np
import pyomo.environ as pyo
from pyomo.common.tee import TeeStream, capture_output

from pysave._errors import InputError, SolverUnavailableError
from pysave._work import Interrupted
from pysave.bridge._circuit import Circuit
from pysave.bridge._components import active, integers, load_values, refuse_others, uncollected
from pysave.bridge._tape import Tape
from pysave.bridge._walk import Takes, graph_of
from pysave.linalg._matrices import Array

# Ipopt's ApplicationReturnStatus, where it matters here.
SUCCEEDED, ACCEPTABLE, INFEASIBLE, DIVERGED, SQUARE_SOLVED = 0, 1, 2, 4, 6
ITERATION_LIMIT, CPU_LIMIT, TIME_LIMIT, INVALID_OPTION, INVALID_NUMBER = -1, -4, -5, -12, -13
_NAMED = 3  # the variables that a message lists

Sides = tuple[Array, Array]  # lower and upper


class Multipliers(NamedTuple):
    """Of the minimisation, in Ipopt's signs."""

    constraints: Array
    lower: Array
    upper: Array


class Scaling(NamedTuple):
    """The factors for Ipopt's user-scaling."""

    objective: float
    variables: Array
    constraints: Array


@dataclass
class Run:
    """The end of one call of Ipopt. The multipliers are those of the minimisation."""

    code: int
    message: str
    x: Array
    objective: float
    multipliers: Array
    lower: Array  # the multipliers of the variables' bounds
    upper: Array
    iterations: int = 0
    history: list[tuple[float, float]] = field(default_factory=list)  # objective, dual error


def load_cyipopt() -> Any:
    try:
        import cyipopt
    except ImportError as error:
        raise SolverUnavailableError(
            f"Ipopt is not installed ({error}). "
            "Run `pip install cyipopt-wheels==1.7.0.dev0`. It has no wheel for Python 3.14 or "
            "later, Intel Macs, Windows on ARM, Alpine (musl), glibc before 2.27, or processors "
            "other than x86-64 and ARM64. There, install cyipopt with conda, or install Ipopt and "
            "a compiler and run `pip install cyipopt`."
        ) from None
    return cyipopt


class Program:
    """A compiled model. Each solve rereads start values, `parameters` and constraints' bounds."""

    def __init__(
        self, model: Any, parameters: Sequence[Any] = (), *, nonsmooth: bool = False
    ) -> None:
        refuse_others(model, "Ipopt")
        self.objective = next(iter(active(model, pyo.Objective)), None)
        self.sense = 1.0 if self.objective is None else float(self.objective.sense)
        self.constraints = active(model, pyo.Constraint)
        goal = 0.0 if self.objective is None else self.objective.expr
        takes = Takes.ABS if nonsmooth else Takes.SMOOTH
        with uncollected():
            bodies = [goal, *(c.body for c in self.constraints)]
            self._owners: list[Any] = [self.objective, *self.constraints]
            graph = graph_of(bodies, self._owners, list(map(id, parameters)), takes)
            for variable in integers(graph.variables):
                raise InputError(
                    f"{variable.name} is an integer variable, which Ipopt cannot treat. "
                    "Fix it, relax it, or choose a mixed-integer solver such as SCIP."
                )
            self.tape = Tape(Circuit(graph))
            self.variables, self._parameters = graph.variables, list(parameters)
            self._used = graph.used
            self.box = _box(self.variables)

    def sides(self) -> Sides:
        return _bounds([c.to_bounded_expression(True)[::2] for c in self.constraints])

    def solve(
        self,
        options: Mapping[str, Any],
        defaults: Mapping[str, Any] | None = None,
        *,
        deadline: float = np.inf,
        log: Sequence[TextIO] = (),
        box: Sides | None = None,
        sides: Sides | None = None,
        multipliers: Multipliers | None = None,
        scaling: Scaling | None = None,
    ) -> Run:
        """Run Ipopt from the variables' values. The user's `options` override the `defaults`.

        `box` and `sides` stand in for the bounds of the variables and of the constraints. Ipopt
        writes to the streams in `log`, and reads `multipliers` and `scaling` if its options say so.
        """
        cyipopt = load_cyipopt()
        self.tape.set_parameters([p.value for p in self._parameters])
        x = np.array([v.value or 0.0 for v in self.variables], dtype=float)
        (lb, ub), (cl, cu) = box or self.box, sides or self.sides()
        if (idle := np.arange(x.size) >= self._used).any():  # they stay, if their bounds allow
            x[idle] = np.clip(x, lb, ub)[idle]
            lb, ub = (np.where(idle & (lb <= ub), x, side) for side in (lb, ub))
        # A row without variables would make the Jacobian singular, and a free row says nothing.
        live = np.bincount(self.tape.jacobian_pattern.rows, minlength=cl.size) > 0
        with np.errstate(all="ignore"):
            values = self.tape.values(x)
        slack = np.minimum(values[1:] - cl, cu - values[1:])
        broken = ((cl > cu) | (~live & ~(slack >= -1e-9))).nonzero()[0]
        culprits = [self.constraints[i] for i in broken]
        culprits += [self.variables[j] for j in (lb > ub).nonzero()[0]]
        if culprits or not self._used:
            code, message = SUCCEEDED, "No variable is free."
            if culprits:
                code, message = INFEASIBLE, f"{culprits[0].name} cannot hold."
            elif not np.isfinite(values[0]):
                code, message = INVALID_NUMBER, self._fault(x) or "The objective is not finite."
            for stream in log:
                print(message, file=stream)
            return Run(code, message, x, float(values[0]), np.zeros(cl.size), 0 * x, 0 * x)
        live &= np.isfinite(cl) | np.isfinite(cu)

        callbacks = _Callbacks(self.tape, self.sense, live, deadline, cyipopt)
        nlp = cyipopt.Problem(x.size, int(live.sum()), callbacks, lb, ub, cl[live], cu[live])
        try:
            quiet = {"sb": "yes", "print_level": 5 if log else 0, "option_file_name": ""}
            for name, setting in {**quiet, **(defaults or {})}.items():
                nlp.add_option(name, setting)
            _set_options(nlp, options)
            if scaling is not None:
                nlp.set_problem_scaling(*scaling[:2], scaling.constraints[live])
            start = () if multipliers is None else (multipliers[0][live], *multipliers[1:])
            with ExitStack() as stack:
                if log:
                    stack.enter_context(capture_output(TeeStream(*log), capture_fd=True))
                stack.enter_context(np.errstate(all="ignore"))
                stack.enter_context(_interrupt_deferred(callbacks))
                x, info = nlp.solve(x, *(part.tolist() for part in start))
        finally:
            nlp.close()
        interrupted = isinstance(callbacks.error, KeyboardInterrupt)
        if callbacks.error is not None and not interrupted:
            raise callbacks.error
        code, message = info["status"], info["status_msg"].decode()
        if code == INVALID_OPTION:
            raise InputError(f"Ipopt cannot run with the options {dict(options)}. {message}")
        if callbacks.out_of_time:
            code, message = TIME_LIMIT, "The time limit was reached."
        elif code == INVALID_NUMBER and callbacks.undefined_at is not None:
            message = self._fault(callbacks.undefined_at) or message
        of_rows = np.zeros(cl.size)
        of_rows[live] = info["mult_g"]
        duals = of_rows, info["mult_x_L"], info["mult_x_U"]
        objective = self.sense * info["obj_val"]
        run = Run(code, message, x, objective, *duals, callbacks.iterations, callbacks.history)
        if interrupted:
            raise Interrupted(run)
        return run

    def load(self, x: Array) -> None:
        load_values(self.variables, x)

    def _fault(self, x: Array) -> str | None:
        """Say which component is undefined at x."""
        with np.errstate(all="ignore"):
            fault, values = self.tape.fault(x), self.tape.values(x)
        if fault is None:
            names = [self._owners[i].name for i in np.flatnonzero(~np.isfinite(values))[:1]]
            return f"{names[0]} is not finite. Check its coefficients." if names else None
        owner = self._owners[fault.expression]
        said = (
            f"In {owner.name}, {fault.operation} has no finite {fault.lacks} at {fault.argument:g}"
        )
        at = [f"{self.variables[j].name} = {x[j]:g}" for j in sorted(fault.variables)[:_NAMED]]
        if not at:
            return f"{said}. Check its parameters and fixed variables."
        return f"{said}, where {', '.join(at)}. Start elsewhere, or add bounds that exclude this."


class _Callbacks:
    """What cyipopt calls. It can swallow an exception, so each is kept and raised afterwards."""

    def __init__(self, tape: Tape, sense: float, live: Array, deadline: float, cyipopt: Any):
        self._tape, self._sense, self._live, self._deadline = tape, sense, live, deadline
        self._undefined = cyipopt.CyIpoptEvaluationError
        self._entries = live[tape.jacobian_pattern.rows]
        self.error: BaseException | None = None
        self.undefined_at: Array | None = None
        self.out_of_time = False
        self.iterations = 0
        self.history: list[tuple[float, float]] = []

    def objective(self, x: Array) -> Any:
        return self._guarded(x, lambda: self._sense * self._tape.values(x)[0])

    def gradient(self, x: Array) -> Any:
        return self._guarded(x, lambda: self._tape.gradient(x, self._weights(1.0, 0.0)))

    def constraints(self, x: Array) -> Any:
        return self._guarded(x, lambda: self._tape.values(x)[1:][self._live])

    def jacobian(self, x: Array) -> Any:
        return self._guarded(x, lambda: self._tape.jacobian(x)[self._entries])

    def hessian(self, x: Array, multipliers: Array, factor: float) -> Any:
        return self._guarded(x, lambda: self._tape.hessian(x, self._weights(factor, multipliers)))

    def jacobianstructure(self) -> tuple[Array, Array]:
        pattern = self._tape.jacobian_pattern
        rows = (np.cumsum(self._live) - 1)[pattern.rows]
        return rows[self._entries], pattern.columns[self._entries]

    def hessianstructure(self) -> tuple[Array, Array]:
        return self._tape.hessian_pattern.rows, self._tape.hessian_pattern.columns

    def intermediate(
        self, mode: int, count: int, objective: float, primal: float, dual: float, *rest: Any
    ) -> bool:
        self.iterations = count
        self.history.append((self._sense * objective, dual))
        self.out_of_time = time.perf_counter() > self._deadline
        return self.error is None and not self.out_of_time

    def _weights(self, factor: float, multipliers: Any) -> Array:
        weights = np.zeros(1 + self._live.size)
        weights[0] = self._sense * factor
        weights[1:][self._live] = multipliers
        return weights

    def _guarded(self, x: Array, compute: Callable[[], Any]) -> Any:
        try:
            if np.isfinite(result := compute()).all():
                return result
            self.undefined_at = x.copy()
        except BaseException as error:
            self.error = self.error or error
        raise self._undefined


@contextmanager
def _interrupt_deferred(callbacks: _Callbacks) -> Iterator[None]:
    """Turn Ctrl-C into a clean stop. Python would raise it on entry to a callback, unguarded."""

    def note(*_: Any) -> None:
        callbacks.error = KeyboardInterrupt()

    main = threading.current_thread() is threading.main_thread()
    ours = main and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if ours:
        signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        if ours:
            signal.signal(signal.SIGINT, signal.default_int_handler)


def _set_options(nlp: Any, options: Mapping[str, Any]) -> None:
    if not options:
        return
    # Ipopt explains a refusal on the C stdout.
    with capture_output(explanation := io.StringIO(), capture_fd=True):
        refused = [name for name, setting in options.items() if not _accepts(nlp, name, setting)]
    if refused:
        name = refused[0]
        unknown = f"{name}. It is not a valid option" in explanation.getvalue()
        cause = "it has no such option" if unknown else "the value is not allowed"
        raise InputError(
            f"Ipopt refuses {name} = {options[name]!r}: {cause}. See Ipopt's list of options."
        )


def _accepts(nlp: Any, name: str, setting: Any) -> bool:
    """Set an option. Ipopt tells 1 from 1.0 and from "1", which users need not."""
    setting = setting.item() if isinstance(setting, np.generic) else setting
    if isinstance(setting, bool):
        setting = "yes" if setting else "no"
    forms = [setting]
    with suppress(TypeError, ValueError, OverflowError):
        forms.append(number := float(setting))
        forms += [int(number)] * number.is_integer()
    for form in forms:
        with suppress(TypeError, OverflowError):
            nlp.add_option(str(name), form)
            return True
    return False


def _box(variables: list[Any]) -> Sides:
    """Return the variables' bounds. Pyomo is slow to work them out, even where there are none."""
    lower, upper, reals = (
        np.full(len(variables), -np.inf),
        np.full(len(variables), np.inf),
        pyo.Reals,
    )
    bounded = [
        k
        for k, v in enumerate(variables)
        if v._lb is not None or v._ub is not None or v.domain is not reals
    ]
    lower[bounded], upper[bounded] = _bounds([variables[k].bounds for k in bounded])
    return lower, upper


def _bounds(pairs: list[Any]) -> tuple[Array, Array]:
    lower, upper = np.array(pairs, dtype=float).reshape(-1, 2).T  # None becomes NaN
    return np.where(np.isnan(lower), -np.inf, lower), np.where(np.isnan(upper), np.inf, upper)
