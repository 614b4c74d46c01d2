"""Find the columns of a design that are products or powers of other columns.

They are found from their values, so it does not matter whether a formula made them or
the user did, or whether their factors were centred first.
"""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array

_EXACT = 1e-5  # A smaller relative residual is taken for rounding error.
_SPARE_ROWS = 3  # With fewer rows beyond the columns, any relation could be chance.
_SKETCH = 16  # The number of random sums of rows on which a relation is tested.
_SEED = 0x9E3779B97F4A7C15  # No user will have simulated a covariate with this seed.

# A polynomial maps each monomial, a sorted tuple of columns, to its coefficient.
Polynomial = dict[tuple[int, ...], float]


class _Product(NamedTuple):
    """A column that is w0 + w1 a + w2 b + w3 a b, for the centred columns a and b."""

    factors: tuple[int, int]
    weights: Array


def residuals(values: Array, columns: Array) -> Array:
    """Return what is left of ``values`` after a regression on ``columns`` and 1."""
    basis = np.column_stack([np.ones(len(columns)), columns])
    return values - basis @ np.linalg.lstsq(basis, values, rcond=1e-11)[0]


def _candidates(columns: Array, scores: Array) -> Array:
    """Return the pairs (pair, 2) whose product may be a combination of ``columns``."""
    # Such a product is orthogonal to any residual, which tests all pairs at once.
    noise = residuals(np.random.default_rng(_SEED).standard_normal(len(scores)), scores)
    spanned = np.abs((scores.T * noise) @ scores) < _EXACT * np.linalg.norm(noise)
    sizes = np.abs(columns)
    return np.argwhere(np.triu(spanned & (sizes.T @ sizes > 0)))


def _products(columns: Array, count: int) -> list[tuple[int, _Product]]:
    """Return each way in which one of the first ``count`` columns is a product."""
    centred, spreads = columns - columns.mean(0), columns.std(0)
    spreads[np.ptp(columns, axis=0) == 0] = np.inf
    scores, found = np.asfortranarray(centred / spreads), []
    values = np.array([len(np.unique(column)) for column in columns.T])
    sums = np.random.default_rng([_SEED, 1]).standard_normal((_SKETCH, len(scores)))
    sums /= np.sqrt(len(scores))
    ones, sketch = sums.sum(1), sums @ scores
    for a, b in _candidates(columns, scores).tolist():
        if min(values[a], values[b]) < 2 + (a == b):
            continue
        whole = scores[:, a] * scores[:, b]
        left, known = (
            np.c_[sketch[:, :count], sums @ whole],
            np.c_[ones, sketch[:, [a, b]]],
        )
        left -= known @ np.linalg.lstsq(known, left, rcond=1e-11)[0]
        left, product = left[:, :-1], left[:, -1]
        if product.std() < _EXACT:
            continue
        factors = product @ left / (product @ product)
        misfit = (left - np.outer(product, factors)).std(0)
        made = (misfit < _EXACT * left.std(0)) & (left.std(0) > _EXACT**2)
        # The dummy for one of a covariate's three values is not its square.
        made &= (values[:count] > 2) | (max(values[a], values[b]) == 2)
        basis = np.c_[ones, sketch[:, [a, b]], sums @ whole]
        units = [1.0, spreads[a], spreads[b], spreads[a] * spreads[b]]
        for c in np.flatnonzero(made).tolist():
            weights = (
                np.linalg.lstsq(basis, sums @ columns[:, c], rcond=1e-11)[0] / units
            )
            found.append((c, _Product((a, b), weights)))
    return found


def polynomials(columns: Array, count: int, centres: Array) -> list[Polynomial]:
    """Return each of the first ``count`` columns as a polynomial in the plain columns.

    A plain column is one that is no product, and enters less its entry of ``centres``.
    The other ``columns`` (row, column) can only be factors.
    """
    products: dict[int, _Product] = {}

    def uses(column: int, other: int) -> bool:
        """Return whether ``column`` is ``other``, or is made from it."""
        factors = products[column].factors if column in products else ()
        return column == other or any(uses(each, other) for each in factors)

    if len(columns) > columns.shape[1] + _SPARE_ROWS:
        # Where two columns could each be made from the other, the later one is.
        for c, product in sorted(_products(columns, count), key=lambda each: -each[0]):
            if c not in products and not any(uses(a, c) for a in product.factors):
                products[c] = product
    means = columns.mean(0)

    def expanded(column: int, less: float = 0.0) -> Polynomial:
        """Return the polynomial of ``column``, minus the number ``less``."""
        if column not in products:
            return {(): centres[column] - less, (column,): 1.0}
        pair, weights = products[column]
        a, b = (expanded(each, means[each]) for each in pair)
        total: Polynomial = {(): -less}
        one: Polynomial = {(): 1.0}
        parts = (one, one), (a, one), (one, b), (a, b)
        for weight, (left, right) in zip(weights, parts, strict=True):
            for first, x in left.items():
                for second, y in right.items():
                    key = tuple(sorted(first + second))
                    total[key] = total.get(key, 0.0) + weight * x * y
        return total

    return [expanded(column) for column in range(count)]
