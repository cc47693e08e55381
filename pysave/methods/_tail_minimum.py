"""The least CVaR, or worst case, of the squared residual, on dense arrays in units near 1.

With x = v⁺ − v⁻ and |x| = v⁺ + v⁻, each Lₛ is a convex quadratic in v ≥ 0. So the program

    minimise t + Σₛ cₛuₛ  subject to  Lₛ(v) ≤ t + uₛ,  u ≥ 0,  v ≥ 0,    cₛ = pₛ / (1 − level),

is convex. It is exact if only one of each pair v⁺ᵢ, v⁻ᵢ is kept, which is an orthant of x, and else
a relaxation. Any cₛ > 1 gives the worst case. A primal-dual interior-point method solves it, with u
eliminated, so that a step factors one matrix of the order of v.

The loss is the largest Σₛ λₛLₛ over 0 ≤ λ ≤ c with Σλ = 1. So for any such λ, a nonnegative least
squares problem bounds it from below, however well the interior-point method has converged.
"""

import time
from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from pysave.linalg._matrices import Array, dense, triangle
from pysave.problem._instance import Instance
from pysave.problem._tail import Tail

_MOST_UNKNOWNS, _MOST_ENTRIES = 500, 2e7  # beyond these, dense steps are too slow or too large
_STEPS = 60  # of the interior-point method, which as a rule needs 15
_GAP = 1e-12  # the relative duality gap at which it stops
_TO_BOUNDARY = 0.99  # of the longest step that keeps every variable positive
_RIDGE = 1e-14  # of the diagonal, since a relaxation's matrix may be singular
_ON_KINK = 1e-6  # of the largest entry: how near to 0 an interior point leaves an xᵢ
_BETTER = 1 - 1e-7  # a value above this share of another is no better than that one
_WORK, _STEP_WORK = 6e7, 3e5  # rough flops for one step of each program; the overhead of a step
_NODE = 0.01  # what a bound by least squares costs, in programs
_FEWEST_PROGRAMS = 6  # that even a large problem gets


def fits(instance: Instance, level: float) -> bool:
    """Return whether the problem is small enough for `TailSearch`."""
    rows = Tail.of(instance, level).rows
    return rows.n <= _MOST_UNKNOWNS and 2 * rows.n * rows.b.size <= _MOST_ENTRIES


