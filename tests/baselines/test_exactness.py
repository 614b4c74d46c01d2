"""Each sampler against importance sampling from the prior, on seven areas.

The map has two components, an island, unequal weights and a missing count. The priors
are made informative, so that their terms matter and can serve as the proposal.
"""

from dataclasses import replace
from functools import cache
from itertools import islice

import numpy as np
import pytest
from scipy import sparse, stats

from spreg_mrfmfm.baselines import bym, bym_spectrum
from spreg_mrfmfm.baselines.bym import _stretch
from spreg_mrfmfm.baselines.lgp import IndependentEffects
from spreg_mrfmfm.baselines.unclustered import (
    REGRESSION,
    fit_unclustered,
    unclustered_target,
)
from spreg_mrfmfm.core.arrays import Areas
from spreg_mrfmfm.core.graph import arrange
from spreg_mrfmfm.inputs import prepare
from spreg_mrfmfm.likelihood import coefficient_priors
from spreg_mrfmfm.likelihood.poisson import Poisson
from spreg_mrfmfm.mcmc.draws import Draws
from spreg_mrfmfm.mcmc.field.effect_moves import rescale, update_effects
from spreg_mrfmfm.mcmc.run import Plan
from spreg_mrfmfm.mcmc.start import unclustered_start
from spreg_mrfmfm.mcmc.sweeps import Learned
from spreg_mrfmfm.spatial.car import CAREffects
from spreg_mrfmfm.spatial.effects import Effects
from spreg_mrfmfm.spatial.leroux import VariancePrior
from support.fits import PRECISION, PRIOR, SCALE, SHAPE


def without_spectrum(effects):
    effects.spectrum = None
    return effects


KERNELS = {
    "glm": lambda _: Effects(),
    "lgp": lambda _: IndependentEffects(PRIOR),
    "leroux": lambda graph: CAREffects(graph, PRIOR),
    "bym": lambda graph: bym.ConvolutionEffects(graph, PRIOR),
    "large bym": lambda graph: without_spectrum(bym.ConvolutionEffects(graph, PRIOR)),
}
N = 7
W = np.zeros((N, N))
W[[0, 0, 1, 2, 4], [1, 2, 2, 3, 5]] = [0.5, 1.5, 1.0, 1.2, 0.8]
W += W.T
OBSERVED = np.arange(N) != 1
COVARIATE = np.array([-1.0, 0.3, 0.2, 1.0, 1.5, 0.4, -1.2])
COVARIATE = (COVARIATE - COVARIATE[OBSERVED].mean()) / COVARIATE[OBSERVED].std()
AREAS = Areas(
    np.array([0.0, 0, 1, 4, 3, 0, 2]),
    OBSERVED,
    np.c_[np.ones(N), COVARIATE],
    np.log([1.2, 1.0, 0.8, 1.0, 0.7, 1.0, 0.6]),
    sparse.csr_array(W),
)


@pytest.fixture(autouse=True)
def informative_priors(monkeypatch):
    monkeypatch.setattr(coefficient_priors, "VAGUE_SD", PRECISION**-0.5)


def prior_draws(kind, rng, size):
    """The models written out densely, through the Laplacian's eigenvectors."""
    values, vectors = np.linalg.eigh(np.diag(W.sum(1)) - W)
    tau2, sigma2 = SCALE / rng.gamma(SHAPE, size=(2, size))
    first, second = rng.normal(size=(2, size, N))
    state = {"beta": rng.normal(size=(size, 2)) / np.sqrt(PRECISION)}
    free = np.sqrt(sigma2)[:, None] * second
    if kind == "glm":
        return state | {"field": 0 * free}
    if kind == "lgp":
        return state | {"field": free, "sigma2": sigma2}
    if kind == "leroux":
        rho = rng.random(size)
        spread = np.sqrt(tau2[:, None] / (1 + rho[:, None] * (values - 1)))
        return state | {"field": spread * first @ vectors.T, "tau2": tau2, "rho": rho}
    inverse = np.divide(1, values, out=np.zeros(N), where=values > 1e-9)
    structured = np.sqrt(tau2[:, None] * inverse) * first @ vectors.T
    fields = {"field": structured + free, "structured": structured}
    return state | fields | {"tau2": tau2, "sigma2": sigma2}


def features(state):
    """Bounded or light-tailed functions of a state, as (draw, feature)."""
    beta, effect = state["beta"], np.tanh(state["field"])
    columns = [beta, beta**2, effect, effect**2, effect * beta[:, :1]]
    columns += [effect * beta[:, 1:], effect * np.roll(effect, 1, axis=1)]
    size = (effect**2).mean(1)
    for name in sorted({"tau2", "sigma2", "rho"} & set(state)):
        value = state[name] if name == "rho" else np.log(state[name])
        columns += [value, value**2, value * size]
    if "structured" in state:
        structured = np.tanh(state["structured"])
        columns += [structured, structured**2, structured * effect]
    return np.column_stack(columns)


@cache
def truth(kind):
    """Posterior means of the features, their variances as estimates, and scores."""
    state = prior_draws(kind, np.random.default_rng(1), 400_000)
    mean = np.exp(np.clip(state["beta"] @ AREAS.design.T + state["field"], -50, 50))
    mean *= np.exp(AREAS.offset)
    mass = stats.poisson.logpmf(AREAS.counts, mean) * OBSERVED
    weight = np.exp(mass.sum(1))
    loo = np.log(weight.sum() / np.exp(mass @ (1 - np.eye(N))).sum(0))
    weight /= weight.sum()
    values = features(state)
    centre = weight @ values
    return centre, weight**2 @ (values - centre) ** 2, loo, weight @ mean


