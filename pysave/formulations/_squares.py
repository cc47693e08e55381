"""The squared residual at each point of ω, which `cvar` and `worst-case` share.

Lₛ = ‖rₛ‖², or for affine data Lₛ = cₛᵀGcₛ with variables Gⱼₖ = rⱼ·rₖ. A point of ω then costs
(K + 1)(K + 2)/2 coefficients, whatever n is.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pysave._limits import enforce
from pysave.formulations._algebra import (
    affine,
    constraints,
    named,
    rows_of,
    smooth_abs,
    stated_rows,
    sum_of_squares,
    values,
    variables,
)
from pysave.problem._instance import Instance
from pysave.problem._tail import Tail


def squared_residuals(
    block: pyo.Block, instance: Instance, tail: Tail, x: Sequence[Any], mu: float
) -> list[Any]:
    """Add `psi`, `residual` and, for affine data, `gram`. Return each Lₛ."""
    psi, folded = smooth_abs(block, x, mu), instance.folded
    stated_rows(block, folded.mean.rows(folded.definitions), folded.defining, x, psi)
    block.residual = named(rows_of(tail.rows, x, psi))
    rows, count = list(block.residual.values()), len(x) - folded.defining
    r = [rows[start : start + count] for start in range(0, len(rows), count)]
    if tail.mix is None:
        return [sum_of_squares(vector) for vector in r]
    j, k = np.triu_indices(len(r))
    enforce(
        "TERMS",
        j.size * (tail.p.size + count),
        f"With {tail.p.size:,} points of ω, the model's coefficients would number",
        "Use fewer samples",
    )
    start = tail.rows.residual(values(x)).reshape(len(r), count)
    block.gram = variables((start @ start.T)[j, k])
    G = list(block.gram.values())
    products = (
        pyo.quicksum(a * b for a, b in zip(r[first], r[second], strict=True))
        for first, second in zip(j, k, strict=True)
    )
    block.product = constraints([entry == e for entry, e in zip(G, products, strict=True)])
    return affine(0 * tail.p, (tail.mix[:, j] * tail.mix[:, k] * np.where(j == k, 1, 2), G))
