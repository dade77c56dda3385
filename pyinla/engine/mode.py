"""The mode of π(θ | y) and the curvature there: a quasi-Newton trust-region search on exact gradients.

The method is that of Nocedal and Wright (2006), chapters 4 and 6.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from scipy.linalg import lapack

from pyinla.arrays import Floats
from pyinla.engine.gradient import CORNER, log_posterior_gradient, near_corner, prior_gradient
from pyinla.engine.laplace import Approximation, Inner, first_guess
from pyinla.engine.parallel import Workers
from pyinla.engine.workspace import Conditional, Workspace
from pyinla.errors import ConvergenceError
from pyinla.numerics.caching import cached_property
from pyinla.priors import log_prior

#: Squared distances to the mode, in standard deviations: the search's aim, and the most that counts as converged.
AIM, ACCEPTED = 2e-4, 4e-3
#: The least curvature that is believed, which is that of a standard deviation of 100.
FLAT = 1e-4
#: A log posterior whose rounding error may exceed this is no evidence of a mode.
MOST_ROUNDING = 0.1
_MOST_STEPS, _MOST_ROUNDS, _MOST_SEARCHES = 150, 5, 3
#: A search that did not converge must end this much higher than one that did, to be preferred.
_MARGIN = 0.05
#: A trial keeps its approximation if that takes fewer bytes than this.
_KEPT_BYTES = 2.5e8
#: A factor can lead Newton's method at another θ if no hyperparameter differs by more than this.
_NEARBY = 0.25


@dataclass(frozen=True)
class _Resolution:
    """How finely the log posterior can be read."""

    #: The search's aim, and the least gain that the values show better than the gradients do.
    aim: float
    least_gain: float
    #: The steps over which the gradient is differenced: in sds, and at most in θ.
    step: float
    longest_step: float


#: The iterative solver's values and gradients are separate estimates, and rough on a small scale.
_EXACT, _ESTIMATED = _Resolution(AIM, 0.01, 0.03, 0.05), _Resolution(ACCEPTED / 2, 2.0, 0.25, 0.1)


def _resolution(workers: Workers) -> _Resolution:
    return _EXACT if workers.space.iterative is None else _ESTIMATED


@dataclass(frozen=True, eq=False)
class Trial:
    """The log posterior and its gradient at the free hyperparameters `theta`, and the inner step's state there."""

    theta: Floats
    value: float
    gradient: Floats
    state: Floats
    #: A bound on the rounding error of `value`.
    rounding: float
    #: The approximation itself, unless it is large or the trial has come from another process.
    fit: Approximation | None = None
    #: Whether its factor is worth using at a nearby θ.
    lends: bool = False

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "fit": None}

    def laplace(self, space: Workspace) -> Approximation:
        """The approximation of a trial of Laplace's inner step. It is the same to the last digit if not kept."""
        return self.fit or Approximation.at_mode(Conditional(space, space.model.expand(self.theta)), self.state)

    def conditional(self, space: Workspace, theta: Floats) -> Conditional:
        """The model at another `theta`, with this trial's factor if that helps there."""
        is_near = self.lends and np.abs(theta - self.theta).max(initial=0) < _NEARBY
        return Conditional(space, space.model.expand(theta), self.laplace(space).factor if is_near else None)


@dataclass(frozen=True, eq=False)
class Mode:
    """The best point found, minus the Hessian there, and the inner state's derivative in each hyperparameter."""

    trial: Trial
    hessian: Floats
    #: None if the Hessian is only the search's own estimate.
    drift: Floats | None = None

    @cached_property
    def spectrum(self) -> tuple[Floats, Floats]:
        """The Hessian's eigenvalues, the least first, and its eigenvectors with a fixed choice of sign."""
        curvatures, directions = np.linalg.eigh(self.hessian)
        if len(curvatures):
            directions *= np.sign(directions[np.abs(directions).argmax(axis=0), np.arange(len(curvatures))])
        return curvatures, directions

    @cached_property
    def curvatures(self) -> Floats:
        """The eigenvalues, made positive."""
        return np.maximum(np.abs(self.spectrum[0]), FLAT)

    @cached_property
    def axes(self) -> Floats:
        """S with θ = mode + Sz and z standard normal, if the posterior were Gaussian."""
        return self.spectrum[1] / np.sqrt(self.curvatures)

    def standardised(self, theta: Floats) -> Floats:
        """The z of `theta`."""
        return (theta - self.trial.theta) @ self.axes * self.curvatures

    @cached_property
    def sds(self) -> Floats:
        """The standard deviation of each hyperparameter, if the posterior were Gaussian."""
        return np.sqrt(np.square(self.axes).sum(axis=1))

    @cached_property
    def log_mass(self) -> float:
        """Laplace's approximation of the log of the integral of π(θ, y) around this mode."""
        return self.trial.value + 0.5 * float(np.log(2 * math.pi / self.curvatures).sum())

    @cached_property
    def distance(self) -> float:
        """The squared length of the Newton step that remains, in standard deviations."""
        return float(np.square(self.trial.gradient @ self.axes).sum())

    @property
    def converged(self) -> bool:
        """Whether the search ended close enough to the mode."""
        return self.drift is not None and self.distance < ACCEPTED

    @property
    def is_peaked(self) -> bool:
        """Whether the Hessian was measured, and curves down in every direction."""
        return self.drift is not None and bool((self.spectrum[0] > 25 * FLAT).all())

    def starts(self, theta: Floats) -> tuple[Floats, ...]:
        """Starts for the inner step at another `theta`, the better first."""
        if self.drift is None:
            return (self.trial.state,)
        return self.trial.state + (theta - self.trial.theta) @ self.drift, self.trial.state


