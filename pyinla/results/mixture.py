"""Many one-dimensional mixtures of normals with the same weights, summarised together."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from pyinla.arrays import Floats, Integers
from pyinla.marginals import Marginal
from pyinla.numerics.quadrature import chunks, normal_rule, order_for

#: With skewness and excess kurtosis below these, the Cornish–Fisher quantiles are good to 0.003 sd.
_NEAR_NORMAL = 0.12, 0.2


@dataclass(frozen=True, eq=False)
class Mixture:
    """Quantity i is N(means[k, i], variances[k, i]) with probability weights[k]."""

    weights: Floats
    means: Floats
    variances: Floats

    def __len__(self) -> int:
        return self.means.shape[1]

    def take(self, which: Integers | slice | list[int]) -> "Mixture":
        return Mixture(self.weights, self.means[:, which], self.variances[:, which])

    @cached_property
    def mean(self) -> Floats:
        return self.weights @ self.means

    @cached_property
    def sd(self) -> Floats:
        return np.sqrt(np.maximum(self.weights @ (self.variances + (self.means - self.mean) ** 2), 0))

    @cached_property
    def sds(self) -> Floats:
        """The components' standard deviations, kept above zero."""
        return np.maximum(np.sqrt(np.maximum(self.variances, 0)), np.maximum(1e-9 * self.sd, 1e-150))

    def cdf(self, x: Floats | float) -> Floats:
        return self.weights @ ndtr((x - self.means) / self.sds)

    def above(self, level: Floats, function: Callable[[Floats], Floats] | None = None) -> Floats:
        """The probability that each quantity, or a monotone `function` of it, is above its `level`."""
        if function is None:
            return self.weights @ ndtr((self.means - level) / self.sds)
        crossing, rising = self.crossing(function, level)
        return self.weights @ ndtr((1 if rising else -1) * (self.means - crossing) / self.sds)

    def crossing(self, function: Callable[[Floats], Floats], levels: Floats) -> tuple[Floats, bool]:
        """Where a monotone function of each quantity meets its level, and whether the function rises.

        Bisection needs no inverse, so it serves a user's own link too.
        """
        reach = 10 * self.sds + 1e-9 * (1 + np.abs(self.mean))
        low, high = (self.means - reach).min(axis=0), (self.means + reach).max(axis=0)
        with np.errstate(all="ignore"):
            rising = bool(function(np.ones(1))[0] > function(np.zeros(1))[0])
            for _ in range(50):
                middle = (low + high) / 2
                beyond = (function(middle) > levels) == rising
                low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
        return (low + high) / 2, rising

    def summary(self, levels: Sequence[float]) -> Floats:
        """A row for each quantity: its mean, standard deviation, quantiles and mode."""
        table = np.empty((len(self), len(levels) + 3))
        with np.errstate(all="ignore"):
            for rows in chunks(len(self), len(self.weights)):
                table[rows] = self.take(rows)._summary(np.array(levels, dtype=float)).T
        return table

    def _summary(self, levels: Floats) -> Floats:
        unit = np.where(self.sd > 0, self.sd, 1.0)
        means, variances = (self.means - self.mean) / unit, np.maximum(self.variances / unit**2, 1e-18)
        squares = means * means
        skewness = self.weights @ (means * (squares + 3 * variances))
        kurtosis = (self.weights @ (squares * (squares + 6 * variances) + 3 * variances**2) - 3) * (self.sd > 0)
        z, g, k = ndtri(levels)[:, None], skewness.clip(-1, 1), kurtosis.clip(-1, 2)
        quantiles = z + (z**2 - 1) * g / 6 + (z**3 - 3 * z) * k / 24 - (2 * z**3 - 5 * z) * g**2 / 36
        mode = -skewness / 2
        strict = 1 if np.abs(z).max(initial=0) < 2.6 else 0.1
        rough = (np.abs(skewness) > strict * _NEAR_NORMAL[0]) | (np.abs(kurtosis) > strict * _NEAR_NORMAL[1])
        if rough.any():
            means, sds = means.compress(rough, axis=1), np.sqrt(variances.compress(rough, axis=1))
            quantiles[:, rough] = _quantiles(self.weights, means, sds, levels, quantiles[:, rough])
            mode[rough] = _mode(self.weights, means, sds)
        return np.vstack([self.mean, self.sd, self.mean + self.sd * quantiles, self.mean + self.sd * mode])

    def mapped_summary(self, function: Callable[[Floats], Floats], levels: Sequence[float], own: Floats) -> Floats:
        """The summary of a monotone function of each quantity. `own` is `summary` at the same levels."""
        table = np.empty_like(own)
        with np.errstate(all="ignore"):
            nodes, weights = normal_rule(order_for(4 * np.nanmax(self.variances, initial=0)))
            for rows in chunks(len(self), len(self.weights) * len(weights)):
                part, centre = self.take(rows), function(own[rows, 0])
                values = (function(part.means + nodes[:, None] * part.sds) - centre).reshape(-1, len(centre))
                joint = np.outer(weights, self.weights).ravel()
                first = joint @ values
                table[rows, 0], table[rows, 1] = centre + first, np.sqrt(np.maximum(joint @ values**2 - first**2, 0))
            quantiles = own[:, 2:-1]
            if function(np.ones(1)) < function(np.zeros(1)):
                quantiles = self.summary([1 - level for level in levels])[:, 2:-1]
            table[:, 2:-1], table[:, -1] = function(quantiles), function(_mapped_mode(function, own[:, -1], own[:, 1]))
        return table

    def marginal(self, i: int, name: str | None = None) -> Marginal:
        one = self.take([i])
        means, sds = one.means[:, 0], np.maximum(one.sds[:, 0], 1e-13 * np.abs(one.mean[0]))
        # Dense about the narrowest component, and wide enough for the mean of exp(x).
        narrow, centre = sds.min(), means[sds.argmin()]
        reach = (7 + 2 * min(one.sd[0], 3)) * sds
        ends = np.arcsinh((np.array([(means - reach).min(), (means + reach).max()]) - centre) / (2 * narrow))
        x = centre + 2 * narrow * np.sinh(np.linspace(ends[0], ends[1], 161))
        return Marginal(x, np.exp(-0.5 * ((x[:, None] - means) / sds) ** 2) @ (self.weights / sds), name)


