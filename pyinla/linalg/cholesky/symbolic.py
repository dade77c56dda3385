"""The layout of a supernodal Cholesky factor, found once for a pattern.

A supernode is a run of columns with the same rows below its diagonal block. It is stored as one dense panel, by
columns, with its own columns as its first rows. A matrix, its factor and its selected inverse all use this storage.
"""

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Integers
from pyinla.errors import TooLargeError
from pyinla.linalg.cholesky.ordering import eliminate, inverse
from pyinla.linalg.cholesky.schedule import Schedule
from pyinla.linalg.entries import distinct, pointers_of
from pyinla.linalg.native import kernel
from pyinla.numerics.machine import memory_left

#: Arrays of the factor's size that a fit holds at once.
COPIES = 3
#: The key by which an entry is sorted holds its column in this many low bits, and its row above them.
_BITS = 32


class Layout:
    """Where each entry of a symmetric matrix with the given pattern lives. Either triangle, or both, may be given."""

    def __init__(self, n: int, rows: Integers, cols: Integers) -> None:
        later, earlier = _links(rows, cols)
        graph = _graph(n, later, earlier)
        tree = eliminate(graph)
        self.n, self.order, self.place, self.flops = n, tree.order, inverse(tree.order), tree.flops
        self.first = _supernodes(tree.parent, tree.counts)
        widths, last = np.diff(self.first), self.first[1:] - 1
        heights = widths + tree.counts[last] - 1
        self.starts, self.offsets = pointers_of(heights), pointers_of(heights * widths)
        self.size = int(self.offsets[-1])
        _check_memory(n, self.size)
        self.owner = np.repeat(np.arange(len(widths)), widths)
        self.rows = np.empty(self.starts[-1], np.int64)
        above = np.where(tree.parent[last] < 0, -1, self.owner[tree.parent[last]])
        pointers, neighbours = graph.indptr.astype(np.int64), self.place[graph.indices]
        ends, mark = self.starts[:-1].copy(), np.full(len(widths), -1)
        _fill_rows(pointers, neighbours, self.order, self.owner, above, ends, mark, self.rows)
        #: The most rows of a supernode.
        self.tallest = int(heights.max())
        #: The side of the largest square that a supernode updates.
        self.reach = int((heights - widths).max())
        self.updates = self._updates(widths, heights)
        self.schedule = Schedule(self.first, heights, above)
        nodes = np.arange(n)
        self.diagonal = self.positions(nodes, nodes)
        #: Rows and columns of the pattern's entries in one triangle.
        self.entries = np.concatenate([nodes, later]), np.concatenate([nodes, earlier])

    @property
    def panels(self) -> tuple[Integers, Integers, Integers]:
        return self.first, self.starts, self.offsets

    def positions(self, rows: Integers, cols: Integers) -> Integers:
        """The place in the storage of each entry, or −1 if the factor has no such entry."""
        found = np.empty(len(rows), np.int64)
        _positions(self.place[rows], self.place[cols], self.owner, *self.panels, self.rows, found)
        return found

    def _updates(self, widths: Integers, heights: Integers) -> tuple[Integers, Integers, Integers]:
        """Each run of a supernode's lower rows that belongs to one later supernode is a block that updates it.

        Returns each supernode's first block; each block's target, first row, width and start in the third array;
        and, for each block, the target's row numbers of the rows from the block's first down. That array
        begins with 0, 1, 2, …, which serve a supernode's own columns.
        """
        source = np.repeat(np.arange(len(widths)), heights)
        target = self.owner[self.rows]
        begins_run = target != source
        begins_run[1:] &= target[1:] != target[:-1]
        runs = begins_run.nonzero()[0]
        source, target = source[runs], target[runs]
        below = self.starts[source + 1] - runs
        # A run ends where the next begins, or with its supernode.
        lengths = below.copy()
        lengths[:-1] = np.minimum(below[:-1], runs[1:] - runs[:-1])
        begins = pointers_of(below)
        rows = self.rows[(runs - begins[:-1]).repeat(below) + np.arange(begins[-1])]
        heads = self.order[self.first[target]].repeat(below)
        relative = self.positions(self.order[rows], heads) - self.offsets[target].repeat(below)
        blocks = np.column_stack([target, runs - self.starts[source], lengths, begins[:-1] + self.tallest])
        relative = np.concatenate([np.arange(self.tallest), relative], dtype=np.int32)
        return pointers_of(np.bincount(source, minlength=len(widths))), blocks, relative


