"""What the residuals of any of the models say."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr

from ..core.arrays import Array


class Moran(NamedTuple):
    """Moran's I, with its z score and two-sided p under randomisation."""

    value: float
    z: float
    p: float


def moran(residuals: Array, adjacency: sparse.csr_array) -> Moran:
    """Moran's I over the areas that have a residual, on row-standardised weights.

    All NaN if there are under four areas, no edges, or nothing varies. The moments
    are Cliff and Ord's (1981), as in esda, which is slow to import.
    """
    kept = np.flatnonzero(np.isfinite(residuals))
    values, pattern = residuals[kept], adjacency[kept][:, kept]
    if len(kept) < 4 or not pattern.nnz or np.ptp(values) < 1e-12:
        return Moran(np.nan, np.nan, np.nan)
    n, centred, sums = len(kept), values - values.mean(), pattern.sum(axis=1)
    w = sparse.diags_array(1.0 / np.where(sums > 0, sums, 1.0)) @ pattern
    both, squares = w + w.T, centred @ centred
    s0, s1, s2 = w.sum(), (both.data**2).sum() / 2, (both.sum(axis=1) ** 2).sum()
    value, mean = n / s0 * (centred @ (w @ centred)) / squares, -1.0 / (n - 1)
    kurtosis = n * (centred**4).sum() / squares**2
    second = n * ((n**2 - 3 * n + 3) * s1 - n * s2 + 3 * s0**2)
    second -= kurtosis * ((n**2 - n) * s1 - 2 * n * s2 + 6 * s0**2)
    with np.errstate(all="ignore"):
        z = (value - mean) / np.sqrt(
            second / ((n - 1) * (n - 2) * (n - 3) * s0**2) - mean**2
        )
    return Moran(float(value), float(z), float(2.0 * ndtr(-abs(z))))
