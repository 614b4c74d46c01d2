"""The proposal of the mode jump: a mixture with a component near each known mode.

The mixture is fitted to earlier draws. A component has a fixed number of clusters, and
draws the labels one colour of the graph at a time. Area i takes label k with log odds

    base[k, i] + coupling[i] · (weight of its neighbours of earlier colours in k).

That has a density in closed form, and yet is close to a Potts model with an external
field. A component also has a Student t for the parameters of the random effects,
probabilities for the discrete choices of the coefficients' prior, and the tables that
``outlier_tables`` describes.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graph import Graph, by_period
from ..core.numerics import draw_categorical, logsumexp, quick_logsumexp
from . import outlier_tables
from .draws import Draws
from .field.label_moves import SeriesFits, label_fits
from .field.surrogate import Surrogate
from .label_moves import component_kernels
from .laplace import StudentT
from .state import State
from .target import Target

MOST_CLUSTERS = 6  # Matching a partition to a component tries every permutation.
_MOST_COMPONENTS = 14  # This limit applies to each number of clusters.
_DRAWS_A_COMPONENT = 20
# One number's draws are thinned to ``_CELLS`` draws times rows, within these limits.
_CELLS, _FEWEST_KEPT, _MOST_KEPT = 500_000, 150, 1400
_WINDOW = 6  # A new component starts from this many consecutive draws.
_STRAYS = 0.03  # On average, a component gives this many areas a random label.
_RIDGE = 3.0  # This penalty pulls each area's coupling towards λ.
_STEPS = 6
_ODDS = (-60.0, 60.0)  # Log odds are clipped, so that exp is safe in single precision.


class Marginal(NamedTuple):
    """The part of a state that is left when β and the field are integrated out."""

    labels: Array  # (chain, area), numbered without gaps
    points: Array  # (chain, dimension); the effects' parameters, made unbounded
    choices: Array  # (chain, choice)
    outliers: dict[str, Array]  # These include each count's kind.
    afresh: Array  # (chain,); whether the outliers are proposed, or else held

    def take(self, chains: Array) -> "Marginal":
        """Return the values of the selected ``chains``."""
        outliers = {name: value[chains] for name, value in self.outliers.items()}
        own = self.labels[chains], self.points[chains], self.choices[chains]
        return Marginal(*own, outliers, self.afresh[chains])


def members_of(labels: Array, clusters: int) -> Array:
    """Return whether each area is in each cluster, as (chain, cluster, area)."""
    return (labels[:, None] == np.arange(clusters)[:, None]).astype(np.float32)


@cache
def _orders(clusters: int) -> Array:
    """Return every permutation of ``range(clusters)``, as (permutation, cluster)."""
    return np.array(list(permutations(range(clusters))))


def pair(outlines: Array, members: Array) -> tuple[Array, Array]:
    """Match each chain's clusters to each component's, and return the best matches.

    ``outlines`` (component, label, area) holds each area's log probability of each
    label under it, and ``members`` (chain, cluster, area) holds the chains' 0/1
    indicators. The first result (component, chain) is the log probability of the labels
    under the best match. The second (component, chain, cluster) is the label that each
    cluster is matched to.
    """
    components, clusters, n = outlines.shape
    table = outlines.reshape(-1, n) @ members.reshape(-1, n).T
    table = table.reshape(components, clusters, -1, clusters).swapaxes(1, 2)
    orders = _orders(clusters)
    fits = table[..., orders, np.arange(clusters)].sum(-1)
    return fits.max(-1), orders[fits.argmax(-1)]


@dataclass(frozen=True)
class MixtureComponents:
    """The components of the proposal that have one number of clusters."""

    log_shares: Array  # (component,); log weights in the whole mixture
    outlines: Array  # (component, slot, area); log probabilities, for `pair`
    base: Array  # (component, slot, area)
    coupling: Array  # (component, area)
    modes: Array  # (component, dimension)
    roots: Array  # (component, dimension, dimension)
    choices: Array  # (component, choice, level); log chances
    kinds: Array  # the two tables of ``outlier_tables``
    multipliers: Array

    def draw(
        self, rng: np.random.Generator, graph: Graph, component: Array, here: Marginal
    ) -> tuple[Marginal, Array]:
        """Return a proposal from each chain's ``component``, and a mask of valid ones.

        A proposal is valid if no cluster is empty, and if its clusters are numbered in
        the way that best matches the component.

        The proposal holds the labels, the hyperparameters and the outliers, but no
        coefficients or random effects. ``here`` holds their current values, of which
        only those of the outliers are used.
        """
        base, coupling = self.base[component].swapaxes(0, 1), self.coupling[component]
        clusters, sound = len(base), np.ones(len(component), bool)
        labels = np.zeros((len(component), graph.n), np.intp)
        if clusters > 1:
            labels += clusters  # a slot for those that have no label yet
            for colour in graph.colours:
                near = colour.neighbours_by_label(labels, clusters + 1)[:-1]
                odds = base[..., colour.areas] + coupling[:, colour.areas] * near
                labels[:, colour.areas] = draw_categorical(rng, odds.clip(*_ODDS))
            members = members_of(labels, clusters)
            _, pairings = pair(self.outlines, members)
            slots = pairings[component, np.arange(len(component))]
            sound = ((slots == np.arange(clusters)) & members.any(2)).all(1)
        points = StudentT(self.modes[component], self.roots[component]).draw(rng)
        odds = self.choices[component] + rng.gumbel(size=self.choices[component].shape)
        tables = self.kinds[component], self.multipliers[component]
        drawn, fresh = outlier_tables.draw(rng, *tables, here.outliers), here.afresh
        outliers = {
            k: np.where(fresh, drawn[k].T, v.T).T for k, v in here.outliers.items()
        }
        return Marginal(labels, points, odds.argmax(-1), outliers, fresh), sound

    def logpdf(self, graph: Graph, point: Marginal) -> Array:
        """Return the log density (chain,) of these components at ``point``.

        A partition into t clusters can be numbered in t! ways. Only the numbering that
        best matches a component is a valid draw from it, so no sum over the others is
        needed.
        """
        component, clusters = np.arange(len(self.base)), self.base.shape[1]
        terms = StudentT(self.modes[:, None], self.roots[:, None]).logpdf(point.points)
        each_choice = np.arange(point.choices.shape[1])
        terms += self.choices[:, each_choice, point.choices].sum(-1)
        if point.outliers and point.afresh.any():
            tables, own = (self.kinds, self.multipliers), point.take(point.afresh)
            by_area = outlier_tables.logpdf(*tables, own.outliers)
            terms[:, point.afresh] += by_area.sum(-1)
        if clusters > 1:
            members = members_of(point.labels, clusters)
            odds = self.base[component[:, None, None], pair(self.outlines, members)[1]]
            odds += self.coupling[:, None, None] * graph.earlier_sum(members)
            odds.clip(*_ODDS, out=odds)
            own = np.einsum("hcsa,csa->hca", odds, members)
            terms += (own - np.log(np.exp(odds, out=odds).sum(2))).sum(-1)
        return logsumexp(terms + self.log_shares[:, None])


class AdaptiveMixture:
    """The whole proposal, with its components grouped by number of clusters."""

    def __init__(self, graph: Graph, parts: list[MixtureComponents]) -> None:
        self.graph, self.by_clusters = graph, {}
        total = logsumexp(np.concatenate([part.log_shares for part in parts]))
        for clusters in sorted({part.base.shape[1] for part in parts}):
            same = [vars(p).values() for p in parts if p.base.shape[1] == clusters]
            shares, *rest = map(np.concatenate, zip(*same, strict=True))
            self.by_clusters[clusters] = MixtureComponents(shares - total, *rest)
        each_share = [same.log_shares for same in self.by_clusters.values()]
        self._shares = np.exp(np.concatenate(each_share)).cumsum()
        self._clusters = np.repeat(list(self.by_clusters), list(map(len, each_share)))

    def draw(
        self, rng: np.random.Generator, here: Marginal
    ) -> Iterator[tuple[Array, Marginal, Array]]:
        """Yield a proposal for each chain, in batches with equally many clusters.

        A batch has its chains' positions, their proposals, and a mask of the valid
        ones. A proposal depends on the current values ``here`` only through the shares
        of outliers, and through the outliers themselves where those are held fixed.
        """
        components = self._shares[:-1].searchsorted(rng.random(len(here.labels)))
        numbers = self._clusters[components]
        for clusters in np.unique(numbers).tolist():
            chains, same = (
                np.flatnonzero(numbers == clusters),
                self.by_clusters[clusters],
            )
            own = components[chains] - self._clusters.searchsorted(clusters)
            yield chains, *same.draw(rng, self.graph, own, here.take(chains))

    def logpdf(self, point: Marginal) -> Array:
        """Return the log density of proposing ``point``, as (chain,)."""
        numbers, result = point.labels.max(1) + 1, np.full(len(point.labels), -np.inf)
        for clusters in self.by_clusters.keys() & set(numbers.tolist()):
            group, components = numbers == clusters, self.by_clusters[clusters]
            result[group] = components.logpdf(self.graph, point.take(group))
        return result


def marginal_of(
    rng: np.random.Generator, target: Target, state: State, afresh: Array
) -> Marginal:
    """Return the labels, hyperparameters and outliers of ``state``, as a `Marginal`.

    ``afresh`` (chain,) says in which chains a jump will propose new outliers.
    """
    chains = len(state.labels)
    points = target.effects.to_unbounded(rng, state.effects, chains)
    choices = state.shared.get("choices", np.zeros((chains, 0), np.intp))
    return Marginal(state.labels, points, choices, state.outliers, afresh)


def _softmax(odds: Array) -> Array:
    """Return each label's probability, from log odds (draw, label, area)."""
    return np.exp((odds - quick_logsumexp(odds, 1)[:, None]).astype(np.float32))


