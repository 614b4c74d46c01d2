"""Moves that update the labels given the coefficients, by area or by whole patch.

The state holds only the clusters that have areas. Each move first draws the rest of the
mixture: the number of components K, the weights, and the coefficients of the empty
components. It discards them afterwards. This is a variant of the telescoping sampler of
Frühwirth-Schnatter, Malsiner-Walli and Grün (2021).
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array
from ..core.graph import Block
from ..core.numerics import draw_categorical, logsumexp
from .state import State, widen
from .target import Target


@dataclass(frozen=True)
class Mixture:
    """Each chain's whole mixture, including the components that have no areas.

    A chain's components fill its first K slots, and its other slots have no weight.
    """

    components: Array  # (chain,); K
    log_weights: Array  # (slot, chain); log π
    coefficients: Array  # (slot, chain, coefficient)


def draw_mixture(rng: np.random.Generator, target: Target, state: State) -> Mixture:
    """Draw the number of components, their weights and the empty ones' coefficients.

    The draw is conditional on the partition, and the clusters keep their coefficients.
    """
    clusters = state.clusters
    components = clusters.copy()
    uniform = rng.random(len(clusters))
    for t in set(clusters.tolist()):
        chains = clusters == t
        total = target.partition.components(t, state.smoothness[chains]).cumsum(0)
        components[chains] += (total[:-1] < uniform[chains] * total[-1]).sum(0)
    slot = np.arange(components.max())[:, None]
    coefficients = widen(state.coefficients, len(slot))
    empty = (slot >= clusters) & (slot < components)
    if empty.any():
        prior, chains = target.coefficient_prior, empty.nonzero()[1]
        coefficients[empty] = prior.draw(rng, state.shared, chains)
    log_weights = target.partition.draw_log_weights(rng, widen(state.sizes, len(slot)))
    log_weights[slot >= components] = -np.inf
    return Mixture(components, log_weights - logsumexp(log_weights), coefficients)


def component_kernels(target: Target, state: State, coefficients: Array) -> Array:
    """Return each area's log likelihood under each component's ``coefficients``.

    The result is (component, chain, area), and omits terms that are the same for all
    components.
    """
    likelihood = target.likelihood(state)
    eta = target.regression.linear(coefficients)
    eta += likelihood.offset
    return target.regression.by_area(likelihood.kernel(eta))


def scan_colours(
    blocks: Sequence[Block], labels: Array, log_odds: Array, smoothness: Array
) -> Iterator[tuple[Block, Array]]:
    """Yield each block of areas with its labels' log odds, given their neighbours.

    The odds are (label, chain, area in block). They are ``log_odds``
    (label, chain, area), plus ``smoothness`` times the weight of the neighbours that
    have each label. The caller changes ``labels`` in place, and later blocks see the
    change. An area that has no label yet holds ``len(log_odds)``.
    """
    coupled = smoothness.any()
    for block in blocks:
        odds = log_odds[..., block.areas]
        if coupled:
            neighbours = block.neighbours_by_label(labels, len(odds) + 1)[:-1]
            odds = odds + neighbours * smoothness[:, None]
        yield block, odds


def independent_blocks(target: Target, state: State) -> list[Block]:
    """Return blocks of areas whose labels are independent, given all other labels."""
    return target.graph.colours if state.smoothness.any() else [target.graph.whole]


def scan_labels(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Draw every label by Gibbs sampling, one colour of the graph at a time.

    ``draw_mixture`` restores K, the weights π and the empty components. Areas of one
    colour are then independent, as in the sampler of Gonzalez and others (2011).

    Proposal: label k for area i, in proportion to π_k L_i(β_k) exp(λ n_ik).

    Ratio: 1, but a colour's draw is rejected if it would leave too few or too many
    clusters.
    """
    mixture = draw_mixture(rng, target, state)
    field = component_kernels(target, state, mixture.coefficients)
    field += mixture.log_weights[..., None]
    labels, blocks = state.labels.copy(), independent_blocks(target, state)
    for block, odds in scan_colours(blocks, labels, field, state.smoothness):
        drawn = draw_categorical(rng, odds)
        allowed = target.allows(labels, block.areas, drawn)
        np.copyto(labels[:, block.areas], drawn, where=allowed)
    return state.relabelled(labels, mixture.coefficients), np.ones(len(labels))


def swendsen_wang(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Relabel whole patches of neighbours at once (Swendsen and Wang, 1987).

    Proposal: bind each edge within a cluster with probability 1 - exp(-λ weight). Each
    patch of bound areas takes label k in proportion to the product of its π_k L_i(β_k).

    Ratio: 1, but the draw is rejected if it would leave too few or too many clusters.
    """
    if not state.smoothness.any():  # every patch would be one area
        return scan_labels(rng, target, state)
    graph, mixture = target.graph, draw_mixture(rng, target, state)
    bonds = graph.draw_bonds(rng, graph.agrees(state.labels), state.smoothness)
    _, patch = graph.patches(bonds)
    field = component_kernels(target, state, mixture.coefficients)
    field += mixture.log_weights[..., None]
    odds = np.stack([np.bincount(patch.ravel(), slot.ravel()) for slot in field])
    labels = draw_categorical(rng, odds).take(patch)
    allowed = target.allows(state.labels, slice(None), labels)
    labels = np.where(allowed, labels, state.labels)
    return state.relabelled(labels, mixture.coefficients), allowed[:, 0]
