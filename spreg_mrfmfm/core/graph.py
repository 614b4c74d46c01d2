"""The graph of neighbouring areas, in the forms that the samplers need."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from .arrays import Areas, Array


def greedy_colours(adjacency: sparse.csr_array) -> Array:
    """Return a colour number for each area, such that neighbours always differ.

    The areas with the most neighbours choose first, and each takes the lowest free
    number.
    """
    starts, neighbours = adjacency.indptr.tolist(), adjacency.indices.tolist()
    colours = [-1] * adjacency.shape[0]
    for area in np.argsort(-np.diff(adjacency.indptr), kind="stable").tolist():
        taken = {colours[j] for j in neighbours[starts[area] : starts[area + 1]]}
        colours[area] = next(c for c in range(len(taken) + 1) if c not in taken)
    return np.array(colours)


def by_period(values: Array, periods: int) -> Array:
    """Return a copy of ``values`` (..., row), rearranged as (..., period, area)."""
    return values.reshape(*values.shape[:-1], -1, periods).mT.copy()


def by_row(values: Array) -> Array:
    """Return ``values`` (..., period, area) as (..., row), undoing ``by_period``."""
    return values.mT.reshape(*values.shape[:-2], -1)


@dataclass(frozen=True)
class Block:
    """Some consecutive areas, with their rows of the adjacency matrix."""

    areas: slice
    rows: sparse.csr_array  # (area of the block, area)

    @cached_property
    def _sources(self) -> Array:
        """Return the area of the block at which each of its edges starts."""
        return np.repeat(np.arange(self.rows.shape[0]), np.diff(self.rows.indptr))

    @cached_property
    def _weights(self) -> Array | None:
        """Return the weights of the block's edges, or None if they are all 1."""
        return None if np.all(self.rows.data == 1) else self.rows.data

    @cached_property
    def _dense(self) -> Array | None:
        """Return the block's rows as a dense (area, area in block) array, if small.

        On a small map a dense product is faster than a sparse one. On a large map the
        result is None.
        """
        return self.rows.T.toarray() if np.prod(self.rows.shape) <= 20_000 else None

    def neighbours_by_label(self, labels: Array, slots: int) -> Array:
        """Return how many of each area's neighbours have each label.

        ``labels`` is (chain, area), with values below ``slots``. The result is (label,
        chain, area in block), and each neighbour counts with the weight of its edge.
        """
        chains, size = len(labels), self.rows.shape[0]
        cells = labels.take(self.rows.indices, axis=1).astype(np.intp, copy=False)
        cells *= chains * size
        cells += self._sources
        cells += np.arange(0, chains * size, size)[:, None]
        weights = None if self._weights is None else np.tile(self._weights, chains)
        total = np.bincount(cells.ravel(), weights, slots * chains * size)
        return total.reshape(slots, chains, size)

    @cached_property
    def _narrow(self) -> tuple["Block", Array]:
        """Return the block with only its neighbours' columns, and their indices."""
        needed = np.unique(self.rows.indices)
        return Block(self.areas, self.rows[:, needed]), needed

    def narrowed(self, values: Array) -> tuple["Block", Array]:
        """Return the block and ``values``, both cut down to the block's neighbours.

        ``values`` is (chain, area, ...). Sums over neighbours are unchanged, and no
        longer copy the whole map.
        """
        block, needed = self._narrow
        return block, values.take(needed, axis=1)

    def neighbour_sum(self, values: Array) -> Array:
        """Return the weighted sum of ``values`` over each area's neighbours.

        ``values`` is (chain, area), and the result is (chain, area in block).
        """
        if self._dense is not None:
            return values @ self._dense
        return (self.rows @ values.T).T


