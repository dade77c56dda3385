"""A sparse matrix's entries as plain arrays. On a small matrix, SciPy's conversions cost more than the work itself."""

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Floats, Integers, MatrixLike


def stored_entries(matrix: MatrixLike) -> tuple[Integers, Integers, Floats]:
    """The rows, columns and values of a matrix's coordinate form, with any zeros that a sparse one stores."""
    entries = matrix if sp.issparse(matrix) else sp.coo_array(matrix)
    if entries.format == "csr":
        lengths = entries.indptr[1:] - entries.indptr[:-1]
        return np.arange(len(lengths), dtype=entries.indices.dtype).repeat(lengths), entries.indices, entries.data
    entries = entries.tocoo()
    return entries.row, entries.col, entries.data


def distinct(keys: Integers) -> Integers:
    """The distinct keys in order. Sorting is faster at this than the hash table of ``np.unique``."""
    keys = np.sort(keys)
    is_new = np.ones(len(keys), bool)
    is_new[1:] = keys[1:] != keys[:-1]
    return keys[is_new]


def pointers_of(lengths: np.ndarray) -> Integers:
    """Where each of consecutive runs of these lengths begins, and then where the last ends."""
    pointers = np.zeros(len(lengths) + 1, np.int64)
    lengths.cumsum(out=pointers[1:])
    return pointers
