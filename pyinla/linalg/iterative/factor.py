"""The iterative `Solver`, whose log-determinant and variances are estimates from fixed random probes.

The border, a few nodes such as the fixed effects, is eliminated exactly by one solve for each. For the rest, let P be
the block-diagonal preconditioner, SSᵀ = P⁻¹, and SᵀHS = I + Δ. The diagonal blocks of Δ are zero, so

    log |H| = log |P| + tr(log(I + Δ) − Δ),
    H⁻¹ = P⁻¹ + E[blockdiag(f yᵀ) − f gᵀ],    y = Sz,  f = P⁻¹(H − P)y,  g = H⁻¹Py,

for probes z of random signs. The terms in P alone are exact, and Monte Carlo estimates only what P misses. In the
diagonal blocks that is of second order in Δ, as in the Rao–Blackwellised variances of Sidén, Lindgren, Bolin and
Villani (2018). A node of a Kronecker product lies in all its blocks, and its variance is that under P times the slope
of g in y. One solve with the right side (H − P)y gives all this. The probes are the same for every matrix, so the
estimates are smooth in its values.
"""

import copy
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Floats, Integers
from pyinla.errors import UnsupportedError
from pyinla.linalg.iterative import kernels
from pyinla.linalg.iterative.krylov import Solve, Tolerance
from pyinla.linalg.iterative.panels import as_panels, by_panels
from pyinla.linalg.iterative.partition import Partition, spanning_rows
from pyinla.linalg.iterative.precision import Precision
from pyinla.linalg.iterative.preconditioner import (
    Group,
    GroupFactor,
    Part,
    constraints_on,
    joint_pattern,
    nodes_of,
    numbered,
)
from pyinla.linalg.lanes import WIDE, lanes_of
from pyinla.linalg.reduced import direct_solver
from pyinla.linalg.solver import Factor, NotPositiveDefinite
from pyinla.linalg.threads import spread
from pyinla.numerics.caching import cached_property

#: For a caller's solve, for a probe, and for a draw.
_EXACT, _PROBE, _DRAW = Tolerance(1e-13), Tolerance(1e-4), Tolerance(1e-7)
#: A squared error, in sds, that no step of the latent field needs to be better than.
_NEGLIGIBLE = 1e-6
#: The squared error of the border's solves, as a share of the least eigenvalue of its Schur complement.
_BORDER_SHARE = 1e-3
#: The least eigenvalue that the border's first solves allow for, and the most rounds of solves.
_USUAL_EIGENVALUE, _MOST_REFINEMENTS = 1e-4, 4
#: No estimate of a variance is below this share of the preconditioner's.
_LEAST_VARIANCE = 0.05
#: A typical number of steps in a solve, and the panels that a solve holds at once.
_USUAL_STEPS, _HELD = 15, 9


