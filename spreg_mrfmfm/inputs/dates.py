"""Read a period's label as calendar time, in every way that its spelling allows.

A reading is a convention, such as "months" or "day first", with the date or period that
the label means under it.
"""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

Moment: TypeAlias = pd.Period | pd.Timestamp

_YEAR = r"(?P<year>(?:1[89]|2[01])\d\d)"
_PART = r"(?P<unit>q|m|w|quarter|month|week|) ?(?P<number>\d\d?)"
# Spellings that pandas refuses or reads in only one way, as "2020M07" and "202007".
_NUMBERED = (f"{_YEAR}(?P<mark>[-/. ]?){_PART}", f"{_PART}(?P<mark>[-/, ]+){_YEAR}")
_THREE_NUMBERS = re.compile(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)( .*)?")
_ORDERS = {"day first": "%d %m %Y", "month first": "%m %d %Y", "year first": "%Y %m %d"}
# pandas would take the missing year of other text from the clock, or make it up.
_DATED = re.compile(
    _YEAR + r"(\d{4}|[-/.]\d\d?[-/.]\d\d?([t ].*)?)?|\dq\d+|\d\dq\d"
    r"|(?=.*\d{4}|\d+\D+\d\d$).*(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec).*"
)


def _cdc_week(year: int, week: int) -> pd.Period:
    """Return a CDC week. These begin on Sunday, so their 53rd falls in other years."""
    first, after = (pd.Period(dt.date(y, 1, 4), "W-SAT") for y in (year, year + 1))
    if not first <= first + (week - 1) < after:
        raise ValueError(f"{year} has no week {week}.")
    return first + (week - 1)


def _numbered(year: str, unit: str, number: str, mark: str) -> dict[str, Callable]:
    """Return the functions that read a numbered month, quarter or week of a year."""
    if not unit and mark in ("", "."):  # a number, in which only quarters have 1 digit
        unit = "q" * (not mark) if len(number) == 1 else "mw"
    else:
        unit = unit[:1] or ("mq" if len(number) == 1 else "m")
    y, n = int(year), int(number)
    ways: dict[tuple[str, str], Callable] = {
        ("m", "months"): lambda: pd.Period(dt.date(y, n, 1), "M"),
        ("q", "quarters"): lambda: pd.Period(f"{y}Q{n}"),
        ("w", "weeks"): lambda: pd.Period(dt.date.fromisocalendar(y, n, 1), "W-SUN"),
        ("w", "CDC weeks"): lambda: _cdc_week(y, n),
    }
    return {name: read for (letter, name), read in ways.items() if letter in unit}


def _in_order(order: str, *parts: str) -> pd.Timestamp:
    """Return the date whose three numbers are in this order, at any time of day."""
    order = order if len(parts[2]) == 4 else order.replace("Y", "y")
    day = pd.to_datetime(" ".join(parts[:3]), format=order)
    return pd.Timestamp(f"{day.date()}{parts[3].upper()}")


def _of_text(text: str) -> dict[str, Moment]:
    """Return the readings of text that is in lower case and has no padding."""
    ways: dict[str, Callable] = {}
    if found := re.fullmatch(_NUMBERED[0], text) or re.fullmatch(_NUMBERED[1], text):
        ways = _numbered(**found.groupdict())
    elif found := _THREE_NUMBERS.fullmatch(text):
        ways = {k: partial(_in_order, v, *found.groups("")) for k, v in _ORDERS.items()}
    elif _DATED.fullmatch(text):
        with suppress(ValueError):
            period = pd.Period(text.upper())  # Its length is the text's precision.
            coarse = period.freqstr[0] in "YQM"
            return readings(period if coarse else pd.Timestamp(text.upper()))
    moments = {}
    for name, read in ways.items():
        with suppress(ValueError):  # There is no such month, week or day.
            moments[name] = read()
    return moments


def readings(label: Any) -> dict[str, Moment]:
    """Return the readings of a label, of which there are none if it is no date."""
    if isinstance(label, pd.Period):
        known = {"Y-DEC": "years", "Q-DEC": "quarters", "M": "months", "W-SUN": "weeks"}
        return {known.get(label.freqstr, label.freqstr): label}
    if isinstance(label, dt.date | np.datetime64):
        return dict.fromkeys(_ORDERS, pd.Timestamp(label))
    if isinstance(label, Real) and round(float(label), 2) == label:
        label = f"{label:.2f}".removesuffix(".00")  # 201912 and 2019.12 are months
    return _of_text(label.strip().lower()) if isinstance(label, str) else {}


def shared_readings(labels: Any) -> dict[str, list[Moment]]:
    """Return the labels' dates or periods under each convention that suits them all."""
    shared: dict[str, list[Moment]] = {}
    for i, label in enumerate(labels):
        own = readings(label)
        shared = {k: shared.get(k, []) for k in own if k in shared or not i}
        if not shared:
            return {}
        for name, moments in shared.items():
            moments.append(own[name])
    if "months" in shared or "weeks" in shared:
        shared.pop("CDC weeks", None)
    if "months" in shared:
        shared.pop("weeks", None)
    return shared
