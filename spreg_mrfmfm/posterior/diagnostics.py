"""R-hat and effective sample sizes, and the verdict that they give."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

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


def _normal_scores(values: Array) -> Array:
    """Blom's scores of the average ranks, as arviz-stats finds them but sooner."""
    _, index, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return ndtri((ranks - 0.375) / (values.size + 0.25))[index.reshape(values.shape)]


def diagnose_one(trace: Array) -> Diagnostic:
    """Rank-normalised split R-hat and bulk ESS of a (chain, draw) trace."""
    from arviz_stats.base import array_stats

    trace = np.asarray(trace, dtype=float)
    if len(trace) == 1:  # compare the two halves of a lone chain
        trace = trace[0, trace.size % 2 :].reshape(2, -1)
    if trace.shape[1] < 4 or np.isnan(trace).any():
        return Diagnostic(np.nan, np.nan)
    if np.ptp(trace) == 0:
        return Diagnostic(1.0, float(trace.size))
    if not np.ptp(trace, axis=1).any():  # every chain is stuck, and not together
        return Diagnostic(np.inf, float(len(trace)))
    half = trace.shape[1] // 2
    trace = np.hstack([trace[:, :half], trace[:, -half:]])  # what splitting keeps
    bulk, folded = map(_normal_scores, (trace, np.abs(trace - np.median(trace))))
    with np.errstate(all="ignore"):
        # The folded half of the default is undefined for two equally common values.
        r_hats = [array_stats.rhat(each, method="split") for each in (bulk, folded)]
        ess = array_stats.ess(bulk, method="mean")
    return Diagnostic(float(np.fmax(*r_hats)), float(ess))


def diagnose(traces: Mapping[str, Array]) -> dict[str, Diagnostic]:
    return {name: diagnose_one(trace) for name, trace in traces.items()}
