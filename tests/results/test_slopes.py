"""Slopes and rate ratios of covariates that enter products, powers and splines."""

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W

from spreg_mrfmfm import RegimePoisson
from spreg_mrfmfm.baselines import CARPoisson, GLMPoisson
from support.fits import BRIEF, DOUBTFUL, UNCONVERGED
from support.regime_fits import words

pytestmark = pytest.mark.filterwarnings(UNCONVERGED, DOUBTFUL)
W, RNG = lat2W(12, 12), np.random.default_rng(0)
DATA = pd.DataFrame(
    {
        "x": RNG.normal(0.5, 1.0, 144),
        "z": RNG.uniform(1, 3, 144),
        "year": RNG.integers(-3, 4, 144),
        "g": RNG.choice(["p", "q", "r"], 144, p=[0.5, 0.43, 0.07]),
    }
)
DATA["y"] = RNG.poisson(np.exp(DATA.eval("5 + 0.3 * x + 0.04 * x * year - 0.1 * z")))


def glm(formula, data=DATA):
    return GLMPoisson.from_formula(f"y ~ {formula}", data, **BRIEF, seed=0)


def implied(model, data, name, step=1e-4):
    """The slope of the log of ``predict()`` in each row."""
    low, high = (
        model.predict(data.assign(**{name: data[name] + by}))["predy"]
        for by in (-step, step)
    )
    return np.log(high / low) / (2 * step)


@pytest.mark.parametrize(
    "formula",
    [
        "x * year",
        "x * year * z",
        "g * year",
        "x * C(year)",
        "g / year",
        "x + x:year",
        "I(year**2) + year",
        "x + I(x**2) + I(x**3)",
        "poly(year, 2) * x",
        "bs(x, df=4) * year",
    ],
)
def test_shifting_a_covariate_changes_no_rate_ratio(formula):
    moved = DATA.assign(year=DATA["year"] + 2017)
    if formula != "x + x:year":  # There a shift of x would change the model.
        moved["x"] += 20
    one, other = (glm(formula, data).rate_ratios("sd") for data in (DATA, moved))
    if formula == "g / year":  # These dummies compare the groups in the year 0.
        one, other = one.iloc[2:], other.iloc[2:]
    np.testing.assert_allclose(one, other, rtol=2e-3, atol=1e-3)


def test_a_product_made_by_hand_gives_the_ratios_of_centred_columns():
    x, year = DATA["x"], DATA["year"] + 2017.0
    found = GLMPoisson(DATA["y"], np.c_[x * year, x, year], **BRIEF, seed=0)
    x, year = ((v - v.mean()) / v.std(ddof=0) for v in (x, year))
    centred = GLMPoisson(DATA["y"], np.c_[x * year, x, year], **BRIEF, seed=0)
    ratios = found.rate_ratios("sd")["rate_ratio"]
    np.testing.assert_allclose(ratios, centred.output["rate_ratio"][1:], rtol=1e-4)


@pytest.mark.parametrize(
    "formula",
    [
        "x * z",
        "I(z**2)",
        "z + np.log(z)",
        "poly(z, 3)",
        "bs(z, df=5) * x",
        "cr(z, df=4)",
        "np.log(z) + I(np.log(z)**2)",
    ],
)
def test_a_ratio_is_what_predict_implies_at_the_means(formula):
    model = glm(formula)
    means = DATA.iloc[:1].assign(x=DATA["x"].mean(), z=DATA["z"].mean())
    ratio = model.rate_ratios({"z": 2.0}).loc[(0, "z"), "rate_ratio"]
    assert np.log(ratio) == pytest.approx(2 * implied(model, means, "z")[0], abs=1e-4)


@pytest.mark.parametrize(
    "formula", ["x * z * g", "z + I(z**2):x + I(z**2)", "z + np.log(z)", "z + z:x"]
)
def test_a_formulas_local_slopes_are_those_of_predict(formula):
    model = glm(formula)
    np.testing.assert_allclose(
        model.to_frame()["z"], implied(model, DATA, "z"), 0, 1e-3
    )


def test_draws_give_the_same_slopes():
    model = CARPoisson.from_formula("y ~ x * year", DATA, W, **BRIEF, seed=0)
    frame = model.to_frame()
    np.testing.assert_allclose(frame["x"], implied(model, DATA, "x"), atol=2e-3)
    assert frame["x"].between(frame["x_lower"], frame["x_upper"]).all()
    ratio = model.rate_ratios().loc[(0, "x"), "rate_ratio"]
    assert np.log(ratio) == pytest.approx(frame["x"].mean())


def test_local_slopes_take_in_the_bends_and_products_that_the_model_found():
    eta = DATA.eval("6 + 0.1 * x - 0.5 * x * (g == 'r') + 0.4 * (z - 2) ** 2")
    data = DATA.assign(y=np.random.default_rng(0).poisson(np.exp(eta)))
    run = {"draws": 40, "burn": 80, "chains": 2, "seed": 0, "n_clusters": 1}
    model = RegimePoisson("y", ["x", "z", "g"], W, data, **run)
    frame, rare = model.to_frame(), data["g"] == "r"
    for name in ("x", "z"):
        np.testing.assert_allclose(frame[name], implied(model, data, name), atol=5e-3)
    on, off = (model.predict(data.assign(g=level))["predy"] for level in "rp")
    np.testing.assert_allclose(frame["g[T.r]"], np.log(on / off), atol=5e-3)
    assert frame["x"][rare].mean() == pytest.approx(-0.4, abs=0.06)
    assert frame["x_upper"][rare].max() < frame["x_lower"][~rare].min()
    there = np.exp(frame["x"][rare].mean() * data["x"].std(ddof=0))
    assert "The effect of x differs where g is r" in words(model)
    assert f"is {there:.3f} (95% interval" in words(model)
