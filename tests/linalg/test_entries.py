"""Entries and patterns found with plain arrays, against SciPy's and dense algebra's."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_array_equal

from pyinla.linalg.cholesky.gram import _pair_positions, gram_of, gram_pattern
from pyinla.linalg.cholesky.symbolic import Layout
from pyinla.linalg.entries import distinct, stored_entries


def design(rows):
    """Its rows have up to a few entries, and some have none."""
    rng = np.random.default_rng(rows)
    return sp.csr_array(rng.normal(size=(rows, 200)) * (rng.random((rows, 200)) < 0.015))


@pytest.mark.parametrize("form", [sp.csr_array, sp.csr_matrix, sp.csc_array, sp.coo_array, sp.csr_array.toarray])
def test_stored_entries_are_those_of_the_coordinate_form(form):
    A = design(30)
    A.data[0] = 0
    expected = sp.coo_array(form(A))
    assert_array_equal(stored_entries(form(A)), (expected.row, expected.col, expected.data))


@pytest.mark.parametrize("size", [0, 1, 50])
def test_distinct_keys(size):
    keys = np.random.default_rng(0).integers(20, size=size)
    assert distinct(keys).tolist() == sorted(set(keys.tolist()))


@pytest.mark.parametrize("rows", [0, 100, 4000])
def test_a_layout_has_each_entry_of_a_gram_matrix_once(rows):
    A = design(rows)
    layout = Layout(200, *gram_pattern(A))
    counts = np.zeros((200, 200))
    np.add.at(counts, layout.entries, 1)
    sizes = np.abs(A.toarray())
    assert_array_equal(counts, np.tril(sizes.T @ sizes + np.eye(200)) > 0)


@pytest.mark.parametrize("chunk", [1, 7, 10_000])
def test_the_positions_of_pairs_do_not_depend_on_the_chunk(chunk):
    A = design(100)
    layout = Layout(200, *gram_pattern(A))
    gram = gram_of(layout, A)
    pairs = np.array([(a, b) for row in np.split(A.indices, A.indptr[1:]) for a in row for b in row if b <= a])
    found = _pair_positions(layout, gram.pointers, gram.columns, gram.first_pair, chunk)
    assert_array_equal(found, layout.positions(*pairs.T))
