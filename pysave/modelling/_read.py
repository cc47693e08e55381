"""The public `from_pyomo`."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
from pyomo.mpec import Complementarity
from scipy import sparse

from pysave._errors import InputError
from pysave.bridge._components import active, refuse_others, uncollected
from pysave.bridge._graph import ONE
from pysave.modelling._affine import NotPlain
from pysave.modelling._expressions import NamedExpressions
from pysave.modelling._matrices import matrices_of
from pysave.modelling._nonaffine import Factors, Nonaffine
from pysave.modelling._nonlinear import nonlinear_of
from pysave.modelling._pairs import sides_of
from pysave.modelling._sides import Sides, Walked
from pysave.modelling._system import System
from pysave.modelling._uncertain import Uncertainty, at_values, uncertainty
from pysave.problem._data import Affine, Function, Stated
from pysave.problem._distributions import Distribution
from pysave.problem._problem import Problem
from pysave.problem._unknowns import Unknowns


def from_pyomo(model: Any, *, uncertain: Any = None) -> Problem:
    """Return the problem that a Pyomo model states, under Pyomo's own names.

    Parameters
    ----------
    model : ConcreteModel
        It may hold equalities, Complementarity pairs, Pyomo's smooth functions, and ``abs``,
        `maximum` and `minimum`.
    uncertain : dict or pandas.DataFrame, optional
        From the name of a mutable Param, such as ``"demand[chicago]"``, to its law, which is like
        ``omega`` in `Problem.affine`. A tuple of names takes a joint law, and so does the name of
        an indexed Param, in its index order. A DataFrame holds observations, with Params' names as
        its columns. They are equally likely, unless a column ``probability``, which must sum to 1,
        weighs them.

    Returns
    -------
    Problem
        It keeps no hold on the model, which is left as it was.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var()
    >>> model.demand = pyo.Param(initialize=4, mutable=True)
    >>> model.balance = pyo.Constraint(expr=3 * model.x - abs(model.x) == model.demand)
    >>> problem = pysave.from_pyomo(model, uncertain={"demand": pysave.Discrete([2, 6])})
    >>> print(pysave.solve_scenarios(problem).values["x"].round(6))
    [1. 3.]
    """
    return read_model(model, uncertain)[0]


def read_model(model: Any, uncertain: Any = None) -> tuple[Problem, list[Any]]:
    """Return the problem, and the variable behind each of its names."""
    refuse_others(model, "from_pyomo", Complementarity)
    return _read(model, uncertainty(model, uncertain))


def read_at_values(model: Any, names: list[Any] | None) -> tuple[Problem, list[Any]]:
    """The same, with these mutable Params, or all, as an ω that is sure to take their values."""
    refuse_others(model, "sensitivity", Complementarity)
    return _read(model, at_values(model, names))


def _read(model: Any, omega: Uncertainty) -> tuple[Problem, list[Any]]:
    parameters = list(omega.factors)
    with uncollected():
        system = _system(model, parameters)
        omega.check_used(system.reader.used)
        columns = _in_order(model, system.reader)
        variables = [system.reader.variables[column] for column in columns]
        names, known = names_of(variables), dict[str, Any]()
        if named := active(model, pyo.Expression):
            known["expressions"] = NamedExpressions.of(
                named, names_of(named), variables, parameters
            )
        starts = [variable.value for variable in variables]
        if any(value is not None for value in starts):
            known["start"] = np.nan_to_num(np.array(starts, dtype=float))
        data: Stated
        if system.reader.opaque.size:
            data = nonlinear_of(system, columns, names, omega.law, **known)
        else:
            unknowns, equations = matrices_of(system, columns, names)
            data = _data(omega.law, replace(unknowns, **known), equations, system.reader.factors)
    return Problem._of(data, "" if model.name == "unknown" else model.name), variables


def _system(model: Any, parameters: list[int]) -> System:
    for objective in active(model, pyo.Objective):
        if not pyo.is_fixed(objective.expr):
            raise InputError(
                f"{objective.name} is an objective that is not constant, and an equilibrium has "
                "none. Deactivate it and state its optimality conditions as pairs, or use a solver "
                "for programs, such as 'pysave_ipopt'."
            )
    constraints, pairs = active(model, pyo.Constraint), active(model, Complementarity)
    stated = chain(((c, (c.expr,)) for c in constraints), ((p, sides_of(p)) for p in pairs))
    walked = Walked.of(stated, parameters)
    if not pairs:
        with suppress(NotPlain):
            return System(constraints, pairs, Sides(walked, parameters, plain=True))
    return System(constraints, pairs, Sides(walked, parameters, plain=False))


def _in_order(model: Any, reader: Sides) -> list[int]:
    """Return the variables' columns in the order of their declaration."""
    left = {id(variable): column for column, variable in reader.variables.items()}
    declared = (v for part in model.component_objects(pyo.Var) for v in part._data.values())
    return [left.pop(id(v)) for v in declared if id(v) in left] + list(left.values())


def names_of(variables: Sequence[Any]) -> list[str]:
    """Return each variable's name, without working out that of its component every time."""
    names, parent, stem = [], None, ""
    for variable in variables:
        if variable.parent_component() is not parent:
            stem = (parent := variable.parent_component()).name
        names.append(stem if variable is parent else stem + index_repr(variable.index()))
    return names


def _data(
    law: Distribution, unknowns: Unknowns, equations: dict[int, Any], factors: Factors
) -> Stated:
    base = equations.pop(ONE)
    unknowns = unknowns.defined_by(base, equations.values())
    if max(equations, default=ONE) <= law.size:
        zero = sparse.csr_array((base.n, base.n))
        nothing = base.like(*[zero] * (2 if unknowns.bounds is None else 1), np.zeros(base.n))
        return Affine(
            law, unknowns, base, tuple(equations.get(k + 1, nothing) for k in range(law.size))
        )
    f = Nonaffine(factors.circuit(list(equations)), base, equations)
    return Function(law, unknowns, f(law.median()), f)
