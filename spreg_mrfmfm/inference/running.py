"""Warm chains up, fork them, and extend their run until they agree."""

from dataclasses import replace
from math import ceil
from typing import NamedTuple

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
_SETTLING = 80  # sweeps of warm-up after chains are heated, or begin to jump
# Mixture jumps draw all chains to the modes that are known, so chains that jumped
# sooner would agree before they had found the rest. This is in times the plan's length.
EXPLORATION = 12.0
_LARGEST_JUMP = 64  # coefficients and weights; a proposal of more is never accepted
_LEAP = 5.0  # the most by which a run that starts afresh is longer than the last


class _Stretch(NamedTuple):
    """The next stretch of a run."""

    span: float  # the sweeps that each chain's draws are to span, its forks together
    forks: int
    rungs: int
    explored: bool
    afresh: bool  # whether all that went before is dropped as warm-up


def _seen(runs: list[Run]) -> Draws:
    """The last draws of ``runs``, as many of each as the shortest has."""
    count = min(run.draws.labels.shape[1] for run in runs)
    return join([run.draws.map(lambda values: values[:, -count:]) for run in runs], 0)


def _can_jump(run: Run) -> bool:
    size = run.draws.clusters.mean() * (run.draws.coefficients.shape[-1] + 1)
    return bool(size <= _LARGEST_JUMP and np.isfinite(run.target.partition.gamma))


