"""Clusters under a calm field against one under a rough field, at their exact odds."""

import warnings
from functools import cache

import numpy as np
import pytest
from scipy import stats

from spreg_mrfmfm import MLG, ConvergenceWarning, MRFMFMPoisson
from spreg_mrfmfm.mcmc.adaptive_mixture import AdaptiveMixture
from support.exact.two_modes import EXPOSURE, N, W, Y, chance_of_one

# Half of the chains start in each mode, so the exact odds must be far from even.
SMOOTHNESS = {"mfm": 6.0, "potts": 9.25}


@cache
def exact(prior):
    return chance_of_one(SMOOTHNESS[prior], prior == "potts")


def fit(prior, draws=150):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        return MRFMFMPoisson(
            Y,
            None,
            W,
            exposure=[EXPOSURE] * N,
            paper=True,
            smoothness=SMOOTHNESS[prior],
            partition_prior=prior,
            random_effects="car",
            prior=MLG(0.0, 1000.0, 1e6, 1e6),
            k_prior=stats.randint(1, 3),
            chains=32,
            draws=draws,
            burn=100,
            seed=0,
        )


@pytest.mark.parametrize("prior", SMOOTHNESS)
def test_the_odds_of_two_far_apart_modes(prior):
    model = fit(prior)
    assert 0.1 < abs(exact(prior) - 0.5) < 0.4
    assert model.n_clusters_posterior[1] == pytest.approx(exact(prior), abs=0.03)
    assert model.converged and model.acceptance["mode jump"] > 0.1
    assert not any("accepted" in text for text in model.advice)
    assert {"n_clusters", "tau2", "rho"} <= set(model.diagnostics.index)


def test_without_the_mode_jump_chains_stay_apart_and_say_so(monkeypatch):
    def never(*arguments):
        return arguments[-1], np.zeros(len(arguments[-1].labels))

    monkeypatch.setattr("spreg_mrfmfm.mcmc.sweeps.mode_jump", never)
    model = fit("potts", draws=40)
    assert abs(model.n_clusters_posterior[1] - exact("potts")) > 0.1
    assert not model.converged
    assert "the odds of the number of clusters" in model.advice[0]
    assert model.acceptance["mode jump"] == 0


def test_a_mode_jump_with_a_broken_ratio_misses_the_odds(monkeypatch):
    logpdf = AdaptiveMixture.logpdf
    monkeypatch.setattr(
        AdaptiveMixture,
        "logpdf",
        lambda mixture, at: logpdf(mixture, at) + at.labels.max(1),
    )
    assert abs(fit("potts", draws=40).n_clusters_posterior[1] - exact("potts")) > 0.1
