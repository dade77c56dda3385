"""The inner step: the Gaussian approximation of x | y, θ at its mode, and with it the Laplace value of π(θ, y).

The method is that of Tierney and Kadane (1986), as Rue, Martino and Chopin (2009) apply it. The predictor is no part
of x, as in van Niekerk, Krainski, Rustand and Rue (2023).
"""

import math
from typing import Protocol

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.workspace import Conditional, weighted_sum
from pyinla.errors import ConvergenceError
from pyinla.linalg import Factor, NotPositiveDefinite
from pyinla.linalg.iterative.factor import rough_solve
from pyinla.model.latent_gaussian import LikelihoodBlock
from pyinla.numerics.caching import cached_property

#: Newton's decrement is the squared distance to the mode, in standard deviations. These values end the search where
#: gradients are differenced, and where only weights and moments are needed.
TIGHT, LOOSE = 1e-9, 1e-5
#: The iterative solver's gradients are differenced over long steps, so this serves in place of `TIGHT`.
_ITERATIVE = 1e-5
#: A decrement below this that no step can lower is rounding error.
_ROUNDING = 1e-4
_MOST_STEPS = 100
#: A step is bent if no predictor moves this far, and the bend's squared length is below this share of its own.
_NEAR, _MOST_BEND = 1.0, 0.05


class Approximation:
    """N(x, H⁻¹), with `derivatives` those of the log-likelihood at η, and H factorised."""

    #: What an inner step adds to `log_posterior`, and its gradient in the free hyperparameters.
    correction: float = 0.0
    correction_gradient: Floats | float = 0.0

    def __init__(
        self, at: Conditional, x: Floats, eta: Floats, derivatives: tuple[Floats, ...], factor: Factor
    ) -> None:
        self.at, self.x, self.eta, self.derivatives, self.factor = at, x, eta, derivatives, factor

    @classmethod
    def at_mode(cls, at: Conditional, x: Floats, precisions: Floats | None = None) -> "Approximation":
        """The approximation at a mode that is already known. The rows' `precisions` replace their curvatures."""
        eta = at.predictor(x)
        first, second, third = at.derivatives(eta)
        second = second if precisions is None else -precisions
        return cls(at, x, eta, (first, second, third), at.factorise(-second))

    @property
    def state(self) -> Floats:
        """What the inner step starts from at a nearby θ."""
        return self.x

    def log_kernel(self) -> float:
        return self.at.log_kernel(self.x, self.eta)

    def surrogate(self, likelihood: LikelihoodBlock, theta: Floats) -> float:
        """A cheap function of a family's hyperparameters with the same gradient as `log_posterior`."""
        family, data, rows = likelihood.family, likelihood.data, likelihood.rows
        first, second, _ = family.derivatives(self.eta[rows], theta, data)
        values = family.log_kernel(self.eta[rows], theta, data) + 0.5 * self.predictor_variances[rows] * second
        if not self.at.space.quadratic:
            values += self._moved[rows] * first
        return weighted_sum(likelihood, values) + weighted_sum(likelihood, family.log_constant(theta, data))

    def second_moments(self, entries: slice) -> Floats:
        """Minus twice the derivative of `log_posterior` in these entries of Q, with its determinant held."""
        centred = self.at.centred(self.x)
        products = self.at.space.Q.product_weights(self.at.q, entries, centred + 2 * self.shift, centred)
        return self.factor.trace_weights(entries) + products

    @cached_property
    def predictor_gradient(self) -> Floats:
        """The derivative of `log_posterior` in each row's offset."""
        first, second, third = self.derivatives
        return first + 0.5 * self.predictor_variances * third + self._moved * second

    @property
    def sites(self) -> tuple[Floats, ...] | None:
        """If the Gaussian is not Laplace's, the derivatives of each row's log site at the mean, `x` + `shift`."""
        return None

    @cached_property
    def _moved(self) -> Floats:
        return self.at.project(self.shift) if np.count_nonzero(self.shift) else np.zeros(len(self.eta))

    @cached_property
    def log_posterior(self) -> float:
        """log π(θ, y)."""
        value = self.at.log_constant() + self.log_kernel() - 0.5 * self.factor.log_determinant + self.correction
        if not math.isfinite(value):
            raise ConvergenceError("The posterior density is not finite")
        return value

    @cached_property
    def predictor_variances(self) -> Floats:
        return self.factor.row_variances(self.at.a)

    @property
    def extra_variances(self) -> Floats:
        """The variances of the workspace's extra rows."""
        extra = self.at.space.extra
        return np.zeros(0) if extra is None else self.factor.row_variances(extra.values(self.at.theta), projector=1)

    @cached_property
    def shift(self) -> Floats:
        """u = ½ Σ Aᵀ(v ∘ ℓ‴): to first order, the mean of x less its mode."""
        if self.at.space.quadratic:
            return np.zeros(len(self.x))
        return rough_solve(self.factor, self.at.gather(0.5 * self.predictor_variances * self.derivatives[2]), 1e-6)


class Inner(Protocol):
    """An inner step: `approximate`, or another with a state of its own."""

    def __call__(self, at: Conditional, *starts: Floats, tolerance: float = TIGHT) -> Approximation: ...


def approximate(at: Conditional, *starts: Floats, tolerance: float = TIGHT) -> Approximation:
    """Find the mode from the first of `starts` that leads to it. Each must meet the constraints."""
    for start in starts[:-1]:
        try:
            return _newton(at, start, tolerance)
        except ConvergenceError:
            continue
    return _newton(at, starts[-1], tolerance)


