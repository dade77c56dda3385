"""The engine from end to end, and the arrays that it leaves behind."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyinla.arrays import Booleans, Floats
from pyinla.engine.controls import EngineControls
from pyinla.engine.diagnostics import warn_of_design, warn_of_mode
from pyinla.engine.integration.grid import MOST_DIMENSIONS
from pyinla.engine.laplace import Approximation, Inner, approximate
from pyinla.engine.moments import Moments, moments_of
from pyinla.engine.monte_carlo import Calibration, TooNoisy
from pyinla.engine.parallel import Workers
from pyinla.engine.search import find_modes
from pyinla.engine.strategy import integrate_by_strategy
from pyinla.engine.sufficient import condensed
from pyinla.engine.workspace import Conditional, Workspace
from pyinla.errors import ConvergenceError, UnsupportedError, some, warn
from pyinla.model.latent_gaussian import LatentGaussianModel
from pyinla.model.projector import Projector
from pyinla.numerics.arithmetic import quiet_arithmetic
from pyinla.numerics.machine import require_memory


@dataclass(frozen=True, eq=False)
class Posterior:
    """A mixture over values of θ. The arrays from `thetas` to `row_variances` have one row for each, the mode first."""

    #: All hyperparameters, the fixed ones too.
    thetas: Floats
    weights: Floats
    modes: Floats
    means: Floats
    variances: Floats
    #: The observed rows of the predictor, and then the workspace's extra rows.
    row_variances: Floats
    #: Minus the Hessian of the log posterior in the free hyperparameters.
    hessian: Floats
    #: For each free hyperparameter, a row of internal values and a row of its density there.
    marginals: Floats
    #: For each free hyperparameter, whether its tail reaches well beyond what the design covers.
    long_tails: Booleans
    log_evidence: float
    design: str
    converged: bool
    laplace_fits: int
    #: Under a `strategy`, the slope at the mean and the precision of each observed row's site.
    site_slopes: Floats | None = None
    site_precisions: Floats | None = None
    #: The approximation of the latent field that was used, if it is not Laplace's.
    strategy: str | None = None
    #: Equally weighted rows of the free hyperparameters, if the design knows their joint distribution.
    theta_draws: Floats | None = None
    #: Under the iterative solver, the number of "probes", and the Monte Carlo errors: of the "hyperparameters" in sds,
    #: the largest relative one of the "sds", and that of the "log_evidence".
    monte_carlo: dict[str, float] | None = None


def solve(
    model: LatentGaussianModel,
    extra: Projector | None,
    controls: EngineControls,
    threads: int | None = None,
    executor: Any = None,
    verbose: bool = False,
) -> Posterior:
    """Fit a model. The rows of `extra` get their variances too."""
    _require_memory(model, extra, controls)
    with quiet_arithmetic():
        space = Workspace(model, controls.solver, extra)
        with Workers(condensed(space) or space, threads, executor, verbose) as workers:
            try:
                posterior = _integrate(workers, controls)
            except TooNoisy:
                workers.tell("The iterative solver's error is too large, so a Cholesky factor takes its place")
                return solve(model, extra, replace(controls, solver="embedded"), threads, executor, verbose)
        if workers.space.model is not model:
            with Workers(space, threads, executor, verbose) as workers:
                moments = workers.map(_moments_at, list(zip(posterior.thetas, posterior.modes, strict=True)))
            posterior = replace(posterior, **_moment_arrays(moments))
        for block in model.blocks:
            for message in block.latent.warnings(posterior.thetas[0, block.theta]):
                warn(f"In {block.name}: {message}")
    return posterior


def _moments_at(space: Workspace, inner: Inner, theta: Floats, mode: Floats) -> Moments:
    return moments_of(Approximation.at_mode(Conditional(space, theta), mode), correct=False)


def _require_memory(model: LatentGaussianModel, extra: Projector | None, controls: EngineControls) -> None:
    """The smallest design has two points on each axis, and its moments are held twice while they are gathered."""
    points = 1 if controls.int_strategy == "eb" else 1 + 2 * len(model.free)
    rows = len(model.offset) + (0 if extra is None else extra.shape[0])
    work = f"The posterior of {model.n:,} nodes and {rows:,} rows"
    require_memory(2 * points * (3 * model.n + rows), work, "Take fewer of either, or set int_strategy to 'eb'.")


def _integrate(workers: Workers, controls: EngineControls) -> Posterior:
    model = workers.space.model
    if controls.int_strategy == "grid" and len(model.free) > MOST_DIMENSIONS:
        raise UnsupportedError(
            f"A grid covers at most {MOST_DIMENSIONS} hyperparameters, and there are {len(model.free)}. Use 'ccd'."
        )
    workers.begin("Finding the mode")
    found = find_modes(workers, controls)
    calibration = None if workers.space.iterative is None else Calibration(workers, found, controls)
    modes, design, strategy = integrate_by_strategy(workers, found, controls)
    if calibration is not None and not calibration.sufficed(design):
        workers.inner = approximate
        calibration = Calibration(workers, found, controls, hopes=False)
        modes, design, strategy = integrate_by_strategy(workers, found, controls)
    mode = modes[0]
    warn_of_mode(model, mode)
    warn_of_design(model, mode, design)
    if design.name == "adaptive" and design.long_tails.any():
        warn(
            f"The integration over {some(np.array(model.names)[design.long_tails])} did not settle, so intervals may be"
            " too short. The posterior has a very long tail or a sharp bend there. Give a tighter prior, or use"
            " fit.mcmc()."
        )
    if design.points[0].moments is None:
        raise ConvergenceError(
            f"The latent field has no stable mode at {model.describe(model.expand(mode.trial.theta))}."
        )
    kept = np.flatnonzero(design.weights > 0)
    moments = [each for k in kept if (each := design.points[k].moments) is not None]
    if calibration is not None:
        moments = [calibration.corrected(each) for each in moments]
        design = replace(design, log_evidence=design.log_evidence + calibration.log_evidence)
    return Posterior(
        thetas=np.array([model.expand(design.points[k].theta) for k in kept]),
        weights=design.weights[kept] / design.weights.sum(),
        hessian=mode.hessian,
        marginals=design.marginals,
        long_tails=design.long_tails,
        log_evidence=float(design.log_evidence),
        design=design.name,
        converged=mode.converged,
        laplace_fits=workers.count,
        strategy=strategy,
        theta_draws=design.draws,
        monte_carlo=None if calibration is None else calibration.errors(design),
        **_moment_arrays(moments),
    )


def _moment_arrays(moments: list[Moments]) -> dict[str, Any]:
    """The fields of a `Posterior` that hold the latent field's moments."""
    sites = [each.sites for each in moments if each.sites is not None]
    return {
        "modes": np.array([each.mode for each in moments]),
        "means": np.array([each.mean for each in moments]),
        "variances": np.array([each.variances for each in moments]),
        "row_variances": np.array([each.row_variances for each in moments]),
        "site_slopes": np.array([gradient for gradient, _, _ in sites]) if sites else None,
        "site_precisions": -np.array([curvature for _, curvature, _ in sites]) if sites else None,
    }
