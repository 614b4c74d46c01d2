"""`MRFMFMPoisson`, the clustered Poisson regression of the paper."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from ..clustered import ClusteredModel
from ..core.graph import arrange
from ..core.parallel import Seed, entropy, progress_bar
from ..inputs import Inputs
from ..mcmc.driver import Driver
from ..mcmc.runner import Runner
from ..results import plots, rate_ratios
from ..results.docstrings import documented
from ..results.fit import ESTIMATES
from ..results.model import Model
from ..results.posterior import Posterior
from . import printout
from .car_check import Check, MRFMFMFit, check_against_car
from .model import build_model, smoothness_values
from .options import MRFMFMOptions
from .priors import MLG, default_prior
from .sweep import mrfmfm_schedule
from .tuning import tune

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(group="cluster")
class MRFMFMPoisson(ClusteredModel):
    """Spatially clustered Poisson regression, by Zhao, Yang, Dey and Hu (2023).

    Areas fall into an unknown number of clusters, each with its own coefficients, and
    neighbours tend to share a cluster. As in spreg, the constructor fits the model.

    By default the model has no random effects, so overdispersion or a smooth trend
    comes out as clusters too. Every fit is therefore checked against a conditional
    autoregressive (CAR) model, which has no clusters, and the summary opens with the
    result. Use `RegimePoisson` to test whether clusters are more than noise.

    Parameters
    ----------
    $data
    $tables
    smoothness : "auto", float or sequence of float, default "auto"
        The paper's λ, which says how strongly the prior favours neighbours that share a
        cluster. At 0 the map plays no part. Given several values, the fit keeps the one
        that scores best, so a single value is quickest. ``"auto"`` tries eight values
        from 0 to 12 divided by the mean number of neighbours. Unless ``draws`` is
        given, it keeps 0 if the best value gives other clusters and leads only by what
        Monte Carlo error could explain. Under the Potts prior, ``"auto"`` instead gives
        λ a uniform prior on that range.
    criterion : {"loo", "lpml"}, default "loo"
        The score that chooses λ: the leave-one-out log score, or the log
        pseudo-marginal likelihood. The paper uses the second, which favours a small λ.
    prior : MLG, optional
        The multivariate log-gamma prior of a cluster's coefficients, in the covariates'
        units. The default adapts to those units. ``MLG.paper(p)`` is the paper's prior
        for ``p`` coefficients.
    gamma : float, default 1.0
        The Dirichlet parameter of the mixture weights. A larger value favours clusters
        of similar size.
    k_prior : frozen scipy.stats distribution, optional
        The prior of the number of mixture components, on 1, 2, ... By default it is
        1 + Poisson(1). If you expect many clusters, ``scipy.stats.geom(0.3)`` has a
        longer tail. Under the paper's prior of the partition, this is the marginal
        prior of that number only at λ = 0. A positive λ rewards each pair of neighbours
        that share a cluster, and so favours fewer components.
    partition_prior : {"mfm", "potts"}, default "mfm"
        The prior of the partition. ``"mfm"`` is the paper's mixture of finite mixtures.
        ``"potts"`` is better at finding contiguous clusters that differ only a little.
    random_effects : {None, "gamma", "car"}, default None
        ``"gamma"`` adds an independent effect to each row, which makes the counts
        negative binomial and absorbs overdispersion. ``"car"`` adds a Leroux CAR field,
        which absorbs a smooth trend too, and works best with the Potts prior.
    outliers : bool, default False
        Allow for outlying counts and for false zeros (cases that went unreported), so
        that they are not mistaken for clusters. In a panel, this also allows for areas
        that are outliers in every period.
    sampler : {"exact", "published"}, default "exact"
        ``"exact"`` samples the model's posterior. ``"published"`` is the paper's
        Algorithm 1, which only approximates it. That algorithm cannot take counts of
        zero, or the options that the paper does not have.
    estimate : {"modal", "dahl", "vi"}, default "modal"
        The point estimate of the partition that ``labels``, the coefficients, the
        summary and the maps report; see `partition`. The paper uses ``"dahl"``, which
        changes more from seed to seed. The choice changes no draw.
    check : bool, default True
        Also fit CAR to the same counts, and compare the two by ``elpd_loo``. This
        changes no draw of the model itself. There is no check above 20,000 rows or
        500,000 pairs of neighbours, where a panel counts each pair once a period.
    draws : int, optional
        The number of draws that each chain keeps. By default it is 500, or 250 above
        20,000 areas, and the run is made longer if the chains disagree. If you give a
        number, the run is never made longer.
    burn : int, optional
        The number of warm-up iterations that each chain discards. By default it is 400.
        It is 200 for up to 1,000 areas without a CAR field, unless ``draws`` is given.
    thin : int, optional
        The number of iterations for each draw that is kept. By default it starts at 1,
        and grows if the run is made longer.
    chains : int, default 4
        The number of chains.
    $running

    Attributes
    ----------
    labels : Series
        Each row's cluster, numbered from 0 with the largest first. ``clusters`` holds
        the same numbers as an array, and ``regimes`` as a list, as in spreg.
    check : named tuple or None
        The comparison with CAR, as ``(winner, difference, se)``. ``difference`` is this
        model's ``elpd_loo`` minus CAR's, and ``se`` is its paired standard error.
        ``winner`` is ``"mrfmfm"`` or ``"car"`` if that model is ahead by more than 4
        and by more than twice ``se``, and otherwise ``"tie"``. It is None if the check
        was skipped or CAR could not be fitted.
    prior : MLG
        The prior that the fit used. Passing it back as ``prior=`` gives the same fit.
        The column ``prior_only`` of ``output`` marks each coefficient whose posterior
        sd is more than 0.7 times its prior sd.
    $partition
    tuning : DataFrame
        The scores of each λ that was tried. Values that were clearly worse got only a
        short trial run, as the column ``draws`` shows, so their scores are rough.
    $results
    $acceptance

    Warns
    -----
    InputWarning
        If the data look like a mistake, but can still be fitted.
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
    _lead = printout.LEAD
    _rules = printout.ADVICE
    _sections = printout.SECTIONS
    _fit: MRFMFMFit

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
        strict: bool = True,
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
        estimate: Literal["modal", "dahl", "vi"] = "modal",
        check: bool = True,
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

    def _estimate(self, inputs: Inputs, options: MRFMFMOptions) -> MRFMFMFit:
        """Sample at each smoothness, check the best fit against CAR, and return it."""
        options.check_against(inputs)
        arranged, graph, place = arrange(inputs.areas)
        prior = deepcopy(options.prior) or default_prior(arranged)
        values = smoothness_values(options, graph)
        if options.learns:  # Make one run, from a λ at which regions begin to form.
            values = values[[len(values) // 3]]
        plan = options.plan(graph.rows, len(values))
        # A run of the user's own length may be so short that every score would tie.
        automatic = isinstance(options.smoothness, str) and plan.extend
        ranking = Ranking(plan.criterion, automatic and values[0] == 0)
        rng = np.random.default_rng(entropy(options.seed))
        with progress_bar(options.progress, plan.burn + plan.draws * plan.thin) as bar:
            target = build_model(options, inputs.areas, arranged, graph, prior)
            driver = Driver(target, rng, options.n_jobs, bar)
            schedule = mrfmfm_schedule(target, plan.exact)
            runs, best = tune(Runner(driver, schedule, plan), ranking, values)
        self._options, seed = replace(options, prior=prior), int(rng.integers(2**63))
        run = runs[best]
        # The choice of λ has usually computed the modal partition already.
        estimate = (ESTIMATES | {"modal": lambda _: run.modal})[options.estimate]
        posterior = Posterior(run.target, run.draws, place, estimate)
        name = "POTTS" if options.partition_prior == "potts" else "MRF-MFM"
        title = f"{name} CLUSTERED {posterior.target.effects.title} REGRESSION"
        own: dict[str, Any] = {
            "title": title if plan.exact else f"{title} (APPROXIMATE)",
            "facts": (("Sampler", options.sampler),),
            "prior": prior,
            "check": "check=False was given",
            "close_rivals": tuple(values[ranking.close_rivals(runs, best)]),
        }
        fit = MRFMFMFit.of(inputs, runs, best, posterior, plan, seed=seed, **own)
        check = fit.check
        if options.check:
            check = check_against_car(inputs, fit.scores, seed, options.n_jobs)
        return replace(fit, check=check, notes=tuple(printout.notes(fit)))

    def _set_attributes(self, fit: Any, latex: bool) -> None:
        """Set the public attributes, including the prior and the check against CAR."""
        super()._set_attributes(fit, latex)
        self.check: Check | None = fit.check if isinstance(fit.check, Check) else None
        self.prior: MLG = deepcopy(fit.prior)

    def _caption(self) -> str:
        """Return the sentence on the check against CAR that each map carries."""
        return printout.caption(self._fit)

    def _map_title(self) -> str:
        """Return the title of the map of the clusters, with the check against CAR."""
        return f"Clusters of {self._fit.inputs.name_y}\n{self._caption()}"

    def plot_differences(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each covariate's rate ratio in each cluster, and return the axes.

        Diamonds show the ratio of each cluster's rate ratio to that of cluster 0. The
        ratios are for a rise of one sd, or for a dummy from one value to the other.
        """
        title = plots.with_doubts(self._fit, self._caption())
        return rate_ratios.plot_differences(self._fit, ax, title)

    def _rivals(self) -> Mapping[str, Callable[[], Model]]:
        """Return the extra baseline for `compare`, as a dict from name to function.

        The one entry, "mfm", fits this model without spatial smoothing (λ = 0).
        """
        return {"mfm": self._plain_model}

    def _plain_model(self) -> "MRFMFMPoisson":
        """Return this model refitted with a partition prior that ignores the map.

        That prior is the plain mixture of finite mixtures, with a smoothness λ of 0. If
        this fit already has that prior, it is returned itself.
        """
        if self._options.partition_prior == "mfm" and self._fit.smoothness == 0:
            return self
        model, seed = MRFMFMPoisson.__new__(MRFMFMPoisson), self._fit.seed
        plain: dict[str, Any] = {"smoothness": 0.0, "partition_prior": "mfm"}
        options = replace(self._options, **plain, seed=seed, progress=False)
        model._fit_to(self._fit.inputs, options)
        model._warn()
        return model
