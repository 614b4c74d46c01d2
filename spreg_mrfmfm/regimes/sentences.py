"""The sentences that open the regime model's summary, and its advice.

Each function named ``on_...`` takes the record of a fit and yields its paragraphs on
one subject. ``ANSWER`` and ``ADVICE`` list them in the order of the summary.
"""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp
from ..inputs import few, plural
from ..mcmc.selection import Selection
from ..results import advice, numbers
from ..results.outlier_report import on_outliers
from ..results.phrases import (
    SURE,
    figure,
    listed,
    probability,
    ratio,
    shapes,
    sizes,
)
from ..results.posterior import estimate, interval
from ..results.rate_ratios import effects, less, steps
from ..results.tables import latest_rows
from .bayes_factors import CLEAR, Hypotheses
from .curve_sentences import on_curves, sure_curves
from .priors import MOST_REGIMES
from .record import CONSTANT, GRADUAL, Regimes, Varying

SPELLED = {"constant": CONSTANT, "gradual": GRADUAL}
NO_VARIATION = "no clear evidence that the effects vary"
# The least Bayes factor for each word that describes the strength of the evidence.
_STRENGTHS = {150.0: "very strong", 20.0: "strong", CLEAR: "moderate"}


def _one_regression(fit: Regimes) -> str:
    """Return the sentences that state a finding of constant slopes."""
    beyond = " beyond what the covariates explain" * bool(len(sure_curves(fit)))
    return (
        f"There is {NO_VARIATION} over the map{beyond}, so one regression is reported. "
        "That does not show that they are constant: a small difference can go unseen."
    )


def _factor(log_value: float) -> str:
    """Return the Bayes factor with this log as text, such as '4.2' or '10^8'.

    It is never rounded up to 3, 20 or 150, at which the evidence gets a stronger word.
    """
    if abs(log_value) > np.log(1e6):
        return f"10^{log_value / np.log(10):.0f}"
    if (value := float(np.exp(log_value))) >= 1000:
        return f"{float(f'{value:.3g}'):,.0f}"
    limits = [limit for limit in _STRENGTHS if value < limit]
    return figure(value, *((0, limits, "f") if value >= 10 else (2, limits, "g")))


def factors(found: Hypotheses) -> dict[str, str]:
    """Return the Bayes factors against constant slopes as text, by hypothesis."""
    return {
        name: " ".join([*sides, _factor(log_value)]) if len(sides) < 2 else "unknown"
        for name, (log_value, sides) in found.bounds().items()
    }


def _evidence(fit: Regimes, found: Hypotheses) -> str:
    """Return a phrase such as 'strong evidence', for effects that vary over the map.

    The adjective grades the Bayes factor of the reported hypothesis against the best
    one that it rules out.
    """
    if not fit.converged:
        return "tentative evidence"
    *rivals, best = sorted([0.0, *found.log_factors.values()])
    lead = best if fit.finding == "either" else best - rivals[-1]
    words = (word for least, word in _STRENGTHS.items() if lead >= np.log(least))
    return f"{next(words, 'weak')} evidence"


def _the_map(fit: Regimes) -> str:
    """Return the sentences that describe the map of the regimes, if it has any."""
    if fit.finding in ("constant", "gradual"):
        return ""
    if len(fit.betas) == 1:
        return " No border is certain enough to draw, so no regimes are reported."
    start = "If there is a border, the" if fit.finding == "either" else "The"
    text = f" {start} map has {shapes(fit)}."
    if len(fit.plausible) > 1:
        text += f" {numbers.how_many(fit)}"
    if fit.posterior.sizes[1] == 1:
        firsts = fit.inputs.areas.firsts
        alone = few(fit.inputs.names[firsts[fit.posterior.clusters[firsts] > 0]])
        text += (
            f" A regime of one area ({alone}) is an outlier and not a region, so check "
            "its count."
        )
    return text


def _finding_by_odds(fit: Regimes, found: Hypotheses) -> str:
    """Return a paragraph that says which hypothesis the Bayes factors support."""
    each = [f"{v} for {SPELLED.get(name, name)}" for name, v in factors(found).items()]
    figures = f"Against constant slopes, the Bayes factor is {listed(each)}."
    if not fit.converged:
        figures = "The Bayes factors cannot be trusted until the chains converge."
    if fit.finding == "constant":
        limit = f"Clear evidence takes a factor of {CLEAR:.0f}."
        return f"{_one_regression(fit)} {figures} {limit}"
    claim = {
        "regimes": "of regimes, which are groups of areas with coefficients of their "
        "own",
        "gradual": "that the effects change gradually over the map",
        "either": "that the effects vary over the map, but the data cannot tell "
        "whether they change gradually or at a border between regimes",
    }[fit.finding]
    return f"There is {_evidence(fit, found)} {claim}. {figures}{_the_map(fit)}"


