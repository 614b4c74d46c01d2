"""Counts that were apportioned between areas."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import integrate, stats
from scipy.special import gammaln

from spreg_mrfmfm import MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.baselines import GLMPoisson
from spreg_mrfmfm.inputs import prepare
from spreg_mrfmfm.likelihood.poisson import NegativeBinomial
from support.fits import UNCONVERGED, quick_fit
from support.frames import drawn, frame, rook

DATA = drawn(frame().eval("shared = 0.077 * cases"))
GIVEN = {"y": "shared", "x": "income", "w": rook(), "data": DATA}
GIVEN |= {"exposure": "population"}


def test_refusal_names_rates_and_apportioned_counts():
    with pytest.raises(ValueError, match=r"exposure=.*fractional=True"):
        prepare(**GIVEN)
    with pytest.raises(TypeError, match="fractional must be True or False"):
        prepare(**GIVEN, fractional="yes")
    with pytest.raises(ValueError, match="negative counts"):
        prepare(**GIVEN | {"y": -DATA["shared"]}, fractional=True)


def test_glm_agrees_with_statsmodels():
    model = GLMPoisson.from_formula(
        "shared ~ income", DATA, exposure="population", fractional=True, seed=0
    )
    peer = sm.GLM(
        DATA["shared"], model.x, sm.families.Poisson(), exposure=DATA["population"]
    ).fit()
    np.testing.assert_array_equal(model.y[:, 0], DATA["shared"])
    np.testing.assert_allclose(model.betas[:, 0], peer.params, atol=1e-5)
    assert model.deviance == pytest.approx(peer.deviance, abs=1e-5)


@pytest.mark.parametrize("count", [0.3, 3.08])
def test_gamma_effect_integrates_out_of_a_fractional_count(count):
    def integrand(mean):
        mass = np.exp(count * np.log(mean) - mean - gammaln(count + 1))
        return mass * stats.gamma.pdf(mean, 4, scale=2 / 4)

    law = NegativeBinomial(np.array([count]), np.zeros(1), np.array([[4.0]]))
    ours = law.kernel(np.log([[2.0]])) + law.constant()
    assert np.exp(ours.item()) == pytest.approx(integrate.quad(integrand, 0, 60)[0])


@pytest.mark.filterwarnings(UNCONVERGED)
@pytest.mark.parametrize(
    ("fit", "options", "baselines"),
    [
        (MRFMFMPoisson, {"paper": True}, ["gwr", "svc"]),
        (RegimePoisson, {"n_clusters": 2}, ["glm"]),
    ],
)
def test_estimators_and_their_baselines_take_them(fit, options, baselines):
    short = {"draws": 20, "burn": 20, "chains": 2, "seed": 0}
    model = fit(**GIVEN, fractional=True, **options, **short)
    assert model.predy.sum() == pytest.approx(DATA["shared"].sum(), rel=0.15)
    assert np.isfinite(model.compare(baselines).table["elpd_loo"]).all()


def test_whole_counts_give_the_same_draws_either_way():
    fits = [quick_fit(**GIVEN | {"y": "cases"}, fractional=f) for f in (False, True)]
    np.testing.assert_array_equal(fits[0].betas, fits[1].betas)
