"""The rows of a nonlinear model, as a function that keeps no hold on the model."""

from collections.abc import Callable, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pysave._display import few
from pysave.bridge._circuit import Circuit, Point
from pysave.bridge._jacobian import Jacobian
from pysave.linalg._blocks import Blocks
from pysave.linalg._matrices import Array, Matrix, with_data
from pysave.problem._nonlinear import Sized

_AT_ONCE = 2**17  # entries of a work array, which then stays in the processor's cache
_LISTED = 4  # variables in a message


@dataclass(frozen=True, eq=False)
class CircuitFunction:
    """F(z, ω), a `VectorFunction`.

    Attributes
    ----------
    circuit
        Its variables are the unknowns, its parameters are ω, and its outputs are the rows.
    names, owners
        The name of each unknown, and of the component behind each of the layers' `origins`.
    """

    circuit: Circuit
    names: Sequence[str]
    owners: Sequence[str]
    _last: list[Point] = field(default_factory=list, init=False, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.circuit, self.names, self.owners)  # without what is cached

    def values(self, Z: Array, omega: Array) -> Array:
        return self._each(lambda point: self.circuit.outputs @ point.slots, Z, omega)

    def jacobians(self, Z: Array, omega: Array) -> Blocks:
        J = self._in_unknowns
        return Blocks(self.circuit.n, J.rows, J.columns, self._each(J, Z, omega, J.width))

    def parameter_jacobians(self, Z: Array, omega: Array) -> Array:
        """Return the derivatives in ω, with the shape (scenarios, rows, components of ω)."""
        J, circuit = self._in_parameters, self.circuit
        slopes = np.zeros((len(Z), circuit.outputs.shape[0], circuit.parameters))
        slopes[:, J.rows, J.columns] = self._each(J, Z, omega, J.width)
        return slopes

    def sized(self, Z: Array, omega: Array) -> Sized:
        both = self._each(lambda point: self._sizes @ np.abs(point.slots), Z, omega)
        count = self.circuit.outputs.shape[0]
        return Sized(both[:, :count], both[:, count:])

    def fault(self, z: Array, omega: Array) -> str | None:
        circuit = self.circuit
        if (found := circuit.undefined(self._at(z[None], omega[None]))) is None:
            return None
        origin, operation, variables = found
        where = few([f"{self.names[k]} = {z[k]:.6g}" for k in variables], _LISTED)
        return f"{self.owners[origin]} has no value, since it takes {operation}" + (
            f" where {where}" if variables.size else ""
        )

    def moved(self, places: Array, signs: Array) -> "CircuitFunction":
        """Return the function whose row `places[k]` is `signs[k]` times row k of this one."""
        order, circuit = np.argsort(places), copy(self.circuit)
        circuit.outputs = sparse.csr_array(sparse.diags_array(signs) @ circuit.outputs)[order]
        return replace(self, circuit=circuit)

    @cached_property
    def _in_unknowns(self) -> Jacobian:
        return Jacobian(self.circuit, slice(0, self.circuit.n))

    @cached_property
    def _in_parameters(self) -> Jacobian:
        return Jacobian(self.circuit, self.circuit.parameter_slots)

    @cached_property
    def _sizes(self) -> Matrix:
        """From the sizes of the slots to those of the rows, and then of the rows' constants."""
        terms = abs(self.circuit.outputs)
        constant = ~self.circuit.depending_on(slice(0, self.circuit.n))
        constants = with_data(terms, terms.data * constant[terms.indices])
        both = sparse.vstack([terms, constants], format="csr")
        both.eliminate_zeros()
        return both

    def _each(self, f: Callable[[Point], Array], Z: Array, omega: Array, width: int = 0) -> Array:
        """Return f of the circuit's point, with a row for each scenario."""
        step = max(1, _AT_ONCE // max(width, self.circuit.outputs.shape[1]))
        if len(Z) <= step:
            return f(self._at(Z, omega)).T
        omega = np.broadcast_to(omega, (len(Z), self.circuit.parameters))
        parts = (slice(k, k + step) for k in range(0, len(Z), step))
        return np.concatenate([f(self.circuit.at(Z[part], omega[part])).T for part in parts])

    def _at(self, Z: Array, omega: Array) -> Point:
        """Evaluate the circuit, unless the last call did. A point is never changed."""
        circuit = self.circuit
        for point in self._last[:]:
            same = np.array_equal(point.slots[: circuit.n], Z.T)
            if same and np.array_equal(point.slots[circuit.parameter_slots], omega.T):
                return point
        self._last[:] = [point := circuit.at(Z, omega)]
        return point