class Iterative:
    """The `Solver` for the blocks of `Q`, divided as in `partition`. The first of `projectors` is A."""

    def __init__(
        self, Q: Precision, partition: Partition, constraints: sp.csr_array, projectors: Sequence[sp.csr_array]
    ) -> None:
        self.Q, self.n, self.partition, self.projectors = Q, Q.n, partition, projectors
        #: The numbers of the panels of probes.
        self.panels = range(1)
        #: For each projector, the rows that read a Kronecker product at several outer nodes. They take a solve each.
        self.spanning = [np.flatnonzero(sum(spanning_rows(b, projector) for b in Q.blocks)) for projector in projectors]
        local = [_without(projector, rows) for projector, rows in zip(projectors, self.spanning, strict=True)]
        self.groups = [Group(blocks, constraints, local) for blocks in partition.groups]
        self.border_blocks, self.border = partition.border, nodes_of(partition.border)
        numbers = numbered(self.border, Q.n)
        self.whole = [
            Part(each.indptr.astype(np.int64), each.indices.astype(np.int32), np.arange(0)) for each in projectors
        ]
        self.main, self.main_order = Part.of(projectors[0], np.where(numbers < 0, np.arange(Q.n), -1)).by_first_column()
        if len(self.border):
            self.in_border = Part.of(projectors[0], numbers)
            self.border_solver = direct_solver(
                len(self.border),
                *joint_pattern(partition.border),
                constraints_on(constraints, self.border),
                [self.in_border.matrix(len(self.border))],
            )
        step = sum(group.count * (group.solver.solve_cost + 4 * group.count * group.size) for group in self.groups)
        self.solve_cost = _USUAL_STEPS * (step + 40.0 * projectors[0].nnz)
        self.factor_cost = sum(group.count * group.solver.factor_cost for group in self.groups) + self.solve_cost
        self._steady_memory = sum(group.count * (group.solver.memory + 32 * len(group.keys)) for group in self.groups)

    @property
    def memory(self) -> float:
        return self._steady_memory + 8.0 * self.n * (WIDE * (_HELD + 2 * len(self.panels)) + 3 * len(self.border))

    def with_panels(self, panels: range) -> "Iterative":
        """The same solver with other probes."""
        other = copy.copy(self)
        other.panels = panels
        return other

    def factorise(self, q: Floats, a: Floats | None = None, weights: Floats | None = None) -> "IterativeFactor":
        if a is None or weights is None:
            a, weights = np.zeros(self.projectors[0].nnz), np.zeros(self.projectors[0].shape[0])
        return IterativeFactor(System(self, q, a, np.ascontiguousarray(weights)), self.panels)


def _without(projector: sp.csr_array, rows: Integers) -> sp.csr_array:
    """The pattern with each entry of `rows` moved to a further column, which belongs to no group."""
    if not len(rows):
        return projector
    moved = np.repeat(np.isin(np.arange(projector.shape[0]), rows), np.diff(projector.indptr))
    entries = projector.data, np.where(moved, projector.shape[1], projector.indices), projector.indptr
    return sp.csr_array(entries, shape=(projector.shape[0], projector.shape[1] + 1))


@dataclass(frozen=True, eq=False)
class Border:
    """What the border adds: UUᵀ to Σ, with U in `panels`, and a term to log |H|."""

    panels: list[Floats]
    log_determinant: float
    converged: bool


