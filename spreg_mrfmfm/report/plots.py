"""Maps and plots of the fit record. Each takes ``ax``, and returns its axes."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array
from ..core.checks import check_choice
from ..inputs import plural
from ..posterior.convergence import traces
from ..posterior.fit import Clustered, Fit
from . import tables
from .canvas import (
    colour_bar,
    divided,
    geometry_of,
    heading,
    legend,
    map_axes,
    new_axes,
    periods_shown,
)
from .words import noun

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's colours, then those of Tol's muted set that are least like them.
COLOURS = (
    *("#56B4E9", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#0072B2", "#F0E442"),
    *("#332288", "#882255", "#999933", "#BBBBBB", "#000000"),
)
_CERTAINTY_BINS = (0.5, 0.7, 0.8, 0.9, 0.95, 1.0)

Classes = tuple[Array, list[str], Any]  # each area's position in the names and colours


def _categories(fit: Fit, ax: Any, title: str, key: str, classes: Classes) -> "Axes":
    from matplotlib.colors import to_rgba_array

    codes, names, colours = classes
    fills = to_rgba_array(colours)
    return painted(fit, ax, title, fills[codes], key, names, fills)


def painted(
    fit: Fit, ax: Any, title: str, colours: Array, key: str, names: Any, fills: Any
) -> "Axes":
    """Map ``colours`` (area, 4), with a legend ``key`` of ``names`` and ``fills``."""
    from matplotlib.patches import Patch

    frame, (ax,), style = map_axes(fit, ax)
    shown = ~(frame.geometry.is_empty | frame.geometry.isna()).to_numpy()
    frame[shown].plot(ax=ax, color=colours[fit.inputs.areas.firsts][shown], **style)
    handles = [Patch(facecolor=fill, edgecolor="0.3", linewidth=0.3) for fill in fills]
    legend(ax, handles, names, key)
    heading(ax, title)
    return ax


def shaded(
    frame: Any, ax: "Axes", values: Array, title: str, bar: Any = None, **style: Any
) -> None:
    """Map ``values`` by the style's ``norm``. ``bar`` has the colour bar's options."""
    style = {"cmap": "RdBu_r"} | style
    if np.isnan(values).any():
        style["missing_kwds"] = {"color": "0.7"}
    frame.plot(values, ax=ax, **style)
    colour_bar(ax, style["cmap"], style["norm"], **{"format": "%.3g"} | (bar or {}))
    heading(ax, title)


def cluster_classes(fit: Clustered) -> Classes:
    from matplotlib import color_sequences

    codes = fit.posterior.clusters
    names = [
        f"{r} ({plural(size, 'area')})"
        for r, size in enumerate(fit.posterior.sizes.tolist())
    ]
    palette = [*COLOURS, *color_sequences["tab20b"], *color_sequences["tab20c"]]
    return codes, names, [palette[r % len(palette)] for r in range(len(names))]


def certainty_classes(fit: Clustered) -> Classes:
    from mapclassify import UserDefined
    from matplotlib import colormaps

    codes = UserDefined(fit.posterior.certainty, list(_CERTAINTY_BINS)).yb
    areas = codes[fit.inputs.areas.firsts]
    names = [
        f"{low:.2f} to {high:.2f} ({(areas == j).sum()})"
        for j, (low, high) in enumerate(pairwise((0.0, *_CERTAINTY_BINS)))
    ]
    return codes, names, colormaps["YlGnBu"](np.linspace(0.05, 0.85, len(names)))


def clusters(fit: Clustered, ax: Any) -> "Axes":
    title = f"Clusters of {fit.inputs.name_y}"
    return _categories(fit, ax, title, "Cluster", cluster_classes(fit))


def certainty(fit: Clustered, ax: Any) -> "Axes":
    title = f"Certainty of the reported {noun(fit)}"
    return _categories(fit, ax, title, "Probability (areas)", certainty_classes(fit))


def ratios(
    fit: Fit, ax: "Axes", risk: Array, period: tuple[Array, str], **style: Any
) -> None:
    """Map relative risks on a log scale, which diverges around 1 and suits all rows."""
    from matplotlib.colors import LogNorm

    sizes = np.abs(np.log(risk + 1e-300))
    # On a large map, the few extreme areas would leave all the others pale.
    widest = np.quantile(sizes, 0.99, method="higher")
    reach = np.exp(np.clip(widest, np.log(1.05), np.log(100.0)))
    bar = {
        "ticks": reach ** np.linspace(-1, 1, 5),
        "extend": "both" if sizes.max() > np.log(reach) + 1e-9 else "neither",
    }
    style["norm"] = LogNorm(1.0 / reach, reach)
    rows, when = period
    title = f"Relative risk of {fit.inputs.name_y}{when}"
    frame = geometry_of(fit).iloc[rows].to_frame()
    shaded(frame, ax, risk[rows].clip(1.0 / reach, reach), title, bar, **style)


def relative_risk(fit: Fit, ax: Any, time: Any) -> Any:
    """Each area's fitted rate over the observed overall rate."""
    periods, design = periods_shown(fit, time), fit.inputs.areas.design
    _, axes, style = map_axes(fit, divided(ax, len(periods)), len(periods))
    risk = fit.means(design, np.full(len(design), -fit.pooled_log_rate))
    for each, period in zip(axes, periods, strict=True):
        ratios(fit, each, risk, period, **style)
    return axes[0] if len(axes) == 1 else axes


