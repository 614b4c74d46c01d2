"""The mass and moments of a count within a wide or open range.

Such a range has too many values to sum over, so the tail functions are used. All
arguments broadcast. The count is Poisson, or negative binomial if it has a ``shape``.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import betainc, betaincc, betaln, gammainc, gammaincc, gammaln

from ..core.arrays import Array

# Below this mass the tail functions near underflow, and a series takes their place.
_FAR = 1e-150
_ENDLESS = 1e100  # stands for infinity in that series, far above any capped mean

# These are Gauss-Legendre nodes and weights, mapped from (-1, 1) to the positive line.
_U, _W = np.polynomial.legendre.leggauss(24)
_NODES, _WEIGHTS = 2 * (1 + _U) / (1 - _U), 4 * _W / (1 - _U) ** 2

# A function of counts and of a shift in the log mean. It returns the log probability of
# each count, stacked with its first two derivatives by that shift.
Mixed = Callable[[Array, Array], Array]


def _tail(count: Array, mean: Array, shape: Array | None, upper: Array) -> Array:
    """Return P(Y ≥ count) where ``upper`` is true, and P(Y < count) elsewhere."""
    result = np.where((count <= 0) == upper, 1.0, 0.0)
    inner = (count > 0) & (count < np.inf)
    if shape is None:
        for at, tail in ((inner & upper, gammainc), (inner & ~upper, gammaincc)):
            result[at] = tail(count[at], mean[at])
        return result
    # The beta function is given the smaller of q and 1 - q, which has all its digits.
    small = mean < shape
    first, second = np.where(small, count, shape), np.where(small, shape, count)
    share, direct = np.minimum(mean, shape) / (mean + shape), small == upper
    for at, beta in ((inner & direct, betainc), (inner & ~direct, betaincc)):
        result[at] = beta(first[at], second[at], share[at])
    return result


def _mass(low: Array, high: Array, mean: Array, shape: Array | None) -> Array:
    """Return P(low ≤ Y ≤ high), as a difference of the two smaller tails."""
    upper = (low > mean) | (high == np.inf)
    return np.abs(_tail(low, mean, shape, upper) - _tail(high + 1, mean, shape, upper))


def _far(low: Array, high: Array, mean: Array, shape: Array | None) -> Array:
    """Return the log mass, mean and variance of a range far out in a tail, stacked.

    From the nearer end the masses fall almost geometrically. The log mass is corrected
    for their curvature, which leaves an error of about 1e-5.
    """
    high = np.minimum(high, _ENDLESS)
    end, way = np.where(low > mean, low, high), np.where(low > mean, 1.0, -1.0)
    step = np.maximum(end + np.minimum(way, 0.0), 0.0)  # the lower of the first two
    rise, bend = np.log(mean / (step + 1)), 1 / (step + 1)
    if shape is None:
        first = end * np.log(mean) - mean - gammaln(end + 1)
    else:
        excess = np.log1p(mean / shape)
        first = end * np.log(mean / shape) - (end + shape) * excess
        first -= betaln(end + 1, shape) + np.log(end + shape)
        rise, bend = rise + np.log1p(step / shape) - excess, bend - 1 / (step + shape)
    decay, size = np.maximum(-way * rise, 1e-12), high - low + 1
    one, whole = (1 / np.expm1(np.minimum(decay * n, 700.0)) for n in (1.0, size))
    away = one - size * whole
    variance = np.maximum(one * (1 + one) - size**2 * whole * (1 + whole), 0.0)
    total = np.log1p(one) - np.log1p(whole) - bend * (variance + away**2 - away) / 2
    return np.array([first + total, end + way * away, variance])


def _aligned(
    low: Array, high: Array, mean: Array, shape: Array | None
) -> tuple[Array, Array, Array, Array | None]:
    """Return the arguments broadcast to one shape, with the mean kept above zero."""
    given = np.broadcast_arrays(low, high, mean, 1.0 if shape is None else shape)
    mean = np.maximum(given[2], 1e-200)
    return given[0], given[1], mean, None if shape is None else given[3]


def _at(at: Array, *arrays: Array | None) -> list:
    """Return each of ``arrays`` indexed by ``at``; a None stays None."""
    return [None if each is None else each[at] for each in arrays]


def log_mass(low: Array, high: Array, mean: Array, shape: Array | None) -> Array:
    """Return log P(low ≤ Y ≤ high).

    Y is Poisson with this ``mean``, or negative binomial if a gamma ``shape`` is given.
    The arguments broadcast.
    """
    law = _aligned(low, high, mean, shape)
    mass = _mass(*law)
    result = np.log(np.maximum(mass, _FAR))
    if (far := mass < _FAR).any():
        result[far] = _far(*_at(far, *law))[0]
    return result


def moments(low: Array, high: Array, mean: Array, shape: Array | None) -> Array:
    """Return the range's log mass, and the count's mean and variance within it.

    The three are stacked. The moments use the identity that k P(Y = k) is the mean
    times the mass of k - 1 under a shape that is greater by one.
    """
    low, high, mean, shape = law = _aligned(low, high, mean, shape)
    mass = np.maximum(_mass(*law), _FAR)
    excess = 0.0 if shape is None else 1 / shape

    def shifted(j: int) -> Array:
        """Return the mass of the range moved down by j, relative to the range's own."""
        greater = None if shape is None else shape + j
        return _mass(low - j, high - j, mean * (1 + j * excess), greater) / mass

    first, second = shifted(1), shifted(2)
    variance = mean * first + mean**2 * ((1 + excess) * second - first**2)
    result = np.array([np.log(mass), mean * first, np.maximum(variance, 0.0)])
    if (far := mass <= _FAR).any():
        result[:, far] = _far(*_at(far, *law))
    result[1] = result[1].clip(low, high)
    return result


