"""The rows of a system as matrices, one set for each function of ω that multiplies them."""

import math
from itertools import chain, compress
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave._limits import enforce
from pysave.bridge._graph import ONE
from pysave.linalg._matrices import Array
from pysave.modelling._linear import FACTOR
from pysave.modelling._sides import Sides
from pysave.modelling._system import Row, System
from pysave.problem._equation import Equation
from pysave.problem._mcp import LCP
from pysave.problem._names import Names
from pysave.problem._to_equation import ToEquation
from pysave.problem._unknowns import Unknowns, checked_bounds


def matrices_of(
    system: System, columns: list[int], names: list[str]
) -> tuple[Unknowns, dict[int, Any]]:
    """Return the unknowns, and for each factor the rows that it multiplies."""
    unknowns, entries, paired = stated(system, columns, names)
    n, free = unknowns.size, unknowns.unpaired
    assert free is not None
    partners, signs = twins_of(entries, paired, free, n)
    partners[partners < 0] = np.setdiff1d(free, partners)
    entries = entries.moved(np.r_[paired, partners], np.r_[np.ones(paired.size), signs])
    return unknowns, entries.equations(n, unknowns.bounds)


def stated(
    system: System, columns: list[int], names: list[str]
) -> tuple[Unknowns, "Entries", Array]:
    """Return the unknowns, the rows, and the unknown of each row. The equalities last have none.

    The columns are the unknowns, and then the opaque operations.
    """
    reader = system.reader
    order = [*columns, *reader.auxiliaries]
    n, place = len(order), np.zeros(reader.columns, dtype=int)
    place[order] = np.arange(n)
    place[1 + reader.count :][: reader.opaque.size] = n + np.arange(reader.opaque.size)
    for column, own in reader.absolutes.items():
        place[own] = n + place[column]
    free = np.array([k for k, column in enumerate(columns) if column not in system.rows], dtype=int)
    rows = system.rows | {column: own.row for column, own in reader.auxiliaries.items()}
    entries = Entries.of([*rows.values(), *(row for _, row in system.equalities)], reader, place)
    paired = np.take(place, np.fromiter(rows, int))
    for k in entries.row[~np.isfinite(entries.weight)][:1]:
        owner = names[paired[k]] if k < len(system.rows) else None
        owner = system.equalities[k - len(rows)][0].name if k >= len(rows) else owner or "a kink"
        raise InputError(f"The row of {owner} has a number that is not finite. Give it a value.")

    bounds = None
    if not reader.plain:
        ends = [system.bounds.get(column, (-math.inf, math.inf)) for column in columns]
        ends += [(own.lower, math.inf) for own in reader.auxiliaries.values()]
        labels = [own.label for own in reader.auxiliaries.values()]
        lower, upper = np.fromiter(chain.from_iterable(ends), float).reshape(-1, 2).T
        bounds = checked_bounds(lower, upper, Names(n, "z", (*names, *labels)))
    limits = None
    if system.limits:
        limits = np.tile([-math.inf, math.inf], (n, 1))
        limits[np.take(place, np.fromiter(system.limits, int))] = list(system.limits.values())
    unknowns = Unknowns(
        Names(len(names), "x" if reader.plain else "z", tuple(names)),
        bounds,
        auxiliary=tuple(own.label for own in reader.auxiliaries.values()),
        limits=None if limits is None else limits.T,
        unpaired=free,
    )
    return unknowns, entries, paired


class Entries(NamedTuple):
    row: Array
    column: Array  # −1 for the constant
    factor: Array
    weight: Array

    @classmethod
    def of(cls, rows: list[Row], sides: Sides, place: Array) -> "Entries":
        is_form = np.fromiter((isinstance(row, dict) for row in rows), bool, len(rows))
        forms = [row for row in rows if isinstance(row, dict)]
        ends = np.fromiter(chain.from_iterable(compress(rows, (~is_form).tolist())), int)
        read = (sides.matrix[ends[::2]] - sides.matrix[ends[1::2]]).tocoo()
        keys = np.r_[sides.keys[read.col], np.fromiter(chain.from_iterable(forms), np.int64)]
        weight = np.r_[read.data, np.fromiter(chain.from_iterable(map(dict.values, forms)), float)]
        of_forms = np.repeat(np.flatnonzero(is_form), list(map(len, forms)))
        row = np.r_[np.flatnonzero(~is_form)[read.row], of_forms]
        factor, column = np.divmod(keys, FACTOR)
        entries = cls(row, np.where(column, place[column], -1), factor, weight)
        return entries.where(weight != 0)

    def where(self, chosen: Array) -> "Entries":
        return Entries(*(part[chosen] for part in self))

    def moved(self, places: Array, signs: Array) -> "Entries":
        return self._replace(row=places[self.row], weight=self.weight * signs[self.row])

    def equations(self, n: int, bounds: ToEquation | None) -> dict[int, Any]:
        order = np.argsort(self.factor, kind="stable")
        factors, starts = np.unique(self.factor[order], return_index=True)
        enforce(
            "BYTES", 16 * n * factors.size, "The bytes of ω's coefficients are", "Use fewer Params"
        )
        groups = {ONE: order[:0]} | dict(
            zip(factors.tolist(), np.split(order, starts[1:]), strict=False)
        )
        return {k: self.where(chosen).rows(n, bounds) for k, chosen in groups.items()}

    def rows(self, n: int, bounds: ToEquation | None) -> Equation | LCP:
        constant, linear = self.where(self.column < 0), self.where(self.column >= 0)
        q = np.bincount(constant.row, constant.weight, n).astype(float)
        shape = n, 2 * n if bounds is None else n
        M = sparse.csr_array((linear.weight, (linear.row, linear.column)), shape=shape)
        return Equation(M[:, :n], -M[:, n:], 0.0 - q) if bounds is None else bounds.lcp(M, q)


def twins_of(entries: Entries, paired: Array, free: Array, n: int) -> tuple[Array, Array]:
    """Return the free variable that each equality stands with, or −1, and the equality's sign.

    Any choice has the same roots, but optimality conditions are monotone only if an equality is the
    negative transpose of its multiplier's column. A random sum over their entries finds such twins.
    """
    partners, signs, count = np.full(free.size, -1), np.ones(free.size), paired.size
    if count and free.size:
        linear, probe = entries.where(entries.column >= 0), np.zeros(n)
        probe[paired] = np.random.default_rng(0).integers(1, 2**30, count)
        of_rows, of_columns = linear.where(linear.row >= count), linear.where(linear.row < count)
        across, down = probe[of_rows.column], probe[paired[of_columns.row]]
        row_sums, column_sums = (
            [np.bincount(at, marks * scale, size) for scale in (1, part.weight)]
            for at, marks, part, size in (
                (of_rows.row - count, across, of_rows, free.size),
                (of_columns.column, down, of_columns, n),
            )
        )
        twins: dict[float, list[int]] = {}
        for k in free[::-1].tolist():
            twins.setdefault(column_sums[0][k], []).append(k)
        for i, mark in enumerate(row_sums[0].tolist()):
            if mark and twins.get(mark):
                partners[i] = twins[mark].pop()
                signs[i] = -1.0 if row_sums[1][i] * column_sums[1][partners[i]] > 0 else 1.0
    return partners, signs
