"""The Monte Carlo error of the iterative solver: measured at the mode, brought down, and reported.

The search uses one panel of probes. Further panels at the mode show how far that leaves the gradient and the variances
from their true values. With the same probes these errors are nearly the same at every θ, so one ratio corrects all
variances, and one offset all gradients. Only a design that reads the density's values needs more panels at each θ.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from pyinla.arrays import Floats
from pyinla.engine.controls import EngineControls
from pyinla.engine.gradient import log_posterior_gradient
from pyinla.engine.integration.design import Design
from pyinla.engine.integration.normal import may_be_normal
from pyinla.engine.laplace import Approximation, Inner
from pyinla.engine.mode import ACCEPTED, Mode, Trial, ascend, evaluate
from pyinla.engine.moments import Moments
from pyinla.engine.parallel import Workers
from pyinla.engine.workspace import Workspace
from pyinla.errors import ConvergenceError, warn
from pyinla.linalg.iterative.factor import IterativeFactor
from pyinla.linalg.iterative.krylov import NOT_CONVERGED
from pyinla.linalg.lanes import WIDE

#: The aims: the standard error of a hyperparameter's mean in sds, and the largest relative error of any node's sd.
_MEAN_AIM, _SD_AIM = 0.03, 0.04
#: The aim for the sds, by the most operations in a solve. The last holds from about 350,000 space-time nodes on.
_SD_AIMS = {1e8: 0.03, 1e10: _SD_AIM, math.inf: 0.06}
#: The same errors get a warning from these values on.
_MEAN_LIMIT, _SD_LIMIT = 0.06, 0.08
#: One panel serves the search if it leaves the hyperparameters' means a smaller standard error than this.
_ONE_SERVES = 0.1
#: Panels: in the first round, of which every later round is a multiple; in the longest round; and in all.
_ROUND, _LONGEST_ROUND, _MOST = 8, 32, 104
#: A task takes this many panels if the round has enough for an even number of such tasks, and else half as many.
_TASK = 8
#: The ways in which the panels are split in halves, each by one bit of their numbers.
_SPLITS = 3
#: Where the solver was not asked for and misses its aims, a factor of up to this many operations takes its place.
_AFFORDABLE = 2e11
#: The most numbers in the probes of one value of θ, which are kept until its gradient is known.
_MOST_NUMBERS = 1.3e8


class TooNoisy(Exception):
    """The aims are out of reach, and the model can afford a Cholesky factor."""


@dataclass(frozen=True, eq=False)
class Estimate:
    """What one panel says. `variances` has the nodes, and then the rows as in `Moments`."""

    log_determinant: float
    gradient: Floats
    variances: Floats
    converged: bool


class Calibration:
    """What further panels say at the first of `modes`, which Laplace's inner step found.

    It gives the workers the probes that they need, and moves `modes` to those probes' own. If it `hopes` for the star
    design, which needs fewer, ask afterwards whether they `sufficed`.
    """

    def __init__(self, workers: Workers, modes: list[Mode], controls: EngineControls, hopes: bool = True) -> None:
        workers.begin("Probing")
        mode = modes[0]
        estimates = _estimates(workers, mode, range(_ROUND))
        gradients = np.array([estimate.gradient for estimate in estimates])
        #: The largest standard error of a hyperparameter's mean from one panel, in sds.
        self.of_one = float((gradients @ mode.axes @ mode.axes.T / mode.sds).std(axis=0, ddof=1).max(initial=0))
        #: Whether the star is to take out the gradient's error, which is nearly the same at all its points.
        self.is_offset = hopes and may_be_normal(modes, controls) and self.of_one < _ONE_SERVES
        wanted = 1 if self.is_offset else math.ceil((self.of_one / _MEAN_AIM) ** 2)
        self.panels = int(np.clip(wanted, 1, affordable_panels(workers.space.model.n, _LONGEST_ROUND)))
        workers.gradient_error = gradients[: self.panels].mean(axis=0) - gradients.mean(axis=0)
        if controls.solver == "auto" and _is_hopeless(self.of_one, estimates) and _can_factorise(workers.space):
            raise TooNoisy
        self._measure(workers, mode, estimates)
        workers.tell(f"{WIDE * self.panels} probes for each θ, and {WIDE * len(self.logs)} for the variances")
        if self.panels != workers.space.panels:
            workers.space = workers.space.with_panels(self.panels)
            trials = [workers.one(evaluate, mode.trial.theta, mode.trial.state) for mode in modes]
            modes[:] = [_moved(workers, mode, trial) for mode, trial in zip(modes, trials, strict=True)]

    def _measure(self, workers: Workers, mode: Mode, estimates: list[Estimate]) -> None:
        """Add rounds of panels to the first, until the variances are known well enough."""
        rough = estimates[0].variances
        total, gaps = np.zeros(len(rough)), np.zeros((_SPLITS, len(rough)))
        aim = next(aim for most, aim in _SD_AIMS.items() if workers.space.solver.solve_cost < most)
        self.logs: list[float] = []
        while estimates:
            for estimate in estimates:
                total += estimate.variances
                for bit, gap in enumerate(gaps):
                    gap += (-1) ** (len(self.logs) >> bit) * estimate.variances
                self.logs.append(estimate.log_determinant)
                if len(self.logs) == self.panels:
                    rough = total / self.panels
                if not estimate.converged:
                    warn(NOT_CONVERGED)
            self.of_sds = _worst_error(gaps, total)
            done = len(self.logs)
            needed = max(done * (self.of_sds / aim) ** 2, self.panels)
            wanted = min(_ROUND * math.ceil((needed - done) / _ROUND), _LONGEST_ROUND, _MOST - done)
            estimates = _estimates(workers, mode, range(done, done + wanted))
        self.ratios = np.divide(total / done, rough, out=np.ones(len(rough)), where=rough > 0)

    def sufficed(self, design: Design) -> bool:
        return not self.is_offset or design.name == "star" or self.of_one < _MEAN_AIM

    def corrected(self, moments: Moments) -> Moments:
        of_nodes, of_rows = np.split(self.ratios, [len(moments.variances)])
        return replace(moments, variances=moments.variances * of_nodes, row_variances=moments.row_variances * of_rows)

    @property
    def log_evidence(self) -> float:
        """What the further panels add to the log evidence."""
        return float(np.mean(self.logs[: self.panels]) - np.mean(self.logs)) / 2

    def errors(self, design: Design) -> dict[str, float]:
        """The figures that `Posterior.monte_carlo` keeps. Large ones get a warning."""
        is_offset = self.is_offset and design.name == "star"
        errors = {
            "probes": WIDE * len(self.logs),
            "hyperparameters": self.of_one / math.sqrt(_ROUND if is_offset else self.panels),
            "sds": self.of_sds,
            "log_evidence": float(np.std(self.logs, ddof=1)) / math.sqrt(len(self.logs)) / 2,
        }
        if errors["hyperparameters"] > _MEAN_LIMIT or self.of_sds > _SD_LIMIT:
            warn(
                f"The iterative solver's Monte Carlo error is large: {describe(errors)}. Terms that can stand in for"
                " each other are the usual cause. Drop one of them, or use control_inla={'solver': 'embedded'}."
            )
        return errors


def _is_hopeless(of_one: float, estimates: list[Estimate]) -> bool:
    """Whether the first round shows that all the panels which are allowed would miss an aim."""
    even, odd = (sum(estimate.variances for estimate in estimates[first::2]) for first in (0, 1))
    of_sds = _worst_error(np.atleast_2d(even - odd), np.asarray(even + odd)) * math.sqrt(_ROUND / _MOST)
    return of_one > _ONE_SERVES or of_sds > _SD_AIM or not all(estimate.converged for estimate in estimates)


def _can_factorise(space: Workspace) -> bool:
    return (
        space.iterative is not None and space.iterative.partition.costs(space.model.projector.pattern)[0] < _AFFORDABLE
    )


def _worst_error(gaps: Floats, total: Floats) -> float:
    """The largest relative error of an sd, from the `total` of the panels' variances and the `gaps` between its halves.

    Two halves differ by twice the error of their mean, and an sd has half the relative error of a variance.
    """
    return float((np.abs(gaps) / np.maximum(total, 1e-300)).max(axis=1).mean()) / 2


def _moved(workers: Workers, mode: Mode, trial: Trial | ConvergenceError) -> Mode:
    """The move is a fraction of an sd, so the Hessian still holds."""
    if not isinstance(trial, Trial):
        raise trial
    moved = replace(mode, trial=trial)
    return replace(mode, trial=ascend(workers, moved, ACCEPTED / 2)[0]) if mode.converged else moved


def affordable_panels(nodes: int, most: int = _ROUND) -> int:
    """The panels that one factor can hold, up to `most`."""
    return int(np.clip(_MOST_NUMBERS // (2 * WIDE * nodes), 1, most))


def describe(errors: dict[str, float]) -> str:
    return (
        f"{errors['hyperparameters']:.3f} sd in the hyperparameters, at most {errors['sds']:.1%} in an sd, and"
        f" {errors['log_evidence']:.2f} in the marginal log-likelihood"
    )


def _estimates(workers: Workers, mode: Mode, panels: range) -> list[Estimate]:
    each = _TASK // 2 if len(panels) % (2 * _TASK) else _TASK
    tasks = [(mode.trial, panels[k : k + each]) for k in range(0, len(panels), each)]
    return [estimate for estimates in workers.map(_estimate, tasks) for estimate in estimates]


def _estimate(space: Workspace, inner: Inner, trial: Trial, panels: range) -> list[Estimate]:
    common, estimates = trial.laplace(space), []
    for number in panels:
        fit, factor = _with_panel(common, number)
        gradient = log_posterior_gradient(fit) if number < _ROUND and len(trial.theta) else np.zeros(0)
        variances = np.concatenate([factor.variances, fit.predictor_variances, fit.extra_variances])
        estimates.append(Estimate(factor.log_determinant, gradient, variances, factor.converged))
        del fit, factor  # Their probes are free before the next are made.
    return estimates


def _with_panel(fit: Approximation, number: int) -> tuple[Approximation, IterativeFactor]:
    """The same Gaussian, estimated from the one panel with this number."""
    assert isinstance(fit.factor, IterativeFactor)
    factor = fit.factor.with_panels(range(number, number + 1))
    return Approximation(fit.at, fit.x, fit.eta, fit.derivatives, factor), factor


def extra_ratios(fit: Approximation, probes: float) -> Floats:
    """What takes the variances of the extra rows from those of `fit`'s own probes to those of so many."""
    panels = range(int(probes) // WIDE)
    total, rough = sum(_with_panel(fit, number)[0].extra_variances for number in panels), fit.extra_variances
    return np.divide(total / len(panels), rough, out=np.ones(len(rough)), where=rough > 0)
