"""Where other modes of π(θ | y) may lie, and which of those places are worth an ascent.

Each hyperparameter declares its kinds of rival. A kind gives a path of a few values of θ, and each costs one
factorisation and no gradient: the likelihood is replaced by its quadratic expansion about the predictor at the known
mode, which is exact for Gaussian data. A rise along a path shows a second basin.

If every standard deviation, the noise's too, is multiplied by √s, the log-likelihood of Gaussian data changes by

    R (1 − 1/s) / 2 − (n/2) log s,

where R is the penalised sum of squares and n its degrees of freedom. So each value is read at its best s = R/n for
nothing, and a rougher term takes its variance from the noise.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.laplace import Inner, curvature
from pyinla.engine.mode import MOST_ROUNDING, Mode
from pyinla.engine.parallel import Workers
from pyinla.engine.workspace import Conditional, Workspace
from pyinla.errors import ConvergenceError
from pyinla.model.latent_gaussian import LatentBlock
from pyinla.priors.hyperparameter import Rival

#: A mode this far below the best in log density carries no mass.
NEGLIGIBLE = 7.0
#: The longest step along a path, in log precision or in log range, and the most steps.
_STEP, _MOST_STEPS = 2.5, 6
#: A term has vanished if the data give it fewer degrees of freedom than this.
_VANISHED = 1.0
#: A fall in log density that is no more than a plateau.
_PLATEAU = 3.0
#: An ascent from a rise may gain this much log density for each row.
_GAIN_PER_ROW = 0.25
#: The iterative solver is slow far from the mode, so it follows no path in a hyperparameter with a smaller sd.
_FIRMLY_KNOWN = 0.1


@dataclass(frozen=True, eq=False)
class Probe:
    """An estimate of the log posterior at the free hyperparameters `theta`."""

    theta: Floats
    value: float


@dataclass(frozen=True, eq=False)
class Path:
    """Values of θ that lead away from the mode, chiefly in the free hyperparameter number `axis`."""

    axis: int
    thetas: list[Floats]
    #: Whether the path starts beside the mode. If not, it is a jump, and its first value has nothing to rise from.
    joined: bool = True
    #: The path is given up once the log density has fallen by this much.
    depth: float = math.inf


def promising(workers: Workers, mode: Mode) -> list[tuple[int, Probe]]:
    """The places from which an ascent may reach another mode, the highest first, each with its path's axis."""
    survey = _Survey(workers.space, mode)
    least_sd = 0.0 if workers.space.iterative is None else _FIRMLY_KNOWN
    paths = [path for path in survey.paths() if mode.sds[path.axis] >= least_sd]
    probes: dict[Path, list[Probe]] = {path: [] for path in paths}
    step = 0
    while paths:
        results = workers.map(_expanded, [(path.thetas[step], mode.trial.state, survey.eta) for path in paths])
        for path, result in zip(paths, results, strict=True):
            probes[path].append(survey.rescaled(path.thetas[step], *result))
        step += 1
        unfinished = (path for path in paths if step < len(path.thetas))
        paths = [path for path in unfinished if probes[path][-1].value >= mode.trial.value - path.depth]
    found = [(path.axis, probe) for path in probes for probe in survey.peaks(path, probes[path])]
    return sorted(found, key=lambda each: -each[1].value)


def _expanded(space: Workspace, inner: Inner, theta: Floats, x: Floats, eta: Floats) -> tuple[float, float]:
    """The log posterior at `theta` with the likelihood expanded about `eta`, and the part of it that depends on x."""
    try:
        at = Conditional(space, space.model.expand(theta))
        first, second, _ = at.derivatives(eta)
        factor, exact = curvature(at, second)
        second = second if exact else -np.abs(second)
        slopes = first + second * (at.predictor(x) - eta)
        x = x + factor.solve(at.gather(slopes) - at.precision_times(at.centred(x)))
        change = at.predictor(x) - eta
        kernel = at.log_kernel(x, eta) + float(change @ (first + 0.5 * second * change))
        value = at.log_constant() + kernel - 0.5 * factor.log_determinant
    except (ConvergenceError, OverflowError, ZeroDivisionError):
        return -math.inf, 0.0
    return (value, kernel) if math.isfinite(value) and at.rounding(x) < MOST_ROUNDING else (-math.inf, 0.0)


