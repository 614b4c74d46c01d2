"""Fit the regime model: a run with regimes, a run without, and their odds."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ..core.arrays import Array
from ..core.graph import Graph, arrange
from ..inputs import Inputs, plural
from ..parts.curves import Curves
from ..parts.effects import Effects
from ..parts.partition import one_cluster
from ..parts.potts_table import PottsTable
from ..parts.regimes import MOST_REGIMES, RegimePrior
from ..sampler.draws import Draws, join
from ..sampler.driver import Driver
from ..sampler.guide import ScoutingGuide
from ..sampler.target import Target
from .convergence import AMPLE_ERROR, Convergence
from .fit import Clustered
from .influence import influence
from .modal import modal_labels
from .odds import Odds, weigh
from .run import Plan, Run
from .running import Runner
from .scores import Scores, standard_error
from .scoring import score
from .summaries import Posterior, level_in_constant

REPORTED = 3.0  # the Bayes factor from which regimes are reported
LARGEST_WEIGHED = 1000  # areas; on a larger map too few leaps cross to give the odds


@dataclass(frozen=True, kw_only=True)
class Regimes(Clustered):
    """The number of regimes was weighed by ``odds``, or raced, or else fixed."""

    odds: Odds | None
    race: tuple[Scores, ...]  # of 1, 2, ... regimes
    free: Array  # (coefficient,); whether it may differ
    varies: Array  # (coefficient,); the chance that it does, given regimes
    curves: Curves
    # (row,) each, or NaN without odds. How far their log would fall without the row's
    # count, and without all the counts of its area.
    influence: Array
    area_influence: Array

    @property
    def curve_draws(self) -> Array:
        """The coefficients of the ``curves`` as (draw, curve); 0 where excluded."""
        return self.posterior.coefficients[:, 0, len(self.free) :]

    @cached_property
    def modal(self) -> Array:
        return self.posterior.clusters


@dataclass(frozen=True, kw_only=True)
class _Mixed(Run):
    """Draws with regimes and without. It has converged if both its ``parts`` have."""

    parts: tuple[Run, Run]

    @cached_property
    def convergence(self) -> Convergence:
        return self.parts[0].convergence.worst(self.parts[1].convergence)


class _Posterior(Posterior):
    @property
    def cluster_coefficients(self) -> Array:
        """Where no regimes are reported, the average over the map."""
        if self.clusters.any():
            return super().cluster_coefficients
        return self.draws.sizes[:, None] @ self.coefficients / self.target.graph.n


def _mixed(rng: np.random.Generator, none: Run, regimes: Run, odds: Odds) -> Run:
    """Put draws without regimes in place of their share of those with.

    They keep the λ and the choices of the draws that they replace, which mean nothing
    without regimes. So any summary of those is one given regimes.
    """
    ours, theirs = regimes.draws.pooled(), none.draws.pooled()
    total = len(ours.labels)
    places = np.sort(rng.permutation(total)[: round((1.0 - odds.probability) * total)])
    theirs = theirs.select(
        np.arange(len(places)) * len(theirs.labels) // max(len(places), 1)
    )
    kept = ours.select(places)
    theirs = replace(theirs, smoothness=kept.smoothness, shared=kept.shared)
    index = np.arange(total).reshape(len(regimes.draws.labels), -1)
    index.flat[places] = total + np.arange(len(places))
    fields = {name: getattr(regimes, name) for name in Run.__dataclass_fields__}
    fields["draws"] = join([ours, theirs], 0).select(index)
    return _Mixed(**fields, parts=(regimes, none))


def _weighed(
    rng: np.random.Generator, begin: Callable[[int | None], tuple[Runner, Run]]
) -> tuple[Run, Run, Odds]:
    """The runs without regimes and with, made longer until their odds are known."""
    (plain, none), (runner, regimes) = begin(1), begin(None)
    none, regimes = plain.settled(none), runner.settled(regimes)
    while True:
        runner.driver.bar.set_description("weighing the evidence")
        odds = weigh(rng, none, regimes)
        if odds.within(AMPLE_ERROR) or not runner.may_double(regimes):
            return none, regimes, odds
        regimes = runner.settled(*runner.lengthen([regimes]))


def _score(run: Run) -> Scores:
    """If its chains disagree, the best one's, so that a stuck chain loses no race."""
    if not run.unsettled:
        return run.scored[0]
    chains = (run.draws.select(np.s_[j : j + 1]) for j in range(len(run.draws.labels)))
    each = (score(run.target, draws.pooled())[0] for draws in chains)
    return max(each, key=lambda scores: scores.elpd_loo)


