"""A fill-reducing order for a sparse Cholesky factor, with its elimination tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Integers
from pyinla.linalg.cholesky.dissection import nested_dissection
from pyinla.linalg.native import kernel


@dataclass(frozen=True)
class Elimination:
    """An order of the nodes and, for each column of the factor in that order, its parent and its number of entries."""

    order: Integers
    parent: Integers
    counts: Integers

    @property
    def flops(self) -> float:
        return float(np.square(self.counts, dtype=float).sum())


def eliminate(graph: sp.csr_array) -> Elimination:
    """The cheapest of a few orders of a symmetric pattern, with each subtree's columns adjacent."""
    n = graph.shape[0]
    degree = np.diff(graph.indptr)
    dense = degree > max(16, min(10 * np.sqrt(n), n / 2))
    given = np.argsort(dense, kind="stable")
    # Chains and nested factors come out best as they are, and crossed factors with the largest first.
    plain = [given, np.argsort(degree, kind="stable")]
    best = _best(graph, plain, budget=graph.nnz + 4 * n)
    if best is None:
        dissected = _best(graph, [_dissect(graph, given, n - int(dense.sum()))], budget=n * n)
        assert dissected is not None
        rival = _best(graph, plain, budget=int(dissected.counts.sum()))
        best = rival if rival is not None and rival.flops < dissected.flops else dissected
    return _postordered(best)


def _dissect(graph: sp.csr_array, given: Integers, sparse: int) -> Integers:
    """Nested dissection of the first `sparse` nodes of `given`; the dense ones stay last."""
    nodes = given[:sparse]
    links = graph[nodes][:, nodes] if sparse < len(given) else graph
    if not links.nnz:
        return given
    order = _by_metis(links) if has_metis() else nested_dissection(links)
    return np.concatenate([nodes[order], given[sparse:]])


def has_metis() -> bool:
    """Whether METIS is installed. It has no wheels for Windows, nor for Linux on ARM."""
    return find_spec("pymetis") is not None


def _by_metis(links: sp.csr_array) -> Integers:
    import pymetis

    kind = pymetis.zero_copy_dtype()
    order, _ = pymetis.nested_dissection(pymetis.CSRAdjacency(links.indptr.astype(kind), links.indices.astype(kind)))
    return np.asarray(order)


def _best(graph: sp.csr_array, orders: Sequence[Integers], budget: int) -> Elimination | None:
    """The order with the least work among those whose factor has at most `budget` entries."""
    found = []
    pointers, neighbours = np.asarray(graph.indptr, np.int64), np.asarray(graph.indices, np.int64)
    for order in orders:
        n = len(order)
        parent, counts, mark = np.full(n, -1), np.ones(n, np.int64), np.full(n, -1)
        if _count(pointers, neighbours, order, inverse(order), parent, counts, mark, budget):
            found.append(Elimination(order, parent, counts))
    return min(found, key=lambda elimination: elimination.flops, default=None)


def inverse(order: Integers) -> Integers:
    place = np.empty(len(order), np.int64)
    place[order] = np.arange(len(order))
    return place


@kernel
def _count(
    pointers: Integers,
    neighbours: Integers,
    order: Integers,
    place: Integers,
    parent: Integers,
    counts: Integers,
    mark: Integers,
    budget: int,
) -> bool:
    """Row i of the factor holds the nodes on the tree's paths from i's earlier neighbours up to i."""
    for i in range(len(order)):
        mark[i] = i
        for entry in range(pointers[order[i]], pointers[order[i] + 1]):
            j = place[neighbours[entry]]
            while j < i and mark[j] != i:
                mark[j] = i
                counts[j] += 1
                budget -= 1
                if parent[j] < 0:
                    parent[j] = i
                j = parent[j]
        if budget < 0:
            return False
    return True


def _postordered(tree: Elimination) -> Elimination:
    n = len(tree.order)
    place = np.zeros(n + 1, np.int64)
    heaviest_first = np.argsort(-tree.counts, kind="stable")
    _postorder(np.where(tree.parent < 0, n, tree.parent), heaviest_first, np.ones(n + 1, np.int64), place.copy(), place)
    old = inverse(place[:n])
    return Elimination(tree.order[old], np.where(tree.parent < 0, -1, place[tree.parent])[old], tree.counts[old])


@kernel
def _postorder(parent: Integers, heaviest_first: Integers, size: Integers, used: Integers, place: Integers) -> None:
    """The heaviest child goes just before its parent, where the two can share a supernode. Node n is the root."""
    n = len(parent)
    for j in range(n):
        size[parent[j]] += size[j]
    for k in range(n):
        j = heaviest_first[k]
        place[j] = used[parent[j]]
        used[parent[j]] += size[j]
    place[n] = n
    for j in range(n - 1, -1, -1):
        place[j] = place[parent[j]] - 1 - place[j]