class Runner:
    def __init__(self, driver: Driver, plan: Plan, name: str = "") -> None:
        """``name`` tells this run from a fit's others, on the progress bar."""
        self.driver, self.plan, self.name = driver, plan, name
        self.target, self.schedule = driver.target, schedule.choose(driver.target)
        self.modes: list[list[MixtureComponents]] = []
        self._mixture = self.schedule is schedule.MIXTURE

    def _start(self, smoothness: Array) -> State:
        if self.schedule.piloted:
            state, self.modes = piloted_start(self.driver, smoothness, self.plan.burn)
            return state
        # Few chains at a time where the map is large, to bound the memory.
        count = 1 + len(smoothness) * self.target.graph.rows // 10**5
        parts = np.array_split(smoothness, min(count, len(smoothness)))
        return stack([start(self.driver.rng, self.target, part) for part in parts])

    def steps(
        self, draws: Draws, early: bool = False, rungs: int = 1, explored: bool = False
    ) -> list[Step]:
        """The sweep of the next stretch, adapted to the ``draws`` before it."""
        learned = Learned(
            self.driver.rng,
            self.target,
            draws,
            early,
            rungs,
            self.modes,
            explored=explored,
        )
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
        """A pilot for each λ, all in one batch. The rest of warm-up is left to do.

        That is 40% of it after pilot runs, and otherwise 70%.
        """
        self._announce("starting")
        state = self._start(np.repeat(smoothness, self.plan.chains))
        runs = self._pilots(state, Draws.of_state(self.target, state), 1, 0)
        self._announce("warming up")
        runs = self.warmed(runs, 0.15, 8)
        if self.schedule.piloted:
            return self.warmed(self.warmed(runs, 0.3, 8), 0.6)
        return self.warmed(runs, 0.3)

    def warmed(self, runs: list[Run], share: float, most: int = 200) -> list[Run]:
        """Take pilots to a ``share`` of warm-up, keeping at ``most`` so many draws."""
        done = runs[0].sweeps
        if (sweeps := int(share * self.plan.burn) - done) <= 0:
            return runs
        steps = self.steps(_seen(runs), early=not done)
        state = stack([run.state for run in runs])
        state, draws, thin = self._advance(steps, state, sweeps, most)
        if not done:  # the first draws still show the starts
            draws = draws.select(np.s_[:, sweeps // thin // 2 :])
        return self._pilots(state, draws, thin, done + sweeps // thin * thin)

    def _pilots(self, state: State, draws: Draws, thin: int, sweeps: int) -> list[Run]:
        return [
            Run(
                self.target,
                state.take(group),
                draws.select(group),
                self.schedule,
                thin,
                is_pilot=True,
                sweeps=sweeps,
            )
            for group in np.arange(len(state.labels)).reshape(-1, self.plan.chains)
        ]

    def _heats(self) -> Array:
        """Rungs close enough to swap often; the spread of the fit grows with √n."""
        ratio = np.exp(-min(1.6 / np.sqrt(self.target.graph.n), 0.3))
        return ratio ** np.arange(schedule.RUNGS)

    def forks(self, sweeps: float, rungs: int = 1) -> int:
        """Among how many forks to share each chain's ``sweeps``."""
        room = _WIDE // (self.plan.chains * rungs * self.target.graph.rows)
        return (
            max(int(min(room, sweeps // _SHORTEST_FORK)), 1) if self.plan.extend else 1
        )

    @property
    def _longest(self) -> float:
        """In plans, heated copies counted. A mixture may spend their sweeps cold."""
        if not self.plan.extend:
            return 1.0
        return LONGEST * (schedule.RUNGS if self._mixture else 1)

    @property
    def _most_draws(self) -> int:
        """In plans. With under two, their own noise nearly fills the drift's limit."""
        return 4 if self._mixture and not schedule.is_large(self.target) else 2

    def _stretch(self, run: Run, least: float = _GROWTH[0]) -> _Stretch:
        """What ``run`` needs next; an extension multiplies it by at ``least`` so much.

        A slow mixture is first given more forks, then jumps, and last heated copies.
        For their cost, those gain nothing on cold forks that mix at all.
        """
        usual = float(self.plan.draws * self.plan.thin)
        exploring = self.plan.extend and not run.explored and _can_jump(run)
        anew = usual if run.is_pilot else max(usual, run.span / 2)
        cold = self._mixture and run.rungs == 1 and not exploring
        if cold and schedule.heats(self.target, run.sweeps_a_draw / self._longest):
            forks = self.forks(anew, schedule.RUNGS)
            return _Stretch(anew, forks, schedule.RUNGS, run.explored, True)
        if run.is_pilot:
            return _Stretch(usual, self.forks(usual), 1, False, True)

        lacking, explored = max(run.shortfall, least), run.explored
        if self._mixture and exploring:
            left = EXPLORATION * usual / run.span
            explored = left <= 1.0
            lacking = lacking if explored else min(lacking, max(left, least))
        # Where so much is lacking, what there is serves better as warm-up.
        if self._mixture and lacking > _GROWTH[1]:
            if explored and exploring:
                return _Stretch(anew, run.forks, 1, True, True)
            span = run.span * min(lacking, _LEAP)
            most = min(self.forks(span, run.rungs), run.forks * span / run.span / least)
            if (copies := int(most // run.forks)) > 1:
                return _Stretch(span, run.forks * copies, run.rungs, explored, True)
        if schedule.is_large(self.target):  # where a look costs less than overshooting
            lacking = max(lacking**0.6, least)
        span = run.span * min(lacking, _GROWTH[1])
        return _Stretch(span, run.forks, run.rungs, explored, False)

    def _set_out(self, runs: list[Run], to: _Stretch) -> tuple[State, Draws, int]:
        """Any warm-up that is due. Returns the state, draws to adapt to, and sweeps."""
        state, seen, leader = stack([run.state for run in runs]), _seen(runs), runs[0]
        seen = seen.unfolded(leader.forks) if self._mixture else seen
        left = self.plan.burn - min(run.sweeps for run in runs)
        stages = [left] if leader.is_pilot and left else []
        if to.afresh and (to.rungs, to.explored) != (leader.rungs, leader.explored):
            stages += [_SETTLING] * (1 + to.explored)  # the modes' shares shift too
        if to.rungs > leader.rungs:
            firsts = np.arange(0, len(state.labels), leader.forks)
            state = with_ladder(self.target, state.take(firsts), self._heats())
            seen = seen.select(firsts)
        for sweeps in stages:
            steps = self.steps(seen, False, to.rungs, to.explored)
            state, settled, _ = self._advance(steps, state, sweeps, 200, to.rungs)
            seen = join([seen, settled], 1)
        return state, seen, sum(stages)

    def lengthen(self, runs: list[Run], least: float = _GROWTH[0]) -> list[Run]:
        """Give pilots their full length, or extend one full run by what it lacks."""
        plan, leader = self.plan, runs[0]
        span, forks, rungs, explored, afresh = stretch = self._stretch(leader, least)
        self._announce("sampling" if leader.is_pilot else "extending")
        state, seen, settling = self._set_out(runs, stretch)

        thin, kept = plan.thin if leader.is_pilot else leader.thin, []
        stride = max(ceil(span / thin / (self._most_draws * plan.draws)), 1)
        if afresh:
            ladders = np.arange(len(state.labels)).reshape(-1, rungs)
            copies = forks * len(runs) * plan.chains // len(ladders)
            state = state.take(ladders.repeat(copies, axis=0).ravel())
        else:
            # Chains that disagree may still show their starts: forget a quarter.
            old = leader.draws.unfolded(forks)
            count = old.labels.shape[1] * (3 if leader.unsettled else 4) // (4 * stride)
            kept = [old.select(np.s_[:, stride * (1 - count) - 1 :: stride])]
        thin *= stride
        wanted = ceil(span / thin / forks)
        fresh = wanted + wanted % 2 * (forks > 1) - sum(k.labels.shape[1] for k in kept)
        steps = self.steps(seen, False, rungs, explored)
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
                explored=explored,
                is_pilot=False,
                sweeps=run.sweeps + settling + fresh * thin,
            )

        chains = np.arange(len(draws.labels)).reshape(len(runs), -1)
        return list(map(longer, runs, chains))

    def may_extend(self, run: Run, longest: float | None = None) -> bool:
        """Whether work is left, and ``run`` is under ``longest`` plans long."""
        if not (plan := self.plan).extend:
            return False
        span, forks, rungs, _, afresh = self._stretch(run)
        sweeps = (span - run.span * (not afresh)) / forks
        widening = forks * rungs / (run.forks * run.rungs)
        work = self.driver.work + cost(self.target, run.state) * widening * sweeps
        longest = longest or self._longest / run.rungs
        room = run.span < longest * plan.draws * plan.thin
        return room and self.schedule.effort * work <= MOST_WORK

    def settled(self, run: Run) -> Run:
        """Lengthen ``run`` until it has converged or may not be made longer."""
        while run.is_pilot or (self.may_extend(run) and not run.ample):
            (run,) = self.lengthen([run])
        return run
