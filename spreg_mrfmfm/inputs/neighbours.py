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
from .messages import few, plural
from .weights import read_weights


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


def _in_shreds(adjacency: Any, components: Array, drawing: Map | None) -> bool:
    """Return whether the graph is fragmented by slivers, and not by real islands."""
    count = components.max() + 1
    many = bool(count >= max(10, 0.05 * len(components)))
    if drawing is None:
        return many
    if count < 4 or drawing.touching(adjacency) < 0.9:
        return False
    return many or drawing.torn(components) >= 3
