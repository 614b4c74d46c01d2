"""The move that splits one cluster or merges two, after Jain and Neal (2007).

Two areas are picked as *anchors*. A split puts them on opposite *sides*, which are
coded +1 and -1, and a merge joins their clusters. The *launch state* is a rough
division of the areas between the sides, from which the split is drawn. Jain and Neal
reach it by restricted Gibbs scans, and we by a deterministic approximation.
"""

import numpy as np
from scipy.special import expit, log_expit

from ..core.arrays import Array
from ..core.numerics import accept, solve
from ..likelihood.poisson import Poisson
from ..mcmc.laplace import Clusters, StudentT
from ..mcmc.state import State, widen
from ..mcmc.target import Target

_LAUNCH_STEPS = 2  # The EM iterations that lead to the launch state.
_SMOOTHING_STEPS = 3  # The times that neighbours pull on each other in an iteration.


def _pick_anchors(rng: np.random.Generator, state: State) -> tuple[Array, Array, Array]:
    """Choose a split or a merge for each chain, and the two areas that anchor it.

    Returns whether to split (chain,), the anchors' clusters (2, chain) and the anchors
    (2, chain). The clusters are picked first, and uniformly, so that small ones get
    their turn.
    """
    clusters, chain = state.clusters, np.arange(len(state.labels))
    splitting = (rng.random(len(chain)) < 0.5) | (clusters == 1)
    first = rng.integers(clusters)
    other = (first + 1 + rng.integers(np.maximum(clusters - 1, 1))) % clusters
    pair = np.array([first, np.where(splitting, first, other)])
    keys = rng.random(state.labels.shape)
    one = (keys + (state.labels == pair[0, :, None])).argmax(1)
    keys[chain, one] = -2.0
    two = (keys + (state.labels == pair[1, :, None])).argmax(1)
    return splitting, pair, np.array([one, two])


def _launch(
    target: Target,
    likelihood: Poisson,
    whole: StudentT,
    members: Array,
    anchors: Array,
    coupling: Array,
) -> tuple[Array, Array]:
    """Return a rough division of a set of areas into two sides, coded +1 and -1.

    This is the launch state. ``members`` (chain, area) marks the areas, and ``anchors``
    (2, chain) are two of them that are held on opposite sides.

    It comes from a few steps of mean-field EM, which start at the fit of one cluster,
    ``whole``. They use the members and the anchors, but not the current labels, so a
    split and the merge that undoes it have the same launch state. ``coupling`` (chain,)
    is the λ with which neighbours attract each other.

    Both results are (chain, area). The first is an area's log odds of side +1, leaving
    its neighbours out. The second is its expected side, between -1 and 1.
    """
    regression, chain = target.regression, np.arange(len(members))
    eta = regression.linear(whole.mode[0]) + likelihood.offset
    _, slope, curvature = likelihood.expand(eta)
    # Start along the direction in which the two anchors pull the common fit apart.
    rows = regression.rows_at(anchors)
    pulls = (slope[chain[:, None], rows, None] * regression.design[rows]).sum(2)
    white = solve(whole.root[0], pulls[0] - pulls[1])
    pearson = (regression.by_row(members) * slope**2 / (curvature + 1.0)).sum(1)
    white *= np.sqrt(0.6 * pearson / (np.vecdot(white, white) + 1e-100))[:, None]
    field = 2.0 * slope * regression.linear(solve(whole.root[0].mT, white))
    field = regression.by_area(field)

    coefficients = np.concatenate([whole.mode, whole.mode])
    side = np.zeros(members.shape)
    for step in range(_LAUNCH_STEPS + 1):
        field[chain, anchors] = [[1e30], [-1e30]]
        side = members * np.tanh(field / 2) if step == 0 else side
        for _ in range(_SMOOTHING_STEPS if coupling.any() else 1):
            pull = coupling[:, None] * (target.graph.adjacency @ side.T).T
            side = members * np.tanh((field + pull) / 2)
        if step == _LAUNCH_STEPS:
            break
        share = np.array([members + side, members - side]) / 2
        eta = regression.linear(coefficients) + likelihood.offset
        _, slope, curvature = likelihood.expand(eta)
        curvature = regression.by_row(share) * curvature
        gradient = regression.project(regression.by_row(share) * slope) - coefficients
        newton = solve(regression.precision(curvature, 1.0), gradient)
        # Newton's method can overshoot, so limit the typical change in log rate to 1.
        change = np.abs(np.vecdot(gradient, newton)) / (curvature.sum(-1) + 1.0)
        coefficients += newton / np.sqrt(np.maximum(change, 1.0))[..., None]
        kernel = likelihood.kernel(regression.linear(coefficients) + likelihood.offset)
        kernel = regression.by_area(kernel)
        weights = target.partition.log_join(share.sum(-1))
        field = kernel[0] - kernel[1] + (weights[0] - weights[1])[:, None]
    return field, side


