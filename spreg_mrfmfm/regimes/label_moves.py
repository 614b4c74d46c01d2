"""The move that changes the number of regimes on a small map."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.numerics import accept, draw_categorical, logsumexp
from ..mcmc.label_moves import component_kernels, draw_mixture
from ..mcmc.state import State, keep_accepted, widen
from ..mcmc.target import Target
from ..spatial.partition_priors import Potts


def patch_birth_death(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Add or remove a component, and return the new state and which chains accepted.

    This is a reversible jump (Green, 1995) inside a Swendsen-Wang update. That update
    draws random bonds between neighbours that share a label, and a patch is a set of
    areas that the bonds connect. Given the bonds, each patch takes its label
    independently, so the labels can be summed out:

        p(K, λ | bonds) ∝ p(K) / Z_K(λ) · ∏_bonds (exp(λ w) - 1) · ∏_patches Σ_k L_k

    Here Z_K is the Potts prior's normalising constant, w is a bond's edge weight,
    and L_k is the patch's likelihood under component k. λ is summed out too, because
    each K has its phase transition at a different λ.

    Proposal: draw the bonds. With chance ½ add a component drawn from the prior, and
    otherwise drop one at random. After the decision, draw λ and then each patch's label
    from their conditionals, under the K that stands.

    Ratio: M(K') / M(K), where M is the sum over λ of the expression above. The new
    component's prior cancels with its proposal. The whole move is refused if it would
    leave fewer than two regimes.
    """
    prior = target.partition
    assert isinstance(prior, Potts)
    graph, grid, chain = target.graph, prior.values, np.arange(len(state.labels))
    mixture = draw_mixture(rng, target, state)
    bonds = graph.draw_bonds(rng, graph.agrees(state.labels), state.smoothness)
    count, patch = graph.patches(bonds)
    owner = np.empty(count, np.intp)
    owner[patch] = chain[:, None]

    birth = rng.random(len(chain)) < 0.5
    special = np.where(birth, mixture.components, rng.integers(mixture.components))
    coefficients = widen(mixture.coefficients, len(mixture.coefficients) + 1)
    fresh = target.coefficient_prior.draw(rng, state.shared, chain)
    coefficients[mixture.components, chain] = fresh
    slot = np.arange(len(coefficients))[:, None]
    now = slot < mixture.components
    live = np.array([now, now ^ (slot == special)])  # (now or offered, slot, chain)

    kernels = component_kernels(target, state, coefficients)
    fits = np.stack([np.bincount(patch.ravel(), each.ravel()) for each in kernels])
    fits = np.where(live[..., owner], fits, -np.inf)
    components = live.sum(1)
    odds = prior.log_mass(components[:, None], grid[:, None])
    odds = odds + graph.log_bond_odds(bonds, grid)  # (now or offered, λ, chain)
    totals = logsumexp(odds, 1)
    totals += [np.bincount(owner, each) for each in logsumexp(fits, 1)]
    taken = accept(rng, totals[1] - totals[0])

    labels = draw_categorical(rng, np.where(taken[owner], fits[1], fits[0])).take(patch)
    smoothness = grid[draw_categorical(rng, np.where(taken, odds[1], odds[0]))]
    allowed = target.allows(state.labels, slice(None), labels)[:, 0]
    moved = replace(state.relabelled(labels, coefficients), smoothness=smoothness)
    return keep_accepted(allowed, moved, state), taken & allowed