class System:
    """One matrix H with its preconditioner: all that needs no probes."""

    def __init__(self, solver: Iterative, q: Floats, a: Floats, weights: Floats) -> None:
        self.solver, self.q, self.a, self.weights = solver, q, a, weights
        self.groups = [GroupFactor(group, q, a, weights) for group in solver.groups]
        self._prior = solver.Q.multiplier(q)
        self._main = solver.main.by_rows(a), weights.take(solver.main_order)
        self.corner: Factor | None = None
        if len(solver.border):
            values = np.concatenate([q[block.entries] for block in solver.border_blocks])
            self.corner = solver.border_solver.factorise(values, a.take(solver.in_border.places), weights)
        if (weights < 0).any():
            # H may be indefinite although P is not, which only a solve from a random side shows.
            self.solve(self.times(self.precondition(signs(solver.n, 0)[:, :1].copy())), _DRAW)

    def rows(self, values: Floats, projector: int) -> kernels.Rows:
        part = self.solver.whole[projector]
        return part.pointers, part.columns, values

    def times(self, x: Floats) -> Floats:
        product = self._prior(x)
        kernels.add_gram_times(self.rows(self.a, 0), self.weights, x, product, lanes_of(x))
        return product

    def main_times(self, x: Floats) -> Floats:
        """H without its border, times a panel that is zero there."""
        product = self._prior(x)
        kernels.add_gram_times(*self._main, x, product, lanes_of(x))
        return product

    def main_precondition(self, b: Floats) -> Floats:
        result = np.empty_like(b)
        result[self.solver.border] = 0
        for group in self.groups:
            group.solve(b, result)
        return result

    def precondition(self, b: Floats) -> Floats:
        """With the border's own block or, once it has been eliminated, with its exact share of Σ."""
        result = self.main_precondition(b)
        if "border" in vars(self):
            for panel in self.border.panels:
                result += panel @ (panel.T @ b)
        elif self.corner is not None:
            result[self.solver.border] = self.corner.solve(b[self.solver.border])
        return result

    def solve(self, b: Floats, tolerance: Tolerance) -> Floats:
        return by_panels(lambda panel: Solve(self.times, self.precondition, panel, tolerance).x, b)

    def main_solve(self, b: Floats, tolerance: Tolerance, visit: Callable[..., None] | None = None) -> Solve:
        return Solve(self.main_times, self.main_precondition, b, tolerance, visit)

    def draws(self, z: Floats) -> tuple[Floats, Floats]:
        """y = Sz and Py, which are zero on the border."""
        draws, pulls = np.zeros_like(z), np.zeros_like(z)
        for group in self.groups:
            group.sample(z, draws, pulls)
        return draws, pulls

    @cached_property
    def border(self) -> Border:
        """In a basis of the border in which its own block is I, the Schur complement has eigenvalues up to 1."""
        if self.corner is None:
            return Border([], 0.0, True)
        nodes, size = self.solver.border, len(self.solver.border)
        root, basis = self.corner.sample(np.eye(size)), np.zeros((self.solver.n, size))
        basis[nodes] = root
        pulls = by_panels(self.times, basis)
        # A constraint leaves the basis short of a direction, which gets the eigenvalue 1.
        missing, least, converged = np.eye(size) - root.T @ pulls[nodes], _USUAL_EIGENVALUE, True
        for _ in range(_MOST_REFINEMENTS):
            tolerance = Tolerance(0, _BORDER_SHARE * least)
            solves = spread(partial(self.main_solve, tolerance=tolerance), as_panels(pulls))
            converged = all(solve.converged for solve in solves)
            basis -= np.hstack([solve.x for solve in solves])[:, :size]
            pulls = by_panels(self.times, basis)
            complement = missing + basis.T @ pulls
            if not np.isfinite(complement).all():
                raise NotPositiveDefinite
            eigenvalues, vectors = np.linalg.eigh(complement)
            if eigenvalues[0] <= 0:
                raise NotPositiveDefinite
            if eigenvalues[0] > least / 2:
                break
            least, converged = eigenvalues[0] / 10, False
        panels = as_panels(basis @ (vectors / np.sqrt(eigenvalues) @ vectors.T))
        return Border(panels, self.corner.log_determinant + float(np.log(eigenvalues).sum()), converged)


