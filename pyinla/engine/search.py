"""The search for all modes of π(θ | y) that carry mass.

R-INLA's default Gamma prior for a precision peaks where the term vanishes. The likelihood is flat there, so the
posterior often has a mode that says nothing of the data. If its marginal likelihood is lower than that of another
mode, it is left out, with a warning if it would have carried much mass.
"""

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.controls import EngineControls
from pyinla.engine.mode import MOST_ROUNDING, Mode, Trial, ascend, evaluate, find_mode, mass_shares, search
from pyinla.engine.parallel import Workers
from pyinla.engine.rivals import NEGLIGIBLE, Probe, promising
from pyinla.errors import warn
from pyinla.model.latent_gaussian import LatentGaussianModel
from pyinla.priors import Hyperparameter

#: The least share of the mass for which a mode is kept, and for which one that is left out is reported.
LEAST_SHARE, _REPORTED_SHARE = 0.005, 0.05
#: The most modes whose surroundings are surveyed, and the most ascents from one survey.
_MOST_SURVEYS, _MOST_ASCENTS = 4, 6
#: The most Laplace fits for one ascent from a probe. No ascent begins once all have cost six times as many.
_MOST_FITS = 40
#: A log precision is at its prior's peak if it is above it, or less than this far below.
_PEAK_WIDTH = 1.5
#: An ascent has returned to a known mode once it is this near, in squared standard deviations.
_SAME_BASIN = 2.0


def find_modes(workers: Workers, controls: EngineControls) -> list[Mode]:
    """The modes to integrate over, the heaviest first."""
    model = workers.space.model
    modes = [search(workers)]
    if controls.preset != "rinla" and len(model.free):
        modes = _with_rivals(workers, modes[0])
    kept = _carrying_mass(model, modes)
    _warn_of_prior_modes(model, modes, kept)
    _warn_of_plateaus(workers, kept[0])
    return kept


def resume(workers: Workers, modes: list[Mode], theta: Floats) -> list[Mode]:
    """The modes to integrate over, with any that an ascent from `theta` adds. It serves under any inner step."""
    trial = workers.one(evaluate, theta, *modes[0].starts(theta))
    if not isinstance(trial, Trial) or not _is_sound(found := find_mode(workers, trial), modes):
        return modes
    if any(_is_in_basin(found.trial, mode) for mode in modes):
        return modes
    modes = _joined(modes, found)
    kept = _carrying_mass(workers.space.model, modes)
    _warn_of_prior_modes(workers.space.model, modes, kept)
    return kept


def every_mode(workers: Workers, theta: Floats, x: Floats) -> list[Mode]:
    """The modes that surveys find from `theta`, where the field is near `x`, with those that default priors make."""
    if not isinstance(trial := workers.one(evaluate, theta, x), Trial):
        return []
    modes = [find_mode(workers, trial)]
    for k in range(_MOST_SURVEYS):
        for rival in _with_rivals(workers, modes[k]) if k < len(modes) else ():
            is_light = rival.trial.value < max(mode.trial.value for mode in modes) - NEGLIGIBLE
            if not is_light and not any(_is_in_basin(rival.trial, mode) for mode in modes):
                modes.append(rival if rival.converged else find_mode(workers, rival.trial, rival.hessian))
    return [mode for mode in modes if mode.converged]


def is_prior_made(model: LatentGaussianModel, mode: Mode, theta: Floats, value: float) -> bool:
    """Whether a rise to the log posterior `value` at the free hyperparameters `theta` is a default Gamma prior's doing.

    It is if such a prior favours `theta` over `mode` and the marginal likelihood does not. That holds on the way down
    to the valley too, so ask only where the log posterior has risen.
    """
    is_favoured = any(_prior_gain(model, k, mode.trial.theta, theta) > 1 for k in _default_gammas(model))
    return is_favoured and _likelihood(model, theta, value) < _likelihood(model, mode.trial.theta, mode.trial.value)


