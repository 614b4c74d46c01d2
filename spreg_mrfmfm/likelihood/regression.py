"""The Poisson regression, with its coefficients in standardised units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..core.arrays import Areas, Array
from .censored import observe
from .coefficient_priors import Standardisable, StandardLogGamma
from .poisson import UNOBSERVED, Poisson

# The pairwise products of more than a few covariates are kept only if they are small.
_FEW, _MOST_PRODUCTS = 8, 4_000_000


@dataclass(frozen=True)
class Regression:
    """The design, likelihood and prior of a regression with coefficients u.

    The user's coefficients are ``origin + scale @ u``, where u has the standard
    ``prior``. Sampling u keeps the linear algebra free of the covariates' units. In a
    panel each area has ``periods`` consecutive rows. Labels then go by area, and
    everything else by row.
    """

    design: Array  # (area, coefficient), for u
    prior: StandardLogGamma
    poisson: Poisson  # its offset includes the part that ``origin`` explains
    observed: Array  # (area,)
    origin: Array  # (coefficient,)
    scale: Array  # (coefficient, coefficient)
    periods: int = 1

    @classmethod
    def build(cls, areas: Areas, prior: Standardisable) -> "Regression":
        """Return the regression of the data in ``areas``, standardised by ``prior``."""
        origin, scale, standard = prior.standardised()
        offset = areas.offset + areas.design @ origin
        poisson = Poisson(areas.counts, np.where(areas.observed, offset, UNOBSERVED))
        design = areas.design @ scale
        # Starting points and proposals look at every row. A row without a count may
        # hold a placeholder such as -999, so it is given typical covariates here.
        # Predictions use the row's own.
        if areas.observed.any() and not areas.observed.all():
            design[~areas.observed] = np.median(design[areas.observed], axis=0)
        poisson = observe(poisson, areas)
        periods = 1 if areas.panel is None else len(areas.panel.times)
        return cls(design, standard, poisson, areas.observed, origin, scale, periods)

    def by_row(self, values: Array) -> Array:
        """Return ``values`` (..., area) repeated for each period, as (..., row)."""
        return values if self.periods == 1 else values.repeat(self.periods, axis=-1)

    def by_area(self, values: Array) -> Array:
        """Return the sums of ``values`` (..., row) within areas, as (..., area)."""
        if self.periods == 1:
            return values
        totals = values.reshape(-1, self.periods) @ np.ones(self.periods)
        return totals.reshape(*values.shape[:-1], -1)

    def rows_of(self, areas: slice) -> slice:
        """Return the slice of the rows that belong to this slice of ``areas``."""
        return slice(areas.start * self.periods, areas.stop * self.periods)

    def rows_at(self, areas: Array) -> Array:
        """Return the indices of each area's rows, as (*areas.shape, period)."""
        return areas[..., None] * self.periods + np.arange(self.periods)

    def in_user_units(self, coefficients: Array) -> Array:
        """Return standardised ``coefficients`` in the units of the user's design."""
        return self.origin + coefficients @ self.scale.T

    def take(self, areas: Array) -> "Regression":
        """Return the regression with only the rows at the indices ``areas``."""
        design, observed = self.design[areas], self.observed[areas]
        poisson = self.poisson.of_areas(areas)
        return replace(self, design=design, poisson=poisson, observed=observed)

    def leading(self, count: int) -> "Regression":
        """Return the regression with only its first ``count`` coefficients."""
        prior = replace(self.prior, alpha=self.prior.alpha[:count])
        return replace(self, design=self.design[:, :count], prior=prior)

    @cached_property
    def log_predictive(self) -> Array:
        """Return log m(y_i) and its two derivatives by the offset, as (3, row)."""
        return self.poisson.under_prior(self.design, self.prior.alpha)

    @cached_property
    def _transposed(self) -> Array:
        """Return a contiguous copy of the design, as (coefficient, row)."""
        return np.ascontiguousarray(self.design.T)

    @cached_property
    def _products(self) -> tuple[Array, Array]:
        """Return the products of all pairs of covariates, and an index into them.

        The products are (row, pair). The index (coefficient, coefficient) gives the
        pair for each entry of a symmetric matrix.
        """
        p = self.design.shape[1]
        rows, columns = np.triu_indices(p)
        place = np.empty((p, p), dtype=np.intp)
        place[rows, columns] = place[columns, rows] = np.arange(len(rows))
        return self.design[:, rows] * self.design[:, columns], place

    def linear(self, coefficients: Array) -> Array:
        """Return the linear predictor x'β (..., row) for β as (..., coefficient)."""
        flat = coefficients.reshape(-1, coefficients.shape[-1]) @ self._transposed
        return flat.reshape(*coefficients.shape[:-1], -1)

    def own_linear(self, coefficients: Array, labels: Array) -> Array:
        """Return each row's x'β, with the β of its own cluster, as (chain, row)."""
        linear = self.linear(coefficients)
        if len(linear) == 1:
            return linear[0]
        return linear.take(cells_of(self.by_row(labels)))

    def project(self, weights: Array) -> Array:
        """Return X'w as (..., coefficient), for the design X and w as (..., row)."""
        flat = weights.reshape(-1, weights.shape[-1]) @ self.design
        return flat.reshape(*weights.shape[:-1], -1)

    def precision(self, weights: Array, diagonal: Array | float) -> Array:
        """Return X' diag(weights) X + diag(diagonal), where X is the design.

        ``weights`` is (..., row), and the result is (..., coefficient, coefficient).
        """
        (n, p), rows = self.design.shape, weights.reshape(-1, weights.shape[-1])
        if p > _FEW and n * p * p > 2 * _MOST_PRODUCTS:
            flat = np.array([(self._transposed * row) @ self.design for row in rows])
        else:
            products, place = self._products
            flat = (rows @ products).take(place, axis=1)
        matrix = flat.reshape(*weights.shape[:-1], p, p)
        # Only proposals use this. The nudge keeps it positive definite in floating
        # point when one huge count outweighs the prior.
        view = np.einsum("...ii->...i", matrix)
        view *= 1.0 + 1e-13
        view += diagonal
        return matrix


def cells_of(labels: Array) -> Array:
    """Return the flat indices that pick each area's own cluster from an array.

    ``labels`` (chain, area) gives each area's cluster, and the result has the same
    shape. For ``values`` (cluster, chain, area), ``values.take(cells_of(labels))`` is
    each area's value in its own cluster.
    """
    cells = labels * labels.size
    cells += np.arange(labels.size).reshape(labels.shape)
    return cells
