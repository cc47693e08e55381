"""The conditional value at risk of Lₛ = ‖A(ωₛ)x − B(ωₛ)ψ(x, μ) − b(ωₛ)‖², at a level α.

loss = t + Σₛ pₛuₛ / (1 − α),  uₛ ≥ Lₛ − t,  uₛ ≥ 0

Its least value over the threshold t and the excess u is the mean of L over its worst 1 − α of the
probability (Rockafellar and Uryasev, Optimization of conditional value-at-risk, 2000).
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pysave.formulations._algebra import affine, constraints, values, variables
from pysave.formulations._formulation import Formulation, Trait
from pysave.formulations._squares import squared_residuals
from pysave.problem._instance import Instance
from pysave.problem._tail import Tail, value_at_risk

DEFAULT_LEVEL = 0.9


def _fill(level: float, block: pyo.Block, instance: Instance, x: Sequence[Any], mu: float) -> None:
    tail = Tail.of(instance, level)
    L, start = squared_residuals(block, instance, tail, x, mu), tail.losses(values(x))
    t = block.threshold = pyo.Var(initialize=value_at_risk(start, tail.p, level))
    u = block.excess = variables(np.maximum(start - t.value, 0), within=pyo.NonNegativeReals)
    block.scenario = constraints([u[s] >= Ls - t for s, Ls in enumerate(L)])
    (mean_excess,) = affine(np.zeros(1), (tail.p[None], list(u.values())))
    block.loss = pyo.Expression(expr=t + mean_excess / (1 - level))


def cvar(level: float) -> Formulation:
    return Formulation(
        "cvar",
        partial(_fill, level),
        Trait.SMOOTHED | Trait.TAIL,
        rows=("psi", "residual"),
        squares=("gram", "threshold", "excess"),
        level=level,
    )


CVAR = cvar(DEFAULT_LEVEL)
