"""Separation: a combination of effects along which the likelihood rises for ever (Albert and Anderson, 1984)."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import expit

from pyinla.arrays import Booleans, Floats, Integers, Matrix
from pyinla.linalg import LeastSquares
from pyinla.model.latent_gaussian import LatentGaussianModel

#: Newton's method gains about 1 a step on separated rows. After so many, their weights near rounding error.
_MOST_STEPS = 18
#: Below 1 a step proves that the maximum is finite. The gap allows for rounding.
_FINITE = 0.9
#: As shares of a step's largest change of a row: what counts as no change, and as no part in it.
_NO_CHANGE, _NO_PART = 1e-7, 1e-3


def open_sides(model: LatentGaussianModel) -> tuple[Booleans, Booleans]:
    """The observed rows whose predictor may fall for ever at no cost, and those whose predictor may rise."""
    below, above = np.zeros((2, len(model.offset)), dtype=bool)
    for part in model.likelihoods:
        below[part.rows], above[part.rows] = part.family.open_sides(model.start[part.theta], part.data)
        if part.weights is not None:
            below[part.rows] |= part.weights == 0
            above[part.rows] |= part.weights == 0
    return below, above


def signed_rows(model: LatentGaussianModel) -> tuple[Integers, Floats, Matrix]:
    """The rows that limit the predictor, the way that each may go at no cost (−1, 0 or 1), and their cut points.

    A row of an ordered class comes twice: η may rise above the cut point below it, and fall below the one above it.
    The matrix has a column for each cut point, with −1 in the rows that are measured from it.
    """
    below, above = open_sides(model)
    is_plain = ~(below & above)
    rows, signs, cuts = [], [], []
    for part in model.likelihoods:
        own = np.arange(part.rows.start, part.rows.stop)
        counts = is_plain[own]
        if not part.family.ordinal or len(levels := np.unique(part.data.y[counts])) < 2:
            rows.append(own[counts])
            signs.append(above[rows[-1]].astype(float) - below[rows[-1]])
            cuts.append(np.zeros((len(rows[-1]), 0)))
            continue
        classes = levels.searchsorted(part.data.y[counts])
        has_lower, has_upper = classes > 0, classes < len(levels) - 1
        rows.append(np.append(own[counts][has_lower], own[counts][has_upper]))
        signs.append(np.repeat([1.0, -1.0], [has_lower.sum(), has_upper.sum()]))
        cuts.append(-sp.eye_array(len(levels) - 1, format="csr")[np.append(classes[has_lower] - 1, classes[has_upper])])
    matrix = cuts[0] if len(cuts) == 1 else sp.block_diag([sp.csr_array(each) for each in cuts], format="csr")
    return np.concatenate(rows), np.concatenate(signs), matrix


def separating_columns(design: Any, signs: Floats) -> Booleans:
    """The columns of a combination that moves some rows, and each only in the direction of its sign (−1, 0 or 1).

    It exists just if Σ log(1 + exp(−sη)) over the rows with a sign s, plus Σ η²/2 over the others, has no minimum.
    Let p = expit(−sη). A Newton step Δ gives weights w = p(1 − (1 − p)sΔ) under which the signed rows sum to a
    combination of the others. If all are positive there is no separation, by Stiemke's lemma. Sound data show that
    within a few steps.
    """
    problem = LeastSquares(design)
    X, is_open, eta = problem.X, signs != 0, np.zeros(len(signs))
    for _ in range(_MOST_STEPS):
        p = expit(-signs * eta)
        step = problem.solver(np.where(is_open, p * (1 - p), 1.0))(X.T @ np.where(is_open, signs * p, -eta))
        change = X @ step
        gain = signs * change
        if not ((1 - p) * gain).max() > _FINITE:
            return np.zeros(problem.size, dtype=bool)
        if np.where(is_open, -gain, np.abs(change)).max() < _NO_CHANGE * gain.max():
            break
        eta += change
    reach = np.abs(step) * (np.abs(X).max(axis=0) if isinstance(X, np.ndarray) else abs(X).max(axis=0).toarray())
    return np.ravel(reach > _NO_PART * reach.max())
