"""Choose among runs by their predictive scores: a value of λ, or a number of regimes.

Entrants come simplest first, and one takes the lead if it beats the leader by the
rule's margin. Only the leader is run until its chains agree. Before that, any rival is
run on whose win Monte Carlo error may hide.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..posterior.convergence import LARGEST_DRIFT
from ..posterior.run import Run
from ..posterior.scores import standard_error
from .running import Runner

_SHORTEST_BURN = 170  # sweeps; a shorter warm-up rules nothing out
_FREE = 2000  # chains times areas below which dropping some saves little
_DOUBT = 2.5  # Monte Carlo errors within which a rival may yet win
_HOPELESS = 8.0  # by which a score from early warm-up may err besides, from the starts


class Entrant(NamedTuple):
    runner: Runner
    run: Run


# By how much the first entrant clears the margin over the second, and the error of
# that.
Rule = Callable[[Entrant, Entrant], tuple[float, float]]


def higher(one: Entrant, other: Entrant) -> tuple[float, float]:
    """For λ: any gain in the plan's criterion counts."""
    name = one.runner.plan.criterion
    error = np.hypot(one.run.scored[1][name], other.run.scored[1][name])
    return one.run.value(name) - other.run.value(name), error


def clearly_higher(one: Entrant, other: Entrant) -> tuple[float, float]:
    """For regimes: elpd_loo must gain two paired standard errors, and 4.

    That margin is far beyond any Monte Carlo error.
    """
    gaps = one.run.best_scores.loo - other.run.best_scores.loo
    return np.nansum(gaps) - max(2.0 * standard_error(gaps), 4.0), 0.0


def _next(entered: list[Entrant], best: int, rule: Rule) -> list[int]:
    """The entrants to lengthen now; none when the choice stands."""
    (runner, leader), runs = entered[best], [each.run for each in entered]
    others = {
        j: rule(each, entered[best]) for j, each in enumerate(entered) if j != best
    }
    close = [j for j, (gain, error) in others.items() if abs(gain) < _DOUBT * error]
    rivals = sorted(close, key=lambda j: -others[j][0])
    if leader.is_pilot:
        return [best, *[j for j in rivals if runs[j].is_pilot][:2]]
    longest = max(2.0, leader.span / (4 * runner.plan.draws * runner.plan.thin))
    for j in rivals:  # a rival matters only if it would give another answer
        shorter = min(j, best, key=lambda k: (not runs[k].is_pilot, runs[k].span))
        differs = np.abs(runs[j].together - leader.together).mean() > LARGEST_DRIFT
        if differs and runner.may_extend(runs[shorter], longest):
            return [shorter]
    return [best] if not leader.ample and runner.may_extend(leader) else []


def race(
    entrants: Iterable[Entrant], rule: Rule, later: Iterable[Entrant] | None = None
) -> tuple[list[Run], int]:
    """The runs, and the position of the winner.

    One of the ``later`` joins whenever the last to have joined is in the lead. When
    one fails to take it, the race is over.
    """
    entered, waiting = list(entrants), iter(later or ())
    while True:
        best = 0
        for j in range(1, len(entered)):
            best = j if rule(entered[j], entered[best])[0] > 0 else best
        if best == len(entered) - 1 and (joining := next(waiting, None)):
            entered.append(joining)
            continue
        runner, leader = entered[best]
        if later is not None:  # scoring a large map at each doubling would be dear
            entered[best] = Entrant(runner, runner.settled(leader))
        if later is not None or not (chosen := _next(entered, best, rule)):
            return [each.run for each in entered], best
        # A run that lacks nothing is lengthened only to tell it from a rival.
        runs = [entered[j].run for j in chosen]
        tied = chosen != [best] or (not leader.is_pilot and leader.ample)
        longer = runner.lengthen(runs, 2.0) if tied else runner.lengthen(runs)
        for j, run in zip(chosen, longer, strict=True):
            entered[j] = Entrant(runner, run)


def _hopeful(runner: Runner, runs: list[Run]) -> list[int]:
    """Those that have not clearly lost, and the first, which a comparison reuses."""
    best = max(runs, key=lambda run: run.value(runner.plan.criterion))
    gains = [higher(Entrant(runner, run), Entrant(runner, best)) for run in runs]
    lost = [gain + _DOUBT * error < -_HOPELESS for gain, error in gains]
    return [j for j in range(len(runs)) if not (j and lost[j])]


def tune(runner: Runner, smoothness: Array) -> tuple[list[Run], int]:
    """Race values of λ. Warm-up gives each its first scores."""
    runs, plan = runner.warm_up(smoothness), runner.plan
    chains = len(runs) * plan.chains * runner.forks(plan.draws * plan.thin)
    free = len(runs) == 1 or chains * runner.target.graph.n <= _FREE
    everyone = free or plan.burn < _SHORTEST_BURN
    if not runner.schedule.piloted:
        hopeful = range(len(runs)) if everyone else _hopeful(runner, runs)
        warm = runner.warmed([runs[j] for j in hopeful], 1.0)
        for j, run in zip(hopeful, warm, strict=True):
            runs[j] = run
    if everyone:
        runs = runner.lengthen(runs)
    return race([Entrant(runner, run) for run in runs], higher)
