"""Propose every cluster afresh, from the modes that earlier draws show.

Regressions can cover the same areas in several ways that differ in most clusters, so
that no change of one or two of them leads from one way to another.
"""

import numpy as np
from scipy.special import gammaln

from ...core.arrays import Array
from ...core.numerics import accept, draw_and_total, logsumexp, quick_logsumexp, tally
from ..mixture import component_kernels
from ..proposals.mixtures import MixtureModes, points_of
from ..state import State, choose
from ..target import Target


def _log_mass(
    rng: np.random.Generator,
    target: Target,
    state: State,
    points: Array,
    clusters: Array,
    given: Array | None = None,
) -> tuple[Array, Array]:
    """Draw labels, unless ``given``; also return log(posterior / their proposal)."""
    partition, graph, slots = target.partition, target.graph, len(points)
    coefficients, log_weights = points[..., :-1], points[..., -1]
    live = np.arange(slots)[:, None] < clusters
    priors = target.regression.prior.logpdf(coefficients) - gammaln(partition.gamma)
    priors += partition.gamma * log_weights - np.exp(log_weights)
    mass = partition.log_count(clusters, state.smoothness) + priors.sum(0, where=live)

    field = component_kernels(target, state, coefficients)
    field += np.where(live, log_weights, -np.inf)[..., None]
    labels, coupled = np.full(state.labels.shape, slots), state.smoothness.any()
    for block in graph.colours if coupled else [graph.whole]:
        odds = field[..., block.areas]
        if coupled:  # areas that the scan has not reached are in a slot of their own
            neighbours = block.neighbours_by_label(labels, slots + 1)[:-1]
            odds = odds + neighbours * state.smoothness[:, None]
        if given is None:
            labels[:, block.areas], total = draw_and_total(rng, odds)
        else:
            labels[:, block.areas], total = given[:, block.areas], quick_logsumexp(odds)
        mass += total.sum(1)
    return labels, mass


def mixture_jump(
    modes: MixtureModes, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """An independence sampler (Tierney, 1994) for the t clusters and all their labels.

    Each cluster is first given a weight g from Gamma(its size + γ).

    Proposal: t and every (β, log g) from ``modes``, with density q. Then the labels,
    colour by colour, in proportion to g_k L_i(β_k) exp(λ n_ik), where n_ik is the
    weight of area i's neighbours of earlier colours with label k. Z_i is their sum.

    Ratio: w' / w, with

            V_n(t)        p(β_k) g_k^γ exp(-g_k)
        w = ------ · ∏_k ------------------------ · ∏_i Z_i
              q                    Γ(γ)

    A proposal is refused if a cluster is left empty, or if its own mode would pair its
    clusters off in another order, since q does not count that way of making it.
    """
    chain, points = np.arange(len(state.labels)), points_of(rng, target, state)
    _, before = _log_mass(rng, target, state, points, state.clusters, state.labels)
    before -= logsumexp(modes.paired(points, state.clusters)[0])

    mode, points = modes.draw(rng, len(chain))
    clusters = modes.clusters[mode]
    labels, after = _log_mass(rng, target, state, points, clusters)
    density, pairs = modes.paired(points, clusters)
    after -= logsumexp(density)

    orderly = np.trace(pairs[:, mode, :, chain], axis1=1, axis2=2) == clusters
    filled = np.count_nonzero(tally(labels, len(points)), axis=0) == clusters
    taken = accept(rng, after - before) & orderly & filled
    if not taken.any():
        return state, taken
    return choose(taken, state.relabelled(labels, points[..., :-1]), state), taken
