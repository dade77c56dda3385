"""Tweedie's likelihood for 1 < p < 2: a Poisson number of gamma amounts (Dunn and Smyth, 2005).

With d = φ/s, the number has mean λ = μ^(2 − p)/(d(2 − p)), and each amount has the shape α = (2 − p)/(p − 1). So
log p(y) = −y μ^(1 − p)/(d(p − 1)) − λ + log(Σⱼ zʲ/(j! Γ(jα))/y), without the last term at y = 0. The series does not
depend on μ. Its terms peak near j = m, the value of λ at μ = y, where z = m^(1 + α) α^α.
"""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit, gammainc, gammaln

from pyinla.arrays import Floats
from pyinla.families.base import Family, Faults, Moments, Observations
from pyinla.families.gaussian import log_typical_scale
from pyinla.families.links import LOG
from pyinla.families.poisson import poisson_draws
from pyinla.families.slopes import TINY, Slopes, capped_exp, stirling_remainder
from pyinla.numerics.quadrature import chunks
from pyinla.priors import POSITIVE, Hyperparameter, Interval, Prior, make_prior
from pyinla.priors.scaled import PowerAndDispersion

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)
#: Beyond this logit, p is 1 or 2 for every purpose.
_FARTHEST = 20.0
#: A term below this share of a sum does not change it.
_ROUNDING = 1e-17
#: Beyond this many times an amount's scale, a power series in y is too long.
_MOST_AMOUNT = 300.0


class Tweedie(Family):
    """y ≥ 0 is continuous with an atom at zero, with mean μ = exp(η) and variance φ μ^p/s, where s is scale.

    Hyperparameters: p, θ₁ = logit(p − 1); phi, θ₂ = log φ. The default priors are tight about p = 1.5 and φ = 1, and
    φ depends on the unit of y, so most data need a prior of their own, or priors="scaled".
    """

    names = ("tweedie",)
    inputs = ("scale",)
    links = (LOG,)
    link = LOG
    parts: ClassVar[dict[str, int]] = {"dispersion": 1}
    inflatable = True
    hyperparameters = (
        Hyperparameter(
            "p",
            "p parameter for Tweedie",
            make_prior("normal", (0, 100)),
            Interval(1.0, 2.0),
            internal_label="p_intern parameter for Tweedie",
        ),
        Hyperparameter(
            "phi",
            "Dispersion parameter for Tweedie",
            make_prior("loggamma", (100, 100)),
            POSITIVE,
            default=-4.0,
            internal_label="Log dispersion parameter for Tweedie",
            aliases=("dispersion",),
        ),
    )

    def scaled_priors(self, data: Observations) -> Mapping[str, Prior | None]:
        joint = PowerAndDispersion(float(data.y.mean()) or 1.0)
        if all(each.default_prior and not each.fixed for each in self.hyperparameters):
            return {"p": joint, "phi": None}
        centre = expit(-(self.hyperparameters[0].given or 0.0)) * math.log(joint.param[0])
        return {"p": joint.power, "phi": make_prior("normal", (centre, joint.dispersion.param[1]))}

    def _parameters(self, theta: Floats, data: Observations) -> tuple[float, float, Any]:
        """p − 1, 2 − p and 1/d."""
        logit = min(max(theta[0], -_FARTHEST), _FARTHEST)
        return expit(logit), expit(-logit), data.compact_scale * capped_exp(-theta[1])

    def _terms(self, eta: Floats, theta: Floats, data: Observations) -> tuple[float, float, Floats, Floats]:
        """p − 1, 2 − p, y μ^(1 − p)/d and μ^(2 − p)/d."""
        low, high, precision = self._parameters(theta, data)
        return low, high, precision * data.y * capped_exp(-low * eta), precision * capped_exp(high * eta)

    def faults(self, data: Observations) -> Faults:
        return [(data.y < 0, "zero or positive")]

    def log_kernel(self, eta: Floats, theta: Floats, data: Observations) -> Floats:
        low, high, falling, rising = self._terms(eta, theta, data)
        return -falling / low - rising / high

    def log_constant(self, theta: Floats, data: Observations) -> Floats:
        low, high, precision = self._parameters(theta, data)
        positive, constant = data.y > 0, np.zeros(data.y.shape)
        peak = np.maximum((precision * data.y**high / high)[positive], TINY)
        constant[positive] = _log_series(peak, high / low) - np.log(data.y[positive])
        return constant

    def derivatives(self, eta: Floats, theta: Floats, data: Observations) -> Slopes:
        low, high, falling, rising = self._terms(eta, theta, data)
        return falling - rising, -low * falling - high * rising, low**2 * falling - high**2 * rising

    def _compound(self, eta: Floats, theta: Floats, data: Observations) -> tuple[Floats, float, Floats]:
        """λ, α and the scale of an amount. A cap on λ keeps counts exact, and leaves y within 10⁻⁵ of μ as it was."""
        low, high, precision = self._parameters(theta, data)
        rate = np.clip(precision * capped_exp(high * eta) / high, 1e-100, 1e10)
        return rate, high / low, np.maximum(capped_exp(eta) * low / (rate * high), TINY)

    def cdf(self, eta: Floats, theta: Floats, data: Observations) -> Floats:
        rate, shape, scale = self._compound(eta, theta, data)
        reach = 7 * np.sqrt(rate) + 6
        # The summand is smooth over this many counts, so a sum over every so many is as good as the whole.
        stride = np.maximum(np.floor(0.5 * np.sqrt(rate / (1 + shape))), 1)
        count, amount = np.maximum(np.floor(rate - reach), 0), data.y / scale
        is_whole = (count == 0) & (stride == 1) & (amount < _MOST_AMOUNT)
        cdf = np.empty(rate.shape)
        cdf[is_whole] = _cdf_from_zero(rate[is_whole], shape, amount[is_whole])
        cdf[~is_whole] = _cdf_in_strides(shape, *(each[~is_whole] for each in (rate, amount, count, stride, reach)))
        return cdf

    def sample(self, eta: Floats, theta: Floats, data: Observations, rng: np.random.Generator) -> Floats:
        rate, shape, scale = self._compound(eta, theta, data)
        return rng.gamma(poisson_draws(rate, rng) * shape, scale)

    def moments(self, eta: Floats, theta: Floats, data: Observations) -> Moments:
        rate, shape, scale = self._compound(eta, theta, data)
        mean = rate * shape * scale
        return mean, mean * (1 + shape) * scale

    def guess(self, data: Observations) -> Floats:
        return np.log(0.8 * data.y + 0.2 * (data.y.mean() or 1.0))

    def start(self, data: Observations, sd: float) -> Floats:
        # At p = 3/2 the variance of log y is about φ/(s√μ).
        return np.array([0.0, math.log(sd**2 * math.sqrt(data.y.mean() or 1.0)) + log_typical_scale(data)])


