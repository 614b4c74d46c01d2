"""Algorithm 1 of the paper, as printed but for m(y_i), which is computed correctly.

It is here for comparison. Its draw of β is least squares on noisy log counts and not
the full conditional, so its chain does not have the model's posterior as its target.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.numerics import draw_categorical, solve
from ...parts.regression import Regression
from ..state import State, widen
from ..target import Target


def _projection(
    rng: np.random.Generator, regression: Regression, members: Array
) -> Array:
    """(H'H)⁻¹H'w with H = [V⁻¹; X], for the clusters ``members`` (..., area)."""
    poisson, prior = regression.poisson, regression.prior
    members = members * regression.observed.astype(float)
    shapes = np.where(regression.observed, poisson.counts, 1.0)
    gammas = rng.standard_gamma(shapes, members.shape[-2:])
    response = regression.project(members * (np.log(gammas) - poisson.offset))
    response += prior.draw(rng, members.shape[:-1]) / prior.alpha
    return solve(regression.precision(members, 1.0 / prior.alpha), response)


def project_coefficients(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """The projection of Zhao, Yang, Dey and Hu (2023).

    Proposal: ``_projection``, for each cluster.

    Ratio: none is applied, which is why this move is not exact.
    """
    members = state.labels == np.arange(len(state.sizes))[:, None, None]
    coefficients = _projection(rng, target.regression, members)
    return replace(state, coefficients=coefficients), np.ones(len(state.labels))


def collapsed_urn(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """The urn of Zhao, Yang, Dey and Hu (2023), Theorem 2.1, for each area in turn.

    Proposal: a cluster as in ``urn_step``, or a new one in proportion to count(t + 1)
    join(0) m(y_i). A new cluster's β is a projection.

    Ratio: none is applied. It would be 1 if that β were drawn from its conditional.
    """
    regression, partition, graph = target.regression, target.partition, target.graph
    chain, labels = np.arange(len(state.labels)), state.labels.copy()
    coefficients, sizes = state.coefficients.copy(), state.sizes.copy()
    alone = regression.log_predictive[0] - regression.poisson.constant()
    for area in range(graph.n):
        sizes[labels[:, area], chain] -= 1
        if sizes[-1].any():
            coefficients, sizes = (widen(a, len(a) + 1) for a in (coefficients, sizes))
        others = (sizes > 0).sum(0)
        counts = partition.log_count(others + [[0], [1]], state.smoothness)
        poisson = regression.poisson_of(slice(area, area + 1))
        odds = poisson.kernel(coefficients @ regression.design[area] + poisson.offset)
        odds += state.smoothness * graph.neighbours_of(
            0 * chain + area, labels, len(odds)
        )
        odds = np.where(
            sizes > 0, odds + partition.log_join(sizes) + counts[0], -np.inf
        )
        free = sizes.argmin(0)
        odds[free, chain] = counts[1] + partition.log_join(sizes[-1]) + alone[area]
        labels[:, area] = chosen = draw_categorical(rng, odds)
        sizes[chosen, chain] += 1
        if (new := chosen == free).any():
            members = np.tile(np.arange(graph.n) == area, (new.sum(), 1))
            coefficients[free[new], new] = _projection(rng, regression, members)
    return state.relabelled(labels, coefficients), np.ones(len(labels))
