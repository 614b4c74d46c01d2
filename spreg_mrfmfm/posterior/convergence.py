"""Whether the chains of the clustered model agree, in ways that ignore the labels."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..parts.coefficients import Gradual
from ..sampler.draws import Draws
from ..sampler.target import Target
from .diagnostics import LARGEST_R_HAT, SMALLEST_ESS, Diagnostic, diagnose, diagnose_one

LIKELIHOOD_ESS = 200.0
LARGEST_DRIFT = 0.03
FEWEST_CROSSINGS = 20  # between the values of a doubtful number of clusters
LARGEST_ERROR, AMPLE_ERROR = 0.03, 0.025  # of the probability of such a value
_DOUBTFUL = 0.98
_PAIRS = 2000


def traces(target: Target, draws: Draws) -> dict[str, Array]:
    """The quantities that are monitored, each (chain, draw)."""
    share = draws.sizes / target.graph.n
    found = {
        "log_likelihood": draws.log_likelihood,
        "n_clusters": draws.clusters,
        "largest_cluster": draws.sizes.max(-1),
        "edges_within": draws.agreement,
    }
    if target.smoothness_grid is not None:
        found["smoothness"] = draws.smoothness
    prior, plain = target.departures, draws.coefficients.shape[-1]
    if prior is not None:
        choices, plain = draws.shared["choices"], prior.plain
        counts = prior.differing(choices).sum(-1)
        if not isinstance(prior, Gradual):
            found |= {"n_differing": counts} if prior.own else {}
        elif np.median(counts):  # if it is unlikely, ``Hypotheses`` has its error
            found["n_gradual"] = counts
        if prior.curves:
            curves = draws.coefficients[..., 0, plain : plain + prior.curves]
            found["n_curves"] = (curves != 0).sum(-1)
    found |= {k: v for k, v in (draws.effects | draws.outliers).items() if v.ndim == 2}
    average = np.einsum("cds,cdsp->cdp", share, draws.coefficients)
    average = target.regression.in_user_units(average)
    return found | {f"mean_beta_{j}": average[..., j] for j in range(plain)}


def together(labels: Array) -> Array:
    """Co-clustering probabilities of some fixed pairs of areas, from (draw, area)."""
    first, second = np.random.default_rng(0).integers(labels.shape[1], size=(2, _PAIRS))
    return (labels.take(first, axis=1) == labels.take(second, axis=1)).mean(0)


def _drift(draws: Draws) -> float:
    """By how much another seed's co-clustering probabilities would differ, on average.

    The probabilities' standard errors come from the means of half chains.
    """
    labels, halves = draws.pooled().labels, max(2 * len(draws.labels), 8)
    if len(labels) < halves:
        return np.nan
    means = [together(part) for part in np.array_split(labels, halves)]
    error = np.std(means, axis=0, ddof=1) / np.sqrt(halves)
    return float(error.mean() * 2 / np.sqrt(np.pi))


def _crossings(target: Target, draws: Draws, forks: int) -> tuple[float, float]:
    """Moves to or from the likeliest number of clusters, and its chance's error.

    Neither is limited where that number is not in doubt. The error is limited only
    beside a field, where the odds of one cluster are what the fit is asked for.
    """
    clusters = draws.clusters
    there = clusters == np.bincount(clusters.ravel()).argmax()
    if there.mean() >= _DOUBTFUL:
        return np.inf, 0.0
    error = 0.0
    if "field" in draws.effects and target.departures is None:
        error = float(there.std() / np.sqrt(diagnose_one(there).ess_bulk))
    stretches = there.reshape(len(there) * 2 * forks, -1) if forks > 1 else there
    return float(np.diff(stretches).sum()), error


@dataclass(frozen=True)
class Convergence:
    diagnostics: dict[str, Diagnostic]
    drift: float
    crossings: float
    error: float

    @classmethod
    def of_draws(cls, target: Target, draws: Draws, forks: int = 1) -> "Convergence":
        figures = diagnose(traces(target, draws))
        return cls(figures, _drift(draws), *_crossings(target, draws, forks))

    def worst(self, other: "Convergence") -> "Convergence":
        """With the worse figures of the two, for each quantity that ``other`` has."""
        figures = dict(self.diagnostics)
        for name, theirs in other.diagnostics.items():
            ours = figures.get(name, theirs)
            figures[name] = Diagnostic(
                float(np.maximum(ours.r_hat, theirs.r_hat)),
                float(np.minimum(ours.ess_bulk, theirs.ess_bulk)),
            )
        return replace(self, diagnostics=figures)

    def faults(self) -> list[str]:
        """The names of what falls short."""
        least = {"log_likelihood": LIKELIHOOD_ESS}
        names = [
            name
            for name, figures in self.diagnostics.items()
            if not figures.passes(least.get(name, SMALLEST_ESS))
        ]
        if not (self.crossings >= FEWEST_CROSSINGS and self.error <= LARGEST_ERROR):
            names.insert(0, "the odds of the number of clusters")
        return names + ["coclustering"] * (not self.drift <= LARGEST_DRIFT)

    def shortfall(self, drift: float) -> float:
        """About how many times as long a run should be to pass with room to spare.

        At 1 or under it does. Stopping at the first pass would favour runs whose
        figures erred to the good. ``drift`` is the share of its limit that the drift
        may reach.
        """
        ratios = [
            (self.drift / (drift * LARGEST_DRIFT)) ** 2,
            (self.error / AMPLE_ERROR) ** 2,
            FEWEST_CROSSINGS / max(self.crossings, 1.0),
        ]
        for name, figures in self.diagnostics.items():
            ess, room = SMALLEST_ESS, 1.0
            if name == "log_likelihood":
                ess, room = LIKELIHOOD_ESS, 1.6
            ratios.append(room * ess / figures.ess_bulk)
            ratios.append(room * (figures.r_hat - 1.0) / (LARGEST_R_HAT - 1.0))
        return float(np.nan_to_num(ratios, nan=np.inf).max())
