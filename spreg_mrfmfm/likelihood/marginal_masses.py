"""The mass of a Poisson count whose log mean is random and integrated out.

`log_poisson_normal` integrates over a normal log mean, such as a field gives an area.

`log_prior_predictive` integrates over the prior of the coefficients. That is the
paper's m(y_i), the mass of a count in a cluster of its own. The log mean is then an
offset plus a weighted sum of independent log-gammas, which has no closed density but
a closed moment generating function M. By Mellin inversion,

    m(y) = 1 / (2πi y!) ∫ Γ(y + τ) M(-τ) dτ

along a vertical line. Through the saddle point the integrand hardly oscillates, and
the trapezoid rule converges geometrically, for any skewness and any count.
"""

import numpy as np
from scipy.special import digamma, gammaln, loggamma, zeta

from ..core.arrays import Array
from ..core.numerics import chunks

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_NARROW = 0.2  # Laplace's series is accurate up to this variance of the integrand.
_SPACING = 0.4  # The trapezoid rule's step, as a share of the width of the peak.
_RUN = 12  # This many nodes are added between two checks of the tail.


def _wright_omega(x: Array) -> tuple[Array, Array]:
    """Return the root of ω + log ω = x, and its log, to seven digits.

    The root is at least e^-80. It comes from Winitzki's (2003) approximation and two
    Newton steps, of which only the last needs double precision. SciPy's function is
    several times slower.
    """
    x = np.maximum(x, -80.0)
    single = x.astype(np.float32)
    soft = np.maximum(single, np.log(1.0 + np.exp(single.clip(-15.0, 20.0))))
    omega = soft - soft * np.log(1.0 + soft) / (2.0 + soft)
    logged = np.log(omega)
    logged = (logged + (single - logged - omega) / (1.0 + omega)).astype(float)
    omega = np.exp(logged)
    step = (x - logged - omega) / (1.0 + omega)
    return omega + omega * step, logged + step


def integrand_mode(counts: Array, mean: Array, variance: Array) -> tuple[Array, Array]:
    """Return the mode η of Poisson(counts; e^η) N(η; mean, variance).

    The second result is variance · e^η at that mode.
    """
    shifted, log_variance = mean + variance * counts, np.log(variance)
    omega, logged = _wright_omega(shifted + log_variance)
    # The second form cancels badly at large counts, and the first at small variances.
    return np.where(omega > 1, logged - log_variance, shifted - omega), omega


def _by_series(share: Array, width: Array) -> Array:
    """Return the log ratio of a Poisson-lognormal mass to its Laplace approximation.

    It is computed by a series in ``width``, the variance of the normal approximation to
    the log mean, up to its square. ``share`` is the part of that approximation's
    precision that comes from the count and not from the prior.
    """
    second = ((15.0 * share - 25.0) * share + 11.0) * share - 1.0
    return share * width * (10.0 * share - 6.0 + width * second) / 48.0


def _by_nodes(fitted: Array, width: Array) -> Array:
    """Return the log ratio of a Poisson-lognormal mass to its Laplace approximation.

    It is computed by Gauss-Hermite quadrature. ``fitted`` is the Poisson mean at the
    mode of the integrand, and ``width`` is the variance of the normal approximation to
    the log mean.
    """
    total, spread = np.zeros(fitted.shape), np.sqrt(width)
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        step = np.minimum(node * spread, 150.0)
        beyond_quadratic = np.expm1(step) - step * (1.0 + 0.5 * step)
        total += weight * np.exp(-fitted * beyond_quadratic)
    return np.log(total)


def log_poisson_normal(counts: Array, mean: Array, variance: Array) -> Array:
    """Return log ∫ Poisson(counts; e^η) N(η; mean, variance) dη.

    The arguments broadcast. The method is Laplace's, with a correction for skewness.
    """
    mean = np.maximum(mean, -600.0)  # an unobserved area's mass is 1 here already
    mode, omega = integrand_mode(counts, mean, variance)
    fitted, gain = np.exp(mode), 1.0 + omega.astype(np.float32)
    width = np.asarray(variance, np.float32) / gain
    correction = _by_series(1.0 - 1.0 / gain, width)
    if (broad := width > _NARROW).any():
        correction[broad] = _by_nodes(fitted[broad], width[broad].astype(float))
    peak = counts * mode - fitted - (mode - mean) ** 2 / (2 * variance)
    return peak - gammaln(counts + 1.0) + (correction - 0.5 * np.log(gain))


