"""Read the counts and their exposure, and find the rows that are in the likelihood."""

import numpy as np

from ..core.arrays import Array, Censoring
from .checks.exposure import LARGEST_LOG
from .columns import Column
from .messages import in_rows, plural
from .numeric import numbers


def read_counts(column: Column, fractional: bool) -> Array:
    """Return the counts as floats, with NaN where they are missing."""
    mend = (
        "Set suppressed or unknown counts to NaN; those areas stay in the graph. If "
        "they were suppressed for being small, give their range as censored=."
    )
    values = numbers(column, mend)
    column.refuse(np.isinf(values), "has infinite counts", mend, values)
    column.refuse(values < -1e-9, "has negative counts", mend, values)
    whole = np.rint(values)
    # A rate multiplied back by its population is whole only up to rounding.
    broken = np.abs(values - whole) > 1e-9 + 1e-13 * np.abs(values)
    mend = (
        "Counts are whole numbers (integers). If these are rates, pass the count as y "
        "and its denominator as exposure=. If they are counts that were apportioned "
        "between areas, pass fractional=True."
    )
    column.refuse(broken & (not fractional), "has fractional counts", mend, values)
    return np.abs(np.where(broken, values, whole))


def read_offset(column: Column) -> Array:
    """Return the log exposure, from an ``exposure`` or an ``offset`` column."""
    values = numbers(column)
    mend = "Fill it in. Every row needs one, even if its count is missing."
    column.refuse(np.isnan(values), "is missing", mend)
    column.refuse(values == np.inf, "is infinite", "Give a finite value.")
    if column.argument == "offset":
        return values
    mend = "If they are its logarithms, pass them as offset=."
    if values.max() > LARGEST_LOG or not (values[values < 0] % 1).any():
        mend = (
            "These values look like codes for missing data. Replace them, or set both "
            "the exposure and the count of those rows to 0."
        )
    mend = f"An exposure is a population or an expected count. {mend}"
    column.refuse(values < 0, "is negative", mend, values)
    with np.errstate(divide="ignore"):
        return np.log(values)


def find_observed(
    y: Column, counts: Array, offset: Array, ranges: Censoring | None, notes: list[str]
) -> Array:
    """Return a mask of the rows that are in the likelihood, and note the others."""
    missing = np.isnan(counts)
    empty = np.isneginf(offset) & ~missing
    observed = ~(missing | empty)
    # Censored ranges alone can be fitted, but only if they differ between the rows.
    if not observed.any() and (ranges is None or ranges.shared):
        raise ValueError(
            f"{y.title} has no observed counts: in all {len(counts)} rows the count is "
            "missing or the exposure is zero. At least one area needs both."
        )
    if ranges is not None:
        observed, missing = observed | ranges.censored, missing & ~ranges.censored
    fate = (
        "Such areas stay in the graph and get a prediction, but are left out of the "
        "likelihood and the scores."
    )
    if missing.any():
        count = plural(int(missing.sum()), "missing count")
        notes.append(f"{y.title} has {count}, {in_rows(y.rows, missing)}. {fate}")
        if ranges is None and (missing & np.isfinite(offset)).any():
            notes[-1] += (
                " If they were suppressed for being small, that biases the fit: give "
                "their range, as in censored=9 or censored=(1, 9). If they come from "
                "a spatial join or a merge, which leaves NaN, not 0, in an area with "
                "no cases, fill them with 0."
            )
    if empty.any():
        notes.append(
            "Zero exposure with a zero count is treated as a missing count "
            f"{in_rows(y.rows, empty)}. {fate}"
        )
    return observed