def _quantiles(weights: Floats, means: Floats, sds: Floats, levels: Floats, start: Floats) -> Floats:
    """A row for each of the `levels`, from those in `start`. Pairs of a level and a mixture are solved together."""
    found, levels = start.flatten(), levels.repeat(means.shape[1])
    mixtures = np.arange(len(found)) % means.shape[1]
    for pairs in chunks(len(found), 4 * len(weights)):
        chosen = mixtures[pairs]
        found[pairs] = _halley(
            weights, means.take(chosen, axis=1), sds.take(chosen, axis=1), levels[pairs], found[pairs]
        )
    return found.reshape(start.shape)


def _halley(weights: Floats, means: Floats, sds: Floats, levels: Floats, start: Floats) -> Floats:
    """Each mixture's quantile at its own level, by Halley's method inside a bracket. All have mean 0 and variance 1."""
    ends = means + ndtri(levels) * sds
    low, high, result = ends.min(axis=0), ends.max(axis=0), np.empty_like(start)
    x, active = np.clip(start, low, high), np.arange(len(start))
    for _ in range(60):
        z = (x - means) / sds
        excess, densities = weights @ ndtr(z) - levels[active], np.exp(-0.5 * z * z) / sds
        density, bend = weights @ densities, weights @ (densities * z / sds)
        low, high = np.where(excess < 0, x, low), np.where(excess < 0, high, x)
        newton = np.sqrt(2 * np.pi) * excess / density
        second = 0.5 * newton * bend / density
        moved = x - newton / np.maximum(1 + second, 0.3)
        inside = (moved >= low) & (moved <= high)
        result[active] = x = np.where(inside, moved, (low + high) / 2)
        going = (~inside | (np.abs(newton) > 0.03) | (np.abs(second) > 0.04)) & (high - low > 1e-9)
        if not going.any():
            break
        active, means, sds = active[going], means[:, going], sds[:, going]
        x, low, high = x[going], low[going], high[going]
    return result


def _mode(weights: Floats, means: Floats, sds: Floats) -> Floats:
    """Mean shift from the precision-weighted mean. Each step raises the density."""
    heights = weights[:, None] / (sds * sds * sds)
    x = (heights * means).sum(axis=0) / heights.sum(axis=0)
    for _ in range(30):
        pull = heights * np.exp(-0.5 * ((x - means) / sds) ** 2) + 1e-300
        x, last = (pull * means).sum(axis=0) / pull.sum(axis=0), x
        if np.abs(x - last).max() < 2e-3:
            break
    return x


def _mapped_mode(function: Callable[[Floats], Floats], mode: Floats, sd: Floats) -> Floats:
    """Where N(mode, sd²) over |function′| is highest, by damped fixed-point steps."""
    x, step = mode, 0.05
    for _ in range(2 if np.nanmax(sd, initial=0) < 0.3 else 8):
        below, here, above = function(x - step), function(x), function(x + step)
        bend = np.log((above - here) / (here - below)) / step
        x = mode - sd**2 * np.where(np.isfinite(bend), bend, 0)
    return x
