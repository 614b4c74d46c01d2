"""R-hat and effective sample sizes, and the verdict that they give."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array

LARGEST_R_HAT = 1.05
SMALLEST_ESS = 100.0


class ConvergenceWarning(UserWarning):
    """The chains have not agreed, so another seed may give another answer.

    Examples
    --------
    To stop a script at such a fit:

    >>> import warnings
    >>> from spreg_mrfmfm import ConvergenceWarning
    >>> warnings.simplefilter("error", ConvergenceWarning)
    """


@dataclass(frozen=True)
class Diagnostic:
    """The figures of one quantity; NaN when there are too few draws for them."""

    r_hat: float
    ess_bulk: float

    def passes(self, ess: float = SMALLEST_ESS, r_hat: float = LARGEST_R_HAT) -> bool:
        return self.r_hat <= r_hat and self.ess_bulk >= ess


def diagnose_one(trace: Array) -> Diagnostic:
    """Rank-normalised split R-hat and bulk ESS of a (chain, draw) trace."""
    from arviz_stats.base import array_stats

    trace = np.asarray(trace, dtype=float)
    if len(trace) == 1:  # compare the two halves of a lone chain
        trace = trace[0, trace.size % 2 :].reshape(2, -1)
    if trace.shape[1] < 4:
        return Diagnostic(np.nan, np.nan)
    if np.ptp(trace) == 0:
        return Diagnostic(1.0, float(trace.size))
    if not np.ptp(trace, axis=1).any():  # every chain is stuck, and not together
        return Diagnostic(np.inf, float(len(trace)))
    with np.errstate(all="ignore"):
        # The folded half of the default is undefined for two equally common values.
        r_hats = [array_stats.rhat(trace, method=m) for m in ("z_scale", "folded")]
        ess = array_stats.ess(trace, method="bulk")
    return Diagnostic(float(np.fmax(*r_hats)), float(ess))


def diagnose(traces: Mapping[str, Array]) -> dict[str, Diagnostic]:
    return {name: diagnose_one(trace) for name, trace in traces.items()}
