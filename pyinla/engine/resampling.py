"""The latent field's Gaussian at a stratified sample of θ, under the inner step that a fit used.

The values of θ are taken in rounds that double, the most isolated first. The mode and the mean are smooth in θ, so once
the earlier values have predicted a whole round closely, they are interpolated at the rest.
"""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.special import ndtr, ndtri

from pyinla.arrays import Floats, Integers
from pyinla.engine.laplace import LOOSE, Approximation, approximate
from pyinla.engine.moments import mean_of
from pyinla.engine.posterior import Posterior
from pyinla.engine.strategy import refinement_by
from pyinla.engine.workspace import Conditional, Workspace
from pyinla.errors import ConvergenceError
from pyinla.marginals import Marginal

#: The most values of θ, the most operations for them all, and the most numbers that they may take.
MOST_VALUES, _MOST_WORK, _MOST_NUMBERS = 256, 5e9, 3e7
#: The most draws that share a value of θ. With more, the 2.5% and 97.5% quantiles of the draws show the steps.
_DRAWS_EACH = 10
#: The fewest values of θ, and the fewest for each hyperparameter, which their correlations need.
_FEWEST, _FEWEST_EACH = 12, 6
_REORDERINGS = 2
#: The values of θ in the first round, and the `_error` within which a round must be predicted.
_FIRST_ROUND, _MOST_ERROR = 6, 0.02
#: The interpolation's Gaussian kernel: its width in sds of each hyperparameter, and what keeps its matrix regular.
_KERNEL_WIDTH, _NUGGET = 3.0, 1e-10


def values_for(draws: int, posterior: Posterior) -> int:
    """The number of values of θ that so many draws warrant. It rises by doubling, so that calls share them."""
    wanted = max(draws / _DRAWS_EACH, _FEWEST, _FEWEST_EACH * len(posterior.hessian), len(posterior.weights))
    return min(_FEWEST * 2 ** math.ceil(math.log2(wanted / _FEWEST)), MOST_VALUES)


def resample(space: Workspace, posterior: Posterior, correct: bool, most: int) -> Posterior:
    """`posterior` as an equal mixture over the `most` values of θ, or itself if few more than it has are affordable.

    The mixture has no variances, only what gives the Gaussian at each value: modes, means and the sites' precisions.
    """
    model, points = space.model, len(posterior.weights)
    affordable = min(
        MOST_VALUES,
        _MOST_WORK / (space.factor_cost + space.pass_cost),
        _MOST_NUMBERS / (3 * model.n + 3 * len(model.offset)),
    )
    if points == 1 or affordable < 2 * points:
        return posterior
    thetas = _stratified(posterior, model.free, int(min(most, affordable)))
    kept, fields = _fields_at(space, posterior, correct, thetas)
    if len(kept) < len(thetas) / 2:
        return posterior
    modes, means, precisions = np.split(fields, [model.n, 2 * model.n], axis=1)
    return replace(
        posterior,
        thetas=np.array([model.expand(theta) for theta in thetas[kept]]),
        weights=np.full(len(kept), 1 / len(kept)),
        modes=modes,
        means=means,
        variances=np.empty((len(kept), 0)),
        row_variances=np.empty((len(kept), 0)),
        site_slopes=None,
        site_precisions=precisions if precisions.size else None,
    )


def _fields_at(space: Workspace, posterior: Posterior, correct: bool, thetas: Floats) -> tuple[Integers, Floats]:
    """The rows of `thetas` at which the inner step succeeds, and for each its mode, mean and sites' precisions."""
    points, fit_at = len(posterior.weights), _inner_step(space, posterior, thetas.std(axis=0))
    thetas = np.vstack([posterior.thetas[:, space.model.free], thetas])
    scores = thetas / thetas[points:].std(axis=0)
    squares = np.square(scores[:, None] - scores).mean(axis=2)
    kernel = np.exp(-0.5 * squares / _KERNEL_WIDTH**2)
    # A fit from the first release may have sites and no strategy, and its draws use Laplace's approximation.
    sites = None if posterior.strategy is None else posterior.site_precisions
    parts = [posterior.modes, posterior.means, np.empty((points, 0)) if sites is None else sites]
    fields = np.empty((len(thetas), sum(each.shape[1] for each in parts)))
    fields[:points] = np.hstack(parts)
    known, waiting = list(range(points)), _farthest_first(squares, points)
    while waiting:
        size = max(_FIRST_ROUND, len(known) - points)
        batch, waiting, error = waiting[:size], waiting[size:], 0.0
        for k, guess in zip(batch, _interpolated(kernel, fields, known, batch), strict=True):
            with suppress(ConvergenceError, OverflowError, ZeroDivisionError):
                fit = fit_at(thetas[k])
                mean = mean_of(fit, correct)
                precisions = np.empty(0) if fit.sites is None else -fit.sites[1]
                fields[k] = np.concatenate([fit.x, fit.x if mean is None else mean, precisions])
                error = np.maximum(error, _error(fit, guess - fields[k]))
                known.append(k)
        has_failed = len(known) + len(waiting) < len(thetas)
        if error < _MOST_ERROR and not has_failed:
            fields[waiting] = _interpolated(kernel, fields, known, waiting)
            return np.arange(len(thetas) - points), fields[points:]
    kept = np.sort(known)[points:]
    return kept - points, fields[kept]


