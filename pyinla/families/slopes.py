"""The numerical tools that log-densities and their derivatives are written with.

The calculus of "slopes", the first three derivatives of a function, and of logs of probabilities.

Where a family gives no derivatives, they come from seven-point differences, with a step that each entry finds.
The scale of η is unknown: it is about 1 behind a log link, and the response's own behind the identity.
The differences themselves show whether a step is too long (the fifth and sixth do not vanish) or too short (the second
to fourth drown in rounding).

Forms of log Γ that do not cancel for large arguments, and its derivatives at a fraction of SciPy's cost.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, exprel, gammaln

from pyinla.arrays import Booleans, Floats
from pyinla.linalg.native import kernel
from pyinla.numerics import exponential

Slopes = tuple[Any, Any, Any]

#: Stands in for zero under a logarithm or a division.
TINY = 1e-200
#: The cap on exponents. No fit gets near it, and the cube of its exponential is still finite.
LARGEST_EXPONENT = 200.0


def capped_exp(x: Any) -> Any:
    """exp(x), levelling off where a wild Newton step would overflow."""
    return exponential.capped_exp(x, LARGEST_EXPONENT)


def without_low_outliers(logs: Floats) -> Floats:
    """Logs of positive responses, with the very small ones raised so that they do not dominate a start."""
    return np.maximum(logs, np.quantile(logs, 0.75) - 5) if logs.size else logs


def compose(outer: Slopes, inner: Slopes) -> Slopes:
    """The slopes of f(g(x)) from those of f and g."""
    (f1, f2, f3), (g1, g2, g3) = outer, inner
    square = g1 * g1
    return f1 * g1, f2 * square + f1 * g2, (f3 * square + 3 * f2 * g2) * g1 + f1 * g3


def rescale(slopes: Slopes, rate: Any) -> Slopes:
    """The slopes of f(rate·x) from those of f."""
    square = rate * rate
    return slopes[0] * rate, slopes[1] * square, slopes[2] * (square * rate)


def add(first: Slopes, second: Slopes, weight: Any = None) -> Slopes:
    """The slopes of f + g, or of f + weight·g."""
    if weight is not None:
        second = times(weight, second)
    return first[0] + second[0], first[1] + second[1], first[2] + second[2]


def times(weight: Any, slopes: Slopes) -> Slopes:
    """The slopes of weight·f."""
    return weight * slopes[0], weight * slopes[1], weight * slopes[2]


def select(mask: Any, chosen: Slopes, other: Slopes) -> Slopes:
    """`chosen` where the mask holds, and `other` elsewhere."""
    return np.where(mask, chosen[0], other[0]), np.where(mask, chosen[1], other[1]), np.where(mask, chosen[2], other[2])


def log_complement(log_p: Any) -> Any:
    """log(1 − p) from log p, accurate at both ends."""
    near_one = np.log(-np.expm1(np.minimum(log_p, -TINY)))
    return np.where(log_p > -1, near_one, np.log1p(-np.exp(np.minimum(log_p, -1))))


def complement_slopes(log_p: Any, slopes: Slopes) -> Slopes:
    """The slopes of log(1 − p) from those of log p, taken relative to −log p so that none overflows as p → 1."""
    hazard = np.maximum(-log_p, TINY)
    a = 1 / exprel(hazard)
    b = a * (a + hazard)
    return compose((a, -b, b * (2 * a + hazard)), times(-1 / hazard, slopes))


def sum_slopes(log_odds: Any, slopes: Slopes) -> Slopes:
    """The slopes of log(c + exp(f)) for a constant c, from f − log c and the slopes of f."""
    share, rest = expit(log_odds), expit(-log_odds)
    return compose((share, share * rest, share * rest * (rest - share)), slopes)


# Powers of two keep η + k·step exact.
_FIRST_STEP = 2.0**-6
_FACTOR = 8.0
_ROUNDS = 14
#: Relative sizes of the differences below which a longer step is worth trying, and below which they are noise.
_FAINT, _LOST = 1e-7, 1e-12
_OFFSETS = np.arange(-3.0, 4.0)
_WEIGHTS = np.array(
    [
        np.array([-1, 9, -45, 0, 45, -9, 1]) / 60,
        np.array([2, -27, 270, -490, 270, -27, 2]) / 180,
        np.array([1, -8, 13, 0, -13, 8, -1]) / 8,
        np.array([0, 1, -4, 6, -4, 1, 0]),
        np.array([-1, 4, -5, 0, 5, -4, 1]) / 2,
        np.array([1, -6, 15, -20, 15, -6, 1]),
    ]
)


def differenced_slopes(function: Callable[[Floats], Floats], eta: Floats) -> Slopes:
    """The first three derivatives of an elementwise function that broadcasts over leading axes."""
    with np.errstate(all="ignore"):
        step = np.full(np.shape(eta), _FIRST_STEP)
        best, shrinking, strength = _attempt(function, eta, step)
        growing = ~shrinking & (strength < _FAINT)
        for _ in range(_ROUNDS):
            if not (shrinking.any() or growing.any()):
                break
            step = step * np.where(shrinking, 1 / _FACTOR, np.where(growing, _FACTOR, 1.0))
            slopes, too_long, strength = _attempt(function, eta, step)
            best = np.where(~too_long & (growing | (shrinking & (strength > _LOST))), slopes, best)
            shrinking, growing = shrinking & too_long, growing & ~too_long & (strength < _FAINT)
    return best[0], best[1], best[2]


def _attempt(function: Callable[[Floats], Floats], eta: Floats, step: Floats) -> tuple[Floats, Booleans, Floats]:
    """The slopes, where the step is too long, and the size of the differences relative to the value."""
    values = function(eta + np.multiply.outer(_OFFSETS, step))
    differences = (_WEIGHTS @ (values - values[3]).reshape(7, -1)).reshape(6, *values.shape[1:])
    size, level = np.abs(differences), np.abs(values[3])
    signal, remainder = size[1] + size[2] + size[3], size[4] + size[5]
    too_long = ~(np.isfinite(remainder) & (remainder <= 1e-4 * signal + 1e-13 * level + 1e-9))
    square = step * step
    return differences[:3] / np.array([step, square, square * step]), too_long & np.isfinite(level), signal / level


HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)
#: Below this, differences of log Γ keep ten decimals.
_MODERATE = 1e4
_SHIFT = 6
_BERNOULLI = np.array([1 / 6, -1 / 30, 1 / 42, -1 / 30, 5 / 66, -691 / 2730, 7 / 6])
_ORDERS = 2.0 * np.arange(1, len(_BERNOULLI) + 1)
_ASYMPTOTIC = np.array([_BERNOULLI / _ORDERS, _BERNOULLI, _BERNOULLI * (_ORDERS + 1)])


def stirling_remainder(x: Any) -> Any:
    """log Γ(x) − (x − ½) log x + x − ½ log 2π."""
    x = np.asarray(x)[()]
    large = x >= 15
    if (count := np.count_nonzero(large)) == x.size:
        r = 1 / x
        square = r * r
        return r * (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680)))
    if not count:
        return gammaln(x) - (x - 0.5) * np.log(x) + x - HALF_LOG_2PI
    remainder = np.empty(x.shape)
    remainder[large], remainder[~large] = stirling_remainder(x[large]), stirling_remainder(x[~large])
    return remainder


def log_rising(x: Any, k: Any) -> Any:
    """log Γ(x + k) − log Γ(x)."""
    if not np.count_nonzero(x >= _MODERATE):
        return gammaln(x + k) - gammaln(x)
    return k * (np.log(x) - 1) + (x + k - 0.5) * np.log1p(k / x) + (stirling_remainder(x + k) - stirling_remainder(x))


def log_gamma_slopes(x: Floats) -> Slopes:
    """ψ, ψ′ and ψ″ for x ≥ 1: the asymptotic series at x + 6, brought back by the recurrence."""
    shifted = np.add(x, _SHIFT, dtype=float).ravel()
    first, second, third = np.log(shifted), np.empty(x.size), np.empty(x.size)
    _add_series(np.array(x, dtype=float).ravel(), first, second, third)
    return first.reshape(x.shape), second.reshape(x.shape), third.reshape(x.shape)


@kernel
def _add_series(x: Floats, first: Floats, second: Floats, third: Floats) -> None:
    """Fill in `log_gamma_slopes`, where `first` holds log(x + 6)."""
    for i in range(len(x)):
        r = 1 / (x[i] + _SHIFT)
        one = two = three = 0.0
        for k in range(len(_BERNOULLI) - 1, -1, -1):
            one = (one + _ASYMPTOTIC[0, k]) * (r * r)
            two = (two + _ASYMPTOTIC[1, k]) * (r * r)
            three = (three + _ASYMPTOTIC[2, k]) * (r * r)
        one, two, three = one + 0.5 * r, r * (1 + 0.5 * r + two), r * r * (1 + r + three)
        for k in range(_SHIFT):
            step = 1 / (x[i] + k)
            one, two, three = one + step, two + step * step, three + 2 * step * step * step
        first[i], second[i], third[i] = first[i] - one, two, -three