def prior_advice(hyperparameter: Hyperparameter) -> str:
    """What to do about a hyperparameter that its prior and the data leave in doubt."""
    prior = hyperparameter.prior
    is_vague = prior is not None and (prior.is_flat or prior.rival_mode is not None)
    if is_vague and hyperparameter.sd_power == -2:
        return (
            "Give it a prior on the scale of the data, such as list(prior='pc.prec', param=c(u, 0.01)) for an sd"
            " below u."
        )
    return "Give it a tighter prior, or fix it."


def _with_rivals(workers: Workers, first: Mode) -> list[Mode]:
    """`first` and the other modes that can be found, surveying anew whenever another takes the lead."""
    model = workers.space.model
    modes = [first]
    surveyed: list[Mode] = []
    budget = workers.count + _MOST_ASCENTS * _MOST_FITS
    while len(surveyed) < _MOST_SURVEYS:
        waiting = [mode for mode in _carrying_mass(model, modes) if mode not in surveyed]
        if not waiting:
            break
        surveyed.append(waiting[0])
        for axis, probe in promising(workers, waiting[0])[:_MOST_ASCENTS]:
            if workers.count > budget:
                return modes
            if (rival := _rival(workers, waiting[0], axis, probe, modes)) is not None:
                workers.tell(f"another mode, {rival.trial.value:.4f} at {rival.trial.theta.round(3)}")
                modes = _joined(modes, rival)
    return modes


def _rival(workers: Workers, origin: Mode, axis: int, probe: Probe, modes: list[Mode]) -> Mode | None:
    """The mode above `probe`, if it is a new one. Its Hessian is measured only if it will be integrated over."""
    model = workers.space.model

    def has_returned(trial: Trial | Probe) -> bool:
        return any(_is_in_basin(trial, mode) for mode in modes)

    if has_returned(probe):
        return None
    trial = workers.one(evaluate, probe.theta, origin.trial.state)
    if not isinstance(trial, Trial):
        return None
    # The origin's curvature holds for the other hyperparameters, but says nothing of the one that has moved.
    others = np.arange(len(probe.theta)) != axis
    hessian = np.where(np.outer(others, others), origin.hessian, np.diag(~others))
    last = workers.count + _MOST_FITS
    rival = Mode(*ascend(workers, Mode(trial, hessian), 0.03, lambda at: workers.count > last or has_returned(at)))
    if has_returned(rival.trial):
        return None
    is_light = rival.trial.value < max(mode.trial.value for mode in data_modes(model, modes)) - NEGLIGIBLE
    candidates = data_modes(model, [*modes, rival])
    displaces = any(mode not in candidates for mode in data_modes(model, modes))
    if rival not in candidates or (is_light and not displaces):
        return rival if rival.trial.rounding < MOST_ROUNDING else None
    rival = find_mode(workers, rival.trial, rival.hessian)
    return rival if _is_sound(rival, modes) and not has_returned(rival.trial) else None


def _joined(modes: list[Mode], found: Mode) -> list[Mode]:
    """`found` replaces any earlier search that had stopped short of it."""
    return [*(mode for mode in modes if not _is_in_basin(mode.trial, found)), found]


def _is_sound(found: Mode, modes: list[Mode]) -> bool:
    """An ascent that did not converge counts only if it ended well above all else. Rounding makes no mode."""
    is_highest = found.trial.value > max(mode.trial.value for mode in modes) + 1
    return found.trial.rounding < MOST_ROUNDING and (found.converged or is_highest)


def _is_in_basin(trial: Trial | Probe, mode: Mode) -> bool:
    return trial.value < mode.trial.value + 0.05 and np.square(mode.standardised(trial.theta)).sum() < _SAME_BASIN