def coefficients(fit: Fit, ax: Any, variables: Any) -> Any:
    from matplotlib.colors import Normalize

    known = list(fit.inputs.name_x)
    names = [variables] if isinstance(variables, str) else variables
    names = known if names is None else list(names)
    for name in names:
        check_choice("variables", name, known)
    frame, axes, style = map_axes(fit, divided(ax, len(names)), len(names))
    for each, name in zip(axes, names, strict=True):
        values, title = fit.local[fit.inputs.areas.firsts, known.index(name)], name
        if fit.inputs.constant and name == known[0] and np.ptp(values) > 1e-9:
            title = f"{name}, less its mean of {values.mean():.3g}"
            values = values - values.mean()
        reach = max(np.abs(values).max(), 1e-12)
        shaded(frame, each, values, title, norm=Normalize(-reach, reach), **style)
    return axes[0] if len(axes) == 1 else axes


def trace(fit: Clustered, ax: Any) -> Array:
    from matplotlib.ticker import MaxNLocator

    parts = divided(ax, 3, stacked=True)
    axes = new_axes(parts, 3, (4.0, 3.2))
    found = traces(fit.run.target, fit.run.draws)
    chains, groups = len(found["n_clusters"]), f"{noun(fit)}s"
    for chain in range(chains):
        style = {
            "color": COLOURS[chain % len(COLOURS)],
            "linewidth": 0.6,
            "alpha": 0.8,
        }
        axes[0].plot(found["log_likelihood"][chain], label=f"Chain {chain}", **style)
        # A small shift keeps chains at the same value from hiding each other.
        shift = 0.2 * (chain + 0.5) / chains - 0.1
        axes[1].plot(found["n_clusters"][chain] + shift, drawstyle="steps-mid", **style)
    axes[0].set(xlabel="Draw", ylabel="Log-likelihood")
    above = {
        "loc": "lower center",
        "bbox_to_anchor": (0.5, 1.0),
        "columnspacing": 0.8,
    }
    key = axes[0].legend(
        ncols=4, frameon=False, fontsize="small", handlelength=1, **above
    )
    for line in key.get_lines():
        line.set_linewidth(2.0)
    chances = tables.n_clusters(fit).loc[lambda p: p > 0]
    span = (chances.index[0] - 0.7, chances.index[-1] + 0.7)
    axes[1].set(xlabel="Draw", ylabel=f"Number of {groups}", ylim=span)
    axes[2].bar(chances.index, chances, color=COLOURS[5])
    axes[2].set(xlabel=f"Number of {groups}", ylabel="Posterior probability", xlim=span)
    for axis in (axes[1].yaxis, axes[2].xaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for each, short in zip(axes, ("Log-lik.", groups.title(), "Chance"), strict=True):
        each.spines[["top", "right"]].set_visible(False)
        if parts is not ax:  # three panels in the room of one
            each.set_ylabel(short, fontsize="x-small")
            each.set_xlabel(each.get_xlabel() * (each is axes[2]), fontsize="x-small")
            each.tick_params(labelsize="x-small")
    return axes


def tuning(fit: Clustered, ax: Any) -> "Axes":
    (axes,) = new_axes(ax, 1, (5.5, 3.8))
    axes.set_xlabel("Smoothness λ")
    axes.spines[["top", "right"]].set_visible(False)
    if fit.learns:
        chances = tables.smoothness(fit)
        axes.vlines(chances.index, 0, chances, color=COLOURS[5], linewidth=2)
        axes.set(ylabel="Posterior probability", ylim=(0, None))
        return axes
    tuning, loo = fit.tuning, fit.plan.criterion == "loo"
    score = tuning["elpd_loo" if loo else "lpml"]
    curve = (tuning.index, score)
    error = tuning["se" if loo else "lpml_se"]
    axes.errorbar(
        *curve,
        error,
        fmt="o-",
        color=COLOURS[5],
        elinewidth=0.7,
        markersize=4,
        label="Score ± s.e.",
    )
    if loo and len(tuning) > 1:
        axes.errorbar(
            *curve,
            tuning["diff_se"],
            fmt="none",
            color=COLOURS[5],
            elinewidth=3,
            alpha=0.5,
            label="± s.e. of difference from best",
        )
    best = (fit.smoothness, score[fit.smoothness])
    axes.plot(*best, "o", color=COLOURS[3], markersize=8, zorder=3, label="Chosen")
    axes.set_ylabel("Leave-one-out log score" if loo else "LPML")
    axes.legend(frameon=False, fontsize="small")
    return axes
