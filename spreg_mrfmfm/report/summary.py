"""The printout of a fit. A model lists its sections, each ``section(fit, latex)``."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..core.numerics import capped_exp
from ..inputs import Inputs, plural
from ..parts.potts import Potts
from ..posterior.fit import Clustered, Fit, Sampled
from ..posterior.scores import standard_error
from ..posterior.summaries import interval
from ..rivals.fits import Varying
from . import layout, outliers, tables
from .layout import Pair, paragraph, section, table
from .words import monitored, noun

Section = Callable[[Any, bool], list[str]]
NOT_CONVERGED = "NOT CONVERGED: see the advice below."
HEADS = ["Variable", "Coefficient", "Std.Error", "2.5%", "97.5%", "P(>0)"]
COLUMNS = ["var_names", "coefficients", "std_err", "lower", "upper", "prob_positive"]


def data_facts(inputs: Inputs) -> tuple[list[Pair], list[Pair | None]]:
    """The left and right columns that every printout opens with."""
    observed = inputs.areas.observed
    left: list[Pair] = [
        ("Data set", inputs.name_ds),
        ("Weights matrix", inputs.name_w),
        ("Dependent Variable", inputs.name_y),
        ("Exposure", inputs.name_exposure or "none"),
    ]
    right: list[Pair | None] = [None, None, ("Number of Observations", len(observed))]
    if (periods := inputs.periods) is not None:
        right.append(
            ("Areas x periods", f"{len(inputs.areas.firsts)} x {len(periods.times)}")
        )
    if missing := int((~observed).sum()):
        right.append(("Missing counts", missing))
    if (censoring := inputs.areas.censoring) is not None:
        first = censoring.spelled(int(censoring.hidden.argmax()))
        name = f"Censored, {first if censoring.shared else 'by row'}"
        right.append((name, int(censoring.hidden.sum())))
    return left, right


def header(fit: Fit) -> tuple[list[Pair], list[Pair | None]]:
    (left, right), scores = data_facts(fit.inputs), fit.scores
    left[3:3] = zip(
        ("Mean dependent var", "S.D. dependent var"), fit.moments, strict=True
    )
    right.append(("Number of Variables", fit.betas.size))
    if isinstance(fit, Clustered):
        left += [("Smoothness (lambda)", fit.smoothness), *fit.facts]
        right.append((f"Number of {noun(fit).title()}s", len(fit.betas)))
    else:
        left += [*fit.facts, *_chains(fit), ("RMSE", fit.rmse)]
    right += [
        ("elpd_loo", scores.elpd_loo),
        ("S.E. of elpd_loo", standard_error(scores.loo)),
        ("LPML", scores.lpml),
        ("WAIC", scores.waic),
    ]
    return left, right


def _chains(fit: Fit) -> list[Pair]:
    if not isinstance(fit, Sampled):
        return []
    figures = tables.diagnostics(fit)
    return [
        ("Chains x draws", f"{fit.plan.chains} x {fit.plan.draws}"),
        ("Largest R-hat", figures["r_hat"].max()),
        ("Smallest ESS", layout.number(figures["ess_bulk"].min(), 0)),
    ]


def coefficients(fit: Fit, latex: bool) -> list[str]:
    rows = tables.output(fit)[COLUMNS].to_numpy()
    return ["", layout.RULE, *table(HEADS, rows, first=19, latex=latex)]


def local_coefficients(fit: Fit, latex: bool) -> list[str]:
    heads = ["Variable", "Min", "25%", "Median", "75%", "Max"]
    rows = tables.local_betas(fit).quantile([0.0, 0.25, 0.5, 0.75, 1.0]).T.itertuples()
    return [*section("LOCAL COEFFICIENTS"), *table(heads, rows, first=19, latex=latex)]


def processes(fit: Varying, latex: bool) -> list[str]:
    rows = zip(fit.inputs.name_x, fit.variances, np.sqrt(fit.variances), strict=True)
    lines = table(["Variable", "Variance", "Std.Dev."], rows, latex=latex)
    return section("PROCESSES (CENTRED AND SCALED COVARIATES)") + lines


def cluster_titles(fit: Clustered) -> list[str]:
    posterior, sizes, word = fit.posterior, fit.posterior.sizes, noun(fit).upper()
    first = fit.inputs.areas.firsts
    certainty = (
        np.bincount(posterior.clusters[first], posterior.certainty[first]) / sizes
    )
    return [
        f"{word} {j}: {plural(size, 'area')} in {plural(pieces, 'connected piece')}, "
        f"mean certainty {certainty[j]:.2f}"
        for j, (size, pieces) in enumerate(zip(sizes, posterior.pieces, strict=True))
    ]


def rates(fit: Clustered) -> list[list[str]]:
    """Each cluster's rate and 95% interval. Its constant is the rate's log at zero."""
    draws, exposure = tables.log_rates(fit), fit.inputs.name_exposure
    unit = f"unit of {exposure}" if exposure else fit.inputs.unit
    where = " at average covariates" * (len(fit.inputs.name_x) > fit.inputs.constant)
    return [
        paragraph(
            f"Rate{where}: {rate:#.3g} (95%: {low:#.3g} to {high:#.3g}) per {unit}."
        )
        for rate, low, high in capped_exp(np.vstack([draws.mean(0), interval(draws)])).T
    ]


def clusters(fit: Clustered, latex: bool) -> list[str]:
    output, lines, notes = tables.output(fit), [], rates(fit)
    for cluster, title in enumerate(cluster_titles(fit)):
        lines += section(title)
        own = output[output["regime"] == cluster]
        rows = own[COLUMNS].to_numpy()
        rows[own["prior_only"], 0] += " (!)"
        lines += table(HEADS, rows, [5] * 5 + [3], first=19, latex=latex)
        lines += notes[cluster]
        if own["prior_only"].any():
            lines += paragraph(
                "(!) Constant within this cluster: this is only the prior."
            )
    return lines


def number_of_clusters(fit: Clustered, latex: bool) -> list[str]:
    occupied, components = tables.n_clusters(fit), tables.n_components(fit)
    shown = components.index[components > 0.005].union(occupied.index[occupied > 0.005])
    rows = [
        (int(t), float(occupied.get(t, 0.0)), float(components.get(t, 0.0)))
        for t in shown[:15]
    ]
    heads = ["Number", "P(clusters t)", "P(components K)"]
    return section("POSTERIOR OF THE NUMBER OF CLUSTERS") + table(
        heads, rows, 3, latex=latex
    )


def tuning(fit: Clustered, latex: bool) -> list[str]:
    if fit.learns:
        return []
    runs, loo = fit.tuning, fit.plan.criterion == "loo"
    how = f"chosen by {'elpd_loo' if loo else 'LPML'}" if len(runs) > 1 else "fixed"
    lines = section(f"TUNING OF THE SMOOTHNESS (* {how})")
    columns = ["elpd_loo", "diff_se", "lpml", "n_clusters", "draws"]
    rows = [
        (f"{'* ' * (value == fit.smoothness)}{value:.4g}", *row)
        for value, *row in runs[columns].itertuples()
    ]
    heads = ["Smoothness", "elpd_loo", "S.E. diff.", "LPML", "Clusters", "Draws"]
    return lines + table(heads, rows, 2, first=19, latex=latex)


def learned(fit: Sampled, latex: bool) -> list[str]:
    lines, values = [], tables.hyperparameters(fit)
    if len(values):
        lines += section(
            "LEARNED PARAMETERS" if isinstance(fit, Clustered) else "RANDOM EFFECTS"
        )
        heads = ["Parameter", "Mean", "Std.Error", "2.5%", "97.5%"]
        lines += table(heads, values.itertuples(), latex=latex)
    partition, draws = fit.run.target.partition, fit.posterior.draws
    if isinstance(partition, Potts) and not draws.shared:
        error = partition.monte_carlo_error(draws.clusters, draws.smoothness)
        lines += paragraph(
            "Monte Carlo error of the Potts normalising table, log Z, where the chains "
            f"used it: at most {error:.3f}."
        )
    return lines


def convergence(fit: Clustered, latex: bool) -> list[str]:
    run, figures = fit.run, tables.diagnostics(fit)
    rows = figures.rename(partial(monitored, fit)).itertuples()
    chains, draws = run.draws.log_likelihood.shape
    heated = f", each with {run.rungs - 1} heated copies" if run.rungs > 1 else ""
    forked = f", forked into {run.forks} after warm-up" if run.forks > 1 else ""
    lines = section("CONVERGENCE DIAGNOSTICS")
    lines += table(["Quantity", "R-hat", "Bulk ESS"], rows, [0, 3, 0], latex=latex)
    return lines + paragraph(
        f"Converged: {'yes' if fit.converged else 'NO'}. Chains: {chains}{heated}"
        f"{forked}. Sweeps per chain: {run.sweeps}. Draws kept per chain: {draws}, "
        f"at thin={run.thin}. "
        f"Partition drift: {layout.number(run.convergence.drift, 3)}."
    )


def moves(fit: Sampled, latex: bool) -> list[str]:
    rows = fit.run.acceptance.items()
    lines = section(f'MOVES OF THE SCHEDULE "{fit.run.schedule.name}"')
    return lines + table(["Move", "Accepted"], rows, [0, 3], first=22, latex=latex)


def checks(fit: Sampled, latex: bool) -> list[str]:
    names = [
        "Zero counts",
        "Variance of counts",
        "Mean sq. Pearson",
        "In censored range",
    ]
    rows = tables.predictive_checks(fit).set_axis(names[: len(fit.checks)]).itertuples()
    heads = ["Statistic", "Observed", "Repl. 2.5%", "Repl. 97.5%", "P(repl.>obs.)"]
    return section("POSTERIOR PREDICTIVE CHECKS") + table(heads, rows, 2, latex=latex)


def residuals(fit: Fit, latex: bool) -> list[str]:
    rows = [
        ("Pearson dispersion", fit.dispersion, np.nan, np.nan),
        ("Moran's I", *fit.moran),
    ]
    heads = ["Statistic", "Value", "z", "Probability"]
    return section("PEARSON RESIDUALS") + table(heads, rows, 4, latex=latex)


CLUSTERED = (
    clusters,
    outliers.tabulated,
    number_of_clusters,
    tuning,
    learned,
    convergence,
    moves,
    checks,
    residuals,
)


def summary(
    fit: Fit,
    answer: Sequence[str],
    sections: Iterable[Section],
    advice: Sequence[str],
    latex: bool,
) -> str:
    """The ``answer`` comes before the header, and the ``sections`` after it."""
    lines = layout.opening(fit.title)
    if answer:
        lines += ([] if fit.converged else [NOT_CONVERGED]) + paragraph(answer[0])
        lines += [line for text in answer[1:] for line in paragraph(text, "- ")]
        lines.append(layout.RULE)
    lines += layout.facts(*header(fit))
    lines += [line for each in sections for line in each(fit, latex)]
    data = fit.inputs.graph_lines + fit.inputs.notes
    if isinstance(fit, Clustered):
        lines += layout.bullets("NOTES", fit.notes) + layout.bullets("DATA", data)
        lines += layout.bullets("ADVICE", advice)
    else:
        lines += layout.bullets("NOTES", [*advice, *fit.notes, *data])
    return layout.report(lines, latex)
