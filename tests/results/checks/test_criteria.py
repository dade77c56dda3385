"""DIC and WAIC where a normal marginal reaches beyond what a row's likelihood allows."""

import numpy as np
import pytest
from scipy import stats

from pyinla import inla

pytestmark = pytest.mark.filterwarnings("ignore:The mean of the fitted value", "ignore:The correction of the means")


@pytest.mark.parametrize("weight", [1.0, 2.0])
def test_zeros_with_wide_effects_of_their_own_match_quadrature(weight):
    y = np.array([np.nan, 0, 0, 0, 30, 0, 55])
    formula = "y ~ 0 + f(g, hyper=list(prec=list(initial=-4, fixed=TRUE)))"
    fit = inla(formula, "poisson", {"y": y, "g": np.arange(7)}, weights=np.full(7, weight))
    eta = np.linspace(-60, 6, 20_001)[:, None]
    logs = weight * stats.poisson.logpmf(y[1:], np.exp(eta))
    masses = np.exp(logs) * stats.norm.pdf(eta, scale=np.exp(2))
    masses /= masses.sum(axis=0)
    mean = (masses * logs).sum(axis=0)
    variance = (masses * (logs - mean) ** 2).sum(axis=0)
    waic = 2 * (variance - np.log((masses * np.exp(logs)).sum(axis=0)))
    at_mean = weight * stats.poisson.logpmf(y[1:], np.exp((masses * eta).sum(axis=0)))
    np.testing.assert_allclose(fit.waic.local_waic[1:], waic, rtol=0.01)
    np.testing.assert_allclose(fit.dic.local_dic[1:], 2 * at_mean - 4 * mean, rtol=0.01)


def test_gaussian_rows_with_weights_and_scales_match_quadrature():
    y, weights, scale = np.array([0.3, -2.0, 5.0, 1.0]), np.array([1.0, 3.0, 0.5, 2.0]), np.array([1.0, 0.2, 4.0, 9.0])
    fixed = {"hyper": {"prec": {"initial": 0, "fixed": True}}}
    formula = "y ~ 0 + f(g, hyper=list(prec=list(initial=0, fixed=TRUE)))"
    fit = inla(formula, data={"y": y, "g": np.arange(4)}, weights=weights, scale=scale, control_family=fixed)
    eta = np.linspace(-12, 12, 4001)[:, None]
    logs = weights * stats.norm.logpdf(y, eta, scale**-0.5)
    masses = np.exp(logs) * stats.norm.pdf(eta)
    masses /= masses.sum(axis=0)
    variance = (masses * (logs - (masses * logs).sum(axis=0)) ** 2).sum(axis=0)
    np.testing.assert_allclose(fit.waic.local_p_eff, variance, rtol=1e-9)
    waic = 2 * (variance - np.log((masses * np.exp(logs)).sum(axis=0)))
    np.testing.assert_allclose(fit.waic.local_waic, waic, rtol=1e-9)


def test_zeros_at_the_far_end_of_a_smooth_do_not_decide_the_criteria():
    rng = np.random.default_rng(0)
    x = np.append(rng.uniform(0, 1, 100), [1.5, 2, 2.5])
    fit = inla("y ~ s(x, k=8)", "poisson", {"x": x, "y": rng.poisson(np.exp(2 - 16 * (x - 0.3) ** 2))})
    assert fit.summary_linear_predictor["sd"].iloc[-1] > 8
    left_out = -2 * fit.cpo.log_cpo.sum()
    assert fit.waic.waic == pytest.approx(left_out, abs=2)
    assert fit.dic.dic == pytest.approx(left_out, abs=2)
