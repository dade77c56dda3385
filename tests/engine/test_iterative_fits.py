"""Fits by the iterative solver against those by the Cholesky factor."""

import pickle
from concurrent.futures import Future

import numpy as np
import pandas as pd
import pytest

import pyinla
from pyinla.engine import monte_carlo, solvers
from pyinla.engine.integration import normal
from pyinla.errors import InlaWarning, UnsupportedError
from pyinla.linalg.iterative import partition
from pyinla.results.solution import solution_of

PC = "hyper=list(prec=list(prior='pc.prec', param=c(1, 0.01)))"


def crossed(family, levels=250, rows=4000):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.integers(levels, size=rows), "b": rng.integers(levels, size=rows)})
    data["x"] = rng.normal(size=rows)
    eta = 0.5 * data.x + rng.normal(0, 0.7, levels)[data.a] + rng.normal(0, 0.5, levels)[data.b]
    data["y"] = rng.poisson(np.exp(eta)) if family == "poisson" else eta + rng.normal(size=rows)
    return {"formula": f"y ~ x + f(a, {PC}) + f(b, constr=TRUE, {PC})", "family": family, "data": data}


def space_time():
    rng, rows = np.random.default_rng(0), 1500
    data = pd.DataFrame({"s": rng.integers(40, size=rows), "t": rng.integers(8, size=rows) + 1})
    field = np.cumsum(0.2 * rng.normal(size=(8, 40)), axis=1)
    for t in range(1, 8):
        field[t] = 0.7 * field[t - 1] + 0.7 * field[t]
    data["y"] = (field - field.mean(axis=1, keepdims=True))[data.t - 1, data.s] + 0.7 * rng.normal(size=rows)
    return {"formula": f"y ~ f(s, model='rw1', group=t, control.group=list(model='ar1'), {PC})", "data": data}


CASES = {"poisson": lambda: crossed("poisson"), "gaussian": lambda: crossed("gaussian"), "space-time": space_time}


def fitted(call, solver, **more):
    return pyinla.inla(**call, control_inla={"solver": solver}, **more)


@pytest.fixture(scope="module", params=CASES)
def pair(request):
    call = CASES[request.param]()
    return call, fitted(call, "embedded"), fitted(call, "iterative", num_threads=1)


def assert_agree(direct, iterative):
    assert (np.abs(iterative["mean"] - direct["mean"]) < 0.1 * direct["sd"]).all()
    np.testing.assert_allclose(iterative["sd"], direct["sd"], rtol=0.05)


def test_the_tables_agree(pair):
    _, direct, iterative = pair
    for name in ("summary_fixed", "internal_summary_hyperpar", "summary_linear_predictor"):
        assert_agree(getattr(direct, name), getattr(iterative, name))
    for name in direct.summary_random:
        assert_agree(direct.summary_random[name], iterative.summary_random[name])
    evidences = [solution_of(fit).posterior.log_evidence for fit in (direct, iterative)]
    assert evidences[1] == pytest.approx(evidences[0], abs=0.3)


def test_predictions_criteria_and_draws_agree(pair):
    call, direct, iterative = pair
    new = call["data"].iloc[:100].apply(np.random.default_rng(1).permutation)
    assert_agree(direct.predict(new).summary, iterative.predict(new).summary)
    assert iterative.waic.waic == pytest.approx(direct.waic.waic, abs=2)
    name = next(iter(direct.summary_random))
    ratios = np.std(iterative.sample(300, rng=0).random[name], axis=0) / direct.summary_random[name]["sd"].to_numpy()
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


def test_the_summary_and_a_saved_file_have_the_error(pair, tmp_path):
    _, direct, iterative = pair
    iterative.save(tmp_path / "fit.zip")
    loaded = pyinla.load(tmp_path / "fit.zip")
    assert solution_of(loaded).posterior.monte_carlo == solution_of(iterative).posterior.monte_carlo
    assert "Monte Carlo error" in str(loaded)
    assert "Iterative" not in str(direct)


