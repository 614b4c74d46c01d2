"""The base classes of all models: how they take data, and the results they share."""

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from inspect import signature
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.parallel import one_thread
from ..inputs import KEYWORDS, Inputs, callers_names, prepare, prepare_formula, warn
from ..mcmc.convergence import ConvergenceWarning
from . import advice, export, plots, predictions, rate_ratios, risk, summary, tables
from .canvas import Style, periods_shown
from .fit import Fit, Sampled
from .one_sided import one_sided
from .options import Running
from .splines import with_variables
from .web_map import Slopes, WebMap

Rule = Callable[[Any], Iterator[str]]  # It takes a fit's results and yields sentences.
Record = TypeVar("Record", bound=Fit)
WithDraws = TypeVar("WithDraws", bound=Sampled)


class Model(Generic[Record]):
    """The base class of every model. It shows a `Fit` as spreg's attributes.

    A subclass lists its arguments in its constructor, which only calls
    ``_construct(locals())``. Arguments that describe the data go to ``prepare``. Those
    that are fields of ``_options_class`` go to ``_estimate``, which returns the `Fit`.

    A subclass also chooses its summary: ``_lead`` writes the opening sentences,
    ``_rules`` the advice, and ``_sections`` the tables.
    """

    _options_class: ClassVar[type[Running]]
    _needs_graph: ClassVar[bool] = False
    _lead: ClassVar[Sequence[Rule]] = ()
    _sections: ClassVar[Sequence[summary.Section]] = (summary.coefficients,)
    _rules: ClassVar[Sequence[Rule]] = (
        advice.on_convergence,
        advice.on_acceptance,
        advice.on_periods,
        advice.on_dispersion,
        advice.on_pareto_k,
    )

    def _estimate(self, inputs: Inputs, options: Any) -> Record:
        """Fit the model to the checked data and options, and return its results."""
        raise NotImplementedError

    def _construct(self, given: Mapping[str, Any]) -> None:
        """Fit the model, from all the constructor's arguments by name."""
        read = partial(prepare, given["y"], given["x"], given["w"], given["data"])
        self._read(given, read)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        w: Any = None,
        *,
        context: Mapping[str, Any] | None = None,
        **options: Any,
    ) -> Self:
        """Fit the model that a formula describes, and return the fitted model.

        Parameters
        ----------
        formula : str
            A formula in formulaic's grammar, such as ``"y ~ a + np.log(b) + C(c)"``.
        data : DataFrame
            The columns that the formula names.
        w : W, Graph, sparse matrix or array, optional
            Which areas are neighbours.
        context : mapping, optional
            Other variables and functions that the formula may use. By default, they
            are those of the calling code.
        **options
            The constructor's keywords. Give the exposure here, not as a term.

        Notes
        -----
        ``a:b`` is an interaction, ``C(code)`` reads numbers as categories, and ``0 +``
        drops the constant. Backticks quote a name with spaces or signs. ``y ~ .`` uses
        every other column, except the geometry and columns that a keyword names. If
        there is a constant, the splines ``cr`` and ``cc`` drop their first column,
        which would be collinear with it.

        Write a power as ``I(a**2)``. Both ``I(a^2)`` and a bare ``a**2`` are refused.
        ``I(...)`` is a Python expression, which may use your own variables and
        functions. Inside it, integers and text such as ``"01"`` become floats, so that
        powers cannot overflow. They stay as they are when they are combined with text
        or used as an index. `predict` calls your functions several times, to find out
        whether their result for one row depends on the other rows.
        """
        context = callers_names() if context is None else context
        model = cls.__new__(cls)

        def read(**reading: Any) -> Inputs:
            """Return the checked data, with the variables that the formula names."""
            inputs = prepare_formula(formula, data, w, context=context, **reading)
            return with_variables(inputs, data)

        model._read(cls._with_defaults(options) | {"data": data}, read)
        return model

    @classmethod
    def from_inputs(cls, inputs: Inputs, **options: Any) -> Self:
        """Return the model fitted to checked data, without repeating their warnings.

        Parameters
        ----------
        inputs : Inputs
            The result of ``spreg_mrfmfm.inputs.prepare``.
        **options
            The constructor's keywords, except those that describe the data.
        """
        model = cls._quietly(inputs, **options)
        model._warn()
        return model

    @classmethod
    def _quietly(cls, inputs: Inputs, **options: Any) -> Self:
        """Return the model fitted to ``inputs``, without any convergence warning."""
        model, given = cls.__new__(cls), cls._with_defaults(options) | {"data": None}
        model._fit_to(inputs, cls._checked(given))
        return model

    @classmethod
    def _with_defaults(cls, options: dict[str, Any]) -> dict[str, Any]:
        """Return ``options`` plus the constructor's defaults for those left out."""
        parameters = signature(cls.__init__).parameters.values()
        defaults = {p.name: p.default for p in parameters if p.kind is p.KEYWORD_ONLY}
        if unknown := sorted(set(options) - set(defaults)):
            raise TypeError(f"{cls.__name__} got an unexpected keyword {unknown[0]!r}.")
        return defaults | options

    @classmethod
    def _checked(cls, given: Mapping[str, Any]) -> Running:
        """Return the arguments in ``given`` that are not data, as checked options."""
        names = [field.name for field in fields(cls._options_class)]
        return cls._options_class(**{name: given[name] for name in names})

    def _read(self, given: Mapping[str, Any], read: Callable[..., Inputs]) -> None:
        """Check the options, get the data from ``read``, fit, and give any warnings."""
        options = self._checked(given)  # This is quicker than checking the data.
        reading = {name: given[name] for name in KEYWORDS if name in given}
        self._fit_to(read(**reading, need_graph=self._needs_graph), options)
        self._warn()

    def _fit_to(self, inputs: Inputs, options: Running) -> None:
        """Fit the model to checked data, and set its attributes and ``seconds``."""
        began = time.perf_counter()
        with one_thread():
            self._check_rates(inputs)
            self._set_attributes(self._estimate(inputs, options), options.latex)
        self.seconds = time.perf_counter() - began

    def _check_rates(self, inputs: Inputs) -> None:
        """Raise a ValueError if the counts bound some rate on one side only."""
        if problem := one_sided(inputs):
            raise ValueError(
                f"{problem} {type(self).__name__} cannot estimate that rate. Merge the "
                "category with another, or use CARPoisson, which gives a bound."
            )

    def _warn(self) -> None:
        """Give a `ConvergenceWarning` for each convergence check that failed."""
        for doubt in advice.on_convergence(self._fit):
            text = f"{type(self).__name__}: {doubt} {self._fit.next_step}"
            warn(text.rstrip(), ConvergenceWarning)

    def _doubt(self, figures: str) -> None:
        """Warn that ``figures`` are unreliable, if the fit has not converged."""
        if not self._fit.converged:
            warn(
                f"{type(self).__name__} has not converged, so another seed may give "
                f"other {figures}. Its summary says what to do.",
                ConvergenceWarning,
            )

    def _set_attributes(self, fit: Record, latex: bool) -> None:
        """Set the public attributes, as copies that a user can safely edit."""
        self._fit, inputs, scores = fit, fit.inputs, fit.scores
        self.title, self.converged = fit.title, fit.converged
        self.n: int = len(fit.predy)
        self.n_areas: int = len(inputs.areas.firsts)
        self.k: int = fit.betas.size
        self.y: Array = fit.y[:, None]
        self.x: Array = inputs.areas.design.copy()
        self.predy: Array = fit.predy[:, None].copy()
        self.u: Array = fit.residuals[:, None]
        self.betas: Array = fit.betas.reshape(-1, 1).copy()
        self.vm: Array = fit.covariance.copy()
        self.std_err: Array = np.sqrt(self.vm.diagonal())
        self.mean_y, self.std_y = fit.moments
        self.output, self.diagnostics = tables.output(fit), tables.diagnostics(fit)
        self.name_x: list[str] = self.output["var_names"].tolist()
        self.name_y, self.name_w = inputs.name_y, inputs.name_w
        self.name_ds, self.rmse = inputs.name_ds, fit.rmse
        self.elpd_loo, self.lpml, self.waic = scores.elpd_loo, scores.lpml, scores.waic
        self.advice = [text for rule in self._rules for text in rule(fit)]
        self._answer = [text for rule in self._lead for text in rule(fit)]
        texts = self._answer, self.advice
        self.summary = summary.summary(fit, *texts, self._sections, latex)

    @property
    def moran_i(self) -> float:
        """Return Moran's I of the Pearson residuals."""
        return self._fit.moran.value

    def predict(
        self, data: Any = None, level: Any = 0.95, *, w: Any = None
    ) -> pd.DataFrame:
        """Return the expected counts under other covariates, or in new areas.

        In each posterior draw, a fitted area keeps its own coefficients and its own
        value of any CAR field. A new area's cluster and field are drawn given those of
        its neighbours. In a panel, rows may belong to later periods, and the field is
        then simulated forward. A gamma random effect is averaged out of the means.

        Parameters
        ----------
        data : DataFrame or array, optional
            Rows for any of the areas, in any order, with the same covariate and
            exposure columns as in the fit. An array holds the covariates alone, with
            its rows in the fitted order. By default, the fitted data are used.
        level : float, default 0.95
            The probability of the intervals.
        w : W, Graph, sparse matrix or array, optional
            The neighbours of the fitted and the new areas together. It is needed only
            if ``data`` has new areas, and may be passed second, as in
            ``predict(data, w)``. If ``w`` has no ids, it must be in the order of
            ``data`` when ``data`` has every area, and must otherwise list the fitted
            areas first. GWR and SVC cannot predict new areas.

        Returns
        -------
        DataFrame
            A row for each row of ``data``, on the same index. ``predy`` is the expected
            count, and ``lower`` and ``upper`` bound its interval. ``count_lower`` and
            ``count_upper`` bound a newly observed count, supposing that it is not a
            false zero. A model without posterior draws gives ``predy`` alone.
        """
        if w is None and not (level is None or np.isscalar(level)):
            w, level = level, 0.95
        tables.check_level(level)
        request = self._fit.inputs.request(data, w)
        table = pd.DataFrame(predictions.predict(self._fit, request, level))
        self._doubt("predictions")
        return table.iloc[request.order].set_axis(request.index)

    def to_frame(self) -> pd.DataFrame:
        """Return each area's results, with the data's index, ids, geometry and CRS.

        The frame has a row for each row of the data, and these columns:

        - ``cluster`` and ``certainty``, if the model has clusters or regimes;
        - ``prob_outlier``, with ``outliers=True``;
        - the fitted count ``predy``, the ``residual`` and the ``pearson`` residual;
        - ``imputed``, the counts with the censored ones filled in, if there are any;
        - ``field``, the random effect on the log rate, if the model has one;
        - the area's coefficients, each under its covariate's name. If a covariate also
          enters a product or a power, this is its slope at the area's own covariates.

        If the model has posterior draws, the field and the coefficients have 95%
        intervals, in columns that end in ``_lower`` and ``_upper``.

        Ids and periods that have no name are called ``id`` and ``time``. If its name is
        taken, a coefficient gets the prefix ``beta_``, and an id column ``id_``. With
        geometry, ``fid`` and ``geom`` count as taken, since a GeoPackage reserves them.
        """
        return export.frame(self._fit)

    def plot(
        self, ax: Any = None, *, time: Any = None, cmap: Any = None, **keywords: Any
    ) -> Any:
        """Map each area's relative risk, and return the axes.

        The relative risk is the fitted rate divided by the overall rate. For a panel,
        ``time`` picks the period. Without it, up to twelve periods get a small map
        each, and an array of axes is returned. ``cmap`` and other keywords are as for
        GeoPandas' ``plot``.
        """
        return plots.relative_risk(self._fit, ax, Style.of(cmap, keywords), time)

    def _on_rivals(self, rivals: Mapping[str, Fit], name: str) -> list[str]:  # noqa: ARG002
        """Return any paragraphs that this model adds to a comparison of models.

        ``rivals`` holds the compared fits by name, and ``name`` is this model's. The
        base class adds none.
        """
        return []

    def _in_brief(self) -> str:
        """Return the few figures that the model's ``repr`` shows, as text."""
        return f"n={self.n}, k={self.k}, elpd_loo={self.elpd_loo:.1f}"

    def __repr__(self) -> str:
        doubt = "" if self.converged else ", not converged"
        return f"<{type(self).__name__}: {self._in_brief()}{doubt}>"

    def _repr_html_(self) -> str:
        return summary.model(self._fit, self._answer, self.advice)


