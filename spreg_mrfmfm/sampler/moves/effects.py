"""Two kernels that every field's update is made of."""

import numpy as np

from ...core.arrays import Array
from ...core.numerics import accept, capped_exp
from ...parts.leroux import VariancePrior
from ...parts.likelihood import Poisson
from ...parts.quadrature import integrand_mode

_FREEDOM = 10.0  # of the Student t that proposes an area's effect


def update_effects(
    rng: np.random.Generator,
    counts: Array,
    offset: Array,
    current: Array,
    mean: Array,
    precision: Array,
) -> Array:
    """Independence Metropolis-Hastings on each normal effect, under Poisson counts.

    ``offset`` is the log mean without the effect.

    Proposal: q, a Student t at the conditional's exact mode and curvature.

    Ratio: f(φ') q(φ) / (f(φ) q(φ')), with f the normal prior times the likelihood.
    """
    variance = 1.0 / precision
    centre = np.maximum(offset + mean, -600.0)  # keeps an unobserved area's digits
    peak, omega = integrand_mode(counts, centre, variance)
    mode, curvature = mean + (peak - centre), precision * (1.0 + omega)
    noise = rng.standard_t(_FREEDOM, current.shape)
    proposal = mode + noise / np.sqrt(curvature)
    step = proposal - current
    log_ratio = step * (counts - precision * (current + 0.5 * step - mean))
    log_ratio -= capped_exp(offset + proposal) - capped_exp(offset + current)
    tails = (_FREEDOM + noise**2) / (_FREEDOM + curvature * (current - mode) ** 2)
    log_ratio += (_FREEDOM + 1) / 2 * np.log(tails)
    return np.where(accept(rng, log_ratio), proposal, current)


def rescale(
    rng: np.random.Generator,
    likelihood: Poisson,
    field: Array,
    variance: Array,
    prior: VariancePrior,
) -> tuple[Array, Array]:
    """A non-centred update (Papaspiliopoulos, Roberts and Sköld, 2007) of a field.

    This is what mixes where the data say little about each area's effect.
    ``likelihood.offset`` is the log mean without the field.

    Proposal: multiply the field and its sd by exp(u), with u ~ N(0, reach(φ)²).

    Ratio: L(φ') p(log v') q(-u | φ') / (L(φ) p(log v) q(u | φ)), with v the variance.
    The field's own prior cancels with the Jacobian.
    """

    def reach(values: Array) -> Array:
        return 2.0 / np.sqrt(1.0 + np.vecdot(values * values, likelihood.counts))

    there = reach(field)
    step = there * rng.standard_normal(len(field))
    stretched, grown = field * np.exp(step)[:, None], variance * np.exp(2 * step)
    back = reach(stretched)
    change = likelihood.kernel(likelihood.offset + stretched)
    change -= likelihood.kernel(likelihood.offset + field)
    log_ratio = change.sum(-1) + np.log(there / back)
    log_ratio += 0.5 * step**2 * (there**-2 - back**-2)
    log_ratio += prior.log_density_of_log(grown) - prior.log_density_of_log(variance)
    taken = accept(rng, log_ratio)
    return np.where(taken[:, None], stretched, field), np.where(taken, grown, variance)
