"""The rows w = F(z, ω) of a nonlinear problem, as Pyomo expressions."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pysave._errors import InputError
from pysave._limits import enforce
from pysave.bridge._algebra import Algebra
from pysave.bridge._circuit import Circuit
from pysave.problem._instance import Instance
from pysave.problem._nonlinear import NCP


def has_algebra(instance: Instance) -> bool:
    return hasattr(instance.stated.base.F, "circuit")


def circuit_of(instance: Instance) -> Circuit:
    """Return the circuit of F, or refuse a problem for which no model can be written."""
    if not has_algebra(instance):
        raise InputError(
            "A problem from Problem.from_mcp is a Python function, which no Pyomo model can hold. "
            "Solve it with the solver 'auto' or 'newton', or state it in Pyomo for from_pyomo."
        )
    circuit: Circuit = instance.stated.base.F.circuit
    samples = len(instance.points or ()) if instance.stated.law.size else 1
    enforce(
        "TERMS",
        samples * (circuit.outputs.nnz + sum(layer.reads.nnz for layer in circuit.layers)),
        f"With rows for each of {samples:,} samples, the model's coefficients would number",
        "Use the solver 'newton', which needs no model, or use fewer",
    )
    return circuit


def algebra_on(block: pyo.Block, instance: Instance, absolute: Callable[..., Any] = abs) -> Algebra:
    """Return a writer of the rows, whose common subexpressions go to `block.shared`."""
    block.shared = pyo.Expression(pyo.NonNegativeIntegers)
    return Algebra(circuit_of(instance), lambda e: appended(block.shared, e), absolute)


def appended(component: pyo.Expression, expression: Any) -> Any:
    component[k := len(component)] = expression
    return component[k]


def rows_at(algebra: Algebra, problem: NCP, z: Sequence[Any]) -> list[Any]:
    """Return w. Of two stages it is the mean of the first rows, and then each scenario's others."""
    if (layout := problem.layout) is None:
        return algebra.rows(z, problem.omega[0])
    columns = layout.spread(np.arange(len(z))).astype(int).tolist()
    each = [algebra.rows([z[k] for k in c], w) for c, w in zip(columns, problem.omega, strict=True)]
    early, late = (part.tolist() for part in np.split(layout.row_order, [layout.first]))
    weighted = list(zip(layout.weights.tolist(), each, strict=True))
    rows = [pyo.quicksum(p * own[i] for p, own in weighted) for i in early]
    rows += [own[i] for own in each for i in late]
    return rows if layout.places is None else [rows[k] for k in layout.places.tolist()]
