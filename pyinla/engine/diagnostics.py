"""Looking for what would make the tables misleading: another mode, a flat direction, a search that did not end."""

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.integration.design import Design
from pyinla.engine.mode import FLAT, MOST_ROUNDING, Mode
from pyinla.engine.search import is_prior_made, prior_advice
from pyinla.errors import warn
from pyinla.model.latent_gaussian import LatentGaussianModel


def warn_of_mode(model: LatentGaussianModel, mode: Mode) -> None:
    if mode.trial.rounding > MOST_ROUNDING:
        warn(
            f"A term's precision is so large that rounding may shift the log posterior by {mode.trial.rounding:.1g},"
            " and the tables may be wrong. Give a long or finely spaced term fewer nodes, as in f(inla.group(t), ...),"
            " and a field a coarser mesh or a lower alpha."
        )
    if not len(mode.hessian):
        return
    curvatures, directions = mode.spectrum
    if curvatures[0] < 25 * FLAT:
        name = model.names[np.abs(directions[:, 0]).argmax()]
        shape = "flat in" if curvatures[0] > -FLAT else "not peaked (its Hessian is not positive definite) in"
        warn(f"The posterior is {shape} {name}, so its interval means little. Give it a tighter prior, or fix it.")
    if mode.drift is None:
        warn(
            f"The search for the hyperparameters' mode did not converge: it broke down near"
            f" {model.describe(model.expand(mode.trial.theta))}, and the tables mean little. Priors on the scale of the"
            " data, and scale.model=TRUE, keep it from such extremes."
        )
    elif not mode.converged:
        name = model.names[np.abs(mode.trial.gradient * mode.sds).argmax()]
        warn(
            f"The search for the hyperparameters' mode did not converge: it ended {np.sqrt(mode.distance):.2g} sd away,"
            f" mostly in {name}. Give that a tighter prior, or another start with initial=."
        )


def warn_of_design(model: LatentGaussianModel, mode: Mode, design: Design) -> None:
    best = max(design.points, key=lambda point: point.value)
    # With every hyperparameter fixed, the two values differ only by rounding.
    is_higher = len(model.free) > 0 and best.value > mode.trial.value + 0.5
    if is_higher and not is_prior_made(model, mode, best.theta, best.value):
        k = np.abs(best.theta - mode.trial.theta).argmax()
        where = model.describe(model.expand(best.theta))
        advice = prior_advice(model.hyperparameters[model.free[k]])
        warn(f"The posterior has a second, higher mode in {model.names[k]}, near {where}. {advice}")
    if (theta := failure_near_mode(mode, design)) is not None:
        warn(
            f"The latent field has no mode at {model.describe(model.expand(theta))}, which is left out of the"
            " integration although it is near the mode. Intervals may be too narrow. Tighter priors help."
        )
    if any(p.moments is not None and not p.moments.corrected and p.value > best.value - 4 for p in design.points):
        warn(
            "The correction of the means did not settle, so they are modes. The posterior is far from Gaussian: look"
            " for an effect that the data do not bound, such as a level with only zeros, and give it a tighter prior."
        )


def failure_near_mode(mode: Mode, design: Design) -> Floats | None:
    """The free hyperparameters at a point that should carry weight and whose inner step failed, if there is one."""
    for point in design.points:
        if point.value == -np.inf:
            z = mode.standardised(point.theta)
            if z @ z < len(z) + 6:
                return point.theta
    return None
