"""Scouts keep the chains from ruling out a number of clusters that they merely left."""

import numpy as np
import pytest
from libpysal.weights import lat2SW

from spreg_mrfmfm import MRFMFMPoisson
from spreg_mrfmfm.mcmc import runner, sweeps
from spreg_mrfmfm.mcmc.mode_jump import mode_jump
from spreg_mrfmfm.mcmc.pilots import piloted_start
from spreg_mrfmfm.mcmc.scouts import rehearse
from spreg_mrfmfm.mcmc.state import keep_accepted


def never_upwards(*arguments):
    """Make a mode jump, but refuse it if it adds a cluster."""
    state, (moved, rate) = arguments[-1], mode_jump(*arguments)
    return keep_accepted(moved.clusters <= state.clusters, moved, state), rate


def all_at_one_cluster(driver, *rest):
    """Start every chain at one cluster, unless the number is fixed."""
    state, found = piloted_start(driver, *rest)
    if driver.target.fewest < driver.target.most:
        state = state.take(np.flatnonzero(state.clusters == 1)[[0, 0, -1, -1]])
    return state, found


def fit(step):
    rng = np.random.default_rng(0)
    x = rng.standard_normal(100)
    y = rng.poisson(60 * np.exp(step * (np.arange(100) < 40) * x))
    return MRFMFMPoisson(y, x, lat2SW(10, 10), check=False, seed=0)


@pytest.fixture(autouse=True)
def _chains_that_cannot_find_a_second_cluster(monkeypatch):
    monkeypatch.setattr(sweeps, "mode_jump", never_upwards)
    monkeypatch.setattr(runner, "piloted_start", all_at_one_cluster)


def test_scouts_bring_back_a_cluster_that_no_chain_has():
    model = fit(0.6)
    assert model.nr == 2 and model.n_clusters_posterior.isna().all()


def test_without_the_scouts_challenge_that_cluster_is_ruled_out(monkeypatch):
    monkeypatch.setattr(runner, "challenged", lambda *arguments: arguments[2])
    assert fit(0.6).n_clusters_posterior[1] == 1


def test_scouts_that_leave_their_number_do_not_disturb_the_chains():
    assert fit(0.0).n_clusters_posterior[1] == 1


def test_a_rehearsal_keeps_to_the_number_that_the_chains_lack(monkeypatch):
    seen = []

    def recorded(*arguments):
        seen.append((arguments[2].clusters, more := rehearse(*arguments)))
        return more

    monkeypatch.setattr(runner, "rehearse", recorded)
    fit(0.6)
    (usual, more), *_ = seen
    assert np.median(usual) == 1 and len(more.labels) == len(usual)
    assert (more.clusters > 1).all() and np.ptp(more.log_likelihood, axis=1).all()
