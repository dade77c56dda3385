"""The profile of the log posterior in each hyperparameter, found by walking out from a mode along its ridge.

With δ the profile's drop from the mode, the signed root s = ±√(2δ) is an increasing function of θⱼ. It is linear for a
normal posterior, and it draws in a long tail, so the posterior is nearly normal in s.
"""

import math
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.integration.basin import Basin
from pyinla.engine.integration.design import Point

#: A side of a narrow posterior is first probed this many standard deviations out. If the root there is within this
#: range, the side is as good as normal and needs no more. No posterior with a larger sd than the last is that simple.
_FAR, _NORMAL, _NARROW = 3.0, (2.65, 4.2), 0.6
#: Otherwise the root rises by about the first number at each step, and no gap in it is wider than the second.
_STEP, _GAP = 1.15, 1.8
#: A walk ends once this root is passed, and the tail beyond holds less than this share of the mass.
_END, _TAIL = 2.9, 0.004
#: A point that is this far below the ridge is tried again on it.
_OFF_RIDGE = 0.8
#: A hyperparameter is separable if no point was that far off, and the others explain less than this of its variance.
_SEPARABLE = 0.3
_MOST_POINTS = 14
#: The tables go on to this root, with entries at these shares of the way on each side of the mode.
_REACH, _SHARES = 5.5, np.linspace(0, 1, 61)
_MARGIN = np.linspace(0.1, 1, 10)


@dataclass(frozen=True, eq=False)
class Profile:
    """The signed root and its derivative on a grid of one hyperparameter."""

    theta: Floats
    root: Floats
    derivative: Floats
    #: Whether it is nearly independent of the others, so that the profile is close to its marginal.
    separable: bool
    #: Whether the walk ended before the density did.
    endless: bool


class _Knot(NamedTuple):
    """A point of a walk, moved onto the ridge."""

    distance: float
    drop: float
    #: The drop's derivative in the distance, or NaN if it is not known.
    rate: float
    place: Floats
    #: How much higher the ridge is thought to be than the point itself.
    gain: float = 0.0


class _Walk:
    """One side of one hyperparameter."""

    def __init__(self, basin: Basin, j: int, sign: int) -> None:
        self.basin, self.j, self.sign = basin, j, sign
        self.sd = math.sqrt(basin.covariance[j, j])
        #: How all hyperparameters move, near the mode, for each unit of distance.
        self.line = sign * basin.covariance[j] / self.sd**2
        #: The best point at each distance from the mode in θⱼ, and all that were tried.
        self.best: dict[float, Point] = {}
        self.tried: list[tuple[float, Point]] = []
        self._update()

    def add(self, distance: float, point: Point) -> None:
        self.tried.append((distance, point))
        if distance not in self.best or point.value > self.best[distance].value:
            self.best[distance] = point
        self._update()
        for before, after in pairwise(self.knots[1:]):
            if after.rate < 0 or after.drop < before.drop:
                share = before.rate / (before.rate - after.rate) if after.rate < 0 < before.rate else 0.5
                valley = before.place + share * (after.place - before.place)
                if self.sign > 0 and self.basin.end_at(self.j, valley[self.j], self.best[after.distance]):
                    self._update()
                    break

    def _update(self) -> None:
        """The knots from the mode outwards, with roots that rise. A failed point ends them, at a root of ∞."""
        self.knots, self.roots = [_Knot(0.0, 0.0, 0.0, self.basin.mode.trial.theta)], [0.0]
        for distance in sorted(self.best):
            self.knots.append(self._knot(distance))
            self.roots.append(max(math.sqrt(2 * max(self.knots[-1].drop, 0)), self.roots[-1] + 0.1))
            if self.roots[-1] > _REACH:
                break

    def _knot(self, distance: float) -> _Knot:
        """The ridge is one Newton step away in the other hyperparameters, with the curvature of the mode."""
        point = self.best[distance]
        drop, gradient = self.basin.drop(point)
        if gradient is None:
            return _Knot(distance, drop, math.nan, point.theta)
        rate = -float(self.line @ gradient)
        step = self.basin.covariance @ gradient + self.line * rate * self.sd**2
        gain = 0.5 * float(step @ gradient)
        # Far from the mode the curvature may be much greater, so a gain that would undo the drop is not believed.
        trust = min(1.0, 0.7 * max(drop, 0.1) / max(gain, 1e-9))
        return _Knot(distance, drop - trust * gain, rate, point.theta + trust * step, trust * gain)

    @property
    def is_normal(self) -> bool:
        return len(self.tried) == 1 and self.sd < _NARROW and _NORMAL[0] < self.roots[-1] < _NORMAL[1]

    @property
    def is_straight(self) -> bool:
        """Whether the walk kept to the ridge, and fell all the way."""
        falls = all(inner.drop < outer.drop for inner, outer in pairwise(self.knots))
        gains = [knot.gain for knot in self.knots if knot.drop < 2 * _END]
        return falls and len(self.tried) == len(self.best) and max(gains) < _OFF_RIDGE

    @property
    def has_ended(self) -> bool:
        if self.is_normal or self.roots[-1] < _END:
            return self.is_normal
        distances = [knot.distance for knot in self.knots]
        heights = [math.exp(-0.5 * root * root) for root in self.roots]
        area = sum((b - a) * (low + high) / 2 for (a, low), (b, high) in pairwise(zip(distances, heights, strict=True)))
        rate = (self.roots[-1] ** 2 - self.roots[-2] ** 2) / 2 / (distances[-1] - distances[-2])
        rate = max(min(rate, self.knots[-1].rate), 1e-3)
        return heights[-1] / rate < _TAIL * 2 * area

    def next_point(self) -> tuple[float, Floats] | None:
        """The distance and the place of the next point, if one is needed."""
        knots, roots = self.knots, self.roots
        if not self.tried:
            distance = (_FAR if self.sd < _NARROW else _STEP) * self.sd
            return distance, knots[0].place + distance * self.line
        if self.is_normal or len(self.tried) == _MOST_POINTS:
            return None
        for k, (inner, outer) in enumerate(pairwise(knots)):
            if roots[k] > _END:
                continue
            if outer.gain > _OFF_RIDGE and sum(distance == outer.distance for distance, _ in self.tried) == 1:
                return outer.distance, outer.place
            if (gap := roots[k + 1] - roots[k]) > _GAP:
                return _between(inner, outer, min(max(_STEP / gap, 0.3), 0.5))
        if self.has_ended:
            return None
        last = knots[-1].distance - knots[-2].distance
        return _between(knots[-2], knots[-1], 1 + min(_STEP / (roots[-1] - roots[-2]), 1.2 * knots[-1].distance / last))

    def cubics(self) -> Floats:
        """Rows of distances, roots and slopes, for monotone cubics through the knots (Fritsch and Butland, 1984)."""
        distances, roots = [knot.distance for knot in self.knots], self.roots.copy()
        roots[-1] = min(roots[-1], roots[-2] + 3 * _GAP)
        secants = [(roots[k + 1] - roots[k]) / (distances[k + 1] - distances[k]) for k in range(len(roots) - 1)]
        guesses = [1 / self.sd, *(2 / (1 / inner + 1 / outer) for inner, outer in pairwise(secants))]
        guesses.append(secants[-1] * min(max(secants[-1] / guesses[-1], 0.7), 2))
        slopes = []
        for k, knot in enumerate(self.knots):
            slope = knot.rate / roots[k] if k and math.isfinite(knot.rate) else guesses[k]
            least = min(secants[max(k - 1, 0) : k + 1])
            slopes.append(min(max(slope, 0.3 * least), 2.8 * least))
        if roots[-1] < _REACH:
            # Beyond the walk the root goes on in a straight line. A tail with no end is cut off.
            beyond = (_REACH - roots[-1]) / slopes[-1] if self.has_ended else 0.2 * distances[-1]
            slopes.append((_REACH - roots[-1]) / beyond)
            distances.append(distances[-1] + beyond)
            roots.append(_REACH)
        return np.array([distances, roots, slopes])


