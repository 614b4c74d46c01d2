"""Fit the baselines to a model's data, and rank them all by one score."""

import os
import warnings
from collections.abc import Callable, Iterable, Mapping
from contextlib import nullcontext
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.checks import check_choice, check_running
from ..core.parallel import progress_bar, spread
from ..inputs import Inputs, few, in_rows, match, warn
from ..mcmc.convergence import ConvergenceWarning
from ..mcmc.partitions import adjusted_rand
from ..mcmc.scores import standard_error
from ..results.advice import on_convergence
from ..results.canvas import Style
from ..results.fit import Fit
from ..results.model import Model
from . import comparison_report as report
from .car import CARPoisson
from .glm import GLMPoisson
from .gwr import GWRPoisson
from .lgp import LGPPoisson
from .svc import SVCPoisson

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Baseline = Literal[
    "glm", "no regimes", "mrfmfm", "paper", "mfm", "car", "bym", "lgp", "svc", "gwr"
]
_BUILDERS: dict[str, Callable[..., Model]] = {
    "glm": GLMPoisson._quietly,
    "car": CARPoisson._quietly,
    "bym": partial(CARPoisson._quietly, kind="bym"),
    "lgp": LGPPoisson._quietly,
    "svc": SVCPoisson._quietly,
    "gwr": GWRPoisson._quietly,
}
# A fitted model or the reason why there is none, and the warnings that the fit gave.
_Outcome = tuple[Model | str, list[tuple[str, type[Warning]]]]
_FIGURES = "elpd_loo se elpd_diff diff_se lpml waic rmse moran_i seconds bad_k"


class Comparison:
    """A ranking of models of the same counts, by how well they predict left-out counts.

    A clustered model's ``compare()`` returns one. You can also pass fits of your own,
    for instance with other seeds, priors or weights, to make a sensitivity table. Their
    rows are matched by ids or index, in any order.

    The summary calls a gap between two scores clear if it is over 4, and over twice its
    standard error, which is computed from the differences area by area. ``check`` and
    the choice of a model on a large map follow the same rule.

    One badly predicted area can make the standard error as large as the gap. So if a
    few areas make over half of a gap, and each adds more than 4 to it, the summary
    names them and also gives the gap in the other areas. "A few" means at most five,
    and at most one area in twenty.

    Parameters
    ----------
    models : mapping
        The fitted models, under any keys.
    failures : mapping, optional
        For each model that could not be fitted, the reason.
    latex : bool, default False
        Write the summary's table in LaTeX.
    name : key of ``models``, default "mrfmfm"
        The model that the summary compares with the rest. If no key is "mrfmfm",
        the default is the first model.

    Raises
    ------
    ValueError
        If the models were fitted to different rows or different counts.

    Attributes
    ----------
    table : DataFrame
        A row for each model, best first, with these columns:

        - ``elpd_loo``, the sum of the log probability of each count given all the
          others, and its standard error ``se``;
        - ``elpd_diff``, the model's ``elpd_loo`` minus the best one, and the standard
          error ``diff_se`` of that difference;
        - ``lpml`` and ``waic``, the scores that the paper uses;
        - ``rmse`` and ``moran_i``, the size and the spatial correlation of the
          residuals;
        - ``seconds``, the time that the fit took;
        - ``bad_k``, the number of areas whose share of ``elpd_loo`` is unreliable,
          because their Pareto k diagnostic is too high;
        - ``note``, which says why a row is empty, or that its model did not converge;
        - ``n_clusters``, the reported number of clusters, and ``agreement``, the
          adjusted Rand index between the model's labels and those of the first
          clustered model that was passed. Both are NaN for a model without clusters.
    models : dict
        The models that were fitted, best first.
    summary : str
        The table, and what it shows, in spreg's layout.

    Examples
    --------
    >>> from libpysal.weights import Queen
    >>> from spreg_mrfmfm import MRFMFMPoisson
    >>> from spreg_mrfmfm.simulate import georgia_scenario
    >>> gdf = georgia_scenario(1, seed=0)
    >>> w = Queen.from_dataframe(gdf, use_index=True)
    >>> model = MRFMFMPoisson("y", ["x1", "x2"], w, gdf, constant=False, seed=0)
    >>> model.compare(["glm", "gwr"]).table.index.tolist()
    ['mrfmfm', 'gwr', 'glm']
    """

    def __init__(
        self,
        models: Mapping[Any, Model],
        failures: Mapping[str, str] | None = None,
        *,
        latex: bool = False,
        name: Any = "mrfmfm",
    ) -> None:
        given = models.values() if isinstance(models, Mapping) else [None]
        if not all(isinstance(model, Model) for model in given):
            raise TypeError(
                "models must be a dict of fitted models, such as {'a': one, 'b': "
                f"other}}, not {models!r:.60}."
            )
        if not models:
            raise ValueError("models is empty. Pass at least one fitted model.")
        if name != "mrfmfm":
            _check_key("name", name, list(models))
        self._name = name = name if name in models else next(iter(models))
        self.models = dict(sorted(models.items(), key=lambda item: -item[1].elpd_loo))
        self._fits = fits = dict[Any, Fit]()
        own, labels = models[name]._fit, {}
        for key, model in self.models.items():
            order = _matching_rows(own.inputs, model._fit.inputs, (name, key))
            fits[key] = _reordered(model._fit, own.inputs, order)
            if hasattr(model, "labels"):
                labels[key] = model.labels.to_numpy()[order][own.inputs.areas.firsts]
        best = next(iter(fits.values()))
        rows = {k: _row(model, fits[k], best) for k, model in self.models.items()}
        clustered = [key for key in models if key in labels]
        for key in clustered:
            rows[key]["n_clusters"] = len(np.unique(labels[key]))
            rows[key]["agreement"] = adjusted_rand(labels[key], labels[clustered[0]])
        rows |= {key: {"note": why} for key, why in (failures or {}).items()}
        index = pd.Index(list(rows), name="model", tupleize_cols=False)
        columns = [*_FIGURES.split(), "note", "n_clusters", "agreement"]
        self.table = pd.DataFrame(list(rows.values()), index, columns)
        self._texts = report.verdict(fits, name)
        self._texts += models[name]._on_rivals(fits, name)
        self.summary = report.summarise(self.table, fits, name, self._texts, latex)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Plot how far each model's ``elpd_loo`` is behind the best one.

        The bars span one and two standard errors of the gap. A model that is too far
        behind to fit on the axis gets an arrow, with its gap written beside it.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return report.ranking(self.table["note"], self._fits, self._name, ax)

    def plot_map(
        self,
        ax: "Axes | None" = None,
        model: Any = None,
        against: Any = None,
        *,
        cmap: Any = None,
        **keywords: Any,
    ) -> "Axes":
        """Map each area's leave-one-out score under one model minus that under another.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        model, against : key of ``models``, optional
            The two models. By default, ``model`` is the one that made the comparison,
            and ``against`` is the best of the others.
        cmap : str, Colormap or list of colours, optional
            The colours of the map.
        **keywords
            Passed on to GeoPandas' ``plot``.

        Returns
        -------
        matplotlib.axes.Axes
        """
        fits, model = self._fits, self._name if model is None else model
        _check_key("model", model, list(fits))
        others = [name for name, fit in fits.items() if fit is not fits[model]]
        if not others:
            raise ValueError("No other model was fitted, so there is nothing to map.")
        against = others[0] if against is None else against
        _check_key("against", against, others)
        return report.advantage(fits, model, against, ax, Style.of(cmap, keywords))

    def _repr_html_(self) -> str:
        return report.as_html(self.table, self._fits, self._texts)

    def __repr__(self) -> str:
        ranks = (f"{name} {model.elpd_loo:.1f}" for name, model in self.models.items())
        return f"<Comparison by elpd_loo: {', '.join(ranks)}>"


