"""Hand a column to a formula in one form, however it is stored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .numbers import (
    categories,
    check_complete,
    declared,
    holds_numbers,
    is_categorical,
    is_time,
    numbers,
    refuse_times,
)
from .table import Column, Table
from .usage import Role


@dataclass(frozen=True)
class Variable:
    """One use of a column. The fit settles its form, and new data are put in it."""

    name: str
    gaps: bool  # the factor deals with missing values itself
    dtype: Any  # bool, int, float, categorical, object for text; None to leave it be
    levels: tuple[Any, ...] | None = None  # the values that new data may hold
    own: pd.Series | None = None  # the caller's values, until data has such a column
    bare: bool = False  # the caller's values were an array

    @classmethod
    def of(cls, column: Column, role: Role, gaps: bool) -> "Variable":
        """Settle the form of a column that is being fitted."""
        name, values = str(column.name), column.values
        if is_time(values) and role is not Role.LEVELS:
            if role is Role.TERM:
                refuse_times(column)
            return cls(name, gaps, None)  # of use only inside an expression
        if values.dtype.name == "geometry":
            return cls(name, gaps, None)
        dtype = declared(values)
        present = column.where(values.notna().to_numpy())
        if role is Role.LEVELS or (role is Role.TERM and is_categorical(column)):
            levels = tuple(categories(present).categories)
            ordered = dtype is not None and bool(dtype.ordered)
            return cls(name, gaps, _categorical(levels, ordered), levels)
        if dtype is not None:
            levels = tuple(categories(present).categories)
            return cls(name, gaps, dtype, levels)
        kind = pd.api.types.infer_dtype(present.values.astype(object))
        if kind == "boolean":
            return cls(name, gaps, bool)
        if kind == "integer" and role is Role.KEY:
            return cls(name, gaps, int)
        text = kind == "string" and role is not Role.TERM
        if text and (role is Role.KEY or not holds_numbers(column)):
            return cls(name, gaps, object, tuple(categories(present).categories))
        # Floats, because powers and products of integers overflow in silence.
        return cls(name, gaps, float)

    def read(self, table: Table) -> Any:
        """Return the values for the rows of ``table``, numbered by position."""
        if self.own is None or table.has(self.name):
            column = table.lookup(self.name, "formula")
        elif len(self.own) != len(table.index):
            raise ValueError(
                f"formula: {self.name!r} was not a column of the fitted data, so its "
                "values in these rows are unknown. Add it to data as a column."
            )
        else:
            column = Column(self.own.set_axis(table.index), "formula", self.name)
        missing = column.values.isna().to_numpy()
        if not self.gaps:
            check_complete(column.title, table.rows, missing, "missing")
        if self.dtype is None:
            return column.values.reset_index(drop=True)
        if self.levels is None:
            values = self._numbers(column)
            return values if self.bare else pd.Series(values)
        found = categories(column.where(~missing), self.levels)
        labels = np.full(len(missing), np.nan, dtype=object)
        labels[~missing] = np.asarray(found, dtype=object)
        return labels if self.bare else pd.Series(labels, dtype=self.dtype)

    def _numbers(self, column: Column) -> Any:
        floats = numbers(column, f"If it holds categories, write C({self.name}).")
        if not self.gaps:
            missing = np.isnan(floats)
            check_complete(column.title, column.rows, missing, "missing")
        if self.dtype is bool and np.isin(floats, (0, 1)).all():
            return floats.astype(bool)
        if self.dtype is int and np.isfinite(floats).all() and not (floats % 1).any():
            exact = column.values.dtype.kind in "iu"  # a float holds 15 digits
            return (column.values.to_numpy() if exact else floats).astype(np.int64)
        return floats


def _categorical(levels: tuple[Any, ...], ordered: bool) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(list(levels), tupleize_cols=False), ordered)
