"""Fit `MRFMFMPoisson`: build its model, sample at each λ, and record the best run."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import replace
from functools import partial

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
from .car_check import Rival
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


def fit_clusters(inputs: Inputs, options: MRFMFMOptions) -> MRFMFMFit:
    """Fit the model, and return the record of its results, without any check."""
    options.check_against(inputs)
    arranged, graph, place = arrange(inputs.areas)
    prior = deepcopy(options.prior) or default_prior(arranged)
    values = smoothness_values(options, graph)
    if options.learns:  # Make one run, from a λ at which regions begin to form.
        values = values[[len(values) // 3]]
    plan = options.plan(graph.rows, len(values))
    rng = np.random.default_rng(entropy(options.seed))
    with progress_bar(options.progress, plan.burn + plan.draws * plan.thin) as bar:
        target = build_model(options, inputs, arranged, graph, prior)
        if options.n_clusters:
            target = held_to(target, options.n_clusters)
        driver = Driver(target, rng, options.n_jobs, bar)
        if options.searches:
            found = [search(driver, plan, value) for value in values[:, None]]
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
        seed=int(rng.integers(2**63)),
        title=title if plan.exact else f"{title} (APPROXIMATE)",
        facts=(("Sampler", options.sampler),),
        selection=selection,
        prior=prior,
        estimate=options.estimate,
        close_rivals=tuple(values[close_rivals(runs, plan.criterion)]),
    )


def unless_curved(fit: MRFMFMFit, options: MRFMFMOptions) -> MRFMFMFit:
    """Return ``fit``, or a fit of one cluster if a curved effect beats its clusters."""
    rival, fewest = fit.rival, options.n_clusters or options.k_prior.support()[0]
    beaten = isinstance(rival, Rival) and rival.curved and fit.winner == "car"
    if not (beaten and options.regional and fewest == 1):
        return fit
    assert isinstance(rival, Rival)
    one = fit_clusters(fit.inputs, replace(options, n_clusters=1, seed=fit.seed))
    return replace(one, rival=rival.against(one.scores), withdrawn=len(fit.betas))