def _newton(at: Conditional, x: Floats, tolerance: float) -> Approximation:
    is_iterative = at.space.iterative is not None
    tolerance = _ITERATIVE if is_iterative else tolerance
    # The approximation keeps `at`, which must not keep another factor alive.
    factor, at.nearby = at.nearby, None
    eta, value, previous, reach = at.predictor(x), None, math.inf, None
    for _ in range(_MOST_STEPS):
        derivatives = at.derivatives(eta)
        gradient = at.gather(derivatives[0]) - at.precision_times(at.centred(x))
        exact, decrement = False, math.inf
        # The last factor serves for as long as it keeps up a good rate.
        if at.space.reuses_factors and factor is not None and reach is None:
            step = factor.solve(gradient)
            decrement = float(gradient @ step)
        if reach is not None:
            # The last step was far too long, as in a linear tail. These weights keep each row within reach.
            factor = at.factorise(np.abs(derivatives[1]) + np.abs(derivatives[0]) / reach)
            step = factor.solve(gradient)
            decrement = float(gradient @ step)
        elif not tolerance / 4 < decrement < 0.1 * previous:
            factor = None  # Its memory is free before the next one is made.
            factor, exact = curvature(at, derivatives[1])
            step = factor.solve(gradient) if at.space.quadratic else rough_solve(factor, gradient)
            decrement = float(gradient @ step)
        assert factor is not None
        if not math.isfinite(decrement):
            raise ConvergenceError("The likelihood overflows")
        if exact and at.space.quadratic:
            eta = at.predictor(x := x + step)
            return Approximation(at, x, eta, at.derivatives(eta), factor)
        change = at.project(step)
        # On the way to a mode at infinity the decrement vanishes too, but the steps stay long.
        stride = max([np.abs(change[rows]).max() for rows in at.space.linked], default=0)
        stalled = previous / 2 < decrement < _ROUNDING * math.sqrt(tolerance)
        if exact and stride < 0.1 and (decrement < tolerance or stalled):
            return Approximation(at, x, eta, derivatives, factor)
        is_safe = decrement <= 0.01
        may_bend = exact and stride < _NEAR and decrement**2 > tolerance and not is_iterative
        if may_bend and (bend := _bend(at, factor, derivatives[2], change, decrement)) is not None:
            step, change = step + bend, change + at.project(bend)
            # So slight a bend shows that the density is nearly quadratic along the step, unless it has no known scale.
            is_safe |= at.space.is_linked and decrement < previous / 2
        length: float | None = 1.0
        if not is_safe or stride > 0.5:
            length, value = line_search(at, x, eta, step, change, decrement, value)
        else:
            value = None
        if length is None:
            if exact and stride < 0.1 and decrement < _ROUNDING:
                return Approximation(at, x, eta, derivatives, factor)
            raise ConvergenceError("No step raises the density of the latent field")
        reach = 10 * length * np.abs(change).max() if length < 0.01 else None
        x, previous = x + length * step, decrement
        eta = at.predictor(x)
    block = next(block for block in at.model.blocks if np.abs(step).argmax() < block.nodes.stop)
    raise ConvergenceError(f"Newton's method found no mode in {_MOST_STEPS} steps, with {block.name} still moving")


def _bend(at: Conditional, factor: Factor, third: Floats, change: Floats, decrement: float) -> Floats | None:
    """What Chebyshev's method adds to a step for the third derivatives, if it is small. It often saves a factor."""
    pull = at.gather(0.5 * third * change * change)
    bend = factor.solve(pull)
    return bend if pull @ bend < _MOST_BEND * decrement else None


def curvature(at: Conditional, second: Floats) -> tuple[Factor, bool]:
    """The factor of H, and whether it is the true one. Away from the mode, convex rows may have to be turned over."""
    try:
        return at.factorise(-second), True
    except NotPositiveDefinite:
        if not (second > 0).any():
            raise
    return at.factorise(np.abs(second)), False


def line_search(
    at: Conditional, x: Floats, eta: Floats, step: Floats, change: Floats, decrement: float, value: float | None
) -> tuple[float | None, float]:
    """A length of step that raises the density enough, if there is one, and the density there."""
    value = at.log_kernel(x, eta) if value is None else value
    length = 1.0
    for _ in range(60):
        reached = at.log_kernel(x + length * step, eta + length * change)
        if reached >= value + 0.1 * length * decrement - 1e-13 * abs(value):
            return length, reached
        length *= 0.4
    return None, value


def first_guess(at: Conditional) -> Floats:
    """A start for x: one weighted least-squares step towards each row's own guess of η, unless zero is better."""
    model, x = at.model, at.space.feasible
    guess = np.concatenate([likelihood.family.guess(likelihood.data) for likelihood in model.likelihoods])
    first, second, _ = at.derivatives(guess)
    weights, eta = np.abs(second), at.predictor(x)
    try:
        gradient = at.gather(first + weights * (guess - eta)) - at.precision_times(at.centred(x))
        step = rough_solve(at.factorise(weights), gradient, 1e-6)
    except NotPositiveDefinite:
        return x
    plain, fitted = at.log_kernel(x, eta), at.log_kernel(x + step, at.predictor(x + step))
    return x + step if fitted > plain or (math.isnan(plain) and math.isfinite(fitted)) else x
