"""Integration that follows the posterior's shape, and spends evaluations only where it is unsure. For each mode:

1. Walks along the ridge give each hyperparameter's profile, and so a first guess at its marginal.
2. A star of 2d points is evaluated, with gradients, and a surrogate of the log posterior is fitted to all points.
3. Importance sampling on the surrogate, which costs next to nothing, gives the marginals and the evidence.
4. While the surrogate's own standard error could move much mass, points are added where that is greatest.
5. The evaluated points get the weights with which they stand in best for the sample. The latent field is averaged over
   those.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from pyinla.arrays import Booleans, Floats
from pyinla.engine.controls import EngineControls
from pyinla.engine.integration.basin import Basin
from pyinla.engine.integration.copula import Cloud, Copula, normal_points
from pyinla.engine.integration.design import RESOLUTION, Design, Point
from pyinla.engine.integration.profiles import Profile, walk
from pyinla.engine.integration.surrogate import Surrogate
from pyinla.engine.integration.weights import weigh
from pyinla.engine.mode import Mode, mass_shares
from pyinla.engine.parallel import Workers

#: The doubt, as a share of the mass, at which no more points are added. It overstates the error several times: at this
#: value a mean is typically off by 0.02 sd. Up to 2.5 times as much is accepted, in proportion as the last round moved
#: the quantiles by less than `_SETTLED` scores.
_AIM, _SETTLED = 0.1, 0.22
#: A hyperparameter is reported if the last round that is allowed still moved one of its quantiles by this many scores.
_UNSETTLED = 0.25
#: Each round adds this share of the points so far.
_GROWTH, _MOST_ROUNDS = 0.4, 7
#: No round begins with more points than this for each hyperparameter, and two more. The surrogate would cost too much.
_MOST_POINTS = 20
#: The marginals are kept out to this normal score, and this many joint draws are kept.
_REACH, _DRAWS = 4.2, 512
_EVEN = np.linspace(0, 1, RESOLUTION)
#: The drop beyond which a first guess has heavier tails than the profile.
_DEPTH = 6.0
#: With this many points for each hyperparameter, the latent field needs no more.
_ENOUGH = 14
#: The amplitude from which a surrogate has had to bend sharply to pass through the points.
_ROUGH = 1.5
#: A surrogate is given up if it ends with this many times the whole mass in doubt, or its sample with so few points.
_HOPELESS, _COLLAPSED = 10.0, 50


@dataclass(frozen=True, eq=False)
class _Integral:
    """One mode's part of the posterior."""

    points: list[Point]
    weights: Floats
    cloud: Cloud
    log_mass: float
    #: For each hyperparameter, whether its marginal may be wrong.
    unsettled: Booleans


def adaptive_design(workers: Workers, modes: Sequence[Mode], controls: EngineControls) -> Design:
    """The design over all `modes`, of which the first is the heaviest."""
    # A light mode can bear a greater error.
    aims = _AIM / np.sqrt(mass_shares(modes))
    parts = [_integrate(Basin(workers, modes, k, controls), aim) for k, aim in enumerate(aims)]
    log_masses = np.array([part.log_mass for part in parts])
    log_evidence = float(np.logaddexp.reduce(log_masses))
    shares = np.exp(log_masses - log_evidence)
    marginals = _marginals([part.cloud.copula for part in parts], shares)
    return Design(
        name="adaptive",
        points=[point for part in parts for point in part.points],
        weights=np.concatenate([share * part.weights for part, share in zip(parts, shares, strict=True)]),
        marginals=marginals,
        log_evidence=log_evidence,
        long_tails=np.any([part.unsettled for part, share in zip(parts, shares, strict=True) if share > 0.05], axis=0),
        draws=_draws([part.cloud for part in parts], shares),
    )


