"""The interior-point method for a nonlinear MCP.

Each step is that of the linearised problem. It is halved until the residual F(z) − λ has fallen, or
is still as small beside the products sλ as it was at the start. The iterates stay strictly within
the bounds, so F need have no value on them. The path is safest for monotone problems, however
degenerate.

References
----------
S. J. Wright and D. Ralph, A superlinear infeasible-interior-point algorithm for monotone
complementarity problems, Mathematics of Operations Research 21, 1996.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from pysave.linalg._matrices import Array
from pysave.methods._equilibration import equilibrated
from pysave.methods._interior_point import CentralPath
from pysave.methods._josephy import Point
from pysave.problem._mcp import LCP
from pysave.problem._nonlinear import NCP

_MEMORY = 4  # iterates against whose residual a new one is held
_ARMIJO, _HALVINGS = 0.01, 25
_ABSORBED = 3  # the factor by which a multiplier may change to take up the curvature of its row
_FAR = 1e3  # times the usual product sλ: the cap on that of a row which pushes hard
_ROOM = 0.25  # of the way between two bounds: how far inside them the start is, at most


class NonlinearPath(CentralPath):
    """It works in the units of the first linearisation, and reports in the problem's own."""

    def __init__(
        self, problem: NCP, z: Array, finish: Callable[[Array], Iterator[Point | None]]
    ) -> None:
        self.ncp, self.finish, J = problem, finish, problem.matrix(z)
        q = problem.residual(z) - problem.jacobian(z).times(z)
        self.units = equilibrated(LCP(J, q, problem.lower, problem.upper), whole=True, at=z)
        super().__init__(self.units.problem)
        self.z = z / self.units.columns
        self.recent: deque[float] = deque(maxlen=_MEMORY)

    def start(self, width: float) -> bool:
        """Move inside the bounds by `width` times what the linearisation suggests."""
        lower, upper, given = self.problem.lower, self.problem.upper, self.z
        if super().start(width):
            width = float(self.s.min())
        for _ in range(_HALVINGS):
            margin = np.minimum(width, _ROOM * (upper - lower))
            self.z = np.clip(given, lower + margin, upper - margin)
            if np.isfinite(self._evaluated()).all():
                break
            width /= 2
        self.s, pushes = self._slacks(), np.maximum(self.signs * self.w[self.owners], 0)
        size = width * max(np.abs(self.w).mean(), width)
        self.lam = np.minimum(pushes, _FAR * size / self.s) + size / self.s
        self.recent.append(self._infeasibility())
        self.neighbourhood = (self.recent[0] + width * self.s.size**0.5) / (self.s @ self.lam)
        return bool(np.isfinite(self.recent[0]))

    def iterate(self) -> Point:
        return Point(self._own(self.z), self.w / self.units.rows)

    def polished(self, z: Array, active: Array) -> Iterator[Any]:
        return self.finish(self._own(z))

    def step(self) -> float:
        self.M = self.units.applied(self.ncp.matrix(self._own(self.z)))
        old, w, left = (self.z, self.s, self.lam), self.w, self.left
        if not (length := super().step()):
            return 0.0
        moves = [new - before for new, before in zip((self.z, self.s, self.lam), old, strict=True)]
        change, share = self.M.times(moves[0]), 1.0
        for _ in range(_HALVINGS):
            self.z, self.s, lam = (v + share * move for v, move in zip(old, moves, strict=True))
            curvature = (self._evaluated() - w - share * change)[self.owners]
            rules = (lam / self.s) * 2 > self._summed(lam / self.s)[self.owners]
            self.lam = np.clip(
                lam + rules * self.signs * curvature, lam / _ABSORBED, lam * _ABSORBED
            )
            falls = (1 - _ARMIJO * share * length) * max(self.recent)
            if (left_over := self._infeasibility()) <= max(
                falls, self.neighbourhood * (self.s @ self.lam)
            ):
                self.recent.append(left_over)
                self.left = left * (1 - share * length)
                return share * length
            share /= 2
        (self.z, self.s, self.lam), self.w = old, w
        return 0.0

    def _own(self, z: Array) -> Array:
        return np.clip(z * self.units.columns, self.ncp.lower, self.ncp.upper)

    def _evaluated(self) -> Array:
        self.w = self.units.rows * self.ncp.residual(self._own(self.z))
        return self.w

    def _infeasibility(self) -> float:
        r = (self.w - self._summed(self.signs * self.lam)) * self.moving
        return float(np.linalg.norm(r))
