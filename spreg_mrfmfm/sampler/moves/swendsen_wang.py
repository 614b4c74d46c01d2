"""Swendsen-Wang: relabel whole patches of bonded neighbours."""

import numpy as np

from ...core.arrays import Array
from ...core.numerics import draw_categorical
from ..mixture import component_kernels, draw_mixture
from ..state import State
from ..target import Target
from .labels import scan_labels


def swendsen_wang(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """The cluster update of Swendsen and Wang (1987), after ``draw_mixture``.

    Proposal: bind each edge within a cluster with probability 1 - exp(-λ weight). Each
    patch of bound areas takes label k in proportion to the product of its π_k L_i(β_k).

    Ratio: 1, but the draw is refused if the number of clusters would have no mass.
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
    allowed = target.allows(labels, slice(None), labels)
    labels = np.where(allowed, labels, state.labels)
    return state.relabelled(labels, mixture.coefficients), allowed[:, 0]
