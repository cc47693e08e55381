"""Rows that refer to other rows, restated in slots alone."""

from graphlib import CycleError, TopologicalSorter

import numpy as np
from scipy import sparse

from pysave._errors import InputError
from pysave.linalg._matrices import Array, Matrix

CYCLE = "An Expression contains itself. Use a variable and a constraint."


def substituted(matrix: Matrix, slots: int, read: Array) -> Matrix:
    """Return X with X = K + LX for the matrix [K L]. Only the rows that are `read` are kept up."""
    count = matrix.shape[0]
    if matrix.indices.max(initial=0) < slots:
        return sparse.csr_array((matrix.data, matrix.indices, matrix.indptr), (count, slots))
    K, L = matrix[:, :slots], matrix[:, slots:]
    kept = np.bincount(L.indices, minlength=count) > 1
    kept[read] = True
    # The other rows have one reader each, so they hang in trees. Doubling reaches any depth.
    reach, step = _only(kept), L @ _only(~kept)
    while (further := reach @ step).nnz:
        reach, step = reach + further, step @ step
    K, L = reach @ K, reach @ L @ _only(kept)
    return K + L @ _shared(K, L) if L.nnz else K


def _only(rows: Array) -> Matrix:
    index = np.flatnonzero(rows)
    return sparse.csr_array((np.ones(index.size), (index, index)), shape=(rows.size, rows.size))


def _shared(K: Matrix, L: Matrix) -> Matrix:
    """Return the rows of X to which others refer.

    They are taken in order, each from finished ones. A sum over all paths would be quicker to
    write, but cancels ruinously in a recurrence such as e[i+1] = 2 e[i] − e[i−1].
    """
    count = K.shape[0]
    deep = (np.bincount(L.indices, minlength=count) > 0) & (np.diff(L.indptr) > 0)
    if not deep.any():
        return K
    done: dict[int, tuple[Array, Array]] = {}
    needs = {i: _row(L, i)[0].tolist() for i in np.flatnonzero(deep).tolist()}
    try:
        order = list(TopologicalSorter(needs).static_order())
    except CycleError:
        raise InputError(CYCLE) from None
    for i in order:
        done[i] = own = _row(K, i)
        if i in needs:
            parts = zip(needs[i], _row(L, i)[1], strict=True)
            columns, data = zip(own, *((done[j][0], a * done[j][1]) for j, a in parts), strict=True)
            distinct, where = np.unique(np.concatenate(columns), return_inverse=True)
            done[i] = distinct, np.bincount(where, np.concatenate(data)).astype(float)
    columns, data = zip(*(done[i] for i in needs), strict=True)
    rows = np.repeat(list(needs), [c.size for c in columns])
    entries = np.concatenate(data), (rows, np.concatenate(columns))
    return _only(~deep) @ K + sparse.csr_array(entries, shape=K.shape)


def _row(matrix: Matrix, i: int) -> tuple[Array, Array]:
    span = slice(matrix.indptr[i], matrix.indptr[i + 1])
    return matrix.indices[span], matrix.data[span]
