"""Warnings that point at the user's line, and phrases that several messages use."""

import sys
import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from itertools import islice
from types import FrameType
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array

_PACKAGE = __name__.partition(".")[0]
_SHOWN = 5


class InputWarning(UserWarning):
    """The input can be used, but may not be what was meant.

    Examples
    --------
    To refuse such input:

    >>> import warnings
    >>> from spreg_mrfmfm import InputWarning
    >>> warnings.simplefilter("error", InputWarning)
    """


class Evident(str):
    """The text of a finding that is evidently a mistake, and not merely a doubt."""


def report(findings: Iterable[str], strict: bool) -> tuple[str, ...]:
    """Warn of the findings and return them, but refuse evident ones if ``strict``."""
    findings = list(findings)
    if strict and (evident := [f for f in findings if isinstance(f, Evident)]):
        mend = "If the input is right as it is, fit with strict=False."
        raise ValueError("\n".join([*evident, mend]))
    for finding in findings:
        warn(str(finding))
    return tuple(map(str, findings))


def warn(message: str, category: type[Warning] = InputWarning) -> None:
    """Warn from the line that called into this package."""
    # Look for the outermost package frame, because frames of functools or joblib
    # can lie between two of ours.
    frame: FrameType | None = sys._getframe()
    depth = outermost = 1
    while frame is not None:
        if str(frame.f_globals.get("__name__")).partition(".")[0] == _PACKAGE:
            outermost = depth
        frame, depth = frame.f_back, depth + 1
    warnings.warn(message, category, stacklevel=outermost + 1)


def _plain(value: Any) -> Any:
    """Return ``value`` with Python's numbers in place of NumPy's, for printing."""
    if type(value) is tuple:
        return tuple(map(_plain, value))
    return value.item() if isinstance(value, np.generic) else value


def few(values: Iterable[Any]) -> str:
    """Return the first five values as text, written as the user would type them."""
    first = list(islice(values, _SHOWN + 1))
    shown = [repr(_plain(value)) for value in first]
    return ", ".join(shown[:_SHOWN] + ["..."] * (len(first) > _SHOWN))


def plural(count: int, noun: str) -> str:
    """Return '1 area' or '2 areas'."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def row_names(ids: Any, periods: Any) -> pd.MultiIndex:
    """Return the pairs of id and period by which messages name the rows of a panel."""
    codes, when = pd.factorize(periods, use_na_sentinel=False)
    plain = pd.Index(when.tolist(), tupleize_cols=False)
    plain = plain if plain.dtype.kind in "iuf" else plain.astype(str)
    return pd.MultiIndex.from_arrays([ids, plain[codes]])


def in_rows(index: pd.Index, bad: Array, values: Array | None = None) -> str:
    """Return a phrase such as "in 2 rows (3, 9)", with those rows' values if given."""
    held = "" if values is None else f"; values {few(pd.unique(values[bad]))}"
    return f"in {plural(int(bad.sum()), 'row')} ({few(index[bad])}{held})"


def unknown_column(argument: str, name: Any, columns: Iterable[Any]) -> ValueError:
    """Return the error for a name that is not a column, suggesting the nearest one."""
    known = {str(column).strip().casefold(): column for column in columns}
    nearest = get_close_matches(str(name).strip().casefold(), known, n=1)
    dotted = [c for c in known.values() if str(c).startswith(f"{name}.")]
    if argument == "y" and "~" in str(name):
        hint = "To fit a formula, use from_formula."
    elif argument == "formula" and dotted:
        hint = f"Put a name with a dot in backticks: `{dotted[0]}`."
    elif nearest:
        hint = f"Did you mean {known[nearest[0]]!r}?"
    else:
        hint = f"Its columns are {few(known.values())}."
    return ValueError(f"{argument}: {name!r} is not a column of data. {hint}")
