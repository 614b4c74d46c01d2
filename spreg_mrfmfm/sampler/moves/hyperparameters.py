"""Move τ², ρ and any α with the field integrated out, as ``FieldIntegrated`` does."""

import numpy as np

from ...core.arrays import Array
from ...core.band import Factor
from ...core.numerics import accept
from ...parts.effects import Values
from ...parts.rotation import RotatedFactor
from ..proposals.surrogate import Surrogate
from ..state import State, choose
from ..target import Target

_TRIES = 3


def walk_hyperparameters(
    surrogate: Surrogate,
    strides: Array,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    """The one-block update of Knorr-Held and Rue (2002), with the field's noise held.

    Let θ be log τ², logit ρ and any logit α, and m(θ) the surrogate's marginal
    likelihood over φ. With P + D = LL', the noise is ε = L'(φ - its mean under the
    surrogate).

    Proposal: a normal random walk in θ, scaled by ``strides``, and the φ' that has the
    same ε; ``_TRIES`` times.

    Ratio: p(θ') m(θ') w(η') / (p(θ) m(θ) w(η)); see ``proposals.surrogate``.
    """
    effects, chains = target.field, len(state.labels)
    parabolas, (order, place) = surrogate.parabolas(target, state), effects.order
    linear = target.regression.own_linear(state.coefficients, state.labels)
    precision = parabolas.precision.take(order, axis=1)
    canonical = (parabolas.canonical - parabolas.precision * linear).take(order, axis=1)

    def integrated(values: Values) -> tuple[Factor | RotatedFactor, Array, Array]:
        """L, L' times the field's mean, and the surrogate's log marginal likelihood."""
        factor = effects.factor(values, precision)
        mean = factor.whiten(canonical[:, None].copy(), np.ones(chains, int))[:, 0]
        twice = np.vecdot(mean, mean) + effects.log_determinant(values)
        return factor, mean, twice / 2 - factor.log_determinant

    def log_rest(points: Array, field: Array) -> Array:
        return effects.log_prior(points) + parabolas.log_weights(linear + field).sum(1)

    field, rate = state.effects["field"], np.zeros(chains)
    here = effects.to_plane(rng, state.effects, chains)
    factor, mean, current = integrated(state.effects)
    noise = factor.times(field.take(order, axis=1)) - mean
    current += log_rest(here, field)
    for _ in range(_TRIES):
        reach = 5.0 ** rng.uniform(-0.6, 0.4, here.shape)
        there = here + (reach * rng.standard_normal(here.shape)) @ strides.T
        values = effects.from_plane(there)
        factor, mean, proposed = integrated(values)
        field = factor.solve(mean + noise).take(place, axis=1)
        proposed += log_rest(there, field)
        taken = accept(rng, proposed - current)
        state = choose(taken, state.with_effects(**values, field=field), state)
        here, rate = np.where(taken[:, None], there, here), rate + taken / _TRIES
        current = np.where(taken, proposed, current)
    return state, rate
