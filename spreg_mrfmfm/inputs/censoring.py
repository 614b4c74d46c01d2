"""Read ``censored=``: the ranges in which the missing counts are known to lie."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import pdtr, pdtrc

from ..core.arrays import Array, Censoring
from .columns import Column, Table
from .messages import in_rows
from .numeric import numbers

_WIDEST = 200  # counts in a range that all rows share, which is meant for small ones
_BY_ROW = "censored=('lower', 'upper')"


def _is_number(value: Any) -> bool:
    """Return whether ``value`` is a real number other than True or False."""
    return isinstance(value, Real) and not isinstance(value, bool)


def bounds(censored: Any) -> list[Any]:
    """Return the lower and upper bound in ``censored``, each a number or a column."""
    if isinstance(censored, pd.DataFrame):
        return [column for _, column in censored.items()]
    if isinstance(censored, tuple | list) or np.ndim(censored):
        return list(censored)
    return [0, censored] if _is_number(censored) else []


def read_range(censored: Any) -> tuple[int, int]:
    """Return the range that ``censored`` sets for all rows, or refuse it."""
    ends = bounds(censored)
    expected = (
        "censored must be the largest hidden count, such as 9, or the smallest and the "
        f"largest, such as (1, 9), not {censored!r:.60}. A model also takes a pair of "
        f"columns with each row's bounds, as in {_BY_ROW}."
    )
    if len(ends) != 2 or not all(map(_is_number, ends)):
        raise TypeError(expected)
    low, high = map(float, ends)
    if not (0 <= low <= high and low.is_integer() and high.is_integer()):
        raise ValueError(expected)
    if high - low >= _WIDEST:
        raise ValueError(
            f"censored={censored!r} spans more than {_WIDEST} counts, but one range "
            "for all rows is meant for small counts. Leave it out to treat those "
            f"counts as unknown, or give a model each row's bounds, as in {_BY_ROW}."
        )
    return int(low), int(high)


def one_rule(
    y: Column, counts: Array, empty: Array, censored: Any, notes: list[str]
) -> tuple[Any, Any]:
    """Return the range in ``censored``, with a note if published counts lie in it."""
    low, high = read_range(censored)
    if (inside := (counts >= low) & (counts <= high) & ~empty).any():
        zeros = high > 0 and not counts[inside].any()
        mend = f"If zeros are published, pass censored=(1, {high})."
        mend = mend if zeros else "Check the range against the rule of the source."
        notes.append(
            f"{y.title} has observed counts within the censored range of {low} to "
            f"{high}, {in_rows(y.rows, inside, counts)}. They are used as they "
            f"are. {mend}"
        )
    return low, high


def _by_row(
    table: Table, ends: list[Any], missing: Array, fractional: bool
) -> tuple[Array, Array]:
    """Return each row's bounds, which are 0 and infinity where there are none."""
    low, high = (
        float(end) if _is_number(end) else numbers(table.column(end, "censored"))
        for end in ends
    )
    low = np.where(missing & ~np.isnan(low), low, 0.0)
    high = np.where(missing & ~np.isnan(high), high, np.inf)
    least, most = np.floor(low + 1e-9), np.ceil(high - 1e-9)
    broken = (least < low - 1e-9) | (most > high + 1e-9)
    for bad, fault in (
        ((low < 0) | (high < 0), "a negative bound"),
        (np.isinf(low), "an infinite lower bound"),
        (low > high, "a lower bound above the upper"),
        (broken & (not fractional), "a bound that is not a whole number"),
    ):
        if bad.any():
            raise ValueError(
                f"censored has {fault} {in_rows(table.rows, bad)}. Give the least and "
                "then the most that each count can be, and NaN where there is no bound."
            )
    return least, np.abs(most)


