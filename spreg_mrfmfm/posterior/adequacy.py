"""Checks of whether the fitted model could have made the counts."""

from typing import NamedTuple

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp, chunks
from ..parts.censored import Censored
from ..parts.likelihood import Poisson
from ..sampler.draws import Draws
from ..sampler.proposals.laplace import Clusters
from ..sampler.target import Target
from .outliers import excess, is_wild, reported
from .summaries import draw_counts, interval

_REPLICATES = 400
_NOTHING = -400.0  # the log mean of a false zero
_LARGE_NOISE = 0.2  # the sd below which gamma and lognormal noise fit alike


class Check(NamedTuple):
    """A statistic, the 95% range of its replicates, and P(replicate > statistic)."""

    observed: float
    lower: float
    upper: float
    p: float  # ties count half


def predictive_checks(
    rng: np.random.Generator, target: Target, draws: Draws
) -> dict[str, Check]:
    """Check the zeros, the variance, and the mean squared Pearson residual.

    Censored counts are drawn along with each replicate. If they share one range, the
    number of counts within it is checked too. Outliers are outliers in the replicates.
    """
    regression, observed = target.regression, target.regression.observed
    draws = draws.spaced(int(np.clip(2e7 // len(observed), 100, _REPLICATES)))
    poisson = regression.poisson
    ends: set[tuple[float, float]] = set()
    if isinstance(poisson, Censored):
        hidden = poisson.hidden
        ends = set(zip(poisson.low[hidden], poisson.high[hidden], strict=True))
    names = ["zeros", "variance", "pearson"] + ["censored"] * (len(ends) == 1)
    values = np.empty((len(names), 2, len(draws.labels)))  # 2: data, then replicate
    for part in chunks(len(draws.labels), len(observed) * draws.sizes.shape[1]):
        state, rows = (some := draws.select(part)).as_state(), np.arange(len(observed))
        likelihood = target.effects.likelihood(poisson, state.effects)
        eta = (
            regression.own_linear(state.coefficients, state.labels) + likelihood.offset
        )
        eta += excess(some, rows, regression.periods)
        eta = np.where(reported(some, rows), eta, _NOTHING)
        means = capped_exp(eta)[:, observed]
        wild = is_wild(some, rows[observed])
        variance = np.maximum(np.where(wild, means, likelihood.variance(means)), 1e-200)
        replicate = draw_counts(rng, likelihood, means, wild)
        data = likelihood.completed(rng, eta).counts
        for j, counts in enumerate((data[..., observed], replicate)):
            values[0, j, part] = (counts < 0.5).sum(-1)  # a fraction is rounded
            values[1, j, part] = counts.var(-1)
            values[2, j, part] = ((counts - means) ** 2 / variance).mean(-1)
            if len(ends) == 1:
                ((low, high),) = ends
                values[3, j, part] = ((counts >= low) & (counts <= high)).sum(-1)
    return {
        name: Check(
            float(data.mean()),
            float(interval(copy)[0]),
            float(interval(copy)[1]),
            float(np.mean(0.5 + np.sign(copy - data) / 2)),
        )
        for name, (data, copy) in zip(names, values, strict=True)
    }


def _lognormal_fit(poisson: Poisson, eta: Array, spread: float) -> float:
    """The greatest log likelihood over the level and sd of lognormal noise."""
    from scipy.optimize import minimize

    def loss(point: Array) -> float:
        variance = np.exp(2.0 * point[1].clip(-6.0, 2.0))
        return -poisson.under_normal(eta + point[0], variance).sum()

    variance = np.log1p(spread**2)
    start = [-variance / 2, np.log(variance) / 2]
    return -minimize(loss, start, method="L-BFGS-B", options={"maxfun": 45}).fun


def one_overdispersed_cluster(target: Target) -> tuple[float, float]:
    """Fit one regression with noise; return its gamma sd and its score.

    A mixture can absorb overdispersion so well that its residuals show none. This
    rival reveals that. Its noise is gamma, or lognormal if that fits better, as it may
    where the noise is large. Its score is Akaike's approximation to ``elpd_loo``.
    """
    regression, poisson = target.regression, target.regression.poisson
    spreads = np.geomspace(0.004, 4.0, 41)
    fits, modes = np.empty(len(spreads)), []
    for part in chunks(len(spreads), target.graph.rows, 500_000):
        shape = spreads[part, None] ** -2.0
        likelihood = poisson.overdispersed(shape)
        labels = np.zeros((len(shape), target.graph.n), np.intp)
        modes.append(Clusters(regression, likelihood, labels, 1).approximate().mode[0])
        kernel = likelihood.kernel(regression.linear(modes[-1]) + poisson.offset)
        fits[part] = (kernel + likelihood.constant()).sum(1)
    spread, fit = spreads[fits.argmax()], fits.max()
    if spread > _LARGE_NOISE:
        eta = regression.linear(np.concatenate(modes)[fits.argmax()]) + poisson.offset
        fit = max(fit, _lognormal_fit(poisson, eta, spread))
    return float(spread), float(fit - regression.design.shape[1] - 1)
