"""Checks, before any fitting, that the data decide the answer: collinearity, separation and shared columns."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse as sp

from pyinla.arrays import Booleans, Floats, Integers
from pyinla.errors import InputError, some, warn
from pyinla.formula.design import INTERCEPT
from pyinla.latent.base import LatentModel, held
from pyinla.linalg import LeastSquares, compact
from pyinla.linalg.subspaces import dense
from pyinla.model.controls import FixedPriors
from pyinla.model.frame import Frame
from pyinla.model.latent_gaussian import LatentBlock, LatentGaussianModel, LikelihoodBlock
from pyinla.model.pins import pins_across, redundant_columns, vanishing_combinations
from pyinla.model.projector import Projector
from pyinla.model.separation import separating_columns, signed_rows
from pyinla.priors import make_prior

_USUAL = make_prior("loggamma", (1, 5e-5))
#: A basis with more entries than this is held sparse, without those that are only rounding error.
_MOST_DENSE_ENTRIES, _ROUNDING = 50_000, 1e-15
#: If no more terms than this separate the response together, each is also tried alone.
_MOST_TRIED = 10
#: A sum below this share of its terms' sizes is zero.
_NO_CHANGE = 1e-6
#: Beside an intercept, rounding shows in the sd of a slope whose column lies this many of its own sds from zero.
_FAR_FROM_ZERO = 3e5


@dataclass(frozen=True, eq=False)
class _Columns:
    """The fixed effects and the directions that intrinsic terms leave free, on the observed rows."""

    matrix: Any
    names: np.ndarray
    precisions: Floats
    #: The number of each column's block.
    owners: Integers

    def take(self, chosen: Booleans) -> "_Columns":
        if chosen.all():
            return self
        matrix = self.matrix[:, np.flatnonzero(chosen)]
        return _Columns(matrix, self.names[chosen], self.precisions[chosen], self.owners[chosen])


def identified(
    model: LatentGaussianModel,
    predictor: Projector,
    frames: Sequence[Frame],
    interactions: Collection[str],
    wide: Collection[str] = (),
) -> tuple[LatentGaussianModel, frozenset[str]]:
    """The model with any pins that it needs, and the names that only a prior determines, which are warned of.

    A model whose predictor has no posterior is refused. `predictor` has every row, observed or not, and `frames` the
    frame of each likelihood. Only the blocks named in `interactions` take pins, since ``constr`` serves the others.
    The fixed effects in `wide` have vague priors, whatever their precisions.
    """
    columns = _columns_of(model, model.projector)
    if not len(model.offset):
        if len(flat := columns.names[columns.precisions == 0]):
            raise InputError(
                f"The response is missing in every row, and the prior of {some(flat)} is flat. Check the data; to look"
                " at the prior, make it proper, as with control_fixed={'prec_intercept': 1}."
            )
        return model, frozenset()
    found = _collinear(columns)
    if found and _collinear(columns.take(columns.precisions == 0)):
        model, columns = _pinned(model, predictor, columns, interactions)
        found = _collinear(columns)
    if found:
        _warn_of_confounding(found)
    _check_origins(columns, found)
    is_vague = (columns.precisions <= FixedPriors.prec) | np.array([name in wide for name in columns.names], bool)
    found += _check_separation(model, frames, columns.take(is_vague))
    for likelihood, frame in zip(model.likelihoods, frames, strict=True):
        if likelihood.family.location:
            found += _check_unit(model, likelihood, frame, columns)
    return model, frozenset(found)


def _columns_of(model: LatentGaussianModel, projector: Projector) -> _Columns:
    bases, names, precisions = zip(*map(_directions, model.blocks), strict=True)
    owners = np.array([number for number, each in enumerate(names) for _ in each], dtype=np.int64)
    if model.n * len(owners) <= _MOST_DENSE_ENTRIES:
        basis = np.zeros((model.n, len(owners)))
        for number, (block, each) in enumerate(zip(model.blocks, bases, strict=True)):
            basis[block.nodes, owners == number] = dense(each)
    else:
        basis = compact(sp.block_diag([each if sp.issparse(each) else _pruned(each) for each in bases], format="csr"))
    matrix = compact(projector.at(model.start) @ basis)
    return _Columns(matrix, np.array([name for each in names for name in each]), np.concatenate(precisions), owners)


def _pruned(basis: Floats) -> sp.csr_array:
    return sp.csr_array(np.where(np.abs(basis) > _ROUNDING * np.abs(basis).max(axis=0), basis, 0))


def _directions(block: LatentBlock) -> tuple[Any, list[str], Floats]:
    """The columns to look among, with a name and a prior precision for each."""
    latent = block.latent
    if latent.fixed_effect:
        identity = np.eye(latent.n) if latent.n**2 <= _MOST_DENSE_ENTRIES else sp.eye_array(latent.n)
        return identity, latent.labels, latent.values(np.zeros(0))
    flat = held(latent, "free_directions")
    return flat, [block.name] * flat.shape[1], np.zeros(flat.shape[1])


def _pinned(
    model: LatentGaussianModel, predictor: Projector, columns: _Columns, interactions: Collection[str]
) -> tuple[LatentGaussianModel, _Columns]:
    """The model with a pin for each flat direction that effects share, and the columns that are then left free."""
    is_flat = columns.precisions == 0
    flat = columns.take(is_flat)
    may_pin = np.isin(flat.names, list(interactions))
    for part in (~may_pin, *(flat.owners == owner for owner in np.unique(flat.owners[may_pin]))):
        if names := _collinear(flat.take(part)):
            raise InputError(f"The data cannot determine {_listed(names)}, and no prior does. {_cure(model, names)}")
    names, combinations = _collinear(flat), vanishing_combinations(flat.matrix)
    every_row = _columns_of(model, predictor).take(is_flat).matrix
    if (np.abs(every_row @ combinations.T) > _NO_CHANGE * (abs(every_row) @ np.abs(combinations.T)).max(axis=0)).any():
        raise InputError(
            f"The data cannot determine {_listed(names)}, and no prior does, so rows with no response cannot be"
            " predicted. Give the terms more data, add diagonal=, or use proper models."
        )
    pins = pins_across(model, combinations[:, may_pin], flat.owners[may_pin])
    pinned = [block.name for block in model.blocks if pins[:, block.nodes].any()]
    warn(
        f"Only the sum of {some(names, 8)} is identified, since they leave the same level or trend free. It is"
        f" taken out of {some(pinned)}, which changes neither the predictor nor the hyperparameters. To choose the"
        " constraints, set constr=TRUE or extraconstr=, or use model='knorr_held' for a space-time interaction."
    )
    kept = np.ones(len(is_flat), dtype=bool)
    kept[np.flatnonzero(is_flat)[redundant_columns(combinations)]] = False
    return replace(model, pins=pins), columns.take(kept)


def _warn_of_confounding(names: list[str]) -> None:
    has_term = any(name.startswith("f(") for name in names)
    warn(
        f"The data cannot determine {_listed(names)}: the columns are collinear or all zero, so the priors alone"
        f" decide. Drop one of them{', or constrain the term with constr=TRUE or extraconstr=' * has_term}."
    )


def _check_origins(columns: _Columns, collinear: list[str]) -> None:
    """Warn of columns whose spread is lost in their sums of squares, as that of times since 1970 can be."""
    X, count = columns.matrix, columns.matrix.shape[0]
    means, squares = X.sum(axis=0) / count, (X * X).sum(axis=0) / count
    is_level = squares - means**2 + columns.precisions / count < squares / _FAR_FROM_ZERO**2
    levels = zip(columns.names[is_level], dense(X[:, np.flatnonzero(is_level)]).T, strict=True)
    far = [name for name, column in levels if name not in collinear and not name.startswith("f(") and np.ptp(column)]
    if far and len(columns.names) > 1:
        warn(
            f"The values of {some(far)} are so far from zero, for their spread, that rounding can spoil the fit or stop"
            " it. Subtract a typical value first."
        )


def _collinear(columns: _Columns) -> list[str]:
    if not len(columns.names):
        return []
    involved = (np.abs(LeastSquares(columns.matrix).null_vectors()) > 1e-5).any(axis=0)
    return list(dict.fromkeys(columns.names[involved].tolist()))


def _cure(model: LatentGaussianModel, names: list[str]) -> str:
    terms = [name for name in names if name.startswith("f(")]
    if not terms:
        return "The columns are collinear or all zero. Drop one, or give it a positive prec in control_fixed."
    if any(_has_intrinsic_groups(block.latent) for block in model.blocks if [block.name] == names):
        return (
            "Its group model gives a prior to the changes between groups only, so each node's own level needs data,"
            " and some nodes have too few, as most of a mesh's do. Use control.group=list(model='ar1'), which comes"
            " near a random walk as its correlation nears 1."
        )
    if len(names) == 1:
        return (
            "The term leaves a level or trend free where it has no data. Give it data in each group, replicate and"
            " component, set constr=TRUE, or add diagonal=."
        )
    return (
        "An intrinsic term leaves its level or trend free, and so does another effect. Set constr=TRUE, drop the"
        " intercept (0 +), or make its prior proper with control_fixed={'prec.intercept': 0.001}."
    )


def _has_intrinsic_groups(latent: LatentModel) -> bool:
    """Neither ``constr`` nor ``diagonal`` makes such a term proper, since they act within each group."""
    if (factors := latent.kronecker_factors()) is None:
        return False
    inner, outer = factors
    return held(outer, "null_space").shape[1] > 0 or _has_intrinsic_groups(inner)


def _listed(names: list[str]) -> str:
    return names[0] if len(names) == 1 else f"{some(names, 8)} separately"


def _check_unit(model: LatentGaussianModel, likelihood: LikelihoodBlock, frame: Frame, columns: _Columns) -> list[str]:
    """The default prior of the noise suits numbers near 1. Compare it with the residuals of least squares."""
    y = likelihood.family.guess(likelihood.data) - model.offset[likelihood.rows]
    if not len(columns.names) or len(y) < len(columns.names) + 2:
        return []
    return check_noise(model, likelihood, frame, LeastSquares(columns.matrix[likelihood.rows]).residuals(y))


def check_noise(model: LatentGaussianModel, likelihood: LikelihoodBlock, frame: Frame, residuals: Floats) -> list[str]:
    """Warn if the `residuals` are too small for the default prior of the noise's precision, and give its name."""
    precisions = [h for h in model.hyperparameters[likelihood.theta] if h.sd_power == -2 and not h.fixed]
    usual = [h.label for h in precisions if _USUAL.same_as(h.prior)]
    squares, n = float(residuals @ residuals), len(residuals)
    # The prior's rate adds to half the sum of squares. Here that moves log τ by more than its sd, √(2/n).
    if not usual or not np.sqrt(2 / n) * squares * likelihood.data.scale.mean() < 2 * _USUAL.param[1]:
        return []
    warn(
        f"The response {frame.outcomes.text} varies so little (sd {np.sqrt(squares / n):.2g}) that the"
        " default prior of its precision overrides the data. Change its unit, or set that prior."
    )
    return usual


