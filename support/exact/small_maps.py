"""Fits of the paper's model to tiny maps, beside their posteriors by enumeration."""

import numpy as np
import pytest
from scipy import stats

from spreg_mrfmfm import MLG, MRFMFMPoisson

from .enumeration import Exact, adjacency_of

# The last area is an island.
EDGES = [(0, 1), (1, 2), (0, 2), (2, 3), (3, 4), (4, 5), (3, 5), (1, 4)]
Y = np.array([0.0, 2, 1, 9, 14, 6, 4])
X = np.array([-0.9, 0.4, -0.2, 1.1, 0.3, -0.6, 0.8])
EXPOSURE = np.array([1.5, 2.0, 0.8, 2.5, 3.0, 1.2, 2.2])
NEAR_NORMAL = (np.zeros(2), 100 * np.eye(2), [1e4] * 2, [1e4] * 2)
SKEWED = (np.array([0.8, 0.3]), np.array([[1.0, 0.2], [0.0, 0.6]]), [1, 1], [1, 1])
RUN = {"chains": 128, "draws": 300, "burn": 60, "seed": 0}


def both(
    y=Y,
    exposure=EXPOSURE,
    edges=EDGES,
    prior=NEAR_NORMAL,
    x=X,
    run=RUN,
    points=161,
    **options,
):
    """Return a fit of the paper's model to a tiny map, and its exact posterior."""
    adjacency = adjacency_of(len(y), edges)
    model = MRFMFMPoisson(
        y,
        x,
        adjacency,
        exposure=exposure,
        paper=True,
        prior=MLG(*prior),
        **run,
        **options,
    )
    potts = options.get("partition_prior") == "potts"
    learned = np.linspace(0, 12 / adjacency.sum(1).mean(), 121)
    exact = Exact(
        y,
        model.x,
        exposure,
        adjacency,
        prior,
        options.get("smoothness", learned),
        {k: v for k, v in options.items() if k in ("gamma", "k_prior")}
        | {"potts": potts},
        negative_binomial=options.get("random_effects") == "gamma",
        points=points,
        censored=options.get("censored"),
    )
    return model, exact


def distance(series, chances):
    """Return the largest gap between estimated and exact probabilities of a count."""
    return np.abs(series.reindex(range(len(chances)), fill_value=0) - chances).max()


def assert_agree(model, exact):
    """Assert that the fit has converged, and is close to its exact posterior."""
    assert distance(model.n_clusters_posterior, exact.n_clusters) < 0.02
    assert distance(model.n_components_posterior, exact.n_components) < 0.02
    assert np.abs(model.coclustering() - exact.coclustering).max() < 0.02
    assert model.elpd_loo == pytest.approx(exact.elpd_loo, abs=0.2)
    np.testing.assert_allclose(model.local_betas, exact.local_betas, atol=0.04)
    seen = exact.observed
    np.testing.assert_allclose(model.predy[seen, 0], exact.predy[seen], rtol=0.03)
    assert model.converged


CASES = {
    "plain MFM": {"smoothness": 0.0},
    "MRF, small gamma": {"smoothness": 0.4, "gamma": 0.3},
    "skewed prior, large gamma": {"smoothness": 0.25, "gamma": 2.5, "prior": SKEWED},
    "bounded K": {"smoothness": 0.2, "k_prior": stats.randint(2, 4)},
    "long-tailed K, eight areas, weights": {
        "y": np.append(Y, 25),
        "x": np.append(X, 0.1),
        "exposure": np.append(EXPOSURE, 1.0),
        "edges": [*EDGES, (7, 0, 1.7), (7, 5, 0.3)],
        "weighted": True,
        "smoothness": 0.5,
        "k_prior": stats.geom(0.3),
    },
    "Potts, fixed": {"smoothness": 0.8, "partition_prior": "potts"},
}
GAMMA = {
    "x": None,
    "prior": ([0.5], [[100.0]], [1e4], [1e4]),
    "smoothness": 0.3,
    "random_effects": "gamma",
}
POSITIVE = {"y": Y + 1, "smoothness": 0.3}  # the published sampler refuses zeros
