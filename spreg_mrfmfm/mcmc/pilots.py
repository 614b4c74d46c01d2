"""Pilot runs, which search for the posterior's modes before the chains start.

Chains that all start alike can agree in a local mode. So several independent pilots
start with too many clusters and a weak field, which makes borders form wherever the
rates change. They are then regrouped into fewer and fewer clusters, and at each number
they settle into the best partition that they can find.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from math import ceil

import numpy as np

from ..core.arrays import Array
from ..spatial.partition_priors import Potts
from ..spatial.potts_table import transition
from .adaptive_mixture import MOST_CLUSTERS
from .draws import Draws, join
from .driver import Driver
from .gap import Gap
from .regrouping import regrouped
from .scores import score
from .start import random_start
from .state import State, stack
from .sweeps import Learned, PilotSweep
from .target import Target

_MOST_PILOTS = 12
_FIRST = 5  # The pilots start with at least this many clusters.
_ORDERED = 1.25  # A learned λ starts at this multiple of the phase transition's.


def _numbers(target: Target) -> list[int]:
    """Return the number of clusters at each stage of the pilots."""
    room = target.graph.n // max(target.partition.smallest, 1)
    most = int(min(target.most, target.partition.largest, MOST_CLUSTERS, room))
    most = max(most, target.fewest)
    if most == 1:
        return [1]
    first = max(min(max(_FIRST, target.fewest + 2), room), most)
    # With a fixed number, a second stage can mend a piece that the first misplaced.
    rest = [most] * 2 if most == target.fewest else range(most, target.fewest - 1, -1)
    return [first] * (first > most) + [*rest]


def _descend(
    driver: Driver,
    sweep: PilotSweep,
    smoothness: Array,
    sweeps: int,
    earlier: Draws | None = None,
) -> dict[int, Draws]:
    """Return the pilots' draws at each number of clusters that the model allows.

    There is a pilot for each value of ``smoothness``. Each stage makes ``sweeps``
    sweeps with λ held, and as many with it free. Given the draws of ``earlier`` pilots
    at the last stage's number, only that stage is made.
    """
    rng, target, numbers = driver.rng, driver.target, _numbers(driver.target)
    state = random_start(rng, target, smoothness, numbers[0])
    draws, grid, found = Draws.of_state(target, state), target.smoothness_grid, {}
    stages = list(enumerate(numbers))
    if earlier is not None:
        draws, stages = earlier, stages[-1:]
        state = earlier.last()
    for stage, clusters in stages:
        if grid is not None and isinstance(target.partition, Potts) and grid[-1] > 0:
            typical = _ORDERED * transition(target.graph, max(clusters, 2))
            state = replace(state, smoothness=np.full(len(smoothness), typical))
        if stage:
            state = regrouped(Learned(rng, target, draws), state, clusters)
            draws = Draws.of_state(target, state)
        allowed = clusters <= min(target.most, target.partition.largest)
        held = driver.held(clusters)
        length = ceil(sweeps / 2) if stage and clusters == 1 else sweeps  # no labels
        for free in (False, True):
            # If the field could grow from the start, it might absorb the clusters.
            learned = Learned(rng, target, draws, early=True)
            steps = list(sweep(learned, free and allowed, bool(stage) or free))
            state, draws, _ = held.run(steps, state, length, 1)
        if allowed:
            found[clusters] = draws.select(np.s_[:, length // 4 :])
    return found


def _best_pilots(target: Target, search: Callable[[], Draws], draws: Draws) -> Draws:
    """Return the draws of the pilots that the best does not clearly beat, best first.

    Chains from one start could agree on a map that no other search would find. So if
    the best stands alone, the ``search`` is repeated, and the runner-up is always kept.
    """
    for last in (False, True):
        each = (draws.select(np.s_[j : j + 1]) for j in range(len(draws.labels)))
        scores = [score(target, own.pooled())[0] for own in each]
        order = np.argsort([-own.elpd_loo for own in scores], kind="stable")
        close = np.array(
            [not Gap.between(scores[order[0]], scores[j]).wins for j in order]
        )
        if last or close.sum() > 1:
            break
        draws = join([draws, search()], 0)
    close[:2] = True
    return draws.select(order[close])


def piloted_start(
    driver: Driver,
    sweep: PilotSweep,
    smoothness: Array,
    burn: int,
    earlier: Draws | None,
) -> tuple[State, dict[int, Draws]]:
    """Return a start for each value of ``smoothness``, and the pilots' draws by number.

    If the number of clusters is free, the chains start at several numbers. If it is
    fixed, they start from different pilots among those that predict about equally well.
    They continue any ``earlier`` pilots that had that number.
    """
    target, chains = driver.target, len(smoothness)
    count = int(np.clip(12_000 // target.graph.rows, min(chains, 4), _MOST_PILOTS))
    count = count if target.partition.largest > 1 else min(chains, count)
    values = smoothness[np.arange(count) * chains // count]
    sweeps = max(min(burn // 5, 20), 2)
    descend = partial(_descend, driver, sweep, values, sweeps)
    found, fixed = descend(earlier), target.fewest
    best, pilots, starts = found, np.arange(chains) * count // chains, []
    if len(found) == 1 and fixed > 1 and np.ptp(smoothness) == 0:
        best = {fixed: _best_pilots(target, lambda: descend()[fixed], found[fixed])}
        pilots = np.arange(chains) % len(best[fixed].labels)
    # The first two chains start at the fewest clusters and the most. Of over three
    # numbers, the highest is left to the scouts, because a chain is slow to leave it.
    lowest, *others = sorted(found)[: max(3, len(found) - 1)]
    numbers = [lowest, *others[-1:], *others[:-1]]
    for chain, pilot in enumerate(pilots):
        draws = best[numbers[chain % len(numbers)]]
        starts.append(draws.select(np.s_[pilot : pilot + 1]).last())
    state = stack(starts)
    if target.smoothness_grid is None:
        state.smoothness[:] = smoothness
    return state, found
