"""Warm chains up, fork them, and extend their run until they agree."""

from dataclasses import replace
from math import ceil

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

LONGEST = 32.0  # times the plan's length, beyond which no run is extended
MOST_WORK = 1_000_000_000  # after which no run is made longer; one to two minutes
_GROWTH = (1.3, 2.5)  # the least and the most by which one extension multiplies a run
_WIDE = 8_500  # chains times rows up to which a sweep's cost is mostly overhead
_SHORTEST_FORK = 100  # sweeps; forks that have hardly parted would be worth one chain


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
                is_pilot=True,
                sweeps=done,
            )
            for group in groups
        ]

    def _heats(self) -> Array:
        """Rungs close enough to swap often; the spread of the fit grows with √n."""
        ratio = np.exp(-min(1.6 / np.sqrt(self.target.graph.n), 0.3))
        return ratio ** np.arange(schedule.RUNGS)

    def _forks(self, sweeps: float, rungs: int) -> int:
        """Among how many forks to share each chain's ``sweeps``."""
        room = _WIDE // (self.plan.chains * rungs * self.target.graph.rows)
        return (
            max(int(min(room, sweeps // _SHORTEST_FORK)), 1) if self.plan.extend else 1
        )

    def _span(self, run: Run) -> float:
        """The sweeps that each chain's draws are to span next, its forks together."""
        if run.is_pilot:
            return self.plan.draws * self.plan.thin
        return run.span * float(np.clip(run.shortfall, *_GROWTH))

    def _set_out(self, runs: list[Run], rungs: int, sweeps: int) -> tuple[State, Draws]:
        """One fork of each chain, after so many more ``sweeps`` of warm-up."""
        state, leader = stack([run.state for run in runs]), runs[0]
        seen = join([run.draws for run in runs], 0)
        if rungs > leader.rungs:
            firsts = state.take(np.arange(0, len(state.labels), leader.forks))
            state = with_ladder(self.target, firsts, self._heats())
        if sweeps:
            steps = self.steps(seen, False, rungs)
            state, settled, _ = self._advance(steps, state, sweeps, 200, rungs)
            seen = join([seen, settled], 1)
        return state, seen

    def lengthen(self, runs: list[Run]) -> list[Run]:
        """Give pilots their full length, or extend one full run by what it lacks."""
        plan, leader, span = self.plan, runs[0], self._span(runs[0])
        heats = self.schedule is schedule.MIXTURE and leader.rungs == 1
        heats = heats and schedule.heats(self.target, leader.sweeps_a_draw)
        rungs = schedule.RUNGS if heats else leader.rungs
        self._announce("sampling" if leader.is_pilot else "extending")
        settling = plan.burn - leader.sweeps if leader.is_pilot else 50 * heats
        state, seen = self._set_out(runs, rungs, settling)

        forks, thin, kept = (
            leader.forks,
            plan.thin if leader.is_pilot else leader.thin,
            [],
        )
        stride = max(ceil(span / thin / (2 * plan.draws)), 1)
        if leader.is_pilot or heats:
            forks = self._forks(span, rungs)
            ladders = np.arange(len(state.labels)).reshape(-1, rungs)
            state = state.take(ladders.repeat(forks, axis=0).ravel())
        else:
            # Chains that disagree may still show their starts: forget a quarter.
            old = leader.draws.unfolded(forks)
            count = old.labels.shape[1] * (3 if leader.unsettled else 4) // (4 * stride)
            kept = [old.select(np.s_[:, stride * (1 - count) - 1 :: stride])]
        thin *= stride
        wanted = ceil(span / thin / forks)
        fresh = wanted + wanted % 2 * (forks > 1) - sum(k.labels.shape[1] for k in kept)
        steps = self.steps(seen, False, rungs)
        state, draws, tally = self.driver.run(steps, state, fresh, thin, rungs)

        def longer(run: Run, own: Array) -> Run:
            drawn = draws.select(own) if len(runs) > 1 else draws
            counted = {name: counts[:, own].sum(1) for name, counts in tally.items()}
            return replace(
                run,
                state=state.take((own[:, None] * rungs + np.arange(rungs)).ravel()),
                draws=join([*kept, drawn], 1).folded(forks),
                tally=add_tallies(run.tally, counted),
                thin=thin,
                rungs=rungs,
                forks=forks,
                is_pilot=False,
                sweeps=run.sweeps + settling + fresh * thin,
            )

        chains = np.arange(len(draws.labels)).reshape(len(runs), -1)
        return list(map(longer, runs, chains))

    def may_extend(self, run: Run, longest: float | None = None) -> bool:
        """Whether work is left, and ``run`` is under ``longest`` plans long."""
        if not (plan := self.plan).extend:
            return False
        sweeps = (self._span(run) - run.span) / run.forks
        work = self.driver.work + cost(self.target, run.state) * sweeps
        room = run.span < (longest or LONGEST) * plan.draws * plan.thin
        return room and self.schedule.effort * work <= MOST_WORK

    def settled(self, run: Run) -> Run:
        """Lengthen ``run`` until it has converged or may not be made longer."""
        while run.is_pilot or (self.may_extend(run) and not run.ample):
            (run,) = self.lengthen([run])
        return run
