"""A design: values of θ, each with its density and, if it carries weight, the moments of the latent field."""

from dataclasses import dataclass

import numpy as np

from pyinla.arrays import Booleans, Floats
from pyinla.engine.controls import EngineControls
from pyinla.engine.gradient import log_posterior_gradient
from pyinla.engine.laplace import LOOSE, Inner
from pyinla.engine.mode import Mode
from pyinla.engine.moments import Moments, moments_of
from pyinla.engine.parallel import Workers
from pyinla.engine.workspace import Workspace
from pyinla.errors import ConvergenceError

#: The number of values at which each hyperparameter's marginal density is kept.
RESOLUTION = 121
#: A point this far below the mode in log density has no weight in the latent marginals.
NEGLIGIBLE = 7.5
#: A point counts as failed if the bound on its rounding error is above this, and this many times the mode's. The error
#: itself is about a tenth of the bound, and can make false peaks of any height.
_MOST_ROUNDING, _ROUNDING_RATIO = 3.0, 100.0
#: From this many operations for a factor, the variances cost more than the rest of a point.
_COSTLY = 1e6


@dataclass(frozen=True, eq=False)
class Point:
    """`value` is the log posterior at the free hyperparameters `theta`, and −∞ where the inner step failed."""

    theta: Floats
    value: float
    moments: Moments | None = None
    gradient: Floats | None = None


@dataclass(frozen=True, eq=False)
class Design:
    """Points with their weights, the heaviest mode first; and what they say of θ itself."""

    name: str
    points: list[Point]
    #: Not normalised. A point with no moments has none.
    weights: Floats
    #: For each free hyperparameter, a row of internal values and a row of its density there, not normalised.
    marginals: Floats
    log_evidence: float
    #: For each free hyperparameter, whether its tail reaches well beyond what the design covers.
    long_tails: Booleans
    #: Equally weighted rows of the free hyperparameters, if the design knows their joint distribution.
    draws: Floats | None = None


def weights_of(points: list[Point], volumes: Floats | float = 1.0) -> Floats:
    """The weights of points that stand for these volumes."""
    values = np.array([-np.inf if point.moments is None else point.value for point in points])
    return np.exp(values - max(point.value for point in points)) * volumes


def leading(mode: Mode, z: Floats) -> Booleans:
    """Which hyperparameters move most, in their own standard deviations, along some row of `z`."""
    moves = np.abs(z @ mode.axes.T) / mode.sds
    return np.isin(np.arange(len(mode.axes)), moves.argmax(axis=1) if len(z) else [])


def visit_all(
    workers: Workers, mode: Mode, z: Floats, controls: EngineControls, negligible: float = NEGLIGIBLE
) -> list[Point]:
    """The points at the rows of `z`, in the mode's standardised coordinates."""
    thetas, floor = mode.trial.theta + z @ mode.axes.T, mode.trial.value - negligible
    return workers.map(visit, [(theta, mode, floor, controls) for theta in thetas])


def visit(
    space: Workspace,
    inner: Inner,
    theta: Floats,
    mode: Mode,
    floor: float,
    controls: EngineControls,
    with_gradient: bool = False,
    plain: tuple[float, float] = (0, 0),
) -> Point:
    """The point at `theta`, with moments if its value is above `floor`.

    A value in the range `plain` needs no gradient, nor any moments that would be costly.
    """
    try:
        at = mode.trial.conditional(space, theta)
        fit = inner(at, *mode.starts(theta), tolerance=LOOSE)
        if at.rounding(fit.x) > max(_MOST_ROUNDING, _ROUNDING_RATIO * mode.trial.rounding):
            return Point(theta, -np.inf)
        value = fit.log_posterior
        is_plain = plain[0] < value < plain[1]
        if is_plain and (space.factor_cost > _COSTLY or space.model.condensed_rows):
            return Point(theta, value)
        gradient = log_posterior_gradient(fit) if with_gradient and not is_plain else None
    except (ConvergenceError, OverflowError, ZeroDivisionError):
        return Point(theta, -np.inf)
    return Point(theta, value, None if value < floor else moments_of(fit, controls.correct), gradient)
