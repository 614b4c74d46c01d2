"""Read a column as numbers, however it is stored."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .columns import Column

_PLAIN = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf)", re.I)
# Formatted numbers, such as "2,630", "14%", "$5", "<10" and "(3)".
DRESSED = re.compile(r"[\s(<>≤≥=~$€£¥+\u2212-]*[.,]?\d[\d\s.,'’_]*[%‰$€£)*-]*")
TO_NUMBERS = "Convert it to real numbers, as with .dt.year or .dt.days."
NUMERIC_KINDS = ("integer", "floating", "mixed-integer-float", "decimal")  # in pandas
FILL_IN = "Fill them in, omit the column, or drop those areas from data and w."


def _number(value: Any) -> float | None:
    """Return one value as a float: NaN if it is blank, and None if it is no number."""
    if isinstance(value, Real | Decimal | np.bool_):
        return float(value)
    if isinstance(value, str):
        text = value.strip().replace("\u2212", "-")
        if text.lower() in ("", "nan"):
            return np.nan
        if _PLAIN.fullmatch(text):
            return float(text)
    return None


def is_time(values: Any) -> bool:
    """Return whether an array holds dates, periods or lengths of time."""
    if getattr(values, "ndim", 0) != 1 or values.dtype.name == "geometry":
        return False
    kind = pd.api.types.infer_dtype(values)
    return kind.startswith(("date", "time", "period")) or values.dtype.kind in "mM"


def refuse_times(column: Column) -> NoReturn:
    """Raise the error for a column of dates where numbers are needed."""
    raise TypeError(
        f"{column.title} has dtype {column.values.dtype}, and holds dates or times. "
        f"{TO_NUMBERS} The periods of a long table go in time=."
    )


def parse(column: Column) -> tuple[Array, Array]:
    """Return a column as floats, and a mask of the text that is not a number."""
    values = column.values
    if values.dtype.kind in "biuf":
        floats = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
        return floats, np.zeros(len(values), bool)
    if is_time(values):
        refuse_times(column)
    if values.dtype.kind == "c" or values.dtype.name == "geometry":
        raise TypeError(
            f"{column.title} has dtype {values.dtype}. Leave it out, or convert it "
            "to real numbers."
        )
    try:
        codes, distinct = pd.factorize(values.astype(object))
    except TypeError:
        raise TypeError(
            f"{column.title} must hold one value in each row, not lists or arrays."
        ) from None
    parsed = [_number(value) for value in distinct] + [np.nan]  # missing is code -1
    unread = np.array([number is None for number in parsed])
    return np.array(parsed, dtype=float)[codes], unread[codes]


def numbers(column: Column, mend: str = "") -> Array:
    """Return a new array of floats, with NaN where a value is missing."""
    floats, unread = parse(column)
    mend = (
        "Convert it to plain numbers, for instance with the thousands=, decimal= and "
        f"na_values= options of pandas.read_csv. {mend}"
    )
    fault = "holds text that is ambiguous or not a number"
    column.refuse(unread, fault, mend, column.values.array)
    return floats


def finite_numbers(column: Column) -> Array:
    """Return a covariate as floats, and refuse missing or infinite values."""
    floats = numbers(column, "If it holds categories, use .astype('category').")
    column.refuse(np.isnan(floats), "is missing (NaN)", FILL_IN)
    column.refuse(np.isinf(floats), "is infinite", FILL_IN)
    return floats


def holds_numbers(column: Column) -> bool:
    """Return whether all the text is numbers, plain or formatted as in "2,630"."""
    unread = column.values[parse(column)[1]].unique()
    return all(DRESSED.fullmatch(text.strip()) for text in unread)
