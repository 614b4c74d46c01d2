"""The check against CAR, the point estimates, and the tables to publish."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from libpysal.weights import lat2SW
from scipy import stats

from spreg_mrfmfm import MLG, ConvergenceWarning, MRFMFMPoisson
from spreg_mrfmfm.baselines import CARPoisson, GLMPoisson
from spreg_mrfmfm.mcmc.gap import Gap
from spreg_mrfmfm.mrfmfm import car_check
from spreg_mrfmfm.mrfmfm.car_check import Check
from spreg_mrfmfm.results.phrases import probability
from support.datasets import load
from support.findings import shown, trusted
from support.fits import BRIEF, QUICK, UNCONVERGED, lattice, quick_fit

W, ROW = lat2SW(8, 8), np.arange(64) // 8
X = np.random.default_rng(1).standard_normal(64)


def prose(text):
    return " ".join(text.split())


def opening(model):
    return prose(model.summary).partition("Data set")[0]


@pytest.fixture(scope="module")
def smooth():
    """A map on which the rate rises smoothly, so that CAR must win."""
    arguments = lattice(10)
    data, rng = arguments["data"], np.random.default_rng(0)
    trend = (data.geometry.x + data.geometry.y) / 8
    data["y"] = rng.poisson(data["pop"] * np.exp(-3 + 0.3 * data["a"] + trend))
    return arguments, quick_fit(**arguments, check=True, burn=100)


@given(st.floats(-50, 50), st.floats(0, 20))
def test_a_winner_leads_by_four_and_by_two_standard_errors(difference, se):
    gap = Gap(np.array([difference + se, difference - se]) / 2)
    assert (gap.size, gap.error) == pytest.approx((difference, se), abs=1e-6)
    result, mirrored = Check.of(gap), Check.of(Gap(-gap.terms))
    _, difference, se = result
    assert (result.winner == "mrfmfm") == (difference > 4 and difference > 2 * se)
    assert (result.winner == "mrfmfm") == (mirrored.winner == "car")


def test_the_check_matches_a_full_fit_of_car(smooth):
    arguments, model = smooth
    car = CARPoisson(**arguments, draws=400, burn=200, seed=1)
    gaps = model._fit.scores.loo - car._fit.scores.loo
    winner, difference, se = model.check
    assert winner == "car"
    assert difference == pytest.approx(gaps.sum(), abs=1.5)
    assert se == pytest.approx(10 * gaps.std(ddof=1), abs=0.5)


@pytest.mark.filterwarnings(UNCONVERGED)
def test_a_loss_to_car_is_told_first_and_everywhere(smooth):
    _, model = smooth
    sentence = "A model without clusters (CAR) predicts better, by"
    for text in (opening(model), model._repr_html_(), model.plot().get_title()):
        assert f"{sentence} {-model.check.difference:.0f} ±" in prose(text)
    assert not model.converged and "not converged" in model.plot().get_title()
    assert "Fit the default model" in model.advice[0]
    rest = " ".join(model.advice[1:])
    assert "converged" in rest and "draws=" not in rest and "Regime" not in rest
    for method in (model.risk, model.plot_risk):
        with pytest.warns(UserWarning, match=r'too narrow.*models\["car"\]\.risk\(\)'):
            method()


@pytest.mark.filterwarnings(UNCONVERGED)
def test_true_clusters_beat_car_and_the_check_changes_no_draw():
    y = np.random.default_rng(0).poisson(60 * np.exp(np.where(ROW > 3, X, -X) / 2))
    checked, plain = (quick_fit(y, X, W, check=each, burn=60) for each in (True, False))
    assert checked.check.winner == "mrfmfm" and plain.check is None
    np.testing.assert_array_equal(checked.betas, plain.betas)
    assert "predicts better than a model without clusters" in opening(checked)
    assert "There was no check" in opening(plain)
    assert checked.risk().equals(plain.risk())  # Neither of them warns about CAR.


@pytest.mark.parametrize("obstacle", ["size", "failure"])
def test_the_summary_says_why_there_was_no_check(monkeypatch, obstacle):
    def fail(*_):
        raise np.linalg.LinAlgError("A matrix is singular.")

    if obstacle == "size":
        monkeypatch.setattr(car_check, "MOST_ROWS", 35)
    else:
        monkeypatch.setattr(car_check, "unclustered_target", fail)
    model = quick_fit(**lattice(), check=True)
    reason = "more than 35 rows" if obstacle == "size" else "A matrix is singular"
    assert model.check is None and reason in opening(model)


def test_a_censored_panel_is_checked_on_the_same_counts():
    rng, ids = np.random.default_rng(0), np.tile(np.arange(16), 3)
    y = rng.poisson(8 * np.exp(rng.standard_normal(16))[ids]).astype(float)
    arguments = {"y": np.where(y < 4, np.nan, y), "x": None, "w": lat2SW(4, 4)}
    arguments |= {"ids": ids, "time": np.repeat([1, 2, 3], 16), "censored": 3}
    model = quick_fit(**arguments, check=True)
    with pytest.warns(ConvergenceWarning):
        car = CARPoisson(**arguments, draws=150, burn=100, thin=1, chains=2, seed=0)
    expected = model.elpd_loo - car.elpd_loo
    assert model.check.difference == pytest.approx(expected, abs=3.0)


def test_every_result_follows_the_estimate_and_no_draw_does():
    fits = {
        name: quick_fit(**load("st_louis"), smoothness=0.0, estimate=name)
        for name in ("modal", "dahl", "vi")
    }
    assert not fits["modal"].labels.equals(fits["dahl"].labels)
    assert quick_fit(**load("st_louis"), smoothness=0.0).labels.equals(
        fits["modal"].labels
    )
    for name, model in fits.items():
        assert model.elpd_loo == fits["modal"].elpd_loo
        assert model.labels.equals(fits["modal"].partition(name))
        assert model.to_frame()["cluster"].equals(model.labels)
        assert len(model.coefficients) == model.labels.nunique()
    with pytest.raises(ValueError, match="estimate must be"):
        quick_fit(**lattice(), estimate="binder")


def test_the_headline_explains_a_map_with_an_unlikely_number_of_clusters():
    y = np.random.default_rng(0).poisson(20, 64)
    many = stats.randint(4, 7)  # The small clusters fall on other areas in each draw.
    model = quick_fit(y, None, W, smoothness=0.0, k_prior=many, gamma=0.3, draws=100)
    likeliest = model.n_clusters_posterior.idxmax()
    assert likeliest > model.nr
    assert {model.nr, likeliest} <= set(model.plausible_n_clusters)
    text = opening(shown(model, trusted(model._fit)))
    assert "There may be one, two" in text
    assert probability(model.n_clusters_posterior[likeliest]) in text
    assert "The draws disagree on where the clusters lie" in text


def test_the_prior_can_be_passed_back():
    model = quick_fit(**lattice())
    assert isinstance(model.prior, MLG)
    again = quick_fit(**lattice(), prior=model.prior)
    np.testing.assert_array_equal(again.betas, model.betas)
    assert (model.name_x_r, model.name_regimes) == (["CONSTANT", "a"], "cluster")


def test_prior_only_follows_the_width_of_the_posterior():
    dummy = np.arange(64) % 2.0
    y, exposure = np.random.default_rng(0).poisson(30, 64), np.ones(64)
    # The rows in which the dummy is 1 exist, but hold next to no information.
    y[dummy == 1], exposure[dummy == 1] = 0, 1e-5
    with pytest.warns(ConvergenceWarning):
        model = MRFMFMPoisson(
            y,
            np.column_stack([X, dummy]),
            W,
            exposure=exposure,
            prior=MLG([3.0, 0.0, 0.0], 100.0, 1e4, 1e4),
            check=False,
            **QUICK,
        )
    assert model.output["prior_only"].tolist()[:3] == [False, False, True]


@pytest.mark.filterwarnings(UNCONVERGED)
def test_rate_ratios_are_the_quantiles_of_the_draws(st_louis):
    model, data = st_louis
    table = model.rate_ratios(per={"PE87": -2.5}, level=0.8)
    assert table.index.names == ["cluster", "variable"]
    assert table.loc[0, "per"].to_dict() == {"RDAC90": 1.0, "PE87": -2.5}
    draws = np.exp(-2.5 * model._fit.beta_draws[:, 5])
    row = table.loc[(1, "PE87")]
    np.testing.assert_allclose(
        [row["lower"], row["upper"]], np.quantile(draws, [0.1, 0.9]), rtol=1e-3
    )
    assert row["prob_above_one"] == (draws > 1).mean()
    assert row["rate_ratio"] == pytest.approx(np.exp(-2.5 * model.betas[5, 0]))
    by_sd = model.rate_ratios("sd").loc[0, "per"]
    np.testing.assert_allclose(by_sd, data[["RDAC90", "PE87"]].std(ddof=0))
    for per in ({"CONSTANT": 2}, {"PE87": 0}, "iqr"):
        with pytest.raises(ValueError, match="per "):
            model.rate_ratios(per)


@pytest.mark.filterwarnings(UNCONVERGED)
def test_a_model_without_clusters_has_rate_ratios_and_a_dummy_stays_at_one():
    x = pd.DataFrame({"a": X, "north": ROW > 3})
    y = np.random.default_rng(0).poisson(20 * 2.0 ** x["north"])
    model = GLMPoisson(y, x, **BRIEF, seed=0)
    table = model.rate_ratios("sd")
    assert table.index.get_level_values("cluster").tolist() == [0, 0]
    per, _, lower, upper, _ = table.iloc[1]
    assert per == 1 and lower < 2 < upper
    assert np.log(lower) == pytest.approx(model.output["lower"].iloc[2])
    assert "overdispersed" not in " ".join(model.advice)


@pytest.mark.filterwarnings(UNCONVERGED)
def test_a_baseline_is_told_of_overdispersion():
    y = np.random.default_rng(0).lognormal(5, 0.5, 64).round()
    advice = " ".join(GLMPoisson(y, X, **BRIEF, seed=0).advice)
    assert "overdispersed" in advice and "not rates" in advice


def test_differences_between_clusters(st_louis):
    model, _ = st_louis
    table = model.differences
    assert table.index.names == ["variable", "regime", "reference"]
    assert len(table) == 3 * model.nr * (model.nr - 1) // 2
    expected = model.coefficients["PE87"][1] - model.coefficients["PE87"][0]
    assert table.loc[("PE87", 1, 0), "difference"] == pytest.approx(expected)
    names = [text.get_text() for text in model.plot_differences().get_legend().texts]
    assert names[:2] == ["Cluster 0", "Cluster 1"]


@pytest.mark.filterwarnings(UNCONVERGED)
def test_the_plain_mixture_of_a_comparison_is_a_full_fit():
    y = np.random.default_rng(0).poisson(20 * 1.8 ** (ROW > 3))
    model = quick_fit(y, None, W, smoothness=[0.0, 1.0], burn=60)
    assert model.smoothness == 1
    plain = model.compare("mfm").models["mfm"]
    alone = quick_fit(y, None, W, smoothness=0.0, burn=60, seed=model._fit.seed)
    assert plain.smoothness == 0 and plain.elpd_loo == alone.elpd_loo
