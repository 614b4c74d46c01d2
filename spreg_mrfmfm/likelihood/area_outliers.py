"""A likelihood for a panel in which some areas are outliers in every period.

With probability π_a, one multiplier m scales all of an area's means. It has the same
prior as the multiplier of a wild count, which the module ``outliers`` describes:

    p(y | μ) = (1 - π_a) ∏_t f(y_t | μ_t) + π_a ∫ ∏_t f(y_t | m μ_t) p(m) dm

Here f is that module's mixture, so the integral has no closed form. It is estimated
without bias from one Student t draw for each area, which the chain carries as
``noise``. That leaves the posterior exact, by the pseudo-marginal argument of Andrieu
and Roberts (2009). The draw is centred where the counts put log m, whatever μ is. So a
move that holds the noise can still turn an outlying area into a regime of its own.

π_a is named ``share_lasting``. If a state also has each area's log m as
``area_excess``, and each row's kind as ``kinds``, the likelihood is conditional on
them.
"""

from dataclasses import dataclass, replace
from math import lgamma, log, pi
from typing import Self

import numpy as np
from scipy.special import expit

from ..core.arrays import Array
from ..core.numerics import capped_exp, quick_logsumexp
from .outliers import LOG_SCALES, WIDE_SHAPE, Contaminated, shares_by_kind, weighted
from .poisson import Poisson

FREEDOM = 3.0  # The degrees of freedom of the Student t noise.
PRIOR = (1.0, 29.0)  # π_a has this beta prior, as the share of wild counts has.
# The least sd of a proposed log m. If some rows are outliers, an area's total count
# says less about m than it would under the Poisson.
LEAST_SPREAD = 0.05
_LOG_GAMMA = WIDE_SHAPE * log(WIDE_SHAPE) - lgamma(WIDE_SHAPE)
_LOG_T = lgamma((FREEDOM + 1) / 2) - lgamma(FREEDOM / 2) - log(FREEDOM * pi) / 2


def log_t(noise: Array) -> Array:
    """Return the log density of a Student t with 3 degrees of freedom at ``noise``."""
    return _LOG_T - (FREEDOM + 1) / 2 * np.log1p(noise**2 / FREEDOM)


def log_multiplier_prior(logs: Array) -> Array:
    """Return the log prior density of each of the log multipliers ``logs``."""
    gammas = np.add.outer(-LOG_SCALES, logs)  # the log of m over each scale
    by_scale = WIDE_SHAPE * (gammas - capped_exp(gammas))
    return quick_logsumexp(weighted(by_scale)) + _LOG_GAMMA


def log_prior_of_outliers(values: dict[str, Array]) -> Array:
    """Return the log prior (chain, area) of the outliers, given the shares."""
    total = np.take_along_axis(np.log(shares_by_kind(values)).T, values["kinds"], 1)
    if "area_excess" not in values:
        return total
    logs, share = values["area_excess"], values["share_lasting"][:, None]
    with_multiplier = np.log(share) + log_multiplier_prior(logs)
    own = np.where(logs != 0, with_multiplier, np.log1p(-share))
    return total.reshape(*logs.shape, -1).sum(-1) + own


