"""Sufficient statistics for Gaussian data: a few rows in the place of many, with the same likelihood of x and θ.

For noise of log precision θ, and δ = x − x₀, the log-likelihood of N rows is

    exp(θ) (k + bᵀδ − ½ δᵀGδ) + Nθ/2 + c.

With sᵢ = √Gᵢᵢ, ρᵢⱼ = Gᵢⱼ/(sᵢsⱼ) and zᵢ = sᵢδᵢ, the quadratic form is a sum of squares with weights of either sign:

    δᵀGδ = Σ_{i<j} ρᵢⱼ (zᵢ + zⱼ)² + Σᵢ (1 − Σ_{j≠i} ρᵢⱼ) zᵢ².

So one row for each entry of G will do. That keeps the pattern of H, and needs no factor of G, which is often singular.
The engine integrates over θ with those rows, and reads the real ones only at the values of θ that it keeps.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Floats
from pyinla.engine.laplace import Approximation, approximate
from pyinla.engine.workspace import Conditional, Workspace, weighted_sum
from pyinla.errors import ConvergenceError
from pyinla.families import Family, Observations
from pyinla.linalg import gram_matrix
from pyinla.model.latent_gaussian import LatentGaussianModel
from pyinla.model.projector import Projector

#: The fewest rows that are condensed: in all, for each node, and for each row that would take their place.
_FEWEST, _FEWEST_BY_NODE, _FEWEST_BY_ROW = 20_000, 10, 4
#: The work for one θ must fall by this factor.
_LEAST_GAIN = 3.0
#: The most times that x₀ moves to suit the noise that it leaves, and the change in log precision that calls for it.
_MOST_MOVES, _MOVING = 3, 3.0
#: The most by which the two log posteriors may differ at a trial θ.
_MOST_GAP = 1e-4


class _Squares(Family):
    """A row adds exp(θ) (level + y η − ½ scale η²) + share θ + constant."""

    quadratic = location = True

    def __init__(self, level: float, share: float, constant: float) -> None:
        self.level, self.share, self.constant = level, share, constant

    def log_kernel(self, eta: Floats, theta: Floats, data: Observations) -> Floats:
        return np.exp(theta[0]) * (self.level + eta * (data.y - 0.5 * data.scale * eta))

    def log_constant(self, theta: Floats, data: Observations) -> float:
        return self.share * theta[0] + self.constant

    def derivatives(self, eta: Floats, theta: Floats, data: Observations) -> tuple[Floats, Floats, Floats]:
        precision = np.exp(theta[0])
        return precision * (data.y - data.scale * eta), -precision * data.scale, np.zeros(eta.shape)


def condensed(space: Workspace) -> Workspace | None:
    """The workspace of the same model with few rows, if that is much quicker and loses nothing to rounding."""
    model = space.model
    (likelihood, *others), rows = model.likelihoods, len(model.offset)
    is_normal = space.quadratic and likelihood.family.normal_noise and len(likelihood.family.hyperparameters) == 1
    is_plain = not others and len(model.projector.parts) == 1 and space.iterative is None
    if not (is_normal and is_plain and len(model.free) and rows >= max(_FEWEST, _FEWEST_BY_NODE * model.n)):
        return None
    unit = Conditional(space, _with_noise(model, model.start, 0.0))
    G = gram_matrix(model.projector.pattern, -unit.derivatives(model.offset)[1])
    if _FEWEST_BY_ROW * (G.nnz + model.n) / 2 > rows:
        return None
    try:
        if (near := _near_the_data(space)) is None:
            return None
        small = Workspace(_with_rows_of(G, unit, near), space.backend)
        if _LEAST_GAIN * (small.factor_cost + small.pass_cost) > space.factor_cost + space.pass_cost:
            return None
        theta = model.expand(near.at.theta[model.free] + 1)
        full, few = (approximate(Conditional(each, theta), near.x).log_posterior for each in (space, small))
    except ConvergenceError:
        return None
    return small if abs(full - few) < _MOST_GAP else None


def _with_noise(model: LatentGaussianModel, theta: Floats, log_precision: float) -> Floats:
    theta = theta.copy()
    theta[model.likelihoods[0].theta] = log_precision
    return theta


def _near_the_data(space: Workspace) -> Approximation | None:
    """An x₀ whose residuals are about the noise, so that k and the other terms do not cancel. None without noise."""
    model, theta, x = space.model, space.model.start, space.feasible
    (likelihood,) = model.likelihoods
    for _ in range(_MOST_MOVES):
        fit = approximate(Conditional(space, theta), x)
        own = theta[likelihood.theta]
        squares = -2 * weighted_sum(likelihood, likelihood.family.log_kernel(fit.eta, own, likelihood.data))
        if not squares > 0:
            return None
        if abs(change := math.log(weighted_sum(likelihood, 1.0) / squares)) < _MOVING:
            return fit
        theta, x = _with_noise(model, theta, own[0] + change), fit.x
    return None


def _with_rows_of(G: sp.coo_array, unit: Conditional, near: Approximation) -> LatentGaussianModel:
    """The model with a row for each node, and then one for each entry of G below the diagonal. `unit` has θ = 0."""
    model = unit.model
    (likelihood,), n = model.likelihoods, model.n
    s = np.sqrt(diagonal := G.diagonal()) + (diagonal == 0)
    below = G.row > G.col
    i, j = G.row[below], G.col[below]
    rho = G.data[below] / (s[i] * s[j])
    curvatures = np.append((diagonal > 0) - np.bincount(np.append(i, j), np.append(rho, rho), n), rho)
    slopes = np.append(unit.gather(unit.derivatives(near.eta)[0]) / s, np.zeros(len(rho)))

    count, nodes = len(slopes), np.concatenate([np.arange(n), i, j])
    A = sp.csr_array((s[nodes], (np.append(np.arange(count), np.arange(n, count)), nodes)), shape=(count, n))
    family, zero = likelihood.family, np.zeros(1)
    squares = _Squares(
        level=weighted_sum(likelihood, family.log_kernel(near.eta, zero, likelihood.data)) / count,
        share=weighted_sum(likelihood, 0.5) / count,
        constant=weighted_sum(likelihood, family.log_constant(zero, likelihood.data)) / count,
    )
    data = Observations(y=slopes, E=np.ones(count), Ntrials=np.ones(count), scale=curvatures)
    return replace(
        model,
        likelihoods=(replace(likelihood, family=squares, data=data, weights=None, rows=slice(0, count)),),
        projector=Projector({None: A}),
        offset=-(A @ near.x),
        condensed_rows=len(model.offset),
    )