def _integrate(basin: Basin, aim: float) -> _Integral:
    profiles, walked = walk(basin)
    d, copula = len(profiles), _first_guess(basin, profiles)
    points = [basin.centre(), *walked]
    thetas = copula.at_scores(_star(d) @ copula.root)
    for round_ in range(_MOST_ROUNDS):
        is_short = sum(point.moments is not None for point in points) < _ENOUGH * d
        points += basin.visit(thetas, moments=is_short or not round_)
        surrogate = Surrogate(basin, profiles, copula, points)
        if surrogate.amplitude > _ROUGH:
            # A profile with a shoulder squeezes its coordinate so much that the plain one may serve better.
            plain = Surrogate(basin, [replace(each, separable=False) for each in profiles], copula, points)
            surrogate = min(surrogate, plain, key=lambda each: each.amplitude)
        cloud = _sample(surrogate, copula)
        moved, copula = copula.distance(cloud.copula), cloud.copula
        count = min(128 * 2**round_, 256) * (1 + d // 8)
        _, candidates, log_proposal = copula.draw(normal_points(_MOST_ROUNDS * count, d)[round_ * count :][:count], 2.0)
        doubt = surrogate.doubt(candidates, log_proposal)
        if is_done := doubt.total < aim * min(max(_SETTLED / moved.max(), 1), 2.5):
            break
        if len(points) > _MOST_POINTS * (d + 2):
            break
        thetas = candidates[doubt.best(max(d + 2, int(_GROWTH * len(points))))]
    basin.workers.tell(f"{len(points)} points leave {doubt.total:.1%} of the mass in doubt")
    unsettled = np.array([profile.endless for profile in profiles]) | ((moved > _UNSETTLED) & (not is_done))
    if not doubt.total < _HOPELESS or cloud.effective_size < _COLLAPSED:
        # Beside a cliff the surrogate can swing up to a false peak, far from every point that has any mass.
        cloud, unsettled = _from_profiles(basin, profiles), np.ones(d, dtype=bool)
    points, weights = weigh(basin, points, cloud)
    return _Integral(points, weights, cloud, basin.mode.trial.value + cloud.log_mass, unsettled)


def _first_guess(basin: Basin, profiles: Sequence[Profile]) -> Copula:
    """The profiles as marginals, with the mode's correlations. Heavier tails let the sample find what a walk missed."""
    logs = -0.5 * np.square([profile.root for profile in profiles])
    for row, profile in zip(logs, profiles, strict=True):
        if not profile.separable:
            row += 0.6 * np.maximum(-row - _DEPTH, 0)
    return Copula(np.array([profile.theta for profile in profiles]), logs, basin.correlation)


def _from_profiles(basin: Basin, profiles: Sequence[Profile]) -> Cloud:
    """A sample of the first guess, with Laplace's approximation of the mass."""
    copula = _first_guess(basin, profiles)
    thetas = copula.at_scores(normal_points(_DRAWS, len(profiles)) @ copula.root)
    return Cloud(thetas, np.full(_DRAWS, 1 / _DRAWS), basin.mode.log_mass - basin.mode.trial.value, copula)


@cache
def _star(d: int) -> Floats:
    """2d points that, with the centre, integrate cubics and |z|⁴. They avoid the axes, which the walks cover."""
    rotation = np.linalg.qr(np.random.default_rng(d).normal(size=(d, d)))[0] if d > 2 else np.eye(d)
    if d == 2:
        rotation = np.array([[1, 1], [-1, 1]]) / math.sqrt(2)
    return math.sqrt(d + 2) * np.vstack([rotation, -rotation])


def _sample(surrogate: Surrogate, copula: Copula) -> Cloud:
    """Sample the surrogate again from each fitted copula, until that stays put. Uneven weights need more points."""
    count = min(128 * 2 ** len(copula.grids), 2048 if len(copula.grids) < 8 else 4096)
    for _ in range(4):
        cloud = copula.towards(surrogate, count)
        is_uneven = cloud.effective_size < 0.7 * count < 0.7 * 4096
        if copula.distance(cloud.copula).max() < 0.25 and not is_uneven:
            break
        copula, count = cloud.copula, count * (2 if is_uneven else 1)
    return cloud


def _marginals(copulas: Sequence[Copula], shares: Floats) -> Floats:
    """For each hyperparameter, a row of values and a row of the mixture's density there."""
    marginals = []
    for j in range(len(copulas[0].grids)):
        grids = []
        for copula in copulas:
            places = np.arange(copula.grids.shape[1])
            first, last = np.interp([-_REACH, _REACH], copula.scores[j], places)
            grids.append(np.interp(first + (last - first) * _EVEN, places, copula.grids[j]))
        every = np.sort(np.concatenate(grids))
        grid = every[np.rint((len(every) - 1) * _EVEN).astype(int)]
        logs = [np.interp(grid, each.grids[j], each.logs[j], left=-40, right=-40) for each in copulas]
        marginals.append([grid, shares @ np.exp(logs)])
    return np.array(marginals)


def _draws(clouds: Sequence[Cloud], shares: Floats) -> Floats:
    """Equally weighted rows of θ, by systematic resampling along a path that keeps neighbours together."""
    thetas = np.vstack([cloud.thetas for cloud in clouds])
    weights = np.concatenate([share * cloud.weights for cloud, share in zip(clouds, shares, strict=True)])
    # Bands of the first few hyperparameters, one within another, and then the last one's own order.
    banded = thetas[:, :-1][:, :4]
    bands = banded.argsort(axis=0).argsort(axis=0) * round(32 ** (1 / max(banded.shape[1], 1))) // len(thetas)
    order = np.lexsort([thetas[:, -1], *bands.T])
    return thetas[order[np.cumsum(weights[order]).searchsorted((np.arange(_DRAWS) + 0.5) / _DRAWS)]]
