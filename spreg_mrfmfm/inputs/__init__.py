"""Check the user's frames, formulas and weights, and turn them into arrays."""

from .assemble import KEYWORDS, callers_names, prepare, prepare_formula
from .checks.covariates import beyond_range
from .design import chosen_slopes
from .ids import match
from .messages import InputWarning, few, in_rows, plural, warn
from .record import Inputs, Request
from .strata import expected_counts

__all__ = [
    "KEYWORDS",
    "InputWarning",
    "Inputs",
    "Request",
    "beyond_range",
    "callers_names",
    "chosen_slopes",
    "expected_counts",
    "few",
    "in_rows",
    "match",
    "plural",
    "prepare",
    "prepare_formula",
    "warn",
]