def _check_separation(model: LatentGaussianModel, frames: Sequence[Frame], vague: _Columns) -> list[str]:
    """Look for a combination of the columns with `vague` priors along which the likelihood rises for ever."""
    if not len(vague.names):
        return []
    rows, signs, cuts = signed_rows(model)
    if not signs.any():
        return []
    design = vague.matrix[rows]
    if count := cuts.shape[1]:
        # Cut points count as intercepts with a proper prior.
        design = compact(sp.hstack([sp.csr_array(design), cuts], format="csr"))
    vague = _Columns(
        design,
        np.append(vague.names, [INTERCEPT] * count) if count else vague.names,
        np.append(vague.precisions, np.ones(count)),
        np.append(vague.owners, np.full(count, -1)),
    )
    if not (involved := separating_columns(design, signs)).any():
        return []
    term_of = {name: term for f in frames for name, term in zip(f.design.names, f.design.term_of, strict=True)}
    terms = np.array([term_of.get(name, name) for name in vague.names])
    is_intercept = np.char.startswith(terms, INTERCEPT)
    found = list(dict.fromkeys(terms[involved & ~is_intercept].tolist())) or terms[involved].tolist()
    if 1 < len(found) <= _MOST_TRIED:
        alone = {term: design[:, np.flatnonzero(is_intercept | (terms == term))] for term in found}
        found = [term for term in found if separating_columns(alone[term], signs).any()] or found
    touched = np.zeros(len(model.offset), dtype=bool)
    touched[rows[abs(vague.take(involved & np.isin(terms, found)).matrix).sum(axis=1) * signs != 0]] = True
    pairs = zip(model.likelihoods, frames, strict=True)
    responses = dict.fromkeys(frame.outcomes.text for part, frame in pairs if touched[part.rows].any())
    is_flat = not vague.precisions[involved].any()
    warn(
        f"The response {some(responses)} is separated by {some(found)}: it is all zeros, all successes, all censored"
        " or all in higher classes on one side or at one level. The data do not bound that effect, so"
        f" {'under its flat prior the posterior is improper' if is_flat else 'its estimate comes from the prior'}."
        f" {_separation_cure(found)}"
    )
    return vague.names[involved].tolist()