def _log_gamma_ratio(shape: Array, shift: Array) -> Array:
    """Return log(Γ(shape + shift) / (Γ(shape) shape^shift)), without cancellation."""
    large = np.minimum(shape, (shape + shift).real) > 30.0
    ratio = np.where(large, shift / shape, 0.0)
    log_sum = np.log1p(ratio.real * (2.0 + ratio.real) + ratio.imag**2) / 2
    log_sum = log_sum + 1j * np.arctan2(ratio.imag, 1.0 + ratio.real)
    total = shape + shift
    result = (total - 0.5) * log_sum - shift + (1 / total - 1 / shape) / 12
    if not large.all():
        base, step = (v[~large] for v in np.broadcast_arrays(shape, shift))
        result[~large] = loggamma(base + step) - gammaln(base) - step * np.log(base)
    return result


def _saddle(shapes: Array, weights: Array, centre: Array) -> tuple[Array, Array]:
    """Return the saddle point of each contour integrand, and the width of its peak.

    The integrand is exp(-τ centre) times a product of gamma functions Γ(shape - weight
    τ). The saddle point is the real τ at which it is least.
    """
    with np.errstate(divide="ignore", over="ignore"):
        poles = shapes / weights
    low = np.where(weights < 0, poles, -np.inf).max(1)
    high = np.where(weights > 0, poles, np.inf).min(1)
    point = np.zeros(len(centre))
    for _ in range(200):  # Newton's method, kept inside a shrinking bracket
        at = shapes - weights * point[:, None]
        slope = -centre - (weights * (digamma(at) - np.log(shapes))).sum(1)
        curvature = (weights**2 * zeta(2, at)).sum(1)
        moving = slope**2 > 1e-4 * curvature
        if not moving.any():
            break
        low, high = np.where(slope < 0, point, low), np.where(slope > 0, point, high)
        limits = (point + 3 * low) / 4, (point + 3 * high) / 4
        point = np.where(moving, np.clip(point - slope / curvature, *limits), point)
    return point, curvature**-0.5


def _integrate(shapes: Array, weights: Array, centre: Array) -> Array:
    """Return the log of each contour integral and two derivatives, as (3, row).

    The integrand is exp(-τ centre) times the product, over the columns of ``shapes``
    and ``weights``, of Γ(shape - weight τ) / (Γ(shape) shape^(-weight τ)). It is
    integrated along a vertical line in the complex plane, and divided by 2πi. The
    derivatives are by ``centre`` (row,).
    """
    point, width = _saddle(shapes, weights, centre)

    def log_integrand(rows: Array, tau: Array) -> Array:
        """Return the log of the contour integrand at ``tau``, as (row, point)."""
        shift = -weights[rows, None] * tau[..., None]
        terms = _log_gamma_ratio(shapes[rows, None], shift).sum(-1)
        return terms - tau * centre[rows, None]

    rows = np.arange(len(centre))
    peak = log_integrand(rows, point[:, None] + 0j).real
    moments = np.outer([0.5, 0.0, 0.0], np.ones(len(rows)))
    for first in range(1, 50_000, _RUN):
        rise = 1j * _SPACING * width[rows, None] * np.arange(first, first + _RUN)
        values = np.exp(log_integrand(rows, point[rows, None] + rise) - peak[rows])
        moments[:, rows] += [(values * rise**j).real.sum(1) for j in range(3)]
        rows = rows[np.abs(values[:, -1]) > 1e-8]
        if not len(rows):
            break
    mass, mean, square = moments / [np.ones(len(point)), moments[0], moments[0]]
    log_mass = peak[:, 0] + np.log(mass * _SPACING * width / np.pi)
    return np.stack([log_mass, -point - mean, square - mean**2])


def log_prior_predictive(
    counts: Array, offset: Array, design: Array, alpha: Array
) -> Array:
    """Return log m(y) and its two derivatives by the offset, as (3, area).

    The log mean is ``offset + design @ u``, where u has independent standardised
    log-gamma priors with the shapes ``alpha``. A missing count has probability 1.
    """
    result = np.zeros((3, len(counts)))
    observed = np.flatnonzero(offset > -1e29)
    for part in chunks(len(observed), 8 * _RUN * (len(alpha) + 1)):
        rows = observed[part]
        y, weights = counts[rows], design[rows] * np.sqrt(alpha)
        # Γ(y + τ) is one more factor of the same form. Measure τ from a point between
        # its pole, which is at 0 for a zero count, and the prior's nearest.
        shift = 0.5 / np.maximum((weights / alpha).max(1), 1.0)
        base = y + shift
        tilted = alpha - weights * shift[:, None]
        centre = offset[rows] + (weights * np.log(tilted / alpha)).sum(1) - np.log(base)
        value = _integrate(
            np.column_stack([base, tilted]),
            np.column_stack([-np.ones(len(rows)), weights]),
            centre,
        )
        value[0] += _log_gamma_ratio(alpha, tilted - alpha + 0j).real.sum(1)
        value[0] += _log_gamma_ratio(y + 1.0, shift - 1.0 + 0j).real
        value[0] += (shift - 1.0) * np.log(y + 1.0) - shift * offset[rows]
        value[1] -= shift
        result[:, rows] = value
    return result