def _tables(walks: list[_Walk]) -> Floats:
    """For each walk, rows of distances, roots and derivatives on a fine grid."""
    cubics = [each.cubics() for each in walks]
    places, first = [], 0
    for distances, roots, _ in cubics:
        # The entries are spread evenly over a blend of distance and root.
        blend = distances / distances[-1] + 2 * roots / roots[-1]
        places.append(np.interp(3 * _SHARES, blend, np.arange(first, first + len(blend))))
        first += len(blend)
    distances, roots, slopes = np.concatenate(cubics, axis=1)
    place = np.array(places)
    last = place[:, -1:].astype(int)
    k = np.minimum(place.astype(int), last - 1)
    t, width, rise = place - k, distances[k + 1] - distances[k], roots[k + 1] - roots[k]
    left, right = slopes[k] * width - rise, slopes[k + 1] * width - rise
    root = roots[k] + t * rise + t * (1 - t) * ((1 - t) * left - t * right)
    derivative = (rise + (1 - t) * (1 - 3 * t) * left - t * (2 - 3 * t) * right) / width
    # The marginal can reach further than the profile, so a coarse margin follows.
    further = distances[last] * _MARGIN
    margin = [
        distances[last] + further,
        roots[last] + np.minimum(slopes[last] * further, 4 * _MARGIN),
        slopes[last].repeat(len(_MARGIN), axis=1),
    ]
    return np.concatenate([[distances[k] + t * width, root, derivative], margin], axis=2).swapaxes(0, 1)


def _between(inner: _Knot, outer: _Knot, share: float) -> tuple[float, Floats]:
    return inner.distance + share * (outer.distance - inner.distance), inner.place + share * (outer.place - inner.place)


def walk(basin: Basin) -> tuple[list[Profile], list[Point]]:
    """The profile of each hyperparameter, and the points that it took. All walks take their steps together."""
    centre = basin.mode.trial.theta
    walks = [_Walk(basin, j, sign) for j in range(len(centre)) for sign in (-1, 1)]
    going = walks
    while steps := [(each, *step) for each in going if (step := each.next_point()) is not None]:
        usual = (_NORMAL[0] ** 2 / 2, _NORMAL[1] ** 2 / 2) if going is walks else (0.0, 0.0)
        going = [each for each, _, _ in steps]
        points = basin.visit([place for _, _, place in steps], usual)
        for (each, distance, _), point in zip(steps, points, strict=True):
            each.add(distance, point)
    profiles = []
    explained = 1 - 1 / np.linalg.inv(basin.correlation).diagonal()
    sides = _tables(walks)
    tables = np.concatenate([sides[::2, :, :0:-1] * [[-1], [-1], [1]], sides[1::2]], axis=2)
    for middle, share, down, up, table in zip(centre, explained, walks[::2], walks[1::2], tables, strict=True):
        theta, root, derivative = table
        endless = not (down.has_ended and up.has_ended)
        separable = bool(share < _SEPARABLE and down.is_straight and up.is_straight)
        profiles.append(Profile(middle + theta, root, derivative, separable, endless))
    return profiles, [point for each in walks for _, point in each.tried]