def sweeping(kind, chains, seed):
    """After each sweep, the values in the order of ``AREAS``."""
    arranged, graph, places = arrange(AREAS)
    target = unclustered_target(arranged, graph, KERNELS[kind](graph))
    rng = np.random.default_rng(seed)
    state = unclustered_start(rng, target, chains)
    sweep = REGRESSION.steps(Learned(rng, target, Draws.of_state(target, state)))
    while True:
        for step in sweep:
            state, _ = step.move(rng, target, state)
        values = {"field": np.zeros((chains, N))} | state.effects
        values = {k: v[:, places] if v.ndim > 1 else v for k, v in values.items()}
        yield values | {"beta": target.regression.in_user_units(state.coefficients[0])}


def largest_z(kind, chains=250, burn=30, sweeps=250):
    kept = islice(sweeping(kind, chains, 2), burn, burn + sweeps)
    total = sum(map(features, kept)) / sweeps
    centre, variance, *_ = truth(kind)
    error = np.sqrt(variance + total.var(0, ddof=1) / chains + 1e-20)
    return np.abs((total.mean(0) - centre) / error).max()


@pytest.mark.parametrize("kind", KERNELS)
def test_sampler_has_the_right_posterior(kind):
    assert largest_z(kind) < 4.0


@pytest.mark.parametrize("kind", KERNELS)
def test_scores_and_predictions_are_right_in_every_area(kind):
    inputs = replace(prepare(np.ones(N), COVARIATE, W), areas=AREAS)
    # Without a field, a chain that lingers in a tail can outweigh the rest.
    plan = Plan(chains=200, burn=30, draws=200, thin=5 if kind == "glm" else 1)
    draws = fit_unclustered(inputs, kind, KERNELS[kind], plan, 3, 1, False, True)
    *_, loo, predy = truth(kind)
    np.testing.assert_allclose(draws.scores.loo[OBSERVED], loo[OBSERVED], atol=0.04)
    np.testing.assert_allclose(draws.predy[OBSERVED], predy[OBSERVED], rtol=0.03)
    assert np.isnan(draws.scores.loo[1])


@pytest.mark.parametrize("move", ["split", "rescale"])
def test_stretching_alone_keeps_the_prior_of_the_variance(move):
    """Within a sweep, the Gibbs draw of the variance would hide a small error here."""
    rng, size = np.random.default_rng(0), 20_000
    variance = SCALE / rng.gamma(SHAPE, size=size)
    field, other = rng.normal(size=(2, size, 3))
    field *= np.sqrt(variance)[:, None]
    likelihood = Poisson(rng.poisson(np.exp(field + 1)), np.ones(3))
    for _ in range(10):
        if move == "split":
            products = np.vecdot(field, field), np.vecdot(field, other)
            gain, variance = _stretch(rng, PRIOR, variance, *products)
            field, other = field + gain * field, other - gain * field
        else:
            prior = VariancePrior(SHAPE, SCALE)
            field, variance = rescale(rng, likelihood, field, variance, prior)
    assert stats.kstest(variance, stats.invgamma(SHAPE, scale=SCALE).cdf).pvalue > 1e-3


@pytest.mark.parametrize("move", ["spectrum", "coarse spectrum", "local", "reflection"])
def test_each_move_of_bym_alone_keeps_the_prior(move, monkeypatch):
    """With counts that are drawn given the effects, the prior is left invariant."""
    if move == "coarse spectrum":  # Fine cells would hide an error in the ratio.
        monkeypatch.setattr(bym_spectrum, "_CELL", 1.5)
        monkeypatch.setattr(bym_spectrum, "_CENTRES", np.array([-1.25, 0.25]))
    rng, (_, graph, places) = np.random.default_rng(0), arrange(AREAS)
    effects, order = bym.ConvolutionEffects(graph, PRIOR), np.argsort(places)
    before = prior_draws("bym", rng, 40_000)
    before |= {name: before[name][:, order] for name in ("field", "structured")}
    rest, after = Poisson(rng.poisson(np.exp(before["field"])), np.zeros(N)), before
    for _ in range(3):
        if move == "reflection":
            after = bym._over_relax(effects, rng, rest, after)
        elif move == "local":
            after = bym._divide_locally(effects, rng, after)
        else:
            after = effects.spectrum.divide(rng, after)
    change = features(after) - features(before)
    assert np.abs(change.mean(0) / (stats.sem(change) + 1e-12)).max() < 4.0
    assert np.abs(after["structured"] - before["structured"]).mean() > 0.1


def test_structured_effect_sums_to_zero_in_each_component():
    structured = next(islice(sweeping("bym", 5, 0), 20, None))["structured"]
    assert np.abs(np.add.reduceat(structured, [0, 4, 6], axis=1)).max() < 1e-12
    assert structured[:, :6].all() and not structured[:, 6].any()


def test_effect_mixes_at_a_count_far_below_its_mean():
    rng, grid = np.random.default_rng(0), np.linspace(-4, 0, 2001)
    density = np.exp(-1000 * np.exp(grid) - 50 * grid**2)
    effect, given = np.zeros(1000), (np.zeros(1), np.log([1000.0]))
    for _ in range(400):
        effect = update_effects(rng, *given, effect, 0.0, np.array([100.0]))
    centre = np.average(grid, weights=density)
    spread = np.sqrt(np.average((grid - centre) ** 2, weights=density))
    assert effect.mean() == pytest.approx(centre, abs=0.15 * spread)
    assert effect.std() == pytest.approx(spread, rel=0.1)
