"""A prior for rates that the counts bound on one side only.

If a category has no cases, the likelihood rises for ever as its rate falls. Under a
vague prior nearly all the posterior then lies at absurdly low rates, and so does its
upper bound. The same happens upwards if all of a category's counts are censored without
an upper end. Such rows are called *separated*.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space, rq

from ..core.arrays import Areas, Array

EXACT_BOUND = -np.log(0.025)  # The 97.5% bound of a Poisson mean, given no cases.
_ROUNDING = 1e-9


class Separation(NamedTuple):
    """The separated rows, and the directions of β that only they inform."""

    rows: Array  # (row,) bools
    directions: Array  # (coefficient, direction)
    columns: Array  # (coefficient,) bools; whether some direction involves it.


def _limits(areas: Areas) -> tuple[Array, Array]:
    """Return the least and the greatest value (row,) that each count can have."""
    if (censoring := areas.censoring) is None:
        return areas.counts, areas.counts
    low, high = (
        np.where(censoring.censored, end, areas.counts)
        for end in (censoring.low, censoring.high)
    )
    return low, high


def _unseen(rows: Array) -> Array:
    """Return a basis (column, direction) of the directions that ``rows`` miss."""
    if not len(rows):
        return np.eye(rows.shape[1])
    return null_space(np.linalg.qr(rows, mode="r"), _ROUNDING)


def _movable(gains: Array) -> Array:
    """Return a mask of the rows for which ``gains @ d`` can be positive.

    The direction d must leave it negative in no row.
    """
    from scipy.optimize import linprog

    found = np.zeros(len(gains), bool)
    while not found.all():
        rest = gains[~found]
        best = linprog(-rest.sum(0), -rest, np.zeros(len(rest)), bounds=(-1.0, 1.0))
        if best.x is None or not (moved := rest @ best.x > 1e-6).any():
            break
        found[~found] = moved
    return found


def separation(areas: Areas) -> Separation | None:
    """Return the rows whose rate can go to 0 or infinity at no cost, or None."""
    low, high = _limits(areas)
    sides = np.isinf(high) * 1.0 - (low == 0)
    if not (rows := areas.observed & (sides != 0)).any():
        return None
    sizes = np.abs(areas.observed_design).max(0)
    sizes[sizes == 0] = 1.0
    # Orthonormal columns keep a covariate far from 0 from passing for the constant.
    _, lengths, axes = np.linalg.svd(areas.observed_design / sizes, full_matrices=False)
    kept = lengths > _ROUNDING * lengths[0]
    transform = axes[kept].T / lengths[kept]
    design = areas.design / sizes @ transform
    bounded = areas.observed & ((low > 0) | np.isfinite(high))
    gains = sides[rows, None] * design[rows] @ _unseen(design[bounded & ~rows])
    if not gains.size:
        return None
    lengths = np.linalg.norm(gains, axis=1, keepdims=True)
    gains = np.where(lengths > _ROUNDING, gains / lengths.clip(_ROUNDING), 0.0)
    distinct, places = np.unique(gains.round(9), axis=0, return_inverse=True)
    rows[rows] = _movable(distinct)[places]
    free = transform @ _unseen(design[bounded & ~rows])
    if not rows.any() or not free.size:
        return None
    shares = np.linalg.norm(free / np.linalg.norm(free, axis=0), axis=1)
    return Separation(rows, free / sizes[:, None], shares > 1e-6)


def anchored(mean: Array, scale: Array, areas: Areas) -> tuple[Array, Array]:
    """Return the prior ``mean + scale @ u``, narrowed for any separated rows.

    The log rate of each separated group gets a normal prior with an sd of 1. It is
    centred on the overall rate, or on the nearest one that the group's counts allow.
    For a group without cases that is 3.69 expected cases at most, which puts the
    posterior's upper bound close to the exact Poisson one. Without separated rows, the
    prior is returned as it is.
    """
    if (found := separation(areas)) is None:
        return mean, scale
    design, offset = areas.design[found.rows], areas.offset[found.rows]
    roots = np.exp((offset - offset.max()).clip(-30.0) / 2)[:, None]
    basis = np.linalg.qr(roots * design @ found.directions)[0]
    shares = np.vecdot(basis, basis)  # Each row's share of its group's exposure.
    low, high = (ends[found.rows] for ends in _limits(areas))
    with np.errstate(divide="ignore"):
        limits = np.log([low, high + EXACT_BOUND * shares + 1e-300]) - offset
    rates = np.clip(areas.pooled_log_rate, *limits)
    # Each direction gives one observation, with variance 1, of a mean log rate.
    totals = roots / np.sqrt(shares + 1e-300)[:, None]  # Roots of groups' exposures.
    weights = np.linalg.solve(basis.T @ (totals * basis), (roots * basis).T)
    left, lengths, axes = np.linalg.svd(weights @ design @ scale, full_matrices=False)
    gaps = left.T @ weights @ (rates - design @ mean)
    mean = mean + scale @ axes.T @ (lengths / (1.0 + lengths**2) * gaps)
    narrowed = scale - scale @ (axes.T * (1.0 - (1.0 + lengths**2) ** -0.5)) @ axes
    # In a triangular scale, the first entry of u still moves the constant alone.
    triangle = rq(narrowed, mode="r")
    return mean, triangle * np.sign(triangle.diagonal())