def _finding_by_loo(fit: Regimes, selection: Selection) -> str:
    """Return a paragraph that says which hypothesis predicts best, by elpd_loo."""
    better = "clearly better than constant slopes"
    text = {
        "constant": _one_regression(fit),
        "gradual": f"Slopes that change gradually over the map predict {better}. "
        "They also lead regimes, but that does not rule regimes out.",
        "either": f"Effects that vary over the map predict {better}, but this fit "
        "cannot tell whether they change gradually or at a border between regimes.",
        "regimes": "Regimes, which are groups of areas with coefficients of their own, "
        f"predict {better}{' or gradual change' * fit.allows_gradual}.",
    }[fit.finding] + _the_map(fit)
    if selection.failed and fit.finding == "constant":
        text = "One regression is reported, which is no evidence that it holds."
    if len(fit.betas) == 1 and len(fit.plausible) > 1:
        text += f" {numbers.how_many(fit)}"
    return text


def on_finding(fit: Regimes) -> Iterator[str]:
    """Yield the paragraph that states the finding and the evidence for it."""
    if fit.selection:
        yield _finding_by_loo(fit, fit.selection)
    elif fit.hypotheses:
        yield _finding_by_odds(fit, fit.hypotheses)
    else:
        yield (
            f"The fit was held to {plural(len(fit.betas), 'regime')}, so it does not "
            f"weigh the evidence.{_the_map(fit)}"
        )


def _without(fit: Regimes, row: int) -> Hypotheses:
    """Return the hypotheses' Bayes factors without the counts of this row's area.

    Only the odds of regimes are adjusted, and not those of gradual change.
    """
    assert fit.hypotheses
    return fit.hypotheses.less(fit.area_influence[row])


def _decisive_areas(fit: Regimes) -> Array:
    """Return the areas whose removal would each change a finding of regimes.

    An area is given by its first row, and the most influential area comes first.
    """
    rows = fit.inputs.areas.firsts
    if fit.hypotheses is None or fit.finding not in ("regimes", "either"):
        return rows[:0]
    rows = rows[fit.area_influence[rows] > 0]
    rows = rows[np.argsort(-fit.area_influence[rows], kind="stable")]
    return rows[[_without(fit, row).finding != fit.finding for row in rows]]


def on_influence(fit: Regimes) -> Iterator[str]:
    """Yield a warning if one area supplies much of the evidence for regimes."""
    found = fit.hypotheses if fit.converged else None
    if found is None or fit.finding not in ("regimes", "either"):
        return
    top, rows = int(fit.area_influence.argmax()), _decisive_areas(fit)
    fall, left = fit.area_influence[top], _without(fit, top)
    log_value, sides = left.bounds()["regimes"]
    size = f"{_factor(fall)} times smaller" if sides else _factor(log_value)
    text = (
        f"without area {few(fit.inputs.names[[top]])}, the Bayes factor for regimes "
        f"would be about {size}"
    )
    if not len(rows):
        if not sides and fall > max(log_value, np.log(CLEAR)):
            yield f"One area supplies most of the evidence: {text}."
        return
    outcome = {
        "constant": f"there would be {NO_VARIATION}",
        "gradual": "gradual change would be reported instead",
        "either": "the data could not tell regimes from gradual change",
    }[left.finding]
    # What is left of a lower bound may still be large.
    rests = "may rest" if found.odds.bounded else "rests"
    on = "one area" if len(rows) == 1 else "single areas"
    text = f"The case for regimes {rests} on {on}: {text}, and {outcome}."
    if len(rows) > 1:
        others = listed([few(fit.inputs.names[[row]]) for row in rows[1:]])
        which = "any one of areas" if len(rows) > 2 else "area"
        text += f" The finding would also change without {which} {others}."
    yield text


