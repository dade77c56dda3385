"""A cheap stand-in for the log posterior, which passes through the values and gradients that were computed.

With δ the drop from the mode and u standardised coordinates, a normal posterior has δ = ½|u|². The stand-in is

    δ + c = (½|u|² + c) exp g(u),

where g is a Gaussian process with a Matérn kernel, told its gradients too (Rasmussen and Williams, 2006, section 9.4).
The ratio stays moderate at cliffs and in long tails, where a fit to δ itself would ring. A hyperparameter that is
nearly independent of the others enters u by its profile's signed root, which leaves g nothing to learn about it.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from pyinla.arrays import Floats
from pyinla.engine.integration.basin import Basin
from pyinla.engine.integration.copula import Copula
from pyinla.engine.integration.design import Point
from pyinla.engine.integration.profiles import Profile
from pyinla.linalg.native import kernel
from pyinla.numerics.exponential import exp

#: c; the kernel's length in standard deviations, at three hyperparameters; and the scale of the misfit that is allowed.
_CUSHION, _LENGTH, _NOISE = 4.0, 4.0, 0.01
#: A point that failed, or is further than this below the bulk of the posterior, counts as this far down.
_ABYSS = 40.0
#: g stays within this of its least known value, so that an overshoot between points cannot make a false peak.
_OVERSHOOT = 0.25
#: The most derivatives that are fitted. Later points give their values alone.
_MOST_DERIVATIVES = 2000


class Surrogate:
    """The part of the posterior in `basin`, from `points`. `copula` gives it its scale and its correlations."""

    def __init__(self, basin: Basin, profiles: Sequence[Profile], copula: Copula, points: Sequence[Point]) -> None:
        self.profiles, self.mode, d = profiles, basin.mode.trial.theta, len(profiles)
        low, high = copula.quantiles(2.2)
        self.sds = (high - low) / 4.4
        colourer = np.linalg.cholesky(copula.correlation + 1e-9 * np.eye(d))
        self.whitener = lapack.dtrtri(colourer, lower=True)[0].T
        self.scale = np.sqrt(7 * 3 / d) / _LENGTH

        found = [(point.theta, *basin.drop(point)) for point in points]
        found = [each if each[1] < _ABYSS + d else (each[0], _ABYSS + d, None) for each in found]
        self.has_gradient = np.array([gradient is not None for _, _, gradient in found])
        self.has_gradient &= np.cumsum(self.has_gradient) * d < _MOST_DERIVATIVES
        thetas = np.array([theta for theta, _, _ in found])
        drops = np.array([drop for _, drop, _ in found])
        self.highest = -min(drops.min(), 0)
        drops += self.highest
        gradients = np.array([np.zeros(d) if gradient is None else -gradient for _, _, gradient in found])

        u = self._coordinates(thetas)
        normal, actual = _normal_drop(u) + _CUSHION, drops + _CUSHION
        slopes = (gradients / self._derivatives(thetas)) @ colourer / actual[:, None] - u / normal[:, None]
        data = np.append(np.log(actual / normal), slopes[self.has_gradient] / self.scale)
        self.least = data[: len(u)].min() - _OVERSHOOT
        self.centres = u * self.scale
        # Points far down the sides matter less, and are followed less closely.
        noise = _NOISE * (0.2 + np.maximum(drops - d / 2, 0) ** 2 / 16)
        gram = self._gram()
        gram.flat[:: len(gram) + 1] += np.append(noise, np.repeat(2 * noise[self.has_gradient] / self.scale, d)) ** 2
        self.factor = lapack.dpotrf(gram, lower=True)[0]
        self.coefficients = lapack.dpotrs(self.factor, data, lower=True)[0]
        self.amplitude = np.sqrt(max(data @ self.coefficients, 0) / len(data))

    def _coordinates(self, thetas: Floats) -> Floats:
        standard = (thetas - self.mode) / self.sds
        for j, profile in enumerate(self.profiles):
            if profile.separable:
                standard[:, j] = np.interp(thetas[:, j], profile.theta, profile.root)
        return standard @ self.whitener

    def _derivatives(self, thetas: Floats) -> Floats:
        """Those of the coordinates before they are decorrelated."""
        derivatives = np.ones_like(thetas) / self.sds
        for j, profile in enumerate(self.profiles):
            if profile.separable:
                derivatives[:, j] = np.interp(thetas[:, j], profile.theta, profile.derivative)
        return derivatives

    def _gram(self) -> Floats:
        """The covariance of the data: g at every centre, and then its derivatives. Only the lower half is filled in."""
        own, (n, d) = self.has_gradient, self.centres.shape
        differences = self.centres[own][:, None] - self.centres
        value, first, second = _matern(self.centres, self.centres, 3)
        gram = np.zeros((n + own.sum() * d,) * 2)
        gram[:n, :n] = value
        gram[n:, :n] = -(first[own][:, None] * differences.transpose(0, 2, 1)).reshape(-1, n)
        among = differences[:, own]
        block = first[own][:, None, own, None] * np.eye(d)[:, None]
        block -= (second[own][:, own, None] * among).transpose(0, 2, 1)[..., None] * among[:, None]
        gram[n:, n:] = block.reshape(len(gram) - n, -1)
        return gram

    def _log_density(self, u: Floats, g: Floats) -> Floats:
        ratio = np.exp(np.maximum(g, self.least))
        return self.highest - np.maximum((_normal_drop(u) + _CUSHION) * ratio - _CUSHION, -0.5)

    def __call__(self, thetas: Floats) -> Floats:
        """The log posterior at each row, less the mode's."""
        u, n = self._coordinates(thetas), len(self.centres)
        value, first = _matern(u * self.scale, self.centres, 2)
        slopes = np.zeros_like(self.centres)
        slopes[self.has_gradient] = self.coefficients[n:].reshape(-1, u.shape[1])
        g = value @ self.coefficients[:n] - first @ np.einsum("ij,ij->i", slopes, self.centres)
        return self._log_density(u, g + self.scale * np.einsum("ij,ij->i", first @ slopes, u))

    def doubt(self, thetas: Floats, log_proposal: Floats) -> "Doubt":
        """How unsure the density is over `thetas`, which were drawn with the log density `log_proposal`."""
        u = self._coordinates(thetas)
        v = u * self.scale
        value, first = _matern(v, self.centres, 2)
        with_slopes = first[:, self.has_gradient, None] * (v[:, None] - self.centres[self.has_gradient])
        with_data = np.hstack([value, with_slopes.reshape(len(v), -1)])
        explained = lapack.dtrtrs(self.factor, with_data.T, lower=True)[0]
        sd = np.sqrt(np.maximum(1 - np.einsum("ij,ij->j", explained, explained), 1e-12))
        g = with_data @ self.coefficients + self.amplitude * sd * np.array([[-1], [0], [1]])
        high, middle, low = np.exp(self._log_density(u, g) - log_proposal)
        # A far point moves a mean or a tail more than a near one does.
        leverage = 0.5 + _normal_drop(u) / u.shape[1]
        return Doubt(v, explained, sd, leverage * (high - low) / (2 * middle.sum()))


