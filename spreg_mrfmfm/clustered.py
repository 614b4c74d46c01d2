"""The results that every clustered model has."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import pandas as pd

from .baselines.comparison import Baseline, Comparison, compare
from .core.arrays import Array
from .core.checks import check_choice, check_memory
from .mcmc import partitions
from .results import boundaries, outlier_report, phrases, plots, rate_ratios, tables
from .results.canvas import Style, periods_shown
from .results.fit import Clustered
from .results.model import LocalModel, Model, SampledModel
from .results.tables import CredibleBall

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ClusteredModel(SampledModel[Clustered], LocalModel[Clustered]):
    """The base class of the models that partition the areas into clusters.

    A subclass sets ``_row``, its name in a comparison of models, and keeps the options
    of its fit in ``_options``.
    """

    _row: ClassVar[str]
    _options: Any
    _needs_graph = True

    def _rivals(self) -> Mapping[str, Callable[[], Model]]:
        """Return functions that fit other clustered models for `compare`, by name."""
        return {}

    def _set_attributes(self, fit: Clustered, latex: bool) -> None:
        """Copy the results in ``fit`` to public attributes, such as ``labels``.

        If ``latex`` is true, the summary's tables are written in LaTeX.
        """
        super()._set_attributes(fit, latex)
        self.nr, self.kr = fit.betas.shape
        self.kf = self.kryd = 0  # spreg counts shared and endogenous variables here.
        self.clusters: Array = fit.posterior.clusters.copy()
        self.regimes: list[int] = self.clusters.tolist()
        self.name_regimes, self.name_x_r = fit.group, list(fit.inputs.name_x)
        self.regimes_set = list(range(self.nr))
        self.labels = tables.by_row(fit, self.clusters, "cluster")
        self.certainty = tables.by_row(fit, fit.posterior.certainty, "certainty")
        outlying = outlier_report.chances(fit)
        self.prob_outlier = tables.by_row(fit, outlying, "prob_outlier")
        clusters = pd.RangeIndex(self.nr, name="cluster")
        self.coefficients = pd.DataFrame(fit.betas, clusters, self.name_x_r, copy=True)
        self.differences = rate_ratios.differences(fit)
        self.n_clusters_posterior = tables.n_clusters(fit)
        self.n_components_posterior = tables.n_components(fit)
        self.plausible_n_clusters: list[int] = fit.plausible
        self.smoothness, self.tuning = fit.smoothness, fit.tuning.copy()
        self.smoothness_posterior = tables.smoothness(fit)
        self.hyperparameters = tables.hyperparameters(fit)
        self.predictive_checks = pd.DataFrame(fit.checks.values(), list(fit.checks))
        self.dispersion = fit.dispersion

    def coclustering(self) -> Array:
        """Return the posterior probability that each pair of areas shares a cluster.

        The shape is (n_areas, n_areas). A panel's areas are in the order of their first
        rows.
        """
        mend = "Use certainty, or the labels in to_arviz()."
        n = self.n_areas
        check_memory(10.0 * n**2, f"coclustering() on {n:,} areas", mend)
        return partitions.coclustering(self._fit.posterior.labels)

    def partition(
        self, loss: Literal["dahl", "modal", "vi"] | None = None
    ) -> pd.Series:
        """Return each row's cluster in a point estimate of the partition.

        The clusters are numbered from 0, largest first.

        Parameters
        ----------
        loss : {"dahl", "modal", "vi"}, optional
            By default the result is the fit's own estimate, and equals ``labels``.
            ``"dahl"`` is the paper's estimate: the draw that is nearest to the
            co-clustering probabilities. Above about 500 areas, the search for it is
            approximate. ``"modal"`` gives each area its most probable cluster, after
            matching the clusters across draws. It changes least from seed to seed, and
            is what ``labels`` holds by default. ``"vi"`` is the partition with the
            least expected variation of information that a greedy search finds. It
            tends to merge doubtful clusters, and its ``attrs["credible_ball"]`` holds
            the radius of `credible_ball`.
        """
        if loss is None:
            return tables.by_row(self._fit, self._fit.posterior.clusters, "cluster")
        check_choice("loss", loss, ("dahl", "modal", "vi"))
        if loss != "vi":
            return tables.by_row(self._fit, self._fit.partition(loss), "cluster")
        found = tables.by_row(self._fit, self._fit.vi, "cluster")
        ball = self.credible_ball()
        found.attrs["credible_ball"] = {"level": ball.level, "radius": ball.radius}
        return found

    def credible_ball(self, level: float = 0.95) -> CredibleBall:
        """Return a credible set of partitions around ``partition("vi")``.

        This is the credible ball of Wade and Ghahramani, and holds the share ``level``
        of the posterior draws. See `CredibleBall` for its fields.
        """
        tables.check_level(level)
        fit, areas = self._fit, self._fit.inputs.areas
        drawn, bounds = fit.posterior.labels, {"centre": fit.vi}
        radius, mass, at = partitions.credible_ball(drawn, fit.vi[areas.firsts], level)
        for name, draw in at.items():
            bounds[name] = partitions.by_falling_size(drawn[draw])[areas.owners]
        return CredibleBall(level, mass, radius, pd.DataFrame(bounds, fit.inputs.index))

    def boundaries(self) -> pd.DataFrame:
        """Return a table with a row for each pair of neighbours, and their border.

        ``focal`` and ``neighbor`` are the two areas' ids, and ``prob_differ`` is the
        probability that they are in different clusters.

        If the data have geometry, each row has the shared border as a line. A shared
        corner is a very short line. Outlines with only a tiny gap between them count as
        touching, and neighbours that do not touch have an empty geometry.
        """
        return boundaries.table(self._fit)

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        time: Any = None,
        cmap: Any = None,
        **keywords: Any,
    ) -> "Axes":
        """Map the clusters, and return the axes.

        An area is paler the less certain its cluster is, and probable outliers are
        marked. The title gives the result of the check against CAR, and says so if the
        fit has not converged.

        A panel's clusters are the same in every period, so ``time`` only picks the
        period whose outliers are marked. ``cmap`` and other keywords are as for
        GeoPandas' ``plot``.
        """
        periods_shown(self._fit, time)
        return self._partition_map(ax, Style.of(cmap, keywords), time)

    def _map_title(self) -> str:
        """Return the title of the map of the clusters."""
        raise NotImplementedError

    def _partition_map(self, ax: "Axes | None", style: Style, time: Any) -> "Axes":
        """Map the clusters and the outliers of period ``time``; return the axes."""
        ax = plots.partition(self._fit, ax, style, self._map_title())
        return outlier_report.mark(self._fit, ax, style, time)

    def plot_boundaries(
        self, ax: "Axes | None" = None, *, cmap: Any = None, **keywords: Any
    ) -> "Axes":
        """Map the clusters and their probable boundaries, and return the axes.

        A border is heavier the more probable it is that its two areas are in different
        clusters. ``cmap`` and other keywords are as for GeoPandas' ``plot``.
        """
        style = Style.of(cmap, keywords)
        return boundaries.draw(self._fit, self._partition_map(ax, style, None), style)

    def plot_certainty(
        self, ax: "Axes | None" = None, *, cmap: Any = None, **keywords: Any
    ) -> "Axes":
        """Map each area's probability of being in its cluster, and return the axes.

        ``cmap`` and other keywords are as for GeoPandas' ``plot``.
        """
        return plots.certainty(self._fit, ax, Style.of(cmap, keywords))

    def plot_trace(self, ax: Any = None) -> Array:
        """Plot the chains' traces and the number of clusters, and return three axes.

        The panels show each chain's log-likelihood, each chain's number of clusters,
        and the posterior distribution of that number. If the number was chosen by
        ``elpd_loo``, the last shows each number's score instead. ``ax`` is three axes,
        or one that will be divided in three.
        """
        return plots.trace(self._fit, ax)

    def plot_tuning(self, ax: "Axes | None" = None) -> "Axes":
        """Plot the score of each smoothness λ that was tried, and return the axes.

        Thin bars show each score's standard error. Thick bars show the standard error
        of its difference from the best score, and are the ones to compare two values
        by. If λ was sampled, its posterior is plotted instead.
        """
        return plots.tuning(self._fit, ax)

    def compare(
        self,
        baselines: Sequence[Baseline] = ("glm", "mfm", "car", "gwr"),
        *,
        n_jobs: int | None = None,
    ) -> Comparison:
        """Fit other models to the same data, and rank all by ``elpd_loo``.

        Parameters
        ----------
        baselines : sequence of str
            Any of ``"glm"``, ``"paper"``, ``"mfm"``, ``"car"``, ``"bym"``, ``"lgp"``,
            ``"svc"`` and ``"gwr"``. ``"paper"`` is the paper's model, and ``"mfm"`` is
            the same at λ = 0, where the map plays no part. Both take their priors and
            run lengths from this fit's arguments.
        n_jobs : int, optional
            The number of parallel workers. By default it is the same as in the fit.

        Returns
        -------
        Comparison
            The ranking, as a printed ``summary``, a ``table`` and a ``plot()``. The
            fitted models are in its ``models``.
        """
        return compare(
            self,
            baselines,
            name=self._row,
            rivals=self._rivals(),
            seed=self._fit.seed,
            n_jobs=self._options.n_jobs if n_jobs is None else n_jobs,
            progress=self._options.progress,
            latex=self._options.latex,
        )

    def _in_brief(self) -> str:
        """Return the clusters' sizes and the score, as text for the ``repr``."""
        return f"{phrases.sizes(self._fit)}, elpd_loo={self.elpd_loo:.1f}"
