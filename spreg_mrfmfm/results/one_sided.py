"""What the user is told of rows whose counts bound their rate on one side only."""

import numpy as np

from ..inputs import Inputs, few, in_rows
from ..likelihood.separation import separation


def one_sided(inputs: Inputs) -> str:
    """Return a sentence that names any such rows and their coefficients, or else ""."""
    if (found := separation(inputs.areas)) is None:
        return ""
    columns = found.columns.copy()
    columns[0] &= not inputs.constant or not columns[1:].any()
    what = "The counts are bounded on one side only"
    if not inputs.areas.censored[found.rows].any():
        what = "There are no cases"
    return (
        f"{what} {in_rows(inputs.row_names, found.rows)}, whose rate is set by "
        f"{few(np.array(inputs.name_x)[columns])} and by no other count."
    )