class Doubt:
    """For each of some points, the share of the posterior's mass that one standard error of g would move there."""

    def __init__(self, places: Floats, explained: Floats, sd: Floats, mass: Floats) -> None:
        self.places, self.explained, self.sd, self.mass = places, explained, sd, mass

    @property
    def total(self) -> float:
        """No point counts for more than the whole mass. In many dimensions most of the error cancels in a marginal."""
        return float(np.minimum(self.mass, 1).sum() / np.sqrt(max(1, self.places.shape[1] / 3)))

    def best(self, count: int) -> list[int]:
        """The points whose values would remove most doubt, each given those before it."""
        covariance = _matern(self.places, self.places, 1)[0] - self.explained.T @ self.explained
        importance, chosen = self.mass / self.sd**2, []
        for _ in range(count):
            variances = np.maximum(covariance.diagonal(), 1e-9)
            chosen.append(best := int((importance @ np.square(covariance) / variances).argmax()))
            covariance -= np.outer(covariance[best], covariance[best] / variances[best])
        return list(dict.fromkeys(chosen))


def _normal_drop(u: Floats) -> Floats:
    return 0.5 * np.einsum("ij,ij->i", u, u)


def _matern(a: Floats, b: Floats, count: int) -> Floats:
    """The kernel k of smoothness 7/2 between rows of `a` and `b`, then −k′/r and −(−k′/r)′/r, up to `count` in all."""
    forms = np.empty((count, len(a), len(b)))
    _fill_matern(_normal_drop(a), _normal_drop(b), a @ b.T, forms)
    return forms


@kernel
def _fill_matern(of_rows: Floats, of_columns: Floats, products: Floats, forms: Floats) -> None:
    for i in range(len(of_rows)):
        for j in range(len(of_columns)):
            r = math.sqrt(2 * abs(of_rows[i] + of_columns[j] - products[i, j]))
            decay = exp(-r) * (1 / 15)
            forms[0, i, j] = (((r + 6) * r + 15) * r + 15) * decay
            if len(forms) > 1:
                forms[1, i, j] = ((r + 3) * r + 3) * decay
            if len(forms) > 2:
                forms[2, i, j] = (r + 1) * decay