def _prob_phrase(fit: Regimes, varying: Varying, j: int, condition: str) -> str:
    """Return a phrase that gives the probability that coefficient ``j`` varies.

    An example is 'probability 0.80, or 0.99 if there are regimes', where the words
    after 'if' are the ``condition``.
    """
    given, chance = probability(varying.given[j]), probability(varying.chances[j])
    if not (fit.hypotheses and fit.converged):
        only = varying.prior == 1
        return "no other was free to" if only else f"probability {given} if {condition}"
    also = varying.prior < 1 and given != chance
    return f"probability {chance}" + f", or {given} if {condition}" * also


def _on_unsure(fit: Regimes, varying: Varying, verb: str) -> Iterator[str]:
    """Yield a paragraph on the coefficients for which the data are inconclusive."""
    names = fit.inputs.name_x
    each = [f"{probability(varying.given[j])} for {names[j]}" for j in varying.unsure]
    if each:
        yield (
            f"The data cannot tell which {'other ' * bool(len(varying.likely))}"
            f"coefficients {verb}. If any does, the probability is {listed(each)}. "
            f"Before the data, it was {varying.prior:.2f} for each."
        )


def on_local_slopes(fit: Regimes) -> Iterator[str]:
    """Yield a paragraph for each slope that changes over the map, with its range."""
    if fit.finding not in ("gradual", "either"):
        return
    varying, gradual = fit.changing, fit.finding == "gradual"
    verbs = ("may change", "changes") if gradual else ("may vary", "varies")
    for j in varying.likely:
        rows, step = latest_rows(fit), steps(fit)[j]
        rows = rows[[fit.local[rows, j].argmin(), fit.local[rows, j].argmax()]]
        draws = step * np.hstack(list(fit.posterior.slope_draws(rows)))[..., j]
        low, high = (
            f"{ratio(own)} in area {few(fit.inputs.names[[row]])}"
            for row, own in zip(rows, draws.T, strict=True)
        )
        yield (
            f"The effect of {fit.inputs.name_x[j]} "
            f"{verbs[int(varying.chances[j] >= SURE)]} over the map "
            f"({_prob_phrase(fit, varying, j, 'any effect does')}). The rate ratio for "
            f"a rise of {step:.3g} runs from {low} to {high}."
        )
    if len(fit.betas) == 1:  # Beside regimes, `on_differences` lists the doubtful ones.
        yield from _on_unsure(fit, varying, "change" if gradual else "vary")


def _ties(gaps: dict[int, Array]) -> str:
    """Return a sentence on why a rate ratio's interval ends at exactly 1, or else "".

    ``gaps`` maps each regime to the draws of its log rate ratio against regime 0.
    """
    shares = [
        f"{(gap == 0).mean():.0%}{f' for regime {r}' * (len(gaps) > 1)}"
        for r, gap in gaps.items()
        if (interval(gap) == 0).any()
    ]
    return bool(shares) * (
        f" The interval ends at 1 because in some draws ({listed(shares)}) this "
        "coefficient is exactly the same in the two groups of areas."
    )


def _claim(fit: Regimes, j: int, ratios: Array) -> str:
    """Return a phrase on how surely coefficient ``j`` differs between the regimes.

    It begins with 'differs' or 'may differ', and gives the probability. ``ratios``
    (draw, regime) holds the coefficient's log rate ratios.
    """
    varying = fit.differing
    gaps = [less(one, other) for one, other in combinations(ratios.T, 2)]
    signed = any(interval(gap).prod() >= 0 and gap.any() for gap in gaps)
    forced = not fit.hypotheses and varying.prior == 1  # Its probability must be 1.
    sure = signed if forced else varying.chances[j] >= SURE
    basis = f"between regimes ({_prob_phrase(fit, varying, j, 'there are regimes')})"
    if fit.finding == "either" or not sure:
        return f"may differ {basis}"
    return f"differs {basis}" + ", but its direction is uncertain" * (not signed)


