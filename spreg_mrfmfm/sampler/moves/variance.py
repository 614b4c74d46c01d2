"""Move τ² and let the field follow, at the cost of no new factorisation.

Given the field, τ² is all but fixed on a large map. So write φ = m(τ²) + s(τ²) ε, with
m and s near the field's mean and each effect's sd under the surrogate, and hold ε.
Neither depends on φ, so the move is exact however rough they are.
"""

import numpy as np

from ...core.arrays import Array
from ...core.numerics import accept
from ...parts.car import parts_of
from ..proposals.preconditioner import Preconditioner
from ..state import State
from ..target import Target

_TRIES = 3
_LOW, _HIGH = 0.3, 0.9  # the shares at which the mean is interpolated


def walk_variance(
    preconditioner: Preconditioner,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    """Partially non-centred Metropolis (Papaspiliopoulos, Roberts and Sköld, 2007).

    Proposal: a normal random walk in log τ², with φ' = m(τ'²) + s(τ'²) ε; ``_TRIES``
    times.

    Ratio: that of L(φ) p(φ | τ²) p(log τ²) ∏_i s_i(τ²), whose last factor is the
    Jacobian.
    """
    leroux, shares = target.field.leroux, preconditioner.shares
    linear = target.regression.own_linear(state.coefficients, state.labels)
    rest = target.likelihood(state.with_effects(field=linear))
    mean, slope = preconditioner.mean_and_slope(linear)

    def mean_and_sd(variance: Array) -> tuple[Array, Array]:
        """If the prior has the share w of a mode, its variance goes as 1 / (1 + cw)."""
        c = preconditioner.variance / variance[:, None] - 1.0
        low, high = 1.0 / (1.0 + c * _LOW), 1.0 / (1.0 + c * _HIGH)
        rise = (high - low) / (_HIGH - _LOW)
        return (low - _LOW * rise) * mean + rise * slope, (1.0 + c * shares) ** -0.5

    def log_density(field: Array, variance: Array, sd: Array) -> Array:
        pulled = leroux.times_precision(field.T[..., None], variance, dependence)
        total = rest.kernel(rest.offset + field) - field * pulled[..., 0].T / 2
        total = (total + np.log(sd)).sum(1) - len(shares) / 2 * np.log(variance)
        return total + leroux.prior.log_density_of_log(variance)

    field, variance, dependence = parts_of(state.effects)
    centre, sd = mean_and_sd(variance)
    noise, current = (field - centre) / sd, log_density(field, variance, sd)
    rate, size = np.zeros(len(field)), (_TRIES, len(field))
    reach = 1.5 / np.sqrt(1.0 + preconditioner.information) * 3.0 ** rng.random(size)
    for step in reach * rng.standard_normal(size):
        grown = variance * np.exp(step)
        centre, sd = mean_and_sd(grown)
        moved = centre + sd * noise
        proposed = log_density(moved, grown, sd)
        taken = accept(rng, proposed - current)
        field = np.where(taken[:, None], moved, field)
        variance, current = np.where(taken, [grown, proposed], [variance, current])
        rate += taken / _TRIES
    return state.with_effects(field=field, tau2=variance), rate
