"""Models whose precision is a combination of fixed matrices: Q(θ) = Σ cₖ(θ) Bₖ."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, log_expit

from pyinla.arrays import Floats, Matrix
from pyinla.latent.base import LatentModel
from pyinla.latent.spectrum import Spectrum
from pyinla.linalg.entries import distinct, stored_entries
from pyinla.numerics.differences import central_gradient
from pyinla.priors import log_precision


class Combination(LatentModel):
    """Takes the symmetric matrices Bₖ. A subclass gives `coefficients`."""

    def __init__(self, matrices: Sequence[Any]) -> None:
        self.n = n = np.shape(matrices[0])[0]
        parts = [(rows.astype(np.int64) * n + cols, values) for rows, cols, values in map(stored_entries, matrices)]
        union = distinct(np.concatenate([*(keys for keys, _ in parts), np.arange(n) * (n + 1)]))
        self.pattern = np.divmod(union, n)
        self.entries = np.array([np.bincount(union.searchsorted(keys), values, len(union)) for keys, values in parts])

    def coefficients(self, theta: Floats) -> Floats:
        raise NotImplementedError

    def values(self, theta: Floats) -> Floats:
        return self.coefficients(theta) @ self.entries

    def values_gradient(self, theta: Floats, weights: Floats) -> Floats:
        return central_gradient(self.coefficients, theta) @ (self.entries @ weights)


class Scaled(Combination):
    """Q = τR for a fixed structure matrix R, whose determinant is therefore computed once."""

    hyperparameters = (log_precision(),)

    def __init__(self, structure: Any, null_space: Matrix | None = None) -> None:
        super().__init__([structure])
        if null_space is not None:
            self.null_space = null_space

    def coefficients(self, theta: Floats) -> Floats:
        return np.exp(theta)

    def values_gradient(self, theta: Floats, weights: Floats) -> Floats:
        return np.exp(theta) * (self.entries @ weights)

    @cached_property
    def structure_log_determinant(self) -> float:
        return self.restricted.log_determinant(self.entries[0])

    def log_determinant(self, theta: Floats) -> float:
        return self.rank * float(theta[0]) + self.structure_log_determinant

    def log_determinant_gradient(self, theta: Floats) -> Floats:
        return np.array([float(self.rank)])


class Proper(Combination):
    """A subclass gives the coefficients at τ = 1 and, if it knows better than to factorise, that log-determinant."""

    def unit_coefficients(self, shape: float) -> Floats:
        raise NotImplementedError

    def unit_log_determinant(self, shape: float) -> float:
        return self.restricted.log_determinant(self.unit_coefficients(shape) @ self.entries)

    @cached_property
    def rank(self) -> int:
        return self.n

    def coefficients(self, theta: Floats) -> Floats:
        return np.exp(theta[0]) * self.unit_coefficients(theta[1])

    def log_determinant(self, theta: Floats) -> float:
        return float(self.n * theta[0] + self.unit_log_determinant(theta[1]))

    def log_determinant_gradient(self, theta: Floats) -> Floats:
        return np.append(self.n, central_gradient(self.log_determinant, theta, axes=[1]))


class Blend(Proper):
    """Q = τ((1 − λ)I + λR), for a positive semidefinite R and λ = expit θ."""

    def __init__(self, structure: Any, spectrum: Spectrum) -> None:
        super().__init__([sp.eye_array(spectrum.n), structure])
        self.spectrum = spectrum

    def unit_coefficients(self, shape: float) -> Floats:
        return expit([-shape, shape])

    def unit_log_determinant(self, shape: float) -> float:
        return self.n * log_expit(shape) + self.spectrum.log_determinant(-shape)