class Elsewhere:
    """An executor that passes all through pickles, as another process would."""

    def submit(self, function, *arguments):
        future = Future()
        future.set_result(pickle.loads(pickle.dumps(function(*pickle.loads(pickle.dumps(arguments))))))
        return future


@pytest.mark.parametrize("how", [{"num_threads": 2}, {"executor": Elsewhere()}])
def test_threads_and_executors_change_no_number(monkeypatch, how):
    # A low aim makes the fit take more probes than a new workspace has.
    monkeypatch.setattr(monte_carlo, "_MEAN_AIM", 0.002)
    call = crossed("poisson", rows=2000)
    alone, shared = (solution_of(fitted(call, "iterative", **each)).posterior for each in ({"num_threads": 1}, how))
    np.testing.assert_array_equal(shared.means, alone.means)
    np.testing.assert_array_equal(shared.variances, alone.variances)


def test_a_large_error_warns(monkeypatch):
    monkeypatch.setattr(monte_carlo, "_SD_LIMIT", 0.001)
    with pytest.warns(InlaWarning, match="Monte Carlo error is large"):
        fitted(crossed("gaussian"), "iterative")


def test_the_default_turns_to_the_factor_where_the_aims_are_out_of_reach(monkeypatch):
    monkeypatch.setattr(partition.Partition, "pays", lambda *_: True)
    monkeypatch.setattr(solvers, "LEAST_NODES", 0)
    call = crossed("gaussian")
    assert solution_of(pyinla.inla(**call)).posterior.monte_carlo is not None
    monkeypatch.setattr(monte_carlo, "_SD_AIM", 1e-4)
    pd.testing.assert_frame_equal(pyinla.inla(**call).summary_hyperpar, fitted(call, "embedded").summary_hyperpar)


def binary(levels, rows, sds):
    rng = np.random.default_rng(0)
    a, b = rng.integers(levels, size=(2, rows))
    y = rng.random(rows) < 1 / (1 + np.exp(-rng.normal(0, sds[0], levels)[a] - rng.normal(0, sds[1], levels)[b]))
    return {"formula": f"y ~ f(a, {PC}) + f(b, {PC})", "family": "binomial", "data": {"y": 1 * y, "a": a, "b": b}}


def test_propagation_is_preferred_where_the_clusters_leave_much_of_the_error():
    assert solution_of(fitted(binary(1500, 20_000, (0.7, 0.4)), "iterative")).posterior.strategy == "ep"


@pytest.mark.parametrize(("sds", "strategy"), [((1.0, 0.6), "clusters"), ((0.8, 0.8), "ep")])
def test_the_better_inner_steps_agree(sds, strategy):
    call = binary(400, 4000, sds)
    direct, iterative = fitted(call, "embedded"), fitted(call, "iterative")
    assert {solution_of(fit).posterior.strategy for fit in (direct, iterative)} == {strategy}
    assert_agree(direct.internal_summary_hyperpar, iterative.internal_summary_hyperpar)


def test_mcmc_is_refused():
    with pytest.raises(UnsupportedError, match="'solver': 'embedded'"):
        fitted(crossed("gaussian"), "iterative").mcmc()


@pytest.mark.parametrize(("levels", "is_iterative"), [(250, False), (2000, True)])
def test_the_default_takes_it_only_where_the_factor_fills_in(levels, is_iterative):
    fit = pyinla.inla(**crossed("gaussian", levels, 15 * levels))
    assert (solution_of(fit).posterior.monte_carlo is not None) == is_iterative


def test_a_posterior_that_the_star_does_not_suit_gets_more_probes(monkeypatch):
    call = crossed("gaussian")
    of_one = solution_of(fitted(call, "iterative")).posterior.monte_carlo["hyperparameters"] * np.sqrt(8)
    monkeypatch.setattr(monte_carlo, "_MEAN_AIM", of_one / 1.9)
    monkeypatch.setattr(normal, "_MOST_SKEWNESS", 0.0)
    posterior = solution_of(fitted(call, "iterative")).posterior
    assert posterior.design == "adaptive"
    assert posterior.monte_carlo["hyperparameters"] == pytest.approx(of_one / 2, rel=0.05)
