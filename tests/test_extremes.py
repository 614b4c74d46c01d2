"""Extreme data run with no NaN; pytest turns any overflow warning into a failure."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from libpysal.weights import lat2SW
from scipy import stats

from spreg_mrfmfm import MLG, InputWarning
from support.fits import quick_fit

N = 36
LATTICE = lat2SW(6, 6).toarray()
RNG = np.random.default_rng(0)
X, LEFT = RNG.standard_normal(N), np.arange(N) < N // 2
CASES = {
    "counts of 1e9": (RNG.poisson(1e9 * np.exp(0.1 * X + LEFT)), X, LATTICE),
    "1e9 beside zeros": (np.where(LEFT, 0, 10**9), X, LATTICE),
    "95% zeros": (np.r_[3, 1, np.zeros(N - 2)], X, LATTICE),
    "one case": (np.eye(N)[0], X, LATTICE),
    "two areas": ([3, 40], None, 1 - np.eye(2)),
    "no edges": (RNG.poisson(5, N), X, 0 * LATTICE),
    "complete graph": (RNG.poisson(5, N), X, 1 - np.eye(N)),
    "dummy constant in clusters": (
        RNG.poisson(5 + 200 * LEFT * (X > 0)),
        LEFT,
        LATTICE,
    ),
    "more coefficients than areas in a cluster": (
        np.r_[5000, RNG.poisson(5, N - 1)],
        RNG.standard_normal((N, 12)),
        LATTICE,
    ),
    "one observed count": (np.r_[4, np.full(N - 1, np.nan)], None, LATTICE),
}
VARIANTS = {
    "paper": {},
    "gamma": {"random_effects": "gamma"},
    "potts and car": {
        "random_effects": "car",
        "partition_prior": "potts",
        "k_prior": stats.randint(1, 5),
    },
}


def assert_sound(y, x, w, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", InputWarning)
        model = quick_fit(y, x, w, strict=False, **options)
    for values in (model.betas, model.vm, model.predy, model.local_betas):
        assert np.isfinite(np.asarray(values)).all()
    assert np.isfinite([model.elpd_loo, model.lpml, model.waic]).all()
    assert model.elpd_loo <= 0
    assert "nan" not in model.summary.lower().split()
    assert model.to_frame()["certainty"].between(0, 1).all()
    return model


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("case", CASES)
def test_named_extremes(case, variant):
    assert_sound(*CASES[case], smoothness="auto", **VARIANTS[variant])


def test_huge_counts_are_fitted_to_their_precision():
    model = assert_sound(*CASES["counts of 1e9"], burn=300)
    np.testing.assert_array_equal(model.clusters == model.clusters[0], LEFT)
    np.testing.assert_allclose(model.local_betas.iloc[:, 1], 0.1, atol=1e-4)


@pytest.mark.parametrize(("draws", "burn", "thin"), [(1, 0, 1), (3, 1, 2), (7, 5, 3)])
def test_shortest_runs(draws, burn, thin):
    options = {"draws": draws, "burn": burn, "thin": thin, "chains": 1}
    model = assert_sound(*CASES["no edges"], smoothness=[0, 1], **options)
    assert model.tuning["draws"].tolist() == [draws] * 2
    assert model._fit.run.sweeps == burn + draws * thin


@settings(max_examples=20)
@given(
    counts=st.lists(
        st.sampled_from([0, 0, 1, 7, 10**4, 10**9]), min_size=2, max_size=9
    ).filter(any),
    scale=st.sampled_from([1e-9, 1.0, 1e12]),
    density=st.sampled_from([0.0, 0.3, 1.0]),
    smoothness=st.sampled_from([0.0, 0.5, 50.0]),
    effects=st.sampled_from([None, "gamma", "car"]),
)
def test_any_small_map(counts, scale, density, smoothness, effects):
    rng, n = np.random.default_rng(0), len(counts)
    w = np.triu(rng.random((n, n)) < density, 1)
    x, exposure = scale * rng.standard_normal(n), scale * rng.lognormal(0, 3, n)
    options = {"smoothness": smoothness, "random_effects": effects, "draws": 10}
    assert_sound(counts, x, w + w.T, exposure=exposure, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"k_prior": stats.randint(1, 2)},
        {"k_prior": stats.randint(3, 4)},
        {"k_prior": stats.randint(1, 2), "partition_prior": "potts"},
        {"k_prior": stats.randint(3, 4), "partition_prior": "potts"},
        {"k_prior": stats.poisson(40, loc=1)},
        {"k_prior": stats.zipf(1.5)},
        {"k_prior": stats.rv_discrete(values=([1, 4], [0.5, 0.5]))},
        {"gamma": 1e-4},
        {"gamma": 1e4},
        {"prior": MLG(0, np.eye(2), 0.01, 0.01)},
        {"prior": MLG(0, 10 * np.eye(2), 1, 1), "random_effects": "car"},
        {"prior": MLG([-20, 0], 0.01, 1, 1), "random_effects": "gamma"},
        {"prior": MLG(0, 1e4 * np.eye(2), 1e4, 1e4)},
        {"smoothness": 1e6},
    ],
)
def test_extreme_priors(options):
    model = assert_sound(*CASES["dummy constant in clusters"], **options)
    k_prior = options.get("k_prior", stats.poisson(1, loc=1))
    chances = model.n_components_posterior
    assert (k_prior.pmf(chances.index[chances > 1e-12]) > 0).all()
