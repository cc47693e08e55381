"""Theorem 2.1 on the mean data, with the scenario rows of (2.3).

loss = GᵀH,  G ≥ 0,  H ≥ 0,  scenario rows ≥ 0
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from pysave.formulations._algebra import constraints
from pysave.formulations._ev_rows import add_constraints
from pysave.problem._instance import Instance


def ev_bilinear(block: pyo.Block, instance: Instance, x: Sequence[Any], mu: float) -> None:
    add_constraints(block, instance, x)
    G, H = block.G, block.H
    block.G_sign = constraints([G[i] >= 0 for i in G])
    block.H_sign = constraints([H[i] >= 0 for i in H])
    block.loss = pyo.Expression(expr=pyo.quicksum(G[i] * H[i] for i in G))
