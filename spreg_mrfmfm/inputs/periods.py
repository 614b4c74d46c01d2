"""Put the periods of a panel in order, measure their gaps, and look labels up."""

import re
from bisect import bisect, bisect_left
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .categories import declared
from .columns import Column
from .dates import Moment, shared_readings
from .limits import check_periods
from .messages import few, plural
from .numeric import NUMERIC_KINDS

_DIGITS = re.compile(r"[0-9]+")
_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]*)?")


def in_steps(positions: Array) -> Array:
    """Return the positions counted from the earliest, in units of the shortest gap."""
    steps = np.diff(np.unique(positions))
    step = steps.min() if len(steps) else 1
    return np.round((positions - positions.min()) / step, 6)


def _is_even(positions: Array) -> bool:
    """Return whether the distinct positions are evenly spaced."""
    return bool((np.diff(np.unique(in_steps(positions))) == 1).all())


def _seconds(stamps: list[Any]) -> Array:
    """Return the seconds from the first of ``stamps`` to each of them."""
    return np.array([(stamp - stamps[0]).total_seconds() for stamp in stamps])


def _of_dates(stamps: list[Any]) -> Array:
    """Return the positions of dates in time, in months or in seconds.

    Months differ in length, and so do days when the clocks change. So the unit is
    chosen to make every gap a whole number of steps, if that is possible.
    """
    wall = [stamp.tz_localize(None) for stamp in stamps]
    clock = elapsed = _seconds(wall)
    if all(stamp.tzinfo for stamp in stamps):
        elapsed = _seconds([stamp.tz_convert("UTC") for stamp in stamps])
    count, days = len(np.unique(elapsed)), np.array([stamp.day for stamp in wall])
    months = np.array([12.0 * stamp.year + stamp.month for stamp in wall])
    monthly = len(np.unique(months)) == count
    if monthly and (not np.ptp(days) or all(stamp.is_month_end for stamp in wall)):
        return months
    for seconds in (elapsed, clock):
        if len(np.unique(seconds)) == count and not (in_steps(seconds) % 1).any():
            return seconds
    return months if monthly and np.ptp(days) <= 14 else elapsed


def of_moments(moments: list[Moment]) -> Array:
    """Return the positions in time of dates, or of periods that have one length."""
    if isinstance(moments[0], pd.Period):
        return np.array([period.ordinal for period in moments], float)
    return _of_dates(moments)


def _of_numbers(labels: list[Any]) -> Array | None:
    """Return labels that are numbers or durations as floats, and None for others."""
    if all(isinstance(label, str) for label in labels):
        plain = all(_NUMBER.fullmatch(label.strip()) for label in labels)
        return np.array(labels, float) if plain else None
    kind = pd.api.types.infer_dtype(labels)
    if kind.startswith("timedelta"):
        return _seconds(list(pd.to_timedelta(labels)))
    return np.array(labels, float) if kind in NUMERIC_KINDS else None


def _of_calendar(labels: list[Any], title: str, notes: list[str]) -> Array | None:
    """Return the positions of numbers or dates, or None for other labels.

    If dates can be read in several ways, the only way that leaves no gaps is taken.
    """
    calendars, numbers = shared_readings(labels), _of_numbers(labels)
    found = {name: of_moments(moments) for name, moments in calendars.items()}
    if numbers is not None and (not found or _is_even(numbers)):
        return numbers
    if numbers is not None and numbers.min() < 100_000:
        for name, places in found.items():
            # 2019.25 and 2019.5 could be weeks 25 and 50, but nobody would mean that.
            likely = 1 in np.diff(np.unique(places)) and calendars[name][0].year >= 1950
            if likely and not np.array_equal(in_steps(places), in_steps(numbers)):
                notes.append(
                    f"The periods in {title} ({few(labels)}) are read as plain "
                    f"numbers, but could be {name} with other gaps between them. If "
                    "they are, write them as '2019Q4', '2019-12' or '2019-W52'."
                )
                break
        return numbers
    found = {k: v for k, v in found.items() if _is_even(v)} or found
    if len({in_steps(positions).tobytes() for positions in found.values()}) > 1:
        raise ValueError(
            f"The periods in {title} can be read as {' or as '.join(found)}: "
            f"{few(labels)}. Convert them with pandas.to_datetime(values, format=...), "
            "or write them as '2019-12-31', '2019-12' or '2019Q4'."
        )
    return next(iter(found.values()), None)


