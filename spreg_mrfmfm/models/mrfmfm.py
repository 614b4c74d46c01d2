"""The paper's estimator."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ..core.arrays import Array
from ..core.graph import arrange
from ..core.parallel import Seed, entropy, one_thread, progress_bar
from ..inference.race import tune
from ..inference.running import Runner
from ..inputs import Inputs
from ..parts.mlg import MLG
from ..posterior.fit import Clustered
from ..posterior.run import Plan, Run
from ..posterior.summaries import Posterior
from ..sampler.driver import Driver
from .clustered import ClusteredModel
from .docstrings import documented
from .model import Model
from .mrfmfm_options import MRFMFMOptions


@documented(group="cluster")
class MRFMFMPoisson(ClusteredModel):
    """Spatially clustered Poisson regression, by Zhao, Yang, Dey and Hu (2023).

    Areas fall into an unknown number of clusters, each with its own coefficients, and
    neighbours tend to share a cluster. As in spreg, the constructor fits the model.

    By default nothing else explains the counts, so overdispersion or a smooth trend
    comes out as clusters too. Read the advice that ends the summary, and use
    `RegimePoisson` to ask whether the clusters are more than noise.

    Parameters
    ----------
    $data
    $tables
    smoothness : "auto", float or sequence of float, default "auto"
        λ, the reward for neighbours that share a cluster; or values to choose from.
        ``"auto"`` is eight values from 0 to 12 / mean degree, or under the Potts prior
        a uniform prior on that range. One value is the quickest.
    criterion : {"loo", "lpml"}, default "loo"
        The score that chooses λ. The paper's is LPML, which favours a small λ.
    prior : MLG, optional
        The prior of a cluster's coefficients, in the covariates' units. The default is
        free of units; ``MLG.paper(p)`` is the paper's.
    gamma : float, default 1.0
        The Dirichlet parameter of the MFM prior. A larger one evens out the sizes.
    k_prior : frozen scipy.stats distribution, optional
        The prior of the number of components, on 1, 2, ...; by default 1 + Poisson(1).
        If you expect many clusters, ``scipy.stats.geom(0.3)`` has a longer tail.
    partition_prior : {"mfm", "potts"}, default "mfm"
        The paper's prior, or one that finds contiguous clusters with a weak signal.
    random_effects : {None, "gamma", "car"}, default None
        An independent effect for each row (negative binomial), for overdispersion; or
        a Leroux field, for a smooth trend too. Beside a field, prefer ``"potts"``.
    outliers : bool, default False
        Allow for wild counts and false zeros, and in a panel for areas that are wild in
        every period, so that they do not pass for clusters.
    sampler : {"exact", "published"}, default "exact"
        ``"exact"`` targets the model's posterior. ``"published"`` is the paper's
        Algorithm 1, which is approximate, and refuses zero counts and the options that
        the paper lacks.
    draws : int, optional
        The draws that each chain keeps. By default 500 (250 above 20,000 areas), spread
        over a run that is extended until the chains agree. A number turns that off.
    burn : int, optional
        The sweeps of warm-up that each chain drops; by default 400. It is 200 for up
        to 1,000 areas without a field, unless ``draws`` is given.
    thin : int, optional
        The sweeps for each draw; by default 1, before any extension.
    chains : int, default 4
        The number of chains.
    $running

    Attributes
    ----------
    labels : Series
        Each row's cluster in Dahl's partition, from 0 by falling size. ``clusters`` is
        the same as an array, and ``regimes`` as spreg's list.
    $partition
    tuning : DataFrame
        The scores of each λ tried. Clear losers have only a short pilot's ``draws``,
        and their figures are rough.
    $results
    $acceptance

    Warns
    -----
    InputWarning
        If the input is doubtful.
    ConvergenceWarning
        If the chains disagree.

    Examples
    --------
    The paper's first scenario has two clusters, and no intercept.

    >>> from libpysal.weights import Queen
    >>> from spreg_mrfmfm import MRFMFMPoisson
    >>> from spreg_mrfmfm.simulate import georgia_scenario
    >>> gdf = georgia_scenario(1, seed=0)
    >>> w = Queen.from_dataframe(gdf, use_index=True)
    >>> model = MRFMFMPoisson("y", ["x1", "x2"], w, gdf, constant=False, seed=0)
    >>> model.coefficients.mean(axis="columns").round(1).tolist()
    [1.5, 1.0]
    >>> labelled = gdf.join(model.labels)  # model.summary and model.plot() say more
    """

    _row = "mrfmfm"
    _options_class = MRFMFMOptions

    def __init__(
        self,
        y: Any,
        x: Any,
        w: Any,
        data: Any = None,
        *,
        exposure: Any = None,
        offset: Any = None,
        constant: bool = True,
        ids: Any = None,
        weighted: bool = False,
        time: Any = None,
        censored: int | tuple[Any, Any] | None = None,
        fractional: bool = False,
        smoothness: Literal["auto"] | float | Sequence[float] = "auto",
        criterion: Literal["loo", "lpml"] = "loo",
        prior: MLG | None = None,
        gamma: float = 1.0,
        k_prior: Any = None,
        partition_prior: Literal["mfm", "potts"] = "mfm",
        random_effects: Literal["gamma", "car"] | None = None,
        outliers: bool = False,
        sampler: Literal["exact", "published"] = "exact",
        draws: int | None = None,
        burn: int | None = None,
        thin: int | None = None,
        chains: int = 4,
        seed: Seed = None,
        n_jobs: int = 1,
        progress: bool | None = None,
        name_y: str | None = None,
        name_x: Sequence[str] | None = None,
        name_w: str | None = None,
        name_ds: str | None = None,
        latex: bool = False,
    ) -> None:
        self._construct(locals())

    def _estimate(self, inputs: Inputs, options: MRFMFMOptions) -> Clustered:
        options.check_against(inputs)
        arranged, graph, place = arrange(inputs.areas)
        values = options.values(graph)
        if options.learns:  # one run, started where regions begin to form
            values = values[[len(values) // 3]]
        plan = options.plan(graph.rows, len(values))
        rng = np.random.default_rng(entropy(options.seed))
        with progress_bar(options.progress, plan.burn + plan.draws * plan.thin) as bar:
            target = options.target(inputs.areas, arranged, graph)
            driver = Driver(target, rng, options.n_jobs, bar)
            runs, best = tune(Runner(driver, plan), values)
        # The run at λ = 0 is the plain MFM, which a comparison would have to repeat.
        plain = options.partition_prior == "mfm" and values[0] == 0
        self._options, self._plain = options, runs[0] if plain else None
        seed = int(rng.integers(2**63))
        return _record(inputs, options, runs, best, place, plan, seed)

    def _rivals(self) -> Mapping[str, Callable[[], Model]]:
        return {"mfm": self._plain_model}

    def _plain_model(self) -> "MRFMFMPoisson":
        """This model under the MFM prior at λ = 0."""
        fit, run = self._fit, self._plain
        if run is fit.run:
            return self
        model = MRFMFMPoisson.__new__(MRFMFMPoisson)
        options = replace(
            self._options, smoothness=0.0, partition_prior="mfm", seed=fit.seed
        )
        if run is None:
            model._fit_to(fit.inputs, options)
            model._warn()
            return model
        began, place = time.perf_counter(), fit.posterior.place
        with one_thread():
            plain = _record(fit.inputs, options, [run], 0, place, fit.plan, fit.seed)
            model._show(plain, options.latex)
        model._options, model._plain = options, run
        model.seconds = time.perf_counter() - began
        return model


def _record(
    inputs: Inputs,
    options: MRFMFMOptions,
    runs: list[Run],
    best: int,
    place: Array,
    plan: Plan,
    seed: int,
) -> Clustered:
    posterior = Posterior(runs[best].target, runs[best].draws, place)
    prior = "POTTS" if options.partition_prior == "potts" else "MRF-MFM"
    title = f"{prior} CLUSTERED {posterior.target.effects.title} REGRESSION"
    own: dict[str, Any] = {
        "title": title if plan.exact else f"{title} (APPROXIMATE)",
        "facts": (("Sampler", options.sampler),),
    }
    return Clustered.of(inputs, runs, best, posterior, plan, seed=seed, **own)
