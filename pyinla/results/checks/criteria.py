"""DIC (Spiegelhalter, Best, Carlin and van der Linde, 2002) and WAIC (Watanabe, 2010).

With ℓᵢ = log p(yᵢ | ηᵢ, θ), and expectations over the posterior:

DIC = 2 E[−2Σℓᵢ] + 2Σℓᵢ(E ηᵢ, mode of θ),    WAIC = −2Σ(log E exp ℓᵢ − var ℓᵢ).

A normal marginal of ηᵢ can reach where the row's own likelihood rules it out. A zero count whose log mean is wide and
low is the usual case: ℓᵢ falls as −exp ηᵢ, so the normal's upper tail decides var ℓᵢ. Such a row takes its
expectations under the tilted density, its likelihood times what the other rows say of ηᵢ, which has no such tail.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from pyinla.arrays import Floats, Integers
from pyinla.engine.expectations import TiltedDensity, row_chunks
from pyinla.errors import warn
from pyinla.families import Family, Observations
from pyinla.numerics.quadrature import chunks, log_sum_exp, normal_rule
from pyinla.results.checks.cavity import all_sites
from pyinla.results.mixture import Mixture
from pyinla.results.solution import Solution

#: The number of Gauss–Hermite nodes for each predictor.
_ORDER = 15
#: The steps of the search for the predictor that suits a row best. Each doubles or halves the stride.
_SEARCH_STEPS = 80
#: A predictor of less variance than this is too narrow for a link to bend much across it.
_NARROW_VARIANCE = 0.25
#: A normal marginal is kept unless it overstates the row's var ℓ by more than this.
_MOST_OVERSTATED = 0.1


@dataclass(frozen=True, eq=False)
class Dic:
    """The deviance information criterion.

    Attributes
    ----------
    dic, p_eff, mean_deviance, deviance_mean : float
        The criterion, the effective number of parameters, the deviance's posterior mean, and its value at the mean.
    local_dic, local_p_eff : ndarray
        Each row's share, and NaN where there is no response.
    family_dic, family_p_eff : ndarray
        Each likelihood's share.
    dic_sat, mean_deviance_sat, local_dic_sat : float or ndarray
        The same with the saturated deviance, which is measured from the best predictor for each row alone.
    """

    dic: float
    p_eff: float
    mean_deviance: float
    deviance_mean: float
    local_dic: Floats = field(repr=False)
    local_p_eff: Floats = field(repr=False)
    family_dic: Floats = field(repr=False)
    family_p_eff: Floats = field(repr=False)
    #: Computes each row's highest log-likelihood, which is seldom wanted.
    _best: Callable[[], Floats] | None = field(default=None, repr=False)

    @property
    def local_dic_sat(self) -> Floats:
        """Each row's share of `dic_sat`."""
        return self.local_dic + 2 * (self._best() if self._best else np.nan)

    @property
    def dic_sat(self) -> float:
        """The criterion with the saturated deviance."""
        return float(self.local_dic_sat[~np.isnan(self.local_dic)].sum())

    @property
    def mean_deviance_sat(self) -> float:
        """The posterior mean of the saturated deviance."""
        return self.dic_sat - self.p_eff


@dataclass(frozen=True, eq=False)
class Waic:
    """The widely applicable information criterion.

    Attributes
    ----------
    waic, p_eff : float
        The criterion, and the effective number of parameters.
    local_waic, local_p_eff : ndarray
        Each row's share, and NaN where there is no response.
    family_waic, family_p_eff : ndarray
        Each likelihood's share.
    """

    waic: float
    p_eff: float
    local_waic: Floats = field(repr=False)
    local_p_eff: Floats = field(repr=False)
    family_waic: Floats = field(repr=False)
    family_p_eff: Floats = field(repr=False)


