"""The functions that we add to formulaic's, to bound and to check a factor's value."""

import math
import re
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from formulaic import FactorValues
from formulaic.transforms import TRANSFORMS, stateful_transform
from pandas.api.types import infer_dtype

from ..columns import Table
from ..limits import check_covariates
from ..numeric import FILL_IN, NUMERIC_KINDS, is_time, refuse_times
from .expressions import BASES


def _basis(name: str, x: Any, *args: Any, _state: Any = None, **keywords: Any) -> Any:
    """Return formulaic's basis, which shares the constant if its columns sum to 1."""
    for size in (*args[:1], keywords.get("df"), keywords.get("degree")):
        check_covariates(int(size or 0) - 1, "The formula")
    columns = TRANSFORMS[name](x, *args, _state=_state, **keywords)  # type: ignore[operator]
    if not isinstance(columns, dict) or len(columns) < 2:
        return columns
    whole = np.allclose(sum(columns.values()), 1, rtol=0, atol=1e-9)
    if not _state.setdefault("spans", whole):
        return columns
    return FactorValues(columns, spans_intercept=True, drop_field=next(iter(columns)))


def _holds_scores(values: pd.Series, code: str) -> bool:
    """Return whether pandas left the numbers that replaced categories as objects."""
    recoded = values.dtype.kind == "O" and re.search(r"\.(map|replace|apply)\(", code)
    return bool(recoded) and infer_dtype(values.astype(object)) in NUMERIC_KINDS


def functions(
    table: Table, written: list[str], terms: list[list[int]]
) -> dict[str, Any]:
    """Return the functions for one evaluation of a formula on ``table``.

    ``written`` holds the factors, and ``terms`` the numbers of each term's factors.
    """
    widths = [1] * len(written)

    def by_row(found: Any) -> Any:
        """Return the result of a lookup, renumbered if it has a value for each row."""
        labelled = isinstance(found, pd.Series | pd.DataFrame)
        renumber = labelled and len(found) == len(table.index)
        return found.reset_index(drop=True) if renumber else found

    def checked(number: int, value: Any) -> Any:
        """Return a factor's value, unless it is unusable or makes too many columns."""
        plain, text = getattr(value, "__wrapped__", value), written[number]
        if isinstance(plain, dict) or np.ndim(plain) == 2:
            widths[number] = (
                len(plain) if isinstance(plain, dict) else np.shape(plain)[1]
            )
        elif np.shape(plain) == (len(table.index),):
            column = table.column_of(pd.Series(plain), "formula", text)
            values, by_c = column.values, plain is not value  # C() wraps its result
            if is_time(values) and not by_c:
                refuse_times(column)
            if not by_c and _holds_scores(values, text):
                return value.astype(float)
            if by_c or values.dtype.kind == "O":
                column.refuse(values.isna().to_numpy(), "is missing", FILL_IN)
                widths[number] = values.nunique()
        # formulaic evaluates every factor before it makes any dummies or products.
        sizes = [[widths[factor] for factor in term] for term in terms]
        reduced = sum(math.prod(max(size - 1, 1) for size in term) for term in sizes)
        check_covariates(max(reduced, max(map(math.prod, sizes)) - 1), "The formula")
        return value

    bases = {name: stateful_transform(partial(_basis, name)) for name in BASES}
    return {**bases, "_by_row_": by_row, "_checked_": checked}
