"""Priors on partitions of the map: their interface, and those that both models use.

The prior of a partition C into t clusters is proportional to

    count(t, λ) · ∏_c size(|c|) · exp(λ S(C)).

Here λ is the smoothness, |c| is the number of areas in cluster c, and S(C) is the total
weight of the pairs of neighbours that share a cluster. Such a prior arises from a
mixture of K components, of which t hold areas.

`Potts` is normalised for each K, after Green and Richardson (2002). The paper's own
prior is ``mrfmfm.priors.MFM``. `Regions` is the default model's.
"""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.special import gammaln

from ..core.arrays import Array
from ..core.numerics import logsumexp
from ..likelihood.coefficient_priors import log_gamma_draws
from .potts_table import PottsTable, transition


class PartitionPrior(Protocol):
    """A prior on partitions, of the form that the module's docstring gives.

    ``smoothness`` has shape (chain,), and the last axis of every array is the chain.
    """

    largest: float  # The largest number of clusters that the prior allows.
    gamma: float  # The Dirichlet parameter of the weights, or inf for equal weights.
    smallest: int  # The fewest areas that a component may hold.

    def log_count(self, clusters: Array, smoothness: Array) -> Array:
        """Return the log of the prior's factor for each number of ``clusters``.

        The prior of a partition is proportional to this factor, times one for each
        cluster's size, times exp(``smoothness`` · the weight of the edges within
        clusters). The two arguments broadcast.
        """

    def log_components(self, components: Array, smoothness: Array) -> Array:
        """Return the log of the prior's factor for each number of ``components``.

        Empty components count too, and the mixture weights are taken to sum to 1.

        This is the part of the joint prior of the mixture and the labels that depends
        only on the number of mixture components and on the spatial ``smoothness``.
        """

    def log_size(self, sizes: Array) -> Array:
        """Return the log prior factor of a cluster of each size, or 0 if empty."""

    def log_join(self, sizes: Array) -> Array:
        """Return the log prior weight with which an area joins a cluster of each size.

        This is ``log_size(sizes + 1) - log_size(sizes)``, and leaves the neighbours
        out.
        """

    def components(self, clusters: int, smoothness: Array) -> Array:
        """Return the probability of j empty components, as (j, chain).

        It is conditional on there being ``clusters`` components that hold areas.
        """

    def draw_log_weights(self, rng: np.random.Generator, sizes: Array) -> Array:
        """Draw log mixture weights given the ``sizes`` (component, chain).

        The result has the same shape, and is not normalised.
        """


def log_falling(k: Array, t: int) -> Array:
    """Return the log of the falling factorial k (k - 1) ... (k - t + 1), for k >= t."""
    return gammaln(k + 1.0) - gammaln(k - t + 1.0)


def log_k_prior(k_prior: Any, k: Array) -> Array:
    """Return the log prior probability of each number of components in ``k``."""
    with np.errstate(divide="ignore"):
        return np.asarray(k_prior.logpmf(k), dtype=float)


class Counts:
    """A table with a row for each number of clusters t, which grows when it is needed.

    A row holds the log of the prior's factor for t, and the distribution of the number
    of components given t. The table is replaced as a whole, because threads may share
    it.
    """

    def __init__(self) -> None:
        self._known: tuple[Array, tuple[Array, ...]] = (np.empty(0), ())

    def upto(
        self, clusters: int, row: Callable[[int], tuple[Array, Array]]
    ) -> tuple[Array, tuple[Array, ...]]:
        """Return the log factors and distributions for t = 0 to ``clusters`` or more.

        ``row(t)`` computes the pair for any t that is not yet in the table.
        """
        factors, chances = known = self._known
        if clusters >= len(factors):
            more = [row(t) for t in range(len(factors), clusters + 1)]
            factors = np.array([*factors, *(factor for factor, _ in more)])
            self._known = known = factors, (*chances, *(each for _, each in more))
        return known


class OneCluster:
    """The partition prior of a model without clusters, in which K is always 1."""

    largest = gamma = 1.0
    smallest = 0

    def log_count(self, clusters: Array, _: Array) -> Array:
        """Return the log prior of each number of ``clusters``: 0 for one, else -inf."""
        return np.where(clusters == 1, 0.0, -np.inf)

    def log_size(self, sizes: Array) -> Array:
        """Return zeros, the log prior factors of clusters of these ``sizes``."""
        return np.zeros(sizes.shape)

    log_components, log_join = log_count, log_size

    def components(self, _: int, __: Array) -> Array:
        """Return the probability of having no empty component, which is 1."""
        return np.ones((1, 1))

    def draw_log_weights(self, rng: np.random.Generator, sizes: Array) -> Array:
        """Draw the one component's unnormalised log weight, as (1, chain)."""
        return log_gamma_draws(rng, sizes + self.gamma)


# The sum over K has at most this many terms, because each K needs its own simulation.
MOST_COMPONENTS = 200
_LEFT_OUT = 1e-5  # The sum over K stops when less than this share of it is left.


