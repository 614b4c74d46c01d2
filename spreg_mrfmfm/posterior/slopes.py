"""Each area's slopes, set against the map's average."""

import numpy as np

from ..core.arrays import Array
from .summaries import Posterior


def local_slopes(posterior: Posterior, rows: Array) -> Array:
    """The coefficients of a few rows, as (draw, row, coefficient)."""
    return np.hstack([local for _, local in posterior.at(rows).local_draws()])


def prob_apart(posterior: Posterior, rows: Array) -> Array:
    """The chance that a coefficient is above the map's average, or below if greater.

    It is (row, coefficient). Each draw is set against its own average, so doubt about
    the whole map's slope plays no part, and a draw with constant slopes is on neither
    side.
    """
    sizes = posterior.draws.sizes[:, None] / posterior.target.graph.n
    average, chances = sizes @ posterior.coefficients, []  # a surface averages 0
    for _, local in posterior.at(rows).local_draws():
        centre = average[..., : local.shape[-1]]
        sides = np.sign(local - centre) * ~np.isclose(local, centre, 1e-10, 0.0)
        chances.append(np.maximum((sides > 0).mean(0), (sides < 0).mean(0)))
    return np.vstack(chances)
