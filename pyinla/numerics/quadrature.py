"""Gauss–Hermite rules, and chunks of rows small enough to expand by one."""

from collections.abc import Iterator
from functools import cache

import numpy as np

from pyinla.arrays import Floats


@cache
def normal_rule(order: int) -> tuple[Floats, Floats]:
    """Nodes, as a column, and weights for expectations under N(0, 1)."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(order)
    return nodes[:, None], weights / weights.sum()


def order_for(variance: float) -> int:
    """An order that is enough for a function that varies on a scale of one, under a normal of this variance."""
    return 3 if variance < 0.05 else 5 if variance < 0.4 else 9 if variance < 1.5 else 15 if variance < 8 else 31


def log_sum_exp(logs: Floats) -> Floats:
    """log Σ exp down each column, several times as fast as SciPy's and as ``np.logaddexp.reduce``."""
    top = logs.max(axis=0)
    top[~np.isfinite(top)] = 0
    with np.errstate(divide="ignore"):
        return top + np.log(np.exp(logs - top).sum(axis=0))


def chunks(n: int, width: int = 1, least: int = 64) -> Iterator[slice]:
    """Slices of `n` rows, so short that `width` numbers for each row stay in the cache."""
    size = max(least, 2**16 // width)
    return (slice(start, min(start + size, n)) for start in range(0, n, size))