def _carrying_mass(model: LatentGaussianModel, modes: list[Mode]) -> list[Mode]:
    """The data's modes that matter, the heaviest first. Where a search did not converge, mass means nothing."""
    candidates = data_modes(model, modes)
    highest = max(candidates, key=lambda mode: mode.trial.value + 0.05 * mode.converged)
    if not highest.converged:
        return [highest]
    candidates = sorted((mode for mode in candidates if mode.converged), key=lambda mode: -mode.log_mass)
    shares = mass_shares(candidates)
    return [mode for mode, share in zip(candidates, shares, strict=True) if share > LEAST_SHARE]


def data_modes(model: LatentGaussianModel, modes: list[Mode]) -> list[Mode]:
    """Those that no default Gamma prior alone has made. The one with the highest likelihood is always among them."""
    return [mode for mode in modes if all(_made_by(model, mode, other) is None for other in modes)]


def _made_by(model: LatentGaussianModel, mode: Mode, other: Mode) -> int | None:
    """The free hyperparameter whose default Gamma prior makes `mode` a rival to the data's `other`, if one does."""
    theta = mode.trial.theta
    if mode is other or not is_prior_made(model, other, theta, mode.trial.value):
        return None
    peaks = _default_gammas(model)
    at_peak = (k for k, peak in peaks.items() if theta[k] > peak - _PEAK_WIDTH > other.trial.theta[k])
    return next(at_peak, None)


def _default_gammas(model: LatentGaussianModel) -> dict[int, float]:
    """The peak of each precision's default prior that has one, by the number of the free hyperparameter."""
    free = enumerate(model.hyperparameters[place] for place in model.free)
    peaks = {k: h.prior.rival_mode for k, h in free if h.default_prior and h.prior and "scale" in h.rival_kinds}
    return {k: peak for k, peak in peaks.items() if peak is not None}


def _prior_gain(model: LatentGaussianModel, k: int, before: Floats, after: Floats) -> float:
    prior = model.hyperparameters[model.free[k]].prior
    assert prior is not None
    return float(prior.log_density(after[k]) - prior.log_density(before[k]))


def _likelihood(model: LatentGaussianModel, theta: Floats, value: float) -> float:
    """log π(y | θ), from the log posterior."""
    return value - model.log_prior(model.expand(theta))


def _warn_of_prior_modes(model: LatentGaussianModel, modes: list[Mode], kept: list[Mode]) -> None:
    left_out = {mode: k for mode in modes if mode not in kept and (k := _made_by(model, mode, kept[0])) is not None}
    if not left_out:
        return
    share = mass_shares([*left_out, *kept])[: len(left_out)].sum()
    if share > _REPORTED_SHARE:
        heaviest = max(left_out, key=lambda mode: mode.log_mass)
        k = left_out[heaviest]
        amount = "over 99%" if share > 0.99 else f"about {share:.0%}"
        warn(
            f"The default prior of {model.names[k]} makes a second mode, with {amount} of the posterior's mass, at"
            f" {model.describe(model.expand(heaviest.trial.theta))}. The data fit worse there, so the tables leave it"
            f" out. {prior_advice(model.hyperparameters[model.free[k]])}",
            kind="makes a second mode",
        )


def _warn_of_plateaus(workers: Workers, mode: Mode) -> None:
    """Under a flat prior, the likelihood of a term that has vanished makes a plateau without end."""
    model = workers.space.model
    for k, place in enumerate(model.free):
        hyperparameter = model.hyperparameters[place]
        if hyperparameter.prior and hyperparameter.prior.is_flat and hyperparameter.sd_power:
            theta = mode.trial.theta - 5 * hyperparameter.sd_power * (np.arange(len(model.free)) == k)
            far = workers.one(evaluate, theta, mode.trial.state)
            if isinstance(far, Trial) and far.value > mode.trial.value - 8:
                advice = prior_advice(hyperparameter)
                warn(f"The posterior is flat in {model.names[k]}, so its interval means little. {advice}")