def _separation_cure(terms: list[str]) -> str:
    if all(term.startswith(INTERCEPT) for term in terms):
        return "Check the response, or give a real prior, as in control_fixed={'prec.intercept': 0.16}."
    if any(term.startswith("f(") for term in terms):
        return "Give the level or trend that the term leaves free a prior with diagonal=, or use a proper model."
    return "Merge levels, or give a real prior, as in control_fixed={'prec': 0.16}."


def check_shared_columns(frames: Sequence[Frame]) -> None:
    """A fixed effect that two formulas share must be coded alike in both."""
    for one, other in combinations(frames, 2):
        shared = {
            term for name, term in zip(one.design.names, one.design.term_of, strict=True) if name in other.design.names
        }
        for term in (term for term in one.formula.fixed if term.label in shared):
            for text in (node.text for node in term.variables if node.text in other.design.variables):
                _check_baselines(text, one, other)
                if any(
                    call in text and not _same(state, other.scope.state.get(call))
                    for call, state in one.scope.state.items()
                ):
                    warn(
                        f"{text} has one coefficient for several likelihoods, but each computes it from its own rows."
                        " Compute it once beforehand, or give the columns different names."
                    )


def _check_baselines(text: str, one: Frame, other: Frame) -> None:
    baselines = [baseline_of(text, frame) for frame in (one, other)]
    if None not in baselines and baselines[0] != baselines[1]:
        raise InputError(
            f"The likelihoods share the effects of {text}, but compare them with different first levels:"
            f" {some(map(repr, baselines))}. Put a level that both have first, as in relevel(), or give the columns"
            " different names."
        )


def baseline_of(text: str, frame: Frame) -> str | None:
    """The level that has no column of its own, if there is one."""
    values = frame.design.variables[text]
    if not isinstance(values, pd.Categorical):
        return None
    level = str(values.categories[values.codes[values.codes >= 0].min()])
    return None if any(f"{text}{level}" in name.split(":") for name in frame.design.names) else level


def _same(state: dict[str, Any], other: dict[str, Any] | None) -> bool:
    """Whether two calls have learned the same numbers. A factor's levels are compared by `_check_baselines`."""
    numbers = {key: value for key, value in state.items() if np.asarray(value).dtype.kind == "f" and key != "levels"}
    return other is None or all(np.array_equal(value, other.get(key, ())) for key, value in numbers.items())
