"""Models of several periods, against independent answers; and their results."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

from spreg_mrfmfm import MLG, InputWarning, MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.baselines import CARPoisson, GLMPoisson, LGPPoisson
from spreg_mrfmfm.likelihood import coefficient_priors
from support.exact.enumeration import (
    adjacency_of,
    log_partition_prior,
    partitions,
    prior_nodes,
)
from support.fits import PRIOR, SCALE, SHAPE, UNCONVERGED, quick_fit
from support.frames import NAMES, SIZE, as_w, long_table, rook, shuffled

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)

# Areas 0 to 2 are fitted in the years 0, 1 and 3, and area 1 lacks year 1.
W = adjacency_of(4, [(0, 1), (1, 2), (2, 3)])
GRID = pd.DataFrame({"id": np.arange(4).repeat(6), "year": np.tile(np.arange(6), 4)})
GRID["x"] = np.sin(2.0 * GRID.index)
FITTED = GRID.query("id < 3 and year in (0, 1, 3)").drop(7)
FITTED = FITTED.assign(y=[3, 4, 2, 1, 0, 0, 1, 2])
GRID["x"] = FITTED["x"] = (GRID["x"] - FITTED["x"].mean()) / FITTED["x"].std(ddof=0)
TINY = {"y": "y", "w": W[:3, :3], "data": FITTED, "ids": "id", "time": "year"}

DATA = shuffled(long_table([2007, 2008, 2010]).drop([3, 50]))
GIVEN = {"y": "cases", "x": "income", "w": as_w(rook(), NAMES), "data": DATA}
GIVEN |= {"exposure": "population", "ids": "name", "time": "year"}
BRIEF = {"draws": 20, "burn": 20, "chains": 2, "seed": 0}


def simulate_prior(spatial, size=200_000):
    """Parameters, and the log means of ``GRID``, step by step from the definitions."""
    rng = np.random.default_rng(0)
    beta, variance = rng.normal(0, 0.5, (size, 2)), SCALE / rng.gamma(SHAPE, size=size)
    rho, alpha = rng.random((2, size, 1)) * spatial
    values, vectors = np.linalg.eigh(np.diag(W[:3, :3].sum(1)) - W[:3, :3])
    field, sd = np.zeros((size, 4, 7)), np.sqrt(variance)[:, None]
    for t in range(6):
        noise = sd * rng.standard_normal((size, 4))
        fresh = noise[:, :3] / np.sqrt(1 + rho * (values - 1)) @ vectors.T
        new = rho * fresh[:, 2:] + noise[:, 3:]  # area 3, given its one neighbour
        field[..., t] = alpha * field[..., t - 1] + np.hstack([fresh, new])
    eta = beta[:, :1] + beta[:, 1:] * GRID["x"].to_numpy()
    drawn = {"x": beta[:, 1], "tau2": variance, "rho": rho[:, 0], "alpha": alpha[:, 0]}
    return drawn, eta + field[..., :6].reshape(size, -1)


@pytest.mark.parametrize("model", [CARPoisson, LGPPoisson])
def test_fit_scores_and_forecasts_match_importance_sampling(model, monkeypatch):
    monkeypatch.setattr(coefficient_priors, "VAGUE_SD", 0.5)
    monkeypatch.setattr(f"{model.__module__}.VARIANCE_PRIOR", PRIOR)
    drawn, eta = simulate_prior(model is CARPoisson)
    own, y = eta[:, FITTED.index].clip(-50, 5), FITTED["y"].to_numpy()
    mass = stats.poisson.logpmf(y, 1.0) + 1.0 + y * own - np.exp(own)
    weight = np.exp(mass.sum(1))
    loo = np.log(weight.sum() / np.exp(mass @ (1 - np.eye(len(y)))).sum(0))
    weight /= weight.sum()

    fit = model(**TINY, x="x", chains=150, draws=120, burn=30, thin=1, seed=0)
    np.testing.assert_allclose(fit.predy[:, 0], weight @ np.exp(own), rtol=0.03)
    np.testing.assert_allclose(fit._fit.scores.loo, loo, atol=0.04)
    assert fit.betas[1, 0] == pytest.approx(weight @ drawn["x"], abs=0.015)
    for name, value in fit.hyperparameters["mean"].items():
        assert value == pytest.approx(
            weight @ drawn.get(name, drawn["tau2"]), abs=0.015
        )

    # The absent row, a year two steps on, and a new area in each period.
    new = GRID.query("year == 5 or (id == 3 and year in (0, 3)) or index == 7")
    bounds = fit.predict(new, 0.6, w=W)[["lower", "upper"]].to_numpy().T
    below = weight @ (eta[:, new.index] < np.log(bounds)[:, None])
    np.testing.assert_allclose(below.T, np.tile([0.2, 0.8], (len(new), 1)), atol=0.015)


def test_clusters_and_their_score_match_enumeration():
    prior = (np.zeros(1), [[100.0]], [1e4], [1e4])
    nodes, log_weights = prior_nodes(*prior, 161)
    mass = stats.poisson.logpmf(FITTED["y"].to_numpy()[:, None], np.exp(nodes[:, 0]))
    labels = partitions(3)
    members = labels[:, None, FITTED["id"]] == np.arange(3)[:, None]
    log_prior = logsumexp(log_partition_prior(W[:3, :3], 0.3), axis=1)

    def log_joint(kept):
        fits = logsumexp((members * kept) @ mass + log_weights, axis=-1)
        return log_prior + fits.sum(1)

    whole = log_joint(1.0)
    loo = [logsumexp(whole) - logsumexp(log_joint(1.0 - row)) for row in np.eye(8)]
    same = labels[:, :, None] == labels[:, None]
    run = {"paper": True, "chains": 128, "draws": 100, "burn": 20, "seed": 0}
    model = MRFMFMPoisson(**TINY, x=None, prior=MLG(*prior), smoothness=0.3, **run)
    together = np.tensordot(np.exp(whole - logsumexp(whole)), same, 1)
    np.testing.assert_allclose(model.coclustering(), together, atol=0.02)
    np.testing.assert_allclose(model._fit.scores.loo, loo, atol=0.06)


@pytest.mark.parametrize(
    "build",
    [
        partial(RegimePoisson, n_clusters=2),
        partial(MRFMFMPoisson, paper=True, smoothness=0.3, random_effects="gamma"),
    ],
    ids=["regimes", "gamma"],
)
def test_results_go_by_row_and_clusters_by_area(build):
    model = build(**GIVEN, **BRIEF)
    assert (model.n, model.n_areas) == (len(DATA), SIZE)
    table, bounds = model.to_frame(), model.credible_ball().bounds
    assert table[["name", "year"]].equals(pd.DataFrame(DATA[["name", "year"]]))
    for each in (model.labels, table["certainty"], *(bounds[c] for c in bounds)):
        assert each.index.equals(DATA.index)
        assert (each.groupby(DATA["name"]).nunique() == 1).all()
    size = model.labels.groupby(DATA["name"]).first().value_counts()[0]
    assert f"0: {size} areas" in model.summary
    assert model.plot().get_legend().get_texts()[0].get_text() == f"0 ({size} areas)"
    assert np.corrcoef(model.predy[:, 0], DATA["cases"])[0, 1] > 0.9

    borders, together = model.boundaries(), model.coclustering()
    at = pd.Index(DATA["name"].unique()).get_indexer
    assert len(borders) == rook().sum() / 2
    apart = 1 - together[at(borders["focal"]), at(borders["neighbor"])]
    np.testing.assert_allclose(borders["prob_differ"], apart, atol=1e-6)
    assert model.to_arviz()["posterior"]["labels"].shape == (2, 20, len(DATA))

    late = DATA[DATA["year"] == 2010]
    np.testing.assert_allclose(model.predict(late)["predy"], table["predy"][late.index])
    anew = model.predict(DATA.sort_index().reset_index(drop=True))
    assert anew.index.equals(pd.RangeIndex(len(DATA)))
    np.testing.assert_allclose(anew["predy"], table["predy"].sort_index())
    ahead = model.predict(late.assign(year=2011))["predy"]
    assert np.corrcoef(ahead, table["predy"][late.index])[0, 1] > 0.9
    with pytest.raises(ValueError, match="before or between the fitted ones: 2009"):
        model.predict(late.assign(year=2009))
    with pytest.raises(ValueError, match="area that the fit does not: 'elsewhere'"):
        model.predict(late.iloc[:1].assign(name="elsewhere"))


def test_maps_show_one_period_or_each():
    model = GLMPoisson(**GIVEN, **BRIEF)
    titles = [ax.get_title()[-4:] for ax in model.plot()]
    assert titles == ["2007", "2008", "2010"]
    risks = model.risk()[DATA["year"] == 2008]
    drawn = model.plot_risk(time=2008)[1].collections[0].get_array()
    np.testing.assert_allclose(drawn, risks["exceedance"])
    with pytest.raises(ValueError, match="time=2009 is not a fitted period"):
        model.plot(time=2009)


def test_what_cannot_serve_a_panel_says_so():
    notes = quick_fit(**GIVEN).compare(["bym", "gwr", "svc"]).table["note"]
    assert notes.drop("mrfmfm").str.contains("does not support time=").all()
    with pytest.raises(ValueError, match="does not support time="):
        MRFMFMPoisson(**GIVEN, sampler="published")


@pytest.mark.parametrize("model", [GLMPoisson, CARPoisson])
def test_advice_names_period_levels_only_when_they_are_missing(model):
    def advised(formula, data):
        options = {k: GIVEN[k] for k in ("w", "exposure", "ids", "time")}
        fit = model.from_formula(formula, data, **options, **BRIEF)
        return "add C(year)" in " ".join(fit.advice)

    rising = DATA.assign(population=DATA["population"] * 0.85 ** (DATA["year"] - 2007))
    assert advised("cases ~ income", rising)
    assert not advised("cases ~ income + C(year)", rising)
    assert not advised("cases ~ income", DATA)


def test_a_period_without_counts_is_predicted():
    blank = DATA["year"] == 2008
    with pytest.warns(InputWarning, match="missing counts"):
        model = quick_fit(
            **GIVEN | {"y": DATA["cases"].mask(blank)}, random_effects="car", burn=10
        )
    total = DATA["cases"][blank].sum()
    assert model.predy[blank].sum() == pytest.approx(total, rel=0.2)
