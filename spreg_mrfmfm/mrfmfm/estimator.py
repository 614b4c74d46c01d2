"""`MRFMFMPoisson`, the clustered Poisson regression."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Literal

from ..clustered import ClusteredModel
from ..core.parallel import Seed, one_thread
from ..inputs import Inputs, warn
from ..mcmc.convergence import ConvergenceWarning
from ..results import plots, rate_ratios
from ..results.docstrings import documented
from ..results.model import Model
from . import printout
from .car_check import Check
from .fitting import fit_and_check, rival_of
from .options import MRFMFMOptions
from .priors import MLG
from .record import MRFMFMFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(group="cluster")
class MRFMFMPoisson(ClusteredModel):
    """Spatially clustered Poisson regression, after Zhao, Yang, Dey and Hu (2023).

    Areas fall into an unknown number of clusters, each with its own coefficients, and
    neighbours tend to share a cluster. As in spreg, the constructor fits the model.

    The paper's model can explain overdispersion or a smooth trend only by clusters, so
    on real counts it finds false ones. The default therefore adds two things to the
    paper's data model: a conditional autoregressive (CAR) field, and outliers. It keeps
    the paper's priors of the coefficients and of the number of clusters. In the prior
    of the partition it makes the weights equal and learns the smoothness, which gives a
    Potts prior, and it asks each cluster to have more counts than coefficients.
    ``paper=True`` fits the paper's model exactly.

    One cluster is a normal result: no groups with clearly different regressions were
    found. `RegimePoisson` can find weaker differences.

    Parameters
    ----------
    $data
    $tables
    paper : bool, default False
        Fit the paper's model. ``sampler="published"`` and a ``gamma`` other than 1
        exist only in that model, and so imply it.
    n_clusters : int, optional
        Fix the number of clusters, in place of ``k_prior``. By default it is learned.
        Where the chains cannot cross between numbers, as on any map of over 1,000
        areas, the default model compares runs with up to 10 clusters by ``elpd_loo``.
    smoothness : "auto", float or sequence of float, default "auto"
        The paper's λ, which says how strongly the prior favours neighbours that share a
        cluster. At 0 the map plays no part. Given several values, the fit keeps the one
        that scores best, so a single value is quickest. Under the Potts prior,
        ``"auto"`` gives λ a uniform prior up to 12 divided by the mean number of
        neighbours. It starts at 0 or, in the default model, at the value from which
        regions form. In the paper's model, ``"auto"`` tries eight values from 0 up.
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
    partition_prior : {"auto", "potts", "mfm"}, default "auto"
        The prior of the partition. ``"mfm"`` is the paper's mixture of finite mixtures.
        ``"potts"`` is better at finding contiguous clusters that differ only a little.
        ``"auto"`` means ``"potts"``, or ``"mfm"`` in the paper's model.
    random_effects : {"auto", "car", "gamma", None}, default "auto"
        ``"gamma"`` adds an independent effect to each row, which makes the counts
        negative binomial and absorbs overdispersion. ``"car"`` adds a Leroux CAR field,
        which absorbs a smooth trend too, and works best with the Potts prior.
        ``"auto"`` means ``"car"``, or None in the paper's model.
    outliers : "auto" or bool, default "auto"
        Allow for outlying counts and for false zeros (cases that went unreported), so
        that they are not mistaken for clusters. In a panel, this also allows for areas
        that are outliers in every period. ``"auto"`` means True, or False in the
        paper's model.
    sampler : {"exact", "published"}, default "exact"
        ``"exact"`` samples the model's posterior. ``"published"`` is the paper's
        Algorithm 1, which only approximates it. That algorithm cannot take counts of
        zero, or the options that the paper does not have.
    estimate : {"modal", "dahl", "vi"}, default "modal"
        The point estimate of the partition that ``labels``, the coefficients, the
        summary and the maps report; see `partition`. The paper uses ``"dahl"``, which
        changes more from seed to seed. The choice changes no draw. Under the Potts
        prior with a field, ``"modal"`` uses the draws that have the median number of
        clusters, and leaves out any minority of them that shows quite another map.
    check : bool, default True
        Also fit CAR without clusters to the same counts, and compare the two by
        ``elpd_loo``. If a curved effect then predicts clearly better than the default
        model's clusters, one cluster is reported instead, unless ``n_clusters`` or
        ``k_prior`` forbids that. Otherwise the check changes no draw. There is no check
        above 20,000 rows or 500,000 pairs of neighbours, where a panel counts each pair
        once a period.
    draws : int, optional
        The number of draws that each chain keeps. By default it is 500, or 250 above
        20,000 areas, and the run is made longer if the chains disagree. A run with a
        fixed number of clusters may converge with fewer. If you give a number, the run
        has exactly that length.
    burn : int, optional
        The number of warm-up iterations that each chain discards. By default it is 60
        to 100, depending on the map's size, and follows a search for modes. Without the
        Potts prior and a field it is 400, or 200 for up to 1,000 areas without a field
        unless ``draws`` is given.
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
        and by more than twice ``se``, and otherwise ``"tie"``. If clusters are
        reported, the rival is the better of plain CAR and CAR with a bend for each
        continuous covariate. If the default model reports one cluster, it is itself a
        CAR model, so the rival is fitted only when this attribute is read. It is None
        if the check was skipped or CAR could not be fitted.
    prior : MLG
        The prior that the fit used. Passing it back as ``prior=`` gives the same fit.
        The column ``prior_only`` of ``output`` marks each coefficient that a cluster's
        own areas cannot estimate, or whose posterior sd is over 0.7 of its prior sd.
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
    The paper's second scenario has two clusters, a random effect and no intercept.

    >>> from libpysal.weights import Queen
    >>> from spreg_mrfmfm import MRFMFMPoisson
    >>> from spreg_mrfmfm.simulate import georgia_scenario
    >>> gdf = georgia_scenario(2, seed=0)
    >>> w = Queen.from_dataframe(gdf, use_index=True)
    >>> model = MRFMFMPoisson("y", ["x1", "x2"], w, gdf, constant=False, seed=0)
    >>> model.nr
    2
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
        paper: bool = False,
        n_clusters: int | None = None,
        smoothness: Literal["auto"] | float | Sequence[float] = "auto",
        criterion: Literal["loo", "lpml"] = "loo",
        prior: MLG | None = None,
        gamma: float = 1.0,
        k_prior: Any = None,
        partition_prior: Literal["auto", "potts", "mfm"] = "auto",
        random_effects: Literal["auto", "car", "gamma"] | None = "auto",
        outliers: Literal["auto"] | bool = "auto",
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
        """Fit the model to checked data, and return the record of its results."""
        fit = fit_and_check(inputs, options)
        self._options = replace(options, prior=fit.prior)
        return replace(fit, notes=tuple(printout.notes(fit)))

    @cached_property
    def check(self) -> Check | None:
        """Return the comparison with CAR, which is made now if it was put off."""
        with one_thread():
            rival = rival_of(self._fit, self._options.n_jobs)
        if isinstance(rival, str):
            return None
        if self._fit.rival is None and not rival.converged:
            warn(printout.UNSETTLED, ConvergenceWarning)
        return rival.check(self._fit.scores)

    def _set_attributes(self, fit: Any, latex: bool) -> None:
        """Set the public attributes, including the prior."""
        super()._set_attributes(fit, latex)
        self.prior: MLG = deepcopy(fit.prior)

    def _caption(self) -> str:
        """Return the sentence on the check against CAR that each map carries."""
        return printout.caption(self._fit)

    def _map_title(self) -> str:
        """Return the title of the map of the clusters, with the check against CAR."""
        return f"Clusters of {self._fit.inputs.name_y}\n{self._caption()}".strip()

    def plot_differences(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each covariate's rate ratio in each cluster, and return the axes.

        Diamonds show the ratio of each cluster's rate ratio to that of cluster 0. The
        ratios are for a rise of one sd, or for a dummy from one value to the other.
        """
        title = plots.with_doubts(self._fit, self._caption())
        return rate_ratios.plot_differences(self._fit, ax, title)

    def _rivals(self) -> Mapping[str, Callable[[], Model]]:
        """Return functions that fit the paper's model for `compare`, by name."""
        papers = self._papers_model
        return {"paper": partial(papers, "auto"), "mfm": partial(papers, 0.0)}

    def _papers_model(self, smoothness: str | float) -> "MRFMFMPoisson":
        """Return the paper's model at this ``smoothness``, which may be this fit."""
        own, fit = self._options, self._fit
        parts: dict[str, Any] = {"partition_prior": "mfm", "random_effects": None}
        parts |= {"outliers": False, "n_clusters": None}
        tuned = isinstance(own.smoothness, str) and smoothness == "auto"
        same = all(getattr(own, name) == value for name, value in parts.items())
        if same and (tuned or fit.smoothness == smoothness):
            return self
        model = MRFMFMPoisson.__new__(MRFMFMPoisson)
        parts |= {"smoothness": smoothness, "seed": fit.seed, "progress": False}
        model._fit_to(fit.inputs, replace(own, **parts, paper=True))
        model._warn()
        return model
