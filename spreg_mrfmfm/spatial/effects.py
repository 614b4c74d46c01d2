"""The random effects of areas: their interface, and the simplest kinds.

`Effects` is the interface, and also stands for a model without random effects.
`GammaEffects` multiplies each mean by an independent gamma variable, which makes the
counts negative binomial. `Field` is the base class of normal effects on the log mean.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graph import Block, Graph
from ..likelihood.poisson import Poisson
from ..likelihood.regression import Regression
from .new_areas import Extension

# The base class ignores most of the arguments that its subclasses need.
# ruff: noqa: ARG002


# Gamma and CAR effects both have an exponential prior on their standard deviation, with
# this rate. Its mode is at no effect, and it has a 5% chance of exceeding 1.
SHRINKAGE = 3.0
LOG_RANGE = (-40.0, 10.0)  # Proposals for a log variance or log sd stay in this range.

# The effects and their parameters by name, each of shape (chain, area) or (chain,).
# After sampling, the first axis runs over the draws instead.
Values = dict[str, Array]
# Given some draws' values and a block, it returns the log probability of each count in
# a new cluster of its own, as (regression, draw, area in block).
Founding = Callable[[Values, Block], Array]


class Effects:
    """No random effects, as in the paper's model. Subclasses add other kinds."""

    title = "POISSON"

    def start(self, rng: np.random.Generator, chains: int, areas: int) -> Values:
        """Return each chain's starting effects and parameters, by name."""
        return {}

    def likelihood(self, poisson: Poisson, values: Values) -> Poisson:
        """Return the likelihood of the counts, given the same areas' effects."""
        return poisson

    def to_unbounded(
        self, rng: np.random.Generator, values: Values, chains: int
    ) -> Array:
        """Return the effects' parameters on unbounded scales, as (chain, dimension)."""
        return np.zeros((chains, 0))

    def from_unbounded(self, points: Array) -> Values:
        """Return the parameters by name, each (chain,). This inverts `to_unbounded`."""
        return {}

    def log_prior(self, points: Array) -> Array:
        """Return the log prior density (chain,) of points given by `to_unbounded`.

        Additive constants are left out.
        """
        return np.zeros(len(points))

    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        """Draw the effects of new areas given the fitted ones, and return them by name.

        A fitted field has had its average ``level`` (draw, 1) subtracted, and so has
        the result.
        """
        return values

    def advance(
        self, rng: np.random.Generator, values: Values, level: Array, later: Graph
    ) -> Values:
        """Return the draws ``values`` with the effects simulated for later periods.

        ``later`` is the same graph with the fitted periods and then the new ones.
        ``level`` (draw, 1) is the average that was subtracted from the fitted effects.
        Effects that do not depend on time, as here, are returned unchanged.
        """
        return values

    def for_scores(self, values: Values) -> Values:
        """Return the draws of the effects by name, ready for leave-one-out scoring.

        Here that is ``values`` unchanged. A subclass may add arrays that are cheaper to
        compute once for the whole map than for each block of areas.
        """
        return values

    def left_out(
        self, poisson: Poisson, values: Values, block: Block, linear: Array
    ) -> Array:
        """Return each count's log probability, with its own effect integrated out.

        ``poisson`` holds the counts of the areas in ``block``. ``linear`` is their
        linear predictor x'β, of shape (..., draw, area), and the result has the same
        shape.
        """
        likelihood = self.likelihood(poisson, of_areas(values, block.areas))
        return likelihood.kernel(linear + likelihood.offset) + likelihood.constant()

    def founding(self, regressions: Sequence[Regression], values: Values) -> Founding:
        """Return a function that scores each area as the only member of a new cluster.

        The cluster's coefficients and the area's own effect are both integrated over
        their priors. The function serves any of the draws in ``values``.
        """
        table = np.array([each.log_predictive[:1] for each in regressions])
        return lambda _, block: table[..., block.areas]


def of_areas(values: Values, areas: slice | Array) -> Values:
    """Return ``values`` with each (chain, area) array restricted to ``areas``."""
    return {
        k: v[:, areas].astype(float) if v.ndim > 1 else v for k, v in values.items()
    }


