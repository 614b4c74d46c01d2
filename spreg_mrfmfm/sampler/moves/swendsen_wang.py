"""Swendsen-Wang: relabel whole patches of bonded neighbours."""

import numpy as np

from ...arrays import Array
from ...numerics import draw_categorical
from ..mixture import Mixture, component_kernels, draw_mixture
from ..state import State
from ..target import Target


class Patches:
    """Bonds drawn given the labels. Given them, patches pick labels independently."""

    def __init__(self, rng: np.random.Generator, target: Target, state: State) -> None:
        graph, self._target, self._state = target.graph, target, state
        bonds = graph.draw_bonds(rng, graph.agrees(state.labels), state.smoothness)
        self.count, self.of_area = graph.patches(bonds)

    def log_odds(self, mixture: Mixture) -> Array:
        """The unnormalised log probability of each label, as (slot, patch)."""
        field = component_kernels(self._target, self._state, mixture.coefficients)
        field += mixture.log_weights[..., None]
        patch = self.of_area.ravel()
        return np.stack([np.bincount(patch, slot.ravel()) for slot in field])

    def draw_labels(self, rng: np.random.Generator, log_odds: Array) -> Array:
        return draw_categorical(rng, log_odds).take(self.of_area)


def swendsen_wang(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    mixture = draw_mixture(rng, target, state)
    patches = Patches(rng, target, state)
    labels = patches.draw_labels(rng, patches.log_odds(mixture))
    moved = (labels != state.labels).sum(1) / target.graph.n
    return state.relabelled(labels, mixture.coefficients), moved