class Graph:
    """An undirected graph, with its edges listed once."""

    def __init__(
        self,
        adjacency: sparse.csr_array,
        colours: Array | None = None,
        times: Array | None = None,
    ) -> None:
        """Build the graph from a symmetric ``adjacency`` matrix.

        ``colours`` (area,) must be sorted, so that the areas of each colour are
        consecutive. In a panel, each area has a row of data at each of the ``times``.
        """
        self.adjacency, self.times = adjacency, times
        self.n: int = adjacency.shape[0]
        self.periods = 1 if times is None else len(times)
        self.rows = self.n * self.periods
        upper = sparse.triu(adjacency, format="csr").tocoo()
        self.heads, self.tails = upper.row.astype(np.intp), upper.col.astype(np.intp)
        self.weights: Array = upper.data
        self._unweighted = bool(np.all(self.weights == 1))
        self.degree: Array = adjacency.sum(axis=1)
        self.colours: list[Block] = []
        if colours is not None:
            cuts = np.searchsorted(colours, np.arange(colours[-1] + 2)).tolist()
            self.colours = [self.block(slice(*c)) for c in pairwise(cuts)]

    @property
    def top_smoothness(self) -> float:
        """Return the largest λ worth trying, which is 12 over the mean degree.

        At that value an area's neighbours all but decide its cluster.
        """
        return 12.0 / self.degree.mean() if len(self.weights) else 0.0

    def block(self, areas: slice) -> Block:
        """Return consecutive ``areas`` with their rows of the adjacency matrix."""
        return Block(areas, self.adjacency[areas])

    @cached_property
    def whole(self) -> Block:
        """Return one `Block` that holds every area."""
        return Block(slice(None), self.adjacency)

    @cached_property
    def laplacian(self) -> sparse.csr_array:
        """Return the graph Laplacian D - W, where D holds the degrees."""
        return (sparse.diags_array(self.degree) - self.adjacency).tocsr()

    @cached_property
    def components(self) -> Array:
        """Return the number of each area's connected component, as (area,)."""
        return connected_components(self.adjacency, directed=False)[1]

    @cached_property
    def _earlier(self) -> sparse.csr_array:
        """Return the lower triangle of the adjacency matrix."""
        return sparse.tril(self.adjacency, format="csr").astype(np.float32)

    def earlier_sum(self, values: Array) -> Array:
        """Return the weighted sum of ``values`` over each area's earlier neighbours.

        An earlier neighbour is one with a lower index, and so of an earlier colour.
        Both ``values`` and the result are (..., area).
        """
        sums = self._earlier @ values.reshape(-1, self.n).T
        return np.ascontiguousarray(sums.T).reshape(values.shape)

    def neighbours_of(self, areas: Array, labels: Array, slots: int) -> Array:
        """Return how many neighbours of one area in each chain have each label.

        ``areas`` (chain,) names the area, and ``labels`` is (chain, area). The result
        is (label, chain), and each neighbour counts with the weight of its edge.
        """
        starts = self.adjacency.indptr[areas]
        counts = self.adjacency.indptr[areas + 1] - starts
        chain = np.repeat(np.arange(len(areas)), counts)
        edge = np.arange(len(chain)) + (starts - counts.cumsum() + counts)[chain]
        cells = labels[chain, self.adjacency.indices[edge]] * len(areas) + chain
        total = np.bincount(cells, self.adjacency.data[edge], slots * len(areas))
        return total.reshape(slots, -1)

    def agrees(self, labels: Array) -> Array:
        """Return whether the two ends of each edge share a label, as (chain, edge)."""
        return labels.take(self.heads, axis=1) == labels.take(self.tails, axis=1)

    def agreement(self, labels: Array) -> Array:
        """Return S(C), the total weight of the edges within clusters, as (chain,)."""
        return self.agrees(labels) @ self.weights

    def patches(self, bonds: Array) -> tuple[int, Array]:
        """Return the number of patches, and each area's patch as (chain, area).

        A patch is a connected component of the edges that the mask ``bonds`` (chain,
        edge) keeps. The patches of all chains are counted and numbered together.
        """
        chains, size = len(bonds), len(bonds) * self.n
        shift = np.arange(0, size, self.n, dtype=np.int32)[:, None]
        kept = np.flatnonzero(bonds)
        heads = (self.heads.astype(np.int32) + shift).take(kept)
        tails = (self.tails.astype(np.int32) + shift).take(kept)
        starts = np.zeros(size + 1, dtype=np.int32)
        np.cumsum(np.bincount(heads, minlength=size), out=starts[1:])
        joined = sparse.csr_array((np.ones(len(kept)), tails, starts), (size, size))
        count, patch = connected_components(joined, directed=False)
        return count, patch.reshape(chains, self.n).astype(np.intp)

    def bond_chances(self, smoothness: Array) -> Array:
        """Return the probability that Swendsen-Wang bonds an edge within a cluster.

        It is 1 - exp(-smoothness * weight). The result is (chain, edge), or (chain, 1)
        if all the weights are 1.
        """
        weights = 1.0 if self._unweighted else self.weights
        return -np.expm1(-smoothness[:, None] * weights)

    def draw_bonds(
        self, rng: np.random.Generator, agrees: Array, smoothness: Array
    ) -> Array:
        """Draw the bonds of a Swendsen-Wang step, as a mask (chain, edge).

        Only an edge whose ends share a label, as ``agrees`` says, can be bonded.
        """
        return agrees & (rng.random(agrees.shape) < self.bond_chances(smoothness))

    def log_bond_odds(self, bonds: Array, smoothness: Array) -> Array:
        """Return the sum of log(exp(λ weight) - 1) over the bonded edges.

        ``bonds`` is a mask (chain, edge). The result is (λ, chain), with a row for each
        value in ``smoothness``.
        """
        equal = self._unweighted
        pulls = np.outer(smoothness, 1.0 if equal else self.weights) + 1e-300
        counts = bonds.sum(1)[None] if equal else bonds.T
        return (pulls + np.log(-np.expm1(-pulls))) @ counts


def arrange(areas: Areas) -> tuple[Areas, Graph, Array]:
    """Return the data in the sampler's order, their graph, and each row's new index.

    Sorting by the data makes the draws independent of the order of the user's rows,
    unless rows tie. Sorting by colour then makes the areas of each colour consecutive.
    A panel gets a row for every area and period, and an area's rows are consecutive.
    """
    n, panel = areas.adjacency.shape[0], areas.panel
    grid = areas if panel is None else areas.take(np.arange(n))
    keys = (grid.design, grid.offset, grid.counts)
    order = np.lexsort(np.hstack([key.reshape(n, -1) for key in keys]).T)
    colours = greedy_colours(areas.take(order).adjacency)
    by_colour = np.argsort(colours, kind="stable")
    arranged = areas.take(order[by_colour])
    times = None if panel is None else panel.times
    graph = Graph(arranged.adjacency, colours[by_colour], times)
    place = np.argsort(order[by_colour])
    if panel is not None:
        place = replace(panel, area=place[panel.area]).cells
    return arranged, graph, place
