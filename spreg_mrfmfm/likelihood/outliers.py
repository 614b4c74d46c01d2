"""A likelihood that allows for wild counts and false zeros.

A count is of one of three kinds. It is ordinary, or it is wild and has its mean
multiplied by a random factor, or it is a zero whatever its mean:

    p(y | μ) = (1 - π_w - π_0) Poisson(y | μ) + π_w Wild(y | μ) + π_0 [y = 0]
    Wild(y | μ) = Σ_j w_j NegBin(y | s_j μ, 2)

The factor is a Gamma(2, 2) variable times a scale s_j of 1, 10, 100 or 1,000. The
weights w_j fall by a factor of 5 from each scale to the next, so the tail of the factor
falls like a power. Under one gamma alone, whose tail is exponential, an outbreak would
be far better explained by a regime of one area.

The parameters are the shares ``share_wild`` (π_w) and ``share_zero`` (π_0). Each
count's kind is summed out, so that a move can turn an outlier into a regime of its own.
`GivenKinds` is the likelihood for moves that need the kinds to be known. The scale is
always summed out.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ..core.arrays import Array
from ..core.numerics import (
    CAP,
    capped_exp,
    draw_categorical,
    quick_logsumexp,
    relative_weights,
)
from .poisson import UNOBSERVED, NegativeBinomial, Poisson

WIDE_SHAPE = 2.0
LOG_SCALES = np.log([1.0, 10.0, 100.0, 1000.0])
_FALLING = 0.2 ** np.arange(len(LOG_SCALES))
LOG_WEIGHTS = np.log(_FALLING / _FALLING.sum())
ORDINARY, WILD, FALSE_ZERO = range(3)
# The Dirichlet prior of the three shares. Its density is greatest at no outliers, and
# it weighs as much as 30 counts, so that a map full of false zeros can outvote it.
CONCENTRATION = np.array([28.5, 1.0, 0.5])
_NEWTON_STEPS = 8
_LAST_STEP = 0.15  # The gain of a shorter Newton step is predicted, not computed.


def at_each_scale(eta: Array) -> Array:
    """Return the log means ``eta`` plus each log scale, as (scale, ..., chain, row)."""
    return np.add.outer(LOG_SCALES, np.atleast_2d(eta))


def weighted(by_scale: Array) -> Array:
    """Return the log masses ``by_scale`` (scale, ...) plus each scale's log prior."""
    return by_scale + LOG_WEIGHTS.reshape(-1, *[1] * (by_scale.ndim - 1))


