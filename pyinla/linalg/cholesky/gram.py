"""The two products of a tall matrix A with a symmetric one in a layout's storage: AᵀWA, and the diagonal of AΣAᵀ.

Both run over the pairs of entries in each row of A, whose positions in the storage are found once. The values of A
are read at each call, so they may change. A wide dense block of columns would make too many pairs, and goes
through BLAS instead. With many rows and few columns, the pairs go through a dense square and need no positions.
Where all weights are equal, as those of Gaussian data are, AᵀA is found once and rescaled.
"""

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Floats, Integers
from pyinla.linalg.cholesky.symbolic import Layout
from pyinla.linalg.entries import pointers_of, stored_entries
from pyinla.linalg.native import at, kernel
from pyinla.linalg.recycling import zeros
from pyinla.linalg.threads import shares, spread

#: The number of well-filled columns from which they are treated as a dense block.
WIDE = 10
#: The most columns whose square stays in the cache, and the fewest pairs for which it is worth its upkeep.
MOST_SQUARE, _MANY_PAIRS = 400, 1_000_000
#: BLAS beats the square only on columns that have entries in this share of the rows.
_NEARLY_FULL = 0.6
#: AᵀA is kept if it takes this many times as many products as the storage has entries.
_WORTH_KEEPING = 4
#: From this many pairs on, threads share the rows.
_SHARED_PAIRS = 200_000
#: Up to this many pairs are listed in less time than SciPy takes to multiply.
_FEW_PAIRS = 20_000


def gram_pattern(A: sp.csr_array) -> tuple[Integers, Integers]:
    """Rows and columns of the entries of AᵀA that `Gram` touches, whatever the values of A.

    An entry may be listed more than once, and in either triangle.
    """
    if _suits_square(A):
        rows, cols = np.nonzero(_square(A, np.ones(A.nnz), np.ones(A.shape[0])))
        return rows, cols
    wide = _wide_columns(A)
    if not len(wide) and (count := _pair_count(A)) <= _FEW_PAIRS:
        return _pairs(A.indptr, A.indices, count)
    ones = sp.csr_array((np.ones(A.nnz, bool), A.indices, A.indptr), shape=A.shape)
    if len(wide):
        ones.data[np.isin(A.indices, wide)] = False
    first, second, _ = stored_entries(ones.T @ ones)
    used = np.flatnonzero(np.bincount(A.indices))
    return np.append(first, np.repeat(used, len(wide))), np.append(second, np.tile(wide, len(used)))


def gram_matrix(A: sp.csr_array, weights: Floats) -> sp.coo_array:
    """AᵀWA, with W = diag(weights)."""
    if _suits_square(A):
        return sp.coo_array(_square(A, A.data, weights))
    return sp.coo_array(A.T @ (sp.diags_array(weights) @ A))


def _wide_columns(A: sp.csr_array) -> Integers:
    filled = np.flatnonzero(np.bincount(A.indices, minlength=A.shape[1]) > A.shape[0] / 4)
    return filled if len(filled) >= WIDE else filled[:0]


def _pair_count(A: sp.csr_array) -> int:
    lengths = np.diff(A.indptr).astype(np.int64)
    return int(lengths @ (lengths + 1)) // 2


def _suits_square(A: sp.csr_array) -> bool:
    if A.shape[1] > MOST_SQUARE or _pair_count(A) < _MANY_PAIRS:
        return False
    return int(np.count_nonzero(np.bincount(A.indices) > _NEARLY_FULL * A.shape[0])) < WIDE


def gram_of(layout: Layout, A: sp.csr_array) -> "Gram | SquareGram":
    return SquareGram(layout, A) if _suits_square(A) else Gram(layout, A)


class _Sums(ABC):
    """AᵀWA, where a pass over the rows takes so many `products`."""

    def __init__(self, layout: Layout, products: int) -> None:
        self.is_tall = products > _WORTH_KEEPING * layout.size
        #: Values of A, and AᵀA for them.
        self.kept: tuple[Floats | None, Floats] = None, np.zeros(0)

    def add(self, storage: Floats, values: Floats, weights: Floats) -> None:
        """Add AᵀWA to the matrix in `storage`, with W = diag(weights)."""
        if not (self.is_tall and weights[0] == weights[-1] and (weights == weights[0]).all()):
            self._add_rows(storage, values, weights)
            return
        source, square = self.kept
        if source is not values:
            square = np.zeros(len(storage))
            self._add_rows(square, values, np.ones(len(weights)))
            self.kept = values, square
        storage += weights[0] * square

    @abstractmethod
    def _add_rows(self, storage: Floats, values: Floats, weights: Floats) -> None:
        """As `add`, by a pass over the rows."""


