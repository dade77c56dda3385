"""The search for modes, against posteriors that are worked out in an eigenbasis or by dense algebra."""

import pickle
import warnings
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize, stats
from scipy.signal import lfilter
from scipy.special import logsumexp
from simulated import panel

from pyinla import InlaWarning, Likelihood, inla
from pyinla.engine.controls import EngineControls
from pyinla.engine.diagnostics import warn_of_design
from pyinla.engine.laplace import approximate
from pyinla.engine.mode import evaluate
from pyinla.engine.parallel import Workers
from pyinla.engine.rivals import promising
from pyinla.engine.search import find_modes, is_prior_made, prior_advice, resume
from pyinla.engine.workspace import Conditional, Workspace
from pyinla.errors import recording_warnings
from pyinla.model.assembly import assemble
from pyinla.model.controls import ModelControls
from pyinla.priors import CORRELATION, POSITIVE, Hyperparameter, log_precision, make_prior
from pyinla.results.solution import solution_of

EB = {"int_strategy": "eb"}
PC = "hyper=list(prec=list(prior='pc.prec', param=c(3, 0.01)))"
PC_NOISE = {"hyper": {"prec": {"prior": "pc.prec", "param": (3, 0.01)}}}
#: R-INLA's default prior, but chosen by the user.
STATED_GAMMA = "hyper=list(prec=list(param=c(1, 5e-5)))"


def log_gamma(theta):
    return np.log(5e-5) + theta - 5e-5 * np.exp(theta)


def log_pc(theta):
    rate = -np.log(0.01) / 3
    return np.log(rate / 2) - theta / 2 - rate * np.exp(-theta / 2)


def workers_for(formula, data):
    controls = ModelControls.read(None, None, None, "raise")
    return Workers(Workspace(assemble([Likelihood(formula, "gaussian", data)], {}, {}, controls).lgm), threads=1)


def cycle(period, n=240):
    t = np.arange(n)
    return {"t": t, "y": np.sin(2 * np.pi * t / period) + 0.3 * np.random.default_rng(period).normal(size=n)}


def walk_posterior(y, order, log_prior):
    """The log posterior of the noise's and the walk's log precisions, but for a constant."""
    differences = np.diff(np.eye(len(y)), order, axis=0)
    eigenvalues, vectors = np.linalg.eigh(differences.T @ differences)

    def log_posterior(a, b):
        variances = np.exp(-a)[..., None] + np.exp(-b)[..., None] / eigenvalues[order:]
        terms = np.log(variances) + (y @ vectors[:, order:]) ** 2 / variances
        return log_prior(a) + log_prior(b) - terms.sum(axis=-1) / 2

    return log_posterior


def one_way():
    """Eight groups whose spread is so slight that the default prior's mode is about as heavy as the data's."""
    noise = np.random.default_rng(5).normal(size=(8, 6))
    y = 0.7 * stats.norm.ppf(np.arange(1, 9) / 9)[:, None] + 0.5 * noise
    a, b = np.meshgrid(np.linspace(-1, 4, 101), np.linspace(-4, 14, 361), indexing="ij")
    means, variance = y.mean(axis=1), np.exp(-b) + np.exp(-a) / 6
    within = 20 * a - np.exp(a) * ((y - means[:, None]) ** 2).sum() / 2
    between = -3.5 * np.log(variance) - 4 * means.var() / variance
    log_density = logsumexp(within + between + log_gamma(a) + log_gamma(b), axis=0)
    share = np.exp(logsumexp(log_density[b[0] > 5]) - logsumexp(log_density))
    return {"y": y.ravel(), "g": np.repeat(np.arange(8), 6)}, share


@pytest.mark.parametrize(
    ("order", "period", "prior"), [(1, 8, "gamma"), (2, 12, "gamma"), (2, 20, "gamma"), (2, 10, "pc")]
)
def test_a_walk_follows_a_cycle(order, period, prior):
    data = cycle(period)
    hyper, noise = (f", {PC}", PC_NOISE) if prior == "pc" else ("", None)
    formula = f"y ~ f(t, model='rw{order}'{hyper})"
    exact = walk_posterior(data["y"], order, log_pc if prior == "pc" else log_gamma)
    best = exact(*np.meshgrid(np.arange(-2, 11, 0.2), np.arange(-3, 18, 0.2))).max()
    fit = inla(formula, data=data, control_family=noise, control_inla=EB)
    first = inla(formula, data=data, control_family=noise, control_inla={**EB, "preset": "rinla"})
    assert exact(*fit.mode.theta) > best - 0.01
    assert exact(*first.mode.theta) < best - 20


@pytest.mark.parametrize("family", ["poisson", "nbinomial", "gamma"])
def test_a_walk_follows_a_cycle_under_other_families(family):
    rng, t = np.random.default_rng(0), np.arange(300)
    signal = np.sin(2 * np.pi * t / 15)
    y = rng.gamma(10, np.exp(signal) / 10) if family == "gamma" else rng.poisson(np.exp(1.5 + signal))
    fit = inla("y ~ f(t, model='rw2')", family, {"t": t, "y": y}, control_inla=EB)
    assert np.corrcoef(fit.summary_linear_predictor["mean"], signal)[0, 1] > 0.9


