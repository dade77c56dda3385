"""Whether to trust a fit: every check that needs no refit, and what it found as text and as HTML."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import combinations
from textwrap import fill
from typing import Literal

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.laplace_error import DEGREE
from pyinla.errors import some
from pyinla.latent.models.linear import FixedEffects
from pyinla.numerics.arithmetic import quiet_arithmetic
from pyinla.priors import IDENTITY
from pyinla.results.checks.accuracy import Refinement
from pyinla.results.checks.cavity import all_sites, tilt
from pyinla.results.checks.cross_validation import reweight
from pyinla.results.solution import Solution

_COLOURS = {"warning": "#d9822b", "note": "#5b8db8"}
#: On a log or logit scale, a 95% interval with this sd spans five orders of magnitude.
_MOST_SD = 3.0
_MOST_CORRELATION = 0.97
#: In posterior standard deviations.
_MOST_ERROR = 0.2
#: The kind of a warning from the fit, by a phrase in it.
_KINDS = {
    "may be off by": "approximation",
    "not converge": "convergence",
    "not settle": "convergence",
    "flat": "flat",
    "not peaked": "flat",
    "The default prior": "prior",
    "The default Wishart prior": "prior",
}
#: The share of the posterior precision at which a prior decides, and the overlap ∫√(prior·posterior) that goes with it.
_MOST_SHARE, _MOST_OVERLAP = 0.5, 0.97
#: How many posterior sds a prior may move a hyperparameter's mean. If the truth is drawn from a Gaussian prior with the
#: share s of the precision, the pull has the variance s(1 − s), so this is at least three of its sds.
_MOST_HYPER_PULL = 1.5
#: The same for a fixed effect. A prior of at most the default precision is meant to be vague, so less is allowed of it.
_MOST_PULL, _MOST_VAGUE_PULL, _VAGUE = 2.0, 0.25, 0.001


@dataclass(frozen=True)
class Finding:
    """One reason for doubt.

    Attributes
    ----------
    kind : {"convergence", "flat", "correlation", "prior", "mesh", "approximation", "cpo", "fit"}
        What it is about. ``"fit"`` is any other warning that the fit gave.
    level : {"warning", "note"}
        A warning bears on the fit's tables, and a note does not.
    message : str
        What is wrong, where, and the cure.

    Examples
    --------
    >>> from pyinla.results.checks import Finding
    >>> print(Finding("mesh", "warning", "Use a finer mesh."))
    Warning (mesh): Use a finer mesh.
    """

    kind: str
    level: Literal["warning", "note"]
    message: str

    @property
    def _title(self) -> str:
        return f"{self.level.capitalize()} ({self.kind}):"

    def __str__(self) -> str:
        return f"{self._title} {self.message}"


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Whether to trust a fit.

    Attributes
    ----------
    findings : tuple of Finding
        The warnings, and then the notes.
    laplace_error : float or None
        The largest estimated error in the mean of a fixed effect or a hyperparameter, in posterior standard
        deviations. It is 0 for Gaussian data, and None where quadrature or expectation propagation was used.

    Examples
    --------
    >>> from pyinla import datasets, inla
    >>> inla("y ~ s1 + s2", data=datasets.load("spdetoy")).diagnose().ok
    True
    """

    findings: tuple[Finding, ...]
    laplace_error: float | None

    @property
    def ok(self) -> bool:
        """Whether no finding is a warning."""
        return all(finding.level != "warning" for finding in self.findings)

    def _verdict(self) -> str:
        if self.ok:
            return "No reason was found to doubt this fit."
        count = sum(finding.level == "warning" for finding in self.findings)
        return f"Read {'this warning' if count == 1 else f'these {count} warnings'} before you rely on this fit."

    def __repr__(self) -> str:
        return "\n\n".join([self._verdict(), *(fill(str(each), 110, subsequent_indent="  ") for each in self.findings)])

    def _repr_html_(self) -> str:
        blocks = [
            f'<p style="border-left:4px solid {_COLOURS[each.level]};padding:.2em .6em;margin:.5em 0">'
            f"<b>{escape(each._title)}</b> {escape(each.message)}</p>"
            for each in self.findings
        ]
        return f'<div style="max-width:60em"><p><b>{self._verdict()}</b></p>{"".join(blocks)}</div>'


