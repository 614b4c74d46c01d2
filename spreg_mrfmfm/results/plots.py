"""Maps and plots of the results of a fit."""

from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array
from ..core.checks import check_choice
from ..inputs import plural
from . import tables
from .canvas import (
    Period,
    Style,
    colour_bar,
    divided,
    geometry_of,
    heading,
    legend,
    map_axes,
    new_axes,
    periods_shown,
    round_ratios,
)
from .fit import Clustered, Fit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# These are Okabe and Ito's colours, then the most distinct ones of Tol's muted set.
COLOURS = (
    *("#56B4E9", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#0072B2", "#F0E442"),
    *("#332288", "#882255", "#999933", "#BBBBBB", "#000000"),
)
_CERTAINTY_BINS = (0.5, 0.7, 0.8, 0.9, 0.95, 1.0)

# The classes of a map: each row's class number, and each class's name and colour.
Classes = tuple[Array, list[str], Any]
# A legend: its title, the names of its entries, and their colours.
Key = tuple[str, list[str], Any]


def painted(
    fit: Fit, ax: Any, style: Style, title: str, colours: Array, key: Key
) -> "Axes":
    """Map the areas in RGBA ``colours`` (row, 4) with a legend; return the axes."""
    from matplotlib.patches import Patch

    frame, (ax,), style = map_axes(fit, ax, style)
    shown = ~(frame.geometry.is_empty | frame.geometry.isna()).to_numpy()
    colours = colours[fit.inputs.areas.firsts][shown]
    frame[shown].plot(ax=ax, color=colours, **style.others)
    if style.legend:
        name, names, fills = key
        edge: dict[str, Any] = {"edgecolor": "0.3", "linewidth": 0.3}
        edge["alpha"] = style.others.get("alpha")
        handles = [Patch(facecolor=fill, **edge) for fill in fills]
        legend(ax, handles, names, **{"title": name, **style.legend_kwds})
    heading(ax, title)
    return ax


def shaded(
    frame: Any, ax: "Axes", style: Style, title: str, values: Array, norm: Any
) -> None:
    """Map ``values`` on the scale ``norm``, beside a colour bar.

    The user's ``norm``, ``vmin``, ``vmax`` or ``scheme`` changes that scale.
    """
    from matplotlib.colors import BoundaryNorm, LogNorm, Normalize

    style = style.over("RdBu_r")
    cmap, options = style.colour_map(), dict(style.others)
    if np.isnan(values).any():
        # Matplotlib warns if points of one fixed colour are given a norm.
        missing = options.get("missing_kwds", {"color": "0.7"})
        options["missing_kwds"] = missing and {"norm": None, **missing}
    heading(ax, title)
    if options.get("scheme") or options.get("categorical"):
        key = {"legend": style.legend, "legend_kwds": dict(style.legend_kwds)}
        frame.plot(values, ax=ax, cmap=cmap, **key | options)
        return
    low, high = options.pop("vmin", None), options.pop("vmax", None)
    if (own := options.pop("norm", None)) is not None:
        norm = own
    elif low is not None or high is not None:
        kind = LogNorm if isinstance(norm, LogNorm) and low != 0 else Normalize
        low = norm.vmin if low is None else low
        norm = kind(low, norm.vmax if high is None else high)
    if type(norm) is BoundaryNorm and own is None:
        norm = BoundaryNorm(norm.boundaries, cmap.N)
    frame.plot(values, ax=ax, cmap=cmap, norm=norm, **options)
    if not style.legend:
        return
    bar: dict[str, Any] = {"format": "%g"}
    if isinstance(norm, LogNorm):
        ticks = round_ratios(norm.vmin or 0.01, norm.vmax or 100.0)
        bar["ticks"] = ticks[(ticks >= norm.vmin) & (ticks <= norm.vmax)]
    if np.nanmin(values) < norm.vmin - 1e-9 or np.nanmax(values) > norm.vmax + 1e-9:
        bar["extend"] = "both"
    colour_bar(ax, cmap, norm, **{**bar, **style.legend_kwds})


def cluster_classes(fit: Clustered) -> Classes:
    """Return each row's reported cluster, and each cluster's legend text and colour."""
    from matplotlib import color_sequences

    codes, sizes = fit.posterior.clusters, fit.posterior.sizes.tolist()
    names = [f"{r} ({plural(size, 'area')})" for r, size in enumerate(sizes)]
    palette = [*COLOURS, *color_sequences["tab20b"], *color_sequences["tab20c"]]
    return codes, names, [palette[r % len(palette)] for r in range(len(names))]


def certainty_classes(fit: Clustered) -> Classes:
    """Return each row's band of certainty, and each band's legend text and colour."""
    from mapclassify import UserDefined
    from matplotlib import colormaps

    codes = UserDefined(fit.posterior.certainty, list(_CERTAINTY_BINS)).yb
    areas = codes[fit.inputs.areas.firsts]
    names = [
        f"{low:.2f} to {high:.2f} ({(areas == j).sum()})"
        for j, (low, high) in enumerate(pairwise((0.0, *_CERTAINTY_BINS)))
    ]
    return codes, names, colormaps["YlGnBu"](np.linspace(0.05, 0.85, len(names)))


def _faded(colours: Array, certainty: Array) -> Array:
    """Return ``colours`` (row, 4) faded: not at a certainty of 1, and most at 0.5."""
    strength = 0.12 + 0.88 * np.clip(2.0 * certainty - 1.0, 0.0, 1.0)
    return 1.0 - strength[:, None] * (1.0 - colours)


def with_doubts(fit: Fit, title: str) -> str:
    """Return ``title``, with a warning line added if the fit has not converged."""
    return title if fit.converged else f"{title}\nThe fit has not converged."


def partition(fit: Clustered, ax: Any, style: Style, title: str) -> "Axes":
    """Map the reported partition, and fade the areas whose label is in doubt."""
    from matplotlib.colors import to_rgba_array

    codes, names, default = cluster_classes(fit)
    palette, levels = style.palette(default), np.array([1.0, 0.75, 0.5])
    names += [f"{level:.0%} certain" for level in levels]
    fills = [*palette, *_faded(to_rgba_array("0.3"), levels)]
    colours = _faded(palette[codes], fit.posterior.certainty)
    key = fit.group.title(), names, fills
    return painted(fit, ax, style, with_doubts(fit, title), colours, key)


def certainty(fit: Clustered, ax: Any, style: Style) -> "Axes":
    """Map each area's probability of being in its reported cluster; return the axes."""
    codes, names, default = certainty_classes(fit)
    title, fills = f"Certainty of the reported {fit.group}", style.palette(default)
    key = "Probability (areas)", names, fills
    return painted(fit, ax, style, with_doubts(fit, title), fills[codes], key)


def ratios(fit: Fit, ax: "Axes", style: Style, risk: Array, period: Period) -> None:
    """Map one period's relative risks, on a log scale that is centred on 1.

    ``risk`` (row,) covers all periods, so that their maps share one scale. ``period``
    holds the rows to draw and a suffix for the title.
    """
    from matplotlib.colors import LogNorm

    # On a large map, the few extreme areas would leave all the others pale.
    widest = np.quantile(np.abs(np.log(risk + 1e-300)), 0.99, method="higher")
    reach = np.exp(np.clip(widest, np.log(1.05), np.log(100.0)))
    rows, when = period
    title = f"Relative risk of {fit.inputs.name_y}{when}"
    frame = geometry_of(fit).iloc[rows].to_frame()
    values = np.maximum(risk[rows], 1e-300)
    shaded(frame, ax, style, title, values, LogNorm(1.0 / reach, reach))


def relative_risk(fit: Fit, ax: Any, style: Style, time: Any) -> Any:
    """Map each area's fitted rate divided by the overall rate, and return the axes."""
    periods, design = periods_shown(fit, time), fit.inputs.areas.design
    _, axes, style = map_axes(fit, divided(ax, len(periods)), style, len(periods))
    risk = fit.means(design, np.full(len(design), -fit.pooled_log_rate))
    for each, period in zip(axes, periods, strict=True):
        ratios(fit, each, style, risk, period)
    return axes[0] if len(axes) == 1 else axes


def coefficients(fit: Fit, ax: Any, style: Style, variables: Any) -> Any:
    """Map each area's coefficient for each of ``variables``, and return the axes."""
    from matplotlib.colors import Normalize

    known = list(fit.inputs.name_x)
    names = [variables] if isinstance(variables, str) else variables
    names = known if names is None else list(names)
    for name in names:
        check_choice("variables", name, known)
    frame, axes, style = map_axes(fit, divided(ax, len(names)), style, len(names))
    slopes = fit.slopes[tables.latest_rows(fit)]
    for each, name in zip(axes, names, strict=True):
        values, title = slopes[:, known.index(name)], name
        if fit.inputs.constant and name == known[0] and np.ptp(values) > 1e-9:
            title = f"{name}, less its mean of {values.mean():.3g}"
            values = values - values.mean()
        reach = max(np.abs(values).max(), 1e-12)
        shaded(frame, each, style, title, values, Normalize(-reach, reach))
    return axes[0] if len(axes) == 1 else axes


def trace(fit: Clustered, ax: Any) -> Array:
    """Plot the chains' traces and the number of clusters, and return the three axes."""
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    parts = divided(ax, 3, stacked=True)
    axes, groups = new_axes(parts, 3, (4.0, 3.2)), f"{fit.group}s"
    for (name, run), hue in zip(fit.runs.items(), ("Blues", "Oranges"), strict=False):
        chains = len(run.draws.labels)
        for chain in range(chains):
            colour: Any = COLOURS[chain % len(COLOURS)]
            label = f"Chain {chain}"
            if name:  # Each run has its own hue, and one entry in the legend.
                colour = colormaps[hue](0.95 - 0.55 * chain / chains)
                label = f"{'_' * bool(chain)}{name}"
            style = {"color": colour, "linewidth": 0.6, "alpha": 0.8}
            axes[0].plot(run.draws.log_likelihood[chain], label=label, **style)
            # A small shift keeps chains at the same value from hiding each other.
            counts = run.draws.clusters[chain] + 0.2 * (chain + 0.5) / chains - 0.1
            axes[1].plot(counts, drawstyle="steps-mid", **style)
    axes[0].set(xlabel="Draw", ylabel="Log-likelihood")
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0), "ncols": 4}
    compact = {"fontsize": "small", "handlelength": 1, "columnspacing": 0.8}
    key = axes[0].legend(frameon=False, **above, **compact)
    for line in key.get_lines():
        line.set_linewidth(2.0)
    span = axes[1].dataLim.intervaly.round() + np.array([-0.7, 0.7])
    axes[1].set(xlabel="Draw", ylabel=f"Number of {groups}", ylim=span)
    if fit.selection:
        tried = [(c.clusters, c.scores.elpd_loo) for c in fit.selection.candidates]
        axes[2].plot(*zip(*tried, strict=True), "o", color=COLOURS[5])
        axes[2].set(xlabel=f"Number of {groups}", ylabel=(last := "elpd_loo"))
    else:
        chances, last = tables.n_clusters(fit).loc[lambda p: p > 0], "Chance"
        axes[2].bar(chances.index, chances, color=COLOURS[5])
        axes[2].set(xlabel=f"Number of {groups}", ylabel="Posterior probability")
        axes[2].set_xlim(span)
    for axis in (axes[1].yaxis, axes[2].xaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    for each, short in zip(axes, ("Log-lik.", groups.title(), last), strict=True):
        each.spines[["top", "right"]].set_visible(False)
        if parts is not ax:  # The three panels share one subplot, so labels are short.
            each.set_ylabel(short, fontsize="x-small")
            each.set_xlabel(each.get_xlabel() * (each is axes[2]), fontsize="x-small")
            each.tick_params(labelsize="x-small")
    return axes


def tuning(fit: Clustered, ax: Any) -> "Axes":
    """Plot the score of each smoothness λ, or λ's posterior, and return the axes."""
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
    bars = partial(axes.errorbar, tuning.index, score, color=COLOURS[5])
    error = tuning["se" if loo else "lpml_se"]
    bars(error, fmt="o-", elinewidth=0.7, markersize=4, label="Score ± s.e.")
    if loo and len(tuning) > 1:
        label = "± s.e. of difference from best"
        bars(tuning["diff_se"], fmt="none", elinewidth=3, alpha=0.5, label=label)
    best = (fit.smoothness, score[fit.smoothness])
    axes.plot(*best, "o", color=COLOURS[3], markersize=8, zorder=3, label="Chosen")
    axes.set_ylabel("Leave-one-out log score" if loo else "LPML")
    axes.legend(frameon=False, fontsize="small")
    return axes
