"""Scouts, which test whether the chains have missed one more cluster.

The mode jump learns its proposals from the chains, so it cannot learn a number of
clusters that they have left. They would then report that number as ruled out. So after
warm-up, the pilots that had one more cluster go on as scouts.

Nor can it learn much about a number that the chains seldom have. So a run that is short
of crossings first rehearses its rare numbers.
"""

from dataclasses import replace

import numpy as np

from .adaptive_mixture import MixtureComponents
from .draws import Draws, join
from .driver import Driver
from .state import State, stack
from .sweeps import Learned, Schedule
from .target import Step

_SWEEPS = 12  # The length of each of the scouts' rounds.
_REHEARSED = 30  # A rehearsal keeps this many draws of each chain, two sweeps apart.


def scout(
    driver: Driver, schedule: Schedule, pilots: Draws, share: float
) -> tuple[Draws, list[MixtureComponents]]:
    """Return the scouts' draws, and proposals of their modes of weight ``share``.

    The scouts keep the number of clusters of the ``pilots``. They may jump to each
    other's modes, and so gather in the most probable.
    """
    held, scouts = driver.held(int(pilots.clusters.max())), pilots.last()
    learned = Learned(driver.rng, held.target, pilots)
    for _ in range(2):
        steps = schedule.steps(replace(learned, modes=learned.components(1.0)))
        scouts, draws, _tally = held.run(steps, scouts, _SWEEPS, 1)
        learned = replace(learned, draws=draws)
    return draws, learned.components(share)


def challenged(
    driver: Driver, steps: list[Step], chains: State, scouts: State
) -> State:
    """Return ``chains``, with a scout in place of the last if most scouts stay put.

    The scouts are set free to jump to fewer clusters. If they do not, their number has
    not been ruled out, and the chains must agree with one of them in order to converge.
    """
    number = scouts.clusters.max()
    if (chains.clusters >= number).any() or len(chains.labels) == 1:
        return chains
    scouts, *_ = driver.run(steps, scouts, 1, _SWEEPS)
    (stayed,) = (scouts.clusters >= number).nonzero()
    if 2 * len(stayed) <= len(scouts.labels):
        return chains
    both, last = stack([chains, scouts]), len(chains.labels) - 1
    return both.take(np.append(np.arange(last), last + 1 + stayed[0]))


def rehearse(
    driver: Driver, schedule: Schedule, draws: Draws, scouts: list[Draws]
) -> Draws:
    """Return more draws of the rare numbers of clusters, for the jump to learn from.

    They come from as many chains as ``draws`` has, which make no mode jumps. Each chain
    starts at a draw, from ``draws`` or ``scouts``, whose number is not the likeliest.
    """
    seen = join([each.pooled() for each in (draws, *scouts)], 0)
    (rare,) = (seen.clusters != np.bincount(draws.clusters.ravel()).argmax()).nonzero()
    starts = rare[np.linspace(0, len(rare) - 1, len(draws.labels)).astype(np.intp)]
    steps = schedule.steps(Learned(driver.rng, driver.target, draws))
    return driver.run(steps, seen.select(starts).as_state(), _REHEARSED, 2)[1]
