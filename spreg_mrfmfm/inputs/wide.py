"""Recognise a table with a column for each period, and say how to make it long."""

import re
from collections import defaultdict
from typing import Any

import pandas as pd

from .dates import readings
from .messages import few
from .table import Table, active_geometry

_CUT = re.compile(r"[_. -]|(?<=[^\W\d])(?=\d)")
_BARE = ("", "")
_SUFFIX = ".*[0-9].*"


def _periodic(columns: pd.Index) -> dict[tuple[str, str], list[Any]]:
    """The columns that are named for periods, by their stub and its separator."""
    found = defaultdict(list)
    for name in columns:
        if readings(name):
            found[_BARE].append(name)
            continue
        for cut in _CUT.finditer(name if isinstance(name, str) else ""):
            stub, when = name[: cut.start()], name[cut.end() :]
            if stub and (readings(when) or re.fullmatch(r"\d\d", when)):
                found[stub, cut[0]].append(name)
                break
    return {key: names for key, names in found.items() if len(names) > 1}


def _named(table: Table, y: Any) -> list[Any]:
    """The columns of data that ``y`` lists or holds."""
    items = y.columns if isinstance(y, pd.DataFrame) else y
    listed = isinstance(items, list | tuple | pd.Index) and len(items) > 1
    if not listed or (items is y and len(items) == len(table.index)):
        return []
    return list(items) if all(map(table.has, items)) else []


def check_long(table: Table, y: Any, ids: Any, time: Any) -> None:
    """Refuse arguments that ask for a panel, if data has its periods side by side."""
    absent = [v for v in (y, time) if isinstance(v, str) and not table.has(v)]
    listed = _named(table, y)
    if getattr(y, "ndim", 1) == 2 and y.shape[1] > 1 and not listed:
        raise ValueError(
            f"y must be one column, but has {y.shape[1]}. If they are periods, make "
            "the table long, and pass y='count', ids='area' and time='period'. To make "
            "it long: data = pandas.DataFrame(y).rename_axis(index='area', "
            "columns='period').melt(value_name='count', ignore_index=False)"
            ".reset_index()"
        )
    if table.data is None or not (absent or listed):
        return
    groups = _periodic(table.data.columns)
    wanted = {*listed, y} if isinstance(y, str) else set(listed)
    keys = [k for k, names in groups.items() if wanted & {k[0], *names}]
    if not keys and isinstance(y, str) and y in absent:
        # With no time=, a y that is nowhere is more likely a slip of the pen.
        keys = [key for key in groups if key == _BARE or time is not None]
    if not keys:
        return
    (stub, separator), fault = keys[0], "y must be one column"
    if absent:
        fault = f"{absent[0]!r} is not a column of data"
    if not isinstance(time, str) or table.has(time):
        time = "period" if table.has("year") else "year"
    name = stub or (y if isinstance(y, str) and y in absent else "count")
    if stub and not table.has(stub):
        ends = {k: {str(c)[len(k[0]) :] for c in v} for k, v in groups.items() if k[0]}
        stubs = [k[0] for k in ends if ends[k] <= ends[keys[0]] and not table.has(k[0])]
        data, key, end = "data", ids, ".reset_index()"
        if not isinstance(ids, str) or ids not in table.data.columns:
            data, key = "data.rename_axis('area').reset_index()", "area"
            if names := [n for n in table.index.names if n is not None]:
                data, key = "data.reset_index()", names[0] if len(names) == 1 else names
            end = f".reset_index({time!r})"
        line = (
            f"pandas.wide_to_long({data}, {stubs!r}, i={key!r}, j={time!r}, "
            f"sep={separator!r}, suffix={_SUFFIX!r}){end}"
        )
    else:
        columns, name = groups[keys[0]], "count" if table.has(name) else name
        spelled = repr(columns)
        if not all(isinstance(column, str | int) for column in columns):
            places = table.data.columns.get_indexer_for(columns).tolist()
            spelled = f"data.columns[{places}]"
        line = (
            f"data.melt(list(data.columns.drop({spelled})), var_name={time!r}, "
            f"value_name={name!r}, ignore_index=False)"
        )
        if (geometry := active_geometry(table.data)) is not None:
            line += f".set_geometry({geometry.name!r}, crs=data.crs)"
    raise ValueError(
        f"{fault}, and data looks wide, with a column for each period "
        f"({few(groups[keys[0]])}). A panel needs a row for each area and period, with "
        f"the counts in {name!r} and time={time!r}. To make it long: data = {line}"
    )