def _restricted_scan(
    rng: np.random.Generator,
    target: Target,
    launch: tuple[Array, Array],
    members: Array,
    coupling: Array,
    forced: Array,
) -> tuple[Array, Array]:
    """Divide the areas in ``members`` between two clusters, by one Gibbs scan.

    The scan starts from ``launch``, with the λ of ``coupling`` (chain,).

    Returns the sides (chain, area), which are 1 or -1 for members and 0 for other
    areas, and the log probability of drawing them (chain,). Where ``forced``
    (chain, area) is 1 or -1, that side is taken without a draw.
    """
    field, side = launch
    threshold = np.where(forced == 0, rng.random(side.shape), -2.0 * forced)
    odds = np.empty_like(field)
    for colour in target.graph.colours:
        at = (slice(None), colour.areas)
        odds[at] = field[at] + coupling[:, None] * colour.neighbour_sum(side)
        side[at] = members[at] * (2.0 * (expit(odds[at]) > threshold[at]) - 1.0)
    return side, (members * log_expit(side * odds)).sum(1)


def _log_prior_gain(target: Target, state: State, side: Array, merged: Array) -> Array:
    """Return the part of a split's log acceptance ratio that is free of β and the data.

    ``side`` (chain, area) is +1 or -1 in the two halves of the split cluster, and 0
    elsewhere.

    It is the log of the partition prior's ratio, split over merged, times the
    probability of picking the anchors for the merge over that for the split. ``merged``
    is the number of clusters when the two sides are one. The result is (chain,).
    """
    partition, graph = target.partition, target.graph
    sizes = np.maximum(np.array([(side > 0).sum(1), (side < 0).sum(1)]), 1)
    size = sizes.sum(0)
    counts = partition.log_count(np.array([merged, merged + 1]), state.smoothness)
    cut = (side.take(graph.heads, 1) * side.take(graph.tails, 1) < 0) @ graph.weights
    prior = counts[1] - counts[0] - state.smoothness * cut
    prior += partition.log_size(sizes).sum(0) - partition.log_size(size)
    pick_split = np.where(merged == 1, 1.0, 0.5) / (merged * size * (size - 1.0))
    pick_merge = 0.5 / (merged * (merged + 1.0) * sizes.prod(0))
    return prior + np.log(pick_merge / pick_split)


def split_merge(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Split or merge clusters, and return the new state and which chains accepted.

    This is a variant of the move of Jain and Neal (2007).

    Proposal: with chance s, which is 1 at one cluster and otherwise ½, pick one of the
    t clusters and an ordered pair of its n areas as anchors. One restricted scan from
    the launch state divides it into n₁ and n₂ areas, with probability q(sides). Each
    side's β is drawn from q, a Student t at its Laplace approximation. Otherwise pick
    an ordered pair of clusters and an anchor in each, merge them, and draw their β
    likewise.

    Ratio, for a split of C into C', and inverted for the merge that undoes it:

        p(C') f(β₁) f(β₂)          q(β)             1 / (2 t (t + 1) n₁ n₂)
        ----------------- · -------------------- · -------------------------
           p(C) f(β)        q(β₁) q(β₂) q(sides)       s / (t n (n - 1))

    Here f is the prior of a cluster's β times the likelihood of its areas.
    """
    regression, likelihood = target.regression, target.likelihood(state)
    chain = np.arange(len(state.labels))
    splitting, pair, anchors = _pick_anchors(rng, state)
    first, second = state.labels == pair[..., None]
    members = first | second
    possible = members.sum(1) > 1

    union = Clusters(regression, likelihood, 1 - members, 1)
    whole = union.approximate()
    # Half of the proposals ignore the neighbours. Only those can merge two clusters
    # that have like coefficients but lie apart.
    coupling = state.smoothness * (rng.random(len(chain)) < 0.5)
    launch = _launch(target, likelihood, whole, members, anchors, coupling)
    forced = first.astype(float) - second  # This is all zero for a split.
    side, log_scan = _restricted_scan(rng, target, launch, members, coupling, forced)
    halves = Clusters(regression, likelihood, np.where(members, side < 0, 2), 2)
    parts = halves.approximate()

    current = state.coefficients[pair, chain]
    one = np.where(splitting[:, None], current[:1], whole.draw(rng))
    two = np.where(splitting[:, None], parts.draw(rng), current)
    gain = (halves.log_density(two) - parts.logpdf(two)).sum(0) - log_scan
    gain -= (union.log_density(one) - whole.logpdf(one))[0]
    clusters = state.clusters
    gain += _log_prior_gain(target, state, side, clusters - ~splitting)
    taken = accept(rng, np.where(splitting, gain, -gain)) & possible
    if not taken.any():
        return state, taken

    coefficients = widen(state.coefficients, len(state.sizes) + 1)
    coefficients[-1] = two[1]
    kept = np.where(splitting[:, None], two[0], one[0])
    coefficients[pair[0, taken], chain[taken]] = kept[taken]
    destination = np.where(splitting, len(state.sizes), pair[0])
    labels = np.where(taken[:, None] & (side < 0), destination[:, None], state.labels)
    return state.relabelled(labels, coefficients), taken
