"""Maps of the local slopes, for a finding of gradual change or of either."""

from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp
from ..posterior.regimes import Regimes
from ..posterior.slopes import prob_apart
from . import boundaries, gradual, outliers, race
from .canvas import divided, extend_legend, geometry_of, heading, map_axes
from .plots import Classes, painted
from .regimes import Verdict, steps
from .words import SURE, probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CLASSES = 7
_LEAST_REACH = 0.07  # in log rate ratio for a step; a slighter change stays pale
_MOST_MAPS = 4
_EITHER = "Border or drift? The data cannot tell"
_HATCH: dict[str, Any] = {"hatch": "////", "edgecolor": "0.45", "linewidth": 0.0}


def slope_classes(fit: Regimes, j: int, as_ratios: bool) -> Classes:
    """Equal classes around the map's average: of the slope, or of a step's ratio."""
    from matplotlib import colormaps

    values, step = fit.local[:, j], steps(fit)[j]
    centre = values[fit.inputs.areas.firsts].mean()
    reach = max(np.abs(values - centre).max(), _LEAST_REACH / step)
    edges = centre + reach * np.linspace(-1.0, 1.0, _CLASSES + 1)
    used, codes = np.unique(np.searchsorted(edges[1:-1], values), return_inverse=True)
    if as_ratios:
        edges = capped_exp(step * edges)
    # As many decimals as tell the edges apart.
    places = max(int(np.ceil(-np.log10(max(np.diff(edges).min() / 3, 1e-300)))), 0)
    form = f".{places}f" if places < 7 and np.abs(edges).max() < 1e6 else ".3g"
    names = [f"{low:{form}} to {high:{form}}" for low, high in pairwise(edges)]
    colours = colormaps["PuOr_r"](np.linspace(0.15, 0.85, _CLASSES))
    colours[_CLASSES // 2, :3] = 0.9  # white would hide a point
    return codes, [names[k] for k in used], colours[used]


def _reading(fit: Regimes) -> str:
    """The finding, for a title."""
    either = fit.finding == "either"
    if fit.hypotheses:
        _, drift, border = map(probability, fit.hypotheses.probabilities)
        if either:
            return f"{_EITHER}\nP(regimes): {border}, P(gradual): {drift}"
        return f"P(gradual change): {drift}"
    if race.given_up(fit):
        return "Border or drift? The preferred fit did not converge"
    if either:
        return _EITHER
    return "Gradual change, by elpd_loo"


def _one(fit: Regimes, ax: Any, j: int, title: str, unclear: Array, time: Any) -> Any:
    """``unclear`` (area,) marks those to hatch."""
    from matplotlib.patches import Patch

    codes, names, colours = slope_classes(fit, j, as_ratios=True)
    key = f"Rate ratio for\na rise of {steps(fit)[j]:.3g}"
    ax = painted(fit, ax, title, colours[codes], key, names, colours)
    frame = map_axes(fit, ax)[0]
    unclear = unclear & ~(frame.geometry.is_empty | frame.geometry.isna()).to_numpy()
    if unclear.any():
        frame[unclear].plot(ax=ax, facecolor="none", **_HATCH)
        patch = Patch(facecolor="none", **_HATCH)
        extend_legend(ax, [patch], ["Not clearly off\nthe average"])
    if len(fit.betas) > 1:
        boundaries.outline(fit, ax, "Border, if any")
    return outliers.mark(fit, ax, time)


def slopes(fit: Regimes, ax: Any, time: Any) -> "Axes":
    """The slopes that the data single out; failing any, the likeliest.

    Several share the axes, each in an inset.
    """
    geometry_of(fit)
    likely, names = gradual.ranked(fit, Verdict.LIKELY), fit.inputs.name_x
    shown = likely[:_MOST_MAPS] if len(likely) else gradual.ranked(fit)[:1]
    unclear = prob_apart(fit.posterior, fit.inputs.areas.firsts) < SURE
    if len(shown) == 1:
        (j,) = shown
        title = f"Effect of {names[j]} on {fit.inputs.name_y}"
        title += ", the likeliest to vary" * (not len(likely))
        return _one(fit, ax, j, f"{title}\n{_reading(fit)}", unclear[:, j], time)
    if ax is None:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=(10.0, 4.2 * -(-len(shown) // 2)))
        ax = figure.add_axes((0.01, 0.02, 0.98, 0.86))
    for j, inset in zip(shown, divided(ax, len(shown)), strict=True):
        _one(fit, inset, j, names[j], unclear[:, j], time)
    title = f"Effects on {fit.inputs.name_y}"
    if len(likely) > len(shown):
        title += f": the {len(shown)} likeliest of {len(likely)} that may vary"
    heading(ax, f"{title}\n{_reading(fit)}")
    return ax
