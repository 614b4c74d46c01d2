"""Summarise the posterior draws of a partition by one partition, and its uncertainty.

There are three estimates. `dahl` picks the draw that is closest to the co-clustering
probabilities. `modal_labels` gives each area its most probable cluster, after matching
the labels across draws. It has no stray areas, whereas any one draw has many near the
Potts prior's phase transition. `minimise_vi` seeks the least expected variation of
information, and comes with the `credible_ball` of Wade and Ghahramani (2018).

Throughout, ``labels`` is (draw, area), and ``slots`` is the number of different labels
that a draw may use.
"""

import numpy as np
from scipy.special import xlogy

from ..core.arrays import Array
from ..core.numerics import chunks

_BUDGET = 2e10  # The most multiplications in one round of the search in ``dahl``.
_MOST_CANDIDATES = 100_000


def adjusted_rand(one: Array, other: Array) -> float:
    """Return the adjusted Rand index of two partitions, which is 1 if they agree."""
    from sklearn.metrics import adjusted_rand_score

    return float(adjusted_rand_score(one, other))


def by_falling_size(labels: Array) -> Array:
    """Return one partition (area,) with its clusters renumbered from 0, largest first.

    Of two clusters of equal size, the one that appears first gets the lower number.
    """
    _, first, index, sizes = np.unique(
        labels, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -sizes)))[index]


def contingency(labels: Array, partition: Array) -> Array:
    """Return each draw's counts against ``partition``, as (draw, label, cluster)."""
    shape = (int(labels.max()) + 1, int(partition.max()) + 1)
    tables = []
    for part in chunks(len(labels), labels.shape[1]):
        cells = labels[part].astype(np.intp)
        cells += np.arange(len(cells))[:, None] * shape[0]
        cells *= shape[1]
        cells += partition
        tables.append(np.bincount(cells.ravel(), minlength=len(cells) * np.prod(shape)))
    return np.concatenate(tables).reshape(-1, *shape)


def _members(labels: Array, slots: int) -> Array:
    """Return 0/1 indicators of each label in each draw, as (label * draw, area)."""
    members = labels == np.arange(slots, dtype=labels.dtype)[:, None, None]
    return members.reshape(-1, labels.shape[1]).astype(np.float32)


def coclustering(labels: Array) -> Array:
    """Return the share of draws in which two areas share a cluster, as (area, area)."""
    (draws, n), slots = labels.shape, int(labels.max()) + 1
    total = np.zeros((n, n))
    for part in chunks(draws, n * slots, 20_000_000):
        members = _members(labels[part], slots)
        for rows in chunks(n, n, 20_000_000):
            total[rows] += members[:, rows].T @ members
    total /= draws
    return total


def _shared_pairs(candidates: Array, references: Array, slots: int) -> Array:
    """Return how many pairs of areas each candidate and a reference both put together.

    Both arguments are partitions, as (draw, area). The result (candidate,) is the
    average over the references, and counts ordered pairs.
    """
    n = candidates.shape[1]
    if _by_area(len(candidates), len(references), n, slots):
        # The same sum in another order, which is cheaper for many draws of few areas.
        total = np.zeros(slots * len(candidates))
        ours, theirs = _members(candidates, slots), _members(references, slots)
        for rows in chunks(n, n, 16_384):
            paired = ours @ (theirs.T @ theirs[:, rows])
            total += np.einsum("ca,ca->c", paired, ours[:, rows], dtype=float)
    else:
        shape = slots * len(candidates), slots * len(references)
        tables = np.zeros(shape, np.float32)
        for part in chunks(n, sum(shape), 8_000_000):
            ours = _members(candidates[:, part], slots)
            tables += ours @ _members(references[:, part], slots).T
        total = np.einsum("cr,cr->c", tables, tables, dtype=float)
    return total.reshape(slots, -1).sum(0) / len(references)


def _by_area(candidates: int, references: int, n: int, slots: int) -> bool:
    """Return whether pairs of areas are cheaper to compare than pairs of draws."""
    entries = n * (candidates + references)
    return entries * slots < 4e7 and entries < candidates * references * slots


