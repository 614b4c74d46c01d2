"""The sentences that open a clustered model's summary, and the line of its repr."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp
from ..inputs import few, plural
from ..posterior.fit import Clustered
from ..posterior.hypotheses import REPORTED
from ..posterior.regimes import Regimes
from ..posterior.summaries import interval
from . import regimes
from .outliers import on_outliers
from .regimes import Verdict
from .words import SURE, figure, listed, noun, probability

_STRENGTHS = {150.0: "very strong", 20.0: "strong", REPORTED: "moderate"}


def sizes(fit: Clustered) -> str:
    """Return '2 clusters of 251 and 11 areas', in a few words however many they are."""
    counts, groups = fit.posterior.sizes.tolist(), plural(len(fit.betas), noun(fit))
    if len(counts) > 3:
        return f"{groups} of {counts[-1]} to {counts[0]} areas"
    return f"{groups} of {listed([str(count) for count in counts])} areas"


def _shapes(fit: Clustered) -> str:
    """The size of each cluster and its pieces, since it need not be a region."""
    pairs = zip(fit.posterior.sizes.tolist(), fit.posterior.pieces, strict=True)
    each = [f"{plural(n, 'area')} in {plural(pieces, 'piece')}" for n, pieces in pairs]
    return f"{plural(len(each), noun(fit))}: {listed(each)}"


def on_clusters(fit: Clustered) -> Iterator[str]:
    count, chances = len(fit.betas), fit.posterior.n_clusters
    text = (
        f"The estimated map has {_shapes(fit)}. Under this model, that number has a "
        f"probability of {probability(chances[count])}."
    )
    if chances[likeliest := int(chances.argmax())] > chances[count]:
        text += f" The likeliest is {likeliest}, at {probability(chances[likeliest])}."
    yield text


def _factor(log_value: float) -> str:
    if abs(log_value) > np.log(1e6):
        return f"10^{log_value / np.log(10):.0f}"
    if (value := float(np.exp(log_value))) >= 1000:
        return f"{float(f'{value:.3g}'):,.0f}"
    limits = [limit for limit in _STRENGTHS if value < limit]
    return figure(value, *((0, limits, "f") if value >= 10 else (2, limits, "g")))


def _strength(log_factor: float) -> str:
    """Evidence too slight to show in two digits of the probability counts as none."""
    for least, word in _STRENGTHS.items():
        if log_factor >= np.log(least):
            return word
    return "weak" if log_factor > 0.02 else "no"


def on_evidence(fit: Regimes) -> Iterator[str]:
    several = len(fit.betas) > 1
    where = f" The map has {_shapes(fit)}." * several
    if fit.race:
        yield (
            f"Regimes {'' if several else 'do not '}predict clearly better than one "
            f"regression.{where} The map is too large for a Bayes factor, so 1, 2, ... "
            "regimes were raced by elpd_loo. This is the smallest number that the next "
            "does not clearly beat."
        )
        return
    if (odds := fit.odds) is None:
        held = plural(len(fit.betas), "regime")
        yield f"The fit was held to {held}, so it does not weigh the evidence.{where}"
        return
    strength = _strength(odds.log_bayes_factor)
    figures = (
        f"the Bayes factor is {'over ' * odds.bounded}{_factor(odds.log_bayes_factor)}"
        f", and at even prior odds their probability is {probability(odds.probability)}"
    )
    opening = f"There is {strength} evidence of regimes"
    if strength == "weak":
        opening = "The data cannot tell whether there are regimes. The evidence is weak"
    if strength in ("weak", "no"):
        where = (
            " One regression is reported for the whole map, as for any Bayes factor "
            f"under {REPORTED:.0f}."
        )
    elif not several:
        where = " The data do not say where they lie, so one regression is reported."
    elif fit.posterior.sizes[1] == 1:
        firsts = fit.inputs.areas.firsts
        alone = firsts[fit.posterior.clusters[firsts] > 0]
        names = listed([few(fit.inputs.names[[row]]) for row in alone])
        opening = f"No region stands apart, only area{'s' * (len(alone) > 1)} {names}"
        figures = f"for regimes {figures}"
        where = (
            f"{where} A regime of one area is an outlier beyond what the model allows "
            "for. Check its count."
        )
    yield f"{opening}: {figures}.{where}"


def _pivotal(fit: Regimes) -> Array:
    """The first row of each area without which regimes would not be reported."""
    rows, line = fit.inputs.areas.firsts, np.log(REPORTED)
    if fit.odds is None or fit.odds.log_bayes_factor < line:
        return rows[:0]
    rows = rows[np.argsort(-fit.area_influence[rows], kind="stable")]
    return rows[fit.odds.log_bayes_factor - fit.area_influence[rows] < line]


def on_influence(fit: Regimes) -> Iterator[str]:
    if fit.odds is None or fit.odds.log_bayes_factor < np.log(REPORTED):
        return
    top, value = fit.area_influence.argmax(), fit.odds.log_bayes_factor
    left = _factor(value - fit.area_influence[top])
    if not len(rows := _pivotal(fit)):
        if fit.area_influence[top] > value / 2 and not fit.odds.bounded:
            yield (
                f"Area {few(fit.inputs.names[[top]])} supplies most of the evidence: "
                f"without it, the Bayes factor would be about {left}."
            )
        return
    first, *others = (few(fit.inputs.names[[row]]) for row in rows)
    # What is left of a lower bound is a lower bound too.
    rests, would = ("may rest", "might") if fit.odds.bounded else ("rests", "would")
    text = (
        f"This finding {rests} on one area: without area {first}, the Bayes factor "
        f"{would} be about {left}, and no regimes would be reported."
    )
    if others:
        text += " Nor would it stand without "
        text += "any one of areas " if len(others) > 1 else "area "
        text += f"{listed(others)}."
    yield text


def in_brief(fit: Regimes) -> str:
    """What `on_evidence` says, in a few words."""
    found = sizes(fit) if len(fit.betas) > 1 else "one regression"
    if (odds := fit.odds) is None:
        return f"{found}, {'by elpd_loo' if fit.race else 'as fixed'}"
    evidence = f"{_strength(odds.log_bayes_factor)} evidence"
    evidence += " of regimes" * (len(fit.betas) == 1)
    return f"{found}, {evidence}" + " resting on one area" * bool(len(_pivotal(fit)))


def _ratio(gaps: Array) -> str:
    """A ratio with its interval, from draws of its log. Only a tie is printed as 1."""
    centre, low, high = (
        "1" if value == 1 else figure(value, 3, [1.0])
        for value in capped_exp(np.array([gaps.mean(), *interval(gaps)]))
    )
    return f"{centre} (95% interval {low} to {high})"


def _ties(gaps: dict[int, Array]) -> str:
    """Why an interval ends at no difference."""
    shares = [
        f"{(gap == 0).mean():.0%}{f' for regime {r}' * (len(gaps) > 1)}"
        for r, gap in gaps.items()
        if (interval(gap) == 0).any()
    ]
    if not shares:
        return ""
    return (
        f" The interval ends at 1 because in some draws ({listed(shares)}) these areas "
        "have no regime of their own, or share this coefficient."
    )


def _claim(fit: Regimes, j: int, ratios: Array) -> str:
    """The verb for coefficient ``j``, and the probability that it rests on.

    ``ratios`` are its draws (draw, regime). To be sure that it differs is also to be
    sure that there are regimes.
    """
    given = float(fit.varies[j])
    chance = given * (fit.odds.probability if fit.odds else 1.0)
    gaps = [regimes.less(one, other) for one, other in combinations(ratios.T, 2)]
    signed = any(interval(gap).prod() >= 0 and gap.any() for gap in gaps)
    sure, basis = chance >= SURE, f"probability {probability(chance)}"
    if not fit.odds and fit.free.sum() == 1:  # its probability is 1 whatever the data
        sure, basis = signed, "no other coefficient was free to"
    elif not fit.odds:
        basis += " if there are regimes"
    elif fit.free.sum() > 1 and probability(given) != probability(chance):
        basis += f", or {probability(given)} if there are regimes"
    if not sure:
        return f"may differ ({basis})"
    return f"differs ({basis})" + ", but which way on this map is unsure" * (not signed)


def on_differences(fit: Regimes) -> Iterator[str]:
    if len(fit.betas) == 1:
        return
    (ratios, steps), names = regimes.effects(fit), fit.inputs.name_x
    verdicts, order = regimes.verdicts(fit), np.argsort(-fit.varies, kind="stable")
    likely, unsure = (
        order[verdicts[order] == each] for each in (Verdict.LIKELY, Verdict.UNKNOWN)
    )
    for j in likely:
        own, claim = ratios[..., j], _claim(fit, j, ratios[..., j])
        gaps = {r: regimes.less(own[:, r], own[:, 0]) for r in range(1, len(fit.betas))}
        if fit.inputs.constant and j == 0:
            against = listed([f"{_ratio(v)} in regime {r}" for r, v in gaps.items()])
            yield (
                f"The baseline rate, CONSTANT, {claim}. At average covariates, the "
                f"rate ratio against regime 0 is {against}.{_ties(gaps)}"
            )
            continue
        means = capped_exp(own.mean(0))
        rest = "".join(
            f" In regime {r} it is {means[r]:#.3g}, or {_ratio(gap)} times as much."
            for r, gap in gaps.items()
        )
        yield (
            f"The effect of {names[j]} {claim}. In regime 0, a rise of {steps[j]:.3g} "
            f"has a rate ratio of {means[0]:#.3g}.{rest}{_ties(gaps)}"
        )
    if len(unsure):
        chances = [f"{probability(fit.varies[j])} for {names[j]}" for j in unsure]
        yield (
            f"The data cannot tell which {'other ' * bool(len(likely))}coefficients "
            f"differ. If there are regimes, the probability is {listed(chances)}, "
            f"where the prior is {regimes.prior_varies(fit):.2f}."
        )


def on_curves(fit: Regimes) -> Iterator[str]:
    """The bends and products whose sign is sure."""
    names, draws = fit.inputs.name_x, fit.curve_draws
    up, down = (draws > 0).mean(0), (draws < 0).mean(0)
    for j in np.flatnonzero(np.maximum(up, down) >= SURE):
        one, other = (names[column] for column in fit.curves.pairs[:, j])
        rises, chance = up[j] > down[j], probability(max(up[j], down[j]))
        if one == other:
            yield (
                f"The effect of {one} bends {'up' if rises else 'down'}wards "
                f"(probability {chance}), so the slope given is that at its mean."
            )
        else:
            yield (
                f"The product of {one} and {other} matters (probability {chance}): "
                f"each one's slope {'rises' if rises else 'falls'} with the other, and "
                "is given at the other's mean."
            )


CLUSTERS = (on_clusters, on_outliers)
REGIMES = (on_evidence, on_influence, on_differences, on_curves, on_outliers)
