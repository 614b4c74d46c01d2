"""The priors of the coefficients, in the standardised units that the sampler uses.

A prior writes the user's coefficients as a linear function of independent variables u,
which are standard log-gamma or normal. `CoefficientPrior` then says how the values of u
in different clusters are related.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from scipy.special import gammaln

from ..core.arrays import Areas, Array
from ..core.numerics import capped_exp

NEAR_NORMAL = 1e4  # With this α and κ, a log-gamma has a skewness of only -0.01.
# These are limits on the singular values of the standardised design; see `prior_axes`.
_NEARLY_COLLINEAR = 0.3  # Below this, the prior is widened.
_COLLINEAR = 1e-8  # Below this, the counts say nothing about that direction.


def log_gamma_draws(rng: np.random.Generator, shape: Array) -> Array:
    """Return the logs of Gamma(``shape``, 1) draws, which are finite for any shape."""
    boosted = rng.standard_gamma(shape + 1.0)
    return np.log(boosted) - rng.standard_exponential(shape.shape) / shape


@dataclass(frozen=True)
class StandardLogGamma:
    """Independent log-gammas, each scaled to have mode 0 and curvature 1 there."""

    alpha: Array  # (coefficient,)

    @cached_property
    def root(self) -> Array:
        """Return the square root of each shape parameter α."""
        return np.sqrt(self.alpha)

    @cached_property
    def _constant(self) -> float:
        """Return the log of the joint density's normalising constant."""
        alpha = self.alpha
        exact = (alpha - 0.5) * np.log(alpha) - alpha - gammaln(alpha)
        stirling = -0.5 * np.log(2 * np.pi) - 1 / (12 * alpha)
        return float(np.where(alpha > 1e3, stirling, exact).sum())

    def logpdf(self, u: Array) -> Array:
        """Return the joint log density of ``u`` (..., coefficient), as (...)."""
        shift = u / self.root
        return (shift - np.expm1(np.minimum(shift, 150))) @ self.alpha + self._constant

    def slopes(self, u: Array) -> tuple[Array, Array]:
        """Return the log density's gradient, and its negative Hessian's diagonal."""
        curvature = capped_exp(u / self.root)
        return self.root * (1.0 - curvature), curvature

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Return independent draws from the prior, as (*shape, coefficient)."""
        alpha = np.broadcast_to(self.alpha, (*shape, len(self.alpha)))
        return self.root * (log_gamma_draws(rng, alpha) - np.log(self.alpha))


def intercept_column(design: Array) -> Array:
    """Return a mask of the first column that is constant and not zero, if any."""
    constant = (np.ptp(design, axis=0) == 0) & (design[0] != 0)
    return constant & (constant.cumsum() == 1)


def standardising(design: Array) -> Array:
    """Return the matrix T for which ``design @ T`` has standardised columns.

    Each column gets an sd of 1, and an intercept becomes a column of ones. The columns
    are centred only if there is an intercept to take up their means.
    """
    level, intercept = design.mean(axis=0), intercept_column(design)
    spread = np.where(np.ptp(design, axis=0) == 0, level, design.std(axis=0))
    transform = np.diag(1.0 / np.where(spread == 0, 1.0, spread))
    for j in np.flatnonzero(intercept):
        transform[j] -= np.where(intercept, 0.0, level * np.diag(transform)) / level[j]
    return transform


def prior_axes(design: Array) -> Array:
    """Return the scale matrix of a prior that suits the units of the covariates.

    It is (coefficient, coefficient). ``design`` times this matrix has standardised
    columns, except that directions in which they are nearly collinear are scaled up.

    With years near 2017, the columns ``a`` and ``a * year`` are almost the same, and an
    ordinary interaction needs standardised coefficients near 100. Independent priors
    with an sd of 1 would shrink it to nothing.

    Under such priors, the linear predictor's sd along a principal axis of the
    standardised columns is that axis's singular value s. Axes with s of 0.3 or more are
    left alone. On the others the sd is raised to 0.3² / s, but at most to 1, which is
    what uncorrelated columns have. So the prior changes continuously with the design.
    """
    transform, slopes = standardising(design), np.flatnonzero(~intercept_column(design))
    columns = design @ transform[:, slopes] / np.sqrt(len(design))
    _, lengths, axes = np.linalg.svd(columns, full_matrices=False)
    short = (lengths < _NEARLY_COLLINEAR) & (lengths > _COLLINEAR)
    if short.any():
        lengths, axes = lengths[short], axes[short]
        stretch = np.minimum(_NEARLY_COLLINEAR**2 / lengths, 1.0) / lengths
        transform[:, slopes] += transform[:, slopes] @ (axes.T * (stretch - 1)) @ axes
    return transform


VAGUE_SD = 1e5**0.5  # CARBayes' N(0, 1e5), on centred and scaled covariates


class StandardNormal(StandardLogGamma):
    """Independent standard normals, which are log-gammas with a very large α.

    ``alpha`` is used only to compute the prior predictive probability.
    """

    def logpdf(self, u: Array) -> Array:
        """Return the joint log density of ``u`` (..., coefficient), as (...)."""
        return -0.5 * (np.vecdot(u, u) + len(self.alpha) * np.log(2 * np.pi))

    def slopes(self, u: Array) -> tuple[Array, Array]:
        """Return the log density's gradient, and its negative Hessian's diagonal."""
        return -u, np.ones(u.shape)

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Array:
        """Return independent standard normal draws, as (*shape, coefficient)."""
        return rng.standard_normal((*shape, len(self.alpha)))


class Standardisable(Protocol):
    """A prior of the coefficients, such as `MLG` or `Normal`."""

    def standardised(self) -> tuple[Array, Array, StandardLogGamma]:
        """Return (mode, scale, law of u), such that a draw is ``mode + scale @ u``."""


@dataclass(frozen=True)
class Normal:
    """The multivariate normal prior of ``mean + scale @ u``, for standard normal u."""

    mean: Array  # (coefficient,)
    scale: Array  # (coefficient, coefficient)

    def standardised(self) -> tuple[Array, Array, StandardLogGamma]:
        """Return the mean, the scale matrix and the distribution of u."""
        alpha = np.full(len(self.mean), NEAR_NORMAL)
        return self.mean, self.scale, StandardNormal(alpha)


def vague_prior(areas: Areas) -> Normal:
    """Return the wide normal prior of the coefficients that the baseline models use.

    It has mean 0 and variance 100,000 for the coefficients of the standardised
    covariates. Only rows with an observed count are used to standardise them.
    """
    transform = prior_axes(areas.observed_design)
    return Normal(np.zeros(len(transform)), VAGUE_SD * transform)


Shared = dict[str, Array]  # what the clusters share, each (chain, ...)


class CoefficientPrior(Protocol):
    """The joint prior of all clusters' coefficients.

    The terms that all clusters have in common come first, and then each cluster's own.
    Any discrete parameters, such as which coefficients differ between clusters, are the
    integers ``choices`` (chain, choice). Coefficients are (cluster, chain,
    coefficient).
    """

    @property
    def loadings(self) -> Array:
        """Return what a cluster's own terms add to its β, as (coefficient, term)."""

    @property
    def independent(self) -> bool:
        """Return whether each cluster's coefficients are independent of the others'."""

    @property
    def plain(self) -> int:
        """Return the number of leading coefficients that are always in the model."""

    @property
    def chances(self) -> Array:
        """Return the rough prior probability that choice i is j, as (i, j)."""

    def common(self, shared: Shared) -> Array:
        """Return the indices of the coefficients with a common part in any chain."""

    def start(self, coefficients: Array) -> tuple[Array, Shared]:
        """Return possible coefficients near these, and what the clusters share."""

    def draw(self, rng: np.random.Generator, shared: Shared, chains: Array) -> Array:
        """Return a new cluster's coefficients, drawn for each of ``chains``."""

    def spreads(self, shared: Shared, common: Array, chains: int, slots: int) -> Array:
        """Return the prior sd of each term, as (chain, term)."""

    def terms(self, coefficients: Array, shared: Shared, common: Array) -> Array:
        """Return the terms (chain, term) that give these ``coefficients``."""

    def from_terms(
        self, terms: Array, shared: Shared, common: Array, slots: int
    ) -> tuple[Array, Shared]:
        """Return the coefficients and the shared values that ``terms`` give."""

    def log_skew(self, coefficients: Array, sizes: Array) -> Array:
        """Return the log ratio (chain,) of this prior to its normal approximation.

        Empty clusters are left out.
        """

    def log_prior(self, choices: Array) -> Array:
        """Return the log prior probability of the ``choices``, as (chain,)."""


