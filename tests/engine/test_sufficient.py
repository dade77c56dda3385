"""Many Gaussian rows are condensed to a few, which must change no answer."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pyinla import inla
from pyinla.engine import posterior
from pyinla.engine.laplace import approximate
from pyinla.engine.sufficient import condensed
from pyinla.engine.workspace import Conditional, Workspace
from pyinla.families.gaussian import Gaussian
from pyinla.results.solution import solution_of

ROWS = 24_000


def rows(noise=0.5, level=1.0):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(30, size=ROWS), "t": rng.integers(12, size=ROWS), "x": rng.random(ROWS)})
    data["s"], data["w"] = rng.uniform(0.5, 2, ROWS), rng.integers(3, size=ROWS)
    signal = np.sin(5 * data.x) + rng.normal(size=30)[data.g] + np.cos(data.t / 2)
    return data.assign(y=level + signal + noise * rng.normal(size=ROWS), exact=level + data.x + data.g)


def workspace(formula, family="gaussian", data=None, **more):
    fit = inla(formula, family, rows() if data is None else data, control_inla={"int_strategy": "eb"}, **more)
    return Workspace(solution_of(fit).model.lgm)


@pytest.mark.parametrize("theta", [(1.0, 0.0), (-2.0, 3.0)])
def test_the_evidence_is_that_of_dense_algebra(theta):
    data = rows()
    space = condensed(workspace("y ~ 0 + x + f(g)", scale="s", weights="w"))
    assert len(space.model.offset) == 31 + 30
    A = np.column_stack([pd.get_dummies(data.g).to_numpy(float), data.x])
    prior, precisions = np.append(np.full(30, np.exp(theta[1])), 0.001), np.exp(theta[0]) * data.s.to_numpy()
    H, b = np.diag(prior) + A.T * (data.w * precisions).to_numpy() @ A, A.T @ (data.w * precisions * data.y)
    of_rows = data.w @ (np.log(precisions / (2 * np.pi)) - precisions * data.y**2)
    expected = (of_rows + b @ np.linalg.solve(H, b) + np.log(prior).sum() - np.linalg.slogdet(H)[1]) / 2
    found = approximate(Conditional(space, np.array(theta)), np.zeros(31)).log_posterior
    assert found - space.model.log_prior(np.array(theta)) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    "formula, family, data, more",
    [
        ("y ~ s(x) + (1 | g)", "gaussian", rows(level=1e6), {}),
        ("y ~ x + f(g) + f(t, model='rw1')", "gaussian", rows().assign(y=lambda d: d.y.mask(d.g == 3)), {"scale": "s"}),
        ("exp(y) ~ x + f(t, model='ar1') + offset(s)", "lognormal", rows(), {"weights": "w"}),
    ],
)
def test_the_tables_are_those_of_all_the_rows(formula, family, data, more, monkeypatch):
    assert condensed(workspace(formula, family, data, **more)) is not None
    few = inla(formula, family, data, **more)
    monkeypatch.setattr(posterior, "condensed", lambda space: None)
    every = inla(formula, family, data, **more)
    assert few.mlik == pytest.approx(every.mlik, abs=0.01)
    for name in ("summary_fixed", "internal_summary_hyperpar", "summary_linear_predictor"):
        found, expected = getattr(few, name), getattr(every, name)
        assert_allclose((found["mean"] - expected["mean"]) / expected["sd"], 0, atol=0.01)
        assert_allclose(found["sd"], expected["sd"], rtol=0.01)


@pytest.mark.filterwarnings("ignore::pyinla.InlaWarning")
def test_data_with_no_noise_keep_their_rows():
    assert condensed(workspace("exact ~ x + f(g)")) is None


def test_a_subclass_with_another_precision_keeps_its_rows():
    class Squared(Gaussian):
        def precision(self, theta, data):
            return np.exp(2 * theta[0])

        def log_constant(self, theta, data):
            return theta[0] - 0.5 * np.log(2 * np.pi)

    assert condensed(workspace("y ~ x + f(g)", Squared)) is None
