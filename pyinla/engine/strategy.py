"""The choice of the inner step, which approximates the latent field at each θ.

The modes are found with Laplace's. The default then estimates its error. Where that matters it moves the modes under
quadrature over clusters if those hold most of the error, and else under expectation propagation, whose evidence
gets the term for pairs of rows if that matters in turn. If what the clusters leave still matters, the better is taken.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.clusters import find_clusters
from pyinla.engine.controls import EngineControls
from pyinla.engine.diagnostics import failure_near_mode
from pyinla.engine.ep import Propagated, propagate, sites_of
from pyinla.engine.integration import integrate
from pyinla.engine.integration.design import Design
from pyinla.engine.laplace import LOOSE, Approximation, Inner, approximate
from pyinla.engine.laplace_error import ErrorEstimate
from pyinla.engine.mode import Mode, Trial, evaluate, find_mode
from pyinla.engine.parallel import Workers
from pyinla.engine.workspace import Conditional
from pyinla.errors import ConvergenceError, warn

#: The errors of a mean, in posterior sds, that are worth quadrature, expectation propagation, and a warning.
_FOR_CLUSTERS, _FOR_EP, _FOR_WARNING = 0.04, 0.1, 0.25
#: The error of expectation propagation that is worth the term for pairs of rows, and the share that this leaves.
_FOR_PAIRS, _LEFT_BY_PAIRS = 0.05, 0.5
#: Clusters are integrated only if they leave less than this share of the error to Laplace's method.
_MOST_LEFT = 0.25
#: Modes closer than this many sds are one.
_SAME_MODE = 0.5


class Outcome(NamedTuple):
    modes: list[Mode]
    design: Design
    #: "clusters", "ep", or None for Laplace's.
    strategy: str | None


def integrate_by_strategy(workers: Workers, modes: list[Mode], controls: EngineControls) -> Outcome:
    """The modes and the design under the inner step that suits, and its name. `modes` are those of Laplace's."""
    outcome = None
    if controls.strategy == "ep" and not workers.space.quadratic:
        try:
            outcome = _integrated(workers, _propagated(workers, modes), controls, "ep")
        except ConvergenceError:
            workers.inner = approximate
            warn(
                "Expectation propagation did not converge, so the tables are those of the Laplace approximation."
                " That is common if the likelihood is not log-concave. Tighter priors may help."
            )
    elif controls.improves and not workers.space.quadratic and modes[0].drift is not None:
        outcome = _improved(workers, modes, controls)
    return outcome or Outcome(modes, integrate(workers, modes, controls), None)


def refinement_by(strategy: str | None, at: Conditional, mode: Floats) -> Callable[[Approximation], Approximation]:
    """What takes Laplace's approximation at any θ to that of an outcome's `strategy`, whose `mode` was found `at`."""
    if strategy == "clusters" and (clusters := find_clusters(approximate(at, mode))) is not None:
        return lambda laplace: clusters(laplace.at, clusters.state_of(laplace), tolerance=LOOSE)
    if strategy is None:
        return lambda laplace: laplace
    return lambda laplace: propagate(laplace.at, sites_of(laplace), tolerance=LOOSE)


def _improved(workers: Workers, modes: list[Mode], controls: EngineControls) -> Outcome | None:
    """The fit under a better inner step than Laplace's, if one is needed and succeeds."""
    try:
        laplace = ErrorEstimate(workers, modes[0], Approximation.at_mode)
        clusters = find_clusters(laplace.fit) if laplace.may_exceed(_FOR_CLUSTERS) else None
        left = 1.0 if clusters is None else clusters.share_left(laplace.fit)
        clusters = clusters if left < _MOST_LEFT else None
        if not laplace.exceeds(_FOR_CLUSTERS if clusters else _FOR_EP):
            return None
    except ConvergenceError:
        # The latent field has no mode beside that of θ, which the integration finds and reports.
        return None
    error = laplace.value
    del laplace  # It holds a factor and several arrays of the data's size.
    workers.tell(f"Laplace's error is about {error:.2f} sd")
    # Of two crossed factors, the clusters take only one, and leave the error of the other.
    left_by_clusters = left * error
    if clusters and left_by_clusters > _FOR_EP and (outcome := _by_ep(workers, modes, controls, left_by_clusters)):
        return outcome
    if clusters:
        with suppress(ConvergenceError):
            workers.begin("Integrating the clusters")
            moved = _moved(workers, modes, clusters, partial(_from_laplace, workers, clusters.state_of))
            outcome = _integrated(workers, moved, controls, "clusters")
            _warn_of_error(left_by_clusters, "even with quadrature over the clusters")
            return outcome
    if (outcome := _by_ep(workers, modes, controls)) is None:
        _warn_of_error(error, "and expectation propagation did not converge", limit=1.5 * _FOR_EP)
    return outcome


def _by_ep(workers: Workers, modes: list[Mode], controls: EngineControls, rival: float = np.inf) -> Outcome | None:
    """The fit under expectation propagation, if that converges and leaves a smaller error than `rival`."""
    with suppress(ConvergenceError):
        moved = _propagated(workers, modes)
        remaining = ErrorEstimate(workers, moved[0], Propagated)
        error = remaining.value if remaining.exceeds(_FOR_PAIRS) else 0.0
        with_pairs = remaining.added_to(propagate) if error else None
        del remaining
        if error < rival:
            if with_pairs is not None:
                moved = _moved(workers, moved, with_pairs, lambda mode: mode.trial.state)
            outcome = _integrated(workers, moved, controls, "ep")
            _warn_of_error(_LEFT_BY_PAIRS * error, "even with expectation propagation")
            return outcome
    workers.inner = approximate
    return None


def _warn_of_error(error: float, despite: str, limit: float = _FOR_WARNING) -> None:
    if error > limit:
        warn(
            f"The latent field is far from Gaussian: the means of fixed effects or hyperparameters may be off by about"
            f" {error:.1f} sd, {despite}. Use fit.mcmc() for the exact posterior, or give tighter priors."
        )


def _propagated(workers: Workers, modes: list[Mode]) -> list[Mode]:
    workers.begin("Propagating")
    return _moved(workers, modes, propagate, partial(_from_laplace, workers, sites_of))


def _from_laplace(workers: Workers, state_of: Callable[[Approximation], Floats], mode: Mode) -> Floats:
    return state_of(mode.trial.laplace(workers.space))


def _moved(workers: Workers, modes: list[Mode], inner: Inner, start_of: Callable[[Mode], Floats]) -> list[Mode]:
    """Make `inner` the workers' inner step, and find the modes again."""
    workers.inner, moved = inner, []
    for mode in modes:
        if not isinstance(trial := workers.one(evaluate, mode.trial.theta, start_of(mode)), Trial):
            raise trial
        moved.append(find_mode(workers, trial, mode.hessian))
    moved = _distinct(moved)
    if not moved[0].converged:
        raise ConvergenceError("The mode was lost")
    return moved


def _integrated(workers: Workers, modes: list[Mode], controls: EngineControls, strategy: str) -> Outcome:
    design = integrate(workers, modes, controls)
    if failure_near_mode(modes[0], design) is not None:
        raise ConvergenceError("The inner step fails near the mode")
    return Outcome(modes, design, strategy)


def _distinct(modes: list[Mode]) -> list[Mode]:
    """The modes without those that have run into another, the heaviest first."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda mode: -mode.log_mass):
        if all(np.linalg.norm(other.standardised(mode.trial.theta)) > _SAME_MODE for other in kept):
            kept.append(mode)
    return kept
