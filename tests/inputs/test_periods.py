"""Periods in the spellings that agencies use keep their order and their gaps."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from spreg_mrfmfm.inputs.columns import Column
from spreg_mrfmfm.inputs.periods import Periods


def formats(*patterns):
    return [lambda p, f=f: p.start_time.strftime(f) for f in patterns]


ANY = [lambda p: p, lambda p: p.start_time, lambda p: p.end_time.date()]
SPELLINGS = {
    "Y": [*ANY, lambda p: p.year, *formats("%Y", "%Y-07-01")],
    "Q": [
        *ANY,
        *(
            lambda p, f=f: f.format(y=p.year, q=p.quarter)
            for f in ("{y}Q{q}", "Q{q} {y}", "{y}-q{q}", "{q}Q{y}", "Quarter {q}, {y}")
        ),
    ],
    "M": [
        *ANY,
        lambda p: f"{p.year}M{p.month}",
        *formats("%Y-%m", "%Y/%m", "%YM%m", "%m/%Y", "%b %Y", "%B, %Y", "%Y %b"),
        *formats("%Y-%m-15T00:00:00Z", "%d%b%Y"),
    ],
    "W": [
        *ANY,
        *formats("%G-W%V", "%GW%V", "Week %V %G"),
    ],
    "D": [*ANY, *formats("%Y-%m-%d", "%Y/%m/%d", "%d %b %Y", "%B %d, %Y", "%Y%m%d")],
}


def column(labels):
    return Column(pd.Series(labels), "time", "when")


def read(labels):
    """The time of each label, and the periods."""
    periods, codes = Periods.read(column(labels), notes := [])
    assert not notes
    return periods.times[codes].tolist(), periods


@st.composite
def calendars(draw):
    """Steps from the first period, the periods, and two ways to spell them."""
    unit = draw(st.sampled_from(list(SPELLINGS)))
    first = pd.Period(draw(st.dates(pd.Timestamp("1950").date(), LAST)), unit)
    later = draw(st.sets(st.integers(2, 60), min_size=1, max_size=6))
    steps = draw(st.permutations([0, 1, *sorted(later)]))
    spellings = st.sampled_from(SPELLINGS[unit])
    return steps, first, draw(spellings), draw(spellings)


LAST = pd.Timestamp("2030").date()


@settings(max_examples=150)
@given(calendars())
def test_any_spelling_in_any_order_keeps_the_gaps_and_finds_any_other(calendar):
    steps, first, spell, other = calendar
    labels = [spell(first + step) for step in steps]
    times, periods = read(labels)
    assert times == steps
    end = max(steps)
    for ask in (spell, lambda period: period):
        assert periods.find(ask(first + end)) == len(steps) - 1
        ahead = column([ask(first + end + 3), ask(first + 1)])
        places, whole = periods.extended(ahead)
        assert whole[places].tolist() == [end + 3, 1]
        with pytest.raises(ValueError, match="not a fitted period"):
            periods.find(ask(first + end + 1))
    if isinstance(labels[0], pd.Period):
        assert periods.find(other(first + 1)) == 1


@settings(max_examples=60)
@given(
    st.datetimes(pd.Timestamp("2019"), pd.Timestamp("2021")),
    st.sampled_from(["91D", "42D", "28D", "30D", "14D", "1D", "365D", "1h", "6h"]),
    st.sampled_from([None, "UTC", "Europe/London", "America/New_York"]),
    st.sampled_from(["elapsed", "clock", "text"]),
)
def test_evenly_spaced_dates_have_only_their_true_gaps(start, step, zone, way):
    steps = [*range(9), *range(10, 40)]
    start = pd.Timestamp(start).floor("D") + pd.Timedelta(hours=12)
    dates = pd.DatetimeIndex([start + k * pd.Timedelta(step) for k in steps])
    if zone and way == "clock":
        dates = dates.tz_localize(zone) if step != "1h" else dates
    elif zone:
        dates = dates.tz_localize("UTC").tz_convert(zone)
    times, periods = read([d.isoformat() for d in dates] if way == "text" else dates)
    assert times == steps
    assert periods.find(dates[9]) == periods.find(str(dates[9])) == 9


@pytest.mark.parametrize("day", ["2020-03-28 22:00", "2020-10-24 22:00"])
def test_hours_run_through_a_change_of_the_clocks(day):
    hours = pd.date_range(day, periods=7, freq="h", tz="Europe/London")
    for labels in (hours, hours.astype(str)):
        times, periods = read(labels)
        assert times == list(range(7))
        assert periods.find(hours[3].tz_convert("Asia/Tokyo")) == 3


def ordered(values, categories=None):
    return pd.Categorical(values, categories or values, ordered=True)


@pytest.mark.parametrize(
    ("labels", "times"),
    [
        (["2010/11", "2011/12", "2013/14"], [0, 1, 3]),
        (["2011/11", "2011/12", "2012/02"], [0, 1, 3]),
        (["1998-99", "1999-00", "2001-02"], [0, 1, 3]),
        (["2000-2004", "2005-2009", "2015-2019"], [0, 1, 3]),
        (["2000-04", "2005-09", "2015-19"], [0, 1, 3]),
        (["FY2018/19", "FY2019/20", "FY2021/22"], [0, 1, 3]),
        ([201911, 201912, 202002], [0, 1, 3]),
        ([2019.25, 2019.5, 2020.25, 2020.5], [0, 1, 4, 5]),
        ([2019.5, 2019.75, 2020.25], [0, 1, 3]),
        ([18264, 18271, 18272], [0, 7, 8]),
        (["18264", "18271", "18272"], [0, 7, 8]),
        ([202052, 202053, 202102], [0, 1, 3]),
        ([20191230, 20191231, 20200102], [0, 1, 3]),
        (["2014-W52", "2014-W53", "2015-W02"], [0, 1, 3]),
        (["2020-W52", "2021-W01", "2021-W02"], [0, 2, 3]),
        (["19-12-30", "19-12-31", "20-01-01"], [0, 1, 2]),
        (["30-Dec-19", "31-Dec-19", "02-Jan-20"], [0, 1, 3]),
        (["2019-11", "Dec 2019", "2020M02"], [0, 1, 3]),
        (["2019-3", "2019-4", "2020-1"], [0, 1, 2]),
        (["30/12/2019", "31/12/2019", "02/01/2020"], [0, 1, 3]),
        (["12/30/19", "12/31/19", "1/2/20"], [0, 1, 3]),
        (["01/11/2019", "01/12/2019", "01/01/2020"], [0, 1, 2]),
        (["1/31/2020 11:00 PM", "2/1/2020 12:00 AM", "2/1/2020 2:00 AM"], [0, 1, 3]),
        (pd.to_timedelta([1, 2, 4], "D"), [0, 1, 3]),
        (ordered([50, 51, 52, 1, 2, 3]), [0, 1, 2, 3, 4, 5]),
        (ordered(["51", "52", "2"], ["51", "52", "1", "2"]), [0, 1, 3]),
        (ordered([2007, 2008, 2010]), [0, 1, 3]),
        (ordered([2010, 2008, 2007]), [3, 1, 0]),
        (ordered(["Nov 2019", "Dec 2019", "Feb 2020"]), [0, 1, 3]),
        (ordered(["01/02/2020", "02/01/2020", "05/01/2020"]), [0, 1, 2]),
    ],
    ids=lambda value: str(value[0]),
)
def test_the_rest_of_the_column_decides(labels, times):
    found, periods = read(labels)
    assert found == times
    assert periods.times[periods.find(labels[2])] == times[2]
    assert read(labels[::-1])[0] == times[::-1]


@pytest.mark.parametrize(
    ("labels", "message"),
    [
        (["01/02/2020", "02/01/2020", "05/01/2020"], "day first or as month first"),
        (["2019-1", "2019-2", "2019-3", "2020-1"], "months or as quarters"),
        (["Dec 30", "Dec 31", "Jan 01"], "unclear"),
        (["Dec 30 12:00", "Dec 31 12:00", "Jan 01 12:00"], "unclear"),
        (["Nov-19", "Dec-19", "Feb-20"], "unclear"),
        (["2019Q4", "2020-01"], "unclear"),
        ([1.0, 2.0, np.inf], "unclear"),
    ],
)
def test_what_the_column_leaves_open_is_refused(labels, message):
    with pytest.raises(ValueError, match=message):
        read(labels)


@pytest.mark.parametrize(
    ("labels", "times", "other"),
    [
        ([2019.11, 2019.12, 2020.02], [0, 1, 91], "months"),
        ([20193, 20194, 20202], [0, 1, 9], "quarters"),
    ],
)
def test_numbers_that_could_be_calendar_time_stay_numbers(labels, times, other):
    periods, _ = Periods.read(column(labels), notes := [])
    assert periods.times.tolist() == times
    assert f"read as plain numbers, but could be {other}" in notes[0]


def test_labels_that_are_only_ranked_get_a_note():
    Periods.read(column(["2019 wave 1", "2019 wave 2", "2020 wave 1"]), notes := [])
    assert "evenly spaced" in notes[0]


def test_a_label_must_pick_one_period():
    months = pd.period_range("2020-01", periods=6, freq="M")
    for labels in (months, months.to_timestamp()):
        for label in (2020, "2020Q1", "2019-12", "soon", None, ["2020-01"]):
            with pytest.raises(ValueError, match="not a fitted period"):
                read(labels)[1].find(label)
    weeks = read(ordered([51, 52], [51, 52, 1, 2]))[1]
    assert weeks.extended(column([2]))[1].tolist() == [0, 1, 3]
    assert read([1, 2, 3])[1].find("2") == read(["1", "2", "3"])[1].find(2) == 1
