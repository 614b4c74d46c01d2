"""Turn coefficients into slopes, where a covariate enters several columns.

In ``y ~ x * year`` the coefficient of x is its slope in the year 0. Its slope at the
covariates' means, or in one area, also takes in the coefficient of the product. The
same holds for powers and for splines.
"""

from functools import cached_property
from math import prod
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..inputs import Inputs
from .products import polynomials, residuals
from .splines import splines, variables


def _step(values: Array) -> float:
    """Return the sd of ``values``, or the gap between them if there are only two."""
    return float(values.std() if len(np.unique(values)) > 2 else np.ptp(values)) or 1.0


class Covariates:
    """How the columns of a design depend on each other.

    There is an *effect* for each column, and then one for each variable that enters
    only through a curve. ``names`` lists them.
    """

    def __init__(self, inputs: Inputs) -> None:
        self.design, self._seen = inputs.areas.design, inputs.areas.observed
        self._count, seen = len(inputs.name_x), self._seen
        # In ``x + x:z``, the factor z is not a column of the design.
        self._variables = [values[seen] for values in variables(inputs).values()]
        scores = self.design[seen] - self.design[seen].mean(0)
        scores /= [_step(column) for column in scores.T]
        given = np.reshape(list(variables(inputs).values()), (-1, len(seen))).T
        left = residuals(given[seen], scores).std(0) if given.size else 0.0
        unseen = given[:, left > 1e-6 * given[seen].std(0)]
        self._columns = np.column_stack([self.design, unseen])
        self._centres = self._columns[seen].mean(0)
        found = polynomials(self._columns[seen], self._count, self._centres)
        # A column's own monomial is that of the highest degree.
        self._own = [max(each, key=len) for each in found]
        self._splines, self.names = [], list(inputs.name_x)
        for spline in splines(inputs):
            factors = {k for j in spline.columns for k in self._own[j]}
            at_mean = spline.curve(spline.values[seen].mean())
            self._centres[spline.columns] = at_mean
            self.names += [spline.name] * (spline.name not in self.names)
            self._splines.append((spline, sorted(factors - set(spline.columns))))
        if self._splines:
            found = polynomials(self._columns[seen], self._count, self._centres)
        self._polynomials = found

    def _coefficients(self, monomial: tuple[int, ...]) -> Array:
        """Return the coefficient (column,) of ``monomial`` in each column."""
        return np.array([each.get(monomial, 0.0) for each in self._polynomials])

    @cached_property
    def at_means(self) -> Array:
        """Return the matrix (effect, column) that turns coefficients into effects.

        A covariate's effect is its slope at the covariates' means. That of a product
        or a power is the coefficient that it would have if its factors were centred.
        """
        rows = np.array([self._coefficients(own) for own in self._own])
        rows /= rows.diagonal()[:, None].copy()
        effects = np.pad(rows, ((0, len(self.names) - self._count), (0, 0)))
        for spline, outside in self._splines:
            slopes = spline.curve(spline.values[self._seen].mean(), 1)
            # A power of a column is part of that column's effect already.
            plain = [self._own[j] == (j,) for j in spline.columns]
            total = (slopes * plain) @ rows[spline.columns]
            for factor in outside:  # It is the variable itself, as in I(x**2) alone.
                total += self._coefficients((factor,))
            effects[self.names.index(spline.name)] = total
        return effects

    @cached_property
    def steps(self) -> Array:
        """Return the rise (effect,) that counts as one sd.

        It is the gap between the values of a dummy, and for a product it is the product
        of its factors' rises.
        """
        columns = self._columns[self._seen].T
        plain = [_step(column) for column in columns]
        for values in self._variables:  # In ``g / x``, x has a column for each group.
            for j in np.flatnonzero(((columns == values) | (columns == 0)).all(1)):
                if len(np.unique(columns[j])) > 2:
                    plain[j] = _step(values)
        steps = [
            abs(polynomial[own]) * prod(plain[j] for j in own)
            for polynomial, own in zip(self._polynomials, self._own, strict=True)
        ]
        curved = {each.name: each.values[self._seen] for each, _ in self._splines}
        return np.array(steps + [_step(curved[v]) for v in self.names[self._count :]])

    @property
    def separate(self) -> bool:
        """Return whether every coefficient is its covariate's slope, in every row."""
        return not self._splines and max(map(len, self._own)) == 1

    def slopes(self, coefficients: Array, rows: Any) -> Array:
        """Return ``coefficients`` (..., row, column) as slopes at the rows' covariates.

        The constant, products and powers keep their coefficients.
        """
        if self.separate:
            return coefficients
        slopes, centred = coefficients.copy(), self._columns[rows] - self._centres
        for c, polynomial in enumerate(self._polynomials):
            for monomial, weight in polynomial.items():
                for k, j in enumerate(monomial):
                    if j != c and j < self._count:
                        others = centred[:, monomial[:k] + monomial[k + 1 :]].prod(1)
                        slopes[..., j] += coefficients[..., c] * (weight * others)
        for spline, _ in self._splines:
            if (j := self.names.index(spline.name)) < self._count:
                plain = [self._own[c] == (c,) for c in spline.columns]
                gradient = spline.curve(spline.values[rows], 1) * plain
                slopes[..., j] = np.vecdot(slopes[..., spline.columns], gradient)
        return slopes
