"""Recognise a column of categories, and read it."""

from typing import Any
from unicodedata import combining, normalize

import numpy as np
import pandas as pd

from .columns import Column
from .messages import few
from .numeric import DRESSED, FILL_IN, parse

_FEW_LEVELS = 10


def declared(values: pd.Series) -> pd.CategoricalDtype | None:
    """Return the categories that a pandas or an Arrow dtype declares, if any."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values.dtype
    if not str(values.dtype).startswith("dictionary"):
        return None
    import pyarrow

    dtype = pyarrow.array(values.array).to_pandas().dtype
    # An unordered Arrow dictionary lists values as they first occur, so sort them.
    return dtype if dtype.ordered else pd.CategoricalDtype(sorted(dtype.categories))


def is_categorical(column: Column) -> bool:
    """Return whether a covariate has a categorical dtype, or is words."""
    values = column.values
    if declared(values) is not None:
        return True
    floats, unread = parse(column)
    if not unread.any() or not np.isnan(floats).all():
        return False
    distinct = values[unread].unique()
    if any(not isinstance(v, str) or DRESSED.fullmatch(v.strip()) for v in distinct):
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
    """Return text without padding, and with its accents in one Unicode form."""
    return normalize("NFC", value.strip()) if isinstance(value, str) else value


def check_spelling(column: Column, distinct: Any) -> None:
    """Refuse categories such as "Urban" and "urban", which would each get a dummy."""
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
    values = column.values.astype(object)
    trimmed = [_trim(value) for value in values.tolist()]
    text = pd.Index(trimmed, dtype=object, tupleize_cols=False)
    column.refuse(text.isna() | text.isin([""]), "is missing", FILL_IN)
    if levels is None:
        dtype = declared(column.values)
        found = pd.Categorical(trimmed if dtype is None else values, dtype=dtype)
        levels = tuple(found.remove_unused_categories().categories)
    # A dict treats True and 1 as the same key, which a pandas index does not.
    place = {level: code for code, level in enumerate(levels)}
    pairs = zip(values.tolist(), trimmed, strict=True)
    codes = np.array([place.get(v, place.get(t, -1)) for v, t in pairs], dtype=int)
    fault, mend = "has categories unseen in the fit", f"Use only {few(levels)}."
    column.refuse(codes < 0, fault, mend, values.to_numpy())
    known = pd.Index(levels, dtype=object, tupleize_cols=False)
    return pd.Categorical.from_codes(codes, known)


def levels_of(column: Column) -> tuple[Any, ...]:
    """Return the categories that occur in a column, in order."""
    return tuple(categories(column).categories)
