"""The directional derivatives of a `Circuit` at one point, which may lie on its kinks.

They are linear in v = (dx, dω, p), where each kink that the point lies on has one p = max(a·v, 0):
|a| = a + 2·max(−a, 0), max(a, b) = a + max(b − a, 0), and min(a, b) = a − max(a − b, 0).
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysave.bridge._circuit import Circuit
from pysave.linalg._matrices import Array, Matrix

_KINKS = {"abs": (-1, 2), "max": (-1, 1), "min": (1, -1)}  # the sign of a in p, and p's weight
_CANCELLED = 1e-10  # of its terms: a smaller sum is the rounding of 0


class Tangent(NamedTuple):
    """Matrices with a column for each entry of v. Where an operation jumps, its slope is NaN."""

    outputs: Matrix
    kinks: Matrix  # each kink's a, which reads only earlier kinks

    @classmethod
    def of(cls, circuit: Circuit, x: Array, omega: Array, tol: float) -> "Tangent":
        """An argument lies on a kink if it misses it by at most `tol` of its terms."""
        point, n = circuit.at(x[None], omega[None]), circuit.n
        values, leaves = point.slots[:, 0], circuit.parameter_slots.stop
        T = sparse.eye_array(leaves, format="csr")[:, np.delete(np.arange(leaves), n)]
        kinks = T[:0]
        for layer, arguments in zip(circuit.layers, point.arguments, strict=True):
            a, f, count = arguments[:, 0], values[layer.slots], layer.exponents.size
            places = np.arange(a.size)
            signs = np.where(places < count, 1.0, -1.0)
            gaps = sparse.csr_array((signs, (layer.owner, places)))  # a, or a − b
            sizes = abs(gaps) @ (abs(layer.reads) @ np.abs(values[: layer.slots.start]))
            near = (np.abs(gaps @ a) <= tol * sizes) & np.isfinite(sizes)
            slopes, (turn, weight) = layer.slopes(a, f), np.zeros((2, count))
            for name, where in layer.groups:
                on = where.start + np.flatnonzero(near[where])
                if name in _KINKS:
                    slopes[np.isin(layer.owner, on)] = 0
                    slopes[on], (turn[on], weight[on]) = 1, _KINKS[name]
                elif name in ("<", "<=", "=="):
                    slopes[np.isin(layer.owner, on)] = np.nan
                elif name in ("floor", "ceil"):
                    whole = np.abs(a[where] - np.rint(a[where])) <= tol * sizes[where]
                    slopes[where] = np.where(whole, np.nan, 0)
                elif name in ("then", "else"):
                    slopes[where] = 1  # which passes on the NaN of a test that jumps
            chain = sparse.csr_array((slopes, (layer.owner, places)))
            chain.eliminate_zeros()
            read, on = layer.reads @ T, np.flatnonzero(weight)
            own = sparse.diags_array(weight, format="csr")[:, on]
            kinks = sparse.vstack([kinks, (sparse.diags_array(turn) @ gaps).tocsr()[on] @ read])
            T = sparse.block_array([[T, None], [chain @ read, own]], format="csr")
            kinks = sparse.csr_array(kinks)
            kinks.resize(kinks.shape[0], T.shape[1])
        return cls(circuit.outputs @ T, kinks)

    def along(self, directions: Array) -> Array:
        """Return the outputs' derivatives along each column (dx, dω)."""
        V = np.pad(directions, ((0, self.kinks.shape[0]), (0, 0)))
        p = V[len(directions) :]
        for _ in p:
            if np.array_equal(new := np.maximum(_sums(self.kinks, V), 0), p, equal_nan=True):
                break
            p[:] = new
        return _sums(self.outputs, V)


def _sums(M: Matrix, V: Array) -> Array:
    """Return MV, in which a slope that is not finite counts only if its variable moves."""
    finite, broken = M.copy(), M.copy()
    broken.data = 1.0 * ~np.isfinite(M.data)
    finite.data[broken.data > 0] = 0
    sums = finite @ V
    sums[np.abs(sums) <= _CANCELLED * (abs(finite) @ np.abs(V))] = 0
    return np.where(broken @ np.abs(V) > 0, np.nan, sums)
