"""Estimate each stratum's rate over all areas, allowing for censored counts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import gammaln, softmax

from ..core.arrays import Array


def pooled_rates(
    stratum: pd.Index, counts: Array, people: Array, ends: tuple[int, int] | None
) -> dict[Any, float]:
    """Return each stratum's rate over all areas. ``ends`` bounds the hidden counts."""
    codes, distinct = pd.factorize(stratum)
    known = ~np.isnan(counts)
    cases = np.bincount(codes[known], counts[known], len(distinct))
    at_risk = np.bincount(codes[known], people[known], len(distinct))
    with np.errstate(invalid="ignore"):
        rates = cases / at_risk
    if ends is not None:
        for j in np.unique(codes[~known]):
            hidden = people[~known & (codes == j)]
            rates[j] = _likeliest(float(cases[j]), float(at_risk[j]), hidden, *ends)
    return dict(zip(distinct, rates, strict=True))


def _likeliest(
    cases: float, at_risk: float, hidden: Array, low: int, high: int
) -> float:
    """Return the maximum likelihood rate when some counts are censored.

    ``hidden`` holds the populations of those counts. At this rate, the expected total
    equals the observed cases plus the conditional means of the hidden counts.
    """
    from scipy.optimize import brentq

    values, people = np.arange(low, high + 1.0)[:, None], at_risk + hidden.sum()
    least, most = (cases + len(hidden) * end for end in (low, high))
    if not least:  # no case is certain, so the data give no rate but 0
        return np.nan if high else 0.0

    def excess(total: float) -> float:
        """Return the expected cases given the data, minus their trial ``total``."""
        odds = values * np.log(hidden * total / people) - gammaln(values + 1)
        return cases + float((values * softmax(odds, 0)).sum()) - total

    return brentq(excess, least * (1 - 1e-9), most * (1 + 1e-9)) / people
