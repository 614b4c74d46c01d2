"""What a large map's race found, and what it had to give up."""

from collections.abc import Iterator

import numpy as np

from ..posterior.regimes import Raced, Regimes
from ..posterior.scores import standard_error
from .layout import paragraph, section, table
from .words import listed

_SPELLED = {"constant": "constant slopes", "gradual": "gradual change"}


def _spelled(entrant: Raced) -> str:
    return _SPELLED.get(entrant.name, entrant.name)


def _reported(fit: Regimes) -> Raced:
    return next(each for each in fit.race if each.reported)


def given_up(fit: Regimes) -> list[Raced]:
    """The entrants that would have won had they converged, best first."""
    lost = [each for each in fit.race if each.given_up]
    return sorted(lost, key=lambda each: -each.scores.elpd_loo)


def _scored(entrants: list[Raced]) -> str:
    return listed(
        [f"{_spelled(v)} (elpd_loo {v.scores.elpd_loo:.1f})" for v in entrants]
    )


def _loss(fit: Regimes) -> str:
    lost = given_up(fit)
    return (
        f"The fit{'s' * (len(lost) > 1)} with {_scored(lost)} would have been "
        "preferred, but did not converge. A simpler one is reported, with "
        f"{_scored([_reported(fit)])}."
    )


def _against_regimes(fit: Regimes) -> str:
    best = max((each.scores for each in fit.race[2:]), key=lambda own: own.elpd_loo)
    gaps = fit.race[1].scores.loo - best.loo
    clear = np.nansum(gaps) > 2.0 * standard_error(gaps)
    return "than regimes" if clear else "lead regimes too, though not clearly"


def opening(fit: Regimes, where: str) -> str:
    """``where`` describes the map of any regimes."""
    lost, three = given_up(fit), any(each.name == "gradual" for each in fit.race)
    how = (
        "The map is too large for a Bayes factor, so "
        f"{'constant slopes, gradual change and 2, 3' if three else '1, 2'}, ... "
        "regimes were raced by elpd_loo."
    )
    if lost:
        meaning = {
            "constant": "That is no evidence that the slopes are constant.",
            "gradual": "It predicts clearly better than constant slopes, but regimes "
            "are not ruled out.",
            "either": "Coefficients that vary over the map predict clearly better than "
            "constant ones, but this fit cannot tell a border from a drift.",
            "regimes": "It predicts clearly better than one regression, but there may "
            "be more regimes.",
        }[fit.finding]
        return f"{_loss(fit)} {meaning}{where} {how}"
    if not three:
        return (
            f"Regimes {'' if where else 'do not '}predict clearly better than one "
            f"regression.{where} {how} This is the smallest number that the next does "
            "not clearly beat."
        )
    found = {
        "constant": "Neither regimes nor gradual change predict clearly better than "
        "constant slopes, so one regression is reported. That does not show that the "
        "slopes are constant.",
        "gradual": "Slopes that change gradually over the map predict clearly better "
        f"than constant slopes, and {_against_regimes(fit)}.",
        "either": "Coefficients that vary over the map predict clearly better than "
        "constant ones, but the data cannot tell a border from a drift: neither "
        "regimes nor gradual change is clearly ahead.",
        "regimes": "Regimes predict clearly better than constant slopes, and than "
        "gradual change.",
    }[fit.finding]
    count = (
        " The number of regimes is the smallest that the next does not clearly beat."
    )
    return f"{found}{where} {how}{count * bool(where)}"


def on_given_up(fit: Regimes) -> Iterator[str]:
    if not (lost := given_up(fit)):
        return
    longer = "draws=1000, thin=8 and burn=2000"
    mend = f"Given a length, such as {longer}, the race reports its winner regardless"
    if (count := lost[0].name.split()[0]).isdigit():
        mend = f"To fit it anyway, pass n_clusters={count} with a long run: {longer}"
    yield (
        f"The fit with {_scored(lost[:1])} was given up because its chains did not "
        f"converge, so the reported fit may miss real differences. {mend}. Then check "
        "converged, and compare with another seed."
    )


def tabulated(fit: Regimes, latex: bool) -> list[str]:
    if not fit.race:
        return []
    ours, lost = _reported(fit).scores.loo, [each.name for each in given_up(fit)]
    rows = [
        (
            f"{'* ' * reported}{name}{' (!)' * (name in lost)}",
            scores.elpd_loo,
            np.nansum(scores.loo - ours),
            standard_error(scores.loo - ours),
        )
        for name, scores, _, reported in fit.race
    ]
    note = (
        "A clear gain is over 4, and over two paired standard errors. Gradual change "
        "need only be 4 ahead of regimes. The losers' runs are short."
    )
    note += " (!) Given up, since it did not converge." * bool(lost)
    return [
        *section("RACE BY ELPD_LOO (* reported)"),
        *table(
            ["Model", "elpd_loo", "Difference", "Paired S.E."], rows, 1, latex=latex
        ),
        *paragraph(note),
    ]
