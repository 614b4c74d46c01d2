"""Damped Newton steps for a batch of problems at once."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .arrays import Array
from .numerics import solve


class Modes(NamedTuple):
    mode: Array  # (problem, coefficient)
    precision: Array  # (problem, coefficient, coefficient); the curvature there
    found: Array  # (problem,) bools

    @property
    def spread(self) -> Array:
        """S such that ``noise @ S`` has the first problem's covariance S'S."""
        return np.linalg.inv(np.linalg.cholesky(self.precision[0]))


def maximise(
    expand: Callable[[Array, Array], tuple[Array, Array, Array]],
    mode: Array,
    precision: Array,
    tolerance: Array,
    most_steps: int,
) -> Modes:
    """Improve the first guesses ``mode`` and ``precision`` in place.

    ``expand(points, moving)`` gives the value, gradient and negative curvature of the
    problems ``moving``, at their rows of ``points``. A step that loses is quartered.
    Each problem stops by itself, after a step whose squared length in posterior sds is
    under its ``tolerance``, so its result does not depend on the other problems.
    """
    step, best = np.zeros_like(mode), np.full(len(mode), -1e300)
    moving, found = np.arange(len(mode)), np.ones(len(mode), bool)
    for _ in range(most_steps):
        value, gradient, curvature = expand(trial := mode + step, moving)
        newton, least = solve(curvature, gradient), best[moving]
        # Under huge counts, the gain of a last step is lost in rounding.
        better = value >= least - 1e-13 * np.abs(least)
        if not better.all():
            step[moving] *= 0.25
        rows = moving[better]
        mode[rows], step[rows] = trial[rows], newton[better]
        best[rows], precision[rows] = value[better], curvature[better]
        moving = moving[~(better & (np.vecdot(gradient, newton) < tolerance[moving]))]
        if not len(moving):
            break
    step[moving], found[moving] = 0.0, False
    return Modes(mode + step, precision, found)
