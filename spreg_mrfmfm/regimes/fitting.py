"""Fit the regime model: build it from its options, run it, and combine the runs.

The hypotheses are compared by their Bayes factors where the chains cross between
numbers of regimes, and otherwise by elpd_loo. A fixed number needs no comparison.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.checks import check_choice, check_flag, check_whole
from ..core.graph import arrange
from ..core.parallel import alongside, entropy, progress_bar
from ..inputs import Inputs, chosen_slopes, plural
from ..likelihood.curves import Curves
from ..mcmc.convergence import AMPLE_ERROR
from ..mcmc.draws import Draws, join
from ..mcmc.driver import Driver
from ..mcmc.partitions import modal_labels
from ..mcmc.run import Plan, Run
from ..mcmc.runner import LEAST_GROWTH
from ..mcmc.selection import crossing, select
from ..mcmc.sweeps import is_large
from ..mcmc.target import Target
from ..results.options import Clustering
from ..results.posterior import level_in_constant
from ..spatial.partition_priors import OneCluster
from .bayes_factors import Finding, Hypotheses, Odds, weigh
from .departures import Departures, Gradual
from .hypothesis_runs import HypothesisRuns, Outcome
from .influence import influence
from .priors import MOST_REGIMES, RegimePrior, check_scales, unit_steps
from .record import CONSTANT, GRADUAL, Mixed, RegimePosterior, Regimes

# If a smaller share of the draws have gradual change, they cannot say which slopes
# change, and a separate run is made for that.
_FEWEST_GRADUAL = 0.03


@dataclass(frozen=True)
class RegimeOptions(Clustering):
    """The arguments of ``RegimePoisson`` that are not data, checked when made."""

    cols2regi: Any
    constant_regi: str
    n_clusters: int | None
    curvature: bool
    gradual: bool
    departure_scale: tuple[float, float]

    def __post_init__(self) -> None:
        """Raise an error if an option is invalid."""
        super().__post_init__()
        check_choice("constant_regi", self.constant_regi, ("many", "one"))
        check_flag("curvature", self.curvature)
        check_flag("gradual", self.gradual)
        object.__setattr__(self, "departure_scale", check_scales(self.departure_scale))
        if self.n_clusters is not None:
            count = check_whole("n_clusters", self.n_clusters, 1)
            object.__setattr__(self, "n_clusters", count)

    def usual(self, n: int) -> Plan:
        """Return the default run lengths for ``n`` rows.

        Up to 1,000 rows, 8 chains cost little more than 4.
        """
        return Plan(8 if n <= 1000 else 4, 150, 400 if n <= 50_000 else 250, 1)

    def free(self, inputs: Inputs) -> Array:
        """Return whether each coefficient may vary over the map, as booleans.

        Raises a ValueError if the options leave none free, or ask for too many regimes.
        """
        names, terms = inputs.name_x[inputs.constant :], inputs.terms[inputs.constant :]
        slopes = chosen_slopes(self.cols2regi, names, terms)
        free = np.array([self.constant_regi == "many"] * inputs.constant + list(slopes))
        if not free.any() and self.n_clusters != 1:
            raise ValueError(
                "No coefficient may differ between regimes. Name one in cols2regi, or "
                'keep the constant with constant_regi="many". For one regression, pass '
                "n_clusters=1."
            )
        observed = len(np.unique(inputs.areas.owners[inputs.areas.observed]))
        if (self.n_clusters or 0) > observed:
            raise ValueError(
                f"n_clusters is {self.n_clusters}, but only {observed} areas have a "
                "count."
            )
        return free


def _switches(run: Run) -> Array:
    """Return γ in each draw, as (chain, draw, coefficient that may vary)."""
    assert isinstance(run.target.joint_prior, Departures)
    return run.target.joint_prior.differing(run.draws.shared["choices"])


def _prob_varying(run: Run | None, free: Array) -> Array:
    """Return the probability that each coefficient varies, given that any does.

    It is 0 for a coefficient that is not ``free``. All are NaN if there is no ``run``,
    or if nothing varies in any of its draws.
    """
    if run is None or not (some := _switches(run).any(-1)).any():
        return np.full(len(free), np.nan)
    chances = np.zeros(len(free))
    chances[free] = _switches(run)[some].mean(0)
    return chances


def _mixed(rng: np.random.Generator, none: Run, regimes: Run, odds: Odds) -> Run:
    """Return a run whose draws average over the models with and without regimes.

    A random share of the draws of ``regimes`` is replaced by draws of ``none``. That
    share is the posterior probability of no regimes, from ``odds``. The new draws keep
    the smoothness λ and the inclusion indicators of those that they replace, so any
    summary of these is conditional on there being regimes.
    """
    ours, theirs = regimes.draws.pooled(), none.draws.pooled()
    total = len(ours.labels)
    places = np.sort(rng.permutation(total)[: round((1.0 - odds.probability) * total)])
    spaced = np.arange(len(places)) * len(theirs.labels) // max(len(places), 1)
    kept = ours.select(places)
    theirs = replace(
        theirs.select(spaced), smoothness=kept.smoothness, shared=kept.shared
    )
    index = np.arange(total).reshape(len(regimes.draws.labels), -1)
    index.flat[places] = total + np.arange(len(places))
    fields = {name: getattr(regimes, name) for name in Run.__dataclass_fields__}
    fields["draws"] = join([ours, theirs], 0).select(index)
    return Mixed(**fields, parts=(regimes, none))


def _by_odds(runs: HypothesisRuns) -> Outcome | None:
    """Return the outcome of comparing the hypotheses by their Bayes factors.

    One run has regimes and the other has none. Each is made longer until the
    probabilities of the hypotheses are precise enough, or its budget is spent. The
    result is None if the run with regimes cannot converge.
    """
    driver, rng = runs.driver, runs.driver.rng
    # The run without regimes may go to another process, which can have neither the
    # progress bar nor workers of its own.
    away = replace(driver, n_jobs=1, bar=progress_bar(False, 0))
    away = driver if driver.n_jobs == 1 else away
    with alongside(replace(runs, driver=away).no_regimes, driver.n_jobs) as result:
        runner, regimes = runs.regimes()
        # The Bayes factors need this run, so it gets its whole budget.
        regimes, serves = crossing(runner, regimes, patient=True)
        plain, none = result()
    if not serves:
        return None
    while True:
        runner.driver.bar.set_description("weighing the evidence")
        found = Hypotheses(weigh(rng, none, regimes, runs.plan.extend))
        precise = found.odds.within(AMPLE_ERROR)
        if precise or (longer := runner.lengthen(regimes, LEAST_GROWTH)) is regimes:
            break
        regimes = runner.settled(longer)
    if runs.plan.extend and (regimes.convergence.faults() or not found.odds.within()):
        return None
    gradual = None
    while isinstance(none.target.joint_prior, Gradual):
        gradual, found = none, Hypotheses.of_draws(found.odds, _switches(none).max(-1))
        precise = found.splits_within(AMPLE_ERROR)
        if precise or (longer := plain.lengthen(none, LEAST_GROWTH)) is none:
            break
        none = plain.settled(longer)
    if found.gradual is not None and found.gradual < _FEWEST_GRADUAL:
        brief = replace(runs.plan, draws=-(-runs.plan.draws // 4))
        gradual = replace(runs, plan=brief).gradual()[1]
    run = _mixed(rng, none, regimes, found.odds)
    return Outcome(found.finding, run, regimes, gradual, found)


def _by_loo(runs: HypothesisRuns) -> Outcome:
    """Return the outcome of comparing the hypotheses by their elpd_loo."""
    simple = {CONSTANT: runs.constant}
    if runs.driver.target.surfaces:
        simple[GRADUAL] = runs.gradual
    numbers = range(2, min(MOST_REGIMES, runs.driver.target.graph.n) + 1)
    larger = {plural(k, "regime"): partial(runs.regimes, k) for k in numbers}
    selection, made = select(simple, larger)
    reported = selection.reported
    regimes = [each for each in selection.candidates if each.clusters > 1]
    rival = max(regimes, key=lambda each: each.scores.elpd_loo, default=reported)
    finding: Finding = "constant"
    if reported.clusters > 1:
        finding, rival = "regimes", reported
    elif reported.name == GRADUAL:  # Regimes may lead, though not clearly.
        finding = (
            "gradual" if rival.scores.elpd_loo <= reported.scores.elpd_loo else "either"
        )
    others = made[rival.name] if regimes else None, made.get(GRADUAL)
    return Outcome(finding, made[reported.name], *others, selection=selection)


def _fixed(runs: HypothesisRuns, count: int) -> Outcome:
    """Return the outcome of a run with exactly ``count`` regimes."""
    runner, run = runs.regimes(count) if count > 1 else runs.constant()
    run = runner.settled(run)
    return Outcome("regimes", run, run) if count > 1 else Outcome("constant", run)


def _no_regimes(labels: Array) -> Array:
    """Return the partition that puts every area of ``labels`` in regime 0."""
    return np.zeros(labels.shape[1], np.intp)


def _modal_regimes(draws: Draws, fewest: int, _: Array) -> Array:
    """Return each area's most probable regime in ``draws``, as (area,).

    The partition has at least ``fewest`` regimes. The last argument is ignored, so that
    the estimate comes only from draws that have regimes.
    """
    return modal_labels(draws.pooled().labels, fewest)


def fit_regimes(inputs: Inputs, options: RegimeOptions, prior: RegimePrior) -> Regimes:
    """Fit the regime model, and return the record of its results."""
    free, plan = options.free(inputs), options.plan(len(inputs.index), 2)
    prior = replace(prior, scales=options.departure_scale)
    barred = np.array(inputs.derived) | (not options.curvature)
    curves = Curves.of(inputs.areas.observed_design, barred)
    areas, graph, place = arrange(inputs.areas)
    steps = unit_steps(areas, inputs.constant and not free[0])
    slopes = free & (np.ptp(areas.observed_design, axis=0) > 0)
    gradual = options.gradual and not options.n_clusters
    surfaces = prior.surfaces(graph, steps[:, slopes & gradual])

    # The model with constant slopes. Each other hypothesis changes a part of it.
    regression, one = prior.one_regression(areas, curves, surfaces)
    effects = options.effects(graph)
    common = Target(regression, graph, OneCluster(), effects, np.zeros(1), one)
    common = replace(common, outliers=bool(options.outliers), surfaces=surfaces)
    departures = prior.departures(one, regression, steps[:, free])

    rng = np.random.default_rng(entropy(options.seed))
    run_seed, later_seed = rng.integers(2**63, size=2).tolist()
    adjacency, length = inputs.areas.adjacency, 2 * (plan.burn + plan.draws * plan.thin)
    with progress_bar(options.progress, length) as bar:
        driver = Driver(common, rng, options.n_jobs, bar)
        runs = HypothesisRuns(driver, prior, departures, adjacency, plan, run_seed)
        if options.n_clusters:
            outcome = _fixed(runs, options.n_clusters)
        else:
            outcome = (not is_large(common) and _by_odds(runs)) or _by_loo(runs)

    # Regimes are reported only if the finding supports them.
    run, found, estimate = outcome.run, outcome.hypotheses, _no_regimes
    reported = outcome.finding in ("regimes", "either") and run.target.fewest > 1
    if reported and outcome.regimes:
        fewest = 1 if found else run.target.fewest
        estimate = partial(_modal_regimes, outcome.regimes.draws, fewest)
    falls = np.full((2, graph.rows), np.nan)
    if isinstance(run, Mixed):
        falls[:] = influence(*run.parts[::-1])
    faults = ("prob_regimes",) if found and not found.odds.within() else ()
    draws = level_in_constant(regression, run.draws) if inputs.constant else run.draws
    return Regimes.of(
        inputs,
        [run],
        0,
        RegimePosterior(run.target, draws, place, estimate, curves),
        plan,
        faults=faults + ("evidence",) * bool(found and not found.splits_within()),
        title=f"{effects.title} REGRESSION WITH SPATIAL REGIMES",
        seed=later_seed,
        finding=outcome.finding,
        hypotheses=found,
        selection=outcome.selection,
        free=free,
        varies=_prob_varying(outcome.regimes, free),
        changes=_prob_varying(outcome.gradual, slopes),
        curves=curves,
        scales=prior.scales,
        influence=falls[0, place],
        area_influence=falls[1, place],
    )