def _beats(one: Scores, other: Scores) -> bool:
    """Whether ``one`` predicts clearly better: by two paired standard errors, and 4."""
    gaps = one.loo - other.loo
    return bool(np.nansum(gaps) > max(2.0 * standard_error(gaps), 4.0))


def _raced(
    begin: Callable[[int | None], tuple[Runner, Run]],
) -> tuple[Run, Run, list[Scores]]:
    """Race 1, 2, ... regimes, up to the first number that the next does not beat.

    Returns that run; the same, or else that of two regimes; and all the scores.
    """
    runner, run = begin(1)
    scores = [_score(run)]
    for clusters in range(2, MOST_REGIMES + 1):
        rival, challenger = begin(clusters)
        scores.append(_score(challenger))
        if not _beats(scores[-1], scores[-2]):
            break
        runner, run = rival, challenger
    run = runner.settled(run)
    return run, run if run.target.fewest > 1 else challenger, scores


def _no_regimes(labels: Array) -> Array:
    return np.zeros(labels.shape[1], np.intp)


def _modal_regimes(draws: Draws, fewest: int, _: Array) -> Array:
    return modal_labels(draws.pooled().labels, fewest)


def fit_regimes(
    inputs: Inputs,
    prior: RegimePrior,
    curves: Curves,
    free: Array,
    n_clusters: int | None,
    effects: Callable[[Graph], Effects],
    outliers: bool,
    plan: Plan,
    drive: Callable[[Target], Driver],
) -> Regimes:
    """``free`` marks the coefficients that may differ; ``drive`` makes a driver."""
    areas, graph, place = arrange(inputs.areas)
    regression = prior.regression(areas, curves)
    common = Target(
        regression,
        graph,
        one_cluster(graph.n),
        effects(graph),
        np.zeros(1),
        prior.no_departures(regression, curves),
        outliers=outliers,
    )
    weighs = not n_clusters and graph.n <= LARGEST_WEIGHED and common.integrates
    table = PottsTable(inputs.areas.adjacency, 7 if weighs else 1)
    departures = prior.departures(areas, regression, free, inputs.constant)
    rng = drive(common).rng

    def begin(clusters: int | None) -> tuple[Runner, Run]:
        """A run of full length with so many regimes; if None, with two or more."""
        target = common
        if clusters != 1:
            partition = prior.partition(table, clusters)
            target = replace(
                common,
                partition=partition,
                smoothness_grid=partition.values,
                departures=departures,
                fewest=clusters or 2,
            )
        # One regression has no labels to find, and warms up sooner.
        burn = plan.burn // 4 if clusters == 1 else plan.burn
        name = plural(clusters, "regime") if clusters else "2 or more regimes"
        runner = Runner(ScoutingGuide(drive(target)), replace(plan, burn=burn), name)
        return runner, runner.lengthen(runner.warm_up(np.zeros(1)))[0]

    odds = None
    race: list[Scores] = []
    falls = np.full((2, graph.rows), np.nan)
    if n_clusters:
        runner, run = begin(n_clusters)
        run = given = runner.settled(run)
    elif weighs:
        none, given, odds = _weighed(rng, begin)
        run, falls[:] = _mixed(rng, none, given, odds), influence(none, given)
    else:
        run, given, race = _raced(begin)
        n_clusters = run.target.fewest

    reported = odds.log_bayes_factor >= np.log(REPORTED) if odds else n_clusters != 1
    estimate = partial(_modal_regimes, given.draws, n_clusters or 1)
    draws = level_in_constant(regression, run.draws) if inputs.constant else run.draws
    varies = np.full(len(free), 0.0 if given.target.fewest > 1 else np.nan)
    if given.target.fewest > 1:
        varies[free] = departures.differing(given.draws.shared["choices"]).mean((0, 1))
    return Regimes.of(
        inputs,
        [run],
        0,
        _Posterior(
            run.target, draws, place, estimate if reported else _no_regimes, curves
        ),
        plan,
        faults=("prob_regimes",) if odds and not odds.within() else (),
        title=f"{common.effects.title} REGRESSION WITH SPATIAL REGIMES",
        seed=int(rng.integers(2**63)),
        odds=odds,
        race=tuple(race),
        free=free,
        varies=varies,
        curves=curves,
        influence=falls[0, place],
        area_influence=falls[1, place],
    )
