"""Choose a value of λ by the runs' predictive scores.

Only the leader is run until its chains agree. Before that, any rival is run on whose
win Monte Carlo error may hide.
"""

import numpy as np

from ..core.arrays import Array
from ..posterior.convergence import LARGEST_DRIFT
from ..posterior.run import Run
from .running import Runner

_SHORTEST_BURN = 170  # sweeps; a shorter warm-up rules nothing out
_FREE = 2000  # chains times areas below which dropping some saves little
_DOUBT = 2.5  # Monte Carlo errors within which a rival may yet win
_HOPELESS = 8.0  # by which a score from early warm-up may err besides, from the starts


def _gaps(runs: list[Run], criterion: str) -> tuple[int, Array, Array]:
    """The leader, how far each run trails it, and the doubt of that."""
    values = np.array([run.value(criterion) for run in runs])
    errors = np.array([run.scored[1][criterion] for run in runs])
    best = int(np.nan_to_num(values, nan=-np.inf).argmax())
    return best, values[best] - values, _DOUBT * np.hypot(errors, errors[best])


def _next(runner: Runner, runs: list[Run]) -> tuple[int, list[int]]:
    """The leader, and the runs to lengthen now; none when the choice stands."""
    best, gaps, doubts = _gaps(runs, runner.plan.criterion)
    order, leader = np.argsort(gaps, kind="stable").tolist(), runs[best]
    rivals = [j for j in order if j != best and gaps[j] < doubts[j]]
    if leader.is_pilot:
        return best, [best, *[j for j in rivals if runs[j].is_pilot][:2]]
    longest = max(2.0, leader.span / (4 * runner.plan.draws * runner.plan.thin))
    for j in rivals:  # a rival matters only if it would give another answer
        shorter = min(j, best, key=lambda k: (not runs[k].is_pilot, runs[k].span))
        differs = np.abs(runs[j].together - leader.together).mean() > LARGEST_DRIFT
        if differs and runner.may_extend(runs[shorter], longest):
            return best, [shorter]
    return best, [best] if not leader.ample and runner.may_extend(leader) else []


def _hopeful(runner: Runner, runs: list[Run]) -> list[int]:
    """Those that have not clearly lost, and the first, which a comparison reuses."""
    _, gaps, doubts = _gaps(runs, runner.plan.criterion)
    return [j for j in range(len(runs)) if not (j and gaps[j] > doubts[j] + _HOPELESS)]


def tune(runner: Runner, smoothness: Array) -> tuple[list[Run], int]:
    """The runs, and the winner's position. Warm-up gives each its first scores."""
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
    while True:
        best, chosen = _next(runner, runs)
        if not chosen:
            return runs, best
        # A run that lacks nothing is lengthened only to tell it from a rival.
        picked, leader = [runs[j] for j in chosen], runs[best]
        tied = chosen != [best] or (not leader.is_pilot and leader.ample)
        longer = runner.lengthen(picked, 2.0) if tied else runner.lengthen(picked)
        for j, run in zip(chosen, longer, strict=True):
            runs[j] = run
