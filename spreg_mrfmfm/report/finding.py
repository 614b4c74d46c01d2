"""Constant, gradual or regimes: the finding in words, and the evidence for it."""

from collections.abc import Iterator

import numpy as np

from ..core.arrays import Array
from ..inputs import few, plural
from ..posterior.hypotheses import HYPOTHESES, REPORTED, Hypotheses, finding_of
from ..posterior.odds import Odds
from ..posterior.regimes import Regimes
from . import gradual, race
from .layout import paragraph, section, table
from .words import SURE, figure, listed, probability, shapes, sizes

_STRENGTHS = {150.0: "very strong", 20.0: "strong", REPORTED: "moderate"}
_SPELLED = ("constant slopes", "gradual change", "regimes")
_PRIORS = (0.25, 0.25, 0.5)


def _factor(log_value: float) -> str:
    if abs(log_value) > np.log(1e6):
        return f"10^{log_value / np.log(10):.0f}"
    if (value := float(np.exp(log_value))) >= 1000:
        return f"{float(f'{value:.3g}'):,.0f}"
    limits = [limit for limit in _STRENGTHS if value < limit]
    return figure(value, *((0, limits, "f") if value >= 10 else (2, limits, "g")))


def _measured(odds: Odds) -> str:
    """The Bayes factor of regimes, or the bound that is known."""
    side = "over " if odds.log_bayes_factor > 0 else "under "
    return side * odds.bounded + _factor(odds.log_bayes_factor)


def _strength(log_factor: float) -> str:
    """Evidence too slight to show in two digits of the probability counts as none."""
    for least, word in _STRENGTHS.items():
        if log_factor >= np.log(least):
            return word
    return "weak" if log_factor > 0.02 else "no"


def _log_variation(found: Hypotheses) -> float:
    """The log Bayes factor of regimes or gradual change, against constant slopes."""
    constant, *others = found.probabilities.clip(1e-300)
    return float(np.log(sum(others) / constant * _PRIORS[0] / (1.0 - _PRIORS[0])))


def _chances(found: Hypotheses) -> str:
    pairs = zip(found.probabilities, _SPELLED, strict=True)
    each = listed([f"{probability(chance)} for {name}" for chance, name in pairs])
    return f"The probability is {each}, from priors of 0.25, 0.25 and 0.5."


def _where(fit: Regimes) -> str:
    if len(fit.betas) == 1:
        return ""
    start = "If there is a border, the" if fit.finding == "either" else "The"
    return f" {start} map has {shapes(fit)}."


def _lone_areas(fit: Regimes) -> str:
    """'area 3', if no regime but the first has more than one area."""
    if len(fit.betas) == 1 or fit.posterior.sizes[1] > 1:
        return ""
    firsts = fit.inputs.areas.firsts
    alone = firsts[fit.posterior.clusters[firsts] > 0]
    names = listed([few(fit.inputs.names[[row]]) for row in alone])
    return f"area{'s' * (len(alone) > 1)} {names}"


def _placed(fit: Regimes) -> str:
    """Where the regimes lie, under a finding that reports them."""
    if len(fit.betas) == 1:
        which = "any regimes" if fit.finding == "either" else "they"
        return f" The data do not say where {which} lie, so one regression is reported."
    return _where(fit) + bool(_lone_areas(fit)) * (
        " A regime of one area is an outlier beyond what the model allows for. Check "
        "its count."
    )


def _of_regimes(fit: Regimes, found: Hypotheses) -> str:
    """Regimes against none: the whole question, or the answer to a wider one."""
    strength, where = _strength(found.odds.log_bayes_factor), _placed(fit)
    figures = f"the Bayes factor is {_measured(found.odds)}"
    if found.gradual is None:
        chance = probability(found.odds.probability)
        figures += f", and at even prior odds their probability is {chance}"
    else:
        where = f" {_chances(found)}{where}"
    opening = f"There is {strength} evidence of regimes"
    if strength == "weak":
        opening = "The data cannot tell whether there are regimes. The evidence is weak"
    if strength in ("weak", "no"):
        where = (
            " One regression is reported for the whole map, as for any Bayes factor "
            f"under {REPORTED:.0f}."
        )
    elif alone := _lone_areas(fit):
        opening = f"No region stands apart, only {alone}"
        figures = f"for regimes {figures}"
    return f"{opening}: {figures}.{where}"


def _of_constant(found: Hypotheses) -> str:
    value = _log_variation(found)
    opening = "There is no evidence that the effects vary over the map"
    caveat = " That does not show that they are constant: small changes go unseen."
    if _strength(value) != "no":
        opening = "The data cannot tell whether the effects vary over the map"
        caveat = ""
        if found.odds.log_bayes_factor >= np.log(REPORTED):
            opening += ", though they lean towards regimes"
    return (
        f"{opening}.{caveat} {_chances(found)} One regression is reported for the "
        "whole map, since the Bayes factor of regimes or gradual change against "
        f"constant slopes is {_factor(value)}, which is under {REPORTED:.0f}."
    )


def _effects_of(names: list[str], one: str, several: str) -> str:
    if len(names) == 1:
        return f"The effect of {names[0]} {one}"
    return f"The effects of {listed(names)} {several}"


def _of_gradual(fit: Regimes, found: Hypotheses) -> str:
    opening = "The evidence favours slopes that change gradually over the map"
    if names := gradual.sure(fit):
        opening = f"{_effects_of(names, 'changes', 'change')} gradually over the map"
    elif found.probabilities[1] < SURE:
        opening += ", but does not settle it"
    return (
        f"{opening}. {_chances(found)} No regimes are reported, and the table of "
        "coefficients has averages over the map."
    )


