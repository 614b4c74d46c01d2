"""Race a large map's hypotheses by ``elpd_loo``, since their odds cannot be measured.

The rules are those of the Bayes factors, with "predicts clearly better" for "is three
times as likely".
"""

import numpy as np

from ..parts.regimes import MOST_REGIMES
from ..posterior.hypotheses import Finding
from ..posterior.regimes import Raced
from ..posterior.run import Run
from ..posterior.scores import standard_error
from .entrants import Entrants
from .outcome import Outcome


def _beats(one: Run | None, other: Run | None) -> bool:
    """By two paired standard errors, and by 4: far beyond any Monte Carlo error."""
    if one is None or other is None:
        return one is not None
    gaps = one.best_scores.loo - other.best_scores.loo
    return bool(np.nansum(gaps) > max(2.0 * standard_error(gaps), 4.0))


def verdict(constant: Run, gradual: Run | None, regimes: Run) -> Finding:
    if not (_beats(regimes, constant) or _beats(gradual, constant)):
        return "constant"
    if _beats(regimes, gradual):
        return "regimes"
    return "gradual" if _beats(gradual, regimes) else "either"


def raced(entrants: Entrants) -> Outcome:
    """One more regime joins for as long as the last one was a clear gain.

    The winner is run until it converges. If it never does, the best simpler entrant
    that does converge is reported in its place.
    """
    entered = {"constant": entrants.constant()}
    if entrants.driver.target.surfaces:
        entered["gradual"] = entrants.gradual()
    last, counted = "constant", []  # the numbers of regimes that are in the running
    for count in range(2, MOST_REGIMES + 1):
        entered[name := f"{count} regimes"] = entrants.regimes(count)
        gains = _beats(entered[name].run, entered[last].run)
        counted += [last := name] * (gains or count == 2)
        if not gains:
            break
    runs = {name: each.run for name, each in entered.items()}

    def judged(regimes: str) -> tuple[Finding, str]:
        finding = verdict(runs["constant"], runs.get("gradual"), runs[regimes])
        return finding, regimes if finding in ("regimes", "either") else finding

    choices = [judged(name) for name in counted[::-1]]
    if _beats(runs.get("gradual"), runs["constant"]):
        choices.append(("either", "gradual"))  # regimes were not ruled out
    choices.append(("constant", "constant"))
    (finding, winner), failed = choices[0], set()
    for choice in choices if entrants.plan.extend else ():
        name = choice[1]
        runs[name] = entered[name].runner.settled(runs[name])
        if not runs[name].convergence.faults():
            finding, winner = choice
            break
        failed.add(name)
    race = tuple(
        Raced(name, run.best_scores, name in failed - {winner}, name == winner)
        for name, run in runs.items()
    )
    regimes = runs[winner if winner in counted else counted[-1]]
    return Outcome(finding, runs[winner], regimes, runs.get("gradual"), race=race)
