"""RegimePoisson as users meet it; test_schedules_are_exact checks its posterior."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

from spreg_mrfmfm import RegimePoisson
from spreg_mrfmfm.baselines import CARPoisson
from spreg_mrfmfm.mcmc import sweeps
from spreg_mrfmfm.mrfmfm.options import MRFMFMOptions
from support.findings import shown, trusted
from support.fits import DOUBTFUL, UNCONVERGED
from support.regime_fits import BRIEF, fit, grid, words

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)


@pytest.fixture(scope="module")
def found():
    return fit(draws=80, burn=80, chains=4)


@pytest.fixture(scope="module")
def curved():
    return fit(grid(0.0, 0.1), draws=80, burn=60, chains=4)


def test_finds_the_regime_and_what_differs(found):
    east = grid()["data"]["east"]
    assert found.labels.index.equals(east.index) and found.nr == 2
    assert adjusted_rand_score(east, found.labels) > 0.85
    assert found.partition("modal").equals(found.labels)
    assert found.prob_regimes > 0.999 and found.log_bayes_factor > 10
    assert found.prob_varies.index.tolist() == ["CONSTANT", "a", "b"]
    assert found.prob_varies["a"] > 0.99 > found.prob_varies.drop("a").max()
    row = found.differences.loc["a", 1, 0]
    assert row["lower"] < 0.6 < row["upper"] and row["prob_positive"] > 0.99
    gaps = found.coefficients.diff().iloc[1]
    np.testing.assert_allclose(found.differences["difference"], gaps, atol=1e-9)


def test_summary_opens_with_the_answer(found):
    found = shown(found, trusted(found._fit))
    text = words(found)
    order = [
        "very strong evidence",
        "effect of a differs",
        "Data set",
        "REGIME 0",
    ]
    assert sorted(order, key=text.index) == order
    ratio = np.exp(
        found.differences.loc[("a", 1, 0), "difference"] * found.x[:, 1].std()
    )
    assert f"or {ratio:#.3g} (95% interval" in text
    assert len(found.summary.splitlines()) <= 90
    assert "bends" not in text and max(map(len, found.summary.splitlines())) == 84


def test_a_bend_is_named_and_is_no_regime(curved):
    assert curved.nr == 1 and curved.differences.empty
    assert curved.partition("modal").equals(curved.labels)
    assert "one regression is reported" in words(curved)
    assert "effect of a bends upwards" in words(curved)
    assert curved.n_clusters_posterior[1] == pytest.approx(
        1 - curved.prob_regimes, abs=0.01
    )
    moved = grid(0.0, 0.1)["data"].assign(a=[4.0, 5, 6, 5] * 16)
    logs = [
        np.log(curved.predict(moved.assign(a=a))["predy"]).mean() for a in (4, 5, 6)
    ]
    assert np.diff(logs, 2) == pytest.approx(0.2, abs=0.06)


def test_one_straight_regression_is_the_car_model():
    given = grid(0.0)
    model = fit(given, n_clusters=1, curvature=False, draws=150, burn=80, chains=4)
    peer = CARPoisson(**given, draws=200, burn=100, seed=0)
    assert np.abs((model.betas - peer.betas)[:, 0] / peer.std_err).max() < 0.4
    assert np.isnan(model.log_bayes_factor) and model.bends.empty


@pytest.mark.parametrize("cols2regi", [["a"], "a", [True, False]])
def test_shared_coefficients_are_equal_in_all_regimes(cols2regi):
    model = fit(cols2regi=cols2regi, constant_regi="one", n_clusters=2)
    assert model.prob_varies.tolist() == [0.0, 1.0, 0.0]
    gaps = model.differences.droplevel([1, 2]).abs().max(axis=1)
    assert gaps["a"] > 0 and gaps["CONSTANT"] == gaps["b"] == 0
    assert "SHARED" in model.summary and "1_a" in model.summary
    assert "1_b" not in model.summary and "1_CONSTANT" not in model.summary


@pytest.mark.parametrize("cols2regi", [["kind"], [False, True], [False, True, True]])
def test_a_category_differs_as_a_whole(cols2regi):
    model = fit(x=["a", "kind"], cols2regi=cols2regi, n_clusters=2)
    assert model._fit.free.tolist() == [True, False, True, True]
    assert model.bends.index.tolist() == ["a"]


@pytest.mark.parametrize("number", [3, 7])
def test_a_fixed_number_is_reported_even_without_evidence(number):
    model = fit(grid(0.0), n_clusters=number)
    assert model.nr == number and model.n_clusters_posterior[number] == 1
    assert np.isnan(model.prob_regimes)
    assert len(model.differences) == 3 * number * (number - 1) / 2


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"cols2regi": ["c"]}, ValueError, "'a', 'b', not 'c'"),
        ({"cols2regi": [True]}, ValueError, "one boolean for each"),
        ({"cols2regi": [1, 0]}, TypeError, "list of booleans"),
        ({"cols2regi": [], "constant_regi": "one"}, ValueError, "n_clusters=1"),
        ({"constant_regi": "two"}, ValueError, "constant_regi"),
        ({"n_clusters": 0}, ValueError, "at least 1"),
        ({"n_clusters": 65}, ValueError, "only 64 areas"),
        ({"curvature": "yes"}, TypeError, "True or False"),
        ({"gradual": "no"}, TypeError, "True or False"),
    ],
)
def test_refusals(options, error, message):
    with pytest.raises(error, match=message):
        fit(**options)


def awkward(name):
    given = grid()
    data, rng = given["data"], np.random.default_rng(1)
    return (
        given
        | {
            "no constant": {"constant": False},
            "no covariate": {"x": None},
            "twenty covariates": {"x": rng.normal(size=(64, 20))},
            "no edges": {"w": np.zeros((64, 64)), "strict": False},
            "missing counts": {"y": data["y"].where(np.arange(64) % 5 > 0)},
            "huge counts": {"y": data["y"] * 10**9},
            "two areas": {"data": data[:2], "w": 1 - np.eye(2), "x": "a"},
            "one draw": {"draws": 1, "burn": 0, "chains": 1},
        }[name]
    )


@pytest.mark.filterwarnings(DOUBTFUL)
@pytest.mark.parametrize(
    "name",
    [
        *("no constant", "no covariate", "twenty covariates", "no edges"),
        *("missing counts", "huge counts", "two areas", "one draw"),
    ],
)
def test_awkward_input_gives_finite_results(name):
    model = RegimePoisson(**BRIEF | awkward(name))
    assert np.isfinite(model.betas).all() and np.isfinite(model.predy).all()
    assert 0 <= model.prob_regimes <= 1 and model.prob_varies.between(0, 1).all()


@pytest.mark.parametrize(("difference", "regimes"), [(0.6, 2), (0.0, 1)])
def test_a_large_map_is_decided_by_elpd_loo(monkeypatch, difference, regimes):
    monkeypatch.setattr(sweeps, "LARGEST_SMALL", 0)
    model = fit(grid(difference), draws=40, burn=80, chains=4)
    assert model.nr == regimes and np.isnan(model.log_bayes_factor)
    assert "MODELS COMPARED" in words(model) and model.bayes_factors.isna().all()
    assert len(model._fit.selection.candidates) == regimes + 2


def test_a_seed_fixes_the_fit_and_a_formula_gives_the_same():
    given = grid()
    one = fit(given)
    other = RegimePoisson.from_formula(
        "y ~ a + b", given["data"], given["w"], exposure="e", **BRIEF
    )
    assert one.log_bayes_factor == other.log_bayes_factor
    pd.testing.assert_frame_equal(one.output, pickle.loads(pickle.dumps(other)).output)


def test_has_the_other_results(found):
    frame, draws = found.to_frame(), found.to_arviz().posterior
    assert {"cluster", "certainty", "field", "a_lower"} <= set(frame)
    np.testing.assert_allclose(
        draws["betas"].mean(("chain", "draw")), found.coefficients
    )
    np.testing.assert_allclose(found.predict()["predy"], found.predy[:, 0])
    assert found.compare(["glm"]).table.index.tolist() == ["regimes", "glm"]


def test_the_papers_model_is_one_more_baseline(found, monkeypatch):
    from spreg_mrfmfm.mcmc.run import Plan

    monkeypatch.setattr(MRFMFMOptions, "plan", lambda *_: Plan(2, 10, 10, 1))
    models = found.compare(["mrfmfm"]).models
    assert type(models["mrfmfm"]).__name__ == "MRFMFMPoisson"


def test_the_map_fades_with_doubt(found):
    ax = found.plot()
    fills = ax.collections[0].get_facecolors()[:, :3].sum(1)
    frame = found.to_frame().assign(fill=fills)
    for _, areas in frame.groupby("cluster"):
        assert areas.sort_values("certainty")["fill"].round(9).is_monotonic_decreasing
    assert frame["fill"].nunique() > 2


def test_the_differences_are_plotted_by_variable_and_regime(found, curved):
    ax = found.plot_differences()
    points = {line.get_label(): line.get_xdata() for line in ax.lines}
    slope = found.coefficients.loc[1, "a"] * found.x[:, 1].std()
    assert points["Regime 1"][1] == pytest.approx(np.exp(slope))
    np.testing.assert_allclose(
        points["1 against 0"], points["Regime 1"] / points["Regime 0"]
    )
    assert len(curved.plot_differences().collections) == 1


def test_the_progress_bar_names_its_stage(capsys):
    fit(progress=True)
    shown = capsys.readouterr().err
    stages = ["2 or more regimes, sampling", "no regimes, warming up", "weighing"]
    assert sorted(stages, key=shown.index) == stages
