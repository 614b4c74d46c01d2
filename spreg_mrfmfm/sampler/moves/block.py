"""Redraw all coefficients at once; for regimes, also which differ and by how much."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ...core.arrays import Array
from ...core.numerics import accept
from ...parts.ties import Departures, Ties
from ..state import State, choose
from ..surrogate import Surrogate
from ..target import Target
from ..views import View, Viewer

_MEMORIES = (0.5, -0.9)  # of the common terms, and of the own terms
_TRIES = 6
_FEWEST_OFFERED = 3
_STRIDES = np.array([-3, -2, -1, 1, 2, 3])


def _offered(rng: np.random.Generator, ties: Ties) -> Array:
    """The curves whose indicators may switch this time, in a random order."""
    if not isinstance(ties, Departures) or not ties.curves:
        return np.zeros(0, np.intp)
    count = min(ties.curves, _FEWEST_OFFERED + ties.curves // 16)
    return ties.plain + rng.choice(ties.curves, count, replace=False)


def _walk_departures(
    rng: np.random.Generator, ties: Departures, view: View, state: State
) -> Array:
    """Metropolis steps that each switch one coefficient's γ, or move the scale s.

    All the steps are alike, which makes their sequence reversible.
    """
    choices, spreads = state.shared["choices"], view.spreads(state)
    own_terms = np.arange(len(view.common), spreads.shape[1])
    evidence = view.evidence.of_terms(own_terms, spreads)
    chain, own = np.arange(len(choices)), ties.own

    def log_density(values: Array) -> Array:
        spreads = np.hstack([ties.own_spreads(values)] * len(state.sizes))
        return evidence.log_marginal(spreads) + ties.log_prior(values)

    shape = (_TRIES, len(chain))
    scaling = (rng.random(shape) < 0.3) | (own == 1)
    strides = rng.choice(_STRIDES, shape) * scaling
    switches = 1 + rng.integers(own, size=shape)
    current = log_density(choices)
    for stride, switch in zip(strides, switches, strict=True):
        trial = choices.copy()
        trial[:, 0] = (trial[:, 0] + stride) % len(ties.scales)
        trial[chain, switch] ^= stride == 0
        proposed = log_density(trial)
        taken = accept(rng, proposed - current)
        choices = np.where(taken[:, None], trial, choices)
        current = np.where(taken, proposed, current)
    return choices


def _walk_curves(
    offered: Array, rng: np.random.Generator, ties: Departures, view: View, state: State
) -> Array:
    """A Metropolis step on the indicator δ of each of the ``offered`` curves.

    Their order is random, which makes the sequence reversible.
    """
    choices, terms = state.shared["choices"].copy(), view.common.searchsorted(offered)
    evidence = view.evidence.of_terms(terms, view.spreads(state))
    included, at = ties.included(choices), offered - ties.plain

    def log_density() -> Array:
        return (
            evidence.log_marginal(included[:, at]) + ties.log_included[included.sum(1)]
        )

    current = log_density()
    for curve in at:
        included[:, curve] ^= 1
        proposed = log_density()
        taken = accept(rng, proposed - current)
        included[:, curve] ^= ~taken
        current = np.where(taken, proposed, current)
    return choices


def update_block(
    view: Viewer,
    surrogate: Surrogate,
    rng: np.random.Generator,
    target: Target,
    state: State,
    reflect: bool = False,
    exact: bool = True,
) -> tuple[State, Array]:
    """Propose from the surrogate's conditional, and accept on the change in w.

    Any choices move first, with the coefficients integrated out. ``reflect`` lands the
    clusters' own terms on the far side of their mean, which doubles the pace at which
    they drift with the labels; but it is slow to forget a poor start. On a large map
    w can hold a chain at such a start for good, so warm-up begins without ``exact``.
    """
    ties, proposal = target.ties, state
    common = np.union1d(ties.common(state.shared), offered := _offered(rng, ties))
    here = view(surrogate, target, state, common)
    if isinstance(ties, Departures):
        walks: list[Any] = [_walk_departures] * bool(ties.own)
        walks += [partial(_walk_curves, offered)] * bool(ties.curves)
        for walk in walks[:: rng.choice([1, -1])]:  # in either order, to be reversible
            choices = walk(rng, ties, here, proposal)
            proposal = replace(state, shared=state.shared | {"choices": choices})
    noise = rng.standard_normal(here.evidence.pull.shape)
    if reflect:
        memory = np.where(np.arange(noise.shape[1]) < len(common), *_MEMORIES)
        noise *= np.sqrt(1.0 - memory**2)
        noise += memory * here.evidence.noise(rng, here.spreads(state), here.terms())
    proposal = here.redrawn(proposal, noise, here.stirred(rng))
    if not exact:
        return proposal, np.ones(len(noise), bool)
    taken = accept(rng, here.log_weight(proposal) - here.log_weight(state))
    return choose(taken, proposal, state), taken
