"""Warm chains up, and double their run until they agree."""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..posterior.run import Plan, Run
from ..sampler import schedule
from ..sampler.draws import Draws, join
from ..sampler.driver import Driver, add_tallies, cost
from ..sampler.moves.exchange import with_ladder
from ..sampler.proposals.adaptive_mixture import MixtureComponents
from ..sampler.proposals.learned import Learned
from ..sampler.state import State, stack
from ..sampler.target import Step
from .pilots import piloted_start
from .start import start

MOST_DOUBLINGS = 5
MOST_WORK = 1_000_000_000  # after which no run is made longer; one to two minutes


class Runner:
    def __init__(self, driver: Driver, plan: Plan, name: str = "") -> None:
        """``name`` tells this run from a fit's others, on the progress bar."""
        self.driver, self.plan, self.name = driver, plan, name
        self.target, self.schedule = driver.target, schedule.choose(driver.target)
        self.modes: list[list[MixtureComponents]] = []

    def _start(self, smoothness: Array) -> State:
        if self.schedule.piloted:
            state, self.modes = piloted_start(self.driver, smoothness, self.plan.burn)
            return state
        # Few chains at a time where the map is large, to bound the memory.
        count = 1 + len(smoothness) * self.target.graph.rows // 10**5
        parts = np.array_split(smoothness, min(count, len(smoothness)))
        return stack([start(self.driver.rng, self.target, part) for part in parts])

    def steps(self, draws: Draws, early: bool = False, rungs: int = 1) -> list[Step]:
        """The sweep of the next stretch, adapted to the ``draws`` before it."""
        learned = Learned(self.driver.rng, self.target, draws, early, rungs, self.modes)
        return schedule.steps(self.schedule, learned)

    def _announce(self, stage: str) -> None:
        self.driver.bar.set_description(f"{self.name}, {stage}" if self.name else stage)

    def _advance(
        self, steps: list[Step], state: State, sweeps: int, most: int, rungs: int = 1
    ) -> tuple[State, Draws, int]:
        """About so many ``sweeps``, keeping at ``most`` so many draws; and the thin."""
        thin = -(-sweeps // most)
        return *self.driver.run(steps, state, sweeps // thin, thin, rungs)[:2], thin

    def warm_up(self, smoothness: Array) -> list[Run]:
        """A pilot for each λ, all in one batch. 40% of warm-up is left to be done."""
        plan = self.plan
        self._announce("starting")
        state = self._start(np.repeat(smoothness, plan.chains))
        draws, thin, done = Draws.of_state(self.target, state), 1, 0
        self._announce("warming up")
        for share, most in ((0.15, 8), (0.3, 8), (0.6, 200)):
            if (sweeps := int(share * plan.burn) - done) > 0:
                steps = self.steps(draws, early=not done)
                state, draws, thin = self._advance(steps, state, sweeps, most)
                if not done:  # the first draws still show the starts
                    draws = draws.select(np.s_[:, sweeps // thin // 2 :])
                done += sweeps // thin * thin
        groups = np.arange(len(state.labels)).reshape(-1, plan.chains)
        return [
            Run(
                self.target,
                state.take(group),
                draws.select(group),
                self.schedule,
                thin,
                sweeps=done,
            )
            for group in groups
        ]

    def _heats(self) -> Array:
        """Rungs close enough to swap often; the spread of the fit grows with √n."""
        ratio = np.exp(-min(1.6 / np.sqrt(self.target.graph.n), 0.3))
        return ratio ** np.arange(schedule.RUNGS)

    def lengthen(self, runs: list[Run]) -> list[Run]:
        """Give pilots their full length, or double the span of one full run."""
        plan, leader, pilot = self.plan, runs[0], runs[0].doublings < 0
        # The first doubling is of the draws, and later ones are of the thinning.
        wanted = plan.draws if pilot else 2 * plan.draws
        stride = 2 if leader.doublings > 0 else 1
        thin = plan.thin if pilot else stride * leader.thin
        heats = self.schedule is schedule.MIXTURE and leader.rungs == 1
        heats = heats and schedule.heats(self.target, leader.sweeps_a_draw)
        rungs = schedule.RUNGS if heats else leader.rungs
        # Chains that disagree may still show their starts: forget their oldest half.
        kept = 0 if pilot else wanted // (4 if heats or leader.unsettled else 2)
        settling = plan.burn - leader.sweeps if pilot else 50 * heats

        self._announce("sampling" if pilot else "extending")
        state = stack([run.state for run in runs])
        if heats:
            state = with_ladder(self.target, state, self._heats())
        seen = join([run.draws for run in runs], 0)
        if settling:
            steps = self.steps(seen, False, rungs)
            state, settled, _ = self._advance(steps, state, settling, 200, rungs)
            seen = join([seen, settled], 1)
        steps = self.steps(seen, False, rungs)
        state, draws, tally = self.driver.run(steps, state, wanted - kept, thin, rungs)

        def longer(run: Run, own: Array) -> Run:
            parts = [draws.select(own) if len(runs) > 1 else draws]
            if kept:
                first = stride * (1 - kept) - 1
                parts.insert(0, run.draws.select(np.s_[:, first::stride]))
            return replace(
                run,
                state=state.take((own[:, None] * rungs + np.arange(rungs)).ravel()),
                draws=join(parts, 1),
                tally=add_tallies(run.tally, {k: v[:, own] for k, v in tally.items()}),
                thin=thin,
                rungs=rungs,
                doublings=run.doublings + 1,
                sweeps=run.sweeps + settling + (wanted - kept) * thin,
            )

        chains = np.arange(len(runs) * plan.chains).reshape(len(runs), -1)
        return list(map(longer, runs, chains))

    def may_double(self, run: Run, most: int | None = None) -> bool:
        sweeps = 3 * run.draws.labels.shape[1] * run.thin // 2
        work = self.schedule.effort * (
            self.driver.work + cost(self.target, run.state) * sweeps
        )
        room = run.doublings < (MOST_DOUBLINGS if most is None else most)
        return self.plan.extend and room and work <= MOST_WORK

    def settled(self, run: Run) -> Run:
        """Lengthen ``run`` until it has converged or may not be made longer."""
        while run.doublings < 0 or (not run.ample and self.may_double(run)):
            (run,) = self.lengthen([run])
        return run
