"""Find the number of clusters of the default model, at one λ or with λ learned."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import Array
from ..inputs import plural
from ..mcmc.draws import Draws
from ..mcmc.driver import Driver
from ..mcmc.run import Plan, Run
from ..mcmc.runner import Runner
from ..mcmc.selection import Selection, Started, begin, crossing, select
from ..mcmc.sweeps import is_large
from ..results.fit import PLAUSIBLE
from .model import held_to
from .sweep import mrfmfm_schedule

MOST_CLUSTERS = 10  # No larger number is tried. The user may still fix one.
# Each further number costs a pilot run, so the higher limit on the number of clusters
# is tried only if more than the share ``_AT_LIMIT`` of the draws reach the lower.
_LIMITS, _AT_LIMIT = (3, 5), 0.25
_AT_ONCE = 0.5  # Above this share, the lower limit's run is not even finished.


def _crowded(run: Run, share: float) -> bool:
    """Return whether over this ``share`` of the draws are held back by the limit."""
    limit = run.target.most
    reached = (run.draws.clusters >= limit).mean() > share
    return bool(reached and limit < run.target.partition.largest)


def _by_posterior(
    driver: Driver, plan: Plan, smoothness: Array
) -> tuple[Started, bool]:
    """Return a run whose number of clusters is free, and whether it can be reported."""
    target = driver.target
    limits = [k for k in _LIMITS if k > target.fewest] or [target.fewest]
    for most in limits if target.partition.smallest else [np.inf]:
        own = replace(driver, target=replace(target, most=most))
        runner, run = begin(own, mrfmfm_schedule(target, True), plan, smoothness)
        if most == limits[-1] or not _crowded(run, _AT_ONCE):
            # Whether there are any clusters at all is worth waiting for.
            patient = (run.draws.clusters == 1).mean() >= PLAUSIBLE
            run, serves = crossing(runner, run, bool(patient))
            if not (serves and _crowded(run, _AT_LIMIT)):
                return (runner, run), serves
    return (runner, run), False


def search(
    driver: Driver, plan: Plan, smoothness: Array, beaten: Callable[[Run], bool]
) -> tuple[Run, Selection | None]:
    """Return the run to report, and the comparison of numbers if one was needed.

    ``beaten`` is as in `select`.
    """
    target = driver.target
    pilots: dict[int, Draws] = {}

    def start(clusters: int) -> Started:
        """Start a run with this many clusters."""
        own = replace(driver, target=held_to(target, clusters))
        schedule, name = mrfmfm_schedule(own.target, True), plural(clusters, "cluster")
        return begin(own, schedule, plan, smoothness, name, pilots.get(clusters))

    if target.fewest == min(target.most, target.partition.largest):
        return Runner.settled(*start(target.fewest)), None
    abandoned = 0
    if not is_large(target):
        (runner, run), serves = _by_posterior(driver, plan, smoothness)
        if serves:
            return run, None
        pilots |= {k: draws for k, draws in runner.pilots.items() if k > 1}
        abandoned = int(run.draws.clusters.min()) - target.fewest
    most = int(min(max(MOST_CLUSTERS, target.fewest), target.partition.largest))
    numbers = range(target.fewest, most + 1)
    first, *rest = ((plural(k, "cluster"), partial(start, k)) for k in numbers)
    selection, runs = select(dict([first]), dict(rest), abandoned, beaten)
    return runs[selection.reported.name], selection
