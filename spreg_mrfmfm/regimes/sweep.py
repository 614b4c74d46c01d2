"""The moves of RegimePoisson, in the order in which a sweep makes them.

The number after a move is how many times it runs in a sweep, on average.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import Array
from ..mcmc import sweeps
from ..mcmc.draws import Draws
from ..mcmc.label_moves import swendsen_wang
from ..mcmc.sweeps import Learned, Schedule, has_field, is_large, pilot_sweep
from ..mcmc.target import Step, Target
from .coefficient_moves import update_regime_block
from .departures import Departures, Gradual
from .label_moves import patch_birth_death


def _with_regimes(learned: Learned) -> Iterator[Step]:
    """Yield the moves of the model with regimes, on a small map."""
    target, block = learned.target, partial(update_regime_block, learned.early)
    field, panel = has_field(target), target.graph.times is not None
    if target.partition.largest > target.fewest:
        yield Step("patch birth-death", patch_birth_death, 1 / 2)
    else:
        yield Step("Swendsen-Wang", swendsen_wang)
    yield from sweeps.parameter_steps(target, 1 / 6 if field else 1 / 2)
    yield sweeps.label_step(learned)
    yield sweeps.block_step(block, learned, 1 / 2 if panel else 1 / 3)
    yield from sweeps.field_steps(learned, 1 / 2)
    if field:
        yield sweeps.hyperparameter_step(learned, 1 / 8)
    # The counts may be explained by regimes and a weak field, or by a strong field.
    # Only the mode jump passes quickly from one explanation to the other.
    yield from sweeps.mode_jump_steps(learned, 1 / 20 if panel else 1 / 7)


def _small(learned: Learned) -> Iterator[Step]:
    """Return the moves on a small map."""
    if learned.target.partition.largest > 1:
        return _with_regimes(learned)
    return sweeps.unclustered_steps(
        partial(update_regime_block, learned.early), learned
    )


def _large(learned: Learned) -> Iterator[Step]:
    """Return the moves on a large map, where the number of regimes is fixed."""
    clustered = learned.target.partition.largest > 1
    steps = sweeps.large_clustered_steps if clustered else sweeps.unclustered_steps
    return steps(partial(update_regime_block, learned.early), learned)


def _traces(target: Target, draws: Draws) -> dict[str, Array]:
    """Return how many coefficients vary and how many curves there are, by name."""
    prior = target.joint_prior
    assert isinstance(prior, Departures)
    found: dict[str, Array] = {}
    counts = prior.differing(draws.shared["choices"]).sum(-1)
    if prior.own and not isinstance(prior, Gradual):
        found["n_differing"] = counts
    # If gradual change is unlikely, the error of its odds is checked instead.
    elif np.median(counts):
        found["n_gradual"] = counts
    if prior.curves:
        curves = draws.coefficients[..., 0, prior.plain : prior.plain + prior.curves]
        found["n_curves"] = (curves != 0).sum(-1)
    return found


_SMALL = Schedule(
    "regimes",
    _small,
    vital=("block", "field", "outlier shares"),
    pilot=partial(pilot_sweep, partial(update_regime_block, True)),
    budget=1.2e9,
    traces=_traces,
)
_LARGE = replace(
    _SMALL,
    name="large regimes",
    sweep=_large,
    vital=("preconditioned block", "field", "outlier shares"),
    budget=5e8,  # It is lower because several models are run in turn.
)


def regime_schedule(target: Target) -> Schedule:
    """Return the sweep and the run settings that suit the size of the map."""
    return _LARGE if is_large(target) else _SMALL
