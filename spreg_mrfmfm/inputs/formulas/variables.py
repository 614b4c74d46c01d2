"""Supply the values that a formula's names refer to, alike in the fit and later."""

import ast
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from joblib import wrap_non_picklable_objects

from ..categories import categories, declared, is_categorical, levels_of
from ..columns import Column, Table, is_arrow
from ..messages import unknown_column
from ..numeric import FILL_IN, holds_numbers, is_time, numbers, refuse_times
from .expressions import Role, has_caret, is_derived, roles
from .grammar import STRING, hide, show

_FILLS_GAPS = re.compile(r"fillna|nan_to_num|is(na|null)|not(na|null)")
_RECODES = re.compile(
    r"[<>]|[=!]=|\b(where|mask|replace|clip|m..imum|map|apply|isin)\("
)
# A name that is not in a string, and is not an attribute, a function or a keyword.
_NAME = re.compile(rf"{STRING}|(?<![\w.])(\w+)\b(?!\(|=(?!=))")
_Q = re.compile(r"""\bQ\((['"])(.+?)\1\)""")


@dataclass(frozen=True)
class Variable:
    """A column as one factor uses it. New data are converted to its fitted dtype."""

    name: str
    gaps: bool  # whether missing values are allowed, because the factor fills them
    dtype: Any  # bool, int, float, categorical, or object for text; None to keep it
    levels: tuple[Any, ...] | None = None  # the values that new data may hold
    own: pd.Series | None = None  # the caller's values, used if data lacks the column
    bare: bool = False  # the caller's values were an array

    @classmethod
    def of(cls, column: Column, role: Role, gaps: bool) -> "Variable":
        """Return the variable that reads ``column`` in the dtype for its role."""
        name, values = str(column.name), column.values
        if is_time(values) and role is Role.TERM:
            refuse_times(column)
        if (is_time(values) and role is not Role.LEVELS) or values.dtype == "geometry":
            return cls(name, gaps, None)
        dtype, present = declared(values), column.where(values.notna().to_numpy())
        if role is Role.LEVELS or (role is Role.TERM and is_categorical(column)):
            levels = levels_of(present)
            ordered = dtype is not None and bool(dtype.ordered)
            known = pd.Index(list(levels), tupleize_cols=False)
            return cls(name, gaps, pd.CategoricalDtype(known, ordered), levels)
        if dtype is not None:
            return cls(name, gaps, dtype, levels_of(present))
        kind = pd.api.types.infer_dtype(present.values.astype(object))
        if kind == "boolean" or (kind == "integer" and role is Role.KEY):
            return cls(name, gaps, bool if kind == "boolean" else int)
        text = kind == "string" and role is not Role.TERM
        if text and (role is Role.KEY or not holds_numbers(column)):
            return cls(name, gaps, object, levels_of(present))
        # Floats, because powers and products of integers overflow in silence.
        return cls(name, gaps, float)

    def read(self, table: Table) -> Any:
        """Return the values in ``table``, as a Series indexed from 0 or as an array."""
        if self.own is None or table.has(self.name):
            column = table.lookup(self.name, "formula")
        elif len(self.own) != len(table.index):
            raise ValueError(
                f"formula: {self.name!r} was not a column of the fitted data, so its "
                "values in these rows are unknown. Add it to data as a column."
            )
        else:
            column = table.column_of(self.own, "formula", self.name)
        missing = column.values.isna().to_numpy()
        column.refuse(missing & (not self.gaps), "is missing", FILL_IN)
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
        """Return the column as floats, or as the fitted booleans or integers."""
        floats = numbers(column, f"If it holds categories, write C({self.name}).")
        column.refuse(np.isnan(floats) & (not self.gaps), "is missing", FILL_IN)
        if self.dtype is bool and np.isin(floats, (0, 1)).all():
            return floats.astype(bool)
        if self.dtype is int and np.isfinite(floats).all() and not (floats % 1).any():
            exact = column.values.dtype.kind in "iu"  # a float holds 15 digits
            return (column.values.to_numpy() if exact else floats).astype(np.int64)
        return floats