def draw(
    rng: np.random.Generator, low: Array, high: Array, mean: Array, shape: Array | None
) -> Array:
    """Draw a count within each range, by inverting its distribution function.

    The quantile is found by bisection between the bounds of Cantelli's inequality.
    """
    low, high, mean, shape = law = _aligned(low, high, mean, shape)
    total, centre, variance = moments(*law)
    share = rng.random(total.shape).clip(1e-15)
    reach, odds = 1.1 * np.sqrt(variance), np.sqrt(share / (1 - share))
    least = np.floor(centre - reach / odds).clip(low, high)
    most = np.ceil(centre + reach * odds).clip(low, high)
    while (open_ := most - least > 1e-15 * most).any():
        middle = np.floor((least + most) / 2)
        below = log_mass(*_at(open_, low, middle, mean, shape))
        enough = below - total[open_] >= np.log(share[open_])
        most[open_] = np.where(enough, middle[open_], most[open_])
        least[open_] = np.where(enough, least[open_], middle[open_] + 1)
    return most


def mixed(low: Array, high: Array, law: Mixed) -> Array:
    """Return the range's log mass under a Poisson mixture, and its two derivatives.

    The slope of P(Y ≥ k) in the log mean is k P(Y = k). So a tail is the integral of
    one count's mass over shifts of the log mean, which is log-concave if the mixing
    density is. Each end of the range takes the tail along which that mass falls.

    The range is ``low`` ≤ Y ≤ ``high``. ``law(counts, shift)`` returns the log mass of
    single counts with ``shift`` added to the log mean, and its two derivatives by that
    shift. The result is stacked in the same way.
    """
    closed = np.array([low > 0, high < np.inf])
    ends = np.where(closed, [low, high + 1], 1.0)
    value, slope, curvature = law(ends, np.zeros(ends.shape))
    scale = 1 / (np.abs(slope) + np.sqrt(np.abs(curvature)))
    upper = np.where(closed, slope > 0, np.array([low < 0, high >= 0]))
    # Ends that are close take the same tail, so that their errors cancel.
    close = closed.all(0) & (np.log(ends[1] / ends[0]) < scale[0])
    upper[1] = np.where(close, upper[0], upper[1])
    step, total = np.where(upper, -scale, scale), np.zeros(value.shape)
    for node, weight in zip(_NODES, _WEIGHTS, strict=True):
        total += weight * np.exp(np.minimum(law(ends, node * step)[0] - value, 50.0))
    edges = np.where(closed, value + np.log(ends), -np.inf)
    tails = edges + np.log(total * scale)
    between = upper[0] != upper[1]  # the range is what the two tails leave
    top = np.where(between, 0.0, tails.max(0))
    first, second = np.exp(tails - top)
    mass = np.where(between, 1 - first - second, np.abs(first - second))
    result = top + np.log(np.maximum(mass, 1e-16))
    flows = np.exp(edges - result)
    rise = flows[0] - flows[1]
    return np.array([result, rise, flows[0] * slope[0] - flows[1] * slope[1] - rise**2])