def _check_key(argument: str, key: Any, keys: list[Any]) -> None:
    """Raise a ValueError unless ``key``, given as ``argument``, is one of ``keys``."""
    if key not in keys:
        raise ValueError(f"{argument} must be one of {few(keys)}, not {key!r:.60}.")


def _matching_rows(ours: Inputs, theirs: Inputs, keys: tuple[Any, Any]) -> Array:
    """Return the position in ``theirs`` of each row of ``ours``, as (row,).

    Raise an error if the two have different rows or counts. ``keys`` names the two
    models in that error.
    """
    both = "The models {!r} and {!r} cannot be compared".format(*keys)
    order = match(ours.row_names, theirs.row_names)
    if order is None:  # Perhaps only one of the fits was given ids.
        same = ours.index.equals(theirs.index)
        order = np.arange(len(ours.index)) if same else match(ours.index, theirs.index)
    if order is None:
        one, other = ours.row_names, theirs.row_names
        first, second = few(one[~one.isin(other)]), few(other[~other.isin(one)])
        raise ValueError(
            f"{both}, because they were fitted to different rows ({len(one)} and "
            f"{len(other)} of them). Only the first has [{first}], and only the second "
            f"has [{second}]. Fit both to the same rows, under the same index or ids."
        )
    a, b = ours.areas, theirs.areas
    differences = {
        "only one of them has a count": a.observed != b.observed[order],
        "only one of them has a censored count": a.censored != b.censored[order],
        "their counts differ": a.exact & (a.counts != b.counts[order]),
    }
    if a.censoring and b.censoring:
        low, high = b.censoring.low[order], b.censoring.high[order]
        ranges = (a.censoring.low != low) | (a.censoring.high != high)
        differences["their censored ranges differ"] = ranges
    for fault, rows in differences.items():
        if rows.any():
            raise ValueError(
                f"{both}, because {fault} {in_rows(ours.row_names, rows)}. Fit both "
                "to the same counts. If you sorted the rows, keep their index or "
                "pass ids=."
            )
    return order


