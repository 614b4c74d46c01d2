"""The length of a run of chains, and what it leaves."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..sampler.draws import Draws
from ..sampler.driver import Tally
from ..sampler.schedule import Schedule
from ..sampler.state import State
from ..sampler.target import Target
from .convergence import Convergence, together
from .scores import Scores
from .scoring import score


@dataclass(frozen=True)
class Plan:
    """Run lengths, per chain."""

    chains: int
    burn: int
    draws: int
    thin: int
    extend: bool = False
    criterion: str = "loo"
    exact: bool = True


@dataclass(frozen=True)
class Run:
    """The chains of one λ."""

    target: Target
    state: State
    draws: Draws
    schedule: Schedule
    thin: int
    rungs: int = 1
    forks: int = 1  # of each chain; ``state`` has them all, and ``draws`` are folded
    explored: bool = False  # whether it now jumps between the modes that it found
    is_pilot: bool = False  # whether its draws are only of warm-up
    sweeps: int = 0  # made so far by each fork, warm-up included
    tally: Tally = field(default_factory=dict)  # after warm-up

    @property
    def acceptance(self) -> dict[str, float]:
        """By move, the share of its proposals that were accepted."""
        return {
            k: float(taken.sum() / made.sum())
            for k, (taken, made) in self.tally.items()
        }

    @property
    def span(self) -> int:
        """The sweeps that each chain's draws span, its forks together."""
        return self.draws.labels.shape[1] * self.thin

    @cached_property
    def scored(self) -> tuple[Scores, dict[str, float]]:
        return score(self.target, self.draws.pooled())

    @cached_property
    def best_scores(self) -> Scores:
        """If its chains disagree, the best one's, so that a stuck one loses no race."""
        if not self.unsettled:
            return self.scored[0]
        chains = (
            self.draws.select(np.s_[j : j + 1]) for j in range(len(self.draws.labels))
        )
        each = (score(self.target, draws.pooled())[0] for draws in chains)
        return max(each, key=lambda scores: scores.elpd_loo)

    @cached_property
    def convergence(self) -> Convergence:
        return Convergence.of_draws(self.target, self.draws, self.forks)

    @property
    def sweeps_a_draw(self) -> float:
        """For each effective draw of the partition; 0 if the run is too short."""
        sweeps = self.draws.log_likelihood.size * self.thin
        names = ("n_clusters", "largest_cluster", "edges_within")
        sizes = [self.convergence.diagnostics[name].ess_bulk for name in names]
        return sweeps / min(sizes) if sweeps >= 200 else 0.0

    @property
    def shortfall(self) -> float:
        """Dahl's partition is one draw, and needs more room than a modal one does."""
        drift = 0.45 if self.target.departures is None else 0.75
        return self.convergence.shortfall(drift)

    @property
    def ample(self) -> bool:
        return self.shortfall <= 1.0

    @property
    def unsettled(self) -> bool:
        return not all(d.r_hat <= 1.1 for d in self.convergence.diagnostics.values())

    @cached_property
    def together(self) -> Array:
        return together(self.draws.pooled().labels)

    def value(self, criterion: str) -> float:
        scores = self.scored[0]
        return scores.elpd_loo if criterion == "loo" else scores.lpml
