"""The larger and the smaller of two expressions. Python's own cannot compare variables."""

from numbers import Real
from typing import Any

from pyomo.core.expr import is_potentially_variable
from pyomo.core.expr import numeric_expr as nodes


def maximum(a: Any, b: Any) -> Any:
    """Return the larger of two Pyomo expressions, which Python's ``max`` cannot compare.

    Parameters
    ----------
    a, b : Pyomo expression or float
        The two to compare.

    Returns
    -------
    Pyomo expression
        (a + b + |a − b|)/2, or a number if both are numbers.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(initialize=3)
    >>> pyo.value(pysave.maximum(model.x, 5))
    5.0
    """
    return _extremum(a, b, largest=True)


def minimum(a: Any, b: Any) -> Any:
    """Return the smaller of two Pyomo expressions, which Python's ``min`` cannot compare.

    Parameters
    ----------
    a, b : Pyomo expression or float
        The two to compare.

    Returns
    -------
    Pyomo expression
        (a + b − |a − b|)/2, or a number if both are numbers.

    Examples
    --------
    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(initialize=3)
    >>> pyo.value(pysave.minimum(model.x, 5))
    3.0
    """
    return _extremum(a, b, largest=False)


def _extremum(a: Any, b: Any, *, largest: bool) -> Any:
    """Return (a + b ± |a − b|)/2, which any solver reads.

    Pyomo's operators would merge a and b into the sums. Here they stay whole, so that pysave finds
    them again and compares them instead.
    """
    if isinstance(b, Real):
        if isinstance(a, Real):
            return max(a, b) if largest else min(a, b)
        a, b = b, a
    a = float(a) if isinstance(a, Real) else a
    if not all(isinstance(e, float) or _is_scalar(e) for e in (a, b)):  # such as arrays
        return (a + b + abs(a - b)) / 2 if largest else (a + b - abs(a - b)) / 2
    total: Any
    division: Any
    if is_potentially_variable(a) or is_potentially_variable(b):
        total, division = nodes.SumExpression, nodes.DivisionExpression
    else:
        total, division = nodes.NPV_SumExpression, nodes.NPV_DivisionExpression
    negation = (
        nodes.NegationExpression if is_potentially_variable(b) else nodes.NPV_NegationExpression
    )
    kink = abs(total([a, negation((b,))]))
    return division((total([a, b, kink if largest else -kink]), 2))


def _is_scalar(e: Any) -> bool:
    return isinstance(e, nodes.NumericValue) and not e.is_indexed()
