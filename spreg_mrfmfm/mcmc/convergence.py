"""Convergence diagnostics, for quantities that do not depend on the clusters' order."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..core.arrays import Array
from .draws import Draws
from .sweeps import Schedule
from .target import Target

LARGEST_R_HAT = 1.05
SMALLEST_ESS = 100.0
LIKELIHOOD_ESS = 200.0
# These limit the mean error of the co-clustering probabilities. A run passes under the
# first limit, but aims at the second so that it passes with room to spare.
LARGEST_DRIFT, AMPLE_DRIFT = 0.03, 0.0225
# The number of clusters is in doubt if no value has the probability ``_DOUBTFUL``. The
# chains must then move to or from the likeliest value often enough, and the standard
# error of its probability must be small enough.
_DOUBTFUL = 0.98
FEWEST_CROSSINGS = 20
LARGEST_ERROR, AMPLE_ERROR = 0.03, 0.025
_PAIRS = 2000  # Co-clustering is checked on this many random pairs of areas.
_FARTHEST = 50.0  # A run cannot project its needs beyond this multiple of its length.
ODDS = "the odds of the number of clusters"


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
    """The R-hat and bulk ESS of one quantity, or NaN if there are too few draws."""

    r_hat: float
    ess_bulk: float

    def passes(self, ess: float = SMALLEST_ESS) -> bool:
        """Return whether R-hat is within its limit and the ESS is at least ``ess``."""
        return self.r_hat <= LARGEST_R_HAT and self.ess_bulk >= ess


def least_ess(name: str) -> float:
    """Return the effective sample size that a clustered model's quantity needs."""
    return LIKELIHOOD_ESS if name == "log_likelihood" else SMALLEST_ESS


def _normal_scores(values: Array) -> Array:
    """Return the normal scores of the ranks, as ArviZ does but faster."""
    _, index, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = ties.cumsum() - (ties - 1) / 2
    return ndtri((ranks - 0.375) / (values.size + 0.25))[index.reshape(values.shape)]


def diagnose_one(trace: Array) -> Diagnostic:
    """Return the rank-normalised split R-hat and bulk ESS of a (chain, draw) trace."""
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
        # The folded R-hat is NaN for two equally common values, so fmax skips it.
        r_hats = [array_stats.rhat(each, method="split") for each in (bulk, folded)]
        ess = array_stats.ess(bulk, method="mean")
    return Diagnostic(float(np.fmax(*r_hats)), float(ess))


def diagnose(traces: Mapping[str, Array]) -> dict[str, Diagnostic]:
    """Return the R-hat and bulk ESS of each (chain, draw) trace, by name."""
    return {name: diagnose_one(trace) for name, trace in traces.items()}


def traces(target: Target, schedule: Schedule, draws: Draws) -> dict[str, Array]:
    """Return the quantities that are monitored, each (chain, draw).

    They are returned by name, and none depends on the order of the clusters. Examples
    are the log likelihood, the number of clusters and each coefficient's average over
    the areas. The model's ``schedule`` may add others.
    """
    share = draws.sizes / target.graph.n
    found = {
        "log_likelihood": draws.log_likelihood,
        "n_clusters": draws.clusters,
        "largest_cluster": draws.sizes.max(-1),
        "edges_within": draws.agreement,
    }
    # With one cluster there is nothing to smooth, and λ only follows its prior.
    if target.smoothness_grid is not None and np.median(draws.clusters) > 1:
        found["smoothness"] = draws.smoothness
    if schedule.traces is not None:
        found |= schedule.traces(target, draws)
    found |= {k: v for k, v in (draws.effects | draws.outliers).items() if v.ndim == 2}
    average = np.einsum("cds,cdsp->cdp", share, draws.coefficients)
    average = target.regression.in_user_units(average)
    plain = target.coefficient_prior.plain
    return found | {f"mean_beta_{j}": average[..., j] for j in range(plain)}


def _together(labels: Array) -> Array:
    """Return the co-clustering probabilities of a fixed sample of pairs of areas."""
    first, second = np.random.default_rng(0).integers(labels.shape[1], size=(2, _PAIRS))
    # Counting packed bits is quicker than averaging a large array of booleans.
    by_area = np.ascontiguousarray(labels.T)
    same = np.packbits(by_area[first] == by_area[second], axis=1)
    return np.bitwise_count(same).sum(1) / len(labels)


