"""Find the number of clusters: by its posterior if possible, and otherwise by elpd_loo.

The posterior of the number is known only if the chains cross between numbers. Where
they do not, each number gets a run of its own, and one rule chooses among the runs:
report the simplest model that the best one does not clearly beat, after allowing for
the runs' Monte Carlo error. Only the model that would be reported is run until it
converges. If it cannot, it is given up, and the rule is applied to the simpler ones.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .convergence import FEWEST_CROSSINGS
from .draws import Draws
from .driver import Driver
from .gap import LEAST_GAIN, Gap
from .run import Plan, Run
from .runner import HOPELESS, Runner
from .scores import Scores
from .sweeps import Schedule, is_large

Started = tuple[Runner, Run]  # A run, with the runner that can make it longer.
_TRIAL = 4  # A first run has 1 / _TRIAL of the planned draws, or half on a small map.
_ERRORS = 2.0  # Another seed may move a gap by this many Monte Carlo errors.


def begin(
    driver: Driver,
    schedule: Schedule,
    plan: Plan,
    smoothness: Array,
    name: str = "",
    pilots: Draws | None = None,
) -> Started:
    """Return a runner for the driver's target, and its first run after warm-up.

    Unless the user chose the number of draws, this run may be shorter than planned.
    ``pilots`` holds the draws of any earlier pilots that had its number of clusters.
    """
    single = driver.target.partition.largest == 1
    # A short run often rules a model out, and one cluster leaves no labels to find.
    share = (_TRIAL if is_large(driver.target) else 2) if plan.extend else 1
    first = replace(plan, burn=plan.burn // (1 + 3 * single), draws=plan.draws // share)
    runner = Runner(driver, schedule, first, name)
    (run,) = runner.sample(runner.warm_up(runner.start(smoothness, pilots)))
    runner.plan = plan
    return runner, run


def crossing(runner: Runner, run: Run, patient: bool) -> tuple[Run, bool]:
    """Extend a run whose number of clusters is free; return it, and whether it serves.

    It does not if it cannot converge. Unless ``patient``, it is given up if it has made
    no crossing, or if an extension leaves it far from converged with too few. A run of
    the user's own length always serves.
    """
    # A first run may be too short to have met every number, so it is made up in full.
    least = runner.plan.draws * runner.plan.thin / run.span
    again = patient or run.convergence.crossings
    while again and (longer := runner.lengthen(run, least)) is not run:
        run, least, figures = longer, 1.0, longer.convergence
        poor = figures.crossings < FEWEST_CROSSINGS and figures.shortfall() > HOPELESS
        again = figures.crossings and (patient or not poor)
    return run, not (runner.plan.extend and run.convergence.faults())


class Candidate(NamedTuple):
    """One of the models that are compared by ``elpd_loo``."""

    name: str
    clusters: int
    scores: Scores
    # Whether its map shows all its clusters. One that does not was spent on stray
    # areas, which a short run's score always flatters.
    complete: bool = True
    noise: float = 0.0  # The Monte Carlo error of its elpd_loo.

    @classmethod
    def of(cls, name: str, run: Run) -> "Candidate":
        """Return the model that ``run`` samples, with its scores so far."""
        clusters, least = run.target.fewest, max(run.target.partition.smallest, 1)
        complete = clusters == 1 or (np.bincount(run.modal) >= least).sum() == clusters
        scores, errors = run.scored
        return cls(name, clusters, scores, bool(complete), errors["loo"])


@dataclass(frozen=True)
class Selection:
    """The models that were compared by ``elpd_loo``, and the rule's verdict on them."""

    candidates: tuple[Candidate, ...]  # The simplest is first.
    # The positions of the models that would have been reported, had they converged.
    failed: tuple[int, ...] = ()
    # The posterior rules out this many of the simplest models: chains that were free to
    # cross left them, and never came back.
    abandoned: int = 0

    @property
    def _eligible(self) -> list[Candidate]:
        """Return the complete models that are simpler than any that failed."""
        first, *rest = self.candidates[self.abandoned : min(self.failed, default=None)]
        return [first, *(each for each in rest if each.complete)]

    @property
    def best(self) -> Candidate:
        """Return the eligible model with the highest score."""
        return max(self._eligible, key=lambda each: each.scores.elpd_loo)

    def noise(self, other: Candidate) -> float:
        """Return the Monte Carlo error of the gap between ``other`` and the best."""
        return float(np.hypot(self.best.noise, other.noise)) * (other is not self.best)

    def _survives(self, other: Candidate, errors: float) -> bool:
        """Return whether ``other`` escapes a clear defeat, if given these ``errors``.

        That many Monte Carlo errors are taken off the best model's lead.
        """
        gap = Gap.between(self.best.scores, other.scores)
        return not gap.size - errors * self.noise(other) > gap.margin

    @property
    def reported(self) -> Candidate:
        """Return the simplest eligible model that may not be clearly beaten."""
        return next(each for each in self._eligible if self._survives(each, _ERRORS))

    @property
    def plausible(self) -> list[Candidate]:
        """Return the models that might survive under another seed, simplest first."""
        left = self.candidates[self.abandoned :]
        return [each for each in left if self._survives(each, 2 * _ERRORS)]

    @property
    def given_up(self) -> list[Candidate]:
        """Return the models that failed to converge, simplest first."""
        return [self.candidates[j] for j in sorted(self.failed)]


def select(
    simple: Mapping[str, Callable[[], Started]],
    larger: Mapping[str, Callable[[], Started]],
    abandoned: int = 0,
    beaten: Callable[[Run], bool] = lambda _: False,
) -> tuple[Selection, dict[str, Run]]:
    """Compare models by ``elpd_loo``; return the verdict, and each model's run by name.

    Both arguments hold functions that start a model's run, by name and simplest first.
    All the ``simple`` models are tried. The ``larger`` ones have one more cluster each,
    and are tried for as long as the last gained over ``LEAST_GAIN`` on the one before.
    ``abandoned`` is as in `Selection`. If the chosen run is ``beaten`` by a model
    outside this comparison, it is returned at once, even if it has not converged.
    """
    started = {name: start() for name, start in simple.items()}
    ladder, waiting = [next(iter(simple))], list(larger)
    failed: tuple[int, ...] = ()
    while True:
        runs = {name: run for name, (_, run) in started.items()}
        tried = {name: Candidate.of(name, run) for name, run in runs.items()}
        before, last = (tried[name] for name in (ladder[:1] + ladder)[-2:])
        gains = (
            last.complete and Gap.between(last.scores, before.scores).size > LEAST_GAIN
        )
        if waiting and not failed and (gains or len(ladder) < abandoned + 2):
            ladder.append(name := waiting.pop(0))
            started[name] = larger[name]()
            continue
        selection = Selection(tuple(tried.values()), failed, abandoned)
        runner, run = started[name := selection.reported.name]
        if beaten(run):
            return selection, runs
        if runner.may_extend(run):
            # A short run overstates its score, so the choice is then made again.
            started[name] = runner, runner.settled(run)
        elif runner.plan.extend and run.convergence.faults() and name != ladder[0]:
            failed += (list(runs).index(name),)
            abandoned *= failed[-1] > abandoned
        else:
            return selection, runs