def test_a_start_of_the_users_at_a_poor_mode_is_left():
    data, formula = cycle(12), "y ~ f(t, model='rw2')"
    poor = inla(formula, data=data, control_inla={**EB, "preset": "rinla"})
    fit = inla(formula, data=data, control_inla=EB, control_mode={"result": poor})
    exact = walk_posterior(data["y"], 2, log_gamma)
    assert exact(*fit.mode.theta) > exact(*poor.mode.theta) + 20


@pytest.mark.filterwarnings("ignore:.*has a missing index")
def test_a_copy_gets_the_sign_of_the_dense_posterior():
    rng, g = np.random.default_rng(3), np.repeat(np.arange(30), 3)
    u = 0.4 * rng.normal(size=30)[g]
    y = np.concatenate([u, -2 * u]) + 0.5 * rng.normal(size=180)
    noise = {"hyper": {"prec": {"initial": np.log(4), "fixed": True}}}
    data = {"y": y, "g": np.append(g, np.full(90, np.nan)), "h": np.append(np.full(90, np.nan), g)}
    formula = f"y ~ 0 + f(g, {PC}) + f(h, copy='g', fixed=FALSE, param=c(0, 0.1))"

    def minus_log_posterior(theta):
        A = np.kron([[1], [theta[1]]], np.eye(30)[g])
        covariance = np.exp(-theta[0]) * A @ A.T + np.eye(180) / 4
        likelihood = -(np.linalg.slogdet(covariance)[1] + y @ np.linalg.solve(covariance, y)) / 2
        return -(likelihood + log_pc(theta[0]) - 0.05 * theta[1] ** 2)

    best = optimize.minimize(minus_log_posterior, [2, -2])
    fit = inla(formula, data=data, control_family=noise, control_inla=EB, control_mode={"theta": [4, 5]})
    assert fit.mode.theta == pytest.approx(best.x, abs=0.02)


def test_a_term_that_has_vanished_comes_back_with_negative_dependence():
    rng, t = np.random.default_rng(2), np.arange(150)
    y = lfilter([1], [1, 0.8], rng.normal(size=150)) + 2 * np.sin(t / 20)
    formula = "y ~ f(t, model='rw2', scale.model=TRUE) + f(u, model='ar1')"
    with warnings.catch_warnings(action="ignore", category=InlaWarning):
        fit = inla(formula, data={"y": y, "t": t, "u": t}, control_inla=EB, control_mode={"theta": [-1, 0, 9.9, 0]})
    assert np.tanh(fit.mode.theta[3] / 2) == pytest.approx(-0.8, abs=0.1)


@pytest.mark.filterwarnings("ignore::pyinla.InlaWarning")
def test_the_peak_of_a_wishart_prior_is_found_far_from_the_datas_scale():
    rng, i = np.random.default_rng(0), np.tile(np.arange(1, 9), 10)
    data = {"i": i, "y": 1e3 * (0.8 * rng.normal(size=8)[i - 1] + rng.normal(size=80))}
    mode = find_modes(workers_for("y ~ f(i, model='iid2d', n=8)", data), EngineControls())[0]
    # The effects are negligible there, so the noise has all the variance and the term has its prior's mode.
    assert np.exp(-mode.trial.theta[0]) == pytest.approx(data["y"].var(), rel=0.03)
    assert mode.trial.theta[1:] == pytest.approx([np.log(4), np.log(4), 0], abs=0.02)


def test_modes_are_weighed_by_mass_and_a_users_prior_may_make_one():
    data, share = one_way()
    modes = find_modes(workers_for(f"y ~ f(g, {STATED_GAMMA})", data), EngineControls())
    masses = np.array([mode.log_mass for mode in modes])
    at_peak = [mode.trial.theta[1] > 9 for mode in modes]
    assert sorted(at_peak) == [False, True] and masses[0] > masses[1] and all(mode.converged for mode in modes)
    assert 0.2 < share < 0.8
    assert np.exp(masses[at_peak][0] - logsumexp(masses)) == pytest.approx(share, abs=0.05)


@pytest.mark.parametrize("start", [None, {"theta": [0.5, 9.9]}])
def test_a_mode_of_the_default_prior_is_left_out_and_its_share_reported(start):
    data, share = one_way()
    with pytest.warns(InlaWarning, match="default prior of Precision for g makes a second mode") as caught:
        fit = inla("y ~ f(g)", data=data, control_inla=EB, control_mode=start)
    reported = float(str(caught[0].message).split("about ")[1].split("%")[0]) / 100
    assert reported == pytest.approx(share, abs=0.06)
    assert fit.mode.theta[1] < 4