def _drift(draws: Draws) -> float:
    """Return the mean change in co-clustering probability that another seed would give.

    The probabilities' standard errors come from the means of half chains.
    """
    labels, halves = draws.pooled().labels, max(2 * len(draws.labels), 8)
    if len(labels) < halves:
        return np.nan
    means = [_together(part) for part in np.array_split(labels, halves)]
    error = np.std(means, axis=0, ddof=1) / np.sqrt(halves)
    return float(error.mean() * 2 / np.sqrt(np.pi))


def _crossings(draws: Draws, forks: int, precise: bool) -> tuple[float, float]:
    """Return two measures of how well the number of clusters has mixed.

    The first counts the moves to or from the most probable number. The second is the
    standard error of that number's probability, or 0 unless it must be ``precise``. If
    the number is not in doubt, they are infinity and 0, which pass the checks.

    ``forks`` is the number of independent continuations that are stored end to end as
    one chain. A change at one of their joins is not counted.
    """
    clusters = draws.clusters
    there = clusters == np.bincount(clusters.ravel()).argmax()
    if there.mean() >= _DOUBTFUL:
        return np.inf, 0.0
    error = 0.0
    if precise:
        error = float(there.std() / np.sqrt(diagnose_one(there).ess_bulk))
    stretches = there.reshape(len(there) * 2 * forks, -1) if forks > 1 else there
    return float(np.diff(stretches).sum()), error


@dataclass(frozen=True)
class Convergence:
    """All the figures by which the convergence of a run is judged."""

    diagnostics: dict[str, Diagnostic]
    drift: float  # The mean change in co-clustering that another seed would give.
    crossings: float  # The number of moves to or from the likeliest number of clusters.
    error: float  # The standard error of that number's probability.

    @classmethod
    def of_draws(
        cls, target: Target, schedule: Schedule, draws: Draws, forks: int = 1
    ) -> "Convergence":
        """Return the convergence diagnostics of ``draws``.

        They are the R-hat and ESS of each monitored quantity, the Monte Carlo error of
        the co-clustering probabilities, and two measures of how well the number of
        clusters mixes. ``forks`` is the number of independent continuations that are
        stored as one chain.
        """
        figures = diagnose(traces(target, schedule, draws))
        odds = _crossings(draws, forks, schedule.precise_odds)
        return cls(figures, _drift(draws), *odds)

    def worst(self, other: "Convergence") -> "Convergence":
        """Return these figures, with those of ``other`` wherever they are worse."""
        figures = dict(self.diagnostics)
        for name, theirs in other.diagnostics.items():
            ours = figures.get(name, theirs)
            r_hat = float(np.maximum(ours.r_hat, theirs.r_hat))
            ess = float(np.minimum(ours.ess_bulk, theirs.ess_bulk))
            figures[name] = Diagnostic(r_hat, ess)
        return replace(self, diagnostics=figures)

    def faults(self) -> list[str]:
        """Return the names of the checks that fail."""
        figures = self.diagnostics.items()
        names = [name for name, each in figures if not each.passes(least_ess(name))]
        if not (self.crossings >= FEWEST_CROSSINGS and self.error <= LARGEST_ERROR):
            names.insert(0, ODDS)
        return names + ["coclustering"] * (not self.drift <= LARGEST_DRIFT)

    def shortfall(self, spare: bool = False) -> float:
        """Return the factor by which the run must grow to pass the checks.

        With ``spare``, some limits are stricter, because stopping at the first pass
        would favour runs whose figures happened to err on the good side.
        """
        ratios = [
            (self.drift / (AMPLE_DRIFT if spare else LARGEST_DRIFT)) ** 2,
            (self.error / (AMPLE_ERROR if spare else LARGEST_ERROR)) ** 2,
            FEWEST_CROSSINGS / max(self.crossings, 1.0),
        ]
        for name, figures in self.diagnostics.items():
            room = 1.6 if spare and name == "log_likelihood" else 1.0
            ratios.append(room * least_ess(name) / figures.ess_bulk)
            ratios.append(room * (figures.r_hat - 1.0) / (LARGEST_R_HAT - 1.0))
        return min(float(np.nan_to_num(ratios, nan=np.inf).max()), _FARTHEST)
