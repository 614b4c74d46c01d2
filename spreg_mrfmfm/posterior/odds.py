"""The Bayes factor of regimes against none, from leaps offered between two runs.

Give the model without regimes a prior weight of exp(c). A chain that leapt between the
two models by Barker's rule would be in balance, whatever c is:

    Z_none · exp(c) · E_none[σ(birth - c)] = Z_regimes · E_regimes[σ(death + c)]

Here ``birth`` and ``death`` are the leaps' log ratios, and σ is the logistic function.
So the log Bayes factor is the c at which both means are equal. This is the acceptance
ratio method of Bennett (1976), also known as bridge sampling.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from ..core.arrays import Array
from ..core.numerics import chunks, logsumexp
from ..sampler.atlas import Atlas
from ..sampler.charting import chart, charted
from ..sampler.draws import Draws
from ..sampler.moves.leap import propose
from ..sampler.surrogate import Surrogate
from ..sampler.target import Target
from .convergence import FEWEST_CROSSINGS, LARGEST_ERROR
from .run import Run

_LEAPS = 400  # from each half of each run
_BATCHES = 16
_DECISIVE = np.log(100.0)
_FAR = 1e7  # a log ratio that is as good as infinite


@dataclass(frozen=True)
class Odds:
    log_bayes_factor: float
    error: float  # its Monte Carlo standard error; NaN for a bound
    crossings: float  # the leaps that would be accepted at even odds
    bounded: bool  # whether the figure is only a lower bound

    @classmethod
    def of_leaps(cls, births: Array, deaths: Array) -> "Odds":
        """Both are log ratios, in the order of the chains that they left."""
        from scipy.optimize import brentq

        births, deaths = births.clip(-_FAR, _FAR), deaths.clip(-_FAR, _FAR)

        def log_mean(values: Array) -> float:
            return float(logsumexp(values) - np.log(len(values)))

        def excess(c: float) -> float:
            return log_mean(log_expit(births - c)) - log_mean(log_expit(deaths + c))

        c, variance = brentq(excess, -2 * _FAR, 2 * _FAR, xtol=1e-6, maxiter=500), 0.0
        chances = expit(births - c), expit(deaths + c)
        for each in chances:
            batches = np.array_split(each, min(_BATCHES, len(each)))
            means = np.array([batch.mean() for batch in batches]) / (
                each.mean() + 1e-300
            )
            variance += means.var() / max(len(means) - 1, 1)
        crossings = float(sum(each.sum() for each in chances))
        # The mean of exp(birth) is unbiased or too low, so by Markov's inequality it is
        # over 20 times the Bayes factor with a chance of under 5%.
        bound = log_mean(births) - np.log(20.0)
        if crossings < FEWEST_CROSSINGS and bound > _DECISIVE:
            return cls(float(bound), np.nan, crossings, True)
        return cls(float(c), float(np.sqrt(variance)), crossings, False)

    @property
    def probability(self) -> float:
        """Of regimes, at even prior odds."""
        return float(expit(self.log_bayes_factor))

    def within(self, error: float = LARGEST_ERROR) -> bool:
        """Whether the probability is known to within this standard error."""
        if self.bounded:
            return True
        ends = expit(self.log_bayes_factor + np.array([-2.0, 2.0]) * self.error)
        return self.crossings >= FEWEST_CROSSINGS and np.ptp(ends) / 4 <= error


def _log_ratios(
    rng: np.random.Generator,
    surrogate: Surrogate,
    home: tuple[Target, Atlas],
    away: tuple[Target, Atlas],
    draws: Draws,
    count: int,
) -> Array:
    pooled = draws.pooled()
    picks = np.arange(count) * len(pooled.labels) // count
    return np.concatenate(
        [
            propose(
                rng,
                surrogate,
                home,
                away,
                home[0].explained(rng, pooled.select(picks[p]).as_state()),
            )[1]
            for p in chunks(count, home[0].graph.rows, 6000)
        ]
    )


def weigh(rng: np.random.Generator, none: Run, regimes: Run) -> Odds:
    """Chart one half of the runs and leap from the other, both ways round.

    Charts would flatter the draws that they were fitted to.
    """

    def half(run: Run, late: bool) -> Draws:
        length = run.draws.labels.shape[1]
        part = np.s_[:, length // 2 :] if late else np.s_[:, : max(length // 2, 1)]
        return run.draws.select(part)

    runs, births, deaths = (none, regimes), [], []
    count = min(
        _LEAPS * 2 ** max(regimes.doublings - 1, 0), 4 * regimes.draws.clusters.size
    )
    for late in (False, True):
        surrogate = Surrogate.around(none.target, *(half(run, late) for run in runs))
        models = []
        for run in runs:
            seen = charted(run.target, half(run, late))
            charts = chart(rng, run.target, surrogate, seen)
            models.append((run.target, Atlas(run.target.graph, charts)))
        one, other = models
        births.append(
            _log_ratios(rng, surrogate, one, other, half(none, not late), count)
        )
        deaths.append(
            _log_ratios(rng, surrogate, other, one, half(regimes, not late), count)
        )
    return Odds.of_leaps(np.concatenate(births), np.concatenate(deaths))
