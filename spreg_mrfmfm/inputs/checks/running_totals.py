"""Find a panel whose counts are running totals over time.

Counts that never fall prove nothing, since large counts with a trend do not fall
either. So the steps from one period to the next are compared with those of independent
Poisson counts that have the same trend.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtr, chdtr, pdtr

from ...core.arrays import Areas, Array, Panel
from ..columns import Column
from ..messages import Evident, in_rows


def _chance(before: Array, after: Array, period: Array) -> float:
    """Return the chance that independent counts fall so seldom, or vary so little."""
    both = before + after
    # Given the sum of two Poisson counts, the second is binomial.
    share = np.bincount(period, after)[period] / np.bincount(period, both)[period]
    falls = bdtr((np.ceil(both) - 1) // 2, np.ceil(both).astype(int), share).sum()
    variance = both * share * (1 - share)
    large = variance > 2
    spread = ((after - both * share)[large] ** 2 / variance[large]).sum()
    freedom = large.sum() - len(np.unique(period[large]))
    # A total's first step has a third of that variance, and later steps have less.
    steady = chdtr(freedom, spread) if spread < 0.6 * freedom else 1.0
    return float(min(pdtr((after < before).sum(), falls), steady))


def _growth(areas: Areas, pairs: Array, period: Array) -> Array:
    """Return the log growth of the overall rate at each step, from pairs of rows."""
    counts, offset = areas.counts[pairs], areas.offset[pairs]
    weights = 1 / (counts.sum(0) + np.median(counts))  # No large area decides alone.
    due = counts[0] * np.exp((offset[1] - offset[0]).clip(-30, 30))
    sums = np.array([np.bincount(period, weights * v) for v in (due, counts[1])])
    return np.diff(np.log(sums[:, sums.all(0)]), axis=0)[0]


def on_running_totals(y: Column, areas: Areas, panel: Panel) -> Iterator[str]:
    """Yield a finding if the counts of a panel look like running totals."""
    order = np.argsort(panel.cells)
    order = order[areas.exact[order]]
    pairs = np.stack([order[:-1], order[1:]])[:, np.diff(panel.area[order]) == 0]
    pairs = pairs[:, areas.counts[pairs].any(0)]
    period = panel.period[pairs[1]]
    if not len(period):
        return
    totals = [np.bincount(period, side)[period] for side in areas.counts[pairs]]
    kept = totals[1] > totals[0] / 2  # Totals may restart, as at each new year.
    (before, after), rows = areas.counts[pairs[:, kept]], pairs[1, kept]
    rises, falls = int((after > before).sum()), int((after < before).sum())
    if rises < 10 or falls > rises / 20:  # Agencies do correct their running totals.
        return
    chance = _chance(before, after, period[kept])
    # The rates of totals that start from nothing go as 1, 2, 3, and so on.
    growth = _growth(areas, pairs, period)
    doubles = kept.all() and len(growth) > 0 and growth[0] > np.log(1.6)
    slows = doubles and len(growth) > 1 and (growth[1:] < 0.7 * growth[0]).all()
    if chance < 1e-3 or slows or (doubles and len(growth) == 1):
        risen = np.isin(np.arange(len(areas.counts)), rows[after > before])
        text = (
            f"{y.title} looks cumulative: it rises from the period before "
            f"{in_rows(y.rows, risen)}, and falls {falls} times. Running totals count "
            "each case again in every later period, so the standard errors are too "
            "small. Pass each period's new cases instead, as from groupby(...).diff()."
        )
        yield Evident(text) if chance < 1e-5 or slows else text
