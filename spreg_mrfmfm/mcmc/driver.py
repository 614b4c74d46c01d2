"""Run batches of chains, on one core or many."""

from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.parallel import spread
from .draws import Draws, join
from .state import State, join_named, stack
from .target import Step, Target

_BLOCK = 6_000  # Above this many chains times rows, a larger batch is no faster.
_OUTLIERS = 1.5  # Allowing for outliers slows a sweep by this factor.
_SEGMENT = 1_000_000  # The progress bar moves after this many updates of an area.


# A tally holds each move's accepted and attempted proposals, as (2, chain).
Tally = dict[str, Array]


def advance(
    target: Target,
    steps: list[Step],
    rng: np.random.Generator,
    state: State,
    sweeps: range,
    thin: int,
) -> tuple[np.random.Generator, State, list[Draws], Tally]:
    """Run the numbered ``sweeps``, and keep a draw after every ``thin``-th.

    Return the generator, the last state, a list with the kept draws if there are any,
    and each move's counts of accepted and attempted proposals.
    """
    # Once it has freed a block this large, glibc stops handing the memory of temporary
    # arrays back to the system after each move, which takes a tenth of the time.
    np.empty(30_000_000, np.uint8)
    kept, tally = [], {step.name: np.zeros((2, len(state.labels))) for step in steps}
    for sweep in sweeps:
        due = [step for step in steps for _ in range(step.times(sweep))]
        # Drawing which counts are outliers is a Gibbs step. They may be dropped again.
        for needed, group in groupby(due, attrgetter("needs_outliers")):
            state = target.draw_outliers(rng, state) if needed else state
            for step in group:
                state, accepted = step.move(rng, target, state)
                tally[step.name][0] += accepted
                tally[step.name][1] += 1
            state = target.sum_out_outliers(rng, state) if needed else state
        if (sweep + 1) % thin == 0:
            kept.append(Draws.of_state(target, state))
    return rng, state, [join(kept, 1)] if kept else [], tally


def add_tallies(one: Tally, other: Tally) -> Tally:
    """Return the sum of two tallies of accepted and attempted proposals, by move."""
    return one | {name: one.get(name, 0) + counts for name, counts in other.items()}


def cost(target: Target, state: State) -> float:
    """Return the work of one sweep: the array cells that it visits, plus an overhead.

    Counting work, and not seconds, keeps a fit the same on every machine.
    """
    cells = len(state.labels) * target.graph.rows * (len(state.sizes) + 2)
    return (cells + 15_000) * (_OUTLIERS if target.outliers else 1.0)


@dataclass
class Driver:
    """Runs the sweeps of a batch of chains, and counts the work that they take.

    The chains are divided among workers in blocks that depend only on the size of the
    problem, so ``n_jobs`` changes no draw.
    """

    target: Target
    rng: np.random.Generator
    n_jobs: int
    bar: Any
    work: float = 0.0  # so far, in the units of ``cost``

    def held(self, clusters: int) -> "Driver":
        """Return a driver whose chains keep this number of ``clusters``."""
        target = replace(self.target, fewest=clusters, most=clusters)
        return replace(self, target=target)

    def run(
        self, steps: list[Step], state: State, draws: int, thin: int
    ) -> tuple[State, Draws, Tally]:
        """Run ``draws * thin`` sweeps, and return the last state, draws and tally."""
        size, sweeps = len(state.labels) * self.target.graph.rows, draws * thin
        chains = np.arange(len(state.labels))
        blocks = np.array_split(chains, np.clip(size // _BLOCK, 1, len(chains)))
        states = [state.take(block) for block in blocks]
        rngs = self.rng.spawn(len(blocks))
        kept: list[list[Draws]] = [[] for _ in blocks]
        tallies: list[Tally] = [{} for _ in blocks]
        length = int(np.clip(_SEGMENT // size, 10, 100))
        self.bar.total = max(self.bar.total, self.bar.n + sweeps)
        for first in range(0, sweeps, length):
            for block in states:  # extend the prior's table here, not in every worker
                reach = np.minimum(block.clusters + 1, self.target.most).astype(int)
                self.target.partition.log_count(reach, block.smoothness)
            segment = range(first, min(first + length, sweeps))
            tasks = [
                (self.target, steps, rng, block, segment, thin)
                for rng, block in zip(rngs, states, strict=True)
            ]
            for j, result in enumerate(spread(advance, tasks, self.n_jobs)):
                rngs[j], states[j] = result[:2]
                kept[j] += result[2]
                tallies[j] = add_tallies(tallies[j], result[3])
            self.bar.update(len(segment))
        self.work += cost(self.target, state) * sweeps
        joined = join([join(kept.pop(0), 1) for _ in blocks], 0)
        return stack(states), joined, join_named(tallies, 1)