def _log_series(peak: Floats, shape: float) -> Floats:
    """log Σⱼ zʲ/(j! Γ(jα)). The terms have a standard deviation in j of √(m/(1 + α))."""
    wide = (peak * (1 + shape) >= 30) & (peak >= 1.7 * (1 + shape))
    series = np.empty(peak.shape)
    for rows, method in ((wide, _integrated), (~wide, _summed)):
        if rows.any():
            series[rows] = method(peak[rows], shape)
    return series


def _summed(peak: Floats, shape: float) -> Floats:
    """The terms within reach of the peak, which usually lie on one grid for all rows."""
    reach = 7 * np.sqrt(peak / (1 + shape)) + 6
    first = 1.0 if peak.max() < 40 else np.maximum(np.floor(peak - reach), 1)
    j = np.arange(math.ceil(np.max(peak + reach - first)) + 1.0)[:, None] + first
    terms = j * ((1 + shape) * np.log(peak) + shape * math.log(shape))
    terms -= gammaln(j + 1) + gammaln(j * shape)
    largest = terms.max(axis=0)
    terms -= largest
    return largest + np.log(capped_exp(terms).sum(axis=0))


def _integrated(peak: Floats, shape: float) -> Floats:
    """A wide peak far from j = 0 has a sum equal to its integral, and is nearly normal in √j: Gauss–Hermite does it."""
    height = (1 + shape) * peak
    offset = _NODES[:, None] / (2 * np.sqrt(height))
    root = 1 + offset
    j = peak * root * root
    exponent = height * (offset * (2 + offset) - 2 * root * root * np.log1p(offset)) + 0.5 * _NODES[:, None] ** 2
    terms = root * np.exp(exponent - stirling_remainder(j) - stirling_remainder(j * shape))
    return height + np.log(_WEIGHTS @ terms * peak * np.sqrt(shape / height) / (2 * math.pi))


def _cdf_from_zero(rate: Floats, shape: float, amount: Floats) -> Floats:
    """The sum over every count j. That many amounts sum to at most x with the chance e⁻ˣ Σₖ xᵃ⁺ᵏ/Γ(a + k + 1), a = jα.

    All rows share the coefficients of these series in xᵏ/k!, so one matrix product sums them.
    """
    below = np.exp(-rate)
    # In this order, the rows of a chunk need about equally many terms.
    rows = np.argsort(amount)[np.count_nonzero(amount <= 0) :]
    j, k = np.arange(1.0, _terms_for(rate) + 1)[:, None], np.arange(float(_terms_for(amount)))[:, None]
    log_factorials = gammaln(k + 1)
    coefficients = np.exp(log_factorials.T + gammaln(j * shape + 1) - gammaln(j * shape + k.T + 1))
    log_divisors = gammaln(j + 1) + gammaln(j * shape + 1)
    for chunk in chunks(len(rows), len(k)):
        mean, x = rate[rows[chunk]], amount[rows[chunk]]
        counts, degree = _terms_for(mean), _terms_for(x)
        series = coefficients[:counts, :degree] @ np.exp(k[:degree] * np.log(x) - log_factorials[:degree])
        logs = j[:counts] * (np.log(mean) + shape * np.log(x)) - log_divisors[:counts] - (mean + x)
        below[rows[chunk]] += np.einsum("ji,ji->i", np.exp(logs), series)
    return np.minimum(below, 1)


def _terms_for(means: Floats) -> int:
    """A count that Poisson variables of these means exceed with a chance below 10⁻¹³."""
    largest = means.max(initial=0)
    return math.ceil(largest + 8 * math.sqrt(largest)) + 8


def _cdf_in_strides(shape: float, rate: Floats, amount: Floats, count: Floats, stride: Floats, reach: Floats) -> Floats:
    """The sum over every so many counts, from `count` to `reach` beyond the rate."""
    log_rate = np.log(rate)
    below, total = np.zeros(rate.shape), np.zeros(rate.shape)
    chance = np.ones(rate.shape)
    for _ in range(math.ceil(np.max((rate + reach - count) / stride, initial=0)) + 1):
        weight = np.exp(count * log_rate - rate - gammaln(count + 1))
        # The chance that the amounts sum to at most y falls with their count, so its last value bounds the term.
        matters = (count > 0) & (weight * chance > _ROUNDING * below)
        chance[matters] = gammainc((count * shape)[matters], amount[matters])
        below += weight * chance
        total += weight
        count += stride
    return below / total
