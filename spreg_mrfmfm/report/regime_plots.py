"""The regime model's own plots."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp
from ..posterior.regimes import Regimes
from ..posterior.summaries import interval
from .canvas import as_text, legend, new_axes
from .plots import COLOURS, cluster_classes, painted
from .race import given_up
from .regimes import effects
from .words import probability

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _faded(colours: Array, certainty: Array) -> Array:
    """From full colour at certainty 1 to nearly white at a half."""
    strength = 0.12 + 0.88 * np.clip(2.0 * certainty - 1.0, 0.0, 1.0)
    return 1.0 - strength[:, None] * (1.0 - colours)


def regimes(fit: Regimes, ax: Any) -> "Axes":
    from matplotlib.colors import to_rgba_array

    codes, names, palette = cluster_classes(fit)
    palette, levels = to_rgba_array(palette), np.array([1.0, 0.75, 0.5])
    found = "Regimes of" if len(names) > 1 else "No regimes reported for"
    title = f"{found} {fit.inputs.name_y}"
    if fit.finding == "either" and len(names) > 1:
        title += ", if the change is not gradual"
    if fit.hypotheses:
        _, drift, border = map(probability, fit.hypotheses.probabilities)
        title += f"\nP(regimes): {border}"
        title += f", P(gradual): {drift}" * (fit.hypotheses.gradual is not None)
    elif given_up(fit):
        title += "\nThe preferred fit did not converge"
    names += [f"{level:.0%} certain" for level in levels]
    fills = [*palette, *_faded(to_rgba_array("0.3"), levels)]
    colours = _faded(palette[codes], fit.posterior.certainty)
    return painted(fit, ax, title, colours, "Regime", names, fills)


def differences(fit: Regimes, ax: Any) -> "Axes":
    from matplotlib.ticker import MaxNLocator, NullLocator

    (ratios, steps), names = effects(fit), fit.inputs.name_x
    count, rows = ratios.shape[1], np.arange(len(names))
    series = [(ratios[:, r], f"Regime {r}", r, "o") for r in range(count)]
    series += [
        (ratios[:, r] - ratios[:, 0], f"{r} against 0", r, "D") for r in range(1, count)
    ]
    (ax,) = new_axes(ax, 1, (7.0, 1.3 + len(names) * (0.3 + 0.13 * len(series))))
    ax.axvline(1.0, color="0.6", linestyle=":")
    for j, (draws, label, regime, marker) in enumerate(series):
        at = rows + 0.7 * ((j + 0.5) / len(series) - 0.5)
        colour, own = COLOURS[regime % len(COLOURS)], marker == "o"
        ax.hlines(at, *capped_exp(interval(draws)), color=colour if own else "0.2")
        edge = {"color": colour, "markeredgecolor": colour if own else "0.2"}
        ax.plot(capped_exp(draws.mean(0)), at, marker, label=label, **edge)
    labels = [
        f"{name}, per {step:.3g}" for name, step in zip(names, steps, strict=True)
    ]
    if fit.inputs.constant:
        labels[0] = "Baseline, against overall"
    if count > 1:
        labels = [
            f"{v}\nP(differs | regimes): {probability(p)}"
            for v, p in zip(labels, fit.varies, strict=True)
        ]
        legend(ax, *ax.get_legend_handles_labels())
    ax.set_yticks(rows, [as_text(label) for label in labels])
    averaged = count == 1 and fit.finding in ("gradual", "either")
    what = "Rate ratio" + " averaged over the map" * averaged
    ax.set(xscale="log", xlabel=f"{what}, with its 95% interval")
    ax.set_ylim(len(rows) - 0.5, -0.5)
    if np.divide(*ax.get_xlim()[::-1]) < 20:
        ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
        ax.xaxis.set_minor_locator(NullLocator())
    ax.xaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
    return ax
