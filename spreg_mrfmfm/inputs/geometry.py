"""Measure how well a graph agrees with the geometry of the rows."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.arrays import Array
from .columns import Table, active_geometry

_EDGES = 1000  # edges whose length is measured
_SHAPES = 200  # edges or areas whose outlines are compared


def _spread(size: int, most: int) -> Array:
    """Return up to ``most`` evenly spaced positions below ``size``."""
    return np.linspace(0, size - 1, min(size, most)).astype(int)


def _shorter(one: Array, other: Array) -> float:
    """Return the share of all pairs in which the length from ``one`` is the smaller."""
    beaten = np.searchsorted(np.sort(other), one * (1 + 1e-9), side="right")
    return float(1 - beaten.mean() / len(other))


class Map:
    """The geometry of the rows. Each graph below is an adjacency in row order."""

    def __init__(self, geometry: Any) -> None:
        self.shapes = np.asarray(geometry.array)
        self.bounds = geometry.bounds.to_numpy()  # (area, 4)
        self.centres = (self.bounds[:, :2] + self.bounds[:, 2:]) / 2
        self.drawn = np.isfinite(self.centres).all(axis=1)
        sizes = (self.bounds[:, 2:] - self.bounds[:, :2])[self.drawn].max(axis=1)
        # Outlines closer than this are taken to touch; 0 for points.
        self.sliver = 1e-3 * float(np.median(sizes))

    @classmethod
    def of(cls, table: Table) -> "Map | None":
        """Return the table's map, or None unless most of its rows have a geometry."""
        if (geometry := active_geometry(table.data)) is None:
            return None
        drawn = np.isfinite(geometry.bounds.to_numpy()).all(axis=1)
        return cls(geometry) if drawn.mean() > 0.5 else None

    @cached_property
    def _tree(self) -> Any:
        """A k-d tree of the centres of the areas that have a geometry."""
        from scipy.spatial import KDTree

        return KDTree(self.centres[self.drawn])

    def _edges(self, graph: Any, most: int = _EDGES) -> Array:
        """Return up to ``most`` edges between drawn areas, as row numbers (2, edge)."""
        upper = sparse.triu(graph, format="coo")
        edges = np.stack([upper.row, upper.col])
        edges = edges[:, self.drawn[edges].all(axis=0)]
        return edges[:, _spread(edges.shape[1], most)]

    def _lengths(self, edges: Array) -> Array:
        """Return the distance between the centres at the two ends of each edge."""
        return np.linalg.norm(self.centres[edges[0]] - self.centres[edges[1]], axis=1)

    def _within_nearest(self, edges: Array, count: int) -> Array:
        """Return a mask of the edges that join an area to its ``count`` nearest."""
        rank = min(count + 1, self._tree.n)
        reach = self._tree.query(self.centres[edges], k=[rank])[0][..., 0]
        return self._lengths(edges) <= reach.max(axis=0) * (1 + 1e-9)

    def touching(self, graph: Any) -> float:
        """Return the share of neighbours whose polygons touch, or 0 for points."""
        import shapely

        one, other = self.shapes[self._edges(graph, _SHAPES)]
        if not len(one) or not self.sliver:
            return 0.0
        # Unlike intersects, distance copes with invalid polygons.
        return float(shapely.dwithin(one, other, self.sliver).mean())

    def local(self, graph: Any) -> float:
        """Return the share of neighbours whose boxes meet, or that are near in rank."""
        edges = self._edges(graph)
        if not edges.size:
            return 1.0
        near = self._within_nearest(edges, int(2 * graph.nnz / graph.shape[0]) + 2)
        one, other = self.bounds[edges]  # large areas touch from far apart
        meet = (one[:, :2] <= other[:, 2:]) & (other[:, :2] <= one[:, 2:])
        return float((near | meet.all(axis=1)).mean())

    def confirms(self, graph: Any) -> bool:
        """Return whether the graph clearly joins areas that are close together."""
        size, distinct = self.drawn.sum(), np.unique(self.bounds[self.drawn], axis=0)
        if not graph.nnz or len(distinct) < size:
            return False
        # In a small or dense graph, edges look short whatever the order of the rows.
        telling = size**2 > 6 * graph.nnz
        return self.touching(graph) == 1 or (telling and self.local(graph) > 0.95)

    def _like_chance(self, graph: Any) -> bool:
        """Return whether the edges look like pairs of areas drawn at random."""
        edges, drawn = self._edges(graph), np.flatnonzero(self.drawn)
        density = graph.nnz / graph.shape[0] ** 2
        if edges.shape[1] < 30 or density > 0.5:
            return False
        pairs = np.random.default_rng(0).choice(drawn, (2, _EDGES))
        chance = self._lengths(pairs[:, pairs[0] != pairs[1]])
        if _shorter(self._lengths(edges), chance) > 0.62:
            return False
        # Block weights and pure higher-order neighbours have long edges too. But block
        # weights join most areas to their nearest ones, and higher-order neighbours
        # join far fewer of them than chance would.
        nearest = drawn[self._tree.query(self.centres[drawn], k=[2, 3])[1]]
        joined = graph[drawn.repeat(2), nearest.ravel()] != 0
        ring = density * len(joined) > 15 and joined.mean() < density / 3
        return not ring and joined.mean() < 0.7

    def contradicts(self, graph: Any, contiguity_like: bool) -> bool:
        """Return whether the graph clearly joins areas that are far apart."""
        if not contiguity_like:  # such graphs have long edges, so need more evidence
            return self._like_chance(graph)
        if self.local(graph) > 0.65:
            return False
        # On a small map a higher-order graph is sparse and long too, but it avoids
        # the nearest areas, some of which a shuffled graph joins by chance.
        small = graph.shape[0] <= 150
        return not small or bool(self._within_nearest(self._edges(graph), 2).any())

    def prefers(self, one: Any, other: Any) -> bool:
        """Return whether graph ``one`` fits the map clearly better than ``other``."""
        # Compare only the edges that differ, or a swap of two rows would go unseen.
        only_one = (one != 0) > (other != 0)
        only_other = (other != 0) > (one != 0)
        short = self._lengths(self._edges(only_one))
        long = self._lengths(self._edges(only_other))
        if not len(short) or not len(long):
            return False
        contiguous = self.touching(one) == self.touching(only_one) == 1
        if contiguous and self.touching(only_other) <= 0.5:
            return True
        error = np.sqrt((1 / len(short) + 1 / len(long)) / 12)
        clear = _shorter(short, long) > max(0.7, 0.5 + 3 * error)
        return clear and self.local(one) > 0.7

    def trend(self, graph: Any) -> float:
        """Return the correlation of log weight and log distance, within each area."""
        links = sparse.coo_array(graph[(rows := _spread(graph.shape[0], _EDGES))])
        lengths = self._lengths(np.stack([rows[links.row], links.col]))
        pairs = pd.DataFrame({"weight": links.data, "length": lengths})
        logs = np.log(pairs[lengths > 0])
        one, other = (
            logs - logs.groupby(links.row[lengths > 0]).transform("mean")
        ).T.to_numpy()
        return float(
            one @ other / max(np.linalg.norm(one) * np.linalg.norm(other), 1e-9)
        )

    def torn(self, components: Array) -> int:
        """Return how many ``components``, the largest aside, touch another one."""
        import shapely

        outside = np.flatnonzero(components != np.bincount(components).argmax())
        outside = outside[_spread(len(outside), _SHAPES)]
        asked, found = shapely.STRtree(self.shapes).query(
            self.shapes[outside], predicate="dwithin", distance=self.sliver
        )
        own = components[outside[asked]]
        return len(np.unique(own[own != components[found]]))
