"""A `Circuit` as Ipopt calls it: at one point, on fixed patterns, and with second derivatives.

With G the Jacobian of all the operations' arguments and S their second derivatives times their
adjoints, the Hessian is GᵀSG.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysave.bridge._circuit import Circuit
from pysave.bridge._jacobian import Pattern
from pysave.linalg._matrices import Array, Matrix, with_data


class Fault(NamedTuple):
    """An operation that is undefined at a point."""

    expression: int
    operation: str
    argument: float
    lacks: str
    variables: Array  # the positions of those on which the argument depends


class Tape:
    """The circuit's expressions as functions of its variables. The first one is the objective."""

    _values: Array | None

    def __init__(self, circuit: Circuit) -> None:
        self.n, self._layers, outputs = circuit.n, circuit.layers, circuit.outputs
        self._outputs, self._constraints, self._seeds = outputs, outputs[1:], outputs.T.tocsr()
        self._z = np.ones(outputs.shape[1])  # the variables, 1, the parameters, then the layers
        self._leaves = sparse.eye_array(self.n + 1 + circuit.parameters, self.n, format="csr")
        self._forget()
        sizes = np.cumsum([0, *(layer.owner.size for layer in self._layers)])
        partner = [layer.partner + at for layer, at in zip(self._layers, sizes, strict=False)]
        self._pairs = sparse.csr_array(
            (np.ones(sizes[-1]), np.concatenate([sizes[:0], *partner]), np.arange(sizes[-1] + 1)),
            shape=(sizes[-1], sizes[-1]),
        )
        self._linear = self._constraints[:, : self.n]
        self.is_linear = not self._constraints[:, self._leaves.shape[0] :].nnz  # the constraints
        G, jacobian = self._forward(None)
        self._dense = G.nnz > 0.1 * G.shape[0] * G.shape[1]
        self.jacobian_pattern = Pattern(jacobian)
        self.hessian_pattern = Pattern(self._sandwich(G, self._pairs), lower=True)

    def set_parameters(self, values: list[float]) -> None:
        self._z[self.n + 1 : self.n + 1 + len(values)] = values
        self._forget()

    def values(self, x: Array) -> Array:
        if self._values is None or not np.array_equal(x, self._z[: self.n]):
            self._forget()
            z = self._z
            z[: self.n] = x
            for layer in self._layers:
                self._arguments.append(layer.reads @ z[: layer.slots.start])
                layer.values(self._arguments[-1], z[layer.slots])
            self._values = self._outputs @ z
        return self._values

    def gradient(self, x: Array, weights: Array) -> Array:
        """Return the gradient of the weighted sum of the expressions."""
        return self._adjoints(x, weights)[: self.n]

    def jacobian(self, x: Array) -> Array:
        """Return the derivatives of all expressions but the first, at `jacobian_pattern`."""
        return self.jacobian_pattern.values(
            self._linear if self.is_linear else self._tangents(x)[1]
        )

    def hessian(self, x: Array, weights: Array) -> Array:
        """Return the Hessian of the weighted sum of the expressions, at `hessian_pattern`."""
        adjoints = self._adjoints(x, weights)
        curvature = [
            adjoints[layer.slots][layer.owner] * second
            for layer, (_, second) in zip(self._layers, self._derivatives(x), strict=True)
        ]
        S = with_data(self._pairs, np.concatenate([np.empty(0), *curvature]))
        return self.hessian_pattern.values(self._sandwich(self._tangents(x)[0], S))

    def fault(self, x: Array) -> Fault | None:
        """Return the innermost operation without a finite value, or else without a derivative."""
        local, G = self._derivatives(x), self._forward(None)[0]
        varies = np.diff(G.indptr) > 0
        for order, lacks in enumerate(("value", "derivative", "second derivative")):
            start = 0
            for layer, a, derivatives in zip(self._layers, self._arguments, local, strict=True):
                numbers = (self._z[layer.slots][layer.owner], *derivatives)[order]
                broken = ~np.isfinite(numbers) & (varies[start : start + a.size] | (order == 0))
                for k in np.flatnonzero(broken)[:1]:
                    own = layer.owner[k]
                    name = layer.name(own)
                    return Fault(layer.origins[own], name, a[k], lacks, G[[start + k]].indices)
                start += a.size
        return None

    def _forget(self) -> None:
        self._values = None
        self._arguments: list[Array] = []
        self._local: list[tuple[Array, Array]] | None = None
        self._jacobians: tuple[Matrix, Matrix] | None = None

    def _derivatives(self, x: Array) -> list[tuple[Array, Array]]:
        self.values(x)
        if self._local is None:
            pairs = zip(self._layers, self._arguments, strict=True)
            self._local = [layer.derivatives(a, self._z[layer.slots]) for layer, a in pairs]
        return self._local

    def _adjoints(self, x: Array, weights: Array) -> Array:
        adjoints = self._seeds @ weights
        for layer, (first, _) in zip(self._layers[::-1], self._derivatives(x)[::-1], strict=True):
            pushed = first * adjoints[layer.slots][layer.owner]
            adjoints[: layer.slots.start] += layer.transposed @ pushed
        return adjoints

    def _tangents(self, x: Array) -> tuple[Matrix, Matrix]:
        local = self._derivatives(x)
        if self._jacobians is None:
            self._jacobians = self._forward([first for first, _ in local])
        return self._jacobians

    def _forward(self, firsts: list[Array] | None) -> tuple[Matrix, Matrix]:
        """Return G and the constraints' Jacobian; without derivatives, just their patterns."""
        view = _ones if firsts is None else lambda M: M
        slots, blocks = self._leaves, []
        for k, layer in enumerate(self._layers):
            blocks.append(view(view(layer.reads) @ slots))
            if not self.is_linear or layer is not self._layers[-1]:
                first = np.ones(layer.owner.size) if firsts is None else firsts[k]
                own = with_data(layer.chain, first[layer.chain.data]) @ blocks[-1]
                slots = sparse.vstack([slots, own], format="csr")
        G = sparse.vstack(blocks, format="csr") if blocks else sparse.csr_array((0, self.n))
        if self.is_linear:
            return G, self._linear if firsts is not None else _ones(self._linear)
        return G, view(self._constraints) @ slots

    def _sandwich(self, G: Matrix, S: Matrix) -> Matrix:
        if self._dense:
            return G.toarray().T @ (S @ G).toarray()
        return G.T.tocsr() @ (S @ G)


def _ones(M: Matrix) -> Matrix:
    return with_data(M, np.ones(M.nnz))
