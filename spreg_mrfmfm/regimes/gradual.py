"""Extra columns of the design, for slopes that change gradually over the map.

A slope's change over the map, its *surface*, is a weighted sum of *patterns*. These are
the smoothest eigenvectors of the graph's Laplacian. This is a variant of eigenvector
spatial filtering (Griffith, 2008; Murakami and others, 2017), which uses the
eigenvectors of Moran's I instead.

The constant eigenvectors are left out. A surface therefore averages 0 over each
connected part of the map, and is 0 on an island.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..core.graph import Graph
from ..likelihood.coefficient_priors import SmoothSlopes
from ..spatial.new_areas import Extension

_LARGEST_DENSE = 300  # A connected part with more areas gets a sparse eigensolver.
_BEYOND_TWO = 0.06  # The share of a plane's variance outside the first two patterns.
_TIED = 1e-6  # Two eigenvalues are taken as equal if their relative gap is smaller.


def _smoothest(laplacian: sparse.csr_array, count: int) -> tuple[Array, Array]:
    """Return the ``count`` smallest positive eigenvalues, and their eigenvectors.

    ``laplacian`` is that of a connected graph. The vectors are (area, eigenvalue).
    """
    from scipy.sparse.linalg import eigsh

    if (n := laplacian.shape[0]) <= _LARGEST_DENSE:
        values, vectors = np.linalg.eigh(laplacian.toarray())
    else:
        start = np.random.default_rng(0).standard_normal(n)
        values, vectors = eigsh(laplacian.tocsc(), count + 1, sigma=-0.1 / n, v0=start)
    kept = np.argsort(values)[1 : count + 1]
    return values[kept], vectors[:, kept]


def smooth_patterns(graph: Graph, count: int) -> Array:
    """Return up to ``count`` smooth patterns over the map, as (area, pattern).

    Each is an eigenvector of the Laplacian times a weight. The weight is the inverse of
    its eigenvalue, minus that of the first eigenvector that is left out. It then does
    not matter how eigenvectors with equal eigenvalues are chosen.

    The first pattern weighs only as much as the second, or on a long, narrow map a
    slope could change only lengthwise. The patterns are scaled so that an area's sum of
    squares is 1 on average.
    """
    order = np.argsort(graph.components, kind="stable")
    found = []
    for areas in np.split(order, np.bincount(graph.components).cumsum()[:-1]):
        if len(areas) > 1:
            values, vectors = _smoothest(graph.laplacian[areas][:, areas], count + 1)
            found += [(v, areas, u) for v, u in zip(values, vectors.T, strict=True)]
    found.sort(key=lambda each: each[0])
    cut = found[count][0] if len(found) > count else np.inf
    found = [each for each in found[:count] if each[0] < (1.0 - _TIED) * cut]
    patterns = np.zeros((graph.n, len(found)))
    for j, (value, areas, vector) in enumerate(found):
        least = max(value, found[:2][-1][0], 1e-12)
        patterns[areas, j] = vector * (1.0 / least - 1.0 / cut)
    return patterns * np.sqrt(graph.n / max((patterns**2).sum(), 1e-300))


@dataclass(frozen=True)
class Surfaces(SmoothSlopes):
    """The smooth surfaces by which slopes may change over the map.

    Each slope that may change has one coefficient, or term, for each pattern. The terms
    are ordered by slope, and then by pattern.
    """

    patterns: Array  # (area, pattern)
    # (coefficient, slope); what a rise of 1 in a standardised slope adds to each
    # coefficient in the user's units.
    steps: Array

    def __len__(self) -> int:
        """Return the number of terms."""
        return self.patterns.shape[1] * self.steps.shape[1]

    @property
    def trend(self) -> Array:
        """Return factors for the patterns' sds that make a surface nearly a plane.

        They give 94% of the variance to the largest patterns, of which most maps have
        two. The others share the rest equally. Without that rest, the intervals around
        a true plane would be too narrow.
        """
        squares = (self.patterns**2).sum(0)
        top = squares > (1.0 - 10 * _TIED) * squares.max()
        rest = _BEYOND_TWO / max(len(top) - top.sum(), 1)
        shares = np.where(top, (1.0 - _BEYOND_TWO) / top.sum(), rest)
        return np.sqrt(shares / shares.sum() * squares.sum() / squares)

    def columns(self, design: Array) -> Array:
        """Return each standardised covariate times each pattern, as (row, term).

        The rows of ``design`` must be ordered by area.
        """
        patterns = self.patterns.repeat(len(design) // len(self.patterns), axis=0)
        products = (design @ self.steps)[..., None] * patterns[:, None]
        return products.reshape(len(design), len(self))

    def changes(self, terms: Array, areas: Array, weights: Array | None) -> Any:
        """Return what the surfaces add to β, as (draw, area, coefficient).

        It is just 0 if all the ``terms`` (draw, term) are. Given ``weights`` (average,
        area), it holds those weighted averages in place of the areas.
        """
        if not terms.any():
            return 0.0
        by_slope = terms.reshape(len(terms), self.steps.shape[1], -1)
        own = self.patterns[areas]
        patterns = own if weights is None else weights @ own
        return patterns @ (by_slope.mT @ self.steps.T)

    def at(self, new: Extension) -> "Surfaces":
        """Return the surfaces of ``new`` areas, which average their neighbours'."""
        return replace(self, patterns=new.harmonic(self.patterns[new.border]))
