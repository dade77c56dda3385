"""The model as the engine sees it: θ ~ π(θ), x | θ Gaussian in independent blocks, y | η, θ with η = A(θ)x + offset."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Floats, Integers
from pyinla.families import Family, Observations
from pyinla.latent import LatentModel
from pyinla.latent.base import held
from pyinla.linalg.subspaces import nonzero_entries
from pyinla.model.projector import Projector
from pyinla.priors import Hyperparameter, log_prior


@dataclass(frozen=True, eq=False)
class LatentBlock:
    """A latent model, with its places in x and in θ."""

    name: str
    latent: LatentModel
    nodes: slice
    theta: slice


@dataclass(frozen=True, eq=False)
class LikelihoodBlock:
    """A family and its data, with their places among the observed rows and in θ."""

    family: Family
    data: Observations
    #: What multiplies each row's log-likelihood, if not 1.
    weights: Floats | None
    rows: slice
    theta: slice


@dataclass(frozen=True, eq=False)
class LatentGaussianModel:
    """`projector` and `offset` cover the observed rows. `start` holds all of θ, the fixed entries at their values."""

    blocks: tuple[LatentBlock, ...]
    likelihoods: tuple[LikelihoodBlock, ...]
    projector: Projector
    offset: Floats
    hyperparameters: tuple[Hyperparameter, ...]
    start: Floats
    #: Rows of further constraints Cx = 0, across directions that neither prior nor data see. See `pyinla.model.pins`.
    pins: Floats | None = None
    #: The number of observed rows, if those here only stand for them. See `pyinla.engine.sufficient`.
    condensed_rows: int | None = None

    @property
    def n(self) -> int:
        return self.projector.shape[1]

    @property
    def quadratic(self) -> bool:
        """Whether the log-likelihood is quadratic in x, as it also is when nothing was observed."""
        return not len(self.offset) or all(likelihood.family.quadratic for likelihood in self.likelihoods)

    @cached_property
    def free(self) -> Integers:
        """The places in θ of the hyperparameters that are not fixed."""
        return np.flatnonzero([not hyperparameter.fixed for hyperparameter in self.hyperparameters])

    @cached_property
    def names(self) -> list[str]:
        """The labels of the free hyperparameters."""
        return [self.hyperparameters[k].label for k in self.free]

    def expand(self, free: Floats) -> Floats:
        """All of θ from its free entries."""
        theta = self.start.copy()
        theta[self.free] = free
        return theta

    def log_prior(self, theta: Floats) -> float:
        return log_prior(self.hyperparameters, theta)

    @cached_property
    def constraints(self) -> tuple[sp.csr_array, Floats]:
        """C and e of the constraints Cx = e of all blocks, and then the pins."""
        parts = [(held(block.latent, "constraints"), block.nodes.start) for block in self.blocks]
        e = np.concatenate([block.latent.constraint_values for block in self.blocks])
        if self.pins is not None:
            parts.append((self.pins, 0))
            e = np.append(e, np.zeros(len(self.pins)))
        values, nodes, rows, done = [], [], [], 0
        for matrix, first in parts:
            row, node, value = nonzero_entries(matrix)
            values.append(value)
            nodes.append(node + first)
            rows.append(row + done)
            done += matrix.shape[0]
        entries = np.concatenate(values), np.concatenate(nodes), np.concatenate(rows).searchsorted(np.arange(done + 1))
        return sp.csr_array(entries, shape=(done, self.n), dtype=float), e

    def describe(self, theta: Floats) -> str:
        """The free hyperparameters on their user scale, for a message."""
        with np.errstate(over="ignore"):
            values = [self.hyperparameters[k].transform.to_user(theta[k]) for k in self.free]
        stated = ", ".join(f"{name} = {value:.4g}" for name, value in zip(self.names, values, strict=True))
        return stated or "the fixed hyperparameters"
