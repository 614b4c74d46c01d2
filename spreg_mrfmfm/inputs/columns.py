"""Find the user's columns, and put them in the order of the rows."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..core.arrays import Array
from .ids import reorder
from .messages import in_rows, unknown_column


@dataclass(frozen=True)
class Column:
    """One variable as the user gave it, in the order of the rows."""

    values: pd.Series
    argument: str
    name: Hashable | None
    by_name: bool = False  # looked up in data, not passed as an object
    names: pd.Index | None = None  # the rows' ids, for messages

    @property
    def rows(self) -> pd.Index:
        """The names by which messages refer to the rows."""
        return self.values.index if self.names is None else self.names

    def where(self, kept: Any) -> "Column":
        """Return the column cut down to ``kept``, a mask or a list of positions."""
        return replace(self, values=self.values.iloc[kept], names=self.rows[kept])

    @property
    def title(self) -> str:
        """The name of the column in messages, such as "y column 'cases'"."""
        if self.name is None:
            return self.argument
        return f"{self.argument} column {self.name!r}"

    def refuse(self, bad: Array, fault: str, mend: str, values: Any = None) -> None:
        """Raise an error that names the ``bad`` rows, if there are any."""
        if bad.any():
            where = in_rows(self.rows, bad, values)
            raise ValueError(f"{self.title} {fault} {where}. {mend}".strip())


def as_frame(data: Any) -> pd.DataFrame:
    """Return ``data`` as a DataFrame, without copying one."""
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping) or getattr(getattr(data, "dtype", 0), "names", None):
        return pd.DataFrame(data)
    if hasattr(data, "to_pandas"):
        return pd.DataFrame(data.to_pandas())
    raise TypeError(
        f"data must be a DataFrame or GeoDataFrame, not {type(data).__name__}. "
        "The arguments are (y, x, w, data), and (formula, data, w) for a formula."
    )


def active_geometry(data: pd.DataFrame | None) -> Any:
    """Return a copy of the active geometry, or None."""
    if data is None or type(data) is pd.DataFrame:
        return None
    import geopandas

    if isinstance(data, geopandas.GeoDataFrame) and data.active_geometry_name in data:
        return data.geometry.copy()
    return None


def is_arrow(value: Any) -> bool:
    """Return whether ``value`` is an object of pyarrow or polars."""
    return type(value).__module__.partition(".")[0] in ("pyarrow", "polars")


def _as_array(value: Any, argument: str) -> Any:
    """Return ``value`` as an array, keeping its categories and its missing values."""
    coded = str(getattr(value, "dtype", "")).startswith(("Enum", "Categorical"))
    # np.asarray would lose the categories.
    if is_arrow(value) and (coded or hasattr(value, "type")):
        return value.to_pandas().array
    if isinstance(value, pd.api.extensions.ExtensionArray | pd.Index):
        return value
    if sparse.issparse(value):
        value = value.toarray()
    if np.ma.isMaskedArray(value):  # asarray would expose what the mask hides
        return np.where(np.ma.getmaskarray(value), np.array(None), np.asarray(value))
    # As objects, so that the numbers in a mixed list do not become text.
    array = np.asarray(value, dtype=object if isinstance(value, list | tuple) else None)
    if array.ndim == 0:
        raise TypeError(
            f"{argument} must be a column name, a pandas object or an array with a "
            f"value for each area, not {value!r:.60}."
        )
    if array.ndim > 2:
        raise ValueError(
            f"{argument} has shape {array.shape}. It needs one row for each area."
        )
    return array


@dataclass(frozen=True)
class Table:
    """The user's rows, and the frame in which names are looked up."""

    data: pd.DataFrame | None
    index: pd.Index
    source: str  # the name of the argument that the rows were taken from
    labelled: bool  # False when only arrays were given
    names: pd.Index | None = None  # the rows' ids, with their periods in a panel
    notes: list[str] = field(default_factory=list)  # warnings that are still to give

    @classmethod
    def of(cls, data: Any, **arguments: Any) -> "Table":
        """Return the table of ``data``, or else of the first labelled argument."""
        if data is not None:
            frame = as_frame(data)
            return cls(frame, frame.index.copy(deep=True), "data", True)
        for argument, value in arguments.items():
            for item in value if isinstance(value, list | tuple) else [value]:
                if isinstance(item, pd.Series | pd.DataFrame):
                    return cls(None, item.index.copy(deep=True), argument, True)
        y = arguments["y"]
        size = 0 if isinstance(y, str) else len(_as_array(y, "y"))
        return cls(None, pd.RangeIndex(size), "y", False)

    @property
    def rows(self) -> pd.Index:
        """The names by which messages refer to the rows."""
        return self.index if self.names is None else self.names

    def take(self, order: Any) -> "Table":
        """Return the table of the rows at the positions ``order``."""
        data = None if self.data is None else self.data.iloc[order]
        return replace(self, data=data, index=self.index[order], names=self.rows[order])

    def has(self, name: Any) -> bool:
        """Return whether ``name`` is a column of data or a level of its index."""
        if self.data is None or name is None or isinstance(name, bool):
            return False
        try:
            return name in self.data.columns or name in self.data.index.names
        except TypeError:  # not hashable, so not a name
            return False

    def lookup(self, name: Any, argument: str) -> Column:
        """Return the column of data called ``name``."""
        if self.data is None:
            raise ValueError(
                f"{argument}={name!r} names a column, but there is no data. Pass "
                "data=, or pass the values themselves."
            )
        if not self.has(name):
            raise unknown_column(argument, name, self.data.columns)
        if (values := self.data.get(name)) is None:
            values = pd.Series(self.data.index.get_level_values(name), self.index)
        if values.ndim != 1:
            raise ValueError(
                f"{argument}: data has {values.shape[1]} columns named {name!r}. "
                "Rename or drop the duplicates."
            )
        return Column(values, argument, name, True, self.names)

    def column_of(self, values: pd.Series, argument: str, name: Hashable) -> Column:
        """Return a column for ``values`` that are already in the order of the rows."""
        return Column(values.set_axis(self.index), argument, name, names=self.names)

    def align(self, value: Any, argument: str) -> Any:
        """Return a Series or DataFrame in the order of the rows."""
        if value.index.equals(self.index):
            return value
        mend = (
            "Give both the same index or, if the rows are already in the same order, "
            f"pass {argument} as an array with .to_numpy()."
        )
        name = f"{self.source}'s index"
        order = reorder(self.index, name, value.index, argument, mend)
        return value.iloc[order].set_axis(self.index)

    def columns(self, value: Any, argument: str) -> list[Column]:
        """Return the columns that ``value`` names or holds."""
        return [replace(c, names=self.names) for c in self._columns(value, argument)]

    def _columns(self, value: Any, argument: str) -> list[Column]:
        """Return the columns that ``value`` names or holds, without names for rows."""
        if isinstance(value, str) or self.has(value):
            return [self.lookup(value, argument)]
        if is_arrow(value) and hasattr(value, "column_names"):
            value = value.to_pandas()
            # An Arrow table has row labels only if it stored a pandas index.
            if isinstance(value.index, pd.RangeIndex):
                return [self._named(v.array, argument, k) for k, v in value.items()]
        if isinstance(value, Mapping) or hasattr(value, "columns"):
            if isinstance(value, pd.DataFrame):
                frame = self.align(value, argument)
                items = frame.items()
                numbered = isinstance(frame.columns, pd.RangeIndex)
                return [Column(v, argument, None if numbered else k) for k, v in items]
            names = value if isinstance(value, Mapping) else value.columns
            return [self._named(value[name], argument, name) for name in names]
        if isinstance(value, pd.Series):
            return [Column(self.align(value, argument), argument, value.name)]
        if self._lists_columns(value, argument):
            return [c for item in value for c in self.columns(item, argument)]
        array = _as_array(value, argument)
        if len(array) != len(self.index):
            raise ValueError(
                f"{argument} has {len(array)} rows (shape {array.shape}) but "
                f"{self.source} has {len(self.index)}. Give one row for each area."
            )
        parts = [array] if array.ndim == 1 else array.T
        return [Column(pd.Series(p, index=self.index), argument, None) for p in parts]

    def _named(self, value: Any, argument: str, name: Hashable) -> Column:
        """Return the one column that ``value`` holds, under the name ``name``."""
        return Column(self.column(value, argument).values, argument, name)

    def _lists_columns(self, value: Any, argument: str) -> bool:
        """Return whether ``value`` is a list of names or Series, not of values."""
        if not isinstance(value, list | tuple | pd.Index | np.ndarray):
            return False
        if getattr(value, "ndim", 1) != 1:
            return False
        one_per_row = len(value) == len(self.index)
        if one_per_row and argument != "x":
            return False  # an id may well be spelled like a column
        if any(isinstance(v, pd.Series | pd.DataFrame) or is_arrow(v) for v in value):
            return True
        if all(isinstance(item, str) for item in value):
            return not one_per_row or any(map(self.has, value))
        return not one_per_row and any(map(self.has, value))

    def column(self, value: Any, argument: str) -> Column:
        """Return the one column that ``value`` names or holds."""
        flat = value.to_flat_index() if isinstance(value, pd.MultiIndex) else value
        found = self.columns(flat, argument)
        if len(found) != 1:
            raise ValueError(f"{argument} must be one column, but has {len(found)}.")
        return found[0]

    def key(self, names: Sequence[Hashable]) -> Column:
        """Return the ids in the columns ``names``; tuples if there are several."""
        columns = [self.lookup(name, "ids") for name in names]
        if len(columns) == 1:
            return columns[0]
        tuples = list(zip(*(column.values for column in columns), strict=True))
        return Column(pd.Series(tuples, index=self.index), "ids", None)
