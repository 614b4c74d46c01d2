"""Frames, formulas and weights in; one frozen record of checked arrays out."""

from ._prepare import callers_names, prepare, prepare_formula
from ._record import Inputs
from ._warn import InputWarning, in_rows, plural, warn

__all__ = [
    "InputWarning",
    "Inputs",
    "callers_names",
    "in_rows",
    "plural",
    "prepare",
    "prepare_formula",
    "warn",
]