@dataclass(frozen=True)
class AreaOutliers(Poisson):
    """The likelihood of a panel with each area's multiplier summed out.

    An area's rows are not independent. The term that ties them is spread evenly over
    them, so only the sum of ``kernel`` over an area's rows has a meaning.
    """

    rows: Contaminated
    periods: int
    share: Array  # (chain, 1); π_a
    noise: Array  # (chain, area)

    @classmethod
    def of(cls, rows: Contaminated, periods: int) -> "AreaOutliers":
        """Return a panel's likelihood, which needs `given` before it is evaluated."""
        return cls(rows.counts, rows.offset, rows, periods, np.zeros(1), np.zeros(1))

    def given(self, values: dict[str, Array]) -> Poisson:
        """Return the likelihood at each chain's shares, or given its outliers."""
        if "area_excess" in values:
            return self.rows.shifted(self._repeat(values["area_excess"])).given(values)
        rows, share = self.rows.given(values), values["share_lasting"][:, None]
        assert isinstance(rows, Contaminated)
        return replace(self, rows=rows, share=share, noise=values["noise"])

    def _sums(self, values: Array) -> Array:
        """Return the sums of ``values`` (..., row) within areas, as (..., area)."""
        flat = values.reshape(-1, self.periods) @ np.ones(self.periods)
        return flat.reshape(*values.shape[:-1], -1)

    def _repeat(self, values: Array) -> Array:
        """Return ``values`` (..., area) repeated for each period, as (..., row)."""
        return values.repeat(self.periods, axis=-1)

    def _centre_and_scale(self, eta: Array) -> tuple[Array, Array]:
        """Return the centre and scale (chain, area) of the proposed log multipliers."""
        cases, means = WIDE_SHAPE + self._sums(self.counts), self._sums(capped_exp(eta))
        # The prior shrinks m towards its own scale, which in an outbreak is above 1.
        scale = np.maximum(cases / (WIDE_SHAPE + means), 1.0)
        centre = np.log(cases / (WIDE_SHAPE / scale + means))
        return centre, np.sqrt(1.0 / cases + LEAST_SPREAD**2)

    def _weigh(self, eta: Array, plain: Array) -> tuple[Array, Array]:
        """Return each area's proposed log multiplier, and its log odds of having one.

        The odds are an importance sampling estimate from that one value. ``plain`` is
        each count's log likelihood without a multiplier.
        """
        centre, scale = self._centre_and_scale(eta)
        logs = centre + scale * self.noise
        odds = np.log(self.share / (1.0 - self.share)) + np.log(scale)
        odds = odds + log_multiplier_prior(logs) - log_t(self.noise)
        gains = self.rows.kernel(eta + self._repeat(logs)) - plain
        return logs, odds + self._sums(gains)

    def _total(self, plain: Array, odds: Array) -> Array:
        """Return terms (chain, row) whose sum over an area is its log likelihood."""
        gain = np.logaddexp(0.0, odds) + np.log1p(-self.share)
        return plain + self._repeat(gain / self.periods)

    def kernel(self, eta: Array) -> Array:
        """Return terms (chain, row) that sum to each area's log likelihood."""
        plain = self.rows.kernel(eta)
        return self._total(plain, self._weigh(eta, plain)[1])

    def constant(self) -> Array:
        """Return zeros (row,), because `kernel` omits no term of the log likelihood."""
        return self.rows.constant()

    def expand(self, eta: Array) -> tuple[Array, Array, Array]:
        """Return the log likelihood, and roughly its slope and negative curvature.

        Only proposals use the derivatives, so an outlying area gets a wild count's.
        """
        plain, slope, curvature = self.rows.expand(eta)
        _, odds = self._weigh(eta, plain)
        hot, (_, *wide) = self._repeat(expit(odds)), self.rows.wide.expand(eta)
        slope, curvature = (
            ((1.0 - hot) * own + hot * theirs / self.periods)
            for own, theirs in zip((slope, curvature), wide, strict=True)
        )
        return self._total(plain, odds), slope, curvature

    def normal_guess(self) -> tuple[Array, Array]:
        """Return the centre and precision of a rough normal fit to each log rate."""
        return self.rows.normal_guess()

    def chances(self, eta: Array) -> tuple[Array, Array]:
        """Return each area's proposed log multiplier, and its chance of having one."""
        logs, odds = self._weigh(eta, self.rows.kernel(eta))
        return logs, expit(odds)

    def draw_outliers(self, rng: np.random.Generator, eta: Array) -> dict[str, Array]:
        """Return draws of ``area_excess`` (chain, area) and ``kinds`` (chain, row)."""
        logs, chances = self.chances(eta)
        logs *= rng.random(logs.shape) < chances
        kinds = self.rows.draw_outliers(rng, eta + self._repeat(logs))
        return {"area_excess": logs} | kinds

    def noise_of(self, rng: np.random.Generator, logs: Array, eta: Array) -> Array:
        """Return the noise (chain, area) that gives the log multipliers ``logs``.

        An area without a multiplier gets a new draw.
        """
        centre, scale = self._centre_and_scale(eta)
        fresh = rng.standard_t(FREEDOM, logs.shape)
        return np.where(logs != 0, (logs - centre) / scale, fresh)

    def _over(self, rows: Poisson, noise: Array) -> Self:
        """Return a copy with these ``rows`` and this ``noise``."""
        assert isinstance(rows, Contaminated)
        counts, offset = rows.counts, rows.offset
        return replace(self, counts=counts, offset=offset, rows=rows, noise=noise)

    def of_areas(self, areas: slice | Array) -> Self:
        """Return the likelihood of some rows, which must make up whole areas."""
        owners = np.arange(self.counts.shape[-1])[areas][:: self.periods]
        noise = self.noise[:, owners // self.periods]
        return self._over(self.rows.of_areas(areas), noise)

    def at(self, areas: Array) -> Self:
        """Return the likelihood of one area in each chain, given its rows' indices."""
        noise = np.take_along_axis(self.noise, areas[:, :1] // self.periods, 1)
        return self._over(self.rows.at(areas), noise)

    def shifted(self, by: Array) -> Self:
        """Return the same likelihood with ``by`` added to the offset."""
        return self._over(self.rows.shifted(by), self.noise)

    def overdispersed(self, shape: Array) -> Poisson:
        """Return the likelihood with a gamma effect of ``shape`` integrated out."""
        return self._over(self.rows.overdispersed(shape), self.noise)
