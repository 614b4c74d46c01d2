"""Find the area and the period of each row of a long table, and refuse a wide one."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd
from scipy import sparse

from ..core.arrays import Array, Panel
from .columns import Column, Table
from .ids import as_index, check_twins
from .limits import check_rows
from .messages import few, plural, row_names, unknown_column
from .new_data import Identity, join_map
from .periods import Periods

_SPARSEST = 20  # the most pairs of an area and a period for each row that is given
_MELT = (
    "A panel needs a row for each area and period, and the periods' column in time=. "
    "With the ids in the index and the other columns listed in kept, make it long "
    "with: data = data.melt(kept, var_name='year', value_name='n', ignore_index=False)"
)


def _index_ids(table: Table, time: Hashable | None) -> Column:
    """Return the index as a column of ids, without any level that holds the period."""
    index = table.index
    if index.nlevels > 1 and time is not None and time in index.names:
        index = index.droplevel(index.names.index(time))
    values = pd.Series(index.to_flat_index(), table.index)
    return Column(values, "ids", index.name, by_name=table.has(index.name))


def _number(ids: Column, period: Array, time: Column) -> tuple[Array, pd.Index]:
    """Return each row's area number and the distinct ids; refuse a repeated period."""
    area, names = pd.factorize(as_index(ids.values))
    ids.refuse(area < 0, "has missing ids", "Give every row an id.")
    if (again := pd.Index(area * (period.max() + 1) + period).duplicated()).any():
        pairs = dict.fromkeys(zip(ids.values[again], time.values[again], strict=True))
        raise ValueError(
            f"{ids.title} and {time.title} repeat the pairs {few(pairs)}. Keep one row "
            "for each area and period; expected_counts sums over strata."
        )
    return area, names


def _roll(names: pd.Index) -> Table:
    """Return a table with one row for each of the areas ``names``."""
    return Table.of(pd.DataFrame({"area": names}))


@dataclass(frozen=True)
class Roster:
    """The areas and periods of the fitted rows."""

    panel: Panel
    periods: Periods
    ids: Column
    indexed: bool  # the index gave the ids

    @classmethod
    def read(cls, table: Table, ids: Any, time: Any) -> "Roster":
        """Return the roster of a long table, or refuse if it is no usable panel."""
        when = table.column(time, "time")
        periods, period = Periods.read(when, table.notes)
        who = _index_ids(table, when.name) if ids is None else table.column(ids, "ids")
        (area, names), count = _number(who, period, when), len(periods.times)
        check_twins(who.title, who.values, period, table.notes)
        if count > 1 and len(names) == len(area):
            raise ValueError(
                f"With time=, an area's id repeats in each period, but "
                f"{'the index' if ids is None else who.title} has no repeats. Name the "
                "column of the areas' ids in ids=."
            )
        if len(names) < 2:
            raise ValueError(f"At least 2 areas are needed, but {who.title} has 1.")
        if len(names) * count > _SPARSEST * len(area):
            raise ValueError(
                f"{when.title} has {count} periods, but the average area has a row in "
                f"only {len(area) / len(names):.1f}. Round it to periods that the "
                "areas share, such as years."
            )
        grid = f"pairs of an area and a period ({len(names):,} x {count:,})"
        check_rows(len(names) * count, table.source, grid)
        who = replace(who, values=who.values.copy().rename(who.name))
        return cls(Panel(area, period, periods.times), periods, who, ids is None)

    @property
    def absent(self) -> int:
        """The number of pairs of an area and a period that have no row."""
        return len(self.panel.firsts) * len(self.panel.times) - len(self.panel.area)

    @property
    def identity(self) -> Identity:
        """Return a record that recognises the panel's areas in new data, by id."""
        roll = _roll(as_index(self.ids.values.iloc[self.panel.firsts]))
        return Identity.of(roll, roll.key(["area"]), ("area",), {})

    @property
    def lines(self) -> tuple[str, ...]:
        """The summary's sentences on the periods, and on any rows that are absent."""
        absent = f"With no row, and so unknown: {plural(self.absent, 'area-period')}."
        return (self.periods.line, absent) if self.absent else (self.periods.line,)

    def _columns(self, table: Table) -> tuple[Column, Column]:
        """Return the columns of ids and of periods in new data."""
        name, time = self.ids.name, self.periods.name
        same = table.index.equals(self.ids.values.index)
        if not same and (time is None or (name is None and not self.indexed)):
            raise ValueError(
                "The fitted ids or periods were not columns of data, so other rows "
                "cannot be placed. Store both as columns, and fit with their names."
            )
        if table.has(name) or not (self.indexed or name is None):
            ids = table.lookup(name, "ids")
        else:
            ids = _index_ids(table, time) if self.indexed else self.ids
        if time is None:
            labels = pd.Series(self.periods.labels[self.panel.period])
            return ids, table.column_of(labels, "time", None)
        return ids, table.lookup(time, "time")

    def named(self, table: Table) -> Table:
        """Return the table of new data, with its rows named by id and period."""
        ids, time = self._columns(table)
        return replace(table, names=row_names(ids.values, time.values))

    def place(
        self, table: Table, adjacency: sparse.csr_array, w: Any
    ) -> tuple[Array, Panel, sparse.csr_array | None]:
        """Match the rows of new data to the fitted areas and periods.

        Return the fitted row that each one is (the number of fitted rows if it is new),
        a `Panel` of their areas and periods, and the neighbours of any new areas.
        """
        ids, time = self._columns(table)
        period, times = self.periods.extended(time)
        (codes, names), neighbours = _number(ids, period, time), None
        if w is None:
            area = self.identity.find(_roll(names))[codes]
        else:
            found, neighbours = join_map(self.identity, adjacency, _roll(names), w)
            area = found[codes]
        fitted = pd.Index(self.panel.area * len(times) + self.panel.period)
        rows = fitted.get_indexer(area * len(times) + period)
        rows[rows < 0] = len(fitted)
        return rows, Panel(area, period, times), neighbours


def check_long(table: Table, y: Any, time: Any) -> None:
    """Refuse arguments which suggest that data has a column for each period."""
    listed = isinstance(y, list | tuple | pd.Index) and 1 < len(y) != len(table.index)
    if listed and all(map(table.has, y)) or getattr(y, "shape", ())[1:2] > (1,):
        count = len(y) if listed else y.shape[1]
        raise ValueError(f"y must be one column, but has {count}. {_MELT}")
    if table.data is not None and isinstance(time, str) and not table.has(time):
        raise ValueError(f"{unknown_column('time', time, table.data.columns)} {_MELT}")
