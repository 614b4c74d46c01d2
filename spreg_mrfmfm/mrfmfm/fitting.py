"""Fit `MRFMFMPoisson`: build its model, sample at each λ, and record the best run."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import cache, partial

import numpy as np

from ..core.arrays import Array
from ..core.graph import arrange
from ..core.parallel import entropy, progress_bar
from ..inputs import Inputs
from ..mcmc.driver import Driver
from ..mcmc.partitions import modal_labels, typical_labels
from ..mcmc.run import Run
from ..mcmc.runner import Runner
from ..results.fit import ESTIMATES
from ..results.posterior import Posterior
from .car_check import Rival, explains_away, fit_rival, usable
from .model import build_model, held_to, smoothness_values
from .options import MRFMFMOptions
from .priors import default_prior
from .record import MRFMFMFit
from .search import search
from .sweep import mrfmfm_schedule
from .tuning import close_rivals, leader, tune


def _estimate(options: MRFMFMOptions, run: Run) -> Callable[[Array], Array]:
    """Return the function that makes the reported partition from the drawn labels."""
    if options.estimate != "modal":
        return ESTIMATES[options.estimate]
    if options.searches:
        return partial(typical_labels, fewest=run.target.fewest)
    if options.n_clusters:
        return partial(modal_labels, fewest=options.n_clusters)
    return lambda _: run.modal  # The choice of λ has usually computed this already.


def _seed(rng: np.random.Generator) -> int:
    """Return a seed for a later run."""
    return int(rng.integers(2**63))


def _fit_clusters(inputs: Inputs, options: MRFMFMOptions) -> MRFMFMFit:
    """Fit the model, and return the record of its results.

    The record has a rival only if the search for the number of clusters needed one.
    """
    options.check_against(inputs)
    arranged, graph, place = arrange(inputs.areas)
    prior = deepcopy(options.prior) or default_prior(arranged)
    values = smoothness_values(options, graph)
    if options.learns:  # Make one run, from a λ at which regions begin to form.
        values = values[[len(values) // 3]]
    plan = options.plan(graph.rows, len(values))
    rng = np.random.default_rng(entropy(options.seed))
    # The check takes its seed from a copy, so that check=False changes no draw.
    rival = cache(
        partial(fit_rival, inputs, True, _seed(deepcopy(rng)), options.n_jobs)
    )

    def beaten(run: Run) -> bool:
        """Return whether the run's clusters will be withdrawn, however long it is."""
        if not (options.withdraws and run.target.fewest > 1):
            return False
        return explains_away(rival(), run.scored[0].take(place, inputs.areas.observed))

    with progress_bar(options.progress, plan.burn + plan.draws * plan.thin) as bar:
        target = build_model(options, inputs, arranged, graph, prior)
        if options.n_clusters:
            target = held_to(target, options.n_clusters)
        driver = Driver(target, rng, options.n_jobs, bar)
        if options.searches:
            found = [search(driver, plan, value, beaten) for value in values[:, None]]
        else:
            runner = Runner(driver, mrfmfm_schedule(target, plan.exact), plan)
            found = [(run, None) for run in tune(runner, values)]
    runs = [run for run, _ in found]
    run, selection = found[best := leader(runs, plan.criterion)]
    name = "POTTS" if options.partition_prior == "potts" else "MRF-MFM"
    title = f"{name} CLUSTERED {target.effects.title} REGRESSION"
    return MRFMFMFit.of(
        inputs,
        runs,
        best,
        Posterior(run.target, run.draws, place, _estimate(options, run)),
        plan,
        seed=_seed(rng),
        title=title if plan.exact else f"{title} (APPROXIMATE)",
        facts=(("Sampler", options.sampler),),
        selection=selection,
        rival=rival() if rival.cache_info().currsize else None,
        prior=prior,
        estimate=options.estimate,
        close_rivals=tuple(values[close_rivals(runs, plan.criterion)]),
    )


def rival_of(fit: MRFMFMFit, n_jobs: int) -> Rival | str:
    """Return the CAR model to check ``fit`` against, or why there is none."""
    rival = fit.rival or fit_rival(fit.inputs, len(fit.betas) > 1, fit.seed, n_jobs)
    return usable(rival, fit.scores)


def fit_and_check(inputs: Inputs, options: MRFMFMOptions) -> MRFMFMFit:
    """Return the record of a fit, with the check against CAR unless that can wait.

    If a curved effect beats the clusters, the record is that of a fit of one cluster.
    """
    fit = _fit_clusters(inputs, options)
    if not options.check:
        return replace(fit, rival="check=False was given")
    if options.searches and len(fit.betas) == 1:
        return replace(fit, rival=None)
    rival = rival_of(fit, options.n_jobs)
    if not (options.withdraws and explains_away(rival, fit.scores)):
        return replace(fit, rival=rival)
    one = _fit_clusters(inputs, replace(options, n_clusters=1, seed=fit.seed))
    return replace(one, rival=rival, withdrawn=len(fit.betas))
