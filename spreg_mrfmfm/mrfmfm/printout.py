"""The sentences and tables in the summary of `MRFMFMPoisson`.

Each function named ``on_...`` takes the record of a fit, and yields its paragraphs on
one subject. ``LEAD``, ``ADVICE`` and ``SECTIONS`` list the parts in the order of the
summary.
"""

from collections.abc import Iterator

import numpy as np

from ..inputs import plural
from ..results import advice, numbers, outlier_report, summary, tables
from ..results.phrases import listed, shapes, with_remedy
from ..results.text_layout import paragraph, section, table
from .car_check import Check, Rival
from .record import MRFMFMFit
from .search import MOST_CLUSTERS

UNSETTLED = "CAR's own chains have not converged, so this comparison is only rough."


def on_clusters(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a paragraph on the reported clusters, and how sure their number is."""
    how_many, target = numbers.how_many(fit), fit.run.target
    if fit.withdrawn:
        yield (
            "One regression is reported for the whole map. The model first found "
            f"{numbers.spelled(fit, [fit.withdrawn])}, but a curved effect explains "
            "the counts clearly better."
        )
    elif len(fit.betas) > 1:
        parts = [f"The estimated map has {shapes(fit)}.", how_many]
        yield " ".join(parts[::-1] if len(fit.plausible) > 1 else parts)
    elif fit.selection.failed if fit.selection else target.fewest == target.most:
        yield f"One regression is reported for the whole map. {how_many}"
    elif fit.posterior.n_clusters[1] < 0.5:
        yield (
            f"{how_many} The draws disagree on where the clusters lie, so one "
            "regression is reported for the whole map."
        )
    else:
        yield (
            "No groups of areas with clearly different regressions were found, so one "
            f"regression is reported for the whole map. {how_many} RegimePoisson can "
            "find weaker differences."
        )


def _amount(check: Check, signed: bool = False) -> str:
    """Return the difference in score with its standard error, as in '64 ± 14'."""
    decimals = int(check.se < 5)
    size = check.difference if signed else abs(check.difference)
    return f"{size:{'+' * signed}z.{decimals}f} ± {check.se:.{decimals}f}"


def _car(rival: Rival) -> str:
    """Return the rival's name, for a sentence."""
    return f"CAR{' with a bend for each covariate' * rival.bent}"


def on_check(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a paragraph on how the fit compares with CAR, and what that shows."""
    rival, several = fit.rival, len(fit.betas) > 1
    if rival is None or (fit.has_field and not several and isinstance(rival, str)):
        return
    doubt = "These clusters may only reflect smooth variation or overdispersion."
    if isinstance(rival, str):
        text = f"There was no check against a model without clusters (CAR), as {rival}."
        yield f"{text} {doubt}" if several and not fit.has_field else text
        return
    check, other = rival.check(fit.scores), f"model without clusters ({_car(rival)})"
    if check.winner == "car":
        text = (
            f"A {other} predicts better, by {_amount(check)} in the leave-one-out "
            "score elpd_loo."
        )
        text += " CAR finds variation between areas that this fit misses." * (
            not several and not fit.withdrawn
        )
    elif check.winner == "tie":
        text = (
            f"Neither this fit nor a {other} predicts clearly better: this fit's "
            f"leave-one-out score elpd_loo minus CAR's is {_amount(check, True)}."
        )
    else:
        text = (
            f"This fit predicts better than a {other}, by {_amount(check)} in the "
            "leave-one-out score elpd_loo."
        )
        doubt = (
            "That does not show that the clusters are regions, since a few unusual "
            "areas can give such a gain too."
        )
        if not several:
            text += " It reports only one cluster, so that is no evidence for clusters."
    text += f" {doubt}" * (several and not fit.has_field)
    yield text + f" {UNSETTLED}" * (not rival.converged)


def _curved(fit: MRFMFMFit) -> list[str]:
    """Return the covariates whose curves explain the counts as well as the clusters."""
    if not isinstance(fit.rival, Rival) or fit.winner == "mrfmfm":
        return []
    return [fit.inputs.name_x[j] for j in fit.rival.curved]


def on_curves(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a paragraph that names any curved effect, with the formula that fits it."""
    if not (curved := _curved(fit)):
        return
    inputs = fit.inputs

    def term(name: str) -> str:
        """Return a column's name or a formula's term, as a formula must spell it."""
        made = inputs.by_formula and any(sign in name for sign in "(:`")
        return name if name.isidentifier() or made else f"`{name}`"

    terms = [term(name) for name in dict.fromkeys(inputs.terms[inputs.constant :])]
    terms = ["0"] * (not inputs.constant) + terms
    terms += [f"I({term(name)}**2)" for name in curved]
    harm = "these clusters may only trace that curve"
    if fit.withdrawn:
        harm = "this regression gives only an average slope"
    yield (
        f"The effect{'s' * (len(curved) > 1)} of {listed(curved)} "
        f"{'are' if len(curved) > 1 else 'is'} curved, and {harm}. To allow for the "
        "curve, fit the formula "
        f'"{term(inputs.name_y)} ~ {" + ".join(terms)}" with from_formula.'
    )


def caption(fit: MRFMFMFit) -> str:
    """Return the result of the check against CAR, in a few words for a map."""
    if fit.selection and fit.selection.failed:
        return "A model with more clusters predicts better, but did not converge."
    if not isinstance(fit.rival, Rival):
        single = fit.has_field and len(fit.betas) == 1
        return "" if single else "Not checked against a model without clusters (CAR)."
    if curved := _curved(fit):
        if fit.withdrawn:
            return f"This fit leaves out a curved effect of {listed(curved, 3)}."
        return f"These may only trace a curved effect of {listed(curved, 3)}."
    if (check := fit.rival.check(fit.scores)).winner == "tie":
        return f"Not clearly better or worse than CAR: {_amount(check, signed=True)}."
    if check.winner == "car":
        return f"A model without clusters (CAR) predicts better, by {_amount(check)}."
    return f"Predicts better than CAR (no clusters), by {_amount(check)}."


def on_next_step(fit: MRFMFMFit) -> Iterator[str]:
    """Yield advice on what to do next, if the clusters do not clearly beat CAR."""
    if fit.next_step:
        yield fit.next_step
    elif fit.winner == "tie" and len(fit.betas) > 1 and not fit.has_field:
        yield (
            "The clusters do not clearly beat CAR. Before you report them, fit the "
            "default model, which allows for smooth variation and overdispersion."
        )


def on_limit(fit: MRFMFMFit) -> Iterator[str]:
    """Yield advice if the fit has as many clusters as it considers."""
    if fit.selection and len(fit.betas) >= MOST_CLUSTERS:
        yield (
            f"No more than {MOST_CLUSTERS} clusters were tried. Compare this fit's "
            f"elpd_loo with that of n_clusters={MOST_CLUSTERS + 1} and more."
        )


def on_pareto_k(fit: MRFMFMFit) -> Iterator[str]:
    """Yield advice on an unreliable score, if the summary rests on that score."""
    if fit.rival is not None or fit.selection:
        yield from advice.on_pareto_k(fit)


def on_sampler(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a warning if the fit used the paper's approximate sampler."""
    if not fit.plan.exact:
        yield with_remedy(
            fit,
            "The published sampler is approximate: it does not draw from the model's "
            "posterior.",
            'Use the default, sampler="exact", which does.',
        )


def on_dispersion(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a warning, with a remedy, if the counts are overdispersed."""
    remedy = 'Add random_effects="gamma" or "car", or use the default model.'
    return advice.on_dispersion(fit, "" if fit.posterior.draws.effects else remedy)


def on_residual_pattern(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a warning, with a remedy, if the residuals are spatially correlated."""
    if fit.has_field:
        return advice.on_residual_pattern(fit)
    return advice.on_residual_pattern(
        fit,
        'Add random_effects="car" for a smooth trend, or partition_prior="potts" for '
        "a weak contiguous cluster. The default model has both.",
    )


def on_small_clusters(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a warning if a cluster has fewer than two counts for each coefficient."""
    coefficients = fit.betas.shape[1]
    sizes = np.bincount(fit.posterior.clusters, fit.inputs.areas.observed).astype(int)
    small = np.flatnonzero(sizes < 2 * coefficients).tolist()
    if not small:
        return
    unit = "row" if fit.inputs.periods else "area"
    each = [f"Cluster {small[0]} has {plural(sizes[small[0]], unit)} with a count"]
    each += [f"cluster {r} has {sizes[r]}" for r in small[1:]]
    problem = f"{listed(each, len(each))}, too few to estimate "
    problem += f"{plural(coefficients, 'coefficient')}{' each' * (len(small) > 1)}."
    option = ", or set outliers=True" if fit.prob_outlier is None else ""
    yield with_remedy(fit, problem, f"Read such a cluster as a few outliers{option}.")


def on_prior_only(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a warning that names the coefficients which the data barely inform."""
    names = [f"{r}_{fit.inputs.name_x[j]}" for r, j in np.argwhere(fit.prior_only)]
    if names:
        yield with_remedy(
            fit,
            f"The counts say too little about {listed(names)}, so the prior or a few "
            "doubtful areas decide much of each estimate.",
            "Do not interpret these."
            + " RegimePoisson estimates such a coefficient with help from the rest of "
            "the map." * (len(fit.betas) > 1),
        )


def on_smoothness(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a warning if the smoothness λ ended at 0 or at the top of its range."""
    tuning, grid = fit.tuning, fit.run.target.smoothness_grid
    if len(fit.betas) == 1:
        return
    if len(tuning) > 1 and fit.smoothness == 0:
        yield with_remedy(
            fit,
            "A smoothness of 0 was chosen, so the map played no part. The clusters "
            "group areas by their counts alone, and need not be regions.",
            "To find regions in which the covariates act differently, use the default "
            "model.",
        )
    elif len(tuning) > 1 and fit.smoothness == tuning.index[-1]:
        score = tuning["elpd_loo" if fit.plan.criterion == "loo" else "lpml"]
        noise = 2.0 * float(np.hypot(*tuning["mc_error"].iloc[-2:]))
        if score.iloc[-1] - score.iloc[-2] > max(1.0, noise):
            wider = ", ".join(f"{fit.smoothness * f:.3g}" for f in (1, 1.5, 2))
            yield with_remedy(
                fit,
                f"The chosen smoothness, {fit.smoothness:.3g}, is at the top of its "
                "grid, and the score is still improving there.",
                f"Try larger values, with smoothness=[{wider}].",
            )
    elif grid is not None and grid[-1] > 0 and fit.smoothness > 0.9 * grid[-1]:
        yield with_remedy(
            fit,
            f"The posterior mean of the smoothness, {fit.smoothness:.3g}, is close to "
            f"the largest value that its prior allows, {grid[-1]:.3g}.",
            "Fit again with a larger number as smoothness=, and compare the scores.",
        )


def clusters(fit: MRFMFMFit, latex: bool) -> list[str]:
    """Return the summary's lines that tabulate each cluster's coefficients."""
    output, lines, rates = tables.output(fit), [], summary.rates(fit)
    for cluster, title in enumerate(summary.cluster_titles(fit)):
        own = output[output["regime"] == cluster]
        rows = own[summary.COLUMNS].to_numpy()
        rows[own["prior_only"], 0] += " (!)"
        if len(fit.betas) == 1 and fit.has_field:
            rows[:, 0], title = [name[2:] for name in rows[:, 0]], "COEFFICIENTS"
        lines += section(title)
        lines += table(summary.HEADS, rows, [5] * 5 + [3], first=19, latex=latex)
        lines += rates[cluster]
    if fit.prior_only.any():
        lines += paragraph("(!) The counts say too little about this coefficient.")
    return lines


def on_close_rivals(fit: MRFMFMFit) -> Iterator[str]:
    """Yield a warning if another λ scores about as well and gives other clusters."""
    if fit.close_rivals:
        values = " or ".join(f"{value:.3g}" for value in fit.close_rivals)
        yield with_remedy(
            fit,
            f"A smoothness of {values} gives somewhat different clusters, and its "
            "score is within Monte Carlo error of the chosen one's. The score "
            "therefore does not decide between these maps.",
            "Fit each of these values with smoothness=, and rely only on what their "
            "maps have in common.",
        )


def notes(fit: MRFMFMFit) -> Iterator[str]:
    """Yield notes on the probable numbers of clusters, and on the choice of λ."""
    chances = tables.n_clusters(fit).dropna().nlargest(6).sort_index()
    each = [f"{p:.2f} for {count}" for count, p in chances.items() if p >= 0.01]
    if len(each) > len(fit.plausible) and fit.converged:
        yield f"The probability of each number of clusters is {listed(each)}."
    if len(fit.tuning) > 1:
        score = "elpd_loo" if fit.plan.criterion == "loo" else "LPML"
        yield (
            f"The smoothness was chosen from {len(fit.tuning)} values by {score}. "
            "Their scores are in model.tuning."
        )


LEAD = (
    numbers.on_given_up,
    on_clusters,
    numbers.on_doubtful_map,
    on_check,
    on_curves,
    outlier_report.on_outliers,
)
ADVICE = (
    on_next_step,
    on_sampler,
    advice.on_convergence,
    numbers.on_seeing_more,
    on_limit,
    advice.on_acceptance,
    advice.on_periods,
    advice.on_lasting_differences,
    on_dispersion,
    advice.on_zeros,
    on_residual_pattern,
    on_small_clusters,
    on_prior_only,
    on_smoothness,
    on_close_rivals,
    on_pareto_k,
)
SECTIONS = (
    clusters,
    numbers.compared,
    outlier_report.tabulated,
    summary.learned,
    summary.diagnostics,
)
