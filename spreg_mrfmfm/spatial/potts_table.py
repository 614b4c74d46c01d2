"""The normalising constants Z_K(λ) of the Potts prior, by thermodynamic integration.

The derivative of log Z_K in λ is the prior mean of S, the weight of the edges within
clusters. Swendsen-Wang chains estimate that mean along a path of values of λ. They walk
the path in both directions, so that their lags cancel. The integral is then adjusted to
match its two known ends: log Z_K is n log K at λ = 0, and tends to λ · (total edge
weight) + (connected components) · log K as λ grows.

The table is simulated from fixed seeds, for each value of K when it is first
needed. A process reuses it for the same graph.
"""

import hashlib
from functools import lru_cache

import numpy as np
from scipy import sparse

from ..core.arrays import Array
from ..core.graph import Graph

_GROUP = 4  # This many values of K are simulated together, from one seed.
_SHARED = 1000  # On a map of more areas, simulating them together saves nothing.
_STRETCH = 20  # Errors are correlated, so they are pooled over this many steps.
# The nodes are densest around this centre, in multiples of the phase transition's λ.
_CENTRE, _WIDTH = 1.2, 0.6
_MOST_MEMORY = 0.85  # An estimated autocorrelation is capped at this value.


def transition(graph: Graph, k: Array | int) -> Array:
    """Return roughly the interaction strength at the Potts model's phase transition.

    The model has ``k`` labels on this graph. On a square lattice the true value is 14%
    higher.
    """
    return 3.5 * np.log1p(np.sqrt(k)) / graph.degree.mean()


def _nodes(graph: Graph) -> Array:
    """Return the grid of Potts interaction strengths λ for thermodynamic integration.

    The values are multiples of the λ at the phase transition. They run from 0 to where
    even the weakest edge almost always joins equal labels. They are densest near the
    transition, and geometric in the tail.
    """
    frozen = (np.log(graph.n) + 12.0) / max(graph.weights.min(), 1e-9)
    last = max(float(frozen / transition(graph, 2)), 8.0)
    fine = np.expm1(np.linspace(0.0, np.log1p(last), 2000))
    rank = np.arctan((fine - _CENTRE) / _WIDTH) + 0.15 * np.log1p(fine)
    steps = np.ptp(rank) * np.clip(400_000 / graph.n, 75, 180)
    steps = _STRETCH * int(np.ceil(steps / _STRETCH))
    return np.interp(np.linspace(rank[0], rank[-1], steps + 1), rank, fine)