class Potts:
    """The prior p(C given λ) = exp(λ S(C)) Σ_K p(K) K_(t) / Z_K(λ) on partitions.

    K_(t) is the falling factorial, and λ must be one of ``values``.
    """

    gamma, smallest = np.inf, 0

    def __init__(self, table: PottsTable, k_prior: Any, values: Array) -> None:
        self.table, self.k_prior, self.values = table, k_prior, np.unique(values)
        self.largest = float(k_prior.support()[1])
        self._log_mass = np.full((1, len(self.values)), -np.inf)  # p(K) / Z_K, by K
        self._counts = Counts()

    def _column(self, smoothness: Array) -> Array:
        """Return the position of each value of ``smoothness`` in the grid of λ."""
        return np.searchsorted(self.values[:-1], smoothness)

    def _log_prior(self, components: int) -> Array:
        """Return the log prior of this number of ``components``, at each λ."""
        return log_k_prior(self.k_prior, np.full(len(self.values), components))

    def _masses(self, components: int) -> Array:
        """Return log(p(K) / Z_K(λ)) as (K, λ), for K up to ``components`` at least."""
        masses = self._log_mass
        for k in range(len(masses), components + 1):
            row = self._log_prior(k)
            if row.max() > -np.inf:
                row -= self.table.at(k, self.values)[0]
            self._log_mass = masses = np.vstack([masses, row])
        return masses

    def _window(self, clusters: int) -> Array:
        """Return the numbers of mixture components K that the prior must sum over.

        The prior of a partition with this many ``clusters`` is an infinite sum over K.
        The result runs from ``clusters`` up to the K beyond which a bound on the
        remaining terms is negligible. The bound holds because the Potts normalising
        constant, divided by K, grows with K.
        """
        first = max(clusters, 1, int(self.k_prior.support()[0]))
        k = np.arange(first, first + MOST_COMPONENTS)
        bound = log_k_prior(self.k_prior, k) + log_falling(k, clusters) - np.log(k)
        tail = np.logaddexp.accumulate(bound[::-1])[::-1]
        return np.arange(clusters, k[tail >= tail[0] + np.log(_LEFT_OUT)][-1] + 1)

    def _row(self, t: int) -> tuple[Array, Array]:
        """Return the log factor (λ,) of t clusters, and p(K | t) as (K - t, λ)."""
        if t > self.largest:
            return np.full(len(self.values), -np.inf), np.ones((1, len(self.values)))
        k = self._window(t)
        terms = self._masses(k[-1])[k] + log_falling(k, t)[:, None]
        total = logsumexp(terms)
        return total, np.exp(terms - total)

    def log_count(self, clusters: Array, smoothness: Array) -> Array:
        """Return log Σ_K p(K) K_(t) / Z_K(λ), for each pair of t and λ."""
        factors, _ = self._counts.upto(clusters.max(), self._row)
        return factors[clusters, self._column(smoothness)]

    def log_mass(self, components: Array, smoothness: Array) -> Array:
        """Return log(p(K) / Z_K(λ)) for each pair of K and λ."""
        return self._masses(int(components.max()))[components, self._column(smoothness)]

    def log_components(self, components: Array, smoothness: Array) -> Array:
        """Return log(p(K) Kⁿ / Z_K(λ)) for each pair of K and λ, with n areas.

        The factor Kⁿ cancels the equal mixture weights of 1 / K that the caller
        applies.
        """
        equal_weights = self.table.graph.n * np.log(components)
        return self.log_mass(components, smoothness) + equal_weights

    def log_size(self, sizes: Array) -> Array:
        """Return zeros, the log prior factors of clusters of these ``sizes``."""
        return np.zeros(sizes.shape)

    log_join = log_size

    def components(self, clusters: int, smoothness: Array) -> Array:
        """Return the probability of j empty components, as (j, chain)."""
        _, chances = self._counts.upto(clusters, self._row)
        return chances[clusters][:, self._column(smoothness)]

    def draw_log_weights(self, rng: np.random.Generator, sizes: Array) -> Array:  # noqa: ARG002
        """Return log weights of zero, because all components weigh the same."""
        return np.zeros(sizes.shape)

    def monte_carlo_error(self, clusters: Array, smoothness: Array) -> float:
        """Return the largest standard error of log Z_K(λ) at the draws' K and λ."""
        values = np.unique(smoothness)
        k = np.unique(clusters).tolist()
        return max(float(self.table.at(each, values)[1].max()) for each in k)


class Regions(Potts):
    """The Potts prior, restricted so that its clusters are regions.

    Every component must hold ``smallest`` areas or more. So K = t, and p(C, λ) is
    proportional to p(t) p(λ | t) t! exp(λ S(C)) / Z_t(λ) where C is allowed. Otherwise
    much of the prior's weight would lie on clusters of a few stray areas.

    If λ is ``learned``, it is uniform above the phase transition for t labels. Below
    that the labels are scattered, and clusters would act as a second random effect.
    """

    def __init__(
        self,
        table: PottsTable,
        k_prior: Any,
        values: Array,
        smallest: int,
        learned: bool,
    ) -> None:
        super().__init__(table, k_prior, values)
        self.smallest, self.learned = smallest, learned
        self.largest = min(self.largest, table.graph.n // smallest)

    def _log_prior(self, components: int) -> Array:
        """Return the joint log prior of this many ``components`` and of each λ."""
        row = super()._log_prior(components)
        if not self.learned or len(self.values) == 1:
            return row
        ordered = self.values >= transition(self.table.graph, max(components, 2))
        return np.where(ordered, row - np.log(ordered.sum()), -np.inf)

    def _window(self, clusters: int) -> Array:
        """Return the one number of components that gives this many ``clusters``."""
        return np.array([clusters])

    def log_size(self, sizes: Array) -> Array:
        """Return -inf for a cluster that is too small, and otherwise 0."""
        return np.where((sizes > 0) & (sizes < self.smallest), -np.inf, 0.0)

    def components(self, clusters: int, smoothness: Array) -> Array:  # noqa: ARG002
        """Return the probability of having no empty component, which is 1."""
        return np.ones((1, len(smoothness)))
