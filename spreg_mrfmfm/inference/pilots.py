"""Pilot runs, which look for the posterior's modes before the chains set out.

Chains that all start alike can agree in a local mode. So pilots start with many
clusters under a calm field, and merge them two at a time. At each number of clusters
they are held there, and settle into the best that it offers.
"""

from dataclasses import replace
from math import isqrt

import numpy as np

from ..core.arrays import Array
from ..parts.potts import Potts
from ..sampler.draws import Draws
from ..sampler.driver import Driver
from ..sampler.proposals.adaptive_mixture import MOST_CLUSTERS, MixtureComponents
from ..sampler.proposals.learned import Learned
from ..sampler.schedule import PILOT, may_jump, steps
from ..sampler.state import State, stack
from ..sampler.target import Target
from .start import start

_MOST_PILOTS = 12
_STARTS = (0, 3, 1, 2)  # clusters beyond the fewest, chain by chain
_TYPICAL_CUT = 0.15  # the share of edges between regions of similar sizes


def _merged(rng: np.random.Generator, target: Target, state: State) -> State:
    """Merge two clusters in each chain, most often those that fit alike."""
    slots, chain = len(state.sizes), np.arange(len(state.labels))
    linear = target.regression.linear(state.coefficients)
    gaps = linear - target.regression.own_linear(state.coefficients, state.labels)
    gaps = target.regression.by_area(gaps**2)
    members = state.labels == np.arange(slots)[:, None, None]
    costs = np.log(np.einsum("ica,jca->cij", gaps, members) + 1e-300)
    costs += np.where(np.eye(slots), np.inf, rng.gumbel(0.0, 0.5, costs.shape))
    kept, lost = np.divmod(costs.reshape(len(chain), -1).argmin(1), slots)
    labels = np.where(state.labels == lost[:, None], kept[:, None], state.labels)
    return state.relabelled(labels, state.coefficients)


def _smoothness(target: Target, clusters: int, given: Array) -> Array:
    """A learned λ is first held where the prior draws regions, lest one take all."""
    grid, partition = target.smoothness_grid, target.partition
    if grid is None or not isinstance(partition, Potts):
        return given
    typical = partition.table.smoothness_at(max(clusters, 2), _TYPICAL_CUT)
    return np.full(len(given), grid[np.abs(grid - typical).argmin()])


def _descend(driver: Driver, smoothness: Array, sweeps: int) -> dict[int, Draws]:
    """Run a pilot for each of ``smoothness``; return their draws by number of clusters.

    They make ``sweeps`` twice at each number, first with λ held and then with it free.
    """
    rng, target = driver.rng, driver.target
    most = int(min(MOST_CLUSTERS, target.partition.largest, target.graph.n))
    numbers = range(max(most, target.fewest), target.fewest - 1, -1)
    state = start(rng, target, smoothness, numbers[0])
    found: dict[int, Draws] = {}
    for clusters in numbers:
        if found:
            state = _merged(rng, target, state)
        state = replace(state, smoothness=_smoothness(target, clusters, smoothness))
        held = replace(driver, target=replace(target, fewest=clusters, most=clusters))
        draws = Draws.of_state(target, state)
        for free in (False, True):
            # A field that roughened at once could swallow the clusters for good.
            calm = not (found or free)
            stage = ["free"] * free + ["rough"] * (not calm)
            sweep = steps(PILOT, Learned(rng, target, draws, early=True), *stage)
            state, draws, _ = held.run(sweep, state, sweeps, 1)
        found[clusters] = draws.select(np.s_[:, sweeps // 4 :])
    return found


def piloted_start(
    driver: Driver, smoothness: Array, burn: int
) -> tuple[State, list[list[MixtureComponents]]]:
    """A chain for each of ``smoothness``, and the modes that a jump may propose.

    The chains start on both sides: at the fewest clusters, and at several.
    """
    target, chains = driver.target, len(smoothness)
    count = int(np.clip(12_000 // target.graph.rows, min(chains, 4), _MOST_PILOTS))
    count = count if target.partition.largest > 1 else min(chains, count)
    values = smoothness[np.arange(count) * chains // count]
    sweeps = max(min(burn // 10, isqrt(burn)), 2)
    found, starts = _descend(driver, values, sweeps), []
    for chain in range(chains):
        draws = found[min(target.fewest + _STARTS[chain % 4], max(found))]
        last = draws.select(np.s_[:, -1:]).pooled().as_state()
        starts.append(last.take(np.array([chain * count // chains])))
    state = stack(starts)
    if target.smoothness_grid is None:
        state.smoothness[:] = smoothness
    runs = found.values() if may_jump(target) else ()
    return state, [Learned(driver.rng, target, run).components(1.0) for run in runs]