def _walk(graph: Graph, nodes: Array, components: Array) -> Array:
    """Simulate the Potts model along a grid of λ, and return statistics of each step.

    ``nodes`` are the interaction strengths λ, as multiples of that at the phase
    transition, and ``components`` are the numbers of labels K. Swendsen-Wang chains
    walk the grid upwards and downwards.

    The result is (statistic, step, direction, K, replicate). The first statistic is the
    expected weight of the edges between different labels after the step, given the
    edges that it bonded. The second is that weight before the step. The third is the
    weight of the bonded edges, less its conditional mean.
    """
    rng, weights = np.random.default_rng(components), graph.weights
    shape = (2, len(components), np.clip(640 // graph.n, 2, 64))
    choices = np.broadcast_to(components[:, None], shape).reshape(-1, 1)
    half = len(choices) // 2
    labels = rng.integers(choices, size=(len(choices), graph.n))
    labels[half:] = 0
    path = np.outer((nodes[1:] + nodes[:-1]) / 2, transition(graph, choices))
    path[:, half:] = path[::-1, half:]
    found = np.empty((3, *path.shape))
    cut, before, surplus = found
    for step, smoothness in enumerate(path):
        agrees, chances = graph.agrees(labels), graph.bond_chances(smoothness)
        bonds = agrees & (rng.random(agrees.shape, np.float32) < chances)
        count, patch = graph.patches(bonds)
        labels = (rng.random(count).take(patch) * choices).astype(np.int16)
        before[step] = ~agrees @ weights
        surplus[step] = (bonds - agrees * chances) @ weights
        cut[step] = ~graph.agrees(patch) @ weights
    cut *= 1.0 - 1.0 / choices[:, 0]
    found[..., half:] = found[:, ::-1, half:]
    return found.reshape(3, -1, *shape)


def _controlled(walks: Array) -> Array:
    """Return low-variance estimates of the weight of edges between different labels.

    The estimates are (step, direction, replicate). ``walks`` stacks the three
    statistics of `_walk`, each with that shape.

    In equilibrium the third has mean zero, as has the difference of the first two. Both
    serve as control variates for the first (after Dellaportas and Kontoyiannis, 2012),
    with coefficients from regressions over nearby steps.
    """
    from scipy.ndimage import convolve1d

    cut, before, surplus = walks - walks.mean(-1, keepdims=True)

    def slope(cause: Array) -> Array:
        """Return the slope of the between-label edge weight on ``cause``, at each step.

        Each least-squares slope pools the nearby steps. The result is (step, 1, 1).
        """
        sums = np.sum([cause * cut, cause * cause], (2, 3))
        cross, square = convolve1d(sums, np.ones(2 * _STRETCH + 1))
        return (cross / (square + 1e-12))[:, None, None]

    memory = slope(before).clip(0.0, _MOST_MEMORY)
    noise = memory * (walks[1] - walks[0]) + slope(surplus).clip(-2.0, 0.0) * walks[2]
    return walks[0] - noise / (1.0 - memory)


def _bridge(graph: Graph, path: Array, cut: Array, k: int) -> Array:
    """Return log Z_k - λ · (total edge weight) and its standard error, as (2, λ).

    ``path`` holds the values of λ. ``cut`` (step, direction, replicate) is the
    simulated weight of the edges between clusters, which is integrated along the path.
    The integral is adjusted to match its known values at both ends.
    """
    falls = cut * np.diff(path)[:, None, None]  # (step, direction, replicate)
    hot, cold = falls.mean(2).T
    total = (graph.n - graph.components.max() - 1) * np.log(k)
    stretches = falls.reshape(-1, _STRETCH, *falls.shape[1:]).sum(1)
    variance = stretches.var(2, ddof=1).mean(1) / falls[0].size
    variance = np.repeat(variance / _STRETCH, _STRETCH) + 1e-18
    fall = (hot + cold) / 2

    # At a first-order transition each direction stays in its own phase for too long.
    # The truth leaves one for the other at the point that makes the ends meet.
    apart = hot - cold > 6 * np.linalg.norm(graph.weights) * np.diff(path)
    if apart.any():
        gap = (hot - cold)[apart]
        spare = total - fall[~apart].sum() - cold[apart].sum()
        fall[apart] = cold[apart] + np.clip(spare - gap.cumsum() + gap, 0.0, gap)

    before = np.append(0.0, variance.cumsum())
    share = before / before[-1]
    fallen = np.append(0.0, fall.cumsum()) + share * (total - fall.sum())
    return np.stack([graph.n * np.log(k) - fallen, np.sqrt(before * (1.0 - share))])


@lru_cache(maxsize=8)
def _store(digest: bytes) -> dict[int, Array]:  # noqa: ARG001
    """Return this process's cache of table rows, by K, for the graph with this hash.

    It starts empty, and the caller fills it.
    """
    return {}


class PottsTable:
    """The values of log Z_K(λ) for one graph, simulated from fixed seeds."""

    def __init__(self, adjacency: sparse.csr_array, pairs: int = 1) -> None:
        """Prepare an empty table for the graph with this ``adjacency`` matrix.

        The row for K = 2 is simulated with ``pairs`` times as many chains as the
        others, because its error passes into the Bayes factor.
        """
        self.graph = graph = Graph(adjacency)
        self._pairs = pairs
        edges = (graph.heads, graph.tails, graph.weights, graph.n, pairs)
        content = b"".join(np.asarray(part, float).tobytes() for part in edges)
        self._digest = hashlib.sha256(content).digest()
        self._rows: dict[int, Array] = {}

    def at(self, k: int, smoothness: Array) -> Array:
        """Return log Z_k and its Monte Carlo standard error, as (2, smoothness)."""
        graph = self.graph
        if k == 1 or not len(graph.weights):
            rest = np.outer([graph.n * np.log(k), 0.0], np.ones(len(smoothness)))
        else:
            path, *row = self._row(k)
            rest = np.stack([np.interp(smoothness, path, each) for each in row])
        rest[0] += smoothness * graph.weights.sum()
        return rest

    def smoothness_at(self, k: int, cut: float) -> float:
        """Return the Potts interaction strength that cuts the share ``cut`` of edges.

        An edge is cut if its two areas have different labels, of which there are ``k``.
        The share is a prior mean, by weight. It is found from the slope of the log
        normalising constant, which is the mean weight of the edges left uncut.
        """
        if not len(self.graph.weights):
            return 0.0
        path, slope = self._row(k)[0], (1.0 - cut) * self.graph.weights.sum()
        return float(path[(self.at(k, path)[0] - slope * path).argmin()])

    def _row(self, k: int) -> Array:
        """Return the table for K = ``k`` as (3, node), and simulate it if need be.

        The three rows are λ, log Z_k - λ · (total edge weight), and the standard error.
        """
        store = _store(self._digest)
        store.update(self._rows)
        if k not in store:
            size = _GROUP if self.graph.n <= _SHARED else 1
            group = k - (k - 2) % size + np.arange(size)
            walked = np.repeat(group, np.where(group == 2, self._pairs, 1))
            nodes = _nodes(self.graph)
            walks = _walk(self.graph, nodes, walked)
            for member in group.tolist():
                own = walks[..., walked == member, :].reshape(*walks.shape[:3], -1)
                path = nodes * transition(self.graph, member)
                found = _bridge(self.graph, path, _controlled(own), member)
                store[member] = np.vstack([path, found])
        self._rows.update(store)  # The rows then travel with this table to a worker.
        return store[k]
