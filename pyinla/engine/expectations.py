"""Integrals of each row's likelihood over a normal distribution of its predictor η.

Gauss–Hermite rules serve where the normal is no wider than the likelihood, as a posterior marginal is.
`TiltedDensity` serves for any normal.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.hermite_e import hermevander

from pyinla.arrays import Booleans, Floats, Integers
from pyinla.families import Family, Observations
from pyinla.model.latent_gaussian import LikelihoodBlock
from pyinla.numerics.quadrature import chunks, normal_rule

#: The step in t of the tilted density's rule, and the number of standard deviations that it covers.
_STEP, _REACH = 0.15, 7.0
_MOST_NODES, _MOST_STEPS = 201, 50
#: Gauss–Hermite rules: the odd number of nodes, the PIT's, which cost more, and the widest normal that they suit.
_SHORT_RULES = (5, 3, 0.35), (9, 5, 0.6)
#: A normal is narrower than w if the log-likelihood's k-th derivative, in its sds, is below wᵏ times the k-th of these.
#: Under a link, which bends on a scale of one, its sd must be below w too.
_MOST_DERIVATIVES = 1.0, 0.8, 0.5, 0.25, 0.25, 0.25, 0.25, 0.25
#: For an even rule: the step in η that resolves the bend of a link, the sds covered, and the most nodes.
_RESOLUTION, _EVEN_REACH, _MOST_EVEN = 0.9, 6.0, 121


def rule_for(width: float, least: int = 7) -> tuple[Floats, Floats]:
    """As `normal_rule`, for a function that may bend within 1 / `width` sds.

    Gauss–Hermite's nodes close up only as the root of their number, so a wide normal takes evenly spaced ones.
    """
    if not width >= 1:
        return normal_rule(max(least, 7 if width < 0.6 else 11 if width < 0.8 else 15))
    count = math.ceil(min(2 * _EVEN_REACH * width / _RESOLUTION + 3, _MOST_EVEN))
    nodes = np.linspace(-_EVEN_REACH, _EVEN_REACH, count)
    weights = np.exp(-0.5 * nodes**2)
    return nodes[:, None], weights / weights.sum()


def row_chunks(likelihood: LikelihoodBlock, width: int) -> Iterator[tuple[slice, Observations, Floats | float]]:
    """Rows, data and weights of a likelihood, in chunks so short that `width` numbers a row stay in the cache."""
    count = len(likelihood.data.y)
    for rows in chunks(count, width):
        # The whole data keep what the family has derived from them.
        data = likelihood.data if rows == slice(0, count) else likelihood.data.take(rows)
        yield rows, data, 1.0 if likelihood.weights is None else likelihood.weights[rows]


def expect(
    function: Callable[[Floats, Observations], Sequence[Floats]],
    likelihood: LikelihoodBlock,
    mean: Floats,
    variance: Floats,
    order: int,
) -> Floats:
    """The expectation of each array that ``function(eta, data)`` returns, for η ~ N(mean, variance) in each row."""
    nodes, weights = normal_rule(order)
    sd = np.sqrt(variance)
    pieces = [
        [weights @ values for values in function(mean[rows] + nodes * sd[rows], data)]
        for rows, data, _ in row_chunks(likelihood, order)
    ]
    return np.hstack(pieces)


def expected_derivatives(
    likelihood: LikelihoodBlock, theta: Floats, mean: Floats, variance: Floats, order: int
) -> Sequence[Floats]:
    """E ℓ′ and E ℓ″ of each row, in closed form if the family has one."""
    family = likelihood.family
    if (exact := family.expected_derivatives(mean, variance, theta, likelihood.data)) is not None:
        return exact
    return list(expect(lambda eta, data: family.derivatives(eta, theta, data)[:2], likelihood, mean, variance, order))


@dataclass(frozen=True, eq=False)
class TiltedDensity:
    """p(y | η)^power · N(η; mean, variance) for some rows of one likelihood.

    Its rule is the trapezoidal one in t, with η = mode + 2s·sinh t. That is as fine as the product's own width s near
    its mode and widens geometrically to the normal's tails, so either factor may be far narrower than the other.
    """

    family: Family
    theta: Floats
    data: Observations
    power: Floats | float
    mean: Floats
    variance: Floats
    has_cdf: bool

    def _log_likelihood(self, eta: Floats) -> Floats:
        values = self.power * self.family.log_density(eta, self.theta, self.data)
        # This turns NaN into −∞.
        return np.fmax(values, -np.inf, out=values)

    def _log_height(self, eta: Floats) -> Floats:
        return self._log_likelihood(eta) - 0.5 * (eta - self.mean) ** 2 / self.variance

    def _cdf(self, eta: Floats) -> Floats:
        return self.family.cdf(eta, self.theta, self.data) if self.has_cdf else np.full(eta.shape, np.nan)

    def in_closed_form(self) -> tuple[Floats, Floats]:
        """The log density and the PIT, for a family that is quadratic in η."""
        slope, curvature, _ = self.family.derivatives(self.mean, self.theta, self.data)
        widening = 1 - self.power * curvature * self.variance
        mode = self.mean + self.power * slope * self.variance / widening
        # Widening the noise by some factor gives the same probability as shrinking the residual by it.
        residual = -slope / curvature
        nearer = self.mean + residual * (1 - 1 / np.sqrt(1 - curvature * self.variance))
        return self._log_height(mode) - 0.5 * np.log(widening), self._cdf(nearer)

    def integrals(self, start: Floats, least: int = 0) -> Iterator[tuple[Integers, Floats, Floats, Floats, Floats]]:
        """Sets of rows, each with what `by_quadrature` gives for it, from at `least` so many nodes.

        With many data, most normals are so narrow that the likelihood hardly changes across them. For those rows a
        short Gauss–Hermite rule is as good as the many nodes of `by_quadrature`.
        """
        left = np.arange(len(self.mean))
        for order, pit_order, width in _SHORT_RULES:
            is_tried = self.family.location | (self.variance[left] < width**2)
            if (tried := left[is_tried]).size:
                is_narrow, *results = self._take(tried)._by_short_rule(max(order, least), pit_order, width)
                left = np.delete(left, np.flatnonzero(is_tried)[is_narrow])
                yield tried[is_narrow], results[0], results[1], results[2], results[3]
        if left.size:
            yield left, *self._take(left).by_quadrature(start[left])

    def _by_short_rule(
        self, order: int, pit_order: int, width: float
    ) -> tuple[Booleans, Floats, Floats, Floats, Floats]:
        """Which rows are narrower than `width`, and what `by_quadrature` gives for those."""
        z, weights = normal_rule(order)
        sd = np.sqrt(self.variance)
        nodes = self.mean + z * sd
        logs = self._log_likelihood(nodes)
        centre, degrees = logs[order // 2].copy(), np.arange(1, order)
        logs -= centre
        # By parts, the mean of Heₖ(z) times a function is the mean of its k-th derivative in z.
        derivatives = (weights * hermevander(z[:, 0], order - 1).T[1:]) @ logs
        limits = width**degrees * _MOST_DERIVATIVES[: order - 1]
        is_narrow = np.asarray((np.abs(derivatives) < limits[:, None]).all(axis=0))
        rows = np.flatnonzero(is_narrow)
        if len(rows) < len(is_narrow):
            logs, nodes = logs.take(rows, axis=1), nodes.take(rows, axis=1)
        masses = np.exp(logs, out=logs)
        masses *= weights[:, None]
        total = masses.sum(axis=0)
        masses /= total
        few, shares = normal_rule(pit_order)
        pit = np.full(len(rows), np.nan)
        if self.has_cdf and rows.size:
            pit = shares @ self._take(rows)._cdf(self.mean[rows] + few * sd[rows])
        return is_narrow, centre[rows] + np.log(total), pit, nodes, masses

    def _take(self, rows: Integers) -> "TiltedDensity":
        if len(rows) == len(self.mean):
            return self
        power = self.power[rows] if isinstance(self.power, np.ndarray) else self.power
        return replace(self, data=self.data.take(rows), power=power, mean=self.mean[rows], variance=self.variance[rows])

    def by_quadrature(self, start: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The log density and the PIT, and the product as nodes with their probabilities."""
        mode, width = self._mode(start)
        # A link bends on a scale of one, which the curvature at a mode on the likelihood's plateau does not show.
        unit = 2 * (width if self.family.location else np.minimum(width, 1.0))
        centre, reach = self.mean - mode, _REACH * np.sqrt(self.variance)
        low = np.arcsinh((np.minimum(centre, 0) - reach) / unit)
        high = np.arcsinh((np.maximum(centre, 0) + reach) / unit)
        count = int(np.clip(np.nan_to_num(high - low).max() / _STEP, 25, _MOST_NODES))
        t = low + np.linspace(0, 1, count)[:, None] * (high - low)
        offsets = unit * np.sinh(t)
        steps = np.cosh(t) * (unit * (high - low) / (count - 1) / np.sqrt(2 * np.pi * self.variance))
        log_normal = -0.5 * (offsets - centre) ** 2 / self.variance
        heights = log_normal + self._log_likelihood(mode + offsets)
        top = heights.max(axis=0)
        masses, normal = steps * np.exp(heights - top), steps * np.exp(log_normal - log_normal.max(axis=0))
        total = masses.sum(axis=0)
        pit = (normal * self._cdf(mode + offsets)).sum(axis=0) / normal.sum(axis=0)
        return top + np.log(total), pit, mode + offsets, masses / total

    def _mode(self, eta: Floats) -> tuple[Floats, Floats]:
        """The mode, roughly, and the standard deviation there, by Newton steps that shorten where they fail."""
        height, length = self._log_height(eta), np.ones(len(eta))
        for _ in range(_MOST_STEPS):
            slope, curvature, _ = self.family.derivatives(eta, self.theta, self.data)
            precision = 1 / self.variance + self.power * np.abs(curvature)
            step = length * (self.power * slope - (eta - self.mean) / self.variance) / precision
            if not (step**2 * precision > 0.1).any():
                break
            better = (reached := self._log_height(eta + step)) >= height
            eta, height = np.where(better, eta + step, eta), np.where(better, reached, height)
            length = np.where(better, 1.0, length / 3)
        return eta, 1 / np.sqrt(precision)
