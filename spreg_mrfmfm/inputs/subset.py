"""Word the lines that cut weights down to the rows, or put missing rows back."""

from collections.abc import Hashable, Iterator

import pandas as pd

from .labels import as_index
from .weights import Weights

FILL = "Give the new rows their covariates and exposure, and leave their counts NaN."
PUT_BACK = "To put the missing rows back: data ="
FROM_ALL = "all_areas.merge(data, how='left')"
REBUILD = (
    "If so, take a table of all areas with their covariates and exposure, and build w "
    f"on it. {PUT_BACK} {FROM_ALL}"
)


def _spellings(ids: pd.Series, held: pd.Index) -> Iterator[tuple[str, pd.Series]]:
    """Yield ways to respell ids, since libpysal wants them exactly as w has them."""
    yield "", ids
    try:
        whole = ids.astype(float).astype(int)
    except (TypeError, ValueError):
        return
    if (whole != ids.astype(float)).any():
        return
    code, width = "" if ids.dtype.kind in "iu" else ".astype(int)", len(str(held[0]))
    yield code, whole
    yield f"{code}.astype(str)", whole.astype(str)
    yield f"{code}.astype(str).str.zfill({width})", whole.astype(str).str.zfill(width)


def respelling(held: pd.Index, ids: pd.Series | pd.Index) -> str | None:
    """The code that spells ``ids`` as w does, if they are some but not all of w's."""
    if not 0 < len(ids) < len(held):
        return None
    known = set(held)
    for suffix, spelled in _spellings(pd.Series(as_index(ids)), held):
        if known.issuperset(spelled) and spelled.is_unique:
            return suffix
    return None


def subset_line(weights: Weights, ids: pd.Series | pd.Index, code: str) -> str | None:
    """Return the line, if ``ids`` are some of w's. ``code`` is how to write them."""
    if weights.ids is None or weights.subset is None:
        return None
    suffix = respelling(weights.ids, ids)
    return None if suffix is None else "w = " + weights.subset.format(ids=code + suffix)


def grid_line(keys: list[Hashable], levels: list[str], data: str = "data") -> str:
    """The code that gives ``data`` a row for each combination of the columns ``keys``.

    ``levels`` is the code for the values of each.
    """
    grid = f"pandas.MultiIndex.from_product([{', '.join(levels)}], names={keys!r})"
    return f"{data}.set_index({keys!r}).reindex({grid}).reset_index()"


def restoring_line(
    index: pd.Index,
    ids: Hashable | None,
    time: Hashable | None,
    areas: str | None,
    suffix: str = "",
) -> str:
    """The code that gives data a row for each area, in each period if ``time``.

    ``ids`` and ``time`` are columns or levels of ``index``; without ``ids`` the index
    has them. ``areas`` is the code for all ids, which ``suffix`` respells data's as.
    """
    if ids is None and time is None:
        data = f"data.set_axis(data.index{suffix})" if suffix else "data"
        return f"{data}.reindex({areas})"
    data, end = "data", ""
    if ids is None:
        ids = "area"
        data = f"data.rename_axis({[time if n == time else ids for n in index.names]})"
        end = f".set_index({ids!r})"
    elif levels := [name for name in index.names if name in {ids, time} - {None}]:
        end = f".set_index({levels!r})"
    if end:
        data += ".reset_index()"
    if suffix:
        data += f".pipe(lambda d: d.assign(**{{{ids!r}: d[{ids!r}]{suffix}}}))"
    if time is None:
        line = f"{data}.set_index({ids!r}).reindex({areas}).rename_axis({ids!r})"
        return f"{line}.reset_index(){end}"
    every = [areas or f"{data}[{ids!r}].unique()", f"{data}[{time!r}].unique()"]
    return grid_line([ids, time], every, data) + end
