"""Move τ², ρ and any α with the field integrated out, as ``FieldIntegrated`` does."""

import numpy as np

from ...core.arrays import Array
from ...core.band import Factor
from ...core.numerics import accept
from ...parts.effects import Values
from ...parts.rotation import RotatedFactor
from ..proposals.laplace import StudentT
from ..proposals.surrogate import Surrogate
from ..state import State, choose
from ..target import Target

_INDEPENDENT = (True, False, True)  # of each try; the walk brings a stray chain back


def walk_hyperparameters(
    surrogate: Surrogate,
    usual: StudentT,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    """The one-block update of Knorr-Held and Rue (2002), with the field's noise held.

    Let θ be log τ², logit ρ and any logit α, and m(θ) the surrogate's marginal
    likelihood over φ. With P + D = LL', the noise is ε = L'(φ - its mean under the
    surrogate).

    Proposal: θ' from ``usual``, with density q, or by a normal random walk of its
    shape; and the φ' that has the same ε. There are three tries.

    Ratio: p(θ') m(θ') w(η') / (p(θ) m(θ) w(η)), times q(θ) / q(θ') unless it is the
    walk; see ``proposals.surrogate``.
    """
    effects, chains = target.field, len(state.labels)
    parabolas, (order, place) = surrogate.parabolas(target, state), effects.order
    linear = target.regression.own_linear(state.coefficients, state.labels)
    precision = parabolas.precision.take(order, axis=1)
    canonical = (parabolas.canonical - parabolas.precision * linear).take(order, axis=1)

    def integrated(values: Values) -> tuple[Factor | RotatedFactor, Array, Array]:
        """L, L' times the field's mean, and the surrogate's log marginal likelihood."""
        factor = effects.factor(values, precision)
        mean = factor.whiten(canonical[:, None].copy())[:, 0]
        twice = np.vecdot(mean, mean) + effects.log_determinant(values)
        return factor, mean, twice / 2 - factor.log_determinant

    def log_rest(points: Array, field: Array) -> Array:
        return effects.log_prior(points) + parabolas.log_weights(linear + field).sum(1)

    field, rate = state.effects["field"], np.zeros(chains)
    here = effects.to_plane(rng, state.effects, chains)
    factor, mean, current = integrated(state.effects)
    noise = factor.times(field.take(order, axis=1)) - mean
    current += log_rest(here, field)
    usual = StudentT(np.broadcast_to(usual.mode, here.shape), usual.root)
    for independent in _INDEPENDENT:
        if independent:
            there = usual.draw(rng)
            correction = usual.logpdf(here) - usual.logpdf(there)
        else:
            reach = 5.0 ** rng.uniform(-0.6, 0.4, (chains, 1))
            there, correction = here + reach * usual.noise(rng), np.zeros(1)
        values = effects.from_plane(there)
        factor, mean, proposed = integrated(values)
        field = factor.solve(mean + noise).take(place, axis=1)
        proposed += log_rest(there, field)
        taken = accept(rng, proposed - current + correction)
        state = choose(taken, state.with_effects(**values, field=field), state)
        here, rate = (
            np.where(taken[:, None], there, here),
            rate + taken / len(_INDEPENDENT),
        )
        current = np.where(taken, proposed, current)
    return state, rate
