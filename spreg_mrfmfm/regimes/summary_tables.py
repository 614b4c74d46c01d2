"""The regime model's own tables: its attributes, and the sections of its summary."""

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..results import numbers, outlier_report, summary
from ..results.phrases import probability
from ..results.posterior import estimate
from ..results.rate_ratios import cluster_draws, figures
from ..results.tables import latest_rows
from ..results.text_layout import paragraph, section, table
from .bayes_factors import HYPOTHESES
from .record import Regimes
from .sentences import SPELLED, factors


def evidence(fit: Regimes) -> pd.Series:
    """Return the probability of each hypothesis, or NaN if they were not weighed."""
    chances = fit.hypotheses.probabilities if fit.hypotheses else np.nan
    return pd.Series(chances, list(HYPOTHESES), float, "evidence")


def bayes_factors(fit: Regimes) -> pd.Series:
    """Return the Bayes factors against constant slopes, or NaN where there is none."""
    logs = pd.Series(fit.hypotheses.log_factors if fit.hypotheses else {}, dtype=float)
    logs = logs.reindex(HYPOTHESES[1:]).clip(upper=700.0)  # More would overflow.
    return np.exp(logs).rename("bayes_factors")


def _curves(draws: Array, index: pd.Index, name: str) -> pd.DataFrame:
    """Return a table that summarises the ``draws`` (draw, curve), a row for each curve.

    The columns are the mean, which is called ``name``, the 95% interval, and the
    probabilities of being positive and of being in the model.
    """
    columns = [name, "lower", "upper", "prob_positive", "prob_included"]
    rows = [[*figures(each), (each != 0).mean()] for each in draws.T]
    return pd.DataFrame(rows, index, columns, float)


def bends(fit: Regimes) -> pd.DataFrame:
    """Return a table of the posterior of each covariate's quadratic coefficient."""
    names = pd.Index([fit.inputs.name_x[j] for j in fit.curves.bent])
    return _curves(fit.curve_draws[:, : len(names)], names, "bend")


def products(fit: Regimes) -> pd.DataFrame:
    """Return a table of the posterior of each interaction of two covariates."""
    first = len(fit.curves.bent)
    pairs = np.array(fit.inputs.name_x, object)[fit.curves.pairs[:, first:]]
    index = pd.MultiIndex.from_arrays(list(pairs), names=["variable", "other"])
    return _curves(fit.curve_draws[:, first:], index, "product")


def _coefficients(fit: Regimes, latex: bool) -> list[str]:
    """Return the summary's lines on the shared coefficients and each regime's own."""
    draws, names, sizes = cluster_draws(fit), fit.inputs.name_x, fit.posterior.sizes
    own, rates = np.zeros(len(names), bool), summary.rates(fit)

    def rows(values: Array, chosen: Array, regime: int | None = None) -> list[str]:
        """Return the lines of a table of the ``chosen`` coefficients' draws."""
        shown = names
        if regime is not None:
            pairs = zip(names, fit.prior_only[regime].tolist(), strict=True)
            shown = tuple(f"{regime}_{name}{' (!)' * mark}" for name, mark in pairs)
        body = [
            (shown[j], estimate(v), v.std(ddof=len(v) > 1), *figures(v)[1:])
            for j, v in zip(np.flatnonzero(chosen), values.T[chosen], strict=True)
        ]
        return table(summary.HEADS, body, [5] * 5 + [3], first=19, latex=latex)

    if len(sizes) == 1:
        title = "COEFFICIENTS" + ", averaged over the map" * (fit.finding != "constant")
        return section(title) + rows(draws[:, 0], ~own) + rates[0]
    own[np.append(fit.differing.likely, fit.differing.unsure)] = True
    # The constant is the log rate at zero, which any slope that differs moves too.
    own[0] |= fit.inputs.constant and fit.free[0] and own.any()
    lines = []
    if not own.all():
        lines += section("SHARED COEFFICIENTS, averaged over the map")
        lines += rows(sizes @ draws / sizes.sum(), ~own)
    for regime, title in enumerate(summary.cluster_titles(fit)):
        lines += section(title)
        lines += rows(draws[:, regime], own, regime) if own.any() else []
        lines += rates[regime]
    if fit.prior_only[:, own].any():
        lines += paragraph("(!) The regime's own areas cannot estimate this.")
    return lines


def _local_slopes(fit: Regimes, latex: bool) -> list[str]:
    """Return the summary's table of each slope's lowest, average and highest value.

    There are no lines unless the finding is "gradual" or "either".
    """
    if fit.finding not in ("gradual", "either"):
        return []
    local, names = fit.local[latest_rows(fit)], fit.inputs.name_x
    rows = [
        (names[j], local[:, j].min(), local[:, j].mean(), local[:, j].max())
        for j in np.flatnonzero(fit.changing.allowed)
    ]
    lines = table(["Variable", "Lowest", "Average", "Highest"], rows, latex=latex)
    return section("LOCAL SLOPES, per unit of the covariate") + lines


def _hypotheses(fit: Regimes, latex: bool) -> list[str]:
    """Return the table of the hypotheses' Bayes factors and probabilities."""
    if (found := fit.hypotheses) is None or not fit.converged:
        return []
    texts = {"constant": "1"} | factors(found)
    columns = found.priors, found.probabilities, found.errors(fit.potts_error)
    rows = [
        (SPELLED.get(name, name), texts[name], prior, probability(chance), error)
        for name, prior, chance, error in zip(HYPOTHESES, *columns, strict=True)
        if prior
    ]
    heads = ["Hypothesis", "Bayes factor", "Prior", "Probability", "Monte Carlo S.E."]
    return [
        *section(f'EVIDENCE: THE FINDING IS "{fit.finding}"'),
        *table(heads, rows, [0, 0, 2, 0, 3], first=16, latex=latex),
        *paragraph(
            "A Bayes factor says how many times more probable the data are under a "
            "hypothesis than under constant slopes. Every coefficient above is an "
            "average over the hypotheses, weighted by these probabilities. The factors "
            f"assume departure_scale=({fit.scales[0]:g}, {fit.scales[1]:g})."
        ),
    ]


SECTIONS = (
    _coefficients,
    _local_slopes,
    _hypotheses,
    numbers.compared,
    outlier_report.tabulated,
    summary.diagnostics,
)