def information_criteria(solution: Solution) -> tuple[Dic, Waic]:
    model, parts = solution.model, solution.model.lgm.likelihoods
    if any(frame.integrates for frame in model.frames):
        warn("A point process has no observations to leave out or score, so its DIC and WAIC mean nothing. Use mlik.")
    local = np.full((4, len(model.offset)), np.nan)
    with np.errstate(all="ignore"):
        for likelihood in parts:
            for rows, data, power in row_chunks(likelihood, _ORDER):
                places = model.observed[likelihood.rows][rows]
                thetas = solution.joint.thetas[:, likelihood.theta]
                eta = solution.joint.predictor.take(places)
                local[:, places] = _moments(likelihood.family, data, power, eta, thetas)
        aims_at_truth = solution.controls.improves or solution.posterior.strategy is not None
        if aims_at_truth and solution.chains is None and solution.call.edition > 1:
            local[:, model.observed] = _without_false_tails(solution, local[:, model.observed])
    mean, at_mean, log_mean, variance = local
    shares = np.array([2 * at_mean - 4 * mean, 2 * (at_mean - mean), 2 * (variance - log_mean), variance])
    by_likelihood = np.array([shares[:, model.observed[likelihood.rows]].sum(axis=1) for likelihood in parts]).T
    dic, dic_size, waic, waic_size = by_likelihood.sum(axis=1).tolist()
    parts_of_dic = shares[0], shares[1], by_likelihood[0], by_likelihood[1]
    return (
        Dic(dic, dic_size, dic - dic_size, dic - 2 * dic_size, *parts_of_dic, partial(_saturated, solution)),
        Waic(waic, waic_size, *shares[2:], *by_likelihood[2:]),
    )


def _saturated(solution: Solution) -> Floats:
    """The posterior mean over θ of each row's highest log-likelihood."""
    model, posterior = solution.model, solution.posterior
    best = np.zeros(len(model.offset))
    with np.errstate(all="ignore"):
        for part in model.lgm.likelihoods:
            thetas, which = np.unique(posterior.thetas[:, part.theta], axis=0, return_inverse=True)
            weights = np.bincount(which.ravel(), posterior.weights)
            mean = weights @ np.array([_highest(part.family, part.data, theta) for theta in thetas])
            best[model.observed[part.rows]] = mean if part.weights is None else part.weights * mean
    return best


def _highest(family: Family, data: Observations, theta: Floats) -> Floats:
    """The supremum over η of each row's log-likelihood, by a compass search, which also follows one to infinity."""
    eta, stride = family.guess(data), np.ones(len(data.y))
    value = family.log_density(eta, theta, data)
    for _ in range(_SEARCH_STEPS):
        lower, upper = (family.log_density(eta + side * stride, theta, data) for side in (-1, 1))
        better = np.fmax(lower, upper)
        rises = better > value
        eta = np.where(rises, eta + np.where(better == upper, stride, -stride), eta)
        value = np.where(rises, better, value)
        stride = stride * np.where(rises, 2, 0.5)
    return value


def _moments(family: Family, data: Observations, power: Floats | float, eta: Mixture, thetas: Floats) -> Floats:
    """E ℓ, ℓ at the mean, log E exp ℓ and var ℓ for some rows of a likelihood."""
    at_mean = power * family.log_density(eta.mean, thetas[0], data)
    moments = _in_closed_form if family.quadratic else _by_quadrature
    first, second, log_mean = np.zeros(len(eta)), np.zeros(len(eta)), np.full(len(eta), -np.inf)
    for weight, theta, mean, variance in zip(eta.weights, thetas, eta.means, eta.variances, strict=True):
        expected, log_expected, spread = moments(family, data, power, theta, mean, np.maximum(variance, 0))
        first += weight * (expected - at_mean)
        second += weight * (spread + (expected - at_mean) ** 2)
        log_mean = np.logaddexp(log_mean, np.log(weight) + log_expected)
    return np.array([at_mean + first, at_mean, log_mean, second - first**2])


