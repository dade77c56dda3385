"""What a fit holds, and the one way to it for the tools that are built on fits.

``solution_of(fit)`` gives a `Solution`. Tables, predictions, draws, checks, plots and saved files are all computed from
one, and no tool reads anything else of a fit but its public names.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Floats, Integers
from pyinla.call import Call
from pyinla.engine.controls import EngineControls
from pyinla.engine.laplace import Approximation
from pyinla.engine.mcmc import Chains
from pyinla.engine.monte_carlo import affordable_panels, extra_ratios
from pyinla.engine.posterior import Posterior
from pyinla.engine.resampling import MOST_VALUES, resample, values_for
from pyinla.engine.workspace import Conditional, Workspace
from pyinla.errors import InputError, UnsupportedError, nearest
from pyinla.linalg import MOST_SQUARE, Factor, dense_row_variances
from pyinla.model.assembly import Model
from pyinla.model.effects import Effect
from pyinla.model.projector import Projector
from pyinla.numerics.arithmetic import quiet_arithmetic
from pyinla.results.mixture import Mixture
from pyinla.results.skewed_marginals import PIECES, SkewedField, skewed

#: Skewed marginals cost solves or factorisations for each row. Beyond this many, a prediction that is larger than any
#: table takes the simplified ones, and draws give the random nodes only their first-order skewness.
_MOST_SKEWED = 2000


@dataclass(frozen=True, eq=False)
class Solution:
    """A model with its posterior, and how they came about.

    `fixed`, `term`, `predictor` and `moments_of` give the marginals of parts of the latent field, each as a mixture of
    normals over the integration points of θ. `approximation` gives the joint Gaussian at one of those points.
    """

    #: What was asked for, with only the columns and objects that the model read. It is enough to fit again.
    call: Call
    model: Model
    posterior: Posterior
    #: What was warned of during the fit.
    warnings: list[str]
    #: How long the fit took.
    seconds: float
    #: The Markov chains, if the posterior is made of their draws. See `pyinla.results.sampled`.
    chains: Chains | None = None

    @property
    def approximate(self) -> "Solution":
        """The solution that has a Gaussian at each integration point: this one, or the one that guided its chains."""
        return self

    @property
    def controls(self) -> EngineControls:
        return self.call.engine_controls

    @property
    def quantiles(self) -> tuple[float, ...]:
        """The levels of the tables' quantiles."""
        return self.call.quantiles

    def __getstate__(self) -> dict[str, object]:
        """A pickle leaves out what was cached, such as the solver's workspace."""
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @cached_property
    def _resampled(self) -> dict[int, "Solution"]:
        return {}

    def resampled(self, draws: int | None = None) -> "Solution":
        """The same posterior over the values of θ that so many `draws` warrant, or as many as can be afforded."""
        # The skewed strategies work anew at each value, which would cost too much.
        if self.chains is not None or self.shown is not self:
            return self
        count = MOST_VALUES if draws is None else values_for(draws, self.posterior)
        if count not in self._resampled:
            with quiet_arithmetic():
                other = replace(self, posterior=resample(self.workspace, self.posterior, self.controls.correct, count))
            vars(other)["workspace"] = self.workspace
            self._resampled[count] = other
        return self._resampled[count]

    @cached_property
    def _skewed(self) -> "Skewed":
        # A copy, because a cycle of references would keep the factors in memory until the next collection.
        return Skewed(replace(self))

    @property
    def shown(self) -> "Solution | Skewed":
        """The source of the tables' marginals, which are skewed if the strategy asks for that."""
        exact = self.model.lgm.quadratic
        return self._skewed if self.controls.strategy.endswith("laplace") and not exact else self

    @property
    def joint(self) -> "Solution | Skewed":
        """The source of predictions, draws and criteria. Those of a fit from the first release were never skewed."""
        return self.shown if self.call.edition > 1 else self

    def of(self, projector: Projector, gaussian: Mixture) -> Mixture:
        """What the tables show for the rows of `projector`, whose Gaussian moments are `gaussian`."""
        return gaussian

    @property
    def thetas(self) -> Floats:
        """The hyperparameters of each component of the mixtures that the tables show."""
        return self.posterior.thetas

    def field(self, k: int, factor: Factor, deviations: Floats) -> Floats:
        """Draws of the latent field at value `k` of θ, from columns that `factor` has sampled."""
        return deviations + self.posterior.means[k][:, None]

    def _of_nodes(self, nodes: slice) -> Mixture:
        return Mixture(self.posterior.weights, self.posterior.means[:, nodes], self.posterior.variances[:, nodes])

    @property
    def fixed(self) -> Mixture:
        """The rows of ``summary_fixed``."""
        return self._of_nodes(slice(self.model.lgm.n - len(self.model.arrangement.fixed), None))

    def effect(self, name: str) -> Effect:
        terms = self.model.arrangement.terms
        if name not in terms:
            raise InputError(f"The model has no random term {name!r}. {nearest(name, terms)}")
        return terms[name]

    def term(self, name: str) -> Mixture:
        """The rows of ``summary_random[name]``."""
        effect = self.effect(name)
        source = self._reported(effect.name) if effect.name in self.model.reports else None
        mixture = self._of_nodes(effect.block.nodes) if source is None else source
        if effect.scale is None and not effect.axes[0].model.multipliers:
            return mixture
        beta = np.array([np.atleast_1d(effect.factor(theta)) for theta in self.posterior.thetas])
        return Mixture(mixture.weights, beta * mixture.means, beta**2 * mixture.variances)

    def _reported(self, name: str) -> Mixture:
        """A term whose table shows linear functions of its nodes. Their variances follow those of the predictor."""
        first = len(self.model.offset)
        for other, report in self.model.reports.items():
            if other == name:
                break
            first += report.shape[0]
        variances = self.posterior.row_variances[:, first : first + report.shape[0]]
        mixture = Mixture(self.posterior.weights, self.means_of(report), variances)
        centring = self.effect(name).latent.centring
        return mixture if centring is None else self._centred(mixture, report, *centring)

    def _centred(self, mixture: Mixture, report: Projector, U: Floats, V: Floats) -> Mixture:
        """The moments of (I − UVᵀ) times the rows of `report`."""
        R, variances = report.pattern, mixture.variances.copy()
        for row, fit in zip(variances, self.approximations(), strict=True):
            covariances = R @ fit.factor.solve(R.T @ V)
            row += np.einsum("ij,ij->i", U, U @ (V.T @ covariances) - 2 * covariances)
        return Mixture(mixture.weights, mixture.means - mixture.means @ V @ U.T, variances)

    @cached_property
    def predictor(self) -> Mixture:
        """Every row of the linear predictor, offsets included."""
        model = self.model
        variances = self.posterior.row_variances[:, : len(model.offset)]
        order = np.concatenate([model.observed, model.unobserved])
        if (np.diff(order) < 0).any():
            variances = variances[:, np.argsort(order)]
        return Mixture(self.posterior.weights, self.means_of(model.predictor) + model.offset, variances)

    def means_of(self, projector: Projector) -> Floats:
        """The mean of each row of `projector`, for each value of θ."""
        pairs = zip(self.posterior.thetas, self.posterior.means, strict=True)
        return np.array([projector.at(theta) @ mean for theta, mean in pairs])

    @cached_property
    def workspace(self) -> Workspace:
        return self._workspace_for(None).with_panels(affordable_panels(self.model.lgm.n))

    def _workspace_for(self, extra: Projector | None) -> Workspace:
        """One with the solver that the fit used."""
        direct = "cholmod" if self.controls.solver == "cholmod" else "embedded"
        return Workspace(self.model.lgm, direct if self.posterior.monte_carlo is None else "iterative", extra)

    def approximation(self, k: int, space: Workspace | None = None) -> Approximation:
        """The factorised Gaussian at value `k` of θ. Its `x` is the mode; ``posterior.means[k]`` is the mean."""
        with np.errstate(all="ignore"):
            at = Conditional(space or self.workspace, self.posterior.thetas[k])
            sites = self.posterior.site_precisions
            return Approximation.at_mode(at, self.posterior.modes[k], None if sites is None else sites[k])

    def approximations(self, space: Workspace | None = None) -> Iterator[Approximation]:
        """The factorised Gaussian at each value of θ in turn."""
        return (self.approximation(k, space) for k in range(len(self.posterior.weights)))

    def for_rows(self, rows: int) -> "Solution":
        """A solution with so few points that memory holds the moments of this many rows at each."""
        return self

    def on_more_nodes(self, model: Model, places: Integers, continued: Callable[[Floats], Floats]) -> "Solution":
        """The solution of a `model` that has this one's nodes at `places`, and others that no observation reads.

        `continued` takes a field for each point, and gives the expectations of the wider fields.
        """
        posterior = replace(
            self.posterior, modes=continued(self.posterior.modes), means=continued(self.posterior.means)
        )
        return replace(self, model=model, posterior=posterior)

    def moments_of(self, projector: Projector) -> Mixture:
        """Any linear functions of the latent field, by solves if they or the nodes are few, else on a wider pattern."""
        (rows, nodes), lengths = projector.shape, np.diff(projector.pattern.indptr).astype(float)
        variances = np.empty((len(self.posterior.weights), rows))
        space = self.workspace
        is_inverse_cheap = nodes * space.solver.solve_cost < space.factor_cost + space.pass_cost
        if nodes <= min(rows, MOST_SQUARE) and is_inverse_cheap and space.iterative is None:
            for row, fit in zip(variances, self.approximations(), strict=True):
                matrix = projector.at(fit.at.theta)
                row[:] = dense_row_variances(matrix, matrix.data, fit.factor.solve(np.eye(nodes)))
        elif rows <= 30 or lengths @ lengths > rows * space.solver.solve_cost / 10:
            for row, fit in zip(variances, self.approximations(), strict=True):
                matrix = projector.at(fit.at.theta)
                for first in range(0, rows, 256):
                    columns = matrix[first : first + 256].T.toarray()
                    row[first : first + 256] = np.einsum("ij,ij->j", columns, fit.factor.solve(columns))
        else:
            space = self._workspace_for(projector)
            for row, fit in zip(variances, self.approximations(space), strict=True):
                row[:] = fit.extra_variances
            if (errors := self.posterior.monte_carlo) is not None:
                variances *= extra_ratios(self.approximation(0, space), errors["probes"])
        return Mixture(self.posterior.weights, self.means_of(projector), variances)


