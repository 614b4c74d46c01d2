"""Put the graph in the order of the rows, and describe it."""

from collections.abc import Hashable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..core.arrays import Array
from .align import Aligner
from .geometry import Map
from .messages import few, plural
from .table import Column, Table
from .weights import Weights, read_weights


def build_graph(
    w: Any,
    table: Table,
    ids: Column | None,
    geometry: Any,
    weighted: bool,
    notes: list[str],
    censored: str = "",
) -> tuple[sparse.csr_array, tuple[str, ...], tuple[Hashable, ...]]:
    """Return the rows' adjacency, sentences about it, and the columns of their ids.

    ``censored`` is as in ``Aligner``.
    """
    size = len(table.index)
    if w is None:
        named_ids = () if ids is None or ids.name is None else (ids.name,)
        lines: tuple[str, ...] = ("No spatial weights were given.",)
        return sparse.csr_array((size, size)), lines, named_ids
    weights, drawing = read_weights(w, weighted), Map.of(geometry)
    order, how, keys = Aligner(table, weights, drawing, notes, censored).read(ids)
    adjacency = weights.arranged(order)
    count, components = connected_components(adjacency, directed=False)
    if drawing is not None and drawing.contradicts(adjacency, weights.contiguity_like):
        notes.append(
            f"w does not match the geometry: with the rows matched {how}, many "
            "neighbours lie far apart on the map. That is fine for a network that "
            "ignores distance. But if the rows were sorted, merged or shuffled after w "
            "was built, they are misaligned: build w again from this frame, or name "
            "the column of its ids in ids=."
        )
    elif weights.contiguity_like and _in_shreds(adjacency, components, drawing):
        notes.append(
            f"w is in shreds: {size} areas fall into {count} components. If "
            "slivers or overlaps between polygons are the cause, build w with "
            "libpysal.weights.fuzzy_contiguity or Graph.build_fuzzy_contiguity."
        )
    notes.extend(_on_density(weights, weighted))
    labels = table.index if ids is None else pd.Index(ids.values)
    islands = labels[np.diff(adjacency.indptr) == 0]
    named = f" ({few(islands)})" if len(islands) else ""
    lines = (
        f"Rows were matched to w {how}.",
        *weights.lines,
        f"The graph has {plural(adjacency.nnz // 2, 'edge')}; the mean degree is "
        f"{adjacency.nnz / size:.2f}.",
        f"It has {plural(count, 'component')} and "
        f"{plural(len(islands), 'island')}{named}.",
    )
    return adjacency, lines, keys


def _on_density(weights: Weights, weighted: bool) -> Iterator[str]:
    """A kernel over all pairs has its map in its values, and none in its pattern."""
    size = weights.adjacency.shape[0]
    share = weights.adjacency.nnz / (size * (size - 1))
    text = "In w, nearly every area is a neighbour of every other"
    if share < 0.8:
        text = "In w, the average area is a neighbour of most others"
    text += f" ({share:.0%} of all pairs)"
    mend = "build w from near neighbours only, by contiguity or k nearest"
    if weights.graded and not weighted and size >= 5 and share > 0.6:
        yield (
            f"{text}, and its values are not used, so it says little of where the "
            f"areas lie. Pass weighted=True to use the values, or {mend}."
        )
    elif not weights.graded and size >= 10 and share >= 0.9:
        yield (
            f"{text}, all alike, so it says little of where the areas lie. Give w "
            f"values that fall with distance and pass weighted=True, or {mend}."
        )


def _in_shreds(adjacency: Any, components: Array, drawing: Map | None) -> bool:
    """Tell a torn contiguity graph from a map with some real islands."""
    count = components.max() + 1
    many = bool(count >= max(10, 0.05 * len(components)))
    if drawing is None:
        return many
    if count < 4 or drawing.touching(adjacency) < 0.9:
        return False
    return many or drawing.torn(components) >= 3
