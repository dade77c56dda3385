"""What the results keep of the latent field at one θ."""

from dataclasses import dataclass

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.laplace import Approximation
from pyinla.engine.variational import corrected_mean


@dataclass(frozen=True, eq=False)
class Moments:
    """`row_variances` has the observed rows of the predictor, and then the workspace's extra rows."""

    mode: Floats
    mean: Floats
    variances: Floats
    row_variances: Floats
    corrected: bool
    #: Unless the Gaussian is Laplace's, the derivatives of the sites' logs.
    sites: tuple[Floats, ...] | None = None


def moments_of(fit: Approximation, correct: bool) -> Moments:
    """`correct` says whether Laplace's mode gets the variational correction."""
    rows = np.concatenate([fit.predictor_variances, fit.extra_variances])
    mean = mean_of(fit, correct)
    return Moments(fit.x, fit.x if mean is None else mean, fit.factor.variances, rows, mean is not None, fit.sites)


def mean_of(fit: Approximation, correct: bool) -> Floats | None:
    """The mean of the latent field, or None if its correction does not settle."""
    if fit.sites is not None:
        return fit.x + fit.shift
    return corrected_mean(fit) if correct else fit.x