def _chances(target: Target, surrogate: Surrogate, state: State) -> Array:
    """Return each area's conditional probability of each cluster, in each draw.

    The result is (draw, cluster, area), and ``state`` holds the draws as its chains.
    The probabilities have about the same means as the clusters' 0/1 indicators, with
    much less noise. An area's own spatial effect is integrated out under ``surrogate``.
    """
    whole = target.graph.whole
    if "alpha" in state.effects:
        linear = target.regression.linear(state.coefficients)
        fits = SeriesFits.of(target, state, surrogate.parabolas(target, state), linear)
        field = by_period(state.effects["field"], target.graph.periods)
        odds, _ = fits.at(whole, field)
    elif "field" in state.effects:
        mean, precision = target.field.conditional(state.effects, whole)
        centres = target.regression.linear(state.coefficients) + mean
        parabolas = surrogate.parabolas(target, state)
        odds, _ = label_fits(parabolas, whole, centres, precision)
    else:
        odds = component_kernels(target, state, state.coefficients)
    odds += target.partition.log_join(state.sizes)[..., None]
    near = whole.neighbours_by_label(state.labels, len(odds))
    stray = _STRAYS / target.graph.n
    chances = _softmax((odds + near * state.smoothness[:, None]).swapaxes(0, 1))
    return (1.0 - stray) * chances + stray / len(odds)


