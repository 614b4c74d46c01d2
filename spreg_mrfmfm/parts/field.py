"""A normal effect for each area: what every kind of field shares and must supply."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.graph import Block
from .effects import Effects, Values
from .extension import Extension
from .likelihood import Poisson
from .regression import Regression


class Shift(NamedTuple):
    """A way for the values to make up for β + δ, so that every mean stays as it is.

    Along it, their log prior is canonical'δ - δ' precision δ / 2.
    """

    canonical: Array  # (chain, coefficient)
    precision: Array  # (chain, coefficient, coefficient)
    loadings: dict[str, Array]  # each (area, coefficient); its value loses loading @ δ


class Field(Effects, ABC):
    """The value named ``field`` is added to each area's log mean."""

    @abstractmethod
    def conditional(self, values: Values, block: Block) -> tuple[Array, Array]:
        """Prior mean and precision of each effect in ``block``, given all others."""

    @abstractmethod
    def shifts(self, design: Array) -> Sequence[Callable[[Values], Shift]]:
        """The ways in which the field can trade with one regression on ``design``."""

    @abstractmethod
    def extend(
        self, rng: np.random.Generator, values: Values, level: Array, new: Extension
    ) -> Values:
        """Draw the field at new areas; see ``Effects.extend``."""

    def likelihood(self, poisson: Poisson, values: Values) -> Poisson:
        return poisson.shifted(values["field"])

    def left_out(
        self, poisson: Poisson, values: Values, block: Block, linear: Array
    ) -> Array:
        mean, precision = self.conditional(values, block)
        centre = linear + poisson.offset + mean
        return poisson.under_normal(centre, 1.0 / precision)

    def founding(
        self, regression: Regression, values: Values
    ) -> Callable[[Block], Array]:
        """Against β's wide prior the effect is small: expand log m(y) to its square."""

        def log_mass(block: Block) -> Array:
            value, slope, curvature = regression.log_predictive[:, block.areas]
            mean, precision = self.conditional(values, block)
            canonical = slope + curvature * mean
            spread = canonical**2 / (precision - curvature) - np.log1p(
                -curvature / precision
            )
            return value + mean * (slope + canonical) / 2 + spread / 2

        return log_mass
