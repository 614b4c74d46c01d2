"""Whole fits of the default model, against importance sampling from its prior."""

from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import factorial, logsumexp, softmax

from spreg_mrfmfm import MLG, MRFMFMPoisson
from spreg_mrfmfm.mcmc import sweeps
from support.exact.enumeration import adjacency_of, agreement, partitions
from support.exact.regimes import draw_scales

pytestmark = pytest.mark.filterwarnings("ignore::spreg_mrfmfm.ConvergenceWarning")
W = adjacency_of(6, [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (3, 5), (1, 4)])
X = np.array([1.0, 0.6, 1.3, 0.9, 1.2, 0.7])
Y = np.array([0, 0, 1, 4, 7, 3])


def log_prior(labels, grid):
    """Return log p(C, λ) as (partition, λ), written out from the manual."""
    within, clusters = agreement(labels, W), labels.max(1) + 1
    result = np.empty((len(labels), len(grid)))
    for t in np.unique(clusters):
        ways = factorial(t) / factorial((t - clusters).clip(0)) * (clusters <= t)
        log_z = logsumexp(np.outer(within, grid), 0, ways[:, None])
        ordered = grid >= 3.5 * np.log1p(np.sqrt(max(t, 2))) / W.sum(1).mean()
        own = stats.poisson.logpmf(t - 1, 1) + np.log(factorial(t) / ordered.sum())
        own = own + np.outer(within[clusters == t], grid) - log_z
        result[clusters == t] = np.where(ordered, own, -np.inf)
    sizes = (labels[:, :, None] == np.arange(len(W))).sum(1)
    return np.where((sizes == 1).any(1)[:, None], -np.inf, result)


@cache
def simulated(number, count=1_000_000):
    """Return prior draws with ``number`` clusters or any, and log likelihoods."""
    rng, every = np.random.default_rng(0), partitions(len(W))
    grid = np.linspace(0, 12 / W.sum(1).mean(), 121)
    allowed = (every.max(1) + 1 == number) | (number is None)
    chances = softmax(np.where(allowed[:, None], log_prior(every, grid), -np.inf))
    cells = rng.choice(chances.size, count, p=chances.ravel())
    labels, smoothness = every[cells // len(grid)], grid[cells % len(grid)]
    eta = X * np.take_along_axis(rng.normal(0.8, 1.0, (count, 3)), labels, 1)
    rho, tau = rng.random((count, 1)), rng.exponential(1 / 3, (count, 1))
    values, vectors = np.linalg.eigh(np.diag(W.sum(1)) - W)
    eta += rng.normal(0, tau / np.sqrt(1 + rho * (values - 1))) @ vectors.T
    shares = rng.dirichlet([28.5, 1.0, 0.5], count).cumsum(1)
    kinds = (rng.random((*eta.shape, 1)) > shares[:, None, :2]).sum(2)
    multipliers = rng.gamma(2, 0.5, eta.shape) * draw_scales(rng, eta.shape)
    means = np.exp(eta.clip(-30, 30)) * np.where(kinds == 1, multipliers, 1)
    drawn = {"labels": labels, "smoothness": smoothness, "tau2": tau[:, 0] ** 2}
    drawn |= {"rho": rho[:, 0], "odd": kinds > 0}
    return drawn, stats.poisson.logpmf(Y, means * (kinds != 2) + 1e-300)


@pytest.mark.parametrize(
    ("number", "large"),
    [
        (None, False),
        pytest.param(2, False, marks=pytest.mark.slow),
        pytest.param(1, True, marks=pytest.mark.slow),
        pytest.param(2, True, marks=pytest.mark.slow),
    ],
)
def test_the_default_matches_its_exact_posterior(number, large, monkeypatch):
    drawn, mass = simulated(number)
    clusters = drawn["labels"].max(1) + 1
    total = mass.sum(1)
    weights = softmax(total)
    assert 1 / (weights @ weights) > 2000
    if large:
        monkeypatch.setattr(sweeps, "LARGEST_SMALL", 0)
    options = {"chains": 64, "draws": 400, "burn": 100, "check": False, "seed": 0}
    options |= {"prior": MLG(0.8, 1000.0, 1e6, 1e6), "n_clusters": number}
    model = MRFMFMPoisson(Y, X, W, constant=False, **options)

    found = model.n_clusters_posterior.reindex([1, 2, 3], fill_value=0)
    exact = np.bincount(clusters, weights, 4)[1:]
    assert number or exact[:2].min() > 0.1
    np.testing.assert_allclose(found, exact, atol=0.025)
    together = drawn["labels"][:, :, None] == drawn["labels"][:, None]
    exact = np.einsum("d,dij->ij", weights, together)
    np.testing.assert_allclose(model.coclustering(), exact, atol=0.025)
    np.testing.assert_allclose(model.prob_outlier, weights @ drawn["odd"], atol=0.02)
    for name in ("tau2", "rho", "smoothness")[: 2 + (number != 1)]:
        near = pytest.approx(weights @ drawn[name], rel=0.1 if name == "tau2" else 0.03)
        assert model.hyperparameters.loc[name, "mean"] == near
    loo = (logsumexp(total) - logsumexp(total[:, None] - mass, axis=0)).sum()
    assert model.elpd_loo == pytest.approx(loo, abs=0.15)