def mass_shares(modes: Sequence[Mode]) -> Floats:
    """Each mode's share of the mass of all, by Laplace's approximation."""
    logs = np.array([mode.log_mass for mode in modes])
    return np.exp(logs - np.logaddexp.reduce(logs))


def evaluate(
    space: Workspace, inner: Inner, theta: Floats, *starts: Floats, origin: Trial | None = None
) -> Trial | ConvergenceError:
    """A trial, or the reason why there can be none at this θ. An `origin` may lend its factor."""
    try:
        at = Conditional(space, space.model.expand(theta)) if origin is None else origin.conditional(space, theta)
        fit = inner(at, *(starts or [first_guess(at)]))
        gradient = log_posterior_gradient(fit) if len(theta) else np.zeros(0)
        is_kept = space.solver.memory + 8 * (len(at.q) + 6 * len(fit.eta)) < _KEPT_BYTES
        return Trial(
            theta=theta,
            value=fit.log_posterior,
            gradient=gradient,
            state=fit.state,
            rounding=at.rounding(fit.x),
            fit=fit if is_kept else None,
            lends=is_kept and space.reuses_factors and not space.quadratic and fit.sites is None,
        )
    except ConvergenceError as error:
        return error.with_traceback(None)
    except (OverflowError, ZeroDivisionError):
        return ConvergenceError("The hyperparameters are beyond the range of floating-point numbers")


def _beside(space: Workspace, inner: Inner, origin: Trial, step: Floats) -> Trial | ConvergenceError:
    """A trial near `origin` that only serves to difference it, and so keeps no approximation."""
    trial = evaluate(space, inner, origin.theta + step, origin.state, origin=origin)
    return replace(trial, fit=None, lends=False) if isinstance(trial, Trial) else trial


def search(workers: Workers) -> Mode:
    """Search from the model's start and, for as long as no search has converged, from others. Keep the highest."""
    model = workers.space.model
    start, free = model.start[model.free], [model.hyperparameters[k] for k in model.free]
    tighter = -np.array([h.sd_power for h in free])
    others = [np.array([h.default for h in free]), *(start + shift * tighter for shift in (1, 3, -1, -3))]
    modes, failures = [], []
    for theta in [start, *(other for other in others if not np.array_equal(other, start))]:
        if not isinstance(trial := workers.one(evaluate, theta), Trial):
            failures.append(str(trial).rstrip("."))
            continue
        modes.append(find_mode(workers, trial))
        best = max(modes, key=lambda mode: mode.trial.value + _MARGIN * mode.converged)
        if best.converged or len(modes) == _MOST_SEARCHES:
            break
    if modes:
        return best
    where = f" at the starting values ({model.describe(model.start)})" if len(start) else ""
    raise ConvergenceError(
        f"The latent field could not be fitted{where}. {failures[0]}. Look for an effect that the data do not bound,"
        " such as a level with only zeros, and give it a proper prior; or set other starts with initial=."
    )


def find_mode(workers: Workers, trial: Trial, hessian: Floats | None = None) -> Mode:
    """Search from `trial`, with `hessian` as the first estimate of the curvature if there is one."""
    d = len(trial.theta)
    if not d:
        return Mode(trial, np.zeros((0, 0)), np.zeros((0, len(trial.state))))
    measured = _with_hessian(workers, trial, 0.02 * np.eye(d)) if hessian is None else None
    mode = measured or Mode(trial, np.eye(d) if hessian is None else hessian)
    resolution = _resolution(workers)
    for _ in range(_MOST_ROUNDS):
        mode = Mode(*ascend(workers, mode, resolution.aim))
        steps = mode.spectrum[1] * np.minimum(resolution.step / np.sqrt(mode.curvatures), resolution.longest_step)
        if (measured := _with_hessian(workers, mode.trial, steps)) is None:
            return mode
        if (escape := _off_saddle(workers, mode := measured)) is not None:
            mode = replace(mode, trial=escape)
        elif mode.converged:
            break
    return mode