def _of_counters(labels: list[Any], title: str, notes: list[str]) -> Array | None:
    """Return the positions of numbered text such as "wave 9", or else None."""
    if not all(isinstance(label, str) for label in labels):
        return None
    labels = [label.strip() for label in labels]
    if len(set(labels)) == 1:
        return np.zeros(len(labels))
    if len({_DIGITS.sub("0", label) for label in labels}) > 1:
        return None
    parts = np.array([_DIGITS.findall(label) for label in labels], float)
    varying = np.ptp(parts, axis=0) > 0
    if varying.sum() == 1:
        return parts[:, varying.argmax()]
    if parts[:, 0].min() < 1000:  # without a year first, the order is unclear
        return None
    ranks = np.unique(parts, axis=0, return_inverse=True)[1].ravel()
    if len(np.unique(parts[:, 0])) == ranks.max() + 1:
        return parts[:, 0]
    notes.append(
        f"The periods in {title} are not calendar time ({few(labels)}), so they are "
        "taken as evenly spaced. If some are left out, give numbers or dates."
    )
    return ranks.astype(float)


def _of_ordered(labels: pd.CategoricalIndex, title: str, notes: list[str]) -> Array:
    """Return positions in the declared order, with any gaps that the labels show."""
    values, codes = labels.tolist(), labels.codes.astype(float)
    dated = bool(shared_readings(values))
    try:
        own = _of_calendar(values, title, notes)
    except ValueError:
        return codes
    text = isinstance(values[0], str)
    if own is None or (text and not dated):
        return codes
    steps = np.diff(own[np.unique(codes, return_index=True)[1]])
    # Dates that are listed latest first, as for a plot, keep their calendar order.
    return own if (steps > 0).all() or (dated and (steps < 0).all()) else codes


def positions(labels: pd.Index, title: str, notes: list[str]) -> Array:
    """Return the position of each label in time, in any unit, or refuse."""
    if isinstance(labels, pd.CategoricalIndex) and labels.ordered:
        found: Array | None = _of_ordered(labels, title, notes)
    elif (found := _of_calendar(labels.tolist(), title, notes)) is None:
        found = _of_counters(labels.tolist(), title, notes)
    if found is None or not np.isfinite(found).all():
        raise ValueError(
            f"The order of the periods in {title} is unclear: {few(labels.unique())}. "
            "Give numbers or dates, as from pandas.to_datetime(values, format=...), or "
            "state the order with an ordered Categorical."
        )
    return found


def _distinct(column: Column) -> tuple[Array, pd.Index]:
    """Return a code for each row's period, and the distinct labels."""
    values = column.values
    if (dtype := declared(values)) is not None and dtype != values.dtype:
        values = values.astype(object).astype(dtype)  # Arrow's categories
    codes, labels = pd.factorize(values)
    column.refuse(codes < 0, "is missing", "Give every row its period.")
    check_periods(len(labels), column.title)
    return codes, labels


def _on_clock_of(stamp: pd.Timestamp, other: pd.Timestamp) -> pd.Timestamp:
    """Return ``stamp`` in the time zone of ``other``."""
    if stamp.tzinfo and other.tzinfo:
        return stamp.tz_convert(other.tzinfo)
    return stamp.tz_localize(other.tzinfo, ambiguous=True, nonexistent="shift_forward")


def _respelled(moment: Moment, fitted: list[Moment]) -> Moment:
    """Return ``moment`` converted to the kind of label that was fitted.

    If periods were fitted, that is the period that contains it. If dates were fitted,
    it is the matching date within it.
    """
    last = fitted[-1]
    if isinstance(last, pd.Period):
        if isinstance(moment, pd.Period):
            if moment.freq == last.freq:
                return moment
            length = moment.end_time - moment.start_time
            if length > 1.5 * (last.end_time - last.start_time):
                raise ValueError(f"{moment} is longer than a fitted period. Split it.")
            moment = moment.start_time + length / 2  # where most of a week's days are
        own = pd.Period(moment.tz_localize(None), last.freq)
        ordinal = own.ordinal - (own.ordinal - last.ordinal) % last.freq.n
        return pd.Period(ordinal=ordinal, freq=last.freq)
    if isinstance(moment, pd.Timestamp):
        return _on_clock_of(moment, last)
    start, end = moment.start_time, moment.end_time
    naive = partial(pd.Timestamp.tz_localize, tz=None)
    first, after = bisect_left(fitted, start, key=naive), bisect(fitted, end, key=naive)
    within = fitted[first:after]
    if len(within) > 1:
        raise ValueError(f"{moment} holds {len(within)} fitted periods. Name just one.")
    wall = last.tz_localize(None)
    began = _respelled(wall, [moment]).start_time
    date = wall + (start - began)
    if end - start > pd.Timedelta(days=27):  # months differ in length
        months = 12 * (start.year - began.year) + start.month - began.month
        date = wall + pd.DateOffset(months=months)
    return within[0] if within else _on_clock_of(date, last)


