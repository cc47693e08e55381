"""The verdict on one z for all the samples of a nonlinear problem, by its natural residual.

    f(z) = Σₛ pₛ ‖z − clip(z − F(z, ωₛ), lower, upper)‖²

z is solved if it passes the shared test at every sample. It is a local minimum if it is stationary
within the bounds, and none of some small moves lowers f. At a kink of F, stationary means that 0 is
in the convex hull of the gradients around z. Nothing here proves a global minimum.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from pysave.checks._limits import broken_limit
from pysave.checks._nonlinear import judge_nonlinear
from pysave.checks._outcome import Outcome, Status, Stop, Verdict
from pysave.checks._roots import as_root, is_root
from pysave.checks._verdict import stopped
from pysave.checks._wording import Words
from pysave.linalg._matrices import Array, Matrix, reciprocal
from pysave.problem._instance import Instance
from pysave.problem._mcp import natural_residual
from pysave.problem._nonlinear import NCP, Layout

_COSINE = 1e-5  # between the residual and a column of its Jacobian, below which z is stationary
_AT_KINK, _MOVE = 1e-6, 1e-3  # of each unknown's size: where gradients, and values, are probed
_PROBES = 12  # directions of each kind, each in both senses
_GAIN = 1e-9  # of f: a smaller decrease is no improvement
_ROUGH = 1e-4  # the tolerance of a point that another solver may fairly call a solution


@dataclass(frozen=True, eq=False)
class NaturalLoss:
    """f as a sum of squares. `box` is the bounds, narrowed by those that belong to no pair."""

    problem: NCP
    omega: Array | None  # None for a problem without randomness
    weights: Array
    box: Array

    @classmethod
    def of(cls, instance: Instance) -> "NaturalLoss":
        problem, limits = instance.stated.base, instance.stated.unknowns.limits
        box = np.array([problem.lower, problem.upper])
        box = box if limits is None else np.clip(limits, *box)
        if instance.points is None or not instance.stated.law.size:
            return cls(problem, None, np.ones(1), box)
        listed = instance.points.listed()
        kept = listed.weights > 0
        return cls(problem, listed.values[kept], listed.weights[kept] / listed.weights.sum(), box)

    def first(self, count: int) -> "NaturalLoss":
        """Return the loss on the first samples."""
        if self.omega is None or count >= self.weights.size:
            return self
        weights = self.weights[:count]
        return replace(self, omega=self.omega[:count], weights=weights / weights.sum())

    @cached_property
    def _stacked(self) -> NCP:
        """All the samples as one problem, in which each has its own copy of z."""
        if self.omega is None:
            return self.problem
        order, lower, upper = np.arange(self.problem.n), self.problem.lower, self.problem.upper
        layout = Layout(self.weights, 0, order, order, np.arange(order.size * self.weights.size))
        return NCP(self.problem.F, self.omega, self._tiled(lower), self._tiled(upper), layout)

    def _tiled(self, z: Array) -> Array:
        return np.tile(z, self.weights.size)

    def residual(self, z: Array) -> Array:
        Z = self._tiled(z)
        w = self._stacked.residual(Z)
        r = np.where(np.isfinite(w), natural_residual(self._stacked, Z, w), np.nan)
        return np.repeat(np.sqrt(self.weights), z.size) * r

    def jacobian(self, z: Array) -> Matrix:
        Z, n = self._tiled(z), z.size
        w, J = self._stacked.residual(Z), sparse.coo_array(self._stacked.matrix(Z))
        inner = natural_residual(self._stacked, Z, w) == w
        outer, kept = np.flatnonzero(~inner), inner[J.row]
        rows, columns = np.r_[J.row[kept], outer], np.r_[J.col[kept], outer] % n
        data = np.r_[J.data[kept], np.ones(outer.size)] * np.sqrt(self.weights)[rows // n]
        return sparse.csr_array((data, (rows, columns)), shape=(Z.size, n))

    def value(self, z: Array) -> float:
        """Return f, or infinity where F has no value."""
        r = self.residual(z)
        return float(np.nan_to_num(r @ r, nan=np.inf, posinf=np.inf))

    def snapped(self, z: Array, tol: float) -> Array:
        """Return z with each unknown on a bound that is within tol, unless a row pulls it away."""
        W = self._stacked.residual(self._tiled(z)).reshape(-1, z.size)
        reach, (lower, upper) = tol * (np.abs(z).max() or 1.0), self.box
        z = np.where((z - lower <= reach) & (W.min(axis=0) >= -reach), lower, z)
        return np.where((upper - z <= reach) & (W.max(axis=0) <= reach), upper, z)

    def root(self, z: Array, tol: float) -> Array | None:
        """Return the root of every sample that z is, once it is on the bounds that it is near."""
        one = self.first(1)._stacked
        for point in (z, self.snapped(z, tol)):
            root = as_root(one, np.clip(point, *self.box), tol)
            if root is None or (root != np.clip(root, *self.box)).any():
                continue
            if one is self._stacked or is_root(self._stacked, self._tiled(root), tol):
                return root
        return None

    def fault(self, z: Array) -> str | None:
        return self._stacked.fault(self._tiled(z))

    def is_stationary(self, z: Array) -> bool:
        r, J, (lower, upper) = self.residual(z), self.jacobian(z), self.box
        length = np.linalg.norm(r)
        columns = np.sqrt(J.multiply(J).sum(axis=0))
        scale = np.where(columns > 0, reciprocal(columns * length), 0.0)
        low, high = (gap * columns <= _COSINE * length for gap in (z - lower, upper - z))
        g = scale * (J.T @ r)
        if (np.abs(np.where(np.where(g > 0, low, high), 0.0, g)) <= _COSINE).all():
            return True
        if z.size > _PROBES**2:
            return False
        near = self._around(z, _AT_KINK)
        G = np.nan_to_num([g, *(scale * (self.jacobian(y).T @ self.residual(y)) for y in near)]).T
        normals = np.c_[-np.eye(z.size)[:, low], np.eye(z.size)[:, high]]
        A = np.vstack([np.c_[G, normals], np.r_[np.ones(G.shape[1]), np.zeros(normals.shape[1])]])
        return bool(optimize.nnls(A, np.r_[np.zeros(z.size), 1.0])[1] <= _COSINE)

    def better_near(self, z: Array) -> Array | None:
        """Return a point near z that has a lower f, if one of the probes does."""
        enough = (1 - _GAIN) * self.value(z)
        return next((y for y in self._around(z, _MOVE) if self.value(y) < enough), None)

    def _around(self, z: Array, radius: float) -> Array:
        """Return points beside z, along some of the axes and in some fixed random directions."""
        count, largest = min(z.size, _PROBES), np.abs(z).max() or 1.0
        D = np.r_[np.eye(count, z.size), np.random.default_rng(0).standard_normal((count, z.size))]
        sizes = np.where(np.abs(z) > _MOVE * largest, np.abs(z), largest)
        return np.clip(z + radius * sizes * np.r_[D, -D], *self.box)


def judge_root(instance: Instance, z: Array, tol: float) -> Verdict:
    """Say only whether the whole z is a solution."""
    scope = " at every sample of ω" if instance.is_sampled else " for every ω"
    scope = scope if instance.stated.law.size else ""
    if (root := NaturalLoss.of(instance).root(z, tol)) is None:
        return Verdict(Status.FAILED, f"z does not solve the problem{scope}.", z=z)
    return Verdict(Status.SOLVED, f"z solves the problem{scope}.", z=root)


def judge_point(
    instance: Instance, z: Array, outcome: Outcome, tol: float, *, minimises: bool
) -> Verdict:
    """Judge the whole z as a solution, and if it `minimises` f, else as a minimum."""
    f, unknowns, stop = NaturalLoss.of(instance), instance.stated.unknowns, outcome.stop
    z = np.clip(z, f.problem.lower, f.problem.upper)
    if (plain := judge_root(instance, z, tol)).status is Status.SOLVED:
        return plain
    said = f"The solver failed: {outcome.message.rstrip('.')}. " * bool(
        outcome.message and stop is not Stop.CONVERGED and not stop.is_early
    )
    if not minimises:
        verdict = judge_nonlinear(unknowns, f.problem, z, stop, tol)
        if stop is Stop.CONVERGED and outcome.z is None and f.root(z, _ROUGH) is not None:
            message = (
                f"z is near a solution, but is none to tol={tol:g}. To refine it, give it to the "
                "solver 'newton' as x0."
            )
            return Verdict(Status.APPROXIMATE, message, z=z)
        return replace(verdict, message=said + verdict.message)
    if stop.is_early:
        return Verdict(*stopped(stop, Words.of(instance.stated)), z=z)
    if (fault := f.fault(z)) is not None:
        where = "" if f.omega is None else " at one of the samples of ω"
        return Verdict(Status.FAILED, f"{said}{fault}{where}. Start elsewhere, with x0.", z=z)
    if np.abs(z - np.clip(z, *f.box)).max() > tol * np.abs(z).max():
        return Verdict(Status.FAILED, said + broken_limit(unknowns, z), z=z)
    if outcome.found and not unknowns.auxiliary and f.is_stationary(z) and f.better_near(z) is None:
        message = (
            f"{plain.message} Its mean squared natural residual is stationary, and no small "
            "move that was tried improves it. It is not proved to be the best."
        )
        each = " To solve each ω on its own, use solve_scenarios." * (f.omega is not None)
        return Verdict(Status.LOCAL_MINIMUM, message + each, z=z)
    if said:
        return Verdict(Status.FAILED, said.strip(), z=z)
    message = f"{plain.message} Nor is it a checked minimum of the loss. Try another x0."
    return Verdict(Status.APPROXIMATE, message, z=z)
