"""The part of the mode jump's proposal that says which counts are outliers.

The jump holds the shares π of the three kinds of count fixed. It makes row i of kind k
with a probability proportional to π_k a_ki. In a panel, it gives an area a multiplier
with odds proportional to those of π_a, and draws the multiplier's log from a Student t.
The factors a, the odds and the Student t's are held in two tables, which are fitted for
each component of ``adaptive_mixture``.
"""

import numpy as np
from scipy.special import logit

from ..core.arrays import Array
from ..core.numerics import draw_categorical
from ..likelihood.area_outliers import FREEDOM, LEAST_SPREAD, AreaOutliers, log_t
from ..likelihood.outliers import ORDINARY, Contaminated, shares_by_kind
from ..spatial.effects import Values
from .state import State
from .target import Target

_BORROWED = 5.0  # The average of all draws counts as this many draws of a component.
_DISTINCT = 0.2  # A component keeps its own probability only if it differs this much.
_LEAST = 1e-3  # Every row is proposed to be ordinary with about this chance or more.


def _averages(members: Array, values: Array) -> Array:
    """Return each component's average of ``values``, shrunk to that of all draws."""
    weights = members + _BORROWED / members.shape[1]
    return np.tensordot(weights / weights.sum(1, keepdims=True), values, 1)


def _chances(members: Array, values: Array) -> Array:
    """Return each component's average of the probabilities ``values`` (draw, ...).

    A small probability needs all the draws to be estimated, so a component keeps its
    own average only where that is far from the average of all draws.
    """
    own, pooled = _averages(members, values), values.mean(0)
    return np.where(np.abs(own - pooled) > _DISTINCT, own, pooled)


def fit(target: Target, draws: State, members: Array) -> tuple[Array, Array]:
    """Return the tables for proposing each count's kind and each area's multiplier.

    They are (component, kind, row) and (component, 3, area). The three values for an
    area are its log odds of a multiplier, and the centre and scale of that multiplier's
    log. ``members`` (component, draw) says which ``draws`` belong to each component,
    and the draws must include their outliers. A table that the model does not need has
    no columns.
    """
    kinds = multipliers = np.zeros((len(members), 3, 0))
    if not target.outliers:
        return kinds, multipliers
    drawn = ("kinds", "area_excess")
    values = {k: v for k, v in draws.outliers.items() if k not in drawn}
    law = target.effects.likelihood(target.law, draws.effects).given(values)
    eta = law.offset + target.linear(draws)
    if isinstance(law, AreaOutliers):
        logs, chances = law.chances(eta)
        chances, share = chances + 1e-100, values["share_lasting"].mean()
        mean = np.average(logs, 0, chances)
        variance = np.average((logs - mean) ** 2, 0, chances) + LEAST_SPREAD**2
        odds = logit(_chances(members, chances) * (1.0 - _LEAST)) - logit(share)
        multipliers = np.stack(np.broadcast_arrays(odds, mean, np.sqrt(variance)), 1)
        excess = target.regression.by_row(draws.outliers["area_excess"])
        law, eta = law.rows, eta + excess
    assert isinstance(law, Contaminated)
    kinds = _chances(members, law.chances(eta).swapaxes(0, 1))
    kinds[:, ORDINARY] += _LEAST
    return kinds / shares_by_kind(values).mean(1)[:, None] + 1e-300, multipliers


def _multiplier_odds(multipliers: Array, values: Values) -> Array:
    """Return the log odds (..., chain, area) of proposing a multiplier."""
    return multipliers[..., 0, :] + logit(values["share_lasting"])[:, None]


def draw(
    rng: np.random.Generator, kinds: Array, multipliers: Array, values: Values
) -> Values:
    """Return ``values`` with outliers proposed from each chain's two tables."""
    if kinds.size:
        odds = np.log(kinds.swapaxes(0, 1)) + np.log(shares_by_kind(values))[..., None]
        values = values | {"kinds": draw_categorical(rng, odds)}
    if multipliers.size:
        odds = _multiplier_odds(multipliers, values)
        _, mean, sd = multipliers.swapaxes(0, 1)
        logs = mean + sd * rng.standard_t(FREEDOM, odds.shape)
        values = values | {"area_excess": logs * (rng.logistic(size=odds.shape) < odds)}
    return values


def logpdf(kinds: Array, multipliers: Array, values: Values) -> Array:
    """Return the log probability (component, chain, area) of proposing ``values``."""
    shares, drawn = shares_by_kind(values).T, values["kinds"]
    cells = drawn * drawn.shape[1] + np.arange(drawn.shape[1])
    total = np.log(kinds).reshape(len(kinds), -1).take(cells, axis=1)
    total += np.take_along_axis(np.log(shares), drawn, 1)
    total -= np.log(shares @ kinds)
    if multipliers.size:
        tables, logs = multipliers[:, None], values["area_excess"]
        odds = _multiplier_odds(tables, values)
        mean, sd = tables[:, :, 1], tables[:, :, 2]
        own = odds + log_t((logs - mean) / sd) - np.log(sd)
        total = total.reshape(*odds.shape, -1).sum(-1)
        total += own * (logs != 0) - np.logaddexp(0.0, odds)
    return total