@dataclass(frozen=True)
class Periods:
    """The distinct periods, earliest first."""

    name: Hashable | None  # of their column
    labels: pd.Index
    times: Array  # (period,) counted from 0, in units of the shortest gap

    @classmethod
    def read(cls, column: Column, notes: list[str]) -> tuple["Periods", Array]:
        """Return the periods in a column, and the number of each row's period."""
        codes, labels = _distinct(column)
        places = positions(labels, column.title, notes)
        found, first, ranks = np.unique(places, True, True)
        return cls(column.name, labels[first], in_steps(found)), ranks[codes]

    @property
    def names(self) -> pd.Index:
        """The labels as text, with no time of day for dates at midnight."""
        return self.labels.astype(str)

    @property
    def line(self) -> str:
        """The summary's sentence on the span of the periods and on any gaps."""
        late = self.names[1:][np.diff(self.times) >= 1.5]
        gaps = f", with a gap before {few(late)}" if len(late) else ""
        first, last = self.names[[0, -1]]
        count = plural(len(self.times), "period")
        return f"The rows span {count}, {first} to {last}{gaps}."

    @cached_property
    def _calendars(self) -> dict[str, list[Moment]]:
        """The readings of the labels that give the fitted order and gaps."""
        return {
            name: moments
            for name, moments in shared_readings(self.labels).items()
            if np.array_equal(in_steps(positions(_index(moments), "", [])), self.times)
        }

    def _beside(self, both: pd.Index, title: str) -> Array:
        """Return the times of the labels that follow the fitted ones in ``both``.

        A period before the first fitted one gets -1.
        """
        found = positions(both, title, [])
        fitted, new = np.split(found - found[0], [len(self.times)])
        if (np.diff(fitted) <= 0).any():
            raise ValueError(
                f"{title} has periods that contradict the order of the fitted ones: "
                f"{few(both[len(fitted) :])}. Write all as dates, and fit again."
            )
        # The unit may have changed, as from months to days.
        steps = np.diff(fitted if len(fitted) > 1 else np.unique(found))
        later = self.times[-1] + (new - fitted[-1]) / (steps.min() if len(steps) else 1)
        inner = np.interp(new, fitted, self.times, -1)
        return np.where(new > fitted[-1], later.round(6), inner)

    def _measure(self, labels: pd.Index, title: str) -> Array:
        """Return the times of ``labels``, which need not be spelled as in the fit."""
        both = _index([*self.labels, *labels])
        for known in (labels, self.labels):
            if getattr(known, "ordered", False) and both.isin(known.categories).all():
                return self._beside(pd.CategoricalIndex(both, dtype=known.dtype), title)
        given = shared_readings(labels)
        kind = pd.api.types.infer_dtype(both)
        alike = kind in NUMERIC_KINDS or (kind == "string" and shared_readings(both))
        if alike or not (given and self._calendars):
            if len({isinstance(label, str) for label in both}) > 1:
                both = both.map(str)  # 3 and "3"
            return self._beside(both, title)
        pairs = [(self._calendars[k], given[k]) for k in given if k in self._calendars]
        pairs = pairs or list(product(self._calendars.values(), given.values()))
        found = [
            self._beside(_index([*old, *(_respelled(m, old) for m in new)]), title)
            for old, new in pairs
        ]
        fitting = [times for times in found if np.isin(times, self.times).all()]
        if len(np.unique(fitting or found, axis=0)) > 1:
            raise ValueError(
                f"{title} has periods that can be read in several ways: {few(labels)}. "
                f"Spell them as the fitted ones are: {few(self.labels)}."
            )
        return (fitting or found)[0]

    def find(self, label: Any) -> int:
        """Return the number of the fitted period that ``label`` names, or refuse."""
        at = np.zeros(1, bool)
        if isinstance(label, str):
            at = np.asarray(self.names == label)
        if not at.any():
            with suppress(TypeError, ValueError):
                at = self.times == self._measure(_index([label]), "time")
        if not at.any():
            raise ValueError(
                f"time={label!r:.60} is not a fitted period. Use {few(self.labels)}."
            )
        return int(at.argmax())

    def extended(self, column: Column) -> tuple[Array, Array]:
        """Return each new row's period number, and the fitted and later times."""
        codes, labels = _distinct(column)
        times = self._measure(labels, column.title)
        if (between := (times < self.times[-1]) & ~np.isin(times, self.times)).any():
            raise ValueError(
                f"{column.title} has periods before or between the fitted ones: "
                f"{few(labels[between])}. Fit again with their rows, and NaN counts."
            )
        whole = np.union1d(self.times, times)
        return whole.searchsorted(times)[codes], whole


def _index(labels: list[Any]) -> pd.Index:
    """Return the labels as an index that converts none of them."""
    return pd.Index(labels, dtype=object, tupleize_cols=False)