class _Objects(dict[str, Any]):
    """The caller's functions and constants, in a dict that can pickle lambdas."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _Objects, (wrap_non_picklable_objects(dict(self), keep_wrapper=False),)


@dataclass
class Scope:
    """The columns and objects that a formula's names refer to.

    Each factor has its own alias for a name, so one column can be categories in one
    factor and floats in the next.
    """

    variables: dict[str, Variable] = field(default_factory=dict)  # by alias
    objects: _Objects = field(default_factory=_Objects)
    names: dict[str, str] = field(default_factory=dict)  # the name behind each alias
    unchanged: list[str] = field(default_factory=list)  # aliases that no code recodes

    def add(
        self, written: str, table: Table, context: Mapping[str, Any], gaps: bool
    ) -> tuple[str, bool]:
        """Return a factor's code with aliases for names, and whether it is derived."""
        code = hide(_Q.sub(r"`\2`", written))
        tree, aliases = ast.parse(code, mode="eval").body, {}
        gaps = gaps or bool(_FILLS_GAPS.search(code))
        for token, role in roles(tree, context).items():
            name, alias = show(token, mark=""), f"_name_{len(self.names)}_"
            if table.has(name) or name in context:
                self._bind(alias, name, role, table, context.get(name), gaps)
                aliases[token] = alias
            elif role is Role.TERM or name != token:
                raise unknown_column(
                    "formula", name, getattr(table.data, "columns", ())
                )
        called = {n for n in re.findall(r"(\w+)\(", code) if callable(context.get(n))}
        self.objects.update({name: context[name] for name in called})
        columns = {
            k: self.variables[v] for k, v in aliases.items() if v in self.variables
        }
        if has_caret(tree, [k for k, v in columns.items() if v.dtype is bool]):
            example = show(next(iter(columns), "a"))
            raise ValueError(
                "formula: inside an expression, ^ is Python's exclusive or, and not a "
                f"power. Write ** instead, as in I({example}**2)."
            )
        if not (called or gaps or _RECODES.search(code)):
            self.unchanged += [
                aliases[k] for k, v in columns.items() if v.dtype is float
            ]
        code = _NAME.sub(lambda found: aliases.get(found[1], found[0]), code)
        for alias in aliases.values():
            if isinstance(self.objects.get(alias), pd.Series | pd.DataFrame):
                # pandas labels table[keys] by the keys, which would misalign the rows.
                code = re.sub(rf"{alias}(\.i?loc)?\[[^][]*\]", r"_by_row_(\g<0>)", code)
        return code, is_derived(tree, columns)

    def _bind(
        self, alias: str, name: str, role: Role, table: Table, value: Any, gaps: bool
    ) -> None:
        """Bind ``alias`` to the column ``name``, or else to the caller's ``value``."""
        self.names[alias], size = name, len(table.index)
        kinds: Any = pd.Series | np.ndarray
        if role >= Role.LEVELS:
            kinds = kinds | list | pd.Index | pd.api.extensions.ExtensionArray
        vector = (
            isinstance(value, kinds) or is_arrow(value)
        ) and role is not Role.TABLE
        if table.has(name):
            self.variables[alias] = Variable.of(
                table.lookup(name, "formula"), role, gaps
            )
        elif vector and np.shape(value) == (size,):
            column = replace(table.column(value, name), argument="formula", name=name)
            bare = isinstance(value, np.ndarray) and role < Role.LEVELS
            variable, own = Variable.of(column, role, gaps), column.values.copy()
            self.variables[alias] = replace(variable, own=own, bare=bare)
        else:
            by_row = isinstance(value, pd.DataFrame) and len(value) == size
            if by_row and role is not Role.TABLE:
                value = table.align(value, name).reset_index(drop=True)
            # A copy, because the caller might change the object after the fit.
            mutable = list | dict | set | np.ndarray | pd.Series | pd.DataFrame
            self.objects[alias] = value.copy() if isinstance(value, mutable) else value

    def read(self, table: Table) -> dict[str, Any]:
        """Return the values of the variables in ``table``, by alias."""
        return {
            alias: variable.read(table) for alias, variable in self.variables.items()
        }
