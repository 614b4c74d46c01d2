"""`RegimePoisson`, the Poisson regression that tests for spatial regimes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np
import pandas as pd

from ..baselines.comparison import Baseline, Comparison
from ..clustered import ClusteredModel
from ..core.arrays import Array
from ..core.parallel import Seed
from ..inputs import Inputs, warn
from ..mcmc.convergence import ConvergenceWarning
from ..mrfmfm.estimator import MRFMFMPoisson
from ..results import advice, tables
from ..results.canvas import Style, periods_shown
from ..results.docstrings import documented
from ..results.fit import Fit
from ..results.model import Model
from ..results.web_map import Slopes
from . import finding_plots, sentences, summary_tables
from .fitting import RegimeOptions, fit_regimes
from .priors import RegimePrior
from .record import Regimes
from .rival_sentences import NO_REGIMES, on_rivals

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@documented(group="regime")
class RegimePoisson(ClusteredModel):
    """Poisson regression that tests for spatial regimes, and maps those it finds.

    A regime is a group of areas, usually contiguous, with coefficients of its own. All
    areas share one regression and a conditional autoregressive (CAR) field, and regimes
    depart from that regression in the coefficients that the data choose. Regimes are
    weighed against constant slopes and against slopes that change gradually over the
    map, and ``finding`` says which the data support. As in spreg, the constructor fits
    the model.

    Anything that the rest of the model cannot express, such as an omitted covariate,
    can be mistaken for regimes or for gradual change. The estimates average over the
    three hypotheses, except ``smoothness``, which assumes that there are regimes. The
    constant includes the field's average.

    Parameters
    ----------
    $data
    $tables
    cols2regi : "all", list of bool or list of str, default "all"
        The slopes that may differ between regimes or change gradually; the rest are
        shared. Name columns or a formula's terms, such as ``"C(a):b"``, or give a
        boolean for each. A term's columns go together, as a category's levels do.
    constant_regi : {"many", "one"}, default "many"
        With ``"one"``, all regimes share the constant, which is the log rate where
        every covariate is zero. Centre the covariates first, unless zero has a meaning.
    n_clusters : int, optional
        Fix the number of regimes; there is then no Bayes factor and no gradual change.
        By default it is learned, from 1 to 5.
    random_effects : {"car", "gamma", None}, default "car"
        ``"car"`` is a Leroux field, and ``"gamma"`` an independent effect for each row,
        which makes the counts negative binomial. Without the field, a smooth trend can
        be mistaken for regimes, and so can an area that stays high or low in a panel.
    outliers : bool, default True
        Allow for outlying counts and for false zeros (cases that went unreported), so
        that they are not mistaken for regimes. In a panel, this also allows for areas
        that are outliers in every period.
    curvature : bool, default True
        Allow a curved effect (a bend) for each continuous covariate, and an interaction
        (a product) for each pair of covariates. These are the same in all regimes, and
        are included only if the data support them. The coefficients are then the
        slopes at the covariates' means, and ``local_betas`` has those at each area's
        own covariates. A column that is itself a product, a power or a spline gets
        neither, and above 30 covariates there are no products.
    gradual : bool, default True
        Weigh regimes against slopes that change smoothly over the map. With False, they
        are weighed against constant slopes alone, and a smooth change can be mistaken
        for regimes.
    departure_scale : pair of float, default (0.1, 0.5)
        The range of the prior of s, the sd by which a coefficient departs from its
        common value, as a log rate ratio for a rise of one sd in the covariate. s is
        log-uniform over the range, with a thin tail above it. The Bayes factors depend
        on this prior, so refit with a lower and a higher range to see by how much.
    draws : int, optional
        The number of draws that each chain keeps. By default the run is made longer
        until the chains agree, and each keeps at most 800. If you give a number, the
        run is never made longer.
    burn : int, optional
        The number of warm-up iterations that each chain discards. By default it is 150.
    thin : int, optional
        The number of iterations for each draw that is kept. By default it starts at 1,
        and grows if the run is made longer.
    chains : int, optional
        The number of chains. By default it is 8, or 4 above 1,000 rows. A panel has a
        row for each area and period.
    $running

    Attributes
    ----------
    finding : str
        ``"constant"`` if neither of the ``bayes_factors`` reaches 3, which means that
        there is no clear evidence that the effects vary. Otherwise it is ``"gradual"``
        or ``"regimes"``, whichever has the larger factor, if that is at least 3 times
        the other's, and ``"either"`` if not. Where the chains cannot cross between
        numbers of regimes, as on any map of over 1,000 areas, the simplest model whose
        ``elpd_loo`` is not clearly beaten is reported. The finding is then ``"either"``
        if that model is gradual change, but regimes score higher. With ``n_clusters``,
        the finding follows that number.
    bayes_factors : Series
        The Bayes factors of ``gradual`` and ``regimes`` against constant slopes: how
        many times more probable the data are under each. NaN where ``evidence`` is
        NaN, or the hypothesis was not allowed. A factor beyond what the run can measure
        is only rough, and the summary then gives a bound, with "over" or "under".
    evidence : Series
        The probabilities of ``constant``, ``gradual`` and ``regimes``, from priors of
        ¼, ¼ and ½; or ½, 0 and ½ where no slope may change gradually. NaN if
        ``n_clusters`` is given, or the choice is made by ``elpd_loo``.
    log_bayes_factor : float
        The log Bayes factor of regimes against the other two hypotheses together. It
        is a bound if the run cannot measure it, and NaN where ``evidence`` is NaN.
    prob_regimes : float
        The probability of regimes, at even prior odds: ``evidence["regimes"]``.
    prob_gradual : Series
        The probability that each slope changes, given that some slope changes
        gradually. Its prior is over a half. NaN if gradual change was not considered.
    prob_varies : Series
        The probability that each coefficient differs, given that there are regimes.
        Its prior is over a half. For ``CONSTANT``, it is the probability that the rate
        at the covariates' means differs.
    influence : Series
        How far ``log_bayes_factor`` would fall without each row's count. NaN where
        there is no Bayes factor.
    bends : DataFrame
        The coefficient of the square of each standardised covariate. The columns are
        ``bend``, ``lower``, ``upper``, ``prob_positive`` and ``prob_included``. The
        coefficient counts as 0 in the draws that leave it out.
    products : DataFrame
        The same for the ``product`` of each ``variable`` with each ``other``.
    labels : Series
        Each row's most probable regime, numbered from 0 with the largest first. Unless
        ``finding`` is ``"regimes"`` or ``"either"``, there is just one regime, whose
        coefficients are averages over the map. ``clusters`` holds the same numbers as
        an array, and ``regimes`` as a list, as in spreg.
    $partition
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
    Here the slope of ``x1`` is higher by 0.5 in 55 of Georgia's counties.

    >>> from libpysal.weights import Queen
    >>> from spreg_mrfmfm import RegimePoisson
    >>> from spreg_mrfmfm.simulate import planted_slope
    >>> gdf = planted_slope(0.5, seed=0)
    >>> w = Queen.from_dataframe(gdf, use_index=True)
    >>> model = RegimePoisson("y", ["x1", "x2", "x3"], w, gdf, exposure="e", seed=0)
    >>> model.nr, model.prob_varies.idxmax()
    (2, 'x1')
    """

    _row = "regimes"
    _options_class = RegimeOptions
    _prior: ClassVar[RegimePrior] = RegimePrior()
    _lead = sentences.ANSWER
    _sections = summary_tables.SECTIONS
    _rules = sentences.ADVICE
    _fit: Regimes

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
        cols2regi: Literal["all"] | Sequence[bool] | Sequence[str] = "all",
        constant_regi: Literal["many", "one"] = "many",
        n_clusters: int | None = None,
        random_effects: Literal["gamma", "car"] | None = "car",
        outliers: bool = True,
        curvature: bool = True,
        gradual: bool = True,
        departure_scale: tuple[float, float] = (0.1, 0.5),
        draws: int | None = None,
        burn: int | None = None,
        thin: int | None = None,
        chains: int | None = None,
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

    def _estimate(self, inputs: Inputs, options: RegimeOptions) -> Regimes:
        """Fit the model to checked data, and return the record of its results."""
        self._options = options
        return fit_regimes(inputs, options, self._prior)

    def _set_attributes(self, fit: Any, latex: bool) -> None:
        """Set the public attributes, including the evidence for each hypothesis."""
        super()._set_attributes(fit, latex)
        self.log_bayes_factor: float = fit.odds.log_bayes_factor if fit.odds else np.nan
        self.prob_regimes: float = fit.odds.probability if fit.odds else np.nan
        self.influence = tables.by_row(fit, fit.influence, "influence")
        self.finding: str = fit.finding
        self.evidence = summary_tables.evidence(fit)
        self.bayes_factors = summary_tables.bayes_factors(fit)
        by_name = partial(pd.Series, index=list(fit.inputs.name_x), copy=True)
        self.prob_varies = by_name(fit.varies, name="prob_varies")
        changes = by_name(fit.changes, name="prob_gradual")
        self.prob_gradual = changes.iloc[int(fit.inputs.constant) :].copy()
        self.bends = summary_tables.bends(fit)
        self.products = summary_tables.products(fit)

    def _in_brief(self) -> str:
        """Return the finding in a few words, for the model's ``repr``."""
        return sentences.in_brief(self._fit)

    def _slopes(self) -> Slopes:
        """Return the layers of local slopes for the interactive map."""
        return finding_plots.web_layers(self._fit)

    def _on_rivals(self, rivals: Mapping[str, Fit], name: str) -> list[str]:
        """Return a comparison's paragraphs on what varying effects add to the score."""
        return list(on_rivals(self._fit, rivals, name))

    def _rivals(self) -> Mapping[str, Callable[[], Model]]:
        """Return functions that fit other clustered models for `compare`, by name."""
        fit = self._fit
        running = {"seed": fit.seed, "progress": False, "latex": self._options.latex}
        default = partial(MRFMFMPoisson.from_inputs, fit.inputs, **running)
        return {
            NO_REGIMES: self._without_regimes,
            "mrfmfm": default,
            "paper": partial(default, paper=True),
            "mfm": partial(default, paper=True, smoothness=0.0),
        }

    def _without_regimes(self) -> "RegimePoisson":
        """Return this model, refitted with constant slopes."""
        if self._options.n_clusters == 1:
            return self
        model, fit = type(self).__new__(type(self)), self._fit
        options = replace(self._options, n_clusters=1, seed=fit.seed, progress=False)
        model._fit_to(fit.inputs, options)
        for doubt in advice.on_convergence(model._fit):
            warn(f"Baseline {NO_REGIMES!r}: {doubt}", ConvergenceWarning)
        return model

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        time: Any = None,
        cmap: Any = None,
        **keywords: Any,
    ) -> "Axes":
        """Map the finding, mark any probable outliers, and return the axes.

        In a map of regimes, an area is paler the less certain its regime is. Under the
        findings ``"gradual"`` and ``"either"``, the map instead shows the slope that
        varies, as the rate ratio for a rise of one sd. An area is hatched unless its
        slope is above the map's average, or below it, with a probability of 0.95. Under
        ``"either"``, a line shows the regimes' border. Up to four slopes share the
        axes, and `plot_coefficients` maps any other.

        A panel's map shows the slopes of each area's last period, and ``time`` only
        picks the period whose outliers are marked. ``cmap`` and other keywords are as
        for GeoPandas' ``plot``.
        """
        periods_shown(self._fit, time)
        style = Style.of(cmap, keywords)
        if self._fit.finding in ("gradual", "either"):
            return finding_plots.slopes(self._fit, ax, style, time)
        return self._partition_map(ax, style, time)

    def _map_title(self) -> str:
        """Return the title of the map of the regimes."""
        return finding_plots.regimes_title(self._fit)

    def plot_trace(self, ax: Any = None) -> Array:
        """Plot the chains' traces and the number of regimes, and return three axes.

        The panels show each chain's log-likelihood, each chain's number of regimes, and
        the posterior distribution of that number. The Bayes factors come from one run
        of chains with regimes and one without. Each run has its own colour, and no
        chain passes from one to the other. ``ax`` is three axes, or one that will be
        divided in three.
        """
        return super().plot_trace(ax)

    def plot_differences(self, ax: "Axes | None" = None) -> "Axes":
        """Plot each covariate's rate ratio in each regime, and return the axes.

        The plot also compares each regime's rate ratio with that of regime 0. The
        ratios are for a rise of one sd, or for a dummy from one value to the other.
        """
        return finding_plots.differences(self._fit, ax)

    def compare(
        self,
        baselines: Sequence[Baseline] = ("glm", "no regimes", "mrfmfm", "car", "gwr"),
        *,
        n_jobs: int | None = None,
    ) -> Comparison:
        """Fit other models to the same data, and rank all by ``elpd_loo``.

        Parameters
        ----------
        baselines : sequence of str
            Any of ``"glm"``, ``"no regimes"``, ``"mrfmfm"``, ``"paper"``, ``"mfm"``,
            ``"car"``, ``"bym"``, ``"lgp"``, ``"svc"`` and ``"gwr"``. ``"no regimes"``
            is this model with ``n_clusters=1``: its slopes are constant, and its bends,
            outliers and field are kept. ``"mrfmfm"`` is `MRFMFMPoisson` at its
            defaults, ``"paper"`` is the paper's model, and ``"mfm"`` the same at λ = 0.
        n_jobs : int, optional
            The number of parallel workers. By default it is the same as in the fit.

        Returns
        -------
        Comparison
            The ranking, in which this model's row is ``"regimes"``. If the baselines
            include ``"no regimes"`` and ``"car"``, the summary says how much of the
            gain over CAR is due to regimes or gradual change.
        """
        return super().compare(baselines, n_jobs=n_jobs)
