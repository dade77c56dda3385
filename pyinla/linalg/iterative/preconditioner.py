"""The preconditioner P: the diagonal blocks of H, each of which has a cheap Cholesky factor.

A group of terms whose joint factor does not fill in is one block. For crossed factors that is the diagonal of H
(Kündig and Sigrist, 2025). A Kronecker product Q_outer ⊗ Q_inner is first written in the basis V ⊗ I, with

    VᵀQ_outer V = Λ,    VᵀDV = I,

where D is diagonal and holds the weight of the data at each outer node. Its prior is then block diagonal, and each
column of V, a mode, has the block λⱼQ_inner + Σₜ Vₜⱼ² Gₜ, with Gₜ the part of AᵀWA at outer node t. If the Gₜ differ
only in scale, these blocks are all of H.
"""

import copy
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Floats, Integers
from pyinla.linalg.cholesky.factor import Cholesky, CholeskyFactor
from pyinla.linalg.cholesky.triangular import substitute_stack
from pyinla.linalg.entries import pointers_of
from pyinla.linalg.iterative import kernels
from pyinla.linalg.iterative.panels import Entries
from pyinla.linalg.iterative.precision import Block
from pyinla.linalg.lanes import lanes_of
from pyinla.linalg.reduced import direct_solver
from pyinla.linalg.solver import Factor, NotPositiveDefinite
from pyinla.linalg.threads import spread
from pyinla.numerics.caching import cached_property

#: The least entry of D, as a share of the mean. It stands at an outer node with no data.
_LEAST_WEIGHT = 1e-3
#: The modes are cut into this many runs, for as many threads, if each run has at least so many operations.
_MOST_RUNS, _LEAST_RUN = 8, 2e7


@dataclass(frozen=True, eq=False)
class Part:
    """The entries of a projector in some columns. `places` finds their values among the projector's."""

    pointers: Integers
    columns: Integers
    places: Integers

    @classmethod
    def of(cls, projector: sp.csr_array, numbers: Integers) -> "Part":
        """`numbers` has each column's new number, or −1 to leave it out."""
        columns = numbers.astype(np.int32)[projector.indices]
        before = pointers_of(columns >= 0)
        places = np.flatnonzero(columns >= 0).astype(projector.indptr.dtype)
        return cls(before[projector.indptr], columns[places], places)

    def by_first_column(self) -> tuple["Part", Integers]:
        """The same rows in the order of their first columns, which suits the cache, and that order."""
        order = np.argsort(np.append(self.columns, 0)[self.pointers[:-1]], kind="stable")
        lengths = np.diff(self.pointers)[order]
        pointers = pointers_of(lengths)
        entries = np.arange(pointers[-1]) + np.repeat(self.pointers[order] - pointers[:-1], lengths)
        return Part(pointers, self.columns[entries], self.places[entries]), order

    def by_rows(self, values: Floats) -> kernels.Rows:
        return self.pointers, self.columns, values.take(self.places)

    def matrix(self, width: int) -> sp.csr_array:
        entries = np.ones(len(self.columns), bool), self.columns, self.pointers
        return sp.csr_array(entries, shape=(len(self.pointers) - 1, width))

    def pairs(self) -> tuple[Integers, Integers]:
        """Row by row, the columns of all ordered pairs of a row's entries."""
        lengths = np.diff(self.pointers)
        partners = np.repeat(lengths, lengths)
        ends = np.cumsum(partners)
        second = np.arange(partners.sum()) + np.repeat(np.repeat(self.pointers[1:], lengths) - ends, partners)
        return np.repeat(self.columns, partners), self.columns[second]


def nodes_of(blocks: Sequence[Block]) -> Integers:
    return np.concatenate(
        [np.zeros(0, np.int64), *(np.arange(block.nodes.start, block.nodes.stop) for block in blocks)]
    )


def numbered(nodes: Integers, n: int) -> Integers:
    """For each of `n` nodes, its place among `nodes`, or −1."""
    numbers = np.full(n, -1)
    numbers[nodes] = np.arange(len(nodes))
    return numbers


def joint_pattern(blocks: Sequence[Block]) -> tuple[Integers, Integers]:
    """The inner entries of `blocks`, with their nodes numbered one after another."""
    firsts = np.cumsum([0, *(block.inner.size for block in blocks)])
    rows = np.concatenate([block.inner.rows + first for block, first in zip(blocks, firsts, strict=False)])
    cols = np.concatenate([block.inner.cols + first for block, first in zip(blocks, firsts, strict=False)])
    return rows, cols


