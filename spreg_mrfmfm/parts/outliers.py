"""A likelihood that allows for wild counts and false zeros.

A count is ordinary, or has a Gamma(2, 2) multiplier, or is a zero whatever its mean:

    p(y | μ) = (1 - π_w - π_0) Poisson(y | μ) + π_w NegBin(y | μ, 2) + π_0 [y = 0]

Its values are the shares ``share_wild`` and ``share_zero``. Each count's kind is summed
out, so that a move can trade "outlier" for "own regime", unless the values include the
``kinds`` too. Given those, the likelihood is log-concave again.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp, draw_categorical, logsumexp, relative_weights
from .likelihood import UNOBSERVED, Poisson

WIDE_SHAPE = 2.0
ORDINARY, WILD, FALSE_ZERO = range(3)
# The Dirichlet prior of the three shares. Its density is greatest at no outliers, and
# it weighs as much as 30 counts, so that a map full of false zeros can outvote it.
CONCENTRATION = np.array([28.5, 1.0, 0.5])
_NEWTON_STEPS = 8
_LAST_STEP = 0.15  # a parabola predicts the gain of a shorter one


def widened(ordinary: Poisson) -> Poisson:
    """The law of a wild count. Beside a gamma effect, one gamma has both variances."""
    shape = getattr(ordinary, "shape", None)
    variance = 0.0 if shape is None else 1.0 / shape
    both = (1.0 + variance) * (1.0 + 1.0 / WIDE_SHAPE) - 1.0
    return ordinary.overdispersed(np.atleast_2d(1.0 / both))


def shares_by_kind(values: dict[str, Array]) -> Array:
    """As (kind, chain)."""
    wild, zero = values["share_wild"], values["share_zero"]
    return np.array([1.0 - wild - zero, wild, zero])


@dataclass(frozen=True)
class Components(Poisson):
    """The laws of the first two kinds, whose own offsets are not used."""

    ordinary: Poisson
    wide: Poisson
    constants: tuple[Array, ...]  # by kind, what its kernel leaves out of its log mass

    def _picked(self, method: str, areas: Any, **more: Array) -> Self:
        """Apply ``of_areas`` or ``at`` to every array, and to ``more`` of them."""

        def pick(law: Poisson) -> Poisson:
            return getattr(law, method)(areas)

        def picked(values: Array) -> Array:
            if method == "of_areas":
                return values[..., areas]
            flat = values[0] if values.ndim > 1 and len(values) == 1 else values
            return pick(Poisson(flat, flat)).counts

        more |= {"counts": self.counts, "offset": self.offset}
        arrays: dict[str, Any] = {name: picked(each) for name, each in more.items()}
        laws: dict[str, Any] = {
            "ordinary": pick(self.ordinary),
            "wide": pick(self.wide),
        }
        constants = tuple(map(picked, self.constants))
        return replace(self, constants=constants, **arrays, **laws)

    def of_areas(self, areas: slice | Array) -> Self:
        return self._picked("of_areas", areas)

    def at(self, areas: Array) -> Self:
        return self._picked("at", areas)

    def shifted(self, by: Array) -> Self:
        return replace(self, offset=self.offset + by)


@dataclass(frozen=True)
class Explained(Components):
    """The likelihood given each count's kind."""

    kinds: Array  # (chain, row)

    def by_kind(self, ordinary: Array, wide: Array) -> Array:
        """Each row's value for its own kind, and 0 for a false zero."""
        chosen = np.where(self.kinds == ORDINARY, ordinary, wide)
        return chosen * (self.kinds != FALSE_ZERO)

    def kernel(self, eta: Array) -> Array:
        if not self.kinds.any():
            return self.ordinary.kernel(eta)
        return self.by_kind(self.ordinary.kernel(eta), self.wide.kernel(eta))

    def constant(self) -> Array:
        return np.choose(self.kinds, self.constants)

    def multipliers(self, rng: np.random.Generator, eta: Array) -> tuple[Array, Array]:
        """Draw each row's log multiplier, 0 unless it is wild; and its count."""
        wild, wide = self.kinds == WILD, self.wide.completed(rng, eta)
        counts = self.by_kind(self.ordinary.completed(rng, eta).counts, wide.counts)
        shape = np.broadcast_to(vars(wide)["shape"], wild.shape)[wild]
        gammas, logs = rng.standard_gamma(shape + counts[wild]), np.zeros(wild.shape)
        logs[wild] = np.log((gammas + 1e-300) / (shape + capped_exp(eta[wild])))
        return logs, counts

    def completed(self, rng: np.random.Generator, eta: Array) -> Poisson:
        logs, counts = self.multipliers(rng, eta)
        offset = np.where(self.kinds == FALSE_ZERO, UNOBSERVED, self.offset + logs)
        return Poisson(counts, offset)

    def of_areas(self, areas: slice | Array) -> Self:
        return self._picked("of_areas", areas, kinds=self.kinds)


