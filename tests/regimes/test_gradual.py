"""Slopes that change gradually; test_schedules_are_exact checks their posterior."""

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W

from spreg_mrfmfm import RegimePoisson
from spreg_mrfmfm.mcmc import sweeps
from spreg_mrfmfm.mcmc.convergence import Convergence
from spreg_mrfmfm.mcmc.run import Plan
from support.fits import DOUBTFUL, UNCONVERGED
from support.regime_fits import BRIEF, grid

pytestmark = pytest.mark.filterwarnings(UNCONVERGED, DOUBTFUL)
SHORT = {"draws": 50, "burn": 60, "chains": 4, "seed": 0}


def drifting(years=1):
    """A shuffled 9 by 9 map, on which the slope of ``a`` rises evenly to the east."""
    rng, area = np.random.default_rng(0), np.tile(np.arange(81), years)
    data = pd.DataFrame(
        rng.normal([50, 0], [10, 1], (len(area), 2)), columns=["a", "b"]
    )
    data = data.assign(area=area, year=data.index // 81, e=300.0 / years)
    data["slope"] = 0.01 * (area // 9 - 3)
    eta = data["slope"] * (data["a"] - 50) - 0.2 * data["b"]
    data["y"] = rng.poisson(data["e"] * np.exp(eta))
    given = {"y": "y", "x": ["a", "b"], "exposure": "e", "ids": "area"}
    given |= {"time": "year"} if years > 1 else {}
    return given | {"w": lat2W(9, 9), "data": data.sample(frac=1, random_state=0)}


def error(model, data):
    return np.sqrt(((model.local_betas["a"] - data["slope"]) ** 2).mean())


@pytest.fixture(scope="module")
def found():
    return RegimePoisson(**drifting(), **SHORT)


def test_a_drift_is_found_and_is_no_regime(found):
    assert found.finding == "gradual" and found.nr == 1 and found.differences.empty
    assert found.evidence.index.tolist() == ["constant", "gradual", "regimes"]
    assert found.evidence["gradual"] > 0.9 and found.evidence.sum() == pytest.approx(1)
    assert found.prob_regimes == found.evidence["regimes"]
    assert found.prob_gradual.index.tolist() == ["a", "b"]
    assert found.prob_gradual["a"] > 0.99 and found.prob_gradual["b"] < 0.3


def test_local_slopes_follow_it_in_the_users_units(found):
    data, frame = drifting()["data"], found.to_frame()
    assert error(found, data) < 0.005 < data["slope"].std() / 4
    assert data["slope"].between(frame["a_lower"], frame["a_upper"]).mean() > 0.7
    np.testing.assert_allclose(found.local_betas.mean(), found.betas[:, 0], atol=1e-4)
    draws = found.to_arviz().posterior["local_betas"]
    np.testing.assert_allclose(draws.mean(("chain", "draw")), found.local_betas)
    np.testing.assert_allclose(found.predy[:, 0], data["y"], rtol=0.25)
    moved = found.predict(data.assign(a=data["a"] + 1))["predy"] / found.predy[:, 0]
    np.testing.assert_allclose(np.log(moved), found.local_betas["a"], atol=0.003)


def test_new_areas_take_their_neighbours_slopes():
    from libpysal.weights import w_subset

    given = drifting()
    data, w = given["data"], given["w"]
    new = data[data["area"].isin([4, 76])].sort_values("area")
    old = data.drop(new.index)
    given |= {"data": old, "w": w_subset(w, sorted(old["area"]))}
    model = RegimePoisson(**given, **SHORT, outliers=False)
    low, high = (model.predict(new.assign(a=a), w=w)["predy"] for a in (45, 55))
    np.testing.assert_allclose(np.log(high / low) / 10, new["slope"], atol=0.015)


@pytest.mark.slow
def test_a_panel_with_censoring_and_an_outlier():
    given = drifting(years=2)
    data = given["data"]
    data["y"] = data["y"].mask(data["y"] < 110)
    data.loc[0, "y"] = 0
    model = RegimePoisson(**given, **SHORT | {"draws": 25}, censored=(1, 109))
    assert model.finding == "gradual" and error(model, data) < 0.006
    assert model.prob_outlier[0] > 0.9
    # But for a bend, which follows the covariate, an area keeps its slope over time.
    fit = model._fit
    bent = fit.curves.slopes(model.x, fit.curve_draws).mean(0)[:, 1]
    straight = model.local_betas["a"] - bent
    assert (straight.groupby(data["area"]).std() < 1e-12).all()


def test_an_island_keeps_the_average_slope():
    given = drifting()
    w = given["w"].sparse.toarray()
    w[80], w[:, 80] = 0, 0
    given |= {"w": w, "data": given["data"].sort_index(), "ids": None}
    model = RegimePoisson(**given, **BRIEF)
    (without,) = model._fit.run.parts[1:]
    patterns = without.target.surfaces.patterns[model._fit.posterior.homes]
    assert not patterns[80].any() and patterns[:80].any(1).all()


def test_cols2regi_limits_the_slopes_that_change():
    model = RegimePoisson(**drifting(), **BRIEF, cols2regi=["b"], curvature=False)
    assert model.prob_gradual.tolist() == [0.0, 1.0]
    assert np.ptp(model.local_betas["a"]) < 1e-12


@pytest.mark.parametrize(
    "options", [{"gradual": False}, {"x": None}, {"cols2regi": []}]
)
def test_without_it_regimes_are_weighed_against_constant(options):
    model = RegimePoisson(**drifting() | options, **BRIEF)
    chances = [1 - model.prob_regimes, 0.0, model.prob_regimes]
    assert model.evidence.tolist() == chances and model.prob_gradual.isna().all()
    assert model.finding == ("regimes" if model.prob_regimes >= 0.75 else "constant")


@pytest.mark.parametrize(("number", "finding"), [(1, "constant"), (2, "regimes")])
def test_a_fixed_number_decides_the_finding(number, finding):
    model = RegimePoisson(**drifting(), **BRIEF, n_clusters=number)
    assert model.finding == finding and model.evidence.isna().all()


def test_which_slopes_would_change_is_known_even_if_none_does():
    given = drifting()
    given["data"]["y"] = np.random.default_rng(0).poisson(1e5, 81)
    model = RegimePoisson(**given, **SHORT, random_effects=None, outliers=False)
    assert model.evidence["gradual"] == 0 and model.finding == "constant"
    assert model.prob_gradual.sum() >= 1


def test_it_is_a_candidate_on_a_large_map(monkeypatch):
    monkeypatch.setattr(sweeps, "LARGEST_SMALL", 0)
    given = drifting()
    model = RegimePoisson(**given, **SHORT)
    assert model.finding == "gradual" and model.evidence.isna().all()
    assert model.prob_gradual["a"] > 0.99 and error(model, given["data"]) < 0.005


def test_a_race_does_not_end_on_a_run_that_never_converges(monkeypatch):
    def faults(convergence):
        return ["tau2"] * ("n_differing" in convergence.diagnostics)

    monkeypatch.setattr(sweeps, "LARGEST_SMALL", 0)
    monkeypatch.setattr(Convergence, "faults", faults)
    monkeypatch.setattr("spreg_mrfmfm.mcmc.runner.next_stretch", lambda *_: None)
    monkeypatch.setattr(
        RegimePoisson._options_class, "usual", lambda *_: Plan(4, 60, 120, 1)
    )
    model = RegimePoisson(**grid(), seed=0)
    assert model.converged and model.nr == 1 and model.finding == "either"
    assert [each.name for each in model._fit.selection.given_up] == ["2 regimes"]


def test_two_jobs_give_the_same_fit():
    one, two = (RegimePoisson(**drifting(), **BRIEF, n_jobs=n) for n in (1, 2))
    assert one.summary == two.summary
