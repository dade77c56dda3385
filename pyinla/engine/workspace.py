"""All that is worked out once for a model, and the model's densities at one θ."""

import copy
import math
import sys
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.solvers import Factors, iterative_solver
from pyinla.latent import LatentModel
from pyinla.linalg import Factor, Pattern, Solver, direct_solver
from pyinla.linalg.iterative.factor import Iterative
from pyinla.linalg.iterative.precision import Precision
from pyinla.linalg.subspaces import shortest_solution
from pyinla.model.latent_gaussian import LatentBlock, LatentGaussianModel, LikelihoodBlock
from pyinla.model.projector import Projector


class Workspace:
    """The patterns of Q and A, and a solver for H = Q + AᵀWA that gives the rows of `extra` their variances too."""

    def __init__(self, model: LatentGaussianModel, backend: str = "embedded", extra: Projector | None = None) -> None:
        self.model, self.backend, self.extra = model, backend, extra
        A = model.projector.pattern
        #: The rows of each likelihood that bends on a scale of one, and not on that of its response.
        self.linked = [likelihood.rows for likelihood in model.likelihoods if not likelihood.family.location]
        #: Whether all rows are such, or quadratic.
        self.is_linked = all(each.family.quadratic or not each.family.location for each in model.likelihoods)
        self.A = Pattern(np.repeat(np.arange(A.shape[0]), np.diff(A.indptr)), A.indices, A.shape)
        projectors = [A] if extra is None else [A, extra.pattern]
        #: The solver, if it is the iterative one, whose log-determinants and variances are estimates.
        self.iterative: Iterative | None = None
        #: For each block, what gives its values, and its share of Q's.
        self.sources: list[LatentModel | Factors] = [block.latent for block in model.blocks]
        self.entries: list[slice]
        self.Q: Pattern | Precision
        self.solver: Solver
        if (chosen := iterative_solver(model, projectors, backend)) is not None:
            self.iterative, self.sources = chosen
            self.solver, self.Q = self.iterative, self.iterative.Q
            self.entries = [block.entries for block in self.Q.blocks]
        else:
            patterns = [[nodes + block.nodes.start for nodes in block.latent.pattern] for block in model.blocks]
            rows, cols = (np.concatenate(nodes) for nodes in zip(*patterns, strict=True))
            ends = np.cumsum([len(pattern[0]) for pattern in patterns])
            self.entries = [slice(end - len(pattern[0]), end) for pattern, end in zip(patterns, ends, strict=True)]
            self.Q = Pattern(rows, cols, (model.n, model.n))
            direct = "embedded" if backend == "auto" else backend
            self.solver = direct_solver(model.n, rows, cols, model.constraints[0], projectors, direct)
        #: The blocks and the likelihoods that have hyperparameters.
        self.varying = (
            [block for block in model.blocks if block.theta.stop > block.theta.start],
            [likelihood for likelihood in model.likelihoods if likelihood.theta.stop > likelihood.theta.start],
        )
        self.quadratic = model.quadratic
        #: Rough floating-point operations for a pass over the data and a solve, and for a factorisation.
        self.pass_cost = 40.0 * A.shape[0] + 8 * (A.nnz + self.entries[-1].stop) + self.solver.solve_cost + 1e6
        self.factor_cost = self.solver.factor_cost
        #: Whether a factorisation costs so many solves that Newton's method should make an earlier one serve.
        self.reuses_factors = self.factor_cost > 2 * self.pass_cost

    @property
    def panels(self) -> int:
        """The number of panels of probes behind each estimate, which is 0 if nothing is estimated."""
        return 0 if self.iterative is None else len(self.iterative.panels)

    def with_panels(self, count: int) -> "Workspace":
        if self.iterative is None or count == self.panels:
            return self
        other = copy.copy(self)
        other.solver = other.iterative = self.iterative.with_panels(range(count))
        return other

    @cached_property
    def steady_log_constant(self) -> float:
        """What the blocks and the likelihoods with no hyperparameters add to `Conditional.log_constant`."""
        model = self.model
        blocks = [block for block in model.blocks if block.theta.stop == block.theta.start]
        likelihoods = [each for each in model.likelihoods if each.theta.stop == each.theta.start]
        return _log_constant(blocks, likelihoods, model.start)

    @cached_property
    def feasible(self) -> Floats:
        """The shortest x that meets the constraints."""
        C, e = self.model.constraints
        return shortest_solution(C, e) if e.any() else np.zeros(self.model.n)


