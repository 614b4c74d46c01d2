"""An atlas of the posterior's modes, from which whole states are proposed.

It is a mixture of charts. A chart has a fixed number of clusters, and gives the labels
colour by colour: area i takes label k with log odds

    base[k, i] + coupling[i] · (weight of its neighbours of earlier colours in k).

That has a density in closed form, and yet is close to a Potts model in a field. A chart
also has a Student t for the random effects' parameters, and chances for the choices.
"""

from dataclasses import dataclass
from functools import cache
from itertools import permutations
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graph import Graph
from ..core.numerics import draw_categorical, logsumexp, quick_logsumexp
from . import outlier_proposals
from .laplace import StudentT
from .state import join_named

MOST_CLUSTERS = 6  # pairing a partition with a chart tries every permutation


class Place(NamedTuple):
    """What is left of a state when the coefficients and any field are integrated."""

    labels: Array  # (chain, area), numbered without gaps
    points: Array  # (chain, dimension); the effects' parameters, on their plane
    choices: Array  # (chain, choice)
    outliers: dict[str, Array]  # explained

    def take(self, chains: Array) -> "Place":
        outliers = {name: value[chains] for name, value in self.outliers.items()}
        return Place(
            self.labels[chains], self.points[chains], self.choices[chains], outliers
        )


def members_of(labels: Array, clusters: int) -> Array:
    """Indicators as (chain, cluster, area)."""
    return (labels[:, None] == np.arange(clusters)[:, None]).astype(float)


@cache
def _orders(clusters: int) -> Array:
    return np.array(list(permutations(range(clusters))))


def pair(outlines: Array, members: Array) -> tuple[Array, Array]:
    """Pair each chain's clusters with each outline's slots, for the best fit.

    ``outlines`` are log chances (chart, slot, area). Returns the fits (chart, chain),
    and each cluster's slot as (chart, chain, cluster).
    """
    charts, clusters, n = outlines.shape
    table = outlines.reshape(-1, n) @ members.reshape(-1, n).T
    table = table.reshape(charts, clusters, -1, clusters).swapaxes(1, 2)
    orders = _orders(clusters)
    fits = table[..., orders, np.arange(clusters)].sum(-1)
    return fits.max(-1), orders[fits.argmax(-1)]


@dataclass(frozen=True)
class Charts:
    """Charts with equally many clusters."""

    log_shares: Array  # (chart,); of the whole atlas
    outlines: Array  # (chart, slot, area); log marginal chances, used only to pair
    base: Array  # (chart, slot, area)
    coupling: Array  # (chart, area)
    modes: Array  # (chart, dimension)
    roots: Array  # (chart, dimension, dimension)
    choices: Array  # (chart, choice, level); log chances
    kinds: Array  # the two tables of ``outlier_proposals``
    multipliers: Array

    def draw(
        self,
        rng: np.random.Generator,
        graph: Graph,
        chart: Array,
        held: dict[str, Array],
    ) -> tuple[Place, Array]:
        """Draw from each of ``chart``; also say which draws ``logpdf`` accounts for."""
        base, coupling = self.base[chart].swapaxes(0, 1), self.coupling[chart]
        clusters, sound = len(base), np.ones(len(chart), bool)
        labels = np.zeros((len(chart), graph.n), np.intp)
        if clusters > 1:
            labels += clusters  # a slot for those that have no label yet
            for colour in graph.colours:
                near = colour.neighbours_by_label(labels, clusters + 1)[:-1]
                odds = base[..., colour.areas] + coupling[:, colour.areas] * near
                labels[:, colour.areas] = draw_categorical(rng, odds)
            members = members_of(labels, clusters)
            slots = pair(self.outlines, members)[1][chart, np.arange(len(chart))]
            sound = ((slots == np.arange(clusters)) & members.any(2)).all(1)
        points = StudentT(self.modes[chart], self.roots[chart]).draw(rng)
        odds = self.choices[chart] + rng.gumbel(size=self.choices[chart].shape)
        tables = self.kinds[chart], self.multipliers[chart]
        outliers = outlier_proposals.draw(rng, *tables, held)
        return Place(labels, points, odds.argmax(-1), outliers), sound

    def logpdf(self, graph: Graph, place: Place) -> Array:
        """The density of the sound draws.

        A partition can be numbered in t! ways. Only the numbering that pairs best with
        a chart counts as a sound draw from it, which spares a sum over the others.
        """
        chart, clusters = np.arange(len(self.base)), self.base.shape[1]
        terms = StudentT(self.modes[:, None], self.roots[:, None]).logpdf(place.points)
        terms += self.choices[:, np.arange(place.choices.shape[1]), place.choices].sum(
            -1
        )
        if place.outliers:
            tables = self.kinds, self.multipliers
            terms += outlier_proposals.logpdf(*tables, place.outliers).sum(-1)
        if clusters > 1:
            members = members_of(place.labels, clusters)
            odds = self.base[chart[:, None, None], pair(self.outlines, members)[1]]
            odds += self.coupling[:, None, None] * graph.earlier_sum(members)
            terms += np.einsum("hcsa,csa->hc", odds, members)
            terms -= quick_logsumexp(odds, 2).sum(-1)
        return logsumexp(terms + self.log_shares[:, None])


class Atlas:
    """``pages`` holds the charts by their number of clusters."""

    def __init__(self, graph: Graph, parts: list[Charts]) -> None:
        self.graph, self.pages = graph, {}
        total = logsumexp(np.concatenate([part.log_shares for part in parts]))
        for clusters in sorted({part.base.shape[1] for part in parts}):
            same = [vars(p).values() for p in parts if p.base.shape[1] == clusters]
            shares, *rest = map(np.concatenate, zip(*same, strict=True))
            self.pages[clusters] = Charts(shares - total, *rest)
        by_page = [page.log_shares for page in self.pages.values()]
        self._shares = np.exp(np.concatenate(by_page)).cumsum()
        self._clusters = np.repeat(list(self.pages), [len(each) for each in by_page])

    def draw(self, rng: np.random.Generator, here: Place) -> tuple[Place, Array]:
        """Draws, and which are sound. The others must be refused.

        They depend on ``here`` only through the shares of outliers, which are held.
        """
        charts = self._shares[:-1].searchsorted(rng.random(len(here.labels)))
        numbers, drawn = self._clusters[charts], []
        for clusters in np.unique(numbers).tolist():
            own = charts[numbers == clusters] - self._clusters.searchsorted(clusters)
            held = here.take(numbers == clusters).outliers
            place, sound = self.pages[clusters].draw(rng, self.graph, own, held)
            drawn.append((sound, *place))
        back = np.argsort(np.argsort(numbers, kind="stable"))
        *arrays, outliers = zip(*drawn, strict=True)
        sound, labels, points, choices = map(np.concatenate, arrays)
        return Place(labels, points, choices, join_named(outliers)).take(back), sound[
            back
        ]

    def logpdf(self, place: Place) -> Array:
        numbers, result = place.labels.max(1) + 1, np.full(len(place.labels), -np.inf)
        for clusters in self.pages.keys() & set(numbers.tolist()):
            group = numbers == clusters
            result[group] = self.pages[clusters].logpdf(self.graph, place.take(group))
        return result
