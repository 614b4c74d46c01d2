"""Race a large map's hypotheses by ``elpd_loo``, since their odds cannot be measured.

The rules follow those of the Bayes factors, with "predicts clearly better" for "is
three times as likely". Only the winner is run until it converges.
"""

import numpy as np

from ..parts.regimes import MOST_REGIMES
from ..posterior.hypotheses import Finding
from ..posterior.regimes import Raced
from ..posterior.run import Run
from ..posterior.scores import Scores, standard_error
from .entrants import Entrants
from .outcome import Outcome

_LEAST_GAIN = 4.0  # in elpd_loo; beyond the Monte Carlo error of a short run


def _scores(run: Run) -> Scores:
    """Only labels can hold a chain in a poor mode."""
    return run.best_scores if run.target.fewest > 1 else run.scored[0]


def _beats(one: Scores | None, other: Scores | None, errors: float = 2.0) -> bool:
    """By so many paired standard errors. An entrant that is absent loses."""
    if one is None or other is None:
        return one is not None
    gaps = one.loo - other.loo
    return bool(np.nansum(gaps) > max(errors * standard_error(gaps), _LEAST_GAIN))


def verdict(constant: Scores, gradual: Scores | None, regimes: Scores) -> Finding:
    """A border is the larger claim, so gradual change needs only half the margin."""
    if not (_beats(regimes, constant) or _beats(gradual, constant)):
        return "constant"
    if _beats(regimes, gradual):
        return "regimes"
    return "gradual" if _beats(gradual, regimes, 1.0) else "either"


def choose(
    scores: dict[str, Scores], numbers: list[str], failed: set[str]
) -> tuple[Finding, str]:
    """The finding, and the entrant to report. Each of ``numbers`` beat the one before.

    One that has ``failed`` to converge gives way to the best simpler one left.
    """
    regimes = ([name for name in numbers if name not in failed] or numbers)[-1]
    gradual, constant = scores.get("gradual"), scores["constant"]
    finding = verdict(constant, gradual, scores[regimes])
    choices: list[tuple[Finding, str]] = []
    if finding in ("regimes", "either"):
        choices.append((finding, regimes))
    if _beats(gradual, constant) or finding == "gradual":
        choices.append(("gradual" if finding == "gradual" else "either", "gradual"))
    choices.append(("constant", "constant"))
    return next((each for each in choices if each[1] not in failed), choices[0])


def raced(entrants: Entrants) -> Outcome:
    """One more regime joins while the last was a clear gain, and they may yet win."""
    entered = {"constant": entrants.constant()}
    if entrants.driver.target.surfaces:
        entered["gradual"] = entrants.gradual()
    runs = {name: each.run for name, each in entered.items()}
    last, numbers = runs["constant"].scored[0], []
    best = max(run.scored[0].elpd_loo for run in runs.values())
    for count in range(2, MOST_REGIMES + 1):
        entered[name := f"{count} regimes"] = entrants.regimes(count)
        runs[name] = entered[name].run
        gains = _beats(own := _scores(runs[name]), last)
        numbers += [name] * (gains or count == 2)
        # The next regime is taken to gain half as much as this one, at most.
        if not gains or own.elpd_loo + (own.elpd_loo - last.elpd_loo) / 2 < best:
            break
        last = own

    settled, failed = set[str](), set[str]()
    while True:
        scores = {name: _scores(run) for name, run in runs.items()}
        finding, winner = choose(scores, numbers, failed)
        if winner in settled:
            break
        runs[winner] = entered[winner].runner.settled(runs[winner])
        settled.add(winner)
        # A run whose length the user chose had no chance to converge.
        if entrants.plan.extend and runs[winner].convergence.faults():
            failed.add(winner)
    race = tuple(
        Raced(name, own, name in failed and winner not in failed, name == winner)
        for name, own in scores.items()
    )
    regimes = runs[winner if winner in numbers else numbers[-1]]
    return Outcome(finding, runs[winner], regimes, runs.get("gradual"), race=race)
