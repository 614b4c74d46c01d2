"""Update a field, and trade it with the regression.

Large counts pin x'β + φ, so that neither term can move while the other is held. The
trade therefore holds the sum, and lets the field's prior decide how to share it.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.numerics import solve
from ...parts.effects import Values
from ...parts.field import Field, Shift
from ..state import State
from ..target import Target


def update_field(
    effects: Field, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Update the field and its parameters, given the clusters.

    Censored counts and wild ones' multipliers are drawn for this move alone, so that
    every field serves them.
    """
    linear = target.regression.own_linear(state.coefficients, state.labels)
    rest = target.likelihood(state.with_effects(field=linear))
    rest = rest.completed(rng, rest.offset + state.effects["field"])
    values = effects.update(rng, rest, state.effects)
    moved = values["field"] != state.effects["field"]
    return state.with_effects(**values), moved.sum(1) / target.graph.rows


def shift_coefficients(
    shift: Callable[[Values], Shift], rng: np.random.Generator, _: Target, state: State
) -> tuple[State, Array]:
    """Draw δ for the move to (β + δ, φ - Xδ), in one cluster under a normal prior."""
    pull, precision, loadings = shift(state.effects)
    precision = precision + np.eye(pull.shape[1])
    noise = np.linalg.cholesky(precision) @ rng.standard_normal((*pull.shape, 1))
    step = solve(precision, pull - state.coefficients[0] + noise[..., 0])
    values = {k: state.effects[k] - step @ v.T for k, v in loadings.items()}
    coefficients, effects = state.coefficients + step, state.effects | values
    return replace(state, coefficients=coefficients, effects=effects), np.ones(
        len(step)
    )
