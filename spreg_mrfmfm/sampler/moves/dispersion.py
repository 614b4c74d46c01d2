"""Update the standard deviation of the gamma effects."""

import numpy as np

from ...core.arrays import Array
from ...core.numerics import accept
from ...parts.effects import SHRINKAGE
from ..state import State
from ..target import Target


def walk_dispersion(
    rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Two steps of random-walk Metropolis (Metropolis and others, 1953) on the sd σ.

    Proposal: a normal step in log σ, of a random length. Then one in σ itself,
    reflected at zero, where the walk on the log strays.

    Ratio: L(σ') p(σ') / (L(σ) p(σ)), with L the heated likelihood; on the log, times σ'
    / σ.
    """
    spread, counts = state.effects["gamma_sd"], target.regression.poisson.counts
    current, rate = target.log_likelihood(state), np.zeros(len(spread))
    sharpest = np.log(min(1.0, 1.5 / np.sqrt(target.graph.rows)))
    for on_log in (True, False):
        noise = rng.standard_normal(len(spread))
        if on_log:
            log_jacobian = np.exp(rng.uniform(sharpest, 0.5, len(spread))) * noise
            moved = spread * np.exp(log_jacobian)
        else:  # steps that span the values that the counts cannot tell from no effect
            reach = 2.0 * (100.0 + np.vecdot(counts, counts)) ** -0.25
            moved, log_jacobian = np.abs(spread + reach * noise), np.zeros(1)
        proposed = target.log_likelihood(state.with_effects(gamma_sd=moved))
        log_ratio = state.heat * (proposed - current) - SHRINKAGE * (moved - spread)
        taken = accept(rng, log_ratio + log_jacobian)
        spread, current = np.where(taken, [moved, proposed], [spread, current])
        rate += taken / 2
    return state.with_effects(gamma_sd=spread), rate
