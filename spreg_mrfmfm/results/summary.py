"""The summary of a fit, as printed text and as HTML for notebooks.

Each model lists the sections of its printed summary. A section is a function
``section(fit, latex)`` that returns lines of text.
"""

from collections.abc import Callable, Iterable, Sequence
from html import escape
from itertools import zip_longest
from typing import Any

import numpy as np

from ..core.numerics import capped_exp
from ..inputs import Inputs, plural
from ..mcmc.scores import standard_error
from ..spatial.partition_priors import Potts
from . import tables, text_layout
from .fit import Clustered, Fit, Sampled
from .phrases import figure, listed
from .posterior import estimate, interval
from .text_layout import Cell, Pair, paragraph, section, table

Section = Callable[[Any, bool], list[str]]
NOT_CONVERGED = "NOT CONVERGED: another seed may give another answer. See the advice."
HEADS = ["Variable", "Coefficient", "Std.Error", "2.5%", "97.5%", "P(>0)"]
COLUMNS = ["var_names", "coefficients", "std_err", "lower", "upper", "prob_positive"]
_MEANINGS = {
    "tau2": "the variance of the spatial random effect",
    "rho": "its dependence between neighbours",
    "alpha": "its correlation between periods",
    "share_wild": "the share of outlying counts",
    "share_zero": "the share of false zeros",
    "smoothness": "the tendency of neighbours to share a cluster",
}


def data_facts(inputs: Inputs) -> tuple[list[Pair], list[Pair | None]]:
    """Return the (label, value) pairs that describe the data, in two columns."""
    observed = inputs.areas.observed
    left: list[Pair] = [
        ("Data set", inputs.name_ds),
        ("Weights matrix", inputs.name_w),
        ("Dependent Variable", inputs.name_y),
        ("Exposure", inputs.name_exposure or "none"),
    ]
    right: list[Pair | None] = [None, None, ("Number of Observations", len(observed))]
    if (periods := inputs.periods) is not None:
        grid = f"{len(inputs.areas.firsts)} x {len(periods.times)}"
        right.append(("Areas x periods", grid))
    if missing := int((~observed).sum()):
        right.append(("Missing counts", missing))
    if (censoring := inputs.areas.censoring) is not None:
        first = censoring.spelled(int(censoring.censored.argmax()))
        name = f"Censored, {first if censoring.shared else 'by row'}"
        right.append((name, int(censoring.censored.sum())))
    return left, right


def header(fit: Fit) -> tuple[list[Pair], list[Pair | None]]:
    """Return the (label, value) pairs of a summary's header, in two columns."""
    (left, right), scores = data_facts(fit.inputs), fit.scores
    mean, sd = fit.moments
    left[3:3] = [("Mean dependent var", mean), ("S.D. dependent var", sd)]
    right.append(("Number of Variables", fit.betas.size))
    if isinstance(fit, Clustered):
        left += [("Smoothness (lambda)", fit.smoothness)] * (len(fit.betas) > 1)
        left += fit.facts
        right.append((f"Number of {fit.group.title()}s", len(fit.betas)))
    else:
        left += [*fit.facts, ("RMSE", fit.rmse)]
    right += [
        ("elpd_loo", scores.elpd_loo),
        ("S.E. of elpd_loo", standard_error(scores.loo)),
        ("LPML", scores.lpml),
        ("WAIC", scores.waic),
    ]
    return left, right


def coefficients(fit: Fit, latex: bool) -> list[str]:
    """Return the lines of the table of coefficients, for a model without clusters."""
    rows = tables.output(fit)[COLUMNS].to_numpy()
    return ["", text_layout.RULE, *table(HEADS, rows, first=19, latex=latex)]


def local_coefficients(fit: Fit, latex: bool) -> list[str]:
    """Return the lines of a table of each coefficient's quartiles over the areas."""
    heads = ["Variable", "Min", "25%", "Median", "75%", "Max"]
    rows = tables.local_betas(fit).quantile([0.0, 0.25, 0.5, 0.75, 1.0]).T.itertuples()
    return [*section("LOCAL COEFFICIENTS"), *table(heads, rows, first=19, latex=latex)]


def cluster_titles(fit: Clustered) -> list[str]:
    """Return a heading for each cluster, with its size, pieces and mean certainty."""
    posterior, sizes, word = fit.posterior, fit.posterior.sizes, fit.group.upper()
    first = fit.inputs.areas.firsts
    totals = np.bincount(posterior.clusters[first], posterior.certainty[first])
    return [
        f"{word} {j}: {plural(size, 'area')} in {plural(pieces, 'connected piece')}, "
        f"mean certainty {totals[j] / size:.2f}"
        for j, (size, pieces) in enumerate(zip(sizes, posterior.pieces, strict=True))
    ]


def rates(fit: Clustered) -> list[list[str]]:
    """Return, for each cluster, the lines of a sentence on its rate and 95% interval.

    The rate is at the average covariates, unlike the constant, which is at zero.
    """
    draws, exposure = tables.log_rates(fit), fit.inputs.name_exposure
    unit = f"unit of {exposure}" if exposure else fit.inputs.unit
    where = " at average covariates" * (len(fit.inputs.name_x) > fit.inputs.constant)
    texts = []
    for values in capped_exp(np.vstack([estimate(draws), interval(draws)])).T:
        rate, low, high = (figure(value, 3, []) for value in values)
        texts.append(f"Rate{where}: {rate} (95%: {low} to {high}) per {unit}.")
    return [paragraph(text) for text in texts]


