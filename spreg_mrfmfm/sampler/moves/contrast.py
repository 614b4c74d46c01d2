"""Propose afresh how two regimes differ, with the labels as good as summed out.

Where a regime is a scatter of doubtful areas, its labels suit the coefficients that
differ now, and those suit its labels. Updating one given the other is then slow.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...core.arrays import Array
from ...core.graph import Graph
from ...core.numerics import accept, draw_categorical, logsumexp, quick_logsumexp
from ...parts.coefficients import Departures
from ..mixture import component_kernels
from ..proposals.contrasts import Contrasts, by_size, contrast_of
from ..state import State
from ..target import Target

_TRIES = 3


class _Pair(NamedTuple):
    """Two regimes, the larger first. Every array starts with the chain."""

    coefficients: Array  # (chain, 2, coefficient)
    kernels: Array  # (chain, 2, area); the log likelihoods
    spins: Array  # (chain, area); -1 in the larger, and 1 in the smaller
    common: Array  # β
    choices: Array


def _log_scales(prior: Departures, switches: Array, values: Array) -> Array:
    """log p(s) p(d | γ, s), as (scale, chain)."""
    variance = 2.0 * prior.scales[:, None] ** 2
    twice = np.vecdot(values, values) / variance
    twice += switches.sum(1) * np.log(2 * np.pi * variance)
    return prior.log_scales[:, None] - twice / 2


def _log_weight(contrasts: Contrasts, prior: Departures, pair: _Pair) -> Array:
    """log of p(β) p(γ, d) / q(γ, d)."""
    switches = prior.differing(pair.choices)
    values = contrast_of(prior, pair.coefficients.swapaxes(0, 1))
    total = prior.log_prior(pair.choices) - prior.log_scales[pair.choices[:, 0]]
    total += logsumexp(_log_scales(prior, switches, values))
    total -= np.vecdot(pair.common, pair.common) / 2
    return total - contrasts.logpdf(switches, values)


def _scan(
    rng: np.random.Generator, graph: Graph, smoothness: Array, odds: Array, spins: Array
) -> tuple[Array, Array]:
    """New spins, and what its neighbours added to each area's log ``odds``."""
    spins, pulls = spins.copy(), np.empty(spins.shape)
    odds = odds + rng.logistic(size=odds.shape)
    forward = rng.random(len(spins)) < 0.5
    for group, colours in ((forward, graph.colours), (~forward, graph.colours[::-1])):
        own, pulled, given = spins[group], pulls[group], odds[group]
        for colour in colours:
            at = (..., colour.areas)
            pulled[at] = smoothness[group, None] * colour.neighbour_sum(own)
            own[at] = np.copysign(1.0, given[at] + pulled[at])
        spins[group], pulls[group] = own, pulled
    return spins, pulls


def _propose(
    contrasts: Contrasts,
    rng: np.random.Generator,
    target: Target,
    state: State,
    old: _Pair,
) -> tuple[_Pair, Array]:
    """A pair, and the log of ∏ Z_i(new) / Z_i(old)."""
    prior, choices = target.departures, old.choices.copy()
    assert prior is not None
    switches, values = contrasts.draw(rng, len(choices))
    prior.differing(choices)[:] = switches
    choices[:, 0] = draw_categorical(rng, _log_scales(prior, switches, values))
    step = values - contrast_of(prior, old.coefficients.swapaxes(0, 1))
    larger = old.coefficients[:, 0] + step @ contrasts.pull
    both = np.array([larger, larger + values @ prior.loadings.T])
    middle = prior.own_spreads(choices) * rng.standard_normal(values.shape) / np.sqrt(2)
    common = both.mean(0) - middle @ prior.loadings.T

    kernels = component_kernels(target, state, both)
    odds = kernels[1] - kernels[0]
    spins, pulls = _scan(rng, target.graph, state.smoothness, odds, old.spins)
    sums = np.array([kernels, old.kernels.swapaxes(0, 1)])
    sums[:, 1] += pulls
    after, before = quick_logsumexp(sums, 1).sum(-1)
    new = _Pair(both.swapaxes(0, 1), kernels.swapaxes(0, 1), spins, common, choices)
    return new, after - before


def jump_contrast(
    contrasts: Contrasts, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Metropolis-Hastings with a scan of the labels (Al-Awadhi and others, 2004).

    It is for chains with two regimes. Their contrast d is the smaller one's departure
    less the larger one's, and is N(0, 2s²) where γ is 1. The field is held.

    Proposal: γ and d from ``contrasts``, with density q. The larger regime shifts in
    proportion to the change in d. Then s and the departures' average are drawn from
    their prior given d, which fixes β. Last, every label is redrawn by a Gibbs scan of
    the colours, forwards or backwards with chance ½ each. There are ``_TRIES``.

    Ratio, with s summed out of p:

        p(β') p(γ', d') / q(γ', d')        Z_i under the new coefficients
        --------------------------- · ∏_i --------------------------------
          p(β) p(γ, d) / q(γ, d)           Z_i under the old coefficients

    Z_i is Σ_k L_i(β_k) exp(λ n_ik), at the neighbours that the scan meets; the opposite
    scan meets the same on its way back. The move is refused unless the smaller regime
    keeps at least one area and under half of them.
    """
    prior, order = target.departures, by_size(state)
    assert prior is not None
    both = state.coefficients[order, np.arange(len(state.labels))]
    pair = _Pair(
        both.swapaxes(0, 1),
        component_kernels(target, state, both).swapaxes(0, 1),
        np.where(state.labels == order[1, :, None], 1.0, -1.0),
        state.shared["common"],
        state.shared["choices"],
    )
    able = (state.clusters == 2) & (pair.spins.sum(1) < 0)
    current, rate = _log_weight(contrasts, prior, pair), np.zeros(len(able))
    for _ in range(_TRIES):
        new, gain = _propose(contrasts, rng, target, state, pair)
        proposed = _log_weight(contrasts, prior, new)
        taken = able & accept(rng, gain + proposed - current)
        taken &= (new.spins.sum(1) < 0) & (new.spins.max(1) > 0)
        pair = _Pair(
            *(np.where(taken, a.T, b.T).T for a, b in zip(new, pair, strict=True))
        )
        current, rate = np.where(taken, proposed, current), rate + taken / _TRIES
    coefficients, moved = state.coefficients.copy(), rate > 0
    coefficients[:2, moved] = pair.coefficients[moved].swapaxes(0, 1)
    labels = np.where(moved[:, None], pair.spins > 0, state.labels)
    shared = state.shared | {"common": pair.common, "choices": pair.choices}
    return replace(state, shared=shared).relabelled(labels, coefficients), rate
