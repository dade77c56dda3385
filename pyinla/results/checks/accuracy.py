"""How far the Laplace answer is from the true posterior, by the expansion of `engine.laplace_error` at every θ.

The single rows' terms make the evidence of expectation propagation, and the pairs add to it. The ratio of this evidence
to Laplace's reweights the design. One solve then moves the latent means towards the tilted ones.
"""

import numpy as np

from pyinla.engine.laplace_error import Pairs
from pyinla.results.checks.cavity import Cavity, Sites, Tilted
from pyinla.results.solution import Solution


class Refinement:
    """Takes in the design points one at a time, the mode first. Only the mode is factorised."""

    def __init__(self, solution: Solution) -> None:
        self.solution, self.gains = solution, np.zeros(len(solution.posterior.weights))

    def add(self, k: int, sites: Sites, cavity: Cavity, tilted: Tilted) -> None:
        departures = np.where(np.isfinite(tilted.departures), tilted.departures, 0)
        if k == 0:
            factor = sites.at.factorise(sites.precision)
            gradients = np.where(sites.variance > 0, departures[0] / np.sqrt(sites.variance), 0)
            self.shift = factor.solve(sites.at.gather(gradients))
            self.pairs = Pairs(sites.at, factor)
            self.loadings = self.pairs.loadings(sites.at, factor, sites.variance)
        self.gains[k] = self._single_rows(k, sites, cavity, tilted) + self.pairs.total(departures, self.loadings)

    def errors(self) -> dict[str, float]:
        """The estimated true mean less the fit's, in posterior sds, for fixed effects and internal hyperparameters."""
        posterior, model, fixed = self.solution.posterior, self.solution.model, self.solution.fixed
        logs = np.log(posterior.weights) + self.gains
        change = np.exp(logs - np.logaddexp.reduce(logs)) - posterior.weights
        moved = change @ fixed.means + self.shift[model.lgm.n - len(fixed) :]
        errors = list(zip(model.arrangement.fixed, moved / fixed.sd, strict=True))
        if len(change) > 1:
            thetas = posterior.thetas[:, model.lgm.free]
            sds = np.sqrt(posterior.weights @ (thetas - posterior.weights @ thetas) ** 2)
            errors += zip(model.lgm.names, change @ thetas / sds, strict=True)
        return {name: float(error) for name, error in errors if np.isfinite(error)}

    def _single_rows(self, k: int, sites: Sites, cavity: Cavity, tilted: Tilted) -> float:
        """EP's log evidence less Laplace's. Their determinants cancel. A row with no proper cavity keeps its site."""
        at, mean, mode = sites.at, self.solution.posterior.means[k], self.solution.posterior.modes[k]
        (at_mean,) = at.by_likelihood(
            lambda block, theta: [block.family.log_density(sites.mean[block.rows], theta, block.data)]
        )
        excess = np.nansum(tilted.log_density - cavity.log_mass - at_mean)
        return at.log_kernel(mean, sites.mean) - at.log_kernel(mode, at.predictor(mode)) + float(excess)
