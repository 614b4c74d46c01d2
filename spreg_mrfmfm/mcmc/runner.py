"""Warm the chains up, and then sample until they have converged.

    start | 15% | 15% |   30%   |    40%    | sampling | more sampling ...
          |<-------- warm-up (burn) ------->|

The proposals are fitted afresh at each bar, to the draws before it. After each stretch
of sampling, ``next_stretch`` decides what to do from the diagnostics so far.

A sweep of a small map is mostly Python's overhead, so more chains cost little. When the
user leaves the length to us, each chain therefore forks into several after warm-up.
Its forks are stored and judged as one chain; see ``Draws.folded``.
"""

from dataclasses import replace
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from .adaptive_mixture import MixtureComponents
from .convergence import FEWEST_CROSSINGS
from .draws import Draws, join
from .driver import Driver, add_tallies, cost
from .pilots import piloted_start
from .run import Plan, Run
from .scouts import challenged, rehearse, scout
from .start import plain_start
from .state import State, stack
from .sweeps import Learned, Schedule, is_large
from .target import Step

WINDOWS = (0.15, 0.3, 0.6, 1.0)  # The windows end at these shares of the warm-up.
LEAST_GROWTH, MOST_GROWTH = 1.3, 1.7  # A run is extended by a factor in this range.
RESTART = 3.0  # A run that is this many times too short is treated as warm-up.
HOPELESS = 3.0  # A run stops if it needs this many times more than the budget allows.
_LEAST_BUDGET = 2000  # However large the map, the budget pays for this many sweeps.
_REFITS = 3  # A move that joins the sweep late gets this many windows of warm-up.
_SCOUTED = 3.0  # The scouts' modes get this many times the weight of the pilots'.
_WIDE = 8_500  # Chains fork until their number times the number of rows is about this.
_MOST_FORKS, _SHORTEST_FORK = 16, 64  # The second limit is in sweeps.
_CELLS = 1_000_000  # On a small map, this many draws times rows may be kept.


class Stretch(NamedTuple):
    """The next stretch of sampling."""

    growth: float  # the new length of the run, as a multiple of its present length
    restart: bool  # whether the draws so far are dropped as warm-up


def next_stretch(
    needed: float, wanted: float, affordable: float, improved: bool = False
) -> Stretch | None:
    """Return the next stretch of sampling, or None if the run should stop.

    The first three arguments are multiples of the run's present length. It is projected
    to pass the convergence checks at ``needed``, and to pass them with room to spare at
    ``wanted``. The remaining budget pays for ``affordable`` more. ``improved`` says
    that the sweep now has a move that the draws so far were made without.
    """
    if wanted <= 1.0 or needed > HOPELESS * (1.0 + affordable):
        return None
    # The slow draws from before a better sweep would hold its diagnostics back.
    if improved and min(wanted, affordable) > LEAST_GROWTH:
        return Stretch(1.0, restart=True)
    # Chains that are this far from converged may still depend on their starts.
    if wanted > RESTART and affordable >= RESTART:
        return Stretch(MOST_GROWTH, restart=True)
    # A projection from a short run is rough, so look again before going far.
    growth = min(max(wanted, LEAST_GROWTH), MOST_GROWTH, 1.0 + affordable)
    return Stretch(growth, restart=False) if growth >= LEAST_GROWTH else None


