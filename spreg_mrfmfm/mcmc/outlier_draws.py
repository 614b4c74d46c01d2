"""Draw which counts are outliers, and by how much, for each stored posterior draw.

The sampler sums the outliers out. They are drawn here, so that the excess of a hot spot
is part of its mean in every result. ``Draws.outliers`` gains ``wild``, each row's log
multiplier, and ``unreported``, which marks the false zeros. In a panel it also gains
``area_excess``, each area's log multiplier.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.numerics import capped_exp, chunks
from ..likelihood.area_outliers import AreaOutliers
from ..likelihood.outliers import FALSE_ZERO, LOG_SCALES, WIDE_SHAPE, WILD, Contaminated
from ..likelihood.poisson import Poisson
from ..spatial.effects import Field
from .draws import Draws
from .target import Target

FLAGGED = 0.5  # A count is reported as an outlier above this probability.


@dataclass(frozen=True)
class Outlying:
    """Each row's posterior summary as an outlier. The arrays are (row,)."""

    chance: Array  # The probability that the count is wild or a false zero.
    false_zero: Array  # The probability that it is a false zero.
    expected: Array  # What the other counts predict for it; NaN unless it is flagged.

    def take(self, rows: Array) -> "Outlying":
        """Return the summary of the selected ``rows``."""
        return Outlying(*(values[rows] for values in vars(self).values()))


def shares_of(draws: Draws) -> dict[str, Array]:
    """Return the draws of the shares of outliers, by name; none without outliers."""
    return {k: v for k, v in draws.outliers.items() if k.startswith("share_")}


def draw_outliers(target: Target, draws: Draws) -> tuple[Draws, Outlying]:
    """Return the pooled ``draws`` with their outliers drawn, and a summary by row."""
    rng, regression = np.random.default_rng(0), target.regression
    count, rows, periods = len(draws.labels), target.graph.rows, regression.periods
    wild, unreported = (np.empty((count, rows), kind) for kind in (np.float32, bool))
    lasting = np.zeros((count, target.graph.n * (periods > 1)), np.float32)
    totals = np.zeros((2, rows))
    for part in chunks(count, rows, 30_000):
        state = draws.select(part).as_state()
        law = target.likelihood(state)
        eta = law.offset + target.linear(state)
        logs = np.zeros(1)
        if isinstance(law, AreaOutliers):
            lasting[part] = own = law.draw_outliers(rng, eta)["area_excess"]
            law, logs = law.rows, regression.by_row(own)
            eta += logs
        assert isinstance(law, Contaminated)
        chances = law.chances(eta)
        odd, level = chances[WILD] + chances[FALSE_ZERO], rng.random(eta.shape)
        unreported[part] = level < chances[FALSE_ZERO]
        kinds = np.add(level < odd, unreported[part], dtype=np.int8)
        wild[part] = law.given_kinds(kinds).multipliers(rng, eta)[0]
        totals += np.maximum(odd, logs != 0).sum(0), chances[FALSE_ZERO].sum(0)
    if periods > 1:  # an area without any count is predicted as a new one is
        unseen = ~regression.observed.reshape(-1, periods).any(1)
        share = draws.outliers["share_lasting"]
        lasting[:, unseen] = _from_prior(rng, share, (unseen.sum(),))
    drawn = {"wild": wild, "unreported": unreported}
    drawn |= {"area_excess": lasting} if periods > 1 else {}
    draws = replace(draws, outliers=shares_of(draws) | drawn)
    (chance, false_zero), expected = totals / count, np.full(rows, np.nan)
    if len(flagged := np.flatnonzero((chance > FLAGGED) & regression.observed)):
        expected[flagged] = _expected(target, draws, flagged)
    return draws, Outlying(chance, false_zero, expected)


def _expected(target: Target, draws: Draws, rows: Array) -> Array:
    """Return the count (row,) that the other rows predict for each outlier in ``rows``.

    The row's effect comes from its prior given the other effects. Only the draws in
    which it is an outlier are used, since in the rest its count has pulled the fit.
    The result is their median: an area on a border can be too high for one cluster and
    too low for the other, and the mean of the two can be the very count.
    """
    logs = np.empty((len(draws.labels), len(rows)))
    for part in chunks(len(logs), target.graph.rows, 300_000):
        state = draws.select(part).as_state()
        eta = target.regression.poisson.offset + target.linear(state)
        if isinstance(target.effects, Field):
            level = state.shared.get("level", 0.0)
            values = state.effects | {"field": state.effects["field"] + level}
            mean, precision = target.effects.conditional(values, target.graph.whole)
            eta += mean - level + 0.5 / precision
        logs[part] = eta[:, rows]
    odd = (excess(draws, rows, target.regression.periods) != 0) | ~reported(draws, rows)
    return capped_exp(np.nanmedian(np.where(odd | ~odd.any(0), logs, np.nan), axis=0))