def _reordered(fit: Fit, ours: Inputs, order: Array) -> Fit:
    """Return ``fit`` with its inputs and scores put in the row order of ``ours``.

    Its other arrays keep their old order, and must not be used.
    """
    if np.array_equal(order, np.arange(len(order))):
        return fit
    if fit.inputs.geometry is not None:
        ours = replace(ours, geometry=fit.inputs.geometry.iloc[order])
    return replace(fit, inputs=ours, scores=fit.scores.take(order, ours.areas.observed))


def _row(model: Model, fit: Fit, best: Fit) -> dict[str, Any]:
    """Return one model's row of the comparison's table, as a dict by column."""
    scores = fit.scores
    copied = ("elpd_loo", "lpml", "waic", "rmse", "moran_i", "seconds")
    return {name: getattr(model, name) for name in copied} | {
        "se": standard_error(scores.loo),
        "elpd_diff": scores.elpd_loo - best.scores.elpd_loo,
        "diff_se": standard_error(scores.loo - best.scores.loo),
        "bad_k": float(scores.bad_k),
        "note": "" if model.converged else "Did not converge.",
    }


def check_baselines(baselines: Any, known: list[str]) -> list[str]:
    """Return ``baselines`` as a list of names, each of which must be ``known``."""
    if isinstance(baselines, str):
        baselines = [baselines]
    if not isinstance(baselines, Iterable):
        raise TypeError(f"baselines must be a list of names, not {baselines!r:.60}.")
    names = list(baselines)
    if not names:
        raise ValueError(f"baselines is empty. Name some of {', '.join(known)}.")
    for name in names:
        check_choice("Each of baselines", name, known)
        if names.count(name) > 1:
            raise ValueError(f"baselines names {name!r} more than once.")
    return [str(name) for name in names]


def _attempt(fit: Callable[[], Model]) -> Model | str:
    """Call ``fit``, and return the fitted model or a sentence on why it failed."""
    try:
        model = fit()
    except Warning:  # The user's filter made this warning an error, so let it pass.
        raise
    except Exception as error:  # If one baseline fails, the others are still fitted.
        refusal = type(error) is ValueError
        return str(error) if refusal else f"{type(error).__name__}: {error}"
    return model if np.isfinite(model.elpd_loo) else "Its elpd_loo is not finite."


def _fit(name: str, inputs: Inputs, seed: int, latex: bool, home: int) -> _Outcome:
    """Fit the baseline ``name``; return the model or its failure, and its warnings.

    ``home`` is the id of the user's process. The warnings are returned because those
    given in another process would be lost.
    """
    options = {"seed": seed, "progress": False, "latex": latex}
    # In the user's own process, warnings reach the user anyway. Catching them there
    # would be unsafe, because threads share the warning filters.
    away = os.getpid() != home
    with warnings.catch_warnings(record=True) if away else nullcontext([]) as caught:
        if away:
            warnings.simplefilter("always")
        result = _attempt(lambda: _BUILDERS[name](inputs, **options))
    warned = [(str(w.message), w.category) for w in caught or ()]
    if isinstance(result, Model):
        warned += [(text, ConvergenceWarning) for text in on_convergence(result._fit)]
    return result, list(dict.fromkeys(warned))


def compare(
    model: Model,
    baselines: str | Iterable[str],
    *,
    name: str,
    rivals: Mapping[str, Callable[[], Model]],
    seed: int,
    n_jobs: int = 1,
    progress: bool | None = None,
    latex: bool = False,
) -> Comparison:
    """Fit ``baselines`` to the data of ``model``, and return the ranking of all.

    ``name`` is the name of ``model`` in the ranking. ``rivals`` holds functions that
    fit the clustered baselines, and they are called in this process. Every other
    baseline gets the same ``seed``, so that its result does not depend on the rest.
    """
    names = check_baselines(baselines, [*rivals, *_BUILDERS])
    check_running(seed, n_jobs, progress, latex)
    others = [each for each in names if each not in rivals]
    tasks = [(each, model._fit.inputs, seed, latex, os.getpid()) for each in others]
    outcomes: dict[str, _Outcome] = {}
    with progress_bar(progress, len(names), "model") as bar:
        for each in filter(rivals.__contains__, names):
            outcomes[each] = _attempt(rivals[each]), []
            bar.update()
        for each, outcome in zip(others, spread(_fit, tasks, n_jobs), strict=True):
            outcomes[each] = outcome
            bar.update()
    models, failures = {name: model}, {}
    for each in names:
        result, warned = outcomes[each]
        if isinstance(result, str):
            failures[each] = result
        else:
            models[each] = result
        for message, category in warned:
            warn(f"Baseline {each!r}: {message}", category)
    return Comparison(models, failures, latex=latex, name=name)
