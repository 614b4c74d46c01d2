"""Choose the smoothness λ of the paper's model: the run with the best score wins.

Values that have clearly lost are dropped during warm-up. Only the winner is run until
it converges, so no other run may be reported as a fit.
"""

import numpy as np

from ..core.arrays import Array
from ..mcmc.partitions import adjusted_rand
from ..mcmc.run import Run
from ..mcmc.runner import WINDOWS, Runner
from .sweep import EXPLORATION

SHORTEST_BURN = 170  # A warm-up of fewer sweeps rules no value out.
# A slow run reaches these numbers of sweeps in turn, summed over its chains. Mixture
# jumps begin after the first.
_SEARCH = (EXPLORATION, 2 * EXPLORATION)
_DOUBT = 2.5  # A rival nearly ties if it trails by fewer Monte Carlo errors than this.
_AGREEMENT = 0.92  # From this adjusted Rand index on, a rival's map counts as the same.


def _error(run: Run, criterion: str) -> float:
    """Return a rough Monte Carlo error of the run's score.

    The score is a sum of log harmonic means, so one chain that lags in a poor mode can
    lower it by far more than its standard error shows. Until the run has converged, the
    sd of the chains' mean log likelihoods is therefore added in quadrature. Fewer than
    four chains are cut into four parts.
    """
    error, trace = run.scored[1][criterion], run.draws.log_likelihood
    if not run.in_warm_up and not run.convergence.faults():
        return error
    parts = np.array_split(trace.ravel(), min(max(len(trace), 4), trace.size))
    return float(np.hypot(error, np.std([part.mean() for part in parts])))


def leader(runs: list[Run], criterion: str) -> int:
    """Return the position of the run with the best score."""
    scores = [run.value(criterion) for run in runs]
    return int(np.nan_to_num(scores, nan=-np.inf).argmax())


def _contenders(runs: list[Run], criterion: str) -> list[int]:
    """Return the positions of the leader and of the runs that nearly tie with it."""
    best = leader(runs, criterion)
    errors = np.array([_error(run, criterion) for run in runs])
    behind = runs[best].value(criterion) - np.array([r.value(criterion) for r in runs])
    close = behind < _DOUBT * np.hypot(errors, errors[best])
    return sorted({best, *np.flatnonzero(close).tolist()})


def close_rivals(runs: list[Run], criterion: str) -> list[int]:
    """Return the positions of the runs that nearly tie, and yet give other clusters."""
    best = runs[leader(runs, criterion)]
    close = (j for j in _contenders(runs, criterion) if runs[j] is not best)
    return [j for j in close if adjusted_rand(runs[j].modal, best.modal) < _AGREEMENT]


def _is_slow(run: Run) -> bool:
    """Return whether a sampled run has three or more clusters, and was slow to mix."""
    if run.in_warm_up or run.schedule.pilot is not None:
        return False
    late = run.extended or run.convergence.faults()
    return bool(late and np.median(run.draws.clusters) >= 3)


def _searched(runner: Runner, run: Run, runs: list[Run]) -> Run:
    """Return ``run``, made longer if it has had too little time to find other modes.

    Three or more clusters can often divide the areas in quite different ways, and a run
    may pass the checks before any chain has found the second. Such a run also tends to
    score best. So it is made longer if any of the ``runs`` was slow. Pilots make this
    needless.
    """
    plan = runner.plan
    for goal in _SEARCH if any(map(_is_slow, runs)) else ():
        left = goal / plan.chains - (run.sweeps - plan.burn) * run.forks
        if left > 0:
            run = runner.lengthen(run, 1.0 + left / run.span)
    return run


def tune(runner: Runner, smoothness: Array) -> list[Run]:
    """Return a run for each value of ``smoothness``; only the leader's is finished."""
    runs, criterion = runner.start(smoothness), runner.plan.criterion
    if len(runs) == 1 or runner.plan.burn < SHORTEST_BURN:
        runs = runner.sample(runner.warm_up(runs))
    else:
        runs = runner.warm_up(runs, WINDOWS[1])
        hopeful = _contenders(runs, criterion)
        for j, run in zip(
            hopeful, runner.warm_up([runs[j] for j in hopeful]), strict=True
        ):
            runs[j] = run
    while True:
        best = leader(runs, criterion)
        if fresh := [
            j for j in (best, *close_rivals(runs, criterion)) if runs[j].in_warm_up
        ]:
            (runs[fresh[0]],) = runner.sample(runner.warm_up([runs[fresh[0]]]))
            continue
        run = runs[best]
        runs[best] = runner.lengthen(run)
        if runs[best] is run:  # It has converged, or cannot.
            runs[best] = _searched(runner, run, runs)
        if runs[best] is run:
            return runs
