"""The model of Besag, York and Mollié, by its total variance and the share of that which is smooth.

See Riebler, Sørbye, Simpson and Rue (2016).
"""

import hashlib
from functools import partial
from weakref import WeakValueDictionary

import numpy as np
from scipy.special import expit

from pyinla.arrays import Floats
from pyinla.errors import UnsupportedError
from pyinla.latent.base import LatentModel, held
from pyinla.latent.combination import Scaled
from pyinla.latent.models.besag import Besag, term_graph
from pyinla.latent.models.bym import Convolution
from pyinla.latent.spectrum import Spectrum
from pyinla.latent.term import Term
from pyinla.priors import PROBABILITY, Hyperparameter, configure, log_precision, make_prior
from pyinla.priors.pc import Divergence, ExactDivergence, InterpolatedDivergence, PCMixing

#: Those that a model still uses, by a digest of its structure matrix. Each takes 65 factorisations, which saving a fit
#: or fitting the same map again need not repeat.
_divergences = WeakValueDictionary[bytes, InterpolatedDivergence]()


class StandardisedConvolution(Convolution):
    """The totals (√(1 − φ)·v + √φ·u)/√τ, and then u, whose precision is the structure of `smooth`."""

    def coefficients(self, theta: Floats) -> Floats:
        precision, odds = np.exp(theta)
        return np.array([precision * (1 + odds), -np.sqrt(precision * odds * (1 + odds)), odds, 1.0])

    def varying_log_determinant(self, theta: Floats) -> float:
        return float(self.indexed * (theta[0] + np.logaddexp(0, theta[1])))

    def log_determinant_gradient(self, theta: Floats) -> Floats:
        return self.indexed * np.array([1.0, expit(theta[1])])

    def start(self, sd: float) -> Floats:
        return np.array([super().start(sd)[0], 0.0])


class BYM2(StandardisedConvolution):
    """Effects (√(1 − φ)·v + √φ·u)/√τ on the areas of a graph: v is N(0, I), and u a scaled "besag" of precision 1.

    The summary lists these n effects and then the n entries of u. In each connected component, u is scaled and
    sums to zero. On an island it is N(0, 1).

    Options
        graph                Anything that read_graph takes: a file, a matrix, polygons. Required.
        scale.model, constr  Always TRUE.
        adjust.for.con.comp  Must be TRUE, the default, if the graph has several components of two or more areas.

    Hyperparameters
        prec                 The marginal precision τ; θ = log τ.
        phi                  The share φ of the variance that is spatial; θ = logit φ. Its prior "pc", with
                             param=c(u, α), shrinks towards φ = 0, with P(φ < u) about α.
    """

    names = ("bym2",)
    options = (*Besag.options, "constr", "hyper")

    def __init__(self, smooth: Besag, hyper: object = None, where: str = "bym2") -> None:
        # The flat directions of Q turn with θ, so `null_space` holds none, and the constraints must remove them all.
        if held(smooth, "null_space").shape[1] > held(smooth, "sum_to_zero").shape[0]:
            raise UnsupportedError("The model 'bym2' constrains each component. Drop adjust.for.con.comp=FALSE.")
        super().__init__(smooth, constrained=True)
        self.hyperparameters = mixing_hyperparameters(smooth, -3.0, hyper, where)

    @classmethod
    def build(cls, term: Term) -> LatentModel:
        for option in ("scale_model", "constr"):
            if not term.flag(option, True):
                raise UnsupportedError(
                    "The model 'bym2' is always scaled and constrained, or φ would not be a share of the variance. "
                    f"Drop {option.replace('_', '.')}=FALSE, or use model='bym'."
                )
        smooth = Besag(term_graph(term), True, term.flag("adjust_for_con_comp", True))
        return cls(smooth, term.options.get("hyper"), f"f({term.name})")


def mixing_hyperparameters(smooth: Scaled, logit_phi: float, hyper: object, where: str) -> tuple[Hyperparameter, ...]:
    """τ and φ with the user's ``hyper=``. The prior "pc" of φ depends on the scaled model `smooth`."""
    pc = partial(PCMixing, _divergence(Spectrum(smooth.precision(np.zeros(1)), held(smooth, "null_space"))))
    phi = Hyperparameter(
        "phi",
        "Phi for {}",
        pc(0.5, 0.5),
        PROBABILITY,
        logit_phi,
        internal_label="Logit phi for {}",
        aliases=("logit phi",),
    )
    defaults = (log_precision(prior=make_prior("pc.prec", (1, 0.01))), phi)
    return configure(defaults, hyper, where, own_priors={"pc": pc})


def _divergence(spectrum: Spectrum) -> Divergence:
    if spectrum.dense:
        return ExactDivergence(np.append(1 / spectrum.eigenvalues, np.zeros(spectrum.null_space.shape[1])))
    key = hashlib.sha256(np.array([spectrum.rows, spectrum.cols, spectrum.values]).tobytes()).digest()
    if (found := _divergences.get(key)) is None:
        trace = float(spectrum.restricted.variances(spectrum.values).sum())
        found = _divergences[key] = InterpolatedDivergence(spectrum.n, trace, spectrum.restricted_log_determinant)
    return found
