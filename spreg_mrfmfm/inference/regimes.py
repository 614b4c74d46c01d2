"""Fit the regime model: a run with regimes, a run without, and their odds."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..core.arrays import Array
from ..core.graph import Graph, arrange
from ..inputs import Inputs, plural
from ..parts.curves import Curves
from ..parts.effects import Effects
from ..parts.partition import one_cluster
from ..parts.potts_table import PottsTable
from ..parts.regimes import MOST_REGIMES, RegimePrior
from ..posterior.convergence import AMPLE_ERROR
from ..posterior.modal import modal_labels
from ..posterior.odds import Odds
from ..posterior.regimes import REPORTED, Mixed, RegimePosterior, Regimes
from ..posterior.run import Plan, Run
from ..posterior.summaries import level_in_constant
from ..sampler.draws import Draws, join
from ..sampler.driver import Driver
from ..sampler.schedule import is_large
from ..sampler.target import Target
from .evidence import weigh
from .influence import influence
from .race import Entrant, clearly_higher, race
from .running import Runner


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
    return Mixed(**fields, parts=(regimes, none))


def _weighed(
    rng: np.random.Generator, begin: Callable[[int | None], Entrant]
) -> tuple[Run, Run, Odds]:
    """The runs without regimes and with, made longer until their odds are known."""
    (plain, none), (runner, regimes) = begin(1), begin(None)
    none, regimes = plain.settled(none), runner.settled(regimes)
    while True:
        runner.driver.bar.set_description("weighing the evidence")
        odds = weigh(rng, none, regimes)
        if odds.within(AMPLE_ERROR) or not runner.may_extend(regimes):
            return none, regimes, odds
        regimes = runner.settled(*runner.lengthen([regimes]))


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
    weighs = not n_clusters and not is_large(common)
    table = PottsTable(inputs.areas.adjacency, 7 if weighs else 1)
    departures = prior.departures(areas, regression, free, inputs.constant)
    rng = drive(common).rng

    def begin(clusters: int | None) -> Entrant:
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
        runner = Runner(drive(target), replace(plan, burn=burn), name)
        return Entrant(runner, runner.lengthen(runner.warm_up(np.zeros(1)))[0])

    odds = None
    raced: list[Run] = []
    falls = np.full((2, graph.rows), np.nan)
    if n_clusters:
        runner, run = begin(n_clusters)
        run = given = runner.settled(run)
    elif weighs:
        none, given, odds = _weighed(rng, begin)
        run, falls[:] = _mixed(rng, none, given, odds), influence(none, given)
    else:
        later = map(begin, range(2, MOST_REGIMES + 1))
        raced, best = race([begin(1)], clearly_higher, later)
        run, given = raced[best], raced[max(best, 1)]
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
        RegimePosterior(
            run.target, draws, place, estimate if reported else _no_regimes, curves
        ),
        plan,
        faults=("prob_regimes",) if odds and not odds.within() else (),
        title=f"{common.effects.title} REGRESSION WITH SPATIAL REGIMES",
        seed=int(rng.integers(2**63)),
        odds=odds,
        race=tuple(each.best_scores for each in raced),
        free=free,
        varies=varies,
        curves=curves,
        influence=falls[0, place],
        area_influence=falls[1, place],
    )
