"""Trace the columns of a spline back to the variable that a formula made them from."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, fields
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Array
from ..inputs import Inputs

_CHECKABLE = 20  # With so many distinct values, half of them can predict the others.
_SMOOTH = 1e-3  # A smooth column is predicted to within this share of its sd.


@dataclass(frozen=True)
class _WithVariables(Inputs):
    """The input of a formula, with the numeric columns of the data that it names."""

    variables: dict[str, Array]


def _names(term: str, name: str) -> bool:
    """Return whether a formula's ``term`` uses the variable ``name``."""
    return bool(re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.]|\s*(\(|=[^=]))", term))


def with_variables(inputs: Inputs, data: Any) -> Inputs:
    """Return ``inputs`` with a copy of the numeric columns that its terms name."""
    if not isinstance(data, pd.DataFrame) or len(data) != len(inputs.index):
        return inputs
    terms, found = set(inputs.terms[inputs.constant :]), {}
    for name, column in data.items():
        numeric = isinstance(name, str) and column.dtype.kind in "iuf"
        if numeric and any(_names(term, name) for term in terms):
            values = column.to_numpy(float, copy=True, na_value=np.nan)
            if np.isfinite(values).all():
                found[name] = values
    given = {each.name: getattr(inputs, each.name) for each in fields(inputs)}
    return _WithVariables(**given, variables=found)


def variables(inputs: Inputs) -> dict[str, Array]:
    """Return a formula's numeric variables (row,) by name; none without a formula."""
    return inputs.variables if isinstance(inputs, _WithVariables) else {}


class Spline(NamedTuple):
    """The columns of a design that are smooth functions of one variable alone."""

    name: str
    values: Array  # (row,)
    columns: list[int]
    curve: Any  # It interpolates the columns; a second argument of 1 differentiates.


def splines(inputs: Inputs) -> Iterator[Spline]:
    """Yield each variable that a formula has made into a curve, with its columns."""
    from scipy.interpolate import CubicSpline

    known, areas = variables(inputs), inputs.areas
    design = areas.observed_design
    for name, values in known.items():
        knots, rows, places = np.unique(values[areas.observed], True, True)
        columns = []
        for j, term in enumerate(inputs.terms):
            if [each for each in known if _names(term, each)] != [name]:
                continue
            own, slack = design[rows, j], _SMOOTH * design[:, j].std()
            smooth = len(np.unique(own)) > 2
            smooth &= np.abs(own[places] - design[:, j]).max() < slack
            if smooth and len(knots) >= _CHECKABLE:
                guess = CubicSpline(knots[::2], own[::2])(knots[1::2])
                smooth = bool(np.median(np.abs(guess - own[1::2])) < 10 * slack)
            columns += [j] * bool(smooth and ":" not in term)
        if len(columns) > 1 or any(inputs.derived[j] for j in columns):
            curve = CubicSpline(knots, design[rows][:, columns])
            yield Spline(name, values, columns, curve)
