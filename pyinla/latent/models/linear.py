"""Fixed effects: independent normals, flat where the precision is zero."""

import numpy as np

from pyinla.arrays import Floats
from pyinla.inputs.options import as_number
from pyinla.latent.base import LatentModel
from pyinla.latent.term import Term
from pyinla.linalg.subspaces import indicators


class FixedEffects(LatentModel):
    """A fixed effect with a normal prior of its own. The index is the covariate.

    Its row is in summary_fixed.

    Options
        mean.linear  The prior's mean. Default 0.
        prec.linear  The prior's precision. Default 0.001.
    """

    names = ("linear",)
    options = ("mean_linear", "prec_linear")
    fixed_effect = True

    def __init__(self, names: list[str], means: Floats, precisions: Floats) -> None:
        self.n, self.labels, self.means, self.precisions = len(names), names, means, precisions
        self.pattern = np.arange(self.n), np.arange(self.n)
        flat = np.flatnonzero(precisions == 0)
        self.null_space = self.free_directions = indicators(np.arange(self.n), flat).T

    @classmethod
    def build(cls, term: Term) -> "FixedEffects":
        mean = term.number("mean_linear", 0.0)
        precision = as_number(term.options.get("prec_linear", 0.001), "prec.linear", least=0)
        return cls([term.name], np.array([mean]), np.array([precision]))

    def values(self, theta: Floats) -> Floats:
        return self.precisions

    def mean(self, theta: Floats) -> Floats | None:
        return self.means if np.count_nonzero(self.means) else None

    def log_determinant(self, theta: Floats) -> float:
        return float(np.log(self.precisions[self.precisions > 0]).sum())