def excess(draws: Draws, rows: Array, periods: int) -> Array:
    """Return what outliers add to the log means of ``rows``, as (draw, row) or 0."""
    values = draws.outliers
    total = values["wild"][:, rows].astype(float) if values else np.zeros(1)
    by_area = values.get("area_excess")
    return total if by_area is None else total + by_area[:, rows // periods]


def typical(draws: Draws, rows: Array, periods: int) -> Array:
    """Return a mask (draw, row) of the draws that a row's estimates average over.

    The multiplier's prior has a mean of 12, which it owes to rare, huge values. Where
    the count cannot rule those out, they would decide the posterior mean. So a draw is
    left out if its multiplier is nearer to a higher scale than to the row's median.
    """
    if not draws.outliers:
        return np.ones(1, bool)
    logs = excess(draws, rows, periods)
    middle, raised = np.zeros(len(rows)), (logs > 0).mean(0) >= 0.5
    middle[raised] = np.median(logs[:, raised], axis=0)
    return logs <= middle + LOG_SCALES[1] / 2


def reported(draws: Draws, rows: Array) -> Array:
    """Return a mask (draw, row) that is False where a count is a false zero.

    A model without outliers gives a single True, which broadcasts.
    """
    values = draws.outliers
    return ~values["unreported"][:, rows] if values else np.ones(1, bool)


def is_wild(draws: Draws, rows: Array) -> Array:
    """Return a mask (draw, row) of the counts whose mean has a random multiplier.

    That multiplier includes any gamma effect. A model without outliers gives a single
    False.
    """
    return draws.outliers["wild"][:, rows] != 0 if draws.outliers else np.zeros(1, bool)


def log_masses(draws: Draws, rows: Array, known: Poisson, means: Array) -> Array:
    """Return the log probability of each count in ``known``, as (draw, row).

    ``known`` is the likelihood without outliers, and ``means`` are those of ``rows``.
    Each count's kind and its own multiplier are summed out.
    """
    eta = np.log(means + 1e-300)
    if draws.outliers:
        eta -= draws.outliers["wild"][:, rows]
        known = Contaminated.of(known).given(draws.outliers)
    return known.kernel(eta) + known.constant()


def _from_prior(
    rng: np.random.Generator, share: Array, shape: tuple[int, ...]
) -> Array:
    """Draw log multipliers of the means of rows without a count: (draw, *shape).

    With each draw's probability ``share``, an entry is an outlier and is the log of a
    Gamma(2, 2) variable. Otherwise it is 0. The prior's rare larger multipliers are
    left out, because they would swamp a predicted mean.
    """
    logs = np.zeros((len(share), *shape), np.float32)
    taken = (rng.random(logs.shape[::-1]) < share).T
    logs[taken] = np.log(rng.gamma(WIDE_SHAPE, 1.0 / WIDE_SHAPE, taken.sum()))
    return logs


def in_new_areas(
    rng: np.random.Generator, draws: Draws, areas: int, periods: int
) -> dict[str, Array]:
    """Return ``Draws.outliers`` for new areas, with multipliers from the prior."""
    if values := shares_of(draws):
        values["wild"] = _from_prior(rng, values["share_wild"], (areas * periods,))
    if "share_lasting" in values:
        values["area_excess"] = _from_prior(rng, values["share_lasting"], (areas,))
    return values


def in_later_periods(
    rng: np.random.Generator, draws: Draws, areas: int, periods: int
) -> dict[str, Array]:
    """Return ``Draws.outliers`` extended to ``periods`` periods by the prior.

    An outlying area keeps its multiplier.
    """
    if not (values := draws.outliers):
        return values
    past = values["wild"].reshape(len(draws.labels), areas, -1)
    later = _from_prior(rng, values["share_wild"], (areas, periods - past.shape[2]))
    return values | {"wild": np.dstack([past, later]).reshape(len(past), -1)}
