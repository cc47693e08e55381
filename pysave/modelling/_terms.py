"""For model files: Pyomo's own linear form of an expression, and the way back to an expression."""

import math
from typing import Any

from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from pysave.bridge._constants import Constants
from pysave.modelling._linear import Form


class TermReader:
    """An expression that is not linear, or has a name, is one column that is left unread."""

    def __init__(self) -> None:
        self.variables: dict[int, Any] = {}  # by column
        self._constants = Constants(())
        self._column_of: dict[int, int] = {}
        self._terms: dict[int, Any] = {}

    def form(self, node: Any) -> Form:
        if (number := self._constants.of(node)) is not None and not math.isnan(number):
            return {0: number} if number else {}
        linear = generate_standard_repn(node, quadratic=False)
        if not linear.is_linear() or (linear.linear_vars and node.is_named_expression_type()):
            return {self._column(node): 1.0}
        terms = zip(linear.linear_vars, linear.linear_coefs, strict=True)
        form = {self._column(variable): float(a) for variable, a in terms}
        return form | {0: float(linear.constant)} if linear.constant else form

    def bounds(self, variable: Any) -> tuple[Form | None, Form | None]:
        lower, upper = (None if end is None else self.form(end) for end in variable.bounds)
        return lower, upper

    def expression(self, form: Form) -> Any:
        """Return the form as a Pyomo expression, even if it is constant."""
        linear: list[Any] = [
            MonomialTermExpression((a, self.variables[column]))
            for column, a in form.items()
            if column in self.variables
        ]
        total = LinearExpression([*linear, form.get(0, 0.0)])
        for column, a in form.items():
            if column and column not in self.variables:
                total = a * self._terms[column] + total
        return total

    def _column(self, term: Any) -> int:
        if (column := self._column_of.get(id(term))) is None:
            column = self._column_of[id(term)] = len(self._column_of) + 1
            (self.variables if term.is_variable_type() else self._terms)[column] = term
        return column
