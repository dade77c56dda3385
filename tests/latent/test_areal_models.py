import numpy as np
import pytest
from latent.latent_dense import build, covariance, dense, typical
from latent.latent_examples import ARCHIPELAGO, GRID, LAPLACIAN, SLM, grid_adjacency
from numpy.testing import assert_allclose
from scipy.special import k1, logit

from pyinla.errors import InputError
from pyinla.latent import spectrum
from pyinla.latent.models import slm

COMPONENTS, ISLANDS = ([0, 1, 2, 4, 5, 6], [7, 8, 9, 10]), [3, 11]


def test_besag_takes_its_structure_and_labels_from_the_graph():
    assert_allclose(dense(build("besag"), np.log(2)), 2 * LAPLACIAN)
    assert build("besag").labels is None
    assert build("besag", graph={"b": ["a"], "a": ["b"]}).labels.tolist() == ["b", "a"]


def test_each_component_has_its_own_scale_and_constraint():
    model = build("besag", graph=ARCHIPELAGO, scale_model=True)
    variances = covariance(model, 0).diagonal()
    assert_allclose([typical(variances[nodes]) for nodes in (*COMPONENTS, [3], [11])], 1)
    assert [np.flatnonzero(row).tolist() for row in model.sum_to_zero] == list(COMPONENTS)
    assert "2 components" in model.notes[0]
    assert "3, 11" in model.notes[1]


def test_components_may_share_a_scale_and_a_constraint():
    model = build("besag", graph=ARCHIPELAGO, scale_model=True, adjust_for_con_comp=False)
    precision = dense(model, 0)
    assert typical(np.delete(covariance(model, 0).diagonal(), ISLANDS)) == pytest.approx(1)
    assert precision[0, 1] == pytest.approx(precision[7, 8])
    assert_allclose(model.sum_to_zero, np.ones((1, 12)))


def test_unscaled_islands_are_flat():
    model = build("besag", graph=ARCHIPELAGO)
    assert model.rank == 8
    assert not model.sum_to_zero[:, ISLANDS].any()
    assert "flat" in model.notes[1]


def test_bym_adds_independent_effects_to_besag():
    smooth = np.linalg.pinv(LAPLACIAN) / 3
    expected = np.block([[smooth + np.eye(12) / 2, smooth], [smooth, smooth]])
    assert_allclose(covariance(build("bym"), *np.log([2, 3])), expected, atol=1e-10)


@pytest.mark.parametrize("graph", [GRID, ARCHIPELAGO])
def test_bym2_shares_its_variance(graph):
    smooth, loading = covariance(build("besag", graph=graph, scale_model=True), 0), np.sqrt(0.3 / 2)
    expected = np.block([[(0.3 * smooth + 0.7 * np.eye(12)) / 2, loading * smooth], [loading * smooth, smooth]])
    assert_allclose(covariance(build("bym2", graph=graph), np.log(2), logit(0.3)), expected, atol=1e-10)


@pytest.mark.parametrize("entry", [{"param": (0.3, 0.6)}, {"prior": "pc", "param": (0.3, 0.6)}])
def test_bym2_takes_its_own_pc_prior(entry):
    assert repr(build("bym2", hyper={"phi": entry}).hyperparameters[1].prior) == "pc(0.3, 0.6)"


def test_proper_autoregressions():
    assert_allclose(dense(build("besagproper"), *np.log([2, 3])), 2 * (LAPLACIAN + 3 * np.eye(12)))
    assert_allclose(dense(build("besagproper2"), np.log(2), logit(0.3)), 2 * (0.3 * LAPLACIAN + 0.7 * np.eye(12)))


@pytest.mark.parametrize("name", ["besagproper", "besagproper2", "generic1", "slm"])
def test_factorisations_agree_with_eigenvalues(name, monkeypatch):
    small = build(name, graph=ARCHIPELAGO)
    monkeypatch.setattr(spectrum, "DENSE_LIMIT", 0)
    monkeypatch.setattr(slm, "DENSE_LIMIT", 0)
    large = build(name, graph=ARCHIPELAGO)
    for theta in np.array([[0.5, -25], [0.5, 1], [0.5, 15]]):
        assert large.log_determinant(theta) == pytest.approx(small.log_determinant(theta), abs=1e-6)


