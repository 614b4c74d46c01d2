"""Run batches of chains, on one core or many."""

from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from typing import Any

import numpy as np

from ..core.parallel import spread
from .draws import Draws, join
from .state import State, stack
from .target import Step, Target

_BLOCK = 8_000  # chains times areas above which a larger batch is no faster
_SEGMENT = 1_000_000  # area updates between two looks at the progress bar


def advance(
    target: Target,
    steps: list[Step],
    rng: np.random.Generator,
    state: State,
    sweeps: range,
    thin: int,
    rungs: int,
) -> tuple[np.random.Generator, State, list[Draws]]:
    """Make the numbered sweeps, keeping unheated chains after every ``thin``-th."""
    kept = []
    for sweep in sweeps:
        due = [step for step in steps if sweep % step.period == step.phase]
        for explained, group in groupby(due, attrgetter("explained")):
            state = target.explained(rng, state) if explained else state
            for step in group:
                state, _ = step.move(rng, target, state)
            state = target.summed(rng, state) if explained else state
        if (sweep + 1) % thin == 0:
            kept.append(Draws.of_state(target, unheated(state, rungs)))
    return rng, state, [join(kept, 1)] if kept else []


def unheated(state: State, rungs: int) -> State:
    return state if rungs == 1 else state.take(np.arange(0, len(state.labels), rungs))


def cost(target: Target, state: State) -> int:
    """The work of one sweep: the array cells that it visits, and a fixed overhead.

    Counting this, and not seconds, keeps a fit the same on every machine.
    """
    return len(state.labels) * target.graph.rows * (len(state.sizes) + 2) + 15_000


@dataclass
class Driver:
    """Cuts a batch into blocks by its size alone, so ``n_jobs`` changes no draw."""

    target: Target
    rng: np.random.Generator
    n_jobs: int
    bar: Any
    work: int = 0  # so far, in the units of ``cost``

    def run(
        self, steps: list[Step], state: State, draws: int, thin: int, rungs: int = 1
    ) -> tuple[State, Draws]:
        """Make ``draws * thin`` sweeps; return the last state and the draws."""
        size, sweeps = len(state.labels) * self.target.graph.rows, draws * thin
        ladders = np.arange(len(state.labels)).reshape(-1, rungs)
        blocks = np.array_split(ladders, np.clip(size // _BLOCK, 1, len(ladders)))
        states = [state.take(block.ravel()) for block in blocks]
        rngs = self.rng.spawn(len(blocks))
        kept: list[list[Draws]] = [[] for _ in blocks]
        length = int(np.clip(_SEGMENT // size, 10, 100))
        self.bar.total = max(self.bar.total, self.bar.n + sweeps)
        for first in range(0, sweeps, length):
            for block in states:  # extend the prior's table here, not in every worker
                self.target.partition.log_count(block.clusters + 1, block.smoothness)
            segment = range(first, min(first + length, sweeps))
            tasks = [
                (self.target, steps, rng, block, segment, thin, rungs)
                for rng, block in zip(rngs, states, strict=True)
            ]
            for j, result in enumerate(spread(advance, tasks, self.n_jobs)):
                rngs[j], states[j] = result[:2]
                kept[j] += result[2]
            self.bar.update(len(segment))
        self.work += cost(self.target, state) * sweeps
        return stack(states), join([join(kept.pop(0), 1) for _ in blocks], 0)