class SampledModel(Model[WithDraws]):
    """The base class of the models that have posterior draws."""

    def _check_rates(self, inputs: Inputs) -> None:
        """Accept any counts, since the prior bounds every rate."""

    def _set_attributes(self, fit: WithDraws, latex: bool) -> None:
        """Set the public attributes, including the moves' acceptance rates."""
        if problem := one_sided(fit.inputs):
            note = f"{problem} Its estimate rests on the prior, so report its bound."
            fit = replace(fit, notes=(*fit.notes, note))
        super()._set_attributes(fit, latex)
        shares = pd.Series(fit.run.acceptance, name="acceptance", dtype=float)
        self.acceptance = shares.rename_axis("move")

    def rate_ratios(self, per: Any = None, level: float = 0.95) -> pd.DataFrame:
        """Return each covariate's rate ratio in each cluster, as a table to publish.

        A rate ratio is the factor by which the rate is multiplied when the covariate
        rises by ``per`` and the other covariates stay the same. If the covariate also
        enters a product, a power or a spline, the ratio follows its slope at the
        covariates' means, so shifting a covariate does not change it.

        Parameters
        ----------
        per : None, "sd" or mapping, optional
            The rise in each covariate. By default it is one unit. With ``"sd"`` it is
            one standard deviation, but stays at 1 for a dummy, and for a product it is
            the product of its factors' rises. A mapping such as ``{"income": 10_000}``
            gives the rise by name, with 1 for any name left out.
        level : float, default 0.95
            The probability of the intervals.

        Returns
        -------
        DataFrame
            A row for each ``cluster`` and ``variable``, without the constant. A model
            without clusters has cluster 0 alone. A variable that a formula uses only in
            a spline or a power gets a row of its own, after those of the columns.
            ``rate_ratio`` is the exponential of ``per`` times the estimated slope, and
            ``lower`` and ``upper`` bound its interval on the same scale.
            ``prob_above_one`` is the probability that the ratio is above 1. In a
            clustered model, ``prior_only`` marks each ratio that rests on a coefficient
            which the cluster cannot estimate.
        """
        table = rate_ratios.rate_ratios(self._fit, per, level)
        self._doubt("rate ratios")
        return table

    def risk(
        self, threshold: float = 1.0, reference: float | None = None
    ) -> pd.DataFrame:
        """Return each area's relative risk, and the probability that it is raised.

        Parameters
        ----------
        threshold : float, default 1.0
            The relative risk above which a risk counts as raised.
        reference : float, optional
            The rate that has a relative risk of 1. By default it is total cases divided
            by total exposure. Pass 1 when the exposure is an expected count.

        Returns
        -------
        DataFrame or GeoDataFrame
            A row for each row of the data, with its index and geometry. ``rate`` is
            the estimated rate per unit of exposure. ``relative_risk`` is that rate
            divided by ``reference``, with 95% bounds ``lower`` and ``upper``.
            ``exceedance`` is the probability that it is above ``threshold``.
        """
        table = risk.table(self._fit, threshold, reference)
        self._doubt("risks")
        return table

    def plot_risk(
        self,
        ax: Any = None,
        threshold: float = 1.0,
        reference: float | None = None,
        *,
        time: Any = None,
        cmap: Any = None,
        **keywords: Any,
    ) -> Array:
        """Map the relative risk beside its exceedance probability; return both axes.

        ``threshold`` and ``reference`` are as in `risk`. The risk is on a log scale.
        Arrows on its colour bar mean that the most extreme 1% of areas lie beyond the
        scale.

        ``ax`` is two axes, or one that will be divided in two. For a panel, ``time``
        picks the period, by default the last. ``cmap`` and other keywords are as for
        GeoPandas' ``plot``.
        """
        style, period = Style.of(cmap, keywords), periods_shown(self._fit, time)[-1]
        risks = risk.table(self._fit, threshold, reference)
        return risk.maps(self._fit, ax, style, risks, threshold, period)

    def explore(
        self,
        threshold: float = 1.0,
        reference: float | None = None,
        *,
        crs: Any = None,
        time: Any = None,
        **options: Any,
    ) -> Any:
        """Return an interactive web map of the relative risk and of any clusters.

        It needs the optional package ``folium``. For `RegimePoisson`, the tooltip also
        shows up to four local slopes that vary most, with their 95% intervals. The
        first of them gets a map layer, and so does any other that varies visibly.

        Parameters
        ----------
        threshold : float, default 1.0
            The relative risk above which a risk counts as raised, as in `risk`.
        reference : float, optional
            The rate whose relative risk is 1, as in `risk`.
        crs : optional
            The CRS of a geometry that has none, such as 4326.
        time : optional
            The period of a panel; by default the last.
        **options
            Passed on to ``GeoDataFrame.explore``, such as ``tiles=None``. Give
            ``column`` or ``color`` to draw a single layer. ``column`` is a column of
            `to_frame` or `risk`, such as a coefficient, or a value for each row.
            ``tooltip`` and ``popup`` take the same names. ``cmap`` sets the colours.

        Returns
        -------
        folium.Map
        """
        caption = plots.with_doubts(self._fit, self._caption()).strip()
        period = periods_shown(self._fit, time)[-1]
        page = WebMap(self._fit, crs, threshold, reference, self._slopes())
        return page.draw(period, caption, options)

    def _slopes(self) -> Slopes:
        """Return the spatially varying slopes to show on the interactive map.

        The result names those for the tooltip, and those that get a layer. In this base
        class both are empty.
        """
        return Slopes({}, {})

    def _caption(self) -> str:
        """Return a caveat to print on this model's maps; the base class returns ""."""
        return ""

    def to_arviz(self) -> Any:
        """Return the posterior draws in ArviZ's format, which needs ``arviz``.

        The result is an ``InferenceData`` in ArviZ 0.23, and a ``DataTree`` in ArviZ 1.
        Its ``to_netcdf`` method saves the draws in a form that outlasts this version of
        the package. The dimension ``area`` runs over the rows of the data, and has any
        ids and periods as the coordinates ``id`` and ``period``.
        """
        return export.inference_data(self._fit)


class LocalModel(Model[Record]):
    """A model whose coefficients vary over the map."""

    def _set_attributes(self, fit: Record, latex: bool) -> None:
        """Set the public attributes, including each area's coefficients."""
        super()._set_attributes(fit, latex)
        self.local_betas = tables.local_betas(fit)

    def plot_coefficients(
        self,
        ax: Any = None,
        variables: Any = None,
        *,
        cmap: Any = None,
        **keywords: Any,
    ) -> Any:
        """Map each area's mean coefficients, on a scale that diverges around zero.

        The constant is shown minus its mean over the areas, because its level depends
        on the units of the exposure.

        Parameters
        ----------
        ax : Axes or array of Axes, optional
            One for each map. A single one is divided if there are several maps.
        variables : str or list of str, optional
            The coefficients to map; by default all.
        cmap : str, Colormap or list of colours, optional
            The colours of the maps.
        **keywords
            Passed on to GeoPandas' ``plot``.

        Returns
        -------
        Axes for a single map, else an array of them.
        """
        return plots.coefficients(self._fit, ax, Style.of(cmap, keywords), variables)