def _links(rows: Integers, cols: Integers) -> tuple[Integers, Integers]:
    """The pattern's entries below the diagonal, each once and row by row."""
    keys = np.maximum(rows, cols, dtype=np.int64)
    keys <<= _BITS
    keys |= np.minimum(rows, cols)
    keys = distinct(keys[rows != cols])
    return keys >> _BITS, keys & (2**_BITS - 1)


def _graph(n: int, later: Integers, earlier: Integers) -> sp.csr_array:
    """The neighbours of each node, from the `_links`, whose order leaves them sorted."""
    pointers = pointers_of(np.bincount(later, minlength=n) + np.bincount(earlier, minlength=n))
    neighbours = np.empty(pointers[-1], np.int64)
    _fill_neighbours(later, earlier, pointers.copy(), neighbours)
    return sp.csr_array((np.ones(len(neighbours), bool), neighbours, pointers), shape=(n, n))


@kernel
def _fill_neighbours(later: Integers, earlier: Integers, ends: Integers, neighbours: Integers) -> None:
    for k in range(len(later)):
        i, j = later[k], earlier[k]
        neighbours[ends[i]], neighbours[ends[j]] = j, i
        ends[i] += 1
        ends[j] += 1


def _check_memory(n: int, size: int) -> None:
    needed = 8 * COPIES * size
    # Positions in the storage are 32-bit numbers.
    if needed > (limit := min(memory_left(), 8 * COPIES * 2**32)):
        raise TooLargeError(
            f"The Cholesky factor of these {n:,} nodes has {size:,} entries, so the fit needs about"
            f" {needed / 1e9:.1f} GB, and at most {limit / 1e9:.1f} GB can be used. Take a coarser mesh, fewer time"
            " knots or fewer levels."
        )


def _supernodes(parent: Integers, counts: Integers) -> Integers:
    """The first column of each supernode, and then n."""
    chained = np.concatenate([[False], parent[:-1] == np.arange(1, len(parent))])
    continues = chained[1:] & (counts[1:] == counts[:-1] - 1)
    exact = np.concatenate([[True], ~continues, [True]]).nonzero()[0]
    begins = np.ones(len(exact), bool)
    _relax(exact, chained, counts, pointers_of(counts), begins)
    return exact[begins]


@kernel
def _relax(exact: Integers, chained: np.ndarray, counts: Integers, filled: Integers, begins: np.ndarray) -> None:
    """Join a supernode to its parent where wider panels repay the zeros that they store."""
    first = 0
    for s in range(1, len(exact) - 1):
        end = exact[s + 1]
        width = end - first
        stored = width * (width + 1) // 2 + width * (counts[end - 1] - 1)
        zeros = 1 - (filled[end] - filled[first]) / stored
        allowed = 0.5 if width <= 4 else 0.3 if width <= 16 else 0.12 if width <= 48 else 0.04
        if chained[exact[s]] and zeros <= allowed:
            begins[s] = False
        else:
            first = exact[s]


@kernel
def _fill_rows(
    pointers: Integers,
    neighbours: Integers,
    order: Integers,
    owner: Integers,
    above: Integers,
    ends: Integers,
    mark: Integers,
    rows: Integers,
) -> None:
    for i in range(len(order)):
        mark[owner[i]] = i
        rows[ends[owner[i]]] = i
        ends[owner[i]] += 1
        for entry in range(pointers[order[i]], pointers[order[i] + 1]):
            s = owner[neighbours[entry]]
            while s < owner[i] and mark[s] != i:
                mark[s] = i
                rows[ends[s]] = i
                ends[s] += 1
                s = above[s]


@kernel
def _positions(
    a: Integers,
    b: Integers,
    owner: Integers,
    first: Integers,
    starts: Integers,
    offsets: Integers,
    rows: Integers,
    found: Integers,
) -> None:
    for k in range(len(a)):
        i, j = (a[k], b[k]) if a[k] > b[k] else (b[k], a[k])
        s = owner[j]
        low, high = starts[s], starts[s + 1] - 1
        if i < first[s + 1]:
            low = high = starts[s] + i - first[s]
        elif 0 <= rows[high] - i <= high - low and rows[high - (rows[high] - i)] == i:
            # The last rows, as of the fixed effects, often have no gaps.
            low = high = high - (rows[high] - i)
        while low < high:
            middle = (low + high) >> 1
            if rows[middle] < i:
                low = middle + 1
            else:
                high = middle
        column = offsets[s] + (j - first[s]) * (starts[s + 1] - starts[s])
        found[k] = column + low - starts[s] if rows[low] == i else -1
