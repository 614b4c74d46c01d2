"""Put the graph in the order of the rows, check it, and describe it."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array
from .alignment import Aligner
from .columns import Column, Table
from .geometry import Map
from .ids import Keys
from .messages import Evident, few, plural
from .weights import read_weights

NO_NEIGHBOURS = Evident(
    "w has no pair of neighbours, so every row is an island and the map would play no "
    "part in the fit. If gaps between the polygons are the cause, build w with "
    "Graph.build_fuzzy_contiguity(data, buffer=...). For points, use Graph.build_knn."
)


def build_graph(
    w: Any, table: Table, ids: Column | None, weighted: bool, censored: str
) -> tuple[sparse.csr_array, tuple[str, ...], Keys]:
    """Return the adjacency in row order, the summary's lines, and the id columns.

    ``censored`` is the advice to give if ``w`` has areas that the rows lack.
    """
    size, notes = len(table.index), table.notes
    if w is None:
        named_ids = () if ids is None or ids.name is None else (ids.name,)
        lines: tuple[str, ...] = ("No spatial weights were given.",)
        return sparse.csr_array((size, size)), lines, named_ids
    weights, drawing = read_weights(w, weighted), Map.of(table)
    order, how, keys = Aligner(table, weights, drawing, censored).read(ids)
    adjacency = weights.arranged(order)
    count, components = connected_components(adjacency, directed=False)
    if drawing is not None and drawing.contradicts(adjacency, weights.contiguity_like):
        notes.append(
            f"w does not match the geometry: with the rows matched {how}, many "
            "neighbours lie far apart. That is fine if w ignores distance. If the rows "
            "were reordered after w was built, build w again or pass ids=."
        )
    elif weights.contiguity_like and _in_shreds(adjacency, components, drawing):
        notes.append(
            f"w is fragmented: {size} areas fall into {count} separate pieces. If "
            "slivers or overlaps between polygons are the cause, build w with "
            "libpysal.weights.fuzzy_contiguity or Graph.build_fuzzy_contiguity."
        )
    share = adjacency.nnz / (size * (size - 1))
    # A kernel over all pairs has the map in its values, and none in its pattern.
    ignored = weights.graded and not weighted and size >= 5 and share > 0.6
    if ignored or (not weights.graded and size >= 10 and share >= 0.9):
        who = "nearly every area is a neighbour of every other"
        who = "the average area is a neighbour of most others" if share < 0.8 else who
        notes.append(
            f"In w, {who} ({share:.0%} of all pairs), and all count equally, so w says "
            "little about where the areas lie. Pass weighted=True with values that "
            "fall with distance, or build w by contiguity or k nearest neighbours."
        )
    if (
        weighted
        and weights.graded
        and _like_distances(weights.directed[order][:, order], drawing)
    ):
        notes.append(
            "The values of w look like distances, so with weighted=True the farthest "
            "neighbours weigh most. Give values that fall with distance, such as its "
            "inverse or a kernel, or leave weighted=True out."
        )
    labels = table.index if ids is None else pd.Index(ids.values)
    islands = labels[np.diff(adjacency.indptr) == 0]
    pieces = plural(count, "connected piece")
    if len(islands):
        pieces += f", with {plural(len(islands), 'isolated area')} ({few(islands)})"
    shape = (
        f"The map has {plural(adjacency.nnz // 2, 'pair')} of neighbours, and the "
        f"average area has {adjacency.nnz / size:.1f} neighbours. It is in {pieces}."
    )
    lines = (f"Rows were matched to w {how}.", *weights.lines, shape)
    return adjacency, lines, keys


def _like_distances(given: Any, drawing: Map | None) -> bool:
    """Return whether the weights rise with distance, or else behave like distances."""
    if drawing is not None:
        return drawing.trend(given) > 0.7
    given, ratios = sparse.csr_array(given.maximum(given.T)), []
    for area in range(0, given.shape[0], given.shape[0] // 100 + 1):
        row = given[[area]]
        near, spokes = row.indices[:30], row.data[:30]
        rim = given[near][:, near].tocoo()
        sides = np.sort([rim.data, spokes[rim.row], spokes[rim.col]], axis=0)
        ratios += list(sides[2] / (sides[0] + sides[1]))
    # No side of a triangle exceeds the other two, but in a flat one it comes close.
    flat = sum(0.9 < ratio < 0.9999 for ratio in ratios)
    return len(ratios) >= 100 and max(ratios) < 1.02 and flat > 0.02 * len(ratios)


def _in_shreds(adjacency: Any, components: Array, drawing: Map | None) -> bool:
    """Return whether the graph is fragmented by slivers, and not by real islands."""
    count = components.max() + 1
    many = bool(count >= max(10, 0.05 * len(components)))
    if drawing is None:
        return many
    if count < 4 or drawing.touching(adjacency) < 0.9:
        return False
    return many or drawing.torn(components) >= 3