class SquareGram(_Sums):
    """As `Gram`, for many short rows of few columns. It holds nothing of the size of A."""

    def __init__(self, layout: Layout, A: sp.csr_array) -> None:
        self.A, self.pair_count = A, _pair_count(A)
        self.rows, self.cols = (nodes.astype(np.int64) for nodes in layout.entries)
        self.positions = layout.positions(self.rows, self.cols)
        super().__init__(layout, self.pair_count)

    def _add_rows(self, storage: Floats, values: Floats, weights: Floats) -> None:
        storage[self.positions] += _square(self.A, values, weights)[self.rows, self.cols]

    def variances(self, inverse: Floats, values: Floats) -> Floats:
        square = np.zeros((self.A.shape[1],) * 2)
        square[self.rows, self.cols] = square[self.cols, self.rows] = inverse[self.positions]
        return dense_row_variances(self.A, values, square)


def _square(A: sp.csr_array, values: Floats, weights: Floats) -> Floats:
    """AᵀWA as a dense matrix."""
    half = np.zeros((A.shape[1],) * 2)
    _accumulate_square(half, A.indptr, A.indices, values, weights)
    return half + half.T - np.diag(half.diagonal())


def dense_row_variances(A: sp.csr_array, values: Floats, covariance: Floats) -> Floats:
    """The diagonal of AΣAᵀ for a dense Σ, with these `values` on the pattern of A."""
    variances = np.empty(A.shape[0])
    _contract_square(np.ascontiguousarray(covariance), A.indptr, A.indices, values, variances)
    return variances


