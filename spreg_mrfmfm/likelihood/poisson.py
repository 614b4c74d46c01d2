"""Likelihoods of the counts, as functions of the log mean."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from scipy.special import betaln, gammaln

from ..core.arrays import Array
from ..core.numerics import CAP, capped_exp
from .marginal_masses import log_poisson_normal, log_prior_predictive

# A count of zero with this offset has probability 1, whatever the coefficients are. So
# an area with a missing count can stay in the graph, and no move needs to mask it.
UNOBSERVED = -1e30
_NEWTON_STEPS = 30
_LAST_STEP = 0.1  # The gain of a shorter Newton step is predicted, not computed.


@dataclass(frozen=True)
class Poisson:
    """The likelihood of Poisson counts, and the interface of all other likelihoods.

    Every argument named ``eta`` is a log mean, with the offset included.
    """

    counts: Array  # (area,) or (chain, area)
    offset: Array  # (area,) or (chain, area)
    # The names of the fields that have one entry for each row of the data.
    _BY_ROW: ClassVar[tuple[str, ...]] = ("counts", "offset")

    def kernel(self, eta: Array) -> Array:
        """Return each count's log mass, less the terms that do not involve ``eta``."""
        value = self.counts * eta
        value -= capped_exp(eta)
        return value

    def constant(self) -> Array:
        """Return -log y!, the term of each log mass that is free of the mean."""
        return -gammaln(self.counts + 1.0)

    def expand(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return each count's kernel, slope and negative curvature in ``eta``."""
        mean = capped_exp(eta)
        return self.counts * eta - mean, self.counts - mean, mean

    def natural(self, eta: Array) -> Array:
        """Return the natural parameter, which for a Poisson is the log mean ``eta``."""
        return eta

    def variance(self, mean: Array) -> Array:
        """Return the variance of a count that has this mean."""
        return mean

    def draw_means(self, rng: np.random.Generator, mean: Array) -> Array:  # noqa: ARG002
        """Return the Poisson means of a replicate data set, here ``mean`` itself.

        A subclass with gamma random effects multiplies ``mean`` by a draw of them.
        """
        return mean

    def normal_guess(self) -> tuple[Array, Array]:
        """Return the centre and precision of a rough normal fit to the likelihood.

        The normal is a function of each row's log rate, ``eta - offset``.
        """
        observed = self.offset > UNOBSERVED / 2
        mean = self.counts + 0.5
        centre = np.where(observed, np.log(mean) - self.offset, 0.0)
        return centre, observed * mean**2 / self.variance(mean)

    def completed(self, rng: np.random.Generator, eta: Array) -> "Poisson":  # noqa: ARG002
        """Return this likelihood with any censored counts replaced by draws."""
        return self

    def under_normal(self, centre: Array, variance: Array) -> Array:
        """Return the Poisson log mass, integrated over a normal ``eta``."""
        return log_poisson_normal(self.counts, centre, variance)

    def under_prior(self, design: Array, alpha: Array) -> Array:
        """Return the log mass with the coefficients integrated over their prior.

        Its first two derivatives by the offset follow, so the result is (3, area).

        The log mean is ``offset + design @ u``, where the coefficients u have
        independent standardised log-gamma priors with the shapes ``alpha``.
        """
        return log_prior_predictive(self.counts, self.offset, design, alpha)

    def given(self, values: dict[str, Array]) -> "Poisson":  # noqa: ARG002
        """Return the likelihood at each chain's ``values`` of its own parameters.

        The Poisson likelihood has no such parameters, so it returns itself.
        """
        return self

    def shifted(self, by: Array) -> "Poisson":
        """Return the same likelihood with ``by`` added to the offset."""
        return replace(self, offset=self.offset + by)

    def overdispersed(self, shape: Array) -> "Poisson":
        """Return the likelihood with a gamma effect of ``shape`` integrated out."""
        return NegativeBinomial(self.counts, self.offset, shape)

    def _picked(self, pick: Callable[[Array], Array]) -> Self:
        """Return the likelihood of the rows that ``pick`` takes from each array."""
        return replace(self, **{name: pick(vars(self)[name]) for name in self._BY_ROW})

    def of_areas(self, areas: slice | Array) -> Self:
        """Return the likelihood of some areas, which are the same in every chain."""
        return self._picked(lambda values: values[..., areas])

    def with_counts(self, counts: Array) -> Self:
        """Return the same likelihood for other counts."""
        return replace(self, counts=counts)

    def at(self, areas: Array) -> Self:
        """Return the likelihood of ``areas`` (chain, pick), which differ by chain."""

        def pick(values: Array) -> Array:
            if values.size == values.shape[-1]:  # All chains share these values.
                return values.take(areas)
            return values[np.arange(len(areas))[:, None], areas]

        return self._picked(pick)


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """Poisson counts with a Gamma(shape, shape) effect per area integrated out."""

    shape: Array  # (chain, 1)

    def kernel(self, eta: Array) -> Array:
        """Return each count's log probability, less the terms without ``eta``."""
        eta = np.minimum(eta, CAP)  # or the count's term would grow without bound
        excess = np.exp(eta) / self.shape
        np.log1p(excess, out=excess)
        excess *= self.counts + self.shape
        return np.subtract(self.counts * eta, excess, out=excess)

    def constant(self) -> Array:
        """Return the terms (chain, area) of each log mass that are free of the mean."""
        # Counts repeat, and the beta function is slow to compute. Unlike a difference
        # of log gammas it stays accurate as the shape grows without bound.
        values, index = np.unique(self.counts, return_inverse=True)
        positive = np.where(values > 0, values, 1.0)
        terms = -betaln(positive, self.shape) - np.log(positive)
        terms -= positive * np.log(self.shape)
        return np.take_along_axis(terms * (values > 0), np.atleast_2d(index), -1)

    def expand(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return each count's kernel, slope and negative curvature in ``eta``."""
        eta = np.minimum(eta, CAP)
        ratio = np.exp(eta) / self.shape
        total = self.counts + self.shape
        pull = total * ratio / (1.0 + ratio)
        value = self.counts * eta - total * np.log1p(ratio)
        return value, self.counts - pull, pull / (1.0 + ratio)

    def natural(self, eta: Array) -> Array:
        """Return the natural parameter log(μ / (1 + μ / shape)), where μ = exp(eta)."""
        return np.minimum(eta, CAP) - np.log1p(capped_exp(eta) / self.shape)

    def variance(self, mean: Array) -> Array:
        """Return the variance of a negative binomial count that has this mean."""
        return mean + mean**2 / self.shape

    def draw_means(self, rng: np.random.Generator, mean: Array) -> Array:
        """Return ``mean`` times a new draw of each area's gamma effect."""
        return mean * rng.gamma(self.shape, 1.0 / self.shape, mean.shape)

    def under_normal(self, centre: Array, variance: Array) -> Array:
        """Return the log mass, integrated over a normal ``eta`` by Laplace's method."""
        log_shape = np.log(self.shape)
        # An unobserved area's mass is 1 at this limit already.
        log_odds = np.maximum(centre - log_shape, -600.0).astype(np.float32)
        given = (np.asarray(v, np.float32) for v in (self.counts, self.shape, variance))
        arrays = np.broadcast_arrays(log_odds, *given)
        peak, newton = _newton(np.zeros(1, np.float32), *arrays)
        # Few integrals need more steps, so only those go on.
        far = np.unravel_index(np.flatnonzero(np.abs(newton) > _LAST_STEP), peak.shape)
        rest, newton = [each[far] for each in arrays], newton[far]
        if len(newton):
            step = np.zeros_like(newton)
            for _ in range(_NEWTON_STEPS):
                step += newton.clip(-2.0, 2.0)
                found, newton = _newton(step, *rest)
                if np.abs(newton).max() < _LAST_STEP / 4:
                    break
            peak[far] = found
        return peak + (self.constant() + self.counts * log_shape)


def _newton(
    step: Array, centre: Array, counts: Array, shape: Array, variance: Array
) -> tuple[Array, Array]:
    """Return Laplace's log integral from ``centre + step``, and the next Newton step.

    The integrand is p^counts (1 - p)^shape times a normal density of logit p. In this
    form no large terms cancel, so single precision is enough.
    """
    logit = centre + step
    odds = np.exp(-logit.clip(-60.0, 60.0))
    chance = 1.0 / (1.0 + odds)
    total, pulled = counts + shape, step / variance
    other = total * odds * chance
    slope, spread = other - shape - pulled, 1.0 + other * chance * variance
    newton = slope * variance / spread
    minus_log = np.log1p(odds) + np.maximum(-60.0 - logit, 0.0)
    twice = slope * newton - step * pulled - np.log(spread)
    return 0.5 * twice - total * minus_log - shape * logit, newton
