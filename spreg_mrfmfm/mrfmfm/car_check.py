"""The check of a fit against CAR, which explains the same counts without clusters.

Clusters can stand in for a curved effect, because the slope is high wherever a smooth
covariate is. So a fit with clusters also meets CAR with a bend for each covariate.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from ..baselines.unclustered import REGRESSION, unclustered_target
from ..core.arrays import Areas, Array
from ..core.graph import arrange
from ..core.parallel import progress_bar
from ..inputs import Inputs
from ..likelihood.curves import Curves
from ..mcmc.driver import Driver
from ..mcmc.field.parameterisations import parameterise
from ..mcmc.field.surrogate import Surrogate
from ..mcmc.gap import Gap
from ..mcmc.run import Plan, Run
from ..mcmc.runner import Runner
from ..mcmc.scores import Scores
from ..mcmc.sweeps import Learned, can_factorise, hyperparameter_step, is_large
from ..mcmc.target import Step
from ..spatial.car_in_time import car_effects
from ..spatial.leroux import VARIANCE_PRIOR

MOST_ROWS = 20_000
MOST_LINKS = 500_000  # The number of pairs of neighbours, times that of periods.
_PLAN = Plan(chains=4, burn=60, draws=250, thin=2, extend=True)
_PLAIN = 3.0  # A bend is named if it lies this many sds from 0. The largest always is.


class Check(NamedTuple):
    """The comparison of a fit with CAR, by the leave-one-out score ``elpd_loo``."""

    winner: Literal["mrfmfm", "car", "tie"]
    difference: float  # The fit's score minus CAR's.
    se: float  # The standard error of that difference, paired by row.

    @classmethod
    def of(cls, gap: Gap) -> "Check":
        """Return the comparison in which the fit leads CAR by ``gap``."""
        if not gap.clear:
            return cls("tie", gap.size, gap.error)
        return cls("mrfmfm" if gap.wins else "car", gap.size, gap.error)


class Rival(NamedTuple):
    """The better of the CAR models that a fit is checked against."""

    scores: Scores
    converged: bool
    bent: bool = False  # Whether it has a bend for each covariate.
    curved: tuple[int, ...] = ()  # The columns whose bends make it clearly better.

    def check(self, ours: Scores) -> Check:
        """Return the check of a fit with the scores ``ours`` against this rival."""
        return Check.of(Gap.between(ours, self.scores))


def explains_away(rival: Rival | str, ours: Scores) -> bool:
    """Return whether a curved effect clearly beats a fit with the scores ``ours``."""
    if not (isinstance(rival, Rival) and rival.curved):
        return False
    return rival.check(ours).winner == "car"


def usable(rival: Rival | str, ours: Scores) -> Rival | str:
    """Return ``rival``, or the reason why it cannot be compared with ``ours``."""
    if isinstance(rival, Rival) and not np.isfinite(rival.check(ours)[1:]).all():
        return "the scores of the two models could not be compared on these counts"
    return rival


def _sweep(learned: Learned) -> Iterator[Step]:
    """Yield `CARPoisson`'s moves, and one that a large map's faint field needs."""
    yield from REGRESSION.sweep(learned)
    if (
        is_large(learned.target)
        and can_factorise(learned.target)
        and not learned.marked
    ):
        yield hyperparameter_step(learned, 1 / 8)


class _CAR(NamedTuple):
    """A finished run of `CARPoisson`'s model."""

    run: Run
    scores: Scores  # In the user's order.
    place: Array  # Each row's position in the run.


def _car(areas: Areas, seed: int, n_jobs: int) -> _CAR:
    """Return a run of `CARPoisson`'s model that goes on to converge."""
    arranged, graph, place = arrange(areas)
    effects = car_effects(graph, stationary=False, prior=VARIANCE_PRIOR)
    target = unclustered_target(arranged, graph, effects)
    driver = Driver(target, np.random.default_rng(seed), n_jobs, progress_bar(False, 0))
    runner = Runner(driver, replace(REGRESSION, sweep=_sweep), _PLAN)
    run = runner.settled(*runner.sample(runner.warm_up(runner.start(np.zeros(1)))))
    return _CAR(run, run.scored[0].take(place, areas.observed), place)


def _may_gain(run: Run, rows: Array, bends: Array) -> bool:
    """Return whether ``bends`` (row, bend) at these ``rows`` might raise CAR's score.

    By Akaike's criterion they do if their score statistic exceeds twice their number.
    The statistic is that of the surrogate, with the field integrated out.
    """
    target, regression, count = run.target, run.target.regression, bends.shape[1]
    if not can_factorise(target):
        return True
    design = np.pad(regression.design, ((0, 0), (0, count)))
    design[rows, -count:] = bends
    prior = replace(regression.prior, alpha=np.ones(design.shape[1]))
    wider = replace(target, regression=replace(regression, design=design, prior=prior))
    state = run.draws.pooled().spaced(_PLAN.chains).as_state()
    seen = parameterise(Surrogate.around(target, run.draws), wider, state)
    _, white = seen.evidence.whitened(seen.spreads(state))
    return bool((white[:, -count:] ** 2).sum(1).max() > 2 * count)


def _rival(inputs: Inputs, bends: bool, seed: int, n_jobs: int) -> Rival:
    """Return the better of plain CAR and, if ``bends``, CAR with bends."""
    areas, given = inputs.areas, len(inputs.name_x)
    run, plain, place = _car(areas, seed, n_jobs)
    rival = Rival(plain, not run.convergence.faults())
    curves = Curves.of(areas.observed_design, np.array(inputs.derived) | (not bends))
    if not len(bent := curves.bent):
        return rival
    design = curves(areas.design)[:, : given + len(bent)]
    if not _may_gain(run, place[areas.observed], design[areas.observed, given:]):
        return rival
    run, scores, _ = _car(replace(areas, design=design), seed, n_jobs)
    if not scores.elpd_loo > plain.elpd_loo:
        return rival
    draws = run.target.regression.in_user_units(run.draws.pooled().coefficients[:, 0])
    sizes = np.abs(draws.mean(0) / draws.std(0))[-len(bent) :]
    named = (sizes >= min(_PLAIN, sizes.max())) & Gap.between(scores, plain).wins
    curved = tuple(bent[named].tolist())
    return Rival(scores, not run.convergence.faults(), True, curved)


def fit_rival(inputs: Inputs, bends: bool, seed: int, n_jobs: int) -> Rival | str:
    """Return the CAR model to check a fit against, or the reason why there is none."""
    areas = inputs.areas
    periods = len(areas.panel.times) if areas.panel else 1
    if len(areas.firsts) * periods > MOST_ROWS:
        return f"the data have more than {MOST_ROWS:,} rows"
    if areas.adjacency.nnz // 2 * periods > MOST_LINKS:
        return f"the map has more than {MOST_LINKS:,} pairs of neighbours"
    try:
        return _rival(inputs, bends, seed, n_jobs)
    except (ValueError, ArithmeticError, MemoryError) as error:
        return f"CAR could not be fitted ({str(error).rstrip('.')})"