class Gram(_Sums):
    """The products for one pattern of A. Each method takes the current values of A, as in ``A.data``."""

    def __init__(self, layout: Layout, A: sp.csr_array) -> None:
        self.shape, self.wide = A.shape, _wide_columns(A)
        self.pointers, self.columns = A.indptr.astype(np.int64), A.indices
        if len(self.wide):
            self._split(layout, A)
        lengths = np.diff(self.pointers)
        #: Where each row's pairs begin.
        self.first_pair = pointers_of(lengths * (lengths + 1) // 2)
        self.pairs = _pair_positions(layout, self.pointers, self.columns, self.first_pair)
        self.pair_count = len(self.pairs)
        super().__init__(layout, self.pair_count + A.nnz * len(self.wide))

    def _split(self, layout: Layout, A: sp.csr_array) -> None:
        dense = np.isin(A.indices, self.wide)
        rows = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr))
        self.in_block, self.in_rest = np.flatnonzero(dense), np.flatnonzero(~dense)
        self.cells = rows[dense] * len(self.wide) + self.wide.searchsorted(A.indices[dense])
        self.pointers, self.columns = self.in_rest.searchsorted(A.indptr).astype(np.int64), A.indices[~dense]
        self.used = np.unique(self.columns)
        self.corner, self.side = (
            layout.positions(np.repeat(nodes, len(self.wide)), np.tile(self.wide, len(nodes))).reshape(
                len(nodes), len(self.wide)
            )
            for nodes in (self.wide, self.used)
        )
        self.parts: tuple[Floats | None, Floats, sp.csr_array] = None, np.zeros(0), A

    def _block_and_rest(self, values: Floats) -> tuple[Floats, sp.csr_array]:
        source, block, rest = self.parts
        if source is not values:
            block = np.zeros((self.shape[0], len(self.wide)))
            block.ravel()[self.cells] = values[self.in_block]
            entries = (values[self.in_rest], self.used.searchsorted(self.columns), self.pointers)
            rest = sp.csr_array(entries, shape=(self.shape[0], len(self.used)))
            self.parts = values, block, rest
        return block, rest

    def _add_rows(self, storage: Floats, values: Floats, weights: Floats) -> None:
        if len(self.wide):
            block, rest = self._block_and_rest(values)
            weighted, values = block * weights[:, None], rest.data
            storage[self.corner] += block.T @ weighted
            storage[self.side] += rest.T @ weighted
        if not (self.is_tall and len(self.pairs) > _SHARED_PAIRS):
            _accumulate(storage, self.pointers, values, self.pairs, weights)
            return
        # Each half of the rows has a sum of its own, with threads or without, so that they change no digit.
        middle, other = len(weights) // 2, zeros(len(storage))
        upper = storage, self.pointers, values, self.pairs, weights[:middle]
        lower = other, self.pointers[middle:], values, self.pairs[self.first_pair[middle] :], weights[middle:]
        spread(lambda half: _accumulate(*half), [upper, lower])
        storage += other

    def variances(self, inverse: Floats, values: Floats) -> Floats:
        """The diagonal of AΣAᵀ, with Σ in the storage `inverse`."""
        variances = np.zeros(self.shape[0])
        if len(self.wide):
            block, rest = self._block_and_rest(values)
            values = rest.data
            variances = np.einsum("ij,ij->i", block, block @ inverse[self.corner] + 2 * (rest @ inverse[self.side]))

        def fill(span: tuple[int, int]) -> None:
            low, high = span
            _contract(inverse, self.pointers[low:], values, self.pairs[self.first_pair[low] :], variances[low:high])

        parts = shares() if len(self.pairs) > _SHARED_PAIRS else 1
        spread(fill, pairwise(len(variances) * part // parts for part in range(parts + 1)))
        return variances


def _pair_positions(
    layout: Layout, pointers: Integers, columns: Integers, first_pair: Integers, chunk: int = 2**21
) -> Integers:
    """The positions of the `_pairs`, found for so many rows at a time that they have about a `chunk` of them."""
    pairs = np.empty(first_pair[-1], np.uint32)
    cuts = [*first_pair.searchsorted(np.arange(0, len(pairs), chunk)), len(pointers) - 1]
    for low, high in pairwise(cuts):
        part = pairs[first_pair[low] : first_pair[high]]
        part[:] = layout.positions(*_pairs(pointers[low : high + 1], columns, len(part)))
    return pairs


def _pairs(pointers: Integers, columns: Integers, count: int) -> tuple[Integers, Integers]:
    """Row by row, the columns of the `count` pairs (a, b) of a row's entries with b ≤ a."""
    first, second = np.empty(count, np.int64), np.empty(count, np.int64)
    own = columns[pointers[0] : pointers[-1]].astype(np.int64)
    _list_pairs(pointers.astype(np.int64) - pointers[0], own, first, second)
    return first, second


@kernel
def _list_pairs(pointers: Integers, columns: Integers, first: Integers, second: Integers) -> None:
    done = 0
    for i in range(len(pointers) - 1):
        for a in range(pointers[i], pointers[i + 1]):
            for b in range(pointers[i], a + 1):
                first[done], second[done] = columns[a], columns[b]
                done += 1


@kernel
def _accumulate(storage: Floats, pointers: Integers, values: Floats, pairs: Integers, weights: Floats) -> None:
    done, target = 0, at(storage, 0)
    for i in range(len(weights)):
        row = at(values, pointers[i])
        for a in range(pointers[i + 1] - pointers[i]):
            weight, place = weights[i] * row[a], at(pairs, done)
            for b in range(a + 1):
                target[place[b]] += weight * row[b]
            done += a + 1


@kernel
def _contract(inverse: Floats, pointers: Integers, values: Floats, pairs: Integers, variances: Floats) -> None:
    done, source = 0, at(inverse, 0)
    for i in range(len(variances)):
        row, total = at(values, pointers[i]), 0.0
        for a in range(pointers[i + 1] - pointers[i]):
            place = at(pairs, done)
            inner = 0.5 * row[a] * source[place[a]]
            for b in range(a):
                inner += row[b] * source[place[b]]
            total += row[a] * inner
            done += a + 1
        variances[i] += 2 * total


@kernel
def _accumulate_square(half: Floats, pointers: Integers, columns: Integers, values: Floats, weights: Floats) -> None:
    for i in range(len(weights)):
        row, nodes = at(values, pointers[i]), at(columns, pointers[i])
        for a in range(pointers[i + 1] - pointers[i]):
            weight, target = weights[i] * row[a], at(half, nodes[a] * len(half))
            for b in range(a + 1):
                target[nodes[b]] += weight * row[b]


@kernel
def _contract_square(square: Floats, pointers: Integers, columns: Integers, values: Floats, variances: Floats) -> None:
    for i in range(len(variances)):
        row, nodes, total = at(values, pointers[i]), at(columns, pointers[i]), 0.0
        for a in range(pointers[i + 1] - pointers[i]):
            source = at(square, nodes[a] * len(square))
            inner = 0.5 * row[a] * source[nodes[a]]
            for b in range(a):
                inner += row[b] * source[nodes[b]]
            total += row[a] * inner
        variances[i] = 2 * total
