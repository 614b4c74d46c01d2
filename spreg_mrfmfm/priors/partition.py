"""What the sampler asks of a prior on partitions, and the paper's MFM prior.

A prior has the form  count(t, λ) · ∏_c size(|c|) · exp(λ S(C)),  and arises from a
mixture with K components of which t are occupied.
"""

from typing import Any, Protocol

import numpy as np
from scipy.special import gammaln

from ..arrays import Array
from ..numerics import logsumexp
from .mlg import log_gamma_draws

_LONGEST_SUM = 2**17


class PartitionPrior(Protocol):
    """Arguments named ``smoothness`` have shape (chain,), as do the last axes."""

    largest: float  # the most clusters that have prior mass
    gamma: float  # the Dirichlet parameter of the weights; inf if they are equal
    tempered: bool  # whether the MRF factor may be heated along with the likelihood

    def log_count(self, clusters: Array, smoothness: Array) -> Array:
        """The log factor of a partition with so many clusters."""

    def log_components(self, components: Array, smoothness: Array) -> Array:
        """The log factor of a mixture with so many components, weights summing to 1."""

    def log_size(self, sizes: Array) -> Array:
        """The log factor of a cluster of each size; zero for an empty one."""

    def log_join(self, sizes: Array) -> Array:
        """``log_size(sizes + 1) - log_size(sizes)``."""

    def components(self, clusters: int, smoothness: Array) -> Array:
        """P(K = clusters + j | t = clusters), as (j, chain)."""

    def draw_log_weights(self, rng: np.random.Generator, sizes: Array) -> Array:
        """Log weights of components of these sizes, up to a constant per chain."""


def log_falling(k: Array, t: int) -> Array:
    """log of k (k - 1) ... (k - t + 1), for k >= t."""
    return gammaln(k + 1.0) - gammaln(k - t + 1.0)


def log_k_prior(k_prior: Any, k: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.asarray(k_prior.logpmf(k), dtype=float)


class MFM:
    """The mixture of finite mixtures of Miller and Harrison (2018).

    ``gamma`` is the Dirichlet parameter and ``k_prior`` a frozen SciPy distribution.
    The MRF factor is not normalised, so nothing here depends on the smoothness.
    """

    tempered = True

    def __init__(self, n: int, gamma: float, k_prior: Any) -> None:
        self.n, self.gamma, self.k_prior = n, gamma, k_prior
        self.largest = float(k_prior.support()[1])
        self._log_v = np.empty(0)
        self._log_k = np.empty(0)
        self._components: list[Array] = []

    def _terms(self, t: int) -> Array:
        """The log terms of V_n(t) for K = t, t + 1, ..., until they vanish."""
        length = 64
        while True:
            k = np.arange(max(t, 1), t + length)
            terms = log_k_prior(self.k_prior, k) + log_falling(k, t)
            terms += gammaln(self.gamma * k) - gammaln(self.gamma * k + self.n)
            spent = terms[-1] < terms.max() - 45 and self.k_prior.sf(k[-1]) < 1e-6
            if spent or k[-1] >= self.largest or length >= _LONGEST_SUM:
                return terms
            length *= 4

    def _extend(self, clusters: int) -> None:
        for t in range(len(self._log_v), clusters + 1):
            log_v, chances = -np.inf, np.ones(1)
            if t <= self.largest:
                terms = self._terms(t)
                log_v = float(logsumexp(terms))
                chances = np.exp(terms - log_v)
                chances = chances[: np.flatnonzero(chances > 1e-18)[-1] + 1]
            self._log_v = np.append(self._log_v, log_v)
            self._components.append(chances)

    def log_count(self, clusters: Array, smoothness: Array) -> Array:  # noqa: ARG002
        """log V_n(t)."""
        self._extend(int(clusters.max()))
        return self._log_v[clusters]

    def log_components(self, components: Array, smoothness: Array) -> Array:  # noqa: ARG002
        if components.max() >= len(self._log_k):
            self._log_k = log_k_prior(self.k_prior, np.arange(2 * components.max() + 1))
        return self._log_k[components]

    def log_size(self, sizes: Array) -> Array:
        return gammaln(sizes + self.gamma) - gammaln(self.gamma)

    def log_join(self, sizes: Array) -> Array:
        return np.log(sizes + self.gamma)

    def components(self, clusters: int, smoothness: Array) -> Array:  # noqa: ARG002
        self._extend(clusters)
        return self._components[clusters][:, None]

    def draw_log_weights(self, rng: np.random.Generator, sizes: Array) -> Array:
        return log_gamma_draws(rng, sizes + self.gamma)
