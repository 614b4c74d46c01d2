"""Extra columns of the design, for curved effects and for interactions.

A *bend* is a covariate's square, continued as a straight line far from the mean. A
*product* is that of two covariates. Both are called *curves*.

Without them, the curved effect of a spatially smooth covariate would be mistaken for
regimes, because the slope is high wherever the covariate is. The same holds for an
interaction, in which one slope follows another covariate over the map.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array

_BEND_REACH = 2.0  # Beyond this many sds from the mean, a bend is a straight line.
_PRODUCT_REACH = 3.0  # In a product, a covariate is clipped at this many sds.
_FEWEST_VALUES = 6  # A covariate needs this many distinct values to have a bend.
MOST_MULTIPLIED = 30  # More covariates than this get no products; 30 have 435.
_EXACT = 1e-5  # A residual sd below this is taken for rounding error.


def _curves(scores: Array, pairs: Array) -> Array:
    """Return each curve's value (row, curve), from the standardised covariates."""
    size = np.abs(scores[:, pairs[0]])
    straight = _BEND_REACH * (2 * size - _BEND_REACH)
    bends = np.where(size < _BEND_REACH, size**2, straight)
    first, second = (scores[:, j].clip(-_PRODUCT_REACH, _PRODUCT_REACH) for j in pairs)
    return np.where(pairs[0] == pairs[1], bends, first * second)


def _pairs(columns: Array) -> Array:
    """Return the pairs (2, pair) of ``columns`` that may make a curve, bends first."""
    count = len(columns) * (len(columns) <= MOST_MULTIPLIED)
    return np.hstack([[columns, columns], columns[np.array(np.triu_indices(count, 1))]])


def _already_there(scores: Array, pairs: Array) -> tuple[Array, Array]:
    """Find the products and powers that the user has put in the design, by any name.

    Returns two boolean arrays. The first (pair,) says whether a pair's product is
    already a linear combination of the standardised columns ``scores``. The second
    (column,) marks the columns that hold such a product, square or cube.
    """
    basis = np.column_stack([np.ones(len(scores)), scores])
    inverse, squared = np.linalg.pinv(basis), pairs[0][pairs[0] == pairs[1]]
    products = scores[:, pairs[0]] * scores[:, pairs[1]]
    made = np.hstack([products, scores[:, squared] ** 3])
    loadings = inverse @ made
    there = (made - basis @ loadings).std(0) < _EXACT
    needed = (np.abs(loadings[1:]) > _EXACT) & there
    needed[np.hstack([pairs, [squared, squared]]), np.arange(len(there))] = False
    return there[: pairs.shape[1]], needed.any(1)


@dataclass(frozen=True)
class Curves:
    """The bends and products that are added to a design.

    Each is flat at the covariates' means, so the ordinary slopes are the slopes there.
    """

    pairs: Array  # (2, curve); two columns of the design, which are equal for a bend.
    centres: Array  # (column,); the means of the design's columns.
    spreads: Array  # (column,); their sds.
    levels: Array  # (curve,); each curve's mean over the fitted rows.
    # (column,); the share of a dummy's range that clipping leaves; NaN for the others.
    secants: Array

    @classmethod
    def of(cls, design: Array, barred: Sequence[bool] | Array) -> "Curves":
        """Return the curves that may be added to the observed rows ``design``.

        A column gets none if ``barred`` marks it, or if it is a product or a power.
        """
        varies, centres = np.ptp(design, axis=0) > 0, design.mean(0)
        spreads = np.where(varies, design.std(0), 1.0)
        scores = (design - centres) / spreads * varies
        free = varies & ~np.asarray(barred, bool)
        free &= ~_already_there(scores, _pairs(np.flatnonzero(free)))[1]
        pairs = _pairs(np.flatnonzero(free))
        values = np.array([len(np.unique(column)) for column in design.T])
        kept = (pairs[0] != pairs[1]) | (values[pairs[0]] >= _FEWEST_VALUES)
        pairs = pairs[:, kept & ~_already_there(scores, pairs)[0]]
        left = np.ptp(scores.clip(-_PRODUCT_REACH, _PRODUCT_REACH), axis=0)
        secants = left / np.where(values == 2, np.ptp(scores, axis=0), np.nan)
        return cls(pairs, centres, spreads, _curves(scores, pairs).mean(0), secants)

    def __len__(self) -> int:
        """Return the number of quadratic terms and interactions."""
        return self.pairs.shape[1]

    @property
    def bent(self) -> Array:
        """Return the columns that have a bend, in the order of the first curves."""
        return self.pairs[0][self.pairs[0] == self.pairs[1]]

    def slopes(self, design: Array, coefficients: Array) -> Array:
        """Return what the curves add to each slope, as (draw, row, column).

        ``coefficients`` is (draw, curve). A dummy's slope is that of the line between
        its two values.
        """
        scores = (design - self.centres) / self.spreads
        clipped = scores.clip(-_PRODUCT_REACH, _PRODUCT_REACH)
        rises = np.where(np.isnan(self.secants), scores == clipped, self.secants)
        bends = 2.0 * scores.clip(-_BEND_REACH, _BEND_REACH)
        added = np.zeros((len(coefficients), *design.shape))
        for j in np.unique(self.pairs):
            own = (self.pairs == j).any(0)
            others = self.pairs[:, own].sum(0) - j
            by_curve = clipped[:, others] * rises[:, [j]]
            by_curve[:, others == j] = bends[:, [j]]
            added[..., j] = coefficients[:, own] @ by_curve.T / self.spreads[j]
        return added

    def __call__(self, design: Array) -> Array:
        """Return ``design`` with its curves appended, centred over the fitted rows."""
        scores = (design - self.centres) / self.spreads
        return np.hstack([design, _curves(scores, self.pairs) - self.levels])
