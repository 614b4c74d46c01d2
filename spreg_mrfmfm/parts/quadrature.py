"""Integrate a normal effect out of a Poisson mass."""

import numpy as np
from scipy.special import gammaln

from ..core.arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)
_NARROW = 0.2  # the integrand's variance up to which Laplace's series serves


def _wright_omega(x: Array) -> tuple[Array, Array]:
    """The root of ω + log ω = x, and its log, to seven digits; ω is at least e^-80.

    Winitzki's (2003) approximation and two Newton steps, of which only the last needs
    double precision. SciPy's function is several times slower.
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
    """The peak η of Poisson(counts | e^η) N(η | mean, variance), and variance · e^η."""
    shifted, log_variance = mean + variance * counts, np.log(variance)
    omega, logged = _wright_omega(shifted + log_variance)
    # The second form cancels badly at large counts, and the first at small variances.
    return np.where(omega > 1, logged - log_variance, shifted - omega), omega


def _by_series(share: Array, width: Array) -> Array:
    """The log of the integral over Laplace's approximation, to order ``width``².

    ``width`` is the approximation's variance, and ``share`` is the count's share of
    its precision.
    """
    second = ((15.0 * share - 25.0) * share + 11.0) * share - 1.0
    return share * width * (10.0 * share - 6.0 + width * second) / 48.0


def _by_nodes(fitted: Array, width: Array) -> Array:
    """The same by Gauss-Hermite quadrature, with ``fitted`` the mean at the peak."""
    total, spread = np.zeros(fitted.shape), np.sqrt(width)
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        step = np.minimum(node * spread, 150.0)
        beyond_quadratic = np.expm1(step) - step * (1.0 + 0.5 * step)
        total += weight * np.exp(-fitted * beyond_quadratic)
    return np.log(total)


def log_poisson_normal(counts: Array, mean: Array, variance: Array) -> Array:
    """log ∫ Poisson(counts | exp(η)) N(η | mean, variance) dη, broadcast.

    Laplace's approximation at the integrand's mode, and a correction for its skew.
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