@dataclass(frozen=True)
class Contaminated(Components):
    """The mixture. Its ``kernel`` is the whole log mass."""

    log_shares: Array  # (kind, chain, 1)
    heat: Array | float = 1.0

    @classmethod
    def of(cls, ordinary: Poisson) -> "Contaminated":
        """Without shares, until it is ``given`` some."""
        wide = widened(ordinary)
        zero = np.where(getattr(ordinary, "low", ordinary.counts) > 0, -np.inf, 0.0)
        constants = ordinary.constant(), wide.constant(), zero
        unknown = np.full((3, 1, 1), np.nan)
        return cls(ordinary.counts, ordinary.offset, ordinary, wide, constants, unknown)

    def given(self, values: dict[str, Array]) -> Poisson:
        if "kinds" in values:
            return self.explained(values["kinds"])
        return replace(self, log_shares=np.log(shares_by_kind(values))[..., None])

    def explained(self, kinds: Array) -> Explained:
        laws = self.ordinary, self.wide, self.constants
        return Explained(self.counts, self.offset, *laws, kinds)

    @cached_property
    def _log_weights(self) -> list[Array]:
        return [a + b for a, b in zip(self.log_shares, self.constants, strict=True)]

    @cached_property
    def _zeros(self) -> Array:
        """The rows whose count may be zero in any chain."""
        return np.flatnonzero(np.atleast_2d(self.constants[FALSE_ZERO] == 0).any(0))

    def _terms(self, ordinary: Array, wide: Array) -> tuple[Array, Array]:
        """Log share times mass, from the first two kinds' kernels."""
        return ordinary + self._log_weights[ORDINARY], wide + self._log_weights[WILD]

    def _total(self, ordinary: Array, other: Array) -> Array:
        if len(at := self._zeros):
            other, zero = other.copy(), self._log_weights[FALSE_ZERO][..., at]
            other[..., at] = np.logaddexp(other[..., at], zero)
        top = np.maximum(ordinary, other)
        return top + np.log1p(relative_weights(np.minimum(ordinary, other), top))

    def mix(self, ordinary: Array, wide: Array) -> Array:
        """The mixture's log mass, from those of the first two kinds."""
        shares = self.log_shares
        return self._total(ordinary + shares[ORDINARY], wide + shares[WILD])

    def kernel(self, eta: Array) -> Array:
        terms = self._terms(self.ordinary.kernel(eta), self.wide.kernel(eta))
        return self._total(*terms) * self.heat

    def constant(self) -> Array:
        return np.zeros(self.counts.shape)

    def _log_odds(self, eta: Array) -> Array:
        odds = np.empty((3, *eta.shape))
        odds[:FALSE_ZERO] = self._terms(
            self.ordinary.kernel(eta), self.wide.kernel(eta)
        )
        odds[FALSE_ZERO] = self._log_weights[FALSE_ZERO]
        return odds

    def chances(self, eta: Array) -> Array:
        """Of each kind given the count, as (kind, chain, row)."""
        odds = self._log_odds(eta)
        return np.exp(odds - logsumexp(odds))

    def explain(self, rng: np.random.Generator, eta: Array) -> dict[str, Array]:
        """Draw the values that are summed out, given the counts."""
        return {"kinds": draw_categorical(rng, self._log_odds(eta))}

    def expand(self, eta: Array) -> tuple[Array, Array, Array]:
        """The curvature is EM's, which unlike the mixture's own is never negative."""
        parts = self.ordinary.expand(eta), self.wide.expand(eta)
        terms = self._terms(parts[0][0], parts[1][0])
        value = self._total(*terms)
        first, second = (relative_weights(term, value) * self.heat for term in terms)
        slope, curvature = (first * parts[0][j] + second * parts[1][j] for j in (1, 2))
        return value * self.heat, slope, curvature

    def normal_guess(self) -> tuple[Array, Array]:
        centre, precision = self.ordinary.normal_guess()
        return centre, precision * self.heat

    def under_normal(self, centre: Array, variance: Array) -> Array:
        """The wide mass changes so slowly that Laplace's approximation serves it."""
        step = np.zeros(1)
        for _ in range(_NEWTON_STEPS):
            value, slope, curvature = self.wide.expand(centre + step)
            pull, spread = slope - step / variance, 1.0 + curvature * variance
            newton = pull * variance / spread
            peak = value - step**2 / (2 * variance) + pull * newton / 2
            if np.abs(newton).max() < _LAST_STEP:
                break
            step = step + newton.clip(-2.0, 2.0)
        wide = peak - np.log(spread) / 2 + self.constants[WILD]
        return self.mix(self.ordinary.under_normal(centre, variance), wide)

    def overdispersed(self, shape: Array) -> "Contaminated":
        law = Contaminated.of(self.ordinary.overdispersed(shape))
        return replace(law, offset=self.offset, log_shares=self.log_shares)

    def heated(self, heat: Array) -> Self:
        return replace(self, heat=heat)
