"""Estimates lie in their intervals, and the outliers' tail does not decide them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from libpysal.weights import lat2W
from scipy import stats

from spreg_mrfmfm import ConvergenceWarning, MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.baselines import CARPoisson, GLMPoisson
from spreg_mrfmfm.mcmc import outlier_draws
from spreg_mrfmfm.results.posterior import estimate, interval
from support.fits import BRIEF, DOUBTFUL, UNCONVERGED, lattice

pytestmark = pytest.mark.filterwarnings(UNCONVERGED, DOUBTFUL)
W = lat2W(8, 8)
FULL = {"partition_prior": "potts", "random_effects": "car", "outliers": True}
CLUSTERED = {RegimePoisson: {"n_clusters": 1}, MRFMFMPoisson: FULL | {"check": False}}


def clean(seed=0, exposure=80.0):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": rng.normal(size=64), "e": exposure})
    data["mean"] = data["e"] * np.exp(0.15 * data["a"])
    return data.assign(y=rng.poisson(data["mean"]).astype(float))


@given(
    arrays(float, st.tuples(st.integers(1, 120), st.just(2)), elements=st.floats(-9, 9))
)
def test_an_estimate_lies_in_the_interval_of_any_draws(logs):
    low, high = interval(draws := np.exp(logs))
    for kept in (True, draws <= np.median(draws, axis=0)):
        found = estimate(draws, kept)
        assert ((low <= found) & (found <= high)).all()


def test_an_estimate_is_the_mean_unless_a_few_draws_decide_that():
    draws = np.random.default_rng(0).lognormal(size=400)
    assert estimate(draws) == draws.mean()
    assert estimate(np.append(np.zeros(399), 5.0)) == 0


@settings(max_examples=8)
@given(
    kind=st.sampled_from([RegimePoisson, MRFMFMPoisson, CARPoisson, GLMPoisson]),
    trouble=st.sampled_from(["open", "tiny", "missing", "empty"]),
    seed=st.integers(0, 99),
    level=st.sampled_from([0.05, 0.5, 0.95]),
)
def test_every_table_holds_its_estimates(kind, trouble, seed, level):
    data, options = clean(seed), {}
    if kind is MRFMFMPoisson:  # This prior needs no table, and so is quicker.
        options = FULL | {"partition_prior": "mfm", "smoothness": 0.3, "check": False}
    data["d"], rows = (data.index < 6) * 1.0, data.index < 6
    if trouble == "open":
        data = data.assign(y=data["y"].where(data["y"] < 95), low=95, high=np.inf)
        options["censored"] = "low", "high"
    else:
        data.loc[rows, "y"] = np.nan if trouble == "missing" else 0.0
        data.loc[rows, "e"] = 1e-3 if trouble == "tiny" else 0.5
    x = ["a", "d"] if trouble == "empty" else ["a"]
    options |= BRIEF | {"burn": 10, "seed": seed}
    model = kind("y", x, W, data, exposure="e", **options)
    frame = model.to_frame()
    tables = [
        (model.output, "coefficients"),
        (model.risk(), "relative_risk"),
        (model.rate_ratios(level=level), "rate_ratio"),
        (model.predict(level=level), "predy"),
    ]
    extras = {"differences": "difference", "hyperparameters": "mean"}
    extras |= {"bends": "bend", "products": "product"}
    tables += [(getattr(model, k), v) for k, v in extras.items() if hasattr(model, k)]
    for table, column in tables:
        assert table[column].between(table["lower"], table["upper"]).all(), column
    for name in [v.removesuffix("_lower") for v in frame if v.endswith("_lower")]:
        assert frame[name].between(frame[f"{name}_lower"], frame[f"{name}_upper"]).all()


@pytest.mark.parametrize("kind", CLUSTERED)
def test_counts_that_say_little_get_the_regressions_estimates(kind):
    data = clean(exposure=np.where(np.arange(64) % 16, 80.0, 0.01))
    hidden, tiny = data["y"] >= 100, data["e"] < 1
    options = CLUSTERED[kind] | {"censored": ("low", "high"), "exposure": "e"}
    run = {"draws": 100, "burn": 40, "chains": 2, "seed": 0}
    shown = data.assign(y=data["y"].mask(hidden), low=100, high=np.inf)
    model = kind("y", "a", W, shown, **options, **run)
    means = data.loc[hidden, "mean"]
    truth = means * stats.poisson.sf(98, means) / stats.poisson.sf(99, means)
    assert hidden.sum() > 4
    np.testing.assert_allclose(model.to_frame()["imputed"][hidden], truth, rtol=0.06)
    risks = model.risk(reference=1.0)["relative_risk"] / (data["mean"] / data["e"])
    np.testing.assert_allclose(risks[hidden | tiny], 1.0, atol=0.15)


def test_an_outliers_expected_count_is_what_its_neighbours_predict():
    data, (east, north) = clean(exposure=5000.0), np.divmod(np.arange(64), 8)
    data["mean"] *= np.exp(np.sin(east / 2) + north / 6)
    data["y"] = np.random.default_rng(0).poisson(data["mean"])
    data.loc[27, "y"] *= 8
    run = {"draws": 60, "burn": 100, "chains": 2, "seed": 0, "n_clusters": 1}
    posterior = RegimePoisson("y", "a", W, data, exposure="e", **run)._fit.posterior
    expected = posterior.outlying.expected[27]
    assert expected == pytest.approx(data.loc[27, "mean"], rel=0.15)
    # However much of the count the area's own effect takes up, it plays no part.
    at = posterior.place[[27]]
    posterior.draws.effects["field"][:, at] += np.log(8)
    again = outlier_draws._expected(posterior.target, posterior.draws, at)
    assert again == pytest.approx(expected)
    # Nor do a minority of draws that put the area in a cluster with a far higher rate.
    posterior.draws.coefficients[::4, :, 0] += 1.0
    again = outlier_draws._expected(posterior.target, posterior.draws, at)
    assert again == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("method", ["rate_ratios", "risk", "predict"])
def test_only_a_fit_that_has_not_converged_warns_of_its_figures(method):
    short = GLMPoisson(**lattice(), **BRIEF, seed=0)
    with pytest.warns(ConvergenceWarning, match="GLMPoisson has not converged"):
        getattr(short, method)()
    with warnings.catch_warnings(action="error"):
        assert len(getattr(GLMPoisson(**lattice(), draws=400, seed=0), method)())