def ascend(
    workers: Workers, mode: Mode, aim: float = AIM, stop: Callable[[Trial], bool] | None = None
) -> tuple[Trial, Floats]:
    """Go uphill from `mode` until the top or `stop`, and return the end with the search's estimate of the curvature."""
    trial, radius = mode.trial, 1.5
    directions, drift = mode.spectrum[1], mode.drift
    hessian = (directions * mode.curvatures) @ directions.T
    for count in range(_MOST_STEPS):
        step, distance = _trusted_step(hessian, trial.gradient, radius)
        length = math.sqrt(step @ step)
        if distance < aim or radius < 1e-7 or (stop and stop(trial)):
            break
        starts = [trial.state] if drift is None else [trial.state + step @ drift, trial.state]
        new = workers.one(partial(evaluate, origin=trial), trial.theta + step, *starts)
        if not isinstance(new, Trial):
            radius = length / 4
            continue
        gain, expected = new.value - trial.value, step @ trial.gradient - 0.5 * step @ hessian @ step
        if expected < _resolution(workers).least_gain:
            # So small a gain drowns in the values' rounding, but the gradients still measure it.
            gain = 0.5 * float(step @ (trial.gradient + new.gradient))
        if gain > -10 * expected:
            hessian = _updated(hessian, step, trial.gradient - new.gradient)
        if gain < 0.2 * expected:
            radius = length / 2.5
        elif gain > 0.6 * expected and length > 0.9 * radius:
            # Long strides could cross into another basin, so they are earned slowly.
            radius = min(2 * radius, 2 * 1.25**count)
        if gain > 0:
            # Broyden's update keeps the drift up with the search.
            drift = None if drift is None else drift + step[:, None] / length**2 * (new.state - starts[0])
            trial = new
            if workers.verbose:
                workers.tell(f"log posterior {trial.value:.4f} at [{' '.join(f'{each:.3f}' for each in trial.theta)}]")
    return trial, hessian


def _trusted_step(hessian: Floats, gradient: Floats, radius: float) -> tuple[Floats, float]:
    """The best step within `radius` for the quadratic model, and the squared distance to that model's top."""
    curvatures, directions, _ = lapack.dsyev(hessian)
    curvatures = np.maximum(curvatures, 1e-8)
    along = gradient @ directions
    damping = 0.0
    for _ in range(30):
        step = along / (curvatures + damping)
        if (length := math.sqrt(step @ step)) < 1.01 * radius:
            break
        damping += (length / radius - 1) * length**2 / float(step @ (step / (curvatures + damping)))
    return directions @ step, float(along @ (along / curvatures))


def _updated(hessian: Floats, step: Floats, change: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep it positive definite. `change` is minus the gradient's."""
    pushed = hessian @ step
    modelled, seen = step @ pushed, step @ change
    if seen < 0.2 * modelled:
        share = 0.8 * modelled / (modelled - seen)
        change = share * change + (1 - share) * pushed
    return hessian - pushed[:, None] * pushed / modelled + change[:, None] * change / (step @ change)


def _with_hessian(workers: Workers, trial: Trial, steps: Floats) -> Mode | None:
    """Difference the gradient and the inner state along the columns of `steps`, unless the inner step fails there."""
    steps = steps.copy()
    near = workers.map(_beside, [(trial, step) for step in steps.T])
    trials = []
    for k, other in enumerate(near):
        if not isinstance(other, Trial):
            steps[:, k] *= -1
            other = workers.one(_beside, trial, steps[:, k])
        if not isinstance(other, Trial):
            return None
        trials.append(other)
    model, back = workers.space.model, np.linalg.inv(steps)
    free = [model.hyperparameters[k] for k in model.free]
    reaches = CORNER + np.abs(steps).max(axis=1)
    cornered = [k for k, h in enumerate(free) if near_corner(h, trial.theta[k], reaches[k])]
    gradients = np.array([each.gradient for each in (trial, *trials)])
    for k in cornered:
        gradients[:, k] -= [prior_gradient([free[k]], each.theta[[k]])[0] for each in (trial, *trials)]
    curvature_in_steps = (gradients[0] - gradients[1:]) @ steps
    hessian = back.T @ (curvature_in_steps + curvature_in_steps.T) @ back / 2
    for k in cornered:
        # At a prior's corner, what counts is its curvature over the width of the posterior.
        width = math.sqrt(2 / max(hessian[k, k], 1.0))
        low, middle, high = (log_prior([free[k]], trial.theta[[k]] + shift) for shift in (-width, 0, width))
        hessian[k, k] += (2 * middle - low - high) / width**2
    return Mode(trial, hessian, back.T @ [other.state - trial.state for other in trials])


def _off_saddle(workers: Workers, mode: Mode) -> Trial | None:
    """A higher point along a direction in which the posterior curves upwards, if there is one."""
    curvatures, directions = mode.spectrum
    if curvatures[0] > 0:
        return None
    step = directions[:, 0] * min(1.0, max(-curvatures[0], FLAT) ** -0.5)
    sides = [workers.one(evaluate, mode.trial.theta + sign * step, mode.trial.state) for sign in (1, -1)]
    higher = [side for side in sides if isinstance(side, Trial) and side.value > mode.trial.value + 1e-3]
    return max(higher, key=lambda side: side.value, default=None)