def on_differences(fit: Regimes) -> Iterator[str]:
    """Yield a paragraph for each coefficient that differs between the regimes."""
    if len(fit.betas) == 1:
        return
    ratios, rises = effects(fit)
    for j in fit.differing.likely:
        own, claim = ratios[..., j], _claim(fit, j, ratios[..., j])
        gaps = {r: less(own[:, r], own[:, 0]) for r in range(1, len(fit.betas))}
        if fit.prior_only[:, j].any() and not (fit.inputs.constant and j == 0):
            continue  # `on_prior_only` says why.
        if fit.inputs.constant and j == 0:
            against = listed([f"{ratio(v)} in regime {r}" for r, v in gaps.items()])
            yield (
                f"The baseline rate, CONSTANT, {claim}. At average covariates, the "
                f"rate ratio against regime 0 is {against}.{_ties(gaps)}"
            )
            continue
        means = capped_exp(estimate(own))
        rest = "".join(
            f" In regime {r} it is {means[r]:#.3g}, or {ratio(gap)} times as much."
            for r, gap in gaps.items()
        )
        yield (
            f"The effect of {fit.inputs.name_x[j]} {claim}. In regime 0, a rise of "
            f"{rises[j]:.3g} has a rate ratio of {means[0]:#.3g}.{rest}{_ties(gaps)}"
        )
    yield from _on_unsure(fit, fit.differing, "differ between regimes")


def on_prior_only(fit: Regimes) -> Iterator[str]:
    """Yield advice that names the coefficients which a regime cannot estimate."""
    names = [f"{r}_{fit.inputs.name_x[j]}" for r, j in np.argwhere(fit.prior_only)]
    if names and len(fit.betas) > 1:
        yield (
            "The areas that plainly belong to a regime cannot estimate "
            f"{listed(names)}, as happens when a covariate is constant among them. Do "
            "not interpret these. To give a covariate one effect for the whole map, "
            "leave it out of cols2regi."
        )


def on_missing_effects(fit: Regimes) -> Iterator[str]:
    """Yield warnings if the residuals call for a random effect, or for another kind."""
    drawn = fit.posterior.draws.effects
    yield from advice.on_lasting_differences(fit, bool(fit.odds or fit.selection))
    remedy = 'Use random_effects="car" or "gamma".'
    yield from advice.on_dispersion(fit, "" if drawn else remedy)
    if "field" in drawn:
        yield from advice.on_residual_pattern(fit)
    else:
        yield from advice.on_residual_pattern(fit, 'Use random_effects="car".')


def on_number(fit: Regimes) -> Iterator[str]:
    """Yield a warning if the fit has as many regimes as it may have."""
    chances = fit.posterior.n_clusters
    if (fit.odds or fit.selection) and chances[MOST_REGIMES:].sum() > 0.5:
        yield (
            f"The fit uses {MOST_REGIMES} regimes, which is the most that it considers "
            f"by default. Compare its elpd_loo with that of n_clusters="
            f"{MOST_REGIMES + 1} and more."
        )


ANSWER = (
    numbers.on_given_up,
    on_finding,
    numbers.on_doubtful_map,
    on_local_slopes,
    on_influence,
    on_differences,
    on_curves,
    on_outliers,
)
ADVICE = (
    advice.on_convergence,
    numbers.on_seeing_more,
    advice.on_acceptance,
    advice.on_periods,
    on_missing_effects,
    advice.on_zeros,
    on_number,
    on_prior_only,
    advice.on_pareto_k,
)


def in_brief(fit: Regimes) -> str:
    """Return the finding in a few words, for the model's ``repr``."""
    regimes = sizes(fit) if len(fit.betas) > 1 else "regimes"
    shown = {
        "constant": "one regression",
        "gradual": "gradual change",
        "either": f"gradual change or {regimes}",
        "regimes": regimes,
    }[fit.finding]
    if lost := fit.selection and fit.selection.given_up:
        return f'{shown}, by elpd_loo, having given up "{lost[0].name}"'
    if (found := fit.hypotheses) is None:
        return f"{shown}, {'by elpd_loo' if fit.selection else 'as fixed'}"
    if fit.finding == "constant":
        return f"{shown}, {NO_VARIATION}"
    rests = len(rows := _decisive_areas(fit)) and (
        fit.finding == "regimes" or _without(fit, rows[0]).finding == "constant"
    )
    return f"{shown}, {_evidence(fit, found)}" + " resting on one area" * bool(rests)


def in_a_title(fit: Regimes) -> str:
    """Return the lines that a map's title adds on the evidence for the finding."""
    lines = ["Gradual change or a border? The data cannot tell"]
    lines *= fit.finding == "either"
    if (found := fit.hypotheses) and fit.converged:
        each = (f"{text} for {name}" for name, text in factors(found).items())
        lines.append(f"Bayes factor: {', '.join(each)}")
    elif fit.selection:
        lost = "The preferred fit did not converge"
        lines.append(lost if fit.selection.failed else "Chosen by elpd_loo")
    return "".join(f"\n{line}" for line in lines)
