"""The first derivatives of a `Circuit` on one fixed pattern, for many scenarios at once.

The chain rule is taken in two directions. An operation with one reader hangs in a tree, whose root
is an expression or a shared operation. One backward pass gives each root's slopes in what its tree
reads, with no fill. The gradients of the shared operations are then multiplied forward.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from pysave.bridge._circuit import Circuit, Point
from pysave.linalg._matrices import Array, Matrix, row_of_entries, with_data

_LISTED = 2**20  # the most terms of a product that are listed; a list takes 32 bytes for each


class Pattern:
    """A fixed list of positions, since sparse products drop the entries that happen to be zero."""

    def __init__(self, matrix: Matrix, lower: bool = False) -> None:
        self._lower = lower
        self._keys = np.sort(self._entries(matrix)[0])
        self.rows, self.columns = np.divmod(self._keys, max(matrix.shape[1], 1))

    def values(self, matrix: Matrix) -> Array:
        if not sparse.issparse(matrix):
            return matrix[self.rows, self.columns]
        keys, data = self._entries(matrix)
        return np.bincount(np.searchsorted(self._keys, keys), data, self._keys.size)

    def _entries(self, matrix: Matrix) -> tuple[Array, Array]:
        matrix = sparse.csr_array(matrix)
        rows = row_of_entries(matrix).astype(np.int64)
        keep = matrix.indices <= rows if self._lower else slice(None)
        return (rows * matrix.shape[1] + matrix.indices)[keep], matrix.data[keep]


class Jacobian:
    """The derivatives in the slots `leaves`. They stand at (`rows`, `columns`), row by row.

    A slope of 0 times one that is infinite or has no value is 0, as in a branch that is not taken.

    Attributes
    ----------
    width
        The length of the longest work array, for one scenario.
    """

    def __init__(self, circuit: Circuit, leaves: slice) -> None:
        self._layers = layers = circuit.layers
        count, slots = circuit.outputs.shape
        self._spans = list(pairwise(np.cumsum([0, *(layer.owner.size for layer in layers)])))
        # The readers are the operations' arguments and then the expressions, which get slots too.
        node = np.concatenate(
            [*(layer.slots.start + layer.owner for layer in layers), slots + np.arange(count)]
        )
        reads = circuit.reads().tocoo()
        kept = circuit.depending_on(leaves)[reads.col]
        reader, read, weight = reads.row[kept], reads.col[kept], reads.data[kept]
        inner = (np.bincount(read, minlength=slots)[read] == 1) & (read >= leaves.stop)

        self._one = node.size - count  # the place of a 1 among the arguments' slopes
        parent, factor = np.full(slots + count, self._one), np.ones(slots + count)
        parent[read[inner]] = np.minimum(reader[inner], self._one)
        factor[read[inner]] = weight[inner]
        self._parents, self._factors = parent[node], factor[node, None]
        root = np.arange(slots + count)
        root[read[inner]] = node[reader[inner]]
        while not np.array_equal(above := root[root], root):
            root = above

        reader, read, weight = reader[~inner], read[~inner], weight[~inner]
        keys, self._condense = _summed(
            root[node[reader]] * slots + read, np.minimum(reader, self._one), weight, self._one + 1
        )
        root, read = np.divmod(keys, slots)
        self._steps: list[tuple[_Product, slice]] = []
        self._size, self.width = 1, max(node.size, keys.size, slots)
        if (read < leaves.stop).all():
            self._own = np.searchsorted(root, slots)
            self.rows, self.columns = root[self._own :] - slots, read[self._own :] - leaves.start
        else:
            ends = [*(layer.slots.start for layer in layers), slots, slots + count]
            self._plan(root, read, leaves, ends)

    def __call__(self, point: Point) -> Array:
        """Return the entries, with a column for each scenario."""
        count = point.slots.shape[1]
        slopes = np.empty((self._one + 1, count))
        slopes[-1] = 1.0
        with np.errstate(all="ignore"):
            for k in reversed(range(len(self._layers))):
                layer, span = self._layers[k], slice(*self._spans[k])
                first = layer.slopes(point.arguments[k], point.slots[layer.slots])
                outer = slopes.take(self._parents[span], axis=0)
                outer *= self._factors[span]
                slopes[span] = _times(outer, first)
            local = self._condense @ slopes
            if not self._steps:
                return local[self._own :]
            gradients = np.empty((self._size, count))
            gradients[0] = 1.0  # of a leaf in itself
            for product, span in self._steps:
                gradients[span] = product(local, gradients)
        return gradients[span]

    def _plan(self, root: Array, read: Array, leaves: slice, ends: list[int]) -> None:
        """Prepare, for the roots between each two ends, the product that makes their gradients."""
        columns = np.zeros(1, dtype=int)  # of the gradients' entries so far
        starts, lengths = np.zeros(ends[-1], dtype=int), np.ones(ends[-1], dtype=int)
        for low, high in pairwise(ends):
            first, last = np.searchsorted(root, [low, high])
            if first == last:
                continue
            used, which = np.unique(read[first:last], return_inverse=True)
            entries = np.arange(first, last), which, np.searchsorted(root, np.arange(low, high + 1))
            L = sparse.csr_array((*entries[:2], entries[2] - first), (high - low, used.size))
            places = _ranges(starts[used], lengths[used])
            own = np.where(places, columns[places], np.repeat(used, lengths[used]))
            G = sparse.csr_array(
                (places, own, np.r_[0, lengths[used].cumsum()]), (used.size, leaves.stop)
            )
            product = _Product(L, G)
            self.rows, self.columns = product.rows, product.columns - leaves.start
            lengths[low:high] = np.bincount(self.rows, minlength=high - low)
            starts[low:high] = columns.size + np.cumsum(lengths[low:high]) - lengths[low:high]
            self._steps.append((product, slice(columns.size, columns.size + self.rows.size)))
            columns = np.r_[columns, product.columns]
            self._size, self.width = columns.size, max(self.width, product.width, columns.size)


class _Product:
    """The entries of LG. The data of L and G say in which rows of two arrays their entries are."""

    def __init__(self, L: Matrix, G: Matrix) -> None:
        counts, self._pattern = np.diff(G.indptr)[L.indices], None
        if counts.sum() > _LISTED:  # then SciPy multiplies, scenario by scenario
            self._L, self._G, self.width = L, G, 0
            self._pattern = Pattern(with_data(L, np.ones(L.nnz)) @ with_data(G, np.ones(G.nnz)))
            self.rows, self.columns = self._pattern.rows, self._pattern.columns
            return
        right = _ranges(G.indptr[L.indices], counts)
        self._left, self._right, self.width = np.repeat(L.data, counts), G.data[right], right.size
        keys = np.repeat(row_of_entries(L).astype(np.int64), counts) * G.shape[1] + G.indices[right]
        keys, self._add = _summed(keys, np.arange(keys.size), np.ones(keys.size), keys.size)
        self.rows, self.columns = np.divmod(keys, G.shape[1])

    def __call__(self, left: Array, right: Array) -> Array:
        if self._pattern is None:
            return self._add @ _times(left.take(self._left, 0), right.take(self._right, 0))
        pairs = zip(left.T, right.T, strict=True)
        products = (_filled(self._L, a) @ _filled(self._G, b) for a, b in pairs)
        return np.transpose([self._pattern.values(product) for product in products])


def _filled(M: Matrix, numbers: Array) -> Matrix:
    filled = with_data(M, numbers[M.data]).copy()
    filled.eliminate_zeros()
    return filled


def _ranges(starts: Array, lengths: Array) -> Array:
    """Return the ranges with these starts and lengths, one after another."""
    return np.arange(lengths.sum()) + np.repeat(starts - np.cumsum(lengths) + lengths, lengths)


def _summed(keys: Array, sources: Array, weights: Array, size: int) -> tuple[Array, Matrix]:
    """Return the distinct keys, and the matrix that adds up the weighted sources of each."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys := keys[order], prepend=-1))
    entries = weights[order], sources[order], np.r_[starts, keys.size]
    return keys[starts], sparse.csr_array(entries, shape=(starts.size, size))


def _times(a: Array, b: Array) -> Array:
    if np.isnan((product := a * b).sum()):
        product[(a == 0) | (b == 0)] = 0.0
    return product