class Conditional:
    """The prior of x and the likelihood at one θ, which includes the fixed hyperparameters.

    `nearby` is the factor of H at a θ so near that Newton's method can begin with it.
    """

    def __init__(self, space: Workspace, theta: Floats, nearby: Factor | None = None) -> None:
        model = space.model
        self.space, self.model, self.theta, self.nearby = space, model, theta, nearby
        sources = zip(space.sources, model.blocks, strict=True)
        self.q = np.concatenate([source.values(theta[block.theta]) for source, block in sources])
        self.a = model.projector.values(theta)
        self.mean: Floats | None = None
        for block in model.blocks:
            if (mean := block.latent.mean(theta[block.theta])) is not None:
                self.mean = np.zeros(model.n) if self.mean is None else self.mean
                self.mean[block.nodes] = mean

    def project(self, x: Floats) -> Floats:
        return self.space.A.times(self.a, x)

    def gather(self, by_row: Floats) -> Floats:
        """Aᵀ times a vector."""
        return self.space.A.transposed_times(self.a, by_row)

    def predictor(self, x: Floats) -> Floats:
        return self.project(x) + self.model.offset

    def centred(self, x: Floats) -> Floats:
        return x if self.mean is None else x - self.mean

    def precision_times(self, x: Floats) -> Floats:
        # Q is symmetric, and this way round successive entries do not wait for one sum.
        return self.space.Q.transposed_times(self.q, x)

    def by_likelihood(self, compute: Callable[[LikelihoodBlock, Floats], Sequence[Any]]) -> tuple[Floats, ...]:
        """Arrays that `compute` gives for each likelihood and its θ, weighted and joined over all observed rows."""
        results = []
        for likelihood in self.model.likelihoods:
            arrays = compute(likelihood, self.theta[likelihood.theta])
            results.append(arrays if likelihood.weights is None else [array * likelihood.weights for array in arrays])
        if len(results) == 1:
            return tuple(results[0])
        return tuple(np.concatenate(arrays, axis=-1) for arrays in zip(*results, strict=True))

    def derivatives(self, eta: Floats) -> tuple[Floats, ...]:
        return self.by_likelihood(lambda block, theta: block.family.derivatives(eta[block.rows], theta, block.data))

    def log_kernel(self, x: Floats, eta: Floats) -> float:
        """The part of log π(x, y | θ) that depends on x."""
        (rows,) = self.by_likelihood(lambda block, theta: [block.family.log_kernel(eta[block.rows], theta, block.data)])
        centred = self.centred(x)
        return float(rows.sum() - 0.5 * (centred @ self.precision_times(centred)))

    def rounding(self, x: Floats) -> float:
        """A rough bound on the rounding error of xᵀQx, whose terms cancel where a field is nearly constant."""
        return sys.float_info.epsilon * float(self.space.Q.diagonal(self.q) @ np.square(self.centred(x)))

    def log_constant(self) -> float:
        """The rest of log π(θ, x, y), with the powers of 2π that integrating over x brings."""
        varying = _log_constant(*self.space.varying, self.theta)
        pins = 0 if self.model.pins is None else len(self.model.pins)
        steady = self.space.steady_log_constant - 0.5 * pins * math.log(2 * math.pi)
        return self.model.log_prior(self.theta) + steady + varying

    def factorise(self, weights: Floats) -> Factor:
        """The factor of Q + Aᵀ diag(weights) A."""
        return self.space.solver.factorise(self.q, self.a, weights)


def _log_constant(blocks: Sequence[LatentBlock], likelihoods: Sequence[LikelihoodBlock], theta: Floats) -> float:
    total = 0.0
    for block in blocks:
        latent, own = block.latent, theta[block.theta]
        improper = latent.n - len(latent.constraint_values) - latent.rank
        total += 0.5 * (latent.log_determinant(own) + improper * math.log(2 * math.pi)) + latent.log_evidence(own)
    for likelihood in likelihoods:
        total += weighted_sum(likelihood, likelihood.family.log_constant(theta[likelihood.theta], likelihood.data))
    return total


def weighted_sum(likelihood: LikelihoodBlock, values: Floats | float) -> float:
    """The sum over a likelihood's rows of an array, or of a number that all rows share."""
    if likelihood.weights is not None:
        return float((likelihood.weights * values).sum())
    return float(values.sum() if isinstance(values, np.ndarray) and values.ndim else values * len(likelihood.data.y))
