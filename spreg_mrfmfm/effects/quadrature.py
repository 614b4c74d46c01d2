"""Integrate a normal effect out of a Poisson mass."""

import numpy as np
from scipy.special import gammaln, wrightomega

from ..arrays import Array

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


def log_poisson_normal(counts: Array, mean: Array, variance: Array) -> Array:
    """log ∫ Poisson(counts | exp(η)) N(η | mean, variance) dη, broadcast.

    Gauss-Hermite quadrature around the integrand's mode, which is known exactly.
    """
    mean = np.maximum(mean, -600.0)  # an unobserved area's mass is 1 here already
    shifted = mean + variance * counts
    omega = wrightomega(shifted + np.log(variance))
    fitted = omega / variance
    mode = np.where(omega > 1, np.log(np.maximum(fitted, 1e-300)), shifted - omega)
    spread = np.sqrt(variance / (1.0 + omega))
    total = np.zeros(mode.shape)
    for node, weight in zip(_NODES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
        step = np.minimum(node * spread, 150.0)
        beyond_quadratic = np.expm1(step) - step * (1.0 + 0.5 * step)
        total += weight * np.exp(-fitted * beyond_quadratic)
    peak = counts * mode - fitted - (mode - mean) ** 2 / (2 * variance)
    return peak - gammaln(counts + 1.0) - 0.5 * np.log1p(omega) + np.log(total)
