"""Expressions as affine rows and the elementary operations between them.

Every value has a slot: the constant 1, a variable, a parameter, or an operation. An operation
reads one row (two if it is binary), and a row is a linear combination of slots and of other rows.
The first rows are the expressions themselves. Some slots and rows may go unused.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from pysave.bridge._functions import CODES, FIRST_BINARY
from pysave.bridge._substitution import substituted
from pysave.linalg._matrices import Array, Matrix

ONE = 0  # the slot of the constant
_LINKS = 61  # rows between two cuts of a chain; a prime, so that few strides of an index miss them
_SAVING = 4  # the factor of entries that a cut must save, to pay for its further layer


class Table:
    """Columns of numbers, which grow by a line or by arrays."""

    def __init__(self, *dtypes: type) -> None:
        self._dtypes = dtypes
        self._lines: list[float] = []
        self._parts: list[Sequence[Array]] = []
        self.add = self._lines.extend

    def add_arrays(self, *columns: Any) -> None:
        self._parts.append(np.broadcast_arrays(*columns))

    def columns(self) -> list[Array]:
        lines = np.array(self._lines, dtype=float).reshape(-1, len(self._dtypes)).T
        pieces = zip(self._dtypes, lines, *self._parts, strict=True)
        return [np.concatenate(parts, dtype=dtype, casting="unsafe") for dtype, *parts in pieces]


class Graph:
    """What the walk over a model fills. It is given the ids of the Params that get a slot.

    Attributes
    ----------
    places
        By a node's id: its slot, or ~row for one that a row states.
    entries
        Row, place and weight.
    operations
        Slot, code, first row, exponent, and the number of an expression in which it stands.
    used
        How many of the `variables` matter. The others stand only in terms with a zero factor.
    """

    def __init__(self, outputs: int, parameters: Sequence[int]) -> None:
        self.parameters = len(parameters)
        self.variables: list[Any] = []
        self.variable_slots: list[int] = []
        self.used = 0
        self.outputs = self.rows = outputs
        self.slots = 1 + len(parameters)
        self.places = {key: slot for slot, key in enumerate(parameters, 1)}
        self.entries = Table(np.int32, np.int32, float)
        self.operations = Table(np.int32, np.int32, np.int32, float, np.int32)

    def new_slots(self, count: int = 1) -> int:
        self.slots += count
        return self.slots - count

    def new_rows(self, count: int = 1) -> int:
        self.rows += count
        return self.rows - count

    def add_variables(self, variables: list[Any], slots: list[int]) -> None:
        self.variables += variables
        self.variable_slots += slots

    def cut_chains(self) -> None:
        """Pass some of the shared rows through an operation that changes nothing.

        Otherwise n running totals, each resolved into its variables, would have n²/2 entries.
        """
        row, place, weight = self.entries.columns()
        self._cut(row, place, weight, (place < 0) & (~place % _LINKS == 0))

    def cut_shared(self) -> None:
        """Do the same where many operations read one long row, so that it is summed once."""
        _, code, first, _, _ = self.operations.columns()
        if not first.size:
            return
        row, place, weight = self.entries.columns()
        is_argument = np.zeros(self.rows, dtype=bool)
        is_argument[first] = is_argument[first + (code >= FIRST_BINARY)] = True
        through = (place < 0) & is_argument[row]
        lengths, readers = (np.bincount(at, minlength=self.rows) for at in (row, ~place[through]))
        through[through] = (lengths * readers > _SAVING * (lengths + readers))[~place[through]]
        self._cut(row, place, weight, through)

    def _cut(self, row: Array, place: Array, weight: Array, through: Array) -> None:
        cut, which = np.unique(place[through], return_inverse=True)
        slots = self.new_slots(cut.size) + np.arange(cut.size)
        rows = self.new_rows(cut.size) + np.arange(cut.size)
        place[through] = slots[which]
        self.entries = Table(np.int32, np.int32, float)
        self.entries.add_arrays(row, place, weight)
        self.entries.add_arrays(rows, cut, 1.0)
        self.operations.add_arrays(slots, CODES["power"], rows, 1.0, 0)

    def detach(self) -> None:
        """Let go of the model. What is left is enough for a `Circuit`."""
        self.variables, self.places = [], {}

    def matrix(self) -> Matrix:
        """Return rows x slots, with every reference to a row resolved."""
        row, place, weight = self.entries.columns()
        place[place < 0] = self.slots + ~place[place < 0]
        matrix = sparse.csr_array((weight, (row, place)), (self.rows, self.slots + self.rows))
        matrix.eliminate_zeros()
        _, code, first, _, _ = self.operations.columns()
        read = np.r_[: self.outputs, first, first[code >= FIRST_BINARY] + 1]
        return substituted(matrix, self.slots, read)
