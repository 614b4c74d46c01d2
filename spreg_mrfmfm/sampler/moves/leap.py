"""Leap to another mode, with the coefficients and the field integrated out.

A step in the rates between two regions is either two clusters under a calm field, or
one under a rough field. Any move that holds φ, or x'β + φ, is refused between the two.
This one proposes the labels together with τ² and ρ, from the atlas and whatever the
present ones are. With m the surrogate's marginal likelihood, the ratio is

    [prior · m / atlas](new) / [prior · m / atlas](old) · w(new) / w(old).

A learned λ is summed out of the prior, and then drawn given the new labels.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.numerics import accept, draw_categorical, logsumexp, tally
from ...parts.lasting import log_prior_of_outliers
from ..atlas import Atlas, Place
from ..state import State, choose
from ..surrogate import Surrogate
from ..target import Target
from ..views import transport


def place_of(rng: np.random.Generator, target: Target, state: State) -> Place:
    chains = len(state.labels)
    points = target.effects.to_plane(rng, state.effects, chains)
    choices = state.shared.get("choices", np.zeros((chains, 0), np.intp))
    return Place(state.labels, points, choices, state.outliers)


def _log_partition(target: Target, state: State) -> Array:
    """The partition's log prior at each λ that the chain may take, as (λ, chain)."""
    grid, partition = target.smoothness_grid, target.partition
    values = state.smoothness[None] if grid is None else grid[:, None]
    log_prior = partition.log_count(state.clusters, values)
    log_prior = log_prior + values * target.graph.agreement(state.labels)
    return log_prior + partition.log_size(state.sizes).sum(0)


def _log_prior(target: Target, state: State, place: Place) -> Array:
    log_prior = logsumexp(_log_partition(target, state))
    log_prior += target.effects.log_prior(place.points)
    if place.outliers:
        log_prior += log_prior_of_outliers(place.outliers).sum(1)
    return log_prior + target.ties.log_prior(place.choices)


def propose(
    rng: np.random.Generator,
    surrogate: Surrogate,
    home: tuple[Target, Atlas],
    away: tuple[Target, Atlas],
    state: State,
) -> tuple[State, Array]:
    """Propose to leave the model ``home`` for ``away``; also return the log ratio.

    The two may differ in their priors of the partition and of the coefficients.
    """
    (source, back), (target, atlas) = home, away
    here = place_of(rng, source, state)
    there, sound = atlas.draw(rng, here)
    there.labels[~sound] = 0  # computed like the rest, then refused
    slots = there.labels.max() + 1
    proposal = replace(
        state,
        labels=there.labels,
        coefficients=np.zeros((slots, *state.coefficients.shape[1:])),
        sizes=tally(there.labels, slots),
        effects=state.effects | target.effects.from_plane(there.points),
        shared={"choices": there.choices} if there.choices.size else {},
        outliers=there.outliers,
    )
    if (grid := target.smoothness_grid) is not None:
        cells = draw_categorical(rng, _log_partition(target, proposal).clip(-1e300))
        proposal = replace(proposal, smoothness=grid[cells])
    log_ratio = _log_prior(target, proposal, there) - _log_prior(source, state, here)
    log_ratio += back.logpdf(here) - np.where(sound, atlas.logpdf(there), np.inf)
    proposal, log_gain = transport(rng, surrogate, source, state, target, proposal)
    return proposal, log_ratio + log_gain


def leap(
    surrogate: Surrogate,
    atlas: Atlas,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    model = (target, atlas)
    proposal, log_ratio = propose(rng, surrogate, model, model, state)
    taken = accept(rng, log_ratio)
    return choose(taken, proposal, state), taken
