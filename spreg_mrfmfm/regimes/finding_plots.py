"""The maps and plots that only the regime model has, such as those of local slopes."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp
from ..results import boundaries, canvas, outlier_report, rate_ratios
from ..results.canvas import Style
from ..results.phrases import SURE, probability
from ..results.plots import Classes, painted, with_doubts
from ..results.rate_ratios import steps
from ..results.tables import latest_rows
from ..results.web_map import Slopes
from .curve_sentences import sure_curves
from .record import Regimes
from .sentences import NO_VARIATION, in_a_title

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLASSES = 7  # The most colour classes in a map of a slope.
# The colour scale reaches at least this far from the average, in log rate ratio for a
# rise of one sd, so that a slighter change stays pale.
_LEAST_REACH = 0.07
_MOST_MAPS = 4  # The most slopes that are mapped at once.
_HATCH: dict[str, Any] = {"hatch": "////", "edgecolor": "0.45", "linewidth": 0.0}


def regimes_title(fit: Regimes) -> str:
    """Return the title of the map of the regimes."""
    title, name = "Regimes of", fit.inputs.name_y
    if fit.finding == "constant" and (fit.hypotheses or fit.selection):
        beyond = "\nbeyond what the covariates explain" * bool(len(sure_curves(fit)))
        title = f"{NO_VARIATION.capitalize()}{beyond}:\none regression for"
    elif len(fit.betas) == 1:
        title = "No regimes reported for"
    elif fit.finding == "either":
        name += ", if the change is not gradual"
    return f"{title} {name}{in_a_title(fit)}"


def differences(fit: Regimes, ax: Any) -> "Axes":
    """Plot each covariate's rate ratio in each regime, and return the axes.

    If there are several regimes, each covariate is labelled with its probability of
    differing between them.
    """
    if len(fit.betas) > 1:
        remarks = [f"P(differs | regimes): {probability(p)}" for p in fit.varies]
        return rate_ratios.plot_differences(fit, ax, remarks=remarks)
    averaged = " averaged over the map" * (fit.finding in ("gradual", "either"))
    return rate_ratios.plot_differences(fit, ax, what=f"Rate ratio{averaged}")


def _classes(fit: Regimes, j: int, as_ratios: bool, cmap: Any = None) -> Classes:
    """Return the colour classes for a map of slope ``j``, or of its rate ratio.

    The results are each row's class, the classes' names and their colours. The classes
    have round limits, and their colours diverge around the map's average.
    """
    from matplotlib import colormaps
    from matplotlib.ticker import MaxNLocator

    values, step = fit.local[:, j], steps(fit)[j]
    centre = values[latest_rows(fit)].mean()
    reach = max(np.abs(values - centre).max(), _LEAST_REACH / step)
    ends = centre + np.array([-reach, reach])
    if as_ratios:
        lowest, highest = capped_exp(step * ends)
        shown = canvas.round_ratios(lowest, highest, _CLASSES)
        edges = np.log(shown) / step
    else:
        locator = MaxNLocator(_CLASSES, steps=[1, 2, 5, 10])
        edges = shown = np.array(locator.tick_values(*ends))
    used, codes = np.unique(np.searchsorted(edges[1:-1], values), return_inverse=True)
    names = [f"{low:g} to {high:g}" for low, high in pairwise(shown)]
    # Colours go by the number of classes from the average's, so no two look alike.
    away = used - np.searchsorted(edges[1:-1], centre)
    depth = 0.12 + 0.33 * np.abs(away) / max(np.abs(away).max(), 3)
    colours = (cmap or colormaps["PuOr_r"])(0.5 + np.sign(away) * depth)
    if cmap is None:
        colours[away == 0, :3] = 0.9  # White would hide a point.
    return codes, [names[k] for k in used], colours


def web_layers(fit: Regimes) -> Slopes:
    """Return the interactive map's layers for the four slopes that vary most.

    The result maps each layer's title to its coefficient's position, and to the colour
    classes of the rows' local slopes. It also says whether to show them first.
    """
    spans = np.ptp(fit.local, axis=0) * steps(fit) * fit.changing.allowed
    widest = np.argsort(-spans, kind="stable")[:_MOST_MAPS]
    columns = {f"Slope of {fit.inputs.name_x[j]}": j for j in widest if spans[j] > 1e-9}
    layers: dict[str, Classes] = {}
    for title, j in columns.items():
        classes = _classes(fit, j, as_ratios=False)
        # A layer of one colour would add to the page's size and show nothing.
        if len(classes[1]) > 1 or not layers:
            layers[title] = classes
    return Slopes(columns, layers, first=fit.finding in ("gradual", "either"))


def _map_slope(
    fit: Regimes, ax: Any, style: Style, j: int, title: str, unclear: Array, time: Any
) -> Any:
    """Map slope ``j``, hatch the areas that are ``unclear``, and return the axes."""
    from matplotlib.patches import Patch

    cmap = None if style.cmap is None else style.colour_map()
    codes, names, colours = _classes(fit, j, True, cmap)
    key = f"Rate ratio for\na rise of {steps(fit)[j]:.3g}"
    codes = codes[latest_rows(fit)][fit.inputs.areas.owners]
    ax = painted(fit, ax, style, title, colours[codes], (key, names, colours))
    frame = canvas.map_axes(fit, ax, style)[0]
    unclear = unclear & ~(frame.geometry.is_empty | frame.geometry.isna()).to_numpy()
    if unclear.any():
        frame[unclear].plot(ax=ax, facecolor="none", **_HATCH)
        patch = Patch(facecolor="none", **_HATCH)
        canvas.extend_legend(ax, [patch], ["Not clearly off\nthe average"], style)
    if len(fit.betas) > 1:
        boundaries.outline(fit, ax, style, "Border, if any")
    return outlier_report.mark(fit, ax, style, time)


def _ranked(fit: Regimes) -> tuple[list[int], list[int]]:
    """Return the slopes that the summary says may vary, and then all that could.

    Both lists start with the likeliest, by the probabilities that the summary gives.
    """
    changing = fit.changing
    views = [changing, fit.differing] if len(fit.betas) > 1 else [changing]
    chances = np.max([view.given for view in views], axis=0)
    likely = {j for view in views for j in view.likely.tolist()}
    by_chance = np.argsort(-(chances if likely else views[-1].given), kind="stable")
    order = [j for j in by_chance.tolist() if changing.allowed[j]]
    return [j for j in order if j in likely], order


def slopes(fit: Regimes, ax: Any, style: Style, time: Any) -> "Axes":
    """Map the slopes that probably vary, and return the axes.

    If none probably varies, the likeliest one is mapped. Several slopes each get an
    inset.
    """
    canvas.geometry_of(fit)
    (likely, order), names = _ranked(fit), fit.inputs.name_x
    shown = likely[:_MOST_MAPS] or order[:1]
    unclear = fit.posterior.prob_apart(latest_rows(fit)) < SURE
    if len(shown) == 1:
        (j,) = shown
        title = f"Effect of {names[j]} on {fit.inputs.name_y}"
        title += ", the likeliest to vary" * (not len(likely))
        title = with_doubts(fit, title + in_a_title(fit))
        return _map_slope(fit, ax, style, j, title, unclear[:, j], time)
    if ax is None:
        from matplotlib import pyplot

        height = 4.2 * ((len(shown) + 1) // 2)
        figure = pyplot.figure(figsize=style.figsize or (10.0, height))
        ax = figure.add_axes((0.01, 0.02, 0.98, 0.86))
    for j, inset in zip(shown, canvas.divided(ax, len(shown)), strict=True):
        _map_slope(fit, inset, style, j, names[j], unclear[:, j], time)
    title = f"Effects on {fit.inputs.name_y}"
    if len(likely) > len(shown):
        title += f": the {len(shown)} likeliest of {len(likely)} that may vary"
    canvas.heading(ax, with_doubts(fit, title + in_a_title(fit)))
    return ax
