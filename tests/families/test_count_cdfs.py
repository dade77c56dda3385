"""The quick sums behind the distribution functions that `cpo` evaluates at every row."""

import numpy as np
import pytest
from scipy import stats

from pyinla.families import nbinomial, tweedie


def test_the_negative_binomial_sum_is_scipys_cdf():
    rng = np.random.default_rng(0)
    y, size, odds = rng.integers(0, 41, 500).astype(float), np.exp(rng.normal(0, 2, 500)), rng.normal(0, 1, 500) - 1
    log_zero = -size * np.logaddexp(0, odds)
    expected = stats.nbinom.cdf(y, size, 1 / (1 + np.exp(odds)))
    np.testing.assert_allclose(nbinomial._cdf_by_sum(y, size, odds, log_zero), expected, rtol=1e-10)


@pytest.mark.parametrize("shape", [0.01, 0.7, 9.0, 500.0])
def test_the_tweedie_sum_ends_where_the_rest_is_nothing(shape):
    rng = np.random.default_rng(0)
    rate, amount, counts = (
        np.exp(rng.uniform(-6, 4, 200)),
        np.exp(rng.uniform(-6, 5.7, 200)),
        np.arange(1, 200)[:, None],
    )
    expected = np.exp(-rate) + (stats.poisson.pmf(counts, rate) * stats.gamma.cdf(amount, shape * counts)).sum(axis=0)
    np.testing.assert_allclose(tweedie._cdf_from_zero(rate, shape, amount), expected, rtol=1e-11)
