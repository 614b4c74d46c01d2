"""Find the coefficients that a cluster's own areas cannot estimate.

If a dummy is 0 throughout a cluster, its coefficient there is free. A few areas in
which it is 1 can then join the cluster whatever their counts, and give that coefficient
a narrow posterior which says nothing about the cluster. So only the areas that plainly
belong to a cluster count.
"""

import numpy as np

from ..core.arrays import Areas, Array

# The certainty that an area needs in a compact cluster, and in a scattered one.
_INSIDE, _SCATTERED = 0.8, 0.95
_ROUNDING = 1e-8


def core(areas: Areas, clusters: Array, certainty: Array) -> Array:
    """Return a mask (row,) of the rows with a count that plainly are in their cluster.

    In a compact cluster, most areas have no neighbour in another, and only those count.
    They must also be certain enough, or be in the more certain half.
    """
    own, (one, other) = clusters[areas.firsts], areas.adjacency.nonzero()
    borders = np.bincount(one, own[one] != own[other], len(own))[areas.owners] > 0
    kept = np.zeros(len(clusters), bool)
    for cluster in np.unique(clusters[areas.observed]):
        rows = areas.observed & (clusters == cluster)
        compact = borders[rows].mean() < 0.5
        rows &= ~(borders & compact)
        least = min(_INSIDE if compact else _SCATTERED, np.median(certainty[rows]))
        kept |= rows & (certainty >= least)
    return kept


def undetermined(design: Array, spreads: Array) -> Array:
    """Return a mask of the columns whose coefficients these rows leave open.

    ``spreads`` (column,) gives the size of each column over the whole map.
    """
    triangle = np.linalg.qr(design / spreads, mode="r") if len(design) else design
    triangle = np.pad(np.asarray(triangle), ((0, len(spreads) - len(triangle)), (0, 0)))
    _, lengths, axes = np.linalg.svd(triangle)
    # Rounding errors grow with the largest length, but so does a covariate's offset.
    free = axes[lengths <= max(_ROUNDING, 1e-13 * lengths.max(initial=0.0))]
    return np.linalg.norm(free, axis=0) > 1e-6


def inestimable(areas: Areas, clusters: Array, certainty: Array, own: Array) -> Array:
    """Return a mask (cluster, coefficient) of what each cluster cannot estimate.

    ``own`` (coefficient,) marks the coefficients that the clusters do not share.
    """
    design, kept = areas.design[:, own], core(areas, clusters, certainty)
    seen = design[areas.observed]
    spreads = np.where(np.ptp(seen, axis=0) > 0, seen.std(0), np.abs(seen[0]))
    spreads[spreads == 0] = 1.0
    marked = np.zeros((clusters.max() + 1, len(own)), bool)
    for cluster, row in enumerate(marked):
        row[own] = undetermined(design[kept & (clusters == cluster)], spreads)
    return marked