def diagnose(solution: Solution, warnings: Sequence[str]) -> Diagnosis:
    """What ``fit.diagnose`` returns. `warnings` are those that the fit gave."""
    with quiet_arithmetic():
        log_densities, errors = _left_out(solution)
        findings = (
            *_from_fit(solution, warnings),
            *(Finding("flat", "warning", text) for text in _flat_posteriors(solution)),
            *(Finding("correlation", "warning", text) for text in _strong_correlations(solution)),
            *(Finding("prior", "warning", text) for text in _hyperparameter_priors(solution)),
            *(Finding("prior", "warning", text) for text in _fixed_effect_priors(solution)),
            *(Finding("approximation", "warning", text) for text in _biased_means(solution, errors or {})),
            *(Finding("cpo", "note", text) for text in _unreliable_cpo(solution, log_densities)),
        )
    return Diagnosis(findings, None if errors is None else max(map(abs, errors.values()), default=0.0))


def _left_out(solution: Solution) -> tuple[Floats, dict[str, float] | None]:
    """Each row's leave-one-out log density at each design point, and from the same pass the Laplace errors."""
    propagated = solution.posterior.site_slopes is not None
    refinement = None if propagated or solution.workspace.quadratic else Refinement(solution)
    log_densities = []
    for k, sites in enumerate(all_sites(solution)):
        cavity = sites.cavity()
        tilted = tilt(sites, cavity, degree=DEGREE)
        log_densities.append(tilted.log_density)
        if refinement:
            refinement.add(k, sites, cavity, tilted)
    return np.array(log_densities), refinement.errors() if refinement else None if propagated else {}


def _from_fit(solution: Solution, warnings: Sequence[str]) -> Iterator[Finding]:
    lgm, posterior = solution.model.lgm, solution.posterior
    kinds = {text: next((kind for phrase, kind in _KINDS.items() if phrase in text), "fit") for text in warnings}
    for effect in solution.model.arrangement.terms.values():
        block, kind = effect.block, "fit" if effect.axes[0].mesh is None else "mesh"
        kinds |= {f"In {block.name}: {text}": kind for text in block.latent.warnings(posterior.thetas[0, block.theta])}
    if not posterior.converged and "convergence" not in kinds.values():
        text = f"The search for the mode of {some(lgm.names)} did not converge. Use tighter priors, or initial=."
        kinds[text] = "convergence"
    return (Finding(kind, "warning", text) for text, kind in kinds.items())


def _covariance(solution: Solution) -> Floats:
    """The inverse Hessian of the free hyperparameters. It is NaN if there is no peak, of which the fit has warned."""
    curvatures, directions = np.linalg.eigh(solution.posterior.hessian)
    return directions / (curvatures if (curvatures > 0).all() else np.nan) @ directions.T


def _flat_posteriors(solution: Solution) -> Iterator[str]:
    lgm = solution.model.lgm
    for place, name, sd in zip(lgm.free, lgm.names, np.sqrt(_covariance(solution).diagonal()), strict=True):
        if sd > _MOST_SD and lgm.hyperparameters[place].transform is not IDENTITY:
            yield (
                f"The posterior of {name} is nearly flat, with an sd of {sd:.2g} on the internal scale, so its mean and"
                " interval say little. Give it a tighter prior, or fix it."
            )


def _strong_correlations(solution: Solution) -> Iterator[str]:
    names, covariance = solution.model.lgm.names, _covariance(solution)
    sds = np.sqrt(covariance.diagonal())
    for i, j in combinations(range(len(names)), 2):
        if abs(correlation := covariance[i, j] / (sds[i] * sds[j])) > _MOST_CORRELATION:
            yield (
                f"{names[i]} and {names[j]} have a posterior correlation of {correlation:.3f}, so the data determine"
                " only a combination of them. Do not interpret either alone; give one a tighter prior, or fix it."
            )


def _biased_means(solution: Solution, errors: dict[str, float]) -> Iterator[str]:
    worst = sorted((name for name in errors if abs(errors[name]) > _MOST_ERROR), key=lambda name: -abs(errors[name]))
    if worst:
        listed = some(
            f"{name} ({abs(errors[name]):.2f} sd too {'low' if errors[name] > 0 else 'high'})" for name in worst
        )
        yield (
            f"The Laplace approximation appears to bias the posterior mean of {listed}. That is common when each effect"
            f" has few binary or small-count observations. {_cure_for_bias(solution)}"
        )


