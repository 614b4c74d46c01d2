"""Whole fits against enumeration of all partitions, and against statsmodels."""

import warnings

import numpy as np
import pytest

from spreg_mrfmfm import MLG, ConvergenceWarning, InputWarning, MRFMFMPoisson
from support.exact.enumeration import Exact, adjacency_of
from support.exact.small_maps import (
    CASES,
    EDGES,
    EXPOSURE,
    GAMMA,
    NEAR_NORMAL,
    POSITIVE,
    RUN,
    X,
    Y,
    assert_agree,
    both,
    distance,
)


@pytest.mark.parametrize("case", CASES)
def test_matches_enumeration(case):
    assert_agree(*both(**CASES[case]))


def test_potts_learns_the_exact_smoothness():
    model, exact = both(partition_prior="potts")
    assert_agree(model, exact)
    mean = exact.joint.sum((0, 2)) @ exact.smoothness
    assert model.smoothness == pytest.approx(mean, abs=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("prior", ["mfm", "potts"])
def test_gamma_effect_matches_enumeration(prior):
    model, exact = both(**GAMMA, partition_prior=prior)
    assert_agree(model, exact)
    mean = exact.joint.sum((1, 2)) @ exact.sds
    assert model.hyperparameters.loc["gamma_sd", "mean"] == pytest.approx(
        mean, abs=0.03
    )


def test_missing_count_and_zero_exposure_match_enumeration():
    y, exposure = Y.copy(), EXPOSURE.copy()
    y[3], exposure[0] = np.nan, 0.0
    with pytest.warns(InputWarning, match="missing count"):
        model, exact = both(y, exposure, smoothness=0.5)
    assert_agree(model, exact)
    assert model.predy[3, 0] == pytest.approx(exact.predy[3], rel=0.05)
    assert model.predy[0, 0] == 0


@pytest.mark.slow
def test_every_row_of_tuning_is_the_exact_score():
    grid = [0.0, 0.5, 1.5]
    model = MRFMFMPoisson(
        Y,
        X,
        adjacency_of(7, EDGES),
        exposure=EXPOSURE,
        paper=True,
        prior=MLG(*NEAR_NORMAL),
        smoothness=grid,
        **RUN | {"chains": 64, "draws": 500},
    )
    given = (Y, model.x, EXPOSURE, adjacency_of(7, EDGES), NEAR_NORMAL)
    scores = [Exact(*given, value).elpd_loo for value in grid]
    np.testing.assert_allclose(model.tuning["elpd_loo"], scores, atol=0.2)
    assert model.smoothness == grid[np.argmax(scores)]


@pytest.mark.slow
def test_published_sampler_misses_the_posterior_that_the_exact_one_finds():
    gaps = {}
    for sampler in ("exact", "published"):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model, exact = both(**POSITIVE, sampler=sampler)
        gaps[sampler] = distance(model.n_clusters_posterior, exact.n_clusters)
    assert "approximate" in model.summary
    assert gaps["exact"] < 0.02
    assert gaps["published"] > 0.1


def test_one_cluster_with_much_data_is_the_poisson_glm():
    import statsmodels.api as sm

    rng, n = np.random.default_rng(0), 300
    x = rng.normal([5.0, -200.0], [1.0, 50.0], (n, 2))
    exposure = rng.uniform(500, 5000, n)
    y = rng.poisson(exposure * np.exp(-5 + x @ [0.3, 0.002]))
    ring = adjacency_of(n, [(i, (i + 1) % n) for i in range(n)])
    model = MRFMFMPoisson(
        y, x, ring, exposure=exposure, paper=True, smoothness=0.5, seed=0, draws=1000
    )
    peer = sm.GLM(y, sm.add_constant(x), sm.families.Poisson(), exposure=exposure).fit()
    assert model.nr == 1
    assert np.abs((model.betas[:, 0] - peer.params) / peer.bse).max() < 0.1
    np.testing.assert_allclose(model.std_err, peer.bse, rtol=0.07)
    assert model.waic == pytest.approx(peer.aic, abs=2)
    assert model.lpml == pytest.approx(-peer.aic / 2, abs=1)
    assert model.advice == []
