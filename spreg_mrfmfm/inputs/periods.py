"""The periods of a panel, and the places among them of labels in any spelling."""

from bisect import bisect, bisect_left
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .dates import SPANS, Moment, shared_readings
from .limits import check_periods
from .messages import few, in_rows, plural
from .numbers import declared
from .spacing import in_steps, positions
from .table import Column

_NUMBERS = ("integer", "floating", "mixed-integer-float")


def _distinct(column: Column) -> tuple[Array, pd.Index]:
    values = column.values
    if (dtype := declared(values)) is not None and dtype != values.dtype:
        values = values.astype(object).astype(dtype)  # Arrow's categories
    codes, labels = pd.factorize(values)
    if (codes < 0).any():
        raise ValueError(
            f"{column.title} is missing {in_rows(values.index, codes < 0)}. "
            "Give every row its period."
        )
    check_periods(len(labels), column.title)
    return codes, labels


def _on_clock_of(stamp: pd.Timestamp, other: pd.Timestamp) -> pd.Timestamp:
    if stamp.tzinfo and other.tzinfo:
        return stamp.tz_convert(other.tzinfo)
    return stamp.tz_localize(other.tzinfo, ambiguous=True, nonexistent="shift_forward")


def _respelled(moment: Moment, fitted: list[Moment]) -> Moment:
    """``moment`` as the fit would have had it.

    That is the fitted kind of period that holds it, or the date within it.
    """
    last = fitted[-1]
    if isinstance(last, pd.Period):
        if isinstance(moment, pd.Period):
            if moment.freq == last.freq:
                return moment
            length = moment.end_time - moment.start_time
            if length > 1.5 * (last.end_time - last.start_time):
                raise ValueError(f"{moment} is longer than the fitted periods.")
            moment = moment.start_time + length / 2  # where most of a week's days are
        own = pd.Period(moment.tz_localize(None), last.freq)
        return pd.Period(
            ordinal=own.ordinal - (own.ordinal - last.ordinal) % last.freq.n,
            freq=last.freq,
        )
    if isinstance(moment, pd.Timestamp):
        return _on_clock_of(moment, last)
    start, end = moment.start_time, moment.end_time
    naive = partial(pd.Timestamp.tz_localize, tz=None)
    within = fitted[
        bisect_left(fitted, start, key=naive) : bisect(fitted, end, key=naive)
    ]
    if len(within) > 1:
        raise ValueError(f"{moment} holds {len(within)} of the fitted periods.")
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
    times: Array  # (period,) from 0, in the shortest step between two

    @classmethod
    def read(cls, column: Column, notes: list[str]) -> tuple["Periods", Array]:
        """Also return each row's period."""
        codes, labels = _distinct(column)
        found, first, ranks = np.unique(
            positions(labels, column.title, notes), True, True
        )
        return cls(column.name, labels[first], in_steps(found)), ranks[codes]

    @property
    def names(self) -> pd.Index:
        """The labels as text, in which a date has no midnight."""
        return self.labels.astype(str)

    @property
    def line(self) -> str:
        """A sentence for the summary."""
        late = self.names[1:][np.diff(self.times) >= 1.5]
        gaps = f", with a gap before {few(late)}" if len(late) else ""
        first, last = self.names[[0, -1]]
        count = plural(len(self.times), "period")
        return f"The rows span {count}, {first} to {last}{gaps}."

    @cached_property
    def _calendars(self) -> dict[str, list[Moment]]:
        """The readings of the labels that give the fitted times."""
        return {
            name: moments
            for name, moments in shared_readings(self.labels).items()
            if np.array_equal(in_steps(positions(_index(moments), "", [])), self.times)
        }

    def _beside(self, both: pd.Index, title: str) -> Array:
        """The times of those labels in ``both`` that follow the fitted ones."""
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
        """The times of other ``labels``, which may be spelled another way."""
        both = _index([*self.labels, *labels])
        for known in (labels, self.labels):
            if (
                isinstance(known, pd.CategoricalIndex)
                and known.ordered
                and both.isin(known.categories).all()
            ):
                return self._beside(pd.CategoricalIndex(both, dtype=known.dtype), title)
        given = shared_readings(labels)
        kind = pd.api.types.infer_dtype(both)
        alike = kind in _NUMBERS or (kind == "string" and shared_readings(both))
        if alike or not (given and self._calendars):
            if len({isinstance(label, str) for label in both}) > 1:
                both = both.map(str)  # 3 and "3"
            return self._beside(both, title)
        pairs = [(self._calendars[k], given[k]) for k in given if k in self._calendars]
        if (
            not pairs and len(given) > 1
        ):  # "2011-12" is a month, unless spans were fitted
            given = {k: v for k, v in given.items() if not k.startswith(SPANS)}
        pairs = pairs or [
            (a, b) for a in self._calendars.values() for b in given.values()
        ]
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
        """The position of one fitted period."""
        at = np.zeros(1, bool)
        if isinstance(label, str):
            at = np.asarray(self.names == label)
        try:
            if not at.any():
                at = self.times == self._measure(_index([label]), "time")
        except (TypeError, ValueError):
            pass
        if not at.any():
            raise ValueError(
                f"time={label!r:.60} is not a fitted period: {few(self.labels)}."
            )
        return int(at.argmax())

    def extended(self, column: Column) -> tuple[Array, Array]:
        """Each new row's period, and the times of the fitted and any later ones."""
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
    return pd.Index(labels, dtype=object, tupleize_cols=False)