def _cure_for_bias(solution: Solution) -> str:
    if solution.controls.improves or solution.controls.strategy == "ep":
        return "Use fit.mcmc() for the exact posterior."
    return "Refit without strategy, preset and control_vb in control_inla: the default corrects it."


def _unreliable_cpo(solution: Solution, log_densities: Floats) -> Iterator[str]:
    if (failed := reweight(solution, log_densities).failed).any():
        labels = solution.model.labels[solution.model.observed[failed]]
        yield (
            f"The CPO and PIT of row{'s' * int(failed.sum() > 1)} {some(labels)} are not reliable,"
            " because of a large influence on the fit. Check the data there; to score such a row, refit with its"
            " response missing."
        )


def _hyperparameter_priors(solution: Solution) -> Iterator[str]:
    lgm = solution.model.lgm
    for place, name, marginal in zip(lgm.free, lgm.names, solution.posterior.marginals, strict=True):
        overlap, pull = _influence(solution, place, *marginal)
        prior = lgm.hyperparameters[place].prior
        is_gamma_precision = prior and prior.rival_mode is not None and lgm.hyperparameters[place].sd_power == -2
        advice = " For a precision use a PC prior, since a gamma prior cannot show that an effect is absent."
        advice = advice if is_gamma_precision else ""
        if overlap > _MOST_OVERLAP:
            yield (
                f"The posterior of {name} is nearly its prior, so the data say little about it. Check that you can"
                f" defend that prior on the scale of the data, or simplify the model.{advice}"
            )
        elif abs(pull) > _MOST_HYPER_PULL:
            yield (
                f"The prior of {name} conflicts with the data, and holds it {'up' if pull > 0 else 'down'} by at least"
                f" {abs(pull):.1f} posterior sds. Check that the prior is in the units of the data, and"
                f" widen it.{advice}"
            )


def _influence(solution: Solution, place: int, values: Floats, density: Floats) -> tuple[float, float]:
    """How much one hyperparameter's prior matters: its overlap with the posterior, and its pull.

    With the prior raised to a power, the pull is the derivative of the posterior mean in that power, in posterior sds.
    """
    mass = density * np.gradient(values)
    mean = mass @ values / mass.sum()
    sd = np.sqrt(mass @ (values - mean) ** 2 / mass.sum())
    t = np.linspace(-4, 4, 81)
    z, widths = np.sinh(t), np.cosh(t)
    thetas = np.tile(solution.posterior.thetas[0], (len(z), 1))
    thetas[:, place] = mean + sd * z
    logs = np.array([solution.model.lgm.log_prior(theta) for theta in thetas])
    known = np.isfinite(logs)
    z, widths, logs = z[known], widths[known], logs[known] - logs[known].max(initial=-np.inf)
    posterior, prior = widths * np.interp(mean + sd * z, values, density, left=0, right=0), widths * np.exp(logs)
    posterior /= posterior.sum()
    return np.sqrt(posterior * prior / prior.sum()).sum(), posterior @ ((z - posterior @ z) * logs)


def _fixed_effect_priors(solution: Solution) -> Iterator[str]:
    priors, fixed = solution.model.lgm.blocks[-1].latent, solution.fixed
    if not isinstance(priors, FixedEffects):
        return
    share = priors.precisions * fixed.sd**2
    pull = priors.precisions * fixed.sd * np.abs(fixed.mean - priors.means) / np.maximum(1 - share, 1 - _MOST_SHARE)
    decided = (share > _MOST_SHARE) | (pull > np.where(priors.precisions <= _VAGUE, _MOST_VAGUE_PULL, _MOST_PULL))
    if decided.any():
        listed = some(
            f"{priors.labels[k]} (prior N({priors.means[k]:.4g}, {1 / priors.precisions[k]:.4g}))"
            for k in np.flatnonzero(decided)
        )
        yield (
            f"The prior, and not only the data, decides the estimate of {listed}. If the response is large or the"
            " covariate small, rescale it, or widen the prior with control_fixed={'prec': ...}. If the data cannot"
            " bound the effect, choose a prior that you can defend."
        )
