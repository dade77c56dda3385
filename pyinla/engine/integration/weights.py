"""Weights with which a few evaluated points stand in for a large sample of θ, when the latent field is averaged.

This is kernel quadrature (O'Hagan, 1991): polynomials in the normal scores of θ get the sample's averages as nearly as
can be. A latent variance can grow exponentially with θ, as an intercept's does with a field's range. The direction of
the steepest such growth then gets points of its own, and that exponential joins the polynomials.
"""

import math

import numpy as np
from scipy.linalg import lapack

from pyinla.arrays import Floats
from pyinla.engine.integration.basin import Basin
from pyinla.engine.integration.copula import Cloud
from pyinla.engine.integration.design import Point

#: Growth is steep if a log variance rises by the first of these for each sd of θ. It counts up to the second.
_STEEP, _STEEPEST = 0.45, 1.6
#: The scores of the points along it.
_ALONG = np.array([1.3, 2.2, 3.1])


def weigh(basin: Basin, points: list[Point], cloud: Cloud) -> tuple[list[Point], Floats]:
    """The points, with any that were added, and their weights. The first is the mode."""
    copula = cloud.copula
    whitener = np.linalg.inv(copula.root)

    def standardised(thetas: Floats) -> Floats:
        return copula.scores_of(thetas).clip(-5, 5) @ whitener

    if points[0].moments is None:
        return points, np.ones(len(points))
    sample, u = standardised(cloud.thetas), standardised(np.array([point.theta for point in points]))
    weights = _solve(points, u, sample, cloud.weights, np.zeros(len(whitener)))
    fixed = [block.nodes for block in basin.workers.space.model.blocks if block.latent.fixed_effect]
    # The fixed effects' intervals are the ones that are read, so they come first.
    growths = _growths(points, u, weights)
    rates = np.sqrt(np.square(growths).sum(axis=0))
    steep = next((nodes for nodes in (*fixed, slice(None)) if rates[nodes].max() > _STEEP), None)
    if steep is None:
        return points, weights
    growth, rate = growths[:, steep][:, rates[steep].argmax()], rates[steep].max()
    along = np.outer(_ALONG, growth / rate)
    points = [*points, *basin.visit(copula.at_scores(along @ copula.root))]
    return points, _solve(points, np.vstack([u, along]), sample, cloud.weights, growth * min(1, _STEEPEST / rate))


def _growths(points: list[Point], u: Floats, weights: Floats) -> Floats:
    """In columns, the gradient in `u` of each node's log variance, by least squares."""
    used = np.flatnonzero(weights)
    variances = np.array([moments.variances for k in used if (moments := points[k].moments) is not None])
    logs = np.log(np.maximum(variances, 1e-300))
    centred = u[used] - weights[used] @ u[used]
    return (centred.T * weights[used]) @ logs


def _solve(points: list[Point], u: Floats, sample: Floats, shares: Floats, growth: Floats) -> Floats:
    usable = np.flatnonzero([point.moments is not None for point in points])
    own, scale = u[usable], 2 * u.shape[1] + 4
    rising, mean = np.exp(own @ growth), shares @ np.exp(sample @ growth)
    gram = _kernel(own @ own.T / scale) + rising[:, None] * rising / mean**2
    target = _kernel(own @ sample.T / scale) @ shares + rising / mean
    # With more points than the polynomials need, a ridge spreads the weight, so that small changes move it little.
    gram.flat[:: len(gram) + 1] *= 1 + 1e-5
    # Points that would get a negative or a negligible weight leave one by one. The mode always stays.
    least = 0.001 / math.sqrt(u.shape[1]) / np.maximum(rising / mean, 1)
    kept = np.arange(len(own))
    while True:
        solved = lapack.dgesv(gram.take(kept, axis=0).take(kept, axis=1), target[kept])[2]
        excess = solved - least[kept]
        excess[0] = 0
        if not excess[worst := excess.argmin()] < 0:
            break
        kept = kept[kept != kept[worst]]
    weights = np.zeros(len(points))
    weights[usable[kept]] = np.maximum(solved, least[kept])
    return weights / weights.sum()


def _kernel(products: Floats) -> Floats:
    """A polynomial kernel of degree five, in which the higher degrees count for less."""
    return 100 + products * (3 + products * (3 + products * (0.3 + products * (0.1 + 0.02 * products))))