class Runner:
    """Runs the sweep of a ``schedule``, for one value of λ or several at once."""

    def __init__(
        self, driver: Driver, schedule: Schedule, plan: Plan, name: str = ""
    ) -> None:
        """Prepare to run the sampler in ``schedule`` for the lengths in ``plan``.

        ``name`` tells this run from a fit's other runs, on the progress bar.
        """
        self.driver, self.schedule, self.plan, self.name = driver, schedule, plan, name
        self.target = driver.target
        self.pilots: dict[int, Draws] = {}  # their draws, by number of clusters
        self.modes: list[MixtureComponents] = []  # fitted to those, for the mode jump
        self.scouts: list[Draws] = []  # their draws, once they have been sent out

    def _announce(self, stage: str) -> None:
        """Show the name of the current ``stage`` on the progress bar."""
        self.driver.bar.set_description(f"{self.name}, {stage}" if self.name else stage)

    def steps(self, runs: list[Run], early: bool = False) -> list[Step]:
        """Return a sweep's steps, with proposals fitted to the draws of ``runs``."""
        seen = join([run.draws.unfolded(run.forks) for run in runs], 0)
        seen = join([*runs[0].practice, seen], 1)
        forked = max(runs[0].sweeps - self.plan.burn, 0) * (runs[0].forks - 1)
        experience = (runs[0].sweeps + forked) * self.plan.chains
        # A chain must settle into its mode before it may jump. Until then, it would
        # leave a broad mode too readily, and might never find it again.
        settled = runs[0].sweeps >= int(WINDOWS[-2] * self.plan.burn)
        rng, modes = self.driver.rng, self.modes if settled else []
        rates = runs[0].acceptance
        learned = Learned(rng, self.target, seen, experience, early, modes, rates)
        return self.schedule.steps(learned)

    def _unfinished(
        self, state: State, draws: Draws, thin: int, sweeps: int
    ) -> list[Run]:
        """Return a run for each λ, from a batch of chains that are still in warm-up."""
        groups = np.arange(len(state.labels)).reshape(-1, self.plan.chains)
        unfinished = partial(Run, self.target, in_warm_up=True, sweeps=sweeps)
        return [
            unfinished(state.take(own), draws.select(own), self.schedule, thin)
            for own in groups
        ]

    def start(self, smoothness: Array, earlier: Draws | None = None) -> list[Run]:
        """Return a run for each λ, whose chains are at their starting states.

        ``earlier`` holds the draws of any pilots with this run's number of clusters.
        """
        self._announce("starting")
        values, sweep = np.repeat(smoothness, self.plan.chains), self.schedule.pilot
        if sweep is None:
            state = plain_start(self.driver.rng, self.target, values)
        else:
            driver, burn = self.driver, self.plan.burn
            state, self.pilots = piloted_start(driver, sweep, values, burn, earlier)
            for draws in () if is_large(self.target) else self.pilots.values():
                self.modes += Learned(driver.rng, self.target, draws).components(1.0)
        return self._unfinished(state, Draws.of_state(self.target, state), 1, 0)

    def warm_up(self, runs: list[Run], until: float = 1.0) -> list[Run]:
        """Return ``runs`` after the share ``until`` of their warm-up has been made."""
        self._announce("warming up")
        for end in (int(share * self.plan.burn) for share in WINDOWS if share <= until):
            if (sweeps := end - (done := runs[0].sweeps)) <= 0:
                continue
            thin = ceil(sweeps / (200 if done else 8))
            count = ceil(sweeps / thin)
            steps, state = self.steps(runs, not done), stack([r.state for r in runs])
            state, draws, _ = self.driver.run(steps, state, count, thin)
            if not done:  # the first draws still show the starts
                draws = draws.select(np.s_[:, count // 2 :])
            runs = self._unfinished(state, draws, thin, done + count * thin)
        return runs

    def _scouted(self, warmed: list[Run]) -> tuple[list[Step], State]:
        """Send out any scouts; return the steps and chains that start the sampling."""
        state = stack([run.state for run in warmed])
        pilots = self.pilots.get(int(np.median(warmed[0].draws.clusters)) + 1)
        if pilots is None or not self.modes or len(warmed) > 1:
            return self.steps(warmed), state
        share = _SCOUTED * len(self.modes)
        scouts, modes = scout(self.driver, self.schedule, pilots, share)
        self.modes, self.scouts = self.modes + modes, [scouts]
        steps = self.steps(warmed)
        return steps, challenged(self.driver, steps, state, scouts.last())

    def sample(self, warmed: list[Run]) -> list[Run]:
        """Return the runs ``warmed`` with their first kept draws, after any forking."""
        self._announce("sampling")
        plan, forks, count = self.plan, 1, self.plan.draws
        if plan.extend:
            room = round(_WIDE / (plan.chains * self.target.graph.rows))
            forks = min(max(room, 1), _MOST_FORKS)
        if forks > 1:
            count = 2 * ceil(max(plan.draws / forks, _SHORTEST_FORK / plan.thin) / 2)
        (steps, state), thin, runs = self._scouted(warmed), plan.thin, []
        state = state.take(np.arange(len(state.labels)).repeat(forks))
        state, draws, tally = self.driver.run(steps, state, count, thin)
        sweeps = warmed[0].sweeps + count * thin
        for own in np.arange(len(state.labels)).reshape(len(warmed), -1):
            kept = (draws.select(own) if len(warmed) > 1 else draws).folded(forks)
            run = Run(self.target, state.take(own), kept, self.schedule, thin, forks)
            accepted = {name: counts[:, own] for name, counts in tally.items()}
            runs.append(replace(run, sweeps=sweeps, tally=accepted))
        return runs

    def _lengths(self, run: Run) -> tuple[float, float, float]:
        """Return the first three arguments of `next_stretch` for ``run``."""
        each = cost(self.target, run.state)
        left = max(self.schedule.budget, _LEAST_BUDGET * each) - self.driver.work
        affordable = left / (each * run.span / run.forks)
        return run.convergence.shortfall(), run.shortfall, affordable

    def may_extend(self, run: Run) -> bool:
        """Return whether ``run`` needs more draws, and can usefully be given them."""
        return self.plan.extend and next_stretch(*self._lengths(run)) is not None

    def _warm_up_again(
        self, run: Run, steps: list[Step], count: int, thin: int
    ) -> tuple[Run, list[Step]]:
        """Return ``run`` and its moves after a further warm-up, for a newly added move.

        That move's first proposal is fitted to chains that could not yet pass between
        modes, so it is seldom accepted. It is refitted after each of a few windows of
        ``count`` draws, which are ``thin`` sweeps apart.
        """
        for _ in range(_REFITS):
            state, draws, _tally = self.driver.run(steps, run.state, count, thin)
            draws, sweeps = draws.folded(run.forks), run.sweeps + count * thin
            run = replace(run, state=state, draws=draws, sweeps=sweeps)
            steps = self.steps([run])
        return run, steps

    def lengthen(self, run: Run, least: float = 1.0) -> Run:
        """Return ``run`` after its chains have been sampled for longer.

        It grows by at least the factor ``least``, even if it has converged. It is
        returned unchanged if it needs no more draws, or if it may not be extended. Its
        earlier draws may be thinned further, or dropped as warm-up.
        """
        needed, wanted, affordable = self._lengths(run)
        wanted = max(wanted, LEAST_GROWTH * (least > 1.0))
        stretch = next_stretch(needed, wanted, affordable)
        if not self.plan.extend or stretch is None:
            return run
        old, practice = run.draws.unfolded(run.forks), run.practice
        if self.modes and run.convergence.crossings < FEWEST_CROSSINGS:
            practice += (rehearse(self.driver, self.schedule, old, self.scouts),)
        steps = self.steps([replace(run, practice=practice)])
        improved = not run.ample and any(step.name not in run.tally for step in steps)
        stretch = next_stretch(needed, wanted, affordable, improved) or stretch
        self._announce("extending")
        # Thin the draws further if the longer run would keep too many of them.
        most = _CELLS / (self.plan.chains * max(self.target.graph.rows, 150))
        length = max(stretch.growth, min(least, 1.0 + affordable)) * run.span / run.thin
        stride = ceil(length / max(most, 2 * self.plan.draws))
        count, thin = 2 * ceil(length / stride / run.forks / 2), run.thin * stride
        kept = []
        if improved and stretch.restart:
            run, steps = self._warm_up_again(run, steps, 2 * ceil(count / 8), thin)
        elif stretch.restart:
            practice += (old,) * bool(self.modes)
        else:
            first = (old.labels.shape[1] - 1) % stride
            kept = [old.select(np.s_[:, first::stride])]
            count -= kept[0].labels.shape[1]
        state, draws, tally = self.driver.run(steps, run.state, count, thin)
        return replace(
            run,
            state=state,
            draws=join([*kept, draws], 1).folded(run.forks),
            thin=thin,
            extended=run.extended or bool(run.convergence.faults()),
            sweeps=run.sweeps + count * thin,
            tally=add_tallies(run.tally, tally),
            practice=practice,
        )

    def settled(self, run: Run) -> Run:
        """Return ``run`` extended until it has converged or may not grow any more."""
        while self.may_extend(run):
            run = self.lengthen(run)
        return run
