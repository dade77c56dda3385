"""Collinearity, separation and default priors that decide are found at every size and for every family."""

from contextlib import suppress

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.linalg import null_space
from scipy.optimize import linprog
from scipy.special import expit

from pyinla import ConvergenceError, InlaWarning, InputError, inla, inla_many
from pyinla.families import Family
from pyinla.linalg import LeastSquares
from pyinla.model.separation import separating_columns

pytestmark = pytest.mark.filterwarnings("ignore::pyinla.InlaWarning")

N = 300
RNG = np.random.default_rng(1)
DATA = pd.DataFrame({"x": RNG.normal(size=N), "w": RNG.choice(list("abc"), N), "g": np.arange(N) % 20})
DATA["count"], DATA["time"] = RNG.poisson(3, N), RNG.exponential(size=N)
DATA["event"], DATA["grade"] = RNG.binomial(1, 0.6, N), RNG.integers(1, 4, N)
DATA["noise"], DATA["effect"] = RNG.normal(size=N), RNG.normal(size=20)[DATA.g]


def said(*arguments, **options):
    return " ".join(inla(*arguments, **options).warnings)


@pytest.mark.parametrize("size", [20, 150])
@pytest.mark.parametrize("repeats", [0, 1, 15])
def test_the_null_vectors_involve_the_columns_that_dense_algebra_finds(size, repeats):
    rng = np.random.default_rng(size)
    X = sp.random_array((900, size), density=0.04, rng=rng).toarray()
    X[:, -1] = X[:, -2] + 1e-6 * X[:, -1]
    X = np.column_stack([X, X[:, :repeats] - X[:, 1 : repeats + 1]])
    expected = (np.abs(null_space(X, 1e-10)) > 1e-6).any(axis=1)
    found = LeastSquares(sp.csr_array(X * 10 ** rng.uniform(-6, 6, X.shape[1]))).null_vectors()
    assert np.array_equal((np.abs(found) > 1e-5).any(axis=0), expected)


def test_separation_is_found_just_where_a_linear_program_finds_it():
    rng, verdicts = np.random.default_rng(0), []
    for trial in range(150):
        n, size = rng.integers(8, 60), rng.integers(1, 5)
        X = np.column_stack([np.ones(n), rng.normal(size=(n, size)), rng.random(n) < 0.15])
        signs = np.where(rng.random(n) < expit(3 * X[:, 1]), 1.0 * (trial % 2), -1.0)
        signed, closed = signs[:, None] * X, X[signs == 0]
        best = linprog(-signed.sum(axis=0), -signed, np.zeros(n), closed, np.zeros(len(closed)), bounds=(-1, 1))
        verdicts.append(best.fun < -1e-7)
        assert separating_columns(X, signs).any() == verdicts[-1]
    assert 20 < sum(verdicts) < 130


class Geometric(Family):
    def log_density(self, eta, theta, data):
        return data.y * eta - (data.y + 1) * np.logaddexp(0, eta)


@pytest.mark.parametrize(
    ("response", "family"),
    [
        *(("I(count * keep)", name) for name in ("poisson", "nbinomial", "zeroinflatedpoisson1", "tweedie", Geometric)),
        *(("inla.surv(time, event * keep)", name) for name in ("exponentialsurv", "lognormalsurv", "coxph")),
        ("pmax(event, 1 - keep)", "binomial"),
        ("ifelse(keep == 1, grade, 3)", "pom"),
    ],
)
def test_every_family_shows_a_level_that_the_data_do_not_bound(response, family):
    formula = f"{response} ~ x + w" + " - 1" * (family == "pom")
    assert "separated by w:" in said(formula, family, DATA.assign(keep=1.0 * (DATA.w != "b")))
    assert "separated" not in said(formula, family, DATA.assign(keep=1.0))


@pytest.mark.parametrize("formula", ["y ~ 0 + x + noise", "y ~ x + noise"])
@pytest.mark.parametrize("classes", [(1, 2, 3), (1, 2, 4)])
def test_a_covariate_that_sorts_ordered_classes_separates_them(formula, classes):
    sorted_by_x = np.take(classes, np.digitize(DATA.x, [-0.5, 0.5]))
    assert "separated by x:" in said(formula, "pom", DATA.assign(y=sorted_by_x))
    overlapping = np.take(classes, np.digitize(DATA.x + DATA.time, [0.5, 1.5]))
    assert "separated" not in said(formula, "pom", DATA.assign(y=overlapping))


