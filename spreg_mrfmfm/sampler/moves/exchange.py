"""Replica exchange with chains whose likelihood is raised to a power below one.

A laddered batch holds ``rungs`` consecutive chains for each chain that is kept, the
unheated one first. Where the partition prior allows it, λ is scaled with the heat, so
that the balance between data and neighbours is the same on every rung.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Array
from ...core.numerics import accept
from ..state import State
from ..target import Target


def with_ladder(target: Target, state: State, heats: Array) -> State:
    """Give each chain a copy at each of ``heats``, of which the first is 1."""
    chains = len(state.labels)
    copies = state.take(np.repeat(np.arange(chains), len(heats)))
    heat = np.tile(heats, chains)
    scale = heat if target.partition.tempered else 1.0
    return replace(copies, heat=heat, smoothness=copies.smoothness * scale)


def exchange(
    rungs: int, rng: np.random.Generator, target: Target, state: State
) -> tuple[State, Array]:
    """Parallel tempering (Geyer, 1991): from the even rungs, then from the odd.

    Proposal: swap the states of neighbouring rungs a and b, whose heats are h.

    Ratio: exp((h_a - h_b)(ℓ_b - ℓ_a) + (λ_a - λ_b)(S_b - S_a)), where ℓ is a state's
    unheated log likelihood and S its weight of edges within clusters. Under the Potts
    prior λ goes with the state, and the second term is absent.
    """
    order, rate = np.arange(len(state.labels)), np.zeros(len(state.labels))
    fit, agreement = target.log_likelihood(state), target.graph.agreement(state.labels)
    heat, tempered = state.heat, target.partition.tempered
    for parity in (0, 1):
        rung = np.arange(len(order)) % rungs
        low = np.flatnonzero((rung % 2 == parity) & (rung < rungs - 1))
        high, (ours, theirs) = low + 1, order[[low, low + 1]]
        log_ratio = (heat[low] - heat[high]) * (fit[theirs] - fit[ours])
        if tempered:
            gap = state.smoothness[low] - state.smoothness[high]
            log_ratio += gap * (agreement[theirs] - agreement[ours])
        rate[low] = taken = accept(rng, log_ratio)
        order[low[taken]], order[high[taken]] = theirs[taken], ours[taken]
    swapped = replace(state.take(order), heat=heat)
    return replace(swapped, smoothness=state.smoothness) if tempered else swapped, rate
