"""Each area's relative risk: its posterior summaries, its table and its maps."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..core.checks import check_positive
from ..core.numerics import capped_exp
from ..inputs import warn
from ..likelihood.censored import observe
from ..likelihood.poisson import NegativeBinomial
from ..mcmc.outlier_draws import is_wild, reported
from . import plots
from .canvas import Period, Style, divided, map_axes
from .export import on_the_map
from .fit import Sampled
from .posterior import estimate, interval

# A risk is commonly called raised if its exceedance probability is above 0.8 or 0.95.
EXCEEDANCE_EDGES = (0.0, 0.05, 0.2, 0.8, 0.95, 1.0)
EXCEEDANCE_COLOURS = ("#5e3c99", "#b2abd2", "#f7f7f7", "#fdb863", "#e66101")
TOO_SURE = "CAR predicts better, so the intervals behind this map are too narrow."
_SCALE = ("vmin", "vmax", "norm", "scheme", "k", "classification_kwds")


def relative_risks(fit: Sampled, log_reference: float, threshold: float) -> Array:
    """Return each relative risk's estimate, 95% bounds and exceedance, as (4, row)."""
    areas, rng = fit.inputs.areas, np.random.default_rng(fit.seed)
    result = np.empty((4, len(areas.counts)))
    offset = np.full(len(areas.counts), -log_reference)
    expected = np.where(areas.observed, capped_exp(areas.offset + log_reference), 0.0)
    for rows, kept, risks, likelihood in fit.posterior.mean_draws(areas.design, offset):
        if isinstance(likelihood, NegativeBinomial):
            # The sampler integrates the area's gamma effect out, but it is part of the
            # area's risk. Its posterior given the count is a gamma, so draw from that.
            draws, at = fit.posterior.draws, fit.posterior.place[rows]
            shape, means = likelihood.shape, risks * expected[rows]
            means = means * reported(draws, at)
            known = observe(likelihood, areas, rows)
            counts = known.completed(rng, np.log(means + 1e-300)).counts
            effects = rng.standard_gamma(shape + counts) / (shape + means)
            risks *= np.where(is_wild(draws, at), 1.0, effects)
        result[0, rows], result[1:3, rows] = estimate(risks, kept), interval(risks)
        result[3, rows] = (risks > threshold).mean(0)
    return result


def table(fit: Sampled, threshold: float, reference: float | None) -> pd.DataFrame:
    """Return each row's rate, and its relative risk with bounds and exceedance."""
    threshold = check_positive("threshold", threshold)
    log_reference = fit.pooled_log_rate
    if reference is not None:
        log_reference = np.log(check_positive("reference", reference))
    if fit.risk_warning:
        warn(fit.risk_warning, UserWarning)
    values = relative_risks(fit, log_reference, threshold)
    columns = {"rate": values[0] * np.exp(log_reference)}
    names = ("relative_risk", "lower", "upper", "exceedance")
    return on_the_map(fit.inputs, columns | dict(zip(names, values, strict=True)))


def maps(
    fit: Sampled, ax: Any, style: Style, risks: Any, threshold: float, period: Period
) -> Array:
    """Map the relative risk beside its exceedance probability; return the two axes.

    ``risks`` is the result of `table` for this ``threshold``.
    """
    from matplotlib.colors import BoundaryNorm

    rows, when = period
    frame, axes, style = map_axes(fit, divided(ax, 2), style, 2, rows)
    doubted = rows, plots.with_doubts(fit, when)
    plots.ratios(fit, axes[0], style, risks["relative_risk"].to_numpy(), doubted)
    title = f"P(relative risk > {threshold:g}){when}"
    if fit.risk_warning:
        title += f"\n{TOO_SURE}"
    # Limits that the user set are for the risks, and would not suit probabilities.
    others = {k: v for k, v in style.others.items() if k not in _SCALE}
    style = replace(style, others=others).over(EXCEEDANCE_COLOURS)
    norm = BoundaryNorm(EXCEEDANCE_EDGES, len(EXCEEDANCE_COLOURS))
    chances = risks["exceedance"].to_numpy()[rows]
    plots.shaded(frame, axes[1], style, title, chances, norm)
    return axes