def test_separation_under_a_flat_prior_is_called_improper():
    with pytest.warns(InlaWarning, match="posterior is improper"), suppress(ConvergenceError):
        inla("I(x > 0) ~ x", "binomial", DATA, control_fixed={"prec": 0})


def test_the_checks_hold_with_hundreds_of_columns():
    rng = np.random.default_rng(2)
    g = np.arange(6000) % 300
    data = {"g": g, "odd": g % 2, "t": rng.integers(9, size=6000), "y": rng.poisson(3, 6000) * (g != 7)}
    text = said("y ~ factor(g) + odd", "poisson", data)
    assert "collinear" in text and "separated by factor(g)" in text
    with pytest.raises(InputError, match="no prior does"):
        inla("y ~ factor(g) + f(t, model='rw1', constr=FALSE)", "poisson", data)
    with pytest.raises(InputError, match="no prior does"):
        inla("y ~ factor(g) + odd", "poisson", data, control_fixed={"prec": 0})


def test_many_small_pulls_that_add_up_are_found():
    """Each level's own prior is weak, but together they hold the first level at the mean of the others."""
    g = np.arange(2000) % 100
    data = {"g": g, "y": 60.0 * (g > 0) + np.random.default_rng(3).normal(0, 20, 2000)}
    fit, flat = (inla("y ~ factor(g)", data=data, control_fixed={"prec": prec}) for prec in (0.001, 0))
    assert fit.summary_fixed["mean"].iloc[0] > flat.summary_fixed["mean"].iloc[0] + 2 * flat.summary_fixed["sd"].iloc[0]
    assert "N(0, 1000), pulls" in fit.warnings[0] and not flat.warnings


@pytest.mark.parametrize(("response", "family"), [("count", "poisson"), ("event", "binomial"), ("time", "gamma")])
def test_a_covariate_in_tiny_units_is_decided_by_its_prior(response, family):
    assert "pulls I(x/1e+05)" in said(f"{response} ~ I(x/1e5)", family, DATA)
    assert not said(f"{response} ~ x", family, DATA)
    assert "pulls" in inla_many([f"{response} ~ I(x/1e5)"], family=family, data=DATA)[0].warnings[0]


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("y", "t"), ("exp(y)", "lognormal")])
def test_noise_in_tiny_units_is_decided_by_its_prior(response, family):
    formula = f"{response} ~ f(g, prior='pc.prec', param=c(1, 0.01))"
    assert "overrides the data" in said(formula, family, DATA.assign(y=0.03 * DATA.effect + 1e-4 * DATA.noise))
    assert not said(formula, family, DATA.assign(y=DATA.effect + DATA.noise))


def test_a_wishart_prior_in_the_wrong_unit_warns_until_its_advice_is_taken():
    rng = np.random.default_rng(3)
    i, t = np.repeat(np.arange(18), 10), np.tile(np.arange(10), 18)
    b = np.linalg.qr(np.c_[np.ones(18), rng.normal(size=(18, 2))])[0][:, 1:] * 17**0.5 * [25, 6]
    data = {"i": i + 1, "j": i + 19, "t": t, "y": b[i, 0] + b[i, 1] * t + rng.normal(0, 25, 180)}
    formula = "{} ~ t + f(i, model='iid2d', n=36{}) + f(j, t, copy='i')"
    assert "default Wishart prior" in said(formula.format("y", ""), data=data)
    assert not said(formula.format("y", ", param=c(4, 600, 36, 0)"), data=data)
    assert not said(formula.format("I(y/sd(y))", ""), data=data)


def test_a_covariate_far_from_zero_is_named():
    rng = np.random.default_rng(0)
    data = {"y": rng.normal(size=200), "t": 1.7e9 + rng.uniform(0, 3600, 200), "g": np.arange(200) % 60}
    assert "values of t are so far from zero" in said("y ~ t", "gaussian", data)
    assert "values of t are so far from zero" in said("y ~ t + factor(g)", "gaussian", data)
    assert "far from zero" not in said("y ~ I(t - 1.6999e9)", "gaussian", data)
