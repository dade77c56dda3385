"""Sets of constraints or of flat directions. A few are held in a dense matrix, and many in a sparse one.

Thousands of them come from replicates, or from the components of a graph. Such a matrix falls into small parts that
share no node, and most parts are alike. Dense algebra is done once for each distinct part.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from pyinla.arrays import Floats, Integers, Matrix
from pyinla.linalg.entries import pointers_of, stored_entries
from pyinla.linalg.null_basis import null_basis

#: Up to this many directions, or this many entries, dense algebra is the faster.
_FEW_DIRECTIONS, _FEW_ENTRIES = 16, 20_000
#: Up to this many constraints on many flat directions are met by a sparse basis.
_FEW_SHARED = 3
#: Directions whose angle has a smaller cosine are orthogonal.
_ORTHOGONAL = 1e-9


def is_small(rows: int, columns: int) -> bool:
    """Whether a set of directions of this shape is best held dense."""
    return min(rows, columns) <= _FEW_DIRECTIONS or rows * columns <= _FEW_ENTRIES


def dense(matrix: Matrix) -> Floats:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def nonzero_entries(matrix: Matrix) -> tuple[Integers, Integers, Floats]:
    """Their rows, their columns and their values, row by row."""
    if sp.issparse(matrix):
        rows, columns, values = stored_entries(matrix.tocsr())
        is_nonzero = values != 0
        return rows[is_nonzero], columns[is_nonzero], values[is_nonzero]
    rows, columns = np.nonzero(matrix)
    return rows, columns, np.asarray(matrix)[rows, columns]


def stacked(*matrices: Matrix) -> Matrix:
    """The rows of all the matrices. The result is sparse if any of them is."""
    if any(map(sp.issparse, matrices)):
        return sp.vstack([sp.csr_array(matrix) for matrix in matrices], format="csr")
    return np.vstack(matrices)


def widened(rows: Matrix, before: int, after: int) -> Matrix:
    """The rows with so many columns of zeros on each side."""
    count = rows.shape[0]
    if sp.issparse(rows):
        return sp.hstack([sp.csr_array((count, before)), rows, sp.csr_array((count, after))], format="csr")
    return np.hstack([np.zeros((count, before)), rows, np.zeros((count, after))])


def indicators(group: Integers, chosen: Integers) -> Matrix:
    """A row for each of the sorted `chosen` groups, with 1 at the nodes in that group."""
    if is_small(len(chosen), len(group)):
        return (chosen[:, None] == group).astype(float)
    nodes = np.flatnonzero(np.isin(group, chosen))
    places = chosen.searchsorted(group[nodes]), nodes
    return sp.csr_array((np.ones(len(nodes)), places), shape=(len(chosen), len(group)))


@dataclass(frozen=True, eq=False)
class Part:
    """Rows of some matrices that share their nodes with no other row. The same `blocks` may occur in many places."""

    #: The dense block of each matrix.
    blocks: list[Floats]
    #: For each matrix the numbers of the block's rows, and the numbers of its nodes. Each has a row for each place.
    rows: list[Integers]
    nodes: Integers


def independent_parts(*matrices: Matrix) -> list[Part]:
    """The distinct parts of matrices that have the same columns. Dense matrices are taken as one part."""
    counts, n = [matrix.shape[0] for matrix in matrices], matrices[0].shape[1]
    if not any(map(sp.issparse, matrices)):
        return [Part(list(matrices), [np.arange(count)[None] for count in counts], np.arange(n)[None])]
    entries, k = stacked(*matrices).tocoo(), sum(counts)
    entries.eliminate_zeros()
    graph = sp.coo_array((entries.data, (entries.row, k + entries.col)), shape=(k + n, k + n))
    count, part = connected_components(graph, directed=False)
    rows, heights, first_row, row_place = _members(part[:k], count)
    nodes, widths, first_node, node_place = _members(part[k:], count)
    starts = pointers_of(heights * widths)
    values, own = np.zeros(starts[-1]), part[entries.row]
    values[starts[own] + row_place[entries.row] * widths[own] + node_place[entries.col]] = entries.data
    sources = np.repeat(np.arange(len(counts)), counts)[rows]
    alike: dict[tuple[bytes, bytes], list[int]] = {}
    for p in np.flatnonzero(heights).tolist():
        key = sources[first_row[p] : first_row[p] + heights[p]].tobytes(), values[starts[p] : starts[p + 1]].tobytes()
        alike.setdefault(key, []).append(p)
    parts, offsets = [], np.cumsum([0, *counts])
    for places in alike.values():
        p = places[0]
        block = values[starts[p] : starts[p + 1]].reshape(heights[p], widths[p])
        its_rows = rows[first_row[places, None] + np.arange(heights[p])]
        is_from = sources[first_row[p] : first_row[p] + heights[p]] == np.arange(len(counts))[:, None]
        parts.append(
            Part(
                blocks=[block[chosen] for chosen in is_from],
                rows=[its_rows[:, chosen] - offset for chosen, offset in zip(is_from, offsets, strict=False)],
                nodes=nodes[first_node[places, None] + np.arange(widths[p])],
            )
        )
    return parts


def _members(part: Integers, count: int) -> tuple[Integers, Integers, Integers, Integers]:
    """Items in the order of their parts, each part's size and start there, and each item's place in its part."""
    order, sizes = np.argsort(part, kind="stable"), np.bincount(part, minlength=count)
    starts, places = np.cumsum(sizes) - sizes, np.empty(len(part), np.int64)
    places[order] = np.arange(len(part)) - starts[part[order]]
    return order, sizes, starts, places


def by_parts(function: Callable[..., Floats], *matrices: Matrix) -> Matrix:
    """The rows that `function` makes from the blocks of each independent part, in no particular order."""
    if not any(map(sp.issparse, matrices)):
        return function(*matrices)
    values, nodes, lengths = [np.zeros(0)], [np.zeros(0, np.int64)], [np.zeros(1, np.int64)]
    for part in independent_parts(*matrices):
        rows = function(*part.blocks)
        values.append(np.tile(rows.ravel(), len(part.nodes)))
        nodes.append(np.repeat(part.nodes, len(rows), axis=0).ravel().astype(np.int64))
        lengths.append(np.full(len(part.nodes) * len(rows), rows.shape[1]))
    pointers = np.cumsum(np.concatenate(lengths))
    shape = len(pointers) - 1, matrices[0].shape[1]
    result = sp.csr_array((np.concatenate(values), np.concatenate(nodes), pointers), shape=shape)
    result.eliminate_zeros()
    return result.toarray() if is_small(*shape) else result


def orthonormal_rows(rows: Matrix) -> Matrix:
    """Orthonormal rows that span the same as these independent ones."""
    return by_parts(lambda block: np.linalg.qr(block.T)[0].T, rows)


def free_directions(null_space: Matrix, constraints: Matrix) -> Matrix:
    """Columns that span the vectors of `null_space` that satisfy the constraints. If few, they are orthonormal."""
    if not null_space.shape[1]:
        return null_space
    if not sp.issparse(null_space) or not 0 < constraints.shape[0] <= _FEW_SHARED:
        return by_parts(_free_rows, null_space.T, constraints).T
    # One constraint may tie all the parts together, and an orthonormal basis would then be dense.
    basis = orthonormal_rows(null_space.T).T
    _, cosines, directions = np.linalg.svd(np.linalg.qr(dense(constraints).T)[0].T @ basis, full_matrices=False)
    return basis @ null_basis(directions[cosines > _ORTHOGONAL])


def _free_rows(flat: Floats, constraints: Floats) -> Floats:
    if not len(flat):
        return flat
    basis = np.linalg.qr(flat.T)[0]
    if not len(constraints):
        return basis.T
    _, cosines, directions = np.linalg.svd(np.linalg.qr(constraints.T)[0].T @ basis)
    return (basis @ directions[np.count_nonzero(cosines > _ORTHOGONAL) :].T).T


def shortest_solution(rows: Matrix, values: Floats) -> Floats:
    """The x of least length with ``rows @ x = values``, for independent rows."""
    x = np.zeros(rows.shape[1])
    for part in independent_parts(rows):
        basis, triangle = np.linalg.qr(part.blocks[0].T)
        x[part.nodes] = (basis @ np.linalg.solve(triangle.T, values[part.rows[0]].T)).T
    return x
