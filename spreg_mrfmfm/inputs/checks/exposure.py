"""Find an offset that is not logged, or an exposure that is.

Call the given values v. The counts are regressed on log v and the covariates. The slope
is near 1 if v is an exposure. If v is an offset, it is near the slope of v itself on
log v, which is about the mean of v.
"""

import re
from collections.abc import Iterator

import numpy as np

from ...core.arrays import Areas, Array
from ..columns import Column
from ..messages import Evident, in_rows

LARGEST_LOG = 30  # e**30 is 10**13, more than any population
_LOG_NAME = re.compile(r"^(log|ln)(10|2)?[\W_]|[\W_](log|ln)$|^(log|ln)pop", re.I)
_MOST_CELLS = 500_000  # of the regression, which beyond that takes every kth row
_UNLOGGED = (
    "Unlike mgwr's, this offset is a logarithm. Pass a population or an expected count "
    "as exposure=."
)


def _slopes(counts: Array, values: Array, design: Array) -> tuple[float, float, float]:
    """Return the counts' slope on log v, its standard error, and v's slope on log v."""
    rows = np.flatnonzero(values > 0)[:: design.size // _MOST_CELLS + 1]
    counts, values, design = counts[rows], values[rows], design[rows]
    spare = len(rows) - design.shape[1] - 2
    if spare < 5 or not counts.any():
        return 0.0, np.inf, 1.0
    design = np.c_[design / np.abs(design).max(0, initial=1e-300), np.ones(len(rows))]
    logs, eta = np.log(values), np.log((counts + counts.mean()) / 2)
    for _ in range(12):
        means = np.exp(eta.clip(-30, 40))
        # The weights are a negative binomial's, so that no large area decides alone.
        root = np.sqrt(means / (1 + means / 10))[:, None]
        targets = root * np.c_[eta + (counts / means - 1).clip(max=30), logs, values]
        fitted = root * design @ np.linalg.lstsq(root * design, targets)[0]
        response, own, linear = (targets - fitted).T
        if (size := own @ own) < 1e-12 * (root**2).sum():
            return 0.0, np.inf, 1.0
        slope = own @ response / size
        residuals = response - slope * own
        eta = (targets[:, 0] - residuals) / root[:, 0]
    # The largest of the sandwich, the quasi-likelihood and the Poisson variance.
    sandwich = ((own * residuals) ** 2).sum() * len(rows) / spare
    poisson = own**2 @ (1 / (1 + means / 10))
    variance = max(sandwich, size * (residuals @ residuals) / spare, poisson)
    return slope, variance**0.5 / size, own @ linear / size


def _unlogged(counts: Array, values: Array, design: Array) -> tuple[bool, bool]:
    """Return whether an offset is evidently not logged, and whether that is likely."""
    slope, error, as_offset = _slopes(counts, values, design)
    fits = abs(slope - 1) < 0.5 + 3 * error
    nearer = abs(slope - 1) < min(abs(slope - as_offset), max(0.5, as_offset / 10))
    against = abs(slope - as_offset) / error * nearer
    # Expected counts add up to about the cases, and exactly if standardised on them.
    total = max(counts.sum(), 1)
    mismatch = abs(np.log(total / max(values.sum(), 1e-300)))
    close = mismatch < 0.25 + total**-0.5
    exact = mismatch < 1e-5 and np.ptp(values) > 0
    rises = as_offset > 3 and slope > 3 * error
    evident = fits and (exact or (against > 5 and (close or rises)))
    # Near 1, a number and its exponential rise alike, so only the totals can tell.
    likely = fits and close and (against > 3 or values.mean() < 2.5)
    return evident or np.median(abs(values - np.median(values))) > 10, likely


def on_exposure(column: Column, areas: Areas) -> Iterator[str]:
    """Yield a finding if an exposure looks logged, or an offset does not."""
    counts, offset = areas.counts[areas.observed], areas.offset[areas.observed]
    values = np.exp(offset) if column.argument == "exposure" else offset
    span = f"it runs from {values.min():.3g} to {values.max():.3g}"
    if column.argument == "offset" and values.min() >= 0:
        evident, likely = _unlogged(counts, values, areas.observed_design)
        text = f"{column.title} does not look logged: {span}. {_UNLOGGED}"
        likely = likely or values.max() > LARGEST_LOG
    elif column.argument == "exposure" and values.max() <= LARGEST_LOG:
        slope, error, as_offset = _slopes(counts, values, areas.observed_design)
        against = (
            (slope - 1) / error * (as_offset > 1.5 and slope > 0.6 * as_offset + 0.4)
        )
        named = bool(_LOG_NAME.search(str(column.name)))
        evident = against > (3 if named else 5) and slope > 2
        likely = named or against > 3.5
        text = (
            f"{column.title} looks already logged: {span}. If it is a logarithm, pass "
            "it as offset=."
        )
    else:
        return
    if evident or likely:
        yield Evident(text) if evident else text


def on_new_exposure(column: Column, offset: Array, fitted: Array) -> Iterator[str]:
    """Yield a finding if new data's exposure is logged, or its offset is not.

    ``fitted`` holds each row's offset in the fit, or the median one for a new row.
    """
    if column.argument == "offset":
        with np.errstate(over="ignore"):
            same = np.isclose(offset, np.exp(fitted), 0.2)
        wrong = (same.all() and fitted.min() > 2) | (
            offset > fitted.max(initial=0) + LARGEST_LOG
        )
        mend = "is not logged, as it was in the fit", "Take its logarithm."
    else:
        same = np.isclose(np.exp(offset), fitted, 0.02) & (fitted > 2)
        wrong = np.full(len(same), same.all() and np.ptp(offset) > 0)
        mend = "is the logarithm of the fitted one", "Give the exposure itself."
    if wrong.any():
        yield Evident(
            f"{column.title} {mend[0]}, {in_rows(column.rows, wrong)}. {mend[1]}"
        )
