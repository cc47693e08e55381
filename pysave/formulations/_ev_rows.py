"""The affine rows of (2.3), which the three expected value formulations share.

With B = I they are the paper's:

    G = (Ā + I)x − b̄,  H = (Ā − I)x − b̄,  and (A(ωₛ) ± I)x − b(ωₛ) ≥ 0 for each scenario s.

Any other B needs a variable t for |x|. Then G = t + x and H = t − x, the mean equation
Āx − B̄t = b̄ links them, and the scenario rows gain the term (I − B(ωₛ))t.

Either way, no scenario's residual is negative and their mean is 0, so each one is 0.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from pysave.formulations._algebra import constraints, named, rows_of, values, variables
from pysave.linalg._matrices import Array, Matrix, add, identity, identity_multiple
from pysave.problem._equation import Equation, stack
from pysave.problem._instance import Instance

FLAT = 1e-4  # the relative slope at which a loss is stationary, since nothing polishes it


@dataclass(frozen=True)
class Rows:
    """Each Equation stands for Ax − Bt − b."""

    G: Equation
    H: Equation
    link: Equation  # no rows if B = I
    scenarios: Equation

    @classmethod
    def of(cls, instance: Instance) -> "Rows":
        mean, eye = instance.folded.mean.plain(), identity(instance.n)
        equations = [e.plain() for e in instance.scenarios()[0]]

        def sides(e: Equation) -> list[Equation]:
            B = sparse.csr_array(e.B) - eye
            return [Equation(add(e.A, sign * eye), B, e.b) for sign in (1, -1)]

        scenarios = stack([side for e in equations for side in sides(e)])
        if all(identity_multiple(e.B) == 1 for e in equations):
            G, H = sides(Equation(mean.A, eye, mean.b))
            return cls(G, H, mean.rows(np.arange(0)), scenarios)
        G, H = (Equation(sign * eye, -eye, np.zeros(instance.n)) for sign in (1, -1))
        return cls(G, H, mean, scenarios)


def add_rows(block: pyo.Block, rows: Rows, x: Sequence[Any]) -> tuple[list[Any], list[Any]]:
    """Add G, H and, if it is needed, t. Return the link rows and the scenario rows."""
    if rows.link.b.size:
        block.t = variables(np.abs(values(x)))
    t = list(block.t.values()) if rows.link.b.size else []
    G, H, link, scenarios = (rows_of(e, x, t) for e in (rows.G, rows.H, rows.link, rows.scenarios))
    block.G, block.H = named(G), named(H)
    return link, scenarios


def plus(block: pyo.Block, i: int, xi: Any) -> Any:
    """Return Gᵢ, which at a root is |xᵢ| + xᵢ."""
    return block.G[i]


def add_constraints(block: pyo.Block, instance: Instance, x: Sequence[Any]) -> None:
    """Add G and H, and the other rows as constraints."""
    link, scenarios = add_rows(block, Rows.of(instance), x)
    if link:
        block.link = constraints([row == 0 for row in link])
    if len(scenarios) > 2 * len(x):  # the rows of a single scenario would repeat G and H
        block.scenario = constraints([row >= 0 for row in scenarios])


def at_point(instance: Instance, x: Array, t: Array | None) -> list[Array]:
    """Return G, H, the link and the scenario rows, scaled as a solver gets them but in x's unit."""
    scaled = instance.normalised()
    rows, v = Rows.of(scaled), np.r_[x, np.abs(x) if t is None else t] / scaled.x_unit
    return [
        linearised(e, v)[1] * scaled.x_unit for e in (rows.G, rows.H, rows.link, rows.scenarios)
    ]


def linearised(rows: Equation, v: Array) -> tuple[Matrix, Array]:
    """Return the rows' matrix in v = (x, t), and their values."""
    M = sparse.hstack([sparse.csr_array(rows.A), -sparse.csr_array(rows.B)], format="csr")
    return M, M @ v - rows.b
