"""The tables, maps, predictions and draws that the models share."""

from dataclasses import FrozenInstanceError, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from spreg_mrfmfm.inputs import prepare
from spreg_mrfmfm.results.fit import averages
from spreg_mrfmfm.results.posterior import Posterior
from support.fits import MODELS, UNCONVERGED, lattice, quick_fit

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)
SAMPLED = ["glm", "car", "bym", "lgp"]


@cache
def fitted(name):
    """A fit to shuffled rows, which a column of ids matches to the weights."""
    given = lattice()
    data = given["data"].sample(frac=1, random_state=0).reset_index(names="code")
    build = MODELS.get(name, quick_fit)
    return build(**given | {"data": data}, ids="code", seed=0), data


@pytest.mark.parametrize("name", [*MODELS, "mrfmfm"])
def test_frame_joins_back_by_its_ids(name):
    model, data = fitted(name)
    frame = model.to_frame()
    pd.testing.assert_series_equal(frame["code"], data["code"])
    assert frame.geometry.equals(data.geometry)
    np.testing.assert_allclose(frame["predy"] + frame["residual"], data["y"])
    assert ("cluster" in frame) == (name == "mrfmfm")
    assert ("a_lower" in frame) == (name not in ("svc", "gwr"))
    if name in ("car", "bym", "lgp"):
        np.testing.assert_allclose(frame["field"], model.effects, atol=1e-6)
        np.testing.assert_allclose(frame["a_upper"], model.output.loc[1, "upper"])


@pytest.mark.parametrize(("ids", "column"), [("predy", "id_predy"), ("A", "A")])
def test_ids_and_results_never_share_a_column(ids, column):
    given = lattice()
    data = given["data"].reset_index(names=ids)
    frame = MODELS["glm"](**given | {"data": data}, ids=ids, seed=0).to_frame()
    assert frame[column].tolist() == data[ids].tolist()
    assert frame.columns.str.casefold().is_unique


@pytest.mark.parametrize("name", MODELS)
def test_predictions_follow_the_covariates_and_the_exposure(name):
    model, data = fitted(name)
    same = model.predict(data[::-1])[::-1]
    np.testing.assert_allclose(same["predy"], model.predy[:, 0])
    changed = model.predict(data.assign(pop=2 * data["pop"], a=data["a"] + 1))
    expected = 2 * np.exp(model.to_frame()["a"])
    np.testing.assert_allclose(changed["predy"] / same["predy"], expected, rtol=0.02)
    if name in SAMPLED:
        assert same["predy"].between(same["lower"], same["upper"]).all()
    else:
        assert list(same) == ["predy"]


@pytest.mark.parametrize("name", MODELS)
def test_a_baseline_maps_the_relative_risk(name):
    model, data = fitted(name)
    ax = model.plot()
    ax.figure.canvas.draw()
    risk = model.predy[:, 0] / data["pop"] / (data["y"].sum() / data["pop"].sum())
    np.testing.assert_allclose(ax.collections[0].get_array(), risk)
    assert ax.collections[0].norm(1.0) == pytest.approx(0.5)


@pytest.mark.parametrize("name", SAMPLED)
def test_draws_give_back_the_likelihood(name):
    model, data = fitted(name)
    draws = model.to_arviz()
    posterior = draws["posterior"]
    assert posterior["betas"].dims == ("chain", "draw", "coefficient")
    assert set(model.diagnostics.index[2:]) <= set(posterior)
    eta = posterior["betas"].values @ model.x.T + np.asarray(posterior.get("field", 0))
    mass = stats.poisson.logpmf(data["y"], data["pop"].to_numpy() * np.exp(eta))
    np.testing.assert_allclose(draws["log_likelihood"]["y"], mass, atol=1e-6)
    total = draws["sample_stats"]["total_log_likelihood"]
    np.testing.assert_allclose(total, mass.sum(-1), atol=1e-3)


def test_the_record_is_out_of_the_users_reach():
    model = quick_fit(**lattice())
    before = model.to_frame()
    for values in (model.predy, model.betas, model.x, model.clusters):
        values[:] = 7
    model.local_betas.iloc[:] = 7.0
    pd.testing.assert_frame_equal(model.to_frame(), before)
    with pytest.raises(FrozenInstanceError):
        model._fit.title = ""


def test_a_model_may_add_columns_and_choose_its_partition():
    given = lattice()
    given["data"]["square"] = given["data"]["a"] ** 2
    whole = quick_fit(**given | {"x": ["a", "square"]}, burn=0)._fit
    halves = np.arange(36) // 20
    posterior = Posterior(
        whole.run.target,
        whole.run.draws,
        whole.posterior.place,
        estimate=lambda _: whole.posterior.arranged(halves),
        basis=lambda design: np.c_[design, design[:, 1] ** 2],
    )
    inputs = prepare(**given)
    fit = replace(whole, inputs=inputs, **averages(inputs, posterior))
    np.testing.assert_array_equal(posterior.clusters, halves)
    np.testing.assert_allclose(fit.predy, whole.predy)
    np.testing.assert_allclose(fit.betas, posterior.cluster_coefficients.mean(0)[:, :2])
    assert fit.betas.shape == (2, 2)


def test_spreg_tests_the_regimes(st_louis):
    from spreg import diagnostics, regimes

    model, _ = st_louis
    betas, kr, nr = model.betas[:, 0], model.kr, model.nr
    contrasts = np.kron(np.diff(np.eye(nr), axis=0), np.eye(kr))
    gaps = contrasts @ betas
    wald = gaps @ np.linalg.solve(contrasts @ model.vm @ contrasts.T, gaps)
    chow = regimes.Chow(model)
    assert nr > 1 and chow.regi.shape == (kr, 2)
    np.testing.assert_allclose(
        np.ravel(chow.joint), [wald, stats.chi2.sf(wald, len(gaps))]
    )
    assert regimes.Wald(model, contrasts).w == pytest.approx(wald)
    np.testing.assert_allclose(diagnostics.se_betas(model), model.std_err)
    scores = np.array(diagnostics.t_stat(model, z_stat=True))[:, 0]
    np.testing.assert_allclose(scores, betas / model.std_err)
