"""A move that jumps between modes, with the coefficients and field integrated out.

A step in the rates between two regions can be explained by two clusters and a weak
field, or by one cluster and a strong field. A move that holds the field φ fixed, or
holds x'β + φ fixed, is almost never accepted between the two.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.numerics import accept, draw_categorical, logsumexp, tally
from ..likelihood.area_outliers import log_prior_of_outliers
from .adaptive_mixture import AdaptiveMixture, Marginal, marginal_of
from .field.parameterisations import Parameterisation, parameterise
from .field.surrogate import Surrogate
from .state import State, keep_accepted, stack
from .target import Target


def _log_partition(target: Target, state: State) -> Array:
    """Return the partition's log prior as (λ, chain), with one row if λ is fixed."""
    grid, partition = target.smoothness_grid, target.partition
    values = state.smoothness[None] if grid is None else grid[:, None]
    log_prior = partition.log_count(state.clusters, values)
    log_prior = log_prior + values * target.graph.agreement(state.labels)
    return log_prior + partition.log_size(state.sizes).sum(0)


def _log_joint(seen: Parameterisation, state: State, point: Marginal) -> Array:
    """Return log p(θ) m(θ) w(η) as (chain,), in the notation of `mode_jump`.

    It includes the constants of the likelihood, which can differ between two states.
    """
    target = seen.target
    total = logsumexp(_log_partition(target, state))
    total += target.effects.log_prior(point.points)
    total += target.coefficient_prior.log_prior(point.choices)
    if point.outliers:
        total += log_prior_of_outliers(point.outliers).sum(1)
    total += seen.evidence.log_marginal(seen.spreads(state))
    return total + seen.log_weight(state) + seen.parabolas.likelihood.constant().sum(-1)


def _moved(
    rng: np.random.Generator, target: Target, state: State, there: Marginal
) -> State:
    """Return ``state`` with the values ``there`` and a new λ, but no coefficients."""
    slots = there.labels.max() + 1
    state = replace(
        state,
        labels=there.labels,
        coefficients=np.zeros((slots, *state.coefficients.shape[1:])),
        sizes=tally(there.labels, slots),
        effects=state.effects | target.effects.from_unbounded(there.points),
        shared={"choices": there.choices} if there.choices.size else {},
        outliers=there.outliers,
    )
    if (grid := target.smoothness_grid) is None:
        return state
    cells = draw_categorical(rng, _log_partition(target, state).clip(-1e300))
    return replace(state, smoothness=grid[cells])


def propose(
    rng: np.random.Generator,
    surrogate: Surrogate,
    home: tuple[Target, AdaptiveMixture],
    away: tuple[Target, AdaptiveMixture],
    state: State,
    afresh: Array,
    tries: int = 1,
) -> tuple[State, Array]:
    """Return ``tries`` proposed jumps for each chain, and their log acceptance ratios.

    ``home`` and ``away`` each pair a posterior with a mixture fitted to its draws.

    Both results list all chains for the first try, then all for the second, and so on.
    A jump leaves the model ``home`` for the model ``away``, which may have other priors
    for the partition and the coefficients. ``afresh`` (chain,) says in which chains the
    outliers are proposed anew.
    """
    (source, back), (target, mixture) = home, away
    origins = np.tile(np.arange(len(afresh)), tries)
    here = marginal_of(rng, source, state, afresh)
    old = parameterise(surrogate, source, state)
    before, held = _log_joint(old, state, here) - back.logpdf(here), old.held()
    places, proposals, gains = [], [], np.empty(len(origins))
    for place, there, sound in mixture.draw(rng, here.take(origins)):
        there.labels[~sound] = 0  # These are computed like the rest, and then rejected.
        chains = origins[place]
        proposal = _moved(rng, target, state.take(chains), there)
        new = parameterise(surrogate, target, proposal)
        noise = rng.standard_normal(new.evidence.canonical.shape)
        own = held[chains] if "field" in state.effects else held
        proposal = new.redrawn(proposal, noise, own)
        after = _log_joint(new, proposal, there)
        after -= np.where(sound, mixture.logpdf(there), np.inf)
        gains[place] = after - before[chains]
        places.append(place)
        proposals.append(proposal)
    return stack(proposals).take(np.concatenate(places).argsort()), gains


def mode_jump(
    surrogate: Surrogate,
    mixture: AdaptiveMixture,
    tries: int,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    """Update the whole state by an independence sampler (Tierney, 1994).

    Let θ be the labels, the effects' parameters, the prior's discrete parameters, and
    which counts are outliers. Let m(θ) be the surrogate's marginal likelihood, over β
    and φ.

    Proposal: θ' from ``mixture``, with density q, whatever θ is. Then a learned λ from
    its conditional, β' from the surrogate's, and φ' with the same standardised noise as
    φ; see ``parameterisations.FieldIntegrated``. The shares of outliers are held.
    Half of the time so are the outliers, since many at once are hard to propose.

    Ratio, with λ summed out of the prior p:

        p(θ') m(θ') / q(θ')     w(η')
        ------------------- · -------
         p(θ) m(θ) / q(θ)       w(η)

    Under the paper's prior, w includes the ratio of β's prior to a normal one.
    No proposal depends on θ, so ``tries`` are made in one batch and judged in turn.

    The effects' parameters are on unbounded scales, so p includes their Jacobian, and a
    value on a grid is spread evenly over its cell. The parabolas, and so w, depend on
    θ. A draw is rejected unless its clusters are numbered in the way that best matches
    its component, so q sums to less than 1. It is 0 above ``MOST_CLUSTERS`` clusters,
    so a chain with more never jumps.
    """
    model, chain = (target, mixture), np.arange(len(state.labels))
    afresh = rng.random(len(chain)) < 0.5
    offers, gains = propose(rng, surrogate, model, model, state, afresh, tries)
    last, current, rate = np.full(len(chain), -1), np.zeros(len(chain)), 0.0 * chain
    for attempt, gain in enumerate(gains.reshape(tries, -1)):
        taken = accept(rng, gain - current)
        last[taken], current[taken] = attempt, gain[taken]
        rate += taken / tries
    chosen = offers.take(last.clip(0) * len(chain) + chain)
    return keep_accepted(last >= 0, chosen, state), rate
