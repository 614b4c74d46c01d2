"""The evidence for constant slopes, gradual change and regimes, and the finding.

One run of chains has regimes. The other has none, and moves freely between constant
slopes and gradual change, so the shares of its draws give the odds of those two. The
odds of regimes against none come from jumps that are proposed between the two runs.

Give the model without regimes a prior weight of exp(c). A chain that jumped between the
two models by Barker's rule would be in balance, whatever c is:

    Z_none · exp(c) · E_none[σ(birth - c)] = Z_regimes · E_regimes[σ(death + c)]

Here ``birth`` and ``death`` are the jumps' log ratios, and σ is the logistic function.
So the log Bayes factor is the c at which both means are equal. This is the acceptance
ratio method of Bennett (1976), a form of bridge sampling, applied to proposed jumps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import expit, log_expit

from ..core.arrays import Array
from ..core.numerics import chunks, logsumexp
from ..mcmc.adaptive_mixture import AdaptiveMixture, fit_components
from ..mcmc.convergence import (
    AMPLE_ERROR,
    FEWEST_CROSSINGS,
    LARGEST_ERROR,
    diagnose_one,
)
from ..mcmc.draws import Draws
from ..mcmc.field.surrogate import Surrogate
from ..mcmc.mode_jump import propose
from ..mcmc.run import Run
from ..mcmc.target import Target

HYPOTHESES = ("constant", "gradual", "regimes")
Finding = Literal["constant", "gradual", "regimes", "either"]
CLEAR = 3.0  # The Bayes factor from which one hypothesis is preferred to another.
_FEWEST_DRAWS = 10  # A hypothesis that fewer draws visit has only a bound on its odds.
_BATCHES = 16  # The number of batch means from which the Monte Carlo error is found.
_DECISIVE = np.log(100.0)  # A bound on a log Bayes factor is used only beyond this.
_FAR = 1e7  # A log ratio of this size is as good as infinite.
# A round makes this many jumps from each half of each run. A long run makes one for
# every so many draws instead, so that more draws also give a more precise Bayes factor.
_JUMPS, _DRAWS_PER_JUMP = 128, 32
# A round starts its jumps from evenly spaced draws. These are the rounds' offsets, in
# eighths of the spacing.
_ROUNDS = (0, 4, 2, 6, 1, 5, 3, 7)
# The Monte Carlo error that is aimed at in the log Bayes factor, even where the
# probability of regimes is already certain.
_LARGEST_ERROR = 0.2
_Model = tuple[Target, AdaptiveMixture]  # A posterior, and a proposal fitted to it.


@dataclass(frozen=True)
class Odds:
    """The Bayes factor of regimes against the other two hypotheses together."""

    log_bayes_factor: float
    error: float  # Its Monte Carlo standard error, or NaN if it is a bound.
    crossings: float  # The number of jumps that would be accepted at even odds.
    bounded: bool  # Whether the figure is only a bound: the truth is further from 0.

    @classmethod
    def of_jumps(cls, births: Array, deaths: Array) -> "Odds":
        """Return the odds of regimes, estimated from the log ratios of proposed jumps.

        ``births`` are the log acceptance ratios of jumps into regimes, and ``deaths``
        those of jumps out of them. Both are ordered by chain. If too few would be
        accepted and the evidence is decisive, the result is a bound.
        """
        from scipy.optimize import brentq

        births, deaths = births.clip(-_FAR, _FAR), deaths.clip(-_FAR, _FAR)

        def log_mean(values: Array) -> float:
            """Return the log of the mean of exp(``values``)."""
            return float(logsumexp(values) - np.log(len(values)))

        def excess(c: float) -> float:
            """Return the log ratio of mean acceptance rates into and out of regimes.

            ``c`` is a trial value of the log Bayes factor, and the result is 0 at its
            estimate.
            """
            return log_mean(log_expit(births - c)) - log_mean(log_expit(deaths + c))

        c, variance = brentq(excess, -2 * _FAR, 2 * _FAR, xtol=1e-6, maxiter=500), 0.0
        chances = expit(births - c), expit(deaths + c)
        for each in chances:
            batches = np.array_split(each, min(_BATCHES, len(each)))
            means = np.array([b.mean() for b in batches]) / (each.mean() + 1e-300)
            variance += means.var() / max(len(means) - 1, 1)
        crossings = float(sum(each.sum() for each in chances))
        # The mean of exp(birth) is unbiased or too low, so by Markov's inequality it is
        # over 20 times the Bayes factor with a chance of under 5%. Deaths bound the
        # inverse likewise.
        bounds = np.array([log_mean(births), log_mean(deaths)]) - np.log(20.0)
        if crossings < FEWEST_CROSSINGS and (bounds > _DECISIVE).sum() == 1:
            bound = bounds[0] if bounds[0] > _DECISIVE else -bounds[1]
            return cls(float(bound), np.nan, crossings, True)
        return cls(float(c), float(np.sqrt(variance)), crossings, False)

    @property
    def probability(self) -> float:
        """Return the probability of regimes, from even prior odds."""
        return float(expit(self.log_bayes_factor))

    def within(self, error: float = LARGEST_ERROR) -> bool:
        """Return whether P(regimes) has a Monte Carlo error of at most ``error``.

        A bound always passes, and an estimate from too few crossings never does.
        """
        if self.bounded:
            return True
        ends = expit(self.log_bayes_factor + np.array([-2.0, 2.0]) * self.error)
        return self.crossings >= FEWEST_CROSSINGS and np.ptp(ends) / 4 <= error


@dataclass(frozen=True)
class Hypotheses:
    """The evidence for constant slopes, gradual change and regimes.

    Regimes have half of the prior probability, and the other two share the rest
    equally.
    """

    odds: Odds
    # The share of gradual change in the draws without regimes; None if not allowed.
    gradual: float | None = None
    gradual_error: float = 0.0  # The Monte Carlo standard error of that share.
    draws: int = 10_000  # The number of those draws.

    @classmethod
    def of_draws(cls, odds: Odds, changes: Array) -> "Hypotheses":
        """Return the evidence for all three hypotheses, from the runs' results.

        ``odds`` are those of regimes. ``changes`` (chain, draw) says which draws of the
        run without regimes have gradual change.
        """
        error = changes.std() / np.sqrt(diagnose_one(changes).ess_bulk)
        return cls(odds, float(changes.mean()), float(error), changes.size)

    @property
    def priors(self) -> tuple[float, ...]:
        """Return the prior probabilities of constant, gradual and regime slopes."""
        return (0.5, 0.0, 0.5) if self.gradual is None else (0.25, 0.25, 0.5)

    @property
    def probabilities(self) -> Array:
        """Return the posterior probabilities of the three hypotheses, as (3,)."""
        regimes, gradual = self.odds.probability, self.gradual or 0.0
        none = 1.0 - regimes
        return np.array([none * (1.0 - gradual), none * gradual, regimes])

    def errors(self, potts_error: float) -> Array:
        """Return the delta method's Monte Carlo errors (3,) of the probabilities.

        ``potts_error`` is that of log Z_K(λ), which passes into the log odds of
        regimes.
        """
        chance, share = self.odds.probability, self.gradual or 0.0
        of_log = np.hypot(0.0 if self.odds.bounded else self.odds.error, potts_error)
        error = chance * (1.0 - chance) * of_log
        split = (1.0 - chance) * self.gradual_error
        return np.append(np.hypot([(1.0 - share) * error, share * error], split), error)

    @property
    def log_factors(self) -> dict[str, float]:
        """Return the log Bayes factor of each other hypothesis against constant slopes.

        The keys are "regimes" and, if gradual change is allowed, "gradual".

        If no draw has constant slopes, half a draw is counted, which keeps both
        factors finite and their ratio right.
        """
        if self.gradual is None:
            return {"regimes": self.odds.log_bayes_factor}
        constant = np.log(max(1.0 - self.gradual, 0.5 / self.draws))
        gradual = np.log(self.gradual) if self.gradual else -np.inf
        regimes = self.odds.log_bayes_factor - np.log(2.0)
        return {"gradual": gradual - constant, "regimes": regimes - constant}

    def bounds(self) -> dict[str, tuple[float, set[str]]]:
        """Return each log Bayes factor against constant slopes, or a bound on it.

        The result maps a hypothesis to a value and a set of words. The set is empty if
        the value is an estimate. It holds "over" or "under" if the run could only bound
        the factor, and both if nothing is known of it.
        """
        sides: dict[str, set[str]] = {"gradual": set(), "regimes": set()}
        if self.odds.bounded:
            sides["regimes"].add("over" if self.odds.log_bayes_factor > 0 else "under")
        share, least = self.gradual, min(_FEWEST_DRAWS / self.draws, 0.2)
        if share is not None and share > 1.0 - least:
            share, sides = 1.0 - least, {k: v | {"over"} for k, v in sides.items()}
        logs = replace(self, gradual=share).log_factors
        if share is not None and share < least:
            logs["gradual"], sides["gradual"] = np.log(least / (1 - least)), {"under"}
        return {name: (value, sides[name]) for name, value in logs.items()}

    @property
    def finding(self) -> Finding:
        """Return the name of the hypothesis that the Bayes factors support.

        It is "constant" unless another has a Bayes factor of 3 against it. It is
        "either" if gradual change and regimes are within a factor of 3 of each other.
        """
        logs, clear = self.log_factors, np.log(CLEAR)
        gradual, regimes = logs.get("gradual", -np.inf), logs["regimes"]
        if max(gradual, regimes) < clear:
            return "constant"
        if abs(gradual - regimes) < clear:
            return "either"
        return "gradual" if gradual > regimes else "regimes"

    def less(self, fall: float) -> "Hypotheses":
        """Return this evidence with the log odds of regimes lowered by ``fall``."""
        odds = replace(self.odds, log_bayes_factor=self.odds.log_bayes_factor - fall)
        return replace(self, odds=odds)

    def splits_within(self, error: float = LARGEST_ERROR) -> bool:
        """Return whether the odds of gradual against constant slopes are precise.

        They are if the Monte Carlo error that they add to the posterior probabilities
        of these two hypotheses is at most ``error``.
        """
        return (1.0 - self.odds.probability) * self.gradual_error <= error


def _log_ratios(
    rng: np.random.Generator, surrogate: Surrogate, route: list[_Model], draws: Draws
) -> Array:
    """Return the log acceptance ratio (draw,) of a jump proposed from each draw.

    ``route`` holds the model that the ``draws`` come from, and then the other.
    """
    (home, away), ratios = route, []
    afresh = np.arange(len(draws.labels)) % 2 == 0  # The same in both directions.
    for part in chunks(len(afresh), home[0].graph.rows, 12_000):
        state = home[0].draw_outliers(rng, draws.select(part).as_state())
        ratios.append(propose(rng, surrogate, home, away, state, afresh[part])[1])
    return np.concatenate(ratios)


def _half(run: Run, late: bool) -> Draws:
    """Return the first half of each chain's draws, or the second if ``late``."""
    length = run.draws.labels.shape[1]
    part = np.s_[:, length // 2 :] if late else np.s_[:, : max(length // 2, 1)]
    return run.draws.select(part)


def _rounds(
    rng: np.random.Generator, runs: tuple[Run, Run], late: bool
) -> Iterator[list[Array]]:
    """Yield batches of log acceptance ratios, for jumps proposed between two models.

    ``runs`` are those without and with regimes. Each batch is a list of two arrays
    (jump,), for the jumps into regimes and the jumps out of them.

    The proposals are fitted to one half of each run, the second if ``late``. The jumps
    start from the other half, because a proposal fits its own draws too well.
    """
    seen = [_half(run, late) for run in runs]
    surrogate, models = Surrogate.around(runs[0].target, *seen), []
    for run, draws in zip(runs, seen, strict=True):
        components = fit_components(rng, run.target, surrogate, draws)
        models.append((run.target, AdaptiveMixture(run.target.graph, components)))
    left = [_half(run, not late).pooled() for run in runs]
    size = runs[1].draws.clusters.size
    count = min(max(_JUMPS, size // _DRAWS_PER_JUMP), 2 * size)
    for offset in _ROUNDS:
        places = (np.arange(count) + offset / len(_ROUNDS)) / count
        picks = [d.select((places * len(d.labels)).astype(np.intp)) for d in left]
        births = _log_ratios(rng, surrogate, models, picks[0])
        yield [births, _log_ratios(rng, surrogate, models[::-1], picks[1])]


def weigh(rng: np.random.Generator, none: Run, regimes: Run, extend: bool) -> Odds:
    """Return the odds of regimes against none, from jumps proposed between two runs.

    With ``extend``, rounds of jumps are proposed until the odds are precise enough, up
    to eight. Otherwise there are three rounds.
    """
    halves = (_rounds(rng, (none, regimes), late) for late in (False, True))
    found = []
    for ratios in zip(*halves, strict=True):
        found.append(ratios)  # (round, half, direction, jump)
        # Jumps from the same stretch of a chain go together, for the error's sake.
        odds = Odds.of_jumps(*np.transpose(found, (2, 3, 1, 0)).reshape(2, -1))
        known = odds.within(AMPLE_ERROR) and odds.error <= _LARGEST_ERROR
        if known if extend else len(found) == 3:
            break
    return odds