class Skewed:
    """Stands in for a `Solution` in the tables, with skewed marginals that are computed when first used."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.terms = solution, dict[str, Mixture]()
        self.full, self.fields = solution.controls.strategy == "laplace", dict[int, SkewedField]()
        self.thetas = np.repeat(solution.posterior.thetas, PIECES, axis=0)

    @cached_property
    def fixed(self) -> Mixture:
        n, count = self.solution.model.lgm.n, len(self.solution.model.arrangement.fixed)
        return self.of(Projector({None: sp.eye_array(count, n, k=n - count, format="csr")}), self.solution.fixed)

    def term(self, name: str) -> Mixture:
        effect = self.solution.effect(name)
        if effect.latent.centring is not None:
            raise UnsupportedError(f"The centred rows of f({name}) have no skewed marginals. Use the default strategy.")
        if name not in self.terms:
            self.terms[name] = self.of(effect.report(self.solution.model.lgm.n), self.solution.term(name))
        return self.terms[name]

    @cached_property
    def predictor(self) -> Mixture:
        return self.of(self.solution.model.predictor, self.solution.predictor)

    def of(self, projector: Projector, gaussian: Mixture) -> Mixture:
        model = self.solution.model
        full = self.full and len(gaussian) <= max(_MOST_SKEWED, len(model.offset), model.lgm.n)
        return skewed(gaussian, projector, self.solution.approximations(), self.solution.posterior.means, full)

    def field(self, k: int, factor: Factor, deviations: Floats) -> Floats:
        if k not in self.fields:
            solution, n = self.solution, len(deviations)
            nodes = np.arange(0 if n <= _MOST_SKEWED else n - len(solution.model.arrangement.fixed), n)
            self.fields[k] = SkewedField(solution.approximation(k), solution.posterior.means[k], nodes, self.full)
        return self.fields[k](factor, deviations)


class Solved:
    """A result that holds one `Solution`. `Fit` extends it, so the modules below `Fit` can take a fit by this name."""

    def __init__(self, solution: Solution) -> None:
        self._solution = solution


def solution_of(fit: object) -> Solution:
    """The model and posterior of a fit. Anything else is refused."""
    if not isinstance(fit, Solved):
        raise InputError(f"Expected a fit from inla(), not a {type(fit).__name__}. Check the arguments' order.")
    return fit._solution
