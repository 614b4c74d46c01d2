"""The prior of the coefficients, as departures from one common regression.

The coefficients are a linear function of independent normal variables, called *terms*,
which is what lets a move integrate them out. The terms of the common coefficients come
first, and then each regime's own. The classes follow the interface
``likelihood.coefficient_priors.CoefficientPrior``.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import betaln

from ..core.arrays import Array
from ..likelihood.coefficient_priors import Shared


def _log_some_of(size: int) -> Array:
    """Return the log prior of one subset of ``size`` items, for each size of subset.

    The subset is never empty. Its sizes from 1 to ``size`` are equally likely, and so
    are all subsets of one size. The result is (size + 1,).
    """
    count = np.arange(size + 1)
    chances = betaln(count + 1, size - count + 1) + np.log1p(1.0 / size)
    return np.where(count > 0, chances, -np.inf)


@dataclass(frozen=True)
class Departures:
    """The prior under which regime c has the coefficients β_c = β + s γ u_c.

    β is the common regression, u_c is standard normal, and s is the scale of the
    departures. γ has a 0 or 1 for each coefficient that may differ between regimes. In
    the model with constant slopes, none may.

    β has three parts: the ordinary coefficients; those of the ``curves``, each of which
    is zero unless its indicator δ is 1; and those of the ``surfaces``, which only
    `Gradual` uses.

    A state's ``shared`` values are "common", which is β, and "choices". The choices are
    integers (chain, choice): the position of s among ``scales``, then γ, and then δ.
    """

    loadings: Array  # (coefficient, term); what a regime's own terms add to β.
    scales: Array  # (scale,); the values that s may take.
    log_scales: Array  # (scale,); their log prior probabilities.
    curves: int = 0  # The number of bends and products.
    surfaces: int = 0  # The number of coefficients that describe gradual change.
    independent = False

    @property
    def own(self) -> int:
        """Return the number of coefficients that may differ between regimes."""
        return self.loadings.shape[1]

    @property
    def plain(self) -> int:
        """Return the number of coefficients that are neither curves nor surfaces."""
        return len(self.loadings) - self.curves - self.surfaces

    def differing(self, choices: Array) -> Array:
        """Return γ, as a view of ``choices``."""
        return choices[..., 1 : 1 + self.own]

    def included(self, choices: Array) -> Array:
        """Return δ, as a view of ``choices``."""
        return choices[..., 1 + self.own :]

    @cached_property
    def chances(self) -> Array:
        """Return the rough prior probability that choice i is v, as (i, v)."""
        table = np.zeros((1 + self.own + self.curves, max(len(self.scales), 2)))
        table[0, : len(self.scales)] = 1.0 / len(self.scales)
        table[1 : 1 + self.own, :2] = 0.5
        table[1 + self.own :, :2] = np.array([self.curves, 1.0]) / (self.curves + 1.0)
        return table

    @cached_property
    def inverse(self) -> Array:
        """Return the pseudo-inverse of ``loadings``, as (term, coefficient)."""
        return np.linalg.pinv(self.loadings)

    @cached_property
    def _log_differing(self) -> Array:
        """Return the log prior of a γ with k ones, for each k."""
        return _log_some_of(self.own) if self.own else np.zeros(1)

    @cached_property
    def log_included(self) -> Array:
        """Return the log prior of a δ with k ones out of m, for each k.

        k is beta-binomial(1, m), after Wilson and others (2010). However large m is,
        there is no curve with probability ½, and fewer than one is expected.
        """
        count, m = np.arange(self.curves + 1), max(self.curves, 1)
        return betaln(count + 1, self.curves - count + m) + np.log(m)

    def own_spreads(self, choices: Array) -> Array:
        """Return s γ, the prior sds of a regime's own terms, as (chain, term)."""
        return self.scales[choices[:, :1]] * self.differing(choices)

    def common(self, shared: Shared) -> Array:
        """Return the positions of the coefficients that are in use in any chain."""
        used = np.flatnonzero(self.included(shared["choices"]).any(0))
        return np.concatenate([np.arange(self.plain), self.plain + used])

    def start(self, coefficients: Array) -> tuple[Array, Shared]:
        """Return valid coefficients near these, and the values that regimes share.

        At the start every coefficient that may differ does so, and there is no curve.
        """
        choices = np.zeros((coefficients.shape[1], len(self.chances)), np.intp)
        choices[:, 0], self.differing(choices)[:] = len(self.scales) // 3, 1
        added = self.curves + self.surfaces
        coefficients = np.pad(coefficients, ((0, 0), (0, 0), (0, added)))
        shared = {"common": coefficients.mean(0), "choices": choices}
        terms = self.terms(coefficients, shared, common := self.common(shared))
        return self.from_terms(terms, shared, common, len(coefficients))

    def draw(self, rng: np.random.Generator, shared: Shared, chains: Array) -> Array:
        """Return a prior draw of a new regime's coefficients for each of ``chains``."""
        spreads = self.own_spreads(shared["choices"][chains])
        own = spreads * rng.standard_normal(spreads.shape)
        return shared["common"][chains] + own @ self.loadings.T

    def spreads(self, shared: Shared, common: Array, chains: int, slots: int) -> Array:
        """Return the prior sd (chain, term) of each term, which is 0 if it is off."""
        choices = shared["choices"]
        curves = self.included(choices)[:, common[self.plain :] - self.plain]
        own = [self.own_spreads(choices)] * slots
        return np.hstack([np.ones((chains, self.plain)), curves, *own])

    def terms(self, coefficients: Array, shared: Shared, common: Array) -> Array:
        """Return the terms (chain, term) that give these ``coefficients``."""
        own = (coefficients - shared["common"]) @ self.inverse.T
        return np.hstack([shared["common"][:, common], *own])

    def from_terms(
        self, terms: Array, shared: Shared, common: Array, slots: int
    ) -> tuple[Array, Shared]:
        """Return the coefficients and the shared values that ``terms`` give."""
        whole = np.zeros((len(terms), len(self.loadings)))
        whole[:, common] = terms[:, : len(common)]
        own = terms[:, len(common) :].reshape(len(terms), slots, self.loadings.shape[1])
        return whole + own.swapaxes(0, 1) @ self.loadings.T, shared | {"common": whole}

    def log_skew(self, _: Array, sizes: Array) -> Array:
        """Return 0 for each chain: a normal prior needs no correction for skewness."""
        return np.zeros(sizes.shape[1])

    def log_prior(self, choices: Array) -> Array:
        """Return the log prior probability of the ``choices``, as (chain,)."""
        log_prior = self.log_scales[choices[:, 0]]
        log_prior += self._log_differing[self.differing(choices).sum(1)]
        return log_prior + self.log_included[self.included(choices).sum(1)]


@dataclass(frozen=True, kw_only=True)
class Gradual(Departures):
    """The prior of one regression whose slopes may change gradually over the map.

    The departures are the coefficients of the smooth patterns in ``gradual.Surfaces``.
    One entry of γ switches all the patterns of a slope on or off.
    """

    shapes: Array  # (scale, pattern); the factor by which each pattern's sd exceeds s.
    constant: float  # The prior probability that no slope changes.

    @property
    def own(self) -> int:
        """Return the number of slopes that may change."""
        return self.surfaces // self.shapes.shape[1]

    @cached_property
    def _log_differing(self) -> Array:
        """Return the log prior of a γ with k ones, for each k."""
        chances = _log_some_of(self.own) + np.log1p(-self.constant)
        chances[0] = np.log(self.constant) if self.constant else -np.inf
        return chances

    def own_spreads(self, choices: Array) -> Array:
        """Return the prior sds of the patterns' terms, as (chain, slope * pattern)."""
        spreads = super().own_spreads(choices)[..., None] * self.shapes[choices[:, :1]]
        return spreads.reshape(len(choices), -1)