class GammaEffects(Effects):
    """Independent gamma effects with mean 1 and standard deviation ``gamma_sd``."""

    title = "NEGATIVE BINOMIAL"

    def start(self, rng: np.random.Generator, chains: int, areas: int) -> Values:
        """Return each chain's random starting value of ``gamma_sd``."""
        return {"gamma_sd": np.exp(rng.uniform(-4.0, -1.5, chains))}

    def likelihood(self, poisson: Poisson, values: Values) -> Poisson:
        """Return the negative binomial likelihood at each chain's ``gamma_sd``."""
        return poisson.overdispersed(values["gamma_sd"][:, None] ** -2.0)

    def to_unbounded(
        self, rng: np.random.Generator, values: Values, chains: int
    ) -> Array:
        """Return the log of ``gamma_sd``, as (chain, 1)."""
        return np.log(values["gamma_sd"])[:, None]

    def from_unbounded(self, points: Array) -> Values:
        """Return ``gamma_sd`` (chain,) by name, from its log as (chain, 1)."""
        return {"gamma_sd": np.exp(points[:, 0].clip(*LOG_RANGE))}

    def log_prior(self, points: Array) -> Array:
        """Return the log prior density (chain,) of the log of ``gamma_sd``."""
        logs, spread = points[:, 0], self.from_unbounded(points)["gamma_sd"]
        inside = logs == logs.clip(*LOG_RANGE)
        return np.where(inside, logs - SHRINKAGE * spread, -np.inf)

    def founding(self, regressions: Sequence[Regression], values: Values) -> Founding:
        """Return a function that scores each area as the only member of a new cluster.

        The gamma effect is one more log-gamma term in the log mean. The mass is
        computed at five values of ``gamma_sd``, and interpolated to each draw's value.
        """
        from scipy.interpolate import BarycentricInterpolator

        def log_mass(regression: Regression, sd: float) -> Array:
            design = np.insert(regression.design, len(regression.prior.alpha), sd, 1)
            alpha = np.append(regression.prior.alpha, sd**-2.0)
            return regression.poisson.under_prior(design, alpha)[0]

        spread, angles = values["gamma_sd"], np.linspace(0.0, np.pi, 5)
        nodes = spread.min() + (np.ptp(spread) + 1e-6) * (1.0 - np.cos(angles)) / 2
        table = np.array([[log_mass(each, sd) for sd in nodes] for each in regressions])
        weights = np.array([0.5, -1.0, 1.0, -1.0, 0.5])  # These suit Chebyshev points.
        basis = BarycentricInterpolator(nodes, np.eye(5), wi=weights)
        return lambda some, block: basis(some["gamma_sd"]) @ table[..., block.areas]


class Shift(NamedTuple):
    """A change to a field that offsets a change δ in β, so that no mean count moves.

    As a function of δ, the field's log prior is canonical'δ - δ' precision δ / 2, plus
    a constant. Each array of the field that is named in ``loadings`` loses loading @ δ.
    """

    canonical: Array  # (chain, coefficient)
    precision: Array  # (chain, coefficient, coefficient)
    loadings: dict[str, Array]  # Each is (area, coefficient).


class Field(Effects, ABC):
    """Normal random effects. ``values["field"]`` is added to each area's log mean."""

    @abstractmethod
    def conditional(self, values: Values, block: Block) -> tuple[Array, Array]:
        """Return the prior mean and precision of each effect in ``block``.

        Both are conditional on all the other effects, and have shape (chain, area).
        """

    @abstractmethod
    def shifts(self, design: Array) -> Sequence[Callable[[Values], Shift]]:
        """Return one function for each way that the field can offset a change in β.

        Each function takes the effects' current values and returns a `Shift`.
        """

    @abstractmethod
    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        """Draw the field at new areas, given its values at the fitted areas."""

    def likelihood(self, poisson: Poisson, values: Values) -> Poisson:
        """Return the Poisson likelihood with the field added to its offset."""
        return poisson.shifted(values["field"])

    def left_out(
        self, poisson: Poisson, values: Values, block: Block, linear: Array
    ) -> Array:
        """Return each count's log probability, as (..., draw, area in ``block``).

        The area's own effect is integrated over its prior given the other areas'
        effects. ``linear`` is the linear predictor x'β.
        """
        mean, precision = self.conditional(values, block)
        centre = linear + poisson.offset + mean
        return poisson.under_normal(centre, 1.0 / precision)

    def founding(self, regressions: Sequence[Regression], values: Values) -> Founding:
        """Return a function that scores each area as the only member of a new cluster.

        The area's effect is small beside the wide prior of the coefficients. So the log
        prior predictive probability is expanded to second order in the effect, which is
        then integrated out in closed form.
        """
        table = np.stack([each.log_predictive for each in regressions], 1)[:, :, None]

        def log_mass(some: Values, block: Block) -> Array:
            # The correction is small, so single precision is enough for it.
            slope, curvature = table[1:, ..., block.areas].astype(np.float32)
            given = self.conditional(some, block)
            mean, precision = (each.astype(np.float32, "C") for each in given)
            canonical, narrowed = slope + curvature * mean, precision - curvature
            twice = canonical**2 / narrowed - np.log(narrowed / precision)
            twice += mean * (slope + canonical)
            return table[0, ..., block.areas] + 0.5 * twice

        return log_mass
