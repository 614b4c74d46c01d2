"""Rate ratios, and the differences between clusters: their tables and their plot."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.numerics import capped_exp
from .canvas import as_text, heading, legend, new_axes, round_ratios
from .fit import Clustered, Fit
from .plots import COLOURS
from .posterior import estimate, interval
from .tables import check_level, coefficient_intervals, log_rates

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def steps(fit: Fit) -> Array:
    """Return the rise (coefficient,) in each column that counts as one sd."""
    return fit.covariates.steps[: len(fit.inputs.name_x)]


def _increments(fit: Fit, per: Any) -> Array:
    """Return the rise that ``per`` asks for in each covariate but the constant."""
    first = int(fit.inputs.constant)
    names = fit.covariates.names[first:]
    if isinstance(per, str) and per == "sd":
        return fit.covariates.steps[first:]
    if not isinstance(per, Mapping | pd.Series | None):
        error = ValueError if isinstance(per, str) else TypeError
        raise error(
            'per must be None, "sd" or a mapping from covariates to increments, such '
            f'as {{"income": 10_000}}, not {per!r:.60}.'
        )
    given = {} if per is None else dict(per)
    for name, value in given.items():
        if name not in names:
            raise ValueError(
                f"per names {name!r}, which is not a covariate of this fit. The "
                f"covariates are {list(names)}."
            )
        number = isinstance(value, Real) and not isinstance(value, bool)
        if not (number and 0 < abs(value) < np.inf):
            raise ValueError(
                f"per must give {name!r} a finite number other than 0, not "
                f"{value!r:.60}."
            )
    return np.array([given.get(name, 1.0) for name in names], float)


def rate_ratios(fit: Fit, per: Any, level: float) -> pd.DataFrame:
    """Return a table of rate ratios, with a row for each cluster and covariate.

    Each ratio is for a rise of ``per`` at the covariates' means. Its interval has
    probability ``level``.
    """
    check_level(level)
    first, clusters = int(fit.inputs.constant), len(fit.betas)
    rises, effects = _increments(fit, per), fit.covariates.at_means[first:]
    centre, bounds, above = coefficient_intervals(fit, level, rises[:, None] * effects)
    with np.errstate(over="ignore"):  # A covariate may be in tiny units.
        ratio, (lower, upper) = np.exp(centre), np.exp(bounds)
    levels = [range(clusters), fit.covariates.names[first:]]
    index = pd.MultiIndex.from_product(levels, names=["cluster", "variable"])
    columns = {"per": np.tile(rises, clusters), "rate_ratio": ratio}
    columns |= {"lower": lower, "upper": upper, "prob_above_one": above}
    if isinstance(fit, Clustered):
        columns["prior_only"] = (fit.prior_only @ (effects != 0).T).ravel()
    return pd.DataFrame(columns, index)


def cluster_draws(fit: Clustered) -> Array:
    """Return the covariates' coefficients as (draw, reported cluster, coefficient)."""
    return fit.posterior.cluster_coefficients[..., : len(fit.inputs.name_x)]


def less(values: Array, others: Array) -> Array:
    """Return ``values - others``, with exactly 0 where they differ only by rounding."""
    return np.where(np.isclose(values, others, 1e-10, 0.0), 0.0, values - others)


def figures(draws: Array) -> list[float]:
    """Return the estimate, the 95% bounds and P(> 0) of ``draws`` (draw,)."""
    return [estimate(draws), *interval(draws), (draws > 0).mean()]


def differences(fit: Clustered) -> pd.DataFrame:
    """Return each coefficient's difference between each pair of reported clusters."""
    draws, keys, rows = cluster_draws(fit), [], []
    for j, name in enumerate(fit.inputs.name_x):
        for reference, cluster in combinations(range(len(fit.betas)), 2):
            keys.append((name, cluster, reference))
            rows.append(figures(less(draws[:, cluster, j], draws[:, reference, j])))
    index = pd.MultiIndex.from_tuples(keys, names=["variable", "regime", "reference"])
    columns = ["difference", "lower", "upper", "prob_positive"]
    return pd.DataFrame(rows, index, columns, float)


def effects(fit: Clustered) -> tuple[Array, Array]:
    """Return draws of the log rate ratios, and the rise in each covariate.

    The ratios are (draw, cluster, coefficient). Each is for a rise of one sd, or for a
    dummy from one value to the other, and those rises are (coefficient,). The
    constant's place holds the log of the cluster's rate at average covariates, divided
    by the overall rate.
    """
    rises = steps(fit)
    ratios = cluster_draws(fit) @ fit.covariates.at_means[: len(rises)].T * rises
    if fit.inputs.constant:
        ratios[..., 0] = log_rates(fit) - fit.pooled_log_rate
    return ratios, rises


def plot_differences(
    fit: Clustered,
    ax: Any,
    title: str = "",
    remarks: Sequence[str] = (),
    what: str = "Rate ratio",
) -> "Axes":
    """Plot each cluster's rate ratios, and their ratios to those of cluster 0.

    Each of ``remarks`` is printed under one covariate's name, and ``what`` labels the
    horizontal axis. Return the axes.
    """
    (ratios, rises), names = effects(fit), fit.inputs.name_x
    count, rows = ratios.shape[1], np.arange(len(names))
    series = [(ratios[:, r], f"{fit.group.title()} {r}", r, "o") for r in range(count)]
    series += [
        (ratios[:, r] - ratios[:, 0], f"{r} against 0", r, "D") for r in range(1, count)
    ]
    (ax,) = new_axes(ax, 1, (7.0, 1.8 + len(names) * (0.3 + 0.13 * len(series))))
    ax.axvline(1.0, color="0.6", linestyle=":")
    for j, (draws, label, cluster, marker) in enumerate(series):
        at = rows + 0.7 * ((j + 0.5) / len(series) - 0.5)
        colour, own = COLOURS[cluster % len(COLOURS)], marker == "o"
        ax.hlines(at, *capped_exp(interval(draws)), color=colour if own else "0.2")
        edge = {"color": colour, "markeredgecolor": colour if own else "0.2"}
        ax.plot(capped_exp(estimate(draws)), at, marker, label=label, **edge)
    labels = [f"{name}, per {by:.3g}" for name, by in zip(names, rises, strict=True)]
    if fit.inputs.constant:
        labels[0] = "Baseline, against overall"
    for j, remark in enumerate(remarks):
        labels[j] += f"\n{remark}"
    if count > 1:
        legend(ax, *ax.get_legend_handles_labels())
    ax.set_yticks(rows, [as_text(label) for label in labels])
    ax.set(xscale="log", xlabel=f"{what}, with its 95% interval")
    low, high = ax.get_xlim()
    ticks = round_ratios(low, high)
    ticks = ticks[(ticks >= low) & (ticks <= high)]
    ax.set_xticks(ticks[:: 1 + len(ticks) // 9])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.set_ylim(len(rows) - 0.5, -0.5)
    ax.spines[["top", "right"]].set_visible(False)
    heading(ax, title)
    return ax
