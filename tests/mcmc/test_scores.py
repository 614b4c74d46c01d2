import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import xarray
from scipy import signal, stats
from scipy.special import logsumexp

from spreg_mrfmfm.likelihood.poisson import NegativeBinomial
from spreg_mrfmfm.mcmc import scores
from spreg_mrfmfm.mcmc.scores import Scores, psis_loo, score
from support.fits import lattice, quick_fit


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@pytest.mark.parametrize("draws", [200, 600, 4000])
def test_bad_pareto_k_is_counted_as_in_arviz(draws):
    import arviz

    shapes = np.linspace(0.45, 0.9, 60)[:, None]
    log_mass = shapes * np.log(np.random.default_rng(0).random((60, draws)))
    values = xarray.Dataset({"y": (("chain", "draw", "area"), log_mass.T[None])})
    groups = {"log_likelihood": values, "posterior": values}
    if arviz.__version__.startswith("0."):
        theirs = arviz.loo(arviz.InferenceData(**groups), pointwise=True)
    else:
        theirs = arviz.loo(xarray.DataTree.from_dict(groups), pointwise=True)
    ours = Scores.of_draws(log_mass, log_mass)
    smoothed = ~np.isnan(ours.pareto_k)  # light weights are not fitted
    assert ours.good_k == pytest.approx(theirs.good_k)
    shapes = theirs.pareto_k.values[smoothed]
    # ArviZ 0.23 rounds the length of the tail up, and arviz-stats rounds it down.
    assert np.abs(ours.pareto_k[smoothed] - shapes).mean() < 0.03
    assert ours.bad_k == (ours.pareto_k > theirs.good_k).sum() > 0
    assert Scores.join([ours]).take(np.arange(60), smoothed).bad_k == ours.bad_k


def test_pareto_k_is_nan_where_it_was_not_estimated():
    noise = np.random.default_rng(0).standard_normal(1000)
    loo, k = psis_loo(np.array([0.1 * noise, 2.0 * noise]))
    assert np.isnan(k[0]) and np.isfinite(k[1]) and np.isfinite(loo).all()


def test_psis_allows_for_autocorrelation():
    from arviz_stats.base import array_stats

    noise = np.random.default_rng(0).standard_normal(8000)
    log_mass = signal.lfilter([0.6], [1.0, -0.8], noise)
    r_eff = array_stats.ess(np.exp(log_mass)[None], method="mean", relative=True)
    k = psis_loo(log_mass[None])[1][0]
    assert r_eff < 0.2
    assert k == pytest.approx(array_stats.psislw(log_mass.copy(), float(r_eff))[1])
    assert abs(k - array_stats.psislw(log_mass.copy())[1]) > 0.01


@pytest.mark.parametrize("variance", [1e-17, 0.03, 0.5])
@pytest.mark.parametrize("centre", [-3.0, 3.0, 12.0])
def test_a_negative_binomial_integrates_over_a_normal(centre, variance):
    counts, z = np.array([0.0, 3, 400, 1e6]), np.linspace(-200, 200, 40_001)[:, None]
    mean = np.exp((centre + z * np.sqrt(variance)).clip(-30, 30))
    terms = stats.nbinom.logpmf(counts, 2, 2 / (2 + mean)) + stats.norm.logpdf(z)
    law = NegativeBinomial(counts, np.zeros(4), np.full((1, 1), 2.0))
    found = law.under_normal(np.full((1, 4), centre), np.array(variance))
    exact = logsumexp(terms, 0) + np.log(0.01)
    np.testing.assert_allclose(found[0], exact, rtol=1e-5, atol=0.03)


def short_run(side, **options):
    run = quick_fit(**lattice(side), **options)._fit.run
    return run.target, run.draws.pooled()


@pytest.mark.parametrize("effects", [None, "gamma", "car"])
def test_scores_do_not_depend_on_how_the_work_is_cut(effects, monkeypatch):
    target, draws = short_run(5, random_effects=effects, outliers=True)
    whole, errors = score(target, draws)
    monkeypatch.setattr(scores, "_HELD", 7 * len(draws.labels))
    monkeypatch.setattr(scores, "_CHUNK", 20)
    pieces, same = score(target, draws)
    np.testing.assert_allclose(pieces.loo, whole.loo, atol=1e-3)
    np.testing.assert_allclose(pieces.deviance, whole.deviance, atol=1e-5)
    assert same == pytest.approx(errors, abs=1e-3)


def test_an_area_cannot_start_a_cluster_if_their_number_is_fixed():
    target, draws = short_run(5)
    one = draws.select(np.zeros(1, int))
    labels, sizes = np.arange(25)[None] % 2, np.array([[13, 12]])
    betas = one.coefficients[:, :1] + np.array([[0.0], [0.3]])
    one = replace(one, labels=labels, sizes=sizes, coefficients=betas)
    law, design = target.regression.poisson, target.regression.design
    masses = stats.poisson.pmf(law.counts, np.exp(law.offset + betas[0] @ design.T))
    prior = np.exp(0.3 * (labels == [[0], [1]]) @ target.graph.adjacency)
    exact = np.log((prior * masses).sum(0) / prior.sum(0))
    fixed = score(replace(target, fewest=2, most=2), one)[0]
    np.testing.assert_allclose(fixed.loo, exact, atol=1e-5)
    assert np.abs(score(target, one)[0].loo - exact).max() > 1e-3


def test_scoring_does_not_copy_the_draws(monkeypatch):
    target, draws = short_run(40, random_effects="car")
    draws = draws.select(np.arange(1500) % len(draws.labels))
    score(target, draws.spaced(30))  # This imports modules and fills the caches.
    monkeypatch.setattr(scores, "_HELD", 30_000)
    monkeypatch.setattr(scores, "_CHUNK", 5_000)
    monkeypatch.setattr(scores, "_LIGHT", np.inf)  # Smoothing is slow when traced.
    tracemalloc.start()
    try:
        score(target, draws)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < draws.effects["field"].nbytes / 2
