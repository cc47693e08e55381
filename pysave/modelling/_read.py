"""The public `from_pyomo`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component_namer import index_repr
from pyomo.mpec import Complementarity
from scipy import sparse

from pysave.bridge._components import refuse_others, uncollected
from pysave.modelling._factors import ONE, Factors, Nonaffine
from pysave.modelling._forms import NotPlain, Reader
from pysave.modelling._matrices import matrices_of
from pysave.modelling._system import System
from pysave.modelling._uncertain import uncertainty
from pysave.problem._data import Affine, Function, Stated
from pysave.problem._laws import Law
from pysave.problem._problem import Problem
from pysave.problem._unknowns import Unknowns


def from_pyomo(model: Any, *, uncertain: Any = None) -> Problem:
    """Return the problem that a piecewise linear Pyomo model states, under Pyomo's own names.

    The model may hold equalities, Complementarity pairs, and ``abs``, `maximum` and `minimum` of
    affine expressions. It is left as it was, and the problem keeps no hold on it.

    Parameters
    ----------
    model : ConcreteModel
    uncertain : dict or pandas.DataFrame, optional
        From the name of a mutable Param, such as ``"demand[chicago]"``, to its law. A tuple of
        names takes a joint law, and so does the name of an indexed Param, in its index order.
        A DataFrame holds equally likely observations, with Params' names as its columns.
    """
    return read_model(model, uncertain)[0]


def read_model(model: Any, uncertain: Any = None) -> tuple[Problem, list[Any]]:
    """Return the problem, and the variable behind each of its names."""
    refuse_others(model, "from_pyomo", Complementarity)
    omega = uncertainty(model, uncertain)

    def system_of(plain: bool) -> System:
        return System(model, Reader(omega.factors, Factors(omega.law.size), plain=plain))

    with uncollected():
        try:
            system = system_of(
                next(model.component_data_objects(Complementarity, True), None) is None
            )
        except NotPlain:
            system = system_of(False)
        omega.check_used(system.reader.used)
        columns = _in_order(model, system.reader)
        variables = [system.reader.variables[column] for column in columns]
        unknowns, equations = matrices_of(system, columns, names_of(variables))
    starts = [variable.value for variable in variables]
    if any(value is not None for value in starts):
        unknowns = replace(unknowns, start=np.nan_to_num(np.array(starts, dtype=float)))
    name = "" if model.name == "unknown" else model.name
    return Problem._of(
        _data(omega.law, unknowns, equations, system.reader.factors), name
    ), variables


def _in_order(model: Any, reader: Reader) -> list[int]:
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


def _data(law: Law, unknowns: Unknowns, equations: dict[int, Any], factors: Factors) -> Stated:
    base = equations.pop(ONE)
    unknowns = unknowns.defined_by(base, equations.values())
    if max(equations, default=ONE) <= law.size:
        zero = sparse.csr_array((base.n, base.n))
        nothing = base.like(*[zero] * (2 if unknowns.bounds is None else 1), np.zeros(base.n))
        return Affine(
            law, unknowns, base, tuple(equations.get(k + 1, nothing) for k in range(law.size))
        )
    f = Nonaffine(factors, base, equations)
    return Function(law, unknowns, f(law.median()), f)