def _by_quadrature(
    family: Family, data: Observations, power: Floats | float, theta: Floats, mean: Floats, variance: Floats
) -> tuple[Floats, Floats, Floats]:
    """E ℓ, log E exp ℓ and var ℓ under one normal."""
    nodes, weights = normal_rule(_ORDER if variance.any() else 1)
    logs = power * family.log_density(mean + nodes * np.sqrt(variance), theta, data)
    top = logs.max(axis=0)
    logs -= top
    first = weights @ logs
    return top + first, top + np.log(weights @ np.exp(logs)), weights @ logs**2 - first**2


def _in_closed_form(
    family: Family, data: Observations, power: Floats | float, theta: Floats, mean: Floats, variance: Floats
) -> tuple[Floats, Floats, Floats]:
    """The same where ℓ = value + az − ½bz², for a standard normal z."""
    value = power * family.log_density(mean, theta, data)
    slope, curvature, _ = family.derivatives(mean, theta, data)
    a_squared, b = (power * slope) ** 2 * variance, -power * curvature * variance
    return value - b / 2, value + (a_squared / (1 + b) - np.log(1 + b)) / 2, a_squared + b**2 / 2


def _without_false_tails(solution: Solution, moments: Floats) -> Floats:
    """The observed rows' `_moments`, with the tilted ones where the normal marginal overstates var ℓ."""
    is_wide = solution.predictor.variances.max(axis=0)[solution.model.observed] > _NARROW_VARIANCE
    is_suspect = is_wide & ~(moments[3] <= _MOST_OVERSTATED)
    for part in solution.model.lgm.likelihoods:
        is_suspect[part.rows] &= not (part.family.quadratic or part.family.location)
    if not is_suspect.any():
        return moments
    tilted = _tilted_moments(solution, np.flatnonzero(is_suspect))
    is_sound = np.isfinite(tilted).all(axis=0)
    return np.where(is_sound & ~(moments[3] <= tilted[3] + _MOST_OVERSTATED), tilted, moments)


def _tilted_moments(solution: Solution, wanted: Integers) -> Floats:
    """`_moments` of the observed rows under their tilted densities. They are NaN unless the row is `wanted`."""
    posterior, count = solution.posterior, len(solution.model.observed)
    pieces = []
    for part in solution.model.lgm.likelihoods:
        own = wanted[(part.rows.start <= wanted) & (wanted < part.rows.stop)]
        for chunk in chunks(len(own), _ORDER) if own.size else ():
            rows = own[chunk] - part.rows.start
            pieces.append((part, own[chunk], part.data.take(rows), 1.0 if part.weights is None else part.weights[rows]))
    # At each θ: the means of η and of ℓ, log E exp ℓ, and var ℓ.
    etas, means, log_means, variances = np.full((4, len(posterior.weights), count), np.nan)
    for k, sites in enumerate(all_sites(solution)):
        cavity = sites.cavity()
        for part, rows, data, power in pieces:
            theta = sites.at.theta[part.theta]
            product = TiltedDensity(part.family, theta, data, power, cavity.mean[rows], cavity.variance[rows], False)
            _, _, nodes, masses = product.by_quadrature(sites.mean[rows])
            logs = np.where(masses > 0, power * part.family.log_density(nodes, theta, data), 0.0)
            etas[k, rows] = (masses * nodes).sum(axis=0)
            means[k, rows] = (masses * logs).sum(axis=0)
            log_means[k, rows] = log_sum_exp(np.log(masses) + logs)
            variances[k, rows] = (masses * (logs - means[k, rows]) ** 2).sum(axis=0)
    weights, at_mean = posterior.weights, np.full(count, np.nan)
    for part, rows, data, power in pieces:
        at_mean[rows] = power * part.family.log_density(weights @ etas[:, rows], posterior.thetas[0, part.theta], data)
    mean = weights @ means
    log_mean = log_sum_exp(np.log(weights)[:, None] + log_means)
    return np.array([mean, at_mean, log_mean, weights @ (variances + (means - mean) ** 2)])
