"""A distribution of θ with any marginals and a Gaussian copula, which importance sampling brings near a target."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack
from scipy.special import ndtri

from pyinla.arrays import Floats
from pyinla.numerics.caching import cached_property

#: Weighted points are counted in bins of their normal scores, and smoothed over this width onto a coarser grid.
_BINS, _SCORES, _WIDTH = np.linspace(-6, 6, 193), np.linspace(-3.0, 3.0, 25), 0.45
#: The scores at which two copulas are compared.
_LEVELS = np.array([[-1.96], [0], [1.96]])
_OFFSETS = _BINS[:, None] - _SCORES
_SMOOTHERS = np.array([np.exp(-0.5 * (_OFFSETS / _WIDTH) ** 2) * _OFFSETS**power for power in range(3)])


@cache
def normal_points(count: int, d: int) -> Floats:
    """Evenly spread points with a standard normal's mean and covariance: a scrambled Halton sequence and its mirror."""
    primes = [p for p in range(2, 20 * d) if all(p % q for q in range(2, int(p**0.5) + 1))][:d]
    rng, uniform = np.random.default_rng(0), np.zeros((count // 2, d))
    for column, base in zip(uniform.T, primes, strict=True):
        for digit in range(int(np.log(count) / np.log(base)) + 1):
            column += rng.permutation(base)[np.arange(len(column)) // base**digit % base] / base ** (digit + 1)
    # The first coordinate fills only its upper half, so that no point falls near another's mirror image.
    ranks = (uniform.argsort(axis=0).argsort(axis=0) + 0.5) / len(uniform)
    ranks[:, 0] = (1 + ranks[:, 0]) / 2
    half = ndtri(ranks)
    half = half @ np.linalg.inv(np.linalg.cholesky(half.T @ half / len(half))).T
    return np.stack([half, -half], axis=1).reshape(count, d)


def _by_column(values: Floats, knots: Floats, heights: Floats) -> Floats:
    """Column j of `values`, interpolated in row j of the two tables."""
    return np.array([np.interp(*each) for each in zip(values.T, knots, heights, strict=True)]).T


class Copula:
    """Row j of `grids` holds values of θⱼ, and that of `logs` its log density there, up to a constant."""

    def __init__(self, grids: Floats, logs: Floats, correlation: Floats) -> None:
        self.grids, self.correlation = grids, correlation
        logs = logs - logs.max(axis=1, keepdims=True)
        density = np.exp(logs)
        below = np.zeros(grids.shape)
        below[:, 1:] = ((grids[:, 1:] - grids[:, :-1]) * (density[:, 1:] + density[:, :-1]) / 2).cumsum(axis=1)
        self.logs = logs - np.log(below[:, -1:])
        #: The normal score of each value on the grids.
        self.scores = ndtri((below / below[:, -1:]).clip(1e-12, 1 - 1e-12))

    @cached_property
    def _spectrum(self) -> tuple[Floats, Floats]:
        """The sds along the correlation matrix's eigenvectors, and those vectors."""
        variances, directions, _ = lapack.dsyev(self.correlation)
        return np.sqrt(np.maximum(variances, 1e-12)), directions

    @cached_property
    def root(self) -> Floats:
        """The symmetric square root of the correlation matrix."""
        sds, directions = self._spectrum
        return (directions * sds) @ directions.T

    def at_scores(self, scores: Floats) -> Floats:
        """Rows of θ from rows of their marginals' normal scores."""
        return _by_column(scores, self.scores, self.grids)

    def scores_of(self, thetas: Floats) -> Floats:
        return _by_column(thetas, self.grids, self.scores)

    def quantiles(self, score: float) -> Floats:
        """Two rows of θ, at the normal scores ±`score`."""
        return self.at_scores(np.array([[-score], [score]]).repeat(len(self.grids), axis=1))

    def draw(self, z: Floats, widening: float) -> tuple[Floats, Floats, Floats]:
        """Scores, θ and its log density for standard normals `z`, with the variances 1 + `widening`/d."""
        scale = math.sqrt(1 + widening / len(self.grids))
        scores = z @ (scale * self.root)
        # Two tables are read in one search, as the parts of a complex one.
        both = _by_column(scores, self.scores, self.grids + 1j * self.logs)
        logs = (both.imag + 0.5 * (scores * scores - z * z)) @ np.ones(len(self.grids))
        return scores, both.real, logs - np.log(scale * self._spectrum[0]).sum()

    def distance(self, other: "Copula") -> Floats:
        """For each hyperparameter, how far its median or an end of its 95% interval lies from `other`'s, in scores."""
        levels = _LEVELS.repeat(len(self.grids), axis=1)
        return np.abs(self.scores_of(other.at_scores(levels)) - levels).max(axis=0)

    def towards(self, log_target: Callable[[Floats], Floats], count: int) -> "Cloud":
        """An importance sample of the target, with the copula that fits it."""
        d, widening = len(self.grids), 1.0
        scores, thetas, log_proposal = self.draw(normal_points(count, d), widening)
        logs = log_target(thetas) - log_proposal
        weights = np.exp(logs - logs.max())
        log_mass = float(logs.max() + np.log(weights.sum() / count))
        weights /= weights.sum()

        # The same estimate from the unweighted points, whose density is known, takes out most of the error.
        weighted, plain = _log_densities(scores, weights)
        ratios = weighted - plain + 0.5 * _SCORES**2 * widening / (d + widening)
        inside = self.scores.clip(_SCORES[0], _SCORES[-1])
        ends = (ratios[:, [4, -1]] - ratios[:, [0, -5]]).clip(-2, 2) / (_SCORES[4] - _SCORES[0])
        beyond = np.where(self.scores < 0, ends[:, :1], ends[:, 1:]) * (self.scores.clip(-5, 5) - inside)
        change = beyond + [np.interp(at, _SCORES, row) for at, row in zip(inside, ratios, strict=True)]

        centred = scores - weights @ scores
        covariance = (centred.T * weights) @ centred + 1e-3 * self.correlation
        sds = np.sqrt(covariance.diagonal())
        return Cloud(thetas, weights, log_mass, Copula(self.grids, self.logs + change, covariance / sds / sds[:, None]))


@dataclass(frozen=True, eq=False)
class Cloud:
    """Weighted points, the log of the target's integral, and the copula that is fitted to them."""

    thetas: Floats
    weights: Floats
    log_mass: float
    copula: Copula

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))


def _log_densities(scores: Floats, weights: Floats) -> Floats:
    """For each column of `scores`, a locally normal estimate of its log density at `_SCORES` (Loader, 1996).

    The first result is with the `weights`, and the second without.
    """
    d, size = scores.shape[1], len(_BINS)
    bins = np.rint((scores - _BINS[0]) / (_BINS[1] - _BINS[0])).clip(0, size - 1).astype(int) + size * np.arange(d)
    counts = np.array([np.bincount(bins.ravel(), each, d * size) for each in (weights.repeat(d), None)])
    mass, first, second = counts.reshape(2 * d, size) @ _SMOOTHERS + 1e-300
    mean = first / mass
    variance = np.maximum(second / mass - mean**2, 0.3 * _WIDTH**2)
    return (np.log(mass) - 0.5 * (np.log(variance) + mean**2 / variance)).reshape(2, d, -1)
