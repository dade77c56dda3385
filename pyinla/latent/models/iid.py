"""Independent effects."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from pyinla.arrays import Floats
from pyinla.inputs.labels import find_labels
from pyinla.latent.base import LatentModel
from pyinla.latent.combination import Scaled
from pyinla.latent.sequence import check_length, node_labels
from pyinla.latent.term import Term, node_scales


class IID(Scaled):
    """Independent effects, one for each label: xᵢ ~ N(0, 1/(sᵢτ)).

    Options
        values  The labels. By default, the distinct values of the index.
        scale   The known factors sᵢ of the precision: one for each node, in the order of the labels, or else one
                for each row of the data. Default 1, which is also what a new label gets in a prediction.

    Hyperparameters
        prec    The precision τ; θ = log τ.
    """

    names = ("iid",)
    options = ("scale",)
    extends = "exchangeable"

    def __init__(self, labels: Any, scales: Floats | None = None) -> None:
        check_length(labels, 1, "The model 'iid'")
        self.labels, n = np.asarray(labels), len(labels)
        self.scales = np.ones(n) if scales is None else scales
        super().__init__(sp.csr_array((self.scales, np.arange(n), np.arange(n + 1)), shape=(n, n)))
        self.rank = n
        self.structure_log_determinant = float(np.log(self.scales).sum())
        self.unit_variance = float(np.exp(-self.structure_log_determinant / n))

    @classmethod
    def build(cls, term: Term) -> LatentModel:
        labels = node_labels(term)
        return cls(labels, node_scales(term, labels) if "scale" in term.options else None)

    def over(self, labels: Any) -> LatentModel:
        old = find_labels(labels, self.labels)
        return IID(labels, np.where(old >= 0, self.scales[old.clip(0)], 1.0))
