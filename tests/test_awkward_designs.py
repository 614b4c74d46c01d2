"""Shifted covariates and placeholders must not change an answer in silence."""

import numpy as np
import pytest
from scipy.sparse.csgraph import laplacian

from spreg_mrfmfm import InputWarning, MRFMFMPoisson, RegimePoisson
from spreg_mrfmfm.baselines import GLMPoisson
from spreg_mrfmfm.core.band import Band
from spreg_mrfmfm.inputs import prepare
from spreg_mrfmfm.mrfmfm.priors import default_prior
from support.fits import BRIEF, DOUBTFUL, UNCONVERGED, lattice, quick_fit

pytestmark = pytest.mark.filterwarnings(UNCONVERGED)
CLUSTERED = {
    MRFMFMPoisson: {"paper": True, "smoothness": 0.3, "check": False},
    RegimePoisson: {},
}
SLOW_REGIMES = pytest.param(RegimePoisson, marks=pytest.mark.slow)


def curved(kind, shifted):
    """Return the arguments of a fit whose last coefficient is 0.06 or -0.2."""
    given, rng = lattice(8), np.random.default_rng(1)
    data, year = given["data"], rng.integers(-2, 3, 64)
    age = rng.normal(size=64)
    if kind == "product":
        effect, b = 0.06 * data["a"] * year, year + 2017 * shifted
        data = data.assign(b=b, c=data["a"] * b)
    else:
        effect, b = -0.2 * age**2, age + 40 * shifted
        data = data.assign(b=b, c=b**2)
    data["y"] = rng.poisson(data["pop"] / 20 * np.exp(effect))
    return given | {"x": ["a", "b", "c"], "data": data}


@pytest.mark.parametrize("kind", ["product", "square"])
@pytest.mark.parametrize("model", [MRFMFMPoisson, SLOW_REGIMES])
def test_shifting_a_covariate_keeps_its_product_and_its_square(model, kind):
    options = CLUSTERED[model] | {"draws": 150, "burn": 100, "chains": 2, "thin": 1}
    fit = model(**curved(kind, True), **options, seed=0)
    centred = GLMPoisson(**curved(kind, False), **BRIEF, seed=0)
    assert abs(centred.betas[3, 0]) > 3 * centred.std_err[3]
    assert abs(fit.betas[3, 0] - centred.betas[3, 0]) < 0.5 * centred.std_err[3]


def test_a_well_conditioned_design_has_independent_slopes():
    areas = prepare(**curved("square", False)).areas
    scale = default_prior(areas).standardised()[1]
    np.testing.assert_allclose(scale[1:, 1:], np.diag(1 / areas.design.std(0)[1:]))


@pytest.mark.filterwarnings(DOUBTFUL)
@pytest.mark.parametrize("model", [MRFMFMPoisson, GLMPoisson, SLOW_REGIMES])
def test_a_placeholder_in_a_row_without_a_count_changes_nothing(model):
    fits = []
    for value in (0.0, -999.0):
        given = lattice()
        given["data"].loc["id7", ["y", "a"]] = np.nan, value
        fits.append(model(**given, **CLUSTERED.get(model, {}), **BRIEF, seed=0))
    np.testing.assert_array_equal(fits[0].betas, fits[1].betas)
    assert fits[0].elpd_loo == fits[1].elpd_loo


@pytest.mark.parametrize("model", CLUSTERED)
def test_all_zeros_leave_nothing_to_estimate(model):
    given = lattice()
    with pytest.raises(ValueError, match="nothing to estimate"):
        model(**given | {"data": given["data"].assign(y=0)})


def test_a_prediction_far_outside_the_fitted_covariates_warns():
    model, data = quick_fit(**lattice()), lattice()["data"]
    model.predict(data.assign(a=data["a"] + 2))
    with pytest.warns(InputWarning, match=r"'a' lie far outside.*1 row \('id7'\)"):
        model.predict(data.assign(a=data["a"].mask(data.index == "id7", 500)))


def test_a_failed_factorisation_is_an_error():
    band = Band(laplacian(prepare(**lattice()).areas.adjacency).tocsr())
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        band.factor(np.ones(1), np.full((1, 36), -9.0))