@dataclass(frozen=True)
class Wild:
    """The distribution of a wild count, whose mean has a random multiplier."""

    at_scale: Poisson  # the law given the scale: negative binomial, perhaps censored

    @classmethod
    def of(cls, ordinary: Poisson) -> "Wild":
        """Return the law of a wild count, given that of an ``ordinary`` one.

        If ordinary counts have a gamma effect too, one gamma variable with the variance
        of the product stands for both.
        """
        shape = getattr(ordinary, "shape", None)
        variance = 0.0 if shape is None else 1.0 / shape
        both = (1.0 + variance) * (1.0 + 1.0 / WIDE_SHAPE) - 1.0
        return cls(ordinary.overdispersed(np.atleast_2d(1.0 / both)))

    def _terms(self, eta: Array) -> Array:
        """Return the joint kernel of each count and scale, as (scale, ..., row)."""
        law = self.at_scale
        if type(law) is not NegativeBinomial:
            return weighted(law.kernel(at_each_scale(eta)))
        # Every sweep spends time here, so all scales share one exponential.
        ratio = capped_exp(eta) / law.shape
        by_scale = (-1, *[1] * ratio.ndim)
        terms = ratio + np.exp(-LOG_SCALES).reshape(by_scale)
        np.log(terms, out=terms)
        terms *= -(law.counts + law.shape)
        terms += law.counts * np.minimum(eta, CAP)
        log_weights = LOG_WEIGHTS.reshape(by_scale)
        terms += log_weights - LOG_SCALES.reshape(by_scale) * law.shape
        return terms

    def kernel(self, eta: Array) -> Array:
        """Return each count's log probability, less the terms without ``eta``."""
        return quick_logsumexp(self._terms(eta))

    def constant(self) -> Array:
        """Return the terms of each count's log mass that are free of the mean."""
        return self.at_scale.constant()

    def expand(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return each count's kernel, its slope and a negative curvature.

        The curvature is the posterior average over the scales, as in the EM algorithm,
        so unlike the mixture's own it is never negative.
        """
        values, slopes, curvatures = self.at_scale.expand(at_each_scale(eta))
        terms = weighted(values)
        value = quick_logsumexp(terms)
        chances = relative_weights(terms, value)
        return value, (chances * slopes).sum(0), (chances * curvatures).sum(0)

    def under_normal(self, centre: Array, variance: Array) -> Array:
        """Return each count's log probability under a normal log mean, by Laplace."""
        centre, step = at_each_scale(centre), np.zeros(1)
        if type(law := self.at_scale) is NegativeBinomial:  # It has a faster way.
            return quick_logsumexp(weighted(law.under_normal(centre, variance)))
        for _ in range(_NEWTON_STEPS):
            value, slope, curvature = self.at_scale.expand(centre + step)
            pull, spread = slope - step / variance, 1.0 + curvature * variance
            newton = pull * variance / spread
            peak = value - step**2 / (2 * variance) + pull * newton / 2
            if np.abs(newton).max() < _LAST_STEP:
                break
            step = step + newton.clip(-2.0, 2.0)
        return quick_logsumexp(weighted(peak - np.log(spread) / 2)) + self.constant()

    def draw_log_scales(self, rng: np.random.Generator, eta: Array) -> Array:
        """Return a draw (chain, row) of each count's log scale, given that it is wild.

        A row without a count gets the scale 1, since no likelihood depends on it.
        """
        drawn = LOG_SCALES[draw_categorical(rng, self._terms(eta))]
        return drawn * (eta > UNOBSERVED / 2)


def shares_by_kind(values: dict[str, Array]) -> Array:
    """Return the shares of ordinary, wild and false zero counts, as (kind, chain)."""
    wild, zero = values["share_wild"], values["share_zero"]
    return np.array([1.0 - wild - zero, wild, zero])


@dataclass(frozen=True)
class Components(Poisson):
    """The laws of an ordinary and a wild count, shared by the two classes below.

    The offsets of those two laws are not used.
    """

    ordinary: Poisson
    wide: Wild
    constants: tuple[Array, ...]  # by kind, what its kernel leaves out of its log mass

    def _picked(self, pick: Callable[[Array], Array]) -> Self:
        """Return the likelihood of the rows that ``pick`` takes from each array."""
        ordinary, wide = self.ordinary._picked(pick), self.wide.at_scale._picked(pick)
        rows, constants = super()._picked(pick), tuple(map(pick, self.constants))
        return replace(rows, ordinary=ordinary, wide=Wild(wide), constants=constants)

    def shifted(self, by: Array) -> Self:
        """Return a copy with ``by`` added to the offset, keeping the cached values."""
        other = object.__new__(type(self))
        vars(other).update(vars(self), offset=self.offset + by)
        return other


@dataclass(frozen=True)
class GivenKinds(Components):
    """The likelihood given whether each count is ordinary, wild or a false zero."""

    kinds: Array  # (chain, row)
    _BY_ROW = ("counts", "offset", "kinds")

    def by_kind(self, ordinary: Array, wide: Array) -> Array:
        """Return ``ordinary``, ``wide`` or 0 for each count, according to its kind."""
        chosen = np.where(self.kinds == ORDINARY, ordinary, wide)
        return chosen * (self.kinds != FALSE_ZERO)

    @cached_property
    def _odd(self) -> tuple[Array, Array, Array]:
        """Return the chain and row of each outlier, and whether it is a wild one."""
        (cells,) = (self.kinds != ORDINARY).ravel().nonzero()
        return *np.divmod(cells, self.kinds.shape[1]), self.kinds.take(cells) == WILD

    def kernel(self, eta: Array) -> Array:
        """Return each count's kernel under its own kind."""
        value, wide = self.ordinary.kernel(eta), self.wide.at_scale
        if type(wide) is not NegativeBinomial or eta.shape[-2:] != self.kinds.shape:
            if not self.kinds.any():
                return value
            return self.by_kind(value, self.wide.kernel(eta))
        chain, row, wild = self._odd
        if len(row):
            counts = np.atleast_2d(wide.counts)
            counts = counts[chain if len(counts) > 1 else 0, row]
            law = NegativeBinomial(counts, counts, wide.shape.take(chain, mode="clip"))
            value[..., chain, row] = Wild(law).kernel(eta[..., chain, row]) * wild
        return value

    def constant(self) -> Array:
        """Return what `kernel` leaves out, as (chain, row)."""
        ordinary, wide, zero = self.constants
        odd = np.where(self.kinds == WILD, wide, zero)
        return np.where(self.kinds == ORDINARY, ordinary, odd)

    def multipliers(self, rng: np.random.Generator, eta: Array) -> tuple[Array, Array]:
        """Return draws (chain, row) of the log multipliers and the true counts."""
        wild, scales = self.kinds == WILD, self.wide.draw_log_scales(rng, eta)
        wide = self.wide.at_scale.completed(rng, eta + scales)
        counts = self.by_kind(self.ordinary.completed(rng, eta).counts, wide.counts)
        shape = np.broadcast_to(vars(wide)["shape"], wild.shape)[wild]
        gammas, logs = rng.standard_gamma(shape + counts[wild]), np.zeros(wild.shape)
        rates = shape * np.exp(-scales[wild]) + capped_exp(eta[wild])
        logs[wild] = np.log((gammas + 1e-300) / rates)
        return logs, counts

    def completed(self, rng: np.random.Generator, eta: Array) -> Poisson:
        """Return a Poisson likelihood, with multipliers and censored counts drawn.

        A wild count's log multiplier joins its offset, and a false zero is treated as
        missing.
        """
        logs, counts = self.multipliers(rng, eta)
        offset = np.where(self.kinds == FALSE_ZERO, UNOBSERVED, self.offset + logs)
        return Poisson(counts, offset)


@dataclass(frozen=True)
class Contaminated(Components):
    """The likelihood of counts that may each be ordinary, wild or a false zero.

    The kinds are summed out, and ``kernel`` is the whole log probability.
    """

    log_shares: Array  # (kind, chain, 1)

    @classmethod
    def of(cls, ordinary: Poisson) -> "Contaminated":
        """Return ``ordinary`` with outliers, whose shares `given` must supply."""
        wide = Wild.of(ordinary)
        zero = np.where(getattr(ordinary, "low", ordinary.counts) > 0, -np.inf, 0.0)
        constants = ordinary.constant(), wide.constant(), zero
        unknown = np.full((3, 1, 1), np.nan)
        return cls(ordinary.counts, ordinary.offset, ordinary, wide, constants, unknown)

    def given(self, values: dict[str, Array]) -> Poisson:
        """Return the likelihood at each chain's shares, or given its ``kinds``."""
        if "kinds" in values:
            return self.given_kinds(values["kinds"])
        return replace(self, log_shares=np.log(shares_by_kind(values))[..., None])

    def given_kinds(self, kinds: Array) -> GivenKinds:
        """Return the likelihood given each count's kind, which is (chain, row)."""
        laws = self.ordinary, self.wide, self.constants
        return GivenKinds(self.counts, self.offset, *laws, kinds)

    @cached_property
    def _log_weights(self) -> list[Array]:
        """Return each kind's terms of log P(kind, count) that are free of the mean."""
        return [a + b for a, b in zip(self.log_shares, self.constants, strict=True)]

    @cached_property
    def _zeros(self) -> Array:
        """Return the rows whose count may be zero in any chain."""
        return np.flatnonzero(np.atleast_2d(self.constants[FALSE_ZERO] == 0).any(0))

    def _terms(self, ordinary: Array, wide: Array) -> tuple[Array, Array]:
        """Return log P(count, ordinary) and log P(count, wild), from their kernels."""
        return ordinary + self._log_weights[ORDINARY], wide + self._log_weights[WILD]

    def _total(self, ordinary: Array, other: Array) -> Array:
        """Return log P(count), from log P(count, ordinary) and log P(count, wild)."""
        if len(at := self._zeros):
            other, zero = other.copy(), self._log_weights[FALSE_ZERO][..., at]
            other[..., at] = np.logaddexp(other[..., at], zero)
        top = np.maximum(ordinary, other)
        # In single precision, log is five times as fast as log1p.
        return top + np.log(1.0 + relative_weights(np.minimum(ordinary, other), top))

    def mix(self, ordinary: Array, wide: Array) -> Array:
        """Return log P(count), from its log probabilities if ordinary and if wild."""
        shares = self.log_shares
        return self._total(ordinary + shares[ORDINARY], wide + shares[WILD])

    def kernel(self, eta: Array) -> Array:
        """Return each count's log probability under the mixture of three kinds."""
        terms = self._terms(self.ordinary.kernel(eta), self.wide.kernel(eta))
        return self._total(*terms)

    def constant(self) -> Array:
        """Return zeros (row,), because `kernel` omits no term of the log likelihood."""
        return np.zeros(self.counts.shape)

    def _log_odds(self, eta: Array) -> Array:
        """Return log P(count, kind), as (kind, chain, row)."""
        odds, laws = np.empty((3, *eta.shape)), (self.ordinary, self.wide)
        odds[:FALSE_ZERO] = self._terms(*(law.kernel(eta) for law in laws))
        odds[FALSE_ZERO] = self._log_weights[FALSE_ZERO]
        return odds

    def chances(self, eta: Array) -> Array:
        """Return each kind's probability given the count, as (kind, chain, row)."""
        odds = self._log_odds(eta)
        weights = relative_weights(odds, odds.max(0)).astype(float)
        return weights / weights.sum(0)

    def relative_masses(self, eta: Array) -> Array:
        """Return each kind's share of a count's likelihoods, as (chain, kind, row)."""
        even = replace(self, log_shares=np.zeros((3, 1, 1)))
        return even.chances(eta).swapaxes(0, 1)

    def draw_outliers(self, rng: np.random.Generator, eta: Array) -> dict[str, Array]:
        """Return a draw (chain, row) of each count's kind, under the key ``kinds``."""
        return {"kinds": draw_categorical(rng, self._log_odds(eta))}

    def expand(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return each count's log probability, its slope and a negative curvature.

        The curvature is the posterior average over the kinds, as in the EM algorithm.
        """
        parts = self.ordinary.expand(eta), self.wide.expand(eta)
        terms = self._terms(parts[0][0], parts[1][0])
        value = self._total(*terms)
        first, second = (relative_weights(term, value) for term in terms)
        slope, curvature = (first * parts[0][j] + second * parts[1][j] for j in (1, 2))
        return value, slope, curvature

    def normal_guess(self) -> tuple[Array, Array]:
        """Return the centre and precision of a rough normal fit to each log rate."""
        return self.ordinary.normal_guess()

    def under_normal(self, centre: Array, variance: Array) -> Array:
        """Return each count's log probability, integrated over a normal log mean."""
        laws = self.ordinary, self.wide
        return self.mix(*(law.under_normal(centre, variance) for law in laws))

    def overdispersed(self, shape: Array) -> "Contaminated":
        """Return the same mixture, with a gamma effect of ``shape`` integrated out."""
        law = Contaminated.of(self.ordinary.overdispersed(shape))
        return replace(law, offset=self.offset, log_shares=self.log_shares)
