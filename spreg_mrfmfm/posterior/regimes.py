"""The record of the regime model's fit."""

from dataclasses import dataclass
from functools import cached_property

from ..core.arrays import Array
from ..parts.curves import Curves
from .convergence import Convergence
from .fit import Clustered
from .odds import Odds
from .run import Run
from .scores import Scores
from .summaries import Posterior

REPORTED = 3.0  # the Bayes factor from which regimes are reported


@dataclass(frozen=True, kw_only=True)
class Regimes(Clustered):
    """The number of regimes was weighed by ``odds``, or raced, or else fixed."""

    odds: Odds | None
    race: tuple[Scores, ...]  # of 1, 2, ... regimes
    free: Array  # (coefficient,); whether it may differ
    varies: Array  # (coefficient,); the chance that it does, given regimes
    curves: Curves
    # (row,) each, or NaN without odds. How far their log would fall without the row's
    # count, and without all the counts of its area.
    influence: Array
    area_influence: Array

    @property
    def curve_draws(self) -> Array:
        """The coefficients of the ``curves`` as (draw, curve); 0 where excluded."""
        return self.posterior.coefficients[:, 0, len(self.free) :]

    @cached_property
    def modal(self) -> Array:
        return self.posterior.clusters


@dataclass(frozen=True, kw_only=True)
class Mixed(Run):
    """Draws with regimes and without. It has converged if both its ``parts`` have."""

    parts: tuple[Run, Run]

    @cached_property
    def convergence(self) -> Convergence:
        return self.parts[0].convergence.worst(self.parts[1].convergence)

    @property
    def acceptance(self) -> dict[str, float]:
        """The lower of the two runs' shares."""
        ours, theirs = (part.acceptance for part in self.parts)
        return {name: min(share, theirs.get(name, 1.0)) for name, share in ours.items()}


class RegimePosterior(Posterior):
    @property
    def cluster_coefficients(self) -> Array:
        """Where no regimes are reported, the average over the map."""
        if self.clusters.any():
            return super().cluster_coefficients
        return self.draws.sizes[:, None] @ self.coefficients / self.target.graph.n