def dahl(labels: Array) -> int:
    """Return the index of the draw that is closest to the co-clustering probabilities.

    This is Dahl's least-squares estimate. If comparing all pairs of draws would take
    too long, the search is approximate: each round keeps the best quarter of the
    candidates, and compares them with more of the draws.
    """
    (draws, n), slots = labels.shape, int(labels.max()) + 1
    own_pairs = (contingency(labels, np.zeros(n, np.intp)) ** 2).sum((1, 2))
    candidates = np.arange(0, draws, -(-draws // _MOST_CANDIDATES))
    pairs = int(min(_BUDGET / n, 2e7) / slots**2)
    while True:
        count = min(draws, max(8, pairs // len(candidates)))
        if _by_area(len(candidates), draws, n, slots):
            count = draws
        references = labels[np.arange(count) * draws // count]
        shared = _shared_pairs(labels[candidates], references, slots)
        losses = own_pairs[candidates] - 2 * shared
        ranked = candidates[np.argsort(losses, kind="stable")]
        if count == draws or len(ranked) == 1:
            return int(ranked[0])
        candidates = ranked[: max(1, len(ranked) // 4)]


def certainty(labels: Array, partition: Array, tables: Array) -> Array:
    """Return the share of draws in which each area is in its cluster of ``partition``.

    ``tables`` comes from `contingency`. Each draw's clusters are matched one to one
    with those of ``partition``, so as to overlap most. A draw that merges two clusters
    therefore counts against the smaller one.
    """
    from scipy.optimize import linear_sum_assignment

    paired = np.full((len(labels), tables.shape[2]), -1, dtype=np.int32)
    for draw, table in enumerate(tables):
        slots, clusters = linear_sum_assignment(table, maximize=True)
        paired[draw, clusters] = slots
    shares = [
        (labels[:, areas] == paired[:, partition[areas]]).mean(0)
        for areas in chunks(len(partition), len(labels))
    ]
    return np.concatenate(shares)


_MOST_ROUNDS = 20
_OTHER_STARTS, _SEARCH_CELLS = 4, 1_000_000  # A large map gets fewer starts.
_MOST_CELLS = 3e7  # The draws are thinned until draws times areas is below this.


def _rematched(labels: Array, chances: Array) -> Array:
    """Return each area's probability of each cluster, as (cluster, area).

    Each draw in ``labels`` (draw, area) is first relabelled to agree best with
    ``chances``, the previous estimate of the same probabilities.
    """
    from scipy.optimize import linear_sum_assignment

    slots, total = np.arange(len(chances)), np.zeros(chances.shape)
    for part in chunks(len(labels), chances.size, 300_000):
        members = labels[part, None] == slots[:, None].astype(labels.dtype)
        members = members.reshape(-1, labels.shape[1]).astype(np.float32)
        overlaps = members @ chances.T.astype(np.float32)  # (draw * label, cluster)
        tables = overlaps.reshape(-1, len(slots), len(slots))
        # In most draws, each label in use can have the cluster that it overlaps most.
        # The solver is needed only where two such labels want the same cluster.
        matches, used = tables.argmax(2), members.any(1).reshape(-1, len(slots))
        wanted = np.sort(np.where(used, matches, -1 - slots), axis=1)
        for draw in np.flatnonzero((np.diff(wanted) == 0).any(1)):
            matches[draw] = linear_sum_assignment(tables[draw], maximize=True)[1]
        renumbered = matches.ravel() == slots[:, None]
        total += renumbered.astype(np.float32) @ members
    return total / len(labels)


def _matched(labels: Array, chances: Array) -> Array:
    """Return each area's probability of each cluster, as (cluster, area).

    Starting from the estimate ``chances``, the draws are relabelled to agree with the
    estimate, and the estimate is updated, until it stops changing.
    """
    for _ in range(_MOST_ROUNDS):
        before, chances = chances, _rematched(labels, chances)
        if np.abs(chances - before).max() < 0.003:
            break
    return chances


def rematched_modal(labels: Array, modal: Array) -> Array:
    """Return each area's most probable cluster (area,), starting from ``modal``.

    The draws in ``labels`` (draw, area) are relabelled to agree with the partition
    ``modal``, and then with their own average until that settles. This is quicker than
    `modal_labels`, which tries several starts.
    """
    slots = np.arange(int(max(labels.max(), modal.max())) + 1)
    return _matched(labels, modal == slots[:, None]).argmax(0)


def modal_labels(labels: Array, fewest: int = 1) -> Array:
    """Return each area's most probable cluster, from ``labels`` (draw, area).

    At least ``fewest`` clusters get an area each.
    """
    labels = labels[:: int(np.ceil(labels.size / _MOST_CELLS))]
    some, slots = labels[:: -(-len(labels) // 200)], np.arange(int(labels.max()) + 1)
    # The matching has local optima, so try several starts on some of the draws, and go
    # on from the one whose chances are the sharpest.
    others = min(_OTHER_STARTS, _SEARCH_CELLS // some.size)
    starts = [dahl(some), *np.linspace(0, len(some) - 1, others, dtype=int)]
    found = [_matched(some, some[start] == slots[:, None]) for start in starts]
    chances = _matched(labels, max(found, key=lambda each: (each**2).sum()))
    modal = chances.argmax(0)
    for slot in np.argsort(-chances.sum(1)):
        sizes = np.bincount(modal, minlength=len(chances))
        if not sizes[slot] and np.count_nonzero(sizes) < fewest:
            modal[np.where(sizes[modal] > 1, chances[slot], -1.0).argmax()] = slot
    return modal


_SCREENED = 40  # This many draws are scored as possible starts of the search.
_STARTS = 3  # The search starts from this many of the best.


def _entropy_term(counts: Array) -> Array:
    """Return n log₂ n for each of the ``counts`` n, with 0 for n = 0."""
    return xlogy(counts, counts) / np.log(2)


def distances(labels: Array, partition: Array) -> Array:
    """Return the variation of information, in bits, from ``partition`` to each draw."""
    tables = contingency(labels, partition)
    margins = _entropy_term(tables.sum(1)).sum(1) + _entropy_term(tables.sum(2)).sum(1)
    joint = _entropy_term(tables).sum((1, 2))
    return np.maximum(margins - 2 * joint, 0.0) / len(partition)


class _Descent:
    """A greedy search for a partition with a low expected variation of information.

    It moves single areas and merges clusters, for as long as either lowers that loss.
    """

    def __init__(self, labels: Array, start: Array) -> None:
        self.labels, self.draws = labels, np.arange(len(labels))
        self.steps = np.diff(_entropy_term(np.arange(len(start) + 2.0)))
        self._adopt(start)

    def _adopt(self, partition: Array) -> None:
        """Make ``partition`` the current one, and cross-tabulate it with the draws."""
        self.partition = by_falling_size(partition)
        tables = contingency(self.labels, self.partition)
        self.tables = np.pad(tables, ((0, 0), (0, 0), (0, 1)))  # room for a new cluster
        self.sizes = self.tables[0].sum(0)

    def _costs(self, areas: slice) -> Array:
        """Return the change in loss if each area moved to each cluster.

        The result is (area, cluster), and is multiplied by the number of areas on the
        map.
        """
        own = self.partition[areas]
        counts = self.tables[self.draws[:, None], self.labels[:, areas]]
        is_own = own[:, None] == np.arange(len(self.sizes))
        joint = self.steps[counts - is_own].mean(0)
        costs = self.steps[self.sizes - is_own] - 2 * joint
        return costs - costs[is_own][:, None]

    def _move_areas(self) -> bool:
        """Move each area whose move lowers the loss, and say whether any moved."""
        moved = False
        for part in chunks(len(self.partition), self.tables[:, 0].size):
            for area in part.start + np.flatnonzero(self._costs(part).min(1) < -1e-9):
                costs = self._costs(slice(area, area + 1))[0]
                if costs.min() < -1e-9:
                    moved, old, new = True, self.partition[area], costs.argmin()
                    for cluster, change in ((old, -1), (new, 1)):
                        self.tables[self.draws, self.labels[:, area], cluster] += change
                        self.sizes[cluster] += change
                    self.partition[area] = new
        self._adopt(self.partition)
        return moved

    def _merge(self) -> bool:
        """Merge the best pair of clusters, if that lowers the loss, and say if so."""
        best, pair = -1e-9, None
        joint = _entropy_term(self.tables).sum(1).mean(0)
        terms = _entropy_term(self.sizes) - 2 * joint
        for a in range(len(self.sizes) - 2):
            joined = self.tables[..., a, None] + self.tables[..., a + 1 : -1]
            costs = _entropy_term(joined[0].sum(0)) - terms[a] - terms[a + 1 : -1]
            costs -= 2 * _entropy_term(joined).sum(1).mean(0)
            if costs.min() < best:
                best, pair = costs.min(), (a, a + 1 + costs.argmin())
        if pair is not None:
            self._adopt(np.where(self.partition == pair[1], pair[0], self.partition))
        return pair is not None

    def run(self) -> Array:
        """Return the partition (area,) that no move or merge can improve."""
        while self._move_areas() or self._merge():
            pass
        return self.partition


def minimise_vi(labels: Array, dahl: Array) -> Array:
    """Return the partition found to have the least expected variation of information.

    The search starts from Dahl's partition, from the best draws, from an overlay of two
    of these, and from one cluster. On large maps it uses a subsample of the draws, but
    the final choice uses all.
    """
    draws, n = labels.shape
    count = min(draws, max(100, 2_000_000 // n))
    sample = labels[np.arange(count) * draws // count]
    screened = np.unique(sample[:: max(1, count // _SCREENED)], axis=0).astype(np.intp)
    losses = [distances(sample, each).mean() for each in screened]
    best = screened[np.argsort(losses)[:_STARTS]]
    # An overlay of two partitions is finer than both, so merges lead to new places.
    starts = [dahl, np.zeros(n, np.intp), *best, best[-1] * (dahl.max() + 1) + dahl]
    if n <= 30:
        starts += [np.arange(n), *screened]
    found = [dahl, *(_Descent(sample, start).run() for start in starts)]
    return found[int(np.argmin([distances(labels, each).mean() for each in found]))]


def credible_ball(
    labels: Array, partition: Array, level: float
) -> tuple[float, float, dict[str, int]]:
    """Return the radius of a credible ball around ``partition``, its mass and bounds.

    The ball is the smallest, in variation of information, that holds the share
    ``level`` of the draws. The bounds are indices of draws in it: the farthest of those
    with the fewest clusters ("upper"), the farthest of those with the most ("lower"),
    and the farthest of all ("horizontal").
    """
    distance = distances(labels, partition)
    radius = float(np.quantile(distance, level, method="inverted_cdf"))
    inside = np.flatnonzero(distance <= radius + 1e-12)
    clusters, far = labels.max(1).astype(int)[inside], -distance[inside]
    keys = {"upper": (far, clusters), "lower": (far, -clusters), "horizontal": (far,)}
    bounds = {name: int(inside[np.lexsort(key)[0]]) for name, key in keys.items()}
    return radius, len(inside) / len(labels), bounds


def typical_labels(labels: Array, fewest: int = 1) -> Array:
    """Return the modal partition (area,) of the draws that show the prevailing map.

    They are the draws with the median number of clusters, so that one cluster is given
    only if it is more probable than not. A minority of draws with quite another map
    would blur the estimate into a map that no draw resembles. So a draw is then left
    out if its adjusted Rand index with the estimate is under half of the median one.
    """
    clusters = labels.max(1) + 1
    labels = labels[clusters == np.quantile(clusters, 0.5, method="lower")]
    modal = modal_labels(labels, fewest)
    for _ in range(2 if modal.min() < modal.max() else 0):
        tables = contingency(labels, modal).astype(float)
        both, theirs, ours = (
            (each * (each - 1)).reshape(len(tables), -1).sum(1)
            for each in (tables, tables.sum(2), tables.sum(1))
        )
        chance = theirs * ours / (len(modal) * (len(modal) - 1))
        index = (both - chance) / ((theirs + ours) / 2 - chance + 1e-9)
        alike = index >= min(np.median(index) / 2, index.max())
        modal = modal if alike.all() else modal_labels(labels[alike], fewest)
    return modal
