"""What the other rows say of a row's predictor (its cavity), and how well that predicts its response.

A site is the Gaussian that stands in for one row's likelihood.
At one θ the latent field is its prior times the sites tᵢ(η) = exp(gᵢ(η − mᵢ) − ½ wᵢ(η − mᵢ)²), and ηᵢ is N(mᵢ, vᵢ).
Dividing tᵢ out leaves the cavity, with variance cᵢ = vᵢ/(1 − wᵢvᵢ) and mean mᵢ − cᵢgᵢ.
The likelihood times the cavity is the tilted density, whose integral is the row's predictive density.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.hermite_e import herme2poly

from pyinla.arrays import Floats
from pyinla.engine.expectations import TiltedDensity, expected_derivatives, row_chunks
from pyinla.engine.workspace import Conditional
from pyinla.results.solution import Solution

#: If the other rows supply less than this share of a predictor's precision, what they supply is rounding error.
LEAST_SHARE = 1e-10
#: The Gauss–Hermite nodes under a narrow normal: for the mean of a smooth function, and of a Hermite polynomial.
_ORDER, _HERMITE_ORDER = 5, 7
#: The nodes for the expected gradient, unless the variance of every predictor is below `_NARROW_VARIANCE`.
_WIDE_ORDER, _NARROW_VARIANCE = 21, 0.1


@dataclass(frozen=True, eq=False)
class Cavity:
    """Normals for the observed rows' predictors, NaN where they are improper.

    `log_mass` is the log of the expectation, under the cavity, of the sites that were divided out.
    """

    mean: Floats
    variance: Floats
    log_mass: Floats


@dataclass(frozen=True, eq=False)
class Sites:
    """The mean and variance of each observed predictor, and the gradient and precision of its site there."""

    at: Conditional
    mean: Floats
    variance: Floats
    gradient: Floats
    precision: Floats

    def cavity(self) -> Cavity:
        share = 1 - self.precision * self.variance
        share = np.where(share > LEAST_SHARE, share, np.nan)
        variance = self.variance / share
        log_mass = 0.5 * (np.log(share) - variance * self.gradient**2)
        return Cavity(self.mean - variance * self.gradient, variance, log_mass)


def sites_at(solution: Solution, k: int) -> Sites:
    """The sites whose product with the prior is the fit's Gaussian at design point `k`. Every check starts here."""
    posterior = solution.posterior
    at = Conditional(solution.workspace, posterior.thetas[k])
    mean = at.predictor(posterior.means[k])
    variance = np.maximum(posterior.row_variances[k, : len(mean)], 0)
    if posterior.site_slopes is not None and posterior.site_precisions is not None:
        return Sites(at, mean, variance, posterior.site_slopes[k], posterior.site_precisions[k])
    gradient, curvature, _ = at.derivatives(at.predictor(posterior.modes[k]))
    if not np.array_equal(posterior.means[k], posterior.modes[k]):
        # At the corrected mean, it is the expected gradients that balance the prior.
        is_narrow = (variance * np.maximum(np.abs(curvature), 1) < _NARROW_VARIANCE).all()
        order = _ORDER if is_narrow else _WIDE_ORDER
        gradient, _ = at.by_likelihood(
            lambda block, theta: expected_derivatives(block, theta, mean[block.rows], variance[block.rows], order)
        )
    return Sites(at, mean, variance, gradient, -curvature)


def all_sites(solution: Solution) -> Iterator[Sites]:
    return (sites_at(solution, k) for k in range(len(solution.posterior.weights)))


@dataclass(frozen=True, eq=False)
class Tilted:
    """log ∫ p(y | η) N(η) dη, and P(Y ≤ y) under N, which is NaN if it is not known."""

    log_density: Floats
    pit: Floats
    #: Row l − 1 has the mean under the product of the Hermite polynomial Heₗ((η − m)/√v), with the sites' m and v.
    #: All are 0 if the product is N(m, v), as is assumed of a Gaussian likelihood.
    departures: Floats


def tilt(sites: Sites, cavity: Cavity, pit: bool = False, degree: int = 0, weighted: bool = True) -> Tilted:
    """The integrals for all observed rows. They are NaN where the cavity is. `weighted` applies the rows' weights."""
    results, proper = np.zeros((2 + degree, len(sites.mean))), np.isfinite(cavity.variance)
    mean = np.where(proper, cavity.mean, sites.mean)
    variance = np.maximum(np.where(proper, cavity.variance, sites.variance), 1e-100)
    order = _HERMITE_ORDER if degree else _ORDER
    for likelihood in sites.at.model.likelihoods:
        family, theta = likelihood.family, sites.at.theta[likelihood.theta]
        has_cdf = pit and family.has_cdf
        for rows, data, power in row_chunks(likelihood, 1 if family.quadratic else 16):
            own = slice(likelihood.rows.start + rows.start, likelihood.rows.start + rows.stop)
            product = TiltedDensity(family, theta, data, power if weighted else 1.0, mean[own], variance[own], has_cdf)
            if family.quadratic:
                results[:2, own] = product.in_closed_form()
                continue
            for taken, log_density, below, nodes, masses in product.integrals(sites.mean[own], order):
                # Mostly all rows are taken, and a slice is much the faster index.
                places = own if len(taken) == len(data.y) else own.start + taken
                results[0, places], results[1, places] = log_density, below
                if degree:
                    z = (nodes - sites.mean[places]) / np.sqrt(sites.variance[places])
                    results[2:, places] = _hermite_means(z, masses, degree)
    results[:, ~proper] = np.nan
    return Tilted(results[0], results[1], results[2:])


def _hermite_means(z: Floats, masses: Floats, degree: int) -> Floats:
    """From the plain moments, which take one product each."""
    moments, term = np.ones((degree + 1, z.shape[1])), masses.copy()
    for power in range(1, degree + 1):
        term *= z
        moments[power] = term.sum(axis=0)
    return _hermite_coefficients(degree) @ moments


@cache
def _hermite_coefficients(degree: int) -> Floats:
    """A row for each of He₁ to that `degree`, with its coefficients of 1, z, z² and so on."""
    rows = [herme2poly(unit) for unit in np.eye(degree + 1)[1:]]
    return np.array([np.pad(row, (0, degree + 1 - len(row))) for row in rows])