def learned(fit: Sampled, latex: bool) -> list[str]:
    """Return the lines of the table of hyperparameters, if the model has any.

    Under the Potts prior, they also give the Monte Carlo error of its normalising
    constant.
    """
    lines, values = [], tables.hyperparameters(fit)
    several = len(fit.betas) > 1  # One cluster leaves nothing to smooth.
    values = values[(values.index != "smoothness") | several]
    if len(values):
        title = "LEARNED PARAMETERS" if isinstance(fit, Clustered) else "RANDOM EFFECTS"
        lines += section(title)
        heads = ["Parameter", "Mean", "Std.Error", "2.5%", "97.5%"]
        lines += table(heads, values.itertuples(), latex=latex)
        known = [
            f"{name} is {_MEANINGS[name]}" for name in values.index if name in _MEANINGS
        ]
        if known and isinstance(fit, Clustered):
            lines += paragraph(f"Here {listed(known, len(known))}.")
    partition, draws = fit.run.target.partition, fit.posterior.draws
    if isinstance(partition, Potts) and several and not draws.shared:
        error = partition.monte_carlo_error(draws.clusters, draws.smoothness)
        lines += paragraph(
            "The Potts prior's normalising constant is estimated by simulation. The "
            f"Monte Carlo error of its logarithm is at most {error:.3f}. It matters "
            "only if it is near 1 or above."
        )
    return lines


def diagnostics(fit: Sampled, _latex: bool) -> list[str]:
    """Return a few lines on convergence, and on the residuals."""
    figures, moran = tables.diagnostics(fit), fit.moran
    chains, draws = fit.run.draws.log_likelihood.shape
    text = (
        f"The run has {'converged' if fit.converged else 'NOT converged'}. It kept "
        f"{plural(draws, 'draw')} from each of {plural(chains, 'chain')}."
    )
    r_hat, ess = figures["r_hat"].max(), figures["ess_bulk"].min()
    if np.isfinite(ess) and not np.isnan(r_hat):
        text += (
            f" The largest R-hat is {r_hat:.3f}, and the smallest effective sample "
            f"size is {ess:.0f}."
        )
    residuals = f"The Pearson residuals have a dispersion of {fit.dispersion:.2f}"
    if np.isfinite(moran.p):
        chance = "p < 0.001" if moran.p < 0.001 else f"p = {moran.p:.3f}"
        residuals += f" and a Moran's I of {moran.value:.2f} ({chance})"
    if "field" in fit.posterior.draws.effects:
        residuals += (
            ". Low values are normal, since each area has its own fitted effect"
        )
    lines = paragraph(text, "- ") + paragraph(f"{residuals}.", "- ")
    return section("CONVERGENCE AND RESIDUALS") + lines


def summary(
    fit: Fit,
    answer: Sequence[str],
    advice: Sequence[str],
    sections: Iterable[Section],
    latex: bool,
) -> str:
    """Return the printout: the answer and the advice, then the tables and the notes."""
    lines = [] if fit.converged else [NOT_CONVERGED]
    lines += [line for text in answer[:1] for line in paragraph(text)]
    lines += [line for text in answer[1:] for line in paragraph(text, "- ")]
    lines += text_layout.bullets("ADVICE", advice)
    lines = text_layout.opening(fit.title) + lines + [text_layout.RULE] * bool(lines)
    lines += text_layout.facts(*header(fit))
    lines += [line for each in sections for line in each(fit, latex)]
    notes = [*fit.notes, *fit.inputs.graph_lines, *fit.inputs.notes]
    return text_layout.report(lines + text_layout.bullets("NOTES", notes), latex)


def tag(name: str, text: str) -> str:
    """Return an HTML element called ``name`` that holds ``text``, escaped."""
    return f"<{name}>{escape(text_layout.one_line(text))}</{name}>"


def _list(texts: Sequence[str]) -> str:
    """Return ``texts`` as an HTML list, or "" if there are none."""
    return f"<ul>{''.join(tag('li', text) for text in texts)}</ul>" if texts else ""


def html_table(
    heads: Sequence[str], rows: Iterable[Sequence[Cell]], decimals: int
) -> str:
    """Return an HTML table, with its numbers rounded to ``decimals``."""
    lines = ["".join(tag("th", head) for head in heads)] if heads else []
    lines += [
        "".join(tag("td", text_layout.number(cell, decimals)) for cell in row)
        for row in rows
    ]
    return f"<table>{''.join(f'<tr>{line}</tr>' for line in lines)}</table>"


def page(title: str, *parts: str) -> str:
    """Return one block of HTML that holds the title and the ``parts``.

    Its CSS classes stop MathJax from reading text between dollar signs as mathematics.
    """
    end = "<p><small>Print <code>.summary</code> for the whole report.</small></p>"
    body = "\n".join([tag("h4", title), *filter(None, parts), end])
    return f'<div class="tex2jax_ignore mathjax_ignore">\n{body}\n</div>'


def model(fit: Fit, answer: Sequence[str], advice: Sequence[str]) -> str:
    """Return a fit's summary as HTML: the answer, the advice and the main figures."""
    parts = [] if fit.converged else [f"<p>{tag('b', NOT_CONVERGED)}</p>"]
    parts += [*(tag("p", text) for text in answer[:1]), _list(answer[1:])]
    if advice:
        parts += [tag("h5", "Advice"), _list(advice)]
    if not isinstance(fit, Clustered):
        rows = tables.output(fit)[COLUMNS].to_numpy()
        parts.append(html_table(HEADS, rows, 5))
    left, right = header(fit)
    pairs = zip_longest(left, filter(None, right), fillvalue=("", ""))
    parts.append(html_table([], [(*one, *other) for one, other in pairs], 4))
    return page(fit.title, *parts)