def find_censoring(
    table: Table, y: Column, counts: Array, offset: Array, censored: Any, whole: bool
) -> Censoring | None:
    """Return the ranges of the NaN ``counts``, or None if no count is censored."""
    if censored is None:
        return None
    missing, empty, ends = np.isnan(counts), np.isneginf(offset), bounds(censored)
    columns = sum(isinstance(e, str) or pd.api.types.is_list_like(e) for e in ends)
    if columns and len(ends) == columns + sum(map(_is_number, ends)) == 2:
        low, high = _by_row(table, ends, missing, not whole)
    else:
        low, high = one_rule(y, counts, empty, censored, table.notes)
    fault = "is censored, and so at least 1, under an exposure of zero"
    mend = "Correct the exposure, or set those counts to 0."
    y.refuse(missing & empty & (low > 0), fault, mend)
    hidden = missing & ~empty & ((low > 0) | (high < np.inf))
    if not hidden.any():
        return None
    return Censoring(hidden, np.where(hidden, low, 0.0), np.where(hidden, high, 0.0))


def on_absent_rows(y: Column, counts: Array) -> str:
    """Return the advice to restore the rows that the source may have left out."""
    found = "applies only to NaN" if np.isnan(counts).any() else "found no NaN"
    return (
        f"censored= {found} in {y.title}. If the source leaves out the rows that it "
        "suppresses, the fit is biased without them. Make a table all_rows of every "
        "row's ids, covariates and exposure, and put the missing rows back with: "
        "data = all_rows.merge(data, how='left')"
    )


def stand_ins(counts: Array, offset: Array, censoring: Censoring) -> Array:
    """Return ``counts`` with a likely starting value for each censored one."""
    hidden, low, high = censoring.censored, censoring.low, censoring.high
    wide = high - low >= _WIDEST
    filled = np.where(hidden, np.where(wide, low, (low + high) / 2), counts)
    if wide.any():
        expected, _ = _expected(filled, offset, wide)
        filled[wide] = np.rint(expected.clip(low, high))[wide]
    return filled


def _expected(counts: Array, offset: Array, guessed: Array) -> tuple[Array, Array]:
    """Return each row's expected count at the pooled rate, and the rows pooled.

    The ``guessed`` counts are left out of the pool, unless there are no others.
    """
    known = np.isfinite(counts) & np.isfinite(offset)
    known = known & ~guessed if (known & ~guessed).any() else known
    share = offset - np.logaddexp.reduce(offset[known])
    return max(counts[known].sum(), 0.5) * np.exp(share.clip(-100, 100)), known


def check_ranges(
    y: Column, counts: Array, offset: Array, censoring: Censoring, notes: list[str]
) -> None:
    """Warn of censored ranges that no plausible rate could produce.

    A rate is plausible within a factor of 5 of the pooled rate, or within a factor of 2
    of the central 90% of the rates. ``counts`` is the result of `stand_ins`.
    """
    hidden, low, high = censoring.censored, censoring.low, censoring.high
    expected, known = _expected(counts, offset, hidden)
    least = np.quantile((counts[known] + 1) / expected[known], 0.05) / 2
    most = np.quantile(counts[known] / expected[known], 0.95) * 2
    short = pdtr(np.minimum(high, 1e15), expected * min(least, 1 / 5)) < 1e-3
    over = (low > 0) & (pdtrc((low - 1).clip(0), expected * max(most, 5)) < 1e-6)
    if (odd := hidden & (short | over)).any():
        worst = np.flatnonzero(odd)[expected[odd].argmax()]
        notes.append(
            f"The censored range of {y.title} is far from what the exposure suggests "
            f"{in_rows(y.rows, odd)}. One row expects about "
            f"{expected[worst]:,.{0 if expected[worst] > 10 else 2}f} cases, but its "
            f"range is {censoring.spelled(worst)}. That can distort the whole fit. If "
            f"such counts are simply unknown, pass {_BY_ROW} with NaN in both columns. "
            "For totals over partly hidden strata, expected_counts gives the bounds."
        )
