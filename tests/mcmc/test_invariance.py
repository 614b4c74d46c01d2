"""Each move, on its own, leaves the posterior invariant.

Parameters drawn from the prior, with counts drawn given them, are exact draws from the
posterior of those counts. So every chain gets counts of its own and starts exactly
right, and no mean over the chains may change when a move is applied.
"""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.special import logit, logsumexp

import spreg_mrfmfm
from spreg_mrfmfm.core.arrays import Areas
from spreg_mrfmfm.core.graph import arrange
from spreg_mrfmfm.core.numerics import tally
from spreg_mrfmfm.likelihood import area_outliers
from spreg_mrfmfm.likelihood.area_outliers import AreaOutliers
from spreg_mrfmfm.likelihood.regression import Regression
from spreg_mrfmfm.mcmc import outlier_moves
from spreg_mrfmfm.mcmc.adaptive_mixture import AdaptiveMixture, Marginal
from spreg_mrfmfm.mcmc.draws import Draws
from spreg_mrfmfm.mcmc.state import State, join_named
from spreg_mrfmfm.mcmc.target import Step, Target
from spreg_mrfmfm.mrfmfm.birth_death import BirthProposal, birth_death
from spreg_mrfmfm.mrfmfm.priors import MFM, MLG
from spreg_mrfmfm.spatial.effects import Effects
from support.exact.draws import CHAINS, CONCENTRATION, LASTING, N, exact_draws
from support.exact.enumeration import adjacency_of, log_partition_prior, partitions

CORE = ["labels", "Swendsen-Wang", "split-merge", "urn", "birth-death"]
BLOCKS = ["block", "preconditioned block", "hyperparameters", "mode jump"]
WITH_FIELD = [*BLOCKS, "labels and field", "field variance", "field"]
CASES = {
    "mfm": [*CORE, "coefficients", "mixture jump"],
    "potts": ["labels", "split-merge", "urn", "birth-death", "smoothness"],
    "gamma": ["split-merge", "urn", "coefficients", "dispersion", "mixture jump"],
    "car": [*WITH_FIELD, "birth-death"],
    "potts car": ["mode jump", "boundary"],
    "regimes": [
        "labels",
        "patch birth-death",
        "smoothness",
        "block",
        "mode jump",
    ],
    "gradual car outliers": ["block", "preconditioned block", "mode jump"],
    "regimes gamma outliers": ["block", "mode jump", "dispersion"],
    "regimes car outliers": [
        *WITH_FIELD,
        "patch birth-death",
        "boundary",
        "outlier shares",
        "shares given kinds",
        "outliers and field",
    ],
    "censored panel outliers": ["split-merge", "urn", "birth-death", "coefficients"],
    "censored regimes car panel outliers": [
        *BLOCKS,
        "labels and series",
        "field",
        "outlier shares",
        "shares given kinds",
        "lasting multipliers",
        "lasting and field",
    ],
}
QUICK = {"mfm", "gamma", "regimes car outliers"}
# Whole fits hold these: the baselines' moves and the published sampler.
ELSEWHERE = {"Langevin", "shift", "projection", "collapsed urn"}


def in_one_batch(draw):
    """Return the mixture's method ``draw``, with its batches joined in chain order."""

    def joined(mixture, rng, here):
        places, points, valid = zip(*draw(mixture, rng, here), strict=True)
        *arrays, outliers, afresh = zip(*points, strict=True)
        parts = *map(np.concatenate, arrays), join_named(outliers), np.hstack(afresh)
        back = np.hstack(places).argsort()
        yield np.arange(len(back)), Marginal(*parts).take(back), np.hstack(valid)[back]

    return joined


@pytest.fixture(autouse=True)
def _fit_for_this_test(monkeypatch):
    monkeypatch.setattr(outlier_moves, "CONCENTRATION", CONCENTRATION)
    monkeypatch.setattr(area_outliers, "PRIOR", LASTING)
    # Here each chain has its own counts, so the mode jump must make one try in one
    # batch. Whole fits test several of each.
    monkeypatch.setattr(AdaptiveMixture, "draw", in_one_batch(AdaptiveMixture.draw))
    monkeypatch.setattr("spreg_mrfmfm.mcmc.sweeps._TRIES", 1)


