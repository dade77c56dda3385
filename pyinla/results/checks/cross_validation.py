"""Cross-validation: leaving out one row at a time, or a group of rows.

Leaving data out changes the posterior of θ: π(θ | the rest) ∝ π(θ | y) / p(left out | θ, the rest). For one row that
gives 1/CPOᵢ = Σₖ wₖ/CPOᵢₖ over the integration points k (Held, Schrödle and Rue, 2010).

For a group (Liu and Rue, 2022), the joint density is taken as the mass of its sites times each row's excess: the ratio
of its likelihood's mass to its site's, under its own cavity. That is exact for Gaussian data, and is the CPO for a
group of one.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pyinla.arrays import Booleans, Column, Floats, Integers
from pyinla.errors import InputError, UnsupportedError, described, some, warn
from pyinla.families.survival import EXACT, WINDOW
from pyinla.inputs.options import as_count, as_flag
from pyinla.numerics.arithmetic import quiet_arithmetic
from pyinla.numerics.quadrature import log_sum_exp
from pyinla.results.checks.blocks import blocks_of
from pyinla.results.checks.cavity import Cavity, all_sites, tilt
from pyinla.results.checks.groups import Groups, automatic_groups, given_groups, group_cavities
from pyinla.results.checks.refits import refitted
from pyinla.results.solution import Solution, Solved, solution_of

#: The share of the posterior that may lie on design points where a row's cavity is improper.
_MOST_LOST = 0.01
#: How much of the way from the design's centre to its edge the mean of θ may move.
_MOST_MOVED = 0.5
#: The share of rows that may fail before the score is in doubt. Sound fits have an influential row or two.
_MOST_FAILED = 0.02
#: The most rows in an automatic group, by default.
_SIZE_MAX = 32


@dataclass(frozen=True, eq=False)
class Cpo:
    """How well each response is predicted from all the others. Arrays over rows are NaN where there is no response.

    Attributes
    ----------
    log_score : float
        Minus the mean of `log_cpo`. Lower is better.
    cpo, log_cpo : ndarray
        The predictive density of each response, and its logarithm, which does not underflow.
    pit : ndarray
        The predictive probability of a response at most as large. It is NaN for a censored time.
    failure : ndarray
        1 where the values are not to be trusted, and otherwise 0.
    family_log_cpo : ndarray
        The sum of `log_cpo` for each likelihood.

    Examples
    --------
    >>> from pyinla import datasets, inla
    >>> cpo = inla("y ~ s1 + s2", data=datasets.load("spdetoy")).cpo
    >>> cpo.pit.shape, int(cpo.failure.sum())
    ((200,), 0)
    """

    log_score: float
    family_log_cpo: Floats = field(repr=False)
    cpo: Floats = field(repr=False)
    log_cpo: Floats = field(repr=False)
    pit: Floats = field(repr=False)
    failure: Floats = field(repr=False)


def leave_one_out(solution: Solution) -> Cpo:
    """What ``fit.cpo`` holds."""
    warn_of_integration_points(solution)
    with quiet_arithmetic():
        tilts = [tilt(sites, sites.cavity(), pit=True) for sites in all_sites(solution)]
        log_densities, pits = np.array([each.log_density for each in tilts]), np.array([each.pit for each in tilts])
        without = reweight(solution, log_densities)
        log_cpo, pit = without.log_average(log_densities), np.clip(without.average(pits), 0, 1)
        columns = [on_all_rows(solution, each) for each in (np.exp(log_cpo), log_cpo, pit, without.failed)]
    for part in solution.model.lgm.likelihoods:
        if part.family.survival:
            censored = ~np.isin(part.data.y[:, 1], (EXACT, WINDOW))
            columns[2][solution.model.observed[part.rows][censored]] = np.nan
    warn_of_unpredictable(solution, np.isnan(log_cpo))
    return Cpo(*scores(solution, log_cpo), *columns)


def unweighted_pit(solution: Solution) -> tuple[Floats, Floats]:
    """The PIT of each observed row, and its density with no weight. A censored row has the PIT of its first time."""
    with quiet_arithmetic():
        weighted = [tilt(sites, sites.cavity()).log_density for sites in all_sites(solution)]
        tilts = [tilt(sites, sites.cavity(), pit=True, weighted=False) for sites in all_sites(solution)]
        without = reweight(solution, np.array(weighted))
        density = np.exp(without.log_average(np.array([each.log_density for each in tilts])))
        return without.average(np.array([each.pit for each in tilts])), density


@dataclass(frozen=True, eq=False)
class GroupCv:
    """How well each response is predicted without its group. Arrays over rows are NaN where nothing was left out.

    Attributes
    ----------
    log_score : float
        Minus the mean of `log_cv`. Lower is better.
    cv, log_cv : ndarray
        The predictive density of each response, and its logarithm.
    mean, sd : ndarray
        The moments of each row's linear predictor, given the data outside its group.
    failure : ndarray
        1 where the values are not to be trusted, and otherwise 0.
    groups : list of ndarray
        For each row, the positions from 0 of the rows that were left out with it, its own among them.
    family_log_cv : ndarray
        The sum of `log_cv` for each likelihood.

    Examples
    --------
    >>> from pyinla import inla
    >>> fit = inla("y ~ 1", data={"y": [0.1, 0.9, 2.1, 2.9, 1.2, 1.8]})
    >>> fit.group_cv(groups=list("aabbcc")).groups[2].tolist()
    [2, 3]
    """

    log_score: float
    family_log_cv: Floats = field(repr=False)
    groups: list[Integers] = field(repr=False)
    cv: Floats = field(repr=False)
    log_cv: Floats = field(repr=False)
    mean: Floats = field(repr=False)
    sd: Floats = field(repr=False)
    failure: Floats = field(repr=False)


def group_cv(
    result: Solved,
    num_level_sets: int = -1,
    groups: Column | None = None,
    size_max: int = _SIZE_MAX,
    *,
    group_cv: GroupCv | None = None,
    strategy: str = "posterior",
    blocks: int | None = None,
    by: Column | Sequence[str] | None = None,
    refit: bool | None = None,
) -> GroupCv:
    """Predict each response from the data outside its group, as R-INLA's ``inla.group.cv``.

    Parameters
    ----------
    result : Fit
    num_level_sets : int, default -1
        A row's group holds the rows with this many of the highest distinct posterior correlations with its predictor,
        1 included. −1 leaves out each row alone.
    groups : str, array_like or list of lists, optional
        Groups in place of the automatic ones: a column that the formula read, a label for each row, lists of
        positions that do not overlap, or one list for each row. Positions count from 0.
    size_max : int, default 32
        An automatic group takes no further level set that would make it larger than this.
    group_cv : GroupCv, optional
        An earlier result, whose groups are used again so that two models can be compared.
    strategy : {"posterior"}
        Which correlations make the automatic groups. R-INLA's "prior" is not implemented.
    blocks : int, optional
        Cut the rows into this many compact blocks of about equal size, and leave out each in turn.
    by : str, list of str or array_like, optional
        What the blocks are cut by: times or coordinates, as columns that the formula read or as values for each row.
        By default, the locations of the model's field.
    refit : bool, optional
        Whether to fit again without each group, which large groups need. By default only `blocks` are refitted.

    Returns
    -------
    GroupCv

    Examples
    --------
    >>> from pyinla import datasets, group_cv, inla
    >>> graph = datasets.load("oral_graph")
    >>> fit = inla('Y ~ f(region, model="besag", graph=graph)', "poisson", datasets.load("oral"), E="E")
    >>> group_cv(fit, num_level_sets=3).log_score > group_cv(fit).log_score
    True
    """
    if not isinstance(result, Solved):
        raise InputError(f"group_cv takes a fit from inla(), not {described(result)}.")
    if strategy != "posterior":
        raise UnsupportedError(f"The strategy {strategy!r} of group_cv is not implemented. Give groups= instead.")
    solution = solution_of(result).approximate
    warn_of_integration_points(solution)
    groups = groups if group_cv is None else group_cv.groups
    refit = blocks is not None if refit is None else as_flag(refit, "refit")
    with quiet_arithmetic():
        chosen = chosen_groups(solution, num_level_sets, groups, blocks, by, size_max)
        log_cv, mean, sd, failed = (refitted if refit else _divided_out)(solution, chosen)
        taken = chosen.of_row >= 0
        columns = np.exp(log_cv), log_cv, mean, sd, np.where(taken, failed, np.nan)
    warn_of_unpredictable(solution, taken & np.isnan(log_cv))
    if not refit:
        _warn_of_failures(solution, taken & failed & ~np.isnan(log_cv), int(taken.sum()))
    spread = (on_all_rows(solution, column) for column in columns)
    return GroupCv(*scores(solution, log_cv), _positions(solution, chosen), *spread)


def _divided_out(solution: Solution, groups: Groups) -> tuple[Floats, Floats, Floats, Booleans]:
    """Each observed row's log density, its predictor's mean and sd, and whether it failed, with no refit."""
    means, variances, log_masses = cavities = group_cavities(solution, groups)
    log_densities, excess = np.empty((2, *means.shape))
    for k, sites in enumerate(all_sites(solution)):
        log_densities[k] = tilt(sites, Cavity(*cavities[:, k])).log_density
        excess[k] = tilt(sites, alone := sites.cavity()).log_density - alone.log_mass
    of_groups = np.array([excess[:, rows].sum(axis=1) for rows in groups.members])
    without = reweight(solution, log_masses + of_groups[groups.of_row].T)
    mean = without.average(means)
    sd = np.sqrt(without.average(variances + (means - mean) ** 2))
    return without.log_average(log_densities), mean, sd, without.failed


def _warn_of_failures(solution: Solution, failed: Booleans, scored: int) -> None:
    if failed.sum() > _MOST_FAILED * scored:
        labels = solution.model.labels[solution.model.observed[failed]]
        warn(
            f"group_cv is not reliable for {failed.sum()} of {scored} rows ({some(labels)}), which its failure marks:"
            " without their groups, the hyperparameters move beyond the points that the fit integrated over. Leave"
            " out smaller groups, or pass refit=True."
        )


def chosen_groups(
    solution: Solution, num_level_sets: int, groups: Any, blocks: Any, by: Any, size_max: int = _SIZE_MAX
) -> Groups:
    """The groups that these arguments of `group_cv` ask for."""
    if blocks is not None and groups is not None:
        raise InputError("blocks makes the groups itself. Give either blocks or groups.")
    if blocks is None and by is not None:
        raise InputError("by says how to cut the blocks. Give their number too, as blocks=10.")
    if blocks is not None:
        return blocks_of(solution, blocks, by)
    count, size_max = as_count(num_level_sets, "num_level_sets", least=-1), as_count(size_max, "size_max")
    if groups is not None:
        return given_groups(solution, groups)
    if count == 0:
        raise InputError("num_level_sets cannot be 0. Use 1 or more, or -1 to leave out each row alone.")
    if count < 0:
        return Groups.labelled(np.arange(len(solution.model.observed)))
    return automatic_groups(solution, count, size_max)


def _positions(solution: Solution, groups: Groups) -> list[Integers]:
    observed = solution.model.observed
    distinct = [*(np.sort(observed[rows]) for rows in groups.members), observed[:0]]
    numbers = np.full(len(solution.model.offset), -1)
    numbers[observed] = groups.of_row
    return [distinct[number] for number in numbers]


@dataclass(frozen=True, eq=False)
class Reweighted:
    """A column of log weights of the design points for each observed row, and the rows not to be trusted."""

    log_weights: Floats
    failed: Booleans

    def average(self, values: Floats) -> Floats:
        return np.where(self.log_weights == -np.inf, 0, np.exp(self.log_weights) * values).sum(axis=0)

    def log_average(self, logs: Floats) -> Floats:
        return log_sum_exp(np.where(self.log_weights == -np.inf, -np.inf, self.log_weights + logs))


def reweight(solution: Solution, log_left_out: Floats) -> Reweighted:
    """`log_left_out` has a row for each design point. Where it is not finite, that point is passed over."""
    weights, lost = solution.posterior.weights, ~np.isfinite(log_left_out)
    logs = np.where(lost, -np.inf, np.log(weights)[:, None] - log_left_out)
    logs -= log_sum_exp(logs)
    return Reweighted(logs, (weights @ lost > _MOST_LOST) | _on_edge(solution, np.exp(logs)))


def _on_edge(solution: Solution, new_weights: Floats) -> Booleans:
    weights, thetas = solution.posterior.weights, solution.posterior.thetas[:, solution.model.lgm.free]
    if len(weights) == 1:
        return np.zeros(new_weights.shape[1], bool)
    centred = thetas - weights @ thetas
    # Inner products of the points, in the metric of their own covariance.
    products = centred @ np.linalg.pinv(centred.T * weights @ centred, hermitian=True) @ centred.T
    along = products @ new_weights
    moved = (new_weights * along).sum(axis=0)
    return (moved > _MOST_MOVED * along.max(axis=0)) & (moved > 0.01)


def on_all_rows(solution: Solution, values: Floats | Booleans) -> Floats:
    """Values of the observed rows in their places among all rows, with NaN between."""
    spread = np.full(len(solution.model.offset), np.nan)
    spread[solution.model.observed] = values
    return spread


def scores(solution: Solution, log_densities: Floats) -> tuple[float, Floats]:
    """Minus the mean of the log densities that are known, and their sum for each likelihood."""
    known = log_densities[~np.isnan(log_densities)]
    sums = np.array([np.nansum(log_densities[part.rows]) for part in solution.model.lgm.likelihoods])
    return -float(known.mean()) if len(known) else np.nan, sums


def warn_of_integration_points(solution: Solution) -> None:
    if any(frame.integrates for frame in solution.model.frames):
        warn(
            "A point process has no observations to leave out or score: its rows are events and integration points, so"
            " CPO, PIT, group_cv, DIC and WAIC mean nothing for them. Compare fit.mlik, or use lattice_counts."
        )


def warn_of_unpredictable(solution: Solution, rows: Booleans) -> None:
    if rows.any():
        labels = solution.model.labels[solution.model.observed[rows]]
        warn(
            f"The remaining data say nothing of rows {some(labels)}, so they have no predictive density and the score"
            " leaves them out. Give a proper prior to the effect that only they inform, or leave out less at a time."
        )