def _of_either(fit: Regimes, found: Hypotheses) -> str:
    hedge = "probably " * bool(1.0 - found.probabilities[0] < SURE)
    opening = f"Some coefficient {hedge}varies"
    if names := gradual.sure(fit):
        opening = _effects_of(names, "varies", "vary")
    return (
        f"{opening} over the map, but the data cannot tell a border from a drift. "
        f"{_chances(found)}{_placed(fit)}"
    )


def on_evidence(fit: Regimes) -> Iterator[str]:
    if fit.race:
        yield race.opening(fit, _where(fit))
    elif (found := fit.hypotheses) is None:
        held = plural(len(fit.betas), "regime")
        yield (
            f"The fit was held to {held}, so it does not weigh the evidence."
            f"{_where(fit)}"
        )
    elif found.gradual is None or fit.finding == "regimes":
        yield _of_regimes(fit, found)
    elif fit.finding == "constant":
        yield _of_constant(found)
    else:
        yield (_of_gradual if fit.finding == "gradual" else _of_either)(fit, found)


def _without(fit: Regimes, row: int) -> str:
    """The finding without this row's area.

    Only the odds of regimes are known without it, so those between the other two
    hypotheses are left as they are.
    """
    assert fit.hypotheses
    left = fit.hypotheses.odds.log_bayes_factor - fit.area_influence[row]
    return finding_of(left, fit.hypotheses.gradual)


def _pivotal(fit: Regimes) -> Array:
    """The first row of each area without which regimes would fall in the finding."""
    rows = fit.inputs.areas.firsts
    if fit.hypotheses is None or fit.finding not in ("regimes", "either"):
        return rows[:0]
    rows = rows[fit.area_influence[rows] > 0]
    rows = rows[np.argsort(-fit.area_influence[rows], kind="stable")]
    return rows[[_without(fit, row) != fit.finding for row in rows]]


def on_influence(fit: Regimes) -> Iterator[str]:
    if (odds := fit.odds) is None or fit.finding not in ("regimes", "either"):
        return
    top, value = fit.area_influence.argmax(), odds.log_bayes_factor
    three = gradual.competed(fit)
    factor, left = (
        f"the Bayes factor{' of regimes' * three}",
        _factor(value - fit.area_influence[top]),
    )
    if not len(rows := _pivotal(fit)):
        most = value >= np.log(REPORTED) and fit.area_influence[top] > value / 2
        if most and not odds.bounded:
            yield (
                f"Area {few(fit.inputs.names[[top]])} supplies most of the evidence: "
                f"without it, {factor} would be about {left}."
            )
        return
    first, *others = (few(fit.inputs.names[[row]]) for row in rows)
    # What is left of a lower bound is a lower bound too.
    rests, would = ("may rest", "might") if odds.bounded else ("rests", "would")
    instead = _without(fit, rows[0])
    subject = "This finding" if instead == "constant" else "The case for a border"
    outcome = {
        "constant": "no regimes would be reported",
        "gradual": "gradual change would be reported instead",
        "either": "the data could not tell a border from a drift",
    }[instead]
    text = (
        f"{subject} {rests} on one area: without area {first}, {factor} {would} be "
        f"about {left}, and {'other things equal ' * three}{outcome}."
    )
    if others:
        text += " Nor would it stand without "
        text += "any one of areas " if len(others) > 1 else "area "
        text += f"{listed(others)}."
    yield text


def in_brief(fit: Regimes) -> str:
    """What `on_evidence` says, in a few words."""
    shown = sizes(fit) if len(fit.betas) > 1 else "one regression"
    if fit.finding == "gradual":
        shown = "gradual change"
    elif fit.finding == "either":
        shown = f"gradual change or {shown if len(fit.betas) > 1 else 'regimes'}"
    if lost := race.given_up(fit):
        return f'{shown}, by elpd_loo, having given up "{lost[0].name}"'
    if (found := fit.hypotheses) is None:
        return f"{shown}, {'by elpd_loo' if fit.race else 'as fixed'}"
    if found.gradual is None or fit.finding == "regimes":
        evidence = f"{_strength(found.odds.log_bayes_factor)} evidence"
        evidence += " of regimes" * (len(fit.betas) == 1)
    elif fit.finding == "constant":
        evidence = f"{_strength(_log_variation(found))} evidence of variation"
    else:
        _, drift, border = found.probabilities
        chance = drift + border * (fit.finding == "either")
        evidence = f"probability {probability(chance)}"
    rows = _pivotal(fit)
    rests = len(rows) and (
        fit.finding == "regimes" or _without(fit, rows[0]) == "constant"
    )
    return f"{shown}, {evidence}" + " resting on one area" * bool(rests)


def _errors(found: Hypotheses) -> Array:
    """Each probability's Monte Carlo error, by the delta method; 0 beyond a bound."""
    chance, share = found.odds.probability, found.gradual or 0.0
    error = 0.0 if found.odds.bounded else chance * (1.0 - chance) * found.odds.error
    split = (1.0 - chance) * found.gradual_error
    return np.append(np.hypot([(1.0 - share) * error, share * error], split), error)


def tabulated(fit: Regimes, latex: bool) -> list[str]:
    if (found := fit.hypotheses) is None or found.gradual is None:
        return []
    chances = map(probability, found.probabilities)
    rows = zip(HYPOTHESES, _PRIORS, chances, _errors(found), strict=True)
    heads = ["Hypothesis", "Prior", "Probability", "Monte Carlo error"]
    return [
        *section(f'EVIDENCE: THE FINDING IS "{fit.finding}"'),
        *table(heads, rows, [0, 2, 0, 3], latex=latex),
        *paragraph(
            "The Bayes factor of regimes against the other two is "
            f"{_measured(found.odds)}. Estimates average over all three."
        ),
    ]
