"""The move that updates the regime model's coefficients, and which of them differ.

The symbols are those of `Departures`: γ says which coefficients differ between regimes,
s is the scale of the differences, and δ says which curves are in the model.
"""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.numerics import accept
from ..mcmc.field.parameterisations import Parameterisation, parameterise
from ..mcmc.field.surrogate import Preconditioner, Surrogate
from ..mcmc.state import State
from ..mcmc.target import Target
from .departures import Departures

# The correlation of a proposal's noise with the current value's, for the common
# coefficients and for the regimes' departures from them.
_MEMORIES = (0.5, -0.9)
_TRIES = 6  # The number of Metropolis steps on γ and s in one move.
_FEWEST_OFFERED = 4  # The least number of curves that one move tries to switch.
_STRIDES = np.array([-3, -2, -1, 1, 2, 3])  # The steps that s may take along its grid.


def _offered(rng: np.random.Generator, prior: Departures, rows: int) -> Array:
    """Return the positions among the coefficients of a random few curves to switch.

    A larger map gets more, because their steps then cost little beside the rest.
    """
    count = _FEWEST_OFFERED * min(1 + rows // 1000, 4) + prior.curves // 16
    chosen = rng.choice(prior.curves, min(count, prior.curves), replace=False)
    return prior.plain + chosen


def _walk_departures(
    rng: np.random.Generator, prior: Departures, seen: Parameterisation, state: State
) -> Array:
    """Return the ``choices`` after a few Metropolis steps on γ and s.

    Each step either switches one coefficient or moves the scale, with the coefficients
    integrated out under ``seen``. All the steps have the same kernel, so their sequence
    is reversible.
    """
    choices, spreads = state.shared["choices"], seen.spreads(state)
    own_terms = np.arange(len(seen.common), spreads.shape[1])
    evidence = seen.evidence.of_terms(own_terms, spreads)
    chain = np.arange(len(choices))

    def log_density(values: Array) -> Array:
        """Return the unnormalised log posterior of ``values``, as (chain,)."""
        spreads = np.hstack([prior.own_spreads(values)] * len(state.sizes))
        return evidence.log_marginal(spreads) + prior.log_prior(values)

    shape = (_TRIES, len(chain))
    scaling = rng.random(shape) < 0.3
    strides = rng.choice(_STRIDES, shape) * scaling
    switches = 1 + rng.integers(prior.own, size=shape)
    current = log_density(choices)
    for stride, switch in zip(strides, switches, strict=True):
        trial = choices.copy()
        trial[:, 0] = (trial[:, 0] + stride) % len(prior.scales)
        trial[chain, switch] ^= stride == 0
        proposed = log_density(trial)
        taken = accept(rng, proposed - current)
        choices = np.where(taken[:, None], trial, choices)
        current = np.where(taken, proposed, current)
    return choices


def _walk_curves(
    offered: Array,
    rng: np.random.Generator,
    prior: Departures,
    seen: Parameterisation,
    state: State,
) -> Array:
    """Return the ``choices`` after a Metropolis step on δ for each ``offered`` curve.

    The coefficients are integrated out under ``seen``. The curves come in a random
    order, so the sequence is reversible.
    """
    choices, terms = state.shared["choices"].copy(), seen.common.searchsorted(offered)
    evidence = seen.evidence.of_terms(terms, seen.spreads(state))
    included, at = prior.included(choices), offered - prior.plain

    def log_density() -> Array:
        """Return the unnormalised log posterior of the current δ, as (chain,)."""
        log_prior = prior.log_included[included.sum(1)]
        return evidence.log_marginal(included[:, at]) + log_prior

    current = log_density()
    for curve in at:
        included[:, curve] ^= 1
        proposed = log_density()
        taken = accept(rng, proposed - current)
        included[:, curve] ^= ~taken
        current = np.where(taken, proposed, current)
    return choices


def update_regime_block(
    early: bool,
    surrogate: Surrogate,
    preconditioner: Preconditioner | None,
    untested: bool,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    """Update β, γ, s, δ and the field; return the state and which chains accepted.

    This is a block update after Knorr-Held and Rue (2002). It uses the ``surrogate``,
    which is a normal approximation to the likelihood; see ``mcmc.field.surrogate`` and
    ``mcmc.field.parameterisations``.

    Proposal, all under the surrogate:

    1. Make Metropolis steps on γ, s and δ, with the coefficients integrated out.
    2. Draw the coefficients from their normal conditional. Unless it is ``early`` in
       warm-up, their standardised noise is correlated with its current value by
       ``_MEMORIES``. That over-relaxes the departures, which doubles their pace but is
       slow to forget a poor start.
    3. Move the field to match. If it was integrated out, it gets some fresh noise.

    Each step leaves the standardised noise of the others alone, so the whole proposal
    is reversible for the surrogate's posterior.

    Ratio: w(η') / w(η), where η holds the log rates and w is the true likelihood over
    the surrogate. If ``untested`` is set, every proposal is accepted.
    """
    prior, proposal = target.coefficient_prior, state
    assert isinstance(prior, Departures)
    offered = _offered(rng, prior, target.graph.rows)
    here = parameterise(surrogate, target, state, preconditioner, offered)
    walks: list[Any] = [_walk_departures] * bool(prior.own)
    walks += [partial(_walk_curves, offered)] * bool(prior.curves)
    for walk in walks[:: rng.choice([1, -1])]:  # A random order keeps this reversible.
        choices = walk(rng, prior, here, proposal)
        proposal = replace(state, shared=state.shared | {"choices": choices})
    noise = rng.standard_normal(here.evidence.canonical.shape)
    if prior.own and not early:
        memory = np.where(np.arange(noise.shape[1]) < len(here.common), *_MEMORIES)
        noise *= np.sqrt(1.0 - memory**2)
        noise += memory * here.evidence.noise(rng, here.spreads(state), here.terms())
    return here.decide(rng, proposal, noise, untested)
