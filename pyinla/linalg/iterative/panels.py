"""Panels of columns, and fixed sparse patterns that multiply them."""

from collections.abc import Callable

import numpy as np

from pyinla.arrays import Floats, Integers
from pyinla.linalg.entries import pointers_of
from pyinla.linalg.iterative import kernels
from pyinla.linalg.lanes import NARROW, WIDE, lanes_of
from pyinla.linalg.products import Pattern
from pyinla.linalg.threads import spread
from pyinla.numerics.caching import cached_property


def as_panels(columns: Floats) -> list[Floats]:
    """The columns in panels, the last filled up with zeros."""
    panels = []
    for first in range(0, columns.shape[1], WIDE):
        part = columns[:, first : first + WIDE]
        panel = np.zeros((len(part), next(width for width in (1, NARROW, WIDE) if width >= part.shape[1])))
        panel[:, : part.shape[1]] = part
        panels.append(panel)
    return panels


def by_panels(function: Callable[[Floats], Floats], b: Floats) -> Floats:
    """A linear `function` of panels, applied to a vector or to any number of columns."""
    columns = b[:, None] if b.ndim == 1 else b
    results = spread(function, as_panels(columns))
    joined = results[0] if len(results) == 1 else np.hstack([columns[:, :0], *results])
    return joined[:, : columns.shape[1]].reshape(b.shape)


def column_products(left: Floats, right: Floats) -> Floats:
    sums = np.empty(left.shape[1])
    kernels.column_products(left, right, sums, lanes_of(left))
    return sums


class Entries(Pattern):
    """The pattern of a square matrix of `size` rows, whose values come in the order of `rows` and `cols`."""

    def __init__(self, size: int, rows: Integers, cols: Integers) -> None:
        super().__init__(rows, cols, (size, size))
        self.size = size

    @cached_property
    def _sorted(self) -> tuple[Integers, Integers, Integers]:
        order = np.argsort(self.rows, kind="stable")
        return pointers_of(np.bincount(self.rows, minlength=self.size)), self.cols[order], order

    def __len__(self) -> int:
        return len(self.rows)

    def by_rows(self, values: Floats) -> kernels.Rows:
        pointers, columns, order = self._sorted
        return pointers, columns, values.take(order)

    def dense(self, values: Floats) -> Floats:
        matrix = np.zeros((self.size, self.size))
        matrix[self.rows, self.cols] = values
        return matrix

    def add_products(self, left: Floats, right: Floats, scale: float, sums: Floats) -> None:
        """Add `scale` times left rightᵀ on the pattern."""
        kernels.add_entries(self.rows, self.cols, left, right, scale, sums, lanes_of(left))