class Separate:
    """The paper's `CoefficientPrior`, in which the clusters are independent.

    The terms are simply the clusters' coefficients, and there are no discrete choices.
    """

    chances, independent = np.ones((0, 1)), True

    def __init__(self, prior: StandardLogGamma) -> None:
        self.prior, self.loadings = prior, np.eye(len(prior.alpha))
        self.plain = len(prior.alpha)

    def common(self, _: Shared) -> Array:
        """Return an empty array of indices, as no coefficient is common to clusters."""
        return np.zeros(0, np.intp)

    def start(self, coefficients: Array) -> tuple[Array, Shared]:
        """Return ``coefficients`` unchanged as a start, and an empty dictionary."""
        return coefficients, {}

    def draw(self, rng: np.random.Generator, _: Shared, chains: Array) -> Array:
        """Draw a new cluster's coefficients from the prior, for each of ``chains``."""
        return self.prior.draw(rng, chains.shape)

    def spreads(self, _: Shared, __: Array, chains: int, slots: int) -> Array:
        """Return the prior sd of each term, which is 1."""
        return np.ones((chains, slots * len(self.loadings)))

    def terms(self, coefficients: Array, _: Shared, __: Array) -> Array:
        """Return all clusters' coefficients side by side, as (chain, term)."""
        return np.hstack(list(coefficients))

    def from_terms(
        self, terms: Array, shared: Shared, _: Array, slots: int
    ) -> tuple[Array, Shared]:
        """Return the coefficients that ``terms`` hold, and ``shared`` unchanged."""
        return terms.reshape(len(terms), slots, -1).swapaxes(0, 1), shared

    def log_skew(self, coefficients: Array, sizes: Array) -> Array:
        """Return the log ratio (chain,) of this prior to a standard normal one."""
        normal = -(coefficients**2 + np.log(2 * np.pi)).sum(-1) / 2
        return np.where(sizes > 0, self.prior.logpdf(coefficients) - normal, 0.0).sum(0)

    def log_prior(self, choices: Array) -> Array:
        """Return zeros (chain,), the log prior probability of the ``choices``."""
        return np.zeros(len(choices))


class SmoothSlopes:
    """The terms by which slopes change smoothly over the map. This class has none.

    A subclass that has such terms puts them last among the coefficients.
    """

    def __len__(self) -> int:
        return 0

    def changes(self, terms: Array, areas: Array, weights: Array | None) -> Any:  # noqa: ARG002
        """Return what gradual change adds to the coefficients of ``areas``, here 0."""
        return 0.0

    def at(self, new: Any) -> Self:  # noqa: ARG002
        """Return the surfaces of the ``new`` areas, of which this class has none."""
        return self
