"""Gather the connected pieces of a partition into the best few clusters.

A chain is stuck when a whole piece of the map has the wrong label: the field absorbs
the error, and no single area gains by leaving. Pilot runs therefore call `regrouped`,
which is a search and no MCMC move.

It gives each piece its own coefficients, and merges two groups of pieces at a time.
Each merger is the one that leaves the highest posterior, under the surrogate and with
the coefficients and the field integrated out.
"""

import numpy as np

from ..core.arrays import Array
from ..core.numerics import solve
from .field.surrogate import log_rates
from .state import State
from .sweeps import Learned, has_field
from .target import Target

_MOST_PIECES = 24
_MOST_TERMS = 200  # With many covariates there are fewer pieces, to limit the cost.
# A border can take many shapes, so it costs far less than λ for each edge that it cuts.
# Each chain charges a different share of λ, up to this one.
_MOST_TENSION = 0.5


def _pieces(target: Target, labels: Array) -> Array:
    """Return the number of each area's piece, from one chain's ``labels`` (area,).

    Only the largest pieces are kept apart. The rest join their cluster's largest.
    """
    count, (piece,) = target.graph.patches(target.graph.agrees(labels[None]))
    sizes, owner = np.bincount(piece), np.empty(count, np.intp)
    owner[piece] = labels
    order = np.argsort(-sizes, kind="stable")
    largest = order[np.unique(owner[order], return_index=True)[1]]
    kept = order[: min(_MOST_PIECES, _MOST_TERMS // target.coefficient_prior.plain)]
    kept = kept[sizes[kept] >= target.partition.smallest]
    joined = largest[owner]
    joined[kept] = kept
    return np.unique(joined[piece], return_inverse=True)[1]


def _regression(learned: Learned, state: State, pieces: Array) -> tuple[Array, Array]:
    """Return the normal likelihood of the pieces' coefficients, for one chain.

    The results are its precision (piece, coefficient, piece, coefficient), and its
    slope at 0 (piece, coefficient).
    """
    target, plain = learned.target, learned.target.coefficient_prior.plain
    design, count = target.regression.design, pieces.max() + 1
    if has_field(target):
        fit = learned.preconditioner
        precision, canonical = fit.precision, fit.canonical
    else:
        own = learned.surrogate.parabolas(
            target, target.draw_outliers(learned.rng, state)
        )
        precision, canonical = own.precision[0], own.canonical[0]
    shared = design[:, plain:] @ state.coefficients[0, 0, plain:]
    canonical = canonical - precision * shared
    members = target.regression.by_row(pieces) == np.arange(count)[:, None]
    gram, slope = np.empty((count, plain, count, plain)), np.empty((count, plain))
    for j, member in enumerate(members):
        left = design[:, :plain].T * member
        if has_field(target):
            left -= learned.preconditioner.smooth(left)
        slope[j], left = left @ canonical, left * precision
        for k, other in enumerate(members[: j + 1]):
            gram[j, :, k] = left[:, other] @ design[other, :plain]
            gram[k, :, j] = gram[j, :, k].T
    return gram, slope


def _gains(gram: Array, slope: Array) -> Array:
    """Return the log Bayes factor of merging each pair of groups, as (group, group).

    It is the Savage-Dickey ratio, under independent standard normal priors.
    """
    (count, p), each = slope.shape, np.arange(len(slope))
    precision = gram.reshape(slope.size, -1)
    precision = precision + np.diag(1.0 + 1e-9 * np.abs(precision.diagonal()))
    covariance = np.linalg.inv(precision)
    mean = (covariance @ slope.ravel()).reshape(count, p)
    blocks = covariance.reshape(count, p, count, p).swapaxes(1, 2)
    own = blocks[each, each]
    spread = own[:, None] + own - blocks - blocks.mT + 1e-12 * np.eye(p)
    gap = mean[:, None] - mean
    return -(np.vecdot(gap, solve(spread, gap)) + np.linalg.slogdet(spread / 2)[1]) / 2


def _merged(learned: Learned, state: State, clusters: int, tension: float) -> Array:
    """Return one chain's labels (area,), after merging its pieces into ``clusters``."""
    graph = learned.target.graph
    labels = _pieces(learned.target, state.labels[0])
    gram, slope = _regression(learned, state, labels)
    borders = np.zeros((len(slope), len(slope)))
    np.add.at(borders, (labels[graph.heads], labels[graph.tails]), graph.weights)
    borders, groups = borders + borders.T, np.arange(len(slope))
    while len(slope) > clusters:
        gains = _gains(gram, slope) + tension * state.smoothness[0] * borders
        np.fill_diagonal(gains, -np.inf)
        kept, lost = np.unravel_index(gains.argmax(), gains.shape)
        moved = np.where(np.arange(len(slope)) == lost, kept, np.arange(len(slope)))
        moved -= moved > lost
        into = np.eye(len(slope) - 1)[moved].T
        groups, slope, borders = moved[groups], into @ slope, into @ borders @ into.T
        for _ in range(2):
            gram = np.tensordot(into, gram, 1).transpose(2, 3, 0, 1)
    return groups[labels]


def regrouped(learned: Learned, state: State, clusters: int) -> State:
    """Return ``state`` with this many ``clusters``, which is no more than it has."""
    target, chains = learned.target, np.arange(len(state.labels))
    labels = np.zeros_like(state.labels)
    tensions = _MOST_TENSION * np.linspace(0.0, 1.0, len(chains)) ** 2
    for j in chains if clusters > 1 else ():
        labels[j] = _merged(learned, state.take(chains[[j]]), clusters, tensions[j])
    # A new cluster takes the coefficients of the old one that fits its rates best.
    rates = log_rates(target, state)
    misfit = (target.regression.linear(state.coefficients) - rates) ** 2
    members = labels == np.arange(clusters)[:, None, None]
    costs = np.einsum("kca,sca->kcs", members, target.regression.by_area(misfit))
    costs[:, state.sizes.T == 0] = np.inf
    moved = state.relabelled(labels, state.coefficients[costs.argmin(2), chains])
    if not has_field(target):
        return moved
    # The field takes up the change, so that every mean stays as it was.
    return moved.with_effects(field=rates - target.linear(moved))
