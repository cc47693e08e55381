"""The expected value formulation (2.4), with the Fischer–Burmeister function.

loss = ½‖H̃(x, y)‖²,  H̃ = (φ(G, H), scenario rows − y),  y ≥ 0,  φ(a, b) = √(a² + b² + 2μ) − a − b

Without μ, φ has no derivative at (0, 0), where every xᵢ = 0 lands. With it, φ = 0 means GH = μ,
which is the same smoothing as √(x² + μ).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pysave.formulations._algebra import named, smoothing, sum_of_squares, values, variables
from pysave.formulations._ev_rows import Rows, add_rows
from pysave.problem._instance import Instance


def ev(block: pyo.Block, instance: Instance, x: Sequence[Any], mu: float) -> None:
    rows = Rows.of(instance)
    link, scenarios = add_rows(block, rows, x)
    block.mu = smoothing(mu)
    start = np.maximum(rows.scenarios.residual(values(x)), 0)
    y = block.y = variables(start, within=pyo.NonNegativeReals)
    pairs = zip(block.G.values(), block.H.values(), strict=True)
    phi = [pyo.sqrt(G**2 + H**2 + 2 * block.mu) - G - H for G, H in pairs]
    block.residual = named([*phi, *(row - y[k] for k, row in enumerate(scenarios)), *link])
    block.loss = pyo.Expression(expr=0.5 * sum_of_squares(block.residual.values()))
