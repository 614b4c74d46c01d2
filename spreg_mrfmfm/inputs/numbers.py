"""Read a column as numbers or as categories, and refuse what is neither."""

import re
from decimal import Decimal
from numbers import Real
from typing import Any, NoReturn
from unicodedata import combining, normalize

import numpy as np
import pandas as pd

from ..core.arrays import Array
from .messages import few, in_rows
from .table import Column

_PLAIN = re.compile(r"[+-]?(([0-9]+\.?[0-9]*|\.[0-9]+)(e[+-]?[0-9]+)?|inf)", re.I)
# Numbers dressed for print, such as "2,630", "14%", "$5", "<10" and "(3)".
_DRESSED = re.compile(r"[\s(<>≤≥=~$€£¥+\u2212-]*[.,]?\d[\d\s.,'’_]*[%‰$€£)*-]*")
_FEW_LEVELS = 10


def _number(value: Any) -> float | None:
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
    """Whether an array holds dates, periods or lengths of time."""
    if getattr(values, "ndim", 0) != 1 or values.dtype.name == "geometry":
        return False
    kind = pd.api.types.infer_dtype(values)
    return kind.startswith(("date", "time", "period")) or values.dtype.kind in "mM"


def refuse_times(column: Column) -> NoReturn:
    """Say what to do with dates where numbers are needed."""
    raise TypeError(
        f"{column.title} has dtype {column.values.dtype}, and holds dates or times. "
        "Leave it out, or convert it to real numbers, as with .dt.year or .dt.days. "
        "The periods of a long table go in time=."
    )


def _parse(column: Column) -> tuple[Array, Array]:
    """Return floats, NaN where missing, and which rows hold something else."""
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
    floats, unread = _parse(column)
    if unread.any():
        where = in_rows(column.rows, unread, column.values.to_numpy(object))
        raise ValueError(
            f"{column.title} holds text that is ambiguous or not a number {where}. "
            "Convert it to plain numbers, for instance with the thousands=, decimal= "
            f"and na_values= options of pandas.read_csv. {mend}".strip()
        )
    return floats


def check_complete(title: str, index: pd.Index, bad: Array, fault: str) -> None:
    """Refuse a covariate that is unusable in the rows ``bad``."""
    if bad.any():
        raise ValueError(
            f"{title} is {fault} {in_rows(index, bad)}. Fill in those values, leave "
            "the column out, or drop those areas from both the data and w."
        )


def finite_numbers(column: Column) -> Array:
    """Return a numeric covariate."""
    floats = numbers(column, "If it holds categories, use .astype('category').")
    check_complete(column.title, column.rows, np.isnan(floats), "missing (NaN)")
    check_complete(column.title, column.rows, np.isinf(floats), "infinite")
    return floats


def holds_numbers(column: Column) -> bool:
    """Whether text is numbers throughout, plain or dressed for print."""
    unread = column.values[_parse(column)[1]].unique()
    return all(_DRESSED.fullmatch(text.strip()) for text in unread)


def declared(values: pd.Series) -> pd.CategoricalDtype | None:
    """Return the categories that a pandas or an Arrow dtype declares, if any."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.dtype
    if not str(values.dtype).startswith("dictionary"):
        return None
    import pyarrow

    dtype = pyarrow.array(values.array).to_pandas().dtype
    # Otherwise a dictionary lists its values as they first occurred in the rows.
    return dtype if dtype.ordered else pd.CategoricalDtype(sorted(dtype.categories))


def is_categorical(column: Column) -> bool:
    """Whether a covariate is declared categorical, or is text with no numbers."""
    values = column.values
    if declared(values) is not None:
        return True
    floats, unread = _parse(column)
    if not unread.any() or not np.isnan(floats).all():
        return False
    distinct = values[unread].unique()
    if any(not isinstance(v, str) or _DRESSED.fullmatch(v.strip()) for v in distinct):
        return False
    if len(distinct) > max(_FEW_LEVELS, len(values) / 2):
        raise ValueError(
            f"{column.title} is text with {len(distinct)} different values in "
            f"{len(values)} rows ({few(distinct)}), so it looks like names or numbers "
            "with units. Leave it out, convert it to plain numbers or, to get a dummy "
            "for each value, use .astype('category')."
        )
    check_spelling(column, distinct)
    return True


def _trim(value: Any) -> Any:
    """Remove differences that cannot be seen: padding, and how accents are stored."""
    return normalize("NFC", value.strip()) if isinstance(value, str) else value


def check_spelling(column: Column, distinct: Any) -> None:
    """Refuse "Urban" beside "urban", which would each get a dummy."""
    seen: dict[str, str] = {}
    for level in map(_trim, distinct):
        letters = normalize("NFKD", level).casefold().rstrip(".")
        key = "".join(letter for letter in letters if not combining(letter))
        if seen.setdefault(key, level) != level:
            raise ValueError(
                f"{column.title} has categories that are spelled almost alike: "
                f"{seen[key]!r} and {level!r}. Spell them the same or, if they do "
                "differ, use .astype('category')."
            )


def categories(column: Column, levels: tuple[Any, ...] | None = None) -> pd.Categorical:
    """Return a categorical covariate, on the fitted ``levels`` if there are any."""
    values, index = column.values.astype(object), column.rows
    trimmed = [_trim(value) for value in values.tolist()]
    text = pd.Index(trimmed, dtype=object, tupleize_cols=False)
    check_complete(column.title, index, text.isna() | text.isin([""]), "missing")
    if levels is None:
        dtype = declared(column.values)
        found = pd.Categorical(trimmed if dtype is None else values, dtype=dtype)
        levels = tuple(found.remove_unused_categories().categories)
    # A dict, unlike an index, knows that True is 1.
    place = {level: code for code, level in enumerate(levels)}
    pairs = zip(values.tolist(), trimmed, strict=True)
    codes = np.array([place.get(v, place.get(t, -1)) for v, t in pairs], dtype=int)
    if (codes < 0).any():
        raise ValueError(
            f"{column.title} has categories unseen in the fit "
            f"{in_rows(index, codes < 0, values.to_numpy())}. Use only {few(levels)}."
        )
    known = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(codes, known)
