"""How far a Gaussian of sites is from the true posterior, by an expansion about it (Opper, Paquet and Winther, 2013).

The true evidence is that of the sites times E Πᵢ(likelihoodᵢ / siteᵢ), under the Gaussian. Its log is a sum over the
single rows, and to second order, by Mehler's formula, one over pairs:

    Σ_{i<j} Σₗ hᵢₗ hⱼₗ ρᵢⱼˡ / l!,

with hᵢₗ the means of the Hermite polynomials under row i's tilted density, and ρ the predictors' correlations. The
slope of that log in θ moves the hyperparameters, and with them the fixed effects.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from pyinla.arrays import Booleans, Floats, Integers
from pyinla.engine.expectations import expected_derivatives, row_chunks
from pyinla.engine.laplace import TIGHT, Approximation, Inner
from pyinla.engine.mode import Mode
from pyinla.engine.parallel import Workers
from pyinla.engine.variational import corrected_mean
from pyinla.engine.workspace import Conditional
from pyinla.linalg import Factor
from pyinla.model.latent_gaussian import LatentGaussianModel
from pyinla.numerics.exponential import capped_exp
from pyinla.numerics.quadrature import normal_rule

#: The last Hermite polynomial in the expansion.
DEGREE = 4
#: The Gauss–Hermite orders, which must be odd, for Laplace's sites and for others.
_ORDER, _FINE_ORDER = 7, 15
#: The error is measured if its rough bound reaches this share of the limit.
_SAFETY = 0.8
#: With θ known, a fixed effect's error in sds is up to this times the root of what the log evidence omits.
_AT_FIXED_THETA = 0.1
#: The most fixed effects whose sds are checked, at one solve each.
_MOST_VARIANCES = 6
#: The distance from the mode, in sds, over which a measured slope is trusted.
_TRUSTED = 3.0
#: The step over which slopes are measured, in sds.
_STEP = 0.05


def random_nodes(model: LatentGaussianModel) -> Booleans:
    """Which nodes belong to a term with hyperparameters. The others count as fixed effects."""
    return np.concatenate([np.full(block.latent.n, bool(block.latent.hyperparameters)) for block in model.blocks])


class Pairs:
    """The sum over pairs of rows with the same leading node, whose ρ is taken as the product of their loadings.

    A row's leading node is the random node that adds most to its predictor's variance, and its loading is their
    correlation.
    """

    def __init__(self, at: Conditional, factor: Factor) -> None:
        A = at.model.projector.pattern
        self.rows, self.columns = np.repeat(np.arange(A.shape[0]), np.diff(A.indptr)), A.indices
        shares = at.a**2 * (factor.variances * np.where(random_nodes(at.model), 1, 1e-30))[A.indices]
        largest = np.maximum.reduceat(np.append(shares, 0), A.indptr[:-1])
        leading = shares == largest[self.rows]
        self.nodes: Integers = np.zeros(A.shape[0], np.int64)
        self.nodes[self.rows[leading]] = A.indices[leading]

    def loadings(self, at: Conditional, factor: Factor, variances: Floats) -> Floats:
        products = at.a * factor.covariances(self.columns, self.nodes[self.rows])
        loadings = np.bincount(self.rows, products, len(variances)) / np.sqrt(variances * factor.variances[self.nodes])
        return np.where(np.abs(loadings) < 2, loadings, 0)

    def total(self, departures: Floats, loadings: Floats, first: int = 1) -> float:
        """The terms from l = `first` on. Row l − 1 of `departures` has hᵢₗ."""
        total, power = 0.0, loadings ** (first - 1)
        for order, means in enumerate(departures[first - 1 :], first):
            power = power * loadings
            terms = means * power
            sums = np.bincount(self.nodes, terms)
            total += (sums @ sums - terms @ terms) / (2 * math.factorial(order))
        return total


@cache
def _hermite_rule(order: int) -> tuple[Floats, Floats]:
    """Gauss–Hermite nodes, and their weights times each Hermite polynomial."""
    nodes, weights = normal_rule(order)
    return nodes, np.polynomial.hermite_e.hermevander(nodes[:, 0], DEGREE).T * weights


def _tilted(fit: Approximation, eta: Floats, slopes: Floats, order: int) -> Floats:
    """For each row, log E[likelihood / site] and then hᵢₗ. The sites touch the likelihood at `eta`, with `slopes`."""
    nodes, polynomials = _hermite_rule(order)
    sd, result = np.sqrt(np.maximum(fit.predictor_variances, 0)), np.zeros((1 + DEGREE, len(eta)))
    for likelihood in fit.at.model.likelihoods:
        for rows, data, power in () if likelihood.family.quadratic else row_chunks(likelihood, order):
            own = slice(likelihood.rows.start + rows.start, likelihood.rows.start + rows.stop)
            moved = nodes * sd[own]
            logs = power * likelihood.family.log_kernel(eta[own] + moved, fit.at.theta[likelihood.theta], data)
            logs = logs - logs[order // 2] - moved * (slopes[own] + 0.5 * fit.derivatives[1][own] * moved)
            means = polynomials @ capped_exp(np.fmax(logs, -700), 50.0)
            result[0, own], result[1:, own] = np.log(means[0]), means[1:] / means[0]
    return result


def _omitted(fit: Approximation, pairs: Pairs) -> tuple[float, float]:
    """What the log evidence of `fit` leaves out, and the size of that before its terms cancel."""
    at, variances = fit.at, fit.predictor_variances
    single, *hermite = _tilted(fit, fit.eta, fit.derivatives[0], _ORDER if fit.sites is None else _FINE_ORDER)
    departures = np.array(hermite)
    higher = pairs.total(departures, pairs.loadings(at, fit.factor, variances), first=2)
    if fit.sites is not None:
        return higher, abs(higher)
    # The first-order sum over all pairs is one solve.
    pull = at.gather(np.where(variances > 0, departures[0] / np.sqrt(variances), 0))
    lowest = float(single.sum() + 0.5 * (pull @ fit.factor.solve(pull) - departures[0] @ departures[0]))
    return lowest + higher, abs(lowest) + abs(higher)


def _at_known_theta(fit: Approximation, nodes: Integers) -> tuple[Floats, Floats]:
    """The true means of `nodes` less the variational ones, and for the last few the same for variances."""
    at, variances, excess = fit.at, np.maximum(fit.predictor_variances, 1e-300), np.zeros(len(nodes))
    if (mean := corrected_mean(fit)) is None:
        return fit.shift[nodes], excess
    eta = at.predictor(mean)
    slopes, _ = at.by_likelihood(
        lambda block, theta: expected_derivatives(block, theta, eta[block.rows], variances[block.rows], _ORDER)
    )
    first, second = _tilted(fit, eta, slopes, _ORDER)[1:3]
    for k in range(len(nodes))[-_MOST_VARIANCES:]:
        covariances = at.project(fit.factor.solve((np.arange(len(mean)) == nodes[k]).astype(float)))
        excess[k] = covariances**2 @ (second / variances)
    return fit.factor.solve(at.gather(first / np.sqrt(variances)))[nodes], excess


class ErrorEstimate:
    """The largest error in the mean of a fixed effect or a hyperparameter, in posterior sds, around one mode.

    The error in the sd of a fixed effect counts too.

    `gaussian` makes the approximation from a state of the inner step that found `mode`.
    """

    def __init__(self, workers: Workers, mode: Mode, gaussian: Callable[[Conditional, Floats], Approximation]) -> None:
        self.workers, self.space, self.mode, self.gaussian = workers, workers.space, mode, gaussian
        self.fit = mode.trial.fit or self._near(mode.trial.theta)
        self.pairs = Pairs(self.fit.at, self.fit.factor)
        self.omitted, size = _omitted(self.fit, self.pairs)
        self.sds = mode.sds
        #: A rough bound, which costs nothing more. The terms change by about their own size as θ changes by one.
        self.bound = max(size * self.sds.max(initial=0), _AT_FIXED_THETA * math.sqrt(size))

    def may_exceed(self, limit: float) -> bool:
        return self.bound > _SAFETY * limit

    def exceeds(self, limit: float) -> bool:
        return self.may_exceed(limit) and self.value > limit

    @cached_property
    def _slopes(self) -> tuple[Floats, Floats]:
        """Along each of the mode's axes, the slopes of the omitted log evidence and of x."""
        slopes, drifts = np.zeros(len(self.sds)), np.zeros((len(self.sds), len(self.fit.x)))
        for k, along in enumerate(self.workers.on_threads(self._along, self.mode.axes.T)):
            slopes[k], drifts[k] = along
        return slopes, drifts

    def _along(self, axis: Floats) -> tuple[float, Floats]:
        step = _STEP / max(1.0, float(np.linalg.norm(axis)))
        other = self._near(self.mode.trial.theta + step * axis)
        return (_omitted(other, self.pairs)[0] - self.omitted) / step, (other.x - self.fit.x) / step

    @cached_property
    def value(self) -> float:
        """The estimate itself, which costs a factorisation for each hyperparameter."""
        fit, fixed = self.fit, np.flatnonzero(~random_nodes(self.space.model))
        slopes, drifts = self._slopes
        shift, excess = _at_known_theta(fit, fixed) if fit.sites is None else np.zeros((2, len(fixed)))
        variances = fit.factor.variances[fixed] + np.square(drifts[:, fixed]).sum(axis=0)
        of_means = (shift + slopes @ drifts[:, fixed]) / np.sqrt(variances)
        errors = np.concatenate([self.mode.axes @ slopes / self.sds, of_means, excess / variances / 2])
        return float(np.abs(errors[np.isfinite(errors)]).max(initial=0))

    def added_to(self, inner: Inner) -> Inner:
        """The inner step that found the mode, with what its log evidence omits put back."""
        slopes = self._slopes[0]
        size = float(np.linalg.norm(slopes))
        direction = np.linalg.solve(self.mode.axes.T, slopes) / (_TRUSTED * size)
        return _Corrected(inner, self.mode.trial.theta, direction, self.omitted, _TRUSTED * size)

    def _near(self, theta: Floats) -> Approximation:
        return self.gaussian(Conditional(self.space, self.space.model.expand(theta)), self.mode.starts(theta)[0])


@dataclass(frozen=True, eq=False)
class _Corrected:
    """An inner step whose log evidence gains level + height × tanh(direction·(θ − centre)), flat in the tails."""

    inner: Inner
    centre: Floats
    direction: Floats
    level: float
    height: float

    def __call__(self, at: Conditional, *starts: Floats, tolerance: float = TIGHT) -> Approximation:
        fit = self.inner(at, *starts, tolerance=tolerance)
        rise = math.tanh(self.direction @ (at.theta[at.model.free] - self.centre))
        fit.correction = self.level + self.height * rise
        fit.correction_gradient = self.height * (1 - rise**2) * self.direction
        return fit
