"""The move that proposes all clusters afresh, from the modes of earlier draws.

Several regressions can cover the same areas in ways that differ in most clusters. No
change of one or two clusters then leads from one of these modes to another.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from ..core.arrays import Array
from ..core.numerics import accept, draw_and_total, logsumexp, quick_logsumexp, tally
from ..mcmc.draws import Draws, join
from ..mcmc.label_moves import component_kernels, independent_blocks, scan_colours
from ..mcmc.state import State, keep_accepted
from ..mcmc.target import Target
from .coefficient_moves import cluster_posteriors

# Each mode is fitted from one starting draw. These are the most starts that are taken
# from the chains' last draws, and from draws that are spaced evenly over the run.
_LASTS, _SPACED = 48, 16
_DRAWS, _ROUNDS = 2000, 3  # The draws that EM is fitted to, and its iterations.
# The modes share this many extra draws equally, for each real one. A mode that was
# found late has fewer draws than its probability deserves.
_EVEN = 0.5
# The first guess at a cluster's covariance is this many times its covariance given its
# members, and that guess counts as ``_GUESS`` draws.
_LOOSENESS = 3.0
_GUESS = 8.0
_NOWHERE = -1e30  # This stands for log 0. Unlike -inf, it can be taken from itself.


def _points_of(rng: np.random.Generator, target: Target, state: State) -> Array:
    """Return each cluster's coefficients, followed by a draw of its log weight.

    The result is (cluster, chain, coefficient + 1). The weights are not normalised, and
    are drawn given the clusters' sizes.
    """
    log_weights = target.partition.draw_log_weights(rng, state.sizes)
    return np.concatenate([state.coefficients, log_weights[..., None]], axis=-1)


def _products(points: Array) -> Array:
    """Return the constant, linear and quadratic terms of each of the ``points``.

    A 1 is appended to each point, and its outer product with itself is flattened. The
    result is (cluster * chain, term).
    """
    padded = np.concatenate([points, np.ones((*points.shape[:2], 1))], axis=-1)
    return np.einsum("sci,scj->scij", padded, padded).reshape(points[..., 0].size, -1)


@dataclass(frozen=True)
class MixtureModes:
    """A proposal of all clusters at once, which is a mixture over the known modes.

    A cluster is described by a *point*: its coefficients, and the log of its
    unnormalised weight. A mode with t clusters has t *members*, which are independent
    normal distributions, one for each cluster's point.

    Clusters have no order, so a mode assigns each cluster to the member under which it
    is likeliest. The mode's density is zero unless that assignment is one to one.
    """

    clusters: Array  # (mode,); the number of clusters t. Later members are padding.
    shares: Array  # (mode,); the probability of proposing the mode.
    centres: Array  # (member, mode, coefficient + 1); the members' means.
    roots: Array  # (member, mode, ., .); lower Cholesky factors of their covariances.

    @cached_property
    def _forms(self) -> Array:
        """Return the coefficients (member * mode, term) of each member's log density.

        That density is a row of this matrix times the terms from `_products`.
        """
        members, modes, size = self.centres.shape
        whiten = np.linalg.inv(self.roots)
        affine = np.concatenate([whiten, -whiten @ self.centres[..., None]], axis=-1)
        forms = -0.5 * affine.mT @ affine
        forms[..., -1, -1] += np.log(whiten.diagonal(0, -2, -1)).sum(-1)
        forms[..., -1, -1] -= size / 2 * np.log(2 * np.pi)
        forms[np.arange(members)[:, None] >= self.clusters, -1, -1] = _NOWHERE
        return forms.reshape(members * modes, -1)

    def draw(self, rng: np.random.Generator, chains: int) -> tuple[Array, Array]:
        """Propose a whole set of clusters for each chain, from a known posterior mode.

        Returns the index of the mode that each chain picked (chain,), and a normal draw
        of each of its clusters' coefficients and log weight, as (cluster, chain,
        coefficient + 1).
        """
        mode = rng.choice(len(self.shares), chains, p=self.shares)
        slots = self.clusters[mode].max()
        centres, roots = self.centres[:slots, mode], self.roots[:slots, mode]
        noise = rng.standard_normal(centres.shape)
        return mode, centres + np.einsum("scij,scj->sci", roots, noise)

    def paired(self, points: Array, clusters: Array) -> tuple[Array, Array]:
        """Return the proposal's log density under each mode, and the clusters' matches.

        ``points`` is (cluster, chain, coefficient + 1), and ``clusters`` (chain,) says
        how many of them each chain uses. The first result is the log of each mode's
        share times its density, as (mode, chain). The second says whether each cluster
        is assigned to each member, as (member, mode, cluster, chain).
        """
        fits = self._forms @ _products(points).T
        fits = fits.reshape(*self.centres.shape[:2], *points.shape[:2])
        best, live = fits.max(0), np.arange(len(points))[:, None] < clusters
        pairs = (fits == best) & live
        valid = (pairs.any(2).sum(0) == clusters) & (self.clusters[:, None] == clusters)
        density = np.log(self.shares)[:, None] + (best * live).sum(1)
        return np.where(valid, density, _NOWHERE), pairs


def _first_guess(target: Target, state: State) -> Array:
    """Return a rough covariance of each cluster's coefficients and log weight.

    It is an inflated Laplace approximation, from which the EM algorithm starts. The
    result is (cluster, chain, coefficient + 1, coefficient + 1).
    """
    slots, chains, p = state.coefficients.shape
    inverse = np.linalg.inv(cluster_posteriors(target, state).approximate().root)
    covariance = np.zeros((slots, chains, p + 1, p + 1))
    covariance[..., :p, :p] = inverse.mT @ inverse
    covariance[..., p, p] = 1.0 / (state.sizes + 1.0)
    return _LOOSENESS * covariance


def _root(covariance: Array, centres: Array) -> Array:
    """Return the Cholesky factors of the ``covariance`` matrices.

    A little is added to each diagonal first, or rounding could leave a matrix
    indefinite when the counts are huge.
    """
    nudge = 1e-12 * (1.0 + centres**2)
    return np.linalg.cholesky(covariance + nudge[..., None] * np.eye(centres.shape[-1]))


def fit_modes(rng: np.random.Generator, target: Target, draws: Draws) -> MixtureModes:
    """Return the mixture jump's proposal, fitted to ``draws`` by the EM algorithm.

    The modes start from evenly spaced draws and from each chain's last draw. The last
    draws matter because a chain that has just found a good mode has few draws in it.
    """
    lasts = draws.select(np.s_[:, -1:]).pooled().spaced(_LASTS)
    state = join([lasts, draws.pooled().spaced(_DRAWS)], 0).as_state()
    points = _points_of(rng, target, state)
    spaced = np.linspace(len(lasts.labels), len(state.labels) - 1, _SPACED, dtype=int)
    picks = np.append(np.arange(len(lasts.labels)), spaced)
    seeds, products = state.take(picks), _products(points)
    guess, first = _first_guess(target, seeds), points[: len(seeds.sizes), picks]
    equal = np.full(len(picks), 1 / len(picks))
    modes = MixtureModes(seeds.clusters, equal, first, _root(guess, first))
    for _ in range(_ROUNDS):
        density, pairs = modes.paired(points, state.clusters)
        chances = np.exp(density - logsumexp(density)) * (density > _NOWHERE)
        moments = (pairs * chances[:, None]).reshape(-1, len(products)) @ products
        moments = moments.reshape(*first.shape[:2], first.shape[2] + 1, -1)
        count, sums = moments[..., -1:, -1], moments[..., :-1, -1]
        centres = (sums + first) / (count + 1.0)  # The start counts as one more draw.
        scatter = moments[..., :-1, :-1] + first[..., None] * first[..., None, :]
        scatter -= (sums + first)[..., None] * centres[..., None, :]
        covariance = (scatter + _GUESS * guess) / (count[..., None] + _GUESS)
        shares = chances.sum(1) + _EVEN * len(state.labels) / len(picks)
        roots = _root(covariance, centres)
        modes = MixtureModes(seeds.clusters, shares / shares.sum(), centres, roots)
    return modes


def _log_weight(
    rng: np.random.Generator,
    target: Target,
    state: State,
    points: Array,
    clusters: Array,
    given: Array | None = None,
) -> tuple[Array, Array]:
    """Return labels for a proposed set of clusters, and a log importance weight.

    ``points`` (cluster, chain, coefficient + 1) holds the clusters, and ``clusters``
    (chain,) says how many each chain uses.

    The labels (chain, area) are drawn, unless they are ``given``. The weight (chain,)
    is the unnormalised posterior of the points and labels, over the probability of
    proposing those labels. In the notation of `mixture_jump`, it is w times q.
    """
    partition, slots = target.partition, len(points)
    coefficients, log_weights = points[..., :-1], points[..., -1]
    live = np.arange(slots)[:, None] < clusters
    priors = target.regression.prior.logpdf(coefficients) - gammaln(partition.gamma)
    priors += partition.gamma * log_weights - np.exp(log_weights)
    mass = partition.log_count(clusters, state.smoothness) + priors.sum(0, where=live)

    field = component_kernels(target, state, coefficients)
    field += np.where(live, log_weights, -np.inf)[..., None]
    labels = np.full(state.labels.shape, slots)
    blocks = independent_blocks(target, state)
    for block, odds in scan_colours(blocks, labels, field, state.smoothness):
        if given is None:
            labels[:, block.areas], total = draw_and_total(rng, odds)
        else:
            labels[:, block.areas], total = given[:, block.areas], quick_logsumexp(odds)
        mass += total.sum(1)
    return labels, mass


def mixture_jump(
    modes: MixtureModes, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Propose all clusters anew, and return the new state and which chains accepted.

    This is an independence sampler (Tierney, 1994): the proposal ignores the current
    state. Each current cluster is first given a weight g from Gamma(its size + γ).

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
    chain, points = np.arange(len(state.labels)), _points_of(rng, target, state)
    _, before = _log_weight(rng, target, state, points, state.clusters, state.labels)
    before -= logsumexp(modes.paired(points, state.clusters)[0])

    mode, points = modes.draw(rng, len(chain))
    clusters = modes.clusters[mode]
    labels, after = _log_weight(rng, target, state, points, clusters)
    density, pairs = modes.paired(points, clusters)
    after -= logsumexp(density)

    orderly = np.trace(pairs[:, mode, :, chain], axis1=1, axis2=2) == clusters
    filled = np.count_nonzero(tally(labels, len(points)), axis=0) == clusters
    taken = accept(rng, after - before) & orderly & filled
    if not taken.any():
        return state, taken
    proposal = state.relabelled(labels, points[..., :-1])
    return keep_accepted(taken, proposal, state), taken
