"""Move τ², ρ and any α with the field integrated out, as ``FieldIntegrated`` does."""

import numpy as np

from ...core.arrays import Array
from ...core.band import Factor
from ...core.numerics import accept
from ...parts.effects import Values
from ...parts.rotation import RotatedFactor
from ..draws import Draws
from ..state import State, choose
from ..surrogate import Surrogate
from ..target import Target

_TRIES = 3


def spreads_of(target: Target, pilot: Draws, information: float) -> Array:
    """The root of a pilot's covariance on the plane.

    Each variance is raised to what so much ``information`` would allow.
    """
    effects, values = target.field, pilot.pooled().effects
    points = effects.to_plane(np.random.default_rng(0), values, len(values["tau2"]))
    least = 1.5 * np.array(effects.strides) / np.sqrt(1.0 + information)
    points -= points.mean(0)
    covariance = points.T @ points / (len(points) + 4)
    np.fill_diagonal(covariance, np.maximum(points.var(0), least**2))
    return np.linalg.cholesky(covariance)


def walk_roughness(
    surrogate: Surrogate,
    spreads: Array,
    rng: np.random.Generator,
    target: Target,
    state: State,
) -> tuple[State, Array]:
    """A few steps on the effects' plane, about as long as ``spreads``, holding ε."""
    effects, chains = target.field, len(state.labels)
    parabolas, (order, place) = surrogate.parabolas(target, state), effects.order
    linear = target.regression.own_linear(state.coefficients, state.labels)
    precision = parabolas.precision.take(order, axis=1)
    pull = (parabolas.pull - parabolas.precision * linear).take(order, axis=1)

    def integrated(values: Values) -> tuple[Factor | RotatedFactor, Array, Array]:
        """L, L' times the field's mean, and the surrogate's log marginal likelihood."""
        factor = effects.factor(values, precision)
        mean = factor.whiten(pull[:, None].copy(), np.ones(chains, int))[:, 0]
        twice = np.vecdot(mean, mean) + effects.log_determinant(values)
        return factor, mean, twice / 2 - factor.log_determinant

    def log_rest(points: Array, field: Array) -> Array:
        return effects.log_prior(points) + parabolas.log_weights(linear + field).sum(1)

    field, moved = state.effects["field"], np.zeros(chains, bool)
    here = effects.to_plane(rng, state.effects, chains)
    factor, mean, current = integrated(state.effects)
    noise = factor.times(field.take(order, axis=1)) - mean
    current += log_rest(here, field)
    for _ in range(_TRIES):
        reach = 5.0 ** rng.uniform(-0.6, 0.4, here.shape)
        there = here + (reach * rng.standard_normal(here.shape)) @ spreads.T
        values = effects.from_plane(there)
        factor, mean, proposed = integrated(values)
        field = factor.solve(mean + noise).take(place, axis=1)
        proposed += log_rest(there, field)
        taken = accept(rng, proposed - current)
        state = choose(taken, state.with_effects(**values, field=field), state)
        here, moved = np.where(taken[:, None], there, here), moved | taken
        current = np.where(taken, proposed, current)
    return state, moved
