"""Counts that are known only to lie in a range, against independent answers."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from spreg_mrfmfm import InputWarning, MRFMFMPoisson
from spreg_mrfmfm.baselines import CARPoisson, GLMPoisson
from spreg_mrfmfm.baselines.unclustered import fit_unclustered
from spreg_mrfmfm.core.arrays import Censoring
from spreg_mrfmfm.inputs import prepare
from spreg_mrfmfm.likelihood import coefficient_priors
from spreg_mrfmfm.mcmc.run import Plan
from support.datasets import data_folder, load
from support.exact.small_maps import assert_agree, both
from support.fits import UNCONVERGED, quick_fit
from support.frames import drawn, frame, rook

from .baselines import test_exactness as small

DATA = drawn(frame())
HIDDEN = DATA["cases"].between(1, 15).to_numpy()
DATA["shown"] = DATA["cases"].mask(HIDDEN)
GIVEN = {"y": "shown", "x": "income", "w": rook(), "data": DATA}
GIVEN |= {"exposure": "population", "censored": (1, 15)}


@pytest.mark.slow
@pytest.mark.parametrize("effects", [None, "gamma"])
def test_clusters_match_enumeration_and_quadrature(effects):
    y = np.array([0.0, np.nan, np.nan, 9, 14, 6, np.nan])
    run = {"chains": 128, "draws": 400, "burn": 60, "seed": 0}
    options = {"smoothness": 0.4, "random_effects": effects, "censored": (1, 4)}
    assert_agree(*both(y, run=run, points=41, **options))


@pytest.mark.parametrize("kind", ["lgp", "leroux", "bym"])
def test_fields_match_importance_sampling(kind, monkeypatch):
    monkeypatch.setattr(coefficient_priors, "VAGUE_SD", small.PRECISION**-0.5)
    areas, seen = small.AREAS, small.OBSERVED
    hidden = seen & (areas.counts <= 2)
    areas = replace(
        areas,
        counts=np.where(hidden, 1.0, areas.counts),
        censoring=Censoring(hidden, 0.0 * hidden, 2.0 * hidden),
    )
    state = small.prior_draws(kind, np.random.default_rng(1), 150_000)
    eta = state["beta"] @ areas.design.T + state["field"] + areas.offset
    mean = np.exp(eta.clip(-50, 5))
    within = np.exp(-mean) * (1 + mean + mean**2 / 2)
    mass = (
        np.log(np.where(hidden, within, stats.poisson.pmf(areas.counts, mean))) * seen
    )
    weight = np.exp(mass.sum(1))
    loo = np.log(weight.sum() / np.exp(mass @ (1 - np.eye(small.N))).sum(0))
    count = np.exp(-mean) * (mean + mean**2) / within

    inputs = replace(prepare(np.ones(small.N), small.COVARIATE, small.W), areas=areas)
    plan = Plan(chains=100, burn=30, draws=150, thin=1)
    fit = fit_unclustered(inputs, kind, small.KERNELS[kind], plan, 3, 1, False, True)
    weight /= weight.sum()
    np.testing.assert_allclose(fit.scores.loo[seen], loo[seen], atol=0.04)
    np.testing.assert_allclose(fit.predy[seen], (weight @ mean)[seen], rtol=0.03)
    np.testing.assert_allclose(fit.filled[hidden], (weight @ count)[hidden], rtol=0.03)


def test_glm_is_the_maximum_of_the_censored_likelihood():
    model = GLMPoisson(**GIVEN, draws=300, seed=0)

    def log_mass(mean):
        law = stats.poisson(mean)
        within = law.pmf(np.arange(1, 16)[:, None]).sum(0)
        return np.log(np.where(HIDDEN, within, law.pmf(DATA["cases"])))

    def loss(beta):
        return -log_mass(DATA["population"] * np.exp(model.x @ beta)).sum()

    best = optimize.minimize(loss, [-6.9, 0.0], method="Nelder-Mead", tol=1e-9)
    np.testing.assert_allclose(model.betas[:, 0], best.x, atol=1e-5)
    means = [np.where(HIDDEN, mean, DATA["cases"]) for mean in np.linspace(5, 8, 61)]
    saturated = max(log_mass(mean).sum() for mean in means)
    assert model.deviance == pytest.approx(2 * (saturated + best.fun), abs=1e-3)
    assert model.elpd_loo == pytest.approx(-best.fun - 2, abs=1.5)


def test_results_tell_censored_counts_from_known_ones():
    model = quick_fit(**GIVEN, random_effects="car")
    table = model.to_frame()
    assert np.array_equal(np.isnan(model.y[:, 0]), HIDDEN)
    assert np.array_equal(table["residual"].isna(), HIDDEN)
    assert table["imputed"][HIDDEN].between(1, 15).all()
    assert (table["imputed"] == DATA["cases"])[~HIDDEN].all()
    assert model.predictive_checks.loc["censored", "observed"] == HIDDEN.sum()
    assert "Censored, 1 to 15" in model.summary and np.isfinite(model.rmse)
    pointwise = model.to_arviz()["log_likelihood"]["y"].sum("area").to_numpy()
    np.testing.assert_allclose(pointwise, model._fit.run.draws.log_likelihood, 1e-5)
    notes = model.compare(["gwr", "svc"]).table["note"]
    assert notes[["gwr", "svc"]].str.contains("does not support censored=").all()


@pytest.mark.filterwarnings(UNCONVERGED)
def test_risk_under_a_gamma_effect_averages_over_the_range():
    data = DATA.assign(shown=DATA["shown"] * np.resize([1, 3], len(DATA)))
    model = quick_fit(
        **GIVEN | {"data": data, "x": None}, random_effects="gamma", draws=200
    )
    draws, people = model.to_arviz()["posterior"], DATA["population"].to_numpy()
    shape = draws["gamma_sd"].to_numpy()[..., None] ** -2.0
    mean = (people * np.exp(draws["local_betas"].to_numpy()[..., 0]))[..., HIDDEN]
    values = np.arange(1, 16).reshape(-1, 1, 1, 1)
    chances = stats.nbinom.pmf(values, shape, shape / (shape + mean))
    count = (values * chances).sum(0) / chances.sum(0)
    expected = (mean * (shape + count) / (shape + mean)).mean((0, 1)) / people[HIDDEN]
    np.testing.assert_allclose(model.risk()["rate"][HIDDEN], expected, rtol=0.06)


@pytest.mark.parametrize(
    ("censored", "error"),
    [
        *((value, TypeError) for value in (True, "9", (1, 2, 3), (1, None))),
        *((value, ValueError) for value in (-1, 9.5, (9, 1), np.nan, (5, np.inf), 500)),
    ],
)
def test_bad_ranges_are_refused(censored, error):
    with pytest.raises(error, match="censored"):
        prepare(**GIVEN | {"censored": censored})


def test_messages():
    with pytest.warns(InputWarning, match=r"missing counts.*censored=9"):
        prepare(**GIVEN | {"censored": None})
    with pytest.warns(InputWarning, match="within the censored range of 1 to 20"):
        prepare(**GIVEN | {"censored": (1, 20)})
    y, ring = [0, np.nan, 12, 30], np.roll(np.eye(4), 1, 0)
    with pytest.warns(InputWarning, match=r"pass censored=\(1, 9\)"):
        prepare(y, None, ring, censored=9)
    with pytest.raises(ValueError, match="at least 1, under an exposure of zero"):
        prepare(y, None, ring, exposure=[1, 0, 1, 1], censored=(1, 9))
    with pytest.raises(ValueError, match="does not support censored="):
        MRFMFMPoisson(**GIVEN, sampler="published")


@pytest.mark.filterwarnings(UNCONVERGED)
@pytest.mark.skipif(not data_folder(), reason="needs MRFMFM_DATA")
def test_georgias_women_agree_with_geostan():
    """Its CAR is not Leroux's, so the means may differ by half of its sds."""
    given = load("georgia_women")
    model = CARPoisson(**given, censored=9, draws=250, burn=100, seed=0)
    crisp = (given["data"]["name"] == "Crisp").to_numpy()
    rate = 1e4 * model.predy[crisp, 0] / given["data"]["at_risk_female"][crisp]
    assert model.betas[0, 0] == pytest.approx(-4.66, abs=0.06)
    assert rate.item() == pytest.approx(101.5, abs=4.9)