def _inner_step(space: Workspace, posterior: Posterior, sds: Floats) -> Callable[[Floats], Approximation]:
    """What approximates the field at free hyperparameters as the fit did, from a start that the design suggests."""
    refined = refinement_by(posterior.strategy, Conditional(space, posterior.thetas[0]), posterior.modes[0])
    known = posterior.thetas[:, space.model.free]
    # The weighted regression of the design's modes on θ. Its steps keep to the constraints.
    roots = np.sqrt(posterior.weights)[:, None]
    regression = np.linalg.pinv(roots * (known - posterior.weights @ known), 1e-6) * roots.T
    slopes = regression @ (posterior.modes - posterior.modes[0])

    def fit_at(theta: Floats) -> Approximation:
        at = Conditional(space, space.model.expand(theta))
        nearest = np.square((known - theta) / sds).sum(axis=1).argmin()
        start = posterior.modes[nearest] + (theta - known[nearest]) @ slopes
        return refined(approximate(at, start, posterior.modes[nearest], posterior.modes[0], tolerance=LOOSE))

    return fit_at


def _farthest_first(distances: Floats, first: int) -> list[int]:
    """The points after the `first` so many, each the farthest from all before it."""
    gaps, order = distances[:first].min(axis=0), list[int]()
    gaps[:first] = -1
    while gaps.max() >= 0:
        order.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, distances[order[-1]])
        gaps[order[-1]] = -1
    return order


def _interpolated(kernel: Floats, fields: Floats, known: list[int], wanted: list[int]) -> Floats:
    """The `wanted` rows of `fields`, kriged from the `known` ones. The weights sum to one, which keeps constraints."""
    among_known = kernel[np.ix_(known, known)] + _NUGGET * np.eye(len(known))
    weights = np.linalg.solve(among_known, kernel[np.ix_(known, wanted)]).T
    weights[:, 0] += 1 - weights.sum(axis=1)
    return weights @ fields[known]


def _error(fit: Approximation, gaps: Floats) -> float:
    """The most sds by which `gaps` move the mean of any linear function, or their share of the sites' precisions."""
    at, curvatures = fit.at, np.abs(fit.derivatives[1])
    _, of_mean, of_precisions = np.split(gaps, [at.model.n, 2 * at.model.n])
    shift = np.sqrt(np.abs(of_mean @ at.precision_times(of_mean)) + curvatures @ at.project(of_mean) ** 2)
    if not of_precisions.size:
        return float(shift)
    share = np.abs(of_precisions) @ fit.predictor_variances / (curvatures @ fit.predictor_variances)
    return float(np.maximum(shift, share))


def _stratified(posterior: Posterior, free: Integers, count: int) -> Floats:
    """Rows of θ with the design's dependence, in which each hyperparameter runs through quantiles of its marginal."""
    scores = _scores(count)[_ranks(posterior, free, count)]
    if count < MOST_VALUES and len(free) > 1:
        # So few rows have chance correlations. Iman and Conover (1982) replace them by those of many rows.
        target = _correlation_root(_scores(MOST_VALUES)[_ranks(posterior, free, MOST_VALUES)])
        for _ in range(_REORDERINGS):
            scores = _scores(count)[_recoloured(scores, target).argsort(axis=0).argsort(axis=0)]
        # What no order can mend is left to a small move off the quantiles.
        scores = _recoloured(scores, target)
    pairs = zip(posterior.marginals, ndtr(scores).T, strict=True)
    return np.array([Marginal(*each).ppf(levels) for each, levels in pairs]).T


def _recoloured(scores: Floats, root: Floats) -> Floats:
    """Standardised columns near `scores`, whose correlation matrix has that symmetric `root`."""
    mixed = scores @ np.linalg.pinv(_correlation_root(scores), 1e-6, hermitian=True) @ root
    return mixed / mixed.std(axis=0)


def _scores(count: int) -> Floats:
    """Evenly spaced quantiles of the standard normal, widened to make up for the variance in the tails beyond them."""
    scores = ndtri((np.arange(count) + 0.5) / count)
    return scores / scores.std()


def _correlation_root(rows: Floats) -> Floats:
    values, vectors = np.linalg.eigh(np.corrcoef(rows.T))
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def _ranks(posterior: Posterior, free: Integers, count: int) -> Integers:
    """The ranks of each hyperparameter in `count` rows that are spread evenly over the design."""
    levels = (np.arange(count) + 0.5) / count
    if posterior.theta_draws is not None:
        rough = posterior.theta_draws[(levels * len(posterior.theta_draws)).astype(int)]
    else:
        rough = posterior.thetas[np.cumsum(posterior.weights).searchsorted(levels)][:, free]
    # A little noise with the design's own correlations orders the rows that are equal.
    centred = rough - rough.mean(axis=0)
    noise = np.random.default_rng(0).standard_normal((count, count)) @ centred / np.sqrt(count)
    return (rough + 0.05 * noise).argsort(axis=0).argsort(axis=0)
