"""Gibbs scan of the labels, one colour of the graph at a time."""

import numpy as np

from ...core.arrays import Array
from ...core.numerics import draw_categorical
from ..mixture import component_kernels, draw_mixture
from ..state import State
from ..target import Target


def scan_labels(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Chromatic Gibbs sampling (Gonzalez and others, 2011), in the telescoping sampler.

    ``draw_mixture`` restores K, the weights π and the empty components. Areas of one
    colour are then independent.

    Proposal: label k for area i, in proportion to π_k L_i(β_k) exp(λ n_ik), where L_i
    is its likelihood and n_ik the weight of its neighbours with label k.

    Ratio: 1, but a colour's draw is refused if the number of clusters would have no
    mass.
    """
    mixture = draw_mixture(rng, target, state)
    field = component_kernels(target, state, mixture.coefficients)
    field += mixture.log_weights[..., None]
    if state.smoothness.any():
        labels, smoothness = state.labels.copy(), state.smoothness[:, None]
        for colour in target.graph.colours:
            neighbours = colour.neighbours_by_label(labels, len(field))
            odds = neighbours * smoothness
            odds += field[..., colour.areas]
            drawn = draw_categorical(rng, odds)
            allowed = target.allows(labels, colour.areas, drawn)
            np.copyto(labels[:, colour.areas], drawn, where=allowed)
    else:
        drawn = draw_categorical(rng, field)
        labels = np.where(target.allows(drawn, slice(None), drawn), drawn, state.labels)
    return state.relabelled(labels, mixture.coefficients), np.ones(len(labels))