class TailSearch:
    """The best x so far, and the ways to better it, which share a budget of convex programs.

    A set of columns is a Boolean array of shape (2, n), which says which of v⁺ and v⁻ are kept.
    """

    def __init__(
        self, instance: Instance, level: float, x: Array, deadline: float, effort: float = 1.0
    ) -> None:
        scaled = instance.normalised()
        self.instance, self.unit, self.deadline = instance, scaled.x_unit, deadline
        self.exact, self.loss_unit = Tail.of(instance, level), (scaled.row_unit * self.unit) ** 2
        tail, folded = Tail.of(scaled, level), scaled.folded
        self.mix = tail.mix
        self.caps = np.minimum(tail.p / (1 - level), 2) if level < 1 else np.full(tail.p.size, 2.0)
        # The rows that only define join every point's residual, with the fold's firm weights.
        firm = folded.system.rows(folded.definitions)
        W, F = (np.c_[dense(rows.split()), -rows.b] for rows in (tail.rows, firm))
        self.W, self.firm = W.reshape(tail.vectors, -1, W.shape[1]), F
        self.x, self.value = x, self.exact.value(x)
        self.rows = self._weighted(tail.p)  # of the bound that is tight at x, once it is a minimum
        self.history = [self.value]
        self.tried: set[bytes] = set()
        work = _STEP_WORK + W.size * x.size + tail.p.size * x.size**2
        self.left = effort * max(_WORK / work, _FEWEST_PROGRAMS)

    @property
    def is_over(self) -> bool:
        return self.left <= 0 or time.perf_counter() > self.deadline

    def visit(self, x: Array) -> None:
        """Minimise over the orthant of x, unless that was done or cannot help."""
        columns = np.array([x >= 0, x < 0])
        if columns.tobytes() not in self.tried and self._may_improve(self.rows, columns):
            self.tried.add(columns.tobytes())
            self._minimise(columns)

    def flip(self) -> None:
        """Change one sign at a time, the most promising first, while that lowers the loss."""
        before = np.inf
        while self.value < _BETTER * before and not self.is_over:
            before, signs = self.value, np.where(self.x < 0, -1, 1)
            flips = signs * (1 - 2 * np.eye(signs.size))
            bounds = [self._bound(self.rows, np.array([s > 0, s < 0]))[1] for s in flips]
            for k in np.argsort(bounds):
                if self.value < _BETTER * before or self.is_over:
                    break
                self.visit(flips[k])

    def at_x(self) -> Array:
        """Return the columns of every orthant that holds x."""
        near = _ON_KINK * max(np.abs(self.x).max(), self.unit)
        return np.array([self.x >= -near, self.x <= near])

    def branch(self, columns: Array) -> bool:
        """Branch and bound on the signs that are open. Return whether none can hold a better x."""
        stack, closed = [columns], True
        while stack and not self.is_over:
            self.left -= _NODE
            v, bound = self._bound(self.rows, columns := stack.pop())
            if not bound < _BETTER * self.value:
                continue
            if not (undecided := columns.all(axis=0)).any():
                # A bound that stays low means that the method has not converged on this orthant.
                closed &= not self._may_improve(self._minimise(columns), columns)
                continue
            k = np.where(undecided, v.min(axis=0), -1).argmax()
            for side in np.argsort(-v[:, k]):
                stack.append(child := columns.copy())
                child[side, k] = False
        return closed and not stack

    def _may_improve(self, rows: Array, columns: Array) -> bool:
        return self._bound(rows, columns)[1] < _BETTER * self.value

    def _bound(self, rows: Array, columns: Array) -> tuple[Array, float]:
        """Return the v that minimises ‖rows·(v, 1)‖², and that minimum."""
        v = np.zeros(columns.shape)
        try:
            v[columns], norm = optimize.nnls(rows[:, :-1][:, columns.ravel()], -rows[:, -1])
        except (RuntimeError, ValueError):  # it ran out of steps, or the numbers overflowed
            return v, 0.0
        return v, float(norm**2 * self.loss_unit)

    def _weighted(self, weights: Array) -> Array:
        """Return a triangle R with ‖R(v, 1)‖² = Σₛ weightsₛ Lₛ(v)."""
        return triangle(np.vstack([_weighted_rows(self.W, self.mix, weights), self.firm]))

    def _minimise(self, columns: Array) -> Array:
        """Minimise over an orthant, and keep its x if better. Return the rows of its bound."""
        self.left -= 1
        kept, v = np.r_[columns.ravel(), True], np.zeros(columns.shape)
        v[columns], weights = _interior_point(
            self.W[..., kept], self.mix, self.firm[:, kept], self.caps, self.deadline
        )
        weights = np.minimum(weights, self.caps)
        rows, x = self._weighted(weights / max(weights.sum(), 1)), (v[0] - v[1]) * self.unit
        snapped = np.where(np.abs(x) < _ON_KINK * max(np.abs(x).max(), self.unit), 0.0, x)
        for point, allowance in ((x, 1), (snapped, 1 + 100 * _GAP)):
            point = self.instance.data.unknowns.completed(point)
            if (value := self.exact.value(point)) <= allowance * self.value:
                self.x, self.value, self.rows = point, value, rows
        self.history.append(self.value)
        return rows


def _weighted_rows(W: Array, mix: Array | None, weights: Array) -> Array:
    root = np.sqrt(weights)[:, None]
    rows = root[..., None] * W if mix is None else np.tensordot(triangle(root * mix), W, 1)
    return rows.reshape(-1, W.shape[2])


