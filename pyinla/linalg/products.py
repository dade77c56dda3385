"""Sparse matrix times vector, for values that change between calls on a fixed pattern."""

import numpy as np

from pyinla.arrays import Floats, Integers
from pyinla.linalg.entries import pointers_of
from pyinla.linalg.native import at, kernel
from pyinla.numerics.caching import cached_property
from pyinla.numerics.compiling import compiler


class Pattern:
    """Rows and columns of a matrix's entries. On small matrices a product costs a tenth of SciPy's overhead."""

    def __init__(self, rows: Integers, cols: Integers, shape: tuple[int, int]) -> None:
        self.rows, self.cols, self.shape = rows.astype(np.int32), cols.astype(np.int32), shape

    @cached_property
    def pointers(self) -> Integers | None:
        """Where each row begins, if they are in order. Their sums then need not wait for the memory."""
        is_sorted = (self.rows[:-1] <= self.rows[1:]).all()
        return pointers_of(np.bincount(self.rows, minlength=self.shape[0])) if is_sorted else None

    def times(self, values: Floats, x: Floats) -> Floats:
        product = np.zeros(self.shape[0])
        if self.pointers is None:
            _multiply(self.rows, self.cols, values, np.ascontiguousarray(x), product)
        else:
            _multiply_rows(self.pointers, self.cols, values, np.ascontiguousarray(x), product)
        return product

    def transposed_times(self, values: Floats, x: Floats) -> Floats:
        product = np.zeros(self.shape[1])
        _multiply(self.cols, self.rows, values, np.ascontiguousarray(x), product)
        return product

    @cached_property
    def _on_diagonal(self) -> tuple[Integers, Integers]:
        """The places of the diagonal among the entries, and their rows."""
        places = np.flatnonzero(self.rows == self.cols)
        return places, self.rows[places].astype(np.int64)

    def diagonal(self, values: Floats) -> Floats:
        (places, rows), diagonal = self._on_diagonal, np.zeros(self.shape[0])
        diagonal[rows] = values.take(places)
        return diagonal

    def isolated(self) -> Integers:
        """For each row that has only its diagonal entry, the place of that. The other rows get −1."""
        (places, rows), found = self._on_diagonal, np.full(self.shape[0], -1)
        found[rows] = places
        return np.where(np.bincount(self.rows, minlength=self.shape[0]) == 1, found, -1)

    def product_weights(self, values: Floats, entries: slice, left: Floats, right: Floats) -> Floats:
        """The gradient in these entries of leftᵀ M right, where M has the `values`."""
        rows, cols = self.rows[entries], self.cols[entries]
        weights = np.empty(len(rows))
        _pair_up(rows, cols, np.ascontiguousarray(left), np.ascontiguousarray(right), weights)
        return weights


@kernel
def _pair_up(rows: Integers, cols: Integers, left: Floats, right: Floats, products: Floats) -> None:
    by_row, by_column = at(left, 0), at(right, 0)
    for k in range(len(products)):
        products[k] = by_row[rows[k]] * by_column[cols[k]]


@kernel
def _multiply(rows: Integers, cols: Integers, values: Floats, x: Floats, product: Floats) -> None:
    source, target = at(x, 0), at(product, 0)
    for k in range(len(values)):
        target[rows[k]] += values[k] * source[cols[k]]


# Most rows are too short for a sum in vectors, so its order is kept.
@compiler(fastmath={"contract"})
def _multiply_rows(pointers: Integers, cols: Integers, values: Floats, x: Floats, product: Floats) -> None:
    source, nodes, entries = at(x, 0), at(cols, 0), at(values, 0)
    for i in range(len(product)):
        total = 0.0
        for k in range(pointers[i], pointers[i + 1]):
            total += entries[k] * source[nodes[k]]
        product[i] = total
