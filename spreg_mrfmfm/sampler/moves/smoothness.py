"""Gibbs step for λ on its grid."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.numerics import draw_categorical
from ..state import State
from ..target import Target


def update_smoothness(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Gibbs sampling (Geman and Geman, 1984) of λ on its grid.

    Proposal: λ in proportion to count(t, λ) exp(λ S(C)), where count holds λ's own
    prior; see ``parts.partition``.

    Ratio: 1.
    """
    grid = target.smoothness_grid
    assert grid is not None
    odds = target.partition.log_count(state.clusters, grid[:, None])
    odds = odds + grid[:, None] * target.graph.agreement(state.labels)
    smoothness = grid[draw_categorical(rng, odds)]
    return replace(state, smoothness=smoothness), np.ones(len(smoothness))