def _steps(length: float) -> Floats:
    return np.linspace(0, length, 1 + min(math.ceil(length / _STEP), _MOST_STEPS))[1:]


class _Survey:
    """What the known mode says of where to look, and of how to read the values there."""

    def __init__(self, space: Workspace, mode: Mode) -> None:
        model = space.model
        self.space, self.model, self.mode, self.theta = space, model, mode, mode.trial.theta
        self.free = [model.hyperparameters[place] for place in model.free]
        fit = mode.trial.fit
        self.at = Conditional(space, model.expand(self.theta)) if fit is None else fit.at
        self.eta = self.at.predictor(mode.trial.state)
        self.kernel = self.at.log_kernel(mode.trial.state, self.eta)
        self.powers = np.array([h.sd_power for h in self.free])
        owned = [self._axes(likelihood.theta) for likelihood in model.likelihoods]
        #: Whether the noise can give variance to the terms, and whether by a known change of θ.
        self.has_noise = all(len(axes) for axes in owned)
        self.has_scale = all(self.powers[axes].any() for axes in owned)
        self.rows = model.condensed_rows or len(self.eta)
        #: R and n at the mode. R is about n there, which serves where the likelihood is no sum of squares.
        self.squares = self.freedom = float(self.rows)
        if space.quadratic and self.has_scale:
            self.squares = -2 * self.kernel
            self.freedom = max(self.squares + 2 * self._prior_gain(self.theta, 1e-3) / 1e-3, 1.0)

    def paths(self) -> Iterator[Path]:
        for block in self.model.blocks:
            has_vanished = self._has_vanished(block)
            for k in self._axes(block.theta, "scale"):
                yield from self._rougher(block, k)
                if has_vanished:
                    yield from self._revived(block, k)
            for k in [] if has_vanished else self._axes(block.theta, "range"):
                yield from self._other_ranges(k)
        for k, hyperparameter in enumerate(self.free):
            if "scale" in hyperparameter.rival_kinds:
                yield from self._vanishing(k)
            if "sign" in hyperparameter.rival_kinds:
                yield from self._other_sign(k)
            if hyperparameter.prior is not None and hyperparameter.prior.size > 1:
                yield from self._joint_peak(k, hyperparameter.prior.size)
        for likelihood in self.model.likelihoods:
            for k in self._axes(likelihood.theta, "scale"):
                for path in self._noisier(k):
                    yield path
                    yield from self._reshaped(path)

    def rescaled(self, theta: Floats, value: float, kernel: float) -> Probe:
        """The probe at the overall scale that suits it best."""
        if not self.has_noise or value == -math.inf:
            return Probe(theta, value)
        squares = self.squares - 2 * (kernel - self.kernel)
        squares = max(squares, self.freedom * (1e-12 if self.space.quadratic else 0.1))
        log_s = math.log(squares / self.freedom)
        gain = (squares - self.freedom * (1 + log_s)) / 2
        if not self.has_scale:
            return Probe(theta, value + gain)
        gain += self._prior_gain(theta, log_s)
        return Probe(theta + self.powers * log_s / 2, value + gain) if gain > 0 else Probe(theta, value)

    def peaks(self, path: Path, probes: list[Probe]) -> Iterator[Probe]:
        """The probes that stand above their neighbours, and high enough for an ascent to make up the rest."""
        top = self.mode.trial.value
        values = [top - 1 if path.joined else -math.inf, *(probe.value for probe in probes), -math.inf]
        for before, probe, after in zip(values, probes, values[2:], strict=False):
            has_risen = before > -math.inf
            reach = NEGLIGIBLE + (_GAIN_PER_ROW * self.rows if has_risen else 0.0)
            # A plateau where the mode's curvature foretold a steep fall may be the flank of another mode.
            z = (probe.theta - self.theta)[path.axis] / self.mode.sds[path.axis]
            is_plateau = path.joined and probe.value > top - _PLATEAU and z**2 / 2 > 3 * _PLATEAU
            if probe.value > max(after, top - reach) and (probe.value > before or is_plateau):
                yield probe

    def _rougher(self, block: LatentBlock, k: int) -> Iterator[Path]:
        """Lower the term's precision until a node's data weigh more than its prior does."""
        if (length := self._log_stiffness(block) + _STEP / 2) > _STEP:
            yield Path(k, [self._with(k, self.theta[k] + self.powers[k] * step / 2) for step in _steps(length)])

    def _revived(self, block: LatentBlock, k: int) -> Iterator[Path]:
        """Bring back a term that has vanished, in the place of another, or with other values of what shapes it.

        The data say nothing of those while the term is absent.
        """
        spans = [block.theta for block in self.model.blocks] + [block.theta for block in self.model.likelihoods]
        owned = {j for span in spans for j in self._axes(span)}
        of_copies = [j for j in self._axes(slice(0, len(self.model.start)), "sign") if j not in owned]
        bases = [
            self._with(j, self.theta[j] + step) for j in self._axes(block.theta, "range") for step in (-_STEP, _STEP)
        ]
        bases += [self._with(j, value) for j in of_copies for value in (-1.0, 1.0)]
        present = (other for other in self.model.blocks if not self._has_vanished(other))
        if others := [j for other in present for j in self._axes(other.theta, "scale")]:
            j = max(others, key=lambda j: self.mode.sds[j])
            bases.append(self._with(j, self.theta[j] - self.powers[j] * 3))
        rough = self.theta[k] + self.powers[k] * (self._log_stiffness(block) + _STEP / 2) / 2
        values = np.linspace(self.model.start[self.model.free[k]], rough, 3)
        for base in bases:
            yield Path(k, [np.where(np.arange(len(base)) == k, value, base) for value in values], joined=False)

    def _vanishing(self, k: int) -> Iterator[Path]:
        """Jump to the prior's own peak, unless the data hold the term too firmly.

        To lose a variance component costs the log-likelihood at least half of the information on its log precision.
        """
        prior = self.free[k].prior
        if prior is None or (peak := prior.rival_mode) is None or peak < self.theta[k] + 2 * self.mode.sds[k]:
            return
        gain = prior.log_density(peak) - prior.log_density(self.theta[k])
        if 0.5 / self.mode.sds[k] ** 2 < gain + NEGLIGIBLE:
            yield Path(k, [self._with(k, peak)], joined=False)

    def _joint_peak(self, k: int, size: int) -> Iterator[Path]:
        """Jump to the peak of a joint prior, such as a Wishart, if the data have drawn the mode far from it."""
        axes = self._axes(slice(self.model.free[k], self.model.free[k] + size))

        def moved(values: Floats) -> Floats:
            theta = self.theta.copy()
            theta[axes] = values
            return theta

        def cost(values: Floats) -> float:
            return -self.model.log_prior(self.model.expand(moved(values)))

        origin = np.zeros(len(axes))
        if self.powers[axes].any() and cost(origin) < cost(self.theta[axes]) - NEGLIGIBLE:
            from scipy.optimize import minimize  # It is slow to import, and seldom needed.

            yield Path(k, [moved(minimize(cost, origin, method="Powell", tol=0.05).x)], joined=False)

    def _noisier(self, k: int) -> Iterator[Path]:
        """Where the terms have taken nearly all the noise, give it back in steps."""
        spread = float(self.eta.std()) if len(self.eta) else 0.0
        ends = np.array([self.model.start[self.model.free[k]], self.free[k].start(spread or 1.0)])
        length = 2 * ((ends - self.theta[k]) / (self.powers[k] or -2)).max() + _STEP
        if length > 2 * _STEP and self.mode.sds[k] > 0.3:
            yield Path(k, [self._along(k, self.powers[k] * step / 2) for step in _steps(length)])

    def _reshaped(self, noisier: Path) -> Iterator[Path]:
        """Give back the noise with other ranges. A term that has several, as `ar` does, can shape itself like noise."""
        ranges = [self._axes(block.theta, "range") for block in self.model.blocks]
        for j in (j for axes in ranges if len(axes) > 1 for j in axes):
            for step in (-_STEP, _STEP):
                shift = step * (np.arange(len(self.theta)) == j)
                yield Path(noisier.axis, [theta + shift for theta in noisier.thetas], joined=False)

    def _other_sign(self, k: int) -> Iterator[Path]:
        transform = self.free[k].transform
        opposite = float(transform.to_internal(-transform.to_user(self.theta[k])))
        if math.isfinite(opposite) and abs(opposite - self.theta[k]) > 4 * self.mode.sds[k]:
            yield Path(k, [self._with(k, opposite)], joined=False)

    def _other_ranges(self, k: int) -> Iterator[Path]:
        """Two steps each way. At the peak of a vague prior, the data's mode may lie much further below."""
        prior = self.free[k].prior
        peak = prior.rival_mode if prior else None
        is_at_peak = peak is not None and abs(self.theta[k] - peak) < self.mode.sds[k] / 2
        for step, count in ((-_STEP, _MOST_STEPS if is_at_peak else 2), (_STEP, 2)):
            yield Path(k, [self._along(k, step * (i + 1)) for i in range(count)], depth=3 * NEGLIGIBLE)

    def _has_vanished(self, block: LatentBlock) -> bool:
        """xᵀQx at the mode is about the term's degrees of freedom."""
        return bool(self._axes(block.theta, "scale")) and bool(self._energies[block.nodes].sum() < _VANISHED)

    @cached_property
    def _energies(self) -> Floats:
        x = self.at.centred(self.mode.trial.state)
        return x * self.at.precision_times(x)

    def _log_stiffness(self, block: LatentBlock) -> float:
        """The log of a typical node's prior precision, given all others, over the precision that its data add."""
        from_prior, from_data = (each[block.nodes] for each in self._precisions)
        seen = from_data > 0
        return float(np.log(np.median(from_prior[seen]) / from_data[seen].mean())) if seen.any() else 0.0

    @cached_property
    def _precisions(self) -> tuple[Floats, Floats]:
        """The diagonals of Q and of AᵀWA."""
        space, at = self.space, self.at
        second = at.derivatives(self.eta)[1]
        weights = -second if space.quadratic else np.abs(second)
        return space.Q.diagonal(at.q), space.A.transposed_times(np.square(at.a), weights)

    def _axes(self, places: slice, kind: Rival | None = None) -> list[int]:
        """The numbers of the free hyperparameters at `places` in θ, or of those with one `kind` of rival."""
        inside = (k for k, place in enumerate(self.model.free.tolist()) if places.start <= place < places.stop)
        return [k for k in inside if kind is None or kind in self.free[k].rival_kinds]

    def _along(self, k: int, step: float) -> Floats:
        """A step in one hyperparameter, with the others at their conditional means, but moved no further than it."""
        covariances = self.mode.axes @ self.mode.axes[k]
        return self.theta + step * np.clip(covariances / covariances[k], -1, 1)

    def _with(self, k: int, value: float) -> Floats:
        theta = self.theta.copy()
        theta[k] = value
        return theta

    def _prior_gain(self, theta: Floats, log_s: float) -> float:
        model = self.model
        return model.log_prior(model.expand(theta + self.powers * log_s / 2)) - model.log_prior(model.expand(theta))