def test_only_a_default_prior_makes_a_rise_that_is_disowned():
    data, _ = one_way()
    stated = workers_for(f"y ~ f(g, {STATED_GAMMA})", data)
    of_data, of_prior = sorted(find_modes(stated, EngineControls()), key=lambda mode: mode.trial.theta[1])
    default, peak = workers_for("y ~ f(g)", data).space.model, of_prior.trial
    assert is_prior_made(default, of_data, peak.theta, peak.value)
    assert not is_prior_made(stated.space.model, of_data, peak.theta, peak.value)
    assert not is_prior_made(default, of_data, peak.theta, peak.value + 20)
    assert not is_prior_made(default, of_prior, of_data.trial.theta, of_data.trial.value)


def test_the_search_resumes_from_a_higher_point():
    data = cycle(12)
    workers, exact = workers_for("y ~ f(t, model='rw2')", data), walk_posterior(data["y"], 2, log_gamma)
    first = find_modes(workers, EngineControls(preset="rinla"))
    assert resume(workers, first, first[0].trial.theta + 0.1) == first
    (found,) = resume(workers, first, np.array([2.0, 2.0]))
    best = optimize.minimize(lambda theta: -exact(*theta), [2.0, 2.0])
    assert found.trial.theta == pytest.approx(best.x, abs=0.01)


def test_a_healthy_fit_is_screened_in_a_few_values_and_no_ascent():
    rng, t = np.random.default_rng(0), np.arange(200)
    data = {"t": t, "y": np.sin(t / 30) + 0.3 * rng.normal(size=200)}
    workers = workers_for(f"y ~ f(t, model='rw1', {PC})", data)
    (mode,) = find_modes(workers, EngineControls(preset="rinla"))
    before = workers.count
    assert promising(workers, mode) == []
    assert workers.count - before <= 4


def test_rivals_follow_from_the_scale_unless_they_are_declared():
    plain = Hyperparameter("a", "A", make_prior("normal", (0, 1)))
    assert plain.rival_kinds == ()
    assert log_precision().rival_kinds == ("scale",)
    assert replace(plain, transform=POSITIVE).rival_kinds == ("range",)
    assert replace(plain, transform=CORRELATION).rival_kinds == ("range", "sign")
    assert log_precision(rivals=()).rival_kinds == ()


def test_a_pc_prior_is_not_advised_where_there_is_one():
    assert "pc.prec" in prior_advice(log_precision())
    assert "pc.prec" not in prior_advice(log_precision(prior=make_prior("pc.prec", (1, 0.01))))


@pytest.mark.parametrize(("prior", "noise_prior"), [("", None), (f", {PC}", PC_NOISE)])
@pytest.mark.filterwarnings("ignore::pyinla.InlaWarning")
def test_an_autoregression_on_a_trend_leaves_the_noise_to_the_likelihood(prior, noise_prior):
    """The first ascent ends at a random walk that takes in the noise, 10 or more below the smooth curve's mode."""
    t = np.arange(120)
    y = (t - t.mean()) / t.std() + 0.1 * np.random.default_rng(0).normal(size=len(t))
    fit = inla(
        f"y ~ f(t, model='ar', order=2{prior})", data={"t": t, "y": y}, control_family=noise_prior, control_inla=EB
    )
    assert np.exp(-fit.mode.theta[0] / 2) == pytest.approx(0.1, rel=0.15)


def test_a_second_mode_that_is_found_twice_is_reported_once():
    rng = np.random.default_rng(1)
    x, end = rng.normal(size=80), rng.uniform(0.3, 2, 80)
    time = rng.exponential(np.exp(-0.5 * x)) ** 0.7
    data = {"x": x, "t": np.minimum(time, end), "d": time < end, "g": np.arange(80) % 10}
    with pytest.warns(InlaWarning) as caught:
        inla("surv(t, d) ~ x + f(g)", "coxph", data)
    assert sum("makes a second mode" in str(each.message) for each in caught) == 1


def test_rounding_is_no_second_mode_where_every_hyperparameter_is_fixed():
    model = SimpleNamespace(free=np.zeros(0, int))
    mode = SimpleNamespace(trial=SimpleNamespace(theta=np.zeros(0), value=0.0))
    design = SimpleNamespace(points=[SimpleNamespace(theta=np.zeros(0), value=2.0, moments=None)])
    with recording_warnings() as messages:
        warn_of_design(model, mode, design)
    assert not messages


def test_a_lent_factor_saves_one_and_is_the_same_in_another_process(monkeypatch):
    space = Workspace(solution_of(inla("count ~ x + f(g) + f(t, model='rw1')", "poisson", panel())).model.lgm)
    space.reuses_factors, made, factorise = True, [], Conditional.factorise
    origin = evaluate(space, approximate, np.ones(2))
    monkeypatch.setattr(Conditional, "factorise", lambda *given: made.append(None) or factorise(*given))
    alone = evaluate(space, approximate, origin.theta + 0.03, origin.state)
    assert len(made) == 2
    lent = evaluate(space, approximate, origin.theta + 0.03, origin.state, origin=origin)
    assert len(made) == 3
    assert lent.gradient == pytest.approx(alone.gradient, abs=1e-4)
    sent = pickle.loads(pickle.dumps(origin))
    assert sent.fit is None
    assert (evaluate(space, approximate, lent.theta, sent.state, origin=sent).gradient == lent.gradient).all()