def _means(groups: Array, values: Array) -> Array:
    """Return the mean of ``values`` (draw, ...) in each group of draws."""
    weights = groups == np.arange(groups.max() + 1)[:, None]
    weights = (weights / weights.sum(1, keepdims=True)).astype(values.dtype)
    return np.tensordot(weights, values, 1)


def _group(members: Array, chances: Array) -> tuple[Array, Array]:
    """Group similar partitions, and return each draw's group and cluster order.

    The method is like k-means, and starts each new group at the draws that fit worst.
    ``members`` holds the 0/1 indicators of the areas' clusters and ``chances`` their
    conditional probabilities, both as (draw, cluster, area). The first result is
    (draw,). The second (draw, cluster) permutes each draw's clusters to match those of
    its group.
    """
    each, clusters = np.arange(len(members)), members.shape[1]
    most = _MOST_COMPONENTS if clusters > 1 else 1
    count = min(most, -(-len(each) // _DRAWS_A_COMPONENT))
    own = np.einsum("dsa,dsa->d", members, np.log(chances))
    window = np.ones(min(_WINDOW, len(each)))
    outlines, first = np.empty((0, *members.shape[1:])), 0
    for step in range(count + 1):
        if step < count:
            seeds = each[first : first + len(window)]
            order = pair(np.log(chances[seeds[:1]]), members[seeds])[1][0].argsort(1)
            seed = chances[seeds[:, None], order].mean(0, keepdims=True)
            outlines = np.concatenate([outlines, np.log(seed)])
        fits, slots = pair(outlines, members)
        best = fits.argmax(0)
        groups = np.unique(best, return_inverse=True)[1]
        order = slots[best, each].argsort(1)
        outlines = np.log(_means(groups, chances[each[:, None], order]))
        # Each fit is relative to the draw's own, or noisy draws would look like modes.
        first = int(np.convolve(fits.max(0) / (own - 1.0), window, "valid").argmax())
    return groups, order


def _regress(
    graph: Graph, groups: Array, members: Array, chances: Array, smoothness: Array
) -> tuple[Array, Array]:
    """Return the coefficients of a logistic regression for the labels, by group.

    They are ``base`` (group, cluster, area) and ``coupling`` (group, area), as in the
    module's docstring. ``groups`` (draw,) gives each posterior draw's group.
    ``members`` and ``chances`` (draw, cluster, area) are the labels' 0/1 indicators and
    conditional probabilities. The couplings are shrunk towards the mean of
    ``smoothness``.
    """
    sizes = np.bincount(groups)[:, None]
    near = graph.earlier_sum(members)
    usual = _means(groups, near)
    near -= usual[groups]
    wanted, prior = _means(groups, chances), _means(groups, smoothness)[:, None]
    base, coupling = np.log(wanted), np.zeros((len(sizes), graph.n), np.float32)
    coupling += prior
    for _ in range(_STEPS):
        fitted = _softmax(base[groups] + coupling[groups, None] * near)
        base += np.log(wanted / (_means(groups, fitted) + 1e-20)).clip(-2.0, 2.0)
        pull = fitted * near
        slope = sizes * _means(groups, (chances * near - pull).sum(1))
        spread = sizes * _means(groups, (pull * near).sum(1) - pull.sum(1) ** 2)
        step = (slope - _RIDGE * (coupling - prior)) / (1.3 * spread + _RIDGE)
        coupling += step.clip(-0.5, 0.5)
    return base - coupling[:, None] * usual, coupling


def _fit(
    rng: np.random.Generator,
    target: Target,
    surrogate: Surrogate,
    state: State,
    share: float,
) -> MixtureComponents:
    """Return mixture components fitted to draws that have equally many clusters.

    ``state`` holds the draws as its chains, and the components' weights sum to
    ``share``.
    """
    members = members_of(state.labels, len(state.sizes))
    chances = _chances(target, surrogate, state)
    groups, order = _group(members, chances)
    aligned = (np.arange(len(groups))[:, None], order)
    members, chances, sizes = members[aligned], chances[aligned], np.bincount(groups)

    _, points, choices, *_ = marginal_of(rng, target, state, np.ones(len(groups), bool))
    modes, each = _means(groups, points), sizes[:, None, None]
    centred = points - modes[groups]
    spread = _means(groups, centred[:, :, None] * centred[:, None])
    # A small group borrows from the rest, and is widened for what it has not seen.
    spread = (each * spread + 20.0 * centred.T @ centred / len(groups)) / (each + 20.0)
    spread = spread * (1.1 + 8.0 / each) + np.eye(points.shape[1]) * (1e-3 + 0.1 / each)
    prior = target.coefficient_prior.chances
    level = np.arange(prior.shape[1])
    seen = each * _means(groups, (choices[..., None] == level).astype(float))
    seen = np.log((seen + 2.0 * prior) / (each + 2.0) + 1e-300)
    outlines = np.log(_means(groups, chances), dtype=float)
    return MixtureComponents(
        np.log(share * sizes / len(groups)),
        # A tie between two pairings would count one partition twice.
        outlines + 1e-4 * rng.random(outlines.shape),
        *_regress(target.graph, groups, members, chances, state.smoothness),
        modes,
        np.linalg.cholesky(np.linalg.inv(spread)),
        np.where(prior > 0, seen, -np.inf),
        *outlier_tables.fit(target, state, groups == np.arange(len(sizes))[:, None]),
    )


def fit_components(
    rng: np.random.Generator,
    target: Target,
    surrogate: Surrogate,
    draws: Draws,
    share: float = 1.0,
) -> list[MixtureComponents]:
    """Return mixture components fitted to ``draws``, for each number of clusters.

    The weights sum to at most ``share``. A rare number of clusters gets more weight
    than its frequency, so that it is proposed at all. Each number's draws are thinned
    on their own, because a proposal improves greatly with the draws behind it.
    """
    draws, found = draws.pooled(), []
    numbers, counts = np.unique(draws.clusters, return_counts=True)
    shares = share * np.sqrt(counts) / np.sqrt(counts).sum()
    most = int(np.clip(_CELLS // target.graph.rows, _FEWEST_KEPT, _MOST_KEPT))
    for t, part in zip(numbers[numbers <= MOST_CLUSTERS], shares, strict=False):
        own = draws.select(np.flatnonzero(draws.clusters == t))
        own = own.spaced(most if t > 1 else _FEWEST_KEPT)  # One cluster has no labels.
        state = target.draw_outliers(rng, own.as_state())
        found.append(_fit(rng, target, surrogate, state, part))
    return found
