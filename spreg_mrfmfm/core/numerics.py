"""Small array routines that the samplers and the scores share."""

from collections.abc import Iterator

import numpy as np

from .arrays import Array

# exp(-60) is below what a uniform double can resolve, and keeps exp off its slow path.
_NEGLIGIBLE = -60.0
CAP = 150.0  # Above this log mean, the probability of any count is as good as zero.


def capped_exp(x: Array) -> Array:
    """Return exp(min(x, ``CAP``)), which cannot overflow."""
    capped = np.minimum(x, CAP)
    return np.exp(capped, out=capped)


def relative_weights(log_weights: Array, top: Array) -> Array:
    """Return exp(log_weights - top) to seven digits, for a ``top`` that none exceeds.

    Only the subtraction needs double precision, and exp is several times faster in
    single. The rounding is far below any Monte Carlo error.
    """
    weights = log_weights - top
    np.maximum(weights, _NEGLIGIBLE, out=weights)
    weights = weights.astype(np.float32, copy=False)
    return np.exp(weights, out=weights)


def logsumexp(x: Array, axis: int = 0) -> Array:
    """Return log(sum(exp(x))), much faster than SciPy does on small arrays."""
    top = np.maximum(x.max(axis, keepdims=True), -1e300)
    terms = np.maximum(x - top, _NEGLIGIBLE)
    return np.log(np.exp(terms, out=terms).sum(axis)) + top.squeeze(axis)


def quick_logsumexp(x: Array, axis: int = 0) -> Array:
    """Return ``logsumexp`` to seven decimals. The largest terms must be finite."""
    top = x.max(axis, keepdims=True)
    return np.log(relative_weights(x, top).sum(axis)) + top.squeeze(axis)


def draw_categorical(rng: np.random.Generator, log_weights: Array) -> Array:
    """Draw an index along the first axis, with probability ∝ exp(``log_weights``).

    The result has the shape of the remaining axes.
    """
    return _draw(rng, _cumulative(log_weights, log_weights.max(0)))


def draw_and_total(rng: np.random.Generator, log_weights: Array) -> tuple[Array, Array]:
    """Return a draw by ``draw_categorical``, and the log of the weights' sum."""
    top = log_weights.max(0)
    sums = _cumulative(log_weights, top)
    return _draw(rng, sums), top + np.log(sums[-1])


def _cumulative(log_weights: Array, top: Array) -> Array:
    """Return the cumulative sums of exp(log_weights - top) along the first axis."""
    total = relative_weights(log_weights, top)
    if len(total) > total[0].size:
        return total.cumsum(0, dtype=float)
    for k in range(1, len(total)):  # cumsum is several times slower on a short axis
        total[k] += total[k - 1]
    return total


def _category_at(sums: Array, height: Array) -> Array:
    """Return the index of the first cumulative sum that reaches ``height``."""
    below = (sums[:-1] < height).view(np.uint8)
    return below.sum(0, dtype=np.min_scalar_type(len(sums))).astype(np.intp)


def _draw(rng: np.random.Generator, sums: Array) -> Array:
    """Draw an index along the first axis, given the cumulative ``sums`` of weights."""
    height = (1.0 - rng.random(sums.shape[1:])) * sums[-1]
    return _category_at(sums, height)


def draw_opposite(rng: np.random.Generator, log_weights: Array, cells: Array) -> Array:
    """Draw new categories that tend to differ from the current ones.

    The categories run along the first axis of ``log_weights``, and ``cells`` holds the
    flat index of each current one. The step goes half way round the circle of
    cumulative weights (after Neal, 2024). It is reversible for those weights, and stays
    put less often than an independent draw does.
    """
    top = log_weights.max(0)
    sums = _cumulative(log_weights, top)
    own = relative_weights(log_weights.take(cells), top)
    height = sums.take(cells) - rng.random(cells.shape) * own + sums[-1] / 2
    return _category_at(sums, height - sums[-1] * (height > sums[-1]))


def solve(matrix: Array, vector: Array) -> Array:
    """Return x (..., p) such that ``matrix @ x = vector``, for a batch of systems."""
    return np.linalg.solve(matrix, vector[..., None])[..., 0]


def accept(rng: np.random.Generator, log_ratio: Array) -> Array:
    """Return True for each proposal that passes the Metropolis-Hastings test."""
    return log_ratio > -rng.standard_exponential(log_ratio.shape)


def chunks(length: int, cost: int, budget: int = 2_000_000) -> Iterator[slice]:
    """Yield consecutive slices that cover ``range(length)``.

    Each item costs ``cost``, and a slice holds as many items as the ``budget`` pays
    for, but at least one.
    """
    step = max(1, budget // max(1, cost))
    for start in range(0, length, step):
        yield slice(start, min(start + step, length))


def tally(labels: Array, slots: int, weights: Array | None = None) -> Array:
    """Return how many areas have each label in each chain, as (label, chain).

    ``labels`` is (chain, area), with values below ``slots``. If ``weights`` of the same
    shape are given, they are summed in place of the count.
    """
    rows = len(labels)
    cells = labels.astype(np.intp, copy=False) * rows + np.arange(rows)[:, None]
    flat = None if weights is None else weights.ravel()
    return np.bincount(cells.ravel(), flat, slots * rows).reshape(slots, rows)
