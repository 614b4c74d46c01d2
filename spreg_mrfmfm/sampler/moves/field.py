"""Update a field, and trade it with the regression.

Large counts pin x'β + φ, so that neither term can move while the other is held. The
trade therefore holds the sum, and lets the field's prior decide how to share it.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import singledispatch

import numpy as np

from ...core.arrays import Array
from ...core.numerics import solve
from ...parts.effects import Effects, Values
from ...parts.field import Shift
from ...parts.likelihood import Poisson
from ..state import State
from ..target import Target


@singledispatch
def update_values(
    effects: Effects, rng: np.random.Generator, rest: Poisson, values: Values
) -> Values:  # noqa: ARG001
    """Update all of a field's values. Each kind of field registers its own way.

    ``rest`` is plain Poisson, and its offset is the log mean without the field.
    """
    raise NotImplementedError(type(effects).__name__)


def update_field(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Metropolis within Gibbs on the field and its parameters, given the clusters.

    Censored counts and wild counts' multipliers are drawn for this move alone, so that
    every field serves them.

    Proposal and Ratio: see the function that the field registers with
    ``update_values``. Each is made of the two kernels in ``moves.effects`` (Besag, York
    and Mollié, 1991), and of draws of its variances. The share reported is that of the
    single effects.
    """
    linear = target.regression.own_linear(state.coefficients, state.labels)
    rest = target.likelihood(state.with_effects(field=linear))
    rest = rest.completed(rng, rest.offset + state.effects["field"])
    values = update_values(target.effects, rng, rest, state.effects)
    if left := sorted(state.effects.keys() - values.keys()):
        name = type(target.effects).__name__
        raise NotImplementedError(f"The update of {name} leaves out {left}.")
    moved = values["field"] != state.effects["field"]
    return state.with_effects(**values), moved.sum(1) / target.graph.rows


def shift_coefficients(
    shifts: Sequence[Callable[[Values], Shift]],
    rng: np.random.Generator,
    _: Target,
    state: State,
) -> tuple[State, Array]:
    """A generalised Gibbs step (Liu and Sabatti, 2000) along each of ``shifts``.

    Proposal: (β + δ, φ - Xδ), which leaves every mean as it is. δ is drawn from the
    normal that the priors of β and φ give it.

    Ratio: 1.
    """
    for shift in shifts:
        canonical, precision, loadings = shift(state.effects)
        precision = precision + np.eye(canonical.shape[1])
        noise = np.linalg.cholesky(precision) @ rng.standard_normal(
            (*canonical.shape, 1)
        )
        step = solve(precision, canonical - state.coefficients[0] + noise[..., 0])
        values = {k: state.effects[k] - step @ v.T for k, v in loadings.items()}
        state = replace(state, coefficients=state.coefficients + step).with_effects(
            **values
        )
    return state, np.ones(len(state.labels))
