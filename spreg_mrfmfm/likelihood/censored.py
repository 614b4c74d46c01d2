"""The likelihood of counts of which some are known only to lie in a range.

Such a count has the probability P(low ≤ Y ≤ high). A narrow range is summed term by
term. Let θ be the natural parameter, and c the terms of the log probability that do not
involve it. The log probability of k is then the kernel at any other count y, plus (k -
y) θ + c(k). So the sum adds one term to the kernel at a stand-in count y. Wide ranges
use the tail functions in ``range_masses``.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..core.arrays import Areas, Array
from ..core.numerics import capped_exp, draw_categorical, logsumexp
from . import range_masses
from .marginal_masses import integrand_mode, log_poisson_normal, log_prior_predictive
from .poisson import NegativeBinomial, Poisson

_NARROW = 64  # A sum over this many values costs about as much as the tail functions.


@dataclass(frozen=True)
class _Sums:
    """The areas whose ranges are summed, and the values that each sum runs over."""

    areas: Array
    values: Array  # (value, chain or 1, area or 1); padded to the widest range
    padding: Array  # the same shape; -inf beyond a range, and otherwise 0

    @classmethod
    def of(cls, areas: Array, censored: Array, low: Array, high: Array) -> "_Sums":
        """Return the values that each censored count in ``areas`` may have."""
        at, low, high = (np.atleast_2d(v)[:, areas] for v in (censored, low, high))
        least, most = low[at], high[at]
        if not len(areas) or not (np.ptp(least) or np.ptp(most)):
            low, high = (np.full((1, 1), v.max(initial=0.0)) for v in (least, most))
        values = low + np.arange((high - low).max() + 1)[:, None, None]
        return cls(areas, values, np.where(values > high, -np.inf, 0.0))


def _against(table: Array, ndim: int) -> Array:
    """Reshape ``table`` (value, chain, area) to have ``ndim`` axes after the first."""
    kept = table.shape[1:][-ndim:]
    return table.reshape(len(table), *[1] * (ndim - len(kept)), *kept)


@dataclass(frozen=True)
class Censored(Poisson):
    """The likelihood of counts of which some are ``censored`` within a range.

    For a censored count, ``counts`` holds a stand-in value from within its range.
    """

    censored: Array  # bools, shaped as ``counts``
    low: Array  # shaped as ``counts``, and equal to those that are not censored
    high: Array  # likewise; inf if the range is open above
    shape: Array | None = None  # of a gamma effect, as in ``NegativeBinomial``
    _BY_ROW = ("counts", "offset", "censored", "low", "high")

    @cached_property
    def _plain(self) -> Poisson:
        """Return the uncensored likelihood, with stand-ins for the censored counts."""
        poisson = Poisson(self.counts, self.offset)
        return poisson if self.shape is None else poisson.overdispersed(self.shape)

    @cached_property
    def _layout(self) -> tuple[_Sums, Array]:
        """Return the narrow ranges, which are summed, and the areas with wide ones."""
        wide = np.atleast_2d(self.high - self.low >= _NARROW).any(0)
        narrow = np.flatnonzero(np.atleast_2d(self.censored).any(0) & ~wide)
        sums = _Sums.of(narrow, self.censored, self.low, self.high)
        return sums, np.flatnonzero(wide)

    def _with(self, **changes: Array) -> Self:
        """Return a copy of this likelihood with the fields in ``changes`` replaced.

        The copy reuses the cached table of the censored counts' possible values, so the
        changes must leave their ranges alone.
        """
        other = replace(self, **changes)
        vars(other)["_layout"] = self._layout
        return other

    @cached_property
    def _constants(self) -> Array:
        """Return c(k) for each k in the narrow ranges, as (value, chain, area)."""
        sums = self._layout[0]
        count, chains, areas = sums.values.shape
        values = sums.values.swapaxes(0, 1).reshape(chains, -1)
        terms = self._plain.with_counts(values).constant()
        return terms.reshape(-1, count, areas).swapaxes(0, 1) + sums.padding

    def _odds(self, eta: Array) -> Array:
        """Return the log mass (value, ..., area) of each value in the narrow ranges.

        The kernel at the stand-in count is left out.
        """
        sums = self._layout[0]
        natural = self._plain.natural(eta[..., sums.areas])
        counts = self.counts[..., sums.areas]
        ndim = max(natural.ndim, counts.ndim)
        odds = (_against(sums.values, ndim) - counts) * natural
        odds += _against(self._constants, ndim)
        return odds

    def _wide_law(self, eta: Array) -> tuple[Array, Array, Array, Array | None]:
        """Return the low end, high end, mean and gamma shape of the wide ranges."""
        at = self._layout[1]
        mean = capped_exp(eta[..., at])
        return self.low[..., at], self.high[..., at], mean, self.shape

    def _put(self, whole: Array, areas: Array, terms: Array) -> None:
        """Write ``terms`` into ``whole``, for the censored counts among ``areas``."""
        if self.censored.ndim > 1:
            terms = np.where(self.censored[..., areas], terms, whole[..., areas])
        whole[..., areas] = terms

    def kernel(self, eta: Array) -> Array:
        """Return each count's kernel, which for a range is its whole log mass."""
        (sums, wide), value = self._layout, self._plain.kernel(eta)
        gain = logsumexp(self._odds(eta))
        self._put(value, sums.areas, value[..., sums.areas] + gain)
        if len(wide):
            self._put(value, wide, range_masses.log_mass(*self._wide_law(eta)))
        return value

    def constant(self) -> Array:
        """Return what `kernel` leaves out, which is 0 for a censored count."""
        return self._plain.constant() * ~self.censored

    def _given_range(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return each count's kernel, and its mean and variance within its range."""
        if self.shape is not None:  # one log mean may serve all chains
            eta = np.broadcast_arrays(eta, self.shape)[0]
        (sums, wide), value = self._layout, self._plain.kernel(eta)
        odds = self._odds(eta)
        top = odds.max(0)
        chances = np.exp(np.maximum(odds - top, -60.0)).reshape(len(odds), top.size)
        powers = np.arange(len(odds), dtype=float) ** np.arange(3)[:, None]
        total, first, second = (powers @ chances).reshape(3, *top.shape)
        step, at = first / total, sums.areas
        variance = np.zeros(value.shape)
        mean = self.counts + variance
        self._put(value, at, value[..., at] + top + np.log(total))
        self._put(mean, at, self.low[..., at] + step)
        self._put(variance, at, second / total - step**2)
        if len(wide):
            found = range_masses.moments(*self._wide_law(eta))
            for whole, terms in zip((value, mean, variance), found, strict=True):
                self._put(whole, wide, terms)
        return value, mean, variance

    def moments(self, eta: Array) -> tuple[Array, Array]:
        """Return the mean and variance of each count, given what is known of it."""
        return self._given_range(eta)[1:]

    def expand(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return each count's kernel, its slope and its negative curvature.

        By Louis's identities, the derivatives are those of the complete data, less the
        information that is missing.
        """
        value, counts, variance = self._given_range(eta)
        eta = np.broadcast_to(eta, counts.shape)
        _, slope, curvature = self._plain.with_counts(counts).expand(eta)
        if self.shape is not None:
            variance = variance / (1.0 + capped_exp(eta) / self.shape) ** 2
        return value, slope, np.maximum(curvature - variance, 0.0)

    def variance(self, mean: Array) -> Array:
        """Return the variance of an uncensored count that has this mean."""
        return self._plain.variance(mean)

    def draw_means(self, rng: np.random.Generator, mean: Array) -> Array:
        """Return ``mean`` times a new draw of each area's gamma effect, if any."""
        return self._plain.draw_means(rng, mean)

    def normal_guess(self) -> tuple[Array, Array]:
        """Return the centre and precision of a rough normal fit to the likelihood."""
        centre, precision = self._plain.normal_guess()
        # A range says less than its middle would.
        spread = ((self.high - self.low + 1.0) ** 2 - 1.0) / 12
        blur = np.minimum(spread / (self.counts + 0.5) ** 2, 1.0)
        return centre, precision / (1.0 + precision * blur)

    def completed(self, rng: np.random.Generator, eta: Array) -> Poisson:
        """Return an uncensored likelihood, with each censored count drawn anew."""
        (sums, wide), steps = self._layout, draw_categorical(rng, self._odds(eta))
        counts = self.counts + np.zeros((*steps.shape[:-1], 1))
        low, high = self.low[..., sums.areas], self.high[..., sums.areas]
        self._put(counts, sums.areas, np.minimum(low + steps, high))
        if len(wide):
            self._put(counts, wide, range_masses.draw(rng, *self._wide_law(eta)))
        return self._plain.with_counts(counts)

    def under_normal(self, centre: Array, variance: Array) -> Array:
        """Return each count's or range's log probability under a normal log mean."""
        centre, variance = np.broadcast_arrays(centre, variance)
        (sums, wide), mass, seen = self._layout, np.empty(centre.shape), ~self.censored
        mass[..., seen] = log_poisson_normal(
            self.counts[seen], centre[..., seen], variance[..., seen]
        )
        given = centre[..., sums.areas], variance[..., sums.areas]
        pairs = zip(sums.values[:, 0], sums.padding[:, 0], strict=True)
        terms = [log_poisson_normal(value, *given) + pad for value, pad in pairs]
        mass[..., sums.areas] = logsumexp(np.array(terms))
        if len(wide):
            low, high, *normal = np.broadcast_arrays(
                self.low[wide], self.high[wide], centre[..., wide], variance[..., wide]
            )
            mass[..., wide] = range_masses.mixed(low, high, _lognormal(*normal))[0]
        return mass

    def under_prior(self, design: Array, alpha: Array) -> Array:
        """Return log m(y) and its two derivatives by the offset, as (3, area)."""
        (sums, wide), result = self._layout, self._plain.under_prior(design, alpha)

        def law(counts: Array, shift: Array | float, at: Array) -> Array:
            """Return log m(``counts``) at the areas ``at``, and two derivatives."""
            counts, offset = np.broadcast_arrays(counts, self.offset[at] + shift)
            rows = np.tile(design[at], (len(counts), 1))
            found = log_prior_predictive(counts.ravel(), offset.ravel(), rows, alpha)
            return found.reshape(3, *counts.shape)

        value, slope, curvature = law(sums.values[:, 0], 0.0, sums.areas)
        value += sums.padding[:, 0]
        total = logsumexp(value)
        chances = np.exp(value - total)
        mean = (chances * slope).sum(0)
        bend = (chances * (curvature + (slope - mean) ** 2)).sum(0)
        result[:, sums.areas] = total, mean, bend
        if len(wide):
            result[:, wide] = range_masses.mixed(
                self.low[wide], self.high[wide], lambda k, by: law(k, by, wide)
            )
        return result

    def shifted(self, by: Array) -> Poisson:
        """Return the same likelihood with ``by`` added to the offset."""
        return self._with(offset=self.offset + by)

    def overdispersed(self, shape: Array) -> Poisson:
        """Return the likelihood with a gamma effect of ``shape`` integrated out."""
        return self._with(shape=shape)


def _lognormal(centre: Array, variance: Array) -> range_masses.Mixed:
    """Return a function for the Poisson-lognormal log mass and its derivatives."""

    def law(counts: Array, shift: Array) -> Array:
        """Return the log mass of ``counts``, and two derivatives by ``shift``."""
        mean = centre + shift
        mode, omega = integrand_mode(counts, mean, variance)
        slope, curvature = (mode - mean) / variance, -omega / (1 + omega) / variance
        return np.array([log_poisson_normal(counts, mean, variance), slope, curvature])

    return law


def observe(law: Poisson, areas: Areas, rows: slice = slice(None)) -> Poisson:
    """Return the likelihood, of the same family as ``law``, of the data in ``rows``."""
    counts = areas.counts[rows]
    if (censoring := areas.censoring) is None:
        return law.with_counts(counts)
    shape = law.shape if isinstance(law, NegativeBinomial) else None
    censored = censoring.censored[rows]
    low, high = (
        np.where(censored, end[rows], counts) for end in (censoring.low, censoring.high)
    )
    return Censored(counts, law.offset, censored, low, high, shape)
