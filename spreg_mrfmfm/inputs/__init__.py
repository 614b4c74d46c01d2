"""Frames, formulas and weights in; one frozen record of checked arrays out."""

from ._prepare import prepare, prepare_formula
from ._record import Inputs
from ._warn import InputWarning, warn

__all__ = ["InputWarning", "Inputs", "prepare", "prepare_formula", "warn"]
