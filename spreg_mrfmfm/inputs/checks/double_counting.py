"""Find rows that are totals over other rows, or copies of them."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ...core.arrays import Areas, Array
from ..columns import Table, active_geometry
from ..messages import Evident, in_rows

_TWICE = "Their cases would be counted twice."


def _codes(values: Any) -> Array:
    """Return a number for each distinct value; all zeros if values are unhashable."""
    try:
        return pd.factorize(values, use_na_sentinel=False)[0]
    except TypeError:
        return np.zeros(len(values), int)


def _covering(geometry: Any) -> Array:
    """Return the share of each polygon that two or more others within it fill."""
    import shapely

    shapes, bounds = np.asarray(geometry.array), geometry.bounds.to_numpy()
    size = np.nan_to_num(shapely.area(shapes))
    tree = shapely.STRtree(shapely.point_on_surface(shapes))
    outer, inner = tree.query(shapes, predicate="contains")
    overhang = (bounds[inner] - bounds[outer]) * [-1, -1, 1, 1]
    inside = overhang.max(1) <= 0.02 * np.sqrt(size[outer])
    inside &= (size[inner] > 0) & (size[inner] < 0.9 * size[outer])
    outer, inner = outer[inside], inner[inside]
    covered, filled = np.bincount(outer, size[inner], len(size)), np.zeros(len(size))
    several = np.bincount(outer, minlength=len(size)) > 1
    for row in np.flatnonzero(several & (covered > 0.7 * size)):
        union = shapely.union_all(shapely.make_valid(shapes[inner[outer == row]])).area
        # Areas cover it once, and regions once more. Buffers overlap in other ways.
        if abs(covered[row] / union - round(covered[row] / union)) < 0.02:
            filled[row] = union / size[row]
    return filled


def _sums_of_others(amounts: Array, groups: Array, times: int, slack: Array) -> Array:
    """Return a mask of the rows that are 1 / ``times`` of the total of their group.

    ``amounts`` is (kind, row), with the counts first and then any exposures. A match in
    under half of the groups is put down to chance.
    """
    sizes = np.bincount(groups)
    totals = np.array([np.bincount(groups, kind)[groups] for kind in amounts])
    # Without exposures to confirm it, a match must be exact and of a large count.
    slack, least = (slack, 10) if len(amounts) > 1 else (slack[:1] / 1e6, 200)
    found = (np.abs(times * amounts - totals) <= slack * totals).all(0)
    found &= (amounts[0] >= least) & (sizes[groups] > times**2)
    return found & (len(np.unique(groups[found])) >= (sizes > times**2).sum() / 2)


def _totals(areas: Areas, columns: list[Array], periods: Array, exact: bool) -> Array:
    """Return a mask of the rows whose count and exposure are sums of other rows'.

    They must add up to within 0.1%, and the counts exactly if ``exact`` is true.
    """
    seen, found = areas.observed, np.zeros(len(periods), bool)
    exposure = np.exp(areas.offset[seen] - areas.offset[seen].max())
    amounts = np.array([areas.counts[seen], exposure][: 1 + (exposure.min() < 1)])
    slack = np.array([[1e-9 if exact else 1e-3], [1e-3]])
    # The nation is half of the table, or a third or a quarter if regions are there too.
    for times in (2, 3, 4):
        found[seen] |= _sums_of_others(amounts, periods[seen], times, slack)
    for codes in columns:  # any column may say which region a row belongs to
        if 0 < codes.max() < len(codes) / 4:
            groups = _codes((codes * (periods.max() + 1) + periods)[seen])
            regions = _sums_of_others(amounts, groups, 2, slack)
            found[seen] |= regions & (regions.sum() > 1)
    # Regions that no column names show as the largest rows, with half of everything.
    largest = np.argsort(-exposure)[: len(exposure) // 4]
    excess = 2 * amounts[:, largest].cumsum(1) / amounts.sum(1, keepdims=True) - 1
    if len(amounts) > 1 and (half := (np.abs(excess) < slack / 50).all(0)).any():
        found[np.flatnonzero(seen)[largest[: half.argmax() + 1]]] = True
    return found


def _copies(areas: Areas, columns: list[Array], periods: Array) -> Array:
    """Return a mask of the rows that repeat each other more than chance explains."""
    frame = pd.DataFrame(np.column_stack([periods, areas.offset, areas.design]))
    frame = frame[areas.exact]
    alike, kinds = frame.duplicated(keep=False).sum(), (~frame.duplicated()).sum()
    frame["count"] = areas.counts[areas.exact]
    frame = frame[frame.duplicated(keep=False)]
    # Rows that are alike by coincidence would often differ in their counts.
    varied = kinds >= 0.8 * (areas.exact.sum() - frame.duplicated().sum())
    if not (len(frame) and varied) or len(frame) < 0.9 * alike:
        return np.zeros(len(periods), bool)
    rows, groups = frame.index, frame.groupby(list(frame)).ngroup().to_numpy()
    repeats = frame.duplicated().to_numpy()
    distinct = (len(periods) - repeats.sum()) / (periods.max() + 1)
    # Count the columns that tell most areas apart, but not these rows.
    agreeing = sum(
        codes.max() >= max(0.8 * distinct, 10)
        and len(set(zip(groups, codes[rows], strict=True))) == groups.max() + 1
        for codes in columns
    )
    # Two Poisson counts with mean m are equal with a chance near 1 / sqrt(4 pi m).
    surprise = np.log1p(4 * np.pi * frame["count"][repeats]).sum() / 2
    convincing = agreeing > 0 and surprise + 4 * agreeing > 11
    return np.isin(np.arange(len(periods)), rows) & convincing


def on_double_counting(table: Table, areas: Areas) -> Iterator[str]:
    """Yield findings of rows that are copies of other rows, or totals over them."""
    covering = np.zeros(len(areas.counts))
    if (geometry := active_geometry(table.data)) is not None:
        shapes = geometry.iloc[areas.firsts]
        bounds = shapes.bounds
        wide = (bounds["maxx"] > bounds["minx"]) & (bounds["maxy"] > bounds["miny"])
        alike = (bounds.duplicated(keep=False) & wide).to_numpy()
        again = np.zeros(len(shapes), bool)
        again[alike] = shapes[alike].to_wkb().duplicated()
        if not again.any():
            covering = _covering(shapes)[areas.owners] * areas.observed
        elif areas.panel is None:
            yield (
                "data repeats the polygon of an earlier row "
                f"{in_rows(table.rows, again)}. Each row is fitted as an area of its "
                "own, so a trend in time can come out as one in space. If the rows "
                "are periods, name their column in time= and the areas' column in "
                "ids=, and build w on one row for each area."
            )
            return
    periods = areas.panel.period if areas.panel else np.zeros(len(covering), int)
    given: list[Any] = [areas.offset, *areas.design.T]
    if table.data is not None:
        given = [v for _, v in table.data.items() if v.dtype.name != "geometry"]
    columns = [_codes(values) for values in (*given, table.index.get_level_values(0))]
    if (totals := (covering > 0.7) | _totals(areas, columns, periods, False)).any():
        text = (
            "The data seem to hold totals, such as regions or the nation, beside the "
            f"areas that make them up, {in_rows(table.rows, totals)}. {_TWICE} Drop "
            "the totals from the data and from w."
        )
        evident = covering.max() > 0.95 or _totals(areas, columns, periods, True).any()
        yield Evident(text) if evident else text
    if (copies := _copies(areas, columns, periods)).any():
        yield (
            "The same count, exposure and covariates are repeated "
            f"{in_rows(table.rows, copies)}, as after explode() or a merge. {_TWICE} "
            "Keep one row for each area, for instance with dissolve(), and build w "
            "again."
        )
