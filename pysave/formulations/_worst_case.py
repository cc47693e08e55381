"""The largest of Lₛ = ‖A(ωₛ)x − B(ωₛ)ψ(x, μ) − b(ωₛ)‖², over outcomes, corners or samples ωₛ.

loss = t,  t ≥ Lₛ
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from pysave.formulations._algebra import constraints, values
from pysave.formulations._formulation import Formulation, Trait
from pysave.formulations._squares import squared_residuals
from pysave.problem._instance import Instance
from pysave.problem._tail import Tail


def _fill(block: pyo.Block, instance: Instance, x: Sequence[Any], mu: float) -> None:
    tail = Tail.of(instance, level=1)
    L = squared_residuals(block, instance, tail, x, mu)
    t = block.threshold = pyo.Var(initialize=tail.value(values(x)))
    block.scenario = constraints([t >= Ls for Ls in L])
    block.loss = pyo.Expression(expr=t)


WORST_CASE = Formulation(
    "worst-case",
    _fill,
    Trait.SMOOTHED | Trait.TAIL,
    rows=("psi", "residual"),
    squares=("gram", "threshold"),
    level=1,
)