def signs(n: int, number: int) -> Floats:
    """The panel of probes with this number."""
    bits = np.unpackbits(np.frombuffer(np.random.default_rng(number).bytes(n * WIDE // 8), np.uint8))
    return (1.0 - 2.0 * bits).reshape(n, WIDE)


def _log_remainder(eigenvalues: Floats) -> Floats:
    """(log(1 + δ) − δ) / δ², for eigenvalues 1 + δ."""
    delta = eigenvalues - 1
    is_small = np.abs(delta) < 1e-4
    return np.where(is_small, delta / 3 - 0.5, (np.log(eigenvalues) - delta) / np.where(is_small, 1, delta) ** 2)


class Probes:
    """One panel of probes, solved: y, f and g, and the sum over its columns of zᵀ(log(I + Δ) − Δ)z."""

    def __init__(self, system: System, number: int) -> None:
        self.y, pulls = system.draws(signs(system.solver.n, number))
        solve = system.main_solve(system.main_times(self.y) - pulls, _PROBE)
        self.f, self.g = solve.first, self.y - solve.x
        self.log_remainder, self.converged = solve.quadrature(_log_remainder), solve.converged


class IterativeFactor:
    """The `Factor` of a `System`, with these `panels` of probes. Nothing is estimated until it is read."""

    def __init__(self, system: System, panels: range) -> None:
        self.system, self.solver, self.panels = system, system.solver, panels

    def with_panels(self, panels: range) -> "IterativeFactor":
        """The same matrix with other probes. What is exact is not computed again."""
        return IterativeFactor(self.system, panels)

    def solve(self, b: Floats) -> Floats:
        return self.system.solve(b, _EXACT)

    def sample(self, z: Floats) -> Floats:
        draws, first = by_panels(self._sample_main, z), 0
        for panel in self.system.border.panels:
            own = z[self.solver.border[first : first + WIDE]]
            draws, first = draws + panel[:, : len(own)] @ own, first + WIDE
        return draws

    def _sample_main(self, z: Floats) -> Floats:
        """S(I + Δ)^(−½)z. A second pass over the Lanczos vectors spares keeping them."""
        pulls, draws = self.system.draws(z)[1], np.zeros_like(z)
        coefficients = self.system.main_solve(pulls, _DRAW).coefficients(lambda values: values**-0.5)
        self.system.main_solve(
            pulls, _DRAW, lambda k, x: kernels.combine(draws, coefficients[k], x, draws, lanes_of(z))
        )
        return draws

    def sample_transposed(self, b: Floats) -> Floats:
        raise UnsupportedError("This needs a Cholesky factor. Fit with control_inla={'solver': 'embedded'}.")

    @cached_property
    def _probes(self) -> list[Probes]:
        jobs: list[Callable[[], object]] = [partial(Probes, self.system, number) for number in self.panels]
        *probes, _ = spread(lambda job: job(), [*jobs, lambda: self.system.border])
        return probes  # type: ignore[return-value]

    @property
    def converged(self) -> bool:
        """Whether the solves behind the estimates did."""
        return all(probes.converged for probes in self._probes) and self.system.border.converged

    @cached_property
    def log_determinant(self) -> float:
        remainder = sum(probes.log_remainder for probes in self._probes) / (WIDE * len(self.panels))
        exact = sum(group.log_determinant for group in self.system.groups) + self.system.border.log_determinant
        return exact + remainder

    @cached_property
    def _tables(self) -> list[Floats]:
        """For each group, the table of P⁻¹ + blockdiag(f yᵀ) in its modes."""
        tables = [group.inverse.copy() for group in self.system.groups]
        for group, table in zip(self.system.groups, tables, strict=True):
            for probes in self._probes:
                group.add_products(probes.f, probes.y, 1 / (WIDE * len(self.panels)), table)
        return tables

    @cached_property
    def _products(self) -> list[tuple[Floats, Floats, float]]:
        """The rest of Σ, as a sum of terms scale × left rightᵀ."""
        estimated = [(probes.f, probes.g, -1 / (WIDE * len(self.panels))) for probes in self._probes]
        return [*estimated, *((panel, panel, 1.0) for panel in self.system.border.panels)]

    def _diagonal(self, known: Callable[[bool], Floats], products: Callable[[Floats, Floats], Floats]) -> Floats:
        """The diagonal of BΣBᵀ.

        `known` gives that of BP⁻¹Bᵀ, with blockdiag(f yᵀ) added if asked, and `products` that of B left rightᵀBᵀ.
        """
        exact, count = known(False), WIDE * len(self.panels)
        if all(group.outer is None for group in self.solver.groups):
            estimate = known(True) - sum(products(probes.f, probes.g) for probes in self._probes) / count
        else:
            # Each node is in all modes, so its error is of first order in Δ. The slope of g in y has the least.
            squares = sum(products(probes.y, probes.y) for probes in self._probes)
            slopes = sum(products(probes.g, probes.y) for probes in self._probes) / np.maximum(squares, 1e-300)
            estimate = exact * slopes
        border = sum(products(panel, panel) for panel in self.system.border.panels)
        return np.maximum(estimate, np.maximum(_LEAST_VARIANCE * exact, 0)) + border

    def _group_tables(self, estimated: bool) -> Iterator[tuple[GroupFactor, Floats]]:
        groups = self.system.groups
        return zip(groups, self._tables if estimated else [factor.inverse for factor in groups], strict=True)

    @cached_property
    def variances(self) -> Floats:
        def known(estimated: bool) -> Floats:
            variances = np.zeros(self.solver.n)
            for factor, table in self._group_tables(estimated):
                variances[factor.group.nodes] = factor.by_node(table[:, factor.group.diagonal]).ravel()
            return variances

        return self._diagonal(known, partial(np.einsum, "ij,ij->i"))

    def covariances(self, rows: Integers, cols: Integers) -> Floats:
        """Within a Kronecker product, the two nodes must belong to one outer node or be neighbours in Q."""
        sums, pairs = np.zeros(len(rows)), (rows.astype(np.int32), cols.astype(np.int32))
        for left, right, scale in self._products:
            for one, other in ((left, right), (right, left)):
                kernels.add_entries(*pairs, one, other, scale / 2, sums, lanes_of(left))
        for factor, table in zip(self.system.groups, self._tables, strict=True):
            group = factor.group
            inside = np.flatnonzero((group.numbers[rows] >= 0) & (group.numbers[cols] >= 0))
            (s, i), (t, j) = (np.divmod(group.numbers[nodes[inside]], group.size) for nodes in (rows, cols))
            places = [group.keys.searchsorted(one * group.size + other) for one, other in ((i, j), (j, i))]
            by_node, apart = factor.by_node(table), np.flatnonzero(s != t)
            for at in places:
                found = by_node[s, at]
                found[apart] = np.einsum("km,km,mk->k", *factor.basis[[s[apart], t[apart]]], table[:, at[apart]])
                sums[inside] += found / 2
        return sums

    def row_variances(self, values: Floats, projector: int = 0) -> Floats:
        pattern, rows = self.solver.projectors[projector], self.system.rows(values, projector)

        def known(estimated: bool) -> Floats:
            sums = np.zeros(pattern.shape[0])
            for factor, table in self._group_tables(estimated):
                part, cells = factor.group.parts[projector], factor.group.cells[projector]
                kernels.add_row_forms(part.by_rows(values), cells, factor.by_node(table), sums)
            return sums

        def products(left: Floats, right: Floats) -> Floats:
            sums = np.empty(pattern.shape[0])
            kernels.row_products(rows, left, right, sums, lanes_of(left))
            return sums

        variances = self._diagonal(known, products)
        spanning = self.solver.spanning[projector]
        matrix = (
            sp.csr_array((values, pattern.indices, pattern.indptr), shape=pattern.shape) if len(spanning) else pattern
        )
        for first in range(0, len(spanning), 2 * WIDE):
            columns = matrix[spanning[first : first + 2 * WIDE]].T.toarray()
            variances[spanning[first : first + 2 * WIDE]] = np.einsum("ij,ij->j", columns, self.solve(columns))
        return variances

    def trace_weights(self, entries: slice) -> Floats:
        """For a Kronecker product, they are the gradient of tr(ΣQ) in the values of its two factors."""
        block, q = self.solver.Q.block_of(entries), self.system.q
        weights = sum(spread(lambda each: each[2] * block.product_weights(q, *each[:2]), self._products))
        for factor, table in zip(self.system.groups, self._tables, strict=True):
            if block in factor.group.blocks:
                weights = weights + factor.trace_weights(table, block)
        return np.asarray(weights)


def rough_solve(factor: Factor, gradient: Floats, share: float = 1e-4) -> Floats:
    """Σ times a gradient of the log density. An iterative solver may leave this `share` of its squared length."""
    if isinstance(factor, IterativeFactor):
        return factor.system.solve(gradient, Tolerance(share, _NEGLIGIBLE))
    return factor.solve(gradient)