def _gradients(W: Array, mix: Array | None, firm: Array, v: Array) -> tuple[Array, Array]:
    """Return each Lₛ and its gradient."""
    R, f = W @ (point := np.r_[v, 1]), firm @ point
    if mix is None:
        halves = (R[:, None] @ W)[:, 0]
    else:
        pairs = np.einsum("si,sj->sij", mix, mix).reshape(len(mix), -1)
        halves, R = pairs @ (R @ W).reshape(pairs.shape[1], -1), mix @ R
    return np.einsum("si,si->s", R, R) + f @ f, 2 * (halves + f @ firm)[:, :-1]


def _interior_point(
    W: Array, mix: Array | None, firm: Array, caps: Array, deadline: float
) -> tuple[Array, Array]:
    """Return v and λ by Mehrotra's predictor-corrector method.

    The primal variables are v, u and the slack of each row, and their multipliers z, c − λ and λ.
    """
    n, count = W.shape[2] - 1, caps.size
    t = float(_gradients(W, mix, 0 * firm, np.ones(n))[0].max()) or 1.0
    weights = caps / max(caps.sum(), 2)
    dual = np.r_[np.full(n, t / n), caps - weights, weights]
    primal = np.r_[np.ones(n), np.full(2 * count, t)]
    for _ in range(_STEPS):
        gap = primal @ dual
        if gap <= _GAP * max(abs(t), _GAP) or time.perf_counter() > deadline:
            break
        try:
            step = _newton_step(W, mix, firm, t, primal, dual)
        except (linalg.LinAlgError, ValueError):
            break
        dp, dd, _dt = step(-primal * dual)
        length = _longest(primal, dp, dual, dd)
        centring = ((primal + length * dp) @ (dual + length * dd) / gap) ** 3
        dp, dd, dt = step(centring * gap / primal.size - primal * dual - length * dp * dd)
        if not np.isfinite(dt):
            break
        length = _TO_BOUNDARY * _longest(primal, dp, dual, dd)
        primal, dual, t = primal + length * dp, dual + length * dd, t + length * dt
    return primal[:n], dual[-count:]


def _newton_step(
    W: Array, mix: Array | None, firm: Array, t: float, primal: Array, dual: Array
) -> Callable[[Array], tuple[Array, Array, float]]:
    """Factor the KKT system. Return the step as a function of the change in primal × dual."""
    n = W.shape[2] - 1
    parts = slice(n), slice(n, (n + primal.size) // 2), slice((n + primal.size) // 2, None)
    (v, u, slack), (z, room, weights) = ([each[part] for part in parts] for each in (primal, dual))
    L, gradients = _gradients(W, mix, firm, v)
    J, D = np.c_[gradients, -np.ones(L.size)], 1 / (u / room + slack / weights)
    rows = np.vstack([_weighted_rows(W, mix, weights), firm])[:, :-1]
    matrix = J.T @ (D[:, None] * J)
    matrix[:n, :n] += 2 * rows.T @ rows + np.diag(z / v)
    factor = linalg.cho_factor(matrix + _RIDGE * np.diag(matrix.diagonal()))

    def step(change: Array) -> tuple[Array, Array, float]:
        of_v, of_u, of_slack = (change[part] for part in parts)
        excess = L - t - u + slack - of_u / room + of_slack / weights
        side = np.r_[z + of_v / v, -1] - (weights + D * excess) @ J
        move = linalg.cho_solve(factor, side, check_finite=False)
        dv, dw = move[:n], D * (J @ move + excess)
        dp = np.concatenate([dv, (of_u + u * dw) / room, (of_slack - slack * dw) / weights])
        return dp, np.concatenate([(of_v - z * dv) / v, -dw, dw]), move[n]

    return step


def _longest(primal: Array, dp: Array, dual: Array, dd: Array) -> float:
    return float(1 / max(1, (-dp / primal).max(), (-dd / dual).max()))
