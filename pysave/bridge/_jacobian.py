"""The first derivatives of a `Circuit` on one fixed pattern, for many scenarios at once.

The chain rule is taken in two directions. An operation with one reader hangs in a tree, whose root
is an expression or a shared operation. One backward pass gives each root's slopes in what its tree
reads, with no fill. The gradients of the shared operations are then multiplied forward.
"""

from itertools import pairwise

import numpy as np
from scipy import sparse

from pysave.bridge._circuit import Circuit, Point
from pysave.linalg._matrices import Array, Matrix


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
        self._steps: list[tuple[Array, Array, Matrix, slice]] = []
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
            for left, right, add, span in self._steps:
                gradients[span] = add @ _times(local.take(left, 0), gradients.take(right, 0))
        return gradients[span]

    def _plan(self, root: Array, read: Array, leaves: slice, ends: list[int]) -> None:
        """List, for the roots between each two ends, the products that make their gradients."""
        slots, columns = ends[-2], np.zeros(1, dtype=int)
        starts, lengths = np.zeros(ends[-1], dtype=int), np.ones(ends[-1], dtype=int)
        for low, high in pairwise(ends):
            first, last = np.searchsorted(root, [low, high])
            if first == last:
                continue
            counts = lengths[read[first:last]]
            left = np.repeat(np.arange(first, last), counts)
            shifts = starts[read[first:last]] - np.cumsum(counts) + counts
            right = np.arange(left.size) + np.repeat(shifts, counts)
            keys = (root[left] - low) * slots + np.where(right, columns[right], read[left])
            keys, add = _summed(keys, np.arange(left.size), np.ones(left.size), left.size)
            self.rows, own = np.divmod(keys, slots)
            lengths[low:high] = np.bincount(self.rows, minlength=high - low)
            starts[low:high] = columns.size + np.cumsum(lengths[low:high]) - lengths[low:high]
            self._steps.append((left, right, add, slice(columns.size, columns.size + own.size)))
            columns, self.columns = np.r_[columns, own], own - leaves.start
            self._size, self.width = columns.size, max(self.width, left.size, columns.size)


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