def statistics(target, state):
    """Bounded functions that ignore the labels, as (statistic, chain)."""
    own = state.coefficients[state.labels, np.arange(CHAINS)[:, None]]
    likelihood = target.likelihood(state)
    eta = (
        target.regression.own_linear(state.coefficients, state.labels)
        + likelihood.offset
    )
    residual = np.tanh(
        (np.log(likelihood.counts + 0.5) - eta) * np.sqrt(likelihood.counts + 1) / 2
    )
    first, second = np.triu_indices(N, 1)
    agreement = target.graph.agreement(state.labels)
    found = [
        *(state.clusters == t for t in (1, 2, 3, 4)),
        state.clusters,
        (state.sizes == 1).sum(0),
        state.sizes.max(0),
        *(state.labels[:, first] == state.labels[:, second]).T,
        agreement,
        agreement * state.smoothness,
        state.smoothness,
        *np.tanh(own).mean(1).T,
        *(np.tanh(own) ** 2).mean(1).T,
        residual.mean(1),
        (residual**2).mean(1),
    ]
    for name, value in state.effects.items():
        if name == "field":
            white = np.tanh(value / np.sqrt(state.effects["tau2"])[:, None] / 2)
            found += [white.mean(1), (white**2).mean(1), white.std(1)]
            if "alpha" in state.effects:
                lagged = (white * np.roll(white, 1, axis=1)).mean(1)
                found += [lagged, lagged * state.effects["alpha"]]
        else:
            scaled = logit(value) if name == "rho" else np.log(value)
            found += [scaled, value**0.5]
    for name, value in state.outliers.items():
        found += [value**0.5] if name != "noise" else [(np.tanh(value) ** 2).mean(1)]
    if isinstance(likelihood, AreaOutliers):
        logs, hot = likelihood.chances(eta)
        found += [hot.mean(1), (hot * np.tanh(logs)).mean(1)]
    elif target.outliers:
        found += [*likelihood.chances(eta).mean(2)]
    if state.shared:
        common = np.tanh(state.shared["common"])
        found += [*state.shared["choices"].T, *common.T, *(common**2).T]
        found += [*np.tanh(own - state.shared["common"][:, None]).std(1).T]
    return np.array(found, dtype=float)


def largest_shift(target, state, move, repeats=4):
    """The largest paired z score, and the mean rate that the move reports."""
    rng, before, rates = np.random.default_rng(2), statistics(target, state), []
    for _ in range(repeats):
        state, rate = move(rng, target, state)
        rates.append(rate.mean())
    assert np.array_equal(state.sizes, tally(state.labels, len(state.sizes)))
    change = statistics(target, state) - before
    assert change.any(0).mean() > 0.1
    scores = change.mean(1) / (change.std(1) / np.sqrt(CHAINS) + 1e-12)
    return np.abs(scores).max(), np.mean(rates)


@pytest.mark.parametrize(
    ("model", "name"),
    [
        pytest.param(model, name, marks=[pytest.mark.slow] * (model not in QUICK))
        for model in CASES
        for name in CASES[model]
    ],
)
def test_move_leaves_the_posterior_invariant(model, name):
    target, state, moves = exact_draws(model)
    shift, rate = largest_shift(
        target, state, moves(name), 2 if "panel" in model else 4
    )
    assert shift < 4.2
    assert rate > 0.02


@pytest.mark.parametrize("name", CORE)
def test_a_move_under_a_slightly_wrong_prior_is_caught(name):
    target, state, moves = exact_draws("mfm")
    wrong = replace(target, partition=MFM(N, 0.6, stats.poisson(2.0, loc=1)))
    shift, _ = largest_shift(wrong, state, moves(name))
    assert shift > 4.2


def test_no_move_is_left_out():
    files = Path(spreg_mrfmfm.__file__).parent.rglob("*.py")
    source = "".join(path.read_text("utf-8") for path in files)
    used = set(re.findall(r'Step\(\s*"([^"]+)"', source)) | set(BLOCKS)
    assert used == {name for names in CASES.values() for name in names} | ELSEWHERE


@given(st.integers(1, 9), st.integers(1, 70), st.integers(1, 4))
def test_a_step_keeps_its_rate_and_runs_in_the_first_sweep(times, period, rounds):
    step = Step("any", None, times / period)
    assert sum(map(step.times, range(rounds * period))) == rounds * times
    assert step.times(0) > 0


def test_birth_death_moves_as_often_each_way_between_two_partitions():
    """Invariance alone hardly sees a death that scans in the wrong order."""
    rng, chains = np.random.default_rng(0), 200_000
    adjacency = sparse.csr_array(adjacency_of(3, [(0, 1), (1, 2)]))
    ones, k_prior = np.ones(3), stats.randint(1, 4)
    areas, graph, _ = arrange(Areas(0 * ones, ones < 0, ones[:, None], ones, adjacency))
    regression = Regression.build(areas, MLG.paper(1))
    target = Target(regression, graph, MFM(3, 5.0, k_prior), Effects())
    log_p = log_partition_prior(graph.adjacency.toarray(), 2.0, 5.0, k_prior)
    chances = np.exp(logsumexp(log_p, axis=1) - logsumexp(log_p))
    labels = rng.choice(partitions(3), chains, p=chances)
    coefficients = regression.prior.draw(rng, (3, chains))
    state = State(labels, coefficients, tally(labels, 3), np.full(chains, 2.0), {})
    births = BirthProposal(
        rng, target, Draws.of_state(target, state.take(np.arange(99)))
    )

    def code(labels):
        return (labels == labels[:, [1, 2, 0]]) @ [1, 2, 4]

    moved, _ = birth_death(births, rng, target, state)
    flows = np.bincount(8 * code(labels) + code(moved.labels), minlength=64).reshape(
        8, 8
    )
    assert flows.sum() - flows.trace() > 5000
    assert (np.abs(flows - flows.T) <= 4 * np.sqrt(flows + flows.T)).all()
