"""The border scan leaves the posterior of the states in its reach unchanged."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import softmax

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.mcmc.field.boundary import scan_boundary
from spreg_mrfmfm.mcmc.field.surrogate import Surrogate
from support.exact.enumeration import adjacency_of, agreement
from support.exact.small_maps import EDGES
from support.fits import BRIEF, UNCONVERGED


@pytest.mark.filterwarnings(UNCONVERGED)
def test_the_scan_matches_the_joint_density():
    y, rng = np.array([9, 14, 11, 22, 25, 17, 15]), np.random.default_rng(0)
    options = {"n_clusters": 2, "outliers": False, "check": False, "seed": 0}
    run = MRFMFMPoisson(y, None, adjacency_of(7, EDGES), **options, **BRIEF)._fit.run
    target, chains = run.target, 20_000
    state = run.state.take(np.zeros(chains, int))
    rho = float(run.draws.effects["rho"].max())
    state = replace(state, smoothness=np.full(chains, 0.3))
    state = replace(state, coefficients=np.outer([-0.1, 0.1], [1] * chains)[..., None])
    values = {"tau2": np.full(chains, 0.15), "rho": np.full(chains, rho)}
    state = state.with_effects(field=np.zeros((chains, 7)), **values)
    surrogate = Surrogate.around(target, run.draws)
    for _ in range(3):
        state, _ = scan_boundary(surrogate, rng, target, state)

    # The move keeps the field a function of the labels, so they identify the state.
    _, at = np.unique(state.labels, return_index=True, axis=0)
    some, w = state.take(at), target.graph.adjacency.toarray()
    field, poisson = some.effects["field"], target.regression.poisson
    eta = poisson.offset + target.linear(some) + field
    precision = (rho * (np.diag(w.sum(1)) - w) + (1 - rho) * np.eye(7)) / 0.15
    joint = (poisson.counts * eta - np.exp(eta) - field @ precision * field / 2).sum(1)
    exact = softmax(joint + 0.3 * agreement(some.labels, w))
    assert (exact > 0.01).sum() > 10
    start = some.take(rng.choice(len(exact), chains, p=exact))
    moved, _ = scan_boundary(surrogate, rng, target, start)
    assert (moved.labels != start.labels).any(1).mean() > 0.5
    seen = (moved.labels == some.labels[:, None]).all(2).sum(1)
    assert (np.abs(seen - chains * exact) < 4.5 * np.sqrt(chains * exact) + 3).all()