@pytest.mark.parametrize("graph", [ARCHIPELAGO, grid_adjacency(15, 20), grid_adjacency(1, 200)])
def test_bym2_has_the_same_prior_without_eigenvalues(graph, monkeypatch):
    exact, theta = build("bym2", graph=graph).hyperparameters[1].prior, np.linspace(-25, 14, 79)
    monkeypatch.setattr(spectrum, "DENSE_LIMIT", 0)
    interpolated = build("bym2", graph=graph).hyperparameters[1].prior
    assert_allclose(interpolated.log_density(theta), exact.log_density(theta), atol=5e-3)


def test_bym2_models_share_the_work_for_their_prior_only_on_the_same_graph(monkeypatch):
    monkeypatch.setattr(spectrum, "DENSE_LIMIT", 0)
    graphs = grid_adjacency(3, 4), grid_adjacency(3, 4), grid_adjacency(2, 6)
    first, same, other = (build("bym2", graph=graph).hyperparameters[1].prior for graph in graphs)
    assert same.divergence is first.divergence
    assert other.rate != pytest.approx(first.rate)


def test_slm_passes_covariates_and_errors_through_the_lag():
    spread, on_beta = np.linalg.inv(np.eye(12) - 0.4 * SLM["W"]), np.linalg.inv(SLM["Q.beta"])
    loadings = np.vstack([spread @ SLM["X"], np.eye(2)])
    expected = loadings @ on_beta @ loadings.T + np.pad(spread @ spread.T / 2, (0, 2))
    assert_allclose(covariance(build("slm"), np.log(2), logit(0.6)), expected)


@pytest.mark.parametrize("limit", [0, 300])
def test_slm_refuses_bounds_that_span_a_singularity(limit, monkeypatch):
    monkeypatch.setattr(slm, "DENSE_LIMIT", limit)
    with pytest.raises(InputError, match=r"singular at ρ = 0\.3297"):
        build("slm", args_slm=SLM | {"W": GRID, "rho.min": 0, "rho.max": 0.4})


def test_rw2d_is_a_thin_plate():
    x = np.random.default_rng(0).normal(size=20)
    sheet = x.reshape(4, 5, order="F")
    bends = [np.diff(sheet, 2, 0), np.diff(sheet, 2, 1), np.sqrt(2) * np.diff(np.diff(sheet, 1, 0), 1, 1)]
    assert x @ dense(build("rw2d", nrow=4, ncol=5), 0) @ x == pytest.approx(sum((bend**2).sum() for bend in bends))
    assert typical(covariance(build("rw2d", scale_model=True), 0).diagonal()) == pytest.approx(1)


@pytest.mark.parametrize("nu", [1, 2])
def test_matern2d_is_cut_from_a_larger_lattice(nu):
    kappa2, inside = 8 * nu / 3**2, np.pad(np.ones((4, 3), bool), 3).ravel()
    larger = np.linalg.matrix_power((kappa2 + 4) * np.eye(90) - grid_adjacency(9, 10), nu + 1)
    expected = 2 * larger[inside][:, inside] / (4 * np.pi * nu * kappa2**nu)
    assert_allclose(dense(build("matern2d", nu=nu), *np.log([2, 3])), expected)


def test_matern2d_is_close_to_matern():
    found = np.linalg.solve(dense(build("matern2d", nrow=30, ncol=30, cyclic=True), 0, np.log(8)), np.eye(900)[0])
    distance = np.sqrt(8) / 8 * np.arange(1, 9)
    assert_allclose(found[:9], [1, *distance * k1(distance)], atol=0.06)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("besag", {"graph": np.zeros((4, 4))}, "no link"),
        ("besag", {"n": 13}, "n=13 does not fit the graph"),
        ("bym2", {"constr": False}, "always scaled and constrained"),
        ("bym2", {"graph": ARCHIPELAGO, "adjust_for_con_comp": False}, "each component"),
        ("bym2", {"hyper": {"phi": {"param": (2, 0.5)}}}, "between 0 and 1"),
        ("rw2d", {"nrow": 2}, "nrow must be at least 3"),
        ("matern2d", {"nu": 0}, "1, 2 or 3"),
        ("slm", {"args_slm": SLM | {"Q.beta": None}}, "needs Q.beta"),
        ("slm", {"args_slm": SLM | {"Q.beta": -np.eye(2)}}, "positive definite"),
        ("slm", {"args_slm": SLM | {"X": np.ones(5)}}, "X must have 12 rows"),
        ("slm", {"args_slm": SLM | {"rho.min": 2}}, "below rho.max"),
    ],
)
def test_bad_input(name, options, message):
    with pytest.raises(InputError, match=message):
        build(name, **options)