def constraints_on(constraints: sp.csr_array, nodes: Integers) -> sp.csr_array:
    """Those rows that involve `nodes`, in those columns."""
    part = constraints[:, nodes]
    return part[np.diff(part.indptr) > 0]


class Group:
    """One Kronecker product, or some plain blocks, which count as a product with a single outer node.

    A table has a row for each outer node or mode, and a column for each entry of `pattern`. No row of `projectors` may
    read two outer nodes.
    """

    def __init__(self, blocks: Sequence[Block], constraints: sp.csr_array, projectors: Sequence[sp.csr_array]) -> None:
        self.blocks, self.outer = blocks, blocks[0].outer
        nodes = nodes_of(blocks)
        self.nodes: slice | Integers = blocks[0].nodes if len(blocks) == 1 else nodes
        # A further column takes the entries that no group reads.
        self.numbers = numbered(nodes, constraints.shape[1] + 1)
        self.count = 1 if self.outer is None else self.outer.size
        self.size = size = len(nodes) // self.count
        self.parts = [Part.of(projector, self.numbers) for projector in projectors]
        rows, cols = joint_pattern(blocks)
        pairs = [part.pairs() for part in self.parts]
        keys = [rows * size + cols, *((one % size).astype(np.int64) * size + other % size for one, other in pairs)]
        self.keys, positions = np.unique(np.concatenate([np.arange(size) * (size + 1), *keys]), return_inverse=True)
        self.pattern = Entries(size, *np.divmod(self.keys, size))
        #: The places in `pattern` of the diagonal, and of the blocks' inner entries.
        self.diagonal, self.of_prior, *of_pairs = np.split(positions.copy(), np.cumsum([size, *map(len, keys[:-1])]))
        #: For each projector, the place in a table of each pair of a row's entries.
        self.cells = [one // size * np.int64(len(self.keys)) + at for (one, _), at in zip(pairs, of_pairs, strict=True)]
        inner = constraints_on(constraints, nodes[:size])
        self.rank = size - inner.shape[0]
        self.solver = direct_solver(size, *np.divmod(self.keys, size), inner)
        runs = np.clip(self.count * self.solver.solve_cost // _LEAST_RUN, 1, min(self.count, _MOST_RUNS))
        self.runs = [slice(run[0], run[-1] + 1) for run in np.array_split(np.arange(self.count), int(runs))]
        #: The solver, if its factors are all of a solve. One call then solves with those of many modes.
        self.plain = self.solver if isinstance(self.solver, Cholesky) and self.rank == size else None
        #: Whether P is diagonal here, as for a crossed factor.
        self.is_diagonal = self.outer is None and self.rank == size == len(self.keys)

    def inner_values(self, q: Floats) -> Floats:
        """The blocks' inner values on `pattern`."""
        values = np.zeros(len(self.keys))
        values[self.of_prior] = np.concatenate([block.values(q)[0] for block in self.blocks])
        return values

    def for_each(self, function: Callable[[int], object]) -> None:
        """Call `function` with the number of each mode."""
        spread(lambda run: [function(j) for j in range(run.start, run.stop)], self.runs)


class GroupFactor:
    """The blocks of P in one group, factorised."""

    def __init__(self, group: Group, q: Floats, a: Floats, weights: Floats) -> None:
        self.group, self.q = group, q
        #: The values of each mode's block.
        self.table = np.zeros((group.count, len(group.keys)))
        kernels.add_pairs(group.parts[0].by_rows(a), group.cells[0], weights, self.table)
        #: The orthogonal eigenvectors, the roots of D's entries, V and Λ.
        self.rotation, self.roots, self.basis, self.eigenvalues = np.eye(1), np.ones(1), np.eye(1), np.ones(1)
        if group.outer is not None:
            self._diagonalise(group.outer.dense(group.blocks[0].values(q)[1]))
            self.table = np.square(self.basis.T) @ self.table
        inner, factors = group.inner_values(q), dict[int, Factor]()
        self.stack = np.zeros((group.count, 0 if group.plain is None else group.plain.layout.size))

        def factorise(j: int) -> None:
            self.table[j] += self.eigenvalues[j] * inner
            if group.plain is None:
                factors[j] = group.solver.factorise(self.table[j])
            else:
                self.stack[j, group.plain.positions] = self.table[j]
                factors[j] = CholeskyFactor(group.plain, self.stack[j])

        group.for_each(factorise)
        self.factors = [factors[j] for j in range(group.count)]
        self.log_determinant = sum(factor.log_determinant for factor in self.factors)
        self.log_determinant += 2 * group.rank * float(np.log(self.roots).sum())

    def _diagonalise(self, outer: Floats) -> None:
        weights = np.abs(self.table[:, self.group.diagonal].sum(axis=1))
        if not (np.isfinite(weights).all() and np.isfinite(outer).all()):
            raise NotPositiveDefinite
        self.roots = np.sqrt(weights / (weights.mean() or 1.0) + _LEAST_WEIGHT)
        eigenvalues, self.rotation = np.linalg.eigh(outer / np.outer(self.roots, self.roots))
        self.eigenvalues, self.basis = np.maximum(eigenvalues, 0), self.rotation / self.roots[:, None]

    def _mixed(self, matrix: Floats, x: Floats) -> Floats:
        """(matrix ⊗ I) x, with an axis for the outer nodes."""
        group = self.group
        mixed = x if group.outer is None else matrix @ x.reshape(group.count, -1)
        return mixed.reshape(group.count, group.size, -1)

    def _put(self, matrix: Floats, x: Floats, result: Floats) -> None:
        """Write (matrix ⊗ I) x into the group's rows of `result`."""
        group = self.group
        if group.outer is None:
            result[group.nodes] = x[0]
        else:
            np.matmul(matrix, x.reshape(group.count, -1), out=result[group.nodes].reshape(group.count, -1))

    def solve(self, b: Floats, result: Floats) -> None:
        """Write P⁻¹b into the group's rows of `result`."""
        group = self.group
        if group.is_diagonal:
            result[group.nodes] = b[group.nodes] / self.table.T
            return
        modes = self._mixed(self.basis.T, b[group.nodes])
        modes = modes.copy() if group.outer is None else modes
        if (plain := group.plain) is None:
            group.for_each(lambda j: np.copyto(modes[j], self.factors[j].solve(modes[j])))
        else:
            spread(lambda run: substitute_stack(plain.layout, self.stack[run], modes[run]), group.runs)
        self._put(self.basis, modes, result)

    def sample(self, z: Floats, draws: Floats, pulls: Floats) -> None:
        """Write y = Sz, with SSᵀ = P⁻¹, and Py into the group's rows of `draws` and `pulls`.

        The rotation of z keeps S continuous in Q, whatever signs the eigenvectors come with.
        """
        group = self.group
        if group.is_diagonal:
            draws[group.nodes] = z[group.nodes] / np.sqrt(self.table.T)
            pulls[group.nodes] = draws[group.nodes] * self.table.T
            return
        modes = self._mixed(self.rotation.T, z[group.nodes])
        drawn, pulled = np.empty_like(modes), np.empty_like(modes)

        def sample(j: int) -> None:
            drawn[j] = self.factors[j].sample(modes[j])
            kernels.times(group.pattern.by_rows(self.table[j]), drawn[j], pulled[j], lanes_of(z))

        group.for_each(sample)
        self._put(self.basis, drawn, draws)
        self._put(self.rotation * self.roots[:, None], pulled, pulls)

    @cached_property
    def inverse(self) -> Floats:
        """The table of each mode's P⁻¹."""
        table = np.empty_like(self.table)
        # A copy of the factor takes its selected inverse away with it.
        self.group.for_each(lambda j: np.copyto(table[j], copy.copy(self.factors[j]).trace_weights(slice(None))))
        return table

    def add_products(self, left: Floats, right: Floats, scale: float, table: Floats) -> None:
        """Add `scale` times the modes' diagonal blocks of left rightᵀ to their `table`."""
        one, other = (self._mixed(self.rotation.T * self.roots, x[self.group.nodes]) for x in (left, right))
        self.group.for_each(lambda j: self.group.pattern.add_products(one[j], other[j], scale, table[j]))

    def by_node(self, table: Floats) -> Floats:
        """From a matrix that has the `table` as its blocks in the modes, to its diagonal blocks in the outer nodes."""
        return table if self.group.outer is None else np.square(self.basis) @ table

    def trace_weights(self, table: Floats, block: Block) -> Floats:
        """The gradient in the values of `block` of tr(ΣQ), where Σ has the `table` as its blocks in the modes."""
        group = self.group
        first = sum(len(other.inner) for other in group.blocks[: group.blocks.index(block)])
        inner = (self.eigenvalues @ table)[group.of_prior[first : first + len(block.inner)]]
        if group.outer is None:
            return inner
        outer = self.basis * (table @ group.inner_values(self.q)) @ self.basis.T
        return np.concatenate([inner, outer[group.outer.rows, group.outer.cols]])
