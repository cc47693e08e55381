"""What a Pyomo model contains, so that no solver or file format drops part of it unseen."""

import gc
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import pyomo.environ as pyo
from pyomo.common.numeric_types import native_types
from pyomo.core.expr import polynomial_degree

from pysave._errors import InputError
from pysave.linalg._matrices import Array

# Components that hold no condition of their own.
_INERT = {
    "BooleanVar",
    "BuildAction",
    "BuildCheck",
    "ContinuousSet",
    "Expression",
    "ExternalFunction",
    "Param",
    "Port",
    "RangeSet",
    "Set",
    "SetOf",
    "Suffix",
    "Var",
}
_REMEDIES = {
    "Complementarity": "Apply the transformation 'mpec.simple_nonlinear' first",
    "Disjunct": "Apply a transformation such as 'gdp.bigm' first",
    "Disjunction": "Apply a transformation such as 'gdp.bigm' first",
    "SOSConstraint": "Choose a mixed-integer solver such as SCIP",
}


@contextmanager
def uncollected() -> Iterator[None]:
    """Pause the garbage collector. Pyomo's PauseGC raises if two threads overlap in it."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def active(model: Any, ctype: Any) -> list[Any]:
    return list(model.component_data_objects(ctype, active=True, descend_into=True))


def integers(variables: Sequence[Any]) -> list[Any]:
    """Return the variables that are not continuous. Each domain is asked once."""
    samples = {id(variable._domain): variable for variable in variables}
    discrete = {key for key, variable in samples.items() if not variable.is_continuous()}
    return [v for v in variables if id(v._domain) in discrete] if discrete else []


def below(node: Any) -> Iterator[Any]:
    """Yield an expression's nodes but for plain numbers, each once, at any depth."""
    stack, seen = [node], set()
    while stack:
        if type(node := stack.pop()) not in native_types and id(node) not in seen:
            seen.add(id(node))
            yield node
            if node.is_expression_type():
                stack += node.args


def refuse_unbuilt(model: Any) -> None:
    if not isinstance(model, pyo.Block | pyo.Block._ComponentDataClass):
        raise InputError(
            f"The model is of type {type(model).__name__}. "
            "Give a Pyomo ConcreteModel, such as pysave.build(problem) returns."
        )
    if not model.parent_component().is_constructed():
        raise InputError("The model is abstract. Call its create_instance method first.")


def refuse_others(model: Any, target: str, *accepted: Any) -> None:
    """Refuse a model with conditions other than constraints and the `accepted` types."""
    refuse_unbuilt(model)
    others = model.collect_ctypes(active=True) - {pyo.Block, pyo.Constraint, pyo.Objective}
    for ctype in sorted(others - set(accepted), key=lambda ctype: ctype.__name__):
        kind = ctype.__name__
        if kind not in _INERT and (found := active(model, ctype)):
            remedy = _REMEDIES.get(kind, "Transform it into constraints first")
            raise InputError(f"{found[0].name} is a {kind}, which {target} cannot hold. {remedy}.")
    for constraint in active(model, pyo.Constraint):
        marks = getattr(constraint, "__dict__", ())
        if "_complementarity" in marks or "_complementarity_type" in marks:
            raise InputError(
                f"{constraint.name} is half of a complementarity pair, left by 'mpec.nl' or "
                f"'mpec.standard_form', and {target} would lose the other half. "
                "Use the model as it was before, or apply 'mpec.simple_nonlinear' instead."
            )
    if len(objectives := active(model, pyo.Objective)) > 1:
        names = ", ".join(objective.name for objective in objectives[:3])
        raise InputError(f"The model has several objectives ({names}). Deactivate all but one.")


def gams_type(model: Any) -> str:
    """Return the narrowest GAMS model type, since most solvers accept only some."""
    bodies = [c.body for c in active(model, pyo.Constraint)]
    bodies += [objective.expr for objective in active(model, pyo.Objective)]
    degree = 0
    for body in bodies:
        this = polynomial_degree(body)
        if (degree := max(degree, 3 if this is None else this)) > 2:
            break
    integer = any(not v.is_continuous() and not v.fixed for v in active(model, pyo.Var))
    kinds = ("mip", "mip", "miqcp", "minlp") if integer else ("lp", "lp", "qcp", "nlp")
    return kinds[min(degree, 3)]


def load_values(variables: Sequence[Any], values: Array) -> None:
    for variable, number in zip(variables, values.tolist(), strict=True):
        variable.set_value(number, skip_validation=True)
