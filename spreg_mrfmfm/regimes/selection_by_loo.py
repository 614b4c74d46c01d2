"""Choose a large map's model by ``elpd_loo``, since Bayes factors cannot be measured.

The candidates are constant slopes, gradual change, and 2, 3, ... regimes. The rule
follows that of the Bayes factors, with "predicts clearly better" in place of "is three
times as likely". Only the winner is run until it converges.
"""

import numpy as np

from ..mcmc.gap import Gap
from ..mcmc.run import Run
from ..mcmc.scores import Scores, score
from .bayes_factors import Finding
from .hypothesis_runs import HypothesisRuns, Outcome, Started
from .priors import MOST_REGIMES
from .record import Candidate

_LEAST_GAIN = 4.0  # A smaller lead in elpd_loo could be a run's Monte Carlo error.
_APART = 1.1  # A run's chains disagree if any R-hat is above this.
_STUCK = 3.0  # A chain is stuck if it trails the best by this many standard errors.


def _beats(one: Scores | None, other: Scores | None, errors: float = 2.0) -> bool:
    """Return whether the model with the scores ``one`` clearly beats the ``other``.

    Its elpd_loo must lead by more than 4, and by more than ``errors`` paired standard
    errors. A model that is None was not fitted, and loses.
    """
    if one is None or other is None:
        return one is not None
    gap = Gap(one.loo - other.loo)
    return gap.size > max(errors * gap.error, _LEAST_GAIN)


def _scores(run: Run) -> Scores:
    """Return the run's leave-one-out scores, without any chain that is stuck.

    One chain in a poor mode would otherwise make its model lose. If the chains
    disagree, each is scored alone, and those far behind the best are left out. The
    others are pooled, because a few draws give too high a score: the best chain's own
    would favour whichever model has the shortest run.
    """
    if all(each.r_hat <= _APART for each in run.convergence.diagnostics.values()):
        return run.scored[0]

    def of_chains(chains: list[int]) -> Scores:
        """Return the scores of the pooled draws of these ``chains``."""
        return score(run.target, run.draws.select(np.array(chains)).pooled())[0]

    alone = [of_chains([j]) for j in range(len(run.draws.labels))]
    best = max(alone, key=lambda scores: scores.elpd_loo)
    kept = [j for j, own in enumerate(alone) if not _beats(best, own, _STUCK)]
    return run.scored[0] if len(kept) == len(alone) else of_chains(kept)


def choose(
    scores: dict[str, Scores], numbers: list[str], failed: set[str]
) -> tuple[Finding, str]:
    """Return the finding, and the name of the model to report.

    The finding is "constant", "gradual", "regimes", or "either" if the last two cannot
    be told apart. ``scores`` holds each model's leave-one-out scores by name.

    ``numbers`` names the models with regimes, of which each beat the one before. Only
    a model that clearly beats constant slopes is ever reported in their place. A model
    that has ``failed`` to converge gives way to the best simpler one.
    """
    name = ([name for name in numbers if name not in failed] or numbers)[-1]
    constant, gradual, regimes = scores["constant"], scores.get("gradual"), scores[name]
    # Gradual change is the smaller claim, so any lead of 4 over regimes is enough.
    gradual_wins = _beats(gradual, constant) and _beats(gradual, regimes, 0.0)
    choices: list[tuple[Finding, str]] = []
    if _beats(regimes, constant) and not gradual_wins:
        choices.append(("regimes" if _beats(regimes, gradual) else "either", name))
    if _beats(gradual, constant):
        choices.append(("gradual" if gradual_wins else "either", "gradual"))
    choices.append(("constant", "constant"))
    return next((each for each in choices if each[1] not in failed), choices[0])


def _first_runs(
    start: HypothesisRuns,
) -> tuple[dict[str, Started], dict[str, Scores], list[str]]:
    """Make a short run of each candidate model; return the runs and scores by name.

    The third result names the models with regimes that stay in contention: the one
    with two, and each larger one that clearly beat the one before.

    One more regime is tried for as long as the last was a clear gain. Until regimes
    beat gradual change, that gain must be four standard errors, which saves time.
    """
    started, numbers = {"constant": start.constant()}, []
    if start.driver.target.surfaces:
        started["gradual"] = start.gradual()
    scores = {name: _scores(run) for name, (_, run) in started.items()}
    last, gradual = scores["constant"], scores.get("gradual")
    for count in range(2, MOST_REGIMES + 1):
        started[name := f"{count} regimes"] = start.regimes(count)
        own = scores[name] = _scores(started[name][1])
        numbers += [name] * (count == 2 or _beats(own, last))
        if not _beats(own, last, 2.0 if _beats(own, gradual) else 4.0):
            break
        last = own
    return started, scores, numbers


def select_by_loo(start: HypothesisRuns) -> Outcome:
    """Compare constant slopes, gradual change and regimes by their elpd_loo.

    Returns the hypothesis that is supported, with each model's scores and the MCMC
    runs.

    The leading model's run is made longer until it converges. If it cannot converge, it
    is given up, and the choice is made again without it.
    """
    (started, scores, numbers), failed = _first_runs(start), set[str]()
    runs = {name: run for name, (_, run) in started.items()}
    while True:
        finding, winner = choose(scores, numbers, failed)
        runner, run = started[winner][0], runs[winner]
        if runner.may_extend(run) and not run.ample:
            run = runner.lengthen(run)
            # A short run with regimes can overstate its score, so it is scored again
            # after each extension. Scoring is slow, so other runs are finished first.
            runs[winner] = run if winner in numbers else runner.settled(run)
            scores[winner] = _scores(runs[winner])
        # A run whose length the user chose has had no chance to converge.
        elif runner.plan.extend and winner not in failed and run.convergence.faults():
            failed.add(winner)
        else:
            break
    candidates = tuple(
        Candidate(name, own, name in failed and winner not in failed, name == winner)
        for name, own in scores.items()
    )
    regimes = runs[winner if winner in numbers else numbers[-1]]
    return Outcome(finding, run, regimes, runs.get("gradual"), candidates=candidates)
