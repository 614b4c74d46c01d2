"""Categories whose counts bound their rate on one side only."""

import numpy as np
import pandas as pd
import pytest
from libpysal.weights import lat2W
from scipy import stats

from spreg_mrfmfm import RegimePoisson
from spreg_mrfmfm.baselines import CARPoisson, GLMPoisson, GWRPoisson, SVCPoisson
from spreg_mrfmfm.inputs import prepare, prepare_formula
from spreg_mrfmfm.likelihood.separation import separation
from support.fits import DOUBTFUL, UNCONVERGED
from support.regime_fits import words

pytestmark = pytest.mark.filterwarnings(UNCONVERGED, DOUBTFUL)
W, EMPTY = lat2W(8, 8), np.arange(64) % 11 == 0
RUN = {"draws": 300, "burn": 100, "thin": 1, "chains": 4, "seed": 0, "exposure": "e"}


def frame(expected=3.0, name="rare"):
    """Six areas have no cases, against ``expected`` in all."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"a": rng.normal(2017, 1, 64), "kind": ["b", "c"] * 32})
    data["e"] = np.where(EMPTY, expected / 6, 100.0)
    data.loc[EMPTY, "kind"] = name
    return data.assign(y=rng.poisson(data["e"]) * ~EMPTY)


@pytest.mark.parametrize(
    ("kind", "expected", "name"),
    [
        (GLMPoisson, 3.0, "rare"),
        (GLMPoisson, 300.0, "rare"),
        (CARPoisson, 3.0, "a reference level"),
        (CARPoisson, 30.0, "rare"),
        (RegimePoisson, 3.0, "rare"),
    ],
)
def test_the_upper_bound_is_close_to_the_exact_one(kind, expected, name):
    options = {"n_clusters": 1, "draws": 150} if kind is RegimePoisson else {}
    model = kind("y", ["a", "kind"], W, frame(expected, name), **RUN | options)
    exact = stats.gamma.ppf(0.975, 1) / expected
    np.testing.assert_allclose(model.risk(reference=1)["upper"][EMPTY], exact, rtol=0.3)
    bounds = model.rate_ratios()[["lower", "upper"]].to_numpy()
    assert bounds.min() > 1e-4 and bounds.max() < 50
    assert "There are no cases in 6 rows (0, 11," in words(model)


def test_the_other_coefficients_are_those_without_the_category():
    whole = GLMPoisson("y", ["a", "kind"], data=frame(), **RUN)
    rest = GLMPoisson("y", ["a", "kind"], data=frame()[~EMPTY], **RUN)
    np.testing.assert_allclose(whole.betas[1:3], rest.betas[1:], atol=1e-5)


@pytest.mark.parametrize(("low", "high"), [(0, 9), (100, np.inf)])
def test_a_category_that_is_wholly_censored_gets_a_plausible_rate(low, high):
    data = frame(600.0).assign(y=lambda d: d["y"].mask(EMPTY), low=low, high=high)
    model = GLMPoisson("y", ["a", "kind"], data=data, censored=("low", "high"), **RUN)
    assert model.predict()["predy"][EMPTY].between(max(low, 1), min(high, 400)).all()


def test_only_rows_whose_rate_is_free_to_vanish_are_separated():
    data = frame()
    found = separation(prepare_formula("y ~ a * kind", data, W).areas)
    assert (found.rows == EMPTY).all() and found.directions.shape[1] == 2
    assert separation(prepare("y", "a", W, data).areas) is None
    for row, separated in ((data["a"].argmax(), True), (data["a"].argsort()[9], False)):
        one = data.assign(y=(data.index == row) * 4)
        assert (separation(prepare("y", "a", W, one).areas) is not None) == separated


@pytest.mark.parametrize("kind", [GWRPoisson, SVCPoisson])
def test_a_model_without_draws_refuses_and_names_the_category(kind):
    coords = np.column_stack(np.divmod(np.arange(64.0), 8))
    with pytest.raises(ValueError, match=r"no cases in 6 rows.*'kind\[T.rare\]'"):
        kind("y", ["a", "kind"], W, frame(), exposure="e", coords=coords)
