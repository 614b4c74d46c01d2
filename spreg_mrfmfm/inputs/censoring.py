"""Read ``censored=``: the ranges in which the missing counts are known to lie."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import pdtr, pdtrc

from ..core.arrays import Array, Censoring
from .messages import in_rows
from .numbers import numbers
from .table import Column, Table

_WIDEST = 200  # values; one rule for all rows is a rule for small counts
_BY_ROW = "censored=('lower', 'upper')"


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def _is_column(value: Any) -> bool:
    return isinstance(value, str) or pd.api.types.is_list_like(value)


def _ends(censored: Any) -> list[Any]:
    if isinstance(censored, pd.DataFrame):
        return [column for _, column in censored.items()]
    if isinstance(censored, tuple | list) or np.ndim(censored):
        return list(censored)
    return [0, censored] if _is_number(censored) else []


def bound_names(censored: Any) -> list[str]:
    """The columns that ``censored`` names."""
    return [end for end in _ends(censored) if isinstance(end, str)]


def read_range(censored: Any) -> tuple[int, int]:
    """Return the least and the greatest count that one rule for all rows hides."""
    ends = _ends(censored)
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
) -> tuple[Array, Array]:
    """The bounds that one range gives every row."""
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
    return np.full(len(counts), float(low)), np.full(len(counts), float(high))


def _by_row(
    table: Table, ends: list[Any], missing: Array, fractional: bool
) -> tuple[Array, Array]:
    """Each row's bounds. Those of a row whose count is known are not looked at."""
    low, high = (
        np.full(len(missing), float(end))
        if _is_number(end)
        else numbers(table.column(end, "censored"))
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


def find_hidden(
    table: Table,
    y: Column,
    counts: Array,
    offset: Array,
    censored: Any,
    fractional: bool,
    notes: list[str],
) -> Censoring | None:
    """Return the censoring of the NaN ``counts``, or None if there is none."""
    if censored is None:
        return None
    missing, empty, ends = np.isnan(counts), np.isneginf(offset), _ends(censored)
    columns = sum(map(_is_column, ends))
    if columns and len(ends) == columns + sum(map(_is_number, ends)) == 2:
        low, high = _by_row(table, ends, missing, fractional)
    else:
        low, high = one_rule(y, counts, empty, censored, notes)
    if (impossible := missing & empty & (low > 0)).any():
        raise ValueError(
            f"{y.title} is censored, and so at least {low[impossible].min():.0f}, "
            f"under an exposure of zero {in_rows(table.rows, impossible)}. Correct "
            "the exposure, or set those counts to 0."
        )
    hidden = missing & ~empty & ((low > 0) | (high < np.inf))
    if not hidden.any():
        return None
    return Censoring(hidden, np.where(hidden, low, 0.0), np.where(hidden, high, 0.0))


def on_absent_rows(y: Column, counts: Array) -> str:
    """Why censored= cannot help rows that are not there."""
    found = "applies only to NaN" if np.isnan(counts).any() else "found no NaN"
    return (
        f"censored= {found} in {y.title}. If the source leaves out the rows that it "
        "suppresses, the fit is biased without them."
    )


def stand_ins(counts: Array, offset: Array, censoring: Censoring) -> Array:
    """Return ``counts`` with a likely value from each range, for starting points."""
    hidden, low, high = censoring.hidden, censoring.low, censoring.high
    wide = high - low >= _WIDEST
    filled = np.where(hidden, np.where(wide, low, (low + high) / 2), counts)
    if wide.any():
        known = np.isfinite(filled) & np.isfinite(offset)
        known = known & ~wide if (known & ~wide).any() else known
        expected = _expected(filled, offset, known)
        filled[wide] = np.rint(expected.clip(low, high))[wide]
    return filled


def _expected(counts: Array, offset: Array, known: Array) -> Array:
    """Each row's mean at the pooled rate of the ``known`` ones."""
    share = offset - np.logaddexp.reduce(offset[known])
    return max(counts[known].sum(), 0.5) * np.exp(share.clip(-100, 100))


def check_ranges(
    y: Column, counts: Array, offset: Array, censoring: Censoring, notes: list[str]
) -> None:
    """Note the ranges that no rate like the other rows' could reach.

    ``counts`` has stand-ins. A rate is like the others within a factor of 5 of the
    pooled one, or of 2 of their central nine tenths.
    """
    hidden, low, high = censoring.hidden, censoring.low, censoring.high
    known = np.isfinite(counts) & np.isfinite(offset)
    known = known & ~hidden if (known & ~hidden).any() else known
    expected = _expected(counts, offset, known)
    least = np.quantile((counts[known] + 1) / expected[known], 0.05) / 2
    most = np.quantile(counts[known] / expected[known], 0.95) * 2
    short = pdtr(np.minimum(high, 1e15), expected * min(least, 1 / 5)) < 1e-3
    over = (low > 0) & (pdtrc((low - 1).clip(0), expected * max(most, 5)) < 1e-6)
    if (odd := hidden & (short | over)).any():
        worst = np.flatnonzero(odd)[expected[odd].argmax()]
        notes.append(
            f"The censored range of {y.title} is far from what the exposure leads one "
            f"to expect {in_rows(y.rows, odd)}: one expects about "
            f"{expected[worst]:,.{0 if expected[worst] > 10 else 2}f} cases, and is "
            f"held to {censoring.spelled(worst)}. That can distort the whole fit. If "
            "such counts are missing for another reason, mark them unknown: give "
            f"bounds by row, as in {_BY_ROW}, with NaN in both. If they are totals "
            "over strata of which some are hidden, expected_counts(..., censored=) "
            "gives their bounds."
        )
