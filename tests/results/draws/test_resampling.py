"""The fields at the values of θ that draws use, most of which are interpolated, against the inner step at each."""

from dataclasses import replace

import numpy as np
import pytest

from pyinla import inla
from pyinla.engine import resampling
from pyinla.errors import ConvergenceError
from pyinla.results.solution import solution_of

pytestmark = pytest.mark.filterwarnings("ignore::pyinla.errors.InlaWarning")
VALUES = 96


def solved(family, formula="y ~ x + f(g, model='iid', constr=TRUE)", **control):
    rng = np.random.default_rng(0)
    x, g = rng.normal(size=400), np.arange(400) % 50
    eta = 0.5 * x + rng.normal(0, 1, 50)[g]
    y = {"gaussian": rng.normal(eta), "poisson": rng.poisson(np.exp(eta)), "binomial": rng.logistic(eta) > 0}[family]
    return solution_of(inla(formula, family, {"x": x, "g": g + 1, "y": y}, control_inla=control))


def resampled(solution, monkeypatch, fails=lambda theta: False):
    """The solution over many values of θ, and how many of them took an inner step."""
    approximate, thetas = resampling.approximate, []

    def counted(at, *starts, **options):
        thetas.append(at.theta)
        if fails(at.theta):
            raise ConvergenceError("No mode")
        return approximate(at, *starts, **options)

    with monkeypatch.context() as patch:
        patch.setattr(resampling, "approximate", counted)
        return solution.resampled(10 * VALUES), len(thetas)


@pytest.mark.parametrize(
    ("family", "formula", "strategy"),
    [
        ("gaussian", "y ~ x + f(g, model='iid', constr=TRUE)", None),
        ("poisson", "y ~ x + f(g, model='rw1')", None),
        ("binomial", "y ~ x + (1 | g)", "clusters"),
        ("binomial", "y ~ x + (1 | g)", "ep"),
    ],
)
def test_interpolated_fields_are_those_of_the_inner_step(family, formula, strategy, monkeypatch):
    control = {"clusters": {}, "ep": {"strategy": "ep"}, None: {"strategy": "gaussian"}}[strategy]
    quick, steps = resampled(solved(family, formula, **control), monkeypatch)
    monkeypatch.setattr(resampling, "_MOST_ERROR", 0)
    slow, all_steps = resampled(solved(family, formula, **control), monkeypatch)
    assert quick.posterior.strategy == strategy
    assert steps <= all_steps / 2 == VALUES / 2
    np.testing.assert_array_equal(quick.posterior.thetas, slow.posterior.thetas)
    C, e = quick.model.lgm.constraints
    for k, mean in enumerate(quick.posterior.means):
        sds, exact_sds = (np.sqrt(each.approximation(k).factor.variances) for each in (quick, slow))
        assert (np.abs(mean - slow.posterior.means[k]) < 0.01 * exact_sds).all()
        np.testing.assert_allclose(sds, exact_sds, rtol=0.005)
        np.testing.assert_allclose(C @ mean, e, atol=1e-9)


def test_a_field_with_a_jump_is_not_interpolated(monkeypatch):
    solution, mean_of = solved("poisson", strategy="gaussian"), resampling.mean_of
    centre = solution.posterior.thetas[0, 0]
    monkeypatch.setattr(resampling, "mean_of", lambda fit, correct: mean_of(fit, correct) + (fit.at.theta[0] > centre))
    assert resampled(solution, monkeypatch)[1] == VALUES


def test_values_where_the_inner_step_fails_are_left_out_and_not_interpolated(monkeypatch):
    solution = solved("poisson", strategy="gaussian")
    limit = solution.posterior.thetas[0, 0] + solution.posterior.hessian[0, 0] ** -0.5
    other, steps = resampled(solution, monkeypatch, lambda theta: theta[0] > limit)
    assert steps == VALUES
    assert other.posterior.thetas.max() <= limit
    assert VALUES / 2 < len(other.posterior.means) == len(other.posterior.thetas) < VALUES


def test_a_fit_from_the_first_release_has_sites_but_no_strategy():
    solution = solved("binomial", strategy="ep")
    released = replace(solution, posterior=replace(solution.posterior, strategy=None))
    other = released.resampled(100)
    assert other.posterior.site_precisions is None
    assert (np.abs(other.posterior.means.mean(axis=0)[-2:] - solution.fixed.mean) < 0.1 * solution.fixed.sd).all()
