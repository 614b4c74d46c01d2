"""The Bayes factor of regimes against none, from mode jumps offered between two runs.

Give the model without regimes a prior weight of exp(c). A chain that jumped between the
two models by Barker's rule would be in balance, whatever c is:

    Z_none · exp(c) · E_none[σ(birth - c)] = Z_regimes · E_regimes[σ(death + c)]

Here ``birth`` and ``death`` are the jumps' log ratios, and σ is the logistic function.
So the log Bayes factor is the c at which both means are equal. This is the acceptance
ratio method of Bennett (1976), also known as bridge sampling.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_expit

from ..core.arrays import Array
from ..core.numerics import logsumexp
from .convergence import FEWEST_CROSSINGS, LARGEST_ERROR

_BATCHES = 16
_DECISIVE = np.log(100.0)
_FAR = 1e7  # a log ratio that is as good as infinite


@dataclass(frozen=True)
class Odds:
    log_bayes_factor: float
    error: float  # its Monte Carlo standard error; NaN for a bound
    crossings: float  # the jumps that would be accepted at even odds
    bounded: bool  # whether the figure is only a bound, beyond which lies the truth

    @classmethod
    def of_jumps(cls, births: Array, deaths: Array) -> "Odds":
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
        # over 20 times the Bayes factor with a chance of under 5%. Deaths bound the
        # inverse likewise.
        bounds = np.array([log_mean(births), log_mean(deaths)]) - np.log(20.0)
        if crossings < FEWEST_CROSSINGS and (bounds > _DECISIVE).sum() == 1:
            bound = bounds[0] if bounds[0] > _DECISIVE else -bounds[1]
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
