"""The planned length of a run of chains, and the record of the run so far."""

from dataclasses import dataclass, field
from functools import cached_property

from ..core.arrays import Array
from .convergence import Convergence
from .draws import Draws
from .driver import Tally
from .partitions import modal_labels
from .scores import Scores, score
from .state import State
from .sweeps import Schedule
from .target import Target


@dataclass(frozen=True)
class Plan:
    """The number of chains and the length of each, as the user asked for them."""

    chains: int
    burn: int
    draws: int
    thin: int
    extend: bool = False  # whether the run goes on until it has converged
    criterion: str = "loo"
    exact: bool = True


@dataclass(frozen=True)
class Run:
    """The chains of one value of λ, with their draws so far."""

    target: Target
    state: State
    draws: Draws
    schedule: Schedule
    thin: int
    forks: int = 1  # ``state`` has each fork of a chain, and ``draws`` joins them.
    in_warm_up: bool = False  # whether its draws are only of warm-up
    extended: bool = False  # whether it had to be made longer in order to converge
    sweeps: int = 0  # made so far by each fork, warm-up included
    tally: Tally = field(default_factory=dict)  # after warm-up
    # Draws that only teach the mode jump: rehearsals, and stretches dropped as warm-up.
    practice: tuple[Draws, ...] = ()

    @property
    def acceptance(self) -> dict[str, float]:
        """Return the share of each move's proposals that were accepted."""
        moves = self.tally.items()
        return {name: float(taken.sum() / made.sum()) for name, (taken, made) in moves}

    @property
    def span(self) -> int:
        """Return the number of sweeps that one chain's draws cover, over all forks."""
        return self.draws.labels.shape[1] * self.thin

    @cached_property
    def scored(self) -> tuple[Scores, dict[str, float]]:
        """Return the predictive scores, and the totals' Monte Carlo errors by name."""
        return score(self.target, self.draws.pooled())

    @cached_property
    def convergence(self) -> Convergence:
        """Return the convergence diagnostics of the draws so far."""
        return Convergence.of_draws(self.target, self.schedule, self.draws, self.forks)

    @property
    def shortfall(self) -> float:
        """Return the factor by which the run must grow to pass the convergence checks.

        Some limits are made stricter here, so that the run passes with room to spare.
        """
        return self.convergence.shortfall(spare=True)

    @property
    def ample(self) -> bool:
        """Say whether the run passes the convergence checks with room to spare."""
        return self.shortfall <= 1.0

    @cached_property
    def modal(self) -> Array:
        """Return each area's most probable cluster."""
        return modal_labels(self.draws.pooled().labels)

    def value(self, criterion: str) -> float:
        """Return the run's ``elpd_loo`` if ``criterion`` is "loo", or else its LPML."""
        scores = self.scored[0]
        return scores.elpd_loo if criterion == "loo" else scores.lpml
