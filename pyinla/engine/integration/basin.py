"""The share of the posterior that belongs to one mode.

With several modes, π(θ | y) is split into Σₘ π(θ | y) ρₘ(θ), where ρₘ is the probability of mode m at θ under a mixture
of rough approximations. The sum is exact whatever those are, and each part has a single mode.
"""

from collections.abc import Iterable, Sequence

import numpy as np
from scipy.special import expit, log_expit

from pyinla.arrays import Floats
from pyinla.engine.controls import EngineControls
from pyinla.engine.integration.design import Point, visit
from pyinla.engine.mode import Mode
from pyinla.engine.moments import moments_of
from pyinla.engine.parallel import Workers
from pyinla.engine.search import is_prior_made

#: The rough approximations turn from normal to exponential at this squared distance, so that ρ has no cliff.
_TURN = 9.0
#: The width in θ over which the density is faded out at a valley.
_FADE = 0.25
#: A point whose drop is greater than this and the dimension together gets no moments.
_WEIGHTLESS = 4.0


class Basin:
    """Evaluates the part of the posterior around ``modes[own]``."""

    def __init__(self, workers: Workers, modes: Sequence[Mode], own: int, controls: EngineControls) -> None:
        self.workers, self.modes, self.own, self.controls = workers, modes, own, controls
        self.mode = modes[own]
        self.covariance = self.mode.axes @ self.mode.axes.T
        self.correlation = self.covariance / (self.mode.sds[:, None] * self.mode.sds)
        #: By hyperparameter, the value above which lies a mode that is left out.
        self.valleys: dict[int, float] = {}

    def visit(self, thetas: Iterable[Floats], usual: tuple[float, float] = (0, 0), moments: bool = True) -> list[Point]:
        """Points with gradients, and with `moments` if they can carry weight. A `usual` drop needs less."""
        top = self.mode.trial.value
        floor = top - _WEIGHTLESS - len(self.covariance) if moments else np.inf
        plain = top - usual[1], top - usual[0]
        return self.workers.map(visit, [(theta, self.mode, floor, self.controls, True, plain) for theta in thetas])

    def centre(self) -> Point:
        trial = self.mode.trial
        if trial.fit is None:
            moments = self.workers.one(visit, trial.theta, self.mode, -np.inf, self.controls).moments
        else:
            moments = moments_of(trial.fit, self.controls.correct)
        return Point(trial.theta, trial.value, moments, trial.gradient)

    def drop(self, point: Point) -> tuple[float, Floats | None]:
        """How far this part's log density at `point` lies below the posterior's at the mode, and its gradient."""
        share, gradient = self._log_share(point.theta) if len(self.modes) > 1 else (0.0, np.zeros(len(point.theta)))
        for j, valley in self.valleys.items():
            share += log_expit((valley - point.theta[j]) / _FADE)
            gradient[j] -= expit((point.theta[j] - valley) / _FADE) / _FADE
        return (
            self.mode.trial.value - point.value - share,
            None if point.gradient is None else point.gradient + gradient,
        )

    def _log_share(self, theta: Floats) -> tuple[float, Floats]:
        """log ρ and its gradient."""
        logs, gradients = [], []
        for mode in self.modes:
            z = mode.standardised(theta)
            stretch = np.sqrt(1 + z @ z / _TURN)
            logs.append(mode.trial.value - _TURN * (stretch - 1))
            gradients.append(-mode.axes @ (z * mode.curvatures) / stretch)
        log_shares = np.array(logs) - np.logaddexp.reduce(logs)
        return float(log_shares[self.own]), gradients[self.own] - np.exp(log_shares) @ gradients

    def end_at(self, j: int, valley: float, beyond: Point) -> bool:
        """End the basin at a `valley` in hyperparameter `j`, if the rise `beyond` it is a prior's doing."""
        if j in self.valleys or not is_prior_made(self.workers.space.model, self.mode, beyond.theta, beyond.value):
            return False
        # Where the prior's peak is itself one of the modes, ρ divides the two.
        if any(mode.trial.theta[j] > valley for mode in self.modes):
            return False
        self.valleys[j] = valley
        return True
